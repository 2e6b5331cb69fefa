"""Histories that the service stores, so that a request need only name one."""

import json
from collections.abc import Iterator, Mapping
from typing import Any, Unpack

from tailgauge import frames, uploads
from tailgauge.encoding import body_of, plain
from tailgauge.errors import TailgaugeError, warn_of
from tailgauge.fields import DatasetFields
from tailgauge.history import KINDS, table_of
from tailgauge.instruments import terms_by_name
from tailgauge.results import Record
from tailgauge.transport import Transport, segment_of

Stored = str | Mapping[str, Any]
"""A dataset, or its id."""
_OBJECTS = ("fx", "curves", "instruments", "attributes", "price_changes")


class Datasets:
    def __init__(self, transport: Transport) -> None:
        self._transport = transport

    def create(self, data: Any = None, **fields: Unpack[DatasetFields]) -> Record:
        """Stores a DataFrame, a Series, arrays or a file. `kind` says what the numbers are.

        `attributes` is a DataFrame with a row for each series, or a mapping. With
        `layout="rows"` each row of `data` is a series, and its text columns are attributes.
        `instruments` is a mapping, or a DataFrame with a row for each.
        """
        return self._store("/v1/datasets", data, dict(fields))

    def append(self, dataset: Stored, data: Any = None, **fields: Unpack[DatasetFields]) -> Record:
        """Stores a new dataset: this one, and the later rows in `data`."""
        given: dict[str, Any] = dict(fields)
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
        if not arrow:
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
        if stored.series_count != table.shape[1]:
            self.delete(stored)
            raise TailgaugeError("The service took a series for the dates. Rename that series.")
        return stored

    def _post(self, path: str, content: dict[str, Any]) -> Record:
        stored = self._transport.read("POST", path, **content)
        warn_of(stored.warnings)
        return stored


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
