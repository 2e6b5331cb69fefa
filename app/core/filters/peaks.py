"""The compiled climb from many starts to the distinct peaks of one likelihood.

Here a peak is a row: its point, then its misfit (the negative log-likelihood), then 1 if its search
converged. Such rows also serve as starts, of which only the point is read.
"""

import math
from typing import NamedTuple

import numpy as np

from app.core.filters.likelihood.layout import APARCH, Layout
from app.core.filters.likelihood.search import search
from app.core.filters.likelihood.total import evaluate
from app.core.numerics.arrays import Floats
from app.core.numerics.climbing import MERGED, STUCK
from app.core.numerics.compiled import kernel, part
from app.core.numerics.linking import Rows, linked

MISFIT, CONVERGED = -2, -1
"""The last two columns of a peak's row."""

# Log-likelihoods this close are a tie, which goes to the earlier start so that rounding cannot.
_TIE, _SAME = 1e-6, 1e-3
_HELD_TOLERANCE = 1e-4


class Ground(NamedTuple):
    """What a climb needs: a model, its box of bounds, (n,) standardised losses, and scratch."""

    at: Layout
    box: Rows
    values: Floats
    room: Floats


@part
def copy(source: Floats, target: Floats) -> None:
    """Copies as many numbers as both hold. numba's own assignment takes seconds to compile."""
    for i in range(min(source.size, target.size)):
        target[i] = source[i]


@linked
@kernel
def joined(first: Rows, second: Rows) -> Rows:
    """The rows of both, in the columns that both have."""
    rows = np.empty((len(first) + len(second), min(first.shape[1], second.shape[1])))
    for i in range(len(rows)):
        copy(first[i] if i < len(first) else second[i - len(first)], rows[i])
    return rows


@linked
@kernel
def in_order(peaks: Rows) -> Rows:
    """The distinct ones among these peaks, the highest first."""
    count, least = len(peaks), math.inf
    for i in range(count):
        least = min(least, peaks[i, MISFIT])
    ordered = np.empty(peaks.shape)
    for i in range(count):
        place = 0
        for j in range(count):
            place += _rank(peaks, j, least) < _rank(peaks, i, least)
        copy(peaks[i], ordered[place])
    distinct, kept = np.empty(peaks.shape), 0
    for i in range(count):
        if i == 0 or not _is_same(ordered[i - 1], ordered[i]):
            copy(ordered[i], distinct[kept])
            kept += 1
    return distinct[:kept]


@part
def _rank(peaks: Rows, index: int, least: float) -> tuple[float, float, float]:
    return max(peaks[index, MISFIT], least + _TIE), -peaks[index, CONVERGED], float(index)


@part
def _is_same(one: Floats, other: Floats) -> bool:
    is_same = abs(one[MISFIT] - other[MISFIT]) < _SAME
    for i in range(one.size + MISFIT):
        is_same &= abs(one[i] - other[i]) < 0.01
    return bool(is_same)


@linked
@kernel
def climb(ground: Ground, starts: Rows, tolerance: float, hold_mean: bool) -> Rows:
    """The distinct peaks above these starts, the highest first. There may be none."""
    at, count = ground.at, len(starts)
    points, box = joined(starts, np.empty((0, at.size))), ground.box.copy()
    if hold_mean:
        box[2, 0] = 0.0
    misfits, endings = search(at, ground.values, ground.room, points, box, tolerance)
    peaks, kept = np.empty((count, at.size + 2)), 0
    for i in range(count):
        if endings[i] != MERGED and misfits[i] < math.inf:
            copy(points[i], peaks[kept])
            peaks[kept, MISFIT], peaks[kept, CONVERGED] = misfits[i], endings[i] != STUCK
            kept += 1
    return in_order(peaks[:kept])


@linked
@kernel
def has_cusps(at: Layout) -> bool:
    """Under a power below 1, APARCH has one wherever its constant mean equals a loss.

    No slope leads from one cusp to the next. So `peaks_above` holds the mean still, and the search
    for the summit then sets it free, or tries it at each loss nearby.
    """
    return at.family == APARCH and at.at_ar == at.at_omega == 1


@linked
@kernel
def peaks_above(ground: Ground, starts: Rows, tolerance: float) -> Rows:
    """Climbs from these starts, as far as slopes can lead."""
    is_held = has_cusps(ground.at)
    return climb(ground, starts, max(tolerance, _HELD_TOLERANCE) if is_held else tolerance, is_held)


@linked
@kernel
def slopes_at(ground: Ground, points: Rows) -> Rows:
    """A row for each point, which holds the misfit's gradient and then its value."""
    found = np.empty((len(points), ground.at.size + 1))
    evaluate(ground.at, ground.values, ground.room, points, found, len(points))
    return found


@linked
@kernel
def curvature(ground: Ground, point: Floats, first: int) -> tuple[Floats, Rows]:
    """Marks with 1 the coordinates from `first` on that are within bounds, and gives their Hessian.

    Its other rows and columns are zero.
    """
    size, box = ground.at.size, ground.box
    free, probes, count = np.zeros(size), np.empty((size + 1, size)), 1
    copy(point, probes[0])
    steps = np.empty(size)
    for i in range(first, size):
        if box[0, i] < point[i] < box[1, i]:
            free[i], steps[i] = 1.0, max(1e-5 * abs(point[i]), box[2, i])
            copy(point, probes[count])
            probes[count, i] += steps[i]
            count += 1
    found, hessian, row = slopes_at(ground, probes[:count]), np.zeros((size, size)), 0
    for i in range(size):
        row += int(free[i])
        for j in range(size):
            if free[i] and free[j]:
                half = (found[row, j] - found[0, j]) / steps[i] / 2
                hessian[i, j] += half
                hessian[j, i] += half
    return free, hessian
