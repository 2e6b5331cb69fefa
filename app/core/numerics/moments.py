"""Sample moments and long-run variances."""

import math
from typing import NamedTuple

import numpy as np

from app.core.numerics.arrays import ROUNDING_NOISE, Floats, is_constant
from app.core.numerics.compiled import kernel


class Moments(NamedTuple):
    """Central moments with divisor n. A constant series has NaN for its shape."""

    mean: float
    standard_deviation: float
    skewness: float
    excess_kurtosis: float


def moments(losses: Floats) -> Moments:
    """The mean, standard deviation, skewness and excess kurtosis of (n,) losses."""
    return Moments(*_moments(np.ascontiguousarray(losses)))


def weighted_moments(losses: Floats, probabilities: Floats) -> Moments:
    """The moments of (n,) losses under (n,) probabilities that add up to 1."""
    mean = float(probabilities @ losses)
    if is_constant(losses[probabilities > 0]):
        return Moments(mean, 0.0, math.nan, math.nan)
    deviation = math.sqrt(probabilities @ (losses - mean) ** 2)
    z = np.where(probabilities > 0, losses - mean, 0.0) / deviation
    return Moments(mean, deviation, float(probabilities @ z**3), float(probabilities @ z**4) - 3)


@kernel
def _moments(losses: Floats) -> tuple[float, float, float, float]:
    """Compiled because every request has a summary, and numpy would make seven passes."""
    size, mean, reach = losses.size, 0.0, 0.0
    for i in range(size):
        mean += losses[i]
        reach = max(reach, abs(losses[i] - losses[0]))
    mean /= size
    if reach <= ROUNDING_NOISE * abs(mean):
        return mean, 0.0, math.nan, math.nan
    second = third = fourth = 0.0
    for i in range(size):
        z = (losses[i] - mean) * (1 / reach)
        second, third, fourth = second + z * z, third + z * z * z, fourth + z * z * z * z
    variance = second / size
    return (
        mean,
        reach * math.sqrt(variance),
        third / size / variance**1.5,
        fourth / size / variance**2 - 3,
    )


def long_run_window(size: int) -> int:
    """The width, in periods, of the Bartlett window for a series of `size` periods.

    Its lag, 2 size^(1/3), is longer than the usual default, since tail losses cluster for weeks.
    """
    return min(int(2 * math.pow(size, 1 / 3)), size - 1) + 1


def long_run_variance(series: Floats) -> float:
    """n times the variance of the mean of an autocorrelated (n,) series, in its squared units.

    The autocovariances have Bartlett weights (Newey and West 1987).
    """
    size = series.size
    centred = series - series.mean()
    window = long_run_window(size)
    # Squared moving sums weight the autocovariances just so, in one pass.
    running = np.cumsum(np.concatenate([np.zeros(window), centred, np.zeros(window - 1)]))
    sums = running[window:] - running[:-window]
    return float(sums @ sums) / (size * window)
