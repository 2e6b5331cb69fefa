"""Which rows are data, which column holds the dates, and which columns hold numbers."""

import math
import re
from dataclasses import dataclass, field
from itertools import islice, pairwise

from app.core.notices.base import Notice
from app.core.notices.catalogue import Severity
from app.tables import dates
from app.tables.base import Cell, Row, UnreadableError, is_missing, lines_of, shown
from app.tables.names import MATURITY, says
from app.tables.numbers import is_number, parse

EACH = "each"
"""The `date_column` of a table in which each series has its own."""

_SAMPLE, _TOP = 200, 30
_SUMMARY = re.compile(
    r"(grand )?(totals?|sum|summe|average|mean|count|min|max|gesamt)\b", re.IGNORECASE
)
_NO_NUMBERS = (
    "No column of numbers was found. In a text file, check the separator. In a workbook of "
    "formulas, open it and save it, so that it holds their values."
)


@dataclass(frozen=True)
class Layout:
    above: list[Row]
    """Titles and headers."""
    body: list[Row]
    date_column: int | None
    date_format: str | None
    """Set where the dates are plain numbers, or the caller gave it."""
    number_columns: list[int]
    other_dates: list[int] = field(default_factory=list)
    """The columns of dates besides `date_column`."""
    calendars: list[int] = field(default_factory=list)
    """The columns of dates that each have series of their own. Empty unless there are several."""
    are_blocks: bool = False
    """Whether those are headed alike or set apart, as tables that stand side by side are."""


def _sample(rows: list[Row]) -> list[Row]:
    return rows[:: max(1, len(rows) // _SAMPLE)]


def is_text(cell: Cell) -> bool:
    return not is_missing(cell) and not is_number(cell)


def find_layout(
    rows: list[Row],
    header_line: int | None,
    date_format: str | None,
    notices: list[Notice],
    date_column: int | None = None,
) -> Layout:
    """Finds the data among a file's rows. A `date_column` that is given dates all the series."""
    fixed = [row for row in rows if row.line <= (header_line or 0)]
    rest = rows[len(fixed) :]
    is_given = date_column is not None
    date_column, date_format = _date_column(rows, rest, date_format, date_column)
    dated, calendars, are_blocks = _further_dates(rows, rest, date_column, date_format)
    calendars = [] if is_given else calendars
    date_column = calendars[0] if calendars else date_column
    dating = dict.fromkeys(calendars or [date_column or 0])

    def is_dated(row: Row) -> bool:
        return any(
            dates.is_date(cell) or (date_format is not None and dates.fits(cell, date_format))
            for cell in map(row.at, dating)
        )

    sample = [
        r
        for r in _sample(rest)
        if (is_dated(r) if date_column is not None else any(map(is_number, r.cells)))
    ]
    width = max((len(row.cells) for row in sample), default=0)
    rest_of_columns = [c for c in range(width) if date_column is None or c not in dating]
    columns = [c for c in rest_of_columns if _holds_numbers(sample, c)]
    if not columns:
        raise UnreadableError(_NO_NUMBERS)

    def has_numbers(row: Row) -> bool:
        return any(is_number(row.at(column)) for column in columns)

    def is_data(row: Row) -> bool:
        if date_column is not None:
            return is_dated(row)
        cells = [row.at(column) for column in columns]
        is_summary = any(isinstance(cell, str) and _SUMMARY.match(cell) for cell in row.cells[:1])
        return (
            not is_summary
            and 2 * sum(map(is_text, cells)) < len(cells)
            and (has_numbers(row) or not any(map(is_text, row.cells)))
        )

    flags = [is_data(row) for row in rest]
    first = next((i for i, row in enumerate(rest) if flags[i] and has_numbers(row)), None)
    if first is None:
        raise UnreadableError(_NO_NUMBERS)
    while first and (flags[first - 1] or _is_spoilt_data(rest[first - 1], date_column, columns)):
        first -= 1
    if (
        date_column is None
        and header_line is None
        and first == 0
        and _is_numeric_header(rest, columns)
    ):
        first = 1
        fact = f"Line {rest[0].line} was taken for a header."
        notices.append(Notice("header_guessed", fact, "If it is data, set header_line to 0."))
    end = len(flags) - flags[::-1].index(True)
    above = fixed + rest[:first]
    body: list[Row] = []
    between: list[Row] = []
    for row, flag in zip(rest[first:end], flags[first:end], strict=True):
        (body if flag else between).append(row)
    _require_harmless(between, above, date_column, columns)
    for skipped, what in ((between, "among the data"), (rest[end:], "after the data")):
        if skipped:
            start = shown(next(cell for cell in skipped[0].cells if cell != ""))
            fact = f"Left out {lines_of(skipped)} {what}, from {start} on."
            severity: Severity = "caution" if skipped is between else "note"
            notices.append(Notice("lines_skipped", fact, severity=severity))
    width = max(len(row.cells) for row in body)
    columns = [c for c in columns if c < width]
    others = [c for c in dated if c != date_column and c < width]
    return Layout(above, body, date_column, date_format, columns, others, calendars, are_blocks)


def has_dates_down(rows: list[Row]) -> bool:
    """Whether one of the columns holds dates."""
    return _date_column(rows, rows, None)[0] is not None


def _further_dates(
    rows: list[Row], rest: list[Row], found: int | None, date_format: str | None
) -> tuple[list[int], list[int], bool]:
    """Gives every column of dates, and then a `Layout`'s `calendars` and `are_blocks`."""
    if found is None:
        return [], [], False
    sample = [r for r in rest[:_TOP] + _sample(rest[_TOP:]) if any(map(is_number, r.cells))]
    width = max(len(row.cells) for row in sample)

    def some(column: int) -> list[Cell]:
        return [*islice((c for row in sample if not is_missing(c := row.at(column))), 9)]

    def headings(column: int) -> set[str]:
        cells = (row.at(column) for row in rows[:_TOP])
        return {str(c).rstrip("._0123456789") for c in cells if is_text(c) and not dates.is_date(c)}

    own = headings(found)

    def is_alike(column: int) -> bool:
        other = headings(column)
        return bool(other & own) or other == own

    def is_calendar(column: int) -> bool:
        if column != found and any(says(text[:100], MATURITY) for text in headings(column)):
            return False
        # An attribute, such as the day of the last split, repeats.
        cells = [cell for row in rest if not is_missing(cell := row.at(column))]
        return 2 * len(set(cells)) > len(cells) + 1

    def holds_dates(column: int) -> bool:
        if 2 * sum(map(dates.is_date, cells := some(column))) > len(cells):
            return True
        # Dates that are plain numbers look like prices, so their heading must be the same.
        is_named = any(map(dates.is_date_word, own)) and date_format and headings(column) & own
        return bool(is_named and date_format and any(dates.fits(c, date_format) for c in cells))

    dated = [column for column in range(width) if column == found or holds_dates(column)]
    if len(dated) == 1:
        return dated, [], False
    has_one_row_a_date = is_calendar(found)
    likely = [c for c in dated if is_alike(c) or (has_one_row_a_date and is_calendar(c))]
    numeric = {c for c in set(range(width)) - set(dated) if any(map(is_number, some(c)))}
    edges = [-1, *likely, width]
    has_series = [not numeric.isdisjoint(range(a + 1, b)) for a, b in pairwise(edges)]
    ends_with_dates = not has_series[-1] and not headings(edges[-2] + 1)
    if all(has_series[:-1]) and ends_with_dates and all(map(is_alike, likely)):
        calendars = likely
    else:
        # Of dates that stand side by side, the first counts.
        last = max(numeric, default=0)
        calendars = [c for i, c in enumerate(likely) if c < last and (i == 0 or has_series[i])]
    are_apart = not any(some(c - 1) or headings(c - 1) for c in calendars[1:])
    are_blocks = are_apart or all(map(is_alike, calendars))
    return dated, calendars if len(calendars) > 1 else [], are_blocks


def _holds_numbers(sample: list[Row], column: int) -> bool:
    cells = [cell for row in sample if not is_missing(cell := row.at(column))]
    return 2 * sum(map(is_number, cells)) >= len(cells) > 0


def _date_column(
    rows: list[Row], rest: list[Row], given: str | None, chosen: int | None = None
) -> tuple[int | None, str | None]:
    if given == "none":
        return None, None
    sample = [row for row in _sample(rest) if any(map(is_number, row.cells))]
    width = max((len(row.cells) for row in sample), default=0)
    filled = [[cell for row in sample if (cell := row.at(c)) != ""] for c in range(width)]
    named = [any(dates.is_date_word(row.at(c)) for row in rows[:30]) for c in range(width)]
    order = sorted(range(width), key=lambda column: not named[column])
    if chosen is not None and chosen < width:
        order, named[chosen] = [chosen], True
    for column in order:
        if 2 * sum(map(dates.is_date, filled[column])) >= max(
            len(filled[column]), len(sample) / 2, 1
        ):
            return column, given
    # A lone column holds the values, whatever they look like.
    for column in order if sum(map(bool, filled)) > 1 else ():
        if given:
            if 2 * sum(dates.fits(cell, given) for cell in filled[column]) > len(sample):
                return column, given
        elif named[column] or not any(filled[:column]):
            is_unnamed = not any(is_text(row.at(column)) for row in rows[:30])
            found = dates.numeric_format(filled[column], named[column])
            if found and (named[column] or is_unnamed or found == "year_first"):
                return column, found
    if given:
        raise UnreadableError(f"No column holds dates in the format {shown(given)}.", "date_format")
    if chosen is not None:
        message = "That column holds no dates. Name another, or set date_format."
        raise UnreadableError(message, "date_column")
    return None, None


def _is_spoilt_data(row: Row, date_column: int | None, columns: list[int]) -> bool:
    """A row of values whose date is absent or mistyped, which must not pass for a header."""
    if date_column is None or not all(is_number(row.at(c)) and row.at(c) != "" for c in columns):
        return False
    has_fractions = any(re.search("[.,]", dates.as_text(row.at(column))) for column in columns)
    label = dates.as_text(row.at(date_column))
    return bool(re.search("[0-9]{2}", label)) or (has_fractions and is_missing(label))


def _is_numeric_header(rows: list[Row], columns: list[int]) -> bool:
    """Whole numbers far from the values below them: tickers, or the 0 that pandas writes."""
    labels = [dates.as_text(rows[0].at(column)) for column in columns]
    if len(rows) < 10 or not all(label.isdecimal() or not label for label in labels):
        return False
    for column, label in zip(columns, labels, strict=True):
        below = [parse(dates.as_text(row.at(column)), ".") for row in rows[1:50]]
        values = [value for value in below if value is not None]
        step = max((abs(b - a) for a, b in pairwise(values)), default=math.inf)
        if not label and len(values) == len(below) and step == 1:
            return True
        if (
            label
            and values
            and abs(float(label) - values[0]) > 5 * step > 0
            and not all(map(float.is_integer, values))
        ):
            return True
    return False


def _require_harmless(
    between: list[Row], above: list[Row], date_column: int | None, columns: list[int]
) -> None:
    """Among the data, only comments and repeats of the header may be left out."""
    headers = {tuple(row.cells) for row in above}
    for row in between:
        if tuple(row.cells) in headers or dates.as_text(row.cells[0]).startswith("#"):
            continue
        cells = [row.at(column) for column in columns]
        if date_column is not None and any(map(is_number, cells)):
            problem = f"has values, but {shown(row.at(date_column))} for a date"
        elif words := [cell for cell in cells if is_text(cell)]:
            problem = f"has {shown(words[0])} where a number belongs, or starts a second table"
        else:
            continue
        raise UnreadableError(f"Line {row.line} {problem}. Correct or remove it.")
