"""Moves lanes from and to a plain array, whose length need not be a multiple of their width."""

import numpy as np

from app.core.numerics.arrays import Floats
from app.core.numerics.compiled import part
from app.core.numerics.lanes import WIDTH, Lanes, lane, same, with_lane


@part
def load(numbers: Floats, start: int) -> Lanes:
    """The numbers from `start` on. Lanes past the array's end repeat the one at `start`."""
    x = same(numbers[np.uint64(start)])
    # With a fixed count, and no index that may be negative, this loop is one instruction.
    if start + WIDTH <= numbers.size:
        for place in range(WIDTH):
            x = with_lane(x, place, numbers[np.uint64(start + place)])
    else:
        for place in range(numbers.size - start):
            x = with_lane(x, place, numbers[start + place])
    return x


@part
def store(numbers: Floats, start: int, x: Lanes) -> None:
    """Writes the lanes from `start` on, as far as the array reaches."""
    if start + WIDTH <= numbers.size:
        for place in range(WIDTH):
            numbers[np.uint64(start + place)] = lane(x, place)
    else:
        for place in range(numbers.size - start):
            numbers[start + place] = lane(x, place)
