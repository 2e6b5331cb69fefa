"""The caveats of a law's tail, and of an answer, whichever model gave it."""

import math
from dataclasses import dataclass

import numpy as np

from app.core.laws.levels import tail_probability
from app.core.laws.measures import Measures
from app.core.notices.base import Notice
from app.core.notices.catalogue import Severity
from app.core.numerics.arrays import Floats

_FEW_IN_TAIL = 10
# The supervisor's 250 days at 0.975 leave 6.25 in the tail, so that many are usual for the method.
_USUAL_IN_TAIL = 5
USE_EVERY_PERIOD = 'Set horizon_method to "overlapping", or with a filter to "simulation".'
_HEAVY_SHAPE = 0.9
INFINITE_VARIANCE_SHAPE = 0.5
# ES is about VaR / (1 - shape), so from here on a usual error of 0.1 in the shape adds a third.
_UNSTABLE_SHAPE = 0.6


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


def tail_size_caveats(
    observations: float, levels: tuple[float, ...], advice: str = "", overlap: int = 1
) -> list[Notice]:
    """Warns of the levels with few observations beyond them, given the effective sample size.

    `advice` replaces the usual one. `overlap` is the length of overlapping blocks, of which
    `observations` would fit side by side. Such blocks pass a high level in runs of about the root
    of their length, so their tail holds that many times more separate events.
    """
    if not levels or observations * tail_probability(max(levels)) >= _FEW_IN_TAIL:
        return []
    in_tail = {level: round(observations * tail_probability(level), 9) for level in levels}

    def notice(code: str, fact: str, remedy: str, thinnest: float) -> Notice:
        events = in_tail[thinnest] * math.sqrt(overlap)
        severity: Severity = (
            "serious" if events < 1 else "caution" if events < _USUAL_IN_TAIL else "note"
        )
        return Notice(code, fact, advice or remedy, severity=severity)

    notices = []
    if empty := [level for level, count in in_tail.items() if count < 1]:
        fact = (
            f"No observation lies beyond level {min(empty)} in a sample worth {observations:.0f}. "
            "The figures rest on the worst loss or on extrapolation, and may be far too low."
        )
        notices.append(notice("empty_tail", fact, "Send a longer series.", max(empty)))
    if few := sorted(level for level, count in in_tail.items() if 1 <= count < _FEW_IN_TAIL):
        higher = f" and {in_tail[few[-1]]:.3g} beyond {few[-1]}" if few[1:] else ""
        fact = (
            f"Only {in_tail[few[0]]:.3g} observations lie beyond level {few[0]}{higher}, so the "
            "figures are imprecise."
        )
        remedy = "Send a longer series or ask for an interval."
        notices.append(notice("few_tail_observations", fact, remedy, few[-1]))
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
    severity: Severity = "serious" if shape >= _UNSTABLE_SHAPE else "caution"
    return [Notice("heavy_tail", fact, "Compare with historical.", severity=severity)]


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
    are_blocks: bool = False
    """Whether those are blocks of several periods that lie side by side."""

    @property
    def notices(self) -> list[Notice]:
        levels = self.measures.all_levels
        thin = tail_size_caveats(self.worth, levels, USE_EVERY_PERIOD if self.are_blocks else "")
        return [*level_caveats(levels), *thin, *answer_caveats(self.values, self.measures)]
