"""What a request says is held, by its own book or by each of its trades or portfolios."""

import struct
from collections.abc import Collection, Iterable, Mapping
from itertools import accumulate, chain, product
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from app.core.books.holdings import Holdings
from app.core.history.quotes import Quotes
from app.core.history.source import Source
from app.core.instruments.units import Terms, Units
from app.core.notices.errors import RiskError
from app.core.notices.quoting import listing
from app.core.numerics.arrays import Bools, Floats, Ints
from app.core.numerics.lazy import lazy
from app.schemas.base import quoted, suggestion
from app.schemas.books import Holding
from app.schemas.data import UNITS_NEED_PRICES, Data

if TYPE_CHECKING:
    from app.operations.prepared import Book, Prepared


class SentHoldings:
    """What one or many books hold, as the request has it: in money, in quantities, or in both.

    Every route reads its books into this type. Which units are `held` decides the sample, and its
    last prices then turn quantities into positions.
    """

    def __init__(
        self, named: Mapping[str, Holding], quotes: Quotes | Units, field: str, within: str = ""
    ) -> None:
        """Reads books by name. The request has each at `field`, its name, and `within`."""
        self.names, self.units = list(named), len(quotes.names)
        parts: list[dict[str, float]] = []  # Each book's positions, and then its quantities.
        for name, holding in named.items():
            if holding.quantities is not None and quotes.kind != "prices":
                raise RiskError(UNITS_NEED_PRICES, f"{field}.{name}{within}.quantities")
            parts += holding.positions or {}, holding.quantities or {}
        if not isinstance(quotes, Quotes):
            parts = [_kept(part, quotes) for part in parts]
        sizes = list(map(len, parts))
        starts = np.array([0, *accumulate(sizes)][::2])
        try:
            found = map(quotes.column_of.__getitem__, chain.from_iterable(parts))
            columns = np.fromiter(found, np.int64, starts[-1])
        except KeyError:
            kinds = product(named, ("positions", "quantities"))
            for part, (name, kind) in zip(parts, kinds, strict=True):
                columns_named(part, quotes, f"{field}.{name}{within}.{kind}")
            raise
        amounts = np.fromiter(chain.from_iterable(map(dict.values, parts)), float, starts[-1])
        self.sent = Holdings(starts, columns, amounts)
        self.counted = np.array([False, True] * len(named), bool).repeat(sizes)
        """For each amount, whether it is a quantity."""
        self.is_counted = np.array([h.quantities is not None for h in named.values()], bool)
        """For each book, whether it has quantities."""

    @classmethod
    def own(cls, data: Data, quotes: Quotes | Units, is_partial: bool = True) -> Self:
        """Reads the request's own book. Only if it `is_partial` may it leave a series out."""
        field, units = "positions" if data.quantities is None else "quantities", len(quotes.names)
        first = 0
        if not isinstance(named := getattr(data, field), dict):
            columns, amounts = np.arange(units), np.full(units, named)
        elif data.is_portfolio:
            named = _kept(named, quotes)
            columns, amounts = columns_named(named, quotes, field), floats_of(named.values())
            if data.quantities is not None and isinstance(data.positions, dict):
                money = _kept(data.positions, quotes)
                columns = np.append(columns_named(money, quotes, "positions"), columns)
                amounts, first = np.append(floats_of(money.values()), amounts), len(money)
        else:
            raise RiskError("A single series has no name. Send its amount as a number.", field)
        if not is_partial and columns.size < units:
            unnamed = listing(
                [quoted(quotes.names[c]) for c in np.delete(np.arange(units), columns)]
            )
            raise RiskError(
                f"Give every series an amount, 0 if need be. Missing: {unnamed}.", field
            )
        own = object.__new__(cls)
        own.names, own.units, own.is_counted = [field], units, np.array([field == "quantities"])
        own.sent = Holdings(np.array([0, columns.size]), columns, amounts)
        own.counted = np.zeros(columns.size, bool)
        own.counted[first:] = field == "quantities"
        return own

    @lazy
    def are_quantities(self) -> Bools | bool:
        """Whether the only book's amounts are quantities: all alike, or for each unit."""
        if not self.is_counted[0] or self.counted.all():
            return bool(self.is_counted[0])
        return self.sent._replace(positions=self.counted * 1.0).dense(self.units) > 0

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
        _, columns, amounts = self.sent
        return self.sent._replace(positions=prepared.positions_of(amounts, columns, self.counted))

    def book(self, prepared: "Prepared") -> "Book":
        """The only book, with its losses in that sample."""
        return prepared.book(self.amounts, self.are_quantities)


def _kept(amounts: dict[str, float], quotes: Quotes | Units) -> dict[str, float]:
    """An instrument of which none is held is not even checked."""
    if isinstance(quotes, Quotes) or all(amounts.values()):
        return amounts
    return {name: amount for name, amount in amounts.items() if amount}


def names_held(
    books: Iterable[Mapping[str, float] | None], terms: Terms, source: Source, most: float | None
) -> list[str] | None:
    """Lists the instruments and series that some books hold, in the order sent.

    It gives None if they are more than `most`, or if one is unknown, which is refused later.
    """
    held: dict[str, float] = {}
    for book in books:
        if book is None:
            message = 'With instruments, name what is held, as in {"AAPL": 100, "put": -5}.'
            raise RiskError(message, "positions")
        if most is not None and len(held) + len(book) > most:
            return None
        held |= {name: amount for name, amount in book.items() if amount}
    known, series = terms.instruments, source.quotes.column_of
    return list(held) if all(name in known or name in series for name in held) else None


def floats_of(column: Collection[Any]) -> Floats:
    """Converts numbers to an array, with NaN for None. struct is twice as fast as numpy."""
    try:
        return np.frombuffer(struct.pack(f"{len(column)}d", *column))
    except struct.error:
        return np.array(column, dtype=float)


def column_named(name: str, quotes: Quotes | Units, field: str) -> int:
    """Gives a name's column, or refuses it at `field` with the likeliest name instead."""
    if (column := quotes.column_of.get(name)) is None:
        if name in quotes.left_out:
            raise RiskError(f"The dataset has {quoted(name)}, but series omits it. Add it.", field)
        what = "series" if isinstance(quotes, Quotes) else "instrument or series"
        message = f"There is no {what} {quoted(name)}; {suggestion(name, quotes.names)}"
        raise RiskError(message, field)
    return column


def columns_named(names: Collection[str], quotes: Quotes | Units, field: str) -> Ints:
    """Gives each name's column, or refuses the first that is unknown, as `column_named` does."""
    if len(names) == len(quotes.names) and tuple(names) == quotes.names:
        return np.arange(len(names))
    try:
        return np.fromiter(map(quotes.column_of.__getitem__, names), np.int64, len(names))
    except KeyError as error:
        (unknown,) = error.args
        column_named(unknown, quotes, field if field == "series" else f"{field}.{unknown}")
        raise
