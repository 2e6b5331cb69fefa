"""From the Data fields of a request to a portfolio."""

from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from graphlib import CycleError, TopologicalSorter

import numpy as np

from app.core.costs import memory
from app.core.history.calendar import Calendar
from app.core.history.checks import Survey
from app.core.history.quotes import Quotes, Selection
from app.core.history.sample import select
from app.core.history.source import Source
from app.core.instruments.units import Terms
from app.core.notices.errors import RiskError
from app.core.notices.quoting import chain
from app.core.numerics.arrays import Bools, Floats
from app.operations.holdings import SentHoldings, floats_of, names_held
from app.operations.holdings import column_named as column_named
from app.operations.holdings import columns_named as columns_named
from app.operations.meaning import meaning_caveats
from app.operations.prepared import Book as Book
from app.operations.prepared import Loaded as Loaded
from app.operations.prepared import Prepared as Prepared
from app.operations.revaluing import Revaluing
from app.operations.room import recall_large
from app.operations.units import all_units, factors_needed, terms_key, terms_of, units_named
from app.schemas.base import quoted
from app.schemas.data import Data

# A request that uses a larger share of a dataset's series gains more by sharing the whole's sample.
FEW = 1 / 8


def load(
    data: Data,
    known_at_first: int | None = None,
    source: Source | None = None,
    *,
    held_only: bool = False,
) -> Book:
    """Turns a request's data fields into the portfolio that it holds, or raises a `RiskError`.

    `known_at_first` is the length of a rolling run's first window. `source` is the dataset that the
    request names, if it names one. `held_only` lets the portfolio omit series that are not held.
    """
    source = source_for(data, source, [own_series(data)], FEW * held_only)
    own = SentHoldings.own(data, source.holdable, is_partial=bool(data.dataset or source.units))
    book = own.book(prepare(data, source, own.held, known_at_first))
    book.notices.extend(meaning_caveats(data, source, book.sample))
    return book


def source_of(data: Data, source: Source | None = None) -> Source:
    """Gives a request's quotes: its own arrays, or the chosen series of the dataset `source`."""
    return _opened(data, source)[0]


def _opened(data: Data, source: Source | None) -> tuple[Source, Terms | None]:
    if (source := source or data.source) is None:
        if data.dataset is not None:
            raise RiskError("Only the service can look a dataset up. Send the arrays.", "dataset")
        source = Source(quotes_of(data))
    elif found := data.misfit(
        source.quotes.kind, source.quotes.price_changes, source.quotes.calendar is not None
    ):
        raise RiskError(*found)
    terms, changes, quotes = terms_of(data, source), data.price_changes, source.quotes
    own = tuple(changes.items()) if isinstance(changes, dict) else ()
    if own or (terms and not (terms.rates <= quotes.absolute and quotes.is_relative)):
        source = source.derived(_with_changes, own, tuple(sorted(terms.rates if terms else ())))
    for name, level in (data.marks or {}).items():
        column = column_named(name, source.quotes, f"marks.{name}")
        if level <= 0 and source.quotes.relative[column]:
            raise RiskError("A price must be positive. Send its level now.", f"marks.{name}")
    return source if data.series is None else source.derived(_narrowed, tuple(data.series)), terms


def _with_changes(
    source: Source, own: tuple[tuple[str, str], ...], rates: tuple[str, ...]
) -> Source:
    """The same prices, with their `own` kinds of change, and with all `rates` moving absolutely."""
    quotes = source.quotes
    if quotes.kind != "prices" or quotes.price_changes == "log":
        message = "This needs prices whose changes are simple or absolute. Leave it out."
        raise RiskError(message, "price_changes")
    absolute = set(quotes.absolute if quotes.is_relative else quotes.names)
    for name, change in own:
        column_named(name, quotes, f"price_changes.{name}")
        if change == "simple" and name in rates:
            message = "A rate of a curve, or a spread, always moves absolutely. Leave it out."
            raise RiskError(message, f"price_changes.{name}")
        (absolute.add if change == "absolute" else absolute.discard)(name)
    changed = replace(quotes, price_changes="simple", absolute=frozenset(absolute.union(rates)))
    return replace(source, quotes=changed)


def source_for(
    data: Data,
    source: Source | None,
    used: Iterable[Mapping[str, float] | None],
    few: float = FEW,
    *,
    shared: bool = False,
    series: Collection[str] = (),
) -> Source:
    """Gives `source_of` the request, cut down to what it uses, and with the units that it holds.

    `used` has each book's amounts by name, or None for one that holds every series. `series` are
    any others that the answer needs.

    Series that are held as they are stay whole if they are over the share `few` of all, which is 0
    where the answer depends on the others. Instruments always get just their own risk factors,
    unless they are that many and are to be `shared` with other books on the dataset.
    """
    source, terms = _opened(data, source)
    column_of, proxies = source.quotes.column_of, data.proxy_names
    most, names = few * len(column_of), {*series, *proxies, *proxies.values()}
    if terms:
        held = names_held(used, terms, source, most if shared and data.dataset else None)
        if held is None or not names <= column_of.keys():
            return replace(source, units=all_units(terms, source, terms_key(data, source)))
        names |= factors_needed(terms, held, source.quotes)
        part = _part(source, names or source.quotes.names[:1])
        return replace(part, units=units_named(terms, held, part, terms_key(data, source)))
    for group in used:
        if group is None or len(group) > most:
            return source
        names.update(group)
        if len(names) > most:
            return source
    # The whole stays for a name that is unknown, so that its refusal can suggest any other.
    return _part(source, names) if data.dataset and names and names <= column_of.keys() else source


def _part(source: Source, names: Iterable[str]) -> Source:
    return part_of(source, sorted(names, key=source.quotes.column_of.__getitem__))


def part_of(source: Source, names: Iterable[str]) -> Source:
    """Cuts a source down to those series, in that order, with a memory of its own."""
    return source.derived(_used_part, tuple(names))


def own_series(data: Data) -> Mapping[str, float] | None:
    """Gives a request's own amounts by name, or None if one amount stands for all the series."""
    if data.quantities is None:
        return data.positions if isinstance(data.positions, dict) else None
    if not isinstance(data.quantities, dict):
        return None
    return data.positions | data.quantities if isinstance(data.positions, dict) else data.quantities


def _used_part(source: Source, names: tuple[str, ...]) -> Source:
    part = _narrowed(source, names)
    return replace(part, quotes=replace(part.quotes, is_part=True))


def _narrowed(source: Source, names: tuple[str, ...]) -> Source:
    columns = columns_named(names, source.quotes, "series").tolist()
    if len(set(columns)) < len(columns):
        ((twice, _),) = Counter(names).most_common(1)
        raise RiskError(f"{quoted(twice)} is listed twice. List it once.", "series")
    whole = source.quotes
    quotes = replace(whole, names=names, values=whole.values[columns], left_out=whole.column_of)
    attributes = {name: [texts[c] for c in columns] for name, texts in source.attributes.items()}
    return Source(
        quotes,
        attributes,
        descriptions=source.descriptions,
        terms=source.terms,
        dataset=source.dataset,
        splits=source.splits,
    )


def prepare(
    data: Data,
    source: Source,
    held: Bools,
    known_at_first: int | None = None,
    *,
    is_valued: bool = True,
) -> Prepared:
    """Selects and checks the sample for books of the (units,) mask `held`, or recalls it.

    Unless it `is_valued`, no instrument is held yet, so some may have expired by the last date.
    """
    series = source.series_of(held)
    plain = prepare_series(data, source, series, known_at_first)
    return valued(data, source, plain, held & is_valued)


def prepare_series(
    data: Data, source: Source, held: Bools, known_at_first: int | None = None
) -> Prepared:
    """As `prepare`, for a (series,) mask of the risk factors themselves, without marks."""
    quotes = source.quotes
    selection = selection_of(data, quotes, known_at_first)
    key = selection.key, held[quotes.gappy].tobytes()

    def make() -> Prepared:
        sample = select(quotes, selection, held)
        return Prepared(
            replace(source, units=None) if source.units else source, key, sample, Survey(sample)
        )

    series, rows = quotes.values.shape
    size = memory.preparing(min(rows, data.lookback or rows), series)
    return recall_large(source.memory, ("sample", key), make, size)


def valued(
    data: Data,
    source: Source,
    plain: Prepared,
    held: Bools,
    closes: tuple[tuple[str, float], ...] = (),
) -> Prepared:
    """Adds what values the units, and has no say in the sample or in a market's fit."""
    sent = (data.marks or {}).items()
    marks = tuple(sorted(mark for mark in sent if mark[0] in source.quotes.column_of))
    if (units := source.units) is None:
        return replace(plain, marks=marks) if marks else plain
    survey = plain.survey
    if volatilities := units.terms.volatilities:
        key = "survey", plain.key, volatilities
        survey = source.memory.recall(key, lambda: Survey(plain.sample, volatilities))
    parts = source, plain.key, plain.sample, survey, marks
    return Revaluing(*parts, units=units, held=held, days_passing=data.days_passing, closes=closes)


def prepare_for_all(data: Data, source: Source, held: Bools) -> Prepared:
    """One sample for all books whose series cost no row, so that they share its fits."""
    if data.dataset is None or not source.quotes.gappy.size:
        return prepare(data, source, held)
    series = source.series_of(held)
    usable, selection = np.ones(series.size, bool), selection_of(data, source.quotes)
    unusable = source.memory.recall(
        ("unusable", selection.key), lambda: select(source.quotes, selection, ~usable).unusable
    )
    usable[unusable] = False
    if usable[series].all():
        shared = prepare_series(data, source, usable)
        if not shared.sample.period_changed:
            return valued(data, source, shared, held)
    return prepare(data, source, held)


def quotes_of(data: Data) -> Quotes:
    field = "{kind}.{name}" if data.is_portfolio else "{kind}"
    columns = data.columns
    (first, reference), *others = columns.items()
    for name, column in others:
        if len(column) != len(reference):
            raise RiskError(
                f"The series must be equally long: {quoted(name)} has {len(column)} values and "
                f"{quoted(first)} has {len(reference)}. Send null for a gap.",
                f"{data.kind}.{name}",
            )
    values, size = np.array([floats_of(column) for column in columns.values()]), len(reference)
    calendar, order = None, np.arange(size)
    if data.dates is not None:
        if len(data.dates) != size:
            message = f"There are {len(data.dates)} dates for {size} values. Send one for each."
            raise RiskError(message, "dates")
        calendar, order = Calendar.read(data.dates)
        values = values if calendar.dates == data.dates else values.take(order, axis=1)
    names = tuple(columns)
    changes = "simple" if isinstance(data.price_changes, dict) else data.price_changes
    return Quotes(data.kind, names, values, order, calendar, changes, field)


def amounts_of(data: Data, quotes: Quotes, is_partial: bool) -> Floats:
    """Gives the request's own (series,) positions or quantities, as `SentHoldings.own` does."""
    return SentHoldings.own(data, quotes, is_partial).amounts


def selection_of(data: Data, quotes: Quotes, known_at_first: int | None = None) -> Selection:
    return Selection(
        data.missing,
        _proxies(data.proxy_names, quotes) if data.proxies else {},
        data.start,
        data.end,
        data.lookback,
        data.compound,
        None if data.probabilities is None else _probabilities(data.probabilities, quotes),
        # It only sets the proxies' scales, so without them a rolling run shares others' sample.
        known_at_first if data.proxies else None,
        {quotes.column_of[name]: scale for name, scale in data.proxy_scales.items()},
    )


def _proxies(named: dict[str, str], quotes: Quotes) -> dict[int, int]:
    column = {
        series: column_named(series, quotes, f"proxies.{name}")
        for name, proxy in named.items()
        for series in (name, proxy)
    }
    try:
        order = list(TopologicalSorter({n: [proxy] for n, proxy in named.items()}).static_order())
    except CycleError as error:
        circle = chain(error.args[1], " for ")
        message = f"The proxies go in a circle: {circle}. End the chain with a longer series."
        raise RiskError(message, f"proxies.{error.args[1][0]}") from None
    return {column[name]: column[named[name]] for name in order if name in named}


def _probabilities(sent: list[float], quotes: Quotes) -> Floats:
    """They follow their rows into date order. The earliest price ends no loss, and has none."""
    rows, losses = quotes.sent_rows, quotes.sent_rows.size - quotes.lead
    if len(sent) != losses:
        why = " (the first price has none)" if quotes.lead else ""
        message = f"There are {len(sent)} for {losses} losses{why}. Send one for each."
        raise RiskError(message, "probabilities")
    return np.asarray((np.insert(sent, rows[0], 0.0) if quotes.lead else np.array(sent))[rows])
