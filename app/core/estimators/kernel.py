"""Kernel-smoothed VaR and ES."""

import math
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from scipy import special

from app.core.costs import estimators as cost
from app.core.estimators.base import Estimate
from app.core.estimators.historical import EmpiricalEstimator
from app.core.laws.measures import Measures
from app.core.laws.smoothed import Smoothed, rule_of_thumb
from app.core.notices.errors import RiskError
from app.core.numerics.arrays import Floats, require_observations, require_variation
from app.core.numerics.seeds import Stream

Form = Literal["cdf", "order_statistics", "order_statistics_midpoint"]


def choose_bandwidth(losses: Floats, given: float | None, field: str) -> float:
    """A bandwidth in the units of the losses: the caller's, checked, or the rule of thumb."""
    require_observations(losses.size, 2, "A kernel estimate")
    if given is None:
        require_variation(losses, "a kernel bandwidth")
        return rule_of_thumb(losses)
    if given < 1e-13 * np.abs(losses).max():
        raise RiskError("The bandwidth is lost in the losses' rounding. Use a larger one.", field)
    return given


def smoothing_seconds(size: int, measures: Measures) -> float:
    """Roughly how many seconds one kernel estimate from `size` losses takes."""
    return cost.smoothing(size, len(measures.all_levels), len(measures.smooth_spectra))


@dataclass(frozen=True)
class Kernel(EmpiricalEstimator):
    """VaR inverts the smoothed distribution function, or is a smooth mean of order statistics.

    In the order-statistic forms `bandwidth` is on the probability scale, by default
    sqrt(level (1 - level) / (n + 2)) (Sheather and Marron 1990), and ES smooths the losses with
    the rule of thumb. So the answer never depends on the currency unit.
    """

    form: Form = "cdf"
    bandwidth: float | None = None

    def estimate(self, losses: Floats, measures: Measures, stream: Stream) -> Estimate:
        given = self.bandwidth if self.form == "cdf" else None
        law = Smoothed(losses, choose_bandwidth(losses, given, "model.estimator.bandwidth"))
        settings: dict[str, Any] = {"bandwidth": law.bandwidth}
        if self.form == "cdf":
            return Estimate(law.measure(measures), law, settings)
        ascending = np.sort(losses)

        def var_and_es(level: float) -> tuple[float, float]:
            var = float(self._rank_weights(losses.size, level) @ ascending)
            return var, law.mean_beyond(var)

        widths = [self._width(losses.size, level) for level in measures.levels]
        settings["probability_bandwidths"] = widths
        return Estimate(measures.collect(var_and_es, law.spectral), law, settings)

    def _width(self, size: int, level: float) -> float:
        return self.bandwidth or math.sqrt(level * (1 - level) / (size + 2))

    def _rank_weights(self, size: int, level: float) -> Floats:
        width = self._width(size, level)
        if self.form == "order_statistics":
            weights = np.diff(special.ndtr((np.arange(size + 1) / size - level) / width))
            return np.asarray(weights / weights.sum())
        distances = ((np.arange(size) + 0.5) / size - level) / width
        return np.asarray(special.softmax(-(distances**2) / 2))

    def seconds(self, size: int, measures: Measures) -> float:
        return smoothing_seconds(size, measures)
