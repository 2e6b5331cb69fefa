"""Paths over several periods: the shocks that make them, and how far their figures can be trusted.

A period has two shocks of the same rank. The *driver* feeds the variance. It has mean 0 and mean
square 1 whatever the estimator, or the variance would drift from the filter's forecast. The other
makes the loss, and has the shape of the estimator's law.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from app.core.estimators.historical import Historical
from app.core.filters.residuals import standardised
from app.core.laws.base import Law
from app.core.laws.levels import tail_count
from app.core.laws.measures import Measures
from app.core.notices.base import Notice
from app.core.notices.catalogue import Severity
from app.core.numerics.arrays import Floats

# A t quantile costs as much as a hundred look-ups, so only the outer cells compute theirs.
_CELLS, _EXACT_CELLS = 4096, 8
# A fitted tail may have no variance, so a law is standardised within the residuals' reach. In a
# short sample that is at least this many deviations.
_LEAST_REACH = 6.0
# With fewer, the mean excess over VaR is uncertain by a fifth, and so is its standard error.
_FEW_PATHS = 30
# With fewer, it is uncertain by a third.
_TOO_FEW_PATHS = 10


class Shocks(ABC):
    @abstractmethod
    def draw(self, shape: tuple[int, int], rng: np.random.Generator) -> tuple[Floats, Floats]:
        """The (paths, horizon) shocks that make the losses, and their drivers."""


@dataclass(frozen=True)
class InnovationShocks(Shocks):
    """The filter's own law, which is standard already."""

    law: Law

    def draw(self, shape: tuple[int, int], rng: np.random.Generator) -> tuple[Floats, Floats]:
        shocks = self.law.sample(shape, rng)
        return shocks, shocks


class ResidualShocks(Shocks):
    """Residuals drive the variance, with equal weights, and `law` was estimated from them.

    The first loss follows the law as it is, as the one-period answer does. Later ones are
    standardised, since the noise in a law's mean and variance would add up over the horizon. They
    have the law's shape if it `is_fitted`, and are else the residuals themselves.
    """

    def __init__(self, residuals: Floats, law: Law, is_fitted: bool) -> None:
        self.drivers = standardised(np.sort(residuals)[::-1])
        self.law = law
        self.table: Floats | None = None
        if is_fitted:
            self.table = law.upper_quantile((np.arange(_CELLS) + 0.5) / _CELLS)
            reach = max(float(np.abs(self.drivers).max()), _LEAST_REACH) * residuals.std()
            body = np.clip(self.table, residuals.mean() - reach, residuals.mean() + reach)
            self.mean, self.deviation = body.mean(), body.std()

    def draw(self, shape: tuple[int, int], rng: np.random.Generator) -> tuple[Floats, Floats]:
        tails = np.maximum(rng.random(shape), 2.0**-54)
        drivers = self.drivers[(tails * self.drivers.size).astype(np.intp)]
        if self.table is None:
            shocks = drivers.copy()
            shocks[:, 0] = self.law.upper_quantile(tails[:, 0])
            return shocks, drivers
        shocks = self.table[(tails * _CELLS).astype(np.intp)]
        outer = np.abs(tails - 0.5) > 0.5 - _EXACT_CELLS / _CELLS
        shocks[outer] = self.law.upper_quantile(tails[outer])
        shocks[:, 1:] = (shocks[:, 1:] - self.mean) / self.deviation
        return shocks, drivers


@dataclass(frozen=True)
class PathTotals:
    """The (paths,) total losses of a simulation, which give its Monte Carlo errors and warnings."""

    totals: Floats
    measures: Measures

    def standard_errors(self) -> Floats:
        """How much another seed would move each VaR, and then each ES."""
        errors = [Historical().standard_errors(self.totals, a) for a in self.measures.levels]
        return np.transpose(errors).ravel()

    @property
    def notices(self) -> list[Notice]:
        level = max(self.measures.all_levels)
        first = max(self.totals.size - tail_count(self.totals.size, level)[0] - 1, 0)
        tail = np.partition(self.totals, first)[first:]
        excesses = tail - tail[0]
        if not excesses.any():
            return []
        excesses /= excesses.max()
        if (effective := excesses.sum() ** 2 / (excesses @ excesses)) >= _FEW_PATHS:
            return []
        fact = (
            f"ES at {level} rests on about {effective:.0f} of {self.totals.size} paths, so another "
            "seed may move it by more than its standard error says."
        )
        advice = "Use more paths, a shorter horizon, or a lighter-tailed model."
        severity: Severity = "serious" if effective < _TOO_FEW_PATHS else "caution"
        return [Notice("few_paths_dominate", fact, advice, severity=severity)]
