"""An estimator applied to one series, and the resamples that show how far to trust it."""

import numpy as np

from app.core.estimators.base import Estimator
from app.core.estimators.historical import Historical
from app.core.estimators.weighted import Weighted
from app.core.forecasting.plausibility import estimator_caveats
from app.core.laws.base import Law
from app.core.laws.caveats import heavy_tail_caveats
from app.core.laws.measures import Measures
from app.core.notices.base import Notice, gather
from app.core.notices.errors import CombinationError
from app.core.numerics.arrays import Floats, Ints
from app.core.numerics.seeds import Stream
from app.core.resampling.bounds import Bounds, normal_bounds, order_statistic_bounds
from app.core.resampling.schemes import Scheme


class Forecast:
    """An estimator applied to a (periods,) sample of losses, with no filter.

    `values` is (measures.size,), in the units of the losses. The methods give what intervals and
    bias corrections need.
    """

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
        """The caveats that cost nothing to find."""
        return self.estimate.notices

    def examine(self) -> list[Notice]:
        """The caveats that take a further look at the data."""
        law = self.estimate.law
        # A fitted law may hide the sample's own tail, unless that tail is what was fitted.
        hides_tail = self.estimator.is_parametric and "tail_fit" not in self.estimate.settings
        notices = gather(law, heavy_tail_caveats(self.sample) if hides_tail else ())
        # Equal weights are no yardstick for scenarios that came with their own.
        if self.estimator != Historical() and not isinstance(self.estimator, Weighted):
            notices += estimator_caveats(self.estimate.values, self.sample, self.measures.levels)
        return notices

    @property
    def worth(self) -> float:
        """The effective sample size: how many equally weighted observations it rests on."""
        return float(self.estimate.settings.get("effective_observations", self.sample.size))

    @property
    def scenarios(self) -> Floats:
        """The (periods,) losses of the next period that the sample stands for, up to a shift."""
        return self.sample

    def simulation_errors(self) -> Floats | None:
        """The Monte Carlo standard error of each VaR and then each ES, if paths gave them."""
        return None

    def bootstrap(self, count: int, scheme: Scheme, stream: Stream) -> Floats:
        """(count, measures): the forecast from each resample; NaN where it failed."""
        return self.estimator.nested().bootstrap(self.sample, self.measures, count, scheme, stream)

    def quantiles(self, tails: Floats) -> Floats:
        """The losses that are exceeded with those probabilities."""
        return self.estimate.law.upper_quantile(tails)

    def resampled(self, days: Ints, stream: Stream) -> Floats:
        """The forecast from one resample, which has those (periods,) days of the `sample`."""
        estimator = self.estimator.nested()
        return estimator.estimate_resample(self.sample, days, self.measures, stream).values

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
        return self.estimator.in_batches(
            lambda rows: law.sample((rows, size), stream.rng),
            lambda samples: self.estimator.estimate_rows(samples, self.measures, stream),
            count,
            size,
        )

    def exact_bias(self) -> Floats:
        """The (measures.size,) bootstrap bias of `values`, found without resampling."""
        mean = self.estimator.exact_bootstrap_mean(self.sample, self.measures)
        return mean - self.estimate.values

    def asymptotic_bounds(self, level: float) -> list[Bounds]:
        """Normal confidence intervals at `level`: one for each VaR, then one for each ES."""
        errors = [self.estimator.standard_errors(self.sample, a) for a in self.measures.levels]
        pairs = zip(self.estimate.values, np.transpose(errors).ravel(), strict=False)
        return [normal_bounds(float(value), float(error), level) for value, error in pairs]

    def order_statistic_bounds(self, level: float) -> list[Bounds]:
        """Exact binomial confidence intervals at `level`, one for each VaR."""
        if self.estimator.uses_order:
            raise CombinationError(
                "The order-statistic interval treats all losses alike, and this estimator does "
                "not. Use a bootstrap interval.",
                "interval.type",
            )
        ascending = np.sort(self.sample)
        return [order_statistic_bounds(ascending, a, level) for a in self.measures.levels]
