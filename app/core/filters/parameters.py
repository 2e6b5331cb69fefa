"""The box that a point of the likelihood lies in, and the filter that a point stands for."""

from collections.abc import Iterator

import numpy as np

from app.core.filters.dynamics import NONE, Dynamics
from app.core.filters.families import FAMILIES, STEP
from app.core.filters.likelihood.layout import GED, NORMAL, SKEW_T, Layout, T
from app.core.laws.base import Innovations
from app.core.laws.flexible import Ged, SkewT
from app.core.laws.parametric import Normal, StudentT
from app.core.numerics.arrays import Floats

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


def persistence_of(at: Layout, point: Floats) -> float:
    """The share of a volatility shock that is left a period later, under the fitted law."""
    return FAMILIES[at.family].persistence_at(at, point)


def dynamics_of(at: Layout, point: Floats) -> Dynamics:
    """The recursions that a point stands for, on standardised losses."""
    family, theta, left = FAMILIES[at.family], point.copy(), 1.0
    for i in range(family.first_share(at), at.at_delta):
        theta[i] *= left
        left -= theta[i]
    first, second = theta[at.at_news : at.at_news + at.p], theta[at.at_news + at.p : at.at_beta]
    mu, ar = float(point[0]) if at.at_ar else 0.0, from_partials(point[at.at_ar : at.at_ma])
    ma = -from_partials(point[at.at_ma : at.at_omega]) if at.ma else NONE
    omega, beta = float(point[at.at_omega]), theta[at.at_beta : at.at_delta]
    alpha, gamma, delta = family.news(at, point, first, second)
    return Dynamics(mu, ar, ma, omega, alpha, beta, gamma, delta, family.recursion)


def from_partials(partials: Floats) -> Floats:
    """Durbin-Levinson: the stationary autoregression with these partial autocorrelations."""
    coefficients = partials.copy()
    for k in range(1, partials.size):
        coefficients[:k] -= partials[k] * coefficients[k - 1 :: -1]
    return coefficients


def bounds_met(at: Layout, box: Floats, point: Floats) -> list[str]:
    """The constraints that the point sits on, in words."""
    return list(dict.fromkeys(words for words, _ in _constraints(at, box, point)))


def is_degenerate(at: Layout, box: Floats, point: Floats) -> bool:
    """Whether the point sits on a constraint which hints that a higher peak lies elsewhere."""
    return not all(is_harmless for _, is_harmless in _constraints(at, box, point))


def _constraints(at: Layout, box: Floats, point: Floats) -> Iterator[tuple[str, bool]]:
    """Each constraint that the point sits on, and whether sound fits often end there."""
    for i in np.flatnonzero((point <= box[0]) | (point >= box[1])).tolist():
        is_low = point[i] <= box[0, i]
        if i < at.at_omega:
            yield "the ARMA mean has a unit root", False
        elif i == at.at_omega:
            yield "omega is at its limit", False
        elif i < at.at_delta and not is_low:
            yield "persistence is 1", True
        elif i < at.at_beta and FAMILIES[at.family].is_sided:
            yield "shocks of one sign have no effect", True
        elif i < at.at_delta:
            yield "an alpha is 0" if i < at.at_beta else "a beta is 0", False
        elif i == at.at_shape:
            yield f"nu is {1 / point[i]:g}", is_low
        else:
            yield f"delta is {point[i]:g}" if i < at.at_shape else "the skew is at its limit", False
