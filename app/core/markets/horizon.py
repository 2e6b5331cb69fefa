"""A horizon of several periods, and a market's law over it."""

import math
from dataclasses import dataclass
from typing import Literal

from app.core.history.series import Compounds
from app.core.markets.base import MarketFit, MarketModel
from app.core.markets.laws import MarketLaw, scaled
from app.core.numerics.seeds import Stream

HorizonMethod = Literal["non_overlapping", "overlapping", "square_root", "simulation"]


@dataclass(frozen=True)
class Horizon:
    """How many periods a loss spans, and the method that gets there from single periods."""

    periods: int = 1
    method: HorizonMethod | None = None
    """None for a single period, where all methods agree."""
    paths: int = 0
    """Zero unless they are simulated."""

    @property
    def is_blocks(self) -> bool:
        return self.method in ("overlapping", "non_overlapping")

    @property
    def overlaps(self) -> bool:
        return self.method == "overlapping"

    @property
    def scale(self) -> float:
        return math.sqrt(self.periods) if self.method == "square_root" else 1.0

    def law_of(self, fit: MarketFit, compounds: Compounds, stream: Stream) -> MarketLaw:
        """Gives the law of each series' unit loss over the horizon.

        Under the block methods, `fit` must be a fit to those blocks.
        """
        if self.paths:
            return fit.ahead(self.periods, self.paths, compounds, stream)
        return scaled(fit.law, self.scale) if self.method == "square_root" else fit.law

    def seconds(self, model: MarketModel, series: int) -> float:
        """Estimates the time that `law_of` takes on one core."""
        return model.path_seconds(series, self.periods, self.paths) if self.paths else 0.0
