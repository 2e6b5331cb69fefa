"""Peaks over a threshold: a generalised Pareto tail, or Hill's pure power law."""

import math
from abc import abstractmethod
from contextlib import suppress
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import special

from app.core.costs import estimators as cost
from app.core.costs.forecasts import refitted_window
from app.core.estimators.base import Estimate, Estimator
from app.core.laws.levels import tail_count, tail_probability
from app.core.laws.measures import Measures
from app.core.laws.parametric import GeneralisedPareto
from app.core.laws.spliced import ParetoTailed
from app.core.notices.base import Notice
from app.core.notices.errors import FitError, RiskError, TooFewObservationsError
from app.core.numerics.arrays import ROUNDING_NOISE, Floats, require_variation
from app.core.numerics.compiled import kernel
from app.core.numerics.seeds import Stream
from app.core.resampling.tails import tails_of

_FEWEST_EXCEEDANCES = 5
_FEW_EXCEEDANCES = 25
_CANDIDATES = 20
_SHORT_SHAPE = -0.5
_ROOT_TOLERANCE = 1e-13


@dataclass(frozen=True)
class PeaksOverThreshold(Estimator):
    """An estimator that fits a Pareto tail to the losses above a threshold.

    The threshold is the (exceedances + 1)-th largest loss, unless it is given, in the units of the
    losses.
    """

    exceedances: int | Literal["auto"] | None = None
    threshold: float | None = None

    is_parametric = has_tail_rows = True

    @abstractmethod
    def fit_tail(self, peaks: Floats, threshold: float) -> GeneralisedPareto: ...

    @property
    def _field(self) -> str:
        return "model.estimator." + ("exceedances" if self.threshold is None else "threshold")

    def estimate(self, losses: Floats, measures: Measures, stream: Stream) -> Estimate:
        require_variation(losses, "a tail")
        descending = np.sort(losses)[::-1]
        needed = _needed(losses.size, measures)
        if self.exceedances == "auto":
            law = self._closest_fit(descending, needed)
        else:
            law = self._fit_above(descending, self._fixed_threshold(descending), needed)
        tail_fit = {
            "threshold": law.tail.location,
            "exceedances": law.exceedances,
            "shape": law.tail.shape,
            "scale": law.tail.scale,
        }
        return Estimate(law.measure(measures), law, {"tail_fit": tail_fit}, _caveats(law))

    def tail_rows(
        self, samples: Floats, measures: Measures, tails: Floats
    ) -> tuple[Floats, Floats]:
        size = samples.shape[1]
        fitted = np.full((len(samples), 3), np.nan)
        depth = self._batched_count(size, measures) + 1
        top = tails_of(samples, depth).top
        thresholds = top[:, -1]
        counts = np.count_nonzero(top > thresholds[:, None], axis=1)
        is_sound = counts >= max(_FEW_EXCEEDANCES, _needed(size, measures))
        is_sound &= top[:, 0] - thresholds > ROUNDING_NOISE * np.abs(top).max(axis=1)
        for row in np.flatnonzero(is_sound).tolist():
            with suppress(RiskError):
                tail = self.fit_tail(top[row, : counts[row]], float(thresholds[row]))
                if tail.shape >= _SHORT_SHAPE and not tail.notices:
                    fitted[row] = tail.shape, tail.scale, counts[row] / size
        shape, scale, share = fitted.T

        def quantile(tail: float | Floats) -> Floats:
            return np.asarray(thresholds - scale * special.boxcox(tail / share, -shape))

        def var_and_es(level: float) -> tuple[Floats, Floats]:
            var = quantile(tail_probability(level))
            return var, var + (scale + shape * (var - thresholds)) / (1 - shape)

        values = measures.collect(var_and_es, lambda _: np.full(len(samples), np.nan))
        return values, quantile(tails[:, None]).T

    def _batched_count(self, size: int, measures: Measures) -> int:
        """The number of exceedances in every window; 0 where each needs a look of its own."""
        if self.threshold is not None or self.exceedances == "auto" or measures.smooth_spectra:
            return 0
        count = size // 10 if self.exceedances is None else self.exceedances
        return count if _FEW_EXCEEDANCES <= count < size else 0

    def row_seconds(self, size: int, measures: Measures) -> float:
        if count := self._batched_count(size, measures):
            return cost.tail_fit_row(size, count)
        return refitted_window(size) + self.seconds(size, measures)

    def _fixed_threshold(self, descending: Floats) -> float:
        if self.threshold is not None:
            return self.threshold
        count = self.exceedances if isinstance(self.exceedances, int) else descending.size // 10
        if count >= descending.size:
            raise TooFewObservationsError(
                f"{count} exceedances need more than the {descending.size} observations sent. "
                "Use fewer.",
                self._field,
            )
        return float(descending[count])

    def _fit_above(self, descending: Floats, threshold: float, needed: int) -> ParetoTailed:
        count = int(np.count_nonzero(descending > threshold))
        if count < _FEWEST_EXCEEDANCES:
            raise TooFewObservationsError(
                f"Only {count} losses exceed the threshold, and a tail fit needs at least "
                f"{_FEWEST_EXCEEDANCES}. Lower the threshold or send a longer series.",
                self._field,
            )
        if count < needed:
            raise RiskError(
                f"The level lies inside the threshold: {count} exceedances only cover levels from "
                f"{1 - count / descending.size:.6g}. Raise the level, or use at least {needed} "
                "exceedances.",
                self._field,
            )
        return ParetoTailed(descending, count, self.fit_tail(descending[:count], threshold))

    def _closest_fit(self, descending: Floats, needed: int) -> ParetoTailed:
        """The least Kolmogorov distance between fit and peaks (Clauset et al. 2009)."""
        size = descending.size
        fewest = max(needed, _FEWEST_EXCEEDANCES, min(_FEW_EXCEEDANCES, size // 5), size // 100)
        counts = np.geomspace(fewest, max(fewest, size // 5), _CANDIDATES).round().astype(int)
        fits, refusal = [], RiskError("No threshold can be chosen.")
        for count in np.unique(np.minimum(counts, size - 1)):
            try:
                fits.append(self._fit_above(descending, float(descending[count]), needed))
            except RiskError as error:
                refusal = error
        if not fits:
            raise refusal
        return min(fits, key=_kolmogorov_distance)

    def seconds(self, size: int, measures: Measures) -> float:
        fits = _CANDIDATES if self.exceedances == "auto" else 1
        peaks = self.exceedances if isinstance(self.exceedances, int) else size // 10
        peaks = size if self.threshold is not None else min(peaks, size)
        return cost.tail_fits(size, len(measures.spectra), fits, peaks)


class Gpd(PeaksOverThreshold):
    """Fits a generalised Pareto law to the losses above a threshold, by maximum likelihood."""

    def fit_tail(self, peaks: Floats, threshold: float) -> GeneralisedPareto:
        """Maximum likelihood, as a root search in theta = shape / scale (Grimshaw 1993).

        scipy's genpareto.fit is a simplex search: four digits, and too slow for a bootstrap.
        The search is compiled, since calling back from brentq takes twice as long.
        """
        largest = float(peaks[0] - threshold)
        excesses = (peaks - threshold) / largest
        shape, scale = _most_likely(excesses)
        if math.isnan(shape):
            message = "The tail's likelihood has no maximum. Try another threshold."
            raise FitError(message, self._field)
        return GeneralisedPareto(shape, largest * scale, threshold)


class Hill(PeaksOverThreshold):
    """Fits a power-law tail to the losses above a positive threshold (Hill 1975)."""

    def fit_tail(self, peaks: Floats, threshold: float) -> GeneralisedPareto:
        """shape = mean log(peak / threshold) (Hill 1975): a Pareto tail of scale shape * u."""
        if threshold <= 0:
            raise RiskError(
                "Hill's estimator needs a positive threshold. Use fewer exceedances, a higher "
                "threshold, or the gpd estimator.",
                self._field,
            )
        shape = float(np.log(peaks / threshold).mean())
        return GeneralisedPareto(shape, shape * threshold, threshold)


def _needed(size: int, measures: Measures) -> int:
    """The fewest exceedances that put every level beyond the threshold."""
    whole, fraction = tail_count(size, min(measures.all_levels))
    return whole + (fraction > 0)


@kernel
def _most_likely(excesses: Floats) -> tuple[float, float]:
    """The shape and scale for excesses whose largest is 1, or NaN.

    It steps uphill from the exponential law until the slope turns, and then closes in by false
    position with the rule of Anderson and Bjorck (1973).
    """
    theta = other = slope = other_slope = 0.0
    rising = is_bracketed = False
    for step in range(300):
        last, last_slope = theta, slope
        if is_bracketed:
            theta -= slope * (theta - other) / (slope - other_slope)
        elif step:
            theta = math.ldexp(1.0, 2 * step - 2) if rising else math.ldexp(1.0, -step) - 1
        slope, scale = _profile(theta, excesses)
        if step == 0:
            rising = slope > 0
        elif is_bracketed and abs(theta - last) <= _ROOT_TOLERANCE * (1 + abs(theta)):
            return (theta * scale, scale) if theta * scale > -1 else (-1.0, 1.0)
        elif (slope > 0) != (last_slope > 0):
            other, other_slope, is_bracketed = last, last_slope, True
        elif is_bracketed:
            gain = 1 - slope / last_slope
            other_slope *= gain if gain > 0 else 0.5
        elif not rising and (theta * scale <= -1 or step > 50):
            # Below shape -1 the likelihood is unbounded; at -1 the best law is uniform.
            return -1.0, 1.0
        elif step >= 120:
            break
    return math.nan, math.nan


@kernel
def _profile(theta: float, excesses: Floats) -> tuple[float, float]:
    """The profile log-likelihood's slope at theta, and the scale that is best there."""
    scale = scale_slope = 0.0
    for y in excesses:
        x = theta * y
        if abs(x) < 1e-3:
            scale += y * (1 - x * (1 / 2 - x * (1 / 3 - x * (1 / 4 - x / 5))))
            scale_slope += y * y * (-1 / 2 + x * (2 / 3 - x * (3 / 4 - x * 4 / 5)))
        else:
            logarithm = math.log1p(x)
            scale += logarithm / theta
            scale_slope += (x / (1 + x) - logarithm) / (theta * theta)
    scale, scale_slope = scale / excesses.size, scale_slope / excesses.size
    return -scale_slope / scale - scale - theta * scale_slope, scale


def _kolmogorov_distance(law: ParetoTailed) -> float:
    count = law.exceedances
    fitted = np.nan_to_num(law.tail.survival(law.descending[:count]))
    return float(np.abs(fitted - (np.arange(count) + 0.5) / count).max() + 0.5 / count)


def _caveats(law: ParetoTailed) -> tuple[Notice, ...]:
    notices, shape = [], law.tail.shape
    if law.exceedances < _FEW_EXCEEDANCES:
        fact = f"The tail is fitted to only {law.exceedances} losses, so its shape is uncertain."
        notices.append(Notice("few_exceedances", fact))
    if shape < _SHORT_SHAPE:
        fact = (
            f"The fitted shape is {shape:.3g}: the tail ends near the largest loss seen, and the "
            "fit is irregular. It allows for almost nothing worse."
        )
        notices.append(Notice("short_tail", fact))
    return (*notices, *law.notices)
