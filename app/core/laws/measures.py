"""What is asked for, and how the answers are laid out."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from app.core.laws.spectra import EsMixture, SmoothSpectrum, Spectrum
from app.core.numerics.arrays import Floats
from app.core.numerics.lazy import lazy


@dataclass(frozen=True)
class Measures:
    """The risk measures asked for: VaR and ES at each confidence level, and spectral measures.

    Answers lie along an array's last axis: each VaR, then each ES, then each spectrum. One layout
    lets resampling, filtering and scaling treat every measure alike.
    """

    levels: tuple[float, ...]
    spectra: tuple[Spectrum, ...] = ()

    @property
    def size(self) -> int:
        return 2 * len(self.levels) + len(self.spectra)

    @property
    def pairs(self) -> list[tuple[int, int]]:
        """The places of VaR and of ES at each level."""
        return [(i, len(self.levels) + i) for i in range(len(self.levels))]

    @lazy
    def all_levels(self) -> tuple[float, ...]:
        """The levels asked for, and those inside ES mixtures."""
        mixed = [a for s in self.spectra if isinstance(s, EsMixture) for a in s.levels]
        return tuple(dict.fromkeys([*self.levels, *mixed]))

    @lazy
    def smooth_spectra(self) -> tuple[SmoothSpectrum, ...]:
        return tuple(s for s in self.spectra if isinstance(s, SmoothSpectrum))

    def collect(
        self,
        var_and_es: Callable[[float], tuple[Any, Any]],
        spectral: Callable[[SmoothSpectrum], Any],
    ) -> Floats:
        """Lays out the answers of two functions, which give numbers or one number a sample."""
        risk = {level: var_and_es(level) for level in self.all_levels}
        answers = [risk[level][part] for part in (0, 1) for level in self.levels]
        for spectrum in self.spectra:
            if isinstance(spectrum, EsMixture):
                pairs = zip(spectrum.levels, spectrum.weights, strict=True)
                answers.append(sum(weight * risk[level][1] for level, weight in pairs))
            else:
                answers.append(spectral(spectrum))
        return np.array(answers, dtype=float).T

    def split(self, values: Floats) -> tuple[Floats, Floats, Floats]:
        """The VaR, ES and spectral parts of laid-out answers."""
        count = len(self.levels)
        return values[..., :count], values[..., count : 2 * count], values[..., 2 * count :]
