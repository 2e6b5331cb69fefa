"""Laws that sit on a finite set of losses."""

from collections.abc import Sequence

import numpy as np

from app.core.laws.base import Law
from app.core.laws.caveats import heavy_tail_caveats
from app.core.laws.levels import tail_probability
from app.core.laws.spectra import SmoothSpectrum
from app.core.notices.base import Notice
from app.core.numerics.arrays import Floats
from app.core.numerics.lazy import lazy

# Probabilities such as 0.02 + 0.08 must count as reaching 0.1, and no further.
_SUM_ROUNDING = 1e-11


def effective_size(weights: Floats) -> float:
    """The effective sample size: how many equal weights would be as precise (Kish 1965)."""
    return float(weights.sum() ** 2 / (weights @ weights))


class Discrete(Law):
    """The law that puts (n,) `weights` on (n,) `losses`. Weights are equal unless given.

    They need not sum to 1. Sorting waits until it is needed.
    """

    def __init__(self, losses: Floats, weights: Floats | None = None) -> None:
        self._losses = losses
        self._weights = weights

    @lazy
    def _ranked(self) -> tuple[Floats, Floats]:
        """The losses from the largest down, and the probability of each or a larger one."""
        if self._weights is None:
            size = self._losses.size
            return np.sort(self._losses)[::-1], np.arange(1, size + 1) / size
        possible = self._weights > 0
        losses = self._losses[possible]
        order = np.argsort(-losses)
        reached = np.cumsum(self._weights[possible][order])
        return losses[order], reached / reached[-1]

    @property
    def notices(self) -> Sequence[Notice]:
        return heavy_tail_caveats(self._losses)

    def upper_quantile(self, tail: Floats) -> Floats:
        losses, reached = self._ranked
        rank = np.searchsorted(reached, tail * (1 + _SUM_ROUNDING), side="right")
        return np.asarray(losses[np.minimum(rank, losses.size - 1)])

    def var_and_es(self, level: float) -> tuple[float, float]:
        """ES = VaR + E[(X - VaR)+] / (1 - level), which splits the atom at VaR."""
        losses, reached = self._ranked
        tail = tail_probability(level)
        var = float(self.upper_quantile(np.asarray(tail)))
        beyond = int(np.count_nonzero(losses > var))
        probabilities = np.diff(reached[:beyond], prepend=0.0)
        return var, var + float(probabilities @ (losses[:beyond] - var)) / tail

    def spectral(self, spectrum: SmoothSpectrum) -> float:
        losses, reached = self._ranked
        return float(np.diff(spectrum.tail_weight(reached), prepend=0.0) @ losses)

    def sample(self, shape: tuple[int, ...], rng: np.random.Generator) -> Floats:
        if self._weights is None:
            return self._losses[rng.integers(self._losses.size, size=shape)]
        return super().sample(shape, rng)
