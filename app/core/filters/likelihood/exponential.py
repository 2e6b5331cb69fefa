"""EGARCH: ln h = omega + sum alpha (|z| - sqrt(2 / pi)) + sum gamma z + sum beta ln h.

Only a filter that forgets its start can be trusted (Wintenberger 2013): ln |beta - (alpha |z| +
gamma z) / 2|, summed over the sample, must be negative. A steep penalty holds that. With several
lags it is applied to the sums of the weights.
"""

import math

from app.core.filters.likelihood.lags import first_lags, presample_back
from app.core.filters.likelihood.layout import MARGIN, Days, Layout
from app.core.numerics.compiled import part
from app.core.numerics.lane_functions import exp2_factors, log, log_of_product, rescaled
from app.core.numerics.lanes import WIDTH, Lanes, Strip, lane, same, size_of, where

_NORMAL_MEAN_SIZE = math.sqrt(2 / math.pi)
_TO_BITS = -0.5 / math.log(2)

WALL = -0.5
"""The penalty starts at this sum, so that the fits which it stops are still below zero."""
_STEEPNESS = 20.0
_TINY = 1e-30


@part
def _sums(at: Layout, theta: Strip) -> tuple[Lanes, Lanes, Lanes]:
    alpha = gamma = beta = same(0)
    for i in range(at.p):
        alpha, gamma = alpha + theta[at.at_news + i], gamma + theta[at.at_gains + i]
    for j in range(at.q):
        beta += theta[at.at_beta + j]
    return alpha, gamma, beta


@part
def forward(at: Layout, theta: Strip, start: Lanes, days: Days) -> tuple[Lanes, Lanes]:
    """Fills in z and the precision. Gives the sum of the log volatilities, and the overshoot."""
    z, state, opening = days.z, days.state, log(start)
    for t in range(-MARGIN, 0):
        state[t] = opening
    omega, (alpha, gamma, beta) = theta[at.at_omega], _sums(at, theta)
    total, twos, product, has_lags = same(0), same(0), same(1), max(at.p, at.q) > 1
    alpha_1, gamma_1, beta_1 = first_lags(at, theta)
    # Each day waits for the last one's exp, so the recursion is in the precision's base-2 log,
    # and all that does not need the exp is kept off that path.
    bits, weight, series, offset = _TO_BITS * opening, same(0), same(0), _TO_BITS * omega
    for t in range(days.size):
        bits = offset + beta_1 * bits
        if has_lags:
            for i in range(1, min(at.p, t)):
                size = size_of(z[t - 1 - i]) - _NORMAL_MEAN_SIZE
                bits += _TO_BITS * theta[at.at_news + i] * size
                bits += _TO_BITS * theta[at.at_gains + i] * z[t - 1 - i]
            for j in range(1, at.q):
                bits += _TO_BITS * theta[at.at_beta + j] * state[t - 1 - j]
        bits += weight * series
        error, (scale, series) = days.errors[t], exp2_factors(bits)
        weight = (_TO_BITS * alpha_1 * size_of(error) + _TO_BITS * gamma_1 * error) * scale
        offset = _TO_BITS * (omega - alpha_1 * _NORMAL_MEAN_SIZE)
        precision = days.precision[t] = scale * series
        state[t], z[t] = bits * (1 / _TO_BITS), error * precision
    for t in range(days.size):
        total += state[t]
        product *= size_of(beta - 0.5 * (alpha * size_of(z[t]) + gamma * z[t])) + _TINY
        if t % 8 == 7:
            twos, product = rescaled(twos, product)
    overshoot = log_of_product(twos, product) - WALL
    return total / 2, where(overshoot < 0, 0, overshoot)


@part
def penalty(overshoot: Lanes) -> Lanes:
    return _STEEPNESS * overshoot * overshoot


@part
def back(at: Layout, theta: Strip, start: Lanes, days: Days, overshoot: Lanes, by: Strip) -> Lanes:
    """From by_z to the parameters' slopes and by_errors. Gives the slope in the start."""
    _penalty_back(at, theta, days, 2 * _STEEPNESS * overshoot, by)
    z, by_state, (alpha, gamma, beta) = days.z, days.by_state, first_lags(at, theta)
    later = by_omega = by_alpha = by_gamma = by_beta = same(0)
    has_lags = max(at.p, at.q) > 1
    for t in range(days.size - 1, -1, -1):
        sign, by_z, slope = where(z[t] > 0, 1, -1), days.by_z[t], same(0.5)
        size = size_of(z[t]) - _NORMAL_MEAN_SIZE
        if has_lags:
            for i in range(1, at.p):
                weight = theta[at.at_news + i] * sign + theta[at.at_gains + i]
                by_z += weight * by_state[t + 1 + i]
                by[at.at_news + i] += by_state[t + 1 + i] * size
                by[at.at_gains + i] += by_state[t + 1 + i] * z[t]
            for j in range(1, at.q):
                slope += theta[at.at_beta + j] * by_state[t + 1 + j]
                by[at.at_beta + j] += by_state[t + 1 + j] * days.state[t]
        by_alpha, by_gamma = by_alpha + later * size, by_gamma + later * z[t]
        by_beta, weight = by_beta + later * days.state[t], alpha * sign + gamma
        days.by_errors[t] = (by_z + weight * later) * days.precision[t]
        later = slope - 0.5 * by_z * z[t] + (beta - 0.5 * weight * z[t]) * later
        by_omega += later
        if has_lags:
            by_state[t] = later
    by_state[0], by[at.at_omega] = later, by_omega
    by[at.at_news] += by_alpha
    by[at.at_gains] += by_gamma
    if at.q:
        by[at.at_beta] += by_beta
    return presample_back(theta, at.at_beta, at.q, days.state[-1], by_state, by) / start


@part
def _penalty_back(at: Layout, theta: Strip, days: Days, by_memory: Lanes, by: Strip) -> None:
    is_felt = False
    for index in range(WIDTH):
        is_felt |= lane(by_memory, index) > 0
    alpha, gamma, beta = _sums(at, theta)
    by_alpha = by_gamma = by_beta = same(0)
    for t in range(days.size if is_felt else 0):
        z, sign = days.z[t], where(days.z[t] > 0, 1, -1)
        slope = where(by_memory > 0, by_memory / (beta - 0.5 * (alpha * sign + gamma) * z), 0)
        by_alpha, by_gamma = by_alpha - 0.5 * slope * sign * z, by_gamma - 0.5 * slope * z
        by_beta += slope
        days.by_z[t] -= 0.5 * slope * (alpha * sign + gamma)
    for i in range(at.p):
        by[at.at_news + i], by[at.at_gains + i] = by_alpha, by_gamma
    for j in range(at.q):
        by[at.at_beta + j] = by_beta
