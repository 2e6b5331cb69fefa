"""The liquidity-adjusted, stress-calibrated ES, and the capital charge IMCC (Basel MAR33)."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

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

    def cascade(self) -> Floats:
        """The (liquidity horizons,) ES of the factors with each horizon or a longer one."""
        totals = np.array([combine(self.unit_losses, positions) for positions in self.steps])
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


def stress_window(reduced: Factors) -> int:
    """Finds the 250 losses whose liquidity-adjusted ES is largest, and gives the first's index."""
    totals = reduced.steps @ reduced.unit_losses.T
    cascades = np.array([moving_es(total, WINDOW, LEVEL) for total in totals])
    return earliest_largest(liquidity_adjusted(cascades))


def calibrate(current: Factors, is_reduced: Bools, stressed: Factors, whose: str) -> Calibration:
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
