"""A table's rows as lines with a name and an amount, without its titles and footers."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from app.core.notices.base import Notice
from app.core.notices.catalogue import Severity
from app.core.notices.errors import RiskError
from app.tables import dates, numbers
from app.tables.base import (
    AmbiguousError,
    Row,
    UnreadableError,
    is_missing,
    lines_of,
    shown,
)
from app.tables.holdings_base import EXAMPLE, LeftOut
from app.tables.holdings_columns import Columns
from app.tables.holdings_grid import Grid
from app.tables.holdings_words import (
    CASH,
    is_known_heading,
)

CASH_REASON, ASKED_REASON = "cash", "left out as asked"
_SAYS_CASH = re.compile(r"\bcash\b|money market", re.IGNORECASE)


@dataclass
class Line:
    """One row's part of a holding."""

    row: Row
    name: str
    amount: float
    is_cash: bool = False
    currency: str = ""


class Reading:
    """One table's `lines` with amounts, and its rows that are `left_out`. Later steps edit both.

    `column` holds the amounts. Its `partner` holds the quantities if those are values, or the
    values if they are quantities. `known` has the last price of each name with a history.
    """

    def __init__(self, grid: Grid, separator: str | None) -> None:
        self.grid, self.stated, self.known = grid, grid.stated, grid.histories.prices
        if dates.is_date(grid.valued[0].at(grid.name_column)):
            raise UnreadableError(f"This is a history, with dates for names. {EXAMPLE}")
        self.notices: list[Notice] = []
        self.left_out: list[LeftOut] = []
        self.columns = Columns(grid)
        self.column, unit = self.columns.choose()
        self.unit, self.unit_was_assumed = unit or "money", unit is None
        self.heading = grid.headings[self.column]
        self.partner = self.columns.partner(self.column)
        self.short_when, self.lines_where = self.stated.short_when, self.stated.lines_where
        self._shorts = self.columns.short_column(self.column)
        self.totals: list[Line] = []
        self.breaks: list[int] = []
        """The numbers of the lines without an amount, such as the titles of sections."""
        self._require_decimal_mark(separator)
        self.lines = self._named_lines()

    @property
    def net(self) -> float:
        return math.fsum(line.amount for line in self.lines)

    def number(self, line: Line, column: int | None) -> float | None:
        """A line's figure in a column that the table may lack."""
        return None if column is None else self.grid.number(line.row, column)

    def doubt(
        self,
        fact: str,
        advice: str = "",
        subjects: Sequence[str] = (),
        severity: Severity | None = None,
    ) -> None:
        """Warns that the book may be misread."""
        self.notices.append(Notice("holdings_doubtful", fact, advice, subjects, severity))

    def leave(self, row: Row, reason: str, name: str = "") -> None:
        """Records why a row adds nothing to the holdings."""
        self.left_out.append(LeftOut.of(row, reason, name))

    def drop(self, dropped: set[int], reason: str) -> None:
        """Leaves out the lines that have these numbers."""
        for line in self.lines:
            if line.row.line in dropped:
                self.leave(line.row, reason, line.name)
        self.lines = [line for line in self.lines if line.row.line not in dropped]

    def _require_decimal_mark(self, separator: str | None) -> None:
        rows = self.grid.valued
        doubtful = numbers.decimal_evidence(row.at(self.column) for row in rows)[1]
        if self.grid.decimal_mark(self.column) or doubtful is None:
            return
        cell, line = rows[doubtful].at(self.column), rows[doubtful].line
        doubt = f"{shown(cell)} on line {line} could be a decimal or have a thousands separator"
        read = {mark: f"It is {numbers.parse(str(cell), mark):.15g}" for mark in ",."}
        if separator == ";":
            raise AmbiguousError(f"{doubt}. Set holdings_decimal.", "holdings_decimal", read)
        fact = f"In the holdings, {doubt}. It was read as {self._amount(rows[doubtful]):g}."
        self.notices.append(Notice("decimal_guessed", fact))

    def _amount(self, row: Row) -> float | None:
        amount = self.grid.number(row, self.column)
        if self._shorts is None or is_missing(row.at(self._shorts)):
            return amount
        short = self.grid.number(row, self._shorts)
        if short is None or (amount is None and not is_missing(row.at(self.column))):
            return None
        return (amount or 0) - abs(short)

    def _named_lines(self) -> list[Line]:
        """The rows with an amount. Titles and footers are set aside, and spoilt rows refused."""
        grid, header = self.grid, self.grid.header
        is_doubtful = header and grid.name(header) in self.known and not self.stated.header_line
        if header and is_doubtful and not is_known_heading(header.at(self.column)):
            raise self._spoilt([header], holdings_header_line="0")
        amounts = [self._amount(row) for row in grid.rows]
        valued = [
            r.line for r, amount in zip(grid.rows, amounts, strict=True) if amount is not None
        ]
        lines, spoilt, end = [], [], self._footer_start()
        for row, amount in zip(grid.rows, amounts, strict=True):
            name = self._name(row)
            if row.line >= end and not self.grid.says_total(row):
                self.leave(row, CASH_REASON if _SAYS_CASH.search(name) else "a footer", name)
                continue
            is_too_long = any(cell != "" for cell in row.cells[len(grid.titles) :])
            if amount is not None and is_too_long and not self.stated.leaves_out(name, row.line):
                raise UnreadableError(
                    f"Line {row.line} has too many cells, as when an amount holds the "
                    "separator. Write amounts without thousands separators.",
                    "leave_out",
                    [self.stated.without("Leave that line out", [f"line {row.line}"])],
                )
            if amount is not None:
                lines.append(Line(row, name, amount, self._is_cash(row, name)))
                continue
            self.breaks.append(row.line)
            if self._is_cash(row, name):
                self.leave(row, CASH_REASON, name)
            elif self.stated.leaves_out(name, row.line):
                self.leave(row, ASKED_REASON, name)
            elif name not in self.known and (
                self.grid.says_total(row) or self._is_title(row, valued)
            ):
                self.leave(row, "no amount: a title or a footer")
            else:
                spoilt.append(row)
        if spoilt:
            raise self._spoilt(spoilt)
        return lines

    def _footer_start(self) -> float:
        """The first of the narrow rows that end a wide table, after a total and a blank line."""
        rows, start = self.grid.rows, math.inf
        for above, row in reversed([*pairwise(rows)]):
            if 2 * len(row.cells) >= len(self.grid.titles) or self.grid.name(row) in self.known:
                break
            if row.line > above.line + 1 and self.grid.says_total(above):
                start = row.line
        return start

    def _name(self, row: Row) -> str:
        """A row without a ticker, such as cash, goes by another name that it has."""
        if (name := self.grid.name(row)) in self.known or not is_missing(name):
            return name
        cells = (cell for cell in row.cells if not is_missing(cell) and not numbers.is_number(cell))
        texts = [self.grid.histories.spelling(cell) for cell in cells if not dates.is_date(cell)]
        return max(texts, key=len, default="")

    def _is_cash(self, row: Row, name: str) -> bool:
        """It is named as cash is; or it speaks of cash, and has no units or units worth 1 each."""
        if name in self.known or CASH.fullmatch(name):
            return name not in self.known
        if self.partner is None or not _SAYS_CASH.search(str(row.cells)):
            return False
        count, value = (self.partner, self.column)[:: -1 if self.unit == "quantities" else 1]
        units, worth = self.grid.number(row, count), self.grid.number(row, value)
        if units is None:
            return bool(_SAYS_CASH.search(name))
        return math.isclose(units, worth or 0, rel_tol=1e-4, abs_tol=0.5)

    def _is_title(self, row: Row, valued: list[int]) -> bool:
        """Whether a row without an amount is a title or a footer, and not a holding."""
        header = self.grid.header
        if sum(cell != "" for cell in row.cells) < 2 or not valued:
            return True
        if (header.line if header else valued[0]) < row.line < valued[-1]:
            return False
        cell = dates.as_text(row.at(self.column))
        is_next = row.line in (valued[0] - 1, valued[-1] + 1)
        could_be_amount = is_missing(cell) or (re.search("[1-9]", cell) and not dates.is_date(cell))
        return not (is_next and len(row.cells) >= len(self.grid.titles) and could_be_amount)

    def _spoilt(self, rows: list[Row], **fields: str) -> RiskError:
        labels = [f"line {row.line}" for row in rows]
        more = f", and {len(rows) - 1} more lines have none" * (len(rows) > 1)
        return UnreadableError(
            f"Line {rows[0].line} has {shown(rows[0].at(self.column))} for an amount{more}. "
            "Correct the file. Set leave_out to pass over it.",
            "leave_out",
            [self.stated.without(f"Leave out {lines_of(rows)}", labels, **fields)],
        )


def is_sum(amount: float, total: float) -> bool:
    """Whether an amount equals a total of others, but for their rounding."""
    return math.isclose(amount, total, rel_tol=1e-4)
