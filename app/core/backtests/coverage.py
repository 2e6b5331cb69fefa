"""Tests of the violations' number and order that need no simulation. `tail` is 1 - level."""

from functools import lru_cache
from typing import Literal, NamedTuple

import numpy as np
import scipy
from scipy import special

from app.core.backtests.outcome import NEEDS_BOTH_KINDS, Outcome, chi_square, needs_violations
from app.core.numerics.arrays import Bools, Floats, Ints

_QUANTILE_LAGS = 4
_WEEK = 5
# For 250 days at 0.99, from 5 violations up: (Basel plus factor, FRTB multiplier).
_ADD_ONS = ((0.40, 1.70), (0.50, 1.76), (0.65, 1.83), (0.75, 1.88), (0.85, 1.92), (1.00, 2.00))
_GREEN_ADD_ON = (0.0, 1.5)


def _likelihood_ratio(observed: Floats, expected: Floats) -> float:
    """2 sum O ln(O / E), with 0 ln 0 = 0. Logs keep long samples from underflowing."""
    return 2 * float(special.rel_entr(observed, expected).sum())


def _pearson(observed: Floats, expected: Floats) -> float:
    possible = expected > 0
    return float(((observed - expected)[possible] ** 2 / expected[possible]).sum())


@lru_cache(maxsize=4096)
def binomial(violations: int, days: int, tail: float) -> Outcome:
    """The exact two-sided test: the chance of a count that is no likelier than this one."""
    return Outcome(violations, float(scipy.stats.binomtest(violations, days, tail).pvalue))


def kupiec(violations: int, days: int, tail: float) -> Outcome:
    """Kupiec's (1995) proportion of failures."""
    counts = np.array([days - violations, violations], dtype=float)
    return chi_square(_likelihood_ratio(counts, days * np.array([1 - tail, tail])), 1)


def first_failure(hits: Bools, tail: float) -> Outcome:
    """Kupiec's (1995) time until the first failure."""
    return kupiec(1, int(hits.argmax()) + 1, tail) if hits.any() else needs_violations(1)


def transition_tests(hits: Bools, tail: float) -> dict[str, Outcome]:
    """Christoffersen's (1998) and Wang's (2010, 3.19 and 3.31) tests on the n - 1 transitions."""
    counts = np.bincount(2 * hits[:-1] + hits[1:], minlength=4).reshape(2, 2).astype(float)
    before, after = counts.sum(axis=1), counts.sum(axis=0)
    independent = np.outer(before, after) / counts.sum()
    correct = np.outer(before, [1 - tail, tail])
    outcomes = {}
    for name, statistic in (("markov", _likelihood_ratio), ("pearson", _pearson)):
        independence = chi_square(statistic(counts, independent), 1)
        outcomes[f"{name}_independence"] = independence if independent.all() else NEEDS_BOTH_KINDS
        outcomes[f"{name}_joint"] = chi_square(statistic(counts, correct), 2)
    return outcomes


def dynamic_quantile(hits: Bools, var: Floats, tail: float) -> Outcome:
    """Engle and Manganelli (2004): do a constant, four past hits and the VaR predict a hit?"""
    lags = _QUANTILE_LAGS
    if hits.size < 5 * lags:
        return Outcome(note=f"This test needs at least {5 * lags} days.")
    if hits.all() or not hits.any():
        return NEEDS_BOTH_KINDS
    centred = hits - tail
    forecasts = var[lags:] / (np.abs(var[lags:]).max() or 1.0)
    past = [centred[lags - lag : -lag] for lag in range(1, lags + 1)]
    regressors = np.column_stack([np.ones(forecasts.size), *past, forecasts])
    slopes, _, rank, _ = np.linalg.lstsq(regressors, centred[lags:], rcond=1e-9)
    return chi_square(np.sum((regressors @ slopes) ** 2) / (tail * (1 - tail)), int(rank))


def consecutive_violations(hits: Bools) -> float:
    """The exact chance of so few runs of violations, given their number (Wald-Wolfowitz)."""
    count, days = int(hits.sum()), hits.size
    runs = np.arange(1, count - int((hits[1:] & hits[:-1]).sum()) + 1)
    ways = _log_choose(count - 1, runs - 1) + _log_choose(days - count + 1, runs)
    return min(float(np.exp(ways - _log_choose(days, count)).sum()), 1.0)


def close_violations(hits: Bools) -> float:
    """A bound on the chance that so many violations come within a week of the last.

    Given their number the spells are negatively dependent, so the binomial law errs on the safe
    side.
    """
    count, days = int(hits.sum()), hits.size
    close = int((np.diff(np.flatnonzero(hits)) <= _WEEK).sum())
    if not close or days - _WEEK < count:
        return 1.0
    chance = -np.expm1(_log_choose(days - _WEEK, count) - _log_choose(days, count))
    return float(special.bdtrc(close - 1, count - 1, chance))


def _log_choose(n: int, k: Ints | int) -> Floats:
    logs: Floats = special.gammaln(n + 1) - special.gammaln(k + 1) - special.gammaln(n - k + 1)
    return logs


def var_rank(hits: Bools, var: Floats) -> float:
    """Wilcoxon's two-sided p-value that VaR is no higher or lower on violations than otherwise."""
    _, place, ties = np.unique(var, return_inverse=True, return_counts=True)
    ranks = (np.cumsum(ties) - ties / 2)[place] - var.size / 2
    count = int(hits.sum())
    variance = count * (var.size - count) / (var.size - 1) * ranks.var()
    return float(2 * special.ndtr(-abs(ranks[hits].sum()) / np.sqrt(variance)))


Zone = Literal["green", "amber", "red"]


class TrafficLight(NamedTuple):
    """A Basel zone, the chance of no more violations than were seen, and any capital factors."""

    zone: Zone
    cumulative_probability: float
    plus_factor: float | None
    frtb_multiplier: float | None
    note: str | None = None


def zone_of(reached: float, violations: float) -> Zone:
    """The Basel Committee's zones: amber from a cumulative 95%, red from 99.99%."""
    # In a few days even no violation at all can reach 95%.
    if reached < 0.95 or violations == 0:
        return "green"
    return "red" if reached >= 0.9999 else "amber"


def traffic_light(violations: int, days: int, tail: float) -> TrafficLight:
    """Gives the Basel zone of so many violations in `days`, where each has chance `tail`.

    The capital factors are None unless there are 250 days and `tail` is 0.01.
    """
    reached = float(special.bdtr(violations, days, tail))
    zone = zone_of(reached, violations)
    if (days, tail) != (250, 0.01):
        return TrafficLight(zone, reached, None, None, "The factors exist for 250 days at 0.99.")
    add_on = _GREEN_ADD_ON if violations < 5 else _ADD_ONS[min(violations, 10) - 5]
    return TrafficLight(zone, reached, *add_on)
