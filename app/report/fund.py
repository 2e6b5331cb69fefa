"""The headline of a report on instruments, and its parts by instrument and by risk factor."""

from dataclasses import dataclass, replace
from typing import Any, cast

from app.core.notices.base import Notice
from app.core.numerics.lazy import lazy
from app.operations.allocation import ALLOCATION, AllocationPlan
from app.report.outlook import Outlook
from app.schemas.allocation import AllocationResult
from app.schemas.report import Headline

FACTOR_MODEL = {"type": "filtered", "filter": {"type": "ewma"}}
"""Takes the place of a filtered model of the total over a horizon. That would add up single
periods' losses, and an option's loss on a long move is not the sum of those on its steps."""
_FACTOR_MODEL_NAME = "EWMA historical, by risk factor"
# A wide book gets fewer paths than a request's default, so that its losses on them fit in memory.
_FEWEST_PATHS, _MOST_PATHS, _SIMULATED_VALUES = 2_000, 100_000, 10_000_000


@dataclass(frozen=True)
class FundOutlook(Outlook):
    """An outlook whose figures are those of /v1/allocation, on the backtest's last window."""

    data: dict[str, Any]
    """The Data fields of a request."""

    @property
    def _follows_factors(self) -> bool:
        return self.options.horizon > 1 and any(self._members)

    def allocating(self, model: dict[str, Any]) -> AllocationPlan:
        """Plans the allocation of the book under a model, as a request would state it."""
        horizon = self.options.horizon
        self._require_horizon()
        portfolio = self.book.portfolio
        width = max(len(portfolio.names), len(self.book.sample.quotes.names))
        paths = min(max(_SIMULATED_VALUES // width, _FEWEST_PATHS), _MOST_PATHS)
        plan = self.plan(
            ALLOCATION,
            **self.data,
            lookback=self.window,
            levels=[self.options.level],
            model=model,
            horizon=horizon,
            horizon_method=None if model or horizon == 1 else "overlapping",
            include=["risk_factors"],
            **({"paths": paths} if model and horizon > 1 else {}),
        )
        return cast(AllocationPlan, plan)

    @lazy
    def _allocated(self) -> tuple[AllocationPlan, AllocationResult]:
        members = self._members
        model = {"average": members} if len(members) > 1 else members[0]
        if self.options.horizon > 1:
            model = FACTOR_MODEL if self._follows_factors else {}
        # Without a backtest, the historical figures rest on all the losses.
        plan = (self if self.rolling else replace(self, window=None)).allocating(model)
        return plan, plan.run()

    def allocation(self) -> AllocationResult:
        return self._allocated[1]

    @lazy
    def headline(self) -> Headline:
        total = self.allocation().allocations[0]
        factor_model = _FACTOR_MODEL_NAME if self._follows_factors else None
        return self._headline(total.var, total.es, horizon_model=factor_model)

    @property
    def notices(self) -> list[Notice]:
        """Lists the forecast's own warnings. Those of the data are given for the whole history."""
        plan, result = self._allocated
        found = (warning.notice for warning in result.warnings)
        return self._fallbacks() + [n for n in found if n not in plan.loaded.notices]
