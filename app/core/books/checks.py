"""Warns of books that a model gets wrong though it fits their series well.

Every route asks `BookChecks`, so a book gets the same warnings on all of them. Each check has a
cheap gate, since most books need no closer look.
"""

import hashlib
import math
from collections.abc import Callable, Hashable
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from app.core.books.overfitting import mean_squares, own_variances, understatement
from app.core.books.revalued import Revalued
from app.core.filters.ewma import Ewma
from app.core.history.portfolio import Portfolio
from app.core.history.series import subjects_of
from app.core.history.source import Memory, NoMemory
from app.core.laws.discrete import Discrete, effective_size
from app.core.laws.measures import Measures
from app.core.markets.base import MarketModel
from app.core.markets.closing import Lead, find_lead
from app.core.markets.ewma import EwmaMarket
from app.core.markets.filtered.model import FilteredMarket
from app.core.markets.horizon import Horizon
from app.core.notices.base import Notice
from app.core.notices.errors import RiskError
from app.core.numerics.arrays import ROUNDING_NOISE, Floats, Ints, is_constant

YARDSTICK = Measures((0.975,))
"""Two models are compared by their ES at this level, whichever levels were asked for."""

_UNDERSTATED, _MODELS_DIFFER = 1.25, 1.5
# With fewer units for each effective period, even an optimiser cannot hide that much risk.
_MANY_FOR_PERIODS, _FEWEST_UNITS, _FEWEST_PERIODS = 0.15, 5, 20
# A book is hedged if its variance is under this share of the sum of its positions' variances.
_HEDGED = 0.64
# Beyond so many units, cross-validation is too dear for every book that only hedges the market.
_FEW_UNITS = 100
# Cross-validation takes about a second for this product of periods, units and the lesser of them.
_MOST_WORK = 1.5e9
_MOST_UNITS = 5_000
_NEGLIGIBLE_WEIGHT = 1e-12
_ON_TOTAL = Ewma(reversion=0.02)


@dataclass(frozen=True)
class BookChecks:
    """The checks of books under one model and horizon. `market` is None for a model of the total.

    `memory` keeps what does not depend on the positions, under `key`, which names the sample.
    """

    market: MarketModel | None
    horizon: Horizon
    memory: Memory = field(default_factory=NoMemory)
    key: Hashable = None
    unit_key: Hashable = None
    """Names the units' losses in the sample."""

    def of(self, book: Portfolio, es: Callable[[], float] | None = None) -> list[Notice]:
        """Lists the warnings about a book of single periods. `es` is as `of_hedges` takes it."""
        if np.count_nonzero(book.positions) < 2:
            return []
        return self.of_hedges(book, es) + lead_caveats(self.lead_in(book))

    def of_hedges(self, book: Portfolio, es: Callable[[], float] | None = None) -> list[Notice]:
        """Warns of a fitted book and of a broken hedge.

        `es` gives the model's ES for one period at the `YARDSTICK`, and is called only if needed.
        """
        (held,) = (book.positions != 0).nonzero()
        if not 2 <= held.size <= _MOST_UNITS or book.probabilities is not None:
            return []
        if isinstance(book, Revalued):
            return self._of_factors(book, held, es)
        return self._fitted(book, held) + (self._broken(book, held, es) if es else [])

    def _of_factors(
        self, book: Revalued, held: Ints, es: Callable[[], float] | None
    ) -> list[Notice]:
        """Instruments on one risk factor hedge by construction, so only the factors are judged."""
        if min(held.size, book.series_held.sum()) < self.fewest_suspect(book.periods):
            return []
        if not self._is_hedged(book, held, self._weights(book.periods), self._ewma is None):
            return []
        factors = replace(book.factors, positions=book.operator.exposures(book.positions))
        checks = replace(self, unit_key=("factors", self.key))
        return checks.of_hedges(factors.knowing(book.total), es)

    def lead_in(self, book: Portfolio) -> Lead | None:
        """Looks for a lead among the series that a book rests on. Blocks take in the delay."""
        if self.horizon.is_blocks:
            return None
        history, used = book.history, book.series_held
        key = "lead", self.key, np.packbits(used).tobytes()
        return self.memory.recall(key, lambda: find_lead(history, used))

    def fewest_suspect(self, periods: int) -> float:
        """A book of fewer units than this gets no warning from `of_hedges`."""
        return 2 if self._filters_each_series else self._fewest_fitted(periods)

    @property
    def _filters_each_series(self) -> bool:
        return isinstance(self.market, FilteredMarket) and not self.horizon.is_blocks

    @property
    def _ewma(self) -> EwmaMarket | None:
        market = None if self.horizon.is_blocks else self.market
        return market if isinstance(market, EwmaMarket) else None

    def _weights(self, periods: int) -> Floats:
        return ewma.day_weights(periods) if (ewma := self._ewma) else np.full(periods, 1 / periods)

    def _fewest_fitted(self, periods: int) -> float:
        if periods < _FEWEST_PERIODS:
            return math.inf
        worth = effective_size(self._weights(periods)) if self._ewma else periods
        return max(_FEWEST_UNITS, _MANY_FOR_PERIODS * worth)

    def _is_hedged(self, book: Portfolio, held: Ints, weights: Floats, is_even: bool) -> bool:
        total = book.total - book.total.sum() / book.periods if is_even else book.total
        variance, squares = weights @ total**2, book.positions[held] ** 2
        if held.size <= _FEW_UNITS:
            return bool(variance < _HEDGED * (squares @ (weights @ book.unit_losses[:, held] ** 2)))

        def is_under(of_units: Callable[[Floats, Floats], Floats]) -> bool:
            key = of_units.__name__, self.unit_key, None if is_even else self._ewma
            variances = self.memory.recall(key, lambda: of_units(book.unit_losses, weights))
            return bool(variance < _HEDGED * (squares @ variances[held]))

        # No own variance exceeds its mean square, which takes a sixth of the time to find.
        return is_under(mean_squares) and is_under(own_variances)

    def _fitted(self, book: Portfolio, held: Ints) -> list[Notice]:
        if held.size < _FEWEST_UNITS or held.size < self._fewest_fitted(book.periods):
            return []
        weights, is_even = self._weights(book.periods), self._ewma is None
        if not self._is_hedged(book, held, weights, is_even):
            return []
        weights = weights[weights > _NEGLIGIBLE_WEIGHT]
        sizes = f"{held.size:,} positions, on periods worth {effective_size(weights):,.0f}"
        advice = "If it was, measure it on periods that the optimiser did not see."
        if not is_even:
            advice = 'Send the model {"type": "historical"}. "shrinkage": 0.5 mends only a part.'
        if weights.size * held.size * min(weights.size, held.size) > _MOST_WORK:
            fact = (
                f"The book has {sizes}, and is far less risky than its parts. It is too large to "
                "test for having been optimised on these periods, which would hide much risk."
            )
            return [Notice("fitted_book", fact, advice, severity="caution")]

        def cross_validate() -> float:
            rows = book.unit_losses[-weights.size :, held]
            rows = (rows - is_even * rows.mean(axis=0)) * np.sqrt(weights)[:, None]
            return understatement(rows, book.positions[held])

        # Through the memory, since it may take a second, which the event loop must not.
        digest = hashlib.sha256(book.positions.tobytes() + book.total.tobytes()).digest()
        key = "understatement", self.unit_key, self._ewma, digest
        if (ratio := self.memory.recall(key, cross_validate)) <= _UNDERSTATED:
            return []
        times = f"about {ratio:.2g}" if ratio < 10 else "over 10"
        fact = (
            f"The book ({sizes}) looks optimised on this sample, so its figures are too low. "
            f"Cross-validation makes it {times} times as risky, which is a sign and no correction."
        )
        return [Notice("fitted_book", fact, advice)]

    def _broken(self, book: Portfolio, held: Ints, es: Callable[[], float]) -> list[Notice]:
        if not self._filters_each_series or book.periods < _FEWEST_PERIODS:
            return []
        if not self._is_hedged(book, held, self._weights(book.periods), True):
            return []
        assert isinstance(self.market, FilteredMarket)
        apart, whole = es(), _es_on_total(book.total, self.market.volatility_floor)
        low, high = np.sort([apart, whole])
        noise = ROUNDING_NOISE * float(np.abs(book.unit_losses[-1] * book.positions).sum())
        if not high > max(_MODELS_DIFFER * abs(low), noise):
            return []
        fact = (
            f"The book is hedged, and its ES at 0.975 for one period is {apart:,.6g} with a filter "
            f"for each series, but {whole:,.6g} with one on its total. Scaling each series by its "
            "own volatility changes the hedge's ratios."
        )
        advice = (
            "If the hedge holds by construction, as with a basket and its index, send the model "
            '{"filter": {"type": "ewma", "reversion": 0.02}}. If it was estimated, take the larger.'
        )
        return [Notice("broken_hedge", fact, advice)]


def _es_on_total(total: Floats, floor: float) -> float:
    """The yardstick's ES of (periods,) losses under EWMA, or NaN if they cannot be filtered."""
    if is_constant(total):
        return float(total[0])
    with suppress(RiskError):
        fit = _ON_TOTAL.fit(total)
        volatility = max(fit.path.next_volatility, floor * fit.units.scale)
        return volatility * float(Discrete(fit.path.residuals).measure(YARDSTICK)[1])
    return math.nan


def lead_caveats(lead: Lead | None, sizes_hedge: bool = False) -> list[Notice]:
    """Words a lead, if any. It is serious where the size of a hedge rests on the pair."""
    if lead is None:
        return []
    fact = f"{lead.fact} Single periods understate how far the two move together."
    advice = 'Send "horizon": 5 with "horizon_method": "overlapping", and a model without a filter.'
    names = lead.leader, lead.follower
    return [Notice("different_closes", fact, advice, names, "serious" if sizes_hedge else None)]


def value_caveats(book: Portfolio, values: Floats) -> list[Notice]:
    """Warns if a figure is more than a book of long positions, each of limited loss, can lose."""
    if book.compounds is False:
        return []
    worst, value = float(np.fmax.reduce(values)), float(book.positions.sum())
    if not worst > value * (1 + 1e-9) or book.positions.min() < 0:
        return []
    is_limited = book.operator.units.is_limited if isinstance(book, Revalued) else book.compounding
    if not (held := book.positions != 0).any() or not is_limited[held].all():
        return []
    fact = f"A figure of {worst:,.0f} is more than the {value:,.0f} that the book can lose."
    advice = 'Send a model with "type": "filtered" or "historical", in which a fall stops at 100%.'
    advice += " Do not scale it by the square root of time."
    names = subjects_of(book.names, np.flatnonzero(held).tolist())
    return [Notice("exceeds_value", fact, advice, names)]
