"""A dataset with later rows."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from app.core.history.calendar import Calendar
from app.core.history.quotes import Quotes
from app.core.notices.errors import RiskError
from app.core.notices.quoting import listing, quoted
from app.core.numerics.arrays import Floats
from app.datasets.content import Attributes, Content, Draft, blocks, checked, require_within
from app.datasets.dating import on_one_footing, overlap
from app.datasets.terms import StoredTerms
from app.schemas.base import Limits


def appended(
    old: Content, later: Draft, limits: Limits, make_array: Callable[[int, int], Floats]
) -> Content:
    before = old.quotes
    calendar, later = on_one_footing(before.calendar, _completed(later, before))
    later = _with_closed_markets(later, before)
    # The terms are checked below, against all the rows.
    new = checked(replace(later, terms=StoredTerms()))
    after = new.quotes
    _require_same_series(before, after)
    dates = _joined_dates(calendar, after.calendar)
    (series, old_rows), new_rows = before.values.shape, after.values.shape[1]
    require_within(limits, series, series * (old_rows + new_rows))
    order = np.array([after.column_of[name] for name in before.names])
    values = make_array(series, old_rows + new_rows)
    for block in blocks(values):
        values[block, :old_rows] = before.as_sent(before.values[block])
        values[block, old_rows:] = after.values[order[block]]
    attributes = _merged(old.attributes, new.attributes, order.tolist())
    name = new.name or old.name
    whole = Draft(after.kind, after.price_changes, name, before.names, values, dates, attributes)
    whole = replace(whole, terms=old.terms.updated(later.terms))
    return replace(checked(whole), notices=new.notices)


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
        f"{fault} {listing([*map(quoted, names)])}."
        for fault, names in (("The dataset has no", unknown), ("The new rows lack", lacking))
        if names
    ]
    if faults:
        advice = "Send the dataset's own series, with null for a gap, or store a new dataset."
        raise RiskError(" ".join([*faults, advice]), f"{after.kind}.{(unknown + lacking)[0]}")


def _joined_dates(before: Calendar | None, after: Calendar | None) -> list[str] | None:
    if before is None and after is None:
        return None
    if before is None:
        raise RiskError("The dataset has no dates, so the new rows can have none.", "dates")
    if after is None:
        raise RiskError("The dataset has dates. Send one for each new row.", "dates")
    last, first = before.dates[-1], after.dates[0]
    # This refuses a date with a time zone beside one without.
    Calendar.read([last, first])
    if after.moments[0] <= before.moments[-1]:
        raise overlap(first, last)
    return before.dates + after.dates


def _merged(old: Attributes, new: Attributes, order: list[int]) -> Attributes:
    """A text that the append gives replaces the dataset's."""
    merged = dict(old)
    for name, texts in new.items():
        earlier = old.get(name) or [None] * len(order)
        merged[name] = [texts[column] or text for column, text in zip(order, earlier, strict=True)]
    return merged
