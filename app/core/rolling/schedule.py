"""Which losses each forecast may see, and the record of how the windows went."""

from dataclasses import dataclass, field
from typing import Any

from app.core.costs.frozen import NOMINAL_BATCH, frozen_batches
from app.core.notices.base import Notice
from app.core.notices.errors import CombinationError, RiskError

COLD_EVERY = 32
"""Refits that follow one another start afresh this often, so no drift can build up."""


@dataclass(frozen=True)
class Schedule:
    """Says which of `periods` losses each forecast sees, and when the model is refitted.

    Forecast i is for period window + i, counting from 0, and the last is for the period after the
    data. It sees the `window` losses before that period, or all of them if `expanding`.
    """

    periods: int
    window: int
    expanding: bool = False
    refit_every: int = 1

    @property
    def forecasts(self) -> int:
        return self.periods - self.window + 1

    @property
    def typical_window(self) -> int:
        return (self.window + self.periods) // 2 if self.expanding else self.window

    def seen_by(self, index: int) -> slice:
        return slice(0 if self.expanding else index, self.window + index)

    def is_refit(self, index: int) -> bool:
        return index % self.refit_every == 0

    def held_after(self, index: int) -> slice:
        """The losses that arrive after a refit at `index`, and before the next that is due."""
        due = index - index % self.refit_every + self.refit_every
        return slice(self.window + index, self.window + due - 1)

    def since(self, refit: int, index: int) -> slice:
        """The window of a refit, and the losses from there to forecast `index`."""
        return slice(self.seen_by(refit).start, self.window + index)

    def runs(self, span: range) -> list[range]:
        """Splits a chunk at cold refits, about `COLD_EVERY` days apart. No answer changes."""
        step = self.refit_every * -(-COLD_EVERY // self.refit_every)
        firsts = range(span.start - span.start % step, span.stop, step)
        return [range(max(first, span.start), min(first + step, span.stop)) for first in firsts]

    def chunks(self, seconds_each: float) -> list[range]:
        """Splits the forecasts into runs that can be made apart.

        Each starts with a refit, and with a cold one where refits are quick.
        """
        step = self.refit_every
        if seconds_each * COLD_EVERY * step < NOMINAL_BATCH:
            step *= COLD_EVERY
        return frozen_batches(self.forecasts, seconds_each, step=step)


@dataclass
class Log:
    """The failures and warnings of a run of windows, as plain JSON that a chunk can hand on."""

    failures: list[list[Any]] = field(default_factory=list)
    """[index, code, message] of each window that fell back to the historical estimate."""
    notices: dict[str, list[Any]] = field(default_factory=dict)
    """code -> [the number of windows, the first message]"""
    last: list[list[str]] = field(default_factory=list)
    """[code, message] from a closer look at the last window."""
    details: dict[str, list[Any]] = field(default_factory=dict)
    """The [fact, advice, subjects, severity] behind each message in `notices` and `last`."""
    heavy_tails: int = 0
    """How many estimates from stretches of one series fitted a law with no finite variance."""

    def fail(self, index: int, error: RiskError) -> None:
        if isinstance(error, CombinationError):
            raise error
        self.failures.append([index, error.code, error.message])

    def note(self, notices: "list[Notice] | tuple[Notice, ...]", windows: int = 1) -> None:
        """Counts the warnings that so many windows have, each code once for each window."""
        for code, notice in {notice.code: notice for notice in notices}.items():
            entry = self.notices.get(code) or self.notices.setdefault(code, [0, self._keep(notice)])
            entry[0] += windows

    def note_last(self, notices: list[Notice]) -> None:
        self.last = [[notice.code, self._keep(notice)] for notice in notices]

    def _keep(self, found: Notice) -> str:
        self.details[found.message] = [found.fact, found.advice, found.subjects, found.severity]
        return found.message

    def notice(self, code: str, message: str) -> Notice:
        """The whole warning behind an entry. A log from an earlier release has only its message."""
        return Notice(code, *self.details.get(message, [message]))

    def extend(self, later: "Log") -> None:
        self.failures += later.failures
        self.last += later.last
        self.heavy_tails += later.heavy_tails
        self.details = later.details | self.details
        for code, (count, message) in later.notices.items():
            self.notices.setdefault(code, [0, message])[0] += count
