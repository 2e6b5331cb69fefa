"""Losses blurred by a Gaussian kernel (Scaillet 2004, 2005)."""

import math

import numpy as np
from scipy import special

from app.core.laws.discrete import Discrete
from app.core.laws.levels import tail_probability
from app.core.laws.spectra import SmoothSpectrum
from app.core.numerics.arrays import Floats
from app.core.numerics.compiled import kernel

# A Gaussian kernel has no mass to speak of beyond this many bandwidths.
_REACH = 9.0
_SPECTRAL_GRID = 1000


def rule_of_thumb(losses: Floats) -> float:
    """A kernel bandwidth for (n,) losses, in their units: standard deviation * n^(-1/5)."""
    return float(losses.std(ddof=1) * losses.size**-0.2)


class Smoothed(Discrete):
    """Losses x with probabilities p, smoothed by a Gaussian kernel of bandwidth h in their units.

    VaR is the q that solves sum p Phi((x - q) / h) = 1 - level, and ES is the mean of x under those
    terms. The kernel only decides which losses count as the tail. ES averages the losses
    themselves, so draws from this law are draws of them too.
    """

    def __init__(self, losses: Floats, bandwidth: float, weights: Floats | None = None) -> None:
        super().__init__(losses, weights)
        self.bandwidth = bandwidth
        self.losses = np.ascontiguousarray(losses)
        weights = np.ones(losses.size) if weights is None else weights
        self.probabilities = weights / weights.sum()

    def quantile(self, level: float) -> float:
        tail, z = tail_probability(level), float(special.ndtri(level))
        return _quantile(self.losses, self.probabilities, self.bandwidth, tail, z)

    def tail_shares(self, var: float) -> Floats:
        """Each loss's share of the tail beyond `var`."""
        shares = self.probabilities * special.ndtr((self.losses - var) / self.bandwidth)
        return np.asarray(shares / shares.sum())

    def mean_beyond(self, var: float) -> float:
        mass, _, moment = _tail_sums(self.losses, self.probabilities, self.bandwidth, var)
        return moment / mass

    def density(self, loss: float) -> float:
        return _tail_sums(self.losses, self.probabilities, self.bandwidth, loss)[1]

    def var_and_es(self, level: float) -> tuple[float, float]:
        var = self.quantile(level)
        return var, self.mean_beyond(var)

    def spectral(self, spectrum: SmoothSpectrum) -> float:
        """The mixture of this law's ES that the spectrum stands for, over thin slices of loss."""
        losses, reach = self.losses, _REACH * self.bandwidth
        even = np.linspace(losses.min() - reach, losses.max() + reach, _SPECTRAL_GRID)
        cuts = np.union1d(even, np.quantile(losses, np.linspace(0, 1, _SPECTRAL_GRID // 4)))[::-1]
        sums = np.array([_tail_sums(losses, self.probabilities, self.bandwidth, c) for c in cuts])
        reached = np.clip(sums[:, 0], 0.0, 1.0)
        reached[0] = 0.0
        masses = np.diff(reached)
        slices = masses > 1e-9 * reached[1:]
        means = np.diff(sums[:, 2])[slices] / masses[slices]
        weights = np.diff(spectrum.tail_weight(reached))[slices]
        return float(np.average(np.clip(means, losses.min(), losses.max()), weights=weights))


# erfc and exp were nine tenths of a bootstrap band's time. Taylor's series from the nearest of
# these nodes gives the same values to 1e-15.
_NODES_PER_UNIT = 128
_NODES = np.arange(-_REACH * _NODES_PER_UNIT, _REACH * _NODES_PER_UNIT + 1) / _NODES_PER_UNIT
_CDF, _PDF = special.ndtr(_NODES), np.exp(-(_NODES**2) / 2) / math.sqrt(2 * math.pi)


@kernel
def _tail_sums(
    losses: Floats, probabilities: Floats, bandwidth: float, cut: float
) -> tuple[float, float, float]:
    """The smoothed probability beyond `cut`, the density there, and the partial mean."""
    mass = density = moment = 0.0
    for i in range(losses.size):
        z = min(max((losses[i] - cut) * (1 / bandwidth), -_REACH), _REACH)
        node = np.uint32((z + _REACH) * _NODES_PER_UNIT + 0.5)
        x = _NODES[node]
        d, xx = z - x, x * x
        c1, c2, c3, c4 = -x, (xx - 1) / 2, x * (3 - xx) * (1 / 6), (xx * (xx - 6) + 3) * (1 / 24)
        rise = d * (1 + d * (c1 / 2 + d * (c2 * (1 / 3) + d * (c3 / 4 + d * c4 * (1 / 5)))))
        share = probabilities[i] * (_CDF[node] + _PDF[node] * rise) * (z > -_REACH)
        density += probabilities[i] * _PDF[node] * (1 + d * (c1 + d * (c2 + d * (c3 + d * c4))))
        mass += share
        moment += share * losses[i]
    return mass, density / bandwidth, moment


@kernel
def _quantile(
    losses: Floats, probabilities: Floats, bandwidth: float, tail: float, z: float
) -> float:
    """Newton's method on the log of the tail mass, from z deviations out, inside a bracket."""
    low, high = losses.min() - _REACH * bandwidth, losses.max() + _REACH * bandwidth
    mean = variance = 0.0
    for i in range(losses.size):
        mean += probabilities[i] * losses[i]
    for i in range(losses.size):
        variance += probabilities[i] * (losses[i] - mean) ** 2
    cut: float = min(max(mean + z * math.sqrt(variance + bandwidth**2), low), high)
    for _ in range(200):
        mass, density, _moment = _tail_sums(losses, probabilities, bandwidth, cut)
        if mass > tail:
            low = cut
        else:
            high = cut
        step = math.log(mass / tail) * mass / density if mass > 0.0 else np.inf
        if abs(step) < 1e-5 * bandwidth:
            return cut + step
        cut = cut + step if low < cut + step < high else (low + high) / 2
        if not low < cut < high:
            break
    return cut
