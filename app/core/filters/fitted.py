"""ARMA with a GARCH, GJR, EGARCH or APARCH variance, by maximum likelihood."""

import math
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from app.core.costs import filters as cost
from app.core.filters import base, families, inference, parameters, policy
from app.core.filters.base import Filter, FilterFit, Parameters, Units
from app.core.filters.likelihood import layout
from app.core.filters.surface import Peak, Surface
from app.core.notices.errors import FitError
from app.core.numerics.arrays import Floats
from app.core.numerics.lazy import lazy

Process = Literal["arma", "garch", "gjr", "egarch", "aparch"]
InnovationsName = Literal["normal", "t", "skew_t", "ged"]

_LAWS = {"normal": layout.NORMAL, "t": layout.T, "skew_t": layout.SKEW_T, "ged": layout.GED}
LONG_WINDOW = policy.LONG_WINDOW


@dataclass(frozen=True)
class Fitted(Filter):
    """An ARMA(`ar`, `ma`) mean and a variance of order (`p`, `q`), fitted by maximum likelihood.

    `p` counts the lagged shocks and `q` the lagged variances. The process `arma` has a constant
    variance, and p = q = 0. Without `has_mean` the long-run mean loss is zero.
    """

    process: Process = "garch"
    innovations: InnovationsName = "normal"
    p: int = 1
    q: int = 1
    has_mean: bool = True
    ar: int = 0
    ma: int = 0

    @lazy
    def family(self) -> families.Garch:
        return families.NAMED[self.process]

    @lazy
    def layout(self) -> layout.Layout:
        kinds = self.family.number, _LAWS[self.innovations]
        return layout.layout_of(*kinds, self.has_mean, self.ar, self.ma, self.p, self.q)

    @lazy
    def box(self) -> Floats:
        return parameters.box_of(self.layout)

    def surface(self, losses: Floats) -> tuple[Units, Surface]:
        base.require_fittable(losses, self.layout.size)
        units, values = base.standardise(losses, self.has_mean)
        return units, Surface(self.layout, self.box, values)

    def fit(self, losses: Floats) -> "LikelihoodFit":
        return self.search(*self.surface(losses), [], policy.FRESH)

    def restore(self, losses: Floats, saved: Any) -> FilterFit:
        if saved is None:
            return self.fit(losses)
        units, values = base.standardise(losses, self.has_mean)
        summit, *peaks = (Peak(np.array(point), *rest) for point, *rest in saved)
        return LikelihoodFit(self, values, units, peaks, summit)

    def require_enough(self, size: int) -> None:
        base.require_fittable(np.arange(float(size)), self.layout.size)

    def search(
        self,
        units: Units,
        surface: Surface,
        known: list[Floats],
        tolerance: float,
        may_be_clear: bool = True,
    ) -> "LikelihoodFit":
        """Climbs from the `known` points and from ever more starts, until they leave no doubt."""
        return policy.search(self, units, surface, known, tolerance, may_be_clear)

    def on_top(
        self, units: Units, surface: Surface, peaks: list[Peak], tolerance: float
    ) -> "LikelihoodFit":
        """The fit at the very top of the highest of these peaks."""
        summit = policy.summit(self, surface, peaks, tolerance)
        return LikelihoodFit(self, surface.values, units, peaks, summit)

    def fit_at(self, units: Units, values: Floats, peaks: list[Peak], top: Peak) -> "LikelihoodFit":
        """The fit whose estimate is `top`, with no further climbing."""
        return LikelihoodFit(self, values, units, peaks, top)

    def seconds(self, size: int, warm: bool = False) -> float:
        passes = cost.WARM_PASSES if warm else cost.cold_passes(self.is_plain)
        return cost.likelihood(size, self.layout.size, self.family.has_power, passes)

    def advance_seconds(self, size: int) -> float:
        return self.seconds(size, warm=True) + self.seconds(size) * cost.share_searched(size)

    @property
    def is_plain(self) -> bool:
        """Whether the orders are so low that no two lags or roots can trade places."""
        return max(self.p, self.q) <= 1 and not (self.ar and self.ma)


class LikelihoodFit(FilterFit):
    """A maximum-likelihood estimate, with the rival `peaks` that might overtake it."""

    model: Fitted
    schedule: policy.Schedule | None = None
    """Set by the policy on a fit that followed the day before's, and was not searched for."""

    def __init__(
        self, model: Fitted, values: Floats, units: Units, peaks: list[Peak], summit: Peak
    ) -> None:
        self.point, _, self.converged = self._summit = summit
        self.peaks = [p for p in peaks if p.misfit < peaks[0].misfit + policy.OUT_OF_THE_RACE]
        at = model.layout
        dynamics, law = parameters.dynamics_of(at, self.point), parameters.law_of(at, self.point)
        super().__init__(model, values, units, dynamics, law)

    @lazy
    def bounds_met(self) -> list[str]:
        return parameters.bounds_met(self.model.layout, self.model.box, self.point)

    @property
    def persistence(self) -> float:
        return parameters.persistence_of(self.model.layout, self.point)

    @lazy
    def gain(self) -> float:
        """Roughly the log-likelihood that is gained over a constant variance."""
        try:
            logs = np.log(self.path.volatility)
        except FitError:
            return 0.0
        return float(logs @ logs - logs.sum() ** 2 / logs.size) if self.model.p else math.inf

    is_clear = lazy(policy.is_clear)
    is_evident = lazy(policy.is_evident)

    @property
    def parameters(self) -> Parameters:
        return self._parameters_at(self.point)

    def _parameters_at(self, point: Floats) -> Parameters:
        at = self.model.layout
        named = inference.in_caller_units(parameters.dynamics_of(at, point), self.units)
        return named | parameters.shape_of(at, point)

    def standard_errors(self) -> tuple[Parameters, Parameters]:
        at = self.model.layout

        def log_densities(point: Floats) -> Floats:
            dynamics = parameters.dynamics_of(at, point)
            errors = dynamics.errors(self.values)
            volatility, law = dynamics.volatility(errors)[:-1], parameters.law_of(at, point)
            return law.log_density(errors / volatility) - np.log(volatility)

        with np.errstate(invalid="ignore"):
            scores = inference.jacobian(log_densities, self.point)
            covariances = inference.covariances(self._hessian(), scores)
            return inference.standard_errors(self._parameters_at, self.point, covariances)

    def _hessian(self) -> Floats:
        model, steps = self.model, 1e-5 * np.maximum(np.abs(self.point), 1e-2)
        steps[model.layout.at_omega] = 1e-5 * max(abs(self.point[model.layout.at_omega]), 1e-4)
        if model.family.corners or model.innovations == "ged":
            # The mean may sit on a kink, and must step over many to see the curve that they make.
            steps[: model.layout.at_omega] = 0.5 / math.sqrt(self.values.size)
        surface = Surface(model.layout, model.box, self.values)
        up, down = (surface.evaluate(self.point + np.diag(side * steps))[1] for side in (1, -1))
        hessian = (up - down) / (2 * steps[:, None])
        return np.asarray(np.triu(hessian) + np.triu(hessian, 1).T)

    def save(self) -> Any:
        peaks = self._summit, *self.peaks
        return [[point.tolist(), float(misfit), bool(done)] for point, misfit, done in peaks]

    def refit(self, losses: Floats) -> FilterFit:
        return policy.refit(self, losses)

    def advance(self, losses: Floats) -> FilterFit:
        return policy.advance(self, losses)
