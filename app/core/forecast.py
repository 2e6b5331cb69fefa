"""An estimator applied to one series, and the resamples that show how far to trust it."""

import numpy as np

from app.core.arrays import Floats, batch_sizes
from app.core.errors import CombinationError, Notice
from app.core.estimators.base import Estimator
from app.core.laws.base import Law
from app.core.measures import Measures
from app.core.resampling.bounds import Bounds, normal_bounds, order_statistic_bounds
from app.core.resampling.schemes import Scheme
from app.core.seeds import Stream


class Forecast:
    """Risk with no filter: the estimator sees the losses themselves."""

    def __init__(
        self, sample: Floats, estimator: Estimator, measures: Measures, stream: Stream
    ) -> None:
        self.sample = sample
        self.estimator = estimator
        self.measures = measures
        self.estimate = estimator.estimate(sample, measures, stream)
        self.values = self.estimate.values

    @property
    def notices(self) -> tuple[Notice, ...]:
        return self.estimate.notices

    def bootstrap(self, count: int, scheme: Scheme, stream: Stream) -> Floats:
        """(count, measures): the forecast from each resample; NaN where it failed."""
        return self.estimator.nested().bootstrap(self.sample, self.measures, count, scheme, stream)

    def fitted_law(self) -> Law:
        if not self.estimator.is_parametric:
            raise CombinationError(
                "A parametric interval simulates from a fitted law, and this estimator has none. "
                "Use a bootstrap interval.",
                "interval.type",
            )
        return self.estimate.law

    def parametric_bootstrap(self, count: int, stream: Stream) -> Floats:
        """The forecast from each of `count` samples of the fitted law."""
        size, law = self.sample.size, self.fitted_law()
        draws = (law.sample((rows, size), stream.rng) for rows in batch_sizes(count, size))
        return np.vstack([self.estimator.estimate_rows(d, self.measures, stream) for d in draws])

    def exact_bias(self) -> Floats:
        mean = self.estimator.exact_bootstrap_mean(self.sample, self.measures)
        return mean - self.estimate.values

    def asymptotic_bounds(self, level: float) -> list[Bounds]:
        """For each VaR, then each ES."""
        errors = [self.estimator.standard_errors(self.sample, a) for a in self.measures.levels]
        pairs = zip(self.estimate.values, np.transpose(errors).ravel(), strict=False)
        return [normal_bounds(float(value), float(error), level) for value, error in pairs]

    def order_statistic_bounds(self, level: float) -> list[Bounds]:
        """For each VaR."""
        if self.estimator.uses_order:
            raise CombinationError(
                "The order-statistic interval treats all losses alike, and this estimator does "
                "not. Use a bootstrap interval.",
                "interval.type",
            )
        ascending = np.sort(self.sample)
        return [order_statistic_bounds(ascending, a, level) for a in self.measures.levels]
