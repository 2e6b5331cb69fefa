"""A covariance that the caller states, and may have rounded."""

from dataclasses import dataclass

import numpy as np

from app.core.history.series import SMALLEST
from app.core.notices.base import Notice
from app.core.notices.errors import RiskError
from app.core.numerics.arrays import Floats

# Limits on the correlations' asymmetry and on their most negative eigenvalue. Arithmetic leaves
# less than the first. Printing daily covariances to eight decimals leaves less than the second.
_EXACT, _ROUNDED = 1e-8, 1e-3


@dataclass(frozen=True)
class StatedCovariance:
    """A caller's (series, series) covariance as a factor, repaired if rounding spoiled it."""

    factor: Floats
    """Of a valid covariance with the stated variances: factor' factor."""
    notices: list[Notice]

    @classmethod
    def of(cls, covariance: Floats) -> "StatedCovariance":
        deviations = np.sqrt(np.abs(np.diag(covariance)))
        divisors = np.where(deviations > 0, deviations, SMALLEST)
        correlation = np.clip(covariance / divisors / divisors[:, None], -2, 2)
        if (asymmetry := np.abs(correlation - correlation.T).max()) > _ROUNDED:
            raise RiskError("The matrix must be symmetric.", "covariance")
        sizes, axes = np.linalg.eigh((correlation + correlation.T) / 2)
        worst = f"the smallest eigenvalue of its correlations is {sizes[0]:.3g}"
        if sizes[0] < -_ROUNDED:
            raise RiskError(
                f"The matrix is not positive semi-definite: {worst}. Check the correlations, or "
                "send more digits.",
                "covariance",
            )
        factor = (axes * np.sqrt(np.where(sizes > 1e-14, sizes, 0.0))).T
        if max(asymmetry, -sizes[0]) <= _EXACT:
            return cls(factor * deviations, [])
        fact = (
            f"The matrix is slightly invalid, as rounding makes it: {worst}. It was made symmetric "
            "and rid of negative eigenvalues, with the same variances. The risk of a close hedge "
            "may depend on that."
        )
        factor /= np.maximum(np.linalg.norm(factor, axis=0), SMALLEST)
        return cls(factor * deviations, [Notice("covariance_repaired", fact, "Send more digits.")])
