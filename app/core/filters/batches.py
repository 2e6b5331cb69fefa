"""Fits one model to many samples of one length, in a single stretch without the GIL."""

import math
from typing import NamedTuple

import numpy as np

from app.core.filters import policy
from app.core.filters.dynamics import read
from app.core.filters.parameters import dynamics_of
from app.core.filters.peaks import Ground, copy
from app.core.filters.policy import Found
from app.core.filters.starts import Starts
from app.core.numerics.arrays import Floats
from app.core.numerics.compiled import kernel, part
from app.core.numerics.linking import Rows, linked


class Batch(NamedTuple):
    """Standardised (rows, n) samples, and the arrays that their fits fill in, a row for each."""

    values: Rows
    summits: Rows
    """NaN where there is no estimate."""
    residuals: Rows
    volatility: Rows
    """(rows, n + 1): the last is the next period's."""
    next_means: Floats
    """NaN where the fit failed."""


def batch_of(values: Floats, coordinates: int) -> Batch:
    """The samples, with room for fits that have so many coordinates."""
    rows, size = values.shape
    shapes = (rows, coordinates + 2), (rows, size), (rows, size + 1), (rows,)
    return Batch(values, *(np.full(shape, np.nan) for shape in shapes))


@part
def _keep(batch: Batch, row: int, fit: Found) -> None:
    if len(fit.summit):
        copy(fit.summit[0], batch.summits[row])
    copy(fit.residuals, batch.residuals[row])
    copy(fit.volatility, batch.volatility[row])
    batch.next_means[row] = fit.next_mean


@linked
@kernel
def advance_each(
    ground: Ground, starts: Starts, batch: Batch, last: Found, latest: Floats
) -> Found:
    """Fits consecutive windows, each from the one before it, and gives the last fit.

    `latest` (rows,) are the losses that enter the windows, standardised as on the day before.
    """
    for row in range(len(batch.values)):
        window = Ground(ground.at, ground.box, batch.values[row], ground.room)
        last = policy.advance(window, starts, last, latest[row])
        _keep(batch, row, last)
    return last


@linked
@kernel
def refit_each(ground: Ground, starts: Starts, batch: Batch, near: Rows, observed: Rows) -> None:
    """Fits samples that were simulated from the summit `near`.

    The volatilities and means are those of the `observed` losses, standardised as each sample is.
    """
    for row in range(len(batch.values)):
        sample = Ground(ground.at, ground.box, batch.values[row], ground.room)
        fit = policy.refit(sample, starts, near)
        _keep(batch, row, fit)
        if not math.isnan(fit.next_mean):
            _, volatility, mean = read(dynamics_of(ground.at, fit.summit[0]), observed[row])
            copy(volatility, batch.volatility[row])
            batch.next_means[row] = mean
