"""Why an interval may hold the true figure less often than its level says."""

import math
from dataclasses import dataclass

import numpy as np

from app.core.laws.levels import tail_probability
from app.core.notices.base import Notice
from app.core.numerics.arrays import Floats
from app.core.numerics.moments import long_run_variance, long_run_window

# Under t(4) losses, a 95% interval for ES covers under 90% with half as many in the tail.
_ENOUGH_IN_TAIL = 100
_ENOUGH_TO_STUDENTIZE = 6
# Independent losses pass this many standard errors in about one sample of fifty.
_CLEAR_DEPENDENCE = 2.75
_FEWEST_TO_TEST = 30


def is_dependent(sample: Floats) -> bool:
    """Whether (periods,) losses, or their sizes, cluster in time.

    It tests their ranks, so that one outlier cannot hide the clustering.
    """
    size = sample.size
    steps = np.diff(sample)
    # A sample that was sent sorted has no order in time to test.
    if size < _FEWEST_TO_TEST or np.all(steps >= 0) or np.all(steps <= 0):
        return False
    # The standard error of a Bartlett long-run variance, relative to the variance.
    error = math.sqrt(4 * long_run_window(size) / (3 * size))
    for series in (sample, np.abs(sample - np.median(sample))):
        ranks = np.searchsorted(np.sort(series), series) / size
        # Squared ranks give the tail, which is what is measured, most of the weight.
        scores = ranks**2
        if long_run_variance(scores) > (1 + _CLEAR_DEPENDENCE * error) * scores.var():
            return True
    return False


@dataclass(frozen=True)
class Coverage:
    """The assumptions behind an interval, whose `notices` say why it may be too narrow."""

    levels: tuple[float, ...]
    tail_worth: float = math.inf
    """How many observations an ES rests on, where it comes from the sample's own tail."""
    is_dependent: bool = False
    allows_dependence: bool = False
    takes_volatility_as_known: bool = False
    takes_dynamics_as_known: bool = False
    takes_law_as_known: bool = False
    is_smoothed: bool = False
    is_scaled: bool = False
    """Whether one period's interval was multiplied by the square root of time."""
    is_studentized: bool = False
    can_be_studentized: bool = False

    @property
    def notices(self) -> list[Notice]:
        level = max(self.levels)
        in_tail = round(self.tail_worth * tail_probability(level), 9)
        treatment, remedy = "takes them as independent", "Use block_bootstrap, which does not."
        if self.allows_dependence:
            treatment, remedy = "allows for that over some weeks, but not for slower swings", ""
        enough = _ENOUGH_TO_STUDENTIZE if self.is_studentized else _ENOUGH_IN_TAIL
        for_thin_tail = "Use a longer history, or a lower level."
        if self.can_be_studentized and not self.is_studentized:
            for_thin_tail = "Set interval.method to studentized, which allows for that."
        caveats = {
            "interval_omits_dependence": (
                self.is_dependent,
                "The observations cluster, so the interval is probably too narrow. The interval "
                f"{treatment}.",
                remedy,
            ),
            "interval_omits_volatility": (
                self.takes_volatility_as_known,
                "The interval takes today's volatility as known. It leaves out that error, which "
                "is often the largest, and so is too narrow.",
                "Use a garch filter, whose interval includes it.",
            ),
            "interval_omits_dynamics": (
                self.takes_dynamics_as_known,
                "The interval allows for the parameters' error, and takes the form of the "
                "covariance model as right. It is too narrow if not.",
                "Compare with another model.",
            ),
            "interval_omits_law": (
                self.takes_law_as_known,
                "The interval holds only if the losses follow the law that was fitted, and may "
                "miss by far if not.",
                "Compare with the interval of a historical estimate.",
            ),
            "interval_omits_smoothing": (
                self.is_smoothed,
                "The interval leaves out the kernel's bias, which raises VaR and lowers ES.",
                "Compare with a smaller bandwidth, or with historical.",
            ),
            "interval_omits_scaling": (
                self.is_scaled,
                "The interval is one period's, scaled. It leaves out the error of the square root "
                "of time, which is usually larger.",
                "",
            ),
            "interval_thin_tail": (
                in_tail < enough,
                f"With {in_tail:.3g} observations beyond level {level}, the interval for ES covers "
                "less than its level, and mostly errs low: the sample lacks the rarest losses.",
                for_thin_tail,
            ),
        }
        return [Notice(code, fact, fix) for code, (holds, fact, fix) in caveats.items() if holds]
