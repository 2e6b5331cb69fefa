"""Residuals as the shocks of simulated paths."""

import math

import numpy as np

from app.core.notices.base import Notice
from app.core.numerics.arrays import ROUNDING_NOISE, Floats

_VARIANCE_MISMATCH = 1.5
# A mean this many standard errors from 0 is real, and matters from this share of a deviation on.
_REAL_DRIFT, _LARGE_DRIFT = 3.0, 0.25


def standardised(residuals: Floats) -> Floats:
    """Scales each column of (n,) or (n, series) residuals to mean 0 and variance 1.

    A constant column becomes 0.
    """
    centred = residuals - residuals.mean(axis=0)
    deviation = np.sqrt((centred**2).mean(axis=0))
    varies = deviation > ROUNDING_NOISE * np.abs(residuals).max(axis=0)
    return np.asarray(centred / np.where(varies, deviation, np.inf))


def residual_caveats(residuals: Floats, horizon: int) -> list[Notice]:
    """Warns if (n,) residuals have a real mean, or a variance far from 1.

    Paths of `horizon` periods are drawn from the standardised residuals, which have neither.
    """
    notices, mean, variance = [], float(residuals.mean()), float(residuals.var())
    least = max(_REAL_DRIFT / math.sqrt(residuals.size), _LARGE_DRIFT / math.sqrt(horizon))
    if abs(mean) > least * math.sqrt(variance):
        fact = (
            f"The residuals have a mean of {mean:.2g} volatilities. The paths follow the filter's "
            f"mean and leave that out, so the figures may be too {'low' if mean > 0 else 'high'}."
        )
        advice = "Compare with the arma filter, or with non_overlapping."
        notices.append(Notice("drift_left_out", fact, advice))
    if not 1 / _VARIANCE_MISMATCH < variance < _VARIANCE_MISMATCH:
        fact = (
            f"The residuals have a variance of {variance:.3g}. The paths follow the filter, which "
            f"takes it as 1, so the figures may be too {'low' if variance > 1 else 'high'}."
        )
        notices.append(Notice("residual_variance", fact, "Compare with another filter."))
    return notices
