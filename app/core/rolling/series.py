"""Rolls a model through one series."""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from app.core.costs import forecasts as cost
from app.core.estimators.historical import Historical
from app.core.filters import plausibility
from app.core.filters.base import Filter, FilterFit, Path
from app.core.filters.carried import Carried
from app.core.forecasting.filtered import Simulation
from app.core.forecasting.forecast import Forecast
from app.core.forecasting.model import Model
from app.core.laws.caveats import Answer
from app.core.laws.measures import Measures
from app.core.notices.base import Notice, gather
from app.core.numerics.arrays import Floats
from app.core.numerics.seeds import Stream
from app.core.numerics.spreading import spread
from app.core.rolling.driver import Fit, Roller, Row
from app.core.rolling.schedule import COLD_EVERY, Log, Schedule


class Rolled(NamedTuple):
    """A run of forecasts for one series, in the units of its losses."""

    values: Floats
    """(forecasts, measures): the VaRs, then the ESs, then any spectral measures."""
    volatility: Floats
    """(forecasts,): NaN without a filter, and where a window fell back."""
    quantiles: Floats
    """(forecasts, probes): of the loss, or where there is a volatility, of the residual."""
    log: Log


class _Refit(NamedTuple):
    """What a refit leaves for the days until the next."""

    fit: FilterFit | None
    standardised: Floats
    """The measures of a loss of zero mean and unit volatility, where there is a filter."""
    quantiles: Floats


def seconds_each(model: Model, schedule: Schedule, measures: Measures) -> float:
    """Estimates the seconds that `roll` takes for one forecast."""
    size, estimator = schedule.typical_window, model.estimator
    if model.filter is None and _is_batched(model, schedule):
        return cost.batched_window(size) + estimator.row_seconds(size, measures)
    refit = cost.refitted_window(size) + model.corrected_seconds(size, measures)
    if _is_batched(model, schedule):
        refit += estimator.row_seconds(size, measures) - estimator.seconds(size, measures)
    if model.filter:
        refit += model.filter.advance_seconds(size) - model.filter.seconds(size)
    return refit if estimator.uses_order else cost.rolled_day(size, refit / schedule.refit_every)


def _is_batched(model: Model, schedule: Schedule) -> bool:
    is_plain = model.correction is None and not schedule.expanding and schedule.refit_every == 1
    return is_plain and model.estimator.has_tail_rows


def roll(
    model: Model,
    losses: Floats,
    schedule: Schedule,
    measures: Measures,
    probes: Floats,
    stream: Stream,
    span: range,
) -> Rolled:
    """Makes the one-period forecasts numbered in `span`, from (periods,) losses.

    `probes` are the (probes,) tail probabilities at which each forecast's quantiles are kept.
    """
    return _SeriesRoller(schedule, measures, probes, stream, model, losses).rolled(span)


@dataclass
class ModelRoller(Roller[Floats, Fit]):
    """Rolls a model of one series. A row has the measures, the volatility and the quantiles."""

    model: Model

    def rolled(self, span: range) -> Rolled:
        """Makes the forecasts in `span`. Runs of a fitted filter go to the cores that are free."""
        if not (self.model.filter and self.model.filter.has_parameters):
            return self._run(span)
        runs = spread(lambda run: replace(self)._run(run), self.schedule.runs(span))
        *columns, logs = zip(*runs, strict=True)
        for log in logs:
            self.log.extend(log)
        return Rolled._make([*map(np.concatenate, columns), self.log])

    def _run(self, span: range) -> Rolled:
        columns = self.roll(span, [self.measures.size], [], [self.probes.size])
        return Rolled._make([*columns, self.log])

    def fall_back(self, window: Floats) -> Row:
        values, quantiles = Historical().tail_rows(window[None], self.measures, self.probes)
        return values[0], math.nan, quantiles[0]

    def forecast_from(
        self, window: Floats, fit: FilterFit | None, path: Path | None, over: Simulation | None
    ) -> Forecast:
        if fit and path:
            return self.model.forecast_from(fit, path, window, self.measures, self.stream, over)
        return self.model.forecast(window, self.measures, self.stream)


@dataclass
class _SeriesRoller(ModelRoller[_Refit]):
    """Each window is a stretch of `losses`, so a fit can start from the last, or run on."""

    losses: Floats
    _last_fit: FilterFit | None = None
    _carried: Carried | None = None
    _batch_fit: Callable[[int], FilterFit | None] | None = None
    """Gives the fit that the latest batch made for a forecast."""

    def window(self, index: int) -> Floats:
        return self.losses[self.schedule.seen_by(index)]

    def refit(self, index: int, window: Floats) -> tuple[_Refit, Row]:
        if (chosen := self.model.filter) and _is_batched(self.model, self.schedule):
            # The last fit is by now a later window's, and must not be a start for this one.
            made = self._batch_fit(index) if self._batch_fit else None
            fit: FilterFit | None = made or chosen.fit(window)
        else:
            fit = self._fit_filter(chosen, index, window) if chosen else None
        path, self._carried = fit.path if fit else None, None
        refit = self._estimate(window, fit, path)
        return refit, _scaled(refit, path, window)

    def hold(self, fit: _Refit, index: int, window: Floats) -> Row:
        path = self._carry(fit.fit, index, window)
        if self.model.estimator.uses_order:
            fit = self._estimate(window, fit.fit, path)
        return _scaled(fit, path, window)

    def examine(self, index: int, risk: Floats) -> list[Notice]:
        window, fit = self.window(index), self._last_fit
        path = fit.path if fit else None
        if self.fit and not self.schedule.is_refit(index):
            path = self._carry(fit, index, window)
        forecast = self.forecast_from(window, fit, path, None)
        return gather(forecast.examine(), Answer(risk, self.measures, forecast.worth))

    def batch(self, indices: range) -> Row | None:
        if not _is_batched(self.model, self.schedule):
            return None
        window, estimator = self.schedule.window, self.model.estimator
        seen = self.losses[indices.start : indices[-1] + window]
        asked = self.measures, self.probes
        if (chosen := self.model.filter) is None:
            values, quantiles = estimator.window_rows(seen, window, *asked)
            return values, math.nan, quantiles
        last = self._last_fit if indices.start % COLD_EVERY else None
        paths, kinds, fit = chosen.fit_daily(sliding_window_view(seen, window), last)
        self._last_fit, self._batch_fit = fit(len(indices) - 1), lambda i: fit(i - indices.start)
        rows = np.flatnonzero(~np.isnan(paths.next_means))
        if not rows.size:
            return None
        residuals, volatility, means, laws = paths.of_rows(rows)
        shapes = (self.measures.size,), self.probes.shape
        values, quantiles = (np.full((len(indices), *shape), np.nan) for shape in shapes)
        standard, quantiles[rows] = estimator.residual_rows(residuals, laws, *asked)
        values[rows] = means[:, None] + volatility[:, -1:] * standard
        is_sound = plausibility.is_within_reach(values, seen, window)
        is_sound[rows] &= plausibility.are_plausible(
            volatility[:, -1], residuals * volatility[:, :-1]
        )
        values[~is_sound] = np.nan
        sound = np.flatnonzero(is_sound).tolist()
        firsts = {kinds[row]: row for row in reversed(sound)}
        for kind, windows in Counter(kinds[row] for row in sound).items():
            if example := fit(firsts[kind]):
                self.log.note(example.notices, windows)
        return values, paths.volatility[:, -1], quantiles

    def _fit_filter(self, chosen: Filter, index: int, window: Floats) -> FilterFit:
        last, self._last_fit = self._last_fit, None
        follows = self.schedule.refit_every == 1 and index % COLD_EVERY
        self._last_fit = last.advance(window) if last and follows else chosen.fit(window)
        return self._last_fit

    def _carry(self, fit: FilterFit | None, index: int, window: Floats) -> Path | None:
        """The path of the last refit's filter, run on to forecast `index`."""
        if fit is None:
            return None
        if self._carried is None:
            self._carried = Carried(fit, self.losses[self.schedule.held_after(self.refitted_at)])
        return self._carried.path(index - self.refitted_at, window.size)

    def _estimate(self, window: Floats, fit: FilterFit | None, path: Path | None) -> _Refit:
        forecast = self.forecast_from(window, fit, path, None)
        values = self.model.corrected(forecast, self.stream)
        self.log.note(forecast.notices)
        self.log.heavy_tails += forecast.estimate.law.has_infinite_variance
        if path:
            values = (values - path.next_mean) / path.next_volatility
        return _Refit(fit, values, forecast.estimate.law.upper_quantile(self.probes))


def _scaled(refit: _Refit, path: Path | None, window: Floats) -> Row:
    """The refit's measures at the mean and volatility that `path` forecasts, if plausible."""
    values, volatility = refit.standardised, math.nan
    if path:
        plausibility.require_plausible_volatility(volatility := path.next_volatility, path.errors)
        values = path.next_mean + volatility * values
    plausibility.require_plausible_risk(values, window)
    return values, volatility, refit.quantiles
