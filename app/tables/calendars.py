"""What a table's columns of dates mean: each series' own dates, a period's two ends, maturities."""

import statistics
from bisect import bisect_left
from contextlib import suppress
from dataclasses import replace
from datetime import date, datetime, tzinfo

import numpy as np

from app.core.notices.base import Notice
from app.core.notices.errors import Answer, RiskError
from app.tables import dates, timeline, zones
from app.tables.base import (
    MOST_CHOICES,
    AmbiguousError,
    Columns,
    Options,
    UnreadableError,
    is_missing,
    listed,
    shown,
)
from app.tables.layout import EACH, Layout, is_text
from app.tables.names import MATURITY, says
from app.tables.suggesting import is_bookkeeping

# The maturities in a list of bonds lie more days apart than this, on average.
_SPARSE_DAYS = 5
# Sums of h periods have changes whose correlation at lag h is -0.5. Others have about 0.
_LEAVES_SUM = 0.25


def _date_choices(names: list[str], columns: list[int]) -> list[Answer]:
    chosen = [names[column] for column in columns[:MOST_CHOICES]]
    return [Answer(f"“{name}” dates every row", date_column=name) for name in chosen]


def have_own_dates(layout: Layout, names: list[str], given: str | None) -> bool:
    """Whether the series are to be joined by date, because their columns of dates differ.

    It asks if the second column could as well be a detail of the row, such as a settlement date.
    """
    body, calendars = layout.body, layout.calendars
    if all(len({row.at(column) for column in calendars}) <= 1 for row in body):
        return False
    first = [cell for row in body if not is_missing(cell := row.at(calendars[0]))]
    if given == EACH or len(first) < len(body):
        return True
    if layout.are_blocks and 2 * len(set(first)) > len(first):
        return True
    raise AmbiguousError(
        f"The dates in {listed([names[column] for column in calendars])} differ. Set date_column "
        f"to {EACH} if the series have dates of their own, or else to the one that dates the rows.",
        "date_column",
        [
            Answer("Each column of dates belongs to the series beside it", date_column=EACH),
            *_date_choices(names, calendars),
        ],
    )


def by_own_dates(
    layout: Layout,
    names: list[str],
    columns: Columns,
    options: Options,
    zone: tzinfo | None,
    notices: list[Notice],
) -> tuple[dict[str, timeline.Stamped], str]:
    """Gives each series by its own dates, and the format of those. `columns` follow the body."""
    calendars = layout.calendars
    dated = {
        column: [i for i, row in enumerate(layout.body) if not is_missing(row.at(column))]
        for column in calendars
    }
    # All are read at once, so that any of them can show whether the day comes first.
    cells = [(layout.body[i], column) for column in calendars for i in dated[column]]
    texts = [dates.as_text(row.at(column)) for row, column in cells]
    stamps, date_format = timeline.parsed(texts, [row for row, _ in cells], layout.date_format)
    rest = iter(zones.as_read(stamps, date_format, zone))
    moments = {c: zones.local_days([next(rest) for _ in dated[c]], zone, notices) for c in dated}
    dates_follow = calendars[-1] > layout.number_columns[-1]
    as_one = _date_choices(names, calendars)
    series: dict[str, timeline.Stamped] = {}
    for column, name in enumerate(names):
        place = bisect_left(calendars, column) - (not dates_follow)
        if name not in columns or (place < 0 and is_bookkeeping(name, columns[name])):
            continue
        own, values = calendars[min(max(place, 0), len(calendars) - 1)], columns[name]
        for row, value in zip(layout.body, values, strict=True):
            if value is not None and is_missing(row.at(own)):
                raise UnreadableError(
                    f"Line {row.line} has a value of {shown(name)}, but no date in column "
                    f"{own + 1}. Correct or remove it."
                )
        lines = [layout.body[i] for i in dated[own]]
        kept = [values[i] for i in dated[own]]
        entries = zip(lines, [name] * len(lines), moments[own], kept, strict=True)
        series |= timeline.by_series(entries, name, options.duplicates, notices, as_one)
    fact = f"The file has {len(calendars):,} columns of dates. Their series were joined by date."
    notices.append(Notice("joined_by_date", fact))
    return series, date_format


def require_history(layout: Layout, names: list[str], moments: list[datetime]) -> None:
    """Refuses a list of things on one day, such as bonds, whose dates are their maturities."""
    body, own = layout.body, layout.date_column or 0
    if len(body) < 3:
        return
    others = [c for c in layout.other_dates if len({row.at(c) for row in body}) > 1]
    labels = [
        names[column]
        for column in sorted(set(range(len(names))) - {own, *layout.other_dates})
        if is_text(first := body[0].at(column))
        and not dates.is_time(first)
        and len({row.at(column) for row in body}) == len(body)
    ]
    days = sorted({moment.date() for moment in moments})
    is_sparse = (days[-1] - days[0]).days > _SPARSE_DAYS * len(body)
    # "Maturity" also stands in the corner of a yield curve's history, as the name of its headings.
    is_orderly = len(days) == len(body) and moments in (sorted(moments), sorted(moments)[::-1])
    is_corner = is_orderly and not labels and days[-1] <= date.today()
    if len(days) == 1 and others:
        why = f"Every row has the same {shown(names[own])}"
    elif says(names[own], MATURITY) and not is_corner:
        why = f"The rows would be dated by {shown(names[own])}"
    elif labels and any(says(names[column], MATURITY) for column in others):
        why = f"Each row has a maturity, and its own {shown(labels[0])}"
    elif labels and is_sparse and days[len(days) // 2] > date.today():
        why = f"Most of the dates in {shown(names[own])} lie in the future"
    else:
        return
    likely = [column for column in (*others, own) if not says(names[column], MATURITY)]
    answers = _date_choices(names, [c for c in likely if c != own or len(days) > 1])
    if len(days) == 1 and labels:
        answers.insert(0, Answer("It is one day of several series", series_column=labels[0]))
    raise AmbiguousError(
        f"{why}, so this looks like one day's list, as of bonds, and not like a history. Send a "
        "row for each day. If it is a history, set date_column to the column that dates it.",
        "date_column",
        answers,
    )


def span_of(
    layout: Layout, names: list[str], values: list[float | None], notices: list[Notice]
) -> int:
    """Gives the number of periods that each row sums up: 1, unless the rows overlap.

    Two columns of dates must say so, as a period's two ends, and the `values` of a series, oldest
    first, must bear it out. A trade's date and its settlement date do not pass the second test.
    """
    own = layout.date_column or 0
    if not (beside := [column for column in layout.other_dates if abs(column - own) == 1]):
        return 1
    ends = []
    with suppress(RiskError):
        for column in (own, beside[-1]):
            moments, _ = timeline.read_moments(replace(layout, date_column=column), names)
            ends.append([moment.date() for moment in moments])
    if len(ends) < 2:
        return 1
    days = sorted(set(ends[0]))
    span = statistics.median_low(
        abs(bisect_left(days, a) - bisect_left(days, b)) for a, b in zip(*ends, strict=True)
    )
    changes = np.diff([value / 2 for value in values if value is not None])
    if not 1 < span < changes.size / 2 or not changes.any():
        return 1
    changes /= np.abs(changes).max()
    least = max(_LEAVES_SUM, 3 / np.sqrt(changes.size))
    if changes[span:] @ changes[:-span] > -least * (changes @ changes):
        return 1
    start, end = (shown(names[column]) for column in sorted((own, beside[-1])))
    fact = (
        f"Each row covers {span} periods, from {start} to {end}, and overlaps its neighbours. "
        f"The figures are for {span} periods, and are less certain than the count of rows suggests."
    )
    advice = "Use the plain historical model without a horizon, or send single periods."
    notices.append(Notice("losses_look_overlapped", fact, advice))
    return span
