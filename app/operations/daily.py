"""Figures that a request sends for each loss, and the days on which it has no loss."""

from dataclasses import replace
from typing import TypeVar

import numpy as np

from app.core.history.source import NoMemory, Source
from app.core.notices.errors import RiskError
from app.core.numerics.arrays import Bools, Floats, Ints
from app.operations.data import FEW, Book, own_series, prepare, source_for
from app.operations.holdings import SentHoldings
from app.operations.meaning import meaning_caveats, split_caveats
from app.operations.revaluing import Revaluing
from app.schemas.backtest import BacktestRequest
from app.schemas.data import Data
from app.schemas.rolling import RollingFields

_Data = TypeVar("_Data", bound=Data)
_Changing = dict[str, tuple[str, list[float]]]
"""For each name whose amount changes: its field in the request, and its amount in each loss."""


def aligned(sent: int, book: Book, what: str, field: str) -> Ints:
    """Each loss's place among `sent` figures, which follow their rows if those move or go."""
    rows, quotes = book.rows, book.sample.quotes
    losses_sent = quotes.sent_rows.size - quotes.lead
    if sent == losses_sent:
        return np.asarray(rows - (bool(quotes.lead) & (rows > book.first_row)))
    if sent == rows.size:
        return rows.argsort().argsort()
    why = " (the first price has none)" if quotes.lead else ""
    message = (
        f"The lengths differ: there are {sent} {what} for {losses_sent} losses{why}. Send one for "
        "each."
    )
    raise RiskError(message, field)


def load_with_holdings(
    data: RollingFields, source: Source | None = None, *, held_only: bool = False
) -> tuple[Book, Floats | None]:
    """The last book, and the (forecasts, units) positions of a rolling run if they change.

    Instruments' risk changes every day. For them these are the amounts as they were sent, which
    `Book.valuations` takes.
    """
    ever, changing = _ever_held(data)
    source = source_for(ever, source, [own_series(ever)], FEW * held_only)
    book, amounts = _load(ever, changing, source, data.window)
    book.notices.extend(meaning_caveats(ever, source, book.sample))
    if amounts is None:
        return book, None
    holdings = _positions(book, amounts, data.window)
    return book, None if not source.units and (holdings == holdings[-1]).all() else holdings


def _ever_held(data: _Data) -> tuple[_Data, _Changing]:
    """Gives the request with the largest of each array of amounts in its place, and the arrays.

    So all that is ever held gets its rows, and has its data checked.
    """
    largest: dict[str, object] = {}
    changing: _Changing = {}
    for field in ("positions", "quantities"):
        if isinstance(sent := getattr(data, field), list):
            if data.is_portfolio:
                message = 'Send an object of name to amounts, such as {"A": [100, 120]}.'
                raise RiskError(message, field)
            largest[field], changing[data.kind] = max(sent, key=abs), (field, sent)
        elif isinstance(sent, dict):
            arrays = {name: values for name, values in sent.items() if isinstance(values, list)}
            largest[field] = sent | {name: max(values, key=abs) for name, values in arrays.items()}
            changing |= {name: (f"{field}.{name}", values) for name, values in arrays.items()}
    return data.model_copy(update=largest) if changing else data, changing


def _load(
    data: Data, changing: _Changing, source: Source, window: int | None = None
) -> tuple[Book, Floats | None]:
    """Gives the last book, and the (periods, units) amounts unless that book says it all.

    Only the periods after the first `window` are forecast, so only their amounts count.
    """
    own = SentHoldings.own(data, source.holdable, is_partial=bool(data.dataset or source.units))
    prepared, counted = prepare(data, source, own.held, window, is_valued=False), own.are_quantities
    book = prepared.book(0 * own.amounts, counted) if source.units else own.book(prepared)
    if not (changing or source.units) and (counted is False or window is None):
        return book, None
    amounts = np.tile(own.amounts, (book.portfolio.periods, 1))
    counts: dict[str, Floats] = {}
    for name, (field, values) in changing.items():
        places = aligned(len(values), book, "amounts", field)
        if (column := source.holdable.column_of.get(name)) is not None:
            amounts[:, column] = np.array(values)[places]
            if source.splits and field.startswith("quantities"):
                counts[name] = amounts[window:, column]
    of_splits = split_caveats(source, (book.portfolio.dates or [])[window:], counts)
    last = amounts[-1].copy()
    if not isinstance(prepared, Revaluing):
        return replace(prepared.book(last, counted), notices=book.notices + of_splits), amounts
    valuations = book.valuations(np.vstack([amounts[window:], last]))
    assert valuations is not None
    valuations.require_alive()
    prepared = replace(prepared, held=last != 0)
    book = prepared.book(last, counted)
    notices = prepared.caveats(own.held) + prepared.outliers_of(book.portfolio)
    return replace(book, notices=notices + valuations.notices + of_splits), amounts


def _positions(book: Book, amounts: Floats, window: int) -> Floats:
    """Gives a row for each period after the `window`, and one for the period after the data."""
    if isinstance(book.prepared, Revaluing):
        return np.vstack([amounts[window:], amounts[-1]])
    if book.quantities is not None:
        amounts = np.where(book.counted, book.sample.holdings_through_time(amounts), amounts)
    return np.vstack([amounts[window:], book.portfolio.positions])


def load_for_backtest(
    data: BacktestRequest, source: Source | None = None, *, held_only: bool = False
) -> tuple[Book, Floats | None, Bools | None]:
    """Gives the last book, the (periods, units) amounts if any were arrays, and the blank losses.

    There are blanks only where a null counts as a violation. Every row is then kept, and a
    (periods,) mask says which losses rest on a null of a series that is held then.
    """
    ever, changing = _ever_held(data)
    source = source_for(ever, source, [own_series(ever)], FEW * held_only)
    if data.missing == "violation":
        book, amounts, blank = _with_blanks(ever, changing, source)
    else:
        (book, amounts), blank = _load(ever, changing, source), None
        book.notices.extend(meaning_caveats(ever, source, book.sample))
    return book, amounts if changing else None, blank


def load_with_blanks(
    data: Data, source: Source | None = None, *, held_only: bool = False
) -> tuple[Book, Bools]:
    """Keeps every row, and says which losses rest on a null of a held series."""
    source = source_for(data, source, [own_series(data)], FEW * held_only)
    book, _, blank = _with_blanks(data, {}, source)
    return book, blank


def _with_blanks(
    data: Data, changing: _Changing, source: Source
) -> tuple[Book, Floats | None, Bools]:
    if data.proxies:
        raise RiskError("A proxy would hide the days that count. Leave it out.", "proxies")
    quotes = source.quotes
    is_null = np.isnan(quotes.values)
    filled = np.nan_to_num(quotes.values)
    if quotes.lead:
        # Any nearby price will do, as the losses on either side of it are blank.
        known = np.where(is_null, is_null.argmin(axis=1)[:, None], np.arange(is_null.shape[1]))
        filled = np.take_along_axis(quotes.values, np.maximum.accumulate(known, axis=1), axis=1)
        filled = np.nan_to_num(filled, nan=1.0)
    whole = replace(source, quotes=replace(quotes, values=filled), memory=NoMemory())
    book, amounts = _load(data.model_copy(update={"missing": "reject"}), changing, whole)
    held = (book.portfolio.positions[None] if amounts is None else amounts) != 0
    ends = book.sample.ends
    lacks = is_null[:, ends] | is_null[:, ends - quotes.lead]
    if not changing:
        return book, amounts, np.asarray(lacks[book.prepared.series_of(held[0])].any(axis=0))
    used = np.array([book.prepared.series_of(row) for row in held])
    return book, amounts, np.asarray((lacks.T & used).any(axis=1))
