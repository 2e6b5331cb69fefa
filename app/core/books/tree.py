"""A tree of books with limits, and the verdict on a trade in one of them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from app.core.books.engine import Gauge
from app.core.books.held import HeldBook
from app.core.books.holdings import Holdings
from app.core.laws.measures import Measures
from app.core.numerics.arrays import ROUNDING_NOISE, Floats

# A trade that raises a broken limit's use by no more than this share does not make it worse.
_NO_WORSE = 1e-9


@dataclass(frozen=True)
class Tree:
    """Books by number. Each holds its own positions and all of its children's."""

    lines: Sequence[Sequence[int]]
    """For each book: itself, its parent, and so on up to its topmost ancestor."""

    def totals(self, own: Floats) -> Floats:
        """Turns what each book has of its own, (books, anything), into that with its children's."""
        totals = own.copy()
        for line in sorted(self.lines, key=len, reverse=True):
            if line[1:]:
                totals[line[1]] += totals[line[0]]
        return totals

    def profiles(self, own: Floats) -> Floats:
        """As `totals`. Books that hedge each other perfectly leave their parent exactly zero."""
        totals = self.totals(own)
        gross = self.totals(np.abs(own).max(axis=1))
        totals[np.abs(totals).max(axis=1) <= ROUNDING_NOISE * gross] = 0.0
        return totals

    def holdings(self, own: Holdings, units: int) -> Holdings:
        """Turns each book's own positions into all that it holds."""
        above = np.concatenate(self.lines)
        below = np.repeat(np.arange(own.size), [len(line) for line in self.lines])
        return summed(own, units, csr_array((np.ones(above.size), (above, below))))

    def contributions(self, gauge: Gauge, own: Floats, totals: Floats, level: float) -> Floats:
        """Gives each book's contribution to its topmost ancestor's ES, from their profiles."""
        parts, tops = np.zeros(len(own)), np.array([line[-1] for line in self.lines])
        for top in np.unique(tops).tolist():
            members = np.flatnonzero(tops == top)
            whole = HeldBook(gauge.on(own[members].T), np.ones(members.size), profile=totals[top])
            parts[members] = whole.allocate(level).marginal_es
        return self.totals(parts)


def summed(books: Holdings, units: int, times: csr_array) -> Holdings:
    """Makes a book for each row of `times`, which says how many of each of `books` it holds."""
    sums = times @ csr_array((books.positions, books.columns, books.starts), (books.size, units))
    return Holdings(sums.indptr.astype(np.int64), sums.indices.astype(np.int64), sums.data)


class Bound(NamedTuple):
    """One limit, in money, on one figure of one profile."""

    book: int
    row: int
    """The profile that it measures: the book's, or that of the book less its benchmark."""
    figure: int
    """Which of that profile's figures, as `Measures` lays them out."""
    value: float
    error: float = 0.0
    """The Monte Carlo standard error of `value`, where that is a multiple of a simulated figure."""


class Verdict(NamedTuple):
    """What a trade would do to the books from its own up."""

    allowed: bool
    binding: int | None
    """The bound with the largest share used, among those that refuse the trade if any do."""
    bounds: list[int]
    """All the bounds that it was tried against."""
    before: dict[int, list[float]]
    after: dict[int, list[float]]
    """By row, the figures without the trade and with it."""


class Desk:
    """Tries trades against the bounds of a tree. If `in_sequence`, each allowed one is kept."""

    def __init__(
        self,
        gauge: Gauge,
        measures: Measures,
        tree: Tree,
        bounds: Sequence[Bound],
        profiles: Floats,
        figures: Floats,
        in_sequence: bool,
    ) -> None:
        """`profiles` are (rows, size), with the books first, and `figures` are (rows, measures)."""
        self._gauge, self._measures, self._tree, self._bounds = gauge, measures, tree, bounds
        self._in_sequence, self._figures = in_sequence, figures.tolist()
        self.profiles = profiles.copy() if in_sequence else profiles
        self._affected: dict[int, tuple[list[int], list[int]]] = {}

    def _affected_by(self, book: int) -> tuple[list[int], list[int]]:
        """The rows that a trade in this book changes, and the bounds on them."""
        if book not in self._affected:
            line = self._tree.lines[book]
            bounds = [index for index, bound in enumerate(self._bounds) if bound.book in line]
            rows = dict.fromkeys([*line, *(self._bounds[index].row for index in bounds)])
            self._affected[book] = list(rows), bounds
        return self._affected[book]

    def check(self, book: int, trade: Floats) -> tuple[Verdict, Floats, Floats]:
        """Judges a trade's (size,) profile, and gives the profiles and figures that it leads to.

        It is allowed if every bound from its book up is kept, or is not made worse. The arrays
        have a row for each of the verdict's: first its book, and then that book's ancestors.
        """
        rows, bounds = self._affected_by(book)
        profiles = self.profiles[rows]
        profiles += trade
        # What a trade that closes a book leaves through rounding is zero.
        peak = int(np.abs(trade).argmax())
        noise = ROUNDING_NOISE * abs(trade[peak])
        for row, at_peak in enumerate(profiles[:, peak].tolist()):
            if abs(at_peak) <= noise and np.abs(profiles[row]).max() <= noise:
                profiles[row] = 0.0
        before = {row: self._figures[row] for row in rows}
        figures = self._gauge.measure(profiles, self._measures)
        after = dict(zip(rows, figures.tolist(), strict=True))
        refuses, _, binding = max(
            ((*self._standing(index, before, after), -index) for index in bounds),
            default=(False, 0.0, None),
        )
        if self._in_sequence and not refuses:
            self.profiles[rows] = profiles
            for row in rows:
                self._figures[row] = after[row]
        return Verdict(not refuses, binding and -binding, bounds, before, after), profiles, figures

    def _standing(
        self, index: int, before: dict[int, list[float]], after: dict[int, list[float]]
    ) -> tuple[bool, float]:
        """Whether a bound refuses the trade, and the share of it that is then used."""
        _, row, figure, value, _ = self._bounds[index]
        was, used = before[row][figure], after[row][figure]
        share = used / value if value > 0 else math.inf if used > value else 1.0
        return used > value and used > was + _NO_WORSE * abs(was), share
