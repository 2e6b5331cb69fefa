"""What every loss distribution offers."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cache

import numpy as np
from scipy import special

from app.core.laws.caveats import INFINITE_VARIANCE_SHAPE, infinite_variance_caveats
from app.core.laws.levels import tail_probability
from app.core.laws.measures import Measures
from app.core.laws.spectra import SmoothSpectrum
from app.core.notices.base import Notice
from app.core.numerics.arrays import Floats

# An integral runs down to t = e^-100, or to e^-460 where more than e^-30 of it lies below that.
# Further down, a quantile times a weight may overflow.
_DEPTH, _FULL_DEPTH, _NEGLIGIBLE = 100, 460, 30
_STEP = 20.0


class Law(ABC):
    """The probability distribution of one loss, from which VaR, ES and spectral measures follow.

    A loss is positive. A `level` is a confidence level such as 0.99, and a `tail` is 1 - level.
    """

    @abstractmethod
    def var_and_es(self, level: float) -> tuple[float, float]:
        """VaR and ES at `level`, in the units of the loss. ES is NaN where the tail has no mean."""

    @abstractmethod
    def spectral(self, spectrum: SmoothSpectrum) -> float: ...

    @abstractmethod
    def upper_quantile(self, tail: Floats) -> Floats:
        """The loss that is exceeded with probability `tail`."""

    def sample(self, shape: tuple[int, ...], rng: np.random.Generator) -> Floats:
        return self.upper_quantile(np.maximum(rng.random(shape), 2.0**-54))

    def measure(self, measures: Measures) -> Floats:
        """All the measures asked for, as a (measures.size,) array."""
        return measures.collect(self.var_and_es, self.spectral)

    @property
    def tail_shapes(self) -> tuple[float, float]:
        """1 / tail index of the lower and the upper tail; 0 for one lighter than any power."""
        return 0.0, 0.0

    @property
    def has_infinite_variance(self) -> bool:
        """Whether the upper tail is a power law too heavy for a variance."""
        return self.tail_shapes[1] >= INFINITE_VARIANCE_SHAPE

    @property
    def notices(self) -> Sequence[Notice]:
        """What a user of this law must know, however it was arrived at."""
        return infinite_variance_caveats(self.tail_shapes[1])


class ContinuousLaw(Law):
    """A law given by its quantile function. Measures without a closed form are integrated."""

    @abstractmethod
    def lower_quantile(self, level: Floats) -> Floats: ...

    def quantile(self, level: float) -> float:
        if level < 0.5:
            return float(self.lower_quantile(np.asarray(level)))
        return float(self.upper_quantile(np.asarray(tail_probability(level))))

    def var_and_es(self, level: float) -> tuple[float, float]:
        tail = tail_probability(level)
        total = integrate_from_zero(self.upper_quantile, min(tail, 0.5), 1 - self.tail_shapes[1])
        if level < 0.5:
            order = 1 - self.tail_shapes[0]
            total += integrate_from_zero(self.lower_quantile, 0.5, order)
            total -= integrate_from_zero(self.lower_quantile, level, order)
        return self.quantile(level), total / tail

    def spectral(self, spectrum: SmoothSpectrum) -> float:
        lower_shape, upper_shape = self.tail_shapes
        upper = integrate_from_zero(
            lambda tail: self.upper_quantile(tail) * spectrum.density(1 - tail, tail),
            0.5,
            spectrum.tail_order - upper_shape,
        )
        lower = integrate_from_zero(
            lambda level: self.lower_quantile(level) * spectrum.density(level, 1 - level),
            0.5,
            1 - lower_shape,
        )
        return upper + lower


class Innovations(ContinuousLaw):
    """A law with a density and a distribution function, as a filter's shocks need to be fitted."""

    @abstractmethod
    def cdf(self, values: Floats) -> Floats: ...

    @abstractmethod
    def log_density(self, values: Floats) -> Floats: ...


@cache
def _logarithmic_rule(depth: int) -> tuple[Floats, Floats]:
    """Points and weights on (e^-depth, 1), and then three points at its lower end."""
    edges = [np.arange(0, 2, 0.25), np.arange(2, 20), np.arange(20, depth + 1, 8)]
    ends = np.concatenate(edges)
    nodes, weights = np.polynomial.legendre.leggauss(10)
    half_widths = np.diff(ends)[:, None] / 2
    points = np.exp(-(ends[:-1, None] + half_widths * (nodes + 1))).ravel()
    last = np.exp(_STEP * np.arange(3) - depth)
    return np.append(points, last), (half_widths * weights).ravel() * points


def integrate_from_zero(function: Callable[[Floats], Floats], end: float, order: float) -> float:
    """The integral over (0, end) of a function that behaves like t^(order - 1) at zero.

    Gauss-Legendre panels in log t, and the last sliver in closed form. Adaptive quadrature
    takes milliseconds a call, too long inside a bootstrap, and misses mass when order is small.
    """
    if order <= 0:
        return math.nan
    depth = _DEPTH if order * _DEPTH > _NEGLIGIBLE else _FULL_DEPTH
    points, weights = _logarithmic_rule(depth)
    values = function(end * points)
    # Beside the power there may be a slow factor, such as log t, which moves at a dying pace.
    here, before, earlier = values[-3:] * points[-3:] * np.exp(-order * _STEP * np.arange(3))
    slowing = (before - earlier) / (here - before) if here != before else 1.0
    decay = math.log(slowing) / _STEP if 1 < slowing < math.inf else 0.0
    slope = (here - before) / (_STEP * special.exprel(decay * _STEP))
    sliver = (here + slope / (order + decay)) / order
    return float(end * (values[:-3] @ weights + sliver))
