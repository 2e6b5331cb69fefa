"""A model of one series, applied to each book's total loss, in the guise of a market.

Nothing is fitted until a book is measured, and then to that book alone. So an exact hedge stays
exact, which a filter for each series cannot keep.
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from app.core.books import top_down
from app.core.books.engine import Allocation, Gauge
from app.core.costs import books as cost
from app.core.estimators.historical import Historical
from app.core.filters.base import FilterFit
from app.core.filters.ewma import Ewma
from app.core.forecasting.averaging import member_name
from app.core.forecasting.filtered import FilteredForecast, Simulation
from app.core.forecasting.forecast import Forecast
from app.core.forecasting.model import INTERVAL, Model
from app.core.forecasting.plausibility import (
    correction_caveats,
    horizon_caveats,
    one_period_values,
)
from app.core.history.portfolio import Portfolio
from app.core.history.series import Compounds, History
from app.core.laws.caveats import USE_EVERY_PERIOD, tail_size_caveats
from app.core.laws.discrete import Discrete
from app.core.laws.measures import Measures
from app.core.markets.base import MarketFit, MarketModel
from app.core.markets.filtered.readings import ewma_scenarios
from app.core.markets.horizon import Horizon
from app.core.markets.laws import MarketLaw, ScenarioLaw
from app.core.notices.base import Notice, gather
from app.core.notices.errors import FitError, RiskError
from app.core.numerics.arrays import ROUNDING_NOISE, Bools, Floats, Ints, is_constant
from app.core.numerics.lazy import lazy
from app.core.numerics.seeds import Stream


@dataclass(frozen=True)
class TotalMarket(MarketModel):
    """Measures each book by the mean of some models of its own total loss."""

    models: tuple[Model, ...]
    seed: int = 0

    is_separable = True

    @property
    def is_random(self) -> bool:  # type: ignore[override]
        return any(model.is_random for model in self.models)

    def seeded(self, stream: Stream) -> MarketModel:
        return replace(self, seed=stream.seed) if self.is_random else self

    def fit_market(self, history: History) -> MarketFit:
        return _TotalFit(self, history)

    def seconds(self, periods: int, series: int, warm: bool = False) -> float:
        return cost.pass_over(periods, series)

    def resample_seconds(self, periods: int, series: int) -> float:
        return 2 * self.book_seconds(periods, Horizon(), series)

    def book_seconds(self, periods: int, horizon: Horizon, slopes: int = 0) -> float:
        seconds = 0.0
        for model in self.models:
            once = model.corrected_seconds(periods, Measures((0.975,)))
            if horizon.paths and model.filter:
                simulation = Simulation(horizon.periods, horizon.paths)
                resamples = model.correction.resamples if model.correction else 0
                once += simulation.seconds() + resamples * simulation.seconds(nested=True)
            is_quick = top_down.has_day_weights(model) and not horizon.paths
            seconds += once * (1 + 2 * min(slopes, 1 if is_quick else periods))
        return seconds


@dataclass(frozen=True)
class TotalLaw(ScenarioLaw):
    """The history of each unit's losses, oldest first, and the models that will read a total."""

    models: tuple[Model, ...] = ()
    seed: int = 0
    days: Ints | None = None
    """The days of a resample: of the residuals, for a model with a filter."""
    scale: float = 1.0
    """What the losses were multiplied by, which the models must not see."""
    simulation: Simulation | None = None
    """The horizon's paths, for the models that have a filter."""
    blocks: int = 0
    """So many rows at the end are no periods, but the horizon's blocks, for the other models."""
    compounds: Compounds = False

    def rescaled(self, times: float) -> ScenarioLaw:
        return replace(self, scale=times * self.scale)


class _TotalFit(MarketFit):
    law: TotalLaw

    def __init__(self, model: TotalMarket, history: History) -> None:
        super().__init__(model, history)
        self.law = TotalLaw(history.unit_losses, models=model.models, seed=model.seed)

    def resample(self, days: Ints) -> MarketLaw:
        return replace(self.law, days=days)

    def ahead(self, horizon: int, paths: int, compounds: Compounds, stream: Stream) -> TotalLaw:
        simulation, names = Simulation(horizon, paths), self.history.names
        law = replace(self.law, seed=stream.seed, simulation=simulation, compounds=compounds)
        if all(model.filter for model in law.models):
            return law
        periods = Portfolio(names, law.unit_losses, np.zeros(len(names)), compounds=compounds)
        blocks = periods.over(horizon, overlapping=False).unit_losses
        return replace(law, unit_losses=np.vstack([law.unit_losses, blocks]), blocks=len(blocks))


class TotalGauge(Gauge):
    """A profile is a book's past losses, from which each model makes its own forecast."""

    law: TotalLaw

    def __init__(self, law: TotalLaw, held: Floats | None = None) -> None:
        """`held` are the (size, units) losses of what can be held, if not the law's own."""
        self.law, self.parts = law, (law.unit_losses,)
        self._held = law.unit_losses if held is None else held
        self._stream, periods = Stream(law.seed), len(law.unit_losses) - law.blocks
        self._members = [
            (model, slice(periods, None) if law.blocks and not model.filter else slice(periods))
            for model in law.models
        ]

    def on(self, units: Floats) -> Gauge:
        return TotalGauge(replace(self.law, unit_losses=units), self._held)

    def _forecast(
        self, model: Model, losses: Floats, measures: Measures, near: Forecast | None = None
    ) -> Forecast:
        """The forecast as /v1/risk makes it, or else by refitting one that is `near`."""
        if isinstance(near, FilteredForecast):
            fit: FilterFit = near.fit.refit(losses)
            return model.forecast_from(
                fit, fit.path, losses, measures, self._stream, near.simulation
            )
        simulation = self.law.simulation if model.filter else None
        if simulation and np.any(self.law.compounds):
            simulation = replace(simulation, revalued_position=self._lone_position(losses))
        return model.forecast(losses, measures, self._stream, simulation)

    def _lone_position(self, losses: Floats) -> float | None:
        """The position, if these are the losses on one unit alone, which then compound."""
        units = self._held[: losses.size]
        products, squares = losses @ units, np.einsum("ij,ij->j", units, units)
        is_alike = products**2 > (1 - ROUNDING_NOISE) * squares * (losses @ losses)
        alike = np.flatnonzero(is_alike & self.law.compounds)
        return float(products[alike[0]] / squares[alike[0]]) if alike.size else None

    def _forecasts(
        self, profile: Floats, measures: Measures
    ) -> list[tuple[Model, slice, Forecast]]:
        found = []
        for model, rows in self._members:
            losses = profile[rows] / self.law.scale
            # Constant losses, as of a perfect hedge, have no volatility to filter.
            model = Model() if is_constant(losses) else model
            found.append((model, rows, self._forecast(model, losses, measures)))
        return found

    def _values(self, model: Model, forecast: Forecast) -> Floats:
        if (days := self.law.days) is None:
            return model.corrected(forecast, self._stream)
        return forecast.resampled(days, self._stream.child(INTERVAL))

    def measure(self, profiles: Floats, measures: Measures) -> Floats:
        if ewma := self._plain_ewma:
            scenarios, is_sound = ewma_scenarios(profiles, ewma)
            if is_sound:
                return Historical().estimate_rows(scenarios, measures, self._stream)
        values = np.zeros((len(profiles), measures.size))
        for row, profile in zip(values, profiles, strict=True):
            for model, _, forecast in self._forecasts(profile, measures):
                row += self._values(model, forecast)
        return _finite(values * (self.law.scale / len(self._members)))

    def measure_parts(self, profiles: Floats, measures: Measures) -> Floats:
        """It is NaN for a part that the models cannot be fitted to."""
        values = np.full((len(profiles), measures.size), np.nan)
        for row, profile in zip(values, profiles, strict=True):
            with suppress(RiskError):
                row[:] = self.measure(profile[None], measures)
        return values

    def allocate(self, profile: Floats, level: float) -> Allocation:
        measures, figures, slopes = Measures((level,)), [], []
        for model, rows, forecast in self._forecasts(profile, measures):
            units, total = self.parts[0][rows], profile[rows] / self.law.scale
            figures.append(values := _finite(self._values(model, forecast)))
            if is_constant(total):
                slopes.append(np.tile(units.mean(axis=0), (2, 1)))
            elif top_down.has_day_weights(model) and not self.law.simulation:
                assert isinstance(forecast, FilteredForecast)
                slopes.append(top_down.day_weights(forecast, values, self.law.days) @ units)
            else:
                risk = partial(self._values_near, model, forecast)
                slopes.append(top_down.differences(risk, total, units).T)
        var, es = (self.law.scale * np.mean(figures, axis=0)).tolist()
        return Allocation(var, es, *np.mean(slopes, axis=0))

    def _values_near(self, model: Model, near: Forecast, losses: Floats) -> Floats:
        return self._values(model, self._forecast(model, losses, near.measures, near))

    def added_up(self, found: Allocation, positions: Floats) -> Allocation:
        slopes, held = np.transpose(found[2:]), np.flatnonzero(positions)
        parts = top_down.adding_up_to(np.array(found[:2]), slopes[held] * positions[held, None])
        slopes[held] = parts / positions[held, None]
        return Allocation(found.var, found.es, *slopes.T)

    def tail_quantiles(self, profiles: Floats, tails: Floats) -> Floats:
        """A part that the models cannot be fitted to gets its historical quantiles."""
        quantiles = np.array([Discrete(profile).upper_quantile(tails) for profile in profiles])
        for row, profile in zip(quantiles, profiles, strict=True):
            with suppress(RiskError):
                forecasts = self._forecasts(profile, Measures((1 - float(tails.max()),)))
                row[:] = np.mean([forecast.quantiles(tails) for *_, forecast in forecasts], axis=0)
        return quantiles

    def total_errors(self, profile: Floats, measures: Measures) -> Floats | None:
        if self.law.simulation is None:
            return None
        each = (forecast.simulation_errors() for *_, forecast in self._forecasts(profile, measures))
        errors = sum((e for e in each if e is not None), np.zeros(2 * len(measures.levels)))
        return errors / len(self._members)

    def review(self, profile: Floats, measures: Measures) -> Sequence[Notice]:
        notices: list[Notice] = []
        for index, (model, rows, forecast) in enumerate(self._forecasts(profile, measures)):
            own, levels = gather(forecast, forecast.examine()), measures.levels
            if forecast.worth < forecast.sample.size or rows.start:
                advice = USE_EVERY_PERIOD if rows.start else ""
                own += tail_size_caveats(forecast.worth, levels, advice)
            if model.correction:
                own += correction_caveats(self._values(model, forecast), forecast.values, levels)
            if rows.start and self.law.simulation:
                daily = one_period_values(profile[: rows.start], levels, False)
                mean, periods = float(profile[rows].mean()), self.law.simulation.horizon
                own += horizon_caveats(forecast.values, mean, daily, periods, levels)
            notices += [n.within(member_name(index)) if self._members[1:] else n for n in own]
        return notices

    def are_suspect(self, values: Floats, measures: Measures) -> Bools:
        return super().are_suspect(values, measures) | self._is_fitted

    @lazy
    def _is_fitted(self) -> bool:
        return not all(map(top_down.has_day_weights, self.law.models))

    @lazy
    def _plain_ewma(self) -> Ewma | None:
        """The filter, if the one model is historical simulation of one period under EWMA."""
        (model, *others), law = self.law.models, self.law
        is_plain = not (others or law.simulation or model.correction) and law.days is None
        is_plain = is_plain and model.estimator == Historical()
        return model.filter if is_plain and isinstance(model.filter, Ewma) else None


def _finite(values: Floats) -> Floats:
    if math.isnan(values.sum()):
        raise FitError(
            "This model gives a book's losses so heavy a tail that they have no finite ES. Use "
            "the historical estimator.",
            "model.estimator",
        )
    return values
