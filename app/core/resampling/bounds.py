"""Confidence bounds from replicates, from standard errors, and from order statistics."""

import math
from collections.abc import Iterable
from typing import Literal, NamedTuple

import numpy as np
import scipy
from scipy import special

from app.core.notices.base import Notice
from app.core.notices.errors import FitError
from app.core.numerics.arrays import ROUNDING_NOISE, Floats

_MOST_FAILURES = 0.2
_FEW_BEYOND_ENDS = 5

Method = Literal["percentile", "studentized"]


class Bounds(NamedTuple):
    """A confidence interval at `level`, in the units of its measure. A missing end is NaN.

    `coverage` is the exact probability that it holds the true value, where that is known.
    """

    lower: float
    upper: float
    level: float
    standard_error: float = math.nan
    coverage: float = math.nan

    @property
    def method(self) -> Method | None:
        """How resamples gave the ends, if they did."""
        return None

    def moved(self, shift: float, scale: float = 1.0) -> "Bounds":
        return self._replace(
            lower=shift + scale * self.lower,
            upper=shift + scale * self.upper,
            standard_error=scale * self.standard_error,
        )


class PercentileBounds(Bounds):
    """An interval between two percentiles of the resamples' estimates."""

    @property
    def method(self) -> Method:
        return "percentile"


class StudentizedBounds(Bounds):
    """An interval from the resamples' misses, each divided by its own standard error."""

    @property
    def method(self) -> Method:
        return "studentized"


def usable_replicates(replicates: Floats, field: str) -> tuple[Floats, list[Notice]]:
    """Drops the rows of (resamples, measures) replicates whose fit failed, with a warning.

    A failed row begins with NaN. If over a fifth failed, it raises a `FitError` on `field`.
    """
    failed = np.isnan(replicates[:, 0])
    count = int(failed.sum())
    if count == 0:
        return replicates, []
    message = f"The model could not be fitted to {count} of {failed.size} resamples"
    if count > _MOST_FAILURES * failed.size:
        raise FitError(f"{message}. Send more data or choose a simpler model.", field)
    return replicates[~failed], [Notice("failed_resamples", f"{message}, which were left out.")]


def replicate_bounds(replicates: Floats, level: float) -> tuple[list[Bounds], list[Notice]]:
    """A percentile interval for each column of (resamples, measures) replicates, and warnings."""
    usable, notices = usable_replicates(replicates, "interval")
    if len(usable) * (1 - level) < _FEW_BEYOND_ENDS:
        fact = f"{len(usable)} resamples are too few to place the ends of a {level} interval."
        notices.append(Notice("few_resamples", fact))
    return [_percentile_bounds(column, level) for column in usable.T], notices


def bounds_caveats(bounds: Iterable[Bounds]) -> list[Notice]:
    """Warns if any of the intervals lacks an end."""
    if not any(math.isnan(b.lower + b.upper) for b in bounds):
        return []
    fact = (
        "An interval has an open end: the sample is too short, or the tail too heavy, to bound "
        "the measure on that side."
    )
    return [Notice("open_interval", fact)]


def placement_caveats(values: Floats, bounds: Iterable[Bounds]) -> list[Notice]:
    """Warns if any of the (measures,) values lies outside its own interval."""
    pairs = zip(values.tolist(), bounds, strict=False)
    if not any(max(b.lower - v, v - b.upper) > ROUNDING_NOISE * abs(v) for v, b in pairs):
        return []
    fact = (
        "An estimate lies outside its own interval: the estimator is biased on these data, or "
        "does not give back the law that was resampled."
    )
    return [Notice("interval_misses_estimate", fact, "Trust neither; compare with historical.")]


def _percentile_bounds(replicates: Floats, level: float) -> Bounds:
    """NaN replicates had no finite measure: they rank highest, and may take the upper end."""
    finite = np.sort(replicates[~np.isnan(replicates)])
    positions = (replicates.size - 1) * np.array([1 - level, 1 + level]) / 2
    if finite.size < 2:
        return PercentileBounds(math.nan, math.nan, level)
    ends = np.interp(positions, np.arange(finite.size), finite, right=math.nan)
    error = float(finite.std(ddof=1)) if finite.size == replicates.size else math.nan
    return PercentileBounds(float(ends[0]), float(ends[1]), level, error)


def normal_bounds(estimate: float, standard_error: float, level: float) -> Bounds:
    """The interval estimate +/- z * standard_error, with the normal's z for confidence `level`."""
    margin = float(special.ndtri((1 + level) / 2)) * standard_error
    return Bounds(estimate - margin, estimate + margin, level, standard_error)


def order_statistic_bounds(ascending: Floats, var_level: float, level: float) -> Bounds:
    """The exact interval at confidence `level` for VaR at `var_level`, from (n,) sorted losses.

    The number of losses below a quantile is binomial.
    """
    size, miss = ascending.size, (1 - level) / 2
    lower = int(scipy.stats.binom.ppf(miss, size, var_level))
    upper = int(scipy.stats.binom.ppf(1 - miss, size, var_level)) + 1
    below = scipy.stats.binom.cdf([lower - 1, upper - 1], size, var_level)
    return Bounds(
        float(ascending[lower - 1]) if lower >= 1 else math.nan,
        float(ascending[upper - 1]) if upper <= size else math.nan,
        level,
        coverage=float(below[1] - below[0]),
    )
