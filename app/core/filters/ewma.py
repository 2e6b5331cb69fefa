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

    The variance h starts at the mean square of the losses x.
    """

    decay: float = 0.94

    has_parameters = False

    def fit(self, losses: Floats) -> FilterFit:
        require_observations(losses.size, 2, "The EWMA filter")
        require_variation(losses, "a filter")
        units, values = standardise(losses, has_mean=False)
        weights = np.array([1 - self.decay]), np.array([self.decay])
        return _EwmaFit(self, values, units, Dynamics(0.0, NONE, NONE, 0.0, *weights), Normal())

    def seconds(self, size: int, warm: bool = False) -> float:
        return cost.ewma(size)


class _EwmaFit(FilterFit):
    @property
    def parameters(self) -> Parameters:
        return {"decay": float(self.dynamics.beta[0])}

    def resample(self, shocks: Floats) -> tuple[FilterFit, Floats]:
        """Filtering a rebuilt path would only give these shocks back."""
        return self, shocks
