"""The likelihood's peaks, from many starts at once."""

import numpy as np

from app.core.filters.likelihood.layout import APARCH, Layout
from app.core.filters.likelihood.total import evaluate
from app.core.numerics import climbing
from app.core.numerics.arrays import Floats, Ints
from app.core.numerics.compiled import kernel
from app.core.numerics.lanes import WIDTH
from app.core.numerics.linking import Rows, linked


@linked
@kernel
def search(
    at: Layout, values: Floats, room: Floats, points: Rows, box: Rows, tolerance: float
) -> tuple[Floats, Ints]:
    """Moves each row of `points` uphill. Gives the misfit of each, and how its search ended."""
    team, most = climbing.climbers_at(points, box), len(points) * (at.size + 1)
    asked, found = np.empty((most, at.size)), np.empty((most, at.size + 1))
    while True:
        # Among APARCH's cusps a measured Hessian is a worse guide than a learnt one.
        count = climbing.ask(team, asked, 1 if at.family == APARCH else WIDTH)
        if count == 0:
            break
        evaluate(at, values, room, asked, found, count)
        climbing.tell(team, asked, found, tolerance)
    for c in range(len(points)):
        # The last step is too small to need a look.
        for i in range(at.size if team.promises[c] < tolerance else 0):
            points[c, i] = min(max(points[c, i] + team.steps[c, i], box[0, i]), box[1, i])
    return team.values, team.states
