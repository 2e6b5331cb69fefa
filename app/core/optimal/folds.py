"""An optimum's own ES is too low. Its losses on days that it never saw give a fairer one."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from app.core.numerics.arrays import Ints

FOLDS = 5


class Fold(NamedTuple):
    """The scenarios that one optimum is judged on, and all that it may not be chosen on."""

    tested: Ints
    hidden: Ints


def folds_of(scenarios: int, overlap: int = 0) -> Iterator[Fold]:
    """Splits the scenarios into interleaved folds, so that each has some of every crisis.

    If each shares days with its next `overlap` neighbours, that would leak. The folds are then
    contiguous, and each also hides the neighbours at its ends.
    """
    everything = np.arange(scenarios)
    for fold, block in enumerate(np.array_split(everything, min(FOLDS, scenarios))):
        if overlap:
            yield Fold(block, everything[max(block[0] - overlap, 0) : block[-1] + overlap + 1])
        else:
            yield Fold(everything[fold::FOLDS], everything[fold::FOLDS])
