"""Which days go into each resample."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from app.core.notices.errors import RiskError
from app.core.numerics.arrays import Floats, Ints, is_constant
from app.core.numerics.compiled import kernel

Blocks = Literal["circular", "moving", "non_overlapping"]


@dataclass(frozen=True)
class Scheme:
    """How to resample days: one by one, or in blocks of `block_length` consecutive periods."""

    block_length: int = 1
    blocks: Blocks = "circular"

    def draw(self, size: int, count: int, rng: np.random.Generator) -> Ints:
        """(count, size) positions in a series of `size`."""
        length = self.block_length
        if length == 1:
            return rng.integers(size, size=(count, size))
        if self.blocks == "non_overlapping":
            return _non_overlapping_days(size, length, count, rng)
        first_days = size if self.blocks == "circular" else size - length + 1
        starts = rng.integers(first_days, size=(count, -(-size // length), 1))
        days = (starts + np.arange(length)).reshape(count, -1)[:, :size]
        return np.where(days >= size, days - size, days)


@kernel
def _non_overlapping_days(size: int, length: int, count: int, rng: np.random.Generator) -> Ints:
    """Carlstein (1986). The leftover days are a short block, so that no loss is left out."""
    days = np.empty((count, size), np.int64)
    blocks = (size + length - 1) // length
    for row in range(count):
        filled = 0
        while filled < size:
            start = int(rng.random() * blocks) * length
            for day in range(start, min(start + length, size, start + size - filled)):
                days[row, filled] = day
                filled += 1
    return days


def choose_block_length(losses: Floats, given: int | None, field: str) -> int:
    """A bootstrap's block length in periods: the `given` one, checked, or one chosen from the data.

    The rule of Politis and White (2004) is applied to the absolute losses. Losses are nearly
    uncorrelated while their size clusters, and the tail follows the size.
    """
    longest = max(1, losses.size // 2)
    if given is not None:
        if given > longest:
            raise RiskError(
                f"A block of {given} leaves too little to resample in {losses.size} "
                f"observations. Use at most {longest}.",
                field,
            )
        return given
    sizes = np.abs(losses - np.median(losses))
    if losses.size < 30 or is_constant(sizes):
        return min(longest, max(1, round(losses.size ** (1 / 3))))
    # arch takes a second to import, which a start-up should not wait for.
    from arch.bootstrap import optimal_block_length

    length = float(optimal_block_length(sizes / sizes.max())["circular"].iloc[0])
    return int(np.clip(np.ceil(np.nan_to_num(length, nan=1.0)), 1, longest))
