"""The market that an instrument is valued in: today's, or each of many scenarios."""

import datetime
from collections.abc import Callable, Container, Mapping
from dataclasses import dataclass, field

import numpy as np

from app.core.instruments.conventions import Conventions
from app.core.notices.errors import RiskError
from app.core.numerics.arrays import Floats
from app.core.numerics.lazy import lazy

DAYS_A_YEAR = 365
# A price that has lost everything keeps this share, so that its logarithm and inverse exist.
_LEAST_SHARE = 1e-12


@dataclass(frozen=True)
class Today:
    """The date, and each risk factor's level, from which every scenario starts."""

    conventions: Conventions
    closes: Mapping[str, float]
    """Each factor's last close in use."""
    levels: Mapping[str, float]
    """Each factor's level now: its mark, or else that close."""
    absolute: Container[str] = ()
    """Has the factors that move by their past changes. The others move by their past returns."""
    date: datetime.date | None = None

    def days_until(self, day: datetime.date, field: str) -> int:
        """The calendar days from today until `day`. It refuses data without dates."""
        if self.date is None:
            message = "The data have no dates, so the time until this is unknown. Send dates."
            raise RiskError(message, field)
        return (day - self.date).days


@dataclass(frozen=True)
class State:
    """The risk factors' levels in `size` scenarios. Every method gives (size,) arrays.

    `fall` gives a factor's (size,) losses on one unit: the share of its level that it loses, or the
    amount if it moves absolutely. It may give None for a factor that stays where it is.
    """

    today: Today
    size: int = 1
    fall: Callable[[str], Floats | None] = lambda series: None
    days_passing: int = 0
    _known: dict[tuple[str, str | None], Floats] = field(default_factory=dict, init=False)

    @lazy
    def ones(self) -> Floats:
        """The level of a factor that is always 1."""
        return np.ones(self.size)

    def _once(self, kind: str, name: str | None, make: Callable[[], Floats]) -> Floats:
        if (found := self._known.get((kind, name))) is None:
            found = self._known[kind, name] = make()
        return found

    def level(self, series: str) -> Floats:
        """The factor as it is quoted. A price falls by at most all of itself."""
        if (known := self._known.get(("level", series))) is not None:
            return known

        def moved() -> Floats:
            now, fall = self.today.levels[series], self.fall(series)
            if fall is None:
                return np.full(self.size, float(now))
            if series in self.today.absolute:
                return now - fall
            return now * np.maximum(1 - fall, _LEAST_SHARE)

        return self._once("level", series, moved)

    def log_level(self, series: str) -> Floats:
        """The level's natural logarithm, which is very low where the level is not positive."""
        if (known := self._known.get(("log", series))) is not None:
            return known
        return self._once("log", series, lambda: np.log(np.maximum(self.level(series), 1e-300)))

    def change(self, series: str) -> Floats:
        """How far the quoted level has risen from today's."""
        return self.level(series) - self.today.levels[series]

    def converted(self, amounts: Floats, currency: str | None) -> Floats:
        """Amounts of a currency, in the results' currency."""
        if currency is None:
            return amounts
        for series, divides in self.today.conventions.chain(currency):
            amounts = amounts / self.level(series) if divides else amounts * self.level(series)
        return amounts

    def years_left(self, days: Floats | float) -> Floats:
        """The years until what is so many days from today, once the scenario's days have passed."""
        return np.asarray(np.maximum(days - self.days_passing, 0) / DAYS_A_YEAR)

    def present_value(
        self, amounts: Floats, days: Floats, curve_name: str, spread: str | float = 0.0
    ) -> Floats:
        """The value of (flows,) amounts that fall due in so many days, in the results' currency.

        Zero rates are linear between the curve's tenors, and flat outside them. `spread` is in the
        curve's unit. A flow that falls due while the days pass counts in full.
        """
        curve, years = self.today.conventions.curve(curve_name), self.years_left(days)
        rates = self._once("curve", curve_name, lambda: np.array([*map(self._quote, curve.rates)]))
        shares = [np.interp(years, curve.years, row) for row in np.eye(len(curve.years))]
        exponents = (np.transpose(shares) @ rates + self._quote(spread)) * -curve.unit
        exponents *= years[:, None]
        return self.converted(amounts @ np.exp(exponents, out=exponents), curve.currency)

    def _quote(self, rate: str | float) -> Floats:
        return self.level(rate) if isinstance(rate, str) else np.full(self.size, rate)
