"""Reads quotes that have gaps, a block of series at a time and on the rows asked for alone.

So no temporary grows with the data, and a short window of a long history costs a short window.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from app.core.history.quotes import Quotes
from app.core.numerics.arrays import Bools, Floats, Ints

# A block of this many values stays in the processor's cache.
_BLOCK_VALUES = 2**16
# A search for a value reads this many rows at a time. Few gaps are longer.
_SEARCHED = 32


def blocks_of(series: int, rows: int) -> Iterator[slice]:
    """Splits the series into blocks that are small enough to copy with that many rows."""
    size = max(_BLOCK_VALUES // max(rows, 1), 1)
    return (slice(start, start + size) for start in range(0, series, size))


def absent(quotes: Quotes, columns: Ints, rows: Ints) -> Bools:
    """Says, as (columns, rows), where a value is null or an impossible price. `rows` ascend."""
    found = np.empty((columns.size, rows.size), bool)
    if rows.size:
        for block in blocks_of(columns.size, rows[-1] + 1 - rows[0]):
            window = quotes.values[columns[block], rows[0] : rows[-1] + 1]
            found[block] = _on(rows, quotes.lacks(window, columns[block]))
    return found


def first_with_value(quotes: Quotes, columns: Ints, rows: range) -> Ints:
    """Gives each series' first row with a value, or else `rows.stop`. `rows` may run backwards."""
    found, sought = np.full(columns.size, rows.stop), np.arange(columns.size)
    step = max(_SEARCHED, _BLOCK_VALUES // _SEARCHED // max(columns.size, 1))
    while rows and sought.size:
        some, rows = np.array(rows[:step]), rows[step:]
        lacks = absent(quotes, columns[sought], some[:: rows.step])[:, :: rows.step]
        has_value = ~lacks.all(axis=1)
        found[sought[has_value]] = some[lacks.argmin(axis=1)[has_value]]
        sought = sought[~has_value]
    return found


def carried(quotes: Quotes, columns: Ints, rows: Ints) -> Floats:
    """Gives (columns, rows) values with the last price, or no change, in each gap.

    They are NaN before a series' first value. `rows` ascend.
    """
    window = np.ascontiguousarray(quotes.values[columns, rows[0] : rows[-1] + 1])
    lacks = quotes.lacks(window, columns)
    opening = np.flatnonzero(lacks[:, 0])
    earlier = first_with_value(quotes, columns[opening], range(rows[0] - 1, -1, -1))
    if quotes.lead:
        window[opening, 0] = np.where(earlier < 0, np.nan, quotes.values[columns[opening], earlier])
        lacks[:, 0] = False
        gaps, flat = np.flatnonzero(lacks), window.reshape(-1)
        before_each_run = np.where(lacks.reshape(-1)[gaps - 1], 0, gaps - 1)
        flat[gaps] = flat[np.maximum.accumulate(before_each_run)]
    else:
        late = opening[earlier < 0]
        lacks[late] &= np.logical_or.accumulate(~lacks[late], axis=1)
        window[lacks] = 0.0
    return _on(rows, window)


def carried_losses(quotes: Quotes, rows: Ints) -> Floats:
    """Gives the (series, periods) losses on one unit that the `carried` values make."""
    columns = np.arange(len(quotes.names))
    losses = np.empty((columns.size, rows.size - quotes.lead))
    for block in blocks_of(columns.size, rows[-1] + 1 - rows[0]):
        losses[block] = quotes.losses_of(carried(quotes, columns[block], rows), block)
    return losses


def _on(rows: Ints, window: NDArray[Any]) -> NDArray[Any]:
    """Picks `rows` from a window that runs from the first of them to the last."""
    return window if rows.size == window.shape[1] else window.take(rows - rows[0], axis=1)
