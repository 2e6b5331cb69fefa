"""A request's sample, ready for any books on it, and one such book."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from app.core.books.engine import Gauge
from app.core.books.gauges import gauge_of
from app.core.books.revalued import Revalued
from app.core.books.subtotals import LARGE, Subtotals
from app.core.costs import books as cost
from app.core.history.checks import Survey
from app.core.history.portfolio import Portfolio, combine
from app.core.history.sample import Sample
from app.core.history.series import History
from app.core.history.source import Source
from app.core.markets.laws import MarketLaw
from app.core.notices.base import Notice
from app.core.numerics.arrays import Bools, Floats, Ints
from app.core.numerics.lazy import lazy
from app.core.rolling.valuations import Valuations
from app.schemas.data import DataUsed, WorstLoss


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

    `quantities` are the (units,) amounts as they were sent, or None if all are positions.
    """

    sample: Sample
    quantities: Floats | None
    prepared: "Prepared"
    counted: Bools | bool = True
    """Which of the `quantities` are such. The others are positions."""

    @property
    def data_used(self) -> DataUsed:
        counted = self.quantities is not None and self.counted
        return self.prepared.data_used_by(self.portfolio.positions, counted)

    @property
    def values(self) -> Floats:
        """The (units,) value of each position, or NaN where that is unknown."""
        positions, counted = self.portfolio.positions, self.quantities is not None and self.counted
        everywhere = np.broadcast_to(counted, positions.shape)
        return self.prepared.values_of(positions, np.arange(positions.size), everywhere)

    def valuations(self, amounts: Floats | None = None) -> Valuations | None:
        """Values its instruments day by day. It gives None where the series themselves are held.

        `amounts` are (days, units), for the sample's last rows. By default the book's own are
        held on every row.
        """
        if not isinstance(portfolio := self.portfolio, Revalued):
            return None
        sample, units = self.sample, portfolio.positions.size
        if amounts is None:
            own = portfolio.positions if self.quantities is None else self.quantities
            amounts = np.broadcast_to(own, (sample.rows.size, units))
        counted, days = np.broadcast_to(self.counted, units), slice(-len(amounts), None)
        priced = self.prepared.series_of(counted & amounts.any(axis=0))
        sample.require_prices(np.flatnonzero(priced))
        # While a proxy stands in for a series, its first level is the best that is known.
        values = sample.values
        first = np.take_along_axis(values, np.isnan(values).argmin(axis=1)[:, None], axis=1)
        levels = np.nan_to_num(np.where(np.isnan(values), first, values)[:, days])
        levels[:, -1] = [portfolio.operator.today.levels[name] for name in sample.quotes.names]
        calendar = sample.quotes.calendar
        dates = [calendar.dates[row] for row in sample.rows[days].tolist()] if calendar else None
        return Valuations(portfolio, levels, dates, amounts, counted)

    def realised_losses(self, amounts: Floats | None = None) -> tuple[Floats, Floats]:
        """The total and (periods, units) losses. What is held is valued as each period begins.

        `amounts` are (periods, units), where they change. Otherwise the book's own are held.
        """
        portfolio = self.portfolio
        if isinstance(portfolio, Revalued):
            daily = self.valuations(None if amounts is None else np.vstack([amounts, amounts[-1]]))
            assert daily is not None
            units = daily.realised()
        elif self.quantities is not None:
            amounts = self.quantities if amounts is None else amounts
            held = self.sample.holdings_through_time(amounts)
            units = portfolio.unit_losses * np.where(self.counted, held, amounts)
        elif amounts is not None:
            units = portfolio.unit_losses * amounts
        else:
            return portfolio.total, portfolio.unit_losses * portfolio.positions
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
    """A request's data, ready for any amounts in the units that it was prepared for.

    Here the units are the series themselves. `Revaluing` has instruments in their place.
    """

    source: Source
    key: Hashable
    """Names the sample in the source's memory."""
    sample: Sample
    survey: Survey
    marks: tuple[tuple[str, float], ...] = ()
    """The series whose level is now another than their last price, with that level."""

    @property
    def names(self) -> tuple[str, ...]:
        """The units' names."""
        return self.source.quotes.names

    @property
    def unit_key(self) -> Hashable:
        """Names the units' losses in the source's memory."""
        return self.key

    @property
    def losses_key(self) -> Hashable:
        """Names what is derived from all the rows of `losses` that this request may read."""
        return self.key

    @property
    def losses(self) -> Floats:
        """The (units, periods) losses on a position of 1."""
        return self.sample.losses

    def losses_in(self, history: History, key: Hashable) -> Floats:
        """The same in other periods of the series, such as blocks, which `key` names."""
        return history.unit_losses.T

    def hold(self, positions: Floats) -> Portfolio:
        """Makes the portfolio that has these (units,) positions."""
        return self.sample.hold(positions)

    def hold_in(self, history: History, key: Hashable, portfolio: Portfolio) -> Portfolio:
        """Makes a portfolio of the same positions in other periods, as `losses_in` takes them."""
        losses, compounds = history.unit_losses, portfolio.compounds
        return Portfolio(history.names, losses, portfolio.positions, compounds=compounds)

    def total(self, key: Hashable, rows: Floats, positions: Floats) -> Floats:
        """Gives (units,) `positions` @ the `rows` that `key` names, from remembered subtotals."""
        subtotals = self.source.memory.recall(("subtotals", key), lambda: Subtotals(rows))
        return subtotals.total(positions, rows)

    def gauge(self, law: MarketLaw, key: Hashable, scale: float) -> Gauge:
        """The gauge for many books under a law of the series, which `key` names."""
        return self.source.memory.recall(("gauge", key), lambda: gauge_of(law).laid_out())

    def revaluing_seconds(self, key: Hashable, size: int) -> float:
        """Estimates what `gauge` takes for profiles of that size."""
        is_made = self.source.memory.has(("gauge", key))
        return 0.0 if is_made else cost.pass_over(size, len(self.names))

    def series_of(self, held: Bools) -> Bools:
        """Turns a (units,) mask into the (series,) mask of all that those units depend on."""
        return held

    @lazy
    def _prices(self) -> Floats:
        if not self.marks:
            return self.sample.last_prices
        prices, (names, levels) = self.sample.last_prices.copy(), zip(*self.marks, strict=True)
        prices[[self.source.quotes.column_of[name] for name in names]] = levels
        return prices

    def positions_of(self, amounts: Floats, columns: Ints, counted: Bools) -> Floats:
        """Gives the positions that amounts in those columns are. The `counted` are quantities."""
        if not counted.any():
            return amounts
        self.sample.require_prices(columns[counted & (amounts != 0)])
        are_priced = counted & self.source.quotes.relative[columns]
        return np.where(are_priced, amounts * self._prices[columns], amounts)

    def values_of(self, positions: Floats, columns: Ints, counted: Bools) -> Floats:
        """Gives their values. It is NaN where one only multiplies an amount, or a change."""
        if (relative := self.source.quotes.relative[columns]).all():
            return positions
        prices = np.where(counted, self._prices[columns], np.nan) if counted.any() else np.nan
        return np.where(relative, positions, positions * prices)

    @property
    def is_doubtful(self) -> Bools:
        """For each unit, whether it may give a book an outlier."""
        return self.survey.is_doubtful

    def outliers(self, total: Floats, columns: Ints, positions: Floats) -> list[Notice]:
        """Warns of outliers in `total`, the (periods,) loss on `positions` in those `columns`."""
        return self.survey.of_book(total, columns, positions)

    def outliers_of(self, portfolio: Portfolio) -> list[Notice]:
        (held,) = (portfolio.positions != 0).nonzero()
        return self.outliers(portfolio.total, held, portfolio.positions[held])

    def caveats(self, held: Bools, weighs_books: bool = True) -> list[Notice]:
        """Lists the warnings about the data of the (units,) mask `held`."""
        return self.sample.notices + self.survey.of_series(self.series_of(held), weighs_books)

    def data_used(self, values: Floats | None = None) -> DataUsed:
        """`values` are those of the positions, where they are known."""
        dates = self.sample.dates
        return DataUsed(
            first_date=dates[0] if dates else None,
            as_of=dates[-1] if dates else None,
            period=self.sample.period,
            net_value=None if values is None else values.sum(),
            gross_value=None if values is None else np.abs(values).sum(),
            dataset=self.source.dataset,
        )

    def data_used_by(self, positions: Floats, were_quantities: Bools | bool) -> DataUsed:
        """Values are unknown where a position only multiplies an amount, or a change in a rate."""
        quotes, units = self.source.quotes, self.source.units
        if quotes.is_relative and not (quotes.absolute or units):
            return self.data_used(positions)
        if were_quantities is False and not quotes.is_relative:
            return self.data_used()
        held, counted = np.flatnonzero(positions), np.broadcast_to(were_quantities, positions.shape)
        values = self.values_of(positions[held], held, counted[held])
        return self.data_used(None if np.isnan(values).any() else values)

    def positions(self, amounts: Floats, are_quantities: Bools | bool) -> Floats:
        """Gives the positions of one book's (units,) amounts."""
        if are_quantities is False and self.source.units is None:
            return amounts
        counted = np.broadcast_to(are_quantities, amounts.shape)
        return self.positions_of(amounts, np.arange(amounts.size), counted)

    def book(self, amounts: Floats, are_quantities: Bools | bool) -> Book:
        """Makes the book of these (units,) amounts: all quantities, none, or those of a mask."""
        sample, rows = self.sample, self.sample.quotes.sent_rows
        portfolio = self.hold(self.positions(amounts, are_quantities))
        if self.source.units is None and sample.losses.size >= LARGE:
            portfolio.knowing(self.total(self.unit_key, sample.losses, portfolio.positions))
        notices = self.caveats(portfolio.positions != 0) + self.outliers_of(portfolio)
        quantities, ends = None if are_quantities is False else amounts, rows[sample.ends]
        return Book(
            portfolio, ends, int(rows[0]), notices, sample, quantities, self, are_quantities
        )
