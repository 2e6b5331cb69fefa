"""A book's risk with each of some trades, against a limit."""

from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from app.core.books.gauges import Gauge
from app.core.books.held import HeldBook
from app.core.books.holdings import Holdings
from app.core.books.what_if import USUAL_STEPS, Trial
from app.core.costs import books as cost
from app.core.history.source import Source
from app.core.laws.measures import Measures
from app.core.markets.base import MarketFit
from app.core.notices.base import Notice
from app.core.numerics.arrays import BATCH_VALUES, Floats, spans
from app.operations.base import Operation
from app.operations.books import BooksPlan, Concerns, is_within, unless_said
from app.operations.data import own_series
from app.operations.further_books import FurtherBooks
from app.operations.holdings import SentHoldings
from app.operations.limits import limit_caveats
from app.operations.meaning import holdings_caveats, meaning_caveats
from app.operations.room import recall_quick
from app.schemas.books import Risk, TradeRisk, WhatIfRequest, WhatIfResult
from app.schemas.data import DataUsed

# An order in another series needs a new part of the dataset, and a new fit. The whole's fit serves
# every order, so a part pays only if it is this small a share.
_FEW = 1 / 200
_VAR_NOT_SIZED = Notice(
    "var_limit_not_sized",
    "largest_multiple is null, as it needs an ES limit: VaR can keep a limit at one multiple and "
    "break it at a smaller one.",
    "Send the sizes that you would trade as trades of their own.",
)
_NO_BOOK = Notice(
    "no_book",
    "No positions or quantities were sent, so the book is a position of 1 in every series.",
    'Send what you hold, or "positions": {} for nothing.',
)


class _Remembered(NamedTuple):
    """What is remembered of a book from one order to the next."""

    profile: Floats
    past_losses: Floats
    risk: Risk
    """Without regard to a limit."""
    data_used: DataUsed
    notices: list[Notice]
    key: NDArray[np.uint8]
    """The positions' bytes in its key, here so that the memory counts them."""


class WhatIfPlan(BooksPlan[WhatIfResult]):
    def __init__(self, request: WhatIfRequest, seed: int, source: Source | None = None) -> None:
        traded = (trade.amounts for trade in request.trades.values())
        super().__init__(request, seed, source, chain([own_series(request)], traded), _FEW)
        self.request, quotes = request, self.source.holdable
        self.measures = Measures((request.level,))
        self.own = own = SentHoldings.own(request, quotes)
        self.amounts = own.amounts
        self.trades = SentHoldings(request.trades, quotes, "trades")
        self.open_market(self.trades.held | own.held, own.held)
        self.positions = self.prepared.positions(own.amounts, own.are_quantities)
        # The bytes themselves are quicker to look up than to digest.
        self._sent = self.positions.tobytes() + np.packbits(own.counted).tobytes()
        self._book_key = "book", self._gauge_key, self._sent, self.prepared.marks, self.measures
        if not self.source.memory.has(self._book_key):
            self.seconds += 2 * cost.pass_over(self.profile_size, self._series_to_redo())
        count = len(request.trades)
        self.seconds += cost.pass_over(self.profile_size, self.trades.sent.columns.size)
        self.seconds += self.measuring_seconds(1 + count, 1) + cost.presenting(count)
        if request.include:
            self.seconds += USUAL_STEPS * self.measuring_seconds(count, 1)

    def _series_to_redo(self) -> int:
        """After a fill, the book's totals need only the series beside the one that changed."""
        keys = self.prepared.unit_key, self._gauge_key
        kept = [found for key in keys if (found := self.source.memory.peek(("subtotals", key)))]
        if self.horizon.periods > 1 or not kept:
            return self.positions.size
        return int(max(subtotals.series_to_redo(self.positions) for subtotals in kept))

    def _book(self, fit: MarketFit, gauge: Gauge) -> _Remembered:
        prepared, positions, measures = self.prepared, self.positions, self.measures
        profile = past = prepared.total(prepared.unit_key, prepared.losses, positions)
        if not gauge.is_on(prepared.losses):
            profile = prepared.total(self._gauge_key, gauge.rows, positions)
        values, totals = gauge.measure(profile[None], measures)[0], past
        if self.horizon.is_blocks:
            blocks = prepared.total(
                ("blocks", self._gauge_key), self.fitting.unit_losses, positions
            )
            totals = np.append(past, blocks)
        book = HeldBook(gauge, positions, profile=profile)
        notices = self.review(fit, book, totals, measures, values)
        risk = Risk(**self._risk(values.tolist(), profile, notices) | {"within_limit": None})
        used = prepared.data_used_by(positions, self.own.are_quantities)
        return _Remembered(profile, past, risk, used, notices, np.frombuffer(self._sent, np.uint8))

    def answer(self, fit: MarketFit, gauge: Gauge, notices: list[Notice]) -> WhatIfResult:
        notices += meaning_caveats(self.request, self.source, self.prepared.sample)
        traded = holdings_caveats(self.request.trades.values(), self.prepared.sample, self.source)
        notices += unless_said(traded, notices)
        request, measures, limit = self.request, self.measures, self.request.limit
        book = recall_quick(self.source.memory, self._book_key, lambda: self._book(fit, gauge))
        notices += unless_said(book.notices, notices)
        is_kept = is_within(limit, book.risk.var, book.risk.es)
        before = book.risk.model_copy(update={"within_limit": is_kept})
        holdings, found = self.trades.valued(self.prepared), []
        concerns = Concerns(self.trades.names, notices)
        for batch in spans(holdings.size, max(1, BATCH_VALUES // book.profile.size)):
            trial = Trial(gauge, request.level, book.profile, gauge.profiles(holdings, batch))
            values = gauge.measure(profiles := trial.profiles(), measures)
            concerns.look_at_tails(gauge, measures, batch, profiles, values)
            found += [
                TradeRisk(
                    **self._risk(risk, profile, notices),
                    incremental_var=risk[0] - before.var,
                    incremental_es=risk[1] - before.es,
                    **size,
                )
                for risk, profile, size in zip(
                    values.tolist(), profiles, self._sizes(trial), strict=True
                )
            ]
        further = FurtherBooks(self, fit, holdings, concerns)
        further.check_trades(self.positions, book.past_losses, before.es, found)
        for index in self.doubtful(holdings):
            concerns.add(index, self._outliers(book, holdings, index))
        if request.include and limit and limit.measure == "var":
            notices.append(_VAR_NOT_SIZED)
        notices += limit_caveats(limit)
        is_given = "positions" in request.model_fields_set or request.quantities is not None
        if not is_given and self.source.quotes.kind not in ("losses", "pnl"):
            notices.append(_NO_BOOK)
        return WhatIfResult(
            level=request.level,
            before=before,
            trades=dict(zip(self.trades.names, found, strict=True)),
            data_used=book.data_used,
            **self.shared_fields(measures.levels, notices + concerns.notices),
        )

    def _outliers(self, book: _Remembered, holdings: Holdings, index: int) -> list[Notice]:
        columns, traded = holdings.of(index)
        total = book.past_losses + self.past_losses(holdings, index)
        return self.prepared.outliers(total, columns, self.positions[columns] + traded)

    def _risk(self, values: list[float], profile: Floats, notices: list[Notice]) -> dict[str, Any]:
        (var, es), measures = values, self.measures
        return {
            "var": var,
            "es": es,
            "within_limit": is_within(self.request.limit, var, es),
            "monte_carlo_standard_error": self.simulation_errors(profile, measures, notices)[0],
        }

    def _sizes(self, trial: Trial) -> list[dict[str, float]]:
        if not self.request.include:
            return [{}] * len(trial.trades)
        limit = self.request.limit
        sizing = trial.sizing(limit.value if limit and limit.measure == "es" else None)
        rows = np.transpose(sizing).tolist()
        return [dict(zip(sizing._fields, row, strict=True)) for row in rows]


WHAT_IF = Operation(
    "what-if", "Check trades against a limit", WhatIfRequest, WhatIfResult, WhatIfPlan
)
