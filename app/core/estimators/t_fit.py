"""Maximum likelihood for Student's t. scipy.stats.t.fit is too slow to run in a bootstrap."""

import math

import numpy as np

from app.core.laws.parametric import StudentT
from app.core.notices.errors import FitError
from app.core.numerics import newton
from app.core.numerics.arrays import Floats
from app.core.numerics.compiled import kernel
from app.core.numerics.special import t_log_constant

DF_RANGE = (0.5, 500.0)

# The parameters are the location, the log of the scale, and 1 / df.
_LOG_SCALE_RANGE = (-12.0, 80.0)
_FIXED_DF = newton.region([(-1e30, 1e30), _LOG_SCALE_RANGE])
_FREE_DF = newton.region([(-1e30, 1e30), _LOG_SCALE_RANGE, (1 / DF_RANGE[1], 1 / DF_RANGE[0])])


def fit_student_t(losses: Floats, df: float | None = None) -> StudentT:
    """The maximum-likelihood Student t law of (periods,) losses. A given `df` is held fixed."""
    middle = losses.size // 2
    centre = float(np.partition(losses, middle)[middle])
    distances = np.abs(losses - centre)
    spread = float(np.partition(distances, middle)[middle] or distances.mean())
    z = (losses - centre) / spread
    if df is None:
        found = newton.minimise(lambda p: _objective(p, z), np.array([0.0, 0.3, 0.2]), _FREE_DF)
    else:

        def objective(point: Floats) -> tuple[float, Floats, Floats]:
            value, gradient, hessian = _objective(np.append(point, 1 / df), z)
            return value, gradient[:2], hessian[:2, :2].copy()

        found = newton.minimise(objective, np.array([0.0, 0.3]), _FIXED_DF)
    if not found.converged or found.point[1] < _LOG_SCALE_RANGE[0] + 1:
        raise FitError(
            "The Student t likelihood has no maximum here, as when many losses are equal. "
            "Use the historical or the gpd estimator.",
            "model.estimator.type",
        )
    location, log_scale = map(float, found.point[:2])
    fitted_df = df or float(1 / found.point[2])
    return StudentT(fitted_df, centre + spread * location, spread * math.exp(log_scale))


@kernel
def _objective(point: Floats, values: Floats) -> tuple[float, Floats, Floats]:
    """The negative log-likelihood, with its gradient and Hessian."""
    size, precision, nu = values.size, math.exp(-point[1]), 1 / point[2]
    logs = r = zr = rr = zrr = 0.0
    for value in values:
        z = (value - point[0]) * precision
        logs += math.log(1 + z * z / nu)
        ratio = nu / (nu + z * z)
        r, zr, rr, zrr = r + ratio, zr + z * ratio, rr + ratio * ratio, zrr + z * ratio * ratio
    constant, constant_slope, constant_curve = t_log_constant(nu, nu, 1)
    lift, outer, mixed = (nu + 1) / nu, size - r, r - rr
    slope_nu = -size * constant_slope + logs / 2 - lift * outer / 2
    curve_nu = -size * constant_curve - (outer - outer / nu - lift * mixed) / (2 * nu)
    gradient = np.array([-lift * precision * zr, size - (nu + 1) * outer, -nu * nu * slope_nu])
    hessian = np.empty((3, 3))
    hessian[0, 0] = lift * precision * precision * (2 * rr - r)
    hessian[0, 1] = hessian[1, 0] = 2 * lift * precision * zrr
    hessian[1, 1] = 2 * (nu + 1) * mixed
    hessian[0, 2] = hessian[2, 0] = nu * precision * (zr - lift * zrr)
    hessian[1, 2] = hessian[2, 1] = nu * nu * (outer - lift * mixed)
    hessian[2, 2] = nu**4 * curve_nu + 2 * nu**3 * slope_nu
    return size * (point[1] - constant) + (nu + 1) / 2 * logs, gradient, hessian
