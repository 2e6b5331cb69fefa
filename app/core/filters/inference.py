"""From a fit on standardised data to parameters and standard errors in the caller's units."""

from collections.abc import Callable

import numpy as np

from app.core.filters.base import Parameters, Units
from app.core.filters.dynamics import Dynamics
from app.core.filters.families import FAMILIES
from app.core.numerics.arrays import Floats


def in_caller_units(dynamics: Dynamics, units: Units) -> Parameters:
    """The parameters by name, for the caller's losses and not the standardised ones.

    mu, omega and delta are numbers. The others are arrays, with a weight for each lag.
    """
    family, (centre, scale) = FAMILIES[dynamics.family], units
    mu, omega = centre + scale * dynamics.mu, family.omega_in_units(dynamics, scale)
    named: Parameters = {"mu": mu, "ar": dynamics.ar, "ma": dynamics.ma, "omega": omega}
    named |= {"alpha": dynamics.alpha, "beta": dynamics.beta}
    if dynamics.gamma.size:
        named["gamma"] = dynamics.gamma
    if family.has_power:
        named["delta"] = dynamics.delta
    return named


def jacobian(function: Callable[[Floats], Floats], point: Floats) -> Floats:
    """(outputs, parameters), by central differences."""
    steps = np.diag(1e-6 * np.maximum(np.abs(point), 1e-3))
    return np.array([(function(point + h) - function(point - h)) / (2 * h.sum()) for h in steps]).T


def covariances(hessian: Floats, scores: Floats) -> tuple[Floats, Floats]:
    """The inverse Hessian, and the sandwich of Bollerslev and Wooldridge (1992)."""
    try:
        np.linalg.cholesky(hessian)
        inverse = np.asarray(np.linalg.inv(hessian), dtype=float)
    except np.linalg.LinAlgError:
        inverse = np.full(hessian.shape, np.nan)
    return inverse, inverse @ (scores.T @ scores) @ inverse


def standard_errors(
    parameters_at: Callable[[Floats], Parameters], point: Floats, both: tuple[Floats, Floats]
) -> tuple[Parameters, Parameters]:
    """The delta method, for each of two covariances of the point."""
    shapes = parameters_at(point)
    slopes = jacobian(lambda p: np.hstack(list(parameters_at(p).values())), point)
    # omega can be near 1e200, whose square does not exist.
    sizes = np.abs(slopes).max(axis=1)
    slopes /= np.where(sizes > 0, sizes, 1.0)[:, None]

    def named(covariance: Floats) -> Parameters:
        variances = np.einsum("ij,jk,ik->i", slopes, covariance, slopes)
        errors = iter(sizes * np.sqrt(np.where(variances >= 0, variances, np.nan)))
        return {
            name: next(errors) if np.isscalar(value) else np.fromiter(errors, float, np.size(value))
            for name, value in shapes.items()
        }

    return named(both[0]), named(both[1])
