"""Signs that a rate, a spread or an exchange rate is not quoted as the request says."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from app.core.instruments.conventions import Conventions
from app.core.notices.base import Notice
from app.core.notices.quoting import quoted
from app.core.numerics.arrays import Floats

# As fractions: few rates have stood this high, or moved by this much on a usual day.
_HIGHEST, _HIGHEST_CONSTANT, _LARGEST_STEP = 0.6, 0.3, 0.015
# As quoted: a rate in percent that stays under this level still moves by more than this step.
_FRACTION_LEVEL, _FRACTION_STEP = 0.25, 0.0015
# A constant in percent under this is more often a fraction than a few basis points.
_FRACTION_CONSTANT = 0.08
_HIGHEST_FRACTION = 0.25
_SET_UNIT = "Set the curve's unit to that of the quotes, or rescale them. A spread has that unit."


@dataclass(frozen=True)
class Review:
    """What an instrument needs to judge its own terms: the conventions and the factors' past."""

    conventions: Conventions
    levels: Callable[[str], Floats]
    """Gives a series' (rows,) quoted levels, oldest first and without gaps."""
    is_daily: bool = True
    _said: dict[tuple[str | float, float], list[Notice]] = field(default_factory=dict, init=False)

    def of_curve(self, name: str) -> list[Notice]:
        """Warns of a curve's rates whose unit looks wrong. Its largest constant speaks for all."""
        curve = self.conventions.curve(name)
        constants = [rate for rate in curve.rates if not isinstance(rate, str)]
        rates: list[str | float] = [*curve.series, max(constants, key=abs, default=0.0)]
        return [notice for rate in rates for notice in self.of_rate(rate, curve.unit)]

    def of_rate(self, rate: str | float, unit: float) -> list[Notice]:
        """Warns if a series or a constant, times `unit`, makes no likely interest rate."""
        if (said := self._said.get((rate, unit))) is None:
            said = self._of_series(rate, unit) if isinstance(rate, str) else _of_number(rate, unit)
            self._said[rate, unit] = said
        return said

    @staticmethod
    def of_fraction(name: str, rate: float) -> list[Notice]:
        """Warns if the field of that name, a fraction a year, may be a low rate in percent."""
        if abs(rate) < _HIGHEST_FRACTION:
            return []
        fact = f"The {name} is read as {_HIGHEST_FRACTION:.0%} or more, so it may be in percent."
        return [Notice("unit_doubtful", fact, "Send a fraction, such as 0.005 for 0.5%.")]

    def _of_series(self, series: str, unit: float) -> list[Notice]:
        if (levels := self.levels(series)).size < 2:
            return []
        last, step = float(levels[-1]), float(np.sqrt(np.mean(np.diff(levels) ** 2)))
        is_large = abs(last) * unit > _HIGHEST or (self.is_daily and step * unit > _LARGEST_STEP)
        is_small = unit < 1 and np.abs(levels).max() < _FRACTION_LEVEL and 0 < step < _FRACTION_STEP
        if not (is_large or is_small):
            return []
        fact = (
            f"{quoted(series)} is read as a rate of {100 * unit * last:.3g}% that moves by "
            f"{1e4 * unit * step:.3g} basis points a period, so its unit looks wrong."
        )
        return [Notice("unit_doubtful", fact, _SET_UNIT, [series])]


def _of_number(rate: float, unit: float) -> list[Notice]:
    is_large = abs(rate) * unit > _HIGHEST_CONSTANT
    if not (is_large or (unit < 1 and 0 < abs(rate) < _FRACTION_CONSTANT)):
        return []
    size = "over 30%" if is_large else "under 8 basis points"
    fact = f"A constant rate or spread is read as {size}, so its unit looks wrong."
    return [Notice("unit_doubtful", fact, _SET_UNIT, severity=None if is_large else "caution")]


def pair_caveats(base: str, quote: str, series: str) -> list[Notice]:
    """Warns if a series' name, such as "USDJPY" or "JPY_per_USD", is that of the inverse pair."""
    name = series.upper()
    at_base, at_quote = name.find(base.upper()), name.find(quote.upper())
    if min(at_base, at_quote) < 0 or min(len(base), len(quote)) < 3:
        return []
    is_per = "PER" in name[min(at_base, at_quote) + 3 : max(at_base, at_quote)]
    if (at_quote < at_base) == is_per:
        return []
    fact = (
        f"{quoted(series)} is taken as the price of one {base} in {quote}, but its name says the "
        "opposite."
    )
    advice = f'If it is the price of one {quote}, name its pair "{quote}/{base}" in fx.'
    return [Notice("fx_upside_down", fact, advice, [series])]


def currency_caveat(home: str, other: str) -> Notice:
    """Warns of a series that is held in the `home` currency, and has instruments in an `other`."""
    fact = f"It has no instrument of its name, so it counts as {home}. Those on it are in {other}."
    advice = f'Describe it in instruments, as {{"type": "asset", "currency": "{other}"}}.'
    return Notice("currency_doubtful", fact, advice)
