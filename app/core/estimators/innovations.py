"""The law that a filter was fitted with, as the estimator of its residuals' risk."""

from dataclasses import dataclass
from functools import lru_cache

from app.core.arrays import Floats
from app.core.estimators.base import Estimate, Estimator
from app.core.laws.base import Law
from app.core.laws.parametric import Normal
from app.core.measures import Measures
from app.core.seeds import Stream


@lru_cache(maxsize=16)
def measured(law: Law, measures: Measures) -> Floats:
    """In a rolling run the normal law is the same in every window."""
    values = law.measure(measures)
    values.flags.writeable = False
    return values


@dataclass(frozen=True)
class InnovationLaw(Estimator):
    law: Law = Normal()

    is_parametric = True

    def given(self, innovations: Law) -> Estimator:
        return InnovationLaw(innovations)

    def estimate(self, losses: Floats, measures: Measures, stream: Stream) -> Estimate:
        return Estimate(measured(self.law, measures), self.law)

    def seconds(self, size: int, measures: Measures) -> float:
        return 1e-5 * measures.size + 1e-3 * len(measures.smooth_spectra)
