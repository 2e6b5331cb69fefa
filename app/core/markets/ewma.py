"""RiskMetrics' covariance: H = decay H + (1 - decay) x x', from X'X / n."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import optimize

from app.core.costs import markets as cost
from app.core.filters.ewma import Ewma
from app.core.filters.parameters import NU_RANGE
from app.core.history.series import History
from app.core.laws.parametric import StudentT, standard_law
from app.core.markets.base import Description, MarketFit
from app.core.markets.basis import Basis, long_run_mean, varying
from app.core.markets.bekk.model import RecursionFit
from app.core.markets.conditional import ConditionalModel, collapse_caveats
from app.core.markets.laws import EllipticalLaw, MarketLaw, PathLaw
from app.core.markets.paths import EllipticalPaths
from app.core.markets.recursions import Recursion, ScalarRecursion
from app.core.notices.base import Notice
from app.core.notices.errors import CombinationError
from app.core.numerics.arrays import Floats, Ints
from app.core.numerics.lazy import lazy
from app.core.numerics.seeds import Stream


@dataclass(frozen=True)
class EwmaMarket(ConditionalModel):
    """RiskMetrics' covariance: H = decay * H + (1 - decay) * xx', for each period's losses x."""

    decay: float = 0.94

    @property
    def is_separable(self) -> bool:  # type: ignore[override]
        return self.innovations == "normal"

    def fit_market(self, history: History) -> MarketFit:
        if self.innovations == "historical":
            return _ResidualFit(self, history, Basis.of(history, self.has_mean))
        return _EllipticalFit(self, history)

    def seconds(self, periods: int, series: int, warm: bool = False) -> float:
        return cost.ewma(periods, series, self.is_t) + self.residual_seconds(periods, series)

    def resample_seconds(self, periods: int, series: int) -> float:
        return cost.ewma_resample(periods, series, self.is_t)

    def recursion_from(self, covariance: Floats) -> Recursion:
        return ScalarRecursion(covariance, np.zeros_like(covariance), 1 - self.decay, self.decay)


class _EllipticalFit(MarketFit):
    """EWMA with normal or t innovations. It needs no inverse, so a singular covariance will do."""

    model: EwmaMarket
    law: EllipticalLaw

    def __init__(self, model: EwmaMarket, history: History) -> None:
        super().__init__(model, history)
        self.mean = long_run_mean(history.unit_losses, model.has_mean)
        self.nu = self._pooled_nu(slice(None)) if model.is_t else None
        self.law = self.run(history)

    def _factor(self, history: History, fitted: int | None = None) -> Floats:
        """The first `fitted` rows set the start."""
        size, decay = history.periods, self.model.decay
        weights = (1 - decay) * decay ** np.arange(size - 1.0, -1.0, -1.0)
        weights[:fitted] += decay**size / (fitted or size)
        return np.asarray((history.unit_losses - self.mean) * np.sqrt(weights)[:, None])

    def run(self, history: History) -> EllipticalLaw:
        return EllipticalLaw(self.mean, self._factor(history), standard_law(self.nu))

    def carry(self, history: History) -> MarketLaw:
        return replace(self.law, factor=self._factor(history, self.history.periods))

    def ahead(self, horizon: int, paths: int, compounds: bool, stream: Stream) -> PathLaw:
        """The recursion is the same in any coordinates, so it runs in those where H starts at I."""
        loadings = np.asarray(np.linalg.qr(self._factor(self.history), mode="r"))
        recursion = self.model.recursion_from(np.eye(len(loadings)))
        source = EllipticalPaths(recursion, self.mean, loadings, self.nu)
        return source.law(horizon, paths, compounds, stream)

    def own_nu(self, losses: Floats) -> float:
        centred = losses - losses.mean() * self.model.has_mean
        return _best_nu(Ewma(self.model.decay).fit(centred).path.residuals)

    @lazy
    def _residuals(self) -> Floats:
        losses = self.history.unit_losses
        columns = (losses - self.mean).T[varying(losses)]
        paths = [Ewma(self.model.decay).fit(column).path for column in columns]
        return np.array([path.residuals for path in paths]).reshape(-1, len(losses))

    def _pooled_nu(self, days: Ints | slice) -> float:
        """Every margin of a multivariate t has its nu, so their likelihoods are pooled."""
        return _best_nu(self._residuals[:, days])

    def resample(self, days: Ints) -> MarketLaw:
        if self.nu is None:
            raise CombinationError(
                "ewma with normal innovations estimates nothing, so it has no interval. Use t or "
                "historical innovations.",
                "interval",
            )
        return replace(self.law, standard=standard_law(self._pooled_nu(days)))

    def describe(self) -> Description:
        parameters = {"mean": self.mean, "decay": self.model.decay, "nu": self.nu}
        return Description(
            parameters, None, self.matrix(lambda: self.law.factor.T @ self.law.factor)
        )

    @property
    def notices(self) -> list[Notice]:
        losses = self.history.unit_losses - self.mean
        recent = (self._factor(self.history) ** 2).sum(axis=0)
        return collapse_caveats(
            self.history, np.arange(len(recent)), recent, (losses**2).mean(axis=0)
        )


def _best_nu(residuals: Floats) -> float:
    def misfit(inverse: float) -> float:
        return -float(StudentT.with_unit_variance(1 / inverse).log_density(residuals).sum())

    bounds = 1 / NU_RANGE[1], 1 / NU_RANGE[0]
    return float(1 / optimize.minimize_scalar(misfit, bounds=bounds, options={"xatol": 1e-7}).x)


class _ResidualFit(RecursionFit):
    model: EwmaMarket

    def __init__(self, model: EwmaMarket, history: History, basis: Basis) -> None:
        super().__init__(model, history, basis)
        weights = np.array([0.0, math.sqrt(1 - model.decay), math.sqrt(model.decay)])
        self.matrices, self.p = weights[:, None, None] * np.eye(basis.columns.size), 1

    def resample(self, days: Ints) -> MarketLaw:
        """Filtering a rebuilt path would only give these days' residuals back."""
        return self.law_given(self.next_covariance, days)

    def recursion(self) -> Recursion:
        return self.model.recursion_from(self.next_covariance)

    def parameters(self, order: Ints) -> dict[str, Any]:
        return {"decay": self.model.decay}
