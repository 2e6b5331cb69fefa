"""From text to rows of cells."""

import csv
import io
import re
from itertools import pairwise
from typing import Any

from app.core.notices.base import Notice
from app.core.notices.errors import LimitError
from app.tables import dates, numbers, vectors
from app.tables.base import Cell, Row, UnreadableError, is_missing, lines_of, shown

_NAMED = {"tab": "\t", "\\t": "\t", "comma": ",", "semicolon": ";", "space": " ", "none": "none"}
_DECLARED = re.compile(r'"?sep=(.)"?[,;\t]*(?=\n)', re.IGNORECASE)
_SAMPLE_CHARACTERS = 40_000
_MOST_LINES_IN_A_ROW = 10


def split(
    text: str, given: str | None, most_cells: int, notices: list[Notice]
) -> tuple[list[Row], str]:
    """The rows that are not blank, and the separator: one character, or "none"."""
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    if declared := _DECLARED.match(text):
        text, given = text[declared.end() :], given or declared[1]
    separator = _NAMED.get(given.lower(), given) if given else _guess(text, notices)
    if separator != "none" and (len(separator) != 1 or separator in '"\r\n'):
        message = f"Use one character, tab, space or none, not {shown(separator)}."
        raise UnreadableError(message, "separator")
    if text.count("\n") + (separator != " ") * text.count(separator) > most_cells or (
        separator == " " and text.count(" ") > 10 * most_cells
    ):
        raise LimitError(f"The limit is {most_cells:,} cells in a file. Send a smaller one.")
    rows, joined, line = [], [], 1
    reader = _reader(text, separator)
    try:
        for cells in reader:
            row = Row(line, [cell.strip() for cell in cells])
            if reader.line_num - line >= _MOST_LINES_IN_A_ROW and _swallows_data(cells, separator):
                raise csv.Error
            if any(row.cells):
                rows.append(row)
                joined += [row] * (reader.line_num > line)
            line = reader.line_num + 1
    except csv.Error:
        message = f"A cell on line {line} never ends. Look there for a stray quotation mark."
        raise UnreadableError(message) from None
    if joined:
        message = f"A quoted cell runs on from {lines_of(joined)}, and takes in the lines after it."
        notices.append(Notice("multiline_cell", message))
    return rows, separator


def _swallows_data(cells: list[str], separator: str) -> bool:
    """Whether the lines inside a quoted cell are rows of the table, and not a legal notice."""
    lines = [line for cell in cells for line in cell.split("\n")[1:] if line.strip()]
    rows = sum(_fits(_cells(line, separator), separator) for line in lines)
    return rows >= min(_MOST_LINES_IN_A_ROW, len(lines) / 2) > 0


def _reader(text: str, separator: str) -> Any:
    delimiter = "\x1f" if separator == "none" else separator
    return csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)


def _guess(text: str, notices: list[Notice]) -> str:
    """The separator that makes the most lines into dates and numbers."""
    lines = [line for line in text[:_SAMPLE_CHARACTERS].split("\n") if line.strip()]
    # The last line is cut short, but may be the only one of numbers.
    if len(text) > _SAMPLE_CHARACTERS and len("".join(lines[-1:])) < _SAMPLE_CHARACTERS / 2:
        lines = lines[:-1]
    lines = lines[:300] or [text[:_SAMPLE_CHARACTERS]]
    tables = {s: [_cells(line, s) for line in lines] for s in ("\t", ";", "|", ",", "none", " ")}
    if outer := next((s for s in "\t;|," if _divides_vectors(tables[s])), None):
        return outer
    counts = {s: sum(_fits(cells, s) for cells in table) for s, table in tables.items()}
    best = next(s for s, count in counts.items() if count >= 0.6 * max(counts.values()))
    if not counts[best]:
        return ","
    if (
        best == ","
        and counts["none"] >= counts[","]
        and _commas_are_within_numbers(tables[","], notices)
    ):
        return "none"
    return best


def _cells(line: str, separator: str) -> list[str]:
    return [cell.strip() for cell in next(_reader(line, separator), [])]


def _divides_vectors(table: list[list[str]]) -> bool:
    """Whether a header stands above a row of its own width, in which a cell is a vector."""
    return any(
        len(header) == len(row) > 1
        and not any(map(numbers.is_number, header))
        and any(map(vectors.split, row))
        and not any(map(vectors.split, header))
        for header, row in pairwise(table[:_MOST_LINES_IN_A_ROW])
    )


def _fits(cells: list[str], separator: str) -> bool:
    if separator == "none":
        return _are_values(cells)
    # Any sentence has spaces, so they need more proof than the other separators.
    return len(cells) > 1 and (
        _are_values(cells) if separator == " " else any(map(numbers.is_number, cells))
    )


def _are_values(cells: list[str]) -> bool:
    """Whether a line holds a number, with at most a date and a few labels beside it."""
    if not (found := sum(map(numbers.is_number, cells))):
        return False
    others = sum(not is_missing(cell) and not dates.is_date(cell) for cell in cells) - found
    return others <= 3 * found


def _commas_are_within_numbers(table: list[list[str]], notices: list[Notice]) -> bool:
    """Every line reads both as one number and as several. The header decides, if there is one."""
    first = next(i for i, cells in enumerate(table) if _are_values(cells))
    if first:
        return len(table[first - 1]) == 1
    starts: list[Cell] = [cells[0] for cells in table]
    if dates.numeric_format(starts, is_named=False):
        return False
    advice = 'If they divide columns, set separator to ",".'
    notices.append(Notice("separator_guessed", "Commas were read as part of the numbers.", advice))
    return True
