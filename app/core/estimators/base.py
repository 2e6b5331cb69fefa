"""What every estimator offers. A new one writes `estimate`; the rest follows."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any, ClassVar

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from app.core.costs import estimators as cost
from app.core.laws.base import Law
from app.core.laws.measures import Measures
from app.core.notices.base import Notice
from app.core.notices.errors import CombinationError, RiskError
from app.core.numerics.arrays import Floats, Ints, batch_sizes
from app.core.numerics.seeds import Stream
from app.core.numerics.spreading import spread_drawn
from app.core.resampling.schemes import Scheme


@dataclass(frozen=True)
class Estimate:
    """What an estimator found in one sample: the measures, and the law behind them."""

    values: Floats
    """Laid out as `Measures` says."""
    law: Law
    """The distribution of the loss as this estimator sees it."""
    settings: dict[str, Any] = field(default_factory=dict)
    """What was chosen or fitted on the caller's behalf."""
    notices: tuple[Notice, ...] = ()


class Estimator(ABC):
    """A method that turns a sample of losses into VaR, ES and spectral measures.

    A sample is a (periods,) array, oldest first, in which a loss is positive. Measures are in its
    units. A subclass must write `estimate`, and may override the batched methods for speed.
    """

    is_random: ClassVar[bool] = False
    is_parametric: ClassVar[bool] = False
    """Whether `Estimate.law` is a fitted law, and not the sample itself."""
    is_expansion: ClassVar[bool] = False
    """Whether that law only approximates some quantiles, and is no model of the whole sample."""
    uses_order: ClassVar[bool] = False
    """Whether shuffling the losses would change the estimate."""
    takes_filters_law: ClassVar[bool] = False
    """Whether it measures the law that a filter was fitted with, and estimates nothing itself."""
    has_tail_rows: ClassVar[bool] = False
    """Whether it can estimate many windows at once."""

    @abstractmethod
    def estimate(self, losses: Floats, measures: Measures, stream: Stream) -> Estimate:
        """Estimates the measures from (periods,) losses. Any random draws come from `stream`."""

    def seconds(self, size: int, measures: Measures) -> float:
        """Roughly how long `estimate` takes on one core. The default errs on the long side."""
        return cost.unmeasured(size, len(measures.spectra))

    def given(self, innovations: Law) -> "Estimator":
        """Returns this estimator, set to run on the residuals of a filter with that law."""
        return self

    def nested(self) -> "Estimator":
        """Returns this estimator with few enough resamples to run inside another bootstrap."""
        return self

    def estimate_rows(self, samples: Floats, measures: Measures, stream: Stream) -> Floats:
        """The values for each row of `samples`; NaN throughout for a row that fails."""
        return _each(lambda sample: self.estimate(sample, measures, stream), samples, measures)

    def tail_rows(
        self, samples: Floats, measures: Measures, tails: Floats
    ) -> tuple[Floats, Floats]:
        """For a rolling run, many windows at once: `estimate_rows`, and each law at `tails`.

        A row whose estimate has caveats is NaN too, and is left to `estimate`.
        """
        raise NotImplementedError

    def row_seconds(self, size: int, measures: Measures) -> float:
        """What `tail_rows` takes for each window, beyond one pass over it."""
        return 0.0

    def window_rows(
        self, losses: Floats, window: int, measures: Measures, tails: Floats
    ) -> tuple[Floats, Floats]:
        """`tail_rows` for every moving window of the losses."""
        return self.tail_rows(sliding_window_view(losses, window), measures, tails)

    def residual_rows(
        self,
        residuals: Sequence[Floats] | Floats,
        laws: Sequence[Law],
        measures: Measures,
        tails: Floats,
    ) -> tuple[Floats, Floats]:
        """`tail_rows` for the residuals of many fits of a filter, each with its innovation law."""
        return self.tail_rows(np.asarray(residuals), measures, tails)

    def estimate_resample(
        self, losses: Floats, days: Ints, measures: Measures, stream: Stream
    ) -> Estimate:
        """The estimate from resampled `days`. One that uses order lets each day keep its place."""
        return self.estimate(losses[days], measures, stream)

    def bootstrap(
        self, losses: Floats, measures: Measures, count: int, scheme: Scheme, stream: Stream
    ) -> Floats:
        """Estimates from `count` resamples: (count, measures.size), with NaN where one fails."""

        def estimates(days: Ints) -> Floats:
            if not self.uses_order:
                return self.estimate_rows(losses[days], measures, stream)
            return _each(
                lambda d: self.estimate_resample(losses, d, measures, stream), days, measures
            )

        draw = partial(scheme.draw, losses.size, rng=stream.rng)
        return self.in_batches(draw, estimates, count, losses.size)

    def in_batches(
        self, draw: Callable[[int], Any], estimates: Callable[[Any], Floats], count: int, size: int
    ) -> Floats:
        """Stacks the `estimates` of `count` samples of `size`. `draw` makes a batch of so many."""
        batches = list(batch_sizes(count, size))
        if self.is_random:  # Its estimates draw from the same generator, between the batches.
            return np.vstack([estimates(draw(rows)) for rows in batches])
        return np.vstack(spread_drawn(draw, estimates, batches))

    def resample_seconds(self, size: int, measures: Measures, scheme: Scheme) -> float:
        """Roughly how long `bootstrap` takes for each resample."""
        return self.seconds(size, measures) + cost.drawing(size)

    def standard_errors(self, losses: Floats, level: float) -> tuple[float, float]:
        """Asymptotic standard errors of VaR and ES."""
        raise CombinationError(
            "This estimator has no asymptotic interval. Use a bootstrap interval.", "interval.type"
        )

    def exact_bootstrap_mean(self, losses: Floats, measures: Measures) -> Floats:
        """The (measures.size,) mean of the estimate over all possible resamples."""
        raise CombinationError(
            "The exact bias correction is for the historical estimator. Use the bootstrap one.",
            "model.bias_correction.type",
        )


def _each(estimate: Callable[[Any], Estimate], rows: Floats | Ints, measures: Measures) -> Floats:
    values = np.full((len(rows), measures.size), np.nan)
    for index, row in enumerate(rows):
        with suppress(RiskError):
            values[index] = estimate(row).values
    return values
