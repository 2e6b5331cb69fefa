"""The moves of all series that are implied by given moves of a few."""

import numpy as np

from app.core.history.series import History
from app.core.markets.base import MarketModel
from app.core.markets.basis import varying
from app.core.markets.ewma import EwmaMarket
from app.core.markets.laws import EllipticalLaw, MarketLaw
from app.core.notices.base import Notice
from app.core.notices.errors import RiskError
from app.core.numerics.arrays import Floats, Ints

# A combination of standardised series whose deviation is below this does not vary at all.
_SINGULAR = 1e-7
# Moves that are typed to a few digits may miss an exact dependence by this share of their size.
_AGREE = 1e-6
# Uncorrelated moves are as many deviations out together as their root sum of squares. Opposite
# moves of two series are this many times further out where their correlation is 0.96.
_STRAINED = 5.0
# A regression on fewer periods than this for each regressor mostly fits noise.
_PERIODS_EACH = 10


def covariance_worth(model: MarketModel, rows: int, periods: int) -> float:
    """Counts the independent periods that a model's covariance is worth, by Kish's formula.

    The model is fitted to `rows` overlapping changes, each over so many `periods`.
    """
    worth = float(rows)
    if isinstance(model, EwmaMarket):
        weights = (1 - model.decay) * model.decay ** np.arange(rows) + model.decay**rows / rows
        shrinkage = getattr(model, "shrinkage", 0.0)
        weights = (1 - shrinkage) * weights + shrinkage / rows
        worth = 1 / float(weights @ weights)
    # The variance of an estimate from overlapping sums (Lo and MacKinlay 1988).
    return worth * 3 * periods / (2 * periods**2 + 1)


class Regression:
    """Predicts every series' move from given moves x of a few, as S21 inv(S11) x.

    It works from a factor of the law's covariance S, which is never formed.
    """

    def __init__(self, law: MarketLaw, history: History, worth: float | None = None) -> None:
        """`worth` is how many independent periods the covariance rests on. By default, all."""
        self.history, self.varies = history, varying(history.unit_losses)
        self.worth = history.periods if worth is None else worth
        if isinstance(law, EllipticalLaw):
            self.factor = law.factor
        else:
            self.factor = law.unit_losses - law.unit_losses.mean(axis=0)

    def implied(self, columns: Ints, moves: Floats, field: str) -> tuple[Floats, list[Notice]]:
        """Every series' move, with the given ones as they are."""
        given = self.factor[:, columns]
        scales = np.linalg.norm(given, axis=0)
        is_live = self.varies[columns] & (scales > 0)
        if (still := columns[~is_live & (moves != 0)]).size:
            raise RiskError(
                f"{self.history.listed(still)} never moved, so a move implies nothing of the "
                'others. Set others to "zero", or shock a series that moves.',
                field,
            )
        live, scales = columns[is_live], scales[is_live]
        factors, notices = self._solve(
            given[:, is_live] / scales, moves[is_live] / scales, live, field
        )
        found = np.where(self.varies, factors @ self.factor, 0.0)
        found[columns] = moves
        return found, notices

    def _solve(
        self, given: Floats, moves: Floats, columns: Ints, field: str
    ) -> tuple[Floats, list[Notice]]:
        """The smallest move of the factors that makes these moves of standardised series."""
        factors = np.asarray(np.linalg.lstsq(given.T, moves, rcond=_SINGULAR)[0], float)
        size, listed = np.linalg.norm(moves), self.history.listed
        if (at_odds := columns[np.abs(factors @ given - moves) > _AGREE * size]).size:
            raise RiskError(
                f"The covariance is singular: {listed(at_odds)} are linearly dependent in these "
                f"{self.history.periods} periods, and the moves contradict that. Shock fewer of "
                'them, or set others to "zero".',
                field,
            )
        advice = "Check them in `moves`, or shock fewer series."
        if np.linalg.norm(factors) > _STRAINED * size:
            why = "go against a near-perfect correlation"
        elif self.worth < _PERIODS_EACH * columns.size:
            why = f"are many for a covariance from {self.worth:.0f} periods"
            if self.worth < self.history.periods:
                why += " in effect"
                advice = "Use the default model on a long history, or shock fewer series."
        else:
            return factors, []
        fact = f"The moves of {listed(columns)} {why}, so the implied ones are unstable."
        shocked = [self.history.names[column] for column in columns.tolist()]
        return factors, [Notice("unstable_implied_moves", fact, advice, shocked)]
