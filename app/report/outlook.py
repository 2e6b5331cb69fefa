"""The headline of a report that makes its own forecast, and who contributes to it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from app.core.books import top_down
from app.core.books.held import hold
from app.core.books.totals import TotalLaw
from app.core.forecasting.model import Model
from app.core.notices.base import Notice
from app.core.notices.errors import RiskError
from app.core.numerics.lazy import lazy
from app.core.numerics.seeds import Stream
from app.operations.base import Plan
from app.operations.data import Book
from app.operations.risk import RISK, RiskPlan
from app.report.candidates import MODELS
from app.schemas import model as schema
from app.schemas.allocation import (
    AllocationResult,
    AllocationSettings,
    LevelAllocation,
    UnitContribution,
)
from app.schemas.parsing import validate
from app.schemas.report import Headline, ReportOptions
from app.schemas.risk import RiskResult
from app.schemas.rolling import RollingBacktestResult


@dataclass(frozen=True)
class Outlook:
    book: Book
    options: ReportOptions
    rolling: RollingBacktestResult | None
    window: int | None
    plan: Callable[..., Plan[Any]]
    stream: Stream

    @lazy
    def name(self) -> str:
        """The best model that does not fail its backtest, or the best of all if all fail."""
        if self.rolling is None:
            return "Historical"
        ranked, models = [model.name for model in self.rolling.ranking], self.rolling.models
        return next((name for name in ranked if models[name].backtest.grade != "fail"), ranked[0])

    @lazy
    def _members(self) -> list[dict[str, Any]]:
        """As they made the last forecast, where one that could not be fitted was historical."""
        members = list(MODELS[self.name].get("average", [MODELS[self.name]]))
        if self.rolling:
            for failed in self.rolling.models[self.name].failed_windows:
                if failed.index == len(self.rolling.losses):
                    members[failed.member or 0] = {}
        return members

    @property
    def _recent(self) -> slice:
        return slice(-self.window if self.rolling and self.window else 0, None)

    @lazy
    def _compounding_value(self) -> float | None:
        """A portfolio that is all long or all short has a return of its own, which compounds."""
        used = self.book.data_used
        is_one_sided = used.net_value and abs(used.net_value) == used.gross_value
        compounds = is_one_sided and self.book.sample.quotes.relative.all()
        return used.net_value if compounds and self.options.horizon > 1 else None

    def _require_horizon(self) -> None:
        size, periods = self.book.portfolio.total[self._recent].size, self.options.horizon
        if periods > 1 and size < 2 * periods:
            message = f"There are only {size} losses to go by. Choose a shorter horizon."
            raise RiskError(message, "horizon")

    @lazy
    def _plans(self) -> list[RiskPlan]:
        losses, periods = self.book.portfolio.total[self._recent], self.options.horizon
        body: dict[str, Any] = {"losses": losses.tolist()}
        if value := self._compounding_value:
            body = {"returns": (-losses / value).tolist(), "positions": value, "compound": True}
        self._require_horizon()
        body |= {"levels": [self.options.level], "horizon": periods}
        plans = [
            self.plan(RISK, **body, model=m, horizon_method=None if m else "overlapping")
            for m in self._members
        ]
        return cast(list[RiskPlan], plans)  # No member is an average or a joint model.

    @lazy
    def _answers(self) -> list[RiskResult]:
        return [plan.run() for plan in self._plans]

    @lazy
    def headline(self) -> Headline:
        rolled = self.rolling and self.rolling.models[self.name]
        estimates = [answer.estimates[0] for answer in self._answers]
        var, es = np.array([(e.var, e.es) for e in estimates], float).mean(axis=0)
        if rolled and self.options.horizon == 1:
            var, es = rolled.next.var, rolled.next.es
        return self._headline(var, es, compounds=self._compounding_value is not None)

    def _headline(self, var: float, es: float, **further: Any) -> Headline:
        rolled = self.rolling and self.rolling.models[self.name]
        return Headline(
            level=self.options.level,
            var=var,
            es=es,
            model=self.name,
            grade=rolled.backtest.grade if rolled else None,
            verdict=rolled.backtest.verdict if rolled else None,
            horizon=self.options.horizon,
            **further,
        )

    @property
    def notices(self) -> list[Notice]:
        """Of the forecast itself. The data's own are said with their names and dates."""
        of_data = [notice for plan in self._plans for notice in plan.loaded.notices]
        found = (warning.notice for answer in self._answers for warning in answer.warnings)
        return self._fallbacks() + [notice for notice in found if notice not in of_data]

    def _fallbacks(self) -> list[Notice]:
        if self.rolling is None or not (failed := self.rolling.models[self.name].failed_windows):
            return []
        last = len(self.rolling.losses)
        message = (
            f"The {self.name} model could not be fitted for {len({f.index for f in failed}):,} of "
            f"{last + 1:,} forecasts{', among them this one' * (failed[-1].index == last)}. The "
            "plain historical estimate stood in for it."
        )
        return [Notice("failed_windows", message)]

    def allocation(self) -> AllocationResult:
        """Over a horizon, each series keeps the share that it has of the first period's risk."""
        portfolio, head = self.book.portfolio, self.headline
        losses, positions = portfolio.unit_losses[self._recent], portfolio.positions
        law = TotalLaw(losses, models=tuple(map(_built, self._members)), seed=self.stream.seed)
        book, totals = hold(law, positions), np.array([head.var, head.es])
        marginal, alone = np.transpose(book.allocate(head.level)[2:]), book.standalone(head.level)
        if head.horizon > 1:
            first = positions @ marginal
            growth = np.divide(totals, first, out=np.ones(2), where=first != 0)
            marginal, alone = marginal * growth, alone * growth
        parts = top_down.adding_up_to(totals, marginal * positions[:, None])
        units = [
            UnitContribution(
                name=name,
                var_contribution=parts[i, 0],
                es_contribution=parts[i, 1],
                share=parts[i, 1] / head.es if head.es else None,
                standalone_var=alone[i, 0],
                standalone_es=alone[i, 1],
                marginal_es=parts[i, 1] / positions[i] if positions[i] else marginal[i, 1],
                es_contribution_interval=None,
                var_contribution_interval=None,
            )
            for i, name in enumerate(portfolio.names)
        ]
        total = LevelAllocation(
            level=head.level,
            var=totals[0],
            es=totals[1],
            var_interval=None,
            es_interval=None,
            diversification_benefit=np.nansum(alone[:, 1]) - totals[1],
            units=units,
            groups=[],
        )
        return AllocationResult(
            observations=len(losses),
            data_used=self.book.data_used,
            allocations=[total],
            fit=None,
            settings=AllocationSettings(horizon=head.horizon, bandwidth=None, block_length=None),
            seed=self.stream.seed,
            warnings=[],
        )


def _built(member: dict[str, Any]) -> Model:
    return validate(schema.Model, member).build_parts()
