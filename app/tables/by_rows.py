"""A CSV file or a workbook in which each row is a series, under one line of headings."""

from dataclasses import replace
from itertools import compress, dropwhile

import numpy as np

from app.core.notices.base import Notice
from app.core.numerics.arrays import Floats
from app.tables import dates, numbers
from app.tables.base import (
    Cell,
    Options,
    Row,
    UnreadableError,
    is_missing,
    lines_of,
    no_such_column,
    shown,
)
from app.tables.formats import read_rows
from app.tables.layout import has_dates_down, is_text
from app.tables.matrix import (
    NAMELESS,
    Matrix,
    are_dates,
    dates_of,
    heading_moments,
    odd_columns,
    without_blank_labels,
)
from app.tables.names import says
from app.tables.numbers import decimal_mark
from app.tables.zones import zone_named

_TOP, _FIRST_COLUMNS, _FEWEST_DATES = 30, 60, 3


def dates_across(rows: list[Row], options: Options) -> int | None:
    """The line of the headings, if they are dates and the rows below them are named series."""
    if options.date_column or options.value_column or options.date_format == "none":
        return None
    for place, row in enumerate(rows[:_TOP]):
        # The headings of the name and its attributes come first.
        start = [dates.as_text(cell) for cell in row.cells[:_FIRST_COLUMNS] if cell != ""]
        periods = [*dropwhile(_is_label, start)]
        if (
            options.header_line in (None, row.line)
            and _is_label(dates.as_text(row.cells[0]))
            and _FEWEST_DATES <= len(set(periods)) == len(periods)
            and are_dates(periods, options.date_format)
        ):
            is_named = any(is_text(other.cells[0]) for other in rows[place + 1 : place + _TOP])
            # Scenarios may stand below the expiries of futures.
            is_path = says(start[0][:100], r"^(scen|sim|path)")
            is_across = is_named and not is_path and not has_dates_down(rows[place:])
            return row.line if is_across else None
    return None


def _is_label(heading: str) -> bool:
    return not dates.is_date(heading) and not numbers.is_number(heading)


def read_by_rows(content: bytes, options: Options, most_cells: int) -> Matrix:
    """Reads a text file or workbook that has a row for each series and a column for each period.

    Columns of text give the series' names and attributes. The values are (series, periods).
    """
    notices: list[Notice] = []
    rows, read_as = read_rows(content, options, most_cells, notices)
    # A dataset's series are always named by the first column of text.
    return series_in(rows, replace(options, series_column=None), read_as, notices)[0]


def series_in(
    rows: list[Row], options: Options, read_as: Options, notices: list[Notice]
) -> tuple[Matrix, Options, list[str]]:
    """Reads a series from each row. Gives them, how they were read, and those with a % sign."""
    header_line, headings, body = _split(rows, options.header_line, notices)
    texts: dict[str, list[str | None]] = {}
    cells: dict[str, list[Cell]] = {}
    for column, heading in enumerate(headings):
        found = [row.cells[column] for row in body]
        present = [cell for cell in found[:100] if not is_missing(cell)]
        if 2 * sum(map(numbers.is_number, present)) >= len(present) and (present or cells):
            cells[heading] = found
        else:
            texts[heading] = [dates.as_text(cell) or None for cell in found]
    if not texts or not cells:
        raise UnreadableError("The file has no column of numbers." if texts else NAMELESS)
    decimal = options.decimal or decimal_mark(cells, body, read_as.separator, notices)
    values: Floats = np.empty((len(body), len(cells)))
    for column, (heading, found) in enumerate(cells.items()):
        try:
            values[:, column] = numbers.parse_column(found, decimal)
        except numbers.BadCellError as error:
            raise UnreadableError(
                f"On line {body[error.row].line}, {shown(found[error.row])} in {shown(heading)} is "
                "no number. Correct or empty that cell."
            ) from None
    if (key := options.series_column or next(iter(texts))) not in texts:
        raise no_such_column(key, list(texts), "series_column")
    names = [name or "" for name in texts.pop(key)]
    signed = {
        i
        for found in cells.values()
        for i, cell in enumerate(found)
        if isinstance(cell, str) and "%" in cell
    }
    if signed:
        notices.append(Notice("percent_converted", "Percentages were divided by 100: 5% is 0.05."))
    headings, values = without_blank_labels(list(cells), values, notices)
    zone = zone_named(options.time_zone)
    given = options.date_format and dates.known_format(options.date_format)
    moments = heading_moments(headings, given, zone)
    notices += odd_columns(headings, values)
    found_dates = dates_of(moments, zone, notices)
    matrix = Matrix(names, values, found_dates, texts, notices, moments=moments)
    read_as = replace(
        read_as, decimal=decimal, date_format=given, header_line=header_line, layout="rows"
    )
    return matrix, read_as, [names[i] for i in sorted(signed)]


def _split(
    rows: list[Row], header_line: int | None, notices: list[Notice]
) -> tuple[int | None, list[str], list[Row]]:
    """Gives the line of the headings, the headings, and the rows of the series."""
    rows = [row for row in rows if row.line >= (header_line or 0)]
    below = rows if header_line == 0 else rows[1:]
    are_periods = [not _is_label(dates.as_text(cell)) for row in rows[:1] for cell in row.cells]
    body: list[Row] = []
    others: list[Row] = []
    for row in below:
        # A footer, or a vendor's error in place of the values. A series of gaps stays.
        is_note = not any(map(numbers.is_number, row.cells)) and (
            len(row.cells) != len(rows[0].cells)
            or is_missing(row.cells[0])
            or any(map(is_text, compress(row.cells, are_periods)))
        )
        (others if is_note else body).append(row)
    if not body:
        raise UnreadableError("The file needs a line of headings, and then one for each series.")
    if others:
        start = shown(next(cell for cell in others[0].cells if cell != ""))
        fact = f"Left out {lines_of(others)}, without a number, from {start} on."
        notices.append(Notice("lines_skipped", fact, severity="caution"))
    if odd := [row for row in body if len(row.cells) != len(rows[0].cells)]:
        raise UnreadableError(
            f"The number of cells on {lines_of(odd)} is not that on line {rows[0].line}. Give "
            "each series a cell in every column, or set header_line."
        )
    written = [""] * len(rows[0].cells) if header_line == 0 else rows[0].cells
    headings = [dates.as_text(cell) or f"column {n}" for n, cell in enumerate(written, 1)]
    if len(set(headings)) < len(headings):
        raise UnreadableError("Two columns have the same heading. Give each its own.")
    return None if header_line == 0 else rows[0].line, headings, body
