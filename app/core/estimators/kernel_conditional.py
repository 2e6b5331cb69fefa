"""Scaillet's (2005) estimator: the kernel VaR and ES of the losses whose past was like today's."""

import math
from dataclasses import dataclass

import numpy as np

from app.core.costs import estimators as cost
from app.core.estimators.base import Estimate, Estimator
from app.core.estimators.kernel import choose_bandwidth, smoothing_seconds
from app.core.laws.levels import tail_probability
from app.core.laws.measures import Measures
from app.core.laws.smoothed import Smoothed
from app.core.notices.base import Notice
from app.core.numerics.arrays import Floats, Ints, require_observations
from app.core.numerics.seeds import Stream

# No past lies near a point that is this many bandwidths from them all.
_FAR = 3.0
# Leaving out weights this far below the largest changes no digit.
_NEGLIGIBLE_LOG_WEIGHT = -36.0


class LaggedLosses:
    """A series of losses, each paired with the losses that came `lags` periods before it.

    `losses` is (n,), `lagged` is (lags, n), and `bandwidth` is in the units of the losses.
    """

    def __init__(
        self, losses: Floats, lags: tuple[int, ...], bandwidth: float | None, field: str
    ) -> None:
        self.skipped = max(lags)
        require_observations(losses.size, self.skipped + 10, "A conditional kernel estimate")
        self.bandwidth = choose_bandwidth(losses, bandwidth, field)
        self.losses = losses[self.skipped :]
        self.lagged = np.array([losses[self.skipped - lag : -lag] for lag in lags])
        self.latest = losses[[-lag for lag in lags]]

    def squared_distances(self, point: Floats) -> Floats:
        """The (n,) squared distances, in bandwidths, from a (lags,) point to each loss's past."""
        distances = np.clip((self.lagged - point[:, None]) / self.bandwidth, -1e150, 1e150)
        return np.asarray((distances**2).sum(axis=0))

    def law(self, squared_distances: Floats, counts: Ints | None = None) -> Smoothed:
        """The weighted losses. `counts` says how often a resample holds each."""
        log_weights = -squared_distances / 2
        if counts is not None:
            log_weights[counts == 0] = -np.inf
        log_weights -= log_weights.max()
        near = np.flatnonzero(log_weights > _NEGLIGIBLE_LOG_WEIGHT)
        weights = np.exp(log_weights[near]) * (1 if counts is None else counts[near])
        return Smoothed(self.losses[near], self.bandwidth, weights)


def effective_observations(law: Smoothed) -> float:
    """The effective sample size of the law's weighted losses (Kish 1965)."""
    return float(1 / (law.probabilities @ law.probabilities))


def is_sparse(law: Smoothed, squared_distances: Floats, level: float) -> bool:
    """Whether the point has no close neighbour, or too few for its tail to hold two losses."""
    in_tail = effective_observations(law) * tail_probability(level)
    return in_tail < 2 or bool(squared_distances.min() > _FAR**2)


def asymptotic_errors(law: Smoothed, level: float) -> tuple[float, float]:
    """The standard errors of VaR and ES, in the units of the losses.

    These are Scaillet's (2005) Propositions 1 and 2, whose T h f(point) / kappa is the effective
    sample size.
    """
    tail, size = tail_probability(level), effective_observations(law)
    var, es = law.var_and_es(level)
    density = law.density(var)
    if size * tail < 1 or density <= 0:
        return math.nan, math.nan
    spread = float(law.tail_shares(var) @ (law.losses - es) ** 2)
    return (
        math.sqrt(tail * level / size) / density,
        math.sqrt((spread + level * (es - var) ** 2) / (tail * size)),
    )


@dataclass(frozen=True)
class KernelConditional(Estimator):
    """Kernel VaR and ES that weight each loss by how like the latest losses its past was."""

    lags: tuple[int, ...] = (1,)
    bandwidth: float | None = None

    uses_order = True

    def _at_latest(self, losses: Floats, days: Ints | None = None) -> tuple[Smoothed, Floats]:
        sample = LaggedLosses(losses, self.lags, self.bandwidth, "model.estimator.bandwidth")
        distances = sample.squared_distances(sample.latest)
        if days is None:
            return sample.law(distances), distances
        counts = np.bincount(days, minlength=losses.size)[sample.skipped :]
        require_observations(int(counts.sum()), 1, "A resample")
        return sample.law(distances, counts), distances

    def estimate(self, losses: Floats, measures: Measures, stream: Stream) -> Estimate:
        law, distances = self._at_latest(losses)
        notices = []
        if is_sparse(law, distances, max(measures.all_levels)):
            fact = (
                "Few past losses resemble the latest ones, so the kernel estimate rests on very "
                "little."
            )
            advice = "Use fewer lags, a wider bandwidth, or a filter."
            notices.append(Notice("sparse_neighbourhood", fact, advice))
        effective = effective_observations(law)
        settings = {"bandwidth": law.bandwidth, "effective_observations": effective}
        return Estimate(law.measure(measures), law, settings, tuple(notices))

    def estimate_resample(
        self, losses: Floats, days: Ints, measures: Measures, stream: Stream
    ) -> Estimate:
        """Each resampled loss keeps its own lags."""
        law = self._at_latest(losses, days)[0]
        return Estimate(law.measure(measures), law)

    def standard_errors(self, losses: Floats, level: float) -> tuple[float, float]:
        return asymptotic_errors(self._at_latest(losses)[0], level)

    def seconds(self, size: int, measures: Measures) -> float:
        return smoothing_seconds(size, measures) + cost.lag_weights(size, len(self.lags))
