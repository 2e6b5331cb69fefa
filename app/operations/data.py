"""From the Data fields of a request to a portfolio."""

from collections import Counter
from collections.abc import Collection, Hashable, Iterable
from dataclasses import dataclass, replace
from graphlib import CycleError, TopologicalSorter

import numpy as np

from app.core.costs import memory
from app.core.history.calendar import Calendar
from app.core.history.checks import Survey
from app.core.history.portfolio import Portfolio, combine
from app.core.history.quotes import Quotes, Selection
from app.core.history.sample import Sample, select
from app.core.history.source import Source
from app.core.notices.base import Notice
from app.core.notices.errors import RiskError
from app.core.notices.quoting import chain
from app.core.numerics.arrays import Bools, Floats, Ints
from app.operations.holdings import SentHoldings, floats_of
from app.operations.holdings import column_named as column_named
from app.operations.holdings import columns_named as columns_named
from app.operations.meaning import meaning_caveats
from app.operations.room import recall_large
from app.schemas.base import quoted
from app.schemas.data import Data, DataUsed, WorstLoss

# A request that uses a larger share of a dataset's series gains more by sharing the whole's sample.
FEW = 1 / 8


@dataclass(frozen=True)
class Loaded:
    portfolio: Portfolio
    rows: Ints
    """For each loss, the index in the request of the value on which its period ends."""
    first_row: int
    """The index in the request of the earliest row."""
    notices: list[Notice]


@dataclass(frozen=True)
class Book(Loaded):
    """A request's portfolio, with the sample that it came from and the warnings about its data.

    `quantities` is (series,) units, or None if the request sent positions.
    """

    sample: Sample
    quantities: Floats | None
    prepared: "Prepared"

    @property
    def data_used(self) -> DataUsed:
        return self.prepared.data_used_by(self.portfolio.positions, self.quantities is not None)

    def realised_losses(self) -> tuple[Floats, Floats]:
        """The total and (periods, series) losses. Quantities are valued as each period begins."""
        portfolio = self.portfolio
        if self.quantities is None:
            return portfolio.total, portfolio.unit_losses * portfolio.positions
        units = portfolio.unit_losses * self.sample.holdings_through_time(self.quantities)
        return combine(units, np.ones(units.shape[1])), units

    def worst(self, count: int, losses: Floats, ends: slice = slice(None)) -> list[WorstLoss]:
        """The largest of `losses`, which end on those of the portfolio's periods."""
        if not count:
            return []
        order, periods = np.argsort(-losses, kind="stable"), range(self.portfolio.periods)[ends]
        if (probabilities := self.portfolio.probabilities) is not None:
            order = order[probabilities[order] > 0]
        dates = self.portfolio.dates
        return [
            WorstLoss(index=self.rows[periods[i]], date=dates and dates[periods[i]], loss=losses[i])
            for i in order[:count].tolist()
        ]


@dataclass(frozen=True)
class Prepared:
    """A request's data, ready for any amounts in the series that it was prepared for."""

    source: Source
    key: Hashable
    """Names the sample in the source's memory."""
    sample: Sample
    survey: Survey

    def data_used(self, values: Floats | None = None) -> DataUsed:
        """`values` are those of the positions, where they are known."""
        dates = self.sample.dates
        return DataUsed(
            first_date=dates[0] if dates else None,
            as_of=dates[-1] if dates else None,
            period=self.sample.period,
            net_value=None if values is None else values.sum(),
            gross_value=None if values is None else np.abs(values).sum(),
        )

    def data_used_by(self, positions: Floats, were_quantities: bool) -> DataUsed:
        """Values are unknown where a position only multiplies an amount, or a change in a rate."""
        if self.sample.quotes.is_relative:
            return self.data_used(positions)
        return self.data_used(positions * self.sample.last_prices if were_quantities else None)

    def book(self, amounts: Floats, are_quantities: bool) -> Book:
        sample, rows = self.sample, self.sample.quotes.sent_rows
        if are_quantities:
            sample.require_prices(np.flatnonzero(amounts))
        portfolio = sample.hold(sample.positions_of(amounts) if are_quantities else amounts)
        notices = sample.notices + self.survey.caveats(portfolio)
        quantities = amounts if are_quantities else None
        return Book(portfolio, rows[sample.ends], int(rows[0]), notices, sample, quantities, self)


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
    source = source_for(data, source, [own_series(data) if held_only else None])
    own = SentHoldings.own(data, source.quotes, is_partial=data.dataset is not None)
    book = own.book(prepare(data, source, own.held, known_at_first))
    book.notices.extend(meaning_caveats(data, source, book.sample))
    return book


def source_of(data: Data, source: Source | None = None) -> Source:
    """Gives a request's quotes: its own arrays, or the chosen series of the dataset `source`."""
    if (source := source or data.source) is None:
        if data.dataset is not None:
            raise RiskError("Only the service can look a dataset up. Send the arrays.", "dataset")
        return Source(quotes_of(data))
    quotes = source.quotes
    if found := data.misfit(quotes.kind, quotes.price_changes, quotes.calendar is not None):
        raise RiskError(*found)
    return source if data.series is None else source.derived(_narrowed, tuple(data.series))


def source_for(
    data: Data, source: Source | None, used: Iterable[Collection[str] | None], few: float = FEW
) -> Source:
    """Gives `source_of` the request, cut down to the series that it uses and their proxies.

    This is for answers that depend on no other series. `used` has groups of names, where None
    stands for every series. The source stays whole if they are over the share `few` of it, or if
    one is unknown, so that the refusal can suggest any name.
    """
    source, names = source_of(data, source), set[str]()
    column_of, proxies = source.quotes.column_of, data.proxy_names
    most = few * len(column_of)
    for group in (*used, proxies, proxies.values()):
        if group is None or len(group) > most:
            return source
        names.update(group)
        if len(names) > most:
            return source
    if data.dataset is None or not names or not names <= column_of.keys():
        return source
    return source.derived(_used_part, tuple(sorted(names, key=column_of.__getitem__)))


def own_series(data: Data) -> Collection[str] | None:
    """Names the series in a request's own book, or gives None if one amount stands for all."""
    amounts = data.positions if data.quantities is None else data.quantities
    return amounts if isinstance(amounts, dict) else None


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
    return Source(quotes, attributes)


def prepare(data: Data, source: Source, held: Bools, known_at_first: int | None = None) -> Prepared:
    """Selects and checks the sample for books of the (series,) mask `held`, or recalls it."""
    quotes = source.quotes
    selection = selection_of(data, quotes, known_at_first)
    key = selection.key, held[quotes.gappy].tobytes()

    def make() -> Prepared:
        sample = select(quotes, selection, held)
        return Prepared(source, key, sample, Survey(sample))

    series, rows = quotes.values.shape
    size = memory.preparing(min(rows, data.lookback or rows), series)
    return recall_large(source.memory, ("sample", key), make, size)


def prepare_for_all(data: Data, source: Source, held: Bools) -> Prepared:
    """One sample for all books whose series cost no row, so that they share its fits."""
    if data.dataset is None or not source.quotes.gappy.size:
        return prepare(data, source, held)
    usable, selection = np.ones(held.size, bool), selection_of(data, source.quotes)
    unusable = source.memory.recall(
        ("unusable", selection.key), lambda: select(source.quotes, selection, ~usable).unusable
    )
    usable[unusable] = False
    if usable[held].all():
        shared = prepare(data, source, usable)
        if not shared.sample.period_changed:
            return shared
    return prepare(data, source, held)


def quotes_of(data: Data) -> Quotes:
    field = "{kind}.{name}" if data.is_portfolio else "{kind}"
    (first, reference), *others = data.columns.items()
    for name, column in others:
        if len(column) != len(reference):
            raise RiskError(
                f"The series must be equally long: {quoted(name)} has {len(column)} values and "
                f"{quoted(first)} has {len(reference)}. Send null for a gap.",
                f"{data.kind}.{name}",
            )
    values, size = np.array([floats_of(column) for column in data.columns.values()]), len(reference)
    calendar, order = None, np.arange(size)
    if data.dates is not None:
        if len(data.dates) != size:
            message = f"There are {len(data.dates)} dates for {size} values. Send one for each."
            raise RiskError(message, "dates")
        calendar, order = Calendar.read(data.dates)
        values = values if calendar.dates == data.dates else values.take(order, axis=1)
    names = tuple(data.columns)
    return Quotes(data.kind, names, values, order, calendar, data.price_changes, field)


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
