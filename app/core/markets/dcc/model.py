"""Dynamic conditional correlation (Engle 2002): filtered margins, then their correlation."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

import numpy as np

from app.core.costs import markets as cost
from app.core.filters.base import Filter, FilterFit, Path, Units
from app.core.filters.carried import Carried
from app.core.filters.diagnostics import Diagnosis
from app.core.filters.fitted import Fitted
from app.core.filters.inference import in_caller_units
from app.core.filters.parameters import NU_RANGE
from app.core.history.series import History
from app.core.markets.basis import ANY_PORTFOLIO, Basis
from app.core.markets.conditional import ConditionalFit, ConditionalModel
from app.core.markets.dcc import likelihood as dcc_likelihood
from app.core.markets.density import READ, REBUILD
from app.core.markets.laws import MarketLaw
from app.core.markets.recursions import Margins, Recursion, ScalarRecursion
from app.core.notices.base import Notice
from app.core.notices.errors import FitError, RiskError
from app.core.numerics import newton
from app.core.numerics.arrays import Floats, Ints
from app.core.numerics.lazy import lazy
from app.core.numerics.spreading import spread

# Beyond this the full likelihood is slow and biased toward constant correlation, so neighbouring
# pairs stand in for it (Pakel, Shephard, Sheppard and Engle 2021).
MOST_FOR_FULL_LIKELIHOOD = 50
_PAIRS_AT_ONCE = 64
_STARTS = ((0.02, 0.95), (0.004, 0.98), (0.08, 0.6), (0.002, 0.997))
_MOST_PERSISTENCE = 1 - 1e-5
# With this much gained over a constant correlation, the likelihood has a clear peak.
_CLEAR_GAIN = 15.0


@dataclass(frozen=True)
class Dcc(ConditionalModel):
    """Dynamic conditional correlation (Engle 2002): a filter for each series, then correlations.

    `margins` is that filter, by default GARCH(1,1).
    """

    margins: Filter | None = None

    @property
    def margin(self) -> Filter:
        return self.margins or Fitted(innovations="t" if self.is_t else "normal", has_mean=False)

    def fit_market(self, history: History) -> "DccFit":
        basis, margin = Basis.of(history, self.has_mean), self.margin

        def fit_margin(index: int) -> FilterFit:
            try:
                fit = margin.fit(basis.values[:, index])
                _ = fit.path
            except RiskError as error:
                raise FitError(
                    f"No margin fits {history.listed([basis.columns[index]])}. {error.message} "
                    f"Or use {ANY_PORTFOLIO}."
                ) from None
            return fit

        margins = spread(fit_margin, range(len(basis.columns)), margin.seconds(history.periods))
        return DccFit(self, history, basis, margins, [np.array([*ab, 1 / 8]) for ab in _STARTS])

    def seconds(self, periods: int, series: int, warm: bool = False) -> float:
        margin = self.margin.seconds(periods, warm)
        is_composite = series > MOST_FOR_FULL_LIKELIHOOD
        fitting = cost.dcc(periods, series, margin, self.is_t, is_composite, warm)
        return fitting + self.residual_seconds(periods, series)


class DccFit(ConditionalFit):
    model: Dcc

    def __init__(
        self,
        model: Dcc,
        history: History,
        basis: Basis,
        margins: Sequence[FilterFit],
        starts: list[Floats],
    ) -> None:
        super().__init__(model, history, basis)
        self.margins = margins
        z = np.array([margin.path.residuals for margin in margins])
        self.target = z @ z.T / z.shape[1]
        series = np.arange(len(z))
        self.is_composite = series.size > MOST_FOR_FULL_LIKELIHOOD
        subsets = np.column_stack([series[:-1], series[1:]]) if self.is_composite else series[None]
        found = self._climb(z, subsets, [start[: 2 + model.is_t] for start in starts])
        if not np.isfinite(found.value):
            raise FitError(f"The correlation likelihood is not finite. Use {ANY_PORTFOLIO}.")
        self.point = found.point
        self.a, self.b = map(float, found.point[:2])
        self.nu = float(1 / found.point[2]) if model.is_t else None
        self.converged = found.converged and all(margin.converged for margin in margins)
        if not self.is_composite:
            volatilities = sum(np.log(margin.path.volatility).sum() for margin in margins)
            self.likelihood = -found.value - float(volatilities)

    def _climb(self, z: Floats, subsets: Ints, starts: list[Floats]) -> newton.Minimum:
        is_t = self.model.is_t
        pieces = np.split(subsets, range(_PAIRS_AT_ONCE, len(subsets), _PAIRS_AT_ONCE))

        @cache
        def evaluate(a: float, b: float, inverse_nu: float = 0.0) -> tuple[float, Floats]:
            nu = 1 / inverse_nu if is_t else 0.0
            parts = spread(partial(dcc_likelihood.dcc, a, b, nu, z, self.target), pieces)
            value = sum(value for value, _ in parts)
            gradient = np.sum([gradient for _, gradient in parts], axis=0)
            gradient[2] *= -nu * nu
            return value, gradient[: 2 + is_t]

        bounds = [(0.0, 2.0)] * 2 + [(1 / NU_RANGE[1], 1 / NU_RANGE[0])] * is_t
        region = newton.region(bounds, (0, 1), _MOST_PERSISTENCE)
        objective = newton.with_difference_hessian(lambda point: evaluate(*point), region)
        first, *others = sorted(starts, key=lambda start: evaluate(*start)[0])
        optima = [newton.minimise(objective, first, region, 1e-6)]
        constant = np.append([0.0, 0.0], optima[0].point[2:])
        if others and evaluate(*constant)[0] - optima[0].value < _CLEAR_GAIN:
            optima += [newton.minimise(objective, start, region, 1e-6) for start in others]
        return min(optima, key=lambda found: round(found.value, 4))

    def walk(self, rows: Floats, mode: int) -> tuple[Floats, Floats]:
        if mode == REBUILD:
            z, correlation = dcc_likelihood.walk(self.a, self.b, rows, self.target, mode)
            pairs = zip(self.margins, z.T, strict=True)
            return np.column_stack(
                [margin.rebuild(shocks) for margin, shocks in pairs]
            ), correlation
        return self._join(self._read(rows), mode)

    def _read(self, rows: Floats) -> list[Path]:
        return [margin.run(values) for margin, values in zip(self.margins, rows.T, strict=True)]

    def _carried(self, rows: Floats) -> list[Path]:
        later = rows[len(self.basis.values) :]
        pairs = zip(self.margins, later.T, strict=True)
        return [Carried(margin, values).path(len(later)) for margin, values in pairs]

    def covariance_after(self, rows: Floats) -> Floats:
        return self._join(self._carried(rows), READ)[1]

    @lazy
    def law(self) -> MarketLaw:  # type: ignore[override]
        return self.law_given(self.next_covariance, mean=self._next_mean)

    @lazy
    def _next_mean(self) -> Floats:
        return self._mean_after([margin.path for margin in self.margins])

    def law_reading(self, rows: Floats) -> MarketLaw:
        return self._law_after(self._read(rows))

    def carry(self, history: History) -> MarketLaw:
        return self._law_after(self._carried(self.basis.values_of(history.unit_losses)))

    def _law_after(self, paths: list[Path]) -> MarketLaw:
        return self.law_given(self._join(paths, READ)[1], mean=self._mean_after(paths))

    def _mean_after(self, paths: list[Path]) -> Floats:
        means = np.array([path.next_mean for path in paths])
        return np.asarray(self.basis.mean + means @ self.basis.loadings)

    def _join(self, paths: list[Path], mode: int) -> tuple[Floats, Floats]:
        z = np.column_stack([path.residuals for path in paths])
        turned, correlation = dcc_likelihood.walk(self.a, self.b, z, self.target, mode)
        volatility = np.array([path.next_volatility for path in paths])
        return turned, correlation * np.outer(volatility, volatility)

    def recursion(self) -> Recursion:
        a, b, margins = self.a, self.b, self.margins
        z = np.array([margin.path.residuals for margin in margins])
        weights = a * b ** np.arange(z.shape[1] - 1.0, -1.0, -1.0)
        next_q = (1 - weights.sum()) * self.target + (z * weights) @ z.T
        return Margins(
            ScalarRecursion(next_q, (1 - a - b) * self.target, a, b, is_correlation=True),
            [margin.simulator(x) for margin, x in zip(margins, self.basis.values.T, strict=True)],
        )

    def refit(self, values: Floats) -> ConditionalFit:
        margins = [margin.refit(x) for margin, x in zip(self.margins, values.T, strict=True)]
        return DccFit(
            self.model, self.history, replace(self.basis, values=values), margins, [self.point]
        )

    def parameters(self, order: Ints) -> dict[str, Any]:
        margins = []
        for index in order:
            margin, scale = self.margins[index], float(self.basis.scales[index])
            units = Units(scale * margin.units.centre, scale * margin.units.scale)
            margins.append(margin.parameters | in_caller_units(margin.dynamics, units))
        correlation = {"alpha": self.a, "beta": self.b, "persistence": self.a + self.b}
        return {**correlation, "mean": self._next_mean, "margins": margins}

    @property
    def notices(self) -> list[Notice]:
        notices = super().notices
        bounded = [c for c, m in zip(self.basis.columns, self.margins, strict=True) if m.bounds_met]
        if bounded:
            fact = "The margins of {} are on a bound."
            notices.append(self.history.notice("parameter_on_bound", fact, bounded))
        doubts = ([] if m.has_collapsed else m.volatility_caveats for m in self.margins)
        notices += self.history.by_series(zip(self.basis.columns, doubts, strict=True))
        if len(self.margins) > 1 and (self.a < 1e-9 or self.a + self.b > _MOST_PERSISTENCE - 1e-9):
            message = "The correlation is on a bound: it is constant, or never reverts."
            notices.append(Notice("parameter_on_bound", message))
        if self.is_composite:
            message = (
                f"With more than {MOST_FOR_FULL_LIKELIHOOD} series the correlation is fitted by a "
                "composite likelihood of pairs, so there is no log-likelihood."
            )
            notices.append(Notice("composite_likelihood", message))
        return notices

    def examine(self) -> list[Notice]:
        found = [Diagnosis(margin, uses_law=False).notices for margin in self.margins]
        return self.history.by_series(zip(self.basis.columns, found, strict=True))
