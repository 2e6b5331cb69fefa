"""The jackknife: all n leave-one-out historical estimates from one sort and running sums."""

from dataclasses import dataclass

import numpy as np

from app.core.costs import estimators as cost
from app.core.estimators.base import Estimate
from app.core.estimators.historical import EmpiricalEstimator, Historical
from app.core.estimators.resampled import Statistic, centre
from app.core.laws.discrete import Discrete
from app.core.laws.measures import Measures
from app.core.laws.spectra import SmoothSpectrum
from app.core.numerics.arrays import Floats, require_observations
from app.core.numerics.seeds import Stream


@dataclass(frozen=True)
class Jackknife(EmpiricalEstimator):
    """The mean or median of the historical estimate over all leave-one-out samples."""

    historical: Historical = Historical()
    statistic: Statistic = "mean"

    def estimate(self, losses: Floats, measures: Measures, stream: Stream) -> Estimate:
        require_observations(losses.size, 2, "The jackknife")
        descending = np.sort(losses)[::-1]

        def var_and_es(level: float) -> tuple[Floats, Floats]:
            var, es = self._without_each(descending, level)
            return centre(var, self.statistic), centre(es, self.statistic)

        def spectral(spectrum: SmoothSpectrum) -> Floats:
            weights = spectrum.order_weights(losses.size - 1)
            return centre(_leave_one_out(descending, weights), self.statistic)

        return Estimate(measures.collect(var_and_es, spectral), Discrete(losses))

    def _without_each(self, descending: Floats, level: float) -> tuple[Floats, Floats]:
        """VaR and ES of the samples that lack the largest loss, the second largest, and so on."""
        size = descending.size - 1
        index, onward = self.historical.var_position(size, level)
        var = _ranked_without_each(descending, index)
        if onward:
            var += onward * (_ranked_without_each(descending, index + 1) - var)
        mass = self.historical.es_mass(size, level)
        if mass is not None:
            weights = np.clip(mass - np.arange(index + 1), 0.0, 1.0) / mass
            return var, np.maximum(_leave_one_out(descending, weights), var)
        es = np.empty_like(var)
        for value in np.unique(var[: index + 3]):
            inclusive = self.historical.convention == "tail_expectation"
            counted = descending >= value if inclusive else descending > value
            excess = np.maximum(descending - value, 0.0)
            means = (excess.sum() - excess) / np.maximum(counted.sum() - counted, 1)
            np.copyto(es, value + means, where=var == value)
        return var, es

    def seconds(self, size: int, measures: Measures) -> float:
        return cost.jackknife(size, len(measures.all_levels), len(measures.smooth_spectra))


def _ranked_without_each(descending: Floats, index: int) -> Floats:
    values = np.full(descending.size, descending[index])
    values[: index + 1] = descending[index + 1]
    return values


def _leave_one_out(descending: Floats, weights: Floats) -> Floats:
    """A weighted sum of the largest losses, without each in turn: those below it move up."""
    depth = weights.size
    values = np.full(descending.size, weights @ descending[:depth])
    drops = weights * np.diff(descending[: depth + 1])
    values[:depth] += np.cumsum(drops[::-1])[::-1]
    return values
