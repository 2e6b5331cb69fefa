"""The liquidity-adjusted, stress-calibrated ES, and the capital charge IMCC (Basel MAR33)."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from app.core.books.revalued import Revalued
from app.core.books.stress import earliest_largest, moving_es
from app.core.estimators.historical import Historical
from app.core.history.portfolio import combine
from app.core.laws.measures import Measures
from app.core.notices.errors import RiskError
from app.core.numerics.arrays import Bools, Floats, Ints
from app.core.numerics.seeds import Stream

LEVEL = 0.975
BASE_HORIZON = 10
"""The days that each loss is over."""
WINDOW = 250
"""The losses in twelve months."""
LIQUIDITY_HORIZONS = (10, 20, 40, 60, 120)
LEAST_REDUCED_SHARE = 0.75

_WEIGHTS = np.diff(LIQUIDITY_HORIZONS, prepend=0) / BASE_HORIZON
# The weight of the charge that lets the risk classes offset each other.
_RHO = 0.5


class Factors(NamedTuple):
    """A book's risk factors: ten-day losses, (factors,) positions and liquidity horizons.

    The losses are per unit of position, and the horizons are in days.
    """

    unit_losses: Floats
    """(days, factors): each over the base horizon."""
    positions: Floats
    horizons: Ints

    def only(self, chosen: Bools) -> "Factors":
        return self._replace(positions=self.positions * chosen)

    def window(self, first: int) -> "Factors":
        return self._replace(unit_losses=self.unit_losses[first : first + WINDOW])

    @property
    def steps(self) -> Floats:
        """(liquidity horizons, factors): the positions with that horizon or a longer one."""
        return np.asarray(self.positions * np.less_equal.outer(LIQUIDITY_HORIZONS, self.horizons))

    def totals(self) -> Floats:
        """The (liquidity horizons, days) losses from the factors with each horizon or longer."""
        return self.steps @ self.unit_losses.T

    def cascade(self) -> Floats:
        """The (liquidity horizons,) ES of the factors with each horizon or a longer one."""
        return _es_of(np.array([combine(self.unit_losses, positions) for positions in self.steps]))


class RevaluedFactors(NamedTuple):
    """As `Factors`, for a book of instruments: some factors move, and it is revalued in full."""

    falls: Floats
    """(days, factors): each factor's own loss on one unit, over the base horizon."""
    horizons: Ints
    """Each factor's liquidity horizon in days, or 0 if it stays still."""
    columns: Ints
    """Each factor's place among the book's series."""
    book: Revalued

    def only(self, chosen: Bools) -> "RevaluedFactors":
        return self._replace(horizons=self.horizons * chosen)

    def window(self, first: int) -> "RevaluedFactors":
        return self._replace(falls=self.falls[first : first + WINDOW])

    def totals(self) -> Floats:
        """The (liquidity horizons, days) losses from the factors with each horizon or longer."""
        steps = np.less_equal.outer(LIQUIDITY_HORIZONS, self.horizons)
        distinct, places = np.unique(steps, axis=0, return_inverse=True)
        return np.asarray(np.array([*map(self._total, distinct)])[places.ravel()])

    def _total(self, moving: Bools) -> Floats:
        operator, positions, days = self.book.operator, self.book.positions, len(self.falls)
        is_moved = np.zeros(len(operator.units.factors), bool)
        is_moved[self.columns[moving]] = True
        falls, losses = np.zeros((is_moved.size, days)), np.zeros((positions.size, days))
        falls[self.columns[moving]] = self.falls.T[moving]
        touched = operator.units.depending_on(is_moved) & (positions != 0)
        operator.revalue(falls, np.flatnonzero(touched), losses)
        return combine(losses.T, positions)

    def cascade(self) -> Floats:
        """The (liquidity horizons,) ES of the factors with each horizon or a longer one."""
        return _es_of(self.totals())


AnyFactors = Factors | RevaluedFactors


def _es_of(totals: Floats) -> Floats:
    return Historical().estimate_rows(totals, Measures((LEVEL,)), Stream(0))[:, 1]


def liquidity_adjusted(cascade: Floats) -> Floats:
    """Combines the ES at each liquidity horizon, along the first axis, by the rule's formula."""
    return np.asarray(np.sqrt(_WEIGHTS @ cascade**2))


class Calibration(NamedTuple):
    """Liquidity-adjusted ES in the positions' currency, by set of factors and by period.

    `calibrated` is the reduced set's stressed ES, times the ratio of the full set's current ES to
    the reduced set's if that exceeds 1.
    """

    full_current: float
    reduced_current: float
    reduced_stressed: float
    calibrated: float


def stress_window(reduced: AnyFactors) -> int:
    """Finds the 250 losses whose liquidity-adjusted ES is largest, and gives the first's index."""
    cascades = np.array([moving_es(total, WINDOW, LEVEL) for total in reduced.totals()])
    return earliest_largest(liquidity_adjusted(cascades))


def calibrate(
    current: AnyFactors, is_reduced: Bools, stressed: AnyFactors, whose: str
) -> Calibration:
    """Scales the reduced factors' stressed ES up to the full set of factors.

    `current` has all the factors and `stressed` the reduced ones, each for one window. `is_reduced`
    is a (factors,) mask on `current`. `whose` names the book or risk class in a refusal.
    """
    full, reduced, in_stress = (
        float(liquidity_adjusted(factors.cascade()))
        for factors in (current, current.only(is_reduced), stressed)
    )
    if full and not reduced:
        raise RiskError(
            f"The reduced factors of {whose} have no current risk, and the full set has, so their "
            "ratio is infinite. Mark a factor that carries the risk as reduced.",
            "factors",
        )
    return Calibration(full, reduced, in_stress, in_stress * max(1.0, full / (reduced or 1.0)))


def imcc(all_classes: Calibration, classes: Iterable[Calibration]) -> float:
    """Gives the capital charge: the mean of the whole book's ES and the sum of its classes'."""
    return _RHO * all_classes.calibrated + (1 - _RHO) * sum(each.calibrated for each in classes)
