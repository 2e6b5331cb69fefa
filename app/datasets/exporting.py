"""A dataset's values as JSON, CSV or Parquet, piece by piece and in a form that can be posted."""

import csv
import io
import os
import re
import subprocess
import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import IO

import numpy as np
import orjson

from app.core.history.quotes import Quotes
from app.core.notices.errors import RiskError
from app.core.numerics.arrays import Floats, Ints
from app.operations.holdings import column_named
from app.schemas.datasets import ValuesQuery
from app.tables.processes import require_not_killed

JSON, CSV, PARQUET = "application/json", "text/csv", "application/vnd.apache.parquet"

_PIECE_VALUES, _PIECE_BYTES = 50_000, 2**20
# Parquet describes every column in every group of rows, so its groups are larger.
_GROUP_VALUES = 4_000_000
# A spreadsheet runs a cell that begins so. With apostrophes too, the guard can always be undone.
_FORMULA = re.compile(r"'*(\s*[-=+@\uff1d\uff0b\uff0d\uff20]|[\t\r\n])")


def unguarded(heading: str) -> str:
    """Takes off the apostrophe that keeps a spreadsheet from running a heading as a formula."""
    return heading[1:] if heading.startswith("'") and _FORMULA.match(heading) else heading


@dataclass(frozen=True)
class Excerpt:
    """Some series and consecutive rows of a dataset. No copy of them all is ever held."""

    quotes: Quotes
    columns: Ints
    rows: range

    @classmethod
    def of(cls, quotes: Quotes, query: ValuesQuery) -> "Excerpt":
        """Finds what a query asks for. Commas separate series, unless the whole is a name."""
        names = [
            name
            for text in filter(None, query.series)
            for name in ([text] if text in quotes.column_of else text.split(","))
        ]
        columns = [column_named(name, quotes, "series") for name in dict.fromkeys(names)]
        rows = range(quotes.values.shape[1])
        if query.start or query.end:
            if quotes.calendar is None:
                message = "The dataset has no dates. Leave out start and end."
                raise RiskError(message, "start" if query.start else "end")
            rows = quotes.calendar.between(query.start, query.end, ("start", "end"))
        return cls(quotes, np.array(columns or range(len(quotes.names))), rows)

    @property
    def _names(self) -> list[str]:
        return [self.quotes.names[column] for column in self.columns.tolist()]

    @property
    def _date_heading(self) -> str:
        heading = "date"
        while heading in self.quotes.column_of:
            heading = f"row_{heading}"
        return heading

    def _dates(self, rows: range) -> list[str]:
        return self.quotes.calendar.dates[rows.start : rows.stop] if self.quotes.calendar else []

    def _pieces(self, columns: Ints, most: int = _PIECE_VALUES) -> Iterator[tuple[range, Floats]]:
        """Yields rows, and those series' (columns, rows) values on them, about `most` at a time."""
        size = max(most // columns.size, 1)
        for start in range(0, len(self.rows), size):
            rows = self.rows[start : start + size]
            yield rows, self.quotes.as_sent(self.quotes.values[columns, rows.start : rows.stop])

    def as_json(self) -> Iterator[bytes]:
        """Yields the body of an upload, with `price_changes` unless they are all simple."""
        quotes, names = self.quotes, self._names
        head: dict[str, object] = {"dates": self._dates(self.rows)} if quotes.calendar else {}
        if quotes.price_changes != "simple":
            head["price_changes"] = quotes.price_changes
        elif absolute := [name for name in names if name in quotes.absolute]:
            head["price_changes"] = dict.fromkeys(absolute, "absolute")
        text = bytearray(orjson.dumps(head | {quotes.kind: {}})[:-2])
        for place, name in enumerate(names):
            text += b"," * bool(place) + orjson.dumps(name) + b":["
            for rows, values in self._pieces(self.columns[place : place + 1]):
                text += b"," * (rows.start > self.rows.start) + _numbers(values[0])[1:-1]
                if len(text) > _PIECE_BYTES:
                    yield bytes(text)
                    text.clear()
            text += b"]"
        yield bytes(text + b"}}")

    def as_csv(self) -> Iterator[bytes]:
        """Yields a table with a column for each series, in which a gap is an empty cell."""
        names = [f"'{name}" if _FORMULA.match(name) else name for name in self._names]
        headings = [self._date_heading, *names] if self.quotes.calendar else names
        csv.writer(line := io.StringIO(), quoting=csv.QUOTE_ALL).writerow(headings)
        yield line.getvalue().encode()
        for rows, values in self._pieces(self.columns):
            lines = _numbers(values.T)[2:-2].replace(b"null", b"").split(b"],[")
            if dates := self._dates(rows):
                lines = [_cell(date) + b"," + line for date, line in zip(dates, lines, strict=True)]
            yield b"".join((line or b'""') + b"\r\n" for line in lines)

    def as_parquet(self, scratch: Callable[[], IO[bytes]]) -> Iterator[bytes]:
        """Writes a file to `scratch` space at once, and gives its pieces.

        pyarrow runs in a process of its own, so that the service never holds its memory.
        """
        with scratch() as numbers:
            for _, values in self._pieces(self.columns):
                numbers.write(values.T.tobytes())
            numbers.flush()
            file = scratch()
            orders = {
                "input": numbers.fileno(),
                "output": file.fileno(),
                "names": self._names,
                "date_heading": self._date_heading,
                "dates": self._dates(self.rows),
                "group_rows": max(_GROUP_VALUES // self.columns.size, 1),
            }
            try:
                _run_writer(orjson.dumps(orders), [numbers.fileno(), file.fileno()])
            except BaseException:
                file.close()
                raise
        return _read_out(file)


def _run_writer(orders: bytes, descriptors: list[int]) -> None:
    command = [sys.executable, "-P", str(Path(__file__).with_name("parquet_process.py"))]
    child = subprocess.run(command, input=orders, capture_output=True, pass_fds=descriptors)
    require_not_killed(child.returncode)
    if child.stdout:
        raise OSError(number := int(child.stdout), os.strerror(number))
    if child.returncode:
        raise RuntimeError(f"The writer of Parquet failed: {child.stderr[-1000:]!r}")


def _read_out(file: IO[bytes]) -> Iterator[bytes]:
    with file:
        file.seek(0)
        while piece := file.read(_PIECE_BYTES):
            yield piece


def _numbers(values: Floats) -> bytes:
    return orjson.dumps(np.ascontiguousarray(values), option=orjson.OPT_SERIALIZE_NUMPY)


def _cell(date: str) -> bytes:
    """Python takes any character between a date and its time, and a comma before a fraction."""
    is_plain = re.fullmatch(r"[-+:.\w ]+", date)
    return (date if is_plain else '"{}"'.format(date.replace('"', '""'))).encode()
