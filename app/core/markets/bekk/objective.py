"""A BEKK likelihood as a function of a point, and the climbs on it.

Those of the bivariate BEKK(1,1) run whole in kernels, so that other threads can work meanwhile.
"""

import math
from typing import NamedTuple

import numpy as np

from app.core.filters.parameters import NU_RANGE
from app.core.markets.bekk import bivariate
from app.core.markets.bekk.likelihood import Likelihood
from app.core.numerics import bfgs
from app.core.numerics.arrays import Floats, Ints
from app.core.numerics.compiled import in_kernels, kernel, part
from app.core.numerics.spreading import stop_if_told

_LOWEST_INVERSE_NU, _HIGHEST_INVERSE_NU = 1 / NU_RANGE[1], 1 / NU_RANGE[0]


class Slots(NamedTuple):
    """How a point fills the `matrices`: `coordinates[i]` goes to the flat index `entries[i]`."""

    entries: Ints
    coordinates: Ints
    matrices: int
    c_frame: Floats
    """C is this times the point's triangle."""
    is_t: bool
    """Whether a last coordinate holds nu."""


class General(NamedTuple):
    """The negative log-likelihood of any BEKK, and its gradient."""

    slots: Slots
    likelihood: Likelihood

    def __call__(self, point: Floats) -> tuple[float, Floats]:
        stop_if_told()
        return _in_point(self.slots, point, *self.likelihood(*unpack(self.slots, point)))

    def climb(self, starts: Floats, inverse: Floats | None, tolerance: float) -> list[bfgs.Minimum]:
        """Climbs from each of (starts, k) points. The (k, k) inverse Hessian is as in BFGS."""
        return [bfgs.minimise(self, start, inverse, tolerance) for start in starts]

    def settle(self, near: bfgs.Minimum) -> bfgs.Minimum:
        return bfgs.settle(self, near)


class Bivariate(NamedTuple):
    """As `General`, for the bivariate BEKK(1,1). One thread at a time may use it."""

    slots: Slots
    sample: bivariate.Sample

    def __call__(self, point: Floats) -> tuple[float, Floats]:
        return _evaluate(self, point)

    def climb(self, starts: Floats, inverse: Floats | None, tolerance: float) -> list[bfgs.Minimum]:
        given = np.empty((0, 0)) if inverse is None else inverse
        return _climb(self, starts, given, tolerance, bfgs.MOST_ITERATIONS)

    def settle(self, near: bfgs.Minimum) -> bfgs.Minimum:
        return _settle(self, near)


def _evaluate(objective: Bivariate, point: Floats) -> tuple[float, Floats]:
    matrices, nu = unpack(objective.slots, point)
    value, slopes, slope_nu = bivariate.likelihood(objective.sample, matrices, nu)
    return _in_point(objective.slots, point, value, slopes, slope_nu)


in_kernels(bfgs.evaluate, Bivariate, _evaluate)


@kernel
def _climb(
    objective: Bivariate, starts: Floats, given: Floats, tolerance: float, most_iterations: int
) -> list[bfgs.Minimum]:
    found = []
    for i in range(len(starts)):
        start = starts[i]
        inverse = given if given.size else bfgs.inverse_by_differences(objective, start)
        found.append(bfgs.descend(objective, start, inverse, tolerance, most_iterations))
    return found


@kernel
def _settle(objective: Bivariate, near: bfgs.Minimum) -> bfgs.Minimum:
    return bfgs.settle(objective, near)


@kernel
def unpack(slots: Slots, point: Floats) -> tuple[Floats, float]:
    """Gives a point's (matrices, series, series) matrices, and its nu (0: normal)."""
    d = len(slots.c_frame)
    matrices, k = np.zeros((slots.matrices, d, d)), 0
    for i in range(d):
        for j in range(i + 1):
            for row in range(i, d):
                matrices[0, row, j] += slots.c_frame[row, i] * point[k]
            k += 1
    for slot in range(k, slots.entries.size):
        matrices.flat[slots.entries[slot]] = point[slots.coordinates[slot]]
    return matrices, 1 / (_LOWEST_INVERSE_NU + _inverse_nu_rise(point[-1])) if slots.is_t else 0.0


@kernel
def _in_point(
    slots: Slots, point: Floats, value: float, slopes: Floats, slope_nu: float
) -> tuple[float, Floats]:
    """Turns a value with its slopes in the matrices and in nu into one with its gradient."""
    d, gradient, k = len(slots.c_frame), np.zeros(point.size), 0
    for i in range(d):
        for j in range(i + 1):
            for row in range(i, d):
                gradient[k] += slots.c_frame[row, i] * slopes[0, row, j]
            k += 1
    for slot in range(k, slots.entries.size):
        gradient[slots.coordinates[slot]] += slopes.flat[slots.entries[slot]]
    if slots.is_t:
        rise = _inverse_nu_rise(point[-1])
        gradient[-1] = (
            -slope_nu * rise / (_LOWEST_INVERSE_NU + rise) ** 2 / (1 + math.exp(point[-1]))
        )
    return (value if math.isfinite(value) else math.inf), gradient


@part
def _inverse_nu_rise(coordinate: float) -> float:
    return (_HIGHEST_INVERSE_NU - _LOWEST_INVERSE_NU) / (1 + math.exp(-coordinate))
