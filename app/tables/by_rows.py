"""A CSV file or a workbook in which each row is a series, under one line of headings."""

import numpy as np

from app.core.notices.base import Notice
from app.core.numerics.arrays import Floats
from app.tables import dates, numbers
from app.tables.base import Cell, Options, Row, UnreadableError, is_missing, lines_of, shown
from app.tables.formats import read_rows
from app.tables.matrix import (
    NAMELESS,
    Matrix,
    dates_of,
    heading_moments,
    odd_columns,
    without_blank_labels,
)
from app.tables.reader import decimal_mark
from app.tables.zones import zone_named


def read_by_rows(content: bytes, options: Options, most_cells: int) -> Matrix:
    """Reads a text file or workbook that has a row for each series and a column for each period.

    Columns of text give the series' names and attributes. The values are (series, periods).
    """
    notices: list[Notice] = []
    rows, read_as = read_rows(content, options, most_cells, notices)
    headings, body = _split(rows, options.header_line)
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
    if any("%" in str(cell) for found in cells.values() for cell in found[:100]):
        notices.append(Notice("percent_converted", "Percentages were divided by 100: 5% is 0.05."))
    names = [name or "" for name in texts.pop(next(iter(texts)))]
    headings, values = without_blank_labels(list(cells), values, notices)
    zone = zone_named(options.time_zone)
    given = options.date_format and dates.known_format(options.date_format)
    moments = heading_moments(headings, given, zone)
    notices += odd_columns(headings, values)
    return Matrix(names, values, dates_of(moments, zone, notices), texts, notices, moments=moments)


def _split(rows: list[Row], header_line: int | None) -> tuple[list[str], list[Row]]:
    rows = [row for row in rows if row.line >= (header_line or 0)]
    if len(body := rows if header_line == 0 else rows[1:]) == 0:
        raise UnreadableError("The file needs a line of headings, and then one for each series.")
    if odd := [row for row in body if len(row.cells) != len(rows[0].cells)]:
        raise UnreadableError(
            f"The number of cells on {lines_of(odd)} is not that on line {rows[0].line}. Give "
            "each series a cell in every column, or set header_line."
        )
    written = [""] * len(rows[0].cells) if header_line == 0 else rows[0].cells
    headings = [dates.as_text(cell) or f"column {n}" for n, cell in enumerate(written, 1)]
    if len(set(headings)) < len(headings):
        raise UnreadableError("Two columns have the same heading. Give each its own.")
    return headings, body
