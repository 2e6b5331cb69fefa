"""The likelihood of one model on one sample, and its peaks, as Python sees them."""

from typing import NamedTuple

import numpy as np

from app.core.filters import peaks as compiled
from app.core.filters.likelihood.layout import Layout, lanes_needed
from app.core.numerics.arrays import Floats
from app.core.numerics.lanes import room_for


class Peak(NamedTuple):
    """A local maximum of the likelihood."""

    point: Floats
    misfit: float
    """The negative log-likelihood."""
    converged: bool


def as_rows(peaks: list[Peak]) -> Floats:
    """The (peaks, k + 2) array in which kernels keep peaks of k coordinates."""
    return np.array([[*point, misfit, converged] for point, misfit, converged in peaks], ndmin=2)


def as_peaks(rows: Floats) -> list[Peak]:
    """Undoes `as_rows`."""
    return [Peak(row[:-2], float(row[-2]), bool(row[-1])) for row in rows]


class Surface:
    """The likelihood of a model, within its `box` of bounds, on (n,) standardised losses."""

    def __init__(self, at: Layout, box: Floats, values: Floats) -> None:
        self.at, self.box, self.values = at, box, values
        self.ground = compiled.Ground(at, box, values, room_for(lanes_needed(at, values.size)))

    def evaluate(self, points: Floats) -> tuple[Floats, Floats]:
        """The negative log-likelihood at each point, and its gradient."""
        found = compiled.slopes_at(self.ground, np.ascontiguousarray(points))
        return found[:, -1], found[:, :-1]

    def curvature(self, point: Floats, first: int = 0) -> tuple[list[int], Floats]:
        """The coordinates from `first` on that are inside their bounds, and the Hessian in them."""
        marks, hessian = compiled.curvature(self.ground, np.ascontiguousarray(point), first)
        free = np.flatnonzero(marks).tolist()
        return free, hessian[np.ix_(free, free)]

    @property
    def has_cusps(self) -> bool:
        """Whether the likelihood has a cusp wherever the mean equals a loss."""
        return compiled.has_cusps(self.at)

    def peaks(self, starts: list[Floats], tolerance: float) -> list[Peak]:
        """The distinct peaks above these starts, the highest first."""
        return as_peaks(compiled.peaks_above(self.ground, np.array(starts), tolerance))

    def climb(self, starts: list[Floats], tolerance: float, hold_mean: bool = False) -> list[Peak]:
        return as_peaks(compiled.climb(self.ground, np.array(starts), tolerance, hold_mean))


def ranked(peaks: list[Peak]) -> list[Peak]:
    """The distinct ones among these peaks, the highest first."""
    return as_peaks(compiled.in_order(as_rows(peaks))) if peaks else []
