"""Bonds and other known flows, which are discounted on zero curves."""

import calendar
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from itertools import count, takewhile
from typing import NamedTuple

import numpy as np

from app.core.instruments.base import Instrument
from app.core.instruments.conventions import Conventions
from app.core.instruments.review import Review
from app.core.instruments.state import State
from app.core.notices.base import Notice
from app.core.notices.errors import RiskError
from app.core.numerics.arrays import Floats

FACE = 100.0


@dataclass(frozen=True)
class Bond(Instrument):
    """100 of face value, with a fixed `coupon` (a fraction a year), paid `frequency` times a year.

    Its value includes accrued interest. `spread` is a number or a series, in the curve's unit.
    """

    coupon: float
    maturity: date
    curve: str
    frequency: int = 2
    spread: str | float = 0.0

    is_limited = True

    def caveats(self, review: Review) -> list[Notice]:
        unit = review.conventions.curve(self.curve).unit
        own = review.of_rate(self.spread, unit) + review.of_fraction("coupon", self.coupon)
        return review.of_curve(self.curve) + own

    def needs(self, conventions: Conventions) -> Iterator[tuple[str, str]]:
        yield from conventions.of_curve(self.curve)
        yield from (("spread", series) for series in self.rates)

    @property
    def rates(self) -> tuple[str, ...]:
        return (self.spread,) if isinstance(self.spread, str) else ()

    def value(self, state: State) -> Floats:
        dates = (_months_before(self.maturity, months) for months in count(0, 12 // self.frequency))
        until = (state.today.days_until(day, "maturity") for day in dates)
        days = np.fromiter(takewhile(lambda left: left > 0, until), float)
        if not days.size:
            message = f"It matured by the data's last date, {state.today.date}. Leave it out."
            raise RiskError(message, "maturity")
        amounts = np.full(days.size, FACE * self.coupon / self.frequency)
        amounts[0] += FACE
        return state.present_value(amounts, days, self.curve, self.spread)


def _months_before(day: date, months: int) -> date:
    """The same day of that earlier month, or its last day if it is shorter."""
    year, month = divmod(12 * day.year + day.month - 1 - months, 12)
    return date(year, month + 1, min(day.day, calendar.monthrange(year, month + 1)[1]))


class Flow(NamedTuple):
    """An amount that is received on a date, in the currency of the curve that discounts it."""

    date: date
    amount: float
    curve: str


@dataclass(frozen=True)
class CashFlows(Instrument):
    """Known flows in any currencies, such as the two legs of an FX forward."""

    flows: tuple[Flow, ...]

    def caveats(self, review: Review) -> Iterator[Notice]:
        for curve in dict.fromkeys(flow.curve for flow in self.flows):
            yield from review.of_curve(curve)

    def needs(self, conventions: Conventions) -> Iterator[tuple[str, str]]:
        for index, flow in enumerate(self.flows):
            yield from conventions.of_curve(flow.curve, f"flows[{index}].curve")

    def value(self, state: State) -> Floats:
        due: dict[str, list[tuple[float, int]]] = {}
        for day, amount, curve in self.flows:
            if (days := state.today.days_until(day, "flows")) > 0:
                due.setdefault(curve, []).append((amount, days))
        if not due:
            message = f"All were paid by the data's last date, {state.today.date}. Leave it out."
            raise RiskError(message, "flows")
        values = np.zeros(state.size)
        for curve, flows in due.items():
            amounts, until = np.array(flows).T
            values += state.present_value(amounts, until, curve)
        return values

    def price(self, today: State, value: float) -> None:
        return None
