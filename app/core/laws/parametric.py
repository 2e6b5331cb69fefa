"""Laws with a formula."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from app.core.laws.base import ContinuousLaw, Innovations
from app.core.laws.levels import tail_probability
from app.core.numerics.arrays import Floats


def normal_density(z: float) -> float:
    """The standard normal density at z."""
    return math.exp(-z * z / 2) / math.sqrt(2 * math.pi)


def t_partial_mean(df: float, t: Floats) -> Floats:
    """E[T; T > t] = density(t) (df + t^2) / (df - 1), for df > 1 (Wang 2010, 2.55)."""
    log_density = -(df + 1) / 2 * np.log1p(t * t / df) - special.betaln(df / 2, 0.5)
    return np.asarray(np.exp(log_density) / np.sqrt(df) * (df + t * t) / (df - 1))


@dataclass(frozen=True)
class Normal(Innovations):
    """The normal law of a loss, standard by default."""

    mean: float = 0.0
    standard_deviation: float = 1.0

    def lower_quantile(self, level: Floats) -> Floats:
        return np.asarray(self.mean + self.standard_deviation * special.ndtri(level))

    def upper_quantile(self, tail: Floats) -> Floats:
        return np.asarray(self.mean - self.standard_deviation * special.ndtri(tail))

    def var_and_es(self, level: float) -> tuple[float, float]:
        """ES = mean + sd * density(z) / (1 - level) (Wang 2010, 2.54)."""
        z = float(special.ndtri(level))
        shortfall = normal_density(z) / tail_probability(level)
        return (
            self.mean + self.standard_deviation * z,
            self.mean + self.standard_deviation * shortfall,
        )

    def cdf(self, values: Floats) -> Floats:
        return np.asarray(special.ndtr((values - self.mean) / self.standard_deviation))

    def log_density(self, values: Floats) -> Floats:
        z = (values - self.mean) / self.standard_deviation
        return -z * z / 2 - math.log(self.standard_deviation * math.sqrt(2 * math.pi))

    def sample(self, shape: tuple[int, ...], rng: np.random.Generator) -> Floats:
        return rng.normal(self.mean, self.standard_deviation, shape)


@dataclass(frozen=True)
class StudentT(Innovations):
    """The law of location + scale * T, where T is Student's t with `df` degrees of freedom.

    `scale` is not the standard deviation: see `with_unit_variance`.
    """

    df: float
    location: float = 0.0
    scale: float = 1.0

    @classmethod
    def with_unit_variance(cls, df: float) -> "StudentT":
        return cls(df, 0.0, math.sqrt((df - 2) / df))

    @property
    def tail_shapes(self) -> tuple[float, float]:
        return 1 / self.df, 1 / self.df

    def lower_quantile(self, level: Floats) -> Floats:
        return np.asarray(self.location + self.scale * special.stdtrit(self.df, level))

    def upper_quantile(self, tail: Floats) -> Floats:
        return np.asarray(self.location - self.scale * special.stdtrit(self.df, tail))

    def var_and_es(self, level: float) -> tuple[float, float]:
        t, shortfall = special.stdtrit(self.df, level), math.nan
        if self.df > 1:
            shortfall = float(t_partial_mean(self.df, t)) / tail_probability(level)
        return self.location + self.scale * float(t), self.location + self.scale * shortfall

    def tail_mean(self, tail: Floats) -> Floats:
        beyond = t_partial_mean(self.df, special.stdtrit(self.df, tail))
        return np.where(self.df > 1, self.location + self.scale * beyond / tail, np.nan)

    def cdf(self, values: Floats) -> Floats:
        return np.asarray(special.stdtr(self.df, (values - self.location) / self.scale))

    def log_density(self, values: Floats) -> Floats:
        df, t = self.df, (values - self.location) / self.scale
        constant = special.betaln(df / 2, 0.5) + math.log(self.scale * math.sqrt(df))
        return np.asarray(-(df + 1) / 2 * np.log1p(t * t / df) - constant)

    def sample(self, shape: tuple[int, ...], rng: np.random.Generator) -> Floats:
        return self.location + self.scale * rng.standard_t(self.df, shape)


def standard_law(df: float | None) -> Innovations:
    """The law with zero mean and unit variance: a t with `df` degrees of freedom, or the normal."""
    return Normal() if df is None else StudentT.with_unit_variance(df)


@dataclass(frozen=True)
class GeneralisedPareto(ContinuousLaw):
    """The generalised Pareto law of losses above `location`, with `scale` in their units.

    `shape` is 1 / the tail index. At 0 the law is exponential, and from 1 on it has no mean.
    """

    shape: float
    scale: float
    location: float = 0.0

    @property
    def tail_shapes(self) -> tuple[float, float]:
        return 0.0, max(self.shape, 0.0)

    def _at_log_tail(self, log_tail: Floats) -> Floats:
        # exprel is (e^x - 1) / x, so shape 0 is a limit and not a division.
        growth = special.exprel(-self.shape * log_tail)
        return np.asarray(self.location - self.scale * log_tail * growth)

    def lower_quantile(self, level: Floats) -> Floats:
        return self._at_log_tail(np.log1p(-level))

    def upper_quantile(self, tail: Floats) -> Floats:
        return self._at_log_tail(np.log(tail))

    def survival(self, losses: Floats) -> Floats:
        excess = (losses - self.location) / self.scale
        return np.asarray(special.inv_boxcox(-excess, -self.shape))

    def mean_beyond(self, loss: float) -> float:
        """E[X | X > loss] (Wang 2010, 2.24)."""
        if self.shape >= 1:
            return math.nan
        return loss + (self.scale + self.shape * (loss - self.location)) / (1 - self.shape)

    def var_and_es(self, level: float) -> tuple[float, float]:
        var = self.quantile(level)
        return var, self.mean_beyond(var)


@dataclass(frozen=True)
class CornishFisher(ContinuousLaw):
    """The law whose quantiles are the normal's, corrected for skewness and kurtosis by a cubic."""

    mean: float
    standard_deviation: float
    skewness: float
    excess_kurtosis: float

    @property
    def _cubic(self) -> tuple[float, float, float, float]:
        """The coefficients of 1, z, z^2 and z^3."""
        s, k = self.skewness, self.excess_kurtosis
        return -s / 6, 1 - k / 8 + 5 * s * s / 36, s / 6, k / 24 - s * s / 18

    @property
    def is_monotone(self) -> bool:
        """Whether the cubic only rises, as a quantile function must."""
        _, linear, square, cube = self._cubic
        return linear > 0 and square * square <= 3 * linear * cube

    @property
    def variance_ratio(self) -> float:
        """The cubic's variance over the one that it was given, from the normal's moments."""
        _, linear, square, cube = self._cubic
        return (linear + 3 * cube) ** 2 + 2 * square**2 + 6 * cube**2

    def _at(self, z: Floats) -> Floats:
        c0, c1, c2, c3 = self._cubic
        return self.mean + self.standard_deviation * (c0 + z * (c1 + z * (c2 + z * c3)))

    def lower_quantile(self, level: Floats) -> Floats:
        return self._at(special.ndtri(level))

    def upper_quantile(self, tail: Floats) -> Floats:
        return self._at(-special.ndtri(tail))

    def var_and_es(self, level: float) -> tuple[float, float]:
        """ES is the mean of the cubic beyond z, from the normal's partial moments."""
        _, c1, c2, c3 = self._cubic
        z = float(special.ndtri(level))
        shortfall = normal_density(z) * (c1 + c2 * z + c3 * (z * z + 2)) / tail_probability(level)
        return self.quantile(level), self.mean + self.standard_deviation * shortfall


@dataclass(frozen=True)
class LognormalPosition(ContinuousLaw):
    """The loss value * (1 - e^R) on a holding whose log return R is normal."""

    value: float
    mean: float
    volatility: float

    def _at(self, z: Floats) -> Floats:
        adverse = -math.copysign(self.volatility, self.value)
        return np.asarray(-self.value * np.expm1(self.mean + adverse * z))

    def lower_quantile(self, level: Floats) -> Floats:
        return self._at(special.ndtri(level))

    def upper_quantile(self, tail: Floats) -> Floats:
        return self._at(-special.ndtri(tail))

    def var_and_es(self, level: float) -> tuple[float, float]:
        adverse, z = -math.copysign(self.volatility, self.value), special.ndtri(level)
        log_share = special.log_ndtr(adverse - z) - special.log_ndtr(-z)
        growth = np.expm1(self.mean + self.volatility**2 / 2 + log_share)
        return self.quantile(level), float(-self.value * growth)
