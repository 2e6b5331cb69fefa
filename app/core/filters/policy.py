"""The search's policy: which starts to climb from, and when the highest peak can be believed.

A likelihood can have several peaks. A fresh fit climbs from ever more starts until they leave no
doubt. A rolling fit follows yesterday's peaks, and searches again when a new one may have risen.
What depends on the variance family is in its record, in `families.py`.
"""

import math
from typing import TYPE_CHECKING

import numpy as np

from app.core.filters import parameters, starts
from app.core.filters.base import FIELD, Units
from app.core.filters.likelihood.layout import NORMAL
from app.core.filters.summits import summit_of
from app.core.filters.surface import Peak, Surface
from app.core.notices.errors import FitError
from app.core.numerics.arrays import Floats

if TYPE_CHECKING:
    from app.core.filters.fitted import Fitted, LikelihoodFit

# A search stops once its next step, which it still takes, promises less log-likelihood than this.
FRESH, _DAILY, _FOLLOWING, _RESAMPLED = 1e-9, 1e-6, 1e-4, 1e-3

LONG_WINDOW = 1_000
# A loss of this many standard deviations can make a peak of its own.
_OUTLIER = 6.0
_MANY_REPEATS = 0.1
# Where the log-likelihood gains less than this over a constant variance it is so flat that a new
# peak can be the highest at once. Above it, more gain allows more days of following.
_FLAT_GAIN, _GAIN_PER_DAY, _MOST_DAYS = 20.0, 6.0, 15
# With the first gain, one peak that the usual starts agree on is the highest. With the second one
# start is enough, unless a residual passes what the family can absorb.
_CLEAR_GAIN, _EVIDENT_GAIN = 30.0, 100.0
# A rival can rise beside a peak that is not evident: within a day if its gain is small, since it is
# then broad, and otherwise within this many days.
_FLANKED_EVERY = 4
# A peak this far below the highest needs more than a few ordinary days to overtake it.
OUT_OF_THE_RACE = 8.0
# A shock this large at either end of the window can raise a peak in a day. An outlier can do so
# for as long as the recursion is wearing it off.
_SURPRISE, _OPENING_DAYS, _WEARING_OFF_DAYS = 4.0, 2, 64

Schedule = tuple[int, float, float]
"""The days since the last search, the most that may pass, and how often the flanks are tried."""


def search(
    model: "Fitted", units: Units, surface: Surface, known: list[Floats], stop: float, hasty: bool
) -> "LikelihoodFit":
    """Climbs from the `known` points and ever more starts, each to the tolerance `stop`.

    A `hasty` search of a long window ends as soon as its peak is evident or clear.
    """
    at, values, family = model.layout, surface.values, model.family
    first, *usual = starts.usual(at)
    if max(values.max(), -values.min()) > _OUTLIER:
        usual += starts.around_an_outlier(at)
    if hasty and values.size >= LONG_WINDOW and model.is_plain:
        for more in [[first, *usual]] if family.has_broad_peaks else [[first], usual]:
            if peaks := surface.peaks(known + more, stop):
                fit = model.fit_at(units, values, peaks, peaks[0])
                if fit.is_clear if len(more) > 1 else fit.is_evident:
                    return model.on_top(units, surface, peaks, stop) if family.corners else fit
            known = [peak.point for peak in peaks]
    else:
        known = [*known, first, *usual]
    known = known + starts.others(at)
    if at.law != NORMAL:
        middle = float(np.partition(values, values.size // 2)[values.size // 2])
        if np.count_nonzero(values == middle) > _MANY_REPEATS * values.size:
            known += starts.spikes(at, middle)
    if not (peaks := surface.peaks(known, stop)):
        raise FitError("The likelihood is not finite from any start. Try ewma.", FIELD)
    return model.on_top(units, surface, peaks, stop)


def summit(model: "Fitted", surface: Surface, peaks: list[Peak], tolerance: float) -> Peak:
    """The very top of the highest peak, across any corners that the likelihood has in the mean."""
    # With a free power the forecast still moves where the likelihood has all but stopped rising.
    is_loose = model.family.has_power and tolerance == _FOLLOWING
    return summit_of(surface, peaks, _DAILY if is_loose else tolerance)


def refit(near: "LikelihoodFit", losses: Floats) -> "LikelihoodFit":
    """Fits losses that were simulated from `near`, from its estimate alone if that converges."""
    units, surface = near.model.surface(losses)
    peaks = surface.peaks([near.point], _RESAMPLED)
    if peaks and peaks[0].converged:
        return near.model.on_top(units, surface, peaks, _RESAMPLED)
    return near.model.fit(losses)


def advance(last: "LikelihoodFit", losses: Floats) -> "LikelihoodFit":
    """Fits a window that has moved on by one period, by following `last`'s peaks if it is safe."""
    model, fit = last.model, None
    if is_rough(last):
        return model.fit(losses)
    (units, surface), known = model.surface(losses), [peak.point for peak in last.peaks]
    days, most_days, flanked_every = last.schedule or _first_schedule(last)
    if not most_days:
        fit = search(model, units, surface, [], _DAILY, True)
    elif days + 1 > most_days or _is_shaken(last, losses[-1]):
        fit = search(model, units, surface, known, _FOLLOWING, last.is_clear)
    else:
        if _may_meet_a_rival(last) or (days + 1) % flanked_every == 0:
            known += starts.flanks(model.layout, model.box, known[0])
        if peaks := surface.peaks(known, _FOLLOWING):
            fit = model.on_top(units, surface, peaks, _FOLLOWING)
            fit.schedule = days + 1, most_days, flanked_every
    return fit if fit and not is_rough(fit) else model.fit(losses)


def is_clear(fit: "LikelihoodFit") -> bool:
    """Whether a peak that the usual starts agree on is so plain that no other can be higher."""
    model = fit.model
    is_alone = len(fit.peaks) == 1 and fit.converged and model.is_plain
    if not is_alone or fit.values.size < LONG_WINDOW:
        return False
    if parameters.is_degenerate(model.layout, model.box, fit.point):
        return False
    # An outlier can be met with another power too, which the usual starts may miss.
    return fit.gain > _CLEAR_GAIN and (not model.family.has_power or _absorbs_outliers(fit))


def is_evident(fit: "LikelihoodFit") -> bool:
    """Whether a peak is plainly the highest even before other starts have agreed on it."""
    is_sharp = not fit.model.family.has_broad_peaks
    return is_sharp and fit.is_clear and fit.gain > _EVIDENT_GAIN and _absorbs_outliers(fit)


def is_rough(fit: "LikelihoodFit") -> bool:
    """Whether the end of a search depends on its start, so that the peak cannot be followed."""
    family = fit.model.family
    if family.has_power and (fit.values.size < LONG_WINDOW or fit.gain < _FLAT_GAIN):
        return True
    return family.is_rough(fit.model.layout, fit.point, fit.converged)


def _first_schedule(fit: "LikelihoodFit") -> Schedule:
    if fit.is_evident:
        return 0, math.inf, math.inf
    if fit.gain < _FLAT_GAIN and fit.values.size < LONG_WINDOW:
        return 0, 0, math.inf
    days = math.inf if fit.is_clear else min(1 + fit.gain / _GAIN_PER_DAY, _MOST_DAYS)
    flanked_every = 1 if fit.gain < _EVIDENT_GAIN else _FLANKED_EVERY
    return 0, days, flanked_every if fit.model.q else math.inf


def _absorbs_outliers(fit: "LikelihoodFit") -> bool:
    most = fit.model.family.absorbed[fit.model.layout.law != NORMAL]
    return bool(np.abs(fit.path.residuals).max() < most)


def _may_meet_a_rival(fit: "LikelihoodFit") -> bool:
    is_near = fit.model.family.has_rival_nearby(fit.model.layout, fit.point)
    return is_near or bool(np.abs(fit.path.residuals[:_WEARING_OFF_DAYS]).max() > _OUTLIER)


def _is_shaken(fit: "LikelihoodFit", latest: float) -> bool:
    entering = abs(latest - fit.path.next_mean) / fit.path.next_volatility
    return max(entering, *map(abs, fit.path.residuals[:_OPENING_DAYS].tolist())) > _SURPRISE
