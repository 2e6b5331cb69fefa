"""A list of what is held, from a custodian's file or from a few typed lines."""

import difflib
import math
from collections.abc import Callable, Collection
from dataclasses import replace
from itertools import islice

from app.core.notices.base import Notice
from app.core.notices.errors import Answer, LimitError, RiskError
from app.tables import names
from app.tables.base import AmbiguousError, Options, Row, UnreadableError, lines_of, listed
from app.tables.formats import read_rows
from app.tables.holdings_base import EXAMPLE, Histories, Holdings, LeftOut, Stated
from app.tables.holdings_currencies import (
    check_exchanges,
    convert,
    hold_foreign_cash,
    mark_currencies,
)
from app.tables.holdings_grid import Grid, tables_held
from app.tables.holdings_lines import ASKED_REASON, CASH_REASON, Line, Reading
from app.tables.holdings_lots import drop_details, drop_lots, keep_stated_lines, require_one_date
from app.tables.holdings_rows import typed, upright, without_trades
from app.tables.holdings_sides import ask_for_side, sign_shorts
from app.tables.holdings_sizes import check_sizes
from app.tables.holdings_totals import check_totals, drop_totals
from app.tables.holdings_words import Unit

_MOST_CELLS, _MOST_COMPARED = 1_000_000, 2_000
# Weights that were rounded to three decimals still add up to 1 within this.
WEIGHTS_ROUNDING = 0.005
UNIT_ASSUMED = Notice(
    "holdings_unit_assumed",
    "The holdings were read as amounts of money.",
    "If they count shares or contracts, head their column Quantity.",
)


def read_book(
    content: bytes, histories: Histories | None, stated: Stated, field: str = "holdings"
) -> Holdings:
    """Reads a file of holdings into the book that can be measured on `histories`.

    Cash is left out. Any other holding without a history would hide its risk, so that is a
    question, as is any doubt between two books. Other refusals are on the file's own `field`.
    """
    try:
        file = _File(content, histories or Histories({}), stated)
        return file.book(is_matched=histories is not None)
    except RiskError as error:
        at_fault, answers = error.field or field, error.answers
        if error.field in vars(Options()):
            # The report's options of those names are for its other file.
            is_sheet = error.field == "sheet"
            at_fault = "holdings_sheet" if is_sheet else field
            answers = [Answer(sheet, holdings_sheet=sheet) for sheet in error.choices if is_sheet]
        raise type(error)(f"In the holdings: {error.message}", at_fault, answers) from None


def read_holdings(
    content: bytes, series: Collection[str] = (), quantities: bool | None = None
) -> Holdings:
    """Reads a file of holdings as it stands: with its cash, and with no currency converted.

    `series` are the names that have a history. They pick the column of names, and a holding that
    differs from one only in case takes its spelling. The others are returned as they are written.
    `quantities` says what the amounts are; if it is None, the file does. Every refusal is on the
    field `holdings`, but for a question about `quantities`.
    """
    try:
        stated = Stated(unit=unit_for(quantities))
        file = _File(content, Histories(dict.fromkeys(series)), stated)
        for reading in file.readings:
            mark_currencies(reading)
        if file.unit == "money" and len(codes := {x.currency for x in file.lines} - {""}) > 1:
            fact = f"The holdings name {listed(sorted(codes))}. No amount was converted."
            file.notices.append(Notice("holdings_doubtful", fact))
        return file.summed()
    except RiskError as error:
        field = "quantities" if error.field == "quantities" else "holdings"
        raise type(error)(f"In the holdings: {error.message}", field, error.answers) from None


def unit_for(quantities: bool | None) -> Unit | None:
    """The unit that the flag `quantities` states, if it is given."""
    return None if quantities is None else "quantities" if quantities else "money"


def _read_table(grid: Grid, separator: str | None) -> Reading:
    """Takes one table from its rows to lines that count each holding once, with its sign."""
    reading = Reading(grid, separator)
    drop_totals(reading)
    keep_stated_lines(reading)
    sign_shorts(reading)
    drop_details(reading)
    drop_lots(reading)
    require_one_date(reading)
    ask_for_side(reading)
    check_totals(reading)
    check_sizes(reading)
    return reading


class _File:
    """A file's tables of holdings, as they were read, and what is made of their lines."""

    def __init__(self, content: bytes, histories: Histories, stated: Stated) -> None:
        # A holding is left out under its own name, or under its history's.
        respelt = {histories.spelling(name) for name in stated.leave_out} - {*stated.leave_out}
        stated = replace(stated, leave_out=[*stated.leave_out, *sorted(respelt)])
        self.histories, self.stated = histories, stated
        notices: list[Notice] = []
        rows, read_as = read_rows(content, Options(sheet=stated.sheet), _MOST_CELLS, notices)
        if max(len(row.cells) for row in rows) * len(rows) > 4 * _MOST_CELLS:
            raise LimitError(f"The limit is {_MOST_CELLS:,} cells. Send a smaller file.")
        # A lone column of numbers is no list of holdings, so there is no doubt about its commas.
        self.notices = [
            replace(n, advice="For another, set holdings_sheet.") if n.code == "sheet_chosen" else n
            for n in notices
            if n.code != "separator_guessed"
        ]
        self.readings = self._read(content, rows, read_as)
        first = self.readings[0]
        self.unit, self.sheet = first.unit, read_as.sheet
        if any(reading.unit != self.unit for reading in self.readings):
            units: dict[str, str] = {"positions": "Read money", "quantities": "Read quantities"}
            message = "The tables' amounts are in different units. Set holdings_unit."
            raise AmbiguousError(message, "holdings_unit", units)
        self.is_assumed = first.unit_was_assumed
        self.currency_column: str | None = None
        self.cash: dict[str, str] = {}
        self.left_out = [line for reading in self.readings for line in reading.left_out]
        grids = [reading.grid for reading in self.readings]
        read = {row.line for grid in grids for row in (*grid.rows, grid.header) if row}
        headers = {tuple(grid.header.cells) for grid in grids if grid.header}
        self.left_out += [
            LeftOut.of(row, "outside the table of holdings")
            for row in rows
            if row.line not in read and tuple(row.cells) not in headers and len(rows) > 2
        ]

    @property
    def lines(self) -> list[Line]:
        return [line for reading in self.readings for line in reading.lines]

    def _read(self, content: bytes, rows: list[Row], read_as: Options) -> list[Reading]:
        """Reads the rows as cells, and narrow ones also as typed lines. Most matches win."""
        held = rows if self.stated.header_line else without_trades(rows, [])
        grids = tables_held(upright(held), self.histories, self.stated)
        is_narrow = not grids or not grids[0].header or len(grids[0].titles) <= 2
        ways: list[Callable[[], list[Grid]]] = [lambda: grids]
        if is_narrow and held is rows and read_as.separator in (",", " ", "none"):
            as_lines = Options(encoding=read_as.encoding, separator="none")
            lines = [typed(row) for row in read_rows(content, as_lines, _MOST_CELLS, [])[0]]
            ways.append(lambda: tables_held(lines, self.histories, self.stated))
        found, refusals = [], []
        for tables in ways:
            try:
                if readings := [_read_table(grid, read_as.separator) for grid in tables()]:
                    found.append(readings)
            except RiskError as refusal:
                refusals.append(refusal)
        if not found:
            raise refusals[0] if refusals else UnreadableError(f"There are no amounts. {EXAMPLE}")
        best = max(found, key=lambda readings: len(readings[0].grid.known))
        # A reading that matches nothing does not settle the other's question.
        if refusals and isinstance(refusals[0], AmbiguousError) and best[0].grid.header:
            raise refusals[0]
        return best

    def book(self, is_matched: bool) -> Holdings:
        """Leaves out cash and what was asked, requires histories, and converts currencies."""
        if self.is_assumed and abs(sum(abs(x.amount) for x in self.lines) - 1) <= WEIGHTS_ROUNDING:
            self.unit, self.is_assumed = "weights", False
        for reading in self.readings:
            self.cash |= hold_foreign_cash(reading)
            reading.lines = [line for line in reading.lines if self._is_held(line, is_matched)]
            check_exchanges(reading)
        if is_matched:
            self._require_histories([line for line in self.lines if line.name not in self.cash])
        for reading in self.readings:
            self.currency_column = mark_currencies(reading)
        if notice := convert(self.readings, self.lines, self.histories, self.stated):
            self.unit = "money"
            self.notices.append(notice)
        return self.summed()

    def _is_held(self, line: Line, is_matched: bool) -> bool:
        is_absent = (
            is_matched and line.name not in self.histories.prices and line.name not in self.cash
        )
        if line.is_cash:
            reason = CASH_REASON
        elif self.stated.leaves_out(line.name, line.row.line, is_absent):
            reason = ASKED_REASON
        elif is_absent and not line.amount:
            reason = "no history, and an amount of 0"
        else:
            return True
        self.left_out.append(LeftOut.of(line.row, reason, line.name))
        return False

    def _require_histories(self, lines: list[Line]) -> None:
        known = self.histories.prices
        absent = [*dict.fromkeys(x.name for x in lines if x.name and x.name not in known)]
        if not absent:
            return
        alike = [*islice(known, _MOST_COMPARED)]
        nearest = difflib.get_close_matches(absent[0][:40].upper(), alike, n=1) or alike
        fact = (
            f"There is no history for {len(absent)} of them: {listed(absent)}. The histories have "
            f"names such as {listed(nearest)}."
        )
        if not any(line.name in known for line in lines):
            is_chosen = self.stated.name_column is not None
            answers = [Answer("Find the column of names", name_column=[])] * is_chosen
            raise RiskError(f"{fact} Name both alike.", None, answers)
        gross = sum(abs(line.amount) for line in lines) or 1
        share = sum(abs(line.amount) for line in lines if line.name not in known) / gross
        size = f" ({share:.1%} of the gross amount)" * (self.unit != "quantities")
        raise RiskError(
            f"{fact} Add the missing ones, or leave them out. Set leave_out to their names.",
            "leave_out",
            [self.stated.without(f"Leave out {listed(absent)}{size}", absent)],
        )

    def _unit_caveats(self, amounts: dict[str, float]) -> list[Notice]:
        """Says that money was assumed: loudly, or as a question, if the figures look like units."""
        first, prices = self.readings[0], self.histories.prices
        if not self.is_assumed:
            return []
        if not all(map(prices.get, amounts)) or not first.columns.looks_counted(first.column):
            return [UNIT_ASSUMED]
        gross = sum(map(abs, amounts.values()))
        worth = sum(abs(amount) * (prices[name] or 0) for name, amount in amounts.items())
        doubt = f"look like numbers of shares, which would be worth {worth:,.0f}"
        if self.stated.asks_unit:
            raise AmbiguousError(
                f"Nothing says what the amounts are, and they {doubt}. Set holdings_unit.",
                "holdings_unit",
                {
                    "quantities": f"They count shares, worth {worth:,.0f} in all",
                    "positions": f"They are money, {gross:,.0f} in all",
                },
            )
        fact = f"The holdings were read as money, {gross:,.0f} in all, but they {doubt}."
        advice = "Head their column Quantity or Value, or set holdings_unit."
        return [replace(UNIT_ASSUMED, fact=fact, advice=advice, severity="serious")]

    def summed(self) -> Holdings:
        """Adds up the lines of each name, and gathers the warnings."""
        if nameless := [line.row for line in self.lines if not line.name]:
            labels = [f"line {row.line}" for row in nameless]
            raise UnreadableError(
                f"Line {nameless[0].line} has an amount, but no name. Give it one. Set "
                "leave_out to pass over it.",
                "leave_out",
                [self.stated.without(f"Leave out {lines_of(nameless)}", labels)],
            )
        groups: dict[str, list[Line]] = {}
        spellings: dict[str, str] = {}
        for line in self.lines:
            is_known = line.name in self.histories.prices
            name = (
                line.name if is_known else spellings.setdefault(names.folded(line.name), line.name)
            )
            groups.setdefault(name, []).append(line)
        amounts = {name: sum(line.amount for line in group) for name, group in groups.items()}
        if not amounts or not math.isfinite(sum(map(abs, amounts.values()))):
            raise UnreadableError(f"There are no usable amounts. {EXAMPLE}")
        first, left_out = self.readings[0], sorted(self.left_out)
        grid = first.grid
        notices = self.notices + [n for reading in self.readings for n in reading.notices]
        notices += self._unit_caveats(amounts) + _of_lines_left_out(left_out)
        if repeats := [name for name, group in groups.items() if len(group) > 1]:
            fact = f"The lines of {listed(repeats)} were added up."
            notices.append(Notice("holdings_summed", fact, subjects=repeats))
        return Holdings(
            amounts,
            self.unit,
            grid.headings[grid.name_column] or None,
            notices,
            self.is_assumed,
            read_as=Stated(
                name_column=grid.titles[grid.name_column],
                amount_column=grid.titles[first.column],
                header_line=grid.header.line if grid.header else 0,
                short_when=first.short_when,
                lines_where=first.lines_where,
                currency_column=self.currency_column,
                sheet=self.sheet,
            ),
            columns=grid.titles,
            number_columns=[grid.titles[column] for column in first.columns.numeric],
            left_out=left_out,
            currencies={name: g[0].currency for name, g in groups.items() if g[0].currency},
            cash={name: code for name, code in self.cash.items() if name in amounts},
        )


def _of_lines_left_out(left_out: list[LeftOut]) -> list[Notice]:
    notices = []
    if cash := [line.name for line in left_out if line.reason == CASH_REASON]:
        fact = f"Taken for cash, which adds to neither the risk nor the value: {listed(cash)}."
        notices.append(Notice("cash_left_out", fact, subjects=cash))
    if asked := [*dict.fromkeys(line.name for line in left_out if line.reason == ASKED_REASON)]:
        fact = f"The figures leave out the risk of {len(asked)} of the holdings: {listed(asked)}."
        notices.append(Notice("holdings_left_out", fact, subjects=asked))
    if others := [line for line in left_out if line.reason not in (CASH_REASON, ASKED_REASON)]:
        rows, starts = [Row(line.line, []) for line in others], [line.name for line in others]
        fact = f"Left out {lines_of(rows)} of the holdings: {listed(starts)}."
        notices.append(Notice("lines_skipped", fact))
    return notices
