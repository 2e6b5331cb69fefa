"""Joint models without a filter."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg, optimize

from app.core.costs import markets as cost
from app.core.costs import memory
from app.core.estimators.t_fit import DF_RANGE
from app.core.history.series import History
from app.core.laws.parametric import Normal, StudentT
from app.core.markets.base import Description, MarketFit, MarketModel
from app.core.markets.basis import ANY_PORTFOLIO, Basis, require_enough_periods
from app.core.markets.laws import EllipticalLaw, MarketLaw, ScenarioLaw, SmoothedLaw, WeightedLaw
from app.core.notices.base import Notice
from app.core.notices.errors import CombinationError, FitError
from app.core.numerics.arrays import Floats, Ints
from app.core.numerics.special import t_log_constant


@dataclass(frozen=True)
class HistoricalMarket(MarketModel):
    """Historical simulation: each past period's losses are one scenario."""

    is_separable = True

    def fit_market(self, history: History) -> MarketFit:
        if history.probabilities is not None:
            return _WeightedFit(self, history, history.probabilities)
        return _ScenarioFit(self, history, ScenarioLaw(history.unit_losses))

    def seconds(self, periods: int, series: int, warm: bool = False) -> float:
        return cost.historical(periods, series)

    def fit_bytes(self, periods: int, series: int) -> int:
        return memory.tables(0.25, periods, series)

    def resample_seconds(self, periods: int, series: int) -> float:
        return cost.historical_resample(periods, series)


@dataclass(frozen=True)
class KernelMarket(MarketModel):
    """Historical scenarios, with a book's losses smoothed by a kernel of `bandwidth`."""

    bandwidth: float | None = None

    is_separable = True

    def fit_market(self, history: History) -> MarketFit:
        law = SmoothedLaw(history.unit_losses, bandwidth=self.bandwidth)
        return _ScenarioFit(self, history, law)

    def seconds(self, periods: int, series: int, warm: bool = False) -> float:
        return cost.kernel(periods, series)

    def fit_bytes(self, periods: int, series: int) -> int:
        return memory.tables(0.25, periods, series)

    def resample_seconds(self, periods: int, series: int) -> float:
        return cost.kernel_resample(periods, series)


class _ScenarioFit(MarketFit):
    law: ScenarioLaw

    def __init__(self, model: MarketModel, history: History, law: ScenarioLaw) -> None:
        super().__init__(model, history)
        self.law = law

    def resample(self, days: Ints) -> MarketLaw:
        return replace(self.law, rows=days)


class _WeightedFit(MarketFit):
    def __init__(self, model: MarketModel, history: History, probabilities: Floats) -> None:
        super().__init__(model, history)
        self.law = WeightedLaw(history.unit_losses, probabilities)

    def resample(self, days: Ints) -> MarketLaw:
        raise CombinationError("Scenarios with probabilities are no random sample.", "interval")


class _EllipticalFit(MarketFit):
    law: EllipticalLaw

    def resample(self, days: Ints) -> MarketLaw:
        resampled = History(self.history.names, self.history.unit_losses[days])
        return self.model.fit_market(resampled).law


@dataclass(frozen=True)
class NormalMarket(MarketModel):
    """A multivariate normal law with the sample's mean and covariance (divisor n - 1)."""

    is_separable = True

    def fit_market(self, history: History) -> MarketFit:
        return _NormalFit(self, history)

    def seconds(self, periods: int, series: int, warm: bool = False) -> float:
        return cost.normal(periods, series)


class _NormalFit(_EllipticalFit):
    def __init__(self, model: MarketModel, history: History) -> None:
        super().__init__(model, history)
        mean = history.unit_losses.mean(axis=0)
        factor = (history.unit_losses - mean) / math.sqrt(history.periods - 1)
        self.law = EllipticalLaw(mean, factor, Normal())

    def describe(self) -> Description:
        covariance = self.matrix(lambda: self.law.factor.T @ self.law.factor)
        return Description({"mean": self.law.mean}, None, covariance)


@dataclass(frozen=True)
class StudentTMarket(MarketModel):
    """A multivariate t law, fitted by maximum likelihood. `df` is fitted too unless given."""

    df: float | None = None

    def fit_market(self, history: History) -> MarketFit:
        return _StudentTFit(self, history)

    def require_enough(self, history: History) -> None:
        require_enough_periods(history, has_mean=True)

    def seconds(self, periods: int, series: int, warm: bool = False) -> float:
        return cost.student_t(periods, series)

    def fit_bytes(self, periods: int, series: int) -> int:
        return memory.on_basis(periods, series)


class _StudentTFit(_EllipticalFit):
    def __init__(self, model: StudentTMarket, history: History) -> None:
        super().__init__(model, history)
        self.basis = basis = Basis.of(history, has_mean=True)
        try:
            location, root, self.df, likelihood, self.converged = _ecme(basis.values, model.df)
        except np.linalg.LinAlgError:
            repeats = [np.unique(x, return_counts=True)[1].max() for x in basis.values.T]
            stale = basis.columns[np.array(repeats) >= max(repeats) / 2]
            raise FitError(
                f"The t likelihood has no maximum: {history.listed(stale)} repeat one value "
                f"too often. Use {ANY_PORTFOLIO}."
            ) from None
        if self.df <= 1:
            raise FitError(
                f"The fitted t has {self.df:.2g} degrees of freedom, so there is no finite ES to "
                "allocate. Check the data, or use historical.",
                "model.type",
            )
        self.nu = None if model.df else self.df
        self.likelihood = basis.log_likelihood(likelihood)
        mean = basis.mean + location @ basis.loadings
        self.law = EllipticalLaw(mean, root.T @ basis.loadings, StudentT(self.df))

    @property
    def notices(self) -> list[Notice]:
        notices = super().notices + self.basis.notices(self.history)
        if self.df == DF_RANGE[1]:
            fact = (
                f"The degrees of freedom are on their bound of {self.df:g}: the tails are no "
                "heavier than normal."
            )
            notices.append(Notice("parameter_on_bound", fact))
        return notices

    def describe(self) -> Description:
        scatter = self.matrix(lambda: self.law.factor.T @ self.law.factor)
        covariance = (
            scatter * self.df / (self.df - 2) if scatter is not None and self.df > 2 else None
        )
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
