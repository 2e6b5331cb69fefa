"""Paths of whole days: all series draw the same days, and each filter runs along its own."""

from collections import defaultdict
from collections.abc import Callable

import numpy as np

from app.core.filters.base import FilterFit
from app.core.filters.residuals import residual_caveats, standardised
from app.core.history.series import LARGEST, Compounds
from app.core.markets.filtered.readings import Readings
from app.core.markets.laws import PathLaw
from app.core.notices.quoting import quoted
from app.core.numerics.arrays import BATCH_VALUES, Floats, Ints, spans
from app.core.numerics.seeds import Stream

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
    for span in spans(count, _DAYS_AT_ONCE // horizon):
        days = rng.integers(periods if among is None else among.size, size=(len(span), horizon))
        days = days if among is None else among[days]
        for column, losses in enumerate(readings.losses):
            along: Callable[[Ints], Floats] = losses.__getitem__
            if readings.is_filtered[column]:
                fit = fit_of(column)
                along = _filtered_losses(fit, losses, readings.floors[column])
                for code in _doubts(fit, horizon):
                    said[code][column] = quoted(readings.names[column])
            for batch in spans(len(span), BATCH_VALUES // horizon):
                first, drawn = span.start + batch.start, days[batch.start : batch.stop]
                totals[column, first : first + len(batch)] = _total(along(drawn), each[column])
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
