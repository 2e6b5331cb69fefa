"""RiskMetrics' covariance: H = decay H + (1 - decay) x x', from X'X / n."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import optimize

from app.core.costs import markets as cost
from app.core.costs import memory
from app.core.filters.ewma import Ewma
from app.core.filters.parameters import NU_RANGE
from app.core.history.series import Compounds, History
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

# The density makes several copies of what it is given, so it gets about this many residuals.
_AT_ONCE = 250_000


@dataclass(frozen=True)
class EwmaMarket(ConditionalModel):
    """RiskMetrics' covariance: H = decay * H + (1 - decay) * xx', for each period's losses x.

    The forecast is H, moved the share `shrinkage` of the way to the sample's covariance.
    """

    decay: float = 0.94
    shrinkage: float = 0.0

    @property
    def is_separable(self) -> bool:  # type: ignore[override]
        return self.innovations == "normal"

    def fit_market(self, history: History) -> MarketFit:
        if self.innovations == "historical":
            return _ResidualFit(self, history, Basis.of(history, self.has_mean))
        return _EllipticalFit(self, history)

    def require_enough(self, history: History) -> None:
        if self.innovations == "historical":
            super().require_enough(history)

    def require_resampling(self) -> None:
        if self.innovations == "normal":
            raise CombinationError(
                "ewma with normal innovations estimates nothing, so it has no interval. Use t or "
                "historical innovations.",
                "interval",
            )

    def seconds(self, periods: int, series: int, warm: bool = False) -> float:
        return cost.ewma(periods, series, self.is_t) + self.residual_seconds(periods, series)

    def fit_bytes(self, periods: int, series: int) -> int:
        if self.innovations == "historical":
            return super().fit_bytes(periods, series)
        return memory.tables(3.2 if self.is_t else 2.2, periods, series)

    def resample_seconds(self, periods: int, series: int) -> float:
        return cost.ewma_resample(periods, series, self.is_t)

    @property
    def news(self) -> float:
        """The weight of the latest xx' in the forecast, whose own last value has weight `decay`."""
        return (1 - self.decay) * (1 - self.shrinkage)

    @property
    def pull(self) -> float:
        """The weight with which the sample's covariance enters the forecast anew each period."""
        return (1 - self.decay) * self.shrinkage

    @property
    def margin(self) -> Ewma:
        """The filter that each series' variance follows."""
        return Ewma(self.decay / (1 - self.pull), self.pull)

    def day_weights(self, periods: int, fitted: int | None = None) -> Floats:
        """The (periods,) weights of each xx' in the forecast. The first `fitted` are the sample."""
        weights = self.news * self.decay ** np.arange(periods - 1.0, -1.0, -1.0)
        of_sample = self.shrinkage + (1 - self.shrinkage) * self.decay**periods
        weights[:fitted] += of_sample / (fitted or periods)
        return weights

    def recursion_from(self, covariance: Floats, sample: Floats | None = None) -> Recursion:
        """`covariance` is the next period's, and `sample` the one that it is shrunk to."""
        constant = np.zeros_like(covariance) if sample is None else self.pull * sample
        return ScalarRecursion(covariance, constant, self.news, self.decay)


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
        factor = history.unit_losses - self.mean
        factor *= np.sqrt(self.model.day_weights(history.periods, fitted))[:, None]
        return factor

    def run(self, history: History) -> EllipticalLaw:
        return EllipticalLaw(self.mean, self._factor(history), standard_law(self.nu))

    def carry(self, history: History) -> MarketLaw:
        return replace(self.law, factor=self._factor(history, self.history.periods))

    def ahead(self, horizon: int, paths: int, compounds: Compounds, stream: Stream) -> PathLaw:
        """The recursion is the same in any coordinates, so it runs in those where H starts at I."""
        factor, sample = self._factor(self.history), None
        if self.model.shrinkage:
            rows, loadings = np.linalg.qr(factor)
            rows /= np.sqrt(len(rows) * self.model.day_weights(len(rows)))[:, None]
            sample = rows.T @ rows
        else:
            loadings = np.asarray(np.linalg.qr(factor, mode="r"))
        recursion = self.model.recursion_from(np.eye(len(loadings)), sample)
        source = EllipticalPaths(recursion, self.mean, loadings, self.nu)
        return source.law(horizon, paths, compounds, stream)

    def own_nu(self, losses: Floats) -> float:
        centred = losses - losses.mean() * self.model.has_mean
        return _best_nu(self.model.margin.fit(centred).path.residuals)

    @lazy
    def _residuals(self) -> Floats:
        losses = self.history.unit_losses
        live, ewma = np.flatnonzero(varying(losses)), self.model.margin
        residuals = np.empty((live.size, len(losses)))
        for row, column in zip(residuals, live.tolist(), strict=True):
            row[:] = ewma.fit(losses[:, column] - self.mean[column]).path.residuals
        return residuals

    def _pooled_nu(self, days: Ints | slice) -> float:
        """Every margin of a multivariate t has its nu, so their likelihoods are pooled."""
        return _best_nu(self._residuals[:, days])

    def resample(self, days: Ints) -> MarketLaw:
        self.model.require_resampling()
        return replace(self.law, standard=standard_law(self._pooled_nu(days)))

    def describe(self) -> Description:
        parameters = {"mean": self.mean, "decay": self.model.decay, "nu": self.nu}
        return Description(
            parameters, None, self.matrix(lambda: self.law.factor.T @ self.law.factor)
        )

    @property
    def notices(self) -> list[Notice]:
        losses, factor = self.history.unit_losses - self.mean, self.law.factor
        recent, overall = (np.einsum("ij,ij->j", rows, rows) for rows in (factor, losses))
        return collapse_caveats(self.history, np.arange(len(recent)), recent, overall / len(losses))


def _best_nu(residuals: Floats) -> float:
    pieces = np.array_split(residuals, min(len(residuals), residuals.size // _AT_ONCE) or 1)

    def misfit(inverse: float) -> float:
        law = StudentT.with_unit_variance(1 / inverse)
        return -sum(float(law.log_density(piece).sum()) for piece in pieces)

    bounds = 1 / NU_RANGE[1], 1 / NU_RANGE[0]
    return float(1 / optimize.minimize_scalar(misfit, bounds=bounds, options={"xatol": 1e-7}).x)


class _ResidualFit(RecursionFit):
    model: EwmaMarket

    def __init__(self, model: EwmaMarket, history: History, basis: Basis) -> None:
        super().__init__(model, history, basis)
        weights = np.array([0.0, math.sqrt(model.news), math.sqrt(model.decay)])
        self.matrices, self.p = weights[:, None, None] * np.eye(basis.columns.size), 1
        self._sample = basis.values.T @ basis.values / len(basis.values)
        if model.shrinkage:
            self.matrices[0] = math.sqrt(model.pull) * np.linalg.cholesky(self._sample)

    def resample(self, days: Ints) -> MarketLaw:
        """Filtering a rebuilt path would only give these days' residuals back."""
        return self.law_given(self.next_covariance, days)

    def recursion(self) -> Recursion:
        return self.model.recursion_from(self.next_covariance, self._sample)

    def parameters(self, order: Ints) -> dict[str, Any]:
        return {"decay": self.model.decay}
