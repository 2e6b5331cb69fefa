"""From a Parquet or Arrow file to one array of series.

pyarrow runs in a process of its own, where a file that unpacks to too much meets a memory cap.
"""

import os
import subprocess
import sys
import tempfile
from datetime import datetime, tzinfo
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np
import orjson

from app.core.notices.errors import LimitError, RiskError
from app.tables import dates, long
from app.tables.base import NO_DATES, Row, UnreadableError, shown
from app.tables.matrix import (
    NAMELESS,
    Matrix,
    dates_of,
    heading_moments,
    left_out,
    moments_of,
    odd_columns,
    without_blank_labels,
)
from app.tables.processes import require_not_killed

_PARQUET, _ARROW_FILE, _ARROW_STREAM = b"PAR1", b"ARROW1", b"\xff\xff\xff\xff"
_DATE_WORDS = r"(\w+[ _])?(date|datetime|day|time|timestamp|period|month|year|as_?of)"
_BASE_MEMORY, _MEMORY_PER_COLUMN = 300 * 2**20, 4_000
_MEMORY_PER_CELL, _TEXT_PER_CELL, _MOST_COLUMNS = 150, 30, 20_000
_SECONDS = 120
# The allocator that takes no more address space than it uses.
_ENVIRONMENT = {"ARROW_DEFAULT_MEMORY_POOL": "system", "MALLOC_ARENA_MAX": "1"}
_UNREADABLE = {
    "damaged": "The file is not whole, valid Parquet or Arrow. Write it again.",
    "type": "The file has a type of column that cannot be read, such as polars' Int128: {:.100}. "
    "Cast that column to Float64, and write the file again.",
    "period": "The periods of {!r:.50} cannot be read. Write them as timestamps.",
    "empty": "The file has no numbers. Give it columns of numbers, or with layout=rows one list.",
    "nameless": NAMELESS,
    "twice": "Two columns are named {!r:.50}. Give each its own name.",
    "lists": "The columns {!r:.100} both hold lists of numbers. Keep one.",
    "ragged": "The lists must be equally long: row {:,} has {:,} values, and the first has {:,}.",
}


class Room(NamedTuple):
    """The most series, values, attributes, bytes of text and dates that a file may hold."""

    series: int
    values: int
    attributes: int
    text_bytes: int
    dates: int = 2_000_000


class TooLargeError(LimitError):
    """A refusal of a Parquet or Arrow file that is too large. `limit` names the field of `Room`."""

    def __init__(self, room: Room, limit: str, count: int | None = None) -> None:
        found = f"has at least {count:,}" if count else "unpacks to more than such a file could"
        unit = limit.replace("text_bytes", "bytes of names, dates and attributes")
        super().__init__(f"The limit is {getattr(room, limit):,} {unit}, and the file {found}.")
        self.limit = limit


def is_columnar(start: bytes) -> bool:
    """Whether a file that begins with these bytes is Parquet or Arrow."""
    return start.startswith((_PARQUET, _ARROW_FILE, _ARROW_STREAM))


def read_columnar(
    file: IO[bytes],
    scratch: IO[bytes],
    room: Room,
    by_rows: bool,
    date_format: str | None = None,
    zone: tzinfo | None = None,
) -> tuple[Matrix, bool]:
    """Reads a Parquet or Arrow file, and says whether it may be long or have several calendars.

    A long table has a row for each date and series. With `by_rows`, each row is a series. Both
    files must be on disk. The (series, periods) values are mapped from `scratch`, which must be
    empty. Times with an offset are put on the clock of `zone`.
    """
    found = _run(file, scratch, room, "by_rows" if by_rows else "by_columns", zone is not None)
    given = date_format and dates.known_format(date_format)
    names = [name or "" for name in found["names"]]
    values = np.asarray(np.memmap(scratch, np.float64, "r+", shape=(len(names), found["rows"])))
    if by_rows:
        headings, notices = found["headings"], left_out(found["left_out"])
        if headings:
            headings, values = without_blank_labels(headings, values, notices)
            notices += odd_columns(headings, values)
        attributes = {
            name: [text or None for text in texts] for name, texts in found["attributes"].items()
        }
        moments = heading_moments(headings, given, zone) if headings else None
        when = dates_of(moments, zone, notices)
        return Matrix(names, values, when, attributes, notices, moments=moments), False
    if moments := _moments(found["date_column"], found["dates"], given, zone):
        notices = left_out(found["left_out"])
        when = dates_of(moments, zone, notices)
        matrix = Matrix(names, values, when, {}, notices, moments=moments)
        return matrix, found["has_other_dates"] or long.may_be_long(matrix, found["left_out"])
    unused = [found["date_column"]] * (found["dates"] is not None) + found["left_out"]
    matrix = Matrix(names, values, None, {}, [*left_out(unused), NO_DATES])
    return matrix, long.may_be_long(matrix, unused)


def read_cells(content: bytes, most_cells: int, has_zone: bool = False) -> list[Row]:
    """As the rows of a sheet, with the names on line 1, so that it is read like any other table."""
    room = Room(_MOST_COLUMNS, most_cells, _MOST_COLUMNS, _TEXT_PER_CELL * most_cells)
    with tempfile.TemporaryFile(buffering=0) as file:
        file.write(content)
        columns = _run(file, file, room, "as_cells", has_zone)["columns"]
    rows = enumerate(zip(*columns, strict=True), start=1)
    return [Row(line, [*cells]) for line, cells in rows if any(cell != "" for cell in cells)]


def _moments(
    name: str | None, texts: list[str | None] | None, given: str | None, zone: tzinfo | None
) -> list[datetime] | None:
    if name is None or texts is None or given == "none":
        return None
    sample = [text for text in texts[:100] if text]
    given = given or dates.numeric_format(sample, is_named=dates.is_date_word(name))
    if given or any(map(dates.is_date, sample)):
        return moments_of(texts, given, f"In {shown(name)}, row", zone)
    return None


def _run(
    file: IO[bytes], scratch: IO[bytes], room: Room, form: str, has_zone: bool
) -> dict[str, Any]:
    file.seek(0)
    is_parquet = file.read(len(_PARQUET)) == _PARQUET
    # Parquet is unpacked a few columns at a time, but describes each at length.
    memory = _MEMORY_PER_COLUMN * room.series if is_parquet else 8 * room.values
    memory += _MEMORY_PER_CELL * room.values * (form == "as_cells")
    orders = room._asdict() | {
        "input": file.fileno(),
        "output": scratch.fileno(),
        "is_parquet": is_parquet,
        "form": form,
        "has_zone": has_zone,
        "date_words": _DATE_WORDS,
        "memory": _BASE_MEMORY + memory,
    }
    # The child shares the file's position, and our buffer counts on finding it unmoved.
    position = os.lseek(file.fileno(), 0, os.SEEK_CUR)
    try:
        child = subprocess.run(
            [sys.executable, "-P", Path(__file__).with_name("columnar_process.py")],
            input=orjson.dumps(orders),
            capture_output=True,
            pass_fds=[file.fileno(), scratch.fileno()],
            env=os.environ | _ENVIRONMENT,
            timeout=_SECONDS,
        )
    except subprocess.TimeoutExpired:
        raise LimitError(f"The limit is {_SECONDS} seconds to read a file. Split it.") from None
    finally:
        os.lseek(file.fileno(), position, os.SEEK_SET)
    require_not_killed(child.returncode)
    if child.returncode < 0:
        # Arrow aborts on some allocations that fail.
        raise TooLargeError(room, "values")
    if child.returncode:
        raise RuntimeError(f"The reader of columnar files failed: {child.stderr[-1000:]!r}")
    found: dict[str, Any] = orjson.loads(child.stdout)
    if number := found.get("errno"):
        raise OSError(number, os.strerror(number))
    if "fault" in found:
        raise _refusal(room, *found["fault"])
    return found


def _refusal(room: Room, fault: str, *details: Any) -> RiskError:
    if fault in _UNREADABLE:
        return UnreadableError(_UNREADABLE[fault].format(*details))
    return TooLargeError(room, "values" if fault == "memory" else fault, *details)
