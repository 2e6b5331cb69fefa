"""Conditional risk: next period's mean + volatility * the risk of the residuals."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from app.core.costs import forecasts as cost
from app.core.estimators.base import Estimate, Estimator
from app.core.estimators.historical import Historical
from app.core.filters.base import FilterFit, Path
from app.core.filters.diagnostics import Diagnosis
from app.core.filters.residuals import residual_caveats
from app.core.forecasting.dependence import autocorrelation_caveats
from app.core.forecasting.forecast import Forecast
from app.core.forecasting.paths import InnovationShocks, PathTotals, ResidualShocks
from app.core.forecasting.plausibility import horizon_caveats
from app.core.history.series import Compounds
from app.core.laws.base import Law
from app.core.laws.discrete import Discrete
from app.core.laws.measures import Measures
from app.core.notices.base import Notice, gather
from app.core.notices.errors import CombinationError, RiskError
from app.core.numerics.arrays import BATCH_VALUES, Floats, Ints, batch_sizes, spans
from app.core.numerics.lazy import lazy
from app.core.numerics.seeds import Stream
from app.core.numerics.spreading import spread_drawn
from app.core.resampling.bounds import Bounds
from app.core.resampling.schemes import Scheme

NESTED_PATHS = 10_000
_REFITTED_AT_ONCE = 25

Summary = Callable[[Floats, Floats], Floats]
"""Makes a row for each replicate of its (rows, measures) values and (rows, periods) scenarios."""


@dataclass(frozen=True)
class Simulation:
    """How to simulate the total loss over `horizon` periods, on `paths` paths of a filter."""

    horizon: int
    paths: int
    revalued_position: float | None = None
    """The position, where losses are simple returns on it, which compound."""
    history: Floats | None = field(default=None, compare=False)
    """For a filter that is held: every loss since its fitted sample began."""

    @classmethod
    def of(cls, horizon: int, paths: int, positions: Floats, compounds: Compounds) -> "Simulation":
        """Only a lone position can compound: a total of several has no return of its own."""
        held = np.flatnonzero(positions)
        is_lone = held.size == 1 and np.broadcast_to(compounds, positions.shape)[held[0]]
        return cls(horizon, paths, float(positions[held[0]]) if is_lone else None)

    def totals(self, losses: Floats) -> Floats:
        if not (position := self.revalued_position):
            return np.asarray(losses.sum(axis=1))
        return np.asarray(position * (1 - np.maximum(1 - losses / position, 0.0).prod(axis=1)))

    def seconds(self, nested: bool = False) -> float:
        return cost.paths(self.horizon, min(self.paths, NESTED_PATHS) if nested else self.paths)


class FilteredForecast(Forecast):
    """A forecast under a filter: the next mean + the next volatility * the residuals' risk.

    With a `simulation`, `values` are instead the measures of the total loss on simulated paths.
    """

    def __init__(
        self,
        losses: Floats,
        fit: FilterFit,
        path: Path,
        estimator: Estimator,
        measures: Measures,
        stream: Stream,
        simulation: Simulation | None = None,
    ) -> None:
        """`path` is the fit's reading of `losses`."""
        self.losses, self.fit, self.simulation = losses, fit, simulation
        self.path = path
        super().__init__(self.path.residuals, estimator.given(fit.innovations), measures, stream)
        self.simulated: PathTotals | None = None
        if simulation:
            totals = self._simulate(simulation, fit, path.residuals, self.estimate.law, stream)
            self.simulated = PathTotals(totals, measures)
            self.values = self._measure(totals, self.estimate, stream)
        else:
            self.values = path.next_mean + path.next_volatility * self.estimate.values

    @property
    def notices(self) -> tuple[Notice, ...]:
        return (*self.fit.notices, *self.estimate.notices)

    @lazy
    def diagnosis(self) -> Diagnosis:
        return Diagnosis(self.fit, uses_law=self.estimator.takes_filters_law)

    def examine(self) -> list[Notice]:
        return gather(super().examine(), self.diagnosis, self._path_caveats())

    def _path_caveats(self) -> list[Notice]:
        if self.simulation is None or self.simulated is None:
            return []
        notices = self.simulated.notices + residual_caveats(self.sample, self.simulation.horizon)
        notices += autocorrelation_caveats(self.sample, self.simulation.horizon)
        one_period = self.path.next_mean + self.path.next_volatility * self.estimate.values
        mean, levels = float(self.simulated.totals.mean()), self.measures.levels
        notices += horizon_caveats(self.values, mean, one_period, self.simulation.horizon, levels)
        if cap := self.fit.dynamics.shock_cap:
            fact = (
                f"A shock moves EGARCH's variance as if it were at most {cap:g} volatilities. "
                "Without that cap, a heavy-tailed law has no finite ES beyond one period."
            )
            notices.append(Notice("shock_capped", fact))
        return notices

    def simulation_errors(self) -> Floats | None:
        if self.simulated is None:
            return None
        errors = self.simulated.standard_errors()
        return np.where(np.isnan(self.values[: errors.size]), np.nan, errors)

    @property
    def worth(self) -> float:
        return min(super().worth, self.simulation.paths) if self.simulation else super().worth

    @property
    def scenarios(self) -> Floats:
        return self.path.next_volatility * self.sample

    def _simulate(
        self, simulation: Simulation, fit: FilterFit, residuals: Floats, law: Law, stream: Stream
    ) -> Floats:
        """The total loss on each path that follows the observed history."""
        is_fitted = self.estimator.is_parametric and not self.estimator.is_expansion
        shocks = (
            InnovationShocks(law)
            if self.estimator.takes_filters_law
            else ResidualShocks(residuals, law, is_fitted)
        )
        history = self.losses if simulation.history is None else simulation.history
        horizon, simulate = simulation.horizon, fit.simulator(history)
        batches = spread_drawn(
            lambda size: shocks.draw((size, horizon), stream.rng),
            lambda drawn: simulation.totals(simulate(*drawn)),
            list(batch_sizes(simulation.paths, horizon)),
        )
        totals = np.concatenate(batches)
        if not np.all(np.abs(totals) < 1e200):
            message = "Simulated paths explode. Use a shorter horizon, or another filter."
            raise RiskError(message, "horizon")
        return totals

    def _measure(self, totals: Floats, estimate: Estimate, stream: Stream) -> Floats:
        values = Historical().estimate(totals, self.measures, stream).values
        # A finite sample of paths would hide that the law has no finite mean.
        return np.where(np.isnan(estimate.values), np.nan, values)

    def replicate(self, shocks: Floats, days: Ints | None, stream: Stream) -> tuple[Floats, Floats]:
        """Rebuilds a path, refits, and forecasts from the observed history (Pascual et al. 2006).

        It gives that forecast's `values` and `scenarios`, which are NaN if it fails.
        """
        try:
            fit, residuals = self.fit.resample(shocks)
            today = fit.run(self.losses)
            estimator = self.estimator.nested().given(fit.innovations)
            if estimator.uses_order and days is not None:
                estimate = estimator.estimate_resample(today.residuals, days, self.measures, stream)
            else:
                estimate = estimator.estimate(residuals, self.measures, stream)
            scenarios = today.next_volatility * residuals
            if self.simulation is None:
                return today.next_mean + today.next_volatility * estimate.values, scenarios
            nested = replace(self.simulation, paths=min(self.simulation.paths, NESTED_PATHS))
            totals = self._simulate(nested, fit, residuals, estimate.law, stream)
            return self._measure(totals, estimate, stream), scenarios
        except RiskError:
            return np.full(self.measures.size, np.nan), np.full(shocks.size, np.nan)

    def _replicate_rows(self, shocks: Floats, stream: Stream) -> tuple[Floats, Floats]:
        """`replicate` for (rows, periods) shocks, where neither draws nor their order matter."""
        paths, estimator = self.fit.resample_rows(shocks, self.losses), self.estimator.nested()
        values = np.full((len(shocks), self.measures.size), np.nan)
        if (rows := np.flatnonzero(~np.isnan(paths.next_means))).size:
            residuals, _, _, laws = paths.of_rows(rows)
            if estimator.takes_filters_law:
                values[rows] = estimator.residual_rows((), laws, self.measures, np.empty(0))[0]
            else:
                values[rows] = estimator.estimate_rows(residuals, self.measures, stream)
        volatility = np.where(np.isnan(values).all(axis=1), np.nan, paths.volatility[:, -1])[
            :, None
        ]
        return paths.next_means[:, None] + volatility * values, volatility * paths.residuals

    def _replicates(
        self,
        count: int,
        draw: Callable[[int], tuple[Floats, Sequence[Ints | None]]],
        stream: Stream,
        summary: Summary,
    ) -> Floats:
        """Summarises `count` replicates. `draw` gives so many rows of shocks, and their days."""
        if self.simulation or self.estimator.is_random or self.estimator.uses_order:
            # A replicate may draw from the stream too, so the next one must wait for it.
            draws = (draw(1) for _ in range(count))
            singles = (self.replicate(shocks[0], days[0], stream) for shocks, days in draws)
            return np.vstack([summary(values[None], losses[None]) for values, losses in singles])
        rows = min(_REFITTED_AT_ONCE, max(1, BATCH_VALUES // self.sample.size))
        parts = spread_drawn(
            lambda piece: draw(len(piece))[0],
            lambda shocks: summary(*self._replicate_rows(shocks, stream)),
            list(spans(count, rows)),
        )
        return np.vstack(parts)

    def refitted(self, count: int, scheme: Scheme, stream: Stream, summary: Summary) -> Floats:
        """Fits the filter again to `count` resamples of its residuals, and summarises each."""

        def draw(rows: int) -> tuple[Floats, list[Ints]]:
            days = scheme.draw(self.sample.size, rows, stream.rng)
            return self.sample[days], list(days)

        return self._replicates(count, draw, stream, summary)

    def bootstrap(self, count: int, scheme: Scheme, stream: Stream) -> Floats:
        self._require_something_estimated()
        if not self.fit.model.has_parameters and self.simulation is None:
            on_residuals = super().bootstrap(count, scheme, stream)
            return self.path.next_mean + self.path.next_volatility * on_residuals
        return self.refitted(count, scheme, stream, lambda values, _: values)

    def quantiles(self, tails: Floats) -> Floats:
        if self.simulated:
            return Discrete(self.simulated.totals).upper_quantile(tails)
        return self.path.next_mean + self.path.next_volatility * super().quantiles(tails)

    def resampled(self, days: Ints, stream: Stream) -> Floats:
        self._require_something_estimated()
        return self.replicate(self.sample[days], days, stream)[0]

    def parametric_bootstrap(self, count: int, stream: Stream) -> Floats:
        self._require_something_estimated()
        law = self.fitted_law()

        def draw(rows: int) -> tuple[Floats, list[None]]:
            # Row by row, since a law may take its draws in another order for a whole table.
            shocks = [law.sample(self.sample.shape, stream.rng) for _ in range(rows)]
            return np.array(shocks), [None] * rows

        return self._replicates(count, draw, stream, lambda values, _: values)

    def exact_bias(self) -> Floats:
        if self.simulation:
            raise CombinationError(
                "The exact correction is for one period. Use the bootstrap correction.",
                "model.bias_correction.type",
            )
        return self.path.next_volatility * super().exact_bias()

    def asymptotic_bounds(self, level: float) -> list[Bounds]:
        return self._scaled(super().asymptotic_bounds(level))

    def order_statistic_bounds(self, level: float) -> list[Bounds]:
        self._require_something_estimated()
        return self._scaled(super().order_statistic_bounds(level))

    def _scaled(self, on_residuals: list[Bounds]) -> list[Bounds]:
        if self.fit.model.has_parameters or self.simulation:
            raise CombinationError(
                "This interval would leave out the uncertainty of the filter and its paths. Use "
                "a bootstrap, block_bootstrap or parametric interval.",
                "interval.type",
            )
        return [b.moved(self.path.next_mean, self.path.next_volatility) for b in on_residuals]

    def _require_something_estimated(self) -> None:
        if self.estimator.takes_filters_law and not self.fit.model.has_parameters:
            raise CombinationError(
                "ewma with innovations estimates nothing, so it has no interval or bias. Use "
                "another estimator, or a garch filter.",
                "model.estimator.type",
            )
