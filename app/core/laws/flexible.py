"""Innovation laws with zero mean, unit variance and a shape, as `arch` defines them."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from app.core.laws.base import Innovations
from app.core.laws.levels import tail_probability
from app.core.laws.parametric import StudentT, t_partial_mean
from app.core.numerics.arrays import Floats
from app.core.numerics.lazy import lazy

# Below this the incomplete gamma function is the first term of its series, which cannot underflow.
_FIRST_TERM = 1e-17


@dataclass(frozen=True)
class SkewT(Innovations):
    """Hansen's (1994) skewed t law with `nu` degrees of freedom, zero mean and unit variance.

    A t law's halves are stretched by 1 + skew and 1 - skew, and the whole is standardised. A
    positive skew lengthens the tail of losses.
    """

    nu: float
    skew: float

    @property
    def tail_shapes(self) -> tuple[float, float]:
        return 1 / self.nu, 1 / self.nu

    @lazy
    def _stretched(self) -> tuple[Floats, Floats]:
        """The mean and the standard deviation before standardising."""
        mean = 4 * self.skew * t_partial_mean(self.nu, np.zeros(()))
        return mean, np.sqrt((1 + 3 * self.skew**2) * self.nu / (self.nu - 2) - mean**2)

    def _on_t(self, tail: Floats) -> tuple[Floats, Floats]:
        """The t law's value that has this tail once it is stretched, and its stretch."""
        side = np.where(tail < (1 + self.skew) / 2, 1.0, -1.0)
        stretch = 1 + side * self.skew
        beyond = np.where(side > 0, tail, 1 - tail) / stretch
        return -side * special.stdtrit(self.nu, beyond), stretch

    def _to_t(self, values: Floats) -> tuple[Floats, Floats]:
        mean, deviation = self._stretched
        stretched = mean + deviation * values
        stretch = np.where(stretched < 0, 1 - self.skew, 1 + self.skew)
        return stretched / stretch, stretch

    def upper_quantile(self, tail: Floats) -> Floats:
        (t, stretch), (mean, deviation) = self._on_t(tail), self._stretched
        return np.asarray((stretch * t - mean) / deviation)

    def lower_quantile(self, level: Floats) -> Floats:
        return -SkewT(self.nu, -self.skew).upper_quantile(level)

    def tail_mean(self, tail: Floats) -> Floats:
        (t, stretch), (mean, deviation) = self._on_t(tail), self._stretched
        beyond = stretch**2 * t_partial_mean(self.nu, t) + mean * (tail >= (1 + self.skew) / 2)
        return np.asarray((beyond / tail - mean) / deviation)

    def var_and_es(self, level: float) -> tuple[float, float]:
        return self.quantile(level), float(self.tail_mean(np.asarray(tail_probability(level))))

    def cdf(self, values: Floats) -> Floats:
        t, stretch = self._to_t(values)
        beyond = stretch * special.stdtr(self.nu, -np.abs(t))
        return np.asarray(np.where(t < 0, beyond, 1 - beyond))

    def log_density(self, values: Floats) -> Floats:
        on_t = StudentT(self.nu).log_density(self._to_t(values)[0])
        return np.asarray(on_t + np.log(self._stretched[1]))


@dataclass(frozen=True)
class Ged(Innovations):
    """The generalised error distribution: normal at nu = 2, Laplace at 1.

    (|x| / scale)^nu has a gamma law of shape 1 / nu.
    """

    nu: float

    @lazy
    def _scale(self) -> Floats:
        return np.asarray(np.sqrt(special.gamma(1 / self.nu) / special.gamma(3 / self.nu)))

    def _share_beyond(self, values: Floats, moment: int) -> Floats:
        """The share of E|x|^moment that comes from beyond |values|."""
        size, shape = np.abs(values) / self._scale, (moment + 1) / self.nu
        with np.errstate(over="ignore"):
            power = size**self.nu
        near_zero = 1 - size ** (moment + 1) / special.gamma(1 + shape)
        return np.asarray(np.where(power < _FIRST_TERM, near_zero, special.gammaincc(shape, power)))

    def upper_quantile(self, tail: Floats) -> Floats:
        both_sides, shape = 2 * np.minimum(tail, 1 - tail), 1 / self.nu
        power = special.gammainccinv(shape, both_sides)
        near_zero = (1 - both_sides) * special.gamma(1 + shape)
        size = np.where(power < _FIRST_TERM, near_zero, power**shape)
        return np.asarray(np.copysign(self._scale * size, 0.5 - tail))

    def lower_quantile(self, level: Floats) -> Floats:
        return -self.upper_quantile(level)

    def tail_mean(self, tail: Floats) -> Floats:
        mean_size = self._scale * special.gamma(2 / self.nu) / special.gamma(1 / self.nu)
        return np.asarray(mean_size * self._share_beyond(self.upper_quantile(tail), 1) / (2 * tail))

    def var_and_es(self, level: float) -> tuple[float, float]:
        return self.quantile(level), float(self.tail_mean(np.asarray(tail_probability(level))))

    def cdf(self, values: Floats) -> Floats:
        beyond = self._share_beyond(values, 0) / 2
        return np.where(values < 0, beyond, 1 - beyond)

    def log_density(self, values: Floats) -> Floats:
        constant = np.log(2 * self._scale) + special.gammaln(1 + 1 / self.nu)
        return np.asarray(-(np.abs(values / self._scale) ** self.nu) - constant)

    def sample(self, shape: tuple[int, ...], rng: np.random.Generator) -> Floats:
        """As a mixture of uniform laws, since a gamma draw of shape 1 / nu may underflow."""
        widths = self._scale * rng.standard_gamma(1 + 1 / self.nu, shape) ** (1 / self.nu)
        return np.asarray(widths * rng.uniform(-1, 1, shape))
