"""What a caller can state about a list of holdings, and what reading one gives."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from app.core.notices.base import Notice
from app.tables.holdings_words import Unit

Prices = Mapping[str, float | None]
"""The last price of each name that has a history, or None where that history is not of prices."""


@dataclass(frozen=True)
class Stated:
    """What the caller says of a list of holdings. Each replaces a guess; None leaves it open."""

    name_column: str | None = None
    amount_column: str | None = None
    unit: Unit | None = None
    header_line: int | None = None
    leave_out: Sequence[str] = ()
    short_when: str | None = None
    lines_where: str | None = None
    currency_column: str | None = None
    fx: Sequence[str] = ()
    sheet: str | None = None
    decimal: str | None = None


class LeftOut(NamedTuple):
    """A line of the file that adds nothing to the holdings, its first words, and the reason."""

    line: int
    name: str
    reason: str


@dataclass(frozen=True)
class Holdings:
    """An amount for each name, and how the file was read to get them."""

    amounts: dict[str, float]
    """Negative is short. Weights are fractions."""
    unit: Unit
    name_column: str | None
    """None without a header."""
    notices: list[Notice]
    unit_was_assumed: bool = False
    """Nothing said what the amounts are, so they were taken for money."""
    read_as: Stated = field(default_factory=Stated)
    """What was stated or guessed. Stating all of it gives the same holdings."""
    columns: list[str] = field(default_factory=list)
    number_columns: list[str] = field(default_factory=list)
    left_out: list[LeftOut] = field(default_factory=list)
    lines: dict[str, list[int]] = field(default_factory=dict)
    """The lines that make up each holding."""
    currencies: dict[str, str] = field(default_factory=dict)
    """Where the file says: the currency of an amount of money, or of a quantity's price."""
