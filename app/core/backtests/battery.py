"""Every test of one series of forecasts. Those that simulate can do so in any number of batches."""

import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from app.core.backtests import (
    coverage,
    depths,
    durations,
    excesses,
    lights,
    overlap,
    shortfall,
    sizes,
)
from app.core.backtests.betting import e_backtest
from app.core.backtests.forecasts import Forecasts as Forecasts
from app.core.backtests.outcome import NEEDS_BOTH_KINDS, Outcome, needs_violations
from app.core.backtests.regression import es_regression
from app.core.costs import backtests as cost
from app.core.laws.levels import tail_probability
from app.core.numerics.arrays import Floats, batch_sizes
from app.core.numerics.seeds import Stream

VAR_TESTS = (
    "binomial",
    "kupiec",
    "first_failure",
    "markov_independence",
    "pearson_independence",
    "duration_independence",
    "markov_joint",
    "pearson_joint",
    "duration_joint",
    "dynamic_quantile",
)
_TAIL_TESTS = ("acerbi_szekely_z1", "acerbi_szekely_z2", "conditional_calibration")
ES_TESTS = ("zero_mean", *_TAIL_TESTS)
FURTHER_ES_TESTS = ("acerbi_szekely_ridge", "es_regression", "e_backtest")
PIT_TESTS = (
    "du_escanciano_unconditional",
    "du_escanciano_conditional",
    "multinomial",
    "berkowitz_tail",
)
ALL_TESTS = (*VAR_TESTS, *ES_TESTS, *FURTHER_ES_TESTS, *PIT_TESTS)

_TIE = 1e-7
_OVERLAPS = Outcome(note=overlap.NOT_MADE)


class _Simulated(NamedTuple):
    """Tests that share their draws. `orient` makes larger mean further from the null.

    A key that stands twice is a two-sided test, with a null of its own for each side.
    """

    keys: tuple[str, ...]
    observed: tuple[float, ...]
    draw: Callable[[int, np.random.Generator], Floats]
    orient: Callable[[Floats], Floats] = np.positive
    note: str | None = None
    has_own_stream: bool = False
    """For a test that only some forecasts get, so that it moves no other test's p-value."""


def _upper_and_lower(statistics: Floats) -> Floats:
    return np.stack([statistics[0], -statistics[1]])


class Battery:
    """All the statistical tests of one record of forecasts.

    `run` gives each test's outcome by its name. A unit's contribution test is named by a colon and
    the unit's name. To share out the work, `simulate` draws one batch of resamples, and the tallies
    of the batches add up.
    """

    def __init__(self, forecasts: Forecasts) -> None:
        self.forecasts = forecasts
        self.tail, self.hit_days, self.days = forecasts.tail, forecasts.hit_days, forecasts.days
        self._sized = sized = forecasts.complete
        self._settled: dict[str, Outcome] = {}
        self._simulated: list[_Simulated] = []
        scale = np.ones(sized.days) if sized.volatility is None else sized.volatility
        if forecasts.horizon > 1:
            self._add_overlapping_tests(scale)
            return
        self._add_duration_tests()
        if sized.es is not None:
            self._add_zero_mean(sized.es, scale)
            self._add_tail_tests(sized.es, scale)
        for name, errors in sized.contribution_errors.items():
            self._add_contribution_test(f":{name}", errors / scale)
        if sized.depths is not None:
            self._add_depth_tests(sized.depths)

    def _add_overlapping_tests(self, scale: Floats) -> None:
        sized = self._sized
        not_made = [*VAR_TESTS[2:], *(f":{name}" for name in sized.contribution_errors)]
        if sized.es is not None:
            self._add_tail_tests(sized.es, scale)
            not_made += ["zero_mean", "conditional_calibration", "es_regression", "e_backtest"]
        if sized.depths is not None:
            found = lights.mean_depth_test(float(sized.depths.sum()), sized)
            self._settled[PIT_TESTS[0]] = found._replace(note=overlap.NOTE)
            not_made += PIT_TESTS[1:]
        self._settled |= dict.fromkeys(not_made, _OVERLAPS)

    def _add_depth_tests(self, found: Floats) -> None:
        tail, days = self.tail, found.size
        self._settled |= {
            "du_escanciano_unconditional": lights.mean_depth_test(float(found.sum()), self._sized),
            "multinomial": sizes.noted(depths.multinomial(found, tail), sizes.FEW_IN_TAIL),
            "berkowitz_tail": sizes.noted(depths.berkowitz_tail(found, tail), sizes.FEW_IN_TAIL),
        }
        if np.count_nonzero(found) < 2:
            self._settled["du_escanciano_conditional"] = needs_violations(2)
            return

        def draw(count: int, rng: np.random.Generator) -> Floats:
            return depths.conditional_simulated(np.empty(days, int), tail, np.empty(count), rng)

        observed = (depths.conditional_statistic(found, tail),)
        self._simulated.append(
            _Simulated(("du_escanciano_conditional",), observed, draw, has_own_stream=True)
        )

    def _add_duration_tests(self) -> None:
        count, days, tail = self.hit_days.size, self.days, self.tail
        if not 2 <= count < days:
            reason = needs_violations(2) if count < 2 else NEEDS_BOTH_KINDS
            self._settled |= dict.fromkeys(("duration_independence", "duration_joint"), reason)
            return
        alone, joint = (max(s, 0.0) for s in durations.statistics(self.hit_days, days, tail))
        self._simulated += [
            _Simulated(
                ("duration_independence",),
                (alone,),
                lambda n, rng: durations.permuted(count, days, n, rng),
            ),
            _Simulated(
                ("duration_joint",),
                (joint,),
                lambda n, rng: durations.simulated(days, tail, n, rng),
            ),
        ]

    def _studentised(self, key: str, residuals: Floats) -> float | None:
        """The zero-mean statistic. Without one, the test is settled."""
        if residuals.size < 2:
            self._settled[key] = needs_violations(2)
            return None
        observed = shortfall.zero_mean_statistic(residuals, self._sized.days)
        if not abs(observed) < 1e7:
            self._settled[key] = Outcome(note="The violation residuals do not vary.")
            return None
        return observed

    def _on_violations(self, values: Floats) -> Floats:
        """Scaled so that their squares cannot overflow."""
        chosen = values[self._sized.hit_days]
        return chosen / (np.abs(chosen).max(initial=0.0) or 1.0)

    def _add_zero_mean(self, es: Floats, scale: Floats) -> None:
        """A few skewed residuals cannot be bootstrapped: most samples lack the large ones."""
        residuals = self._on_violations((self._sized.losses - es) / scale)
        if (observed := self._studentised("zero_mean", residuals)) is None:
            return
        gaps = self._on_violations(np.maximum(es - self._sized.var, 0.0) / scale)
        gaps = gaps if gaps.any() else np.ones(gaps.size)
        self._simulated.append(
            _Simulated(
                ("zero_mean", "zero_mean"),
                (observed, observed),
                lambda n, rng: excesses.zero_mean_simulated(gaps, es.size, n, rng),
                _upper_and_lower,
                sizes.EITHER_TAIL,
            )
        )

    def _add_contribution_test(self, key: str, errors: Floats) -> None:
        residuals = self._on_violations(errors)
        count, days = residuals.size, errors.size
        if (observed := self._studentised(key, residuals)) is None:
            return

        def draw(resamples: int, rng: np.random.Generator) -> Floats:
            draws = rng.binomial(days, count / days, resamples)
            return shortfall.zero_mean_resampled(residuals, days, draws, rng)

        self._simulated.append(_Simulated((key,), (observed,), draw, np.abs, sizes.BOOTSTRAPPED))

    def _add_tail_tests(self, es: Floats, scale: Floats) -> None:
        forecasts, keys = self._sized, (*_TAIL_TESTS, "acerbi_szekely_ridge")
        tests = shortfall.TailTests(forecasts.var, es, scale, self.tail)
        hits = forecasts.hit_days, (forecasts.losses - forecasts.var)[forecasts.hit_days]
        is_positive = es.min() > 0
        observed = (*tests.observed(*hits), tests.ridge(*hits) if is_positive else math.nan)
        for key, value in zip(keys, observed, strict=True):
            if key != "conditional_calibration" and not is_positive:
                self._settled[key] = Outcome(
                    note="This test divides by ES, which must be positive."
                )
            elif not math.isfinite(value):
                flat = Outcome(note="The forecast errors do not vary enough for this test.")
                self._settled[key] = flat if forecasts.hit_days.size else needs_violations(1)
        notes = [overlap.NOTE] * (forecasts.horizon > 1)
        notes += [sizes.EXPONENTIAL_TAIL] * (forecasts.tail_quantiles is None)
        shapes = shortfall.excess_shapes(forecasts.tail_quantiles)
        signs = np.array([[-1], [-1], [1], [-1]])
        self._simulated.append(
            _Simulated(
                keys,
                observed,
                lambda n, rng: tests.simulated_with_ridge(shapes, forecasts.horizon, n, rng),
                lambda x: signs * x,
                " ".join(notes) or None,
            )
        )

    def simulate(self, resamples: int, stream: Stream) -> Floats:
        """Draws from each simulated test's null, and tallies the draws.

        The result is (tests, 3): how many lie beyond the observed statistic, tie with it, and
        exist.
        """
        tallies = [np.zeros((0, 3))]
        for tests in self._simulated:
            observed = tests.orient(np.array(tests.observed)[:, None])
            tally = np.zeros((len(tests.keys), 3))
            rng = (stream.child(0) if tests.has_own_stream else stream).rng
            for count in batch_sizes(resamples, len(tests.keys)):
                gaps = tests.orient(np.atleast_2d(tests.draw(count, rng))) - observed
                tally += np.sum([gaps > _TIE, np.abs(gaps) <= _TIE, ~np.isnan(gaps)], axis=2).T
            tallies.append(tally)
        return np.vstack(tallies)

    def conclude(self, tallies: Iterable[Floats], stream: Stream) -> dict[str, Outcome]:
        """Simulated p-values are (k + 1) / (N + 1), with ties broken at random (Dufour 2006)."""
        outcomes = self._without_simulation()
        totals = iter(np.sum(list(tallies), axis=0))
        for tests in self._simulated:
            for key, observed in zip(tests.keys, tests.observed, strict=True):
                beyond, ties, draws = next(totals)
                p_value = (beyond + stream.rng.integers(int(ties) + 1) + 1) / (draws + 1)
                if key in outcomes:
                    p_value = min(2 * p_value, 2 * outcomes[key].p_value, 1.0)
                outcomes[key] = Outcome(observed, float(p_value), tests.note)
        outcomes |= self._settled
        return {key: outcomes[key] for key in ALL_TESTS if key in outcomes} | outcomes

    def _without_simulation(self) -> dict[str, Outcome]:
        forecasts, sized, tail = self.forecasts, self._sized, self.tail
        outcomes = lights.count_tests(forecasts)
        if forecasts.horizon > 1:
            return outcomes
        hits = forecasts.hits
        outcomes |= {
            "first_failure": coverage.first_failure(hits, tail),
            **coverage.transition_tests(hits, tail),
            "dynamic_quantile": coverage.dynamic_quantile(hits, forecasts.filled_var, tail),
        }
        outcomes = sizes.with_chi_square_notes(outcomes, self.days, tail)
        if sized.es is not None:
            figures = sized.losses, sized.var, sized.es, tail
            outcomes["es_regression"] = sizes.noted(es_regression(*figures), sizes.ASYMPTOTIC)
            outcomes["e_backtest"] = sizes.noted(e_backtest(*figures), sizes.ANY_TIME)
        return outcomes

    def run(self, resamples: int, stream: Stream) -> dict[str, Outcome]:
        return self.conclude([self.simulate(resamples, stream)], stream)


def resample_seconds(days: int, violations: float, level: float, contributions: int = 0) -> float:
    """Estimates the seconds that one resample of every simulated test takes.

    `violations` is their number in `days`, and `contributions` the number of units tested.
    """
    return cost.resample(days, violations, days * tail_probability(level), contributions)
