"""Laws of zero mean and unit variance. The first shape parameter is 1 / nu."""

import math

from app.core.filters.likelihood.layout import GED, NORMAL, SKEW_T, Days, Layout
from app.core.numerics.compiled import part
from app.core.numerics.lane_functions import (
    HALF_LOG_TWO_PI,
    exp,
    log,
    log_gamma,
    log_of_product,
    rescaled,
)
from app.core.numerics.lanes import Lanes, Strip, same, size_of, sqrt, where

_TINY = 1e-100
_HALF_LOG_PI = math.log(math.pi) / 2


@part
def misfit(at: Layout, theta: Strip, days: Days, by: Strip) -> Lanes:
    """The sum of -ln f(z). Fills in by_z, and the slopes in the shape."""
    if at.law == NORMAL:
        return _normal(days)
    nu = 1 / theta[at.at_shape]
    if at.law == GED:
        value, by_nu = _ged(nu, days)
    elif at.law == SKEW_T:
        value, by_nu, by_skew = _skew_t(nu, theta[at.at_shape + 1], days)
        by[at.at_shape + 1] = by_skew
    else:
        value, by_nu = _t(nu, days)
    by[at.at_shape] = 0 - nu * nu * by_nu
    return value


@part
def _normal(days: Days) -> Lanes:
    squares = same(0)
    for t in range(days.size):
        days.by_z[t] = days.z[t]
        squares += days.z[t] * days.z[t]
    return squares / 2 + days.size * HALF_LOG_TWO_PI


@part
def _t_constant(nu: Lanes) -> tuple[Lanes, Lanes]:
    """ln c, the log of the t's density at zero, and its slope."""
    (upper, upper_slope), (lower, lower_slope) = log_gamma((nu + 1) / 2), log_gamma(nu / 2)
    log_c = upper - lower - _HALF_LOG_PI - log(nu - 2) / 2
    return log_c, (upper_slope - lower_slope - 1 / (nu - 2)) / 2


@part
def _t(nu: Lanes, days: Days) -> tuple[Lanes, Lanes]:
    """f = c (1 + z^2 / (nu - 2))^(-(nu + 1) / 2): the skew-t with no skew, in half the time."""
    (log_c, log_c_by_nu), narrowing = _t_constant(nu), 1 / (nu - 2)
    twos, product, by_spread = same(0), same(1), same(0)
    for t in range(days.size):
        z = days.z[t]
        term = 1 + z * z * narrowing
        by_z = days.by_z[t] = (nu + 1) * narrowing * z / term
        product, by_spread = product * term, by_spread - by_z * z
        if t % 8 == 7:
            twos, product = rescaled(twos, product)
    logs = log_of_product(twos, product)
    by_nu = (logs + by_spread * narrowing) / 2 - days.size * log_c_by_nu
    return (nu + 1) / 2 * logs - days.size * log_c, by_nu


@part
def _skew_t(nu: Lanes, skew: Lanes, days: Days) -> tuple[Lanes, Lanes, Lanes]:
    """Hansen (1994): f = b c (1 + y^2 / (nu - 2))^(-(nu + 1) / 2), y = (b z + a) / (1 +- skew)."""
    (log_c, log_c_by_nu), spread = _t_constant(nu), nu - 2
    a_by_skew = 4 * exp(log_c) * spread / (nu - 1)
    a = skew * a_by_skew
    b = sqrt(1 + 3 * skew * skew - a * a)
    above, below, narrowing = 1 / (1 + skew), 1 / (1 - skew), 1 / spread
    twos, product = same(0), same(1)
    by_a = by_b = by_skew = by_spread = same(0)
    for t in range(days.size):
        moved = b * days.z[t] + a
        side = where(moved < 0, below, above)
        y = moved * side
        term = 1 + y * y * narrowing
        by_moved = (nu + 1) * narrowing * y * side / term
        days.by_z[t], product = by_moved * b, product * term
        by_a, by_b = by_a + by_moved, by_b + by_moved * days.z[t]
        by_skew, by_spread = by_skew - by_moved * size_of(y), by_spread - by_moved * moved
        if t % 8 == 7:
            twos, product = rescaled(twos, product)
    logs, by_b = log_of_product(twos, product), by_b - days.size / b
    by_a -= by_b * a / b
    a_by_nu = a * (log_c_by_nu + narrowing - 1 / (nu - 1))
    return (
        (nu + 1) / 2 * logs - days.size * (log_c + log(b)),
        (logs + by_spread * narrowing) / 2 - days.size * log_c_by_nu + by_a * a_by_nu,
        by_skew + by_a * a_by_skew + by_b * 3 * skew / b,
    )


@part
def _ged(nu: Lanes, days: Days) -> tuple[Lanes, Lanes]:
    """f = nu exp(-|z / s|^nu) / (2 s Gamma(1 / nu)), with s^2 = Gamma(1 / nu) / Gamma(3 / nu)."""
    (first, first_slope), (third, third_slope) = log_gamma(1 / nu), log_gamma(3 / nu)
    log_s, log_s_by_nu = (first - third) / 2, (3 * third_slope - first_slope) / (2 * nu * nu)
    powers = by_nu = same(0)
    for t in range(days.size):
        log_size = log(size_of(days.z[t]) + _TINY) - log_s
        power = exp(nu * log_size)
        days.by_z[t] = where(size_of(days.z[t]) > 0, nu * power / days.z[t], 0)
        powers, by_nu = powers + power, by_nu + power * log_size
    each, each_by_nu = log(2 / nu) + log_s + first, log_s_by_nu - (1 + first_slope / nu) / nu
    return powers + days.size * each, by_nu - powers * nu * log_s_by_nu + days.size * each_by_nu


@part
def log_moment(at: Layout, theta: Strip, delta: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """ln E|z|^delta, and its slopes in delta and in 1 / nu. NaN where it is infinite.

    The skew-t has no closed form, and takes that of the symmetric t.
    """
    # The normal law is the GED at nu = 2.
    inverse = same(0.5) if at.law == NORMAL else theta[at.at_shape]
    if at.law == NORMAL or at.law == GED:
        first, first_slope = log_gamma(inverse)
        third, third_slope = log_gamma(3 * inverse)
        own, own_slope = log_gamma((delta + 1) * inverse)
        return (
            own - first + delta * (first - third) / 2,
            own_slope * inverse + (first - third) / 2,
            own_slope * (delta + 1) - first_slope + delta * (first_slope - 3 * third_slope) / 2,
        )
    nu = 1 / inverse
    first, first_slope = log_gamma((delta + 1) / 2)
    third, third_slope = log_gamma(nu / 2)
    own, own_slope = log_gamma(where(delta < nu, (nu - delta) / 2, math.nan))
    return (
        first + own - third - _HALF_LOG_PI + delta / 2 * log(nu - 2),
        (first_slope - own_slope + log(nu - 2)) / 2,
        nu * nu * (third_slope - own_slope - delta / (nu - 2)) / 2,
    )
