"""A dataset with more rows."""

from bisect import bisect_left
from dataclasses import replace

import numpy as np

from app.core.history.arrivals import Cells, arrival_caveats, series_added
from app.core.history.calendar import Calendar
from app.core.history.quotes import Quotes
from app.core.history.spacing import spacing_caveats
from app.core.notices.base import Notice
from app.core.notices.errors import RiskError
from app.core.notices.quoting import quoted, quoted_list
from app.core.numerics.arrays import Bools, Floats, Ints
from app.core.numerics.spreading import spread
from app.datasets.content import (
    Content,
    Draft,
    MakeArray,
    blocks,
    checked,
    reading_notices,
    require_within,
    successor,
    surveyed,
)
from app.datasets.dating import on_one_footing, overlap, rows_on
from app.datasets.terms import StoredTerms
from app.schemas.base import Limits
from app.schemas.datasets import TextsByName

# So many rows can show by themselves that they are in the wrong unit, such as percent.
_SURVEYED_ROWS = 20
_JUDGED_AGAINST_HISTORY = (
    "possible_split",
    "stale_series",
    "date_gap",
    "mixed_periods",
    "series_with_gaps",
)


def appended(
    old: Content, later: Draft, limits: Limits, make_array: MakeArray, through_alias: bool = False
) -> Content:
    """Adds rows to a dataset, with warnings about those rows alone. It changes neither argument.

    Through an alias, or if the draft is partial, rows may repeat or lie among the stored ones.
    """
    before = old.quotes
    if through_alias and before.calendar is None:
        raise RiskError(
            "The dataset has no dates, so a repeated append could not be told from a new one. "
            "Append to its id, and then point the alias at the result.",
            "dates",
        )
    calendar, later = on_one_footing(before.calendar, _completed(later, before))
    later = _with_closed_markets(later, before)
    # Checking sorts in place, and a lost race brings the same draft here again.
    copy = make_array(*later.values.shape)
    copy[:] = later.values
    # The terms are checked below, against all the rows.
    new = checked(replace(later, values=copy, terms=StoredTerms()))
    after = new.quotes
    if not later.partial:
        _require_same_series(before, after)
    added = [name for name in after.names if name not in before.column_of]
    names = (*before.names, *added)
    joined, old_rows, rows = _joined(calendar, before, after, through_alias or later.partial)
    length = int(max(old_rows[-1], rows[-1])) + 1
    require_within(limits, len(names), len(names) * length)
    values = make_array(len(names), length)
    _copy(before, values, old_rows)
    whole = replace(before, names=names, values=values, calendar=joined, is_negated=False)
    columns = np.array([whole.column_of[name] for name in after.names])
    filled = _fill(whole, after.values, columns, rows)
    is_new = ~np.isin(rows, old_rows)
    is_repeat = not (filled.any() or is_new.any())
    terms = old.terms.updated(_unless_stored(later.terms, old.terms) if is_repeat else later.terms)
    content = successor(old, whole, terms, _texts(new))
    # A repeat gets the warnings that were lost with the first reply.
    own = Cells(columns, rows, ~np.isnan(after.values) if is_repeat else filled)
    fresh = rows if is_repeat else rows[is_new]
    notices = [
        *reading_notices(replace(content, notices=new.notices)),
        *series_added(added, terms.currency if terms.fx else None),
        *arrival_caveats(content.quotes, own, fresh, terms.volatilities),
        *(spacing_caveats(joined, fresh) if joined else ()),
        *_unit_caveats(new),
    ]
    return replace(content, name=new.name or old.name, notices=notices)


def _completed(later: Draft, before: Quotes) -> Draft:
    """What an append leaves unsaid is as in the dataset."""
    if later.kind != before.kind:
        message = (
            f"The dataset holds {before.kind}, and these are {later.kind}. Send {before.kind}."
        )
        raise RiskError(message)
    if later.price_changes not in (None, before.price_changes):
        message = f"The dataset has {before.price_changes!r}. Leave this out."
        raise RiskError(message, "price_changes")
    for name, change in later.terms.price_changes.items():
        if name in before.column_of and (change == "absolute") != (name in before.absolute):
            message = f"In the dataset, {quoted(name)} does not move so. Leave this out."
            raise RiskError(message, f"price_changes.{name}")
    names = later.names or (before.names if len(before.names) == 1 else None)
    if later.partial and names is None:
        raise RiskError("Name the series: send an object of name to array.", later.kind)
    return replace(later, price_changes=before.price_changes, names=names)


def _with_closed_markets(later: Draft, before: Quotes) -> Draft:
    """On a holiday, a day's file has empty columns. They are gaps in the dataset's series."""
    if not (closed := [name for name in later.empty_columns if name in before.column_of]):
        return later
    gaps = np.full((len(closed), later.values.shape[1]), np.nan)
    texts = later.terms.attributes
    attributes = {
        attribute: [*own, *(texts.get(name, {}).get(attribute) for name in closed)]
        for attribute, own in later.attributes.items()
    }
    others = {name: own for name, own in texts.items() if name not in closed}
    return replace(
        later,
        attributes=attributes,
        terms=later.terms.model_copy(update={"attributes": others}),
        names=[*(later.names or ()), *closed],
        values=np.vstack([later.values, gaps]),
        notices=[notice for notice in later.notices if notice.code != "columns_skipped"],
    )


def _require_same_series(before: Quotes, after: Quotes) -> None:
    unknown = [name for name in after.names if name not in before.column_of]
    lacking = [name for name in before.names if name not in after.column_of]
    faults = [
        f"{fault} {quoted_list(names)}."
        for fault, names in (("The dataset has no", unknown), ("The new rows lack", lacking))
        if names
    ]
    if faults:
        advice = "Send the dataset's own series, with null for a gap, or set partial."
        raise RiskError(" ".join([*faults, advice]), f"{after.kind}.{(unknown + lacking)[0]}")


def _joined(
    stored: Calendar | None, before: Quotes, after: Quotes, may_repeat: bool
) -> tuple[Calendar | None, Ints, Ints]:
    """Gives the dates of both together, and the rows there of the stored and of the sent values."""
    sent, count = after.calendar, before.values.shape[1]
    old_rows, later_rows = np.arange(count), count + np.arange(after.values.shape[1])
    if stored is None and sent is None:
        return None, old_rows, later_rows
    if stored is None:
        raise RiskError("The dataset has no dates, so the new rows can have none.", "dates")
    if sent is None:
        raise RiskError("The dataset has dates. Send one for each new row.", "dates")
    # This refuses a date with a time zone beside one without.
    Calendar.read([stored.dates[-1], sent.dates[0]])
    if sent.moments[0] > stored.moments[-1]:
        joined = Calendar(stored.dates + sent.dates, stored.moments + sent.moments)
        return joined, old_rows, later_rows
    if not may_repeat:
        raise overlap(sent.dates[0], stored.dates[-1])
    dates, places, is_daily = list(stored.dates), [], stored.period(slice(None)) == "day"
    for row, (date, moment) in enumerate(zip(sent.dates, sent.moments, strict=True)):
        # Losses may share a date. The second that is sent for it is then the second that is stored.
        place = bisect_left(stored.moments, moment) + row - bisect_left(sent.moments, moment)
        if place >= count or stored.moments[place] != moment:
            same_day = rows_on(stored, moment.date().isoformat()) if is_daily else ()
            if same_day and (other := stored.moments[same_day[0]]) != moment:
                message = f"The dataset has that day's row at {other.isoformat()}, not at {date}."
                raise RiskError(f"{message} Send the stored time.", "dates")
            place = len(dates)
            dates.append(date)
        places.append(place)
    joined, order = Calendar.read(dates)
    rows = order.argsort()
    return joined, rows[:count], rows[places]


def _copy(before: Quotes, values: Floats, rows: Ints) -> None:
    """Puts the stored values on those `rows` of the first series, and gaps everywhere else."""
    series = len(before.names)
    where = slice(rows.size) if rows[-1] < rows.size else rows

    def copy(block: slice) -> None:
        values[:series][block, where] = before.as_sent(before.values[block])

    spread(copy, list(blocks(before.values)))
    values[:series, np.delete(np.arange(values.shape[1]), rows)] = np.nan
    values[series:] = np.nan


def _fill(whole: Quotes, sent: Floats, columns: Ints, rows: Ints) -> Bools:
    """Writes the (columns, rows) values into the gaps of `whole`, and says which it wrote."""
    filled = np.empty(sent.shape, bool)
    for block in blocks(sent):
        cells = np.ix_(columns[block], rows)
        stored, is_sent = whole.values[cells], ~np.isnan(sent[block])
        filled[block] = is_sent & np.isnan(stored)
        if (differs := is_sent & ~filled[block] & (stored != sent[block])).any():
            place, row = np.argwhere(differs)[0].tolist()
            column = int(columns[block][place])
            raise RiskError(
                f"The append contradicts a stored row: {quoted(whole.names[column])} is "
                f"{stored[place, row]} {whole.when(rows[row])}, not {sent[block][place, row]}. "
                "To correct it, send it in the values of a revision.",
                whole.field_of(column),
            )
        whole.values[cells] = np.where(filled[block], sent[block], stored)
    return filled


def _unless_stored(sent: StoredTerms, stored: StoredTerms) -> StoredTerms:
    """Leaves out the instruments that are stored, so that a late repeat does not fix them anew."""
    instruments = dict(sent.instruments or {})
    for name in instruments.keys() & (known := stored.instruments or {}).keys():
        own, fixed = instruments[name].model_dump(), known[name].model_dump()
        if own.get(level := "volatility_series_level", 0) is None:
            own[level] = fixed.get(level)
        if own == fixed:
            del instruments[name]
    return sent.model_copy(update={"instruments": instruments})


def _texts(new: Content) -> TextsByName:
    texts: TextsByName = {}
    for attribute, own in new.attributes.items():
        for name, text in zip(new.quotes.names, own, strict=True):
            if text:
                texts.setdefault(name, {})[attribute] = text
    return texts


def _unit_caveats(new: Content) -> list[Notice]:
    if new.quotes.kind == "prices" or new.quotes.values.shape[1] < _SURVEYED_ROWS:
        return []
    found = surveyed(replace(new, notices=[])).notices
    return [notice for notice in found if notice.code not in _JUDGED_AGAINST_HISTORY]
