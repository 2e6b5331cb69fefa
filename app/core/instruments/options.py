"""European options, by the formula of Black and Scholes (1973) and Merton (1973)."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date

import numpy as np

from app.core.instruments.conventions import Conventions
from app.core.instruments.linear import OnSeries
from app.core.instruments.review import Review
from app.core.instruments.state import DAYS_A_YEAR, State
from app.core.notices.base import Notice
from app.core.notices.errors import RiskError
from app.core.numerics.arrays import Floats
from app.core.numerics.compiled import kernel
from app.core.numerics.lane_functions import exp, load, store
from app.core.numerics.lanes import WIDTH, size_of, where
from app.core.numerics.normal_tail import scaled_tail

# VIX rises by about this much on the worst days in forty.
_BAD_RISE = 0.2
# A volatility series this many times from its stated level is in another unit.
_OTHER_UNIT = 15.0
_FIXED = Notice(
    "fixed_volatility",
    "The volatility never moves, which leaves out much of an option's risk.",
    "Send a volatility_series, such as VIX.",
)
_LEVEL_DOUBTFUL = Notice(
    "unit_doubtful",
    "The volatility series is so far from volatility_series_level that their units seem to differ.",
    "Send that level as the series is quoted, such as 15.25 for VIX.",
)


@dataclass(frozen=True, kw_only=True)
class Option(OnSeries):
    """A European call or put. Rates and `volatility` are fractions a year.

    The volatility holds when `volatility_series` is at `volatility_series_level`, and moves in
    proportion to it. Without a series it never moves.
    """

    is_call: bool
    strike: float
    expiry: date
    volatility: float
    volatility_series: str | None = None
    volatility_series_level: float | None = None
    """None stands for the series' last close."""
    rate: float = 0.0
    dividend_yield: float = 0.0

    is_limited = True

    @property
    def volatilities(self) -> tuple[str, ...]:
        return (self.volatility_series,) if self.volatility_series else ()

    def caveats(self, review: Review) -> Iterator[Notice]:
        yield from review.of_fraction("rate", self.rate)
        yield from review.of_fraction("dividend_yield", self.dividend_yield)
        if not self.volatility_series:
            yield _FIXED
        elif stated := self.volatility_series_level:
            levels = review.levels(self.volatility_series)
            if levels.size and not 1 / _OTHER_UNIT < levels[-1] / stated < _OTHER_UNIT:
                yield _LEVEL_DOUBTFUL

    def shaken(self, periods: int) -> "Option | None":
        if self.volatility_series:
            return None
        return replace(self, volatility=self.volatility * (1 + _BAD_RISE * math.sqrt(periods)))

    def needs(self, conventions: Conventions) -> Iterator[tuple[str, str]]:
        yield from super().needs(conventions)
        if self.volatility_series:
            yield "volatility_series", self.volatility_series

    def value(self, state: State) -> Floats:
        return self.values_of([self], state).ravel()

    @classmethod
    def values_of(cls, instruments: Sequence["Option"], state: State) -> Floats:
        """One call of a kernel values them all, and other threads can run meanwhile."""
        spots: dict[str, int] = {}
        volatilities: dict[str | None, int] = {}
        terms = [
            (
                spots.setdefault(option.series, len(spots)),
                volatilities.setdefault(option.volatility_series, len(volatilities)),
                *option._terms(state),
            )
            for option in instruments
        ]
        values = _black_scholes_of_each(
            np.array([*map(state.level, spots)]),
            np.array([*map(state.log_level, spots)]),
            np.array([state.level(series) if series else state.ones for series in volatilities]),
            np.array(terms),
        )
        for currency in {option.currency for option in instruments} - {None}:
            rows = [row for row, option in enumerate(instruments) if option.currency == currency]
            values[rows] = state.converted(values[rows], currency)
        return values

    def _terms(self, state: State) -> tuple[float, float, float, float]:
        """Gives the last four arguments of `black_scholes`, or refuses this option."""
        today = state.today
        if (days := today.days_until(self.expiry, "expiry")) <= 0:
            message = f"It expired by the data's last date, {today.date}. Leave it out."
            raise RiskError(message, "expiry")
        years = (days - state.days_passing) / DAYS_A_YEAR if days > state.days_passing else 0.0
        if series := self.volatility_series:
            base = self.volatility_series_level or today.closes[series]
            if base <= 0 or today.levels[series] <= 0:
                message = "A volatility cannot follow a series that is not positive. Name another."
                raise RiskError(message, "volatility_series")
        else:
            base = 1.0
        return (
            self.volatility * math.sqrt(years) / base,
            self.multiplier * math.exp(-self.dividend_yield * years),
            self.multiplier * self.strike * math.exp(-self.rate * years),
            1.0 if self.is_call else -1.0,
        )


@kernel
def _black_scholes_of_each(spots: Floats, logs: Floats, levels: Floats, terms: Floats) -> Floats:
    """Gives (options, scenarios) values, from the (series, scenarios) arrays of `black_scholes`.

    An option's row of `terms` has its row of `spots`, its row of `levels`, and the other arguments.
    """
    values = np.empty((len(terms), spots.shape[1]))
    for option in range(len(terms)):
        own = terms[option]
        spot, level = int(own[0]), levels[int(own[1])]
        found = black_scholes(spots[spot], logs[spot], level, own[2], own[3], own[4], own[5])
        for i in range(found.size):
            values[option, i] = found[i]
    return values


@kernel
def black_scholes(
    spots: Floats,
    log_spots: Floats,
    levels: Floats,
    per_level: float,
    shares: float,
    cash: float,
    sign: float,
) -> Floats:
    """Gives the (scenarios,) value of the right to swap `cash` for `shares` of the spot, or back.

    Both amounts are present values, and `sign` is 1 for a call and -1 for a put. The deviation of
    the log price until expiry is `per_level` times `levels`.
    """
    size, shift, above = spots.size, math.log(shares / cash), (1 + sign) / 2
    room = -(-size // WIDTH) * WIDTH
    values, work = np.empty(room), np.empty(5 * room)
    d1, d2, tail1, tail2 = work[:room], work[room:], work[2 * room :], work[3 * room :]
    prices = work[4 * room :]
    # Short loops let the processor overlap scenarios, which one long chain of steps does not.
    for i in range(size):
        deviation = max(per_level * levels[i], 1e-100)
        d = (log_spots[i] + shift) / deviation + deviation * 0.5
        d1[i], d2[i] = d, d - deviation
    for i in range(size):
        prices[i] = spots[i]
    for i in range(size, room):
        d1[i] = d2[i] = prices[i] = 0.0
    for first in range(0, 2 * room, WIDTH):  # From d1 and d2 to their tails.
        store(work, 2 * room + first, scaled_tail(size_of(load(work, first))))
    for first in range(0, room, WIDTH):
        some = load(d2, first)
        store(values, first, exp(-0.5 * some * some))
    # Each N(d) is 0 or 1, give or take a tail. Both tails share one exponential, and a call and a
    # put share both tails, so that parity holds to rounding.
    for first in range(0, room, WIDTH):
        up1, up2 = load(d1, first) > 0, load(d2, first) > 0
        one, two = load(tail1, first), load(tail2, first)
        tails = where(up1, 0 - one, one) - where(up2, 0 - two, two)
        in_shares, in_cash = where(up1, above, above - 1), where(up2, above, above - 1)
        intrinsic = shares * load(prices, first) * in_shares - cash * in_cash
        store(values, first, intrinsic + cash * load(values, first) * tails)
    return values[:size]
