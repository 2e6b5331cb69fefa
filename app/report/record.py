"""The record of a reported VaR: the days that count, each P&L's backtest, and one grade for all."""

from dataclasses import replace
from typing import Any

import numpy as np

from app.core.backtests.coverage import traffic_light
from app.core.backtests.lights import YEAR
from app.core.laws.levels import tail_probability
from app.core.notices.base import Notice
from app.core.notices.catalogue import Severity
from app.core.notices.errors import RiskError
from app.core.numerics.arrays import Bools, Floats, Ints
from app.core.regulation.desk import MOST_EXCEPTIONS
from app.report import wording
from app.report.caveats import reworded
from app.report.reported import Reported, scale_caveats
from app.report.subject import Subject
from app.schemas.backtest import BacktestResult
from app.schemas.base import Result
from app.schemas.regulation import DeskTestResult
from app.schemas.report import Headline, OtherPnl, ReportedForecasts
from app.tables.base import AmbiguousError
from app.tables.reader import Table

_BLANK_DAYS = {
    "holidays": "They were holidays: leave them out",
    "exceptions": "They were trading days: count them as exceptions, as supervisors do",
}


class Record:
    """A file's losses and forecasts, on the same days for every test, table and chart.

    The days run from the first with a VaR and a P&L to the last with a P&L. One that lacks a
    figure is left out as a holiday or counts as an exception, as `blank_days` says. If that is
    None and the choice changes the outcome, the record is refused with a question.
    """

    def __init__(
        self, table: Table, subject: Subject, reported: Reported, blank_days: str | None
    ) -> None:
        self.reported, self.notices = reported, list[Notice]()
        self._units = max(subject.positions.values()), subject.kind == "percent_returns"
        self._has_desk = bool(reported.desk) and subject.kind not in ("losses", "gross_returns")
        losses = _losses(table, subject, reported.other_pnl)
        var = np.array(reported.forecasts(table, *self._units)["var"], float)
        is_tested = ~np.isnan(losses + var)
        if not is_tested[0].any():
            raise RiskError("No row has both a VaR and a P&L to set against it.", "var_column")
        last = np.flatnonzero(~np.isnan(losses).all(axis=0))[-1]
        rows = np.arange(is_tested[0].argmax(), last + 1)
        # The other P&L may begin later, and owes nothing before it does.
        is_due = np.logical_or.accumulate(is_tested[:, rows], axis=1)
        is_blank, is_beyond = is_due & ~is_tested[:, rows], losses[:, rows] > var[rows]
        # A day on which any loss exceeded VaR was no holiday.
        is_idle = is_blank.any(axis=0) & ~is_beyond.any(axis=0)
        if blank_days is None and is_idle.any():
            self._ask_if_it_matters(is_beyond | is_blank, is_idle, _when(table, rows[is_idle]))
        kept = ~is_idle | (blank_days == "exceptions")
        self._tell(table, losses, rows[~kept], rows[kept & is_blank.any(axis=0)])
        self.table, self.losses = _rows_of(table, rows[kept]), losses[:, rows[kept]]
        self.starts = [int(due.argmax()) for due in is_due[:, kept] if due.sum() >= 2] or [0]
        """The first day of each P&L that can be tested."""

    def _ask_if_it_matters(self, counted: Bools, is_idle: Bools, when: str) -> None:
        """`counted` is (P&Ls, days), and marks the exceptions with the blank days among them."""
        level, outcomes, counts = self.reported.level, set(), []
        limit = MOST_EXCEPTIONS.get(f"{100 * level:g}".replace(".", ""), YEAR)
        for hits in (counted[:, ~is_idle][:, -YEAR:], counted[:, -YEAR:]):
            count = int(hits.sum(axis=1).max())
            light = traffic_light(count, hits.shape[1], tail_probability(level))
            outcomes.add((light.zone, light.plus_factor or 0, self._has_desk and count > limit))
            counts.append(f"{count} ({light.zone})")
        if len(outcomes) > 1:
            raise AmbiguousError(
                f"A P&L or the VaR is blank on {when}. Without those days the exceptions number "
                f"{counts[0]}, and with them {counts[1]}. Set blank_days to holidays or "
                "exceptions.",
                "blank_days",
                _BLANK_DAYS,
            )

    def _tell(self, table: Table, losses: Floats, left_out: Ints, counted: Ints) -> None:
        if left_out.size:
            fact = f"Left out as holidays, for a blank P&L or VaR: {_when(table, left_out)}."
            traded = int(np.nan_to_num(losses[:, left_out]).any(axis=0).sum())
            fact += f" There is a P&L on {traded:,} of them, as on a trading day." * bool(traded)
            severity: Severity = "caution" if traded else "note"
            self.notices.append(Notice("missing_dropped", fact, severity=severity))
        if counted.size:
            fact = f"Counted as exceptions, for a blank P&L or VaR: {_when(table, counted)}."
            self.notices.append(Notice("missing_violations", fact, severity="caution"))

    def backtests(self) -> list[dict[str, Any]]:
        """The request of a backtest for the chosen P&L, and of one for the other if it has one."""
        daily: dict[str, Any] = self.reported.forecasts(self.table, *self._units)
        daily["dates"] = self.table.dates
        return [
            {field: values and values[start:] for field, values in daily.items()}
            | {"losses": _with_nulls(losses[start:])}
            | {"level": self.reported.level, "missing": "violation", "horizon": self.table.span}
            for losses, start in zip(self.losses, self.starts, strict=False)
        ]

    def desk_test(self) -> dict[str, Any] | None:
        """The request of the supervisor's desk test, if the file has the columns for it."""
        if not self._has_desk or len(self.starts) < 2:
            return None
        both = _rows_of(self.table, np.arange(self.starts[1], self.losses.shape[1]))
        return self.reported.desk_fields(both, *self._units)

    def findings(
        self,
        backtest: BacktestResult,
        other: BacktestResult | None,
        desk: DeskTestResult | None,
        series: str | None,
        name: str,
    ) -> tuple[dict[str, Any], list[Notice]]:
        """Gives the report's fields and warnings. `name` is the chosen P&L's, for the verdict."""
        reported, (own, *_) = self.reported, self.backtests()
        forecasts = ReportedForecasts(
            var_column=reported.var_column,
            es_column=reported.es_column,
            series=series,
            sign_was_reversed=reported.sign < 0,
            dates=own["dates"],
            losses=own["losses"],
            var=own["var"],
            es=own.get("es"),
            desk_days=desk.observations if desk else 0,
        )
        if other and reported.other_pnl:
            forecasts.other_pnl = OtherPnl(
                column=reported.other_pnl,
                first_day=self.starts[1],
                losses=_with_nulls(self.losses[1]),
                backtest=other,
            )
        days = np.flatnonzero(~np.isnan(self.losses[0] + np.array(own["var"], float))).tolist()
        grade, verdict = wording.judgement(wording.pnls(name, forecasts, backtest), desk)
        headline = Headline(
            level=reported.level,
            var=own["var"][days[-1]],
            es=forecasts.es[days[-1]] if forecasts.es else None,
            model=reported.var_column,
            grade=grade,
            verdict=verdict,
        )
        notices = scale_caveats(*([own[field][day] for day in days] for field in ("losses", "var")))
        # The record has told of its blank days, with their dates.
        notices += [n for n in reworded(backtest.warnings) if n.code != "missing_violations"]
        notices += _serious(other, reported.other_pnl, notices) + _serious(
            desk, "Desk test", notices
        )
        fields = {"headline": headline, "reported": forecasts, "backtest": backtest}
        return fields | {"desk_test": desk}, notices + self.notices


def _serious(result: Result | None, context: str | None, said: list[Notice]) -> list[Notice]:
    """The serious warnings of a further test, but for those of a kind that was `said` already."""
    codes = {notice.code for notice in said}
    found = reworded(result.warnings if result else ())
    return [
        n.within(context or "") for n in found if n.severity == "serious" and n.code not in codes
    ]


def _losses(table: Table, subject: Subject, other: str | None) -> Floats:
    """Gives the (P&Ls, rows) losses: the subject's, and then those in the column `other`."""
    sent = next(subject.data[key] for key in ("pnl", "losses", "returns") if key in subject.data)
    pnls = [np.array(list(sent.values()), float).sum(axis=0)]
    if other:
        is_percent = subject.kind == "percent_returns" and other not in table.percent_columns
        values = np.array(table.columns[other], float) - (subject.kind == "gross_returns")
        pnls.append(values / 100 if is_percent else values)
    sign = 1 if subject.kind == "losses" else -1
    return np.asarray(np.array(pnls) * (sign * max(subject.positions.values())))


def _rows_of(table: Table, rows: Ints) -> Table:
    kept = rows.tolist()
    columns = {name: [values[row] for row in kept] for name, values in table.columns.items()}
    return replace(table, dates=table.dates and [table.dates[row] for row in kept], columns=columns)


def _with_nulls(values: Floats) -> list[float | None]:
    return [None if value != value else value for value in values.tolist()]


def _when(table: Table, rows: Ints) -> str:
    """Words such as "8 days, from 2023-08-14 to 2024-06-03"."""
    first, last = (table.dates[row] if table.dates else f"row {row + 1}" for row in rows[[0, -1]])
    return first if rows.size == 1 else f"{rows.size:,} days, from {first} to {last}"
