"""The largest losses of many samples: all that a historical estimate looks at."""

from typing import NamedTuple

import numpy as np

from app.core.numerics.arrays import Floats, Ints
from app.core.numerics.compiled import kernel


class Tails(NamedTuple):
    """The largest losses of each of many samples, which is all that a historical estimate needs."""

    top: Floats
    """(samples, depth): each sample's largest losses, largest first."""
    size: int
    """The number of losses in a whole sample."""
    further_ties: Ints | None = None
    """How many losses beyond `top` equal its last, where that was asked for."""

    def quantiles(self, tails: Floats) -> Floats:
        """(samples, tails): the losses that are exceeded with these probabilities."""
        return self.top[:, np.minimum(tails * self.size + 1e-9, self.top.shape[1] - 1).astype(int)]


def tails_of(samples: Floats, depth: int, count_ties: bool = False) -> Tails:
    """The `depth` largest losses in each row of (samples, size) `samples`."""
    size = samples.shape[1]
    parted = np.partition(samples, size - depth, axis=1)
    top = np.sort(parted[:, size - depth :], axis=1)[:, ::-1]
    if not count_ties:
        return Tails(top, size)
    return Tails(top, size, np.count_nonzero(parted[:, : size - depth] == top[:, -1:], axis=1))


def window_tails(losses: Floats, window: int, depth: int) -> Tails:
    """The `depth` largest losses in every moving window of (periods,) losses.

    One sorted copy of the window is kept up to date.
    """
    return Tails(_slide(np.ascontiguousarray(losses), np.sort(losses[:window]), depth), window)


@kernel
def _slide(losses: Floats, ascending: Floats, depth: int) -> Floats:
    window = ascending.size
    top = np.empty((losses.size - window + 1, depth))
    for row in range(len(top)):
        if row:
            entering = losses[row + window - 1]
            gap = np.searchsorted(ascending, losses[row - 1])
            place = np.searchsorted(ascending, entering)
            if place > gap:
                place -= 1
                between = ascending[gap : place + 1]
                for i in range(between.size - 1):
                    between[i] = between[i + 1]
            else:
                between = ascending[place : gap + 1][::-1]
                for i in range(between.size - 1):
                    between[i] = between[i + 1]
            ascending[place] = entering
        for j in range(depth):
            top[row, j] = ascending[window - 1 - j]
    return top


def draw_tails(
    descending: Floats,
    size: int,
    depth: int,
    count: int,
    rng: np.random.Generator,
    count_ties: bool = False,
) -> Tails:
    """The tails of `count` bootstrap samples of `size`, without drawing the rest of them.

    The j-th smallest of n uniforms is S(j) / S(n+1), for running sums S of exponentials, and
    each uniform picks a loss by its rank. This is exact, and O(depth) a sample.
    """
    top = _exponential_sums(count, depth, rng)
    totals = top[:, -1] + rng.standard_gamma(size + 1 - depth, count)
    reached = top[:, -1] / totals
    _sums_to_losses(top, totals, descending)
    if not count_ties:
        return Tails(top, size)
    # The other uniforms are spread evenly over (reached, 1); some fall among the same ties.
    ties_end = 1 - np.searchsorted(descending[::-1], top[:, -1]) / descending.size
    chance = np.clip((ties_end - reached) / (1 - reached), 0.0, 1.0)
    return Tails(top, size, rng.binomial(size - depth, chance))


@kernel
def _exponential_sums(count: int, depth: int, rng: np.random.Generator) -> Floats:
    sums = np.empty((count, depth))
    for row in range(count):
        running = 0.0
        for j in range(depth):
            running += rng.standard_exponential()
            sums[row, j] = running
    return sums


@kernel
def _sums_to_losses(sums: Floats, totals: Floats, descending: Floats) -> None:
    last = descending.size - 1
    for row in range(len(sums)):
        to_rank = descending.size / totals[row]
        for j in range(sums.shape[1]):
            sums[row, j] = descending[min(int(sums[row, j] * to_rank), last)]
