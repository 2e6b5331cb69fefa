"""A book of instruments: a market is fitted to its risk factors, and its laws are then revalued."""

from dataclasses import dataclass, field, replace

import numpy as np

from app.core.books.engine import Gauge
from app.core.books.gauges import gauge_of
from app.core.books.held import HeldBook, hold
from app.core.books.totals import TotalLaw
from app.core.history.portfolio import Portfolio
from app.core.history.series import Compounds, History
from app.core.instruments.operator import SLOPE_NOISE, LossOperator
from app.core.markets.laws import EllipticalLaw, MarketLaw, PathLaw
from app.core.numerics.arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class Revalued(Portfolio):
    """A portfolio whose units are instruments, and whose losses come from revaluing them.

    Over a horizon the factors' changes are joined first, and valued once.
    """

    factors: Portfolio = field(kw_only=True)
    """The risk factors' own losses in the same periods. Its positions mean nothing."""
    operator: LossOperator = field(kw_only=True)

    @classmethod
    def of(
        cls,
        factors: Portfolio,
        operator: LossOperator,
        positions: Floats,
        losses: Floats | None = None,
    ) -> "Revalued":
        """Revalues what the positions hold, unless the (units, periods) `losses` are known."""
        if losses is None:
            losses = np.zeros((positions.size, factors.periods))
            operator.revalue(factors.unit_losses.T, np.flatnonzero(positions), losses)
        return cls(
            operator.units.names,
            losses.T,
            positions,
            factors.dates,
            compounds=operator.compounds,
            probabilities=factors.probabilities,
            factors=factors,
            operator=operator,
        )

    @property
    def history(self) -> History:
        return self.factors.history

    @property
    def series_held(self) -> Bools:
        return self.operator.units.factors_of(self.positions != 0)

    @property
    def factors_compound(self) -> Compounds:
        return self.factors.compounds

    def during(self, periods: slice) -> "Revalued":
        losses = self.unit_losses[periods].T
        return Revalued.of(self.factors.during(periods), self.operator, self.positions, losses)

    def over(self, horizon: int, overlapping: bool) -> "Revalued":
        return Revalued.of(self.factors.over(horizon, overlapping), self.operator, self.positions)

    def total_over(self, horizon: int, overlapping: bool) -> Floats:
        return self.over(horizon, overlapping).total if horizon <= self.periods else np.empty(0)


def fill_rows(
    operator: LossOperator, law: MarketLaw, columns: Ints, rows: Floats, scale: float = 1.0
) -> None:
    """Fills those units' rows of (units, size) with their profiles under the factors' law.

    Scenarios are revalued in full. An elliptical law has none, so there the losses are linearised.
    `scale` is what the square root of time has multiplied the law by.
    """
    if isinstance(law, EllipticalLaw):
        operator.linearise(gauge_of(law).rows, columns, rows)
    else:
        operator.revalue(law.unit_losses.T, columns, rows, scale)


def profile_size(law: MarketLaw) -> int:
    """How many numbers a profile has under this law."""
    return len(law.factor) + 1 if isinstance(law, EllipticalLaw) else len(law.unit_losses)


def gauge_on(law: MarketLaw, rows: Floats, operator: LossOperator) -> Gauge:
    """The gauge of the factors' law, for the units whose profiles are the (units, size) `rows`."""
    if isinstance(law, TotalLaw):
        gauge = gauge_of(replace(law, unit_losses=rows.T, compounds=operator.compounds))
    else:
        gauge = gauge_of(law).on(rows.T)
    gauge.rows = rows
    if isinstance(law, EllipticalLaw):
        gauge.noise = SLOPE_NOISE
    return gauge


def hold_portfolio(law: MarketLaw, portfolio: Portfolio, scale: float = 1.0) -> HeldBook:
    """Puts a portfolio under a law of its `history`'s series, through its loss operator if any."""
    losses, own = getattr(law, "unit_losses", None), portfolio.history.unit_losses
    # Another view of the very same numbers counts too.
    is_history = losses is own or (
        losses is not None and losses.__array_interface__ == own.__array_interface__
    )
    total, positions = portfolio.total if is_history else None, portfolio.positions
    if not isinstance(portfolio, Revalued):
        return hold(law, positions, total)
    caveats = law.caveats_for(portfolio.series_held) if isinstance(law, PathLaw) else ()
    rows = portfolio.unit_losses.T
    if not is_history:
        rows = np.zeros((positions.size, profile_size(law)))
        fill_rows(portfolio.operator, law, np.flatnonzero(positions), rows, scale)
    return HeldBook(gauge_on(law, rows, portfolio.operator), positions, caveats, total)


def factor_gauge(law: MarketLaw, portfolio: Revalued, book: HeldBook, scale: float = 1.0) -> Gauge:
    """The book's gauge, with the book's loss from moving each risk factor alone as its units.

    Its slopes are therefore the factors' contributions.
    """
    operator, positions = portfolio.operator, portfolio.positions
    if isinstance(law, EllipticalLaw):
        alone = operator.exposures(positions)[:, None] * gauge_of(law).rows
    else:
        alone = scale * operator.by_factor(law.unit_losses.T / scale, positions)
    return book.gauge.on(alone.T)
