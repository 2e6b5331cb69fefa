"""The total of a large book that changes a little at a time, as it does with each fill."""

import numpy as np

from app.core.history.portfolio import combine, is_sparse, unless_hedged
from app.core.numerics.arrays import Floats, Ints, spans
from app.core.numerics.spreading import spread

# More blocks would cost more to add up than they save, and so would smaller ones.
_MOST_BLOCKS, _FEWEST_SERIES = 64, 32
# Blocks are added up this many at a time, and those sums are kept too.
_BLOCKS_IN_RUN = 8
LARGE = 4_000_000
"""One pass over so many numbers takes milliseconds."""
_LARGE_SECONDS = 0.008


class Subtotals:
    """Keeps the latest book's subtotal in each block of series, and redoes those that differ.

    A subtotal follows from its own positions alone. So unlike a running total, the answer has the
    same last digit whichever books came before.
    """

    def __init__(self, rows: Floats) -> None:
        """`rows` are (series, anything), for one unit of each."""
        self._rows, series = rows, len(rows)
        size = max(-(-series // _MOST_BLOCKS), _FEWEST_SERIES)
        # Two blocks would save nothing over one.
        self._blocks = list(spans(series, size if series > 2 * size else 2 * size))
        self._starts = np.array([block.start for block in self._blocks])
        counts = len(self._blocks), -(-len(self._blocks) // _BLOCKS_IN_RUN)
        of_blocks, of_runs = (list(np.zeros((count, rows.shape[1]))) for count in counts)
        # One tuple, which is replaced and never changed, so that threads need no lock.
        self._latest = np.zeros(series), of_blocks, of_runs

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
        before, of_blocks, of_runs = self._latest
        of_blocks, of_runs = list(of_blocks), list(of_runs)
        changed: dict[int, list[int]] = {}
        for index in self._differing(positions, before).tolist():
            changed.setdefault(index // _BLOCKS_IN_RUN, []).append(index)

        def redo(run: int) -> None:
            for index in changed[run]:
                block = slice(self._blocks[index].start, self._blocks[index].stop)
                of_blocks[index] = positions[block] @ rows[block]
            of_runs[run] = _sum(of_blocks[run * _BLOCKS_IN_RUN :][:_BLOCKS_IN_RUN])

        # Each run fills its own places in the lists.
        spread(redo, list(changed), _LARGE_SECONDS * rows.size / LARGE / len(of_runs))
        self._latest = positions.copy(), of_blocks, of_runs
        return unless_hedged(_sum(of_runs), rows.T, positions)


def _sum(parts: list[Floats]) -> Floats:
    total = parts[0] + 0.0
    for part in parts[1:]:
        total += part
    return total
