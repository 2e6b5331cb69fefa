"""Reads a Parquet or Arrow file under a memory cap: orders in, labels out, and numbers to a file.

It runs as a script of its own, and so imports nothing from the package.
"""

import errno
import json
import math
import mmap
import os
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

_STEP_VALUES = 2_000_000
_STEP_COLUMNS = 2_000
_BUFFER_BYTES = 2**20
# One more than a name may have, so that a longer one is still refused.
_LONGEST_TEXT = 201
# The least number that is read as a date: a year.
_LEAST_DATE = 1800
_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
_WEEKDAYS = ("MON", "TUE", "WED", "THU", "FRI", "SAT", "SUN")
_CLOCK_UNITS = {"H": "h", "T": "m", "min": "m", "S": "s", "L": "ms", "U": "us", "N": "ns"}


class RefusedError(Exception):
    """Its arguments are the name of the fault, and what the message needs."""


def _require(orders: dict[str, Any], limit: str, count: int) -> None:
    if count > orders[limit]:
        raise RefusedError(limit, count)


class Parquet:
    """Its footer says how much it holds, so nothing is unpacked to learn that."""

    def __init__(self, source: Any) -> None:
        self._file = pq.ParquetFile(source, buffer_size=_BUFFER_BYTES, pre_buffer=False)
        self.schema, self.rows = self._file.schema_arrow, self._file.metadata.num_rows

    def is_int96(self, name: str) -> bool:
        """Whether a column has the type in which Spark writes moments: in UTC, but unmarked."""
        leaves = (i for i, path in enumerate(self._file.reader.column_paths) if path == [name])
        return any(self._file.schema.column(leaf).physical_type == "INT96" for leaf in leaves)

    def items(self, name: str) -> int:
        """In all the lists of a column."""
        footer = self._file.metadata
        leaf = next(i for i, path in enumerate(self._file.reader.column_paths) if path[0] == name)
        groups = map(footer.row_group, range(footer.num_row_groups))
        return sum(group.column(leaf).num_values for group in groups)

    def batches(self, names: list[str], rows: int) -> Iterator[Any]:
        for batch in self._file.iter_batches(rows, columns=names, use_threads=False):
            yield batch.select(names)


class Arrow:
    """A batch can only be unpacked whole, so the rows are first counted in one column."""

    def __init__(self, source: Any, orders: dict[str, Any]) -> None:
        self._source, self.rows = source, 0
        self.schema = self._open().schema
        numbers = sum(_is_number(field.type) for field in self.schema)
        for batch in self._stored(included_fields=[0]):
            self.rows += batch.num_rows
            # One of them may be an index, or the dates.
            _require(orders, "values", self.rows * max(numbers - 1, 1))
        self._unpacked: list[Any] | None = None

    def _open(self, **options: Any) -> Any:
        is_file = self._source[:6].to_pybytes() == b"ARROW1"
        opener = pa.ipc.open_file if is_file else pa.ipc.open_stream
        return opener(self._source, options=pa.ipc.IpcReadOptions(use_threads=False, **options))

    def _stored(self, **options: Any) -> Iterator[Any]:
        reader = self._open(**options)
        is_file = isinstance(reader, pa.ipc.RecordBatchFileReader)
        for batch in map(reader.get_batch, range(reader.num_record_batches)) if is_file else reader:
            batch.validate(full=True)
            yield batch

    def items(self, name: str) -> int:
        lengths = (pc.list_value_length(batch[name]) for batch in self._stored())
        return sum(pc.sum(found).as_py() or 0 for found in lengths)

    def batches(self, names: list[str], rows: int) -> Iterator[Any]:
        if self._unpacked is None:
            self._unpacked = list(self._stored())
        for batch in self._unpacked:
            chosen = batch.select(names)
            yield from (chosen.slice(first, rows) for first in range(0, batch.num_rows, rows))


def _plain(kind: Any) -> Any:
    return kind.value_type if pa.types.is_dictionary(kind) else kind


def _is_number(kind: Any) -> bool:
    tests = pa.types.is_floating, pa.types.is_integer, pa.types.is_decimal, pa.types.is_null
    return any(test(_plain(kind)) for test in tests)


def _is_text(kind: Any) -> bool:
    return _plain(kind) in (pa.string(), pa.large_string(), pa.string_view())


def _is_moment(kind: Any) -> bool:
    return bool(pa.types.is_date(_plain(kind)) or pa.types.is_timestamp(_plain(kind)))


def _frequency(field: Any) -> str | None:
    """The frequency of a column of pandas' periods, which are stored as counts since 1970."""
    notes = field.metadata or {}
    if notes.get(b"ARROW:extension:name") != b"pandas.period":
        return None
    return str(json.loads(notes[b"ARROW:extension:metadata"])["freq"])


def _period_dates(counts: Any, frequency: str) -> Any:
    """As the client dates periods: by their last day, or by their start if shorter than a day."""
    if not (found := re.fullmatch(r"([0-9]*)([A-Za-z]+)(?:-([A-Z]{3}))?", frequency)):
        raise ValueError(frequency)
    unit, anchor, last = found[2], found[3], counts + int(found[1] or 1) - 1
    if unit in ("M", "Q", "Y", "A"):
        months = {"M": 1, "Q": 3}.get(unit, 12)
        following = months * (last + 1) + _MONTHS.index(anchor or "DEC") - 11
        return following.astype("datetime64[M]").astype("datetime64[D]") - 1
    if unit == "W":
        # Week 0 ends on Sunday 28 December 1969, or on the anchor's day in the week after it.
        shift = (_WEEKDAYS.index(anchor or "SUN") + 1) % 7
        return np.datetime64("1969-12-28") + 7 * last + shift
    if unit == "B":
        return np.busday_offset(np.datetime64("1970-01-01"), last)
    if unit == "D":
        return last.astype("datetime64[D]")
    return counts.astype(f"datetime64[{_CLOCK_UNITS.get(unit, unit)}]").astype("datetime64[us]")


def _decoded(column: Any) -> Any:
    if not pa.types.is_dictionary(column.type):
        return column
    if column.type.value_type == pa.string_view():
        # polars writes its categories so, and Arrow cannot decode them as they stand.
        return column.dictionary.cast(pa.large_string()).take(column.indices)
    return column.dictionary_decode()


def _is_list(kind: Any) -> bool:
    lists = pa.ListType | pa.LargeListType | pa.FixedSizeListType
    return isinstance(kind, lists) and _is_number(kind.value_type)


def _floats(column: Any) -> Any:
    if pa.types.is_decimal(_plain(column.type)):
        # Arrow's own conversion can miss the nearest double.
        column = _decoded(column).cast(pa.string())
    return column.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)


def _cell(value: float) -> str | float:
    return value if math.isfinite(value) else "" if math.isnan(value) else str(value)


class Reading:
    def __init__(self, file: Parquet | Arrow, orders: dict[str, Any]) -> None:
        self.file, self.orders, self._text_bytes = file, orders, 0
        self.kinds = {field.name: field.type for field in file.schema}
        self.periods = {field.name: found for field in file.schema if (found := _frequency(field))}
        self.kinds |= dict.fromkeys(self.periods, pa.timestamp("us"))
        if len(self.kinds) < len(names := file.schema.names):
            ordered = sorted(names)
            raise RefusedError("twice", next(a for a, b in pairwise(ordered) if a == b))
        # pandas writes its index last, although it belongs first.
        index = (file.schema.pandas_metadata or {}).get("index_columns", [])
        self.index = [name for name in index if isinstance(name, str) and name in self.kinds]
        self.names = list(dict.fromkeys([*self.index, *names]))

    def having(self, test: Callable[[Any], bool]) -> list[str]:
        return [name for name in self.names if test(self.kinds[name])]

    def numbers(self, but: str | None = None) -> list[str]:
        return [name for name in self.having(_is_number) if name not in (but, *self.index)]

    def left_out(self, *used: str | None) -> list[str]:
        known = set(used)
        return [n for n in self.names if n not in known and not n.startswith("__index_level_")]

    def by_columns(self) -> dict[str, Any]:
        is_date_word = re.compile(self.orders["date_words"], re.IGNORECASE).fullmatch
        named = [name for name in self.names if is_date_word(name) and self._is_label(name)]
        dated = next(iter(self.having(_is_moment) + named + self.having(_is_text)), None)
        series = self.numbers(but=dated)
        values = self._output(len(series), self.file.rows)
        if dated is not None:
            _require(self.orders, "dates", self.file.rows)
        self._copy_columns(series, values)
        # Dates that stand among the series may belong to those after them.
        places = [self.names.index(name) for name in series[:1] + series[-1:]]
        among = self.names[min(places, default=0) : max(places, default=0)]
        others = [n for n in among if n != dated and _is_moment(self.kinds[n])]
        others += [
            n for n in among if n != dated and _is_text(self.kinds[n]) and "date" in n.lower()
        ]
        texts = None if dated is None else self._texts(dated)
        return {
            "names": series,
            "rows": self.file.rows,
            "date_column": dated,
            "has_other_dates": any(self._is_calendar(name, texts) for name in others),
            "dates": texts,
            "left_out": self.left_out(dated, *series),
        }

    def _is_calendar(self, name: str, dates: list[str | None] | None) -> bool:
        """Whether a column has other dates than these, and does not repeat as an attribute does."""
        spent = self._text_bytes
        texts = self._texts(name)
        # They are not kept, so they take none of the room for text.
        self._text_bytes = spent
        return texts != dates and 2 * len(set(texts) - {None}) > len(texts) - texts.count(None) + 1

    def _is_label(self, name: str) -> bool:
        """Whether a column holds text or whole numbers, as databases' decimal YYYYMMDD are."""
        kind = _plain(self.kinds[name])
        if not (pa.types.is_decimal(kind) or pa.types.is_floating(kind)):
            return _is_text(kind) or bool(pa.types.is_integer(kind))
        for batch in self.file.batches([name], _STEP_COLUMNS):
            known = (first := _floats(batch[name]))[np.isfinite(first)]
            return bool(known.size and ((known == np.rint(known)) & (known >= _LEAST_DATE)).all())
        return False

    def by_rows(self) -> dict[str, Any]:
        _require(self.orders, "series", self.file.rows)
        if not (texts := self.having(_is_text)):
            raise RefusedError("nameless")
        _require(self.orders, "attributes", len(texts) - 1)
        if len(columns := self.having(_is_list)) > 1:
            raise RefusedError("lists", columns[:2])
        if columns:
            rows = self._copy_lists(columns[0])
        else:
            rows = len(columns := self.numbers())
            self._copy_columns(columns, self._output(self.file.rows, rows).T)
        return {
            "names": self._texts(texts[0]),
            "rows": rows,
            "headings": columns if len(columns) == rows else None,
            "attributes": {name: self._texts(name) for name in texts[1:]},
            "left_out": self.left_out(*texts, *columns),
        }

    def as_cells(self) -> dict[str, Any]:
        """Each column under its name. A list becomes one cell of text."""
        _require(self.orders, "series", len(self.names))
        items = sum(map(self.file.items, self.having(_is_list)))
        _require(self.orders, "values", len(self.names) * self.file.rows + items)
        if not self.file.rows:
            raise RefusedError("empty")
        headings = [name * (not name.startswith("__index_level_")) for name in self.names]
        pairs = zip(headings, self.names, strict=True)
        return {"columns": [[heading, *self._cells(name)] for heading, name in pairs]}

    def _cells(self, name: str) -> list[str | float]:
        kind = self.kinds[name]
        if not _is_number(kind) and not _is_list(kind):
            return [(text or "").strip() for text in self._texts(name)]
        cells: list[str | float] = []
        for batch in self.file.batches([name], _STEP_VALUES):
            if _is_list(kind):
                cells += [";".join(map(str, v or [])) for v in batch[name].to_pylist()]
            else:
                cells += map(_cell, _floats(batch[name]).tolist())
        self._require_all(len(cells))
        return cells

    def _output(self, series: int, rows: int) -> Any:
        _require(self.orders, "series", series)
        _require(self.orders, "values", series * rows)
        if not series * rows:
            raise RefusedError("empty")
        size, output = 8 * series * rows, self.orders["output"]
        # Written out, because a full disk would kill the process that fills a sparse map.
        while (written := os.fstat(output).st_size) < size:
            os.pwrite(output, bytes(min(_BUFFER_BYTES, size - written)), written)
        _allow_memory(size)
        return np.frombuffer(mmap.mmap(output, size)).reshape(series, rows)

    def _copy_columns(self, names: list[str], target: Any) -> None:
        step = min(max(1, _STEP_VALUES // self.file.rows), _STEP_COLUMNS)
        for first in range(0, len(names), step):
            done = 0
            for batch in self.file.batches(names[first : first + step], _STEP_VALUES):
                block = np.array([_floats(column) for column in batch.columns])
                target[first : first + step, done : done + batch.num_rows] = block
                done += batch.num_rows
            self._require_all(done)

    def _copy_lists(self, name: str) -> int:
        _require(self.orders, "values", items := self.file.items(name))
        values, done = None, 0
        for batch in self.file.batches(
            [name], max(1, _STEP_VALUES * self.file.rows // (items + 1))
        ):
            lengths = _floats(pc.list_value_length(batch[name]).fill_null(0))
            if values is None:
                values = self._output(self.file.rows, int(lengths[0]))
            if (odd := np.flatnonzero(lengths != values.shape[1])).size:
                row = int(odd[0])
                raise RefusedError("ragged", done + row + 1, int(lengths[row]), values.shape[1])
            values[done : done + len(lengths)].reshape(-1)[:] = _floats(batch[name].flatten())
            done += len(lengths)
        if values is None:
            raise RefusedError("empty")
        self._require_all(done)
        return int(values.shape[1])

    def _texts(self, name: str) -> list[str | None]:
        texts: list[str | None] = []
        for batch in self.file.batches([name], _STEP_COLUMNS):
            column = _decoded(batch[name])
            if name in self.periods:
                column = self._dated(name, column)
            elif pa.types.is_decimal(column.type) or pa.types.is_floating(column.type):
                column = pa.array(f"{number:.15g}" for number in _floats(column))
            if pa.types.is_timestamp(column.type):
                column = column.cast(pa.timestamp("us", column.type.tz), safe=False)
            found = [None if v is None else str(v)[:_LONGEST_TEXT] for v in column.to_pylist()]
            self._text_bytes += sum(map(len, filter(None, found)))
            _require(self.orders, "text_bytes", self._text_bytes)
            texts += found
        self._require_all(len(texts))
        if isinstance(self.file, Parquet) and _is_moment(self.kinds[name]):
            # Without a zone to put them in, times within a day stay as they are written.
            stamps = set(filter(None, texts))
            is_daily = 1 < len(stamps) == len({stamp[:10] for stamp in stamps})
            is_marked = getattr(self.kinds[name], "tz", None)
            if (is_daily or self.orders["has_zone"]) and not is_marked and self.file.is_int96(name):
                return [text and f"{text}+00:00" for text in texts]
        return texts

    def _dated(self, name: str, periods: Any) -> Any:
        try:
            dates = _period_dates(periods.fill_null(0).to_numpy(), self.periods[name])
        except (TypeError, ValueError):
            raise RefusedError("period", name) from None
        return pa.array(dates, mask=periods.is_null().to_numpy(zero_copy_only=False))

    def _require_all(self, rows: int) -> None:
        if rows != self.file.rows:
            raise RefusedError("damaged")


def _allow_memory(more: int) -> None:
    """So much more address space than is allowed, or at first than is in use."""
    with suppress(ImportError, ValueError, OSError):
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        in_use = int(Path("/proc/self/statm").read_text().split()[0]) * mmap.PAGESIZE
        allowed, hard = resource.getrlimit(resource.RLIMIT_AS)
        base = in_use if allowed == hard else allowed
        resource.setrlimit(resource.RLIMIT_AS, (base + more, hard))


def _read(orders: dict[str, Any]) -> dict[str, Any]:
    if orders["is_parquet"]:
        source = os.fdopen(orders["input"], "rb", buffering=0)
    else:
        source = pa.py_buffer(mmap.mmap(orders["input"], 0, access=mmap.ACCESS_READ))
    _allow_memory(orders["memory"])
    file = Parquet(source) if orders["is_parquet"] else Arrow(source, orders)
    reading = Reading(file, orders)
    forms = reading.by_rows, reading.by_columns, reading.as_cells
    return {form.__name__: form for form in forms}[orders["form"]]()


class _NoPandas:
    """pyarrow would import it, slowly, only to ask whether a number is one of its own."""

    def find_spec(self, name: str, *_: object) -> None:
        if name == "pandas":
            raise ImportError(name)


def main() -> None:
    sys.meta_path.insert(0, _NoPandas())
    try:
        answer = _read(json.load(sys.stdin))
    except RefusedError as refusal:
        answer = {"fault": refusal.args}
    except pa.ArrowNotImplementedError as error:
        answer = {"fault": ["type", str(error)]}
    except Exception as error:
        is_too_large = isinstance(error, MemoryError) or "alloc" in str(error)
        answer = {"fault": ["memory" if is_too_large else "damaged"]}
        if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            answer = {"errno": error.errno}
    sys.stdout.write(json.dumps(answer))


if __name__ == "__main__":
    main()
