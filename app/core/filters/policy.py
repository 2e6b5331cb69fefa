"""The search's policy: which starts to climb from, and when the highest peak can be believed.

A likelihood can have several peaks. A fresh fit climbs from ever more starts until they leave no
doubt. A rolling fit follows yesterday's peaks, and searches again when a new one may have risen.
All of it is compiled, so that many days or resamples run in one stretch without the GIL.
"""

import math
from typing import NamedTuple

import numpy as np

from app.core.filters.dynamics import read
from app.core.filters.likelihood.layout import APARCH, EGARCH, GJR, NORMAL, Layout
from app.core.filters.parameters import dynamics_of, is_degenerate, persistence_of
from app.core.filters.peaks import CONVERGED, MISFIT, Ground, joined, peaks_above
from app.core.filters.starts import Starts, beside
from app.core.filters.summits import summit
from app.core.numerics.arrays import Floats
from app.core.numerics.compiled import kernel, part
from app.core.numerics.linking import Rows, linked

# A search stops once its next step, which it still takes, promises less log-likelihood than this.
FRESH, _DAILY, _FOLLOWING, _RESAMPLED = 1e-9, 1e-6, 1e-4, 1e-3

LONG_WINDOW = 1_000
# A loss of this many standard deviations can make a peak of its own.
_OUTLIER = 6.0
_MANY_REPEATS = 0.1
_LARGE_PRIME = 2_654_435_761
# Where the log-likelihood gains less than this over a constant variance it is so flat that a new
# peak can be the highest at once. Above it, more gain allows more days of following.
_FLAT_GAIN, _GAIN_PER_DAY, _MOST_DAYS = 20.0, 6.0, 15
# With the first gain, one peak that the usual starts agree on is the highest. With the second one
# start is enough, unless a residual passes what the family can absorb.
_CLEAR_GAIN, _EVIDENT_GAIN = 30.0, 100.0
# A rival can rise beside a peak that is not evident: within a day if its gain is small, since it is
# then broad, and otherwise within this many days.
_FLANKED_EVERY = 4
# A peak this far below the highest needs more than a few ordinary days to overtake it.
OUT_OF_THE_RACE = 8.0
# A shock this large at either end of the window can raise a peak in a day. An outlier can do so
# for as long as the recursion is wearing it off.
_SURPRISE, _OPENING_DAYS, _WEARING_OFF_DAYS = 4.0, 2, 64

# The largest residual that raises no second peak, under a normal and a heavy-tailed law. In GJR a
# smaller one can, where shocks of its sign count for more.
_ABSORBED, _ABSORBED_IF_HEAVY, _ABSORBED_BY_GJR = 8.0, 13.0, 7.0


class Found(NamedTuple):
    """A fit to n standardised losses. Its `summit` and `peaks` are rows, as in `peaks.py`."""

    summit: Rows
    """The estimate, in one row, or no row if the likelihood was not finite from any start."""
    peaks: Rows
    """The peak beneath it, and the rivals that might overtake that."""
    residuals: Floats
    volatility: Floats
    """(n + 1,): the last is the next period's."""
    next_mean: float
    """NaN if there is no estimate, or if its volatility vanishes or explodes."""
    schedule: Floats
    """The days since the last search, the most that may pass, and how often flanks are tried."""


@linked
@kernel
def found_at(ground: Ground, top: Rows, peaks: Rows) -> Found:
    """The fit whose estimate is `top`, with no further climbing."""
    if len(top) == 0:
        return Found(top, peaks, np.empty(0), np.empty(0), math.nan, np.zeros(3))
    rivals = 0
    while rivals < len(peaks) and peaks[rivals, MISFIT] < peaks[0, MISFIT] + OUT_OF_THE_RACE:
        rivals += 1
    residuals, volatility, mean = read(dynamics_of(ground.at, top[0]), ground.values)
    return Found(top, peaks[:rivals], residuals, volatility, mean, np.zeros(3))


@linked
@kernel
def on_top(ground: Ground, peaks: Rows, tolerance: float) -> Found:
    """The fit at the very top of the highest peak, across any corners in the mean."""
    # With a free power the forecast still moves where the likelihood has all but stopped rising.
    stop = _DAILY if ground.at.family == APARCH and tolerance == _FOLLOWING else tolerance
    return found_at(ground, summit(ground, peaks, stop) if len(peaks) else peaks, peaks)


@linked
@kernel
def gain(at: Layout, fit: Found) -> float:
    """Roughly the log-likelihood that is gained over a constant variance."""
    if math.isnan(fit.next_mean):
        return 0.0
    total = squares = 0.0
    for t in range(fit.residuals.size):
        log = math.log(fit.volatility[t])
        total, squares = total + log, squares + log * log
    return squares - total * total / fit.residuals.size if at.p else math.inf


@part
def _largest(values: Floats) -> float:
    largest = 0.0
    for value in values:
        largest = max(largest, abs(value))
    return largest


@part
def _absorbs_outliers(at: Layout, fit: Found) -> bool:
    most = _ABSORBED if at.law == NORMAL else _ABSORBED_IF_HEAVY
    return _largest(fit.residuals) < (_ABSORBED_BY_GJR if at.family == GJR else most)


@linked
@kernel
def is_plain(at: Layout) -> bool:
    """Whether the orders are so low that no two lags or roots can trade places."""
    return max(at.p, at.q) <= 1 and at.ar * at.ma == 0


@linked
@kernel
def is_clear(at: Layout, box: Rows, fit: Found) -> bool:
    """Whether a peak that the usual starts agree on is so plain that no other can be higher."""
    is_alone = len(fit.peaks) == 1 and fit.summit[0, CONVERGED] > 0 and is_plain(at)
    if not is_alone or fit.residuals.size < LONG_WINDOW or is_degenerate(at, box, fit.summit[0]):
        return False
    # An outlier can be met with another power too, which the usual starts may miss.
    return gain(at, fit) > _CLEAR_GAIN and (at.family != APARCH or _absorbs_outliers(at, fit))


@linked
@kernel
def is_evident(at: Layout, box: Rows, fit: Found) -> bool:
    """Whether a peak is plainly the highest even before other starts have agreed on it.

    EGARCH's peaks are so broad that one start is never enough.
    """
    is_sharp = at.family != EGARCH and is_clear(at, box, fit)
    return is_sharp and gain(at, fit) > _EVIDENT_GAIN and _absorbs_outliers(at, fit)


@part
def _is_near_the_wall(at: Layout, point: Floats, persistence: float, ratio: float) -> bool:
    """Whether EGARCH is near the edge of the region where its recursion forgets its start.

    There the persistence is near 1, and a shock's size counts for little beside its sign.
    """
    if at.family != EGARCH or persistence_of(at, point) <= persistence:
        return False
    return bool(point[at.at_news] < ratio * abs(point[at.at_gains]))


@linked
@kernel
def is_rough(at: Layout, fit: Found) -> bool:
    """Whether the end of a search depends on its start, so that the peak cannot be followed."""
    if len(fit.summit) == 0:
        return True
    point, has_arma = fit.summit[0], at.ar + at.ma > 0
    if at.family == EGARCH and (has_arma or persistence_of(at, point) > 0.995):
        return has_arma or _is_near_the_wall(at, point, 0.995, 0.25)
    if at.family == APARCH:
        # The cusps appear under a power of 1, and are deep under 0.4.
        is_cusped = at.at_omega > 0 and point[at.at_delta] < (1.0 if has_arma else 0.4)
        if is_cusped or fit.residuals.size < LONG_WINDOW or gain(at, fit) < _FLAT_GAIN:
            return True
    return bool(point[CONVERGED] == 0)


@linked
@kernel
def _spikes(ground: Ground, starts: Starts) -> Rows:
    """The starts for a heavy tail's peak on the median, if many losses are equal to it."""
    values, spikes = ground.values, starts.spikes.copy()
    if ground.at.law == NORMAL:
        return spikes[:0]
    # Bisection at scattered values takes some 2 ln n passes. np.partition compiles for 10 seconds.
    size, low, high, middle, equal = values.size, -math.inf, math.inf, math.nan, 0
    for turn in range(size):
        if low < values[turn * _LARGE_PRIME % size] < high:
            middle, below, equal = values[turn * _LARGE_PRIME % size], 0, 0
            for t in range(size):
                below, equal = below + (values[t] < middle), equal + (values[t] == middle)
            low = middle if below <= size // 2 else low
            high = middle if below + equal > size // 2 else high
    for i in range(len(spikes) if ground.at.at_ar else 0):
        spikes[i, 0] = middle
    return spikes if equal > _MANY_REPEATS * values.size else spikes[:0]


@linked
@kernel
def search(ground: Ground, starts: Starts, known: Rows, stop: float, hasty: bool) -> Found:
    """Climbs from the `known` points and ever more starts, each to the tolerance `stop`.

    A `hasty` search of a long window ends as soon as its peak is evident or clear.
    """
    at, box, usual = ground.at, ground.box, starts.usual
    if _largest(ground.values) > _OUTLIER:
        usual = joined(usual, starts.around_an_outlier)
    if hasty and ground.values.size >= LONG_WINDOW and is_plain(at):
        alone = 0 if at.family == EGARCH else 1
        for turn in range(1 - alone, 2):
            more = usual[alone:] if turn else usual[:1]
            known = peaks_above(ground, joined(known, more), stop)
            fit = found_at(ground, known[:1], known)
            if is_clear(at, box, fit) if len(more) > 1 else is_evident(at, box, fit):
                return on_top(ground, known, stop) if at.family in (EGARCH, APARCH) else fit
    else:
        known = joined(known, usual)
    known = joined(joined(known, starts.others), _spikes(ground, starts))
    return on_top(ground, peaks_above(ground, known, stop), stop)


@part
def _first_schedule(at: Layout, box: Rows, fit: Found) -> tuple[float, float]:
    """For how many days a peak that was searched for may be followed, and how often flanked."""
    if is_evident(at, box, fit):
        return math.inf, math.inf
    gained = gain(at, fit)
    if gained < _FLAT_GAIN and fit.residuals.size < LONG_WINDOW:
        return 0.0, math.inf
    days = math.inf if is_clear(at, box, fit) else min(1 + gained / _GAIN_PER_DAY, _MOST_DAYS)
    flanked_every = 1.0 if gained < _EVIDENT_GAIN else _FLANKED_EVERY
    return days, flanked_every if at.q else math.inf


@part
def _may_meet_a_rival(at: Layout, fit: Found) -> bool:
    is_near = _is_near_the_wall(at, fit.summit[0], 0.98, 1.25)
    return is_near or _largest(fit.residuals[:_WEARING_OFF_DAYS]) > _OUTLIER


@part
def _is_shaken(fit: Found, latest: float) -> bool:
    entering = abs(latest - fit.next_mean) / fit.volatility[-1]
    return bool(max(entering, _largest(fit.residuals[:_OPENING_DAYS])) > _SURPRISE)


@part
def _fresh(ground: Ground, starts: Starts) -> Found:
    return search(ground, starts, starts.usual[:0], FRESH, True)


@linked
@kernel
def refit(ground: Ground, starts: Starts, near: Rows) -> Found:
    """Fits losses that were simulated from the summit `near`, from it alone if that converges."""
    peaks = peaks_above(ground, near, _RESAMPLED)
    if len(peaks) and peaks[0, CONVERGED]:
        return on_top(ground, peaks, _RESAMPLED)
    return _fresh(ground, starts)


@linked
@kernel
def advance(ground: Ground, starts: Starts, last: Found, latest: float) -> Found:
    """Fits a window that has moved on by one period, by following `last`'s peaks if it is safe.

    `latest` is the loss that has entered the window, standardised as `last`'s losses were.
    """
    at, box, known = ground.at, ground.box, last.peaks
    if math.isnan(last.next_mean) or is_rough(at, last):
        return _fresh(ground, starts)
    days, most_days, flanked_every = last.schedule[0] + 1, last.schedule[1], last.schedule[2]
    if days == 1:
        most_days, flanked_every = _first_schedule(at, box, last)
    if most_days == 0:
        fit = search(ground, starts, known[:0], _DAILY, True)
    elif days > most_days or _is_shaken(last, latest):
        fit = search(ground, starts, known, _FOLLOWING, is_clear(at, box, last))
    else:
        if _may_meet_a_rival(at, last) or days % flanked_every == 0:
            known = joined(known, beside(at, box, known[0]))
        fit = on_top(ground, peaks_above(ground, known, _FOLLOWING), _FOLLOWING)
        fit.schedule[0], fit.schedule[1], fit.schedule[2] = days, most_days, flanked_every
    return _fresh(ground, starts) if is_rough(at, fit) else fit
