"""Rolls a model of one series over any horizon and holdings.

Where the windows are stretches of one series, `roll` serves, with all its fast paths. Otherwise
each window is a series of its own, or needs paths, and is worked out as a single request is.
"""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from app.core.costs import forecasts as cost
from app.core.filters.base import FilterFit, Path
from app.core.filters.carried import Carried
from app.core.filters.plausibility import require_plausible_risk, require_plausible_volatility
from app.core.forecasting.filtered import FilteredForecast, Simulation
from app.core.forecasting.forecast import Forecast
from app.core.forecasting.model import Model
from app.core.laws.caveats import Answer
from app.core.laws.discrete import Discrete
from app.core.laws.measures import Measures
from app.core.notices.base import Notice, gather
from app.core.numerics.arrays import Floats
from app.core.numerics.seeds import Stream
from app.core.rolling import series
from app.core.rolling.driver import Row
from app.core.rolling.series import ModelRoller, Rolled
from app.core.rolling.windows import Windows


def _is_one_series(windows: Windows) -> bool:
    return windows.holdings is None and windows.slide and not windows.horizon.paths


def seconds_each(model: Model, windows: Windows, measures: Measures) -> float:
    """Estimates the seconds that `roll_over` takes for one forecast."""
    schedule, horizon = windows.block_schedule, windows.horizon
    if _is_one_series(windows):
        return series.seconds_each(model, schedule, measures)
    size, names = schedule.typical_window, len(windows.portfolio.names)
    seconds = cost.own_window(windows.schedule.typical_window, names, horizon.is_blocks)
    seconds += model.corrected_seconds(size, measures)
    seconds += windows.revaluing_seconds() * (2 if horizon.paths else 1)
    if model.filter:
        seconds -= model.filter.seconds(size) * (1 - 1 / schedule.refit_every)
    if horizon.paths:
        simulation = Simulation(horizon.periods, horizon.paths)
        resamples = model.correction.resamples if model.correction else 0
        seconds += simulation.seconds() + resamples * simulation.seconds(nested=True)
    return seconds


def roll_over(
    model: Model, windows: Windows, measures: Measures, probes: Floats, stream: Stream, span: range
) -> Rolled:
    """Makes the forecasts numbered in `span` for a book's total loss, over the windows' horizon.

    The figures are in the units of that loss. `probes` are the (probes,) tail probabilities at
    which each forecast's quantiles are kept.
    """
    horizon, portfolio = windows.horizon, windows.portfolio
    if _is_one_series(windows):
        is_blocks, schedule = horizon.is_blocks, windows.block_schedule
        losses = portfolio.total_over(horizon.periods, True) if is_blocks else portfolio.total
        rolled = series.roll(model, losses, schedule, measures, probes, stream, span)
    else:
        roller = _WindowRoller(windows.schedule, measures, probes, stream, model, windows)
        rolled = roller.rolled(span)
    if (scale := horizon.scale) == 1:
        return rolled
    values, volatility, quantiles, log = rolled
    quantiles[np.isnan(volatility)] *= scale
    return Rolled(scale * values, scale * volatility, quantiles, log)


_Refit = tuple[FilterFit | None, Row]


@dataclass
class _WindowRoller(ModelRoller[_Refit]):
    """Each window is a series of its own, or needs simulated paths."""

    windows: Windows
    _latest: Forecast = field(init=False)

    def window(self, index: int) -> Floats:
        return self.windows.total(index)

    def refit(self, index: int, window: Floats) -> tuple[_Refit, Row]:
        fit = self.model.filter.fit(window) if self.model.filter else None
        row = self._row(fit, index, window)
        return (fit, row), row

    def hold(self, fit: _Refit, index: int, window: Floats) -> Row:
        filter_fit, row = fit
        moves = filter_fit or self.model.estimator.uses_order
        return self._row(filter_fit, index, window) if moves else row

    def fall_back(self, window: Floats) -> Row:
        return tuple(self._growth * figures for figures in super().fall_back(window))

    def examine(self, index: int, risk: Floats) -> list[Notice]:
        if self.fit is None:
            return []
        are_blocks = self.windows.horizon.method == "non_overlapping"
        answer = Answer(risk, self.measures, self._latest.worth, are_blocks)
        return gather(self._latest.examine(), answer)

    @property
    def _growth(self) -> float:
        """Roughly how much larger a path's loss is than those in the window."""
        horizon = self.windows.horizon
        return math.sqrt(horizon.periods) if horizon.paths else 1.0

    def _row(self, fit: FilterFit | None, index: int, losses: Floats) -> Row:
        model, volatility, path, simulation = self.model, math.nan, None, None
        if fit:
            path, simulation = self._path(fit, index, losses)
            require_plausible_volatility(volatility := path.next_volatility, path.errors)
        self._latest = forecast = self.forecast_from(losses, fit, path, simulation)
        values, law = model.corrected(forecast, self.stream), forecast.estimate.law
        require_plausible_risk(values / self._growth, losses)
        if isinstance(forecast, FilteredForecast) and forecast.simulated:
            volatility = float(forecast.simulated.totals.std())
            law = Discrete(forecast.simulated.totals / (volatility or 1.0))
        self.log.note(forecast.notices)
        return values, volatility, law.upper_quantile(self.probes)

    def _path(self, fit: FilterFit, index: int, losses: Floats) -> tuple[Path, Simulation | None]:
        """The filter's path through the window, and how to simulate the horizon from its end."""
        windows, horizon, held = self.windows, self.windows.horizon, index - self.refitted_at
        if not horizon.paths:
            # Blocks end where the window does, so today's do not continue those of the refit.
            return fit.run(losses) if held else fit.path, None
        book = windows.during(index, windows.schedule.since(self.refitted_at, index))
        simulation = Simulation.of(horizon.periods, horizon.paths, book.positions, book.compounds)
        if not held:
            return fit.path, simulation
        path = Carried(fit, book.total[-held:]).path(held, losses.size)
        return path, replace(simulation, history=book.total)
