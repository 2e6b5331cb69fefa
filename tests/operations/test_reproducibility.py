import os
import subprocess
import sys

import pytest

REQUESTS = """
import numpy as np
from app.operations.catalogue import OPERATIONS

risk = OPERATIONS["risk"]
for seed in range(20):
    losses = np.random.default_rng(seed).standard_t(6, 500) * (1 + np.arange(500) // 50 % 2)
    model = {"filter": {"type": "garch", "innovations": "t" if seed % 2 else "normal"}}
    request = risk.request.model_validate({"losses": losses.tolist(), "model": model})
    print(risk.plan(request, seed=1).run().model_dump_json())
"""


@pytest.mark.drill
def test_compiling_and_loading_from_the_cache_give_the_same_digits(tmp_path):
    """On a first start the API may do one and a worker the other."""
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}

    def answers():
        return subprocess.check_output([sys.executable, "-c", REQUESTS], env=environment)

    compiled = answers().splitlines()
    assert len(compiled) == 20 and any(tmp_path.rglob("*.nbc"))
    assert answers().splitlines() == compiled
