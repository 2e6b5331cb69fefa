"""Estimators that fit a law to the whole sample."""

import math
from dataclasses import dataclass

import numpy as np

from app.core.costs import estimators as cost
from app.core.estimators.base import Estimate, Estimator
from app.core.estimators.t_fit import DF_RANGE, fit_student_t
from app.core.laws.measures import Measures
from app.core.laws.parametric import CornishFisher, Normal
from app.core.notices.base import Notice
from app.core.numerics.arrays import ROUNDING_NOISE, Floats, require_observations, require_variation
from app.core.numerics.moments import long_run_variance, moments
from app.core.numerics.seeds import Stream

# Reached at an excess kurtosis of 3.1, where ES at 0.975 is a fifth above that of a t law.
_DISTORTED_VARIANCE = 0.1


@dataclass(frozen=True)
class NormalFit(Estimator):
    """Fits a normal law by the sample mean and standard deviation.

    On a portfolio this is the variance-covariance method.
    """

    ddof: int = 1

    is_parametric = True
    has_tail_rows = True

    def estimate(self, losses: Floats, measures: Measures, stream: Stream) -> Estimate:
        require_observations(losses.size, 2, "The normal estimator")
        require_variation(losses, "a normal law")
        law = Normal(float(losses.mean()), float(losses.std(ddof=self.ddof)))
        settings = {"location": law.mean, "scale": law.standard_deviation}
        return Estimate(law.measure(measures), law, settings)

    def estimate_rows(self, samples: Floats, measures: Measures, stream: Stream) -> Floats:
        return self.tail_rows(samples, measures, np.empty(0))[0]

    def tail_rows(
        self, samples: Floats, measures: Measures, tails: Floats
    ) -> tuple[Floats, Floats]:
        means = samples.mean(axis=1, keepdims=True)
        centred = samples - means
        deviations = np.sqrt(np.vecdot(centred, centred) / (samples.shape[1] - self.ddof))[:, None]
        deviations[deviations <= ROUNDING_NOISE * np.abs(means)] = np.nan
        quantiles = means + deviations * Normal().upper_quantile(tails)
        return means + deviations * Normal().measure(measures), quantiles

    def standard_errors(self, losses: Floats, level: float) -> tuple[float, float]:
        """The delta method on mean + factor * sd, with a long-run variance."""
        centred, deviation = losses - losses.mean(), losses.std()
        var_error, es_error = (
            math.sqrt(long_run_variance(centred + k * centred * (centred / deviation) / 2))
            for k in Normal().var_and_es(level)
        )
        return var_error / math.sqrt(losses.size), es_error / math.sqrt(losses.size)

    def seconds(self, size: int, measures: Measures) -> float:
        return cost.normal(size, len(measures.spectra))


@dataclass(frozen=True)
class StudentTFit(Estimator):
    """Fits a Student t law by maximum likelihood, with its degrees of freedom unless given."""

    df: float | None = None

    is_parametric = True

    def estimate(self, losses: Floats, measures: Measures, stream: Stream) -> Estimate:
        require_observations(losses.size, 10 if self.df is None else 3, "The Student t estimator")
        require_variation(losses, "a Student t law")
        law = fit_student_t(losses, self.df)
        notices = []
        if self.df is None and np.isclose(law.df, DF_RANGE).any():
            meaning = "no heavier than a normal's" if law.df > 2 else "too heavy for this law"
            fact = (
                f"The degrees of freedom are at their limit of {law.df:g}: the tails are {meaning}."
            )
            notices.append(Notice("parameter_on_bound", fact))
        settings = {"df": law.df, "location": law.location, "scale": law.scale}
        return Estimate(law.measure(measures), law, settings, (*notices, *law.notices))

    def seconds(self, size: int, measures: Measures) -> float:
        return cost.student_t(size, len(measures.smooth_spectra))


@dataclass(frozen=True)
class CornishFisherFit(Estimator):
    """Fits the Cornish-Fisher expansion to the sample's first four moments, with divisor n."""

    is_parametric = is_expansion = True

    def estimate(self, losses: Floats, measures: Measures, stream: Stream) -> Estimate:
        require_observations(losses.size, 4, "The Cornish-Fisher estimator")
        require_variation(losses, "a Cornish-Fisher expansion")
        law = CornishFisher(*moments(losses))
        notices = []
        if not law.is_monotone:
            fact = (
                f"Skewness {law.skewness:.3g} and excess kurtosis {law.excess_kurtosis:.3g} lie "
                "outside the valid region of the Cornish-Fisher expansion: its quantiles do not "
                "rise with the level everywhere."
            )
            advice = "Prefer student_t, gpd or historical."
            notices.append(Notice("cornish_fisher_invalid", fact, advice))
        elif abs(law.variance_ratio - 1) > _DISTORTED_VARIANCE:
            fact = (
                f"At an excess kurtosis of {law.excess_kurtosis:.3g}, the Cornish-Fisher expansion "
                f"has {law.variance_ratio:.3g} times the sample's variance, so it misstates the "
                "tail."
            )
            advice = "Prefer student_t, gpd or historical."
            notices.append(Notice("cornish_fisher_distorted", fact, advice))
        return Estimate(law.measure(measures), law, notices=tuple(notices))

    def seconds(self, size: int, measures: Measures) -> float:
        return cost.cornish_fisher(size, len(measures.spectra))
