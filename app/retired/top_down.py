"""The released function for the slopes of a model of the total, which is now a gauge."""

from typing import NamedTuple

import numpy as np

from app.core.books.top_down import TotalGauge
from app.core.forecasting.model import Model
from app.core.laws.measures import Measures
from app.core.numerics.arrays import Floats
from app.core.numerics.seeds import Stream


class Slopes(NamedTuple):
    """Each is (series, measures)."""

    marginal: Floats
    standalone: Floats


def slopes(
    model: Model, unit_losses: Floats, positions: Floats, measures: Measures, stream: Stream
) -> Slopes:
    """Gives each series' slopes and its figures alone. `unit_losses` is (periods, series)."""
    gauge = TotalGauge([model], unit_losses, stream)
    alone = [gauge.measure(batch, measures) for batch in gauge.profiles_alone(positions)]
    return Slopes(gauge.slopes(unit_losses @ positions, measures), np.vstack(alone))
