"""What a backtest judges."""

from dataclasses import dataclass, field, replace

import numpy as np

from app.core.backtests.depths import of_excesses
from app.core.laws.levels import tail_probability
from app.core.numerics.arrays import Bools, Floats, Ints
from app.core.numerics.lazy import lazy

_DAILY = ("losses", "var", "es", "volatility", "pit")


@dataclass(frozen=True)
class Forecasts:
    """A record to backtest: (days,) losses, and the forecasts that were made before each.

    Losses, VaR, ES and volatility share one unit, and a loss is positive. `level` is a confidence
    level such as 0.99. A NaN loss or VaR counts as a violation.
    """

    losses: Floats
    level: float
    var: Floats
    es: Floats | None = None
    volatility: Floats | None = None
    tail_quantiles: Floats | None = None
    """Each day's forecast law at shortfall.TAIL_PROBES, up to location and scale."""
    contribution_errors: dict[str, Floats] = field(default_factory=dict)
    """Each unit's loss less its forecast ES contribution."""
    pit: Floats | None = None
    """Each forecast's chance of a loss no larger than the one seen."""
    horizon: int = 1
    """Each loss is over this many periods, and begins one period after the last began."""

    @property
    def days(self) -> int:
        return self.losses.size

    @lazy
    def tail(self) -> float:
        return tail_probability(self.level)

    @lazy
    def hits(self) -> Bools:
        return ~(self.losses <= self.var)

    @lazy
    def hit_days(self) -> Ints:
        return np.flatnonzero(self.hits)

    @lazy
    def depths(self) -> Floats | None:
        """How far into the forecast's tail each loss fell, from 0 at VaR to 1."""
        if self.pit is not None:
            return np.maximum(self.pit - self.level, 0.0) / (1 - self.level)
        if self.tail_quantiles is None or self.es is None:
            return None
        days, found = self.hit_days, np.zeros(self.days)
        laws = self.tail_quantiles[np.minimum(days, len(self.tail_quantiles) - 1)]
        var = self.var[days]
        found[days] = of_excesses(self.losses[days] - var, self.es[days] - var, laws)
        return found

    @lazy
    def has_every_figure(self) -> Bools:
        daily = [*(getattr(self, name) for name in _DAILY), *self.contribution_errors.values()]
        return np.asarray(~np.isnan(sum(values for values in daily if values is not None)))

    @property
    def complete(self) -> "Forecasts":
        """The days that lack no figure. Whatever weighs the size of a loss sees only those."""
        return self._without_gaps or self

    @lazy
    def _without_gaps(self) -> "Forecasts | None":
        return None if self.has_every_figure.all() else self.on(self.has_every_figure)

    @property
    def filled_var(self) -> Floats:
        """The (days,) VaR, with the median VaR on the days that have none."""
        if self.complete is self:
            return self.var
        return np.where(np.isnan(self.var), np.median(self.complete.var), self.var)

    def on(self, days: Bools) -> "Forecasts":
        daily = {name: v[days] for name in _DAILY if (v := getattr(self, name)) is not None}
        if self.tail_quantiles is not None and len(self.tail_quantiles) > 1:
            daily["tail_quantiles"] = self.tail_quantiles[days]
        errors = {name: values[days] for name, values in self.contribution_errors.items()}
        return replace(self, **daily, contribution_errors=errors)
