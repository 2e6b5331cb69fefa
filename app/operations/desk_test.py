"""The supervisor's backtest of a desk, and its P&L attribution test."""

from collections.abc import Iterator, Sequence

import numpy as np

from app.core.backtests import overlap
from app.core.backtests.coverage import traffic_light
from app.core.backtests.lights import YEAR
from app.core.costs import stress as cost
from app.core.history.calendar import Calendar
from app.core.notices.base import Notice
from app.core.notices.errors import RiskError
from app.core.numerics.arrays import Bools
from app.core.regulation import desk
from app.operations.base import Operation, Part, Plan
from app.schemas.base import warnings_of
from app.schemas.regulation import (
    DeskTestRequest,
    DeskTestResult,
    ExceptionDay,
    Exceptions,
    PnlAttribution,
)

_THEORETICAL = "risk_theoretical_pnl"
# The longest holidays, such as the lunar new year's, close a market for under this many seconds.
_LONGEST_CLOSE = 12 * 86_400


class DeskTestPlan(Plan[DeskTestResult]):
    def __init__(self, request: DeskTestRequest, seed: int) -> None:
        super().__init__(request, seed)
        self.dates, self.notices = request.dates, list[Notice]()
        self.rows = np.arange(len(request.actual_pnl))[-YEAR:]
        if request.dates is not None:
            self._read_dates(request.dates)
        self.series = {
            field: np.array(values, float)[self.rows]
            for field, values in request
            if values is not None and field != "dates"
        }
        self.levels = [level for level in desk.MOST_EXCEPTIONS if f"var_{level}" in self.series]
        self._check_var()
        self.seconds = cost.desk_test(len(request.actual_pnl))

    def _read_dates(self, dates: list[str]) -> None:
        calendar, order = Calendar.read(dates)
        year = slice(-YEAR, None)
        self.rows, steps = order[year], calendar.steps(year)
        days = [moment.date() for moment in calendar.moments[year]]
        for row, day, previous in zip(self.rows[1:], days[1:], days, strict=False):
            if day == previous:
                raise RiskError(f"The date {day} repeats. Send one row a day.", f"dates[{row}]")
        if steps.size and calendar.period(year) != "day":
            message = "The rows are not a day apart, and the limits are for daily P&L."
            self.notices.append(Notice("not_daily", message))
        elif steps.size and steps.max() > _LONGEST_CLOSE:
            fact = f"No row lies between {days[steps.argmax()]} and {days[steps.argmax() + 1]}."
            advice = "Send null for a business day without figures: it counts as an exception."
            self.notices.append(Notice("date_gap", fact, advice))

    def _check_var(self) -> None:
        for level in self.levels:
            var = self.series[field := f"var_{level}"]
            advice = (
                "VaR is a loss, so send it as a positive number: it seems to have the wrong sign."
            )
            self._check(var < 0, var >= 0, field, "is negative", advice)
        if "975" in self.levels:
            excess = self.series["var_975"] - self.series["var_99"]
            advice = "Check that the two are not swapped."
            self._check(excess > 0, excess <= 0, "var_975", "exceeds var_99", advice)

    def _check(self, bad: Bools, good: Bools, field: str, fault: str, advice: str) -> None:
        """Refuses a fault of most days, and warns of one of a few."""
        if not bad.any():
            return
        fact = f"{field} {fault} on {bad.sum()} days, first at index {self.rows[bad.argmax()]}."
        if bad.sum() > good.sum():
            raise RiskError(f"{fact} {advice}", field)
        self.notices.append(Notice("implausible_var", fact, advice))

    def merge(self, parts: Sequence[Part]) -> DeskTestResult:
        series, days = self.series, self.rows.size
        hits, counts, fails = {}, {}, False
        for level in self.levels:
            for kind in ("actual", "hypothetical"):
                key = f"{kind}_{level}"
                hits[key] = desk.exceptions(series[f"{kind}_pnl"], series[f"var_{level}"])
                counts[key] = int(hits[key].sum())
                fails |= counts[key] > desk.MOST_EXCEPTIONS[level]
        light = traffic_light(max(counts["actual_99"], counts["hypothetical_99"]), days, 0.01)
        notices, attribution = [*self.notices, *self._incomplete(), *self._overlapped()], None
        if _THEORETICAL in series:
            found = desk.attribution(series["hypothetical_pnl"], series[_THEORETICAL])
            notices += found.notices
            attribution = PnlAttribution(
                spearman=found.spearman, ks=found.ks, zone=found.zone, observations=found.days
            )
        return DeskTestResult(
            observations=days,
            exceptions=Exceptions(**counts),
            exception_days=list(self._exception_days(hits)),
            zone=light.zone,
            plus_factor=light.plus_factor,
            frtb_multiplier=light.frtb_multiplier,
            passes=not fails if fails or days == YEAR else None,
            attribution=attribution,
            warnings=warnings_of(notices),
        )

    def _exception_days(self, hits: dict[str, Bools]) -> Iterator[ExceptionDay]:
        for day in np.flatnonzero(np.any(list(hits.values()), axis=0)):
            yield ExceptionDay(
                index=self.rows[day],
                date=self.dates[self.rows[day]] if self.dates else None,
                counts_in=[key for key, found in hits.items() if found[day]],
                missing=[field for field, values in self.series.items() if np.isnan(values[day])],
            )

    def _overlapped(self) -> list[Notice]:
        pnl = self.series["hypothetical_pnl"]
        if not (known := pnl[~np.isnan(pnl)]).size:
            return []
        effect = "The limits are for each day's own P&L, and not for a sum over several days."
        return overlap.if_overlapped(known, "", effect)

    def _incomplete(self) -> Iterator[Notice]:
        if self.rows.size < YEAR:
            message = (
                f"The test needs {YEAR} days and has {self.rows.size}. The zone is for that "
                "many, the factors are not given, and the desk can fail but not yet pass."
            )
            yield Notice("partial_desk_test", message)
        if "975" not in self.levels:
            fact = "Only the limit at 0.99 was tested. A desk must also pass the one at 0.975."
            yield Notice("partial_desk_test", fact, "Send var_975.")
        nulls = {
            f: np.isnan(values).sum() for f, values in self.series.items() if f != _THEORETICAL
        }
        if said := [f"{count} in {field}" for field, count in nulls.items() if count]:
            message = f"A day without P&L or VaR counts as an exception: {', '.join(said)}."
            yield Notice("missing_counted", message)


DESK_TEST = Operation(
    "desk-test",
    "The supervisor's backtest and P&L attribution test",
    DeskTestRequest,
    DeskTestResult,
    DeskTestPlan,
)
