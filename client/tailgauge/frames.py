"""What the client needs to know of pandas objects. It never imports pandas for a caller's sake."""

import re
import sys
from collections.abc import Mapping
from datetime import date, datetime
from typing import Any

_ISO = re.compile(r"\d{4}-\d\d-\d\d")
_OFFSET = re.compile(r"[Z+-]")
_MONTH = re.compile(r"(19|20)\d\d-(0[1-9]|1[0-2])$")
_ZONED_MIDNIGHT = re.compile(r".{10}[T ]00:00(:00)?(Z|[+-][\d:]+)$")
_LIKE_A_DATE = re.compile(
    r"\d{1,4}[-/. ]?(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*[-/., ]*\d{2,4}"
    r"|(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*[-/., ]+\d"
    r"|\d{1,4}[-/. ](\d\d?|[a-z]{3,9})[-/. ]\d{2,4}|\d\d?/(19|20)\d\d$"
    # 20240131, 202401, 2024Q1, and seconds or their fractions since 1970.
    r"|(19|20)\d\d([-/]?[01]\d([0-3]\d)?|-?q[1-4])$|\d{9,19}$",
    re.IGNORECASE,
)
_DATE_HEADINGS = ("date", "dates", "datetime", "time", "timestamp", "unnamed: 0")
_SET_DATES = "Set the dates as the index: frame.set_index(pandas.to_datetime(frame.pop(COLUMN)))."


def is_series(value: Any) -> bool:
    return "pandas" in sys.modules and isinstance(value, sys.modules["pandas"].Series)


def is_frame(value: Any) -> bool:
    return "pandas" in sys.modules and isinstance(value, sys.modules["pandas"].DataFrame)


def is_pandas(value: Any) -> bool:
    return is_series(value) or is_frame(value)


def from_others(value: Any) -> Any:
    """The frames and columns of polars and pyarrow as those of pandas, also within mappings."""
    if isinstance(value, Mapping):
        return {name: from_others(item) for name, item in value.items()}
    return value.to_pandas() if hasattr(type(value), "to_pandas") else value


def dated(value: Any) -> Any | None:
    """A Series or DataFrame on a DatetimeIndex, in its own order. None if it has no dates."""
    if not is_pandas(value) or not len(value):
        return None
    if (index := dates_in(value.index)) is not None:
        return value.set_axis(index)
    for place, (name, kind) in enumerate(value.dtypes.items() if is_frame(value) else ()):
        if not (is_headed := str(name).lower() in _DATE_HEADINGS) and kind.kind in "fiu":
            continue
        column = value.iloc[:, place]
        if not (is_headed or isinstance(column.iloc[0], date | str)):
            continue
        if (index := dates_in(sys.modules["pandas"].Index(column))) is not None:
            return value.drop(columns=name).set_axis(index)
        if is_headed:
            raise ValueError(f"The column {name!r} is not ISO dates. Drop it. {_SET_DATES}")
    return None


def one_row(value: Any) -> Any:
    """Gives a row that was taken from a dated DataFrame as a DataFrame, and all else as it is.

    Such a row is a Series whose name is a date and whose labels are text, the names of series.
    """
    if not (is_series(value) and isinstance(value.name, date)):
        return value
    is_row = all(isinstance(label, str) and not _ISO.match(label) for label in value.index)
    return value.to_frame().T if is_row else value


def dates_in(labels: Any) -> Any | None:
    """An index as a DatetimeIndex. None if it is not of dates."""
    pandas, first = sys.modules["pandas"], labels[0]
    if isinstance(labels, pandas.RangeIndex):
        return None
    if isinstance(labels, pandas.MultiIndex):
        raise ValueError("The index has several levels. Use unstack() for a column per series.")
    if isinstance(first, str) and _MONTH.match(first):
        labels = pandas.PeriodIndex(labels, freq="M")
    if isinstance(labels, pandas.PeriodIndex):
        starts, ends = labels.to_timestamp(how="start"), labels.to_timestamp(how="end").normalize()
        index = starts if (starts > ends).any() else ends
    elif isinstance(first, date) or first is pandas.NaT or _ISO.match(str(first)):
        has_offset = isinstance(first, str) and pandas.Timestamp(first).tz is not None
        if has_offset and all(_ZONED_MIDNIGHT.match(str(text)) for text in labels):
            labels, has_offset = labels.str[:10], False
        # Text whose offset changes with summer time has no common zone but UTC.
        index = pandas.DatetimeIndex(pandas.to_datetime(labels, format="ISO8601", utc=has_offset))
    elif not isinstance(first, float) and _LIKE_A_DATE.match(str(first)):
        raise ValueError(
            f"{str(first)!r} looks like a date, but not in ISO form, so the order of the rows is "
            "unknown. Convert such labels with pandas.to_datetime and a format."
        )
    else:
        return None
    if index.hasnans:
        raise ValueError("A date is missing. Drop that row.")
    # Daily closes keep their local date, so that those of different zones share a row.
    return index.tz_localize(None).normalize() if is_daily(index) else index


def is_daily(index: Any) -> bool:
    """Whether each row is at the start of its day, which a change of clock can put at 01:00."""
    just_before = index - sys.modules["pandas"].Timedelta(1, index.unit).as_unit(index.unit)
    days, earlier = (moments.tz_localize(None).normalize() for moments in (index, just_before))
    return bool((earlier < days).all())


def zone_of(data: Any) -> str | None:
    """The name of the time zone of some dates, or of a table's. Failing a name, their offset."""
    if isinstance(data, Mapping):
        return next(filter(None, map(zone_of, data.values())), None)
    if is_pandas(data):
        labels = data.select_dtypes(exclude="number").iloc[:1].to_numpy() if is_frame(data) else []
        firsts = [*data.index[:1], *data.axes[-1][:1], *(labels[0] if len(labels) else ())]
    else:
        firsts = list(data[:1]) if hasattr(data, "__getitem__") and len(data) else []
    for first in firsts:
        if isinstance(first, str) and _ZONED_MIDNIGHT.match(first):
            first = datetime.fromisoformat(first)
        if isinstance(first, datetime) and (zone := first.tzinfo):
            # Those of zoneinfo, pytz and dateutil.
            file = getattr(zone, "_filename", "").partition("zoneinfo/")[2]
            name = getattr(zone, "key", None) or getattr(zone, "zone", None) or file
            offset = first.strftime("%z")
            return name or f"{offset[:3]}:{offset[3:5]}"
    return None


def iso_dates(index: Any) -> list[str]:
    if is_daily(index):
        return list(index.strftime("%Y-%m-%d"))
    return [moment.isoformat() for moment in index]


def index_of(dates: list[str]) -> Any:
    """Gives the service's ISO dates as a DatetimeIndex, which is in UTC if they have offsets."""
    has_offset = any(_OFFSET.search(text[10:]) for text in dates)
    return sys.modules["pandas"].to_datetime(dates, format="ISO8601", utc=has_offset).rename("date")


def joined(table: Any) -> Any:
    """A mapping of dated Series as one DataFrame, on all their dates. Anything else as it is."""
    if not isinstance(table, Mapping):
        return table
    columns = {name: dated(column) for name, column in table.items()}
    if all(column is None for column in columns.values()):
        labels = [column.index for column in table.values() if is_series(column)]
        if not all(index.equals(labels[0]) for index in labels):
            raise ValueError("The Series have different indexes. Join them in a DataFrame.")
        return table
    if undated := [name for name, column in columns.items() if column is None]:
        raise ValueError(
            f"{undated[0]!r} has no dates, and the others have. Give it the same index."
        )
    return sys.modules["pandas"].concat(columns, axis=1, sort=True)


def rows_in_use(data: Any) -> Any:
    """The places of the rows, oldest first, less empty opening ones such as pct_change() makes."""
    places = sys.modules["pandas"].RangeIndex(len(data)).to_numpy()
    if data.index.dtype.kind == "M":
        places = data.index.argsort(kind="stable")
    has_values = data.notna().to_numpy().reshape(len(data), -1).any(axis=1)
    return places[has_values[places].argmax() :]


def names_of(labels: Any) -> list[str]:
    if labels.nlevels > 1:
        raise ValueError("The columns have several levels. Choose one, such as frame['Close'].")
    names = [str(label) for label in labels]
    if len(set(names)) < len(names):
        twice = next(name for name in names if names.count(name) > 1)
        raise ValueError(f"{twice!r} occurs twice. Give each series its own name.")
    return names


def numbers_of(frame: Any) -> Any:
    """A DataFrame as an array of floats, with a row for each series."""
    texts = frame.select_dtypes(exclude="number")
    for name in texts:
        try:
            if texts[name].dtype.kind in "Mmb":
                raise TypeError
            texts[name].dropna().astype(float)
        except (TypeError, ValueError):
            raise ValueError(f"The column {name!r} is not numbers. Drop it. {_SET_DATES}") from None
    if not texts.empty:
        frame = frame.mask(frame.isna(), float("nan"))
    return frame.to_numpy(dtype=float, na_value=float("nan")).T
