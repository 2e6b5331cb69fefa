"""What every variance family's record must keep to."""

from typing import get_args

import numpy as np
import pytest

from app.core.filters import parameters, starts
from app.core.filters.dynamics import Family
from app.core.filters.families import FAMILIES, NAMED
from app.core.filters.fitted import Fitted, Process


def test_each_process_has_a_record_under_the_recursions_numbering():
    assert set(NAMED) == set(get_args(Process))
    assert len(FAMILIES) == len({type(family) for family in NAMED.values()})
    assert all(FAMILIES[number].recursion == number for number in Family)


@pytest.mark.parametrize("process", sorted(set(NAMED) - {"arma"}))
@pytest.mark.parametrize(("p", "q"), [(1, 1), (2, 3), (1, 0)])
def test_the_usual_starts_are_in_the_box_and_both_persistences_agree(process, p, q, rng):
    """One is read off the point, and the other comes from the recursion under normal shocks."""
    model, shocks = Fitted(process, p=p, q=q), rng.normal(size=100_000)
    at, (low, high, _) = model.layout, model.box
    for point in starts.usual(at):
        assert point.shape == (at.size,) and np.all((low <= point) & (point <= high))
        simulated = model.family.persistence(parameters.dynamics_of(at, point), lambda: shocks)
        assert parameters.persistence_of(at, point) == pytest.approx(simulated, abs=0.005)


@pytest.mark.parametrize(
    ("process", "place", "side", "words", "is_degenerate"),
    [
        ("garch", "at_beta", 1, "persistence is 1", False),
        ("garch", "at_shape", 0, "nu is 500", False),
        ("garch", "at_shape", 1, "nu is 2.05", True),
        ("garch", "at_news", 0, "an alpha is 0", True),
        ("gjr", "at_news", 0, "shocks of one sign have no effect", False),
        ("gjr", "at_beta", 0, "a beta is 0", True),
        ("aparch", "at_delta", 1, "delta is 4", True),
    ],
)
def test_which_bounds_cast_doubt_on_a_peak(process, place, side, words, is_degenerate):
    model = Fitted(process, "t")
    at, point = model.layout, starts.usual(model.layout)[0].copy()
    point[getattr(at, place)] = model.box[side, getattr(at, place)]
    assert parameters.bounds_met(at, model.box, point) == [words]
    assert parameters.is_degenerate(at, model.box, point) == is_degenerate
