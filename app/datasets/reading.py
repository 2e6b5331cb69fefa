"""An upload of any format as a draft."""

import mmap
import os
from dataclasses import replace
from typing import IO

import numpy as np
import orjson

from app.core.history.quotes import Kind
from app.core.notices.errors import LimitError
from app.datasets.content import Draft, require_within
from app.datasets.dating import with_times
from app.datasets.exporting import unguarded
from app.datasets.folder import Folder
from app.datasets.from_json import is_json, read_json
from app.operations.base import refusing
from app.schemas.base import Limits, raised_by
from app.schemas.datasets import MOST_ATTRIBUTES, DatasetFields, DatasetFileOptions
from app.schemas.parsing import parse
from app.schemas.problems import Refusal
from app.schemas.report import from_form
from app.settings import Settings
from app.tables.by_rows import read_by_rows
from app.tables.columnar import Room, TooLargeError, is_columnar, read_columnar
from app.tables.matrix import Matrix
from app.tables.workbook import is_workbook
from app.tables.zones import zone_named

_SNIFFED_BYTES = 4096
# A number with all its digits and a separator, and room for the labels beside it.
_TEXT_BYTES_PER_VALUE, _SPARE_CELLS = 30, 1_000_000
# So that the limit on series is met here, where the message can name its setting.
_SPARE_SERIES = 50_000
_WIDEN = (
    "The file looks like a long table, with a row for each date and series, or has several columns "
    "of dates. If not, set series_column to none. If so, give each series a column of its own, "
    "on one column of dates"
)
_FOR_JSON_TOO = "time_zone", "alias", "partial"
_SETTINGS = {
    "series": "MAX_DATASET_SERIES",
    "values": "MAX_DATASET_VALUES",
    "text_bytes": "MAX_BODY_BYTES",
}


class Reader:
    """Reads an upload, as JSON or as a file, into a dataset's `Draft` within the size limits."""

    def __init__(self, settings: Settings, folder: Folder) -> None:
        self._settings, self._limits, self._folder = settings, settings.dataset_limits, folder

    def read(
        self, file: IO[bytes], fields: list[tuple[str, str]], kind: Kind | None, says_json: bool
    ) -> tuple[Draft, str]:
        """The draft, and the field that a refusal of it points to. An append implies a `kind`."""
        file.seek(0)
        if not (start := file.read(_SNIFFED_BYTES)):
            raise Refusal.on("body", "The body is empty. Send one JSON object, or a file.")
        # Some clients call every body JSON, but only a file comes with parameters.
        if is_json(start) or (says_json and not fields and not is_columnar(start)):
            draft = self._json(file, [field for field in fields if field[0] != "kind"])
            if any(name == "kind" and text not in ("", draft.kind) for name, text in fields):
                message = f"The body holds {draft.kind}. Leave out kind, which is for files."
                raise Refusal.on("kind", message)
            return draft, draft.kind
        options = from_form(DatasetFileOptions, fields)
        if (kind := options.kind or kind) is None:
            message = "Say what the numbers are: ?kind=prices, returns, log_returns, pnl or losses."
            raise Refusal.on("kind", message)
        described = self._described(options)
        with refusing("file"):
            zone = zone_named(options.time_zone)
            found = (self._columnar if is_columnar(start) else self._text)(file, options)
            draft = Draft(kind, None, options.name, **vars(found), zone=zone)
            draft = _with_options(draft.described_by(described), options)
        return with_times(draft) if options.keep_times else draft, "file"

    def _described(self, options: DatasetFileOptions) -> DatasetFields:
        """Reads the fields that a file shares with JSON. Its objects come as JSON text."""
        found = {}
        for name in DatasetFields.model_fields:
            if (text := getattr(options, name)) is None:
                continue
            is_word = name == "currency" or (name == "price_changes" and "{" not in text)
            body = b'{"%b":%b}' % (name.encode(), orjson.dumps(text) if is_word else text.encode())
            try:
                found[name] = getattr(parse(DatasetFields, body, self._limits), name)
            except Refusal as refusal:
                if refusal.code != "malformed_json":
                    raise
                raise Refusal.on(name, f"Send {name} as the text of a JSON object.") from None
        return DatasetFields.model_construct(**found)

    def _json(self, file: IO[bytes], fields: list[tuple[str, str]]) -> Draft:
        # Swagger UI sends a default, whatever the body.
        if stray := [
            name
            for name, text in fields
            if text and name not in _FOR_JSON_TOO and (name, text) != ("layout", "columns")
        ]:
            message = "Parameters are for files. With JSON, put everything in the body."
            raise Refusal.on(stray[0][:80], message)
        with (
            mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as text,
            self._folder.scratch() as values,
            refusing("body"),
        ):
            options = from_form(DatasetFileOptions, fields)
            zone = zone_named(options.time_zone)
            draft = read_json(text, values, self._limits, self._settings.max_body_bytes)
            return _with_options(replace(draft, zone=zone), options)

    def _columnar(self, file: IO[bytes], options: DatasetFileOptions) -> Matrix:
        if options.date_column or options.duplicates:
            return self._text(file, options, "Leave out date_column and duplicates")
        limits = self._limits
        room = Room(limits.series, limits.values, MOST_ATTRIBUTES, self._settings.max_body_bytes)
        try:
            with self._folder.scratch() as values:
                by_rows, zone = options.layout == "rows", zone_named(options.time_zone)
                found, may_be_long = read_columnar(
                    file, values, room, by_rows, options.date_format, zone
                )
        except TooLargeError as error:
            setting = _SETTINGS.get(error.limit)
            advice = f"Send less, {raised_by(setting)}" if setting else "Send fewer."
            raise LimitError(f"{error.message} {advice}") from None
        is_long = options.series_column or options.value_column or may_be_long
        if not is_long or by_rows or options.series_column == "none":
            return found
        return self._text(file, options, _WIDEN)

    def _text(
        self, file: IO[bytes], options: DatasetFileOptions, remedy: str = "Parquet may carry more"
    ) -> Matrix:
        """Each cell becomes an object of its own, so these files have a lower limit."""
        file.seek(0)
        lower = (
            "max_values" if is_workbook(file.read(_SNIFFED_BYTES)) else "max_dataset_text_values"
        )
        most, setting = min(
            (getattr(self._settings, name), name) for name in (lower, "max_dataset_values")
        )
        try:
            if file.seek(0, os.SEEK_END) > _TEXT_BYTES_PER_VALUE * (most + _SPARE_CELLS):
                raise LimitError(
                    f"The limit is {most:,} values, and this file is too long for so few."
                )
            file.seek(0)
            if options.layout == "rows":
                found = read_by_rows(file.read(), options.build(), most + _SPARE_CELLS)
            else:
                table = options.read(file.read(), Limits(most, self._limits.series + _SPARE_SERIES))
                values = np.array(list(table.columns.values()), dtype=float)
                found = Matrix(
                    [*map(unguarded, table.columns)],
                    values,
                    table.dates,
                    table.attributes,
                    table.notices,
                    [*map(unguarded, table.empty_columns)],
                    table.moments,
                )
        except LimitError as error:
            advice = remedy if setting == lower else "Split it"
            raise LimitError(f"{error.message} {advice}, {raised_by(setting.upper())}") from None
        require_within(self._limits, len(found.names), found.values.size)
        return found


def _with_options(draft: Draft, options: DatasetFileOptions) -> Draft:
    if draft.alias and options.alias not in (None, draft.alias):
        raise Refusal.on("alias", "The body names another alias. Send one of the two.")
    partial = draft.partial or bool(options.partial)
    return replace(draft, alias=draft.alias or options.alias, partial=partial)
