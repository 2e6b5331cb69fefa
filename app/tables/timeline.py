"""When each row happened, and series that are put on one calendar."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from datetime import datetime, time, timedelta
from itertools import pairwise
from typing import TypeVar

from app.core.notices.base import Notice
from app.core.notices.errors import Answer, LimitError, MagnitudeError
from app.tables import dates
from app.tables.base import AmbiguousError, Columns, Row, UnreadableError, lines_of, shown
from app.tables.layout import Layout
from app.tables.names import says
from app.tables.zones import EARLIEST_MIDNIGHT

Stamped = dict[datetime, float | None]
"""One series, in any order."""

Slot = TypeVar("Slot", datetime, float)
"""A value's place in its series: a moment, or a scenario's number."""

_SATURDAY, _SUNDAY = 5, 6
_SLIPS = 0.1
_RULES = {
    "last": "Keep the last value: it is a correction",
    "sum": "Add the values up: each is a part",
    "first": "Keep the first value",
}
# These cannot be added up.
_LEVEL = r"close|price|yield|\b(var|es)\b"


def read_moments(layout: Layout, names: list[str]) -> tuple[list[datetime], str]:
    """One for each row of the body, and the format that they were read in."""
    body, column = layout.body, layout.date_column or 0
    texts = [dates.as_text(row.at(column)) for row in body]
    for part in further_date_parts(names, column):
        texts = [
            f"{text}-{dates.as_text(row.at(part))}" for text, row in zip(texts, body, strict=True)
        ]
    if layout.date_format in (None, "year_first") and all(
        dates.is_time(row.at(column + 1)) for row in body
    ):
        texts = [f"{text} {row.at(column + 1)}" for text, row in zip(texts, body, strict=True)]
    return parsed(texts, body, layout.date_format)


def parsed(texts: list[str], body: list[Row], given: str | None) -> tuple[list[datetime], str]:
    """Reads dates, each from that row of `body`, and gives the format that they were read in."""
    distinct = list(dict.fromkeys(texts))
    try:
        moments, date_format = dates.parse_dates(distinct, given)
    except dates.BadDateError as error:
        text = distinct[error.row]
        message = (
            f"Line {body[texts.index(text)].line} has {shown(text)}, which is no date in the "
            "format of the others. Correct it, or set date_format."
        )
        raise UnreadableError(message, "date_format") from None
    if any(moment.tzinfo is None for moment in moments):
        moments = [moment.replace(tzinfo=None) for moment in moments]
    by_text = dict(zip(distinct, moments, strict=True))
    return [by_text[text] for text in texts], date_format


def further_date_parts(names: list[str], date_column: int | None) -> list[int]:
    """Where the dates are a Year column: the Month column, and then any Day column."""
    plain = [name.lower() for name in names]
    if date_column is None or plain[date_column] != "year" or "month" not in plain:
        return []
    return [plain.index(part) for part in ("month", "day") if part in plain]


def by_series(
    entries: Iterable[tuple[Row, str, Slot, float | None]],
    what: str,
    duplicates: str | None,
    notices: list[Notice],
    if_common: Sequence[Answer] = (),
) -> dict[str, dict[Slot, float | None]]:
    """Sorts values, each with its row, series and date, into one value for each series and date.

    `duplicates` is the option of that name. Without it, a second value is a question, in which
    `what` is the word for the values, and the answers `if_common` are offered too unless such
    values are so few that they are slips.
    """
    series: defaultdict[str, dict[Slot, float | None]] = defaultdict(dict)
    repeats, merged, clash = [], [], ""
    for row, label, slot, value in entries:
        found = series[label]
        if (earlier := found.get(slot)) is None:
            repeats += [row] * (slot in found)
            found[slot] = value
        elif value is None or (value == earlier and duplicates != "sum"):
            repeats.append(row)
        else:
            merged.append(row)
            clash = clash or (
                f"Line {row.line} gives {shown(label)} a second, different {shown(what)} on one "
                f"date: {value:.15g} after {earlier:.15g}."
            )
            found[slot] = {"sum": earlier + value, "last": value}.get(duplicates or "", earlier)
    if merged and duplicates is None:
        are_slips = len(merged) <= _SLIPS * sum(map(len, series.values()))
        more = f" So do {len(merged) - 1:,} more lines." * (len(merged) > 1)
        raise _duplicates_question(clash + more, what, () if are_slips else if_common)
    if merged:
        if any(not math.isfinite(v or 0) for found in series.values() for v in found.values()):
            raise MagnitudeError("A series' values on one date add up to more than a float holds.")
        did = "All were added up" if duplicates == "sum" else f"The {duplicates} value was kept"
        fact = f"A series has another value for its date on {lines_of(merged)}. {did}."
        notices.append(Notice("duplicates_merged", fact))
    if repeats:
        message = f"Left out {lines_of(repeats)}: the same series, date and value came before."
        notices.append(Notice("duplicates_dropped", message))
    return dict(series)


def _duplicates_question(fact: str, what: str, others: Sequence[Answer]) -> AmbiguousError:
    rules = [rule for rule in _RULES if rule != "sum" or not says(what, _LEVEL)]
    return AmbiguousError(
        f"{fact} Set duplicates to {', '.join(rules[:-1])} or {rules[-1]}, or series_column to "
        "the columns that tell the rows apart.",
        "duplicates",
        [*(Answer(_RULES[rule], duplicates=rule) for rule in rules), *others],
    )


def as_iso(moments: list[datetime]) -> tuple[list[str], list[datetime]]:
    """Times of day are kept only where they tell rows apart."""
    days = [moment.date().isoformat() for moment in moments]
    if len(set(days)) == len(set(moments)) or any(moment.tzinfo is None for moment in moments):
        moments = [moment.replace(tzinfo=None) for moment in moments]
    return (
        days if len(set(days)) == len(set(moments)) else [m.isoformat() for m in moments]
    ), moments


def in_date_order(
    columns: Columns, moments: list[datetime], body: list[Row], notices: list[Notice]
) -> tuple[list[str], Columns]:
    """Of a table that has a column for each series."""
    if _are_stamped_apart(columns, moments):
        series: dict[str, Stamped] = {
            name: {when: v for when, v in zip(moments, values, strict=True) if v is not None}
            for name, values in columns.items()
        }
        return on_one_calendar(series, len(columns) * len(body), len(columns), notices)
    written, moments = as_iso(moments)
    order = list(range(len(body)))
    if moments[0] > moments[-1]:
        order.reverse()
    if not all(moments[a] <= moments[b] for a, b in pairwise(order)):
        order.sort(key=moments.__getitem__)
        fact = "The dates were not in order, and have been sorted."
        notices.append(Notice("rows_sorted", fact, "Check for a mistyped one."))
    if repeats := [body[b] for a, b in pairwise(order) if moments[a] == moments[b]]:
        message = f"The date repeats on {lines_of(sorted(repeats))}. Every row was kept."
        notices.append(Notice("repeated_dates", message))
    ordered = {name: [values[i] for i in order] for name, values in columns.items()}
    return [written[i] for i in order], ordered


def _are_stamped_apart(columns: Columns, moments: list[datetime]) -> bool:
    """Whether a day has several rows, although no series has two values in one day."""
    return (
        not _are_daily(set(moments))
        and any(map(any, columns.values()))
        and all(
            _are_daily(when for when, v in zip(moments, values, strict=True) if v is not None)
            for values in columns.values()
        )
    )


def _are_daily(moments: Iterable[datetime]) -> bool:
    days = [moment.date() for moment in moments]
    return len(set(days)) == len(days)


def on_one_calendar(
    series: dict[str, Stamped], most_values: int, most_series: int, notices: list[Notice]
) -> tuple[list[str], Columns]:
    """A series is null on the dates that only the others have."""
    is_daily = all(map(_are_daily, series.values()))
    if is_daily and not _are_daily(set().union(*series.values())):
        message = (
            "The series are stamped at different times of day, and were joined by calendar day. "
            "Markets that close hours apart seem less correlated than they are."
        )
        notices.append(Notice("joined_by_day", message))
        series = {name: _in_local_time(stamped) for name, stamped in series.items()}
    if is_daily:
        series = {
            name: {datetime.combine(when, time()): value for when, value in stamped.items()}
            for name, stamped in series.items()
        }
    calendar = sorted(set().union(*series.values()))
    require_room(len(series), len(calendar), most_values, most_series)
    columns = {name: [*map(stamped.get, calendar)] for name, stamped in series.items()}
    return as_iso(calendar)[0], columns


def require_room(series: int, rows: int, most_values: int, most_series: int) -> None:
    if series > most_series or series * rows > most_values:
        raise LimitError(
            f"The limits are {most_series:,} series and {most_values:,} values, and there are "
            f"{series:,} series of {rows:,}. Send a smaller file."
        )


def _in_local_time(series: Stamped) -> Stamped:
    """Monday's midnight in Tokyo, once converted to UTC, falls on a Sunday. This puts it back."""
    if not any(when.weekday() == _SUNDAY for when in series):
        return series
    moved = {
        when + timedelta(days=when.hour >= EARLIEST_MIDNIGHT and when.year < 9999): value
        for when, value in series.items()
    }
    is_sound = all(when.weekday() < _SATURDAY for when in moved) and len(moved) == len(series)
    return moved if is_sound and _are_daily(moved) else series
