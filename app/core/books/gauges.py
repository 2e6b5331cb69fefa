"""The gauge for each law of a market. `gauge_of` is the only place that tells the laws apart."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from app.core.books.engine import FEWEST_AT_ONCE, Allocation, each_alone
from app.core.books.engine import Gauge as Gauge
from app.core.books.groups import Groups
from app.core.books.largest import largest_losses
from app.core.books.totals import TotalGauge, TotalLaw
from app.core.estimators.historical import Historical
from app.core.estimators.kernel import choose_bandwidth
from app.core.forecasting.paths import PathTotals
from app.core.laws.base import Law
from app.core.laws.discrete import Discrete
from app.core.laws.levels import tail_count, tail_probability
from app.core.laws.measures import Measures
from app.core.laws.smoothed import Smoothed
from app.core.markets.laws import (
    EllipticalLaw,
    MarketLaw,
    PathLaw,
    ScenarioLaw,
    SmoothedLaw,
    WeightedLaw,
)
from app.core.notices.base import Notice
from app.core.numerics.arrays import (
    BATCH_VALUES,
    ROUNDING_NOISE,
    Bools,
    Floats,
    Ints,
    is_constant,
    spans,
)
from app.core.numerics.spreading import spread
from app.core.resampling.tails import tails_of

# The order of the columns decides the last digit of a total, and must not decide a tie.
_TIE = ROUNDING_NOISE * 1e-2
# The paths that stand for "at VaR" reach this share of the way to the nearer end of the ranking.
_NEAR_VAR = 0.5


def gauge_of(law: MarketLaw) -> Gauge:
    """Gives the gauge that measures books under this law. It copies no losses."""
    match law:
        case EllipticalLaw():
            return _Elliptical(law)
        case SmoothedLaw():
            return _Smoothed(law)
        case TotalLaw():
            return TotalGauge(law)
        case WeightedLaw():
            return _Weighted(law)
    return _Paths(law) if isinstance(law, PathLaw) else _Scenarios(law)


class _Elliptical(Gauge):
    """A profile is the exposure to each of the law's independent factors, and then the mean."""

    law: EllipticalLaw

    def __init__(self, law: EllipticalLaw) -> None:
        self.law, self.parts = law, (law.factor, law.mean[None])

    def on(self, units: Floats) -> Gauge:
        return _Elliptical(EllipticalLaw(units[-1], units[:-1], self.law.standard))

    def measure(self, profiles: Floats, measures: Measures) -> Floats:
        means, deviations = self.spreads(profiles)
        return np.asarray(
            means[:, None] + deviations[:, None] * self.law.standard.measure(measures)
        )

    def allocate(self, profile: Floats, level: float) -> Allocation:
        """mean + lambda * (covariance w) / sqrt(w' covariance w) (Wang 2010, Theorem 4.2)."""
        exposure, centre, mean = profile[:-1], float(profile[-1]), self.law.mean
        deviation = math.sqrt(exposure @ exposure)
        slopes = (exposure / (deviation or 1.0)) @ self.law.factor
        var, es = self.law.standard.var_and_es(level)
        return Allocation(
            centre + var * deviation,
            centre + es * deviation,
            mean + var * slopes,
            mean + es * slopes,
        )

    def es_and_slope(self, profiles: Floats, trades: Floats, level: float) -> tuple[Floats, Floats]:
        means, deviations = self.spreads(profiles)
        covariances = np.einsum("ij,ij->i", profiles[:, :-1], trades[:, :-1])
        slopes = covariances / np.where(deviations > 0, deviations, 1.0)
        _, es = self.law.standard.var_and_es(level)
        return means + es * deviations, trades[:, -1] + es * slopes

    def tail_quantiles(self, profiles: Floats, tails: Floats) -> Floats:
        return np.tile(self.law.standard.upper_quantile(tails), (len(profiles), 1))

    def spreads(self, profiles: Floats) -> Floats:
        return np.array([profiles[:, -1], np.linalg.norm(profiles[:, :-1], axis=1)])

    def caveats(self, profile: Floats) -> Sequence[Notice]:
        return self.law.standard.notices

    def are_suspect(self, values: Floats, measures: Measures) -> Bools:
        return super().are_suspect(values, measures) | bool(self.law.standard.notices)


class _OnRows(Gauge):
    """A profile is the loss in each scenario."""

    def __init__(self, law: Any) -> None:
        self.law, self.parts = law, (law.unit_losses,)

    def on(self, units: Floats) -> Gauge:
        return type(self)(replace(self.law, unit_losses=units))


class _Scenarios(_OnRows):
    """Equally likely scenarios. If the law is a resample of them, use `allocate` alone."""

    law: ScenarioLaw

    def measure(self, profiles: Floats, measures: Measures) -> Floats:
        historical = Historical()
        depth = historical.depth(profiles.shape[1], measures)
        return historical.measure_tails(largest_losses(profiles, depth), measures)

    def allocate(self, profile: Floats, level: float) -> Allocation:
        """The total's ES weights on each unit. Rows that tie at VaR share its weight."""
        total = self._drawn(profile)
        whole, fraction = tail_count(total.size, level)
        var = float(np.partition(total, -whole - 1)[-whole - 1])
        rounding = _TIE * float(np.abs(total).max())
        beyond = np.flatnonzero(total > var + rounding)
        tied = np.flatnonzero(np.abs(total - var) <= rounding)
        at_var = self._sum_of(tied) / tied.size
        mass = whole + fraction
        es = var + float((total[beyond] - var).sum()) / mass
        return Allocation(var, es, at_var, at_var + self._sum_of(beyond, at_var) / mass)

    def _drawn(self, rows: Floats) -> Floats:
        return rows if self.law.rows is None else rows[self.law.rows]

    def _sum_of(self, chosen: Ints, less: Floats | None = None) -> Floats:
        """Each unit's losses in those scenarios, each `less` something. Few are copied at once."""
        rows = chosen if self.law.rows is None else self.law.rows[chosen]
        units, step = self.law.unit_losses.shape[1], BATCH_VALUES // (rows.size or 1)

        def sums(span: range) -> Floats:
            block = slice(span.start, span.stop)
            losses = self.law.unit_losses[rows, block]
            return np.asarray((losses if less is None else losses - less[block]).sum(axis=0))

        if units <= (step := max(step, FEWEST_AT_ONCE)):
            return sums(range(units))
        return np.concatenate(spread(sums, list(spans(units, step))))

    def es_and_slope(self, profiles: Floats, trades: Floats, level: float) -> tuple[Floats, Floats]:
        whole, fraction = tail_count(profiles.shape[1], level)
        at_var_and_beyond = np.argpartition(profiles, -whole - 1)[:, -whole - 1 :]
        tail = np.arange(len(profiles))[:, None], at_var_and_beyond
        weights = np.full(whole + 1, 1 / (whole + fraction))
        weights[0] *= fraction
        return (profiles[tail] * weights).sum(axis=1), (trades[tail] * weights).sum(axis=1)

    def tail_quantiles(self, profiles: Floats, tails: Floats) -> Floats:
        size = profiles.shape[1]
        return tails_of(profiles, min(int(tails.max() * size) + 1, size)).quantiles(tails)


class _Smoothed(_Scenarios):
    """The kernel VaR and ES. Their slopes let the bandwidth scale with the book."""

    law: SmoothedLaw
    es_and_slope = Gauge.es_and_slope

    def __init__(self, law: SmoothedLaw) -> None:
        super().__init__(law)
        self.blur = law.bandwidth or 0.0

    def measure(self, profiles: Floats, measures: Measures) -> Floats:
        return np.array([_smoothed(x, self.law.bandwidth).measure(measures) for x in profiles])

    def measure_parts(self, profiles: Floats, measures: Measures) -> Floats:
        return np.array([_smoothed(x, None).measure(measures) for x in profiles])

    def es_rate(self, profiles: Floats, level: float) -> Floats:
        """A fixed bandwidth is negligible beside a large multiple, whose ES is then historical."""
        measure = super().measure if self.blur else self.measure
        return measure(profiles, Measures((level,)))[:, 1]

    def allocate(self, profile: Floats, level: float) -> Allocation:
        total = self._drawn(profile)
        if not isinstance(law := _smoothed(total, self.law.bandwidth), Smoothed):
            return super().allocate(profile, level)
        var, es = law.var_and_es(level)
        z = (total - var) / law.bandwidth
        nearness = np.exp((np.min(z * z) - z * z) / 2)
        nearness /= nearness.sum()
        centred = total - total.mean()
        # Each slope is a weighted sum of the rows. `widening` gives the bandwidth's own slope.
        widening = law.bandwidth * centred / (centred @ centred)
        var_weights = nearness - (nearness @ z) * widening
        moved = law.density(var) / (1 - level) * nearness * z
        es_weights = law.tail_shares(var) + law.bandwidth * (
            moved - moved.sum() * var_weights - (moved @ z) * widening
        )
        slopes = np.array([var_weights, es_weights]) @ self._drawn(self.law.unit_losses)
        return Allocation(var, es, *slopes)


def bandwidth_of(total: Floats, given: float | None) -> float | None:
    """Gives the kernel's bandwidth for a book's total losses, or None if they are constant."""
    return None if is_constant(total) else choose_bandwidth(total, given, "model.bandwidth")


def _smoothed(total: Floats, given: float | None) -> Law:
    return Smoothed(total, width) if (width := bandwidth_of(total, given)) else Discrete(total)


class _Paths(_Scenarios):
    """Simulated paths. VaR's slopes come from a line through the paths that rank near it."""

    def allocate(self, profile: Floats, level: float) -> Allocation:
        """The units' lines add up to the total's own, so the contributions add up to VaR."""
        found, (near, _) = super().allocate(profile, level), _around_var(profile, level)
        heights, _ = _line(profile[near], found.var)
        return found._replace(marginal_var=heights @ self.law.unit_losses[near])

    def review(self, profile: Floats, measures: Measures) -> Sequence[Notice]:
        return [*self.caveats(profile), *PathTotals(profile, measures).notices]

    def total_errors(self, profile: Floats, measures: Measures) -> Floats:
        return PathTotals(profile, measures).standard_errors()

    def simulation_errors(
        self, profile: Floats, level: float, positions: Floats, groups: Sequence[Ints]
    ) -> Floats:
        """A unit's ES contribution is a mean of its excess losses on the paths beyond VaR.

        Its error is that mean's. The excess is over the unit's expected loss at VaR.
        """

        def parts_on(paths: Ints) -> Floats:
            losses = self.law.unit_losses[paths]
            each = each_alone(losses, positions)
            return (
                np.vstack([each, Groups.of(groups).losses(losses, positions)]) if groups else each
            )

        size, (near, beyond) = profile.size, _around_var(profile, level)
        of_total = Historical().standard_errors(profile, level)
        if math.isnan(of_total[0]):
            errors = np.full((1 + positions.size + len(groups), 2), np.nan)
            return np.zeros_like(errors) if is_constant(profile) else errors
        var, parts = profile[near[near.size // 2]], parts_on(near)
        heights, slopes = np.array(_line(profile[near], var)) @ parts.T
        scatter = (parts - np.outer(slopes, profile[near] - var)).var(axis=1) / near.size
        excesses = parts_on(beyond) - heights[:, None]
        variances = (excesses**2).sum(axis=1) / size - (excesses.sum(axis=1) / size) ** 2
        of_var = np.sqrt(scatter + (slopes * of_total[0]) ** 2)
        of_es = np.sqrt(variances / size) / tail_probability(level)
        return np.vstack([of_total, np.column_stack([of_var, of_es])])


def _around_var(totals: Floats, level: float) -> tuple[Ints, Ints]:
    """The paths near VaR, with VaR's own in their middle, and those beyond it."""
    rank = max(totals.size - 1 - tail_count(totals.size, level)[0], 0)
    reach = math.ceil(_NEAR_VAR * min(rank, totals.size - 1 - rank))
    worst = np.flatnonzero(totals >= np.partition(totals, rank - reach)[rank - reach])
    order = worst[np.argsort(totals[worst], kind="stable")][rank - reach - totals.size :]
    return order[: 2 * reach + 1], order[reach + 1 :]


def _line(totals: Floats, var: float) -> tuple[Floats, Floats]:
    """The weights on those paths that give a least-squares line's height at VaR, and its slope."""
    centred = totals - totals.mean()
    slope = np.zeros(totals.size) if is_constant(totals) else centred / (centred @ centred)
    slope -= slope.mean()
    return 1 / totals.size + (var - totals.mean()) * slope, slope


class _Weighted(_OnRows):
    """Scenarios that each have their own probability."""

    law: WeightedLaw

    def measure(self, profiles: Floats, measures: Measures) -> Floats:
        return np.array([Discrete(x, self.law.probabilities).measure(measures) for x in profiles])

    def allocate(self, profile: Floats, level: float) -> Allocation:
        """As for equally likely rows. Those that tie at VaR share its weight by probability."""
        losses, probabilities = self.law.unit_losses, self.law.probabilities
        var, es = Discrete(profile, probabilities).var_and_es(level)
        rounding = _TIE * float(np.abs(profile[probabilities > 0]).max())
        tied = probabilities * (np.abs(profile - var) <= rounding)
        beyond = probabilities * (profile > var + rounding) / tail_probability(level)
        at_var = tied @ losses / tied.sum()
        return Allocation(var, es, at_var, beyond @ losses + (1 - beyond.sum()) * at_var)

    def tail_quantiles(self, profiles: Floats, tails: Floats) -> Floats:
        return np.array(
            [Discrete(x, self.law.probabilities).upper_quantile(tails) for x in profiles]
        )
