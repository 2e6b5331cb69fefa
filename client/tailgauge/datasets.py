"""Histories that the service stores, so that a request need only name one."""

import json
from collections.abc import Iterator, Mapping, Sequence
from datetime import date
from typing import Any, Unpack

from tailgauge import frames, uploads
from tailgauge.encoding import body_of, plain
from tailgauge.errors import TailgaugeError, warn_of
from tailgauge.fields import DatasetFields, RevisionFields
from tailgauge.history import KINDS, table_of
from tailgauge.instruments import terms_by_name
from tailgauge.results import Record
from tailgauge.revisions import revision_of
from tailgauge.transport import Transport, segment_of

Stored = str | Mapping[str, Any]
"""A dataset, its id, or an alias. Only a change that is made through an alias moves the alias."""
_OBJECTS = ("fx", "curves", "instruments", "attributes", "price_changes")


class Datasets:
    def __init__(self, transport: Transport) -> None:
        self._transport = transport

    def create(self, data: Any = None, **fields: Unpack[DatasetFields]) -> Record:
        """Stores a DataFrame, a Series, arrays or a file. `kind` says what the numbers are.

        `attributes` is a DataFrame with a row for each series, or a mapping. With
        `layout="rows"` each row of `data` is a series, and its text columns are attributes.
        `instruments` is a mapping, or a DataFrame with a row for each. `alias` is a name that
        then points at the dataset.
        """
        return self._store("/v1/datasets", data, dict(fields))

    def append(self, dataset: Stored, data: Any = None, **fields: Unpack[DatasetFields]) -> Record:
        """Stores a new dataset: this one, and the later rows in `data`.

        `data` may also be one row, such as `frame.loc[day]`. With `partial=True`, a series that it
        leaves out gets a gap, and a new one begins.
        """
        given: dict[str, Any] = dict(fields)
        given |= {kind: frames.one_row(given[kind]) for kind in KINDS if kind in given}
        data = frames.one_row(data)
        for rows in (table_of(frames.from_others(x)) for x in (data, *map(given.get, KINDS))):
            # Leaving the row out, as `create` does, would lose a day from the middle.
            if frames.is_pandas(rows) and len(rows) and len(frames.rows_in_use(rows)) < len(rows):
                raise ValueError("The first new row is empty. Fill it in, or drop it.")
        if data is not None and "kind" not in given:
            given["kind"] = self.get(dataset).kind
        # A piece whose rows are all at midnight goes as days, which the zone makes moments again.
        sources = given.get("dates"), data, *map(given.get, KINDS)
        zones = (frames.zone_of(frames.from_others(x)) for x in sources if not uploads.is_file(x))
        if zone := next(filter(None, zones), None):
            given.setdefault("time_zone", zone)
        return self._store(f"{_path(dataset)}/append", data, given)

    def revise(self, dataset: Stored, **fields: Unpack[RevisionFields]) -> Record:
        """Stores a new dataset: this one with splits, other values, removals or other terms.

        `values` is a DataFrame, whose blank cells change nothing, or a mapping of series to date to
        number, in which None makes a gap. `splits` is a list or a DataFrame, with a `series`, a
        `date` and a `ratio` for each.
        """
        return self._post(f"{_path(dataset)}/revise", {"content": revision_of(fields)})

    def values(
        self,
        dataset: Stored,
        series: str | Sequence[str] | None = None,
        *,
        start: str | date | None = None,
        end: str | date | None = None,
    ) -> Any:
        """Reads stored values back as a DataFrame, with a column for each series and NaN for a gap.

        The rows run from `start` to `end`, both included. By default they are all there are.
        """
        import pandas

        asked = {"series": series, "start": start, "end": end}
        query = {key: plain(value, key) for key, value in asked.items() if value is not None}
        if query.get("series") == []:
            raise ValueError("series is empty. Name some, or leave it out to read them all.")
        rows = self._transport.read("GET", f"{_path(dataset)}/values", params=query)
        frame = pandas.DataFrame(next(rows[k] for k in KINDS if rows.get(k)), dtype=float)
        if (dates := rows.get("dates")) is None:
            return frame
        return frame.set_axis(frames.index_of(dates))

    def get(self, dataset: Stored) -> Record:
        return self._transport.read("GET", _path(dataset))

    def list(self) -> Iterator[Record]:
        """Newest first."""
        return self._transport.pages("/v1/datasets", "datasets")

    def delete(self, dataset: Stored) -> None:
        self._transport.send("DELETE", _path(dataset))

    def _store(self, path: str, data: Any, fields: dict[str, Any]) -> Record:
        if data is None and (kind := next((kind for kind in KINDS if kind in fields), None)):
            data, fields["kind"] = fields.pop(kind), kind
        if uploads.is_file(data):
            return self._post(path, uploads.form_of(_as_text(fields), file=data))
        if (kind := fields.pop("kind", None)) not in KINDS or data is None:
            raise ValueError(f"Pass the data, and say what they are: kind is one of {KINDS}.")
        data, fields = frames.from_others(data), frames.from_others(fields)
        if fields.pop("layout", None) == "rows":
            data, fields["attributes"] = uploads.turned(data)
        table = data if "dates" in fields else table_of(data)
        # The file has a row for each series, so instruments' attributes go beside it.
        beside = None if fields.get("instruments") is None else fields.get("attributes")
        within = fields.get("attributes") if beside is None else None
        arrow = "dates" not in fields and uploads.arrow_of(table, within)
        # Without dates the service may take a column for them, which is seen only afterwards.
        is_guessed = arrow and arrow[1] == "columns" and table.index.dtype.kind != "M"
        if not arrow or (is_guessed and (fields.get("alias") or fields.get("partial"))):
            fields.pop("keep_times", None)
            query = {"time_zone": fields.pop("time_zone")} if "time_zone" in fields else None
            body = body_of("datasets", {kind: table, **fields}, self.get)
            return self._post(path, {"content": body, "params": query})
        options = fields | {"kind": kind, "layout": arrow[1], "attributes": beside}
        # The frame is to be taken as it stands, as JSON is, without the guesses made for a file.
        options["series_column"] = "none"
        if table.index.dtype.kind == "M" and not frames.is_daily(table.index):
            options["keep_times"] = True
        stored = self._post(path, uploads.form_of(_as_text(options), file=arrow[0]))
        if is_guessed and stored.series_count != table.shape[1]:
            self.delete(stored)
            raise TailgaugeError("The service took a series for the dates. Rename that series.")
        return stored

    def _post(self, path: str, content: dict[str, Any]) -> Record:
        stored = self._transport.read("POST", path, **content)
        warn_of(stored.warnings)
        return stored


class Description(dict[str, Any]):
    """What a request needs to know of a dataset. Its "dates" are fetched only if they are used."""

    def __init__(self, transport: Transport, dataset: Stored) -> None:
        super().__init__(transport.read("GET", _path(dataset)))
        self._transport = transport

    def __missing__(self, key: str) -> Any:
        if key != "dates":
            raise KeyError(key)
        query = {"series": self["series"][0]}
        self[key] = self._transport.read("GET", f"{_path(self)}/values", params=query).dates
        return self[key]


def _as_text(fields: dict[str, Any]) -> dict[str, Any]:
    """Writes the fields that are objects as JSON, which is how a form carries them."""
    texts = dict(fields)
    for key in _OBJECTS:
        if not isinstance(value := frames.from_others(fields.get(key)), str | None):
            value = terms_by_name(value) if key == "instruments" else value
            texts[key] = json.dumps(plain(value, key), allow_nan=False)
    return texts


def _path(dataset: Stored) -> str:
    return f"/v1/datasets/{segment_of(dataset)}"
