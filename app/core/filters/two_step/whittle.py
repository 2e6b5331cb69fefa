"""Whittle's fit to the periodogram of the squared errors (Giraitis and Robinson 2001)."""

import numpy as np

from app.core.costs import two_step as cost
from app.core.filters.base import FilterFit
from app.core.filters.dynamics import NONE, arma
from app.core.filters.fitted import Fitted
from app.core.filters.two_step import base
from app.core.filters.two_step.base import TwoStep, Variance
from app.core.notices.base import Notice
from app.core.notices.errors import ConstantSeriesError
from app.core.numerics.arrays import Bools, Floats, is_constant

# The shares of the news and then of the memory, from short-lived to persistent.
_STARTS = ((0.15, 0.3), (0.1, 0.9), (0.03, 0.99))
# Long enough for a shock to die away at a persistence of 0.999.
_RESPONSE_DAYS = 5_000


class Whittle(TwoStep):
    """GARCH(p, q) by Whittle's fit to the periodogram of the squared errors e^2.

    e^2 is an ARMA process with weights alpha + beta and -beta. omega matches its mean.
    """

    def fit_variance(self, errors: Floats, has_moved: Bools) -> Variance:
        squares, p = errors * errors, self.p
        if is_constant(squares):
            message = "The losses are all of one size, so their squares have no spectrum. Use ewma."
            raise ConstantSeriesError(message)
        starts = [
            np.hstack([np.full(p, news / p), shares])
            for news, memory in (_STARTS if self.q else _STARTS[:1])
            for shares in base.at_one_lag(memory, self.q)
        ]
        box = [(0.0, base.MOST_SHARE)] * (p + self.q)
        point, converged = base.descend(_Periodogram(squares, p, self.q).at, starts, box, 1e-12)
        if not point[:p].any():
            # Without news the spectrum is flat, whatever beta is.
            point[p:] = 0.0
        weights, left = base.from_shares(point)
        omega, alpha, beta = float(left[-1] * squares.mean()), weights[:p], weights[p:]
        bounds = ["persistence is 1"] * bool(np.any(point >= base.MOST_SHARE))
        return Variance(omega, alpha, beta, converged, bounds, _caveats(self._witness.fit(errors)))

    def variance_seconds(self, size: int) -> float:
        return cost.whittle(size, self.p, self.q) + self._witness.seconds(size)

    @property
    def _witness(self) -> Fitted:
        """Whittle's own fit mirrors the sample, whose fourth moment is always finite."""
        return Fitted(p=self.p, q=self.q, has_mean=False)


class _Periodogram:
    """At the Fourier frequencies other than 0, as shares of the whole."""

    def __init__(self, squares: Floats, p: int, q: int) -> None:
        power = np.abs(np.fft.rfft(squares - squares.mean())[1:]) ** 2
        # Each frequency stands for its mirror image too, except the highest of an even sample.
        power[-1] /= 2 - squares.size % 2
        frequencies = 2 * np.pi * np.arange(1, power.size + 1) / squares.size
        lags = np.exp(-1j * np.outer(np.arange(1, max(p, q) + 1), frequencies))
        self._power, self._news_lags, self._memory_lags = power / power.sum(), lags[:p], lags[:q]

    def at(self, shares: Floats) -> tuple[float, Floats]:
        """The sum of periodogram / spectrum: the share of the variance of e^2 left unexplained."""
        weights, p = base.from_shares(shares)[0], len(self._news_lags)
        memory = 1 / (1 - weights[p:] @ self._memory_lags)
        explained = (weights[:p] @ self._news_lags) * memory
        left = self._power * (1 - explained).conj()
        pull = -2 * left * memory
        slopes = np.concatenate([self._news_lags @ pull, self._memory_lags @ (pull * explained)])
        return float((left @ (1 - explained)).real), base.share_gradient(shares, slopes.real)


def _caveats(witness: FilterFit) -> list[Notice]:
    """Without a fourth moment the method is inconsistent (Mikosch and Straumann 2002).

    There is one if var(z^2) times the sum of h's squared responses to a shock is below 1.
    """
    alpha, beta = witness.dynamics.alpha, witness.dynamics.beta
    squares = witness.path.residuals**2
    shock, decay = np.zeros(_RESPONSE_DAYS), np.zeros(max(alpha.size, beta.size))
    shock[: alpha.size] = decay[: alpha.size] = alpha
    decay[: beta.size] += beta
    responses = arma(shock, decay, NONE)
    if squares.var() * (responses @ responses) < 1:
        return []
    fact = (
        "By a likelihood fit the losses have no fourth moment, and Whittle's method then misses "
        "the true parameters however long the series."
    )
    return [Notice("no_fourth_moment", fact, "Use the likelihood, or lad.")]
