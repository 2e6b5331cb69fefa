"""Assets, cash and futures, whose value is a product of prices."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from app.core.instruments.base import Instrument
from app.core.instruments.conventions import Conventions
from app.core.instruments.state import State
from app.core.numerics.arrays import Floats


@dataclass(frozen=True)
class OnSeries(Instrument):
    """An instrument on `multiplier` units of one series, which is quoted in `currency`."""

    series: str
    currency: str | None = None
    multiplier: float = 1.0

    def needs(self, conventions: Conventions) -> Iterator[tuple[str, str]]:
        yield "series", self.series
        yield from conventions.of_currency(self.currency)

    def notional(self, state: State) -> Floats:
        return state.converted(self.multiplier * state.level(self.series), self.currency)


class Asset(OnSeries):
    """A share, a fund or a commodity."""

    compounds = is_limited = earns_mean = True
    is_curved = False

    def value(self, state: State) -> Floats:
        return self.notional(state)


class Level(Asset):
    """A series that moves absolutely, such as a yield, held as it is. It is counted in units."""

    compounds, counts_units, is_limited = False, True, False

    def price(self, today: State, value: float) -> None:
        return None


class Future(OnSeries):
    """A contract that is settled daily, so it has no value today. A position is its notional."""

    is_curved = False
    earns_mean = True

    def value(self, state: State) -> Floats:
        return state.converted(self.multiplier * state.change(self.series), self.currency)

    def price(self, today: State, value: float) -> float:
        return float(self.notional(today)[0])


@dataclass(frozen=True)
class Cash(Instrument):
    """One unit of a currency."""

    currency: str | None = None

    compounds = is_limited = earns_mean = True
    is_curved = False

    def needs(self, conventions: Conventions) -> Iterator[tuple[str, str]]:
        return conventions.of_currency(self.currency)

    def value(self, state: State) -> Floats:
        return state.converted(np.ones(state.size), self.currency)
