"""The bivariate BEKK(1,1), written out for the speed that daily refits need.

`matrices` is C, A, any B, and G. `values` has two rows of days for A, and then two for any B.
A symmetric matrix is kept as its entries 11, 12 and 22.

The likelihood cuts the days into eight runs, and goes through them side by side, one in each lane.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from app.core.numerics.arrays import Floats
from app.core.numerics.compiled import kernel, part
from app.core.numerics.lane_functions import log, summed
from app.core.numerics.lanes import (
    WIDTH,
    Strip,
    after,
    lane,
    room_for,
    same,
    strip_of,
    where,
    with_lane,
)
from app.core.numerics.special import t_log_constant

_Symmetric = tuple[Any, Any, Any]
_Square = tuple[float, float, float, float]
"""A matrix, row by row."""

# Logs are dear, so one is taken of each product of this many terms, which stays within range.
_TERMS_PER_LOG = 16


class Sample(NamedTuple):
    """The days of two series, laid out for `likelihood`, which also works in their `room`.

    The room holds tables with three lanes for each step: H, the slopes in H, the two values with a
    1 that marks a real day, and the values' products for A and for any B.
    """

    room: Floats
    days: int
    start: Floats
    """The (2, 2) covariance of the first day."""


def sample_of(values: Floats, start: Floats) -> Sample:
    """Lays out (2 or 4, days) values. One thread at a time may use the result."""
    days = values.shape[1]
    room = room_for(3 * math.ceil(days / WIDTH) * (3 + len(values) // 2))
    _lay_out(np.ascontiguousarray(values), room)
    return Sample(room, days, start)


@kernel
def _lay_out(values: Floats, room: Floats) -> None:
    days = values.shape[1]
    steps, tables = -(-days // WIDTH), strip_of(room)
    for term in range(len(values) // 2):
        for step in range(steps):
            x = y = real = same(0.0)
            for run, day in enumerate(range(step, days, steps)):
                x = with_lane(x, run, values[2 * term, day])
                y = with_lane(y, run, values[2 * term + 1, day])
                real = with_lane(real, run, 1.0)
            _put(tables, (3 + term) * steps + step, (x * x, x * y, y * y))
            if term == 0:
                _put(tables, 2 * steps + step, (x, y, real))


@kernel
def bivariate_covariances(matrices: Floats, values: Floats, start: Floats) -> Floats:
    """(3, n + 1): the entries 11, 12 and 22 of H under the bivariate BEKK(1,1)."""
    c, a, g = matrices[0], matrices[1], matrices[-1]
    k11, k12, k22 = c[0, 0] ** 2, c[0, 0] * c[1, 0], c[1, 0] ** 2 + c[1, 1] ** 2
    a11, a12, a21, a22 = a[0, 0], a[0, 1], a[1, 0], a[1, 1]
    g11, g12, g21, g22 = g[0, 0], g[0, 1], g[1, 0], g[1, 1]
    h = np.empty((3, values.shape[1] + 1))
    h11, h12, h22 = start[0, 0], start[0, 1], start[1, 1]
    for t in range(values.shape[1]):
        h[0, t], h[1, t], h[2, t] = h11, h12, h22
        u, v = a11 * values[0, t] + a21 * values[1, t], a12 * values[0, t] + a22 * values[1, t]
        h11, h12, h22 = (
            k11 + u * u + g11 * g11 * h11 + 2 * g11 * g21 * h12 + g21 * g21 * h22,
            k12 + u * v + g11 * g12 * h11 + (g11 * g22 + g21 * g12) * h12 + g21 * g22 * h22,
            k22 + v * v + g12 * g12 * h11 + 2 * g12 * g22 * h12 + g22 * g22 * h22,
        )
        if len(values) > 2:
            u, v = _news(matrices[2], values[2, t], values[3, t])
            h11, h12, h22 = h11 + u * u, h12 + u * v, h22 + v * v
    h[0, -1], h[1, -1], h[2, -1] = h11, h12, h22
    return h


def bivariate_bekk(
    matrices: Floats, values: Floats, start: Floats, nu: float
) -> tuple[float, Floats, float]:
    """Gives `likelihood` for (2 or 4, days) values and the first day's (2, 2) covariance."""
    return likelihood(sample_of(values, start), matrices, nu)


@kernel
def likelihood(sample: Sample, matrices: Floats, nu: float) -> tuple[float, Floats, float]:
    """The negative log-likelihood, its slope in each matrix, and its slope in nu (0: normal)."""
    steps, last, start = -(-sample.days // WIDTH), len(matrices) - 1, sample.start
    h = strip_of(sample.room)
    slopes, values = after(h, 3 * steps), after(h, 6 * steps)
    c, g = _square(matrices, 0), _square(matrices, last)
    k11, k12, k22 = _sandwich(_transposed(c), (1.0, 0.0, 1.0))
    for term in range(1, last):
        a, news = _square(matrices, term), after(values, 3 * steps * term)
        for step in range(steps):
            so_far = (same(k11), same(k12), same(k22)) if term == 1 else _get(h, step)
            _put(h, step, _plus(so_far, _sandwich(a, _get(news, step))))
    _recur(h, steps, g, (start[0, 0], start[0, 1], start[1, 1]), 1)
    value, slope_nu = _density(h, values, slopes, sample.days, nu)
    _recur(slopes, steps, _transposed(g), (0.0, 0.0, 0.0), -1)

    found, sums = np.empty(matrices.shape), (same(0.0), same(0.0), same(0.0))
    for step in range(steps):
        sums = _plus(sums, _get(slopes, step))
    s11, s12, s22 = summed(sums[0]), summed(sums[1]), summed(sums[2])
    _set_twice(found, 0, _product((s11, s12, s12, s22), c))
    for term in range(1, last + 1):
        inputs = h if term == last else after(values, 3 * steps * term)
        _set_twice(found, term, _half_slope(_square(matrices, term), inputs, slopes, steps))
    return value, found, slope_nu


@part
def _recur(table: Strip, steps: int, g: _Square, first: _Symmetric, direction: int) -> None:
    """Runs X = table[day] + g' X g from `first`, and leaves in each day the X that came before it.

    `direction` is 1 or -1, for back in time. The recursion is linear, so a pass from zero tells
    what each run of days adds, and from that follows where each run truly starts.
    """
    begin = 0 if direction > 0 else steps - 1
    x = added = (same(0.0), same(0.0), same(0.0))
    for step in range(steps):
        added = _plus(_get(table, begin + direction * step), _sandwich(g, added))
    across, factor, left = (1.0, 0.0, 0.0, 1.0), g, steps
    while left:
        across = _product(across, factor) if left % 2 else across
        factor, left = _product(factor, factor), left // 2
    for place in range(WIDTH):
        run = place if direction > 0 else WIDTH - 1 - place
        x11, x12, x22 = first
        x = with_lane(x[0], run, x11), with_lane(x[1], run, x12), with_lane(x[2], run, x22)
        own = lane(added[0], run), lane(added[1], run), lane(added[2], run)
        first = _plus(own, _sandwich(across, first))
    for step in range(steps):
        today = _get(table, begin + direction * step)
        _put(table, begin + direction * step, x)
        x = _plus(today, _sandwich(g, x))


@part
def _density(h: Strip, values: Strip, slopes: Strip, days: int, nu: float) -> tuple[float, float]:
    """Gives the negative log-likelihood and its slope in nu, and fills in its slopes in H."""
    steps = -(-days // WIDTH)
    log_determinants = log_kernels = weighted = same(0.0)
    for block in range(0, steps, _TERMS_PER_LOG):
        determinants = kernels = same(1.0)
        for step in range(block, min(block + _TERMS_PER_LOG, steps)):
            (h11, h12, h22), (x, y, real) = _get(h, step), _get(values, step)
            determinant = where(real > 0, h11 * h22 - h12 * h12, 1.0)
            determinants *= where(determinant > 0, determinant, math.nan)
            r = real / determinant
            i11, i12, i22 = h22 * r, h12 * r, h11 * r
            u, v = i11 * x - i12 * y, i22 * y - i12 * x
            wu, wv = u, v
            if nu:
                excess = 1 + (x * u + y * v) * (1 / (nu - 2))
                weight = (nu + 2) / (nu - 2) / excess
                kernels, wu, wv = kernels * excess, weight * u, weight * v
            weighted += x * wu + y * wv
            _put(slopes, step, (0.5 * (i11 - wu * u), -0.5 * (i12 + wu * v), 0.5 * (i22 - wv * v)))
        log_determinants += log(determinants)
        if nu:
            log_kernels += log(kernels)
    value, distances = summed(log_determinants) / 2, summed(weighted)
    if not nu:
        return value + distances / 2 + days * math.log(2 * math.pi), 0.0
    logs, (constant, constant_slope, _) = summed(log_kernels), t_log_constant(nu, nu - 2, 2)
    slope_nu = (logs - distances / (nu - 2)) / 2 - days * constant_slope
    return value + (nu + 2) / 2 * logs - days * constant, slope_nu


@part
def _half_slope(m: _Square, inputs: Strip, slopes: Strip, steps: int) -> _Square:
    """The sum of X m S over the days, where S is the slope in the term m' X m."""
    d11 = d12 = d21 = d22 = same(0.0)
    for step in range(steps):
        (x11, x12, x22), (s11, s12, s22) = _get(inputs, step), _get(slopes, step)
        p11, p12, p21, p22 = _product(m, (s11, s12, s12, s22))
        d11, d12 = d11 + x11 * p11 + x12 * p21, d12 + x11 * p12 + x12 * p22
        d21, d22 = d21 + x12 * p11 + x22 * p21, d22 + x12 * p12 + x22 * p22
    return summed(d11), summed(d12), summed(d21), summed(d22)


@part
def _sandwich(m: _Square, x: _Symmetric) -> _Symmetric:
    """m' X m."""
    (m11, m12, m21, m22), (x11, x12, x22) = m, x
    return (
        m11 * m11 * x11 + 2 * m11 * m21 * x12 + m21 * m21 * x22,
        m11 * m12 * x11 + (m11 * m22 + m21 * m12) * x12 + m21 * m22 * x22,
        m12 * m12 * x11 + 2 * m12 * m22 * x12 + m22 * m22 * x22,
    )


@part
def _product(left: _Square, right: _Square) -> _Square:
    (a, b, c, d), (e, f, g, h) = left, right
    return a * e + b * g, a * f + b * h, c * e + d * g, c * f + d * h


@part
def _transposed(m: _Square) -> _Square:
    return m[0], m[2], m[1], m[3]


@part
def _plus(x: _Symmetric, y: _Symmetric) -> _Symmetric:
    return x[0] + y[0], x[1] + y[1], x[2] + y[2]


@part
def _get(table: Strip, step: int) -> _Symmetric:
    return table[3 * step], table[3 * step + 1], table[3 * step + 2]


@part
def _put(table: Strip, step: int, x: _Symmetric) -> None:
    table[3 * step], table[3 * step + 1], table[3 * step + 2] = x


@part
def _square(matrices: Floats, k: int) -> _Square:
    return matrices[k, 0, 0], matrices[k, 0, 1], matrices[k, 1, 0], matrices[k, 1, 1]


@part
def _news(matrix: Floats, x: float, y: float) -> tuple[float, float]:
    return matrix[0, 0] * x + matrix[1, 0] * y, matrix[0, 1] * x + matrix[1, 1] * y


@part
def _set_twice(matrices: Floats, k: int, m: _Square) -> None:
    for entry in range(4):
        matrices[k, entry // 2, entry % 2] = 2 * m[entry]
