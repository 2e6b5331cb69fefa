"""GARCH, GJR and APARCH: s^delta = omega + sum a |e|^delta + sum beta s^delta.

The asymmetric two have one weight a for losses (e > 0) and another for gains, so that no bound
treats the two differently. GJR has delta = 2, and GARCH one weight too. A parameter is the weight
times E(|z|^delta) on its side, so the parameters and the betas add up to the persistence.

Before the sample s^2 is the mean of e^2. So are the news, in equal halves, but in APARCH they are
the means of the two sides (Laurent 2004).
"""

from app.core.filters.likelihood import innovations
from app.core.filters.likelihood.lags import first_lags, presample_back
from app.core.filters.likelihood.layout import APARCH, MARGIN, Days, Layout
from app.core.numerics.compiled import part
from app.core.numerics.lane_functions import (
    exp,
    log,
    log_of_product,
    refined_inverse_root,
    rescaled,
)
from app.core.numerics.lanes import Lanes, Strip, rough_inverse_root, same, size_of, where

TINY = 1e-100
"""Is added to the size of an error, since one of exactly zero has no logarithm."""


@part
def weighting(at: Layout, theta: Strip) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """delta; a weight over its parameter; and the slopes of its log in delta and in 1 / nu."""
    if at.family != APARCH:
        return same(2), same(at.sides), same(0), same(0)
    delta = theta[at.at_delta]
    moment, by_delta, by_shape = innovations.log_moment(at, theta, delta)
    return delta, 2 * exp(0 - moment), 0 - by_delta, 0 - by_shape


@part
def _presample(at: Layout, start: Lanes, delta: Lanes, scale: Lanes, days: Days) -> None:
    """In APARCH this also fills in each day's |e|^delta."""
    state, losses = start, scale * start / 2
    gains = losses
    if at.family == APARCH:
        state, losses, gains = exp(delta / 2 * log(start)), same(0), same(0)
        for t in range(days.size):
            days.log_sizes[t] = log(size_of(days.errors[t]) + TINY)
        for t in range(days.size):
            size = days.news[t] = scale * exp(delta * days.log_sizes[t])
            losses += where(days.errors[t] > 0, size, 0)
            gains += where(days.errors[t] > 0, 0, size)
        losses, gains = losses / days.size, gains / days.size
    for t in range(-MARGIN, 0):
        days.state[t], days.news[t], days.gain_news[t] = state, losses, gains


@part
def forward(at: Layout, theta: Strip, start: Lanes, days: Days) -> Lanes:
    """Fills in z and the precision, and gives the sum of the log volatilities."""
    delta, scale, _, _ = weighting(at, theta)
    _presample(at, start, delta, scale, days)
    state, losses, gains = days.state, days.news, days.gain_news
    omega, (on_loss, on_gain, beta) = theta[at.at_omega], first_lags(at, theta)
    value, news = state[-1], on_loss * losses[-1] + on_gain * gains[-1]
    total, twos, product, has_lags = same(0), same(0), same(1), max(at.p, at.q) > 1
    for t in range(days.size):
        value = omega + news + beta * value
        if has_lags:
            for i in range(1, at.p):
                value += theta[at.at_news + i] * losses[t - 1 - i]
                value += theta[at.at_gains + i] * gains[t - 1 - i]
            for j in range(1, at.q):
                value += theta[at.at_beta + j] * state[t - 1 - j]
        error, state[t] = days.errors[t], value
        size = losses[t] if at.family == APARCH else scale * error * error
        news = where(error > 0, on_loss, on_gain) * size
        if has_lags or at.family == APARCH:
            losses[t], gains[t] = where(error > 0, size, 0), where(error > 0, 0, size)
        if at.family != APARCH:
            days.precision[t] = rough_inverse_root(value)
    if at.family != APARCH:
        # In one loop, each day's chain of steps would be too long for days to overlap.
        for t in range(days.size):
            precision = days.precision[t] = refined_inverse_root(state[t], days.precision[t])
            days.z[t], product = days.errors[t] * precision, product * state[t]
            if t % 8 == 7:
                twos, product = rescaled(twos, product)
    else:
        for t in range(days.size):
            days.log_state[t] = log(state[t])
        root = -1 / delta
        for t in range(days.size):
            precision = days.precision[t] = exp(root * days.log_state[t])
            days.z[t], total = days.errors[t] * precision, total + days.log_state[t]
    return (total + log_of_product(twos, product)) / delta


@part
def back(at: Layout, theta: Strip, start: Lanes, days: Days, by: Strip) -> Lanes:
    """From by_z to the parameters' slopes and by_errors. Gives the slope in the start."""
    delta, scale, scale_by_delta, scale_by_shape = weighting(at, theta)
    state, losses, gains, by_state = days.state, days.news, days.gain_news, days.by_state
    (on_loss, on_gain, beta), root = first_lags(at, theta), 1 / delta
    later = by_omega = by_loss = by_gain = by_beta = by_delta = same(0)
    has_lags = max(at.p, at.q) > 1
    for t in range(days.size - 1, -1, -1):
        error, precision = days.errors[t], days.precision[t]
        by_error = days.by_z[t] * precision
        by_news = later * (losses[t] + gains[t] if at.family == APARCH else scale * error * error)
        by_loss, by_gain = (
            by_loss + where(error > 0, by_news, 0),
            by_gain + where(error > 0, 0, by_news),
        )
        by_size, by_beta = where(error > 0, on_loss, on_gain) * later, by_beta + later * state[t]
        by_log_state, later = root * (1 - days.by_z[t] * days.z[t]), beta * later
        if has_lags:
            for i in range(1, at.p):
                weight = where(error > 0, theta[at.at_news + i], theta[at.at_gains + i])
                by_size += weight * by_state[t + 1 + i]
                by[at.at_news + i] += by_state[t + 1 + i] * losses[t]
                by[at.at_gains + i] += by_state[t + 1 + i] * gains[t]
            for j in range(1, at.q):
                later += theta[at.at_beta + j] * by_state[t + 1 + j]
                by[at.at_beta + j] += by_state[t + 1 + j] * state[t]
        if at.family == APARCH:
            later += by_log_state / state[t]
            by_delta -= root * by_log_state * days.log_state[t]
            days.log_state[t], days.by_errors[t] = by_size, by_error
        else:
            later += by_log_state * precision * precision
            days.by_errors[t] = by_error + 2 * scale * by_size * error
        by_omega += later
        if has_lags:
            by_state[t] = later
    by_state[0], by[at.at_omega] = later, by_omega
    if at.p:
        by[at.at_news] += by_loss
        by[at.at_gains] += by_gain
    if at.q:
        by[at.at_beta] += by_beta
    by_loss = presample_back(theta, at.at_news, at.p, losses[-1], by_state, by)
    by_gain = presample_back(theta, at.at_gains, at.p, gains[-1], by_state, by)
    by_log_opening = presample_back(theta, at.at_beta, at.q, state[-1], by_state, by) * state[-1]
    if at.family != APARCH:
        return by_log_opening / start + (by_loss + by_gain) * scale / 2
    by_delta += _sizes_back(days, delta, by_loss / days.size, by_gain / days.size)
    by_log_scale = same(0)
    for i in range(at.at_news, at.at_beta):
        by_log_scale += theta[i] * by[i]
    by[at.at_delta] = by_delta + by_log_opening * log(start) / 2 + by_log_scale * scale_by_delta
    if at.size > at.at_shape:
        by[at.at_shape] += by_log_scale * scale_by_shape
    return by_log_opening * delta / (2 * start)


@part
def _sizes_back(days: Days, delta: Lanes, by_each_loss: Lanes, by_each_gain: Lanes) -> Lanes:
    """APARCH's |e|^delta, whose slopes `back` left in log_state, also make its presample."""
    by_delta = same(0)
    for t in range(days.size):
        error = days.errors[t]
        by_size = days.log_state[t] + where(error > 0, by_each_loss, by_each_gain)
        by_log_size = by_size * (days.news[t] + days.gain_news[t])
        by_delta += by_log_size * days.log_sizes[t]
        days.by_errors[t] += where(size_of(error) > 0, by_log_size * delta / error, 0)
    return by_delta
