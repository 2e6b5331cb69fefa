"""A model is filter x estimator x bias correction."""

from dataclasses import dataclass

import numpy as np

from app.core.costs import forecasts as cost
from app.core.costs.frozen import frozen_batches, nominal
from app.core.estimators.base import Estimator
from app.core.estimators.historical import Historical
from app.core.filters.base import Filter, FilterFit, Path
from app.core.forecasting.corrections import Correction, replicate_bias
from app.core.forecasting.filtered import FilteredForecast, Simulation
from app.core.forecasting.forecast import Forecast
from app.core.laws.measures import Measures
from app.core.numerics.arrays import Floats
from app.core.numerics.seeds import Stream
from app.core.resampling.schemes import Scheme

ESTIMATE, CORRECTION, INTERVAL = range(3)
"""The branches of a request's random stream."""


@dataclass(frozen=True)
class Model:
    """A model of one series of losses: a volatility filter, an estimator and a bias correction.

    The estimator sees the filter's residuals, or with no filter the losses themselves. The methods
    named `*_seconds` estimate the time on one core for `size` losses.
    """

    filter: Filter | None = None
    estimator: Estimator = Historical()
    correction: Correction | None = None

    @property
    def is_random(self) -> bool:
        return self.estimator.is_random or bool(self.correction and self.correction.resamples)

    def forecast(
        self,
        losses: Floats,
        measures: Measures,
        stream: Stream,
        simulation: Simulation | None = None,
    ) -> Forecast:
        """The forecast before any bias correction."""
        if self.filter is None:
            return Forecast(losses, self.estimator, measures, stream.child(ESTIMATE))
        fit = self.filter.fit(losses)
        return self.forecast_from(fit, fit.path, losses, measures, stream, simulation)

    def forecast_from(
        self,
        fit: FilterFit,
        path: Path,
        losses: Floats,
        measures: Measures,
        stream: Stream,
        simulation: Simulation | None = None,
    ) -> Forecast:
        """Like `forecast`, from a filter that is already fitted and its `path` over the losses."""
        stream = stream.child(ESTIMATE)
        return FilteredForecast(losses, fit, path, self.estimator, measures, stream, simulation)

    def corrected(self, forecast: Forecast, stream: Stream) -> Floats:
        """The forecast's values less their bias, drawn in the batches that a request would use."""
        if (correction := self.correction) is None:
            return forecast.values
        if correction.kind == "exact":
            return forecast.values - forecast.exact_bias()
        scheme = correction.scheme(forecast.sample)
        size = forecast.sample.size
        simulation = forecast.simulation if isinstance(forecast, FilteredForecast) else None
        each = nominal(self.resample_seconds, size, forecast.measures, correction.kind, simulation)
        replicates = [
            forecast.bootstrap(len(batch), scheme, stream.child(CORRECTION, batch.start))
            for batch in frozen_batches(correction.resamples, each)
        ]
        return forecast.values - replicate_bias(forecast.values, np.vstack(replicates))[0]

    def corrected_seconds(self, size: int, measures: Measures) -> float:
        seconds = self.forecast_seconds(size, measures)
        if (correction := self.correction) and correction.resamples:
            each = self.resample_seconds(size, measures, correction.kind)
            seconds += cost.correction_set_up() + correction.resamples * each
            seconds += cost.block_length() * (correction.kind == "block_bootstrap")
        return seconds

    def forecast_seconds(self, size: int, measures: Measures) -> float:
        seconds = self.estimator.seconds(size, measures)
        if self.correction and self.correction.kind == "exact":
            seconds += cost.exact_correction(size, measures.size, len(measures.smooth_spectra))
        return seconds + (self.filter.seconds(size) if self.filter else 0.0)

    def resample_seconds(
        self, size: int, measures: Measures, kind: str, simulation: Simulation | None = None
    ) -> float:
        """Seconds for one resample of an interval or a correction of that kind, with its paths."""
        estimator = self.estimator.nested()
        paths = simulation.seconds(nested=True) if simulation else 0.0
        if self.filter and self.filter.has_parameters:
            refit = self.filter.seconds(size, warm=True)
            return cost.rebuilding(size) + refit + estimator.seconds(size, measures) + paths
        scheme = Scheme(1 if kind == "bootstrap" else 2)
        return estimator.resample_seconds(size, measures, scheme) + paths
