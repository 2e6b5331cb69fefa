"""Filtered historical simulation (Hull and White 1998; Barone-Adesi, Giannopoulos and Vosper 1999).

Each series has a filter of its own. A scenario takes the residuals of one day for all series, so
their dependence needs no model.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from app.core.costs import filtered as cost
from app.core.costs import memory
from app.core.costs.chunks import chunked
from app.core.filters.base import FIELD, Filter, FilterFit
from app.core.filters.carried import Carried
from app.core.filters.ewma import Ewma
from app.core.history.series import LARGEST, Compounds, History
from app.core.markets.base import Description, MarketFit, MarketModel
from app.core.markets.filtered.paths import path_law
from app.core.markets.filtered.readings import Readings
from app.core.markets.laws import MarketLaw, PathLaw, ScenarioLaw
from app.core.notices.base import Notice
from app.core.notices.errors import FitError, RiskError
from app.core.numerics.arrays import Bools, Floats, Ints
from app.core.numerics.seeds import Stream


@dataclass(frozen=True)
class FilteredMarket(MarketModel):
    """Filtered historical simulation: past days' residuals, at each series' next volatility."""

    filter: Filter = field(default_factory=Ewma)
    volatility_floor: float = 0.0
    """The least next volatility, as a multiple of the sample's root mean square."""

    is_separable = True

    def fit_market(self, history: History) -> "FilteredFit":
        readings = Readings(history, self.volatility_floor)
        if isinstance(self.filter, Ewma):
            return FilteredFit(
                self, history, readings.by_ewma(self.filter.decay, self.filter.reversion)
            )
        seconds = self.filter.seconds(history.periods)
        readings.by_fits(lambda column: self.filter.fit(readings.losses[column]), seconds)
        return FilteredFit(self, history, readings)

    def pieces(self, periods: int, series: int) -> list[range]:
        if not self.filter.has_parameters:
            return []
        runs = chunked(series, self.filter.seconds(periods))
        return runs if len(runs) > 1 else []

    def fit_piece(self, history: History, series: range) -> dict[str, Any]:
        """A series that fails is left to `assemble`, which then learns why."""
        saved: list[Any] = [None] * len(series)
        for index, column in enumerate(series):
            with suppress(RiskError):
                losses = np.ascontiguousarray(history.unit_losses[:, column])
                saved[index] = self.filter.fit(losses).save()
        return {"saved": saved}

    def assemble(self, history: History, pieces: Sequence[dict[str, Any]]) -> "FilteredFit":
        saved = [each for piece in pieces for each in piece["saved"]]
        readings = Readings(history, self.volatility_floor)
        readings.by_fits(lambda c: self.filter.restore(readings.losses[c], saved[c]))
        return FilteredFit(self, history, readings)

    def require_enough(self, history: History) -> None:
        self.filter.require_enough(history.periods)

    def seconds(self, periods: int, series: int, warm: bool = False) -> float:
        if isinstance(self.filter, Ewma):
            return cost.ewma(periods, series)
        return series * (self.filter.seconds(periods, warm) + cost.reading(periods))

    def resample_seconds(self, periods: int, series: int) -> float:
        if not self.filter.has_parameters:
            return cost.redrawing(periods, series)
        return 2 * (self.seconds(periods, series, warm=True) + series * cost.reading(periods))

    def fit_bytes(self, periods: int, series: int) -> int:
        return memory.tables(2 if self.filter.has_parameters else 1.25, periods, series)

    def carry_seconds(self, periods: int, series: int) -> float:
        return series * cost.reading(periods)

    def path_seconds(self, series: int, horizon: int, paths: int) -> float:
        return cost.paths(series, horizon, paths, self.filter.has_parameters)


class FilteredFit(MarketFit):
    """Each series' own filter, and the past days as scenarios at its next volatility."""

    model: FilteredMarket
    law: ScenarioLaw

    def __init__(self, model: FilteredMarket, history: History, readings: Readings) -> None:
        super().__init__(model, history)
        self.readings, self.findings = readings, readings.findings
        self.law, self.unserved = self._law_of(readings.scenarios.T), readings.failures
        self.converged = not readings.unconverged

    def _law_of(self, scenarios: Floats) -> ScenarioLaw:
        """A past fall that is scaled up to today's volatility stops at the whole of the unit."""
        if np.any(are_returns := self.history.are_returns) and scenarios.max() > 1:
            scenarios = np.minimum(scenarios, np.where(are_returns, 1.0, np.inf))
        return ScenarioLaw(scenarios)

    def converged_for(self, held: Bools) -> bool:
        return not any(held[column] for column in self.readings.unconverged)

    def fit_of(self, column: int) -> FilterFit:
        return self.model.filter.restore(self.readings.losses[column], self.readings.saved[column])

    @property
    def _filtered(self) -> list[int]:
        return list(np.flatnonzero(self.readings.is_filtered).tolist())

    def resample(self, days: Ints) -> MarketLaw:
        """Each series is rebuilt from those days' residuals, refitted, and read as it was seen."""
        readings = self.readings
        if not self.model.filter.has_parameters:
            return ScenarioLaw(self.law.unit_losses, days)
        scenarios = readings.scenarios.take(days, axis=1)
        for column in self._filtered:
            # A series that cannot be refitted keeps its parameters. It may not even be held.
            with suppress(RiskError):
                fit = self.fit_of(column)
                fit, residuals = fit.resample(fit.path.residuals[days])
                today = fit.run(readings.losses[column])
                volatility = max(today.next_volatility, readings.floors[column])
                scenarios[column] = today.next_mean + volatility * residuals
        return self._law_of(scenarios.T)

    def advance(self, history: History) -> MarketFit:
        if not self.model.filter.has_parameters:
            return super().advance(history)
        readings = Readings(history, self.model.volatility_floor)

        def advanced(column: int) -> FilterFit:
            follows = self.readings.is_filtered[column]
            fit = self.fit_of(column).advance if follows else self.model.filter.fit
            return fit(readings.losses[column])

        return FilteredFit(self.model, history, readings.by_fits(advanced))

    def run(self, history: History) -> MarketLaw:
        means, volatilities = self.readings.means.copy(), self.readings.volatilities.copy()
        for column in self._filtered:
            volatilities[column] = np.inf
            with suppress(FitError):
                path = self.fit_of(column).run(history.unit_losses[:, column])
                means[column], volatilities[column] = path.next_mean, path.next_volatility
        return self._moved_to(means, volatilities)

    def carry(self, history: History) -> MarketLaw:
        means, volatilities = self.readings.means.copy(), self.readings.volatilities.copy()
        for column in self._filtered:
            later = history.unit_losses[self.history.periods :, column]
            path = Carried(self.fit_of(column), later).path(later.size)
            means[column], volatilities[column] = path.next_mean, path.next_volatility
        return self._moved_to(means, volatilities)

    def _moved_to(self, means: Floats, volatilities: Floats) -> MarketLaw:
        """Rescales the residuals to other (series,) means and volatilities, kept finite."""
        fitted = self.readings
        ratios = np.maximum(volatilities, fitted.floors * fitted.is_filtered) / fitted.volatilities
        scenarios = means + ratios * (fitted.scenarios.T - fitted.means)
        return self._law_of(np.fmax(np.fmin(scenarios, LARGEST), -LARGEST))

    def ahead(self, horizon: int, paths: int, compounds: Compounds, stream: Stream) -> PathLaw:
        return path_law(self.readings, self.fit_of, horizon, paths, compounds, stream)

    def ahead_from(
        self, days: Ints, horizon: int, paths: int, compounds: Compounds, stream: Stream
    ) -> PathLaw:
        """As `ahead`, but the paths draw only on those days."""
        return path_law(self.readings, self.fit_of, horizon, paths, compounds, stream, days)

    def describe(self) -> Description:
        readings, used = self.readings, self.model.filter
        means, left_out = readings.means.copy(), ~readings.is_filtered
        means[left_out] = readings.losses[left_out].mean(axis=1)
        volatilities = np.where(left_out, np.nan, readings.volatilities)
        parameters: dict[str, Any] = {"mean": means, "volatility": volatilities}
        if isinstance(used, Ewma):
            parameters["decay"] = used.decay
        else:
            parameters["series"] = [readings.names[column] for column in readings.parameters]
            parameters["margins"] = list(readings.parameters.values())
        covariance = self.matrix(lambda: np.atleast_2d(np.cov(readings.scenarios, bias=True)))
        return Description(parameters, None, covariance)

    @property
    def notices(self) -> list[Notice]:
        return self.notices_for(self.readings.is_filtered)

    def notices_for(self, held: Bools) -> list[Notice]:
        if failed := [column for column in self.readings.failures if held[column]]:
            raise FitError(
                f"The filter does not fit {self.history.listed(failed)}. "
                f"{self.readings.failures[failed[0]]} Or use the historical model.",
                FIELD,
            )
        return [notice for found in self.findings for notice in found.about(held)]

    def caveats_for(self, held: Bools) -> list[Notice]:
        return self.notices_for(held)
