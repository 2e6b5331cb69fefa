"""From a table of instruments, as a fund keeps it, to the object that a request takes."""

import re
from collections.abc import Mapping
from contextlib import suppress
from datetime import datetime
from typing import Any

from tailgauge import frames

_DAYS = ("maturity", "expiry", "date")
_NAMES = ("series", "volatility_series", "curve")
_WITH_A_TIME = re.compile(r"\d{4}-\d\d-\d\d[T ]")


def terms_by_name(instruments: Any) -> dict[str, Any]:
    """Gives each instrument's fields, from a mapping or from a DataFrame with a row for each.

    A DataFrame's names are its column `name`, or else its index. Blank cells are left out.
    """
    if isinstance(instruments, Mapping):
        return {name: _terms(terms) for name, terms in instruments.items()}
    if not frames.is_frame(instruments):
        raise ValueError("Pass instruments as a dict by name, or a DataFrame with a row for each.")
    if "name" in instruments.columns:
        instruments = instruments.set_index("name")
    elif instruments.index.tolist() == list(range(len(instruments))) and len(instruments):
        raise ValueError("The instruments have no names. Give them as the index, or a column name.")
    if instruments.index.isna().any():
        raise ValueError("An instrument has no name. Name it, or drop that row.")
    rows = map(_terms, instruments.to_dict("records"))
    return dict(zip(frames.names_of(instruments.index), rows, strict=True))


def _terms(row: Any) -> Any:
    if not (isinstance(row, Mapping) or frames.is_series(row)):
        return row
    return {key: _cell(value, key) for key, value in row.items() if not _is_blank(value)}


def _is_blank(value: Any) -> bool:
    if isinstance(value, str):
        return not value.strip()
    if isinstance(value, float):
        return value != value
    return value is None or type(value).__name__ in ("NAType", "NaTType")


def _cell(value: Any, key: str) -> Any:
    """Undoes what a table does to a field, as when a column of mixed cells turns into text."""
    if key in _DAYS and isinstance(value, datetime):
        return value.date()
    if key in _DAYS and isinstance(value, str) and _WITH_A_TIME.match(value):
        return value[:10]
    if key in _NAMES and type(value) in (int, float) and value % 1 == 0:
        return str(int(value))
    if key == "spread" and isinstance(value, str):
        with suppress(ValueError):
            return float(value)
    if key == "flows" and frames.is_frame(value):
        value = value.to_dict("records")
    return [*map(_terms, value)] if key == "flows" and isinstance(value, list) else value
