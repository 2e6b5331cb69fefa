"""The likelihood of one model on one sample, and its peaks."""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from app.core.filters.families import FAMILIES
from app.core.filters.likelihood.layout import Layout, lanes_needed
from app.core.filters.likelihood.search import search
from app.core.filters.likelihood.total import evaluate
from app.core.numerics.arrays import Floats
from app.core.numerics.climbing import MERGED, STUCK
from app.core.numerics.lanes import room_for
from app.core.numerics.lazy import lazy

# Log-likelihoods this close are a tie, which goes to the earlier start so that rounding cannot.
_TIE, _SAME = 1e-6, 1e-3
_HELD_TOLERANCE = 1e-4


class Peak(NamedTuple):
    """A local maximum of the likelihood."""

    point: Floats
    misfit: float
    """The negative log-likelihood."""
    converged: bool


class Surface:
    """The likelihood of a model, within its `box` of bounds, on (n,) standardised losses."""

    def __init__(self, at: Layout, box: Floats, values: Floats) -> None:
        self.at, self.box, self.values = at, box, values
        self._room = room_for(lanes_needed(at, values.size))

    def evaluate(self, points: Floats) -> tuple[Floats, Floats]:
        """The negative log-likelihood at each point, and its gradient."""
        found = np.empty((len(points), self.at.size + 1))
        evaluate(self.at, self.values, self._room, points, found, len(points))
        return found[:, -1], found[:, :-1]

    def curvature(self, point: Floats, first: int = 0) -> tuple[list[int], Floats]:
        """The coordinates from `first` on that are inside their bounds, and the Hessian in them."""
        low, high, least = self.box
        free = [i for i in range(first, point.size) if low[i] < point[i] < high[i]]
        steps = np.maximum(1e-5 * np.abs(point), least)[free]
        probes = point + steps[:, None] * np.eye(point.size)[free]
        gradients = self.evaluate(np.vstack([point, probes]))[1][:, free]
        hessian = (gradients[1:] - gradients[0]) / steps[:, None]
        return free, np.ascontiguousarray(hessian + hessian.T) / 2

    @property
    def has_cusps(self) -> bool:
        """Under a power below 1, APARCH has one wherever its constant mean equals a loss.

        No slope leads from one cusp to the next. So `peaks` holds the mean still, and the search
        for the summit then sets it free, or tries it at each loss nearby.
        """
        at = self.at
        return FAMILIES[at.family].corners == "cusps" and at.at_ar == at.at_omega == 1

    @lazy
    def _held(self) -> Floats:
        held = self.box.copy()
        held[2, 0] = 0.0
        return held

    def peaks(self, starts: list[Floats], tolerance: float) -> list[Peak]:
        """The distinct peaks above these starts, the highest first."""
        if self.has_cusps:
            return self.climb(starts, max(tolerance, _HELD_TOLERANCE), hold_mean=True)
        return self.climb(starts, tolerance)

    def climb(self, starts: list[Floats], tolerance: float, hold_mean: bool = False) -> list[Peak]:
        points, box = np.array(starts), self._held if hold_mean else self.box
        misfits, endings = search(self.at, self.values, self._room, points, box, tolerance)
        found = zip(points, misfits.tolist(), endings.tolist(), strict=True)
        return ranked(
            [Peak(x, y, end != STUCK) for x, y, end in found if end != MERGED and y < math.inf]
        )


def ranked(peaks: list[Peak]) -> list[Peak]:
    if len(peaks) < 2:
        return peaks
    least = min(peak.misfit for peak in peaks)
    peaks = sorted(peaks, key=lambda peak: (max(peak.misfit, least + _TIE), not peak.converged))
    return peaks[:1] + [lower for higher, lower in pairwise(peaks) if not _is_same(higher, lower)]


def _is_same(one: Peak, other: Peak) -> bool:
    return abs(one.misfit - other.misfit) < _SAME and np.abs(one.point - other.point).max() < 0.01
