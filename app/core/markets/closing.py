"""Finds markets that close at different times, so that one series shows another's news a day late.

Their same-day correlation is then too low, and so are betas and hedge ratios.
"""

import math
from typing import NamedTuple

import numpy as np

from app.core.history.series import History
from app.core.notices.quoting import quoted
from app.core.numerics.arrays import Bools, Floats, Ints
from app.core.numerics.compiled import kernel

_FEWEST_PERIODS, _MOST_PERIODS = 60, 1_000
# A time zone has many series, so some that are spread over the list will show it.
_MOST_SERIES = 40
_LEAST_CORRELATION, _MARGIN = 0.15, 1.5
# Series whose same-day correlation is under this move in opposite ways, a day later too.
_OPPOSED = -0.1
# The last bits of a sort key, which hold its period.
_PERIOD_BITS = (1 << _MOST_PERIODS.bit_length()) - 1


class Lead(NamedTuple):
    """Two series' names, and the rank correlation of the follower with the leader's day before."""

    leader: str
    follower: str
    correlation: float

    @property
    def fact(self) -> str:
        """The finding, as a sentence of a warning."""
        return (
            f"{quoted(self.follower)} follows {quoted(self.leader)} a period late (rank "
            f"correlation {self.correlation:.2f}), as when markets close at different times."
        )


def find_lead(history: History, used: Bools, others: Bools | None = None) -> Lead | None:
    """Gives the pair of series in which one most clearly leads the other, if any does.

    `used` is a (series,) mask. With the mask `others`, a pair has one series from each. It reads
    the last 1,000 periods of at most 40 series of each mask, which takes about 2 ms at most.
    """
    if history.periods < _FEWEST_PERIODS or history.probabilities is not None:
        return None
    columns = first = _spread(used)
    if others is None:
        pairs = columns[:, None] != columns
    else:
        columns = np.union1d(first, second := _spread(others))
        pairs = np.outer(np.isin(columns, first), np.isin(columns, second))
        pairs = (pairs | pairs.T) & (columns[:, None] != columns)
    if not (count := np.count_nonzero(pairs)):
        return None
    rows = np.ascontiguousarray(history.unit_losses[-_MOST_PERIODS:].T[columns])
    by_chance = (math.sqrt(2 * math.log(count)) + _MARGIN) / math.sqrt(rows.shape[1])
    keys = _sort_keys((rows + 0.0).view(np.int64))
    keys.sort()
    ranks = _unit_ranks(keys)
    leader, follower, correlation = _clearest(ranks, pairs, max(_LEAST_CORRELATION, by_chance))
    if leader < 0:
        return None
    names = history.names
    return Lead(names[columns[leader]], names[columns[follower]], correlation)


def _spread(mask: Bools) -> Ints:
    columns = mask.nonzero()[0]
    return columns[:: max(1, math.ceil(columns.size / _MOST_SERIES))]


@kernel
def _sort_keys(bits: Ints) -> Ints:
    """Turns the bits of (series, periods) losses into integers that sort as the losses do.

    Each ends with its period, so a sort does the work of an argsort, several times as fast.
    Losses that agree to 12 digits become ties.
    """
    for row in bits:
        for period in range(row.size):
            ordered = row[period] ^ ((row[period] >> 63) & 0x7FFF_FFFF_FFFF_FFFF)
            row[period] = (ordered & ~_PERIOD_BITS) | period
    return bits


@kernel
def _unit_ranks(keys: Ints) -> Floats:
    """Each row's ranks from its sorted keys, centred and of length 1. A constant row is zero."""
    ranks, periods = np.empty(keys.shape), keys.shape[1]
    for index in range(len(keys)):
        row, out = keys[index], ranks[index]
        start, squares = 0, 0.0
        for stop in range(1, periods + 1):
            if stop == periods or (row[stop] ^ row[stop - 1]) & ~_PERIOD_BITS:
                rank = float(start + stop - periods)
                out[row[start] & _PERIOD_BITS] = rank
                if stop - start > 1:
                    for key in row[start:stop]:
                        out[key & _PERIOD_BITS] = rank
                start, squares = stop, squares + (stop - start) * rank * rank
        scale = 1 / math.sqrt(squares) if squares else 1.0
        for period in range(periods):
            out[period] *= scale
    return ranks


@kernel
def _clearest(ranks: Floats, pairs: Bools, least: float) -> tuple[int, int, float]:
    """The leader, follower and correlation of the clearest of `pairs` over `least`, or else -1."""
    found = -1, -1, 0.0
    for follower in range(len(ranks)):
        for leader in range(len(ranks)):
            if not pairs[follower, leader]:
                continue
            late, early, lagged, same_day = ranks[follower], ranks[leader], 0.0, 0.0
            for period in range(late.size - 1):
                lagged += late[period + 1] * early[period]
            if abs(lagged) > least:
                for period in range(late.size):
                    same_day += late[period] * early[period]
                if (signed := -lagged if same_day < _OPPOSED else lagged) > least:
                    least, found = signed, (leader, follower, lagged)
    return found
