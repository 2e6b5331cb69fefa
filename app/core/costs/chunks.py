"""Splits long work into short chunks."""

import math

from app.core.numerics.arrays import spans

CHUNK_SECONDS = 0.5
_MOST_CHUNKS = 2_000


def chunked(
    count: int, seconds_each: float, most: int = 100_000, step: int = 1, seconds: float = 0.0
) -> list[range]:
    """Cuts range(count) into chunks that take about `seconds` each, by default CHUNK_SECONDS.

    A chunk holds a multiple of `step` repetitions, and about `most` at most. The cuts follow an
    estimate of time, so no answer may depend on them: seed each repetition by its index.
    """
    in_time = math.ceil((seconds or CHUNK_SECONDS) / seconds_each)
    size = max(min(most, in_time), math.ceil(count / _MOST_CHUNKS))
    return list(spans(count, step * math.ceil(size / step)))
