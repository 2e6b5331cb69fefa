"""The negative log-likelihood and its gradient, at points that a box keeps admissible.

A point differs from the parameters in two ways. AR and MA are partial autocorrelations, which hold
them stationary and invertible. Each weight that counts toward the persistence is a share of what
the weights before it leave of 1, which holds the variance stationary.
"""

from app.core.filters.likelihood import exponential, innovations, mean, power, stretches
from app.core.filters.likelihood.layout import (
    APARCH,
    EGARCH,
    GARCH,
    GJR,
    Layout,
    days_in,
    first_order,
)
from app.core.numerics.arrays import Floats
from app.core.numerics.compiled import kernel, part
from app.core.numerics.lanes import WIDTH, Lanes, Strip, after, lane, same, strip_of, with_lane
from app.core.numerics.linking import Rows, linked


@linked
@kernel
def evaluate(
    at: Layout, values: Floats, room: Floats, points: Rows, found: Rows, count: int
) -> None:
    """Row i of `found` becomes the gradient and then the value at row i of `points`."""
    point = strip_of(room)
    theta, by = after(point, at.size), after(point, 2 * at.size)
    moved, scratch = after(point, 3 * at.size), after(point, 4 * at.size)
    for first in range(0, count, WIDTH):
        used = min(WIDTH, count - first)
        for i in range(at.size):
            point[i], by[i] = same(points[first, i]), same(0)
            for index in range(used):
                point[i] = with_lane(point[i], index, points[first + index, i])
        _parameters(at, point, theta, scratch)
        # The commonest models get copies without the others' branches, which saves a fifth.
        if at.p == at.q == 1 and at.family == GARCH:
            value = _likelihood(first_order(at, GARCH), theta, values, point, by)
        elif at.p == at.q == 1 and at.family == GJR:
            value = _likelihood(first_order(at, GJR), theta, values, point, by)
        elif at.p == at.q == 1 and at.family == EGARCH:
            value = _likelihood(first_order(at, EGARCH), theta, values, point, by)
        elif at.p == at.q == 1 and at.family == APARCH and not (at.ar or at.ma):
            value = stretches.likelihood(at, theta, values, point, by, used, moved)
        else:
            value = _likelihood(at, theta, values, point, by)
        for i in range(at.size):
            # The parameters are linear in each coordinate, so a step of 1 gives their exact slopes.
            was, slope = point[i], same(0)
            point[i] = was + 1
            _parameters(at, point, moved, scratch)
            point[i] = was
            for j in range(at.size):
                slope += by[j] * (moved[j] - theta[j])
            for index in range(used):
                found[first + index, i] = lane(slope, index)
        for index in range(used):
            found[first + index, at.size] = lane(value, index)


@part
def _likelihood(at: Layout, theta: Strip, values: Floats, room: Strip, by: Strip) -> Lanes:
    days = days_in(room, at, values.size)
    start, overshoot = mean.forward(at, theta, values, days), same(0)
    if at.family == EGARCH:
        value, overshoot = exponential.forward(at, theta, start, days)
    else:
        value = power.forward(at, theta, start, days)
    value += innovations.misfit(at, theta, days, by) + exponential.penalty(overshoot)
    if at.family == EGARCH:
        by_start = exponential.back(at, theta, start, days, overshoot, by)
    else:
        by_start = power.back(at, theta, start, days, by)
    if at.at_omega:
        mean.back(at, theta, values, days, by_start, by)
    return value


@part
def _parameters(at: Layout, point: Strip, theta: Strip, scratch: Strip) -> None:
    for i in range(at.size):
        theta[i] = point[i]
    for first, order in ((at.at_ar, at.ar), (at.at_ma, at.ma)):
        for k in range(1, order):  # Durbin-Levinson
            for j in range(k):
                scratch[j] = theta[first + j] - point[first + k] * theta[first + k - 1 - j]
            for j in range(k):
                theta[first + j] = scratch[j]
    left = same(1)
    for i in range(at.at_beta if at.family == EGARCH else at.at_news, at.at_delta):
        theta[i] = left * point[i]
        left -= theta[i]
