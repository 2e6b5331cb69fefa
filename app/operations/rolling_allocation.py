"""Rolls allocation models through a portfolio, and backtests the total and every unit."""

from collections.abc import Sequence

from app.core.books.base import AllocationModel, OnMarket
from app.core.costs import memory
from app.core.history.source import Source
from app.core.notices.base import Notice
from app.core.notices.errors import RiskError
from app.core.rolling.portfolios import RolledAllocation, fitted_series, roll_windows
from app.operations.base import Operation, Part, require_room
from app.operations.rolling import RollingPlan
from app.schemas.model import Model
from app.schemas.rolling import (
    ForecastPath,
    RolledAllocationModel,
    RolledUnit,
    RollingAllocationRequest,
    RollingAllocationResult,
)


class RollingAllocationPlan(RollingPlan[RollingAllocationResult]):
    def __init__(
        self, request: RollingAllocationRequest, seed: int, source: Source | None = None
    ) -> None:
        super().__init__(request, seed, source)
        self.models: dict[str, AllocationModel] = {
            name: OnMarket(model.market().seeded(self.stream))
            if isinstance(model, Model)
            else model.build()
            for name, model in request.models.items()
        }
        if not (series := len(self.portfolio.names)):
            field = "positions" if request.quantities is None else "quantities"
            raise RiskError("Nothing is ever held. Send an amount that is not 0.", field)
        held = len(self.models) * self.schedule.forecasts * (1 + series) * (3 + self.probes.size)
        require_room(held, "models", "Use fewer models, series, or periods after the window.")
        longest = self.portfolio.periods if request.expanding else request.window
        self.bytes += memory.tables(2, held, 1) + memory.tables(2, longest, series)
        self.bytes += max(
            m.fit_bytes(longest, fitted_series(m, self.portfolio)) for m in self.models.values()
        )
        for name, model in self.models.items():
            self.add_book_model(name, model, request.models[name].has_dynamics, 1 + series)

    def roll(self, name: str, span: range) -> RolledAllocation:
        model, windows, level = self.models[name], self.windows[name], self.asked.level
        return roll_windows(model, windows, level, self.probes, self.stream, span)

    def merge(self, parts: Sequence[Part]) -> RollingAllocationResult:
        portfolio, models, judged = self.portfolio, {}, {}
        notices: list[Notice] = []
        unit_losses = self.unit_losses.T.copy()
        for name in self.models:
            rolled, failed = self.gather(name, parts, notices)
            risk, quantiles = rolled["risk"], rolled["quantiles"]
            contributions = rolled["contributions"].T
            errors = dict(zip(portfolio.names, unit_losses - contributions[:, :-1], strict=True))
            judged[name], total = self.judge(
                self.losses, risk[:, 0], quantiles[:, 0], contribution_errors=errors
            )
            units = {
                unit: RolledUnit(
                    **self.judge(unit_losses[i], risk[:, 1 + i], quantiles[:, 1 + i])[1],
                    losses=unit_losses[i].tolist(),
                    es_contribution=contributions[i, :-1].tolist(),
                    next_es_contribution=contributions[i, -1],
                    contribution_test=total["backtest"].contribution_tests[unit],
                )
                for i, unit in enumerate(portfolio.names)
            }
            models[name] = RolledAllocationModel(
                total=ForecastPath(**total),
                units=units,
                failed_windows=failed,
                horizon_method=self.windows[name].horizon.method,
            )
        return RollingAllocationResult(models=models, **self.shared_fields(judged, notices))


ROLLING_ALLOCATION = Operation(
    "rolling-allocation",
    "Roll allocation models through history, backtest and rank them",
    RollingAllocationRequest,
    RollingAllocationResult,
    RollingAllocationPlan,
)
