"""What a model is made of, and where the kernels keep its parameters and its series."""

from typing import NamedTuple

from app.core.filters.dynamics import Family
from app.core.numerics.compiled import part
from app.core.numerics.lanes import Strip, after, same

# GJR shares GARCH's recursion but not its layout, so it takes the first number that is free.
GARCH, EGARCH, APARCH, GJR = *map(int, Family), len(Family)
NORMAL, T, SKEW_T, GED = range(4)

_SHAPES = (0, 1, 2, 1)
MARGIN = 10
"""Each series has this many places on both sides, so that no lag needs a test."""
_SERIES, _PARAMETER_STRIPS = 10, 5


class Layout(NamedTuple):
    """A point is [mu, AR, MA, omega, news, beta, delta, 1 / nu, skew], less what a model lacks.

    `at_x` is where x starts. The news are p weights for each of `sides`. The second side, at
    `at_gains`, is that of gains, or EGARCH's gamma; GARCH has one side, so both coincide.
    """

    family: int
    law: int
    ar: int
    ma: int
    p: int
    q: int
    sides: int
    at_ar: int
    at_ma: int
    at_omega: int
    at_news: int
    at_gains: int
    at_beta: int
    at_delta: int
    at_shape: int
    size: int


def layout_of(family: int, law: int, has_mean: bool, ar: int, ma: int, p: int, q: int) -> Layout:
    """Lays out a model's parameters in a point, for its family, innovations' law and orders."""
    sides, places = 1 if family == GARCH else 2, [int(has_mean)]
    for count in (ar, ma, 1, (sides - 1) * p, p, q, family == APARCH, _SHAPES[law]):
        places.append(places[-1] + count)
    return Layout(family, law, ar, ma, p, q, sides, *places)


@part
def first_order(at: Layout, family: int) -> Layout:
    """The same layout, with what a family's order (1,1) implies spelt out for the compiler."""
    sides, news = 1 if family == GARCH else 2, at.at_news
    model = family, at.law, at.ar, at.ma, 1, 1, sides
    places = at.at_ar, at.at_ma, at.at_omega, news, news + sides - 1, news + sides
    return Layout(*model, *places, at.at_delta, at.at_shape, at.size)


class Days(NamedTuple):
    """The series of one evaluation."""

    size: int
    errors: Strip
    z: Strip
    """The errors over their volatility."""
    precision: Strip
    """1 / the volatility."""
    state: Strip
    """What the recursion is in: a power of the volatility, or the log of the variance."""
    news: Strip
    gain_news: Strip
    log_sizes: Strip
    log_state: Strip
    by_z: Strip
    by_state: Strip
    by_errors: Strip
    """Overwrites by_z day by day, since a pass costs as much in memory as in arithmetic."""


def lanes_needed(layout: Layout, days: int) -> int:
    """How many entries of scratch space, each of all lanes, a likelihood of `days` needs."""
    return _PARAMETER_STRIPS * layout.size + _SERIES * (days + 2 * MARGIN)


@part
def days_in(room: Strip, layout: Layout, count: int) -> Days:
    first, step = after(room, _PARAMETER_STRIPS * layout.size + MARGIN), count + 2 * MARGIN
    for series in range(_SERIES):
        for t in range(MARGIN):
            first[series * step - 1 - t] = first[series * step + count + t] = same(0)
    return Days(
        count,
        first,
        after(first, step),
        after(first, 2 * step),
        after(first, 3 * step),
        after(first, 4 * step),
        after(first, 5 * step),
        after(first, 6 * step),
        after(first, 7 * step),
        after(first, 8 * step),
        after(first, 9 * step),
        after(first, 8 * step),
    )
