"""BFGS that can go on from an earlier inverse Hessian, with a line search that costs nothing.

From yesterday's optimum and curvature a BEKK refit takes a handful of evaluations, where scipy's
BFGS spends longer on its bookkeeping than on the likelihood.

The searches run in Python on any objective. A kernel can run them too, without the GIL, on an
objective whose `evaluate` is given by `compiled.in_kernels`.
"""

import math
from typing import NamedTuple, Protocol

import numpy as np

from app.core.numerics.arrays import Floats
from app.core.numerics.compiled import kernel, portable

# Beyond this many parameters, measuring the first Hessian costs more than it saves.
MOST_MEASURED = 120
MOST_ITERATIONS = 2_000
_DIFFERENCE = 1e-6
_SETTLED, _MOST_SETTLING_STEPS, _ROUNDING = 1e-15, 40, 1e-12


class Objective(Protocol):
    """A function that gives its value and its (k,) gradient at a (k,) point."""

    def __call__(self, point: Floats, /) -> tuple[float, Floats]: ...


class Minimum(NamedTuple):
    """Where a search ended: the (k,) point, its value, and the (k, k) inverse Hessian."""

    point: Floats
    value: float
    converged: bool
    inverse_hessian: Floats


def evaluate(objective: Objective, point: Floats) -> tuple[float, Floats]:
    """Gives the objective's value and (k,) gradient at a (k,) point."""
    return objective(point)


def minimise(
    objective: Objective,
    start: Floats,
    inverse_hessian: Floats | None = None,
    tolerance: float = 1e-8,
    max_iterations: int = MOST_ITERATIONS,
) -> Minimum:
    """Minimises an objective without constraints, by BFGS from a (k,) start.

    It stops when two steps running promise a gain below `tolerance`. The (k, k) `inverse_hessian`
    at the start is measured unless it is given.
    """
    inverse = measured_inverse(objective, start) if inverse_hessian is None else inverse_hessian
    return descend(objective, start, inverse, tolerance, max_iterations)


@portable
def descend(
    objective: Objective, point: Floats, inverse: Floats, tolerance: float, max_iterations: int
) -> Minimum:
    """Does what `minimise` does, given the (k, k) inverse Hessian at the (k,) point."""
    value, gradient = evaluate(objective, point)
    if not math.isfinite(value):
        return Minimum(point, math.inf, False, inverse)
    inverse, step, was_small = inverse.copy(), np.empty(point.size), False
    slope = _aim(inverse, step, gradient)
    for _ in range(max_iterations):
        promised = -slope
        if promised < tolerance and was_small:
            return Minimum(point, value, True, inverse)
        was_small = promised < tolerance
        for _ in range(25):
            trial = point + step
            new_value, new_gradient = evaluate(objective, trial)
            if new_value <= value + 1e-4 * slope:
                break
            step, slope = 0.3 * step, 0.3 * slope
        else:
            # No step helps: a minimum to within rounding, unless much was still promised.
            return Minimum(point, value, promised < 1e-4, inverse)
        slope = _learn(inverse, step, gradient, new_gradient)
        point, value, gradient = trial, new_value, new_gradient
    return Minimum(point, value, False, inverse)


@portable
def settle(objective: Objective, near: Minimum) -> Minimum:
    """Goes on by the gradient, where gains in value are lost in rounding.

    Where `minimise` stops depends on the processor's last digits. The minimum itself does not.
    """
    if not near.converged:
        return near
    point, inverse, step = near.point, near.inverse_hessian.copy(), np.empty(near.point.size)
    value, gradient = evaluate(objective, point)
    _aim(inverse, step, gradient)
    for _ in range(_MOST_SETTLING_STEPS):
        trial = point + step
        new_value, new_gradient = evaluate(objective, trial)
        if not new_value <= value + _ROUNDING * abs(value):
            step = 0.3 * step
            continue
        slope = _learn(inverse, step, gradient, new_gradient)
        point, value, gradient = trial, new_value, new_gradient
        if -slope < _SETTLED:
            break
    return Minimum(point, value, True, near.inverse_hessian)


@kernel
def _learn(inverse: Floats, step: Floats, before: Floats, after: Floats) -> float:
    """Updates the inverse Hessian, overwrites `step` with the next one, and gives its slope."""
    size, pulled, curvature, stretch, slope = step.size, np.empty(step.size), 0.0, 0.0, 0.0
    for i in range(size):
        pull = 0.0
        for j in range(size):
            pull += inverse[i, j] * (after[j] - before[j])
        pulled[i] = pull
        curvature += step[i] * (after[i] - before[i])
        stretch += pull * (after[i] - before[i])
        slope += step[i] * before[i]
    for i in range(size):
        if curvature > 0:
            pulled[i] = ((1 + stretch / curvature) / 2 * step[i] - pulled[i]) / curvature
        else:
            # The slope got steeper along the step, so the next one can be longer.
            pulled[i] = step[i] / max(-2 * slope, 1e-300)
    for i in range(size):
        for j in range(size):
            inverse[i, j] += pulled[i] * step[j] + step[i] * pulled[j]
    return _aim(inverse, step, after)


@kernel
def _aim(inverse: Floats, step: Floats, gradient: Floats) -> float:
    """Overwrites `step` with the quasi-Newton step, and gives the objective's slope along it."""
    slope = 0.0
    for i in range(step.size):
        downhill = 0.0
        for j in range(step.size):
            downhill -= inverse[i, j] * gradient[j]
        step[i] = downhill
        slope += downhill * gradient[i]
    return slope


def measured_inverse(objective: Objective, point: Floats) -> Floats:
    """The inverse Hessian from differences of the gradient, with every curvature made positive.

    Beyond MOST_MEASURED parameters it is a multiple of the identity, from one difference.
    """
    if point.size <= MOST_MEASURED:
        return inverse_by_differences(objective, point)
    probe = 1e-6 * np.where(np.arange(point.size) % 2, 1.0, -1.0)
    change = objective(point + probe)[1] - objective(point)[1]
    curvature = abs(float(probe @ change)) / (probe @ probe)
    return np.asarray(np.eye(point.size) / max(float(curvature), 1.0))


@portable
def inverse_by_differences(objective: Objective, point: Floats) -> Floats:
    """Does what `measured_inverse` does, with one difference for each of the k parameters."""
    gradients = []
    for i in range(point.size + 1):
        moved = point.copy()
        if i < point.size:
            moved[i] += _DIFFERENCE
        gradients.append(evaluate(objective, moved)[1])
    hessian = np.empty((point.size, point.size))
    for i in range(point.size):
        for j in range(point.size):
            change = (gradients[i][j] - gradients[-1][j]) / _DIFFERENCE
            hessian[i, j] = change if math.isfinite(change) else 0.0
    return _positive_inverse(hessian)


@kernel
def _positive_inverse(hessian: Floats) -> Floats:
    """Inverts a nearly symmetric matrix, with each eigenvalue made positive and not too small."""
    size = len(hessian)
    symmetric, inverse = np.empty((size, size)), np.zeros((size, size))
    for i in range(size):
        for j in range(size):
            symmetric[i, j] = hessian[i, j] / 2 + hessian[j, i] / 2
    curvatures, axes = np.linalg.eigh(symmetric)
    least = 1e-5 * max(-curvatures[0], curvatures[-1]) + 1e-3
    for k in range(size):
        for i in range(size):
            share = axes[i, k] / max(abs(curvatures[k]), least)
            for j in range(size):
                inverse[i, j] += share * axes[j, k]
    return inverse
