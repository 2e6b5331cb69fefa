"""Array types, and the checks that every fit starts with."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from app.core.notices.errors import ConstantSeriesError, TooFewObservationsError

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]

# Relative differences below this are what arithmetic on prices leaves behind, not risk.
ROUNDING_NOISE = 1e-12
# Batches of about this many numbers stay in the processor's cache.
BATCH_VALUES = 100_000


def is_constant(values: Floats) -> bool:
    """Whether the values, of any shape, differ by no more than rounding."""
    low, high = float(values.min()), float(values.max())
    return high - low <= ROUNDING_NOISE * max(abs(low), abs(high))


def require_observations(count: int, needed: int, purpose: str) -> None:
    """Raises if `count` is under `needed`. `purpose` opens the message, as in "This filter"."""
    if count < needed:
        raise TooFewObservationsError(
            f"{purpose} needs at least {needed} observations and has {count}. Send a longer series."
        )


def require_variation(losses: Floats, purpose: str) -> None:
    """Raises if the losses are constant. `purpose` names what is fitted, as in "a filter"."""
    if is_constant(losses):
        raise ConstantSeriesError(
            f"The losses are constant, so {purpose} cannot be fitted. Check the series and the "
            "positions, or use the historical estimator without a filter."
        )


def spans(total: int, size: int) -> Iterator[range]:
    """Consecutive ranges of at most `size` that cover range(total)."""
    for start in range(0, total, size):
        yield range(start, min(start + size, total))


def batch_sizes(rows: int, row_length: int) -> Iterator[int]:
    """The number of rows in each batch of about `BATCH_VALUES` numbers, to bound the memory."""
    return map(len, spans(rows, max(1, BATCH_VALUES // row_length)))
