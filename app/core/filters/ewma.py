"""RiskMetrics' exponentially weighted volatility: zero mean, and nothing to estimate."""

from dataclasses import dataclass

import numpy as np

from app.core.costs import filters as cost
from app.core.filters.base import Filter, FilterFit, Parameters, standardise
from app.core.filters.dynamics import NONE, Dynamics
from app.core.laws.parametric import Normal
from app.core.numerics.arrays import Floats, require_observations, require_variation


@dataclass(frozen=True)
class Ewma(Filter):
    """RiskMetrics' filter: a zero mean, and h(t+1) = decay h(t) + (1 - decay) x(t)^2.

    The variance h starts at the mean square of the losses x, and each period goes the share
    `reversion` of the way back to it.
    """

    decay: float = 0.94
    reversion: float = 0.0

    has_parameters = False

    def fit(self, losses: Floats) -> FilterFit:
        require_observations(losses.size, 2, "The EWMA filter")
        require_variation(losses, "a filter")
        units, values = standardise(losses, has_mean=False)
        kept = 1 - self.reversion
        weights = np.array([kept * (1 - self.decay)]), np.array([kept * self.decay])
        dynamics = Dynamics(0.0, NONE, NONE, self.reversion, *weights)
        return _EwmaFit(self, values, units, dynamics, Normal())

    def seconds(self, size: int, warm: bool = False) -> float:
        return cost.ewma(size)


class _EwmaFit(FilterFit):
    model: Ewma

    @property
    def parameters(self) -> Parameters:
        return {"decay": self.model.decay}

    def resample(self, shocks: Floats) -> tuple[FilterFit, Floats]:
        """Filtering a rebuilt path would only give these shocks back."""
        return self, shocks
