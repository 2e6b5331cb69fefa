"""The total of a large book that changes a little at a time, as it does with each fill."""

import numpy as np

from app.core.history.portfolio import combine, is_sparse, unless_hedged
from app.core.numerics.arrays import Floats, Ints, spans
from app.core.numerics.spreading import spread

# More blocks would cost more to add up than they save, and so would smaller ones.
_MOST_BLOCKS, _FEWEST_SERIES = 20, 64
LARGE = 4_000_000
"""One pass over so many numbers takes milliseconds."""


class Subtotals:
    """Keeps the latest book's subtotal in each block of series, and redoes those that differ.

    A subtotal follows from its own positions alone. So unlike a running total, the answer has the
    same last digit whichever books came before.
    """

    def __init__(self, rows: Floats) -> None:
        """`rows` are (series, anything), for one unit of each."""
        self._rows, series = rows, len(rows)
        self._blocks = list(spans(series, max(-(-series // _MOST_BLOCKS), _FEWEST_SERIES)))
        self._starts = np.array([block.start for block in self._blocks])
        # One pair, which is replaced and never changed, so that threads need no lock.
        self._latest = np.zeros(series), list(np.zeros((len(self._blocks), rows.shape[1])))

    def series_to_redo(self, positions: Floats) -> int:
        """Counts about how many rows `total` would read for these (series,) positions."""
        if len(self._blocks) == 1 or is_sparse(positions):
            return min(positions.size, 2 * int(np.count_nonzero(positions)))
        return self._differing(positions, self._latest[0]).size * len(self._blocks[0])

    def _differing(self, positions: Floats, before: Floats) -> Ints:
        return np.logical_or.reduceat(positions != before, self._starts).nonzero()[0]

    def total(self, positions: Floats, rows: Floats | None = None) -> Floats:
        """Gives `positions` @ the rows. Send `rows` where they may have been made anew since.

        They must be as they were for every series that was held before.
        """
        self._rows = rows = self._rows if rows is None else rows
        if len(self._blocks) == 1 or is_sparse(positions):
            return combine(rows.T, positions)
        before, subtotals = self._latest
        subtotals = list(subtotals)

        def subtotal_of(index: int) -> Floats:
            block = slice(self._blocks[index].start, self._blocks[index].stop)
            return np.asarray(positions[block] @ rows[block])

        changed = self._differing(positions, before).tolist()
        found = spread(subtotal_of, changed) if rows.size >= LARGE else map(subtotal_of, changed)
        for index, subtotal in zip(changed, found, strict=True):
            subtotals[index] = subtotal
        self._latest, total = (positions.copy(), subtotals), np.zeros(rows.shape[1])
        for subtotal in subtotals:
            total += subtotal
        return unless_hedged(total, rows.T, positions)
