"""The law that a filter was fitted with, as the estimator of its residuals' risk."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import lru_cache
from typing import Any

import numpy as np

from app.core.costs import estimators as cost
from app.core.estimators.base import Estimate, Estimator
from app.core.laws.base import Law
from app.core.laws.flexible import Ged, SkewT
from app.core.laws.levels import tail_probability
from app.core.laws.measures import Measures
from app.core.laws.parametric import Normal, StudentT
from app.core.numerics.arrays import Floats
from app.core.numerics.seeds import Stream


@lru_cache(maxsize=16)
def measured(law: Law, measures: Measures) -> Floats:
    """In a rolling run the normal law is the same in every window."""
    values = law.measure(measures)
    values.flags.writeable = False
    return values


def _stacked(laws: Sequence[Law]) -> StudentT | SkewT | Ged | None:
    """One law whose parameters are arrays, where its quantiles and tail means broadcast."""
    first = laws[0]
    if not isinstance(first, StudentT | SkewT | Ged) or len(set(map(type, laws))) > 1:
        return None
    names = [field.name for field in fields(first)]
    columns: dict[str, Any] = {n: np.array([getattr(law, n) for law in laws]) for n in names}
    return type(first)(**columns)


@dataclass(frozen=True)
class InnovationLaw(Estimator):
    """An estimator that ignores the residuals, and measures the law their filter assumes."""

    law: Law = Normal()

    is_parametric = takes_filters_law = has_tail_rows = True

    def given(self, innovations: Law) -> Estimator:
        return InnovationLaw(innovations)

    def estimate(self, losses: Floats, measures: Measures, stream: Stream) -> Estimate:
        return Estimate(measured(self.law, measures), self.law)

    def tail_rows(
        self, samples: Floats, measures: Measures, tails: Floats
    ) -> tuple[Floats, Floats]:
        return self.residual_rows((), [self.law] * len(samples), measures, tails)

    def residual_rows(
        self,
        residuals: Sequence[Floats] | Floats,
        laws: Sequence[Law],
        measures: Measures,
        tails: Floats,
    ) -> tuple[Floats, Floats]:
        first, count = laws[0], len(laws)
        if all(law is first or law == first for law in laws):
            values, quantiles = measured(first, measures), first.upper_quantile(tails)
            return np.tile(values, (count, 1)), np.tile(quantiles, (count, 1))
        if measures.smooth_spectra or (stacked := _stacked(laws)) is None:
            values = np.array([measured(law, measures) for law in laws])
            return values, np.array([law.upper_quantile(tails) for law in laws])

        def var_and_es(level: float) -> tuple[Floats, Floats]:
            tail = np.asarray(tail_probability(level))
            return stacked.upper_quantile(tail), stacked.tail_mean(tail)

        values = measures.collect(var_and_es, stacked.spectral)
        return values, stacked.upper_quantile(tails[:, None]).T

    def row_seconds(self, size: int, measures: Measures) -> float:
        return cost.given_law_row(len(measures.levels))

    def seconds(self, size: int, measures: Measures) -> float:
        return cost.given_law(measures.size, len(measures.smooth_spectra))
