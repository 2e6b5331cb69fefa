"""How new rows are dated beside a dataset's, so that appends give what one upload would.

A dataset is dated either by days or by times. A few rows cannot show which: one hourly bar at
midnight looks like a day, and one close at 16:00 like a time. So the dataset decides.
"""

from bisect import bisect_left, bisect_right
from dataclasses import replace
from datetime import datetime, time, tzinfo

from app.core.history.calendar import Calendar
from app.core.notices.errors import RiskError
from app.datasets.content import Draft
from app.tables.zones import on_clock, start_of

_DAY_LENGTH = len("2024-01-31")


def with_times(draft: Draft) -> Draft:
    """Gives back the times of day that a file loses if it has one row a day."""
    if not (draft.dates and draft.moments) or _has_time(draft.dates[0]):
        return draft
    if all(moment.tzinfo is None and moment.time() == time() for moment in draft.moments):
        return draft
    days, stamps = sorted(set(draft.dates)), [m.isoformat() for m in draft.moments]
    # The days may have been moved, but never out of order. Series of several zones share days.
    if len(distinct := sorted(set(stamps))) == len(days):
        by_day = dict(zip(days, distinct, strict=True))
    else:
        by_day = {stamp[:_DAY_LENGTH]: stamp for stamp in stamps}
    notices = [notice for notice in draft.notices if notice.code != "time_zone_guessed"]
    return replace(draft, dates=[by_day.get(day, day) for day in draft.dates], notices=notices)


def on_one_footing(before: Calendar | None, later: Draft) -> tuple[Calendar | None, Draft]:
    """The dataset's calendar and the new rows, both dated by days or both by times."""
    if before is None or not later.dates:
        return before, later
    last = before.moments[-1]
    if _has_time(before.dates[-1]):
        timed, zone = with_times(later), last.tzinfo and (later.zone or last.tzinfo)
        return before, replace(timed, dates=_as_times(timed.dates or [], zone))
    if not any(map(_has_time, later.dates)):
        return before, later
    after, order = Calendar.read(later.dates)
    first, moments = after.moments[0], on_clock(after.moments, later.zone)
    # A lone row has no spacing, and may be the midnight bar of an hourly history.
    is_daily = len(before.dates) > 1
    are_midnights = all(
        m == start_of(m.date(), m.tzinfo and (later.zone or m.tzinfo)) for m in moments
    )
    if are_midnights or (is_daily and len({m.date() for m in moments}) == len(set(moments))):
        if not (are_midnights or later.zone) and first.tzinfo and not first.utcoffset():
            raise RiskError(
                "The dataset is dated by days, and the day of a time in UTC depends on the time "
                "zone. Send days, or set the parameter time_zone.",
                "dates",
            )
        days = [moments[place].date().isoformat() for place in order.argsort()]
        return before, replace(later, dates=days)
    if is_daily and moments[0].date() <= last.date():
        raise overlap(after.dates[0], before.dates[-1])
    zone = first.tzinfo and (later.zone or first.tzinfo)
    return Calendar.read(_as_times(before.dates, zone))[0], later


def overlap(first: str, last: str) -> RiskError:
    """The refusal of new rows that begin on `first`, for a dataset that ends on `last`."""
    return RiskError(
        f"The new rows overlap the dataset: they begin on {first}, and it ends on {last}. "
        "Send only later rows, or repeat stored ones with partial. To correct a row, revise it.",
        "dates",
    )


def _has_time(text: str) -> bool:
    return len(text) > _DAY_LENGTH


def _as_times(dates: list[str], zone: tzinfo | None) -> list[str]:
    """Each bare day becomes its first moment. What is no date is left for the checks to name."""

    def spelt(text: str) -> str:
        try:
            return start_of(datetime.fromisoformat(text).date(), zone).isoformat()
        except ValueError:
            return text

    return [text if _has_time(text) else spelt(text) for text in dates]


def rows_on(calendar: Calendar, text: str) -> range:
    """Finds the rows at an ISO time, or those of a whole day. There may be none."""
    moment, moments = datetime.fromisoformat(text), calendar.moments
    if not _has_time(text):
        day, key = moment.date(), datetime.date
        return range(bisect_left(moments, day, key=key), bisect_right(moments, day, key=key))
    if (moment.tzinfo is None) != (moments[0].tzinfo is None):
        return range(0)
    return range(bisect_left(moments, moment), bisect_right(moments, moment))
