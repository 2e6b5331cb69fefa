"""Roughly how many bytes work holds at its peak, and how many its answer has as JSON.

Work on a history is counted in tables, which are copies of its (periods, series) losses. The counts
were measured with tracemalloc, and tests/api/test_limits.py holds plans to them.
"""

HELD_PER_ANSWER_BYTE = 6
"""A result's objects, its JSON and the response that carries it."""
SECONDS_PER_LISTED_BYTE = 4e-8
"""To copy, encode and send the names that an answer lists."""
PIECE = 2**24
"""What one piece of work that is spread over cores may hold while it runs."""

CONTRIBUTION = 340
"""The JSON of one unit's or group's contributions, without names."""
FIGURE = 24
"""The JSON of one number in a list or an object."""
BACKTEST = 6_000
"""The JSON of one battery of backtests."""
FILTER_PARAMETERS = 300
"""The JSON of one series' fitted filter."""


def tables(count: float, periods: int, series: int) -> int:
    """Bytes in `count` arrays of (periods, series) numbers."""
    return int(8 * count * periods * series)


def preparing(periods: int, series: int) -> int:
    """Bytes to turn quotes into a sample, fill its gaps and check it."""
    return tables(1.5, periods, series) + 300 * series


def on_basis(periods: int, series: int) -> int:
    """Bytes to fit a likelihood to standardised series, of which at most periods / 2 differ."""
    return tables(6, periods, series) + tables(12, min(series, periods // 2), series)


def paths(count: int, periods: int, series: int) -> int:
    """Bytes to simulate `count` paths, from a factor of the history's covariance."""
    return tables(3, count, series) + tables(2, periods, series) if count else 0


def piece(paths: int) -> int:
    """Bytes in one piece of a market's work. A batch of its `paths` holds all their periods."""
    return 4 * PIECE if paths else PIECE
