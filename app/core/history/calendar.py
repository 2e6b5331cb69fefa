"""The dates of a history: their order, their spacing, and the rows between two of them."""

from bisect import bisect_left, bisect_right
from dataclasses import dataclass
from datetime import UTC, date, datetime, time
from typing import Literal

import numpy as np

from app.core.notices.base import Notice
from app.core.notices.errors import RiskError
from app.core.numerics.arrays import Floats, Ints
from app.core.numerics.lazy import lazy

Period = Literal["second", "minute", "hour", "day", "week", "month", "quarter", "year"]

_DAY = 86_400.0
_PERIODS: dict[Period, tuple[float, float]] = {
    "second": (1, 1),
    "minute": (60, 60),
    "hour": (3_600, 3_600),
    "day": (0.9 * _DAY, 3.1 * _DAY),
    "week": (6 * _DAY, 8 * _DAY),
    "month": (27 * _DAY, 33 * _DAY),
    "quarter": (88 * _DAY, 94 * _DAY),
    "year": (362 * _DAY, 368 * _DAY),
}
# A date may lie this far beyond the data, since it may be a weekend or a holiday.
_HOLIDAYS = 5 * _DAY
# No market closes for three weeks, or for ten of its usual periods.
_LONG_GAP, _LONG_GAP_PERIODS = 21 * _DAY, 10
# A run of this many steps has a spacing of its own if so many of them are within 15% of the median.
_RUN, _ALIKE_IN_RUN, _ALIKE = 10, 6, 0.15
# Spacings this many times apart put volatility out by over a third.
_OTHER_SPACING = 1.9

NOT_A_DATE = "This is not an ISO date or date-time. Write it like 2024-01-31."


@dataclass(frozen=True)
class Calendar:
    """The dates of a history's rows, oldest first, both as written and as parsed."""

    dates: list[str]
    """Oldest first, as they were written."""
    moments: list[datetime]

    @classmethod
    def read(cls, dates: list[str]) -> tuple["Calendar", Ints]:
        """Parses and sorts ISO dates. Also gives each sorted date's index in `dates`."""
        moments: list[datetime] = []
        try:
            moments.extend(map(datetime.fromisoformat, dates))
        except ValueError:
            raise RiskError(NOT_A_DATE, f"dates[{len(moments)}]") from None
        try:
            order = sorted(range(len(dates)), key=moments.__getitem__)
        except TypeError:
            raise RiskError(
                "Some dates have a time zone and some have none. Give all of them one, or none.",
                "dates",
            ) from None
        return cls([dates[i] for i in order], [moments[i] for i in order]), np.array(order)

    @lazy
    def seconds(self) -> Floats:
        first = self.moments[0]
        return np.array([(moment - first).total_seconds() for moment in self.moments])

    def steps(self, rows: Ints | slice) -> Floats:
        return np.diff(self.seconds[rows])

    def usual_step(self, rows: Ints | slice) -> float:
        steps = np.sort(self.steps(rows))
        return float(steps[steps.size // 2]) if steps.size else 0.0

    def period(self, rows: Ints | slice) -> Period | None:
        step = self.usual_step(rows)
        return next((name for name, (low, high) in _PERIODS.items() if low <= step <= high), None)

    def between(self, start: str | None, end: str | None, fields: tuple[str, str]) -> range:
        """The rows from `start` to `end`, both included. A date without a time is its whole day."""
        first, stop = 0, len(self.dates)
        if start is not None:
            first = bisect_left(self.moments, self._within(start, time.min, fields[0]))
        if end is not None:
            stop = bisect_right(self.moments, self._within(end, time.max, fields[1]))
        if first >= stop:
            field = fields[0] if end is None or (start and stop) else fields[1]
            raise RiskError(f"No row lies within these dates. {self._reach}", field)
        return range(first, stop)

    @property
    def _reach(self) -> str:
        return f"The data run from {self.dates[0]} to {self.dates[-1]}: choose dates in that span."

    def _within(self, text: str, time_of_day: time, field: str) -> datetime:
        """The moment on this calendar's clock, unless it lies well outside the data."""
        try:
            moment = datetime.combine(date.fromisoformat(text), time_of_day)
        except ValueError:
            moment = datetime.fromisoformat(text)
        if self.moments[0].tzinfo is None:
            moment = moment.replace(tzinfo=None)
        elif moment.tzinfo is None:
            walls = bisect_left(self.moments, moment, key=lambda m: m.replace(tzinfo=None))
            nearest = self.moments[min(walls, len(self.moments) - 1)]
            moment = moment.replace(tzinfo=nearest.tzinfo or UTC)
        offset = (moment - self.moments[0]).total_seconds()
        slack = max(_HOLIDAYS, self.usual_step(slice(None))) + _DAY
        if not -slack <= offset <= self.seconds[-1] + slack:
            raise RiskError(f"{text} lies outside the data. {self._reach}", field)
        return moment

    def repetition_caveats(self, rows: Ints) -> list[Notice]:
        """Warns of repeated dates among returns. Amounts, such as claims, may well share a date."""
        if not (repeats := rows[1:][self.steps(rows) == 0]).size:
            return []
        first = self.dates[repeats[0]]
        fact = (
            f"A date repeats in {repeats.size} of {rows.size} rows, first {first}. "
            "Each counts as a period of its own."
        )
        return [Notice("repeated_dates", fact, "Check for rows that were sent twice.")]

    def spacing_caveats(self, rows: Ints, sent_rows: Ints) -> list[Notice]:
        """Refuses a repeated date among prices, and warns of a long gap between two of them."""
        steps = self.steps(rows)
        if not steps.all():
            row = rows[steps.argmin() + 1]
            message = f"The date {self.moments[row].date()} repeats. Send one price for each date."
            raise RiskError(message, f"dates[{sent_rows[row]}]")
        longest, usual, row = steps.max(), self.usual_step(rows), rows[steps.argmax() + 1]
        if longest < _LONG_GAP_PERIODS * usual:
            return []
        if longest >= _LONG_GAP:
            hole = f"{int(longest // _DAY)} days before {self.moments[row].date()}"
        elif usual < _PERIODS["day"][0] and not _recurs(longest, steps):
            hole = f"{_length(longest)} before {self.dates[row]}"
        else:
            return []
        fact = f"No price lies in the {hole}, which count as one period."
        return [Notice("date_gap", fact, "Fill them in, or send returns without that one.")]

    def mixing_caveats(self, rows: Ints) -> list[Notice]:
        """Warns if regular rows change their spacing, as where daily ones lead up to hourly ones.

        Events such as claims have no regular spacing, and get no warning.
        """
        steps = self.steps(rows)
        if steps.size < 2 * _RUN or not (shortest := steps.min()):
            return []
        if shortest >= _PERIODS["day"][0] and steps.max() <= _HOLIDAYS:
            return []
        starts = np.append(np.arange(0, steps.size - _RUN, _RUN), steps.size - _RUN)
        runs = np.sort(steps[starts[:, None] + np.arange(_RUN)], axis=1)
        usual = runs[:, _RUN // 2]
        is_regular = (np.abs(runs / usual[:, None] - 1) < _ALIKE).sum(axis=1) >= _ALIKE_IN_RUN
        if is_regular.mean() < 0.5:
            return []
        usual, starts = usual[is_regular], starts[is_regular]
        others = np.flatnonzero(np.abs(np.log(usual / usual[-1])) > np.log(_OTHER_SPACING))
        if not others.size:
            return []
        later = np.arange(starts[others[-1]], steps.size)
        is_old = np.abs(steps[later] / usual[others[-1]] - 1) < _ALIKE
        is_new = np.abs(steps[later] / usual[-1] - 1) < _ALIKE
        change = rows[later[np.cumsum(is_old * 1 - is_new).argmax()] + 1]
        fact = (
            f"The rows are {_length(usual[others[-1]])} apart until {self.dates[change]}, and then "
            f"{_length(usual[-1])}. Each counts as one period, so the figures suit neither."
        )
        advice = "Send rows of one spacing, or choose them with start or end."
        return [Notice("mixed_periods", fact, advice)]


def _recurs(longest: float, steps: Floats) -> bool:
    """Whether closures about as long as the `longest` step come in most weeks, as weekends do."""
    return bool(np.count_nonzero(steps > longest / 2) >= max(2, steps.sum() / (10 * _DAY)))


def _length(seconds: float) -> str:
    """Words a span of time in the largest unit that it reaches, such as "3 days"."""
    units = {"day": _DAY, "hour": 3_600.0, "minute": 60.0}
    unit = next((name for name, size in units.items() if seconds >= size), "second")
    count = f"{seconds / units.get(unit, 1.0):.3g}"
    return f"{count} {unit}{'s' * (count != '1')}"
