"""Age-weighted historical simulation (Boudoukh, Richardson and Whitelaw 1998)."""

from dataclasses import dataclass

import numpy as np

from app.core.costs import estimators as cost
from app.core.estimators.base import Estimate, Estimator
from app.core.estimators.weighted import Weighted
from app.core.laws.discrete import Discrete
from app.core.laws.measures import Measures
from app.core.numerics.arrays import Floats, Ints
from app.core.numerics.seeds import Stream


@dataclass(frozen=True)
class AgeWeighted(Estimator):
    """Historical simulation in which a loss t periods old has a weight of decay^t."""

    decay: float = 0.98

    uses_order = True

    def estimate(self, losses: Floats, measures: Measures, stream: Stream) -> Estimate:
        weights = self.decay ** np.arange(losses.size - 1.0, -1.0, -1.0)
        return Weighted(weights).estimate(losses, measures, stream)

    def estimate_resample(
        self, losses: Floats, days: Ints, measures: Measures, stream: Stream
    ) -> Estimate:
        """Each resampled loss keeps its own age."""
        law = Discrete(losses[days], self.decay ** (days.max() - days))
        return Estimate(law.measure(measures), law)

    def seconds(self, size: int, measures: Measures) -> float:
        return cost.age_weighted(size, measures.size)
