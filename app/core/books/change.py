"""Why ES moved: the part that is due to the positions, and the part that is due to the market."""

from typing import NamedTuple

import numpy as np

from app.core.books.revalued import Revalued
from app.core.history.portfolio import Portfolio
from app.core.numerics.arrays import Bools, Floats


class Change(NamedTuple):
    """A change in risk, and the two parts that add up to it. All three have one shape."""

    total: Floats
    from_positions: Floats
    from_market: Floats


def carried_over(portfolio: Portfolio) -> tuple[Floats, Bools | bool]:
    """Gives the (units,) amounts that a book has in another market, and which are quantities.

    Assets and cash keep their money. Contracts keep their number, since the same money in an
    option that costs a tenth as much would be ten times the book.
    """
    if not isinstance(portfolio, Revalued):
        return portfolio.positions, False
    counted, positions = ~portfolio.compounding, portfolio.positions
    return np.where(counted, positions / portfolio.operator.prices, positions), counted


def split_change(
    before: Floats, after: Floats, positions_first: Floats | None, market_first: Floats | None
) -> Change:
    """Splits `after - before` by the mean of the known orders, which for both is Shapley's value.

    `positions_first` is the new positions' risk in the old market, and `market_first` the old
    positions' in the new one. The split is linear, so it serves totals and contributions alike.
    """
    steps = [] if positions_first is None else [positions_first - before]
    steps += [] if market_first is None else [after - market_first]
    total, from_positions = after - before, sum(steps[1:], steps[0]) / len(steps)
    return Change(total + 0.0, from_positions + 0.0, total - from_positions + 0.0)
