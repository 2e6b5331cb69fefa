"""The largest losses of many books at once, in about half the time of a partition of each."""

import numpy as np

from app.core.numerics.arrays import Floats
from app.core.numerics.compiled import kernel
from app.core.resampling.tails import Tails, tails_of

# With so many groups for each loss wanted, few groups have two of them.
_GROUPS_PER_LOSS = 4
_FEWEST_BOOKS, _FEWEST_IN_GROUP = 8, 4


def largest_losses(profiles: Floats, depth: int) -> Tails:
    """Gives the `depth` largest in each row of (books, scenarios), exactly as `tails_of` does.

    Each row is dealt into groups. The depth-th largest of their maxima is a floor for the losses
    wanted, so only the groups whose maximum is above it need a second look.
    """
    (books, size), groups = profiles.shape, _GROUPS_PER_LOSS * depth
    if books < _FEWEST_BOOKS or size < _FEWEST_IN_GROUP * groups:
        return tails_of(profiles, depth)
    profiles = np.ascontiguousarray(profiles)
    maxima = profiles[:, : size - size % groups].reshape(books, -1, groups).max(axis=1)
    floors = np.partition(maxima, -depth, axis=1)[:, -depth]
    found = np.repeat(floors[:, None], 2 * depth, axis=1)
    if not _gather(profiles, maxima, found):
        return tails_of(profiles, depth)
    found.sort(axis=1)
    return Tails(found[:, : -depth - 1 : -1], size)


@kernel
def _gather(profiles: Floats, maxima: Floats, found: Floats) -> bool:
    """Writes each row's losses above its floor into `found`, which comes filled with that floor.

    It says whether there was room for them. NaN counts as above all, as it does in a sort.
    """
    size, groups = profiles.shape[1], maxima.shape[1]
    chosen, above = np.empty(groups + 1, np.uint64), np.empty(size + 1)
    for book in range(len(profiles)):
        row, floor, taken, count = profiles[book], found[book, 0], 0, 0
        # Writing always and advancing sometimes avoids branches that cannot be predicted.
        for group in range(groups):
            chosen[np.uint64(taken)] = group
            taken += not maxima[book, group] <= floor
        for first in range(0, size - groups + 1, groups):
            for index in range(taken):
                above[np.uint64(count)] = loss = row[np.uint64(first) + chosen[index]]
                count += not loss <= floor
        for loss in row[size - size % groups :]:
            above[np.uint64(count)] = loss
            count += not loss <= floor
        if count > found.shape[1]:
            return False
        for index in range(count):
            found[book, index] = above[index]
    return True
