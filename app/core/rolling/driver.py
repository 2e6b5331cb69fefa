"""The one loop of every rolling run: refit when due, hold the fit in between, or fall back."""

from abc import ABC, abstractmethod
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Generic, TypeVar

import numpy as np

from app.core.laws.measures import Measures
from app.core.notices.base import Notice
from app.core.notices.errors import RiskError
from app.core.numerics.arrays import Floats, spans
from app.core.numerics.seeds import Stream
from app.core.rolling.schedule import Log, Schedule

# The windows of one batch hold about this many losses in all.
_BATCH_VALUES = 500_000

Window = TypeVar("Window")
Fit = TypeVar("Fit")
Row = tuple[Floats | float, ...]
"""One forecast's figures, the risk measures first. A batch's have a leading axis of forecasts."""


@dataclass
class Roller(ABC, Generic[Window, Fit]):
    """Moves a model through history. A subclass says how one window is fitted and forecast.

    There is one for stretches of a series (series.py), one for windows that are each a series of
    their own (horizons.py), and one for a book and its parts (portfolios.py).

    `probes` are the tail probabilities at which each forecast's quantiles are kept. Every window
    draws from `stream` as a single request would, so that the two agree.
    """

    schedule: Schedule
    measures: Measures
    probes: Floats
    stream: Stream
    log: Log = field(init=False, default_factory=Log)
    fit: Fit | None = field(init=False, default=None)
    """What the latest refit left for later days. None after a window has failed."""
    refitted_at: int = field(init=False, default=0)

    @abstractmethod
    def window(self, index: int) -> Window:
        """The data that forecast `index` may see, in that day's holdings."""

    @abstractmethod
    def refit(self, index: int, window: Window) -> tuple[Fit, Row]:
        """Fits the window and forecasts from it. A RiskError makes the day fall back."""

    @abstractmethod
    def hold(self, fit: Fit, index: int, window: Window) -> Row | None:
        """Forecasts from an earlier day's fit. None, or a RiskError, brings the refit forward."""

    @abstractmethod
    def fall_back(self, window: Window) -> Row:
        """The historical estimate, for a window on which the model failed."""

    @abstractmethod
    def examine(self, index: int, risk: Floats) -> list[Notice]:
        """Every warning that a single request would give the last forecast, which is `risk`."""

    def batch(self, indices: range) -> Row | None:
        """Makes many forecasts at once, if it can. Those with NaN risk are then made singly."""
        return None

    def roll(self, span: range, *shapes: list[int]) -> list[Floats]:
        """Makes the forecasts in `span`: a (forecasts, *shape) array for each figure of a row."""
        columns = [np.full((len(span), *shape), np.nan) for shape in shapes]
        for batch in spans(len(span), max(1, _BATCH_VALUES // self.schedule.window)):
            rows = slice(batch.start, batch.stop)
            with suppress(RiskError):
                for column, figures in zip(columns, self.batch(span[rows]) or (), strict=False):
                    column[rows] = figures
            left = np.flatnonzero(np.isnan(columns[0][rows].reshape(len(batch), -1)[:, 0]))
            singles = [self._forecast(span[batch.start + row]) for row in left.tolist()]
            for column, made in zip(columns, zip(*singles, strict=True), strict=False):
                column[rows][left] = made
        if self.schedule.forecasts - 1 in span:
            with suppress(RiskError):
                self.log.note_last(self.examine(span[-1], columns[0][-1]))
        return columns

    def _forecast(self, index: int) -> Row:
        window = self.window(index)
        if self.fit is not None and not self.schedule.is_refit(index):
            try:
                if row := self.hold(self.fit, index, window):
                    return row
            except RiskError:
                pass  # `suppress` would slow every held day.
        try:
            self.refitted_at = index
            self.fit, row = self.refit(index, window)
        except RiskError as error:
            self.log.fail(index, error)
            self.fit, row = None, self.fall_back(window)
        return row
