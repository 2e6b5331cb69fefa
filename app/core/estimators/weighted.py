"""Historical simulation of scenarios that are not equally likely."""

from dataclasses import dataclass

from app.core.costs import estimators as cost
from app.core.estimators.base import Estimate, Estimator
from app.core.laws.discrete import Discrete, effective_size
from app.core.laws.measures import Measures
from app.core.numerics.arrays import Floats
from app.core.numerics.seeds import Stream


@dataclass(frozen=True)
class Weighted(Estimator):
    """Historical simulation in which each loss has its own entry of (periods,) `probabilities`."""

    probabilities: Floats

    uses_order = True

    def estimate(self, losses: Floats, measures: Measures, stream: Stream) -> Estimate:
        law, size = Discrete(losses, self.probabilities), effective_size(self.probabilities)
        return Estimate(law.measure(measures), law, {"effective_observations": size})

    def seconds(self, size: int, measures: Measures) -> float:
        return cost.age_weighted(size, measures.size)
