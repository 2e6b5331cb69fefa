"""APARCH(1,1) without ARMA terms, one point at a time, with an eighth of the days in each lane.

The model is that of `power.py`. Its logs and powers are dear, and its searches often have a single
point to try, which leaves seven lanes idle there. But its recursion is linear, so a stretch of days
can be run from zero, and what the earlier stretches hand over can be added afterwards.
"""

from typing import NamedTuple

from app.core.filters.likelihood import innovations, power
from app.core.filters.likelihood.layout import MARGIN, Days, Layout, days_in
from app.core.numerics.arrays import Floats
from app.core.numerics.compiled import part
from app.core.numerics.lane_functions import exp, log, summed
from app.core.numerics.lanes import (
    WIDTH,
    Lanes,
    Strip,
    after,
    lane,
    same,
    size_of,
    where,
    with_lane,
)


class _Sample(NamedTuple):
    """The series that depend on no parameter but the mean."""

    size: int
    values: Strip
    is_real: Strip
    """1, but 0 on the spare days that fill up the last lanes. Their error is 0."""
    inverse_errors: Strip


@part
def likelihood(
    at: Layout, theta: Strip, values: Floats, room: Strip, by: Strip, used: int, scratch: Strip
) -> Lanes:
    """The misfit at the points in the first `used` lanes of `theta`. Fills in its slopes, `by`.

    `scratch` has room for two more points.
    """
    # The law counts the spare days too, so their part is taken off beforehand.
    one_day, spare = days_in(room, at, 1), -values.size % WIDTH
    one_day.z[0] = same(0)
    value = -spare * innovations.misfit(at, theta, one_day, by)
    for i in range(at.at_shape, at.size):
        by[i] *= -spare

    days = days_in(room, at, (values.size + spare) // WIDTH)
    sample = _cut(values, days)
    _, scales, scale_by_delta, scale_by_shape = power.weighting(at, theta)
    own, by_own = scratch, after(scratch, at.size)
    log_start = log_start_by_mu = same(0)
    for index in range(used):
        mu = lane(theta[0], index) if at.at_ar else 0.0
        # Most searches hold the mean still, and their points share its logs.
        if index == 0 or (at.at_ar and mu != lane(own[0], 0)):
            log_start, log_start_by_mu = _centre(sample, mu, days)
        for i in range(at.size):
            own[i], by_own[i] = same(lane(theta[i], index)), same(0)
        opening = exp(own[at.at_delta] / 2 * log_start)
        misfit = _forward(at, own, same(lane(scales, index)), opening, sample, days)
        misfit += innovations.misfit(at, own, days, by_own)
        by_log_opening = _back(at, own, opening, sample, days, by_own)
        by_own[at.at_delta] += by_log_opening * log_start / 2
        if at.at_ar:
            by_own[0] += by_log_opening * own[at.at_delta] / 2 * log_start_by_mu
        value = with_lane(value, index, lane(value + summed(misfit), index))
        for i in range(at.size):
            by[i] = with_lane(by[i], index, lane(by[i] + summed(by_own[i]), index))

    by_log_scale = theta[at.at_news] * by[at.at_news] + theta[at.at_gains] * by[at.at_gains]
    by[at.at_delta] += by_log_scale * scale_by_delta
    if at.size > at.at_shape:
        by[at.at_shape] += by_log_scale * scale_by_shape
    return value


@part
def _cut(values: Floats, days: Days) -> _Sample:
    """Lays the values out in stretches, in the room that the shortened `days` leave."""
    first = after(days.by_state, days.size + MARGIN)
    sample = _Sample(values.size, first, after(first, days.size), after(first, 2 * days.size))
    for t in range(days.size):
        x = places = same(0)
        for index in range(WIDTH):
            day = index * days.size + t
            x = with_lane(x, index, values[min(day, values.size - 1)])
            places = with_lane(places, index, float(index))
        sample.values[t], sample.is_real[t] = x, where(places * days.size + t < values.size, 1, 0)
    return sample


@part
def _centre(sample: _Sample, mu: float, days: Days) -> tuple[Lanes, Lanes]:
    """Fills in the errors. Gives the log of their mean square, and its slope in the mean."""
    total = squares = same(0)
    for t in range(days.size):
        error = days.errors[t] = (sample.values[t] - mu) * sample.is_real[t]
        sample.inverse_errors[t] = where(size_of(error) > 0, 1 / error, 0)
        total, squares = total + error, squares + error * error
    for t in range(days.size):
        days.log_sizes[t] = log(size_of(days.errors[t]) + power.TINY)
    return log(same(summed(squares) / sample.size)), same(-2 * summed(total) / summed(squares))


@part
def _forward(
    at: Layout, theta: Strip, scale: Lanes, opening: Lanes, sample: _Sample, days: Days
) -> Lanes:
    """Fills in z and the precision, and gives each stretch's sum of the log volatilities."""
    omega, beta, delta = theta[at.at_omega], theta[at.at_beta], theta[at.at_delta]
    on_loss, on_gain = theta[at.at_news], theta[at.at_gains]
    for t in range(days.size):
        days.news[t] = scale * sample.is_real[t] * exp(delta * days.log_sizes[t])
    ends = all_news = total = same(0)
    for t in range(days.size):
        news = where(days.errors[t] > 0, on_loss, on_gain) * days.news[t]
        ends, all_news = omega + news + beta * ends, all_news + news
    first = lane(omega + summed(all_news) / sample.size + beta * opening, 0)
    state, _ = _handed_over(first, ends, lane(beta, 0) ** days.size, False)
    for t in range(days.size):
        days.state[t] = state
        state = omega + where(days.errors[t] > 0, on_loss, on_gain) * days.news[t] + beta * state
    for t in range(days.size):
        days.log_state[t] = log(days.state[t])
    root = -1 / delta
    for t in range(days.size):
        log_state = days.log_state[t] * sample.is_real[t]
        precision = days.precision[t] = exp(root * log_state)
        days.z[t], total = days.errors[t] * precision, total + log_state
    return total / delta


@part
def _back(
    at: Layout, theta: Strip, opening: Lanes, sample: _Sample, days: Days, by: Strip
) -> Lanes:
    """From by_z to each stretch's part of the slopes, and of that in the opening state's log."""
    beta, delta = theta[at.at_beta], theta[at.at_delta]
    on_loss, on_gain, root = theta[at.at_news], theta[at.at_gains], 1 / delta
    ends = by_errors = by_root = same(0)
    for t in range(days.size - 1, -1, -1):
        by_z = days.by_z[t] * sample.is_real[t]
        by_log_state = sample.is_real[t] - by_z * days.z[t]
        days.by_state[t] = root * by_log_state / days.state[t]
        ends = days.by_state[t] + beta * ends
        by_root += by_log_state * days.log_state[t]
        by_errors += by_z * days.precision[t]
    later, by_first = _handed_over(0.0, ends, lane(beta, 0) ** days.size, True)
    # The first day's state is made of the opening and of all days' news.
    by_omega, by_each = same(by_first / WIDTH), by_first / sample.size
    by_beta = by_omega * opening
    by_log_opening = beta * by_beta
    by_loss = by_gain = by_delta = by_logs = same(0)
    for t in range(days.size - 1, -1, -1):
        is_loss, by_weight = days.errors[t] > 0, (later + by_each) * days.news[t]
        by_loss += where(is_loss, by_weight, 0)
        by_gain += where(is_loss, 0, by_weight)
        by_log_size = where(is_loss, on_loss, on_gain) * by_weight
        by_delta += by_log_size * days.log_sizes[t]
        by_logs += by_log_size * sample.inverse_errors[t]
        by_omega, by_beta = by_omega + later, by_beta + later * days.state[t]
        later = days.by_state[t] + beta * later
    by[at.at_omega], by[at.at_news], by[at.at_gains] = by_omega, by_loss, by_gain
    by[at.at_beta], by[at.at_delta] = by_beta, by_delta - root * root * by_root
    if at.at_ar:
        by[0] = 0 - by_errors - delta * by_logs
    return by_log_opening


@part
def _handed_over(first: float, ends: Lanes, decay: float, backward: bool) -> tuple[Lanes, float]:
    """What a linear recursion from `first` is on entering each stretch, and on leaving the last.

    A stretch that is entered at x is left at `decay` times x plus its lane of `ends`.
    """
    entries, value = same(0), first
    for step in range(WIDTH):
        index = WIDTH - 1 - step if backward else step
        entries, value = with_lane(entries, index, value), decay * value + lane(ends, index)
    return entries, value
