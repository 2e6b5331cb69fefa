"""Splits long work into short chunks, and gives it random streams that ignore the split."""

import math

from app.core.numerics.arrays import spans
from app.core.numerics.seeds import Stream

CHUNK_SECONDS = 0.5
_MOST_CHUNKS = 2_000


def chunked(
    count: int, seconds_each: float, most: int = 100_000, step: int = 1, seconds: float = 0.0
) -> list[range]:
    """Cuts range(count) into chunks that take about `seconds` each, by default CHUNK_SECONDS.

    A chunk holds a multiple of `step` repetitions, and about `most` at most. The cuts follow an
    estimate of time, so no answer may depend on them: draw from `seeded_blocks`.
    """
    in_time = math.ceil((seconds or CHUNK_SECONDS) / seconds_each)
    size = max(min(most, in_time), math.ceil(count / _MOST_CHUNKS))
    return list(spans(count, step * math.ceil(size / step)))


def seeded_blocks(chunk: range, size: int, stream: Stream) -> list[tuple[int, Stream]]:
    """Splits a chunk from `chunked(..., step=size)` into (replicates, stream) for each block.

    A block's stream depends on its first replicate alone, so the draws are the same however the
    work was cut. `size` is a constant of the operation, and changing it changes seeded answers.
    """
    if chunk.start % size:
        raise ValueError(f"The chunk must start at a multiple of {size}.")
    return [(min(size, chunk.stop - first), stream.child(first)) for first in chunk[::size]]
