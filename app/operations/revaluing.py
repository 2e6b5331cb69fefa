"""A request's sample of risk factors, with the instruments that are revalued on it."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from datetime import date
from functools import cache

import numpy as np

from app.core.books.engine import Gauge
from app.core.books.revalued import Revalued, fill_rows, gauge_on, profile_size
from app.core.costs import books as cost
from app.core.history.portfolio import Portfolio
from app.core.history.series import History, subjects_of
from app.core.instruments.operator import LossOperator
from app.core.instruments.review import Review
from app.core.instruments.state import Today
from app.core.instruments.units import Units
from app.core.markets.laws import MarketLaw
from app.core.notices.base import Notice
from app.core.notices.errors import RiskError
from app.core.notices.quoting import quoted, quoted_list
from app.core.numerics.arrays import Bools, Floats, Ints
from app.core.numerics.lazy import lazy
from app.operations.prepared import Prepared
from app.operations.room import recall_large, require_time
from app.operations.units import factors_needed

# So few instruments can be valued on the event loop.
_TRIVIAL = 4
# A mark is doubted at this many times its close, or this fraction of it.
_FAR_MARK = 4.0

_Fill = Callable[[LossOperator, Ints, Floats], None]


@dataclass(frozen=True, kw_only=True)
class Revaluing(Prepared):
    """Prepared risk factors, and the units that a request holds on them.

    A dataset remembers each unit's value and its losses under each law. They are worked out when
    the unit is first held, and a mark costs only the units that depend on it.
    """

    units: Units
    held: Bools
    """The (units,) that any of the request's books holds."""
    days_passing: int = 0
    closes: tuple[tuple[str, float], ...] = ()
    """The series whose close in the instruments' terms is not this sample's last, with that one."""

    def __post_init__(self) -> None:
        self._require_levels()
        if (broken := np.flatnonzero(self.held & self.units.is_broken)).size:
            factors_needed(self.units.terms, [self.units.names[broken[0]]], self.source.quotes)
        if (columns := self._to_do(self.operator.is_valued)).size:
            if self._lender:
                lender, places = self._lender
                lent, columns = columns[places[columns] >= 0], columns[places[columns] < 0]
                self.operator.take_values(lent, lender.operator, places[lent])
            self.operator.value(columns)

    def _require_levels(self) -> None:
        """A proxy gives a risk factor moves, but no level at which to value what rests on it."""
        sample = self.sample
        for column in sample.stand_ins:
            if sample.last_prices[column] or not self.series_of(self.held)[column]:
                continue
            if np.isnan(sample.values_of(slice(column, column + 1))).all():
                message = (
                    f"{quoted(sample.quotes.names[column])} has only its proxy by the last date, "
                    "so nothing can be valued on it. Send a later end, or leave out what needs it."
                )
                raise RiskError(message, sample.quotes.field_of(column))

    @property
    def names(self) -> tuple[str, ...]:
        return self.units.names

    @lazy
    def unit_key(self) -> Hashable:
        return self.key, self.marks, self.units.key, self.days_passing, self.closes

    @property
    def losses_key(self) -> Hashable:
        return self.unit_key, np.packbits(self.held).tobytes()

    @lazy
    def operator(self) -> LossOperator:
        def make() -> LossOperator:
            sample, names = self.sample, self.source.quotes.names
            closes = dict(zip(names, sample.last_prices.tolist(), strict=True))
            day = date.fromisoformat(sample.dates[-1][:10]) if sample.dates else None
            conventions, absolute = self.units.terms.conventions, self.units.absolute
            levels = closes | dict(self.marks)
            today = Today(conventions, closes | dict(self.closes), levels, absolute, day)
            return LossOperator(self.units, today, self.days_passing)

        return self.source.memory.recall(("operator", self.unit_key), make)

    def _to_do(self, is_done: Bools) -> Ints:
        """Lists the held units that are not done. Many are no work for the event loop."""
        columns = np.flatnonzero(self.held & ~is_done)
        if columns.size > _TRIVIAL and self.source.remembers:
            require_time()
        return columns

    @lazy
    def _lender(self) -> tuple["Revaluing", Ints] | None:
        """The stored, unmarked units, and the column there of each held unit that is the same."""
        units, stored = self.units, self.units.stored or self.units
        if not self.source.remembers or (stored is units and not self.marks):
            return None
        marked = np.zeros(len(units.factors), bool)
        marked[[units.factors[series] for series, _ in self.marks]] = True
        same, places = self.held & ~units.depending_on(marked), np.full(self.held.size, -1)
        for column in np.flatnonzero(same).tolist():
            place, own = stored.column_of.get(units.names[column], -1), units.instruments[column]
            if place >= 0 and ((theirs := stored.instruments[place]) is own or theirs == own):
                places[column] = place
        held = np.zeros(len(stored.names), bool)
        held[places[places >= 0]] = True
        return replace(self, marks=(), units=stored, held=held), places

    def rows(self, key: Hashable, size: int, fill: _Fill) -> Floats:
        """Recalls (units, size) losses, and first fills in those of held units that it lacks."""

        def blank() -> tuple[Floats, Bools]:
            return np.zeros((self.held.size, size)), np.zeros(self.held.size, bool)

        memory, room = self.source.memory, 8 * self.held.size * size
        rows, is_filled = recall_large(memory, ("rows", self.unit_key, key), blank, room)
        if (columns := self._to_do(is_filled)).size:
            own = columns
            if self._lender:
                lender, places = self._lender
                lent, own = lender.rows(key, size, fill), columns[places[columns] < 0]
                for column in columns[places[columns] >= 0].tolist():
                    rows[column] = lent[places[column]]
            fill(self.operator, own, rows)
            is_filled[columns] = True
        return rows

    def losses_in(self, history: History, key: Hashable) -> Floats:
        def fill(operator: LossOperator, columns: Ints, rows: Floats) -> None:
            operator.revalue(history.unit_losses.T, columns, rows)

        return self.rows(key, history.periods, fill)

    @lazy
    def factors(self) -> Portfolio:
        """The risk factors' own losses, without positions."""
        return self.sample.hold(np.zeros(len(self.units.factors)))

    @lazy
    def losses(self) -> Floats:
        return self.losses_in(self.factors, "periods")

    def hold(self, positions: Floats) -> Portfolio:
        return Revalued.of(self.factors, self.operator, positions, self.losses)

    def hold_in(self, history: History, key: Hashable, portfolio: Portfolio) -> Portfolio:
        factors = replace(self.factors, unit_losses=history.unit_losses, dates=None)
        factors = replace(factors, revalued_prices=None)
        losses = self.losses_in(history, key)
        return Revalued.of(factors, self.operator, portfolio.positions, losses)

    def gauge(self, law: MarketLaw, key: Hashable, scale: float) -> Gauge:
        def fill(operator: LossOperator, columns: Ints, rows: Floats) -> None:
            fill_rows(operator, law, columns, rows, scale)

        rows = self.rows(key, profile_size(law), fill)
        return gauge_on(law, rows, self.operator)

    def revaluing_seconds(self, key: Hashable, size: int) -> float:
        memory, count = self.source.memory, np.count_nonzero(self.held)
        if memory.has(key := ("rows", self.unit_key, key)):
            _, is_filled = memory.recall(key, lambda: (np.empty(0), ~self.held))
            count = np.count_nonzero(self.held & ~is_filled)
        return cost.revaluing(size, int(count))

    def series_of(self, held: Bools) -> Bools:
        return self.units.factors_of(held)

    def positions_of(self, amounts: Floats, columns: Ints, counted: Bools) -> Floats:
        return self.operator.positions_of(amounts, columns, counted)

    def values_of(self, positions: Floats, columns: Ints, counted: Bools) -> Floats:
        return positions / self.operator.prices[columns] * self.operator.values[columns]

    @lazy
    def is_doubtful(self) -> Bools:
        return self.units.depending_on(self.survey.is_doubtful)

    def _stale_caveats(self, held: Bools) -> list[Notice]:
        def find() -> Bools:
            today = self.operator.today
            return np.array([each.is_stale(today) for each in self.units.instruments], bool)

        notices: list[Notice] = []
        if self.source.terms is None:
            return notices
        is_stale = held & self.source.memory.recall(("stale", self.unit_key), find)
        if names := [self.names[column] for column in np.flatnonzero(is_stale).tolist()]:
            fact = (
                f"The sensitivities of {quoted_list(names)} were stored for another "
                "date or other prices than are in use, and do not follow the market."
            )
            advice = "Send current ones in instruments, with the request or with an append."
            notices.append(Notice("stale_sensitivities", fact, advice, names))
        return notices

    def outliers(self, total: Floats, columns: Ints, positions: Floats) -> list[Notice]:
        """A bad price in a risk factor matters by what the book makes of its largest moves."""
        book, exposures = np.zeros(self.held.size), np.zeros(len(self.units.factors))
        book[columns] = positions * self.is_doubtful[columns]
        if book.any():
            # A slope would miss the jump that ruins a hedged book of options.
            losses = self.sample.losses
            falls = np.column_stack([losses.min(axis=1), losses.max(axis=1)])
            alone = np.abs(self.operator.by_factor(falls, book)).max(axis=1)
            exposures = alone / np.maximum(np.abs(falls).max(axis=1), 1e-300)
        is_linear = not self.units.is_curved[columns].any()
        return self.survey.of_book(total, np.arange(exposures.size), exposures, is_linear)

    def caveats(self, held: Bools, weighs_books: bool = True) -> list[Notice]:
        units, names = self.units, self.names
        priced = units.factors_of(held & ~units.is_curved)
        notices = self.survey.of_series(self.series_of(held), weighs_books, priced)
        for notice, columns in self.source.memory.recall(
            ("reviewed", self.key, units.key), self._review
        ):
            if own := columns[held[columns]].tolist():
                who = quoted_list(names[c] for c in own)
                notices.append(notice.within(who, subjects_of(names, own)))
        return self.sample.notices + notices + self._stale_caveats(held) + self._mark_caveats(held)

    def _mark_caveats(self, held: Bools) -> list[Notice]:
        """Warns of a mark that is in another unit than its series, or upside down."""
        if not self.marks:
            return []
        used, sample, names = self.series_of(held), self.sample, []
        for series, level in self.marks:
            close = sample.last_prices[column := self.units.factors[series]]
            if not used[column] or abs(close) / _FAR_MARK <= abs(level) <= abs(close) * _FAR_MARK:
                continue
            # A rate near zero may be any multiple of its close.
            largest = np.abs(sample.losses[column]).max()
            if sample.quotes.relative[column] or abs(level - close) > _FAR_MARK * largest:
                names.append(series)
        if not names:
            return []
        fact = f"The marks of {quoted_list(names)} are very far from the last closes."
        return [Notice("unit_doubtful", fact, "Send each as its series is quoted.", names)]

    def _review(self) -> list[tuple[Notice, Ints]]:
        @cache
        def levels(series: str) -> Floats:
            column = self.units.factors[series]
            values = self.sample.values_of(slice(column, column + 1))[0]
            return np.asarray(values[~np.isnan(values)])

        is_daily = self.sample.period == "day"
        return self.units.caveats(Review(self.units.terms.conventions, levels, is_daily))
