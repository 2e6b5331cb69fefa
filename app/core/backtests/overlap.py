"""The null for overlapping losses: sums of independent normal days against their exact quantile.

Violations of a right forecast then come in runs. They are simulated once, from a fixed seed, so
that a traffic light depends on no request's seed.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import fft, special

from app.core.notices.base import Notice
from app.core.numerics.arrays import BATCH_VALUES, Floats, Ints, spans
from app.core.numerics.seeds import Stream

_RECORD_DAYS = 2**21
# So many simulated days give the chance at the red limit to about 2% of itself.
_WINDOW_DAYS = 2**23
# Depths are added up in steps of one over this.
_DEPTH_STEPS = 32
# Days this many horizons apart are independent, and hardly linked through those between.
_REACH = 2
# A smaller term of a generating function is mostly sampling error, and its powers vanish.
_NOISE = 0.03
# A resample joins pieces of at most this length, so that even long ones seldom repeat the record.
_PIECE = 4_096
# Two-day sums have an autocorrelation of 0.5, and daily market losses stay well below this.
_LOOKS_OVERLAPPED, _LOOKS_APART = 0.35, 0.2
# No market's own autocorrelation reaches the first of these. Changes of merely autocorrelated
# losses have a correlation above -0.125 at every lag but the first, and so never reach the second.
_SURELY_OVERLAPPED, _LEAVES_SUM = 0.75, 0.25
_FEWEST_FOR_SUMS, _LONGEST_SUM = 30, 260
_FOUND = "Neighbouring losses have a correlation of about"

NOTE = (
    "The p-value allows for the overlap, as among sums of independent normal days. With "
    "heavy-tailed days the size is not nominal, and right forecasts may be rejected more often."
)
# The rates are those of benchmarks/verdict.py.
ZONES_NOTE = (
    "The zones allow for the overlap, as among sums of independent normal days. In a heavy tail "
    "one large day breaks many forecasts, so a right ten-day VaR at 0.99 is green about 90% of the "
    "time with t(3) days, and not 95%."
)
NOT_MADE = "This test cannot allow for overlapping losses."


class _Windows(NamedTuple):
    """Short records that hold a violation: their weights, and each violation's place and depth."""

    weights: Floats
    owners: Ints
    days: Ints
    depths: Floats


def _sums(days: Floats, horizon: int) -> Floats:
    """Of unit variance, along the last axis. The first day enters none."""
    walk = days.cumsum(axis=-1)
    return np.asarray((walk[..., horizon:] - walk[..., :-horizon]) / math.sqrt(horizon))


@lru_cache(maxsize=2)
def _windows(horizon: int, tail: float) -> _Windows:
    """Importance sampling: one day of each window is made a violation, and mostly a deep one."""
    rng, length, cut = Stream(0).rng, 2 * _REACH * horizon, -special.ndtri(tail)
    total, found = _WINDOW_DAYS // (length + horizon), []
    for batch in spans(total, BATCH_VALUES // (length + horizon)):
        rows = np.arange(batch.start, batch.stop)
        sums = _sums(rng.standard_normal((rows.size, length + horizon)), horizon)
        chosen, wanted = rows % length, -special.ndtri(tail * ((rows + 0.5) / total) ** 2)
        shared = np.maximum(1 - np.abs(np.arange(length) - chosen[:, None]) / horizon, 0.0)
        sums += shared * (wanted - sums[rows - batch.start, chosen])[:, None]
        owners, days = np.nonzero(sums > cut)
        found.append((rows[owners], days, special.ndtr(-sums[owners, days]) / tail))
    owners, days, shares = map(np.concatenate, zip(*found, strict=True))
    density = np.bincount(owners, 0.5 / np.sqrt(shares), total)
    weights = length * tail / total / np.maximum(density, 0.5)
    return _Windows(weights, owners.astype(np.int32), days.astype(np.int16), 1 - shares)


def count_chances(days: int, tail: float, horizon: int) -> Floats:
    """The chance of each number of violations, from 0 up to where it is negligible."""
    return _sum_chances(days, tail, horizon, 0)


def depth_cumulative(total: float, days: int, tail: float, horizon: int) -> float:
    """The chance that the depths add up to at most `total`."""
    if total < 0:
        return 0.0
    chances = _sum_chances(days, tail, horizon, _DEPTH_STEPS)
    return min(float(chances[: round(total * _DEPTH_STEPS) + 1].sum()), 1.0)


@lru_cache(maxsize=32)
def _sum_chances(days: int, tail: float, horizon: int, steps: int) -> Floats:
    """The law of the sum of depths in `steps`, or with none of the count.

    Counting whole windows could not reach a chance of 0.01%. Instead each further block of days
    multiplies the generating function by the same factor, which short windows measure well.
    """
    block = _REACH * horizon
    further = max(days // block - 1, 0)
    first = days - further * block
    windows = _windows(horizon, tail)
    marks = np.rint(windows.depths * steps) if steps else np.ones(windows.depths.size)
    expected = days * tail
    most = min(days, int(expected + 12 * math.sqrt(2 * horizon * expected)) + 12 * horizon)
    size = fft.next_fast_len(max(most, 2 * block) * max(steps, 1) + 1, real=True)
    start, one, two = (
        fft.rfft(_window_chances(windows, marks, length, 2 * block), size)
        for length in (first, block, 2 * block)
    )
    factor = np.divide(two, one, out=np.zeros_like(two), where=np.abs(one) > _NOISE)
    factor /= np.maximum(np.abs(factor), 1.0)
    chances = np.maximum(fft.irfft(start * factor**further, size), 0.0)[: most * max(steps, 1) + 1]
    return np.asarray(chances / chances.sum())


def _window_chances(windows: _Windows, marks: Floats, length: int, whole: int) -> Floats:
    """The law of the marks' sum over `length` days, from both ends of the `whole` windows."""
    ends = windows.days < length, windows.days >= whole - length
    sums = [np.bincount(windows.owners, marks * end, windows.weights.size) for end in ends]
    chances = np.bincount(np.concatenate(sums).astype(np.intp), np.tile(windows.weights, 2)) / 2
    chances[0] = max(1 - chances[1:].sum(), 0.0)
    return np.asarray(chances / chances.sum())


@lru_cache(maxsize=2)
def _record(horizon: int, tail: float) -> tuple[Ints, Floats]:
    """A long run's violations and their depths. Ranks give it exactly the right rate."""
    sums = _sums(Stream(1).rng.standard_normal(_RECORD_DAYS + horizon), horizon)
    count = max(round(_RECORD_DAYS * tail), 1)
    hit_days = np.flatnonzero(sums >= np.partition(sums, -count)[-count])
    return hit_days, (sums[hit_days].argsort().argsort() + 0.5) / hit_days.size


def draw(
    days: int, tail: float, horizon: int, count: int, rng: np.random.Generator
) -> tuple[Ints, Ints, Floats]:
    """The violations in `count` right backtests: each one's backtest, day and depth."""
    hit_days, depths = _record(horizon, tail)
    found = []
    for piece in spans(days, _PIECE):
        starts = rng.integers(_RECORD_DAYS - len(piece), size=count)
        first, last = hit_days.searchsorted([starts, starts + len(piece)])
        owners = np.repeat(np.arange(count), last - first)
        places = np.arange(owners.size) + (last - (last - first).cumsum())[owners]
        found.append((owners, hit_days[places] - starts[owners] + piece.start, depths[places]))
    owners, drawn_days, drawn_depths = map(np.concatenate, zip(*found, strict=True))
    return owners, drawn_days, drawn_depths


def caveats(losses: Floats, horizon: int, remedy: str) -> list[Notice]:
    """Warns if (days,) losses overlap when `horizon` is 1, or do not when it is longer.

    `remedy` is the advice for the first case.
    """
    if horizon == 1:
        return if_overlapped(losses, remedy, "Right forecasts would then fail.")
    advice = (
        "Send each loss over the whole horizon, or for losses that share no period, leave horizon "
        "out."
    )
    return if_apart(losses, horizon, advice, "The tests are then too lenient.")


def if_overlapped(losses: Floats, advice: str, effect: str = "") -> list[Notice]:
    """Warns if (days,) losses that should share no period look like overlapping sums.

    `effect` is a sentence on what that does to the answer, and `advice` one on what to send.
    """
    alike, correlation = _likeness(losses)
    if not (correlation > _LOOKS_OVERLAPPED and alike > 4 / math.sqrt(losses.size)):
        return []
    fact = f"{_FOUND} {correlation:.2f}, as if they overlapped. {effect}".rstrip()
    return [Notice("losses_look_overlapped", fact, advice)]


def if_sums(losses: Floats) -> list[Notice]:
    """Warns if (days,) losses that a model takes in their order are overlapping sums.

    Losses that are merely autocorrelated get no warning. Sums of h days differ from them in that
    a day enters one change and leaves another h days later, so those have a correlation of -0.5.
    """
    centred = losses - losses.sum() / losses.size
    if losses.size < _FEWEST_FOR_SUMS or centred[1:] @ centred[:-1] <= _LOOKS_APART * (
        centred @ centred
    ):
        return []
    changes = np.diff(losses)
    most = np.quantile(np.abs(changes), 0.95)
    changes = np.clip(changes, -most, most)
    lags = range(2, min(changes.size // 3, _LONGEST_SUM) + 1)
    products = np.array([changes[lag:] @ changes[:-lag] for lag in lags])
    least = max(_LEAVES_SUM, 3.5 / math.sqrt(changes.size))
    is_clear = products.min() < -least * (changes @ changes)
    # The losses of a book with options, or of one that changes, are sums only roughly.
    if not is_clear and not _likeness(losses)[1] > _SURELY_OVERLAPPED:
        return []
    length = f"{lags[products.argmin()]} periods" if is_clear else "several periods"
    effect = f"If each is a sum over {length}, a filter or a horizon gives a wrong figure."
    advice = "Use the plain historical model without a horizon, or send single periods."
    return if_overlapped(losses, advice, effect)


def if_apart(losses: Floats, horizon: int, advice: str, effect: str = "") -> list[Notice]:
    """Warns if (days,) losses that should be overlapping sums of `horizon` periods seem not to be.

    `effect` is a sentence on what that does to the answer, and `advice` one on what to send.
    """
    alike, correlation = _likeness(losses)
    expected = 2 / math.pi * math.asin(1 - 1 / horizon)
    if not (correlation < _LOOKS_APART and alike < expected - 3 / math.sqrt(losses.size)):
        return []
    fact = f"{_FOUND} {correlation:.2f}, so they do not seem to overlap. {effect}".rstrip()
    return [Notice("losses_do_not_overlap", fact, advice)]


def _likeness(losses: Floats) -> tuple[float, float]:
    """The autocorrelation of the signs, which ignore any outlier, and what it implies of losses.

    Both are NaN if most losses are equal.
    """
    signs = np.sign(losses - np.partition(losses, losses.size // 2)[losses.size // 2])
    if 2 * np.count_nonzero(signs) < signs.size:
        return math.nan, math.nan
    alike = float(signs[1:] @ signs[:-1] / (signs @ signs))
    return alike, math.sin(math.pi / 2 * alike)
