"""What a caller can state about a list of holdings, and what reading one gives."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from app.core.notices.base import Notice
from app.core.notices.errors import Answer
from app.core.numerics.lazy import lazy
from app.tables import dates, names
from app.tables.base import Cell, Row
from app.tables.holdings_words import Unit

EXAMPLE = "Give a name and an amount on each line, such as: AAPL, 250000"
MOST_LEFT_OUT = 1_000
"""How many names and lines a request can list to be left out."""

# What a vendor puts before or after a ticker to name its closing prices; the best comes last.
_CLOSES = [
    re.compile(rf"(?:{words})[ ._/]+(.+)|(.+?)[ ._/]+(?:{words})")
    for words in ("close|px_last|last|price", r"adj(?:\.|usted)?[ _]?close|adjusted")
]
# As in "7203 Toyota". A ticker of letters could be any word, and further digits mean a derivative.
_CODE_AND_NAME = re.compile(r"(\d{3}\w{1,9}) \D+")


@dataclass(frozen=True)
class Histories:
    """The names that a list of holdings can hold."""

    prices: Mapping[str, float | None]
    """The last price of each name, or None where it has none."""
    home: str = ""
    """The currency of their dataset, if it has one. Such a dataset converts amounts by itself."""
    foreign: Collection[str] = ()
    """The other currencies that such a dataset has rates for, so that cash can be held in them."""

    def spelling(self, cell: Cell) -> str:
        """The name of the history that a cell means, or else the cell's own text."""
        name = " ".join(dates.as_text(cell).split())
        if name in self.prices or not self.prices:
            return name
        folded = names.folded(name)
        coded = _CODE_AND_NAME.fullmatch(folded)
        keys = (folded, _dotted(folded), coded[1] if coded else folded)
        return next((self._spellings[key] for key in keys if key in self._spellings), name)

    @lazy
    def _spellings(self) -> dict[str, str]:
        """Each name in any letter case, "aapl" for "Adj Close AAPL" and "brk.b" for "BRK-B"."""
        folded = {names.folded(name): name for name in self.prices}
        tickers = {
            found[1] or found[2]: name
            for pattern in _CLOSES
            for key, name in folded.items()
            if (found := pattern.fullmatch(key))
        }
        found_as = tickers | folded
        return {_dotted(key): name for key, name in found_as.items()} | found_as


def _dotted(ticker: str) -> str:
    """Vendors set a share's class apart with a stop, a dash, a slash or a space."""
    return re.sub("^([a-z]{1,5})[-/ ]([ab])$", r"\1.\2", ticker)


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
    contract_sizes: str | None = None
    sheet: str | None = None
    decimal: str | None = None
    asks_unit: bool = False
    """Whether amounts that look like numbers of shares are a question, and not a warning."""

    def leaves_out(self, name: str, line: int, lacks_history: bool = False) -> bool:
        """Whether `leave_out` lists this holding or its line."""
        if not (listed := self._left_out):
            return False
        is_named = bool(name) and all(names.folded(part) in listed for part in name.split(","))
        return is_named or f"line {line}" in listed or (lacks_history and "*" in listed)

    def without(self, label: str, more: list[str], **fields: str) -> Answer:
        """The answer that also leaves out `more`. Very many names share their form fields."""
        texts = [*self.leave_out, *more]
        if len(texts) > MOST_LEFT_OUT // 2:
            texts = [
                *self.leave_out,
                *(",".join(more[i : i + 40]) for i in range(0, len(more), 40)),
            ]
        return Answer(label, leave_out=texts, **fields)

    @lazy
    def _left_out(self) -> set[str]:
        """One text may list several, with commas between them."""
        return {names.folded(part) for text in self.leave_out for part in text.split(",")}


class LeftOut(NamedTuple):
    """A line of the file that adds nothing to the holdings, its first words, and the reason."""

    line: int
    name: str
    reason: str

    @classmethod
    def of(cls, row: Row, reason: str, name: str = "") -> "LeftOut":
        return cls(
            row.line, (name or dates.as_text(next(filter(None, row.cells), "")))[:200], reason
        )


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
    """The header line and the columns that were used, whether stated or guessed."""
    columns: list[str] = field(default_factory=list)
    number_columns: list[str] = field(default_factory=list)
    left_out: list[LeftOut] = field(default_factory=list)
    currencies: dict[str, str] = field(default_factory=dict)
    """Where the file says: the currency of an amount of money, or of a quantity's price."""
    cash: dict[str, str] = field(default_factory=dict)
    """The currency of each name among `amounts` that is foreign cash."""
