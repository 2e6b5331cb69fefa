"""What today's positions would lose under given moves, and in stretches of their history."""

from typing import NamedTuple

import numpy as np

from app.core.books.held import hold
from app.core.books.revalued import Revalued
from app.core.estimators.historical import Historical
from app.core.history.portfolio import Portfolio
from app.core.laws.measures import Measures
from app.core.markets.laws import ScenarioLaw
from app.core.numerics.arrays import BATCH_VALUES, ROUNDING_NOISE, Floats, Ints, spans
from app.core.resampling.tails import window_tails

# The windows' tails are held this many numbers at a time, however long the window.
_TAILS_AT_ONCE = 2_000_000


class Episode(NamedTuple):
    """A stretch of history, and a book's loss in it: the sum over it, or else its ES and VaR."""

    periods: range
    loss: float
    units: Floats
    """Each position's part of the loss."""
    var: float | None = None


def part_of(portfolio: Portfolio, columns: Ints) -> Portfolio:
    """Keeps only the series in `columns`, so that the rest of a large market cost nothing."""
    if columns.size == portfolio.positions.size:
        return portfolio
    prices = portfolio.revalued_prices
    return Portfolio(
        tuple(portfolio.names[column] for column in columns.tolist()),
        portfolio.unit_losses[:, columns],
        portfolio.positions[columns],
        portfolio.dates,
        None if prices is None else prices[:, columns],
        portfolio.compounding[columns],
    )


def losses_under(portfolio: Portfolio, moves: Floats) -> Floats:
    """Gives the (units,) loss on a position of 1, if each series of the history gains its move."""
    if not isinstance(portfolio, Revalued):
        return -moves
    losses = np.zeros((portfolio.positions.size, 1))
    portfolio.operator.revalue(-moves[:, None], np.flatnonzero(portfolio.positions), losses)
    return losses[:, 0]


def exposures_of(portfolio: Portfolio) -> Floats:
    """Gives the (series,) loss per unit of each series' fall, for small falls."""
    if isinstance(portfolio, Revalued):
        return portfolio.operator.exposures(portfolio.positions)
    return portfolio.positions


def earliest_largest(values: Floats) -> int:
    """Gives the index of the first value that is the largest within rounding."""
    largest = values.max()
    return int(np.argmax(values >= largest - ROUNDING_NOISE * abs(largest)))


def moving_es(losses: Floats, window: int, level: float) -> Floats:
    """The historical ES of each run of `window` losses."""
    estimator, measures = Historical(), Measures((level,))
    depth, found = estimator.depth(window, measures), []
    for starts in spans(losses.size - window + 1, max(1, _TAILS_AT_ONCE // depth)):
        tails = window_tails(losses[starts.start : starts.stop + window - 1], window, depth)
        found.append(estimator.measure_tails(tails, measures)[:, 1])
    return np.concatenate(found)


def replay(portfolio: Portfolio, periods: range) -> Episode:
    """Gives the loss over those periods of positions that are taken at their start and kept."""
    whole = portfolio.during(slice(periods.start, periods.stop)).over(len(periods), True)
    return Episode(periods, float(whole.total[0]), whole.unit_losses[0] * portfolio.positions)


def worst_run(portfolio: Portfolio, length: int) -> Episode:
    """Finds the `length` consecutive periods in which the portfolio would have lost most."""
    if isinstance(portfolio, Revalued):
        totals = portfolio.total_over(length, overlapping=True)
    else:
        # A few series at a time, since compounding them all would copy the history many times.
        totals = np.zeros(portfolio.periods - length + 1)
        for columns in spans(portfolio.positions.size, max(1, BATCH_VALUES // portfolio.periods)):
            totals += part_of(portfolio, np.array(columns)).total_over(length, overlapping=True)
    first = earliest_largest(totals)
    return replay(portfolio, range(first, first + length))


def stressed_es(portfolio: Portfolio, window: int, level: float) -> Episode:
    """Finds the `window` consecutive losses whose historical ES at `level` is largest."""
    first = earliest_largest(moving_es(portfolio.total, window, level))
    law = hold(ScenarioLaw(portfolio.unit_losses[first : first + window]), portfolio.positions)
    found = law.allocate(level)
    units = found.marginal_es * portfolio.positions
    return Episode(range(first, first + window), found.es, units, found.var)
