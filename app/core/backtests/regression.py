"""Bayer and Dimitriadis's (2022) strict ES regression: is the true ES the forecast itself?

VaR and ES are both lines in the ES forecast, fitted by least FZ0 loss. Given the ES line, the VaR
line is a weighted quantile regression; given that, the ES line is smooth. The two take turns.
statsmodels' iterated quantile regression takes a hundred times as long as the pivots here, and
every rolled model and unit is tested.
"""

import math

import numpy as np

from app.core.backtests.outcome import Outcome, chi_square
from app.core.numerics.arrays import Floats
from app.core.numerics.compiled import kernel, part

# Four parameters are fitted to the tail alone.
_FEWEST = 10
# The mean square of an exponential excess with mean 1. Few violations understate their own.
_LEAST_SQUARE = 2.0
_MOST_STEPS = 50
_NO_LINE = Outcome(note="No ES line fits these losses.")


def es_regression(losses: Floats, var: Floats, es: Floats, tail: float) -> Outcome:
    """Tests whether a regression of the losses' ES on its forecast is the identity line.

    The three arrays are (days,), in one unit. `tail` is the tail probability, such as 0.025.
    """
    days, centre = losses.size, float(es.mean())
    if min(days * tail, int((losses > var).sum())) < _FEWEST:
        return Outcome(note=f"This test needs {_FEWEST} violations, both seen and expected.")
    # FZ0 needs a positive ES, so the authors measure every loss from the smallest.
    least = float(losses.min())
    unit = float(losses.max()) - least
    if np.ptp(es) <= 1e-9 * abs(centre) or not unit:
        return Outcome(note="This test needs ES forecasts and losses that vary.")
    x, y = (es - centre) / unit, (losses - least) / unit
    rank = min(int(days * (1 - tail)), days - 1)
    pivot = int(np.argpartition(y - x * (x @ y) / (x @ x), rank)[rank])
    lines = np.zeros(4)
    loss = _fit(x, y, tail, pivot, lines, np.empty((3, days)))
    beyond, fitted = y - lines[0] - lines[1] * x, lines[2] + lines[3] * x
    gaps = np.maximum(es - var, 0.0) / unit
    gaps = np.maximum(gaps, 0.05 * gaps.mean())
    exceeds = beyond > 1e-12
    if not (math.isfinite(loss) and exceeds.any() and gaps.any()):
        return _NO_LINE
    square = max(float(np.mean((beyond[exceeds] / gaps[exceeds]) ** 2)), _LEAST_SQUARE)
    # The sandwich's Wald statistic. Its bread times the line's error is this score.
    weights = 1 / (fitted * fitted)
    errors = weights * (fitted - x - (centre - least) / unit)
    meat = (weights * gaps) ** 2 * (square / tail - 1)
    first, second = errors.sum(), errors @ x
    a, b, c = meat.sum(), meat @ x, meat @ (x * x)
    if not a * c - b * b > 1e-12 * a * c:
        return _NO_LINE
    wald = (c * first * first - 2 * b * first * second + a * second * second) / (a * c - b * b)
    details = {
        "intercept": float(least + unit * lines[2] - lines[3] * centre),
        "slope": float(lines[3]),
        "fz_loss": loss + math.log(unit),
    }
    return chi_square(wald, 2)._replace(details=details)


@kernel
def _fit(x: Floats, y: Floats, tail: float, pivot: int, lines: Floats, scratch: Floats) -> float:
    """The least loss. `lines` gets the intercept and the slope of VaR, and then those of ES.

    The best VaR line passes through two days. It is turned about the newer of them until it stays.
    """
    lines[2], before = 1.0, -1
    for turn in range(_MOST_STEPS):
        turns = 0
        while turns < _MOST_STEPS:
            other = _best_turn(x, y, tail, pivot, lines, scratch)
            slope = (y[other] - y[pivot]) / (x[other] - x[pivot])
            stays = abs(slope - lines[1]) < 1e-12 and before >= 0
            lines[0], lines[1] = y[pivot] - slope * x[pivot], slope
            before, pivot, turns = pivot, other, turns + 1
            if stays and turns > 1:
                break
        if turn and turns == 2:
            break
        _fit_es_line(x, y, tail, lines, scratch, turn == 0)
    loss = 0.0
    for t in range(x.size):
        es = lines[2] + lines[3] * x[t]
        loss += scratch[2, t] / es + math.log(es) - 1
    return loss / x.size


@part
def _best_turn(
    x: Floats, y: Floats, tail: float, pivot: int, lines: Floats, scratch: Floats
) -> int:
    """The day through which the best line from `pivot` passes: a weighted quantile of slopes."""
    wanted = 0.0
    for t in range(x.size):
        run = x[t] - x[pivot]
        scratch[0, t] = (y[t] - y[pivot]) / run if run else math.inf
        scratch[1, t] = abs(run) / (lines[2] + lines[3] * x[t])
        wanted += scratch[1, t] * (1 - tail if run > 0 else tail)
    # Quickselect on a copy, which each pass narrows to one side of its middle entry.
    size, slope = x.size, math.inf
    while size:
        slope, below, at, kept = scratch[0, size // 2], 0.0, 0.0, 0
        for t in range(size):
            below += scratch[1, t] if scratch[0, t] < slope else 0.0
            at += scratch[1, t] if scratch[0, t] == slope else 0.0
        side = -1.0
        if below < wanted:
            side, wanted = 1.0, wanted - below - at
            if wanted <= 0:
                break
        for t in range(size):
            value = scratch[0, t]
            scratch[0, kept], scratch[1, kept] = value, scratch[1, t]
            kept += side * value > side * slope
        size = kept
    for t in range(x.size):
        if x[t] != x[pivot] and (y[t] - y[pivot]) / (x[t] - x[pivot]) == slope:
            return t
    return pivot


@part
def _fit_es_line(
    x: Floats, y: Floats, tail: float, lines: Floats, scratch: Floats, is_first: bool
) -> None:
    """Fisher's scoring, towards each day's VaR + excess / tail. Steps keep the line positive."""
    total = 0.0
    for t in range(x.size):
        var = lines[0] + lines[1] * x[t]
        scratch[2, t] = var + max(y[t] - var, 0.0) / tail
        total += scratch[2, t]
    if is_first:
        lines[2] = total / x.size
    for _ in range(_MOST_STEPS):
        a = b = c = first = second = 0.0
        for t in range(x.size):
            es = lines[2] + lines[3] * x[t]
            weight = 1 / (es * es)
            error = weight * (scratch[2, t] - es)
            a, b, c = a + weight, b + weight * x[t], c + weight * x[t] * x[t]
            first, second = first + error, second + error * x[t]
        rise = (c * first - b * second) / (a * c - b * b)
        turn = (a * second - b * first) / (a * c - b * b)
        falls = 1.0
        for t in range(x.size):
            es, change = lines[2] + lines[3] * x[t], rise + turn * x[t]
            if -2 * change > falls * es:
                falls = -2 * change / es
        lines[2] += rise / falls
        lines[3] += turn / falls
        if not rise * first + turn * second > 1e-12 * x.size:
            break
