"""A model that is fitted to one portfolio, as resamples and rolling runs need it.

Nearly every one is a market's model, which never sees the positions, inside `OnMarket`.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace

from app.core.books.held import HeldBook, JointLaw
from app.core.books.revalued import hold_portfolio
from app.core.books.totals import TotalMarket
from app.core.costs import memory
from app.core.history.portfolio import Portfolio
from app.core.markets.base import Description, MarketFit, MarketModel
from app.core.markets.horizon import Horizon
from app.core.markets.laws import MarketLaw, ScenarioLaw
from app.core.notices.base import Notice
from app.core.notices.errors import RiskError
from app.core.numerics.arrays import Floats, Ints, is_constant
from app.core.numerics.lazy import lazy
from app.core.numerics.seeds import Stream

# This gap in 1 / nu moves a 99% ES by about 8%. Its standard error is about 1 / sqrt(periods).
_TAIL_GAP, _TAIL_GAP_ERRORS = 0.05, 2.5


class AllocationModel(ABC):
    """A way to give one portfolio's losses a joint law. Its methods mirror `MarketModel`'s."""

    compounds_paths = True
    """Whether simple returns compound along simulated paths."""

    @abstractmethod
    def fit(self, portfolio: Portfolio) -> "AllocationFit": ...

    @abstractmethod
    def seconds(self, periods: int, series: int, warm: bool = False) -> float:
        """Roughly how long a fit takes; `warm` from a nearby one."""

    def fit_bytes(self, periods: int, series: int) -> int:
        """Roughly how much memory a fit takes, beyond the portfolio's."""
        return memory.tables(12, periods, series)

    def horizon_seconds(self, horizon: Horizon, series: int) -> float:
        return 0.0

    def carry_seconds(self, periods: int, series: int) -> float:
        return 0.0

    def resample_seconds(self, periods: int, series: int) -> float:
        return self.seconds(periods, series, warm=True)

    def require_enough(self, portfolio: Portfolio) -> None:  # noqa: B027
        """Refuses, without fitting, a portfolio that is too large for its data."""


class AllocationFit(ABC):
    """A model's fit to one portfolio. It is like a `MarketFit` whose laws hold the positions."""

    converged: bool = True
    law: JointLaw

    def __init__(self, model: AllocationModel, portfolio: Portfolio) -> None:
        self.model = model
        self.portfolio = portfolio

    @abstractmethod
    def resample(self, days: Ints) -> JointLaw: ...

    def over(self, horizon: Horizon, stream: Stream) -> JointLaw:
        """The law over a horizon. Under blocks, this is the fit to those blocks already."""
        raise NotImplementedError

    def advance(self, portfolio: Portfolio) -> "AllocationFit":
        return self.model.fit(portfolio)

    def run(self, portfolio: Portfolio) -> JointLaw:
        return self.law

    def carry(self, portfolio: Portfolio) -> JointLaw:
        return self.run(portfolio)

    def describe(self) -> Description | None:
        return None

    @property
    def compounds_paths(self) -> bool:
        """Whether this book's simple returns compound along simulated paths."""
        return self.model.compounds_paths

    @property
    def notices(self) -> list[Notice]:
        return []

    def examine(self) -> list[Notice]:
        return []


@dataclass(frozen=True)
class OnMarket(AllocationModel):
    """Fits a market without the positions, and then holds them against it."""

    market: MarketModel

    def fit(self, portfolio: Portfolio) -> "HeldFit":
        return HeldFit(self, portfolio, self.market.fit_market(portfolio.history))

    def seconds(self, periods: int, series: int, warm: bool = False) -> float:
        return self.market.seconds(periods, series, warm)

    def fit_bytes(self, periods: int, series: int) -> int:
        return self.market.fit_bytes(periods, series)

    def resample_seconds(self, periods: int, series: int) -> float:
        return self.market.resample_seconds(periods, series)

    def horizon_seconds(self, horizon: Horizon, series: int) -> float:
        return horizon.seconds(self.market, series)

    def carry_seconds(self, periods: int, series: int) -> float:
        return self.market.carry_seconds(periods, series)

    def require_enough(self, portfolio: Portfolio) -> None:
        self.market.require_enough(portfolio.history)


class HeldFit(AllocationFit):
    """A market's fit, with one portfolio's positions held under each of its laws."""

    def __init__(self, model: AllocationModel, portfolio: Portfolio, market: MarketFit) -> None:
        super().__init__(model, portfolio)
        self.market, self.held = market, portfolio.series_held
        self.converged = market.converged_for(self.held)

    @lazy
    def law(self) -> HeldBook:  # type: ignore[override]
        return hold_portfolio(self.market.law, self.portfolio)

    def resample(self, days: Ints) -> JointLaw:
        law, own = self.market.resample(days), self.market.law
        if isinstance(law, ScenarioLaw) and law.unit_losses is getattr(own, "unit_losses", None):
            # Other days of the very same scenarios need no revaluing, and no new totals.
            return self.law.under(replace(law, unit_losses=self.law.gauge.parts[0]))
        return self.holding(law)

    def over(self, horizon: Horizon, stream: Stream) -> JointLaw:
        law = horizon.law_of(self.market, self.portfolio.factors_compound, stream)
        return self.holding(law, horizon.scale)

    def holding(self, law: MarketLaw, scale: float = 1.0) -> HeldBook:
        """The portfolio under a law of the market, which the root of time may have scaled."""
        return self.law if law is self.market.law else hold_portfolio(law, self.portfolio, scale)

    def advance(self, portfolio: Portfolio) -> AllocationFit:
        return HeldFit(self.model, portfolio, self.market.advance(portfolio.history))

    def run(self, portfolio: Portfolio) -> JointLaw:
        return hold_portfolio(self.market.run(portfolio.history), portfolio)

    def carry(self, portfolio: Portfolio) -> JointLaw:
        return hold_portfolio(self.market.carry(portfolio.history), portfolio)

    def describe(self) -> Description | None:
        return self.market.describe()

    @property
    def compounds_paths(self) -> bool:
        """A total of several positions has no return of its own to compound."""
        if not isinstance(self.market.model, TotalMarket):
            return True
        return bool(self.portfolio.compounding[self.portfolio.positions != 0].tolist() == [True])

    @property
    def notices(self) -> list[Notice]:
        return self.market.notices_for(self.held)

    def examine(self) -> list[Notice]:
        known = self.notices
        further = [notice for notice in self.market.caveats_for(self.held) if notice not in known]
        return further + shared_tail_caveats(self.market, self.portfolio.total)


def shared_tail_caveats(market: MarketFit, total: Floats) -> list[Notice]:
    """Warns where a book's (periods,) `total` losses have another tail than the market's joint t.

    A joint t gives every book the same degrees of freedom, however heavy its own tail is.
    """
    if market.nu is None or len(market.history.names) == 1 or is_constant(total):
        return []
    try:
        own = market.own_nu(total)
    except RiskError:
        return []
    gap = 1 / own - 1 / market.nu
    if abs(gap) < max(_TAIL_GAP, _TAIL_GAP_ERRORS / math.sqrt(total.size)):
        return []
    fact = (
        f"All series share {market.nu:.3g} degrees of freedom, but the held book's own losses have "
        f"{own:.3g}, so its far tail is {'under' if gap > 0 else 'over'}stated."
    )
    advice = "Leave out the series that are not held, or use a historical law."
    return [Notice("shared_tail", fact, advice)]
