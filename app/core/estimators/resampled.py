"""Estimators that average the historical one over resamples."""

import math
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from app.core.costs import estimators as cost
from app.core.estimators.base import Estimate
from app.core.estimators.historical import EmpiricalEstimator, Historical
from app.core.laws.discrete import Discrete
from app.core.laws.measures import Measures
from app.core.notices.base import Notice
from app.core.numerics.arrays import Floats
from app.core.numerics.seeds import Stream
from app.core.resampling.schemes import Scheme

Statistic = Literal["mean", "median"]

# Inside another bootstrap, this many resamples add 1% to the variance of a mean.
_NESTED_RESAMPLES = 100
_WILD_EXTRAPOLATION = 10


def centre(replicates: Floats, statistic: Statistic) -> Floats:
    """The mean or the median down the first axis."""
    if statistic == "median":
        return np.asarray(np.median(replicates, axis=0))
    return np.asarray(replicates[0] + (replicates - replicates[0]).mean(axis=0))


@dataclass(frozen=True)
class Bootstrap(EmpiricalEstimator):
    """The mean or median of the historical estimate over bootstrap samples (Efron 1979)."""

    historical: Historical = Historical()
    statistic: Statistic = "mean"
    resamples: int = 10_000

    is_random = True

    def estimate(self, losses: Floats, measures: Measures, stream: Stream) -> Estimate:
        replicates = self.historical.resample(losses, measures, self.resamples, losses.size, stream)
        return Estimate(centre(replicates, self.statistic), Discrete(losses))

    def nested(self) -> "Bootstrap":
        return replace(self, resamples=min(self.resamples, _NESTED_RESAMPLES))

    def seconds(self, size: int, measures: Measures) -> float:
        each = self.historical.resample_seconds(size, measures, Scheme())
        return cost.resampled(size, self.resamples, each)


@dataclass(frozen=True)
class Richardson(EmpiricalEstimator):
    """Bootstrap means at several sample sizes N, extrapolated by a polynomial to 1/N = 0."""

    historical: Historical = Historical()
    sizes: tuple[int, ...] | None = None
    resamples: int = 1_000

    is_random = True

    def _sizes(self, size: int) -> tuple[int, ...]:
        return self.sizes or (size, 2 * size)

    def estimate(self, losses: Floats, measures: Measures, stream: Stream) -> Estimate:
        sizes = self._sizes(losses.size)
        draws = (
            self.historical.resample(losses, measures, self.resamples, n, stream) for n in sizes
        )
        means = np.array([centre(replicates, "mean") for replicates in draws])
        # Lagrange's weights for the nodes 1/N, evaluated at 0.
        weights = np.array([math.prod(n / (n - m) for m in sizes if m != n) for n in sizes])
        notices = []
        if (gain := np.abs(weights).sum()) > _WILD_EXTRAPOLATION:
            fact = f"These sizes multiply the resampling noise by up to {gain:.0f}."
            advice = "Use fewer sizes, further apart."
            notices.append(Notice("unstable_extrapolation", fact, advice))
        values = means[-1] + weights @ (means - means[-1])
        return Estimate(values, Discrete(losses), {"sizes": list(sizes)}, tuple(notices))

    def nested(self) -> "Richardson":
        return replace(self, resamples=min(self.resamples, _NESTED_RESAMPLES))

    def seconds(self, size: int, measures: Measures) -> float:
        each = (self.historical.resample_seconds(n, measures, Scheme()) for n in self._sizes(size))
        return sum(cost.resampled(size, self.resamples, seconds) for seconds in each)
