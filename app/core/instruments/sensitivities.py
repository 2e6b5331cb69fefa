"""Anything that the caller's own pricer describes by its first and second derivatives."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from app.core.instruments.base import Instrument
from app.core.instruments.conventions import Conventions
from app.core.instruments.state import State, Today
from app.core.numerics.arrays import Floats


@dataclass(frozen=True)
class Sensitivities(Instrument):
    """A value today, with (series, derivative) pairs per unit of each series' quoted level."""

    delta: tuple[tuple[str, float], ...] = ()
    gamma: tuple[tuple[str, float], ...] = ()
    amount: float = 0.0
    """Its value today, in `currency`."""
    currency: str | None = None

    follows_market = False
    stored_on: str | None = None
    """The last date of the dataset with which it was stored, if it was."""
    stored_closes: tuple[tuple[str, float], ...] = ()
    """Its series' last closes then."""

    def needs(self, conventions: Conventions) -> Iterator[tuple[str, str]]:
        yield from ((f"delta.{series}", series) for series, _ in self.delta)
        yield from ((f"gamma.{series}", series) for series, _ in self.gamma)
        yield from conventions.of_currency(self.currency)

    def value(self, state: State) -> Floats:
        values = np.full(state.size, self.amount)
        for series, delta in self.delta:
            values += delta * state.change(series)
        for series, gamma in self.gamma:
            values += gamma / 2 * state.change(series) ** 2
        return state.converted(values, self.currency)

    def is_stale(self, today: Today) -> bool:
        if self.stored_on and today.date and today.date.isoformat() != self.stored_on:
            return True
        return any(today.levels.get(series, close) != close for series, close in self.stored_closes)

    def price(self, today: State, value: float) -> None:
        return None
