"""Sample moments and long-run variances."""

import math
from typing import NamedTuple

import numpy as np

from app.core.arrays import Floats, is_constant


class Moments(NamedTuple):
    """Central moments with divisor n. A constant series has NaN for its shape."""

    mean: float
    standard_deviation: float
    skewness: float
    excess_kurtosis: float


def moments(losses: Floats) -> Moments:
    size = losses.size
    mean = float(losses.sum()) / size
    if is_constant(losses):
        return Moments(mean, 0.0, math.nan, math.nan)
    z = losses - mean
    deviation = math.sqrt(float(z @ z) / size)
    z /= deviation
    squares = z * z
    return Moments(mean, deviation, float(squares @ z) / size, float(squares @ squares) / size - 3)


def long_run_variance(series: Floats) -> float:
    """n times the variance of a dependent series' mean: Bartlett weights (Newey and West 1987).

    The lag n^(1/3) * 2 is longer than the usual default, because tail losses cluster for weeks.
    """
    size = series.size
    centred = series - series.mean()
    window = min(int(2 * size ** (1 / 3)), size - 1) + 1
    # Squared moving sums weight the autocovariances just so, in one pass.
    running = np.cumsum(np.concatenate([np.zeros(window), centred, np.zeros(window - 1)]))
    sums = running[window:] - running[:-window]
    return float(sums @ sums) / (size * window)
