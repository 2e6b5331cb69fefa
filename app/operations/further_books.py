"""The checks of a book, for the trades and portfolios that are too many for a full review each."""

from collections.abc import Sequence

import numpy as np

from app.core.books.checks import YARDSTICK, lead_caveats, value_caveats
from app.core.books.holdings import Holdings
from app.core.books.revalued import hold_portfolio
from app.core.history.portfolio import Portfolio
from app.core.markets.base import MarketFit
from app.core.markets.closing import find_lead
from app.core.numerics.arrays import Bools, Floats
from app.operations.base import AnyResult
from app.operations.book_caveats import checks_on
from app.operations.books import BooksPlan, Concerns
from app.operations.omissions import Omissions
from app.schemas.books import TradeRisk

_MOST_CHECKED = 20
# A trade that moves ES by less than this share leaves the book what it was.
MATERIAL = 0.2


class FurtherBooks:
    """Picks the likeliest suspects among a request's `holdings`, and tells `concerns` of them."""

    def __init__(
        self, plan: BooksPlan[AnyResult], fit: MarketFit, holdings: Holdings, concerns: Concerns
    ) -> None:
        self._fit, self._holdings, self._concerns = fit, holdings, concerns
        self._prepared, self._past_losses = plan.prepared, plan.past_losses
        self._checks = checks_on(plan.prepared, plan.model, plan.horizon)
        self._omissions = Omissions.under(plan.prepared, plan.horizon, plan.gauge.law)

    def check_trades(
        self, positions: Floats, past: Floats, es: float, trades: Sequence[TradeRisk]
    ) -> None:
        """Checks the book with the trades that change it most, each at its best size if it has one.

        `positions` are the book's, `past` is its (periods,) losses, and `es` its ES.
        """
        self._check_omissions(range(len(trades)), [each.es for each in trades], positions)
        changes = {}
        for index, each in enumerate(trades):
            best = es if each.best_es is None else each.best_es
            if (change := max(abs(each.es - es), abs(best - es))) > MATERIAL * abs(es):
                changes[index] = change
        for index in sorted(changes, key=changes.__getitem__, reverse=True)[:_MOST_CHECKED]:
            own, traded = positions, self._dense(index)
            figure = np.array([trades[index].es])
            self._concerns.add(index, value_caveats(self._prepared.hold(own + traded), figure))
            for multiple in {1.0, trades[index].best_multiple or 1.0}:
                book = self._prepared.hold(own + multiple * traded)
                if np.count_nonzero(book.positions) >= self._checks.fewest_suspect(past.size):
                    self._check_hedges(index, book)
        if self._has_leads():
            # A hedge across time zones looks useless, so its change in ES is no guide.
            held = self._prepared.series_of(positions != 0)
            for index in range(min(len(trades), _MOST_CHECKED)):
                is_sized = trades[index].best_multiple is not None
                self._check_lead(index, held, is_sized)

    def always_checked(self) -> set[int]:
        """Picks the trades that `check_trade` should see however little they move ES."""
        holdings, chosen = self._holdings, set[int]()
        if holdings.size and self._has_leads():
            chosen.update(range(min(holdings.size, _MOST_CHECKED)))
        if omissions := self._omissions:
            is_curved = omissions.prepared.units.is_curved[holdings.columns]
            chosen.update(np.flatnonzero(holdings.totals(is_curved.astype(float))).tolist())
        return chosen

    def check_trade(self, index: int, positions: Floats, es: float, is_material: bool) -> None:
        """Checks one trade in a book of its own, which has (units,) `positions` and then `es`."""
        self._check_omissions([index], {index: es}, positions)
        if is_material:
            book = self._prepared.hold(positions + self._dense(index))
            self._concerns.add(index, value_caveats(book, np.array([es])))
            if np.count_nonzero(book.positions) >= self._checks.fewest_suspect(book.periods):
                self._check_hedges(index, book)
        if index < _MOST_CHECKED and self._has_leads():
            self._check_lead(index, self._prepared.series_of(positions != 0), False)

    def check_portfolios(self, chosen: Sequence[int], es: Sequence[float]) -> None:
        """Checks those of the `chosen` portfolios whose `es` is least for their positions' risk."""
        if not chosen:
            return
        self._check_omissions(chosen, es, 0.0)
        holdings, losses, checks = self._holdings, self._prepared.losses, self._checks
        counts, fewest = np.diff(holdings.starts).tolist(), checks.fewest_suspect(losses.shape[1])
        values = holdings.totals(holdings.positions)
        gross = holdings.totals(np.abs(holdings.positions))
        for index in np.flatnonzero((values == gross) & (values < np.array(es))).tolist():
            book = self._prepared.hold(self._dense(index))
            self._concerns.add(index, value_caveats(book, np.array([es[index]])))
        if suspects := [index for index in chosen if counts[index] >= fewest]:
            squares = checks.memory.recall(
                ("squares", checks.unit_key), lambda: np.einsum("ij,ij->i", losses, losses)
            )
            parts = np.sqrt(holdings.totals(holdings.positions**2 * squares[holdings.columns]))
            for index in sorted(suspects, key=lambda i: es[i] / (parts[i] or 1.0))[:_MOST_CHECKED]:
                book = self._prepared.hold(self._dense(index))
                self._check_hedges(index, book.knowing(self._past_losses(holdings, index)))
        if self._has_leads():
            for index in [index for index in chosen if counts[index] > 1][:_MOST_CHECKED]:
                book = self._prepared.hold(self._dense(index))
                self._concerns.add(index, lead_caveats(checks.lead_in(book)))

    def _check_omissions(
        self, chosen: Sequence[int], es: Sequence[float] | dict[int, float], beside: Floats | float
    ) -> None:
        """A linearised ES hides a straddle, so ES is no guide to which books to check."""
        if omissions := self._omissions:
            is_curved = omissions.prepared.units.is_curved
            for index in chosen:
                if is_curved[self._holdings.of(index)[0]].any():
                    self._concerns.add(index, omissions.of(beside + self._dense(index), es[index]))

    def _dense(self, index: int) -> Floats:
        return self._holdings.part(range(index, index + 1)).dense(len(self._prepared.losses))

    def _check_hedges(self, index: int, book: Portfolio) -> None:
        def es() -> float:
            return float(hold_portfolio(self._fit.law, book).measure(YARDSTICK)[1])

        self._concerns.add(index, self._checks.of_hedges(book, es))

    def _has_leads(self) -> bool:
        """Whether any of the sample's series leads another. Most samples are of one time zone."""
        checks, history = self._checks, self._fit.history
        return not checks.horizon.is_blocks and checks.memory.recall(
            ("has leads", checks.key),
            lambda: find_lead(history, np.ones(len(history.names), bool)) is not None,
        )

    def _check_lead(self, index: int, held: Bools, is_sized: bool) -> None:
        traded, checks = self._prepared.series_of(self._dense(index) != 0), self._checks
        key = "lead of trade", checks.key, np.packbits([held, traded]).tobytes()
        lead = checks.memory.recall(
            key, lambda: find_lead(self._fit.history, traded, held | traded)
        )
        self._concerns.add(index, lead_caveats(lead, is_sized))
