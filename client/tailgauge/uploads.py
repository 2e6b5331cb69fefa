"""Files and their options, as the routes that take a file want them."""

import io
import json
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import IO, Any

from tailgauge import frames
from tailgauge.encoding import plain
from tailgauge.history import HOLDINGS, table_of

File = str | os.PathLike[str] | bytes | IO[bytes] | Any
"""A path, the bytes of a file, an open file, or a Series or DataFrame."""

# Below this many values JSON is as quick as starting the service's reader of Arrow.
_LARGE = 200_000
# With a series in each row, each date heads a column.
_MOST_HEADINGS = 20_000
# A file's times are read to the microsecond, and their offsets to the minute.
_TOO_FINE = re.compile(r"\.\d{7}|[+-]\d\d:\d\d:\d\d$")


def is_file(data: Any) -> bool:
    return isinstance(data, str | os.PathLike | bytes | io.IOBase)


def form_of(options: Mapping[str, Any], **files: File) -> dict[str, Any]:
    """The keywords of a multipart request. A file is read at once, so that it can be sent again."""
    options = {name: plain(value, name) for name, value in options.items() if value is not None}
    files = frames.from_others(files)
    for key in HOLDINGS:
        if isinstance(held := options.get(key), dict):
            columns = options.setdefault("columns", list(held))
            if unknown := held.keys() - set(columns):
                raise ValueError(f"There are {key} in {min(unknown)!r}, which is not in columns.")
            options[key] = [held.get(column, 0) for column in columns]
        elif isinstance(held, list) and frames.is_frame(files["file"]):
            options.setdefault("columns", frames.names_of(table_of(files["file"]).columns))
    if isinstance(options.get("proxies"), dict):
        options["proxies"] = json.dumps(options["proxies"])
    parts: dict[str, Any] = {name: _named(file) for name, file in files.items() if file is not None}
    if (dataset := options.pop("dataset", None)) is not None:
        # As a part, it makes the form multipart even where there is no file.
        parts["dataset"] = None, dataset["id"] if isinstance(dataset, Mapping) else dataset
    return {"data": options, "files": parts}


def _named(file: Any) -> tuple[str, bytes]:
    if isinstance(file, str | os.PathLike):
        return Path(file).name, Path(file).read_bytes()
    if frames.is_pandas(file):
        has_labels = file.index.dtype.kind not in "iu" or file.index.name is not None
        return "frame.csv", file.to_csv(index=has_labels).encode()
    content = file if isinstance(file, bytes) else file.read()
    name = Path(str(getattr(file, "name", "file"))).name
    return name, content.encode() if isinstance(content, str) else content


def arrow_of(frame: Any, attributes: Any) -> tuple[bytes, str] | None:
    """A large DataFrame as an Arrow file, and its `layout`. None where JSON should carry it."""
    if not frames.is_frame(frame) or frame.size < _LARGE:
        return None
    try:
        import pyarrow
        import pyarrow.feather
    except ImportError:
        return None
    frame = frame.iloc[frames.rows_in_use(frame)]
    dates = frames.iso_dates(frame.index) if frame.index.dtype.kind == "M" else None
    names, values = frames.names_of(frame.columns), frames.numbers_of(frame)
    if any(map(_TOO_FINE.search, dates or ())):
        return None
    if len(frame) <= _MOST_HEADINGS and len(set(dates or ())) == len(dates or ()):
        layout, labels = "rows", _labels(names, plain(attributes, "attributes") or {})
        headings = dates or [f"scenario {row}" for row in range(len(frame))]
        columns = [("series", names), *labels, *zip(headings, values.T, strict=True)]
    elif attributes is None:
        layout = "columns"
        columns = [*([("date", dates)] if dates else []), *zip(names, values, strict=True)]
    else:
        return None
    if len({name for name, _ in columns}) < len(columns):
        return None
    table = pyarrow.table([column for _, column in columns], [name for name, _ in columns])
    file = io.BytesIO()
    pyarrow.feather.write_feather(table, file, compression="uncompressed")
    return file.getvalue(), layout


def _labels(names: list[str], attributes: dict[str, Any]) -> list[tuple[str, Any]]:
    if unknown := attributes.keys() - set(names):
        raise ValueError(f"There are attributes for {min(unknown)!r}, which is not a series.")
    keys = dict.fromkeys(
        key for found in attributes.values() for key, text in found.items() if text is not None
    )
    rows = [attributes.get(name, {}) for name in names]
    return [(key, [None if r.get(key) is None else str(r[key]) for r in rows]) for key in keys]


def turned(frame: Any) -> tuple[Any, Any]:
    """A DataFrame with a row for each series, as one with a column for each, and its attributes."""
    texts = frame.select_dtypes(exclude="number")
    if frame.index.dtype.kind in "iu" and not texts.empty:
        frame = frame.set_index(texts.columns[0])
        texts = frame.select_dtypes(exclude="number")
    return frame.select_dtypes("number").T, None if texts.empty else texts
