"""Rolls models through a series, backtests each, and ranks them."""

from collections.abc import Mapping, Sequence

import numpy as np

from app.core.books.base import AllocationModel
from app.core.costs.frozen import nominal
from app.core.forecasting.averaging import named_members
from app.core.forecasting.model import Model
from app.core.history.source import Source
from app.core.laws.measures import Measures
from app.core.notices.base import Notice
from app.core.notices.errors import FitError, TooFewObservationsError
from app.core.rolling.averages import mean_of
from app.core.rolling.horizons import roll_over, seconds_each
from app.core.rolling.portfolios import roll_windows
from app.core.rolling.schedule import Log
from app.core.rolling.series import Rolled
from app.operations.base import Operation, Part, require_room
from app.operations.rolling import RollingPlan
from app.schemas.model import Model as ModelSchema
from app.schemas.rolling import (
    FailedWindow,
    RolledModel,
    RollingBacktestRequest,
    RollingBacktestResult,
)


class RollingBacktestPlan(RollingPlan[RollingBacktestResult]):
    held_only = True

    def __init__(
        self, request: RollingBacktestRequest, seed: int, source: Source | None = None
    ) -> None:
        super().__init__(request, seed, source)
        self.members: dict[str, Mapping[str, Model | AllocationModel]] = {
            name: named_members(name, m.build())
            if isinstance(m, ModelSchema)
            else {name: m.build()}
            for name, m in request.models.items()
        }
        # Each member of an average is rolled, in chunks of its own, as a model of the request is.
        self.models: dict[str, Model | AllocationModel] = {
            name: m for named in self.members.values() for name, m in named.items()
        }
        self.measures = Measures((request.level,))
        held = len(self.models) * self.schedule.forecasts * (3 + self.probes.size)
        require_room(held, "models", "Use fewer models, or fewer periods after the window.")
        for members in self.members.values():
            for index, (name, model) in enumerate(members.items()):
                if isinstance(model, AllocationModel):
                    self.add_book_model(name, model, request.models[name].has_dynamics, 1)
                    continue
                self._require_a_window(name, model)
                windows = self.windows_for(has_dynamics=model.filter is not None)
                if windows.holdings is not None:
                    why = "each day's holdings make another series of losses"
                    windows = self.refitted_daily(name, windows, why)
                held = self.portfolio.positions if windows.holdings is None else windows.holdings
                self.note_method(name, windows, bool(np.count_nonzero(held, axis=-1).max() <= 1))
                each = seconds_each(model, windows, self.measures)
                work = nominal(seconds_each, model, windows, self.measures)
                self.add_model(name, each, int(index == 0), windows, work)

    def _require_a_window(self, name: str, model: Model) -> None:
        """Refuses now a filter for which even the longest window is too short."""
        longest = self.portfolio.periods if self.asked.expanding else self.asked.window
        try:
            if model.filter:
                model.filter.require_enough(longest)
        except TooFewObservationsError as error:
            raise FitError(f"No window could be fitted. {error}", f"models.{name}") from None

    def roll(self, name: str, span: range) -> Rolled:
        model, windows = self.models[name], self.windows[name]
        if isinstance(model, AllocationModel):
            book = roll_windows(model, windows, self.asked.level, self.probes, self.stream, span)
            return Rolled(
                book.risk[:, 0], np.full(len(span), np.nan), book.quantiles[:, 0], book.log
            )
        return roll_over(model, windows, self.measures, self.probes, self.stream, span)

    def merge(self, parts: Sequence[Part]) -> RollingBacktestResult:
        models, judged = {}, {}
        notices: list[Notice] = []
        for name in self.members:
            rolled, failed = self._gather_members(name, parts, notices)
            volatility = None if np.isnan(rolled.volatility).any() else rolled.volatility[:-1]
            judged[name], path = self.judge(
                self.losses, rolled.values, rolled.quantiles, volatility=volatility
            )
            listed = None if volatility is None else volatility.tolist()
            methods = {self.windows[member].horizon.method for member in self.members[name]}
            method = methods.pop() if len(methods) == 1 else None
            models[name] = RolledModel(
                **path, volatility=listed, failed_windows=failed, horizon_method=method
            )
        return RollingBacktestResult(models=models, **self.shared_fields(judged, notices))

    def _gather_members(
        self, name: str, parts: Sequence[Part], notices: list[Notice]
    ) -> tuple[Rolled, list[FailedWindow]]:
        rolled, failures = [], []
        for index, member in enumerate(self.members[name]):
            arrays, failed = self.gather(member, parts, notices)
            rolled.append(Rolled(**arrays, log=Log()))
            for window in failed:
                window.member = None if member == name else index
            failures += failed
        return mean_of(rolled), sorted(failures, key=lambda window: window.index)


ROLLING_BACKTEST = Operation(
    "rolling-backtest",
    "Roll models through history, backtest and rank them",
    RollingBacktestRequest,
    RollingBacktestResult,
    RollingBacktestPlan,
)
