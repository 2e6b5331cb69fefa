"""Compiled linear algebra on one small matrix a day, which BEKK and DCC share."""

import math

import numpy as np

from app.core.numerics.arrays import Floats
from app.core.numerics.compiled import kernel, part
from app.core.numerics.special import t_log_constant

LANES = 64
"""Days are the last axis, in blocks of this many, so that each step vectorises across them."""

READ, FILTER, REBUILD = range(3)
"""What a walk does besides its recursion: nothing, values to residuals, or the reverse."""


@kernel
def block_density(
    matrices: Floats, vectors: Floats, days: int, nu: float, work: Floats
) -> tuple[float, float]:
    """The negative log-density of the first `days` lanes, and its slope in nu (0 for normal).

    `matrices` (d, d, LANES) holds covariances in its lower triangle, and receives the slope in
    each entry. `work` is (d + 2, d, LANES) scratch.
    """
    d = vectors.shape[0]
    whitened, solved, total = work[d], work[d + 1], np.empty(LANES)
    distances, determinants, weights = np.empty(LANES), np.empty(LANES), np.empty(LANES)
    for t in range(LANES):
        distances[t], determinants[t], weights[t] = 0.0, 1.0, 1.0
    # Cholesky in place, with the reciprocal of each pivot on the diagonal.
    for i in range(d):
        for j in range(i + 1):
            _set(total, matrices[i, j], 1.0)
            for k in range(j):
                for t in range(LANES):
                    total[t] -= matrices[i, k, t] * matrices[j, k, t]
            if j < i:
                for t in range(LANES):
                    matrices[i, j, t] = total[t] * matrices[j, j, t]
        for t in range(LANES):
            determinants[t] *= total[t]
            matrices[i, i, t] = 1 / math.sqrt(total[t])
    # work[i, j] becomes the inverse of that factor.
    for i in range(d):
        _set(work[i, i], matrices[i, i], 1.0)
        for j in range(i):
            clear(total)
            for k in range(j, i):
                for t in range(LANES):
                    total[t] += matrices[i, k, t] * work[k, j, t]
            for t in range(LANES):
                work[i, j, t] = -total[t] * matrices[i, i, t]
        clear(whitened[i])
        for j in range(i + 1):
            for t in range(LANES):
                whitened[i, t] += work[i, j, t] * vectors[j, t]
        for t in range(LANES):
            distances[t] += whitened[i, t] * whitened[i, t]

    value = slope_nu = 0.0
    for t in range(days):
        if nu:
            logarithm = math.log1p(distances[t] / (nu - 2))
            weights[t] = (nu + d) / (nu - 2 + distances[t])
            value += (math.log(determinants[t]) + (nu + d) * logarithm) / 2
            slope_nu += (logarithm - weights[t] * distances[t] / (nu - 2)) / 2
        else:
            value += (math.log(determinants[t]) + distances[t] + d * math.log(2 * math.pi)) / 2
    if nu:
        constant, constant_slope, _ = t_log_constant(nu, nu - 2, d)
        value, slope_nu = value - days * constant, slope_nu - days * constant_slope

    # The slope is (inverse - weight * solved solved') / 2.
    for i in range(d):
        clear(solved[i])
        for k in range(i, d):
            for t in range(LANES):
                solved[i, t] += work[k, i, t] * whitened[k, t]
        for j in range(i + 1):
            for t in range(LANES):
                total[t] = -weights[t] * solved[i, t] * solved[j, t]
            for k in range(i, d):
                for t in range(LANES):
                    total[t] += work[k, i, t] * work[k, j, t]
            _set(matrices[i, j], total, 0.5)
    return value, slope_nu


@part
def clear(lanes: Floats) -> None:
    """Sets a (LANES,) array to zero, in compiled code."""
    for t in range(LANES):
        lanes[t] = 0.0


@part
def _set(target: Floats, source: Floats, times: float) -> None:
    for t in range(LANES):
        target[t] = times * source[t]


@kernel
def exchange(covariance: Floats, given: Floats, wanted: Floats, mode: int) -> None:
    """Turns a day's values into residuals (FILTER), or residuals into values (REBUILD).

    The root is volatilities * the symmetric root of the correlations: unlike Cholesky's, it
    depends neither on the order of the series nor on their units.
    """
    d, power = given.size, 0.5 if mode == REBUILD else -0.5
    if d == 2:
        first, second = math.sqrt(covariance[0, 0]), math.sqrt(covariance[1, 1])
        rho = covariance[1, 0] / (first * second)
        x, y = (given[0], given[1]) if mode == REBUILD else (given[0] / first, given[1] / second)
        along, across = (x + y) * (1 + rho) ** power / 2, (x - y) * (1 - rho) ** power / 2
        wanted[0], wanted[1] = along + across, along - across
    else:
        correlation = np.empty((d, d))
        for i in range(d):
            for j in range(d):
                correlation[i, j] = covariance[i, j] / math.sqrt(
                    covariance[i, i] * covariance[j, j]
                )
                if not math.isfinite(correlation[i, j]):
                    wanted[:] = np.nan
                    return
        sizes, axes = np.linalg.eigh(correlation)
        wanted[:] = 0.0
        for k in range(d):
            along = 0.0
            for i in range(d):
                along += (
                    axes[i, k]
                    * given[i]
                    / (1.0 if mode == REBUILD else math.sqrt(covariance[i, i]))
                )
            for i in range(d):
                wanted[i] += axes[i, k] * along * sizes[k] ** power
    for i in range(d if mode == REBUILD else 0):
        wanted[i] *= math.sqrt(covariance[i, i])
