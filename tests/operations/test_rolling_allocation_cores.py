"""A rolling allocation is cut into pieces, and its answer is the same on any number of cores."""

import numpy as np
import pytest
from pydantic_core import to_json
from pytest import approx

from app.core.numerics.spreading import Cores, spread
from app.core.rolling import portfolios
from tests.support import compute, index_losses

DAYS = 70
MODELS = [
    *({"type": name} for name in ("historical", "kernel", "normal", "student_t", "ewma", "dcc")),
    {"type": "filtered", "filter": {"type": "garch"}},
    {"type": "bekk"},
    {"type": "bekk", "structure": "scalar", "innovations": "historical"},
    {"type": "sequential_bekk"},
]


def rolled(model, window=300, **more):
    losses = {name: series[-window - DAYS :] for name, series in index_losses().items()}
    body = {"losses": losses, "models": {"m": model}, "window": window, "resamples": 9, "seed": 1}
    return compute("rolling-allocation", level=0.95, **body | more)


@pytest.mark.parametrize(
    ("model", "more"),
    [
        *((model, {}) for model in MODELS),
        ({"type": "bekk"}, {"window": 1900}),
        ({"type": "bekk"}, {"refit_every": 5, "expanding": True}),
        ({"type": "ewma"}, {"horizon": 2, "horizon_method": "simulation", "paths": 1000}),
    ],
    ids=str,
)
def test_three_cores_give_the_bytes_that_one_gives(model, more, monkeypatch):
    on_one, pieces = rolled(model, **more), []
    monkeypatch.setattr(portfolios, "spread", lambda f, cut: pieces.extend(cut) or spread(f, cut))
    with Cores(3).serving():
        assert to_json(rolled(model, **more)) == to_json(on_one)
    assert len(pieces) >= 3


@pytest.mark.parametrize("refit_every", [1, 5, 40])
def test_the_cuts_move_no_refit_and_lose_no_warning(refit_every, monkeypatch):
    cut = rolled({"type": "bekk"}, refit_every=refit_every)
    monkeypatch.setattr(portfolios, "COLD_EVERY", 1000)
    whole = rolled({"type": "bekk"}, refit_every=refit_every)
    assert np.array(cut["models"]["m"]["total"]["es"]) == approx(
        whole["models"]["m"]["total"]["es"]
    )
    assert cut["warnings"] == whole["warnings"]
