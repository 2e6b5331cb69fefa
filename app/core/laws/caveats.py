"""The caveats of a law's tail, and of an answer, whichever model gave it."""

import math
from dataclasses import dataclass

import numpy as np

from app.core.laws.levels import tail_probability
from app.core.laws.measures import Measures
from app.core.notices.base import Notice
from app.core.numerics.arrays import Floats

_FEW_IN_TAIL = 10
_HEAVY_SHAPE = 0.9
INFINITE_VARIANCE_SHAPE = 0.5


def level_caveats(levels: tuple[float, ...]) -> list[Notice]:
    """Warns of each level under 0.5, which was probably meant as a tail probability."""
    return [
        Notice(
            "low_level",
            f"Level {level} is a confidence level, so this describes ordinary days and gains.",
            f"For a tail probability of {level}, send {tail_probability(level)}.",
        )
        for level in levels
        if level < 0.5
    ]


def tail_size_caveats(observations: float, levels: tuple[float, ...]) -> list[Notice]:
    """Warns of each level with few observations beyond it, given the effective sample size."""
    notices = []
    for level in levels:
        in_tail = round(observations * tail_probability(level), 9)
        if in_tail < 1:
            fact = (
                f"No observation lies beyond level {level} in a sample worth {observations:.0f}. "
                "The figures rest on the worst loss or on extrapolation, and may be far too low."
            )
            notices.append(Notice("empty_tail", fact))
        elif in_tail < _FEW_IN_TAIL:
            fact = (
                f"Only {in_tail:.3g} observations lie beyond level {level}, so the figures are "
                "imprecise."
            )
            advice = "Send a longer series or ask for an interval."
            notices.append(Notice("few_tail_observations", fact, advice))
    return notices


def heavy_tail_caveats(losses: Floats) -> list[Notice]:
    """Warns if Hill's estimate from (periods,) losses suggests a tail with no finite mean.

    A sample's ES is finite whatever its law, so it would not show this itself.
    """
    size = losses.size
    if size < 100:
        return []
    count = min(int(2 * math.sqrt(size)), size // 8)
    ascending = np.sort(losses)
    peaks = ascending[-count - 1 :] - ascending[size // 2]
    if peaks[0] <= 0 or (shape := np.log(peaks[1:] / peaks[0]).sum() / count) < _HEAVY_SHAPE:
        return []
    fact = (
        f"The largest losses look like a power law of shape {shape:.2g}; from 1 on there is no "
        "finite ES, and a sample's ES means little."
    )
    return [Notice("heavy_tail", fact, "Check with the gpd estimator.")]


def infinite_variance_caveats(shape: float) -> list[Notice]:
    """Warns if a tail has no variance. `shape` is 1 / its index, or 1 / the degrees of freedom."""
    if shape < INFINITE_VARIANCE_SHAPE:
        return []
    fact = (
        f"The law's tail has shape {shape:.3g}, as a t with {1 / shape:.3g} degrees of freedom "
        "does: its variance is infinite, and ES is unstable."
    )
    return [Notice("heavy_tail", fact, "Compare with historical.")]


def answer_caveats(values: Floats, measures: Measures) -> list[Notice]:
    """Explains each measure that does not exist, each negative VaR, and each ES under its VaR."""
    notices = []
    var, es, spectral = (part.tolist() for part in measures.split(values))
    for level, value_at_risk, shortfall in zip(measures.levels, var, es, strict=True):
        if value_at_risk < 0 and level >= 0.9:
            fact = f"VaR at {level} is negative: even a bad period is a gain."
            advice = "Check that the data are what their field says, and have the right sign."
            notices.append(Notice("negative_var", fact, advice))
        if math.isnan(shortfall):
            fact = (
                f"ES at {level} has no value: the tail is so heavy that it has no finite mean (a "
                "shape of 1 or more, or 1 degree of freedom or fewer)."
            )
            notices.append(Notice("no_finite_es", fact))
        elif shortfall < value_at_risk - 1e-12 * abs(value_at_risk):
            fact = (
                f"ES at {level} is below its VaR, which no distribution allows. Smoothing, an "
                "expansion or a correction has distorted the tail."
            )
            notices.append(Notice("es_below_var", fact, "Compare with historical."))
    if any(map(math.isnan, spectral)):
        fact = "A spectral measure has no value: the tail is too heavy for it to be finite."
        notices.append(Notice("no_finite_spectral_measure", fact))
    return notices


@dataclass(frozen=True)
class Answer:
    """A (measures.size,) array of measures, whose `notices` warn of thin tails and odd values."""

    values: Floats
    measures: Measures
    worth: float = math.inf
    """How many equally weighted observations they rest on."""

    @property
    def notices(self) -> list[Notice]:
        levels = self.measures.all_levels
        thin = tail_size_caveats(self.worth, levels)
        return [*level_caveats(levels), *thin, *answer_caveats(self.values, self.measures)]
