"""From the keywords of a revision, with pandas objects among them, to its JSON."""

import json
from collections import Counter
from collections.abc import Mapping
from itertools import compress
from typing import Any

from tailgauge import frames
from tailgauge.encoding import plain
from tailgauge.history import table_of
from tailgauge.instruments import terms_by_name


def revision_of(fields: Mapping[str, Any]) -> bytes:
    """Gives the body of POST /v1/datasets/{id}/revise."""
    given = {name: frames.from_others(value) for name, value in fields.items() if value is not None}
    if "values" in given:
        given["values"] = _by_series(given["values"])
    if "instruments" in given:
        given["instruments"] = terms_by_name(given["instruments"])
    if frames.is_frame(given.get("splits")):
        given["splits"] = given["splits"].to_dict("records")
    if isinstance(given.get("remove"), str):
        given["remove"] = [given["remove"]]
    return json.dumps(plain(given), separators=(",", ":"), allow_nan=False).encode()


def _by_series(values: Any) -> dict[str, dict[str, Any]]:
    if not isinstance(values, Mapping):
        values = table_of(frames.one_row(values))
        if not frames.is_frame(values):
            raise ValueError("Pass values as a DataFrame, or as a dict of series to date to value.")
        values = dict(
            zip(frames.names_of(values.columns), (c for _, c in values.items()), strict=True)
        )
    return {name: _by_date(column, name) for name, column in values.items()}


def _by_date(column: Any, name: str) -> dict[str, Any]:
    """Leaves out the blank cells of a Series, so that a sparse table erases nothing."""
    if isinstance(column, Mapping):
        dates, numbers = plain(list(column), "dates"), list(column.values())
    elif frames.is_series(column) and column.empty:
        return {}
    elif (dated := frames.dated(column)) is not None:
        given = dated.notna().tolist()
        dates = list(compress(frames.iso_dates(dated.index), given))
        numbers = list(compress(dated.tolist(), given))
    else:
        raise ValueError(f"The values of {name!r} have no dates. Index them by date.")
    if len(set(dates)) < len(dates):
        twice = Counter(dates).most_common(1)[0][0]
        raise ValueError(f"{name!r} has two values for {twice}. Keep one.")
    return dict(zip(dates, numbers, strict=True))
