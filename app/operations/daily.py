"""Figures that a request sends for each loss, and the days on which it has no loss."""

from dataclasses import replace

import numpy as np

from app.core.history.source import Source
from app.core.notices.errors import RiskError
from app.core.numerics.arrays import Bools, Floats, Ints
from app.operations.data import FEW, Book, amounts_of, load, own_series, prepare, source_for
from app.schemas.data import Data
from app.schemas.rolling import RollingFields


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
    """The last book, and the (forecasts, series) positions of a rolling run if they change."""
    are_quantities = data.quantities is not None
    field = "quantities" if are_quantities else "positions"
    sent = getattr(data, field)
    if isinstance(sent, list) and data.is_portfolio:
        raise RiskError('Send an object of name to amounts, such as {"A": [100, 120]}.', field)
    named = sent if isinstance(sent, dict) else {data.kind: sent}
    changing = {name: values for name, values in named.items() if isinstance(values, list)}
    if not changing and not are_quantities:
        return load(data, data.window, source, held_only=held_only), None
    # A series that is ever held must have its rows, and its data checked.
    largest = named | {name: max(values, key=abs) for name, values in changing.items()}
    ever = largest if isinstance(sent, dict) else largest[data.kind]
    book = load(data.model_copy(update={field: ever}), data.window, source, held_only=held_only)
    sample, portfolio = book.sample, book.portfolio
    fixed = portfolio.positions if book.quantities is None else book.quantities
    amounts = np.tile(fixed, (portfolio.periods, 1))
    for name, values in changing.items():
        own = f"{field}.{name}" if isinstance(sent, dict) else field
        places = aligned(len(values), book, "amounts", own)
        amounts[:, portfolio.names.index(name)] = np.array(values)[places]
    last = replace(book.prepared.book(amounts[-1].copy(), are_quantities), notices=book.notices)
    held = sample.holdings_through_time(amounts) if are_quantities else amounts
    holdings = np.vstack([held[data.window :], last.portfolio.positions])
    return last, None if (holdings == holdings[-1]).all() else holdings


def load_with_blanks(
    data: Data, source: Source | None = None, *, held_only: bool = False
) -> tuple[Book, Bools]:
    """Keeps every row, and says which losses rest on a null of a held series."""
    if data.proxies:
        raise RiskError("A proxy would hide the days that count. Leave it out.", "proxies")
    source = source_for(data, source, [own_series(data)], FEW * held_only)
    quotes = source.quotes
    amounts = amounts_of(data, quotes, is_partial=data.dataset is not None)
    is_null = np.isnan(quotes.values)
    filled = np.nan_to_num(quotes.values)
    if quotes.lead:
        # Any nearby price will do, as the losses on either side of it are blank.
        known = np.where(is_null, is_null.argmin(axis=1)[:, None], np.arange(is_null.shape[1]))
        filled = np.take_along_axis(quotes.values, np.maximum.accumulate(known, axis=1), axis=1)
        filled = np.nan_to_num(filled, nan=1.0)
    whole = Source(replace(quotes, values=filled), source.attributes)
    prepared = prepare(data.model_copy(update={"missing": "reject"}), whole, amounts != 0)
    book = prepared.book(amounts, data.quantities is not None)
    lacks, ends = is_null[amounts != 0].any(axis=0), book.sample.ends
    return book, lacks[ends] | lacks[ends - quotes.lead]
