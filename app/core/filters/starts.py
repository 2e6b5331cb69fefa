"""Where the search for a filter's parameters begins.

On a few years of one share the likelihood often has several peaks, each for another kind of
volatility. There is a start for each kind. Ninety starts found no higher peak than the usual and
the other ones on 1,500 short windows of Dow shares.
"""

import math
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from app.core.filters.families import FAMILIES, Story
from app.core.filters.likelihood.layout import GED, NORMAL, SKEW_T, Layout
from app.core.numerics.arrays import Floats
from app.core.numerics.compiled import kernel
from app.core.numerics.linking import Rows, linked

USUAL = (
    Story(0.08, 0.90, tilt=0.5),  # Volatility clusters, as in most markets.
    Story(0.005, 0.99, tilt=0.9),  # It changes slowly.
    Story(0.30, 0.15, nu=4.5, power=1),  # A shock is over within days.
)
OTHERS = (
    Story(0.15, 0.75, nu=4.5, power=1),  # It is over within weeks.
    Story(0.25, 0.45, nu=20, tilt=-0.9, power=0.4),  # Only gains move it.
    Story(0.04, 0.02, nu=4.5, power=1),  # It is all but constant.
    Story(0.0, 0.9999, level=10, nu=5, tilt=0.9, power=0.4),  # It only rises.
    Story(0.002, 0.997, level=0.05, nu=4.5, power=3),  # It only falls.
)
AROUND_AN_OUTLIER = (
    Story(0.0, 0.96, level=0.7, nu=4),  # It falls from a wild opening.
    Story(0.03, 0.75, nu=20, power=3),  # The outlier is soon forgotten.
    Story(0.55, 0.44, level=20, nu=10, tilt=0.9),  # A loss gives warning of it.
    Story(0.8, 0.0, level=2, nu=10, tilt=-0.9),  # A gain does.
)
# Where many losses are equal, a heavy tail peaks sharply on that value.
SPIKES = (
    Story(0.1, 0.85, level=1e-3, nu=2.1),
    Story(0.9, 0.01, level=1e-6, nu=2.1),
    Story(0.02, 0.0, level=1e-6, nu=2.1),
    Story(1e-4, 0.5, level=1e-6, nu=2.1),
)
_PACES = (8.0, 1 / 8)


class Starts(NamedTuple):
    """All of a model's starting points, a row for each. The spikes' mean has yet to be set."""

    usual: Rows
    others: Rows
    around_an_outlier: Rows
    spikes: Rows


@lru_cache(maxsize=64)
def starts_of(at: Layout) -> Starts:
    kinds = usual(at), others(at), around_an_outlier(at), spikes(at, 0.0)
    return Starts(*(np.array(points).reshape(-1, at.size) for points in kinds))


def over_lags(total: float, lags: int, lean: float) -> list[float]:
    """One weight for each lag. They add up to `total`, and each is `lean` times the one before."""
    return [total * lean**i / sum(lean**j for j in range(lags)) for i in range(lags)]


@lru_cache(maxsize=64)
def usual(at: Layout) -> list[Floats]:
    return [point_of(at, story) for story in USUAL[: 3 if at.p else 1]]


@lru_cache(maxsize=64)
def others(at: Layout) -> list[Floats]:
    """The starts that are climbed when the usual ones leave doubt."""
    points = [point_of(at, story) for story in OTHERS if at.p]
    if max(at.p, at.q) > 1:
        points += [point_of(at, story, lean) for story in USUAL for lean in (1e-3, 20)]
    # AR and MA roots that nearly cancel make peaks far from zero.
    for root in (0.6, -0.6, 0.97, -0.97) if at.ar and at.ma else ():
        points.append(point_of(at, USUAL[0]))
        points[-1][[at.at_ar, at.at_ma]] = root
    return points


@lru_cache(maxsize=64)
def around_an_outlier(at: Layout) -> list[Floats]:
    return [point_of(at, story) for story in AROUND_AN_OUTLIER if at.p]


@linked
@kernel
def beside(at: Layout, box: Rows, point: Floats) -> Rows:
    """Two starts beside a peak, whose volatility reverts eight times faster and slower."""
    points = np.empty((len(_PACES), at.size))
    for row, pace in enumerate(_PACES):
        for i in range(at.size):
            value = point[i] * pace if i == at.at_omega else point[i]
            if at.at_news <= i < at.at_delta:
                value = value * math.sqrt(pace) if i < at.at_beta else 1 - pace * (1 - value)
            points[row, i] = min(max(value, box[0, i]), box[1, i])
    return points


def flanks(at: Layout, box: Floats, point: Floats) -> list[Floats]:
    """The starts of `beside`, as a list."""
    return list(beside(at, box, point))


def spikes(at: Layout, repeated: float) -> list[Floats]:
    """Starts with a tiny variance, whose mean is a standardised loss that often recurs."""
    points = np.array([point_of(at, story) for story in SPIKES])
    points[:, : at.at_ar] = repeated
    return list(points)


def point_of(at: Layout, story: Story, lean: float = 1.0) -> Floats:
    """The point for a start. In the weights, each lag has `lean` times the one before."""
    variance = FAMILIES[at.family].start(at, story, partial(over_lags, lean=lean))
    # The GED's shape runs from 1, which is heavy, to 2 for the normal law.
    inverse_nu = 0.5 + 1 / story.nu if at.law == GED else 1 / story.nu
    shape = [inverse_nu] * (at.law != NORMAL) + [0.0] * (at.law == SKEW_T)
    return np.array([0.0] * at.at_omega + variance + shape)
