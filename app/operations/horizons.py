"""A portfolio's history over a horizon: its blocks, and what must be said of them."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from app.core.backtests import overlap
from app.core.forecasting.dependence import autocorrelation_caveats
from app.core.forecasting.plausibility import alignment_caveats, horizon_caveats, one_period_values
from app.core.history.portfolio import Portfolio
from app.core.laws.caveats import USE_EVERY_PERIOD, tail_size_caveats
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
        if self.horizon.paths and np.any(self.portfolio.compounds) and not compounds_paths:
            message = (
                "The paths add up the portfolio's daily losses, as if each position were reset "
                "to its amount every period. Positions that are simply held would compound."
            )
            return [Notice("positions_rebalanced", message)]
        return []

    def tail_caveats(self, worth: float, levels: tuple[float, ...]) -> list[Notice]:
        """Warns of the levels that few observations lie beyond, in a sample of that `worth`."""
        horizon = self.horizon
        if horizon.overlaps and worth >= self.most_worth:
            return tail_size_caveats(self.most_worth, levels, overlap=horizon.periods)
        advice = USE_EVERY_PERIOD if horizon.method == "non_overlapping" else ""
        return tail_size_caveats(worth, levels, advice)

    def autocorrelation_caveats(self, filters_total: bool, ar: int = 0) -> list[Notice]:
        """Warns if the method adds up periods as unrelated, and they are not.

        Blocks keep any dependence. Where a model `filters_total`, its paths check their residuals.
        `ar` is the order of the autoregression that each series' filter runs along the paths.
        """
        if self.horizon.is_blocks or (self.horizon.paths and filters_total):
            return []
        kept = ar if self.horizon.paths else 0
        return autocorrelation_caveats(self.portfolio.total, self.horizon.periods, kept)

    def dependence_caveats(
        self, is_conditional: bool, filters_total: bool, ar: int = 0
    ) -> list[Notice]:
        """Warns if the losses overlap or are autocorrelated, where that bears on the figures."""
        uses_order = is_conditional or self.horizon.periods > 1
        if not uses_order or self.portfolio.probabilities is not None:
            return []
        of_sums = overlap.if_sums(self.portfolio.total)
        return of_sums or self.autocorrelation_caveats(filters_total, ar)

    def block_caveats(
        self,
        values: Floats,
        levels: tuple[float, ...],
        is_conditional: bool,
        blocks: Floats | None = None,
    ) -> list[Notice]:
        """`values` are the total's VaR at each level, and then its ES.

        `blocks` are the `total()`, where the caller has it already.
        """
        if not self.horizon.is_blocks:
            return []
        one_period = one_period_values(self.portfolio.total, levels, is_conditional)
        blocks, periods = self.total() if blocks is None else blocks, self.horizon.periods
        notices = horizon_caveats(values, float(blocks.mean()), one_period, periods, levels)
        if self.horizon.overlaps or is_conditional:
            return notices
        # Plain sums on both sides: compounding each series for every day would cost too much.
        running = np.cumsum(np.append(0.0, self.portfolio.total))
        sums = running[periods:] - running[:-periods]
        return notices + alignment_caveats(values, sums[::-periods], sums, levels)
