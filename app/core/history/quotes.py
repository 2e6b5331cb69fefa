"""Series as their owner keeps them, gaps and all, and the choices that make them a sample."""

from collections.abc import Container, Hashable, Mapping
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from app.core.history.calendar import Calendar
from app.core.history.portfolio import PriceChanges, price_losses
from app.core.numerics.arrays import Bools, Floats, Ints
from app.core.numerics.lazy import lazy

Kind = Literal["losses", "pnl", "returns", "prices", "log_returns"]
Missing = Literal["reject", "drop", "carry"]
_PLAIN = {type(None), str, int, bool}


@dataclass(frozen=True)
class Quotes:
    """Series as their owner sent them, such as prices or P&L, with their gaps and in date order."""

    kind: Kind
    names: tuple[str, ...]
    values: Floats
    """(series, rows), oldest first. NaN is a gap."""
    sent_rows: Ints
    """Where each row stood before the rows were put in date order."""
    calendar: Calendar | None = None
    price_changes: PriceChanges = "simple"
    field: str = "{kind}.{name}"
    """What a refusal calls one of the series."""
    is_negated: bool = False
    """Whether P&L is kept as losses, so that a large book needs no second copy."""
    left_out: Container[str] = ()
    """Has the names of the owner's series that were not asked for."""
    is_part: bool = False
    """Whether these are only the series that a request uses, of more that it could have used."""
    absolute: frozenset[str] = frozenset()
    """The prices that move by their past changes, though `price_changes` is simple."""
    is_stored: bool = False
    """Whether they are a dataset's, so that the request has no field for a refusal to point at."""

    @property
    def is_single(self) -> bool:
        """Whether the request's data are one series, so that every book is a multiple of it."""
        return len(self.names) == 1 and not self.is_part

    @property
    def lead(self) -> int:
        """How many rows come before the one on which the first loss ends."""
        return int(self.kind == "prices")

    @property
    def is_relative(self) -> bool:
        """Whether a loss is a fraction of the position, but for the series in `absolute`."""
        return self.kind not in ("losses", "pnl") and self.price_changes != "absolute"

    @property
    def needs_positive(self) -> bool:
        return self.kind == "prices" and self.is_relative

    @lazy
    def relative(self) -> Bools:
        """For each series, whether a loss is a fraction of the position."""
        relative = np.full(len(self.names), self.is_relative)
        relative[[self.column_of[name] for name in self.absolute if name in self.column_of]] = False
        return relative

    @lazy
    def column_of(self) -> dict[str, int]:
        return {name: column for column, name in enumerate(self.names)}

    @lazy
    def gappy(self) -> Ints:
        """The series with a gap, or with a price that cannot be one."""
        return self.lacks(self.values.min(axis=1, keepdims=True), slice(None)).nonzero()[0]

    def lacks(self, values: Floats, columns: Ints | slice) -> Bools:
        """Says where those series' (columns, rows) values are null, or prices that cannot be."""
        if not self.needs_positive:
            return np.isnan(values)
        least = np.where(self.relative[columns, None], 0.0, -np.inf) if self.absolute else 0.0
        return ~(values > least)

    def losses_of(self, values: Floats, columns: Ints | slice = slice(None)) -> Floats:
        """The loss on one unit, for those series' (columns, rows) values."""
        if self.absolute:
            before = values[:, :-1]
            return (before - values[:, 1:]) / np.where(self.relative[columns, None], before, 1.0)
        if self.kind == "prices":
            return price_losses(values.T, self.price_changes).T
        if self.kind == "log_returns":
            return -np.expm1(values)
        return values if self.kind == "losses" or self.is_negated else -values

    def as_sent(self, values: Floats) -> Floats:
        return -values if self.is_negated else values

    def field_of(self, column: int) -> str:
        if self.is_stored:
            return "dataset"
        return self.field.format(kind=self.kind, name=self.names[column])

    def when(self, row: int) -> str:
        """Words a row for a message: "on 2024-01-31", or "at index 7" without dates."""
        if self.calendar:
            return f"on {self.calendar.dates[row]}"
        return f"at index {self.sent_rows[row]}"


@dataclass(frozen=True)
class Selection:
    """A request's choice of which rows of the quotes count, and of what becomes of their gaps."""

    missing: Missing = "reject"
    proxies: Mapping[int, int] = field(default_factory=dict)
    """Series -> the one that stands in for it. A proxy's own entry comes first."""
    start: str | None = None
    end: str | None = None
    lookback: int | None = None
    compound: bool = False
    probabilities: Floats | None = None
    """For the loss that ends on each row."""
    known_at_first: int | None = None
    """In a rolling run, how many losses the first forecast may know."""
    proxy_scales: Mapping[int, float] = field(default_factory=dict)
    """Series -> the multiple of its proxy's losses to use, where the caller states one."""

    @property
    def key(self) -> Hashable:
        """All the fields as one hashable value, so that a new field is in every cache key."""
        return tuple([v if type(v) in _PLAIN else _hashable(v) for v in vars(self).values()])


def _hashable(value: object) -> Hashable:
    if isinstance(value, np.ndarray):
        return value.tobytes()
    return tuple(value.items()) if isinstance(value, dict | Mapping) else value
