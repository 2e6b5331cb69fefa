"""A forecast and its resamples, each with the errors that a studentized interval divides by."""

import numpy as np

from app.core.estimators.base import Estimator
from app.core.estimators.historical import Historical
from app.core.forecasting.filtered import FilteredForecast
from app.core.forecasting.forecast import Forecast
from app.core.notices.errors import CombinationError
from app.core.numerics.arrays import Floats, Ints
from app.core.numerics.seeds import Stream
from app.core.resampling.schemes import Scheme
from app.core.resampling.studentized import TailErrors, law_errors
from app.core.resampling.tails import Tails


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
            return forecast.refitted(count, scheme, stream, self._with_errors)
        rows = forecast.path.next_volatility * self._of_sample(count, scheme, stream)
        rows[:, : self.measures.size] += forecast.path.next_mean
        return rows

    def _with_law_errors(self, values: Floats) -> Floats:
        return np.concatenate([values, law_errors(values, self.measures)], axis=-1)

    def _with_errors(self, values: Floats, scenarios: Floats) -> Floats:
        return np.hstack([values, self.errors.of_samples(scenarios)])

    def _of_sample(self, count: int, scheme: Scheme, stream: Stream) -> Floats:
        sample, measures, errors = self.forecast.sample, self.measures, self.errors
        size, estimator = sample.size, self.forecast.estimator.nested()

        def of_tails(tails: Tails) -> Floats:
            assert isinstance(estimator, Historical)
            values = estimator.measure_tails(tails, measures)
            return np.hstack([values, errors.of_largest(tails.top)])

        def of_days(days: Ints) -> Floats:
            drawn = sample[days]
            if isinstance(estimator, Historical):
                return of_tails(estimator.tails(drawn, measures))
            values = estimator.estimate_rows(drawn, measures, stream)
            return np.hstack([values, errors.of_samples(drawn)])

        if isinstance(estimator, Historical) and scheme.block_length == 1:
            tails = estimator.resampled_tails(sample, measures, count, size, stream)
            return np.vstack([*map(of_tails, tails)])
        return estimator.in_batches(
            lambda n: scheme.draw(size, n, stream.rng), of_days, count, size
        )
