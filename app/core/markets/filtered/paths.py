"""Paths of whole days: all series draw the same days, and each filter runs along its own."""

from collections import defaultdict
from collections.abc import Callable
from functools import partial

import numpy as np

from app.core.costs import filtered as cost
from app.core.filters.base import FilterFit
from app.core.filters.residuals import residual_caveats, standardised
from app.core.history.series import LARGEST, Compounds
from app.core.markets.filtered.readings import Readings
from app.core.markets.laws import PathLaw
from app.core.notices.quoting import quoted
from app.core.numerics.arrays import BATCH_VALUES, Floats, Ints, spans
from app.core.numerics.seeds import Stream
from app.core.numerics.spreading import spread

# So many days are drawn at a time. Each such draw restores every filter once.
_DAYS_AT_ONCE = 2_000_000


def path_law(
    readings: Readings,
    fit_of: Callable[[int], FilterFit],
    horizon: int,
    count: int,
    compounds: Compounds,
    stream: Stream,
    among: Ints | None = None,
) -> PathLaw:
    """Simulates `count` paths from the residuals of all days, or only of those `among`."""
    (series, periods), rng = readings.losses.shape, stream.child(0).rng
    totals, said = np.empty((series, count)), defaultdict[str, dict[int, str]](dict)
    each = np.broadcast_to(compounds, series)

    def walk(days: Ints, own: Floats, column: int) -> list[str]:
        """Fills that series' row of `own` totals, and gives the codes of its warnings."""
        losses, doubts = readings.losses[column], []
        along: Callable[[Ints], Floats] = losses.__getitem__
        if readings.is_filtered[column]:
            fit = fit_of(column)
            along = _filtered_losses(fit, losses, readings.floors[column])
            doubts = _doubts(fit, horizon)
        for batch in spans(len(days), BATCH_VALUES // horizon):
            some = slice(batch.start, batch.stop)
            own[column, some] = _total(along(days[some]), each[column])
        return doubts

    for span in spans(count, _DAYS_AT_ONCE // horizon):
        days = rng.integers(periods if among is None else among.size, size=(len(span), horizon))
        days = days if among is None else among[days]
        of_series = partial(walk, days, totals[:, span.start : span.stop])
        seconds = cost.paths(1, horizon, len(span), True)
        for column, codes in enumerate(spread(of_series, range(series), seconds)):
            for code in codes:
                said[code][column] = quoted(readings.names[column])
    exploded = np.flatnonzero(~(np.maximum(totals.max(axis=1), -totals.min(axis=1)) < LARGEST))
    # Finite, so that a position of zero makes nothing of it.
    totals[exploded] = LARGEST
    names = {column: readings.names[column] for column in exploded.tolist()}
    return PathLaw(totals.T, findings=readings.worded(said), exploded=names)


def _filtered_losses(fit: FilterFit, losses: Floats, floor: float) -> Callable[[Ints], Floats]:
    """The first loss is that day's scenario. Later ones are standardised, as for one series."""
    residuals, simulate = fit.path.residuals, fit.simulator(losses, floor)
    standard = standardised(residuals)

    def along(days: Ints) -> Floats:
        drivers = standard.take(days)
        shocks = drivers.copy()
        shocks[:, 0] = residuals[days[:, 0]]
        return simulate(shocks, drivers)

    return along


def _doubts(fit: FilterFit, horizon: int) -> list[str]:
    codes = [notice.code for notice in residual_caveats(fit.path.residuals, horizon)]
    return [*codes, "shock_capped"] if fit.dynamics.shock_cap else codes


def _total(losses: Floats, compounds: bool) -> Floats:
    """A return is on what is left of the unit, and cannot take more than that."""
    if compounds:
        return np.asarray(1 - np.maximum(1 - losses, 0.0).prod(axis=1))
    return np.asarray(losses.sum(axis=1))
