"""A trading desk's backtest and P&L attribution test (Basel MAR32). NaN is a missing value."""

import math
from fractions import Fraction
from typing import Literal, NamedTuple

import numpy as np
import scipy

from app.core.backtests.lights import YEAR
from app.core.notices.base import Notice
from app.core.numerics.arrays import Bools, Floats

Zone = Literal["green", "amber", "red"]

MOST_EXCEPTIONS = {"99": 12, "975": 30}
"""That a desk may have in a year, at each level."""

_GREEN_SPEARMAN, _RED_SPEARMAN = 0.80, 0.70
_GREEN_KS, _RED_KS = Fraction(9, 100), Fraction(12, 100)
# With fewer days, one day moves the KS distance by over half of its green limit.
_FEWEST_PAIRS = 23


def exceptions(pnl: Floats, var: Floats) -> Bools:
    """Marks the days whose loss exceeds VaR, or that lack either figure.

    All arrays are (days,). A gain is positive in `pnl`, and a loss is positive in `var`.
    """
    return ~(-pnl <= var)


class Attribution(NamedTuple):
    days: int
    spearman: float
    ks: float
    zone: Zone | None
    notices: list[Notice]


def attribution(hypothetical: Floats, theoretical: Floats) -> Attribution:
    """Makes the FRTB's P&L attribution test on a desk's two (days,) series of P&L.

    It compares the hypothetical P&L with the risk-theoretical one by Spearman's correlation and the
    Kolmogorov-Smirnov distance. Days on which either is NaN are left out.
    """
    is_known = ~np.isnan(hypothetical + theoretical)
    pair, days = np.array([hypothetical, theoretical])[:, is_known], int(is_known.sum())
    if days < _FEWEST_PAIRS:
        message = f"The attribution test is not made: only {days} days have both kinds of P&L."
        return Attribution(days, math.nan, math.nan, None, [Notice("partial_attribution", message)])
    spearman, ks = _spearman(pair), _ks_distance(pair)
    notices = _caveats(pair, spearman)
    return Attribution(days, spearman, float(ks), _zone(spearman, ks), notices)


def _spearman(pair: Floats) -> float:
    """Ties share their mean rank. The sums are exact, so a limit is met or missed exactly."""
    first, second = scipy.stats.rankdata(pair, axis=1) - (pair.shape[1] + 1) / 2
    spread = math.sqrt((first @ first) * (second @ second))
    return float(first @ second) / spread if spread else math.nan


def _ks_distance(pair: Floats) -> Fraction:
    """A fraction, since in floating point 30 steps of 0.004 exceed the limit of 0.12."""
    first, second = (np.sort(pnl).searchsorted(pair.ravel(), "right") for pnl in pair)
    return Fraction(int(np.abs(first - second).max()), pair.shape[1])


def _zone(spearman: float, ks: Fraction) -> Zone | None:
    if spearman < _RED_SPEARMAN or ks > _RED_KS:
        return "red"
    if math.isnan(spearman):
        return None
    return "green" if spearman > _GREEN_SPEARMAN and ks < _GREEN_KS else "amber"


def _caveats(pair: Floats, spearman: float) -> list[Notice]:
    notices, days = [], pair.shape[1]
    if days < YEAR:
        message = (
            f"The attribution's limits are for {YEAR} days, and {days} have both kinds of P&L."
        )
        notices.append(Notice("partial_attribution", message))
    if math.isnan(spearman):
        message = "A P&L never varies, so it has no ranks, and Spearman's correlation is undefined."
        notices.append(Notice("partial_attribution", message))
    elif any(np.unique(pnl).size < days for pnl in pair):
        message = "Equal P&Ls share their mean rank. The EU's rule ranks ties differently."
        notices.append(Notice("tied_ranks", message))
    if spearman < -_RED_SPEARMAN:
        message = "The risk-theoretical P&L mirrors the hypothetical one. Is one of them a loss?"
        notices.append(Notice("opposite_pnl", message))
    return notices
