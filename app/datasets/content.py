"""What a dataset holds, how it is checked, and how its id follows from it."""

import hashlib
import hmac
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import datetime, tzinfo

import numpy as np
import orjson

from app.core.history.calendar import NOT_A_DATE, Calendar
from app.core.history.checks import Survey
from app.core.history.portfolio import PriceChanges
from app.core.history.quotes import Kind, Quotes, Selection
from app.core.history.sample import select
from app.core.history.series import LARGEST
from app.core.history.source import Descriptions, Memory, Source
from app.core.notices.base import Notice
from app.core.notices.errors import LimitError, MagnitudeError, RiskError
from app.core.notices.quoting import quoted, quoted_list
from app.core.numerics.arrays import Floats
from app.core.numerics.lazy import lazy
from app.datasets.terms import StoredTerms, settled
from app.schemas.base import Limits, raised_by
from app.schemas.datasets import MOST_ATTRIBUTES, DatasetFields, TextsByName
from app.schemas.instruments import TermFields

Attributes = Mapping[str, Sequence[str | None]]
MakeArray = Callable[[int, int], Floats]
"""Gives room for (series, rows) values."""

# Series are worked on in blocks of about this many values, so that no copy of them all is made.
_BLOCK_VALUES = 1_000_000
_LONGEST_TEXT = 200


@dataclass(frozen=True)
class Draft:
    """An upload as it was read, unchecked."""

    kind: Kind
    price_changes: PriceChanges | None
    name: str | None
    names: Sequence[str] | None
    """None for a lone array."""
    values: Floats
    """(series, rows), in the order sent. They are changed in place."""
    dates: list[str] | None
    attributes: Attributes = field(default_factory=dict)
    notices: list[Notice] = field(default_factory=list)
    empty_columns: list[str] = field(default_factory=list)
    """Those of a text file that hold nothing but gaps, and are not among the `names`."""
    moments: list[datetime] | None = None
    """As a file wrote them, with the times of day that `dates` may lack."""
    zone: tzinfo | None = None
    """The time zone of the rows, if the upload names it."""
    terms: StoredTerms = field(default_factory=StoredTerms)
    alias: str | None = None
    """The alias to point at a new dataset."""
    partial: bool = False
    """Whether an append may leave series out, and begin new ones."""

    def described_by(self, sent: DatasetFields) -> "Draft":
        """Adds the upload's kinds of price change, its instruments and its attributes."""
        names, texts = self.names or [self.kind], sent.attributes
        series, attributes = set(names), dict(self.attributes)
        given = {attribute for own in texts.values() for attribute in own}
        _require_few(given)
        for attribute in given:
            read = zip(names, attributes.get(attribute) or [None] * len(names), strict=True)
            attributes[attribute] = [texts.get(n, {}).get(attribute) or text for n, text in read]
        changes = sent.price_changes
        terms = StoredTerms.model_construct(
            **{name: getattr(sent, name) for name in TermFields.model_fields},
            price_changes=dict(changes.items()) if isinstance(changes, dict) else {},
            attributes={
                name: {attribute: text for attribute, text in own.items() if text}
                for name, own in texts.items()
                if name not in series
            },
        )
        changes = "simple" if isinstance(changes, dict) else changes
        return replace(self, price_changes=changes, attributes=attributes, terms=terms)


@dataclass(frozen=True)
class Content:
    """All that one dataset holds: its quotes, attributes and terms, and the warnings about them."""

    quotes: Quotes
    attributes: Attributes
    name: str | None = None
    notices: list[Notice] = field(default_factory=list)
    terms: StoredTerms = field(default_factory=StoredTerms)

    @lazy
    def labels(self) -> bytes:
        """All but the values, in one spelling."""
        quotes = self.quotes
        labels: dict[str, object] = {
            "kind": quotes.kind,
            "price_changes": quotes.price_changes,
            "series": quotes.names,
            "dates": quotes.calendar and quotes.calendar.dates,
            "attributes": self.attributes,
        }
        # Without terms, the labels and so the id are those of release 1.1.0.
        if terms := self.terms.as_labels():
            labels["terms"] = terms
        return orjson.dumps(labels, option=orjson.OPT_SORT_KEYS)

    @property
    def value_bytes(self) -> memoryview:
        return self.quotes.values.astype("<f8", copy=False).reshape(-1).view(np.uint8).data

    @classmethod
    def restored(cls, labels: bytes, values: Floats) -> "Content":
        found = orjson.loads(labels)
        calendar = Calendar.read(found["dates"])[0] if found["dates"] else None
        quotes = _quotes(found["kind"], found["price_changes"], found["series"], values, calendar)
        return cls(quotes, found["attributes"], terms=stored_terms(found))

    def source(self, memory: Memory) -> Source:
        """Gives the dataset as requests see it. Any P&L must have been negated already."""
        terms = self.terms.built()
        quotes = replace(self.quotes, is_negated=self.quotes.kind == "pnl", is_stored=True)
        quotes = self.terms.applied_to(quotes, terms)
        texts: dict[str, dict[str, str]] = {}
        for name, own in self.terms.attributes.items():
            for attribute, text in own.items():
                texts.setdefault(attribute, {})[name] = text
        described = Descriptions(quotes.column_of, self.attributes, texts)
        splits = self.terms.splits
        return Source(quotes, self.attributes, memory, terms, descriptions=described, splits=splits)

    def id_for(self, owner: str) -> str:
        """Keyed by the owner, so that an id tells nobody else anything about the content."""
        return id_of(owner, [self.labels, self.value_bytes])


def stored_terms(labels: Mapping[str, object]) -> StoredTerms:
    """Reads the terms in a dataset's parsed labels."""
    return StoredTerms.model_validate(labels.get("terms", {}))


def id_of(owner: str, pieces: Iterable[bytes | memoryview]) -> str:
    """Gives a dataset's id, from the bytes of its labels and then of its values."""
    digest = hmac.new(owner.encode(), digestmod=hashlib.sha256)
    for piece in pieces:
        digest.update(piece)
    return digest.hexdigest()[:32]


def require_within(limits: Limits, series: int, values: int) -> None:
    for count, limit, unit in (series, limits.series, "series"), (values, limits.values, "values"):
        if count > limit:
            raise LimitError(
                f"The limit is {limit:,} {unit} in a dataset, and there are at least {count:,}. "
                f"Send fewer, {raised_by(f'MAX_DATASET_{unit.upper()}')}"
            )


def blocks(values: Floats) -> Iterator[slice]:
    step = max(1, _BLOCK_VALUES // values.shape[1])
    return (slice(first, first + step) for first in range(0, len(values), step))


def checked(draft: Draft) -> Content:
    """In date order, and with one spelling of a gap and of zero, so that equal data are equal."""
    changes = draft.price_changes or "simple"
    _require_prices_for(changes, draft.terms, draft.kind)
    names, values, notices = draft.names or [draft.kind], draft.values, list(draft.notices)
    _require_names(names, "series")
    calendar = _put_in_order(values, draft.dates, notices)
    quotes = _quotes(draft.kind, changes, names, values, calendar)
    if calendar and quotes.lead and not (steps := calendar.steps(slice(None))).all():
        message = (
            f"The date {calendar.dates[steps.argmin()]} repeats. Send one price for each date."
        )
        raise RiskError(message, "dates")
    for block in blocks(values):
        if (beyond := np.abs(values[block]) > LARGEST).any():
            column, row = np.argwhere(beyond)[0].tolist()
            raise MagnitudeError(
                f"The value of {quoted(names[block][column])} {quotes.when(row)} is infinite, or "
                f"beyond {LARGEST:g}. Correct it, or make it a gap.",
                quotes.field_of(block.start + column),
            )
        values[block] += 0.0
        values[block][np.isnan(values[block])] = np.nan
    return _settled(Content(quotes, draft.attributes, draft.name, notices, draft.terms))


def successor(old: Content, quotes: Quotes, terms: StoredTerms, texts: TextsByName) -> Content:
    """Makes the next version of a dataset, from `quotes` whose values are checked and as sent.

    The series that stay keep their attributes. `texts` (series or instrument -> attribute -> text)
    replace those, and None removes one.
    """
    _require_prices_for(quotes.price_changes, terms, quotes.kind)
    quotes = _quotes(
        quotes.kind, quotes.price_changes, quotes.names, quotes.values, quotes.calendar
    )
    columns = [old.quotes.column_of.get(name) for name in quotes.names]
    for name, each in (terms.instruments or {}).items():
        is_new = name in quotes.column_of and name not in old.quotes.column_of
        # Such a series would change nothing that is held, and the correction would be lost.
        if is_new and each == (old.terms.instruments or {}).get(name):
            series = getattr(each, "series", None)
            meant = f"its series {quoted(series)}" if series else "the series that it depends on"
            raise RiskError(f"{quoted(name)} is an instrument, and no series. Name {meant}.")
    attributes = {
        attribute: [None if column is None else own[column] for column in columns]
        for attribute, own in old.attributes.items()
    }
    _require_few({attribute for own in texts.values() for attribute in own})
    of_instruments = {}
    for name in {**terms.attributes, **texts}:
        own = terms.attributes.get(name, {}) | texts.get(name, {})
        if (column := quotes.column_of.get(name)) is None:
            of_instruments[name] = {attribute: text for attribute, text in own.items() if text}
            continue
        for attribute, text in own.items():
            if attribute not in attributes:
                attributes[attribute] = [None] * len(columns)
            attributes[attribute][column] = text
    terms = terms.model_copy(update={"attributes": of_instruments})
    return _settled(Content(quotes, attributes, old.name, terms=terms))


def _settled(content: Content) -> Content:
    terms, quotes = settled(content.terms, content.quotes)
    attributes = _checked_attributes(content.attributes)
    _require_few(set(attributes).union(*terms.attributes.values()))
    return replace(content, quotes=quotes, attributes=attributes, terms=terms)


def _require_prices_for(changes: PriceChanges, terms: StoredTerms, kind: Kind) -> None:
    if (changes != "simple" or terms.price_changes) and kind != "prices":
        raise RiskError("This applies to prices only. Leave it out.", "price_changes")


def surveyed(content: Content) -> Content:
    """With the warnings that a book of all its whole series would get, one of each kind."""
    quotes, found = content.quotes, dict[str, Notice]()
    if quotes.gappy.size:
        names = [quotes.names[column] for column in quotes.gappy.tolist()]
        what = "gaps, or prices that are not positive," if quotes.needs_positive else "gaps"
        fact = f"There are {what} in {quoted_list(names)}."
        advice = "A request that holds such a series must say what to do: see `missing`."
        found["series_with_gaps"] = Notice("series_with_gaps", fact, advice, names)
    whole = np.delete(np.arange(len(quotes.names)), quotes.gappy)
    for block in blocks(quotes.values):
        if not (columns := whole[block]).size:
            break
        names_in_block = tuple(quotes.names[column] for column in columns.tolist())
        part = replace(quotes, names=names_in_block, values=quotes.values[columns])
        held = np.ones(columns.size, bool)
        # What is too short to use can still be stored, and appended to.
        with suppress(RiskError):
            sample = select(part, Selection(), held)
            for notice in sample.notices + Survey(sample).of_series(held):
                found.setdefault(notice.code, notice)
    return replace(content, notices=[*reading_notices(content), *found.values()])


def reading_notices(content: Content) -> list[Notice]:
    """Lists an upload's warnings, of which those about a series that was lost become serious."""
    advice, quotes = "Correct or empty the cell, and store the file again.", content.quotes
    return [
        replace(notice, advice=advice, severity="serious") if unread_in(notice, quotes) else notice
        for notice in content.notices
    ]


def unread_in(notice: Notice, quotes: Quotes) -> tuple[str, ...]:
    """Names the series that a file's warning is about, if they are missing from what was read.

    Columns of plain text were never series, and get only a note.
    """
    if notice.severity == "note" or any(name in quotes.column_of for name in notice.subjects):
        return ()
    return notice.subjects


def _quotes(
    kind: Kind,
    changes: PriceChanges,
    names: Sequence[str],
    values: Floats,
    calendar: Calendar | None,
) -> Quotes:
    field = "{kind}" if len(names) == 1 and names[0] == kind else "{kind}.{name}"
    return Quotes(kind, tuple(names), values, np.arange(values.shape[1]), calendar, changes, field)


def _put_in_order(
    values: Floats, dates: list[str] | None, notices: list[Notice]
) -> Calendar | None:
    if dates is None:
        return None
    if len(dates) != (rows := values.shape[1]):
        message = f"There are {len(dates)} dates for {rows} values. Send one for each."
        raise RiskError(message, "dates")
    for row, date in enumerate(dates):
        # Python takes any character between a date and its time. PostgreSQL cannot store this one.
        if "\0" in date:
            raise RiskError(NOT_A_DATE, f"dates[{row}]")
    calendar, order = Calendar.read(dates)
    if calendar.dates != dates:
        for block in blocks(values):
            values[block] = values[block].take(order, axis=1)
        advice = (
            "On this dataset, a request's probabilities and forecasts must run oldest first, and "
            "a result's index counts that way."
        )
        notices.append(Notice("rows_sorted", "The rows were put in date order.", advice))
    return calendar


def _require_names(names: Sequence[str], what: str) -> None:
    if not all(0 < len(name) <= _LONGEST_TEXT for name in names):
        place = next(i for i, name in enumerate(names, 1) if not 0 < len(name) <= _LONGEST_TEXT)
        raise RiskError(f"Give {what} {place} a name of 1 to {_LONGEST_TEXT} characters.")
    if len(set(names)) < len(names):
        ((name, count),) = Counter(names).most_common(1)
        raise RiskError(f"The {what} {quoted(name)} appears {count} times. Give each its own name.")


def _require_few(attributes: set[str]) -> None:
    if len(attributes) > MOST_ATTRIBUTES:
        raise LimitError(f"The limit is {MOST_ATTRIBUTES} attributes. Send fewer.", "attributes")


def _checked_attributes(attributes: Attributes) -> Attributes:
    kept = {name: texts for name, texts in sorted(attributes.items()) if any(texts)}
    _require_names(list(kept), "attribute")
    for name, texts in kept.items():
        if max(map(len, filter(None, texts))) > _LONGEST_TEXT:
            message = f"The limit is {_LONGEST_TEXT} characters in a text of {quoted(name)}."
            raise LimitError(message, "attributes")
    return kept
