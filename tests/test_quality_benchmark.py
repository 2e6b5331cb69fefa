"""The trial behind the recommended models measures what the service would have answered."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from app.core.history.portfolio import Portfolio
from benchmarks import quality
from tests.support import compute, correlated_losses


@pytest.mark.parametrize("name", ["filtered", "reverting"])
def test_a_forecast_is_the_risk_of_the_days_before_it(rng, name):
    losses, book = correlated_losses(rng, quality.WINDOW + 3, 2), {"a": 2.0, "b": -1.0}
    held = Portfolio(names=tuple(book), unit_losses=losses, positions=np.array([*book.values()]))
    seen = dict(zip(book, losses[2:-1].T.tolist(), strict=True))
    asked = {"positions": book, "model": quality.MODELS[name], "levels": [quality.LEVEL]}
    (expected,) = compute("risk", losses=seen, **asked)["estimates"]
    assert quality.forecast(name, held, daily=True)[-1] == approx([expected["var"], expected["es"]])


def test_copies_of_a_case_do_not_shrink_the_error_of_a_gain():
    """Two months gain 1 and 3, so each is 1 from the mean and has half of the weight."""
    dates = pd.to_datetime(["2020-01-15", "2020-02-15"])
    fz0 = pd.DataFrame({"baseline": [1.0, 3.0], "model": [0.0, 0.0]}, dates)
    for copies in (2, 50):
        runs = [quality.Scored("long", fz0, fz0 > 0)] * copies
        assert quality.gain(runs, "model", "baseline") == approx((2, 0.5**0.5))
