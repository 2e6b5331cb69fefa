"""What the LAD and Whittle fits share."""

from abc import abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import astuple, dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize

from app.core.filters import base, inference
from app.core.filters.base import Filter, FilterFit, Parameters, Units
from app.core.filters.dynamics import NONE, Dynamics
from app.core.laws.parametric import Normal
from app.core.notices.base import Notice
from app.core.numerics.arrays import Bools, Floats

MOST_SHARE = 1 - 1e-4

Objective = Callable[[Floats], tuple[float, Floats]]
"""From a point to a value of about 1, and its gradient."""


class Variance(NamedTuple):
    """A fitted GARCH variance of standardised errors, with (p,) alpha and (q,) beta."""

    omega: float
    alpha: Floats
    beta: Floats
    converged: bool
    bounds_met: list[str]
    notices: list[Notice]


@dataclass(frozen=True)
class TwoStep(Filter):
    """A GARCH(p, q) filter whose mean is fitted first, and its variance to the mean's errors."""

    p: int = 1
    q: int = 1
    has_mean: bool = True
    arma: Filter | None = None
    """Fits the mean with a constant variance. Without it the mean is the sample's, or zero."""

    @abstractmethod
    def fit_variance(self, errors: Floats, has_moved: Bools) -> Variance:
        """`errors` are standardised. `has_moved` marks the losses that are not zero."""

    @abstractmethod
    def variance_seconds(self, size: int) -> float: ...

    def fit(self, losses: Floats) -> "TwoStepFit":
        base.require_fittable(losses, self.has_mean + 1 + self.p + self.q)
        if self.arma is None:
            units, values = base.standardise(losses, self.has_mean)
            mean, converged, bounds = Dynamics(0.0, NONE, NONE, 1.0, NONE, NONE), True, []
        else:
            first = self.arma.fit(losses)
            units, values = first.units, first.values
            mean, converged, bounds = first.dynamics, first.converged, first.bounds_met
        found = self.fit_variance(mean.errors(values), losses != 0)
        converged, bounds = converged and found.converged, bounds + found.bounds_met
        found = found._replace(converged=converged, bounds_met=bounds)
        return TwoStepFit(self, values, units, mean, found)

    def restore(self, losses: Floats, saved: Any) -> FilterFit:
        if saved is None:
            return self.fit(losses)
        units, values = base.standardise(losses, self.has_mean)
        ar, ma, alpha, beta = (np.array(weights, float) for weights in saved["weights"])
        # Older fits saved only a code and a message, which then stands as the fact.
        notices = [Notice(*each) for each in saved["notices"]]
        found = Variance(saved["omega"], alpha, beta, saved["converged"], saved["bounds"], notices)
        mean = Dynamics(saved["mu"], ar, ma, 1.0, NONE, NONE)
        return TwoStepFit(self, values, units, mean, found)

    def require_enough(self, size: int) -> None:
        base.require_fittable(np.arange(float(size)), self.has_mean + 1 + self.p + self.q)

    def seconds(self, size: int, warm: bool = False) -> float:
        return self.variance_seconds(size) + (self.arma.seconds(size) if self.arma else 0.0)


class TwoStepFit(FilterFit):
    """A LAD or Whittle fit. It has no standard errors: they need moments that returns lack."""

    def __init__(
        self, model: TwoStep, values: Floats, units: Units, mean: Dynamics, variance: Variance
    ) -> None:
        dynamics = mean._replace(omega=variance.omega, alpha=variance.alpha, beta=variance.beta)
        super().__init__(model, values, units, dynamics, Normal())
        self._variance, self.converged = variance, variance.converged
        self.point = np.hstack([[mean.mu] * model.has_mean, mean.ar, mean.ma, *variance[:3]])

    @property
    def parameters(self) -> Parameters:
        return inference.in_caller_units(self.dynamics, self.units)

    def save(self) -> Any:
        d, variance = self.dynamics, self._variance
        return {
            "mu": float(d.mu),
            "omega": float(d.omega),
            "weights": [weights.tolist() for weights in (d.ar, d.ma, d.alpha, d.beta)],
            "converged": bool(self.converged),
            "bounds": variance.bounds_met,
            "notices": [astuple(notice) for notice in variance.notices],
        }

    @property
    def bounds_met(self) -> list[str]:
        variance = self._variance
        weights = {"an alpha is 0": variance.alpha, "a beta is 0": variance.beta}
        return variance.bounds_met + [words for words, w in weights.items() if not w.all()]

    @property
    def notices(self) -> list[Notice]:
        return super().notices + self._variance.notices


def descend(
    objective: Objective, starts: Iterable[Floats], box: list[tuple[float, float]], tolerance: float
) -> tuple[Floats, bool]:
    """The lowest point that any start leads to, and whether that search came to rest."""
    options = {"ftol": tolerance, "gtol": 1e-7, "maxiter": 300}
    searches = (
        optimize.minimize(objective, s, jac=True, method="L-BFGS-B", bounds=box, options=options)
        for s in starts
    )
    best = min(searches, key=lambda search: search.fun)
    return best.x, bool(best.nit < options["maxiter"] and np.isfinite(best.fun))


def from_shares(shares: Floats) -> tuple[Floats, Floats]:
    """Weights that each take a share of what is left of 1, and what is left before each and after.

    A box on the shares then keeps the weights' sum below 1.
    """
    left = np.cumprod(np.concatenate([[1.0], 1 - shares]))
    return shares * left[:-1], left


def share_gradient(shares: Floats, slopes: Floats, of_rest: float = 0.0) -> Floats:
    """From slopes in the weights, and in the log of what is left at the end."""
    weights, left = from_shares(shares)
    effects = slopes * weights
    later = effects.sum() - effects.cumsum() + of_rest
    return np.asarray(slopes * left[:-1] - later / (1 - shares))


def at_one_lag(weight: float, lags: int) -> list[Floats]:
    """Starts that put the weight on the first lag, and on the last."""
    return [weight * (np.arange(lags) == lag) for lag in sorted({0, max(lags - 1, 0)})]
