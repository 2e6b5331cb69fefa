"""The empirical law below a threshold, and a generalised Pareto tail above it."""

from dataclasses import dataclass

import numpy as np

from app.core.laws.base import Law, integrate_from_zero
from app.core.laws.levels import tail_probability
from app.core.laws.parametric import GeneralisedPareto
from app.core.laws.spectra import SmoothSpectrum
from app.core.numerics.arrays import Floats


@dataclass(frozen=True)
class ParetoTailed(Law):
    """A sample's own law, with its `exceedances` largest losses replaced by a Pareto `tail`.

    `descending` is the whole (n,) sample, largest first.
    """

    descending: Floats
    exceedances: int
    tail: GeneralisedPareto

    @property
    def tail_share(self) -> float:
        return self.exceedances / self.descending.size

    @property
    def tail_shapes(self) -> tuple[float, float]:
        return self.tail.tail_shapes

    def upper_quantile(self, tail: Floats) -> Floats:
        size = self.descending.size
        quantiles = self.descending[np.minimum(tail * size, size - 1).astype(np.int64)]
        beyond = tail < self.tail_share
        quantiles[beyond] = self.tail.upper_quantile(tail[beyond] / self.tail_share)
        return quantiles

    def var_and_es(self, level: float) -> tuple[float, float]:
        """Wang (2010), 2.27 and 2.28, for a level beyond the threshold."""
        within_tail = np.asarray(tail_probability(level) / self.tail_share)
        var = float(self.tail.upper_quantile(within_tail))
        return var, self.tail.mean_beyond(var)

    def spectral(self, spectrum: SmoothSpectrum) -> float:
        beyond = integrate_from_zero(
            lambda t: self.tail.upper_quantile(t / self.tail_share) * spectrum.density(1 - t, t),
            self.tail_share,
            spectrum.tail_order - self.tail.tail_shapes[1],
        )
        body = slice(self.exceedances, None)
        weights = spectrum.order_weights(self.descending.size)
        return beyond + float(weights[body] @ self.descending[body])
