"""One record for each variance family: its bounds, starting points, recursion and persistence.

In this module `at` is a model's `Layout`, and `point` its (at.size,) coordinates as the optimiser
sees them. Compiled code cannot call a record, and goes by its number: in `likelihood/` (fits),
`dynamics.py` (forecasts), `parameters.py` (weights) and `policy.py` (the search).
"""

import math
from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np

from app.core.filters.dynamics import Dynamics
from app.core.filters.likelihood.layout import APARCH, EGARCH, GARCH, GJR, Layout
from app.core.numerics.arrays import Floats

Bound = tuple[float, float, float]
"""A coordinate's lower bound, its upper bound, and the least step of a finite difference."""
OverLags = Callable[[float, int], list[float]]
"""Splits a total weight over a number of lags."""

STEP = 1e-7
_SHARE = (0.0, 1 - 1e-8, STEP)


class Story(NamedTuple):
    """A starting point for a search, in terms that every family understands."""

    news: float
    """The weight of the latest shocks."""
    memory: float
    """The weight of past variances."""
    level: float = 1.0
    """The long-run variance, over the sample's."""
    nu: float = 8.0
    tilt: float = 0.0
    """How much more losses count than gains, from -1 to 1."""
    power: float = 1.5


class Garch:
    """GARCH (Bollerslev 1986). The other families override what differs from it."""

    number = recursion = GARCH
    """Its number in a `Layout`, and that of the recursion which its `Dynamics` run."""
    corners: Literal["kinks", "cusps"] | None = None
    """What the likelihood has wherever a constant mean equals a loss. None if it is smooth."""
    is_sided = has_power = False
    """Whether losses and gains have a weight each, and whether delta is estimated."""

    def bounds(self, at: Layout) -> list[Bound]:
        """The bounds of the variance's coordinates, from omega to delta."""
        # Without news or memory, omega is the variance itself, which nu near 2 inflates.
        return [(0.99e-8, 10.0 if at.p else 1e3, 1e-11), *[_SHARE] * (at.at_delta - at.at_news)]

    def start(self, at: Layout, story: Story, over_lags: OverLags) -> list[float]:
        """The variance's coordinates at a starting point, from omega to delta."""
        # Python 3.12 sums numpy's floats otherwise than its own, and the last digit moves a fit.
        news, memory = [*np.array(over_lags(story.news, at.p))], over_lags(story.memory, at.q)
        if self.is_sided:
            news = [weight * (1 + sign * story.tilt) / 2 for sign in (1, -1) for weight in news]
        return [max(story.level * (1 - sum(news) - sum(memory)), 1e-8), *_shares(news + memory)]

    def omega_in_units(self, d: Dynamics, scale: float) -> float:
        """The recursion's constant for losses that are `scale` times as large."""
        return float(d.omega * scale**d.delta)

    def persistence(self, d: Dynamics, residuals: Callable[[], Floats]) -> float:
        """The share of a volatility shock that is left a period later, without a fitted law."""
        return float(d.alpha.sum() + d.gamma.sum() / 2 + d.beta.sum())


class Gjr(Garch):
    """Glosten, Jagannathan and Runkle (1993): GARCH with a weight for each sign of the shock."""

    number, is_sided = GJR, True


class Egarch(Garch):
    """Nelson (1991): a recursion in the log of the variance."""

    number = recursion = EGARCH
    corners = "kinks"

    def bounds(self, at: Layout) -> list[Bound]:
        news = [(0.0, 10.0, STEP)] * at.p + [(-10.0, 10.0, STEP)] * at.p
        return [(-20.0, 20.0, STEP), *news, *[_SHARE] * at.q]

    def start(self, at: Layout, story: Story, over_lags: OverLags) -> list[float]:
        # A shock moves the log of the variance about twice as far.
        news = [by * weight for by in (1.5, story.tilt) for weight in over_lags(story.news, at.p)]
        memory = over_lags(min(story.memory + story.news * (story.memory > 0.5), 0.995), at.q)
        return [(1 - sum(memory)) * np.log(story.level), *news, *_shares(memory)]

    def omega_in_units(self, d: Dynamics, scale: float) -> float:
        return float(d.omega + (1 - d.beta.sum()) * 2 * math.log(scale))

    def persistence(self, d: Dynamics, residuals: Callable[[], Floats]) -> float:
        return float(d.beta.sum())


class Aparch(Garch):
    """Ding, Granger and Engle (1993): a recursion in an estimated power of the volatility."""

    number = recursion = APARCH
    corners, is_sided, has_power = "cusps", True, True

    def bounds(self, at: Layout) -> list[Bound]:
        return [*super().bounds(at), (0.05, 4.0, STEP)]

    def start(self, at: Layout, story: Story, over_lags: OverLags) -> list[float]:
        return [*super().start(at, story, over_lags), story.power]

    def persistence(self, d: Dynamics, residuals: Callable[[], Floats]) -> float:
        z = residuals()[:, None]
        return float(d.alpha @ ((np.abs(z) - d.gamma * z) ** d.delta).mean(axis=0) + d.beta.sum())


NAMED = {"arma": Garch(), "garch": Garch(), "gjr": Gjr(), "egarch": Egarch(), "aparch": Aparch()}
"""The record of each `Fitted.process`. `arma` is a GARCH without lags."""
FAMILIES = {family.number: family for family in NAMED.values()}
"""The record of each `Layout.family` and `Dynamics.family`."""


def _shares(weights: list[float]) -> list[float]:
    """Each weight over what those before it leave of 1."""
    return [weight / (1 - sum(weights[:i])) for i, weight in enumerate(weights)]
