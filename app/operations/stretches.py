"""Between the dates that a caller names and the periods of a sample."""

from datetime import datetime, timedelta

import numpy as np

from app.core.history.sample import Sample
from app.core.notices.base import Notice
from app.core.notices.errors import RiskError
from app.schemas.stress import Stretch

_DAY = timedelta(1)
# No market closes for more weekdays in a row, or for a greater share of them over a year.
_LONGEST_HOLIDAY, _HOLIDAY_SHARE = 6, 0.08


def stretch_of(sample: Sample, first: int, last: int) -> Stretch:
    """The dates and sent rows on which the sample's periods `first` and `last` end."""
    start, end = (sample.dates[first], sample.dates[last]) if sample.dates else (None, None)
    start_index, end_index = sample.quotes.sent_rows[sample.ends[[first, last]]].tolist()
    return Stretch(start=start, end=end, start_index=start_index, end_index=end_index)


def periods_within(sample: Sample, start: str, end: str, field: str) -> tuple[range, list[Notice]]:
    """The sample's periods that end from `start` to `end`, and warnings of days that they lack.

    Refuses dates that reach beyond the sample, since a part of a crisis is not the crisis.
    """
    if (calendar := sample.quotes.calendar) is None:
        raise RiskError("The data have no dates. Send dates, or use worst_run.", f"{field}.start")
    rows = calendar.between(start, end, (f"{field}.start", f"{field}.end"))
    ends = sample.ends
    is_early = max(rows.start, sample.quotes.lead) < ends[0]
    if is_early or rows[-1] > ends[-1]:
        raise RiskError(
            f"The scenario reaches outside the losses in use, which end from "
            f"{calendar.dates[ends[0]]} to {calendar.dates[ends[-1]]}. Widen the request's start, "
            "end or lookback, or give a series that starts late a stand-in in proxies.",
            f"{field}.{'start' if is_early else 'end'}",
        )
    periods = range(*ends.searchsorted([rows.start, rows.stop]).tolist())
    if not periods:
        raise RiskError("No loss ends within these dates. Widen them.", f"{field}.start")
    dropped = dropped_caveats(sample, periods[0], periods[-1], rows)
    return periods, _absence_caveats(sample, start, end, len(rows)) + dropped


def _absence_caveats(sample: Sample, start: str, end: str, rows: int) -> list[Notice]:
    """Warns of weekdays that the data lack. A date may lie just outside them, as a holiday does."""
    if (calendar := sample.quotes.calendar) is None or sample.period != "day":
        return []
    first, last = calendar.moments[sample.quotes.lead].date(), calendar.moments[-1].date()
    since, until = (datetime.fromisoformat(text).date() for text in (start, end))
    weekdays = np.busday_count(since, until + _DAY)
    if days := np.busday_count([since, last + _DAY], [first, until + _DAY]).clip(0).sum():
        message = (
            f"It reaches {days} weekdays outside the losses, which end from {first} to {last}."
        )
    elif weekdays - rows > _LONGEST_HOLIDAY + _HOLIDAY_SHARE * weekdays:
        message = f"The data have only {rows} rows for its {weekdays} weekdays."
    else:
        return []
    return [Notice("partial_scenario", message)]


def dropped_caveats(sample: Sample, first: int, last: int, asked: range = range(0)) -> list[Notice]:
    """Warns of rows that were dropped among periods `first` to `last`, or the rows `asked` for."""
    lead = sample.quotes.lead
    start, stop = sample.rows[first] + lead, sample.ends[last] + 1
    if asked:
        start, stop = min(start, max(asked.start, lead)), max(stop, asked.stop)
    if not (dropped := stop - start - (last + 1 - first)):
        return []
    effect = "its periods span other days" if lead else "their losses are left out"
    fact = f"{dropped} of its rows were dropped, so {effect}."
    return [Notice("partial_scenario", fact, 'Set missing to "carry".')]
