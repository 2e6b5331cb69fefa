"""Long tables, with a row for each date and series, as a column for each series."""

from collections import Counter
from collections.abc import Container, Hashable, Sequence
from dataclasses import dataclass, replace
from datetime import datetime

import numpy as np

from app.core.notices.base import Notice
from app.core.notices.errors import Answer, LimitError
from app.tables import dates, names, suggesting, timeline
from app.tables.base import (
    LONGEST_NAME,
    NO_DATES,
    AmbiguousError,
    Columns,
    Options,
    Row,
    UnreadableError,
    listed,
    no_such_column,
    shown,
)
from app.tables.matrix import Matrix
from app.tables.timeline import Slot

_GROUP = (
    r"^(trading )?(desk|book|portfolio|account|fund|instrument|security|asset|stock|trade|strategy"
    r"|series|variable)( (id|no|nr|name|code|number))?$"
)
_TERM = r"^(tenor|maturity|term|strike)\b"
_SCENARIO = r"^(scenario|scen|simulation|sim|step|obs|observation|t|day|period)( (id|no|index))?$"
_MOST_KEY_COLUMNS = 3
# A long table is narrow, so its codes are among so many columns.
_MOST_COLUMNS = 100
# Fewer clashes than this share of the rows are slips, and more are the shape of the table.
_SLIPS = 0.1
_AS_THEY_STAND = {"none": "Keep the rows as they stand, as one series"}


@dataclass(frozen=True)
class Pivot:
    keys: list[str]
    value_column: str
    labels: list[str]
    """The series of each row."""
    duplicates: str | None = None


@dataclass(frozen=True)
class _Key:
    """A column that may name the series."""

    name: str
    labels: list[str]
    distinct: int
    is_text: bool

    @property
    def is_named_so(self) -> bool:
        return _is_named_like_a_key(self.name, self.is_text)


def _is_named_like_a_key(name: str, is_text: bool) -> bool:
    if names.says(name, f"{names.TICKER}|{names.SECURITY_CODE}"):
        return True
    is_code = names.is_identifier(name) and " " in names.plain(name)
    return names.says(name, _GROUP) and (is_text or is_code)


def may_be_long(matrix: Matrix, labels: list[str]) -> bool:
    """A quick look, which spares most tables `find_pivot`. `labels` are the unread columns."""
    if matrix.dates and len(set(matrix.dates)) <= (1 - _SLIPS) * len(matrix.dates):
        return True
    return any(_is_named_like_a_key(name, is_text=True) for name in labels) or any(
        float(values[0]).is_integer()
        and _is_named_like_a_key(name, is_text=False)
        and (values == np.rint(values)).all()
        for name, values in zip(matrix.names[:_MOST_COLUMNS], matrix.values, strict=False)
    )


def find_pivot(
    body: list[Row],
    positions: dict[str, int],
    columns: Columns,
    spoilt: Container[str],
    moments: list[datetime] | None,
    options: Options,
) -> Pivot | None:
    """None unless the table is long. `positions` has every column but the dates."""
    given = options.series_column
    if options.value_column and options.value_column not in columns:
        raise no_such_column(options.value_column, list(columns), "value_column")
    if given == "none":
        return None

    def key(name: str) -> _Key:
        labels = [dates.as_text(row.at(positions[name])) for row in body]
        return _Key(name, labels, len(set(labels)), is_text=name not in columns or name in spoilt)

    if given:
        asked = [given] if given in positions else [name.strip() for name in given.split(",")]
        if unknown := [name for name in asked if name not in positions]:
            raise no_such_column(unknown[0], list(positions), "series_column")
        if not (rest := {name: v for name, v in columns.items() if name not in asked}):
            raise UnreadableError("That column holds the only numbers.", "series_column")
        return _pivot([*map(key, asked)], options.value_column or suggesting.suggest(rest), options)

    slots = _slots(moments, len(body))
    is_crowded = len(set(slots)) <= (1 - _SLIPS) * len(body)
    likely = [
        name
        for name in positions
        if (is_crowded or names.is_identifier(name) or names.says(name, _GROUP))
        and (names.says(name, _TERM) or all(not v or v.is_integer() for v in columns.get(name, ())))
    ]
    keys = [k for k in map(key, likely) if k.distinct < len(body) and any(k.labels)]
    if not is_crowded and any(
        k.distinct == 1 and names.says(k.name, names.SECURITY_CODE) for k in keys
    ):
        # One company, whose ticker changed.
        return None
    if not (keys := [k for k in keys if k.distinct > 1 and (is_crowded or k.is_named_so)]):
        return None
    codes = {k.name for k in keys if not suggesting.is_preferred(k.name)}
    rest = {name: values for name, values in columns.items() if name not in codes}
    value = options.value_column or suggesting.suggest(rest or columns)
    keys = [k for k in keys if k.name != value and 2 * k.distinct <= len(body) + 1]
    if value in spoilt:
        return _pivot(keys[:1], value, options) if keys else None
    chosen = _choose(keys, slots, columns[value])
    return _pivot(chosen, value, options) if chosen else None


def _slots(moments: list[datetime] | None, rows: int) -> Sequence[Hashable]:
    """What the rows of different series share: a moment, or in different time zones a day."""
    if moments is None:
        return range(rows)
    if moments[0].tzinfo and len(set(moments)) == rows:
        return [moment.date() for moment in moments]
    return moments


def _clashes(slots: Sequence[Hashable], keys: list[_Key], values: list[float | None]) -> int:
    """The rows that give their series a second, different value on one date."""
    first: dict[Hashable, float | None] = {}
    places = zip(slots, *(key.labels for key in keys), strict=True)
    return sum(first.setdefault(at, v) != v for at, v in zip(places, values, strict=True))


def _choose(keys: list[_Key], slots: Sequence[Hashable], values: list[float | None]) -> list[_Key]:
    """The fewest columns that tell a date's rows apart."""
    slips, before = _SLIPS * len(values), _clashes(slots, [], values)
    # Codes recur on most dates. A volume or a count tells rows apart only by chance.
    most_codes = 4 * len(values) / len(set(slots))
    keys = [k for k in keys if k.is_text or k.is_named_so or k.distinct <= most_codes]
    chosen: list[_Key] = []

    def rank(key: _Key) -> tuple[int, ...]:
        clashes = _clashes(slots, [*chosen, key], values)
        return (
            # A slip in the right column is reported, and must not bring in a finer one.
            clashes if clashes > slips or not key.is_named_so else 0,
            "" in key.labels,
            not key.is_named_so,
            clashes,
            key.distinct,
            not names.says(key.name, names.TICKER),
            not key.is_text,
        )

    clashes = before
    while len(chosen) < _MOST_KEY_COLUMNS and (rest := [k for k in keys if k not in chosen]):
        chosen.append(min(rest, key=rank))
        if (clashes := _clashes(slots, chosen, values)) <= _SLIPS * before:
            return sorted(chosen, key=keys.index)
    # Nothing fits. A column that is named like a ticker still shows that the rows are not one.
    return [key for key in keys if key.is_named_so][:1] if clashes else []


def _pivot(keys: list[_Key], value_column: str, options: Options) -> Pivot:
    labels = [
        names.PARTS_JOINED_BY.join(filter(None, parts))
        for parts in zip(*(key.labels for key in keys), strict=True)
    ]
    tidy = {label: " ".join(label.split())[:LONGEST_NAME] for label in set(labels)}
    labels = [tidy[label] for label in labels]
    return Pivot([key.name for key in keys], value_column, labels, options.duplicates)


def widen(
    pivot: Pivot,
    body: list[Row],
    columns: Columns,
    moments: list[datetime] | None,
    most_values: int,
    most_series: int,
    notices: list[Notice],
) -> tuple[list[str] | None, Columns]:
    """The dates, and each series in the order of its first row."""
    if moments is not None:
        pivot = _in_one_spelling(pivot, moments)
    if (count := len(set(pivot.labels))) > most_series:
        raise LimitError(
            f"The limit is {most_series:,} series, and {listed(pivot.keys)} names {count:,}."
        )
    if "" in pivot.labels:
        raise UnreadableError(
            f"Line {body[pivot.labels.index('')].line} has nothing in {listed(pivot.keys)} to "
            "name its series. Fill that in, or set series_column.",
            "series_column",
        )
    message = (
        f"Each {listed(pivot.keys)} became a column of its {shown(pivot.value_column)}: "
        f"{count:,} series."
    )
    others = [name for name in columns if name not in (*pivot.keys, pivot.value_column)]
    advice = f"For {listed(others)}, set value_column." if others else ""
    notices.append(Notice("long_table", message, advice))
    values = columns[pivot.value_column]
    if moments is not None:
        return timeline.on_one_calendar(
            _group(pivot, body, moments, values, notices), most_values, most_series, notices
        )
    notices.append(NO_DATES)
    scenarios = _group(pivot, body, _scenarios(pivot, columns), values, notices)
    order = sorted(set().union(*scenarios.values()))
    timeline.require_room(count, len(order), most_values, most_series)
    return None, {name: [*map(found.get, order)] for name, found in scenarios.items()}


def one_series(
    label: str,
    pivot: Pivot,
    body: list[Row],
    columns: Columns,
    moments: list[datetime] | None,
    notices: list[Notice],
) -> tuple[list[str] | None, Columns]:
    """The dates of one series, and each column of numbers on its rows."""
    labels = (pivot if moments is None else _in_one_spelling(pivot, moments)).labels
    own = [row for row, found in enumerate(labels) if found == label]
    lines = [body[row] for row in own]

    def stamped(name: str, slots: list[Slot], notices: list[Notice]) -> dict[Slot, float | None]:
        # A P&L is the sum of its parts, and the VaR beside it is not.
        is_kept = pivot.duplicates != "sum" or name == pivot.value_column or names.is_pnl(name)
        alone = Pivot(pivot.keys, name, [label] * len(own), pivot.duplicates if is_kept else None)
        values = columns[name]
        return _group(alone, lines, slots, [values[row] for row in own], notices)[label]

    wanted = [
        n for n in columns if n not in pivot.keys and any(columns[n][r] is not None for r in own)
    ]
    if moments is None:
        return None, {name: [columns[name][row] for row in own] for name in wanted}
    when = [moments[row] for row in own]
    series = {n: stamped(n, when, notices if n == pivot.value_column else []) for n in wanted}
    return timeline.on_one_calendar(series, len(wanted) * len(own), len(wanted), notices)


def _in_one_spelling(pivot: Pivot, moments: list[datetime]) -> Pivot:
    """msft is MSFT, unless they share a date, as the tickers BCPC and BCpC do."""
    first: dict[str, str] = {}
    written = dict.fromkeys(pivot.labels)
    spellings = {label: first.setdefault(names.folded(label), label) for label in written}
    if len(first) == len(spellings):
        return pivot
    labels = [spellings[label] for label in pivot.labels]
    before, after = (set(zip(found, moments, strict=True)) for found in (pivot.labels, labels))
    return replace(pivot, labels=labels) if len(before) == len(after) else pivot


def _scenarios(pivot: Pivot, columns: Columns) -> list[float]:
    """Without dates, rows are matched by their scenario's number, or else by their order."""
    for name, values in columns.items():
        if names.says(name, _SCENARIO) and None not in values:
            return [value or 0.0 for value in values]
    seen: Counter[str] = Counter()
    counts = []
    for label in pivot.labels:
        seen[label] += 1
        counts.append(float(seen[label]))
    if len(set(seen.values())) > 1:
        raise AmbiguousError(
            f"The series in {listed(pivot.keys)} differ in length, and no dates line them up. Add "
            "a column of dates, or set series_column to none.",
            "series_column",
            _AS_THEY_STAND,
        )
    return counts


def _group(
    pivot: Pivot,
    body: list[Row],
    slots: list[Slot],
    values: list[float | None],
    notices: list[Notice],
) -> dict[str, dict[Slot, float | None]]:
    as_events = [Answer(_AS_THEY_STAND["none"], series_column="none")]
    entries = zip(body, pivot.labels, slots, values, strict=True)
    return timeline.by_series(entries, pivot.value_column, pivot.duplicates, notices, as_events)
