"""Many holdings, each in a few of a market's series."""

from typing import NamedTuple

import numpy as np

from app.core.numerics.arrays import Floats, Ints, spans
from app.core.numerics.compiled import kernel
from app.core.numerics.lane_functions import load, store
from app.core.numerics.lanes import WIDTH, same
from app.core.numerics.spreading import spread

# This stretch of every series stays in the processor's cache while all holdings draw on it.
_STRETCH = 256
# Where each series is drawn on this often, it pays to copy a short stretch of all side by side.
_OFTEN, _PACKED = 8, 4 * WIDTH
# So many products take a few milliseconds, which is worth another core.
_PIECE = 8_000_000


class Holdings(NamedTuple):
    """What one or many books hold, as the rows of a sparse (books, units) matrix.

    Book i has `positions` in the units at `columns`, from `starts[i]` up to `starts[i + 1]`.
    """

    starts: Ints
    columns: Ints
    positions: Floats

    @property
    def size(self) -> int:
        return self.starts.size - 1

    def of(self, index: int) -> tuple[Ints, Floats]:
        own = slice(self.starts[index], self.starts[index + 1])
        return self.columns[own], self.positions[own]

    def dense(self, units: int) -> Floats:
        """The (units,) positions of the only book, with zero for all that it does not name."""
        positions = np.zeros(units)
        positions[self.columns] = self.positions
        return positions

    def part(self, chosen: range) -> "Holdings":
        starts = self.starts[chosen.start : chosen.stop + 1]
        own = slice(starts[0], starts[-1])
        return Holdings(starts - starts[0], self.columns[own], self.positions[own])

    def totals(self, amounts: Floats) -> Floats:
        """Each holding's sum of these, of which there is one for each position."""
        owners = np.repeat(np.arange(self.size), np.diff(self.starts))
        return np.asarray(np.bincount(owners, amounts, self.size), float)

    def combine(self, rows: Floats, chosen: range, stretch: int = _STRETCH) -> Floats:
        """Each chosen holding's positions times its rows of a (series, anything) array."""
        starts = self.starts[chosen.start : chosen.stop + 1]
        count, size = int(starts[-1] - starts[0]), rows.shape[1]
        is_packed, pieces = count >= _OFTEN * len(rows), count * size // _PIECE + 1
        sums = (np.empty if is_packed else np.zeros)((len(starts) - 1, size))
        held = self.columns, self.positions

        def add_days(days: range) -> None:
            _combine_packed(rows, starts, *held, days.start, days.stop, sums)

        def add_books(some: range) -> None:
            own = starts[some.start : some.stop + 1]
            _combine(rows, own, *held, stretch, sums[some.start : some.stop])

        # Each piece fills its own part of the sums, and no sum depends on how they are cut.
        if is_packed:
            spread(add_days, list(spans(size, _PACKED * (size // _PACKED // pieces + 1))))
        elif pieces > 1:
            spread(add_books, list(spans(len(sums), len(sums) // pieces + 1)))
        else:
            _combine(rows, starts, *held, stretch, sums)
        return sums


@kernel
def _combine(
    rows: Floats, starts: Ints, columns: Ints, positions: Floats, stretch: int, sums: Floats
) -> None:
    """scipy's sparse product takes three times as long, as it reads every row from memory."""
    for first in range(0, rows.shape[1], stretch):
        days = range(np.uint64(first), np.uint64(min(first + stretch, rows.shape[1])))
        for holding in range(starts.size - 1):
            k, stop = starts[holding], starts[holding + 1]
            while k + 4 <= stop:
                a, b, c, d = columns[k], columns[k + 1], columns[k + 2], columns[k + 3]
                w, x, y, z = positions[k], positions[k + 1], positions[k + 2], positions[k + 3]
                for t in days:
                    sums[holding, t] += (
                        w * rows[a, t] + x * rows[b, t] + y * rows[c, t] + z * rows[d, t]
                    )
                k += 4
            for rest in range(k, stop):
                a, w = columns[rest], positions[rest]
                for t in days:
                    sums[holding, t] += w * rows[a, t]


@kernel
def _combine_packed(
    rows: Floats, starts: Ints, columns: Ints, positions: Floats, begin: int, end: int, sums: Floats
) -> None:
    """As `_combine`, with a holding's sums in registers and the rows' stretch in the near cache."""
    series = len(rows)
    packed, own = np.zeros(series * _PACKED), np.empty(_PACKED)
    for first in range(begin, end, _PACKED):
        days = min(_PACKED, end - first)
        for column in range(series):
            for t in range(days):
                packed[np.uint64(column * _PACKED + t)] = rows[column, np.uint64(first + t)]
        for holding in range(starts.size - 1):
            a = b = c = d = same(0.0)
            for k in range(np.uint64(starts[holding]), np.uint64(starts[holding + 1])):
                at, position = columns[k] * _PACKED, positions[k]
                a += position * load(packed, at)
                b += position * load(packed, at + WIDTH)
                c += position * load(packed, at + 2 * WIDTH)
                d += position * load(packed, at + 3 * WIDTH)
            store(own, 0, a)
            store(own, WIDTH, b)
            store(own, 2 * WIDTH, c)
            store(own, 3 * WIDTH, d)
            for t in range(days):
                sums[holding, np.uint64(first + t)] = own[t]
