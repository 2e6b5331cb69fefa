"""One replication of each simulation study (Wang 2010, 3.1.3 and 3.2.5)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from app.core.backtests.battery import ALL_TESTS, Battery, Forecasts
from app.core.backtests.shortfall import TAIL_PROBES
from app.core.filters.dynamics import NONE, Dynamics
from app.core.forecasting.averaging import Average
from app.core.forecasting.model import Model
from app.core.laws.levels import tail_probability
from app.core.laws.measures import Measures
from app.core.laws.parametric import standard_law
from app.core.numerics.arrays import Floats
from app.core.numerics.seeds import Stream
from app.core.rolling.averages import mean_of, roll_members
from app.core.rolling.schedule import Log, Schedule

TESTS = ALL_TESTS

_BURN_IN = 500
_DATA, _MODEL, _TESTS = range(3)


@dataclass(frozen=True)
class Process:
    """A zero-mean GARCH(1,1) with normal or unit-variance t innovations."""

    omega: float
    alpha: float
    beta: float
    df: float | None = None

    def simulate(self, size: int, stream: Stream) -> tuple[Floats, Floats]:
        """Losses, and the true volatility of each and of the next."""
        shocks = standard_law(self.df).sample((_BURN_IN + size,), stream.child(_DATA).rng)
        dynamics = Dynamics(
            0.0, NONE, NONE, self.omega, np.array([self.alpha]), np.array([self.beta])
        )
        losses, volatility = dynamics.generate(shocks, self.omega / (1 - self.alpha - self.beta))
        return losses[_BURN_IN:], volatility[_BURN_IN:]

    def true_es(self, next_volatility: float, level: float) -> float:
        return next_volatility * standard_law(self.df).var_and_es(level)[1]


def estimated_es(
    model: Model, losses: Floats, level: float, stream: Stream, log: Log | None = None
) -> float:
    """A model's bias-corrected ES from (periods,) losses. `log` gets a fitted law's warnings."""
    stream = stream.child(_MODEL)
    forecast = model.forecast(losses, Measures((level,)), stream)
    if log is not None and model.estimator.is_parametric:
        log.note(list(forecast.estimate.law.notices))
        log.heavy_tails += forecast.estimate.law.has_infinite_variance
    return float(model.corrected(forecast, stream)[1])


@dataclass(frozen=True)
class PowerTrial:
    """One replication of a power study: it simulates losses, forecasts them, and backtests.

    Forecasts at each of `levels` are tested as if they were at `claimed_level`. With no `model`,
    they come from the true process.
    """

    process: Process
    model: Model | Average | None
    schedule: Schedule
    levels: tuple[float, ...]
    claimed_level: float

    def p_values(self, resamples: int, stream: Stream) -> tuple[Floats, Log]:
        """`run`, with the members' logs as one."""
        (p_values, logs), whole = self.run(resamples, stream), Log()
        for log in logs:
            whole.extend(log)
        return p_values, whole

    def run(self, resamples: int, stream: Stream) -> tuple[Floats, list[Log]]:
        """(levels, TESTS) p-values, NaN for a test that cannot be made, and each member's log."""
        forecasts, logs = self._forecasts(stream)
        outcomes = [Battery(f).run(resamples, stream.child(_TESTS)) for f in forecasts]
        return np.array([[found[name].p_value for name in TESTS] for found in outcomes]), logs

    def _forecasts(self, stream: Stream) -> tuple[Sequence[Forecasts], list[Log]]:
        window, measures = self.schedule.window, Measures(self.levels)
        losses, true_volatility = self.process.simulate(self.schedule.periods, stream)
        probes = np.concatenate([tail_probability(level) * TAIL_PROBES for level in self.levels])
        if self.model is None:
            law, volatility = standard_law(self.process.df), true_volatility[window:-1]
            values = np.outer(volatility, law.measure(measures))
            quantiles, logs = law.upper_quantile(probes)[None], []
        else:
            span = range(self.schedule.forecasts - 1)
            rolled = roll_members(
                self.model, losses, self.schedule, measures, probes, stream.child(_MODEL), span
            )
            values, volatility, quantiles, _ = mean_of(rolled)
            logs = [member.log for member in rolled]
        scale = None if np.isnan(volatility).any() else volatility
        var, es, _ = measures.split(values)
        by_level = zip(
            var.T.copy(), es.T.copy(), np.hsplit(quantiles, len(self.levels)), strict=True
        )
        return [
            Forecasts(losses[window:], self.claimed_level, v, e, scale, q) for v, e, q in by_level
        ], logs
