"""Newton's step within a box, without allocating: a fit takes hundreds of them."""

import math

from app.core.numerics.arrays import Floats
from app.core.numerics.compiled import part


@part
def box_step(
    point: Floats, gradient: Floats, hessian: Floats, box: Floats, step: Floats, scratch: Floats
) -> float:
    """Fills in a step down the quadratic model, and gives -gradient @ step.

    It walks toward the model's minimum, and fixes each coordinate that meets a bound. The Hessian
    is made convex, in place, where it is not. `scratch` is (size + 3, size).
    """
    size = point.size
    free, move = scratch[size], scratch[size + 1]
    for i in range(size):
        is_pinned = point[i] <= box[0, i] if gradient[i] > 0 else point[i] >= box[1, i]
        step[i], free[i] = 0.0, box[2, i] > 0 and not is_pinned
    for _ in range(size):
        if not _factor_convex(hessian, free, scratch):
            return math.nan
        for i in range(size):
            move[i] = -gradient[i]
            for j in range(size):
                move[i] -= hessian[i, j] * step[j]
            move[i] *= free[i]
        solve(scratch, move)
        length, blocked = 1.0, -1
        for i in range(size):
            room = box[int(move[i] > 0), i] - point[i] - step[i]
            if abs(move[i]) * length > abs(room):
                length, blocked = abs(room / move[i]), i
        for i in range(size):
            step[i] += length * move[i]
        if blocked < 0:
            break
        # A little past the bound, so that clipping lands exactly on it.
        free[blocked], step[blocked] = 0.0, step[blocked] + math.copysign(1e-15, move[blocked])
    promise = 0.0
    for i in range(size):
        promise -= gradient[i] * step[i]
    return promise


@part
def _factor_convex(hessian: Floats, free: Floats, factor: Floats) -> bool:
    ridge = 1e-6
    while not cholesky(hessian, free, factor):
        if ridge > 1e8:
            return False
        for i in range(free.size):
            hessian[i, i] += free[i] * ridge * (abs(hessian[i, i]) + 1e-3)
        ridge *= 3.0
    return True


@part
def cholesky(matrix: Floats, free: Floats, factor: Floats) -> bool:
    """Factors the rows and columns where `free` is 1, and says whether they are positive definite.

    The others get the identity. Pivots are kept inverted.
    """
    for i in range(free.size):
        for j in range(i + 1):
            rest = matrix[i, j] if free[i] and free[j] else 1.0 * (i == j)
            for k in range(j):
                rest -= factor[i, k] * factor[j, k]
            if i == j and not rest > 1e-12 * free[i] * abs(matrix[i, i]):
                return False
            factor[i, j] = 1 / math.sqrt(rest) if i == j else rest * factor[j, j]
    return True


@part
def solve(factor: Floats, right: Floats) -> None:
    """Solves in place, with a `factor` from `cholesky`."""
    for i in range(right.size):
        for k in range(i):
            right[i] -= factor[i, k] * right[k]
        right[i] *= factor[i, i]
    for i in range(right.size - 1, -1, -1):
        for k in range(i + 1, right.size):
            right[i] -= factor[k, i] * right[k]
        right[i] *= factor[i, i]
