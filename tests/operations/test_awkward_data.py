"""Every model, on data that should trouble it, gives a result or a refusal and never a fault."""

import random
from contextlib import suppress

import numpy as np
import pytest

from app.schemas.problems import Refusal
from tests.operations.test_allocation import MODELS
from tests.operations.test_risk_properties import ESTIMATORS
from tests.support import codes, compute

FILTERS = [
    None,
    {"type": "ewma", "decay": 0.01},
    {"type": "arma", "ar": 0, "mean": "zero"},
    {"type": "arma", "ma": 1, "innovations": "t"},
    {"type": "garch", "innovations": "t"},
    {"type": "garch", "q": 0},
]
INTERVALS = [None, {"type": "asymptotic"}, {"type": "block_bootstrap", "resamples": 3}]


def awkward(rng, size):
    noise, days = rng.standard_t(4, size), np.arange(size)
    kinds = [
        noise,
        noise.round(),
        noise**9,
        noise + 1e9,
        noise * (days < size / 3),
        (-1.0) ** days,
        0 * noise,
    ]
    return kinds[rng.integers(len(kinds))] * rng.choice([1, 1, 1e60, 1e-80])


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("seed", range(4))
def test_a_result_or_a_refusal(seed):
    rng, choose, answered = np.random.default_rng(seed), random.Random(seed).choice, 0
    for _ in range(40):
        size, level = choose([2, 12, 60, 300]), choose([0.01, 0.9, 0.99, 1 - 1e-15])
        model = {"filter": choose(FILTERS), "estimator": choose(ESTIMATORS)}
        series, table = awkward(rng, size), {name: awkward(rng, size) for name in "ab"}
        rolling = {"level": level, "window": max(2, size - 3), "resamples": 9}
        for operation, body in [
            (
                "risk",
                {
                    "losses": series,
                    "levels": [level],
                    "model": model,
                    "interval": choose(INTERVALS),
                },
            ),
            ("allocation", {"losses": table, "levels": [level], "model": choose(MODELS)}),
            (
                "backtest",
                {
                    "losses": series,
                    "level": level,
                    "var": table["a"],
                    "es": abs(table["a"]),
                    "resamples": 9,
                },
            ),
            (
                "rolling-backtest",
                {"losses": series, "models": {"m": model, "plain": {}}, **rolling},
            ),
        ]:
            with suppress(Refusal):
                answered += bool(compute(operation, **body))
    assert answered > 60


def test_a_model_whose_only_parameter_is_the_variance(rng):
    x = rng.normal(size=50)
    fit = compute("risk", losses=x, model={"filter": FILTERS[2]})["fit"]
    assert fit["parameters"]["omega"] == pytest.approx(np.mean(x**2))


def test_a_point_whose_distance_overflows(rng):
    result = compute(
        "kernel-conditional-risk", losses=1e-80 * rng.normal(size=50), points=[[1e100]]
    )
    assert "sparse_neighbourhood" in codes(result)
