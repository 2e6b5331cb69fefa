"""The box that a point of the likelihood lies in, and the filter that a point stands for."""

import math
from collections.abc import Iterator

import numpy as np

from app.core.filters.dynamics import Dynamics
from app.core.filters.families import FAMILIES, STEP
from app.core.filters.likelihood.layout import (
    APARCH,
    EGARCH,
    GARCH,
    GED,
    GJR,
    NORMAL,
    SKEW_T,
    Layout,
    T,
)
from app.core.laws.base import Innovations
from app.core.laws.flexible import Ged, SkewT
from app.core.laws.parametric import Normal, StudentT
from app.core.numerics.arrays import Floats
from app.core.numerics.compiled import kernel, part
from app.core.numerics.linking import Rows, linked

NU_RANGE = (2.05, 500.0)
_GED_RANGE = (1.01, 500.0)
_MEAN, _PARTIAL = (-100.0, 100.0, STEP), (-0.9999, 0.9999, STEP)


def box_of(at: Layout) -> Floats:
    """The (3, at.size) lower bounds, upper bounds and least steps of a finite difference."""
    rows = [_MEAN] * at.at_ar + [_PARTIAL] * (at.ar + at.ma) + FAMILIES[at.family].bounds(at)
    if at.law != NORMAL:
        low, high = _GED_RANGE if at.law == GED else NU_RANGE
        rows += [(1 / high, 1 / low, 1e-6)] + [(-0.999, 0.999, STEP)] * (at.law == SKEW_T)
    return np.array(rows).T.copy()


def shape_of(at: Layout, point: Floats) -> dict[str, float]:
    """The innovation law's nu and skew at a point, as far as it has them."""
    if at.law == NORMAL:
        return {}
    shape = {"nu": 1 / float(point[at.at_shape])}
    return shape | {"skew": float(point[-1])} if at.law == SKEW_T else shape


def law_of(at: Layout, point: Floats) -> Innovations:
    """The innovation law at a point, with mean 0 and variance 1."""
    shape = shape_of(at, point)
    if at.law == T:
        return StudentT.with_unit_variance(shape["nu"])
    return SkewT(**shape) if at.law == SKEW_T else Ged(**shape) if at.law == GED else Normal()


@part
def _first_share(at: Layout) -> int:
    """The index in a point of the first weight that adds to the persistence."""
    return at.at_beta if at.family == EGARCH else at.at_news


@linked
@kernel
def persistence_of(at: Layout, point: Floats) -> float:
    """The share of a volatility shock that is left a period later, under the fitted law."""
    left = 1.0
    for i in range(_first_share(at), at.at_delta):
        left *= 1 - point[i]
    return 1 - left


@linked
@kernel
def from_partials(partials: Floats) -> Floats:
    """Durbin-Levinson: the stationary autoregression with these partial autocorrelations."""
    coefficients = partials.copy()
    for k in range(1, partials.size):
        before = coefficients.copy()
        for j in range(k):
            coefficients[j] -= partials[k] * before[k - 1 - j]
    return coefficients


@linked
@kernel
def dynamics_of(at: Layout, point: Floats) -> Dynamics:
    """The recursions that a point stands for, on standardised losses."""
    theta, left = point.copy(), 1.0
    for i in range(_first_share(at), at.at_delta):
        theta[i] *= left
        left -= theta[i]
    alpha, gamma = theta[at.at_news : at.at_news + at.p], theta[at.at_news + at.p : at.at_beta]
    delta = point[at.at_delta] if at.family == APARCH else 2.0
    for lag in range(gamma.size):
        if at.family == GJR:
            alpha[lag], gamma[lag] = 2 * alpha[lag], 2 * (gamma[lag] - alpha[lag])
        elif at.family == APARCH:
            # The two sides' weights are alpha (1 - gamma)^delta and alpha (1 + gamma)^delta.
            larger = max(alpha[lag], gamma[lag], 1e-300)
            on_loss = (alpha[lag] / larger) ** (1 / delta)
            on_gain = (gamma[lag] / larger) ** (1 / delta)
            alpha[lag] = 2 * larger / _moment(at, point, delta) * ((on_loss + on_gain) / 2) ** delta
            gamma[lag] = (on_gain - on_loss) / max(on_loss + on_gain, 1.0)
    mu, ar = point[0] if at.at_ar else 0.0, from_partials(point[at.at_ar : at.at_ma])
    ma, beta = -from_partials(point[at.at_ma : at.at_omega]), theta[at.at_beta : at.at_delta]
    recursion = GARCH if at.family == GJR else at.family
    return Dynamics(mu, ar, ma, point[at.at_omega], alpha, beta, gamma, delta, recursion)


@part
def _moment(at: Layout, point: Floats, delta: float) -> float:
    """E|z|^delta, as the likelihood takes it."""
    inverse = 0.5 if at.law == NORMAL else float(point[at.at_shape])
    if at.law == NORMAL or at.law == GED:
        log_scale = (math.lgamma(inverse) - math.lgamma(3 * inverse)) / 2
        logs = math.lgamma((delta + 1) * inverse) - math.lgamma(inverse)
        return math.exp(logs + delta * log_scale)
    nu = 1 / inverse
    logs = math.lgamma((delta + 1) / 2) + math.lgamma((nu - delta) / 2) - math.lgamma(nu / 2)
    return math.exp(logs + delta / 2 * math.log(nu - 2)) / math.sqrt(math.pi)


@linked
@kernel
def is_degenerate(at: Layout, box: Rows, point: Floats) -> bool:
    """Whether the point sits on a constraint which hints that a higher peak lies elsewhere.

    Sound fits often have a persistence of 1, no weight on one sign, or tails as thin as can be.
    """
    is_sided = at.family in (GJR, APARCH)
    for i in range(at.size):
        may_be_low = i == at.at_shape or (is_sided and at.at_news <= i < at.at_beta)
        if point[i] <= box[0, i] and not may_be_low:
            return True
        if point[i] >= box[1, i] and not at.at_news <= i < at.at_delta:
            return True
    return False


def bounds_met(at: Layout, box: Floats, point: Floats) -> list[str]:
    """The constraints that the point sits on, in words."""
    return list(dict.fromkeys(_constraints(at, box, point)))


def _constraints(at: Layout, box: Floats, point: Floats) -> Iterator[str]:
    for i in np.flatnonzero((point <= box[0]) | (point >= box[1])).tolist():
        if i < at.at_omega:
            yield "the ARMA mean has a unit root"
        elif i == at.at_omega:
            yield "omega is at its limit"
        elif i < at.at_delta and point[i] > box[0, i]:
            yield "persistence is 1"
        elif i < at.at_beta and FAMILIES[at.family].is_sided:
            yield "shocks of one sign have no effect"
        elif i < at.at_delta:
            yield "an alpha is 0" if i < at.at_beta else "a beta is 0"
        elif i == at.at_shape:
            yield f"nu is {1 / point[i]:g}"
        else:
            yield f"delta is {point[i]:g}" if i < at.at_shape else "the skew is at its limit"
