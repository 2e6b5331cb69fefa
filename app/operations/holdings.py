"""What a request says is held, by its own book or by each of its trades or portfolios."""

import struct
from collections.abc import Collection, Mapping
from itertools import chain
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from app.core.books.holdings import Holdings
from app.core.history.quotes import Quotes
from app.core.notices.errors import RiskError
from app.core.notices.quoting import listing
from app.core.numerics.arrays import Bools, Floats, Ints
from app.core.numerics.lazy import lazy
from app.schemas.base import quoted, suggestion
from app.schemas.books import Holding
from app.schemas.data import UNITS_NEED_PRICES, Data

if TYPE_CHECKING:
    from app.operations.data import Book, Prepared


class SentHoldings:
    """What one or many books hold, as the request has it: each in money, or in quantities.

    Every route reads its books into this type. Which series are `held` decides the sample, and
    the sample's last prices then turn quantities into positions.
    """

    def __init__(self, named: Mapping[str, Holding], quotes: Quotes, field: str) -> None:
        """Reads books by name. `field` is where the request has them."""
        columns = [np.empty(0, np.int64)]
        for name, holding in named.items():
            if holding.quantities is not None and quotes.kind != "prices":
                raise RiskError(UNITS_NEED_PRICES, f"{field}.{name}.quantities")
            place = f"{field}.{name}.{holding.field}"
            columns.append(columns_named(holding.amounts, quotes, place))
        starts = np.cumsum([len(each) for each in columns])
        amounts = chain.from_iterable(holding.amounts.values() for holding in named.values())
        self.names, self.units = list(named), len(quotes.names)
        self.sent = Holdings(
            starts, np.concatenate(columns), np.fromiter(amounts, float, starts[-1])
        )
        self.is_counted = np.array([h.quantities is not None for h in named.values()], bool)
        """For each book, whether its amounts are quantities."""

    @classmethod
    def own(cls, data: Data, quotes: Quotes, is_partial: bool = True) -> Self:
        """Reads the request's own book. Only if it `is_partial` may it leave a series out."""
        field, units = "positions" if data.quantities is None else "quantities", len(quotes.names)
        if not isinstance(named := getattr(data, field), dict):
            columns, amounts = np.arange(units), np.full(units, named)
        elif data.is_portfolio:
            columns, amounts = columns_named(named, quotes, field), floats_of(named.values())
        else:
            raise RiskError("A single series has no name. Send its amount as a number.", field)
        if not is_partial and columns.size < units:
            unnamed = listing([quoted(name) for name in quotes.names if name not in named])
            raise RiskError(
                f"Give every series an amount, 0 if need be. Missing: {unnamed}.", field
            )
        own = object.__new__(cls)
        own.names, own.units, own.is_counted = [field], units, np.array([field == "quantities"])
        own.sent = Holdings(np.array([0, columns.size]), columns, amounts)
        return own

    @lazy
    def amounts(self) -> Floats:
        """The only book's amount in each series."""
        return self.sent.dense(self.units)

    @lazy
    def held(self) -> Bools:
        """For each series, whether any of the books holds it."""
        return self.amounts != 0 if len(self.names) == 1 else self._holders > 0

    @lazy
    def held_by_all(self) -> Bools:
        """For each series, whether every book holds it."""
        return np.asarray(self._holders == len(self.names))

    @lazy
    def _holders(self) -> Ints:
        return np.bincount(self.sent.columns[self.sent.positions != 0], minlength=self.units)

    def valued(self, prepared: "Prepared") -> Holdings:
        """The books' positions, with quantities valued at the sample's last prices."""
        if not self.is_counted.any():
            return self.sent
        starts, columns, amounts = self.sent
        at_last_prices = prepared.sample.positions_of(amounts, columns)
        is_counted = np.repeat(self.is_counted, np.diff(starts))
        prepared.sample.require_prices(columns[is_counted & (amounts != 0)])
        return self.sent._replace(positions=np.where(is_counted, at_last_prices, amounts))

    def book(self, prepared: "Prepared") -> "Book":
        """The only book, with its losses in that sample."""
        return prepared.book(self.amounts, bool(self.is_counted[0]))


def floats_of(column: Collection[Any]) -> Floats:
    """Converts numbers to an array, with NaN for None. struct is twice as fast as numpy."""
    try:
        return np.frombuffer(struct.pack(f"{len(column)}d", *column))
    except struct.error:
        return np.array(column, dtype=float)


def column_named(name: str, quotes: Quotes, field: str) -> int:
    if (column := quotes.column_of.get(name)) is None:
        if name in quotes.left_out:
            raise RiskError(f"The dataset has {quoted(name)}, but series omits it. Add it.", field)
        message = f"There is no series {quoted(name)}; {suggestion(name, quotes.names)}"
        raise RiskError(message, field)
    return column


def columns_named(names: Collection[str], quotes: Quotes, field: str) -> Ints:
    if len(names) == len(quotes.names) and tuple(names) == quotes.names:
        return np.arange(len(names))
    try:
        return np.fromiter(map(quotes.column_of.__getitem__, names), np.int64, len(names))
    except KeyError as error:
        (unknown,) = error.args
        column_named(unknown, quotes, field if field == "series" else f"{field}.{unknown}")
        raise
