"""From quotes to the losses that a model sees."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from app.core.history import carrying
from app.core.history.calendar import Period
from app.core.history.gaps import Gaps, Unfitted
from app.core.history.portfolio import Portfolio
from app.core.history.quotes import Quotes, Selection
from app.core.history.series import Compounds, Findings
from app.core.notices.base import Notice
from app.core.notices.errors import RiskError, TooFewObservationsError
from app.core.notices.quoting import quoted
from app.core.numerics.arrays import BATCH_VALUES, Bools, Floats, Ints, require_observations, spans
from app.core.numerics.lazy import lazy
from app.core.numerics.spreading import spread

# So many prices take a few milliseconds to turn into losses, which is worth another core.
_BLOCK_VALUES = 1_000_000


class _Values:
    """The field `Sample.values`. Given None, it is made at each use, which halves a sample."""

    def __set__(self, sample: "Sample", values: Floats | None) -> None:
        vars(sample)["_values"] = values

    def __get__(self, sample: "Sample | None", owner: type | None = None) -> Floats:
        if sample is None:
            raise AttributeError("values")  # Tells the dataclass that there is no default.
        return sample.values_of(slice(None))


@dataclass(frozen=True)
class Sample:
    """The losses on one unit of each series, over the rows that a `Selection` leaves.

    It depends on which of the series with gaps are held, but on no amount, so books can share it.
    """

    quotes: Quotes
    selection: Selection
    rows: Ints
    """The quotes' rows that were used."""
    values: _Values = _Values()
    """(series, rows): their values, with gaps carried. NaN before a series begins."""
    losses: Floats  # type: ignore[misc]  # mypy takes `values` to have a default.
    """(series, periods): on one unit."""
    notices: list[Notice]  # type: ignore[misc]
    unheld_notices: list[Notice] = field(default_factory=list)
    unfitted: Iterable[Unfitted] = field(default_factory=list)
    stand_ins: dict[int, int] = field(default_factory=dict)
    """Series -> the proxy that filled some of its losses. A proxy's own entry comes first."""
    fillings: list[Findings] = field(default_factory=list)
    unusable: Ints = field(default_factory=lambda: np.empty(0, int))
    """The series that could not be held without losing a row, or at all."""
    dropped: Notice | None = None
    """The warning, among `notices`, that says which rows were dropped for gaps, if any were."""
    period_changed: bool = False
    """Whether gaps make the losses span another period than the quotes do."""
    blank: tuple[int, ...] = ()
    """The columns of the series in `unfitted`."""

    def values_of(self, columns: slice, rows: slice = slice(None)) -> Floats:
        """Gives a part of `values`, at the cost of that part."""
        if (kept := vars(self)["_values"]) is not None:
            return np.asarray(kept[columns, rows])
        chosen = np.arange(*columns.indices(len(self.losses)))
        return carrying.carried(self.quotes, chosen, self.rows[rows])

    @property
    def drops_rows(self) -> bool:
        """Whether any row was dropped for a gap in a held series."""
        return self.dropped is not None

    @property
    def ends(self) -> Ints:
        """The row on which each loss ends."""
        return self.rows[self.quotes.lead :]

    @lazy
    def dates(self) -> list[str] | None:
        calendar = self.quotes.calendar
        return [calendar.dates[row] for row in self.ends.tolist()] if calendar else None

    @lazy
    def period(self) -> Period | None:
        """A dropped row lengthens a change in price, but no other loss."""
        spaced = self.rows if self.quotes.lead else slice(self.rows[0], self.rows[-1] + 1)
        return self.quotes.calendar.period(spaced) if self.quotes.calendar else None

    @property
    def compounds(self) -> Compounds:
        """Whether losses compound over a horizon: for all series alike, or for each."""
        if self.quotes.absolute:
            return self.quotes.relative
        if self.quotes.kind == "prices":
            return self.quotes.price_changes == "simple"
        return self.quotes.kind == "log_returns" or self.selection.compound

    @lazy
    def probabilities(self) -> Floats | None:
        """The (periods,) probabilities, if any were sent, rescaled to sum to 1 over these rows."""
        if self.selection.probabilities is None:
            return None
        weights = self.selection.probabilities[self.ends]
        if not weights.any():
            raise RiskError("The rows that are left have no probability.", "probabilities")
        return np.asarray(weights / weights.sum())

    def with_proxies(self, held: Bools) -> Bools:
        """Widens a (series,) mask to all that stand in for its series, directly or not."""
        used = held.copy() if self.stand_ins else held
        for column, proxy in reversed(self.stand_ins.items()):
            used[proxy] |= used[column]
        return used

    @lazy
    def last_prices(self) -> Floats:
        return np.nan_to_num(self.values_of(slice(None), slice(-1, None))[:, 0])

    def require_prices(self, columns: Ints) -> None:
        """Refuses quantities in any of these series that has only a proxy, and no price yet."""
        for column in self.stand_ins.keys() & columns.tolist() if self.stand_ins else ():
            if self.quotes.relative[column] and not self.last_prices[column]:
                name = quoted(self.quotes.names[column])
                message = f"{name} has no price to value a quantity at. Send money as positions."
                raise RiskError(message, self.quotes.field_of(column))

    def positions_of(self, quantities: Floats, columns: Ints | slice = slice(None)) -> Floats:
        """Values quantities at the last price. Under absolute changes they stay as they are."""
        return quantities * np.where(self.quotes.relative[columns], self.last_prices[columns], 1.0)

    def holdings_through_time(self, quantities: Floats) -> Floats:
        """(periods, series): the positions at the start of each period."""
        if not self.quotes.is_relative:
            return np.broadcast_to(quantities, self.losses.T.shape)
        prices = self.values[:, :-1]
        first = np.take_along_axis(prices, np.isnan(prices).argmin(axis=1)[:, None], axis=1)
        prices = np.where(self.quotes.relative[:, None], np.where(prices > 0, prices, first), 1.0)
        return np.where(quantities == 0, 0.0, quantities * prices.T)

    def hold(self, positions: Floats) -> Portfolio:
        """Makes the portfolio that has these (series,) positions in the sample's losses."""
        is_whole = self.compounds is True and self.quotes.lead and not self.quotes.gappy.size
        return Portfolio(
            self.quotes.names,
            self.losses.T,
            positions,
            self.dates,
            self.values.T if is_whole else None,
            self.compounds,
            probabilities=self.probabilities,
            blank=self.blank,
        )


def select(quotes: Quotes, selection: Selection, held: Bools) -> Sample:
    """Turns quotes into a sample of losses: picks the rows, and refuses, drops or fills gaps.

    `held` is a (series,) mask. Only a gap in a held series can cost a row or be refused.
    """
    calendar, lead = quotes.calendar, quotes.lead
    span = range(quotes.values.shape[1])
    if calendar and (selection.start or selection.end):
        span = calendar.between(selection.start, selection.end, ("start", "end"))
    gaps = Gaps(quotes, selection, held, span.stop) if quotes.gappy.size else None
    usable = _usable_rows(gaps, span) if gaps else np.arange(span.stop)
    rows = usable[max(int(usable.searchsorted(span.start)) - lead, 0) :]
    first, notices = min(span.start, rows[0]) if rows.size else span.start, []
    if (lookback := selection.lookback) and rows.size >= lookback + lead:
        rows = rows[-lookback - lead :]
        first = rows[0]
    elif lookback:
        message = f"The lookback is {lookback}, but there are only {rows.size - lead} losses."
        notices.append(Notice("short_lookback", message))
    if gaps:
        gaps.settle(rows, first)
    _require_enough(rows.size, lead, gaps.dropped if gaps else None)
    if calendar and lead:
        notices += calendar.spacing_caveats(rows, quotes.sent_rows)
    elif calendar and quotes.is_relative and selection.probabilities is None:
        notices += calendar.repetition_caveats(rows)
    if calendar and selection.probabilities is None and not (gaps and gaps.period_changed):
        notices += calendar.mixing_caveats(rows)
    if gaps is None:
        values = quotes.values[:, rows[0] : rows[-1] + 1]
        return Sample(quotes, selection, rows, values, _losses_of(quotes, values), notices)
    losses = carrying.carried_losses(quotes, rows)
    gaps.fill(losses, rows)
    return Sample(
        quotes,
        selection,
        rows,
        losses if quotes.kind == "losses" or quotes.is_negated else None,
        losses,
        gaps.notices + notices,
        gaps.unheld_notices,
        gaps.unfitted,
        gaps.stand_ins,
        gaps.fillings,
        gaps.unusable(first),
        gaps.dropped,
        gaps.period_changed,
        gaps.blank,
    )


def _losses_of(quotes: Quotes, values: Floats) -> Floats:
    """Turns many prices into losses a block at a time, so that no step needs a second copy."""
    series, rows = values.shape
    if not quotes.lead or values.size <= _BLOCK_VALUES:
        return np.ascontiguousarray(quotes.losses_of(values))
    losses = np.empty((series, rows - 1))

    def fill(span: range) -> None:
        for some in spans(len(span), max(1, BATCH_VALUES // 4 // rows)):
            block = slice(span.start + some.start, span.start + some.stop)
            losses[block] = quotes.losses_of(values[block], block)

    spread(fill, list(spans(series, max(1, _BLOCK_VALUES // rows))))
    return losses


def _usable_rows(gaps: Gaps, span: range) -> Ints:
    """Lists the rows that are not dropped, from no further back than the sample can reach."""
    lead = gaps.quotes.lead
    wanted = (gaps.selection.lookback or span.stop) + lead
    first = max(span.start - lead, span.stop - wanted, 0)
    while True:
        usable = gaps.usable_rows(first)
        covers_span = first <= span.start and usable.searchsorted(span.start) >= lead
        if not first or covers_span or usable.size >= wanted:
            return usable
        first = max(2 * first - span.stop, 0)


def _require_enough(rows: int, lead: int, dropped: Notice | None) -> None:
    try:
        require_observations(rows, 2 + lead, "A risk estimate")
    except TooFewObservationsError as error:
        if dropped is None:
            raise
        raise TooFewObservationsError(f"{error} {dropped.message}") from None
