"""A dataset with corrected values, applied splits, and series or instruments added or removed."""

from dataclasses import replace
from datetime import datetime

import numpy as np

from app.core.history.arrivals import Cells, jump_caveats, series_added
from app.core.history.calendar import Calendar
from app.core.history.quotes import Quotes
from app.core.history.series import LARGEST
from app.core.notices.base import Notice
from app.core.notices.errors import MagnitudeError, RiskError
from app.core.notices.quoting import quoted, quoted_list
from app.datasets.content import Content, MakeArray, blocks, require_within, successor
from app.datasets.dating import rows_on
from app.datasets.terms import StoredTerms, settled
from app.operations.holdings import column_named
from app.schemas.base import Limits, suggestion
from app.schemas.datasets import DatasetRevision, Split
from app.schemas.instruments import Option, TermFields

# A split is applied on the morning of its date, which a weekend and a holiday may precede.
_DAYS_AHEAD = 5


def revised(old: Content, sent: DatasetRevision, limits: Limits, make_array: MakeArray) -> Content:
    """Applies a revision to a copy of a dataset. Applying it to the result changes nothing more."""
    before, removed = old.quotes, set(sent.remove)
    kept = [name for name in before.names if name not in removed]
    added = [name for name in sent.values if name not in before.column_of]
    if not (names := (*kept, *added)):
        raise RiskError("No series would be left. Delete the dataset instead.", "remove")
    require_within(limits, len(names), len(names) * before.values.shape[1])
    values = make_array(len(names), before.values.shape[1])
    sources = np.array([before.column_of[name] for name in kept], int)
    for block in blocks(values[: len(kept)]):
        values[: len(kept)][block] = before.as_sent(before.values[sources[block]])
    values[len(kept) :] = np.nan
    quotes = replace(before, names=names, values=values, is_negated=False)
    quotes, terms = _with_terms(quotes, old.terms.without(removed), sent)
    splits = {name: dict(own) for name, own in terms.splits.items()}
    touched = [
        _split(quotes, before, split, splits, f"splits[{place}]")
        for place, split in enumerate(sent.splits)
    ]
    touched += _correct(quotes, sent)
    terms = terms.model_copy(update={"splits": splits})
    if removed:
        _require_unused(terms, quotes, before, removed)
    content = successor(old, quotes, terms, sent.attributes)
    cells = Cells.at([(column, row) for column, row in touched if row < values.shape[1]])
    notices = [
        *series_added(added, terms.currency if terms.fx else None),
        *_absent(sent.remove, old),
        *_options_left(sent, terms),
        *jump_caveats(content.quotes, cells, terms.volatilities),
    ]
    return replace(content, notices=notices)


def _with_terms(
    quotes: Quotes, terms: StoredTerms, sent: DatasetRevision
) -> tuple[Quotes, StoredTerms]:
    """A word for `price_changes` holds for every series, and an object for those that it names."""
    changes = sent.price_changes
    if isinstance(changes, str):
        quotes = replace(quotes, price_changes=changes)
        terms = terms.model_copy(update={"price_changes": {}})
    elif changes and quotes.price_changes != "simple":
        message = f"All the series have {quotes.price_changes!r}. First revise that to 'simple'."
        raise RiskError(message, "price_changes")
    new = StoredTerms.model_construct(
        **{name: getattr(sent, name) for name in TermFields.model_fields},
        price_changes=dict[str, str](changes) if isinstance(changes, dict) else {},
    )
    return quotes, terms.updated(new)


def _split(
    quotes: Quotes, before: Quotes, split: Split, recorded: dict[str, dict[str, float]], field: str
) -> tuple[int, int]:
    """Divides the earlier prices, unless that is recorded. Gives the split's column and row."""
    if quotes.kind != "prices":
        message = f"A split applies to prices, and the dataset holds {quotes.kind}."
        raise RiskError(f"{message} Correct that day's entry with values.", field)
    column_named(split.series, before, f"{field}.series")
    if split.ratio == 1:
        raise RiskError("A ratio of 1 is no split. Send 2 for 2:1.", f"{field}.ratio")
    calendar, own = _dated(quotes, field), recorded.setdefault(split.series, {})
    day = datetime.fromisoformat(split.date).date()
    date = day.isoformat()
    if rows := rows_on(calendar, split.date):
        row = rows[0]
        # One spelling of the date, or a repeat could pass for another split.
        if row not in rows_on(calendar, date)[:1]:
            date = calendar.dates[row]
    elif date in own or 0 < (day - calendar.moments[-1].date()).days <= _DAYS_AHEAD:
        row = len(calendar.dates)
    else:
        raise _no_such_date(calendar, split.date, f"{field}.date")
    column = quotes.column_of[split.series]
    if date not in own:
        own[date] = split.ratio
        earlier = quotes.values[column, :row]
        np.divide(earlier, split.ratio, out=earlier, where=~np.isnan(earlier))
        if (np.abs(earlier) > LARGEST).any():
            raise MagnitudeError(f"This takes prices beyond {LARGEST:g}.", f"{field}.ratio")
    elif own[date] != split.ratio:
        raise RiskError(
            f"A split of {quoted(split.series)} on {date} is recorded with the ratio {own[date]}. "
            "If that was wrong, revise the version before it, or correct the prices with values.",
            f"{field}.ratio",
        )
    return column, row


def _correct(quotes: Quotes, sent: DatasetRevision) -> list[tuple[int, int]]:
    """Writes the revision's `values`, and gives the column and the row of each."""
    row_of, cells = dict[str, int](), []
    for name, own in sent.values.items():
        calendar, column = _dated(quotes, "values"), quotes.column_of[name]
        for date, value in own.items():
            if date not in row_of:
                if not (rows := rows_on(calendar, date)):
                    raise _no_such_date(calendar, date, f"values.{name}.{date}")
                if len(rows) > 1:
                    message = f"{len(rows)} rows are dated {date}. Name one by its time."
                    raise RiskError(message, f"values.{name}.{date}")
                row_of[date] = rows[0]
            quotes.values[column, row_of[date]] = np.nan if value is None else value + 0.0
            cells.append((column, row_of[date]))
    return cells


def _dated(quotes: Quotes, field: str) -> Calendar:
    if quotes.calendar is None:
        raise RiskError("The dataset has no dates to find a row by. Store it with dates.", field)
    return quotes.calendar


def _no_such_date(calendar: Calendar, date: str, field: str) -> RiskError:
    return RiskError(
        f"The dataset has no row on the date {date}. It runs from {calendar.dates[0]} to "
        f"{calendar.dates[-1]}. Send one of its dates, or append that row first.",
        field,
    )


def _require_unused(terms: StoredTerms, quotes: Quotes, before: Quotes, removed: set[str]) -> None:
    """Refuses to remove a series that a curve or an instrument still needs."""
    if not (built := terms.built()):
        return
    gone = removed & before.column_of.keys()
    users = [(name, set(curve.series)) for name, curve in built.conventions.curves.items()]
    for name, each in built.instruments.items():
        try:
            users.append((name, {series for _, series in each.needs(built.conventions)}))
        except RiskError:
            # It lacks a curve or an exchange rate, and this names it.
            settled(terms, quotes)
    for name, needed in users:
        if lost := sorted(needed & gone):
            message = f"{quoted(name)} needs the series {quoted(lost[0])}."
            raise RiskError(f"{message} Remove or replace it in the same revision.", "remove")


def _absent(names: list[str], old: Content) -> list[Notice]:
    known = dict.fromkeys([*old.quotes.names, *(old.terms.instruments or ())])
    if not (absent := [name for name in names if name not in known]):
        return []
    fact = f"The dataset has no {quoted_list(absent)} to remove."
    advice = f"That is as it should be in a repeat. Otherwise, {suggestion(absent[0], [*known])}"
    return [Notice("nothing_to_remove", fact, advice, absent[:100])]


def _options_left(sent: DatasetRevision, terms: StoredTerms) -> list[Notice]:
    split, replaced = {each.series for each in sent.splits}, sent.instruments or {}
    names = [
        name
        for name, each in (terms.instruments or {}).items()
        if isinstance(each, Option) and (each.series or name) in split and name not in replaced
    ]
    if not names:
        return []
    fact = f"A split changes no option's strike or multiplier: {quoted_list(names)}."
    advice = "Unless they are adjusted already, send them again in a revision's instruments."
    return [Notice("option_not_split", fact, advice, names[:100])]
