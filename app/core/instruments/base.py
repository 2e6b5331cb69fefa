"""The one interface of every instrument. A new type writes `needs` and `value`."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from typing import ClassVar, Self

import numpy as np

from app.core.instruments.conventions import Conventions
from app.core.instruments.review import Review
from app.core.instruments.state import State, Today
from app.core.notices.base import Notice
from app.core.numerics.arrays import Floats


class Instrument(ABC):
    """The terms of something that can be held. A subclass is a frozen dataclass.

    A method refuses with a `RiskError` whose field is one of the instrument's own, such as
    "expiry". The caller adds the instrument's name.
    """

    compounds: ClassVar[bool] = False
    """Whether its loss is a simple return on its value, which compounds over a horizon."""
    earns_mean: ClassVar[bool] = False
    """Whether the mean of its scenarios can stand for its expected return."""
    counts_units: ClassVar[bool] = False
    """Whether a position in it is a number of units, although it has no `price`."""
    follows_market: ClassVar[bool] = True
    """Whether its terms still hold on another day, at other levels of the risk factors."""
    is_curved: ClassVar[bool] = True
    """Whether its value changes with time, or is more than a product of prices."""
    is_limited: ClassVar[bool] = False
    """Whether a long position can lose no more than its value."""

    @abstractmethod
    def needs(self, conventions: Conventions) -> Iterator[tuple[str, str]]:
        """Lists each risk factor that its value depends on, as (its own field, series)."""

    @abstractmethod
    def value(self, state: State) -> Floats:
        """Gives the (scenarios,) value of one unit in the results' currency."""

    @classmethod
    def values_of(cls, instruments: Sequence[Self], state: State) -> Floats:
        """Gives a new (instruments, scenarios) array of values. A type may find them in one go."""
        return np.array([instrument.value(state) for instrument in instruments])

    @property
    def rates(self) -> tuple[str, ...]:
        """Those of its risk factors, beside its curves', that must move absolutely."""
        return ()

    @property
    def volatilities(self) -> tuple[str, ...]:
        """Those of its risk factors that are volatilities, which jump as no price does."""
        return ()

    def caveats(self, review: Review) -> Iterable[Notice]:
        """Lists the warnings about its own terms. The caller adds the instrument's name."""
        return ()

    def shaken(self, periods: int) -> "Instrument | None":
        """The same after a bad move, over so many periods, in what no risk factor moves."""
        return None

    def price(self, today: State, value: float) -> float | None:
        """The money that one unit stands for, given its value today. None needs quantities."""
        return value

    def is_stale(self, today: Today) -> bool:
        """Says whether it was described for another market than today's, and cannot follow it."""
        return False
