"""A request's data, and the fields that must line up with its rows or with its series."""

from collections.abc import Callable, Mapping
from datetime import datetime
from functools import cached_property
from typing import Any

from tailgauge import frames
from tailgauge.frames import is_frame, is_pandas, is_series

KINDS = ("losses", "pnl", "returns", "prices", "log_returns")
HOLDINGS = ("positions", "quantities")
_FOR_EACH_LOSS = ("var", "es", "volatility", "pit", "contributions", "probabilities")

Describe = Callable[[str], Mapping[str, Any]]
"""Fetches the description of a dataset, in which "dates" has the date of each row."""


def table_of(data: Any) -> Any:
    """Several series, or one with a name, as a DataFrame or a mapping. One without, as it is."""
    data = frames.joined(data)
    if is_series(data) and data.name not in (None, ""):
        data = data.to_frame(str(data.name))
    if not is_frame(data) and getattr(data, "ndim", 1) == 2:
        return {str(place): column for place, column in enumerate(data.T)}
    return data if (history := frames.dated(data)) is None else history


def lined_up(fields: dict[str, Any], describe: Describe, is_rolling: bool) -> dict[str, Any]:
    """The data oldest first with their `dates`, and the other fields matched to them."""
    history = _History(fields, describe)
    lined = fields | history.as_fields()
    for key in fields.keys() & _FOR_EACH_LOSS:
        value = history.for_each_loss(fields[key], key)
        lined[key] = value if key == "contributions" else _vector(value)
    for key in fields.keys() & HOLDINGS:
        lined[key] = (history.changing if is_rolling else history.by_name)(fields[key], key)
    for key in fields.keys() & {"before", "after"}:
        lined[key] = history.book(fields[key])
    for key in fields.keys() & {"trades", "portfolios", "books"}:
        if not isinstance(fields[key], Mapping):
            raise ValueError(f'Pass {key} as a dict, such as {{"name": {{"positions": row}}}}.')
        lined[key] = {name: history.book(book) for name, book in fields[key].items()}
    return lined


class _History:
    def __init__(self, fields: Mapping[str, Any], describe: Describe) -> None:
        self.fields, self._describe = fields, describe
        self.kind = next((kind for kind in KINDS if kind in fields), "")
        data: Any = fields.get(self.kind)
        if "dates" in fields and is_pandas(data):
            data = data.set_axis(fields["dates"])
        self.data = table_of(data)
        is_labelled = is_pandas(self.data) and not self.data.empty
        self.rows: Any = frames.rows_in_use(self.data) if is_labelled else None
        self.has_dates = self.rows is not None and self.data.index.dtype.kind == "M"

    @cached_property
    def dataset(self) -> Mapping[str, Any]:
        return self._describe(self.fields["dataset"])

    @cached_property
    def names(self) -> list[str]:
        if "dataset" in self.fields:
            return list(self.fields.get("series", ())) or self.dataset["series"]
        is_table = is_frame(self.data) or isinstance(self.data, Mapping)
        return [str(name) for name in self.data] if is_table else []

    @cached_property
    def instruments(self) -> set[str]:
        """The names of the request's instruments and of its dataset's."""
        stored = self.dataset.get("instruments") if "dataset" in self.fields else None
        return {*map(str, self.fields.get("instruments", ())), *(stored or ())}

    def as_fields(self) -> dict[str, Any]:
        if self.rows is None:
            return {self.kind: self.data} if self.kind else {}
        data = self.data.iloc[self.rows]
        if not self.has_dates:
            return {self.kind: data}
        found = {self.kind: data, "dates": frames.iso_dates(data.index)}
        # Among times of day, midnight is a moment and not its whole day.
        for key in () if frames.is_daily(data.index) else ("start", "end"):
            if isinstance(moment := self.fields.get(key), datetime):
                found[key] = moment.isoformat()
        return found

    def book(self, book: Any) -> Any:
        if not isinstance(book, Mapping):
            return book
        return {k: self.by_name(v, k) if k in HOLDINGS else v for k, v in book.items()}

    def by_name(self, amounts: Any, key: str) -> Any:
        """An array follows the order of the columns."""
        amounts = _vector(amounts)
        is_array = isinstance(amounts, list | tuple) or getattr(amounts, "ndim", 0) == 1
        if is_series(amounts):
            is_array = amounts.index.tolist() == list(range(len(amounts))) and "0" not in self.names
        if not is_array:
            return amounts
        if self.instruments:
            raise ValueError(f"With instruments, pass {key} by name: as a dict, or a named Series.")
        if len(amounts) != (count := len(names := self.names) or 1):
            raise ValueError(f"The data have {count} series, and {key} has {len(amounts)}.")
        return dict(zip(names, amounts, strict=True)) if names else next(iter(amounts))

    def changing(self, amounts: Any, key: str) -> Any:
        """In a rolling run or a backtest the amounts may have a row for each loss."""
        if isinstance(amounts, Mapping):
            return {name: self._held(amount, key) for name, amount in amounts.items()}
        shape: tuple[int, ...] = getattr(amounts, "shape", ())
        is_rows = len(shape) == 2 and not is_frame(amounts) and not self.instruments
        if is_rows and shape[0] > len(self.names) == shape[1]:
            return self.changing(dict(zip(self.names, amounts.T, strict=True)), key)
        is_named = is_series(amounts) and {*map(str, amounts.index)} <= {
            *self.names,
            *self.instruments,
        }
        if is_named or (not is_frame(amounts) and frames.dated(amounts) is None):
            return self.by_name(amounts, key)
        if is_frame(amounts):
            return self._held(amounts, key)
        if len(self.names) != 1 or self.instruments:
            raise ValueError(f"Pass {key} that change as a DataFrame, and name the data's series.")
        return self.changing({self.names[0]: amounts}, key)

    def _held(self, amounts: Any, key: str) -> Any:
        found = self.for_each_loss(amounts, key)
        first = self.fields.get("forecast_start")
        if first and is_pandas(found) and found.index.dtype.kind == "M" and found.index.is_unique:
            # Earlier rows only fill the window, so what was held then is never used.
            found = found.fillna(found.bfill()[found.index.strftime("%Y-%m-%d") < str(first)[:10]])
        if is_pandas(found) and found.isna().to_numpy().any():
            raise ValueError(
                f"Some losses have no {key}. Fill them in, as by reindex(dates, method='ffill')."
            )
        return found

    def for_each_loss(self, value: Any, key: str) -> Any:
        """Labels are matched to those of the losses. An array follows the data's rows."""
        if isinstance(value, Mapping):
            return {name: self.for_each_loss(column, key) for name, column in value.items()}
        if not (isinstance(value, list | tuple) or getattr(value, "ndim", 0) > 0) or not len(value):
            return value
        if (dated := frames.dated(value)) is not None:
            return self._on_dates(dated, key)
        if self.rows is None:
            return value
        if not is_pandas(value) or self.has_dates:
            return self._in_order(value, key)
        if not (labels := self.data.index[self._losses]).isin(value.index).all():
            raise ValueError(f"{key} and the data have different indexes. Give them the same.")
        return value if value.index.equals(labels) else value.reindex(labels)

    @property
    def _losses(self) -> Any:
        """The places of the rows on which a loss ends."""
        return self.rows[1:] if self.kind == "prices" else self.rows

    def _in_order(self, value: Any, key: str) -> Any:
        places = self._losses
        if self.kind != "prices" and len(value) == len(self.data):
            return _taken(value, places)
        if len(value) != len(places):
            raise ValueError(f"The data give {len(places)} losses, and {key} has {len(value)}.")
        return _taken(value, places.argsort().argsort())

    def _on_dates(self, value: Any, key: str) -> Any:
        if self.has_dates:
            dates = self.data.index[self._losses]
            if value.index.equals(self.data.index):
                return value.iloc[self._losses]
            return _reindexed(value, dates, key)
        if "dataset" in self.fields and self.dataset["as_of"] and self._is_of_some_dates(value):
            stored: Any = frames.dates_in(frames.index_of(self.dataset["dates"]))
            return _reindexed(value, stored[int(self.dataset["kind"] == "prices") :], key)
        if "dataset" in self.fields:
            value, as_of = value.sort_index(kind="stable"), self.dataset["as_of"]
            if as_of and (last := frames.iso_dates(value.index)[-1])[:10] != as_of[:10]:
                raise ValueError(f"{key} ends on {last}, and the dataset on {as_of}.")
        elif "dates" in self.fields or not value.index.is_monotonic_increasing:
            raise ValueError(f"{key} has an index of dates. Give the data one too.")
        return value

    def _is_of_some_dates(self, value: Any) -> bool:
        """Whether it has other than one row for each of the dataset's losses."""
        return bool(len(value) != self.dataset["rows"] - (self.dataset["kind"] == "prices"))


def _reindexed(value: Any, dates: Any, key: str) -> Any:
    if value.index.has_duplicates:
        raise ValueError(f"{key} has {value.index[value.index.duplicated()][0]} twice.")
    if not dates.isin(value.index).any():
        raise ValueError(f"{key} shares no date with the data. Give it the same index.")
    return value.reindex(dates)


def _taken(value: Any, places: Any) -> Any:
    return value.iloc[places] if is_pandas(value) else [value[place] for place in places]


def _vector(value: Any) -> Any:
    """A table of one column or one row, as that alone."""
    shape: tuple[int, ...] = getattr(value, "shape", ())
    if len(shape) != 2 or 1 not in shape:
        return value
    if not is_frame(value):
        return value.ravel()
    return value.iloc[0] if shape[0] == 1 else value.iloc[:, 0]
