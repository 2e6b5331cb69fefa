"""A file's series as one array, and what the readers that make one share."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime, tzinfo

import numpy as np

from app.core.notices.base import Notice
from app.core.notices.quoting import listing
from app.core.numerics.arrays import Floats
from app.tables import dates, zones
from app.tables.base import UnreadableError, shown
from app.tables.timeline import as_iso

NAMELESS = "With layout=rows, a column of text must name the series. Add one, or make the ids text."

# So many series tell whether a column holds whole numbers by its nature.
_FEWEST_SAMPLED, _MOST_SAMPLED = 3, 1_000
_STEP_VALUES = 1_000_000


@dataclass(frozen=True)
class Matrix:
    """A file's series as one array, in the file's own units, with their names and dates."""

    names: list[str]
    values: Floats
    """(series, rows), in the file's order. NaN is a gap."""
    dates: list[str] | None
    attributes: dict[str, list[str | None]] = field(default_factory=dict)
    notices: list[Notice] = field(default_factory=list)
    empty_columns: list[str] = field(default_factory=list)
    moments: list[datetime] | None = None
    """As the file wrote them, with the times of day that `dates` may lack."""


def moments_of(
    texts: Sequence[str | None], date_format: str | None, what: str, zone: tzinfo | None = None
) -> list[datetime]:
    """`what` is the word for the place of one, such as "Row"."""
    try:
        return zones.as_read(*dates.parse_dates([text or "" for text in texts], date_format), zone)
    except dates.BadDateError as error:
        message = (
            f"{what} {error.row + 1} has {shown(texts[error.row] or '')}, which is no date in the "
            "format of the others. Correct it, or set date_format."
        )
        raise UnreadableError(message, "date_format") from None


def heading_moments(
    headings: list[str], date_format: str | None, zone: tzinfo | None = None
) -> list[datetime] | None:
    """Where each row is a series, the headings of its numbers may be their dates."""
    if date_format == "none" or (
        date_format in (None, "excel") and not are_dates(headings, date_format)
    ):
        return None
    date_format = date_format or dates.numeric_format(headings, is_named=_are_years(headings))
    return moments_of(headings, date_format, "Column of numbers", zone)


def are_dates(headings: list[str], date_format: str | None = None) -> bool:
    """Whether the headings of columns are mostly dates, years, or Excel's numbers for dates."""
    found = dates.numeric_format(headings, is_named=date_format == "excel" or _are_years(headings))
    if found == "excel":
        return date_format == "excel" or _follow_a_calendar(headings)
    return found == "year_first" or 2 * sum(map(dates.is_date, headings)) > len(headings)


def _follow_a_calendar(serials: list[str]) -> bool:
    """Whether Excel's day numbers skip weekends, or step by weeks or months, as no ids do."""
    days = [int(text) for text in serials if re.fullmatch("[0-9]{5}", text)]
    steps = {*np.abs(np.diff(days)).tolist()}
    # Day 0 was a Saturday.
    are_weekdays = {1, 3} <= steps and all(day % 7 > 1 for day in days)
    is_periodic = steps == {7} or (len(steps) > 1 and steps <= {*range(26, 36), *range(87, 96)})
    return len(days) == len(serials) and (are_weekdays or is_periodic)


def _are_years(headings: list[str]) -> bool:
    """Whether they count up or down in years. Four-digit tickers do not follow one another."""
    if len(headings) < 3 or not all(re.fullmatch("(18|19|20)[0-9]{2}", h) for h in headings):
        return False
    return set(np.diff([*map(int, headings)]).tolist()) in ({1}, {-1})


def dates_of(
    moments: list[datetime] | None, zone: tzinfo | None, notices: list[Notice]
) -> list[str] | None:
    """The rows' dates in ISO form: their local days, or their times where days would repeat."""
    return as_iso(zones.local_days(moments, zone, notices))[0] if moments else None


def without_blank_labels(
    headings: list[str], values: Floats, notices: list[Notice]
) -> tuple[list[str], Floats]:
    """Where each row is a series, an attribute that no series has would pass for a scenario.

    So an empty column stays only if it is headed by a date, or like a column that has numbers.
    The (series, periods) `values` are moved up in place.
    """
    is_empty = np.isnan(np.fmax.reduce(values, axis=0)).tolist()
    if all(is_empty) or not any(is_empty):
        return headings, values
    shapes = [re.sub("[0-9]+", "0", heading) for heading in headings]
    usual = {shape for shape, empty in zip(shapes, is_empty, strict=True) if not empty}
    stays = np.array(
        [s in usual or dates.is_date(h) for s, h in zip(shapes, headings, strict=True)]
    )
    if stays.all():
        return headings, values
    notices += left_out([headings[column] for column in np.flatnonzero(~stays)])
    kept = values.reshape(-1)[: len(values) * stays.sum()].reshape(len(values), -1)
    for first in range(0, len(values), step := max(1, _STEP_VALUES // len(headings))):
        kept[first : first + step] = values[first : first + step, stays]
    return [headings[column] for column in np.flatnonzero(stays)], kept


def left_out(names: list[str]) -> list[Notice]:
    message = f"Left out {listing([*map(shown, names)])}: neither numbers nor labels in use."
    return [Notice("columns_skipped", message, subjects=names)] if names else []


def odd_columns(headings: list[str], values: Floats) -> list[Notice]:
    """Where each row is a series, a trade's number or notional would pass for a scenario."""
    sample = values[:_MOST_SAMPLED]
    is_whole = (sample == np.rint(sample)).all(axis=0)
    odd = np.flatnonzero(is_whole & sample.any(axis=0)).tolist()
    if len(sample) < _FEWEST_SAMPLED or not odd or 2 * len(odd) > len(headings):
        return []
    fact = (
        f"Unlike the other columns, {listing([shown(headings[c]) for c in odd])} hold only whole "
        "numbers, and were read as values."
    )
    return [Notice("whole_number_columns", fact, "Make an id or a notional text, or leave it out.")]
