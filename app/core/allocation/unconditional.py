"""Allocation models without a filter."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg, optimize

from app.core.allocation.base import AllocationFit, AllocationModel, Description, listed
from app.core.allocation.basis import ANY_PORTFOLIO, Basis
from app.core.allocation.joint import Elliptical, JointLaw, Scenarios, SmoothedScenarios
from app.core.arrays import Floats, Ints
from app.core.errors import FitError, Notice
from app.core.estimators.t_fit import DF_RANGE
from app.core.laws.parametric import Normal, StudentT
from app.core.portfolio import Portfolio
from app.core.special import t_log_constant


@dataclass(frozen=True)
class HistoricalAllocation(AllocationModel):
    def fit(self, portfolio: Portfolio) -> AllocationFit:
        return _ScenarioFit(self, portfolio, Scenarios(portfolio.positions, portfolio.unit_losses))

    def seconds(self, periods: int, series: int, warm: bool = False) -> float:
        return 2e-4 + 1e-8 * periods * series

    def resample_seconds(self, periods: int, series: int) -> float:
        return 7e-5 + periods * (1.5e-8 + 2e-10 * series)


@dataclass(frozen=True)
class KernelAllocation(AllocationModel):
    bandwidth: float | None = None

    def fit(self, portfolio: Portfolio) -> AllocationFit:
        law = SmoothedScenarios(
            portfolio.positions, portfolio.unit_losses, given_bandwidth=self.bandwidth
        )
        return _ScenarioFit(self, portfolio, law)

    def seconds(self, periods: int, series: int, warm: bool = False) -> float:
        return (1 + series) * (8e-5 + 4e-8 * periods)

    def resample_seconds(self, periods: int, series: int) -> float:
        return 1.5e-4 + periods * (8e-8 + 5e-9 * series)


class _ScenarioFit(AllocationFit):
    law: Scenarios

    def __init__(self, model: AllocationModel, portfolio: Portfolio, law: Scenarios) -> None:
        super().__init__(model, portfolio)
        self.law = law

    def resample(self, days: Ints) -> JointLaw:
        return self.law.resampled(days)


class _EllipticalFit(AllocationFit):
    law: Elliptical

    def resample(self, days: Ints) -> JointLaw:
        unit_losses = self.portfolio.unit_losses[days]
        return self.model.fit(replace(self.portfolio, unit_losses=unit_losses)).law


@dataclass(frozen=True)
class NormalAllocation(AllocationModel):
    """The sample mean and covariance, with divisor n - 1."""

    def fit(self, portfolio: Portfolio) -> AllocationFit:
        return _NormalFit(self, portfolio)

    def seconds(self, periods: int, series: int, warm: bool = False) -> float:
        return 1.5e-4 + 2e-8 * periods * series


class _NormalFit(_EllipticalFit):
    def __init__(self, model: AllocationModel, portfolio: Portfolio) -> None:
        super().__init__(model, portfolio)
        mean = portfolio.unit_losses.mean(axis=0)
        factor = (portfolio.unit_losses - mean) / math.sqrt(portfolio.periods - 1)
        self.law = Elliptical(portfolio.positions, mean, factor, Normal())

    def describe(self) -> Description:
        return Description({"mean": self.law.mean}, None, self.law.factor.T @ self.law.factor)


@dataclass(frozen=True)
class StudentTAllocation(AllocationModel):
    """A multivariate t by maximum likelihood."""

    df: float | None = None

    def fit(self, portfolio: Portfolio) -> AllocationFit:
        return _StudentTFit(self, portfolio)

    def seconds(self, periods: int, series: int, warm: bool = False) -> float:
        return 25 * (2e-4 + periods * (1e-7 + 1e-8 * series + 2e-10 * series**2))


class _StudentTFit(_EllipticalFit):
    def __init__(self, model: StudentTAllocation, portfolio: Portfolio) -> None:
        super().__init__(model, portfolio)
        self.basis = basis = Basis.of(portfolio, has_mean=True)
        try:
            location, root, self.df, likelihood, self.converged = _ecme(basis.values, model.df)
        except np.linalg.LinAlgError:
            repeats = [np.unique(x, return_counts=True)[1].max() for x in basis.values.T]
            stale = basis.columns[np.array(repeats) >= max(repeats) / 2]
            raise FitError(
                f"The t likelihood has no maximum: {listed(portfolio, stale)} repeat one value "
                f"too often. Use {ANY_PORTFOLIO}."
            ) from None
        if self.df <= 1:
            raise FitError(
                f"The fitted t has {self.df:.2g} degrees of freedom, so there is no finite ES to "
                "allocate. Check the data, or use historical.",
                "model.type",
            )
        self.likelihood = basis.log_likelihood(likelihood)
        mean = basis.mean + location @ basis.loadings
        self.law = Elliptical(portfolio.positions, mean, root.T @ basis.loadings, StudentT(self.df))

    @property
    def notices(self) -> list[Notice]:
        notices = super().notices + self.basis.notices(self.portfolio)
        if self.df == DF_RANGE[1]:
            message = f"df is on its bound of {self.df:g}: the tails are no heavier than normal."
            notices.append(Notice("parameter_on_bound", message))
        if self.df <= 2:
            message = f"With {self.df:.3g} degrees of freedom there is no finite covariance."
            notices.append(Notice("heavy_tail", message))
        return notices

    def describe(self) -> Description:
        scatter = self.law.factor.T @ self.law.factor
        covariance = scatter * self.df / (self.df - 2) if self.df > 2 else None
        parameters = {"mean": self.law.mean, "scatter": scatter, "nu": self.df}
        return Description(parameters, self.likelihood, covariance)


def _ecme(values: Floats, fixed_df: float | None) -> tuple[Floats, Floats, float, float, bool]:
    """Reweighting, with df maximised directly at each turn (Liu and Rubin 1995).

    Gives the location, the scatter's Cholesky factor, df, the log-likelihood and convergence.
    """
    periods, series = values.shape
    weights, converged = np.ones(periods), False
    for _ in range(1_000):
        location = weights @ values / weights.sum()
        centred = (values - location).T
        root = np.linalg.cholesky((centred * weights) @ centred.T / weights.sum())
        if np.diag(root).min() < 1e-7:
            raise np.linalg.LinAlgError
        distances = (linalg.solve_triangular(root, centred, lower=True) ** 2).sum(axis=0)
        df = fixed_df or _best_df(distances, series)
        previous, weights = weights, (df + series) / (df + distances)
        if converged := bool(np.abs(weights / previous - 1).max() < 1e-8):
            break
    constant = t_log_constant(df, df, series)[0] - np.log(np.diag(root)).sum()
    likelihood = periods * constant - (df + series) / 2 * np.log1p(distances / df).sum()
    return location, np.asarray(root, dtype=float), df, float(likelihood), converged


def _best_df(distances: Floats, series: int) -> float:
    def slope(inverse: float) -> float:
        df = 1 / inverse
        terms = (df + series) / df * distances / (df + distances) - np.log1p(distances / df)
        return t_log_constant(df, df, series)[1] + float(terms.mean()) / 2

    lowest, highest = DF_RANGE
    if slope(1 / highest) >= 0:
        return highest
    if slope(1 / lowest) <= 0:
        return lowest
    return float(1 / optimize.brentq(lambda x: slope(x) / x**2, 1 / highest, 1 / lowest))
