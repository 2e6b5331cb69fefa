"""Risk spectra (Acerbi 2002): how much weight each quantile of the loss gets."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy import special

from app.core.numerics.arrays import Floats


class SmoothSpectrum(ABC):
    """A weight function on the levels that integrates to 1 and grows toward large losses."""

    @abstractmethod
    def tail_weight(self, tail: Floats) -> Floats:
        """The weight on the worst `tail` fraction of outcomes."""

    @abstractmethod
    def density(self, level: Floats, tail: Floats) -> Floats:
        """The weight function at level = 1 - tail. Both are given: each is exact at its end."""

    @property
    def tail_order(self) -> float:
        """The measure is finite for a tail whose shape (1 / tail index) is below this."""
        return 1.0

    def order_weights(self, size: int) -> Floats:
        """Weights on `size` equally likely losses, largest first."""
        return np.diff(self.tail_weight(np.arange(size + 1) / size))


@dataclass(frozen=True)
class ExponentialSpectrum(SmoothSpectrum):
    """The spectrum with weight proportional to exp(-risk_aversion * (1 - level))."""

    risk_aversion: float

    def tail_weight(self, tail: Floats) -> Floats:
        return np.asarray(np.expm1(-self.risk_aversion * tail) / np.expm1(-self.risk_aversion))

    def density(self, level: Floats, tail: Floats) -> Floats:
        return np.asarray(np.exp(-self.risk_aversion * tail) / special.exprel(-self.risk_aversion))


@dataclass(frozen=True)
class PowerSpectrum(SmoothSpectrum):
    """The spectrum g * level^(g-1) for an exponent g >= 1, and else g * (1 - level)^(g-1).

    See Dowd et al. (2008).
    """

    exponent: float

    def tail_weight(self, tail: Floats) -> Floats:
        if self.exponent < 1:
            return tail**self.exponent
        return np.asarray(-np.expm1(special.xlog1py(self.exponent, -tail)))

    def density(self, level: Floats, tail: Floats) -> Floats:
        return self.exponent * (tail if self.exponent < 1 else level) ** (self.exponent - 1)

    @property
    def tail_order(self) -> float:
        return min(self.exponent, 1.0)


@dataclass(frozen=True)
class EsMixture:
    """A weighted mean of Expected Shortfalls."""

    levels: tuple[float, ...]
    weights: tuple[float, ...]


Spectrum = SmoothSpectrum | EsMixture
