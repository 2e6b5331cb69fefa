"""Many searches for a minimum within one box, which ask for their evaluations together.

Each is Newton's method on a Hessian from differences of the gradient, which BFGS keeps up to date
for some steps. A search ends early once it nears a better one, or can no longer overtake the best.
"""

import math
from typing import NamedTuple

import numpy as np

from app.core.numerics.arrays import Floats, Ints
from app.core.numerics.box_step import box_step
from app.core.numerics.compiled import part

MEASURING, STEPPING, CONVERGED, OUTCLASSED, MERGED, STUCK = range(6)

_MEASURE_EVERY = 8
# After more steps than this, BFGS may be too sure of a flat direction to call it a minimum.
_TRUSTED_STEPS = 3
_MOST_STEPS, _MOST_SHRINKS = 150, 12
_SHRINK, _SUFFICIENT = 0.3, 1e-4
# Where no step helps, as at a kink, this much may still be promised at a minimum.
_KINK_PROMISE = 2e-2
# A search whose next step promises less than this has all but arrived, and can hope to gain at
# most so many times that.
_NEAR, _HOPE = 0.1, 50.0
# Differences in value: within the first two searches are side by side, and within the second a
# quadratic may describe one from the other, to this relative error.
_BESIDE, _REACH, _ERROR = 0.1, 5.0, 0.3
# Coordinates agree within the first, and within the second share of their way to the upper bound.
_CLOSE, _CLOSE_TO_THE_TOP = 0.1, 0.6


class Climbers(NamedTuple):
    """The state of several searches that share their evaluations. Each array has a row for each."""

    points: Floats
    values: Floats
    gradients: Floats
    hessians: Floats
    steps: Floats
    promises: Floats
    """The fall in value that the whole step would give if the slope held."""
    lengths: Floats
    """The share of the step that is being tried."""
    states: Ints
    ages: Ints
    """Steps since the Hessian was measured."""
    counts: Ints
    probes: Ints
    """How many points beside its own each has asked for, to measure its Hessian: all or none."""
    box: Floats
    """Three rows: the lower bounds, the upper bounds, and the least step of a difference.

    A coordinate whose least step is 0 is held where it starts.
    """
    scratch: Floats


@part
def climbers_at(starts: Floats, box: Floats) -> Climbers:
    """Begins a search at each row of (searches, k) starts.

    The (3, k) box holds the lower bounds, the upper bounds and the least steps of a difference.
    """
    count, size = starts.shape
    numbers, counters = np.zeros((3, count)), np.zeros((4, count), np.int64)
    return Climbers(
        starts,
        numbers[0],
        np.zeros((count, size)),
        np.zeros((count, size, size)),
        np.zeros((count, size)),
        numbers[1],
        numbers[2],
        counters[0],
        counters[1],
        counters[2],
        counters[3],
        box,
        np.zeros((size + 3, size)),
    )


@part
def ask(team: Climbers, asked: Floats, batch: int) -> int:
    """Fills in the points that are to be evaluated next, and counts them.

    A whole `batch` of points costs no more than a part of one, so spare places measure Hessians.
    """
    points, steps, box, row, spare = team.points, team.steps, team.box, 0, 0
    size = points.shape[1]
    for c in range(points.shape[0]):
        state = team.states[c]
        spare -= 1 if state == STEPPING else size + 1 if state == MEASURING else 0
    spare %= batch
    for c in range(points.shape[0]):
        state = team.states[c]
        if state > STEPPING:
            continue
        length = team.lengths[c] if state == STEPPING else 0.0
        probes = team.probes[c] = size if state == MEASURING or spare >= size else 0
        spare -= probes if state == STEPPING else 0
        for probe in range(1 + probes):
            for i in range(size):
                asked[row, i] = min(max(points[c, i] + length * steps[c, i], box[0, i]), box[1, i])
            if probe:
                i = probe - 1
                nudge = max(1e-5 * abs(asked[row, i]), box[2, i]) if box[2, i] else 0.0
                asked[row, i] += nudge if asked[row, i] + nudge <= box[1, i] else -nudge
            row += 1
    return row


@part
def tell(team: Climbers, asked: Floats, found: Floats, tolerance: float) -> None:
    """Moves the searches on, given the objective at the points that `ask` filled in.

    Each row of the (points, k + 1) `found` holds the gradient and then the value.
    """
    count, size = team.points.shape
    row = 0
    for c in range(count):
        state = team.states[c]
        if state > STEPPING:
            continue
        total = 0.0
        for i in range(size + 1):
            total += found[row, i]
        value = found[row, size] if math.isfinite(total) else math.inf
        least = _SUFFICIENT * team.lengths[c] * team.promises[c]
        if state == STEPPING and not value <= team.values[c] - least:
            _shrink(team, c)
        else:
            if team.probes[c]:
                _measure(team, c, asked, found, row)
            else:
                _learn(team, c, asked, found, row)
            for i in range(size):
                team.points[c, i], team.gradients[c, i] = asked[row, i], found[row, i]
            team.values[c] = value
            _plan(team, c, tolerance)
        row += 1 + team.probes[c]
    for c in range(count):
        if team.states[c] <= STEPPING:
            _compare(team, c)


@part
def _measure(team: Climbers, c: int, asked: Floats, found: Floats, row: int) -> None:
    hessians, size = team.hessians, asked.shape[1]
    for i in range(size):
        nudge = asked[row + 1 + i, i] - asked[row, i]
        for j in range(size):
            is_held = team.box[2, i] == 0 or team.box[2, j] == 0
            change = found[row + 1 + i, j] - found[row, j]
            hessians[c, i, j] = 0.0 if is_held else change / nudge
    for i in range(size):
        for j in range(i):
            hessians[c, i, j] = hessians[c, j, i] = (hessians[c, i, j] + hessians[c, j, i]) / 2
    team.ages[c] = 0


@part
def _learn(team: Climbers, c: int, asked: Floats, found: Floats, row: int) -> None:
    """BFGS, damped so that the Hessian stays convex (Powell 1978)."""
    hessians, points, scratch, size = team.hessians, team.points, team.scratch, asked.shape[1]
    expected = seen = 0.0
    for i in range(size):
        scratch[0, i] = 0.0
        scratch[1, i] = found[row, i] - team.gradients[c, i] if team.box[2, i] else 0.0
        for j in range(size):
            scratch[0, i] += hessians[c, i, j] * (asked[row, j] - points[c, j])
        expected += scratch[0, i] * (asked[row, i] - points[c, i])
        seen += scratch[1, i] * (asked[row, i] - points[c, i])
    team.ages[c] += 1
    if not expected > 0:
        return
    share = 1.0 if seen > 0.2 * expected else 0.8 * expected / (expected - seen)
    for i in range(size):
        scratch[1, i] = share * scratch[1, i] + (1 - share) * scratch[0, i]
    gained, lost = 1 / (share * seen + (1 - share) * expected), 1 / expected
    for i in range(size):
        for j in range(size):
            hessians[c, i, j] += scratch[1, i] * scratch[1, j] * gained
            hessians[c, i, j] -= scratch[0, i] * scratch[0, j] * lost


@part
def _plan(team: Climbers, c: int, tolerance: float) -> None:
    step, point = team.steps[c], team.points[c]
    promise = box_step(point, team.gradients[c], team.hessians[c], team.box, step, team.scratch)
    team.promises[c], team.lengths[c] = promise, 1.0
    team.counts[c] += 1
    if not math.isfinite(team.values[c] + promise) or team.counts[c] > _MOST_STEPS:
        team.states[c] = CONVERGED if promise < _KINK_PROMISE else STUCK
    elif promise < tolerance and team.ages[c] <= _TRUSTED_STEPS:
        team.states[c] = CONVERGED
    elif promise < tolerance or team.ages[c] >= _MEASURE_EVERY:
        team.states[c] = MEASURING
    else:
        team.states[c] = STEPPING


@part
def _shrink(team: Climbers, c: int) -> None:
    team.lengths[c] *= _SHRINK
    if team.ages[c] and team.lengths[c] < _SHRINK**3:
        team.states[c] = MEASURING
    elif team.lengths[c] < _SHRINK**_MOST_SHRINKS:
        team.states[c] = CONVERGED if team.promises[c] < _KINK_PROMISE else STUCK


@part
def _compare(team: Climbers, c: int) -> None:
    values, promises = team.values, team.promises
    best = values[c]
    for other in range(team.points.shape[0]):
        is_better = values[other] < values[c] or (values[other] == values[c] and other < c)
        if is_better and team.states[other] < MERGED:
            best = min(best, values[other])
            if promises[other] < 1 and _is_on_slope_of(team, c, other):
                team.states[c] = MERGED
                return
    is_near = team.ages[c] <= _TRUSTED_STEPS and promises[c] < _NEAR
    if is_near and values[c] - _HOPE * promises[c] > best:
        team.states[c] = OUTCLASSED


@part
def _is_on_slope_of(team: Climbers, c: int, other: int) -> bool:
    """Whether the other's quadratic puts this search beside it, or foretells its value and step."""
    points = team.points
    for i in range(points.shape[1]):
        # Along a flat ridge the quadratic says nothing, so the coordinates must agree as well.
        room = team.box[1, i] - min(points[c, i], points[other, i])
        close = min(_CLOSE, _CLOSE_TO_THE_TOP * room) if team.box[2, i] else 0.0
        if abs(points[c, i] - points[other, i]) > close:
            return False
    rise, height = team.values[c] - team.values[other], _height(team, c, other, 0.0)
    if max(abs(height), rise) < _BESIDE:
        return True
    is_foretold = rise < _REACH and abs(rise - height) < _ERROR * rise
    return is_foretold and _height(team, c, other, 1.0) < _ERROR * height


@part
def _height(team: Climbers, c: int, other: int, steps: float) -> float:
    """The value of search `c`, after so many of its steps, on the other's quadratic."""
    gaps, height = team.scratch[0], 0.0
    for i in range(gaps.size):
        gaps[i] = team.points[c, i] + steps * team.steps[c, i] - team.points[other, i]
    for i in range(gaps.size):
        pull = 0.0
        for j in range(gaps.size):
            pull += team.hessians[other, i, j] * gaps[j]
        height += gaps[i] * (pull / 2 + team.gradients[other, i])
    return height
