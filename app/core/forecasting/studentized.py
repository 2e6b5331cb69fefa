"""A forecast and its resamples, each with the errors that a studentized interval divides by."""

import numpy as np

from app.core.estimators.base import Estimator
from app.core.estimators.historical import Historical
from app.core.forecasting.filtered import FilteredForecast
from app.core.forecasting.forecast import Forecast
from app.core.notices.errors import CombinationError
from app.core.numerics.arrays import Floats, batch_sizes
from app.core.numerics.seeds import Stream
from app.core.resampling.schemes import Scheme
from app.core.resampling.studentized import TailErrors, law_errors


def require_studentizable(estimator: Estimator) -> None:
    """Refuses an estimator whose losses do not all count alike."""
    if estimator.uses_order:
        raise CombinationError(
            "A studentized interval needs the standard error of a tail of equally likely losses, "
            "and this estimator weights them. Use percentile, or a garch filter with historical.",
            "interval.method",
        )


class StudentizedForecast:
    """Gives rows of (2 * measures,) numbers: a forecast's values, and then their errors.

    It draws the same resamples from a stream as the forecast does for percentiles.
    """

    def __init__(self, forecast: Forecast) -> None:
        self.forecast, self.measures = forecast, forecast.measures
        self.errors = TailErrors(forecast.sample.size, forecast.measures)

    @property
    def estimate(self) -> Floats:
        forecast = self.forecast
        if forecast.estimator.is_parametric:
            return self._with_law_errors(forecast.values)
        return np.append(forecast.values, self.errors.of_samples(forecast.scenarios[None]))

    def parametric_bootstrap(self, count: int, stream: Stream) -> Floats:
        return self._with_law_errors(self.forecast.parametric_bootstrap(count, stream))

    def bootstrap(self, count: int, scheme: Scheme, stream: Stream) -> Floats:
        forecast = self.forecast
        if forecast.estimator.is_parametric:
            return self._with_law_errors(forecast.bootstrap(count, scheme, stream))
        if not isinstance(forecast, FilteredForecast):
            return self._of_sample(count, scheme, stream)
        if forecast.fit.model.has_parameters or forecast.simulation:
            return np.array([self._refitted(forecast, scheme, stream) for _ in range(count)])
        rows = forecast.path.next_volatility * self._of_sample(count, scheme, stream)
        rows[:, : self.measures.size] += forecast.path.next_mean
        return rows

    def _with_law_errors(self, values: Floats) -> Floats:
        return np.concatenate([values, law_errors(values, self.measures)], axis=-1)

    def _refitted(self, forecast: FilteredForecast, scheme: Scheme, stream: Stream) -> Floats:
        days = scheme.draw(forecast.sample.size, 1, stream.rng)[0]
        values, scenarios = forecast.replicate(forecast.sample[days], days, stream)
        return np.append(values, self.errors.of_samples(scenarios[None]))

    def _of_sample(self, count: int, scheme: Scheme, stream: Stream) -> Floats:
        sample, measures, errors = self.forecast.sample, self.measures, self.errors
        size, estimator = sample.size, self.forecast.estimator.nested()
        draws = (sample[scheme.draw(size, rows, stream.rng)] for rows in batch_sizes(count, size))
        if not isinstance(estimator, Historical):
            return np.block(
                [
                    [estimator.estimate_rows(d, measures, stream), errors.of_samples(d)]
                    for d in draws
                ]
            )
        tails = (
            estimator.resampled_tails(sample, measures, count, size, stream)
            if scheme.block_length == 1
            else (estimator.tails(drawn, measures) for drawn in draws)
        )
        return np.block(
            [[estimator.measure_tails(t, measures), errors.of_largest(t.top)] for t in tails]
        )
