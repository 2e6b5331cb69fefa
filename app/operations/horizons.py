"""A portfolio's history over a horizon: its blocks, and what must be said of them."""

import math
from dataclasses import dataclass
from typing import Any

from app.core.backtests import overlap
from app.core.forecasting.plausibility import horizon_caveats, one_period_values
from app.core.history.portfolio import Portfolio
from app.core.markets.horizon import Horizon
from app.core.notices.base import Notice
from app.core.numerics.arrays import Floats, require_observations


@dataclass(frozen=True)
class OverHorizon:
    """A portfolio's losses as a model sees them: blocks under a block method, else periods."""

    portfolio: Portfolio
    horizon: Horizon

    def __post_init__(self) -> None:
        if self.horizon.is_blocks:
            periods = self.horizon.periods
            needed = periods + 1 if self.horizon.overlaps else 2 * periods
            require_observations(self.portfolio.periods, needed, f"A horizon of {periods}")

    def series(self) -> Portfolio:
        portfolio, horizon = self.portfolio, self.horizon
        return portfolio.over(horizon.periods, horizon.overlaps) if horizon.is_blocks else portfolio

    def total(self) -> Floats:
        if not self.horizon.is_blocks:
            return self.portfolio.total
        return self.portfolio.total_over(self.horizon.periods, self.horizon.overlaps)

    @property
    def ends(self) -> slice:
        """The periods on which those losses end."""
        if not self.horizon.is_blocks:
            return slice(None)
        return self.portfolio.blocks(self.horizon.periods, self.horizon.overlaps)

    @property
    def most_worth(self) -> float:
        """The most independent observations that this method can rest on."""
        if self.horizon.overlaps:
            return self.portfolio.periods / self.horizon.periods
        return self.horizon.paths or math.inf

    @property
    def settings(self) -> dict[str, Any]:
        horizon = self.horizon
        paths = horizon.paths or None
        return {"horizon": horizon.periods, "horizon_method": horizon.method, "paths": paths}

    def method_caveats(self, worth: float, compounds_paths: bool) -> list[Notice]:
        if self.horizon.overlaps:
            fact = (
                f"Overlapping blocks share their losses, and are worth about {worth:.0f} "
                "observations."
            )
            advice = "Only block_bootstrap and asymptotic intervals allow for some of it."
            return [Notice("overlapping_blocks", fact, advice)]
        if self.horizon.method == "square_root":
            message = "The square root of time holds for independent normal losses of zero mean."
            return [Notice("square_root_of_time", message)]
        if self.horizon.paths and self.portfolio.compounds and not compounds_paths:
            message = (
                "The paths add up the portfolio's daily losses, as if each position were reset "
                "to its amount every period. Positions that are simply held would compound."
            )
            return [Notice("positions_rebalanced", message)]
        return []

    def order_caveats(self, is_conditional: bool) -> list[Notice]:
        """Warns if a filter or a horizon is applied to losses that are overlapping sums already."""
        uses_order = is_conditional or self.horizon.periods > 1
        return overlap.if_sums(self.portfolio.total) if uses_order else []

    def block_caveats(
        self, values: Floats, levels: tuple[float, ...], is_conditional: bool
    ) -> list[Notice]:
        """`values` are the total's VaR at each level, and then its ES."""
        if not self.horizon.is_blocks:
            return []
        one_period = one_period_values(self.portfolio.total, levels, is_conditional)
        mean = float(self.total().mean())
        return horizon_caveats(values, mean, one_period, self.horizon.periods, levels)
