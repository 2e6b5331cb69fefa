"""A history that many requests may share."""

import hashlib
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Protocol, TypeVar

from app.core.history.quotes import Quotes
from app.core.instruments.units import Terms, Units
from app.core.numerics.arrays import Bools

Made = TypeVar("Made")


class Memory(Protocol):
    """Where a service keeps what it derives from one history. The core keeps nothing itself."""

    def recall(self, key: Hashable, make: Callable[[], Made]) -> Made:
        """Gives what `make` gives, from an earlier call with an equal key if there was one.

        The key must hold all that the value depends on, and nobody may change the value.
        """

    def has(self, key: Hashable) -> bool: ...

    def peek(self, key: Hashable) -> Any:
        """Gives the value that is kept under this key, or None."""


class NoMemory:
    """A `Memory` that keeps nothing, so that every value is made anew."""

    def recall(self, key: Hashable, make: Callable[[], Made]) -> Made:
        return make()

    def has(self, key: Hashable) -> bool:
        return False

    def peek(self, key: Hashable) -> Any:
        return None


@dataclass(frozen=True)
class _Compartment:
    """A part of a memory, whose keys cannot meet those of any other part."""

    memory: Memory
    name: bytes

    def recall(self, key: Hashable, make: Callable[[], Made]) -> Made:
        return self.memory.recall((self.name, key), make)

    def has(self, key: Hashable) -> bool:
        return self.memory.has((self.name, key))

    def peek(self, key: Hashable) -> Any:
        return self.memory.peek((self.name, key))


@dataclass(frozen=True)
class Descriptions:
    """The attributes of all that a dataset names, whichever of its series a request uses."""

    column_of: Mapping[str, int] = field(default_factory=dict)
    of_series: Mapping[str, Sequence[Any]] = field(default_factory=dict)
    """Attribute -> each series' text, or None where it has none."""
    of_instruments: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    """Attribute -> instrument -> its text."""

    @property
    def attributes(self) -> list[str]:
        return sorted({*self.of_series, *self.of_instruments})

    def texts(self, attribute: str, names: Sequence[str]) -> list[str | None]:
        """Gives each name's text. An instrument that is named after a series has that series'."""
        series, own = self.of_series.get(attribute), self.of_instruments.get(attribute, {})
        column_of = self.column_of
        return [series[column_of[n]] if series and n in column_of else own.get(n) for n in names]


@dataclass(frozen=True)
class Source:
    """A request's quotes, their series' attributes, and a memory of what was derived from them.

    A stored dataset's memory outlives the request. Arrays that a request sends have none.
    """

    quotes: Quotes
    attributes: Mapping[str, Sequence[Any]] = field(default_factory=dict)
    """Attribute -> each series' text, or None where it has none."""
    memory: Memory = field(default_factory=NoMemory)
    unread: tuple[str, ...] = field(default=(), kw_only=True)
    """The columns of a dataset's file that were left out for a spoilt cell."""
    dataset: str | None = field(default=None, kw_only=True)
    """The id of the stored dataset that the quotes come from."""
    descriptions: Descriptions | None = field(default=None, kw_only=True)
    """A dataset's attributes by name, for its instruments too."""
    splits: Mapping[str, Mapping[str, float]] = field(default_factory=dict, kw_only=True)
    """Series -> date -> ratio, for the splits that have been applied to a dataset's prices."""
    terms: Terms | None = None
    """The instruments, exchange rates and curves that are stored with a dataset."""
    units: Units | None = None
    """What one request can hold, if that is not the series themselves."""

    @property
    def holdable(self) -> Quotes | Units:
        """Has the `names` that a book can hold, and the `column_of` each."""
        return self.units or self.quotes

    def series_of(self, held: Bools) -> Bools:
        """Turns a mask over what is `holdable` into one over the series that those depend on."""
        return self.units.factors_of(held) if self.units else held

    def has(self, name: str) -> bool:
        """Whether the data have such a series or instrument, though this request may not use it."""
        is_series = name in self.quotes.column_of or name in self.quotes.left_out
        return is_series or bool(self.units and name in self.units.terms.instruments)

    @property
    def remembers(self) -> bool:
        """Whether what is derived from it outlives the request."""
        memory = self.memory
        while isinstance(memory, _Compartment):
            memory = memory.memory
        return not isinstance(memory, NoMemory)

    def derived(self, change: Callable[..., "Source"], *arguments: Hashable) -> "Source":
        """Remembers `change(self, *arguments)`, such as some of the series, with its own memory.

        So no key of what is derived from the result needs to repeat the arguments. `change` is a
        module's function, and the arguments are strings, numbers and tuples of them.
        """

        def make() -> Source:
            # A digest, because a tuple of many names would be hashed anew at every look-up.
            name = hashlib.blake2b(repr((change, arguments)).encode()).digest()
            return replace(change(self, *arguments), memory=_Compartment(self.memory, name))

        return self.memory.recall((change, arguments), make)
