"""From the highest peak to the very top, where the likelihood is not smooth in the mean.

EGARCH and APARCH weigh the size of each error, so their likelihood has a corner wherever a
constant mean equals a loss. A slope does not lead across a corner. Peaks are rows, as in
`peaks.py`, and a summit is an array of one row.
"""

import math

import numpy as np

from app.core.filters.likelihood.layout import EGARCH
from app.core.filters.peaks import (
    CONVERGED,
    MISFIT,
    Ground,
    climb,
    copy,
    curvature,
    has_cusps,
    in_order,
    joined,
    slopes_at,
)
from app.core.filters.surface import Peak, Surface, as_peaks, as_rows
from app.core.numerics.arrays import Floats
from app.core.numerics.box_step import cholesky, solve
from app.core.numerics.compiled import kernel, part
from app.core.numerics.linking import Rows, linked

# Cusps are tried this many standard errors of the mean to each side, in two turns at most.
_CUSP_REACHES = (2.0, 0.7)
# In a short sample the rest of the fit swings from cusp to cusp, so more of them are climbed.
_CUSPS_CLIMBED, _CLIMBED_IF_SHORT, _SHORT = 2, 8, 400
# A move of the mean can lift a peak by about this much.
_WITHIN_REACH = 1.0
# The curvature grows with the sample as the kinks draw closer, so rivals are always this near.
_KINKS_TO_A_SIDE = 4
_WORTH_A_MOVE = 2e-5


@linked
@kernel
def _next_loss(values: Floats, edge: float, side: float) -> float:
    """The nearest value above `edge`, or below it if `side` is -1. Infinite if there is none."""
    nearest = math.inf
    for value in values:
        nearest = min(nearest, side * value if side * value > side * edge else math.inf)
    return side * nearest


@linked
@kernel
def _losses_between(values: Floats, low: float, high: float, most: int) -> Floats:
    """The `most` lowest of the distinct values strictly between two bounds, in rising order."""
    losses = np.empty(most)
    for count in range(most):
        losses[count] = _next_loss(values, losses[count - 1] if count else low, 1.0)
        if not losses[count] < high:
            return losses[:count]
    return losses


@part
def _repeated(point: Floats, count: int, size: int) -> Rows:
    rows = np.empty((count, size))
    for row in range(count):
        copy(point, rows[row])
    return rows


@part
def _kinks_near(values: Floats, mean: float) -> Floats:
    low, below = mean, -1
    while below < _KINKS_TO_A_SIDE and low > -math.inf:
        low, below = _next_loss(values, low, -1.0), below + 1
    largest = _next_loss(values, math.inf, -1.0)
    return _losses_between(values, low, largest, below + _KINKS_TO_A_SIDE)


@linked
@kernel
def _among_kinks(ground: Ground, peak: Rows, tolerance: float) -> Rows:
    """Between two kinks the misfit is a parabola in the mean, so one look at each piece will do."""
    size, kinks = ground.at.size, _kinks_near(ground.values, peak[0, 0])
    if kinks.size < 2:
        return peak
    trials, reaches, widest = _repeated(peak[0], kinks.size, size), np.zeros(kinks.size), 0
    for i in range(1, kinks.size):
        reaches[i] = (kinks[i] - kinks[i - 1]) / 2
        trials[i, 0] = kinks[i - 1] + reaches[i]
        widest = i if reaches[i] > reaches[widest] else widest
    (free, hessian), factor = curvature(ground, trials[widest], 0), np.empty((size, size))
    if not cholesky(hessian, free, factor):
        return peak
    # Newton's step from each trial, and then back along the ridge until it is within its piece.
    found, ridge, step = slopes_at(ground, trials), np.zeros(size), np.empty(size)
    ridge[0], best, is_at_a_kink = 1.0, 0, False
    solve(factor, ridge)
    for i in range(kinks.size):
        for j in range(size):
            step[j] = -found[i, j] if free[j] else 0.0
        solve(factor, step)
        beyond = step[0] - min(max(step[0], -reaches[i]), reaches[i])
        found[i, size] += beyond * beyond / ridge[0] / 2
        for j in range(size):
            found[i, size] += found[i, j] * step[j] / 2
            trials[i, j] += step[j] - beyond * ridge[j] / ridge[0]
        if found[i, size] < found[best, size]:
            best, is_at_a_kink = i, beyond != 0
    if not found[best, size] < found[0, size] - _WORTH_A_MOVE:
        return peak
    moved = climb(ground, trials[best : best + 1], tolerance, is_at_a_kink)
    is_higher = len(moved) > 0 and moved[0, CONVERGED] > 0 and moved[0, MISFIT] < peak[0, MISFIT]
    return moved if is_higher else peak


@linked
@kernel
def _promised(ground: Ground, trials: Rows) -> Floats:
    """The misfit of trials that differ only in the mean, once the rest has adjusted."""
    size, (free, hessian) = ground.at.size, curvature(ground, trials[-1], 1)
    found, misfits = slopes_at(ground, trials), np.empty(len(trials))
    is_measured = math.isfinite(hessian.sum())
    curvatures, axes = np.linalg.eigh(hessian if is_measured else np.zeros((size, size)))
    for trial in range(len(trials)):
        gain = 0.0
        for axis in range(size if is_measured else 0):
            slope = 0.0
            for i in range(size):
                slope += found[trial, i] * axes[i, axis] if free[i] else 0.0
            gain += slope * slope / max(2 * curvatures[axis], 1.0)
        misfit = found[trial, size] - min(gain, _WITHIN_REACH)
        misfits[trial] = math.inf if math.isnan(misfit + gain) else misfit
    return misfits


@part
def _likeliest(trials: Rows, misfits: Floats, count: int) -> Rows:
    chosen = np.empty((min(count, len(trials)), trials.shape[1]))
    for i in range(len(trials)):
        place = 0
        for j in range(len(trials)):
            place += (misfits[j], j) < (misfits[i], i)
        if place < count:
            copy(trials[i], chosen[place])
    return chosen


@linked
@kernel
def _best_cusp(ground: Ground, start: Rows, tolerance: float) -> Rows:
    at, values, best = ground.at, ground.values, start
    error_of_mean, is_on_a_cusp = 1 / math.sqrt(values.size), False
    climbed = _CLIMBED_IF_SHORT if values.size < _SHORT else _CUSPS_CLIMBED
    for errors in _CUSP_REACHES:
        mean, reach = best[0, 0], errors * error_of_mean
        cusps = _losses_between(values, mean - reach, mean + reach, values.size)
        # A cusp may point down as well as up, and the peak then lies between two.
        trials = _repeated(best[0], max(2 * cusps.size, 1), at.size)
        for i in range(cusps.size):
            trials[i, 0] = cusps[i]
            if i:
                trials[cusps.size + i - 1, 0] = (cusps[i] + cusps[i - 1]) / 2
        chosen = _likeliest(trials, _promised(ground, trials), climbed)
        best = climb(ground, chosen, tolerance, True)[:1]
        if len(best) == 0:
            return best
        is_on_a_cusp = best[0, 0] in cusps
        if abs(best[0, 0] - mean) < _CUSP_REACHES[1] * error_of_mean / 2:
            break
    if is_on_a_cusp and best[0, at.at_delta] < 1:
        return best
    return climb(ground, best, tolerance, False)


@part
def _among_cusps(ground: Ground, peaks: Rows, tolerance: float) -> Rows:
    at_delta, smooth, rough = ground.at.at_delta, peaks[:0], peaks[:0]
    for i in range(len(peaks)):
        if peaks[i, MISFIT] < peaks[0, MISFIT] + _WITHIN_REACH:
            if peaks[i, at_delta] < 1:
                rough = joined(rough, peaks[i : i + 1])
            else:
                smooth = joined(smooth, peaks[i : i + 1])
    found = climb(ground, smooth, tolerance, False)
    starts = joined(rough, found)
    for i in range(len(starts)):
        if starts[i, at_delta] < 1:
            found = joined(found, _best_cusp(ground, starts[i : i + 1], tolerance))
    return in_order(found)[:1] if len(found) else peaks[:1]


@linked
@kernel
def summit(ground: Ground, peaks: Rows, tolerance: float) -> Rows:
    """The top of the highest of the ranked `peaks`, found across any corners in the mean."""
    at = ground.at
    if has_cusps(at):
        return _among_cusps(ground, peaks, tolerance)
    if at.family == EGARCH and at.at_ar == at.at_omega == 1:
        return _among_kinks(ground, peaks[:1], tolerance)
    return peaks[:1]


def summit_of(surface: Surface, peaks: list[Peak], tolerance: float) -> Peak:
    """`summit`, for a list of peaks."""
    return as_peaks(summit(surface.ground, as_rows(peaks), tolerance))[0]
