"""The bootstrap mean of an L-statistic, with no resampling (Hutson and Ernst 2000).

A resample holds B ~ Binomial(n, j/n) copies of the j largest losses. If a statistic puts weight
W(b) on a sample's b largest, the expected weight on those j losses is E[W(B)].
"""

import math
from collections.abc import Callable

import numpy as np
from scipy import special

from app.core.laws.spectra import SmoothSpectrum
from app.core.numerics.arrays import Floats
from app.core.numerics.compiled import kernel


def expected_order_statistic(descending: Floats, rank: int) -> float:
    """The bootstrap mean of the rank-th largest of (n,) sorted losses (Wang 2010, 2.4)."""
    size = descending.size
    return _weighted(descending, rank, lambda p: _at_least(rank, size, p), slope=0.0)


def expected_tail_mean(descending: Floats, mass: float) -> float:
    """The bootstrap mean of the average of the `mass` largest of (n,) sorted losses.

    For this statistic W(b) = min(b, mass) / mass.
    """
    size, whole = descending.size, int(mass)

    def reached(p: Floats) -> Floats:
        short = size * p * (1 - _at_least(whole, size - 1, p))
        return short / mass + _at_least(whole + 1, size, p)

    return _weighted(descending, whole, reached, slope=1 / mass)


def expected_spectral(descending: Floats, spectrum: SmoothSpectrum) -> float:
    """The bootstrap mean of a spectral measure of (n,) losses, sorted largest first."""
    size = descending.size
    reached = _binomial_means(spectrum.tail_weight(np.arange(size + 1) / size))
    return float(np.diff(reached) @ descending)


def _at_least(successes: int, trials: int, chance: Floats) -> Floats:
    if not 0 < successes <= trials:
        return np.full(chance.shape, float(successes <= 0))
    return np.asarray(special.betainc(successes, trials - successes + 1, chance))


def _weighted(
    descending: Floats, rank: int, reached: Callable[[Floats], Floats], slope: float
) -> float:
    """Evaluates E[W(B)] only near `rank`: far above it each loss has weight `slope`, below 0."""
    size = descending.size
    reach = int(10 * math.sqrt(rank)) + 50
    first, last = max(rank - reach, 0), min(rank + reach, size)
    weights = np.diff(reached(np.arange(first, last + 1) / size))
    # Centring keeps a large offset from multiplying the weights' rounding error.
    centre = descending[min(rank, size - 1)]
    excess = descending[:last] - centre
    return float(centre + slope * excess[:first].sum() + weights @ excess[first:])


@kernel
def _binomial_means(values: Floats) -> Floats:
    """E[values[B]] for B ~ Binomial(n, j/n) and each j, walking out from the mode."""
    size = values.size - 1
    means = values.copy()
    for j in range(1, size):
        odds = j / (size - j)
        total, mass = values[j], 1.0
        b, chance = j, 1.0
        while b < size and chance > 1e-17:
            chance *= odds * (size - b) / (b + 1)
            b += 1
            total, mass = total + chance * values[b], mass + chance
        b, chance = j, 1.0
        while b > 0 and chance > 1e-17:
            chance *= b / (odds * (size - b + 1))
            b -= 1
            total, mass = total + chance * values[b], mass + chance
        means[j] = total / mass
    return means
