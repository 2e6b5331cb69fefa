"""From keywords, with Series, DataFrames and arrays among them, to a request's JSON."""

import json
import math
from collections.abc import Mapping
from datetime import date, datetime, time
from decimal import Decimal
from typing import Any

from tailgauge import frames
from tailgauge.frames import is_frame, is_series
from tailgauge.history import HOLDINGS, Describe, lined_up
from tailgauge.instruments import terms_by_name

_OF_TERMS = ("fx", "tenors", "delta", "gamma")
_BY_NAME = (*HOLDINGS, "weights", "moves", "means", "proxies", "marks", "price_changes", *_OF_TERMS)
_A_ROW_EACH = ("factors", "attributes")


def body_of(operation: str, fields: Mapping[str, Any], describe: Describe) -> bytes:
    given = {name: frames.from_others(value) for name, value in fields.items() if value is not None}
    if isinstance(stored := given.get("dataset"), Mapping):
        given["dataset"] = stored["id"]
    if "instruments" in given:
        given["instruments"] = terms_by_name(given["instruments"])
    if operation == "desk-test":
        given = _side_by_side(given)
    elif operation == "scenario-risk":
        given = _by_state(given, "scenarios")
    elif operation == "distribution-risk":
        if isinstance(law := given.get("distribution"), Mapping):
            given["distribution"] = _in_one_order(_by_state(law, "probabilities"))
    else:
        is_daily = operation.startswith("rolling") or operation == "backtest"
        given = lined_up(given, describe, is_rolling=is_daily)
    return json.dumps(plain(given), separators=(",", ":"), allow_nan=False).encode()


def plain(value: Any, key: str = "") -> Any:
    """As JSON can hold it. NaN becomes None."""
    if isinstance(value, float | Decimal):
        if math.isinf(value):
            raise ValueError(f"{key!r} holds an infinite value. Correct it, or make it NaN.")
        return None if math.isnan(value) else float(value)
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, Mapping):
        return {str(name): plain(item, str(name)) for name, item in value.items()}
    if is_frame(value):
        return _plain_frame(value, key)
    if is_series(value) and key in _BY_NAME:
        return plain(dict(zip(frames.names_of(value.index), value.tolist(), strict=True)))
    if type(value).__name__ in ("NAType", "NaTType"):
        return None
    if type(value).__name__ == "PeriodIndex":
        return frames.iso_dates(frames.dates_in(value))
    if isinstance(value, date):
        is_midnight = isinstance(value, datetime) and value.time() == time()
        return value.isoformat()[: 10 if is_midnight else None]
    if getattr(getattr(value, "dtype", None), "str", "")[1:2] == "M" and not is_series(value):
        # numpy would give nanoseconds as whole numbers.
        value = value.to_pydatetime() if hasattr(value, "tz") else value.astype("datetime64[us]")
    if hasattr(value, "tolist"):
        value = value.tolist()
        if not isinstance(value, list):
            return plain(value, key)
    if not isinstance(value, list | tuple | range | set):
        raise TypeError(f"{key!r} cannot be sent as a {type(value).__name__}.")
    if key == "dates" and any(
        isinstance(x, datetime) and x == x and x.time() != time() for x in value
    ):
        # Among times of day, midnight is a moment and not its whole day.
        return [x.isoformat() if isinstance(x, datetime) else plain(x, key) for x in value]
    if key == "points":
        return [plain(point if hasattr(point, "__len__") else [point]) for point in value]
    return [x if type(x) is float and x - x == 0 else plain(x, key) for x in value]


def _plain_frame(frame: Any, key: str) -> Any:
    if key in _A_ROW_EACH:
        return plain(dict(zip(frames.names_of(frame.index), frame.to_dict("records"), strict=True)))
    if key == "points":
        return plain(frames.numbers_of(frame).T)
    return plain(dict(zip(frames.names_of(frame.columns), frames.numbers_of(frame), strict=True)))


def _side_by_side(fields: dict[str, Any]) -> dict[str, Any]:
    columns = {name: column for name, column in fields.items() if name != "dates"}
    if "dates" in fields and not all(map(is_series, columns.values())):
        return fields
    if not is_frame(table := frames.joined(columns)):
        return fields
    return {name: table[name] for name in columns} | {"dates": frames.iso_dates(table.index)}


def _by_state(fields: Mapping[str, Any], key: str) -> dict[str, Any]:
    """Probabilities that have labels, in the order of the losses' labels."""

    def matched(value: Any) -> Any:
        if isinstance(value, Mapping):
            return {name: matched(item) for name, item in value.items()}
        if not frames.is_pandas(value) or value.index.equals(losses.index):
            return value
        if set(value.index) != set(losses.index):
            raise ValueError(f"{key} and losses have different indexes. Give them the same.")
        return value.reindex(losses.index)

    losses: Any = fields.get("losses")
    return {k: matched(v) if k == key and is_series(losses) else v for k, v in fields.items()}


def _in_one_order(law: dict[str, Any]) -> dict[str, Any]:
    """The service reads a covariance in the order of the positions."""
    covariance: Any = law.get("covariance")
    if not is_frame(covariance) or "positions" not in law:
        return law
    positions, names = law["positions"], list(covariance.columns)
    if hasattr(positions, "keys"):
        names = list(positions.keys())
    elif len(positions) == len(names):
        positions = dict(zip(names, positions, strict=True))
    if set(covariance.index) != set(covariance.columns):
        covariance = covariance.set_axis(covariance.columns)
    return law | {"positions": positions, "covariance": covariance.loc[names, names].to_numpy()}
