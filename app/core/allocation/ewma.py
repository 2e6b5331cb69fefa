"""RiskMetrics' covariance: H = decay H + (1 - decay) x x', from X'X / n."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import optimize

from app.core.allocation.base import AllocationFit, Description
from app.core.allocation.basis import Basis, long_run_mean, varying
from app.core.allocation.bekk import RecursionFit
from app.core.allocation.conditional import ConditionalModel, collapse_caveats
from app.core.allocation.joint import Elliptical, JointLaw
from app.core.arrays import Floats, Ints
from app.core.errors import CombinationError, Notice
from app.core.filters.ewma import Ewma
from app.core.filters.garch import NU_RANGE
from app.core.laws.parametric import StudentT, standard_law
from app.core.lazy import lazy
from app.core.portfolio import Portfolio


@dataclass(frozen=True)
class EwmaAllocation(ConditionalModel):
    decay: float = 0.94

    def fit(self, portfolio: Portfolio) -> AllocationFit:
        if self.innovations == "historical":
            return _ResidualFit(self, portfolio, Basis.of(portfolio, self.has_mean))
        return _EllipticalFit(self, portfolio)

    def seconds(self, periods: int, series: int, warm: bool = False) -> float:
        each_value = 3e-7 if self.is_t else 1e-8
        return 1e-4 + each_value * periods * series + self.residual_seconds(periods, series)

    def resample_seconds(self, periods: int, series: int) -> float:
        return 3e-4 + (3e-7 if self.is_t else 3e-8) * periods * series


class _EllipticalFit(AllocationFit):
    """Needs no inverse, so it serves any portfolio, however singular its covariance."""

    model: EwmaAllocation

    def __init__(self, model: EwmaAllocation, portfolio: Portfolio) -> None:
        super().__init__(model, portfolio)
        self.mean = long_run_mean(portfolio.unit_losses, model.has_mean)
        self.nu = self._pooled_nu(slice(None)) if model.is_t else None
        self.law = self.run(portfolio)

    def _factor(self, portfolio: Portfolio) -> Floats:
        size, decay = portfolio.periods, self.model.decay
        weights = (1 - decay) * decay ** np.arange(size - 1.0, -1.0, -1.0) + decay**size / size
        return np.asarray((portfolio.unit_losses - self.mean) * np.sqrt(weights)[:, None])

    def run(self, portfolio: Portfolio) -> JointLaw:
        factor = self._factor(portfolio)
        return Elliptical(portfolio.positions, self.mean, factor, standard_law(self.nu))

    @lazy
    def _residuals(self) -> Floats:
        losses = self.portfolio.unit_losses
        columns = (losses - self.mean).T[varying(losses)]
        paths = [Ewma(self.model.decay).fit(column).path for column in columns]
        return np.array([path.residuals for path in paths]).reshape(-1, len(losses))

    def _pooled_nu(self, days: Ints | slice) -> float:
        """Every margin of a multivariate t has its nu, so their likelihoods are pooled."""
        residuals = self._residuals[:, days]

        def misfit(inverse: float) -> float:
            return -float(StudentT.with_unit_variance(1 / inverse).log_density(residuals).sum())

        bounds = 1 / NU_RANGE[1], 1 / NU_RANGE[0]
        return float(1 / optimize.minimize_scalar(misfit, bounds=bounds, options={"xatol": 1e-7}).x)

    def resample(self, days: Ints) -> JointLaw:
        if self.nu is None:
            raise CombinationError(
                "ewma with normal innovations estimates nothing, so it has no interval. Use t or "
                "historical innovations.",
                "interval",
            )
        factor, law = self._factor(self.portfolio), standard_law(self._pooled_nu(days))
        return Elliptical(self.portfolio.positions, self.mean, factor, law)

    def describe(self) -> Description:
        factor = self._factor(self.portfolio)
        parameters = {"mean": self.mean, "decay": self.model.decay, "nu": self.nu}
        return Description(parameters, None, factor.T @ factor)

    @property
    def notices(self) -> list[Notice]:
        losses = self.portfolio.unit_losses - self.mean
        recent = (self._factor(self.portfolio) ** 2).sum(axis=0)
        return collapse_caveats(
            self.portfolio, np.arange(len(recent)), recent, (losses**2).mean(axis=0)
        )


class _ResidualFit(RecursionFit):
    model: EwmaAllocation

    def __init__(self, model: EwmaAllocation, portfolio: Portfolio, basis: Basis) -> None:
        super().__init__(model, portfolio, basis)
        weights = np.array([0.0, math.sqrt(1 - model.decay), math.sqrt(model.decay)])
        self.matrices, self.p = weights[:, None, None] * np.eye(basis.columns.size), 1

    def resample(self, days: Ints) -> JointLaw:
        """Filtering a rebuilt path would only give these days' residuals back."""
        return self.law_given(self.next_covariance, days)

    def parameters(self, order: Ints) -> dict[str, Any]:
        return {"decay": self.model.decay}
