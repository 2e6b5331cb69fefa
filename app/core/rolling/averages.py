"""An average is rolled member by member, so that each keeps its own fast path."""

from collections.abc import Sequence

import numpy as np

from app.core.forecasting.averaging import Average, within_member
from app.core.forecasting.model import Model
from app.core.laws.measures import Measures
from app.core.numerics.arrays import Floats
from app.core.numerics.seeds import Stream
from app.core.rolling.schedule import Log, Schedule
from app.core.rolling.series import Rolled, roll


def roll_members(
    model: Model | Average,
    losses: Floats,
    schedule: Schedule,
    measures: Measures,
    probes: Floats,
    stream: Stream,
    span: range,
) -> list[Rolled]:
    """Calls `series.roll` for each member of an average, or once for a single model."""
    if isinstance(model, Model):
        return [roll(model, losses, schedule, measures, probes, stream, span)]
    rolled = []
    for index, member in enumerate(model.members):
        with within_member(index):
            rolled.append(roll(member, losses, schedule, measures, probes, stream, span))
    return rolled


def mean_of(members: Sequence[Rolled]) -> Rolled:
    """Averages the members' rolled forecasts day by day, into arrays of the same shapes.

    With several members the quantiles are in units of loss, and the log is empty.
    """
    if len(members) == 1:
        return members[0]
    # A filter's quantiles are its residuals'. A window that fell back has no volatility.
    in_loss_units = [m.quantiles * np.nan_to_num(m.volatility, nan=1.0)[:, None] for m in members]
    values, volatility, _, _ = zip(*members, strict=True)
    return Rolled(np.mean(values, 0), np.mean(volatility, 0), np.mean(in_loss_units, 0), Log())
