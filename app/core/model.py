"""A model is filter x estimator x bias correction."""

from dataclasses import dataclass

from app.core.arrays import Floats
from app.core.corrections import Correction
from app.core.estimators.base import Estimator
from app.core.estimators.historical import Historical
from app.core.filtered_forecast import FilteredForecast, Simulation
from app.core.filters.base import Filter
from app.core.forecast import Forecast
from app.core.measures import Measures
from app.core.resampling.schemes import Scheme
from app.core.seeds import Stream


@dataclass(frozen=True)
class Model:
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
            return Forecast(losses, self.estimator, measures, stream)
        fit = self.filter.fit(losses)
        return FilteredForecast(losses, fit, self.estimator, measures, stream, simulation)

    def forecast_seconds(self, size: int, measures: Measures) -> float:
        seconds = self.estimator.seconds(size, measures)
        if self.correction and self.correction.kind == "exact":
            seconds += 2e-4 * measures.size + 3e-8 * size**1.5 * len(measures.smooth_spectra)
        return seconds + (self.filter.seconds(size) if self.filter else 0.0)

    def resample_seconds(self, size: int, measures: Measures, kind: str) -> float:
        """The time for one resample of an interval or a correction of that kind."""
        estimator = self.estimator.nested()
        if self.filter and self.filter.has_parameters:
            refit = self.filter.seconds(size, warm=True)
            return 1e-4 + 3e-8 * size + refit + estimator.seconds(size, measures)
        return estimator.resample_seconds(size, measures, Scheme(1 if kind == "bootstrap" else 2))
