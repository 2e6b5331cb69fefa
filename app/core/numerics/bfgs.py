"""BFGS that can go on from an earlier inverse Hessian, with a line search that costs nothing.

From yesterday's optimum and curvature a BEKK refit takes a handful of evaluations, where scipy's
BFGS spends longer on its bookkeeping than on the likelihood.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from app.core.numerics.arrays import Floats
from app.core.numerics.compiled import kernel

Objective = Callable[[Floats], tuple[float, Floats]]

# Beyond this many parameters, measuring the first Hessian costs more than it saves.
MOST_MEASURED = 120
_SETTLED, _MOST_SETTLING_STEPS, _ROUNDING = 1e-15, 40, 1e-12


class Minimum(NamedTuple):
    """Where a search ended: the (k,) point, its value, and the (k, k) inverse Hessian."""

    point: Floats
    value: float
    converged: bool
    inverse_hessian: Floats


def minimise(
    objective: Objective,
    start: Floats,
    inverse_hessian: Floats | None = None,
    tolerance: float = 1e-8,
    max_iterations: int = 2_000,
) -> Minimum:
    """Minimises an objective without constraints, by BFGS from a (k,) start.

    It stops when two steps running promise a gain below `tolerance`. The (k, k) `inverse_hessian`
    at the start is measured unless it is given.
    """
    point = start
    value, gradient = objective(point)
    if not math.isfinite(value):
        return Minimum(point, math.inf, False, np.eye(point.size))
    inverse = measured_inverse(objective, point) if inverse_hessian is None else inverse_hessian
    inverse, step, was_small = inverse.copy(), -inverse @ gradient, False
    slope = float(gradient @ step)
    for _ in range(max_iterations):
        promised = -slope
        if promised < tolerance and was_small:
            return Minimum(point, value, True, inverse)
        was_small = promised < tolerance
        for _ in range(25):
            trial = point + step
            new_value, new_gradient = objective(trial)
            if new_value <= value + 1e-4 * slope:
                break
            step, slope = 0.3 * step, 0.3 * slope
        else:
            # No step helps: a minimum to within rounding, unless much was still promised.
            return Minimum(point, value, promised < 1e-4, inverse)
        slope = _learn(inverse, step, gradient, new_gradient)
        point, value, gradient = trial, new_value, new_gradient
    return Minimum(point, value, False, inverse)


def settle(objective: Objective, near: Minimum) -> Minimum:
    """Goes on by the gradient, where gains in value are lost in rounding.

    Where `minimise` stops depends on the processor's last digits. The minimum itself does not.
    """
    if not near.converged:
        return near
    point, inverse = near.point, near.inverse_hessian.copy()
    value, gradient = objective(point)
    step = -inverse @ gradient
    for _ in range(_MOST_SETTLING_STEPS):
        trial = point + step
        new_value, new_gradient = objective(trial)
        if not new_value <= value + _ROUNDING * abs(value):
            step = 0.3 * step
            continue
        slope = _learn(inverse, step, gradient, new_gradient)
        point, value, gradient = trial, new_value, new_gradient
        if -slope < _SETTLED:
            break
    return near._replace(point=point, value=value)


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
    slope = 0.0
    for i in range(size):
        downhill = 0.0
        for j in range(size):
            downhill -= inverse[i, j] * after[j]
        step[i] = downhill
        slope += downhill * after[i]
    return slope


def measured_inverse(objective: Objective, point: Floats) -> Floats:
    """The inverse Hessian from differences of the gradient, with every curvature made positive."""
    gradient = objective(point)[1]
    if point.size > MOST_MEASURED:
        probe = 1e-6 * np.where(np.arange(point.size) % 2, 1.0, -1.0)
        curvature = abs(float(probe @ (objective(point + probe)[1] - gradient))) / (probe @ probe)
        return np.asarray(np.eye(point.size) / max(float(curvature), 1.0))
    steps = 1e-6 * np.eye(point.size)
    hessian = np.nan_to_num([(objective(point + step)[1] - gradient) / 1e-6 for step in steps])
    curvatures, axes = np.linalg.eigh((hessian + hessian.T) / 2)
    curvatures = np.maximum(np.abs(curvatures), 1e-5 * np.abs(curvatures).max() + 1e-3)
    return np.asarray((axes / curvatures) @ axes.T)
