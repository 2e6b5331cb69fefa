"""Whether rows that have just joined a history keep its rhythm, or skip a day or change pace."""

from datetime import date, timedelta

import numpy as np

from app.core.history.calendar import Calendar
from app.core.notices.base import Notice
from app.core.notices.catalogue import Severity
from app.core.notices.quoting import listing
from app.core.numerics.arrays import Floats, Ints

_DAY = 86_400.0
# The rhythm is that of so many rows. Those of the last three years show the holidays.
_RECENT_ROWS, _HOLIDAY_ROWS, _HOLIDAY_YEARS = 250, 800, 3
# Fewer rows than this may lack a day of the week by chance.
_SHOW_THE_WEEK = 20
# Rows are regular if this share of their steps are within 15% of the median.
_REGULAR, _ALIKE = 0.6, 0.15
# A step so many times the usual one has skipped a row, and so many in a row are another spacing.
_LONG, _LONG_IN_A_ROW = 1.6, 3
_MOST_DAYS_NAMED = 10
_FILL = "append the missing rows through an alias, or with partial."


def spacing_caveats(calendar: Calendar, new_rows: Ints) -> list[Notice]:
    """Warns if the steps to the ascending `new_rows` are unlike those of the rows before them."""
    if not (rows := new_rows[new_rows > 2]).size:
        return []
    first = max(int(rows[0]) - _RECENT_ROWS, 0)
    span = slice(first, int(rows[-1]) + 1)
    recent, own = Calendar(calendar.dates[span], calendar.moments[span]), rows - first - 1
    steps, known = recent.steps(slice(None)), int(own[0])
    # The lower median, because one of a few daily steps may be a weekend.
    if not (usual := float(np.sort(steps[:known])[(known - 1) // 2])):
        return []
    sizes, week = steps / usual, None
    if abs(usual / _DAY - 1) < _ALIKE:
        days = np.array([moment.date() for moment in recent.moments], "M8[D]")
        week = _week(recent, known + 1)
        sizes = np.busday_count(days[:-1] + 1, days[1:] + 1, week).astype(float)
    if np.mean(np.abs(sizes[:known] - 1) < _ALIKE) < _REGULAR:
        return []
    if notices := _other_spacing(recent, sizes, own):
        return notices
    # Within a day, nights and weekends are long steps, so only a longer one than those is a hole.
    least = _LONG * (sizes[:known].max() if usual < _DAY / 2 else 1)
    if not (holes := own[sizes[own] > least]).size:
        return []
    if week:
        return [_skipped_days(calendar, (holes + first + 1).tolist(), week)]
    words = [f"between {recent.dates[step]} and {recent.dates[step + 1]}" for step in holes]
    fact = f"Rows seem to be missing {listing(words)}."
    return [Notice("date_gap", fact, f"Unless the market was closed, {_FILL}")]


def _week(calendar: Calendar, stop: int) -> list[bool]:
    """Says for Monday to Sunday whether the rows before `stop` fall on that day."""
    seen = {moment.weekday() for moment in calendar.moments[max(stop - _RECENT_ROWS, 0) : stop]}
    return [day in seen or (day < 5 and stop < _SHOW_THE_WEEK) for day in range(7)]


def _other_spacing(recent: Calendar, sizes: Floats, own: Ints) -> list[Notice]:
    """`sizes` are the steps as multiples of the usual one, and `own` the places of the new ones."""
    longs = np.convolve(sizes > _LONG, np.ones(_LONG_IN_A_ROW))[: sizes.size]
    severity: Severity = "serious"
    if (odd := own[longs[own] == _LONG_IN_A_ROW]).size:
        step, how = int(odd[0]) + 1 - _LONG_IN_A_ROW, "further apart"
    elif (odd := own[sizes[own] < 1 / _LONG]).size:
        step, how = int(odd[0]), "closer together"
        if np.count_nonzero(sizes[max(step - _LONG_IN_A_ROW, 0) :] < 1 / _LONG) < _LONG_IN_A_ROW:
            severity = "caution"
    else:
        return []
    fact = (
        f"From {recent.dates[step]} to {recent.dates[step + 1]} the rows become {how} than the "
        "dataset's, or leave its days of the week. Each counts as one period."
    )
    advice = "Unless that is meant, go back to the dataset's parent and append rows of its spacing."
    return [Notice("mixed_periods", fact, advice, severity=severity)]


def _skipped_days(calendar: Calendar, rows: list[int], week: list[bool]) -> Notice:
    """Names the days that lack before those rows. Those that lack every year get only a note."""
    moments = calendar.moments
    had = {moment.date() for moment in moments[max(rows[0] - _HOLIDAY_ROWS, 0) : rows[-1]]}
    start = min(had)

    def was_closed(day: date) -> bool:
        # A holiday keeps its date, or its day of the week 52 or 53 weeks on.
        spans = [
            364,
            371,
            *(365 * y + leap for y in range(1, _HOLIDAY_YEARS + 1) for leap in (0, 1)),
        ]
        earlier = (day - timedelta(span) for span in spans if span < (day - start).days)
        return any(week[then.weekday()] and then not in had for then in earlier)

    skipped: list[date] = []
    total = 0
    for row in rows:
        after, until = moments[row - 1].date() + timedelta(1), moments[row].date()
        total += (count := int(np.busday_count(after, until, week)))
        named = np.arange(min(count, _MOST_DAYS_NAMED))
        skipped += np.busday_offset([after], named, "forward", week).tolist()
    unusual = [day for day in skipped if not was_closed(day)]
    days = [day.isoformat() for day in dict.fromkeys([*unusual, *skipped])]
    fact = f"There is no row for {listing(days, total=total)}, so one period spans several days."
    severity: Severity = "caution" if unusual else "note"
    return Notice("date_gap", fact, f"Unless the market was closed, {_FILL}", severity=severity)
