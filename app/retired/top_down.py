"""The released function for the slopes of a model of the total, which is now a gauge."""

from typing import NamedTuple

import numpy as np

from app.core.books.gauges import gauge_of
from app.core.books.top_down import differences
from app.core.books.totals import TotalLaw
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
    gauge = gauge_of(TotalLaw(unit_losses, models=(model,), seed=stream.seed))
    alone = [gauge.measure_parts(batch, measures) for batch in gauge.profiles_alone(positions)]

    def risk(losses: Floats) -> Floats:
        return np.asarray(gauge.measure(losses[None], measures)[0])

    return Slopes(differences(risk, unit_losses @ positions, unit_losses), np.vstack(alone))
