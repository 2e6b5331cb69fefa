"""What the steps of reading a table hand to one another."""

from dataclasses import dataclass
from typing import NamedTuple

from app.core.notices.base import Notice
from app.core.notices.errors import RiskError
from app.core.notices.quoting import quoted

MOST_CHOICES = 12
"""That a question offers."""

LONGEST_NAME = 150
"""A longer name of a column or a series is cut."""

Cell = str | float
"""Text, stripped; or a number, from a workbook."""

Columns = dict[str, list[float | None]]
NO_DATES = Notice("no_dates", "No dates were found, so the rows are taken as oldest first.")


class Row(NamedTuple):
    line: int
    cells: list[Cell]

    def at(self, column: int) -> Cell:
        return self.cells[column] if column < len(self.cells) else ""


@dataclass(frozen=True)
class Options:
    """How to read a file. Each option that is given replaces a guess, and None leaves it open."""

    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    date_format: str | None = None
    header_line: int | None = None
    sheet: str | None = None
    member: str | None = None
    series_column: str | None = None
    value_column: str | None = None
    time_zone: str | None = None
    date_column: str | None = None
    duplicates: str | None = None
    layout: str | None = None


class UnreadableError(RiskError):
    code = "unreadable_file"


class AmbiguousError(RiskError):
    """A refusal of a file that can be read in several ways. The option in `field` settles it."""

    code = "ambiguous_file"


# Spreadsheet errors, in any language, start with "#".
_MISSING_SIGNS = ". .. ... - -- --- \u2013 \u2014 \u2212 ? : $- \\n"
_MISSING_WORDS = "null na n/a n.a. n.a nan nat none nil nd n/d n.d. k.a. <na> missing"
_MISSING = frozenset(["", *_MISSING_SIGNS.split(), *_MISSING_WORDS.split()])


def is_missing(cell: Cell) -> bool:
    if not isinstance(cell, str):
        return False
    is_error = cell[:1] == "#" and (cell[1:2].isalpha() or not cell.strip("#"))
    return is_error or cell.lower().replace(" ", "") in _MISSING


def shown(cell: Cell) -> str:
    """A cell, short enough for a message."""
    return quoted(f"{cell:.15g}" if isinstance(cell, float) else cell)


def listed(names: list[str]) -> str:
    """Quotes the first eight names for a message, with commas between them."""
    return ", ".join(map(shown, names[:8])) + ", ..." * (len(names) > 8)


def no_such_column(name: str, known: list[str], field: str) -> UnreadableError:
    likeliest = sorted(known, key=lambda other: other.casefold() != name.casefold())
    message = f"There is no such column as {shown(name)}. Use one of {listed(likeliest)}."
    return UnreadableError(message, field, {other: other for other in likeliest[:MOST_CHOICES]})


def lines_of(rows: list[Row]) -> str:
    """ "line 3", or "lines 1-4, 9"."""
    runs: list[list[int]] = []
    for row in rows:
        if runs and runs[-1][1] == row.line - 1:
            runs[-1][1] = row.line
        else:
            runs.append([row.line, row.line])
    listed = ", ".join(str(a) if a == b else f"{a}-{b}" for a, b in runs[:8])
    return f"line{'s' * (len(rows) > 1)} {listed}{', ...' * (len(runs) > 8)}"
