"""Least absolute deviations of ln e^2 from ln h (Peng and Yao 2003)."""

import math
from functools import partial

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import optimize

from app.core.costs import two_step as cost
from app.core.filters.base import FIELD
from app.core.filters.dynamics import NONE, Dynamics, arma
from app.core.filters.two_step import base
from app.core.filters.two_step.base import TwoStep, Variance
from app.core.notices.base import Notice
from app.core.notices.errors import FitError
from app.core.numerics.arrays import Bools, Floats, require_observations

# |r| is rounded to sqrt(r^2 + width^2): widely while the starts race, and then narrowly. The
# deviations themselves are about 2.
_WIDE, _NARROW = 0.3, 0.01
_MEMORIES = (0.4, 0.85, 0.97)
_LEAST_LEVEL, _MOST_WEIGHT = 1e-6, 1e4
_FEWEST_MOVES = 30
_LOG_RESCALING = 40.0


class Lad(TwoStep):
    """GARCH(p, q) by least absolute deviations of ln e^2 from ln h (Peng and Yao 2003).

    It needs no fourth moment of the shocks. If they are normal, a likelihood is more precise.
    """

    def fit_variance(self, errors: Floats, has_moved: Bools) -> Variance:
        # A day without a trade says nothing of the variance, and may have no logarithm.
        counts = has_moved & (errors * errors > 0)
        require_observations(int(counts.sum()), _FEWEST_MOVES, "Leaving out losses of zero, LAD")
        deviations = _Deviations(errors, counts, self.p, self.q)
        box = [(_LEAST_LEVEL, _MOST_WEIGHT), *[(0.0, _MOST_WEIGHT)] * self.p]
        box += [(0.0, base.MOST_SHARE)] * self.q
        starts = [
            np.hstack([0.4, np.full(self.p, 0.6 / self.p), shares])
            for memory in (_MEMORIES if self.q else _MEMORIES[:1])
            for shares in base.at_one_lag(memory, self.q)
        ]
        point, _ = base.descend(partial(deviations.at, width=_WIDE), starts, box, 1e-7)
        point, converged = base.descend(partial(deviations.at, width=_NARROW), [point], box, 1e-10)
        omega, alpha, beta = _with_unit_variance(errors, *deviations.parameters(point))
        bounds = ["omega is at its limit"] * bool(point[0] <= _LEAST_LEVEL)
        bounds += ["persistence is 1"] * bool(np.any(point[1 + self.p :] >= base.MOST_SHARE))
        return Variance(omega, alpha, beta, converged, bounds, _caveats(alpha.sum() + beta.sum()))

    def variance_seconds(self, size: int) -> float:
        return cost.lad(size, self.p, self.q)


class _Deviations:
    """Here h is the median of e^2, in units of the sample's median, from which it also starts.

    A point is the level and the weights of the news, both over 1 - sum beta, and beta's shares.
    """

    def __init__(self, errors: Floats, counts: Bools, p: int, q: int) -> None:
        squares = errors * errors
        self._median, self._mean = float(np.median(squares[counts])), float(squares.mean())
        self._logs = np.log(np.where(counts, squares / self._median, 1.0))
        self._weights, self._p, self._q = counts / counts.sum(), p, q
        self._inputs = np.vstack([np.ones(errors.size), _lagged(squares / self._mean, p)])

    def parameters(self, point: Floats) -> tuple[float, Floats, Floats]:
        beta, left = base.from_shares(point[1 + self._p :])
        terms = self._median * left[-1] * point[: 1 + self._p]
        return float(terms[0]), terms[1:] / self._mean, beta

    def at(self, point: Floats, width: float) -> tuple[float, Floats]:
        terms, shares = point[: 1 + self._p], point[1 + self._p :]
        beta, left = base.from_shares(shares)
        # Less its start of 1, h begins from rest.
        h = np.maximum(1 + arma(left[-1] * (terms @ self._inputs - 1), beta, NONE), 1e-12)
        gaps = self._logs - np.log(h)
        sizes = np.sqrt(gaps * gaps + width * width)
        # The same filter, run backward, gives the slope in each day's input.
        pulls = arma((-self._weights * gaps / (sizes * h))[::-1].copy(), beta, NONE)[::-1]
        of_terms = left[-1] * (self._inputs @ pulls)
        of_beta = [pulls[j:] @ h[:-j] + pulls[:j].sum() for j in range(1, self._q + 1)]
        of_shares = base.share_gradient(shares, np.array(of_beta), float(of_terms @ terms))
        return float(self._weights @ sizes), np.concatenate([of_terms, of_shares])


def _lagged(values: Floats, lags: int) -> Floats:
    """(lags, days), with 1 before the sample."""
    return sliding_window_view(np.concatenate([np.ones(lags), values[:-1]]), values.size)[::-1]


def _with_unit_variance(
    errors: Floats, omega: float, alpha: Floats, beta: Floats
) -> tuple[float, Floats, Floats]:
    """Scales omega and alpha from a median z^2 of 1 to a mean of 1."""

    def log_mean_square(log_factor: float) -> float:
        factor = math.exp(log_factor)
        scaled = Dynamics(0.0, NONE, NONE, factor * omega, factor * alpha, beta)
        return math.log(np.mean((errors / scaled.volatility(errors)[:-1]) ** 2))

    if not log_mean_square(-_LOG_RESCALING) > 0 > log_mean_square(_LOG_RESCALING):
        message = "No scale gives LAD's residuals unit variance. Use the likelihood, or ewma."
        raise FitError(message, f"{FIELD}.fit_method")
    factor = math.exp(optimize.brentq(log_mean_square, -_LOG_RESCALING, _LOG_RESCALING))
    return factor * omega, factor * alpha, beta


def _caveats(persistence: float) -> list[Notice]:
    if persistence < 1:
        return []
    fact = (
        f"LAD does not bound the persistence, which is {persistence:.4g}: the expected variance "
        "grows without limit."
    )
    return [Notice("not_stationary", fact, "Beyond one period, use the likelihood.")]
