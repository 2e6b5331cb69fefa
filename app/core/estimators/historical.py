"""Historical simulation, under each convention that textbooks and tools use."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from app.core.costs import estimators as cost
from app.core.estimators.base import Estimate, Estimator
from app.core.laws.discrete import Discrete
from app.core.laws.levels import exact_tail, tail_count, tail_probability
from app.core.laws.measures import Measures
from app.core.laws.parametric import Normal, normal_density
from app.core.notices.errors import CombinationError, TooFewObservationsError
from app.core.numerics.arrays import Floats, batch_sizes
from app.core.numerics.moments import long_run_variance
from app.core.numerics.seeds import Stream
from app.core.resampling import exact
from app.core.resampling.schemes import Scheme
from app.core.resampling.tails import Tails, draw_tails, tails_of, window_tails

Convention = Literal["exact", "worst_k", "worst_k_plus_one", "tail_expectation", "interpolated"]


class EmpiricalEstimator(Estimator):
    """An estimator that agrees with the historical one in large samples."""

    def standard_errors(self, losses: Floats, level: float) -> tuple[float, float]:
        """From the long-run variances of the hits and of the excesses over VaR (Chen 2008).

        The slope of the quantile function is a difference quotient over the bandwidth of Hall
        and Sheather (1988).
        """
        size, tail = losses.size, tail_probability(level)
        var = Historical().estimate(losses, Measures((level,)), Stream(0)).values[0]
        hits = losses > var
        if hits.sum() < 2 or hits.sum() > size - 2:
            return math.nan, math.nan
        z = Normal().quantile(level)
        width = (1.96**2 * 1.5 * normal_density(z) ** 2 / (2 * z * z + 1) / size) ** (1 / 3)
        ends = np.clip([level - width, level + width], 0.0, 1.0)
        slope = float(np.ptp(np.quantile(losses, ends)) / np.ptp(ends))
        return (
            slope * math.sqrt(long_run_variance(hits.astype(float)) / size),
            math.sqrt(long_run_variance(np.maximum(losses - var, 0.0)) / size) / tail,
        )


@dataclass(frozen=True)
class Historical(EmpiricalEstimator):
    """Historical simulation: VaR and ES are read from the sample's own largest losses.

    With k = floor(n (1 - level)), VaR is the (k + 1)-th largest loss, unless interpolated.
    `convention` also says which losses ES averages.
    """

    convention: Convention = "exact"

    has_tail_rows = True

    def var_position(self, size: int, level: float) -> tuple[int, float]:
        """VaR's index among the losses from the largest down, and its way toward the next."""
        if self.convention == "interpolated":
            return tail_count(size - 1, level)
        return tail_count(size, level)[0], 0.0

    def es_mass(self, size: int, level: float) -> float | None:
        """How many of the largest losses ES averages; None where that depends on ties."""
        whole, fraction = tail_count(size, level)
        if self.convention == "worst_k" and whole == 0:
            raise TooFewObservationsError(
                f"worst_k has no loss to average in {size} observations at level {level}. It "
                f"needs {math.ceil(1 / exact_tail(level))}, or use the exact convention.",
                "model.estimator.convention",
            )
        masses = {"exact": whole + fraction, "worst_k": whole, "worst_k_plus_one": whole + 1}
        return masses.get(self.convention)

    def depth(self, size: int, measures: Measures) -> int:
        """How many of the largest losses the measures look at."""
        if measures.smooth_spectra:
            return size
        return min(size, tail_count(size, min(measures.all_levels))[0] + 2)

    def tails(self, samples: Floats, measures: Measures) -> Tails:
        depth = self.depth(samples.shape[1], measures)
        return tails_of(samples, depth, self.convention == "tail_expectation")

    def measure_tails(self, tails: Tails, measures: Measures) -> Floats:
        return measures.collect(
            lambda level: self._var_and_es(tails, level),
            lambda spectrum: tails.top @ spectrum.order_weights(tails.size),
        )

    def _var_and_es(self, tails: Tails, level: float) -> tuple[Floats, Floats]:
        top = tails.top
        index, onward = self.var_position(tails.size, level)
        var = top[:, index]
        if onward:
            var = var + onward * (top[:, index + 1] - var)
        mass = self.es_mass(tails.size, level)
        if mass is None:
            excess = np.maximum(top - var[:, None], 0.0).sum(axis=1)
            if tails.further_ties is None:
                return var, var + excess / np.maximum((top > var[:, None]).sum(axis=1), 1)
            count = (top >= var[:, None]).sum(axis=1) + tails.further_ties * (top[:, -1] == var)
            return var, var + excess / count
        whole = min(int(mass), index + 1)
        es = (top[:, :whole].sum(axis=1) + (mass - whole) * var) / mass
        return var, np.minimum(np.maximum(es, var), top[:, 0])

    def estimate(self, losses: Floats, measures: Measures, stream: Stream) -> Estimate:
        return Estimate(self.estimate_rows(losses[None], measures, stream)[0], Discrete(losses))

    def estimate_rows(self, samples: Floats, measures: Measures, stream: Stream) -> Floats:
        return self.measure_tails(self.tails(samples, measures), measures)

    def tail_rows(
        self, samples: Floats, measures: Measures, tails: Floats
    ) -> tuple[Floats, Floats]:
        largest = self.tails(samples, measures)
        return self.measure_tails(largest, measures), largest.quantiles(tails)

    def window_rows(
        self, losses: Floats, window: int, measures: Measures, tails: Floats
    ) -> tuple[Floats, Floats]:
        if self.convention == "tail_expectation":
            return super().window_rows(losses, window, measures, tails)
        largest = window_tails(losses, window, self.depth(window, measures))
        return self.measure_tails(largest, measures), largest.quantiles(tails)

    def resample(
        self, losses: Floats, measures: Measures, count: int, size: int, stream: Stream
    ) -> Floats:
        """The values for `count` ordinary resamples of `size`, drawing only their tails."""
        batches = self.resampled_tails(losses, measures, count, size, stream)
        return np.vstack([self.measure_tails(tails, measures) for tails in batches])

    def resampled_tails(
        self, losses: Floats, measures: Measures, count: int, size: int, stream: Stream
    ) -> Iterator[Tails]:
        """The tails of `count` ordinary resamples of `size`, in batches."""
        descending, depth = -np.sort(-losses), self.depth(size, measures)
        count_ties = self.convention == "tail_expectation"
        for rows in batch_sizes(count, depth):
            yield draw_tails(descending, size, depth, rows, stream.rng, count_ties)

    def bootstrap(
        self, losses: Floats, measures: Measures, count: int, scheme: Scheme, stream: Stream
    ) -> Floats:
        if scheme.block_length > 1:
            return super().bootstrap(losses, measures, count, scheme, stream)
        return self.resample(losses, measures, count, losses.size, stream)

    def exact_bootstrap_mean(self, losses: Floats, measures: Measures) -> Floats:
        descending = np.sort(losses)[::-1]

        def var_and_es(level: float) -> tuple[float, float]:
            mass = self.es_mass(losses.size, level)
            if mass is None:
                raise CombinationError(
                    f"Under {self.convention} the weights of ES depend on ties, so it has no exact "
                    "bootstrap. Use the bootstrap correction, or the exact convention.",
                    "model.bias_correction.type",
                )
            rank = self.var_position(losses.size, level)[0] + 1
            return (
                exact.expected_order_statistic(descending, rank),
                exact.expected_tail_mean(descending, mass),
            )

        return measures.collect(var_and_es, lambda s: exact.expected_spectral(descending, s))

    def seconds(self, size: int, measures: Measures) -> float:
        return cost.historical(size, self.resample_seconds(size, measures, Scheme()))

    def resample_seconds(self, size: int, measures: Measures, scheme: Scheme) -> float:
        depth = self.depth(size, measures)
        on_tail = cost.historical_tail(
            depth, len(measures.all_levels), len(measures.smooth_spectra)
        )
        return on_tail if scheme.block_length == 1 else on_tail + cost.drawing_blocks(size)
