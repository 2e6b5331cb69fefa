"""The coordinates in which a BEKK likelihood is climbed."""

import math
from dataclasses import dataclass
from functools import cache
from typing import Literal

import numpy as np

from app.core.markets.bekk.bivariate import sample_of
from app.core.markets.bekk.likelihood import Likelihood
from app.core.markets.bekk.objective import Bivariate, General, Slots, unpack
from app.core.markets.recursions import all_lose
from app.core.numerics.arrays import Floats, Ints
from app.core.numerics.lazy import lazy

Structure = Literal["full", "diagonal", "scalar"]


@dataclass(frozen=True)
class Layout:
    """A point is C's triangle, the free entries of each A, B and G, and nu on a logistic scale.

    Full and scalar models keep their form under any linear map, so they are fitted to whitened
    values, where the climb is well conditioned. A diagonal one only has its C whitened.
    """

    structure: Structure
    p: int
    q: int
    is_t: bool
    frame: Floats
    """The likelihood sees values @ inv(frame)'."""
    c_frame: Floats
    """C is this times the point's triangle."""
    o: int = 0
    """The number of matrices B: p if the model is asymmetric."""

    @classmethod
    def of(cls, values: Floats, structure: Structure, p: int, q: int, is_t: bool) -> "Layout":
        root = np.asarray(np.linalg.cholesky(values.T @ values / len(values)), dtype=float)
        frames = (np.eye(len(root)), root) if structure == "diagonal" else (root, np.eye(len(root)))
        return cls(structure, p, q, is_t, *frames)

    @property
    def is_bivariate(self) -> bool:
        return (len(self.frame), self.p, self.q) == (2, 1, 1)

    @lazy
    def _slots(self) -> Slots:
        count = 1 + self.p + self.o + self.q
        free = _slots_of(self.structure, count, len(self.frame))
        return Slots(*free, count, self.c_frame, self.is_t)

    @lazy
    def _whitening(self) -> Floats:
        return np.asarray(np.linalg.inv(self.frame), dtype=float)

    def matrices(self, point: Floats) -> Floats:
        return unpack(self._slots, point)[0]

    def nu(self, point: Floats) -> float:
        """0 for normal innovations."""
        return unpack(self._slots, point)[1] if self.is_t else 0.0

    def point(self, matrices: Floats, nu_coordinate: float = -1.0) -> Floats:
        """`matrices` holds the point's own triangle for C."""
        entries, coordinates = self._slots[:2]
        point = np.full(coordinates[-1] + 1 + self.is_t, nu_coordinate)
        point[coordinates] = matrices.take(entries)
        return point

    def in_values(self, point: Floats) -> Floats:
        matrices = self.matrices(point)
        matrices[0] = self.frame @ matrices[0]
        if self.structure == "full":
            matrices[1:] = self._whitening.T @ matrices[1:] @ self.frame.T
        return matrices

    def log_likelihood(self, value: float, periods: int) -> float:
        return -value - periods * sum(map(math.log, self.frame.diagonal().tolist()))

    def objective(self, values: Floats) -> Bivariate | General:
        """The negative log-likelihood of (periods, series) values, as a function of a point."""
        seen = self._whitening @ values.T
        falls = seen * all_lose(values) if self.o else None
        if self.is_bivariate:
            news = seen if falls is None else np.vstack([seen, falls])
            return Bivariate(self._slots, sample_of(news, seen @ seen.T / len(values)))
        falls, is_diagonal = None if falls is None else falls.T, self.structure != "full"
        return General(self._slots, Likelihood(seen.T.copy(), self.p, is_diagonal, falls))


@cache
def _slots_of(structure: Structure, count: int, series: int) -> tuple[Ints, Ints]:
    """Which entries of the matrices are free, and which coordinate fills each."""
    shape = np.ones((series, series)) if structure == "full" else np.eye(series)
    entries = np.flatnonzero([np.tri(series), *[shape] * (count - 1)])
    triangle = series * (series + 1) // 2
    shared = series if structure == "scalar" else 1
    rest = triangle + np.arange(entries.size - triangle) // shared
    return entries, np.append(np.arange(triangle), rest)
