"""What EWMA, BEKK and DCC share: a covariance for tomorrow, and a law for the innovations."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from app.core.costs import markets as cost
from app.core.costs import memory
from app.core.filters.fitted import Fitted
from app.core.filters.plausibility import COLLAPSED_VOLATILITY
from app.core.history.series import Compounds, History
from app.core.laws.parametric import standard_law
from app.core.markets.base import Description, MarketFit, MarketModel
from app.core.markets.basis import Basis, require_enough_periods
from app.core.markets.density import FILTER, READ, REBUILD
from app.core.markets.laws import EllipticalLaw, MarketLaw, PathLaw, ScenarioLaw
from app.core.markets.paths import EllipticalPaths, Paths, ResidualPaths
from app.core.markets.recursions import Recursion, ScalarRecursion, symmetric_root
from app.core.notices.base import Notice
from app.core.notices.errors import FitError
from app.core.numerics.arrays import Floats, Ints
from app.core.numerics.lazy import lazy
from app.core.numerics.seeds import Stream

InnovationsKind = Literal["normal", "t", "historical"]

_RESIDUAL_VARIANCE = (0.6, 1.5)
COLLAPSE = (
    "The next volatility of {} is under 2% of the sample's, as after stale prices. Their risk may "
    "be far too low."
)


@dataclass(frozen=True)
class ConditionalModel(MarketModel):
    """A market model that forecasts a covariance, and gives its innovations a law.

    The innovations are normal, Student's t, or the fit's own residuals ("historical").
    """

    innovations: InnovationsKind = "normal"
    has_mean: bool = False

    @property
    def is_t(self) -> bool:
        return self.innovations == "t"

    def require_enough(self, history: History) -> None:
        require_enough_periods(history, self.has_mean)

    def fit_bytes(self, periods: int, series: int) -> int:
        return memory.on_basis(periods, series)

    def walk_seconds(self, periods: int, series: int) -> float:
        """The time to turn all values into residuals, or back."""
        return cost.walk(periods, series)

    def residual_seconds(self, periods: int, series: int) -> float:
        return self.walk_seconds(periods, series) if self.innovations == "historical" else 0.0

    def resample_seconds(self, periods: int, series: int) -> float:
        return self.seconds(periods, series, warm=True) + self.walk_seconds(periods, series)

    def path_seconds(self, series: int, horizon: int, paths: int) -> float:
        return ScalarRecursion.seconds(series, horizon, paths)


def collapse_caveats(
    history: History, columns: Ints, next_variances: Floats, variances: Floats | float
) -> list[Notice]:
    collapsed = columns[next_variances < COLLAPSED_VOLATILITY**2 * variances]
    return [history.notice("volatility_collapse", COLLAPSE, collapsed)] if collapsed.size else []


class ConditionalFit(MarketFit):
    """A fitted `ConditionalModel`, which works on the standardised values of a `Basis`.

    A subclass writes `walk` and `parameters`, and for simulated paths `recursion`.
    """

    model: ConditionalModel
    likelihood: float | None = None
    """Of the basis' values."""

    def __init__(self, model: ConditionalModel, history: History, basis: Basis) -> None:
        super().__init__(model, history)
        self.basis = basis

    @abstractmethod
    def walk(self, rows: Floats, mode: int) -> tuple[Floats, Floats]:
        """Runs the covariance along (periods, kept) rows. Gives rows, and the next covariance.

        `mode` FILTER turns values into residuals, REBUILD does the reverse, and READ only wants the
        covariance.
        """

    def recursion(self) -> Recursion:
        """How the basis' values go on from the end of the history."""
        raise NotImplementedError

    def refit(self, values: Floats) -> "ConditionalFit":
        """The fit to other values of the same basis; this one, if it estimates nothing."""
        return self

    @abstractmethod
    def parameters(self, order: Ints) -> dict[str, Any]:
        """Reports the parameters in the caller's units, with the basis' columns in `order`."""

    @lazy
    def residuals(self) -> Floats:
        residuals = self.walk(self.basis.values, FILTER)[0]
        wild = ~(np.mean(residuals**2, axis=0) < 100)
        if wild.any():
            raise FitError(
                f"The covariance of {self.history.listed(self.basis.columns[wild])} is nearly "
                "singular on some days, so their residuals mean nothing. Use normal or t "
                "innovations without an interval, or the historical model.",
                "model.innovations",
            )
        return residuals

    @lazy
    def next_covariance(self) -> Floats:
        return self.walk(self.basis.values, READ)[1]

    @lazy
    def law(self) -> MarketLaw:  # type: ignore[override]
        return self.law_given(self.next_covariance)

    def law_given(
        self, covariance: Floats, days: Ints | slice = slice(None), mean: Floats | None = None
    ) -> MarketLaw:
        """Makes the losses' law from a covariance of the values, by default at the basis' mean."""
        mean = self.basis.mean if mean is None else mean
        if not np.abs(covariance).max() < 1e50:
            raise FitError("The fitted covariance explodes. Use dcc or ewma.", "model.type")
        factor = symmetric_root(covariance) @ self.basis.loadings
        if self.model.innovations == "historical":
            return ScenarioLaw(mean + self.residuals[days] @ factor)
        return EllipticalLaw(mean, factor, standard_law(self.nu))

    def law_reading(self, rows: Floats) -> MarketLaw:
        """The law after any rows of values, read from their start."""
        return self.law_given(self.walk(rows, READ)[1])

    def run(self, history: History) -> MarketLaw:
        return self.law_reading(self.basis.values_of(history.unit_losses))

    def covariance_after(self, rows: Floats) -> Floats:
        """Gives the next covariance after rows that begin with the fitted values."""
        return self.walk(rows, READ)[1]

    def carry(self, history: History) -> MarketLaw:
        return self.law_given(self.covariance_after(self.basis.values_of(history.unit_losses)))

    def ahead(self, horizon: int, paths: int, compounds: Compounds, stream: Stream) -> PathLaw:
        dynamics = self.recursion(), self.basis.mean, self.basis.loadings
        source: Paths = (
            ResidualPaths(*dynamics, self.residuals, self.law.unit_losses)
            if isinstance(self.law, ScenarioLaw)
            else EllipticalPaths(*dynamics, self.nu)
        )
        return source.law(horizon, paths, compounds, stream)

    def own_nu(self, losses: Floats) -> float:
        return float(Fitted(innovations="t").fit(losses).parameters["nu"])

    def resample(self, days: Ints) -> MarketLaw:
        """Rebuilds a path from those days' residuals, refits, and reads the observed history."""
        rebuilt = self.walk(self.residuals[days], REBUILD)[0]
        if not np.all(np.abs(rebuilt) < 1e6):
            raise FitError("The fitted process explodes.", "model.type")
        return self.refit(rebuilt).law_reading(self.basis.values)

    def describe(self) -> Description:
        basis, order = self.basis, np.argsort(self.basis.columns)
        series = [self.history.names[column] for column in basis.columns[order]]
        return Description(
            {"series": series, "mean": basis.mean, "nu": self.nu, **self.parameters(order)},
            None if self.likelihood is None else basis.log_likelihood(self.likelihood),
            self.matrix(lambda: basis.loadings.T @ self.next_covariance @ basis.loadings),
        )

    @property
    def notices(self) -> list[Notice]:
        notices = super().notices + self.basis.notices(self.history)
        notices += collapse_caveats(
            self.history, self.basis.columns, np.diag(self.next_covariance), 1.0
        )
        if self.model.innovations == "historical":
            variance = float(np.mean(self.residuals**2))
            if not _RESIDUAL_VARIANCE[0] < variance < _RESIDUAL_VARIANCE[1]:
                fact = (
                    f"The residuals have variance {variance:.3g} and not 1, which scales one "
                    "period's risk by its root."
                )
                advice = "With many series, prefer dcc or normal innovations."
                notices.append(Notice("residual_variance", fact, advice))
        return notices
