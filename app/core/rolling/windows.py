"""What each forecast sees, and what it is judged on, for any horizon and holdings."""

from dataclasses import dataclass, field, replace

import numpy as np

from app.core.history.portfolio import Portfolio, combine
from app.core.markets.horizon import Horizon
from app.core.numerics.arrays import Floats
from app.core.rolling.schedule import Schedule
from app.core.rolling.valuations import Valuations


@dataclass(frozen=True)
class Windows:
    """The data that each forecast of a rolling run sees, and the loss that it is judged on.

    Forecast i is for the horizon that begins with period window + i, counting from 0.
    """

    portfolio: Portfolio
    schedule: Schedule
    horizon: Horizon = field(default_factory=Horizon)
    holdings: Floats | None = None
    """(forecasts, series): the positions as each horizon begins, where they change.

    With `valuations` they are its amounts, which have yet to be turned into positions.
    """
    valuations: Valuations | None = None
    """The book on each forecast's day, where it holds instruments."""

    def during(self, index: int, periods: slice) -> Portfolio:
        """The portfolio over those single periods, in the positions of forecast `index`."""
        if self.valuations:
            return self.valuations.during(index, periods)
        portfolio = self.portfolio.during(periods)
        if self.holdings is None:
            return portfolio
        return replace(portfolio, positions=self.holdings[index])

    def series(self, index: int) -> Portfolio:
        """The window as a model sees it: in blocks under the two block methods."""
        periods, horizon = self.schedule.seen_by(index), self.horizon
        if self.valuations and horizon.is_blocks:
            return self.valuations.over(index, periods, horizon.periods, horizon.overlaps)
        window = self.during(index, periods)
        return window.over(horizon.periods, horizon.overlaps) if horizon.is_blocks else window

    def total(self, index: int) -> Floats:
        """The book's (rows,) losses in forecast `index`'s window, in blocks if they are used."""
        if self.valuations:
            return self.series(index).total
        window, horizon = self.during(index, self.schedule.seen_by(index)), self.horizon
        if horizon.is_blocks:
            return window.total_over(horizon.periods, horizon.overlaps)
        return window.total

    @property
    def block_schedule(self) -> Schedule:
        """The schedule in the rows that a model sees. It places them only if they `slide`."""
        schedule, periods = self.schedule, self.horizon.periods
        if not self.horizon.is_blocks:
            return schedule
        rows = schedule.window - periods + 1 if self.slide else schedule.window // periods
        if schedule.expanding and not self.slide:
            return replace(schedule, window=rows, periods=schedule.periods // periods)
        return replace(schedule, window=rows, periods=schedule.periods - schedule.window + rows)

    @property
    def slide(self) -> bool:
        """Whether each window's rows are the last one's, moved on by one."""
        return self.horizon.method != "non_overlapping"

    def realised(self) -> tuple[Floats, Floats]:
        """The total and the (forecasts, series) losses of each horizon that the data complete."""
        periods, window = self.horizon.periods, self.schedule.window
        if self.valuations:
            units = self.valuations.realised(periods)
        else:
            held = self.portfolio.over(periods, True) if periods > 1 else self.portfolio
            if self.holdings is None:
                return held.total[window:], held.unit_losses[window:] * held.positions + 0.0
            units = held.unit_losses[window:] * self.holdings[:-periods] + 0.0
        return combine(units, np.ones(units.shape[1])), units

    def revaluing_seconds(self, scenarios: int = 0) -> float:
        """Estimates the time to revalue a day's book in its window, and in further scenarios."""
        if not self.valuations:
            return 0.0
        size, is_history = self.block_schedule.typical_window, not self.horizon.is_blocks
        further = self.valuations.seconds(scenarios, is_history=False) if scenarios else 0.0
        return self.valuations.seconds(size, is_history) + further
