"""Newton's method under linear constraints.

scipy's SLSQP spends longer on one iteration than a whole warm-started fit takes here, and cannot
use the exact Hessians that the likelihoods give for almost nothing.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from app.core.numerics.arrays import Bools, Floats
from app.core.numerics.compiled import kernel

Hessian = Floats | Callable[[], Floats]
"""A costly one comes as a function, so that a rejected step does not pay for it."""

Objective = Callable[[Floats], tuple[float, Floats, Hessian]]
"""Gives the value, gradient and Hessian at a point."""

_ON_BOUND = 1e-11


class Region(NamedTuple):
    """The points x with lower <= x <= upper and rows @ x >= floors (rows include the box)."""

    lower: Floats
    upper: Floats
    rows: Floats
    floors: Floats


def region(
    bounds: Sequence[tuple[float, float]], capped: Sequence[int] = (), cap: float = 1.0
) -> Region:
    """A box in which the coordinates `capped` also add up to at most `cap`."""
    lower, upper = np.array(bounds, dtype=float).T.copy()
    identity = np.eye(len(bounds))
    rows, floors = [*identity, *-identity], [*lower, *-upper]
    if capped:
        rows.append(-identity[list(capped)].sum(axis=0))
        floors.append(-cap)
    return Region(lower, upper, np.array(rows), np.array(floors))


class Minimum(NamedTuple):
    """Where a search ended: the (k,) point, its value, and the (k, k) Hessian."""

    point: Floats
    value: float
    converged: bool
    iterations: int
    hessian: Hessian
    """At most one negligible step from the point."""


def minimise(
    objective: Objective,
    start: Floats,
    within: Region,
    tolerance: float = 1e-9,
    max_iterations: int = 200,
) -> Minimum:
    """Minimises an objective within a region, by Newton's method from a (k,) start.

    It stops when the next step promises a gain below `tolerance`, and takes that step unevaluated.
    """
    point = start
    value, gradient, hessian = objective(point)
    last: Floats | None = None
    for iteration in range(max_iterations):
        if last is not None and callable(hessian):
            # The last Hessian is enough to see that nothing is left to gain.
            target, slope, curved = _newton_target(point, gradient, last, *within)
            if curved and -slope < tolerance:
                return Minimum(target, value, True, iteration, hessian)
        last = hessian = matrix_of(hessian)
        target, slope, curved = _newton_target(point, gradient, hessian, *within)
        if not math.isfinite(value + slope):
            break
        if -slope < tolerance:
            return Minimum(target if curved else point, value, True, iteration, hessian)
        for _ in range(30):
            trial = objective(target)
            if trial[0] <= value + 1e-4 * slope:
                break
            target, slope = point + 0.3 * (target - point), 0.3 * slope
        else:
            # No step helps: a minimum to within rounding, unless much was still promised.
            return Minimum(point, value, -slope / 0.3**30 < 1e-4, iteration, hessian)
        point, (value, gradient, hessian) = target, trial
    return Minimum(point, value, False, max_iterations, hessian)


def matrix_of(hessian: Hessian) -> Floats:
    """The (k, k) Hessian, which is computed now if it came as a function."""
    return hessian() if callable(hessian) else hessian


def with_difference_hessian(
    value_and_gradient: Callable[[Floats], tuple[float, Floats]], within: Region
) -> Objective:
    """Adds a Hessian made of forward differences of an analytic gradient."""

    def objective(point: Floats) -> tuple[float, Floats, Hessian]:
        value, gradient = value_and_gradient(point)
        return value, gradient, lambda: differences(point, value, gradient)

    def differences(point: Floats, value: float, gradient: Floats) -> Floats:
        hessian = np.zeros((point.size, point.size))
        for i in range(point.size if math.isfinite(value) else 0):
            step = 1e-7 * max(abs(point[i]), 1e-3)
            step = step if point[i] + step <= within.upper[i] else -step
            moved = point.copy()
            moved[i] += step
            hessian[i] = (value_and_gradient(moved)[1] - gradient) / step
        return (hessian + hessian.T) / 2

    return objective


@kernel
def _newton_target(
    point: Floats,
    gradient: Floats,
    hessian: Floats,
    lower: Floats,
    upper: Floats,
    rows: Floats,
    floors: Floats,
) -> tuple[Floats, float, bool]:
    """The feasible minimum of the quadratic model, the slope to it, and whether it was convex."""
    size = point.size
    slack = np.empty(floors.size)
    for c in range(floors.size):
        slack[c] = max(_dot(rows[c], point) - floors[c], 0.0)
    factor = np.empty((size, size))
    curved = _cholesky(hessian, factor, size)
    if not curved and not _convexify(hessian, rows, slack, factor):
        return point, np.nan, False
    step = _constrained_step(factor, gradient, rows, slack)
    target = np.empty(size)
    for i in range(size):
        target[i] = min(max(point[i] + step[i], lower[i]), upper[i])
    return target, _dot(gradient, step), curved


@kernel
def _convexify(hessian: Floats, rows: Floats, slack: Floats, factor: Floats) -> bool:
    """Factors a positive definite neighbour of the Hessian.

    Curvature across a bound that the point sits on does not matter, so that is stiffened first,
    and only then the diagonal.
    """
    size = hessian.shape[0]
    stiff = hessian.copy()
    for c in range(slack.size):
        if slack[c] < _ON_BOUND:
            softest = np.inf
            for i in range(size):
                if rows[c, i] != 0.0:
                    softest = min(softest, abs(hessian[i, i]) + 1.0)
            for i in range(size):
                for j in range(size):
                    stiff[i, j] += 100.0 * softest * rows[c, i] * rows[c, j]
    ridge = 1e-8
    while ridge < 1e8:
        for i in range(size):
            stiff[i, i] += ridge * (abs(hessian[i, i]) + 1e-6)
        if _cholesky(stiff, factor, size):
            return True
        ridge *= 3.0
    return False


@kernel
def _constrained_step(factor: Floats, gradient: Floats, rows: Floats, slack: Floats) -> Floats:
    """The primal active-set method for a quadratic programme (Nocedal and Wright 2006)."""
    size = gradient.size
    free_step = _solve(factor, -gradient, size)
    step = np.zeros(size)
    active = np.zeros(slack.size, np.bool_)
    for _ in range(4 * size):
        goal, release = _step_on_bounds(factor, free_step, rows, slack, active)
        length, blocking = 1.0, -1
        for c in range(slack.size):
            now, then = _dot(rows[c], step) + slack[c], _dot(rows[c], goal) + slack[c]
            if not active[c] and then < -1e-14 and max(now, 0.0) < length * (now - then):
                length, blocking = max(now, 0.0) / (now - then), c
        for i in range(size):
            step[i] += length * (goal[i] - step[i])
        if blocking >= 0:
            active[blocking] = True
        elif release >= 0:
            active[release] = False
        else:
            break
    return step


@kernel
def _step_on_bounds(
    factor: Floats, free_step: Floats, rows: Floats, slack: Floats, active: Bools
) -> tuple[Floats, int]:
    """The model's minimum on the active constraints, and one that pulls the wrong way (or -1)."""
    held = np.flatnonzero(active)
    count, size = held.size, free_step.size
    goal = free_step.copy()
    pulls, gram, gaps = np.empty((count, size)), np.empty((count, count)), np.empty(count)
    for a in range(count):
        pull = _solve(factor, rows[held[a]], size)
        gaps[a] = -slack[held[a]] - _dot(rows[held[a]], free_step)
        for i in range(size):
            pulls[a, i] = pull[i]
        for b in range(count):
            gram[a, b] = _dot(rows[held[b]], pull)
    if not _cholesky(gram, gram, count):
        return goal, -1
    multipliers = _solve(gram, gaps, count)
    release, lowest = -1, 0.0
    for a in range(count):
        for i in range(size):
            goal[i] += multipliers[a] * pulls[a, i]
        if multipliers[a] < lowest:
            release, lowest = held[a], multipliers[a]
    return goal, release


@kernel
def _dot(left: Floats, right: Floats) -> float:
    total = 0.0
    for i in range(left.size):
        total += left[i] * right[i]
    return total


@kernel
def _cholesky(matrix: Floats, factor: Floats, size: int) -> bool:
    for i in range(size):
        for j in range(i + 1):
            rest = matrix[i, j]
            for k in range(j):
                rest -= factor[i, k] * factor[j, k]
            if i == j and not rest > 1e-13 * abs(matrix[i, i]):
                return False
            factor[i, j] = math.sqrt(rest) if i == j else rest / factor[j, j]
    return True


@kernel
def _solve(factor: Floats, right: Floats, size: int) -> Floats:
    solution = right.copy()
    for i in range(size):
        for k in range(i):
            solution[i] -= factor[i, k] * solution[k]
        solution[i] /= factor[i, i]
    for i in range(size - 1, -1, -1):
        for k in range(i + 1, size):
            solution[i] -= factor[k, i] * solution[k]
        solution[i] /= factor[i, i]
    return solution
