"""What the checks need to know of every series, from one visit to each.

Compiled because numpy's dozen passes added a fifth to the time of a small request.
"""

import math
from typing import NamedTuple

import numpy as np

from app.core.numerics.arrays import Floats, spans
from app.core.numerics.compiled import kernel
from app.core.numerics.spreading import spread

OUTLIER = 8.0
"""The crash of 1987 was under seven times the losses at the 99th percentile of their size."""
# So many losses take a few milliseconds to scan, which is worth another core.
_PIECE = 1_000_000


class Scan(NamedTuple):
    low: float
    high: float
    peak: float
    """The largest size. NaN if some loss is not a number."""
    root_mean_square: float
    zeros: float
    last_zeros: float
    """How many zeros it ends with."""
    longest_zeros: float
    """The most zeros in a row."""
    large: float
    """How many losses are surely over 1 / OUTLIER as far from the median as the furthest is."""


class Scans:
    """The `Scan` of each series of (series, periods) losses, with an array for each field."""

    def __init__(self, losses: Floats) -> None:
        losses, step = np.ascontiguousarray(losses), _PIECE // max(losses.shape[1], 1) + 1
        if len(losses) <= step:
            self._table = _scan(losses)
        else:
            pieces = [losses[some.start : some.stop] for some in spans(len(losses), step)]
            self._table = np.vstack(spread(_scan, pieces))
        self.low, self.high, self.peak, self.root_mean_square = self._table.T[:4]
        self.zeros, self.last_zeros, self.longest_zeros, self.large = self._table.T[4:]

    def __getitem__(self, column: int) -> Scan:
        return Scan._make(self._table[column].tolist())


def scan(losses: Floats) -> Scan:
    """Gives the `Scan` of one series' (periods,) losses."""
    return Scan._make(_scan(np.ascontiguousarray(losses)[None])[0].tolist())


@kernel
def _scan(losses: Floats) -> Floats:
    series, periods = losses.shape
    found = np.empty((series, 8))
    for i in range(series):
        row, total, squares, zeros = losses[i], 0.0, 0.0, 0
        low = high = row[0]
        for t in range(periods):
            low, high = min(low, row[t]), max(high, row[t])
        run = longest = 0
        for t in range(periods):
            total, squares, zeros = total + row[t], squares + row[t] ** 2, zeros + (row[t] == 0)
            run = run + 1 if row[t] == 0 else 0
            longest = max(longest, run)
        # The median lies within one deviation of the mean, so within the root mean square.
        mean, rms, large = total / periods, math.sqrt(squares / periods), 0
        far = (max(high - mean, mean - low) + rms) / OUTLIER + rms
        for t in range(periods):
            large += abs(row[t] - mean) > far
        peak = max(high, -low) if total == total else math.nan
        found[i, 0], found[i, 1], found[i, 2], found[i, 3] = low, high, peak, rms
        found[i, 4], found[i, 5], found[i, 6], found[i, 7] = zeros, run, longest, large
    return found
