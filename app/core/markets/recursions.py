"""A covariance run forward along many paths at once. Vectors are rows: values = shocks @ root."""

import math
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np

from app.core.costs import markets as cost
from app.core.notices.errors import LimitError
from app.core.numerics.arrays import BATCH_VALUES, Bools, Floats
from app.core.numerics.lazy import lazy

# Beyond this, a matrix for each path costs more than remembering each path's own values.
MOST_FOR_OWN_MATRICES = 10
# A covariance with no constant term tends to a singular one, where Cholesky's method would fail.
_RIDGE = 1e-12
# These many numbers bound the memory of a batch of paths, and of the roots that batches share.
_MOST_REMEMBERED = 2_000_000
_MOST_KEPT_ROOTS = 50_000_000
MOST_DRAWN_AHEAD = 30
"""Over a longer horizon, all the random numbers of a batch of paths would take too much memory."""

Drawn = TypeVar("Drawn")


def drawn_ahead(draw: Callable[[int], Drawn], horizon: int) -> Iterator[Drawn]:
    """Each period's `draw`. A short horizon's are made now, so that batches can run together."""
    draws = map(draw, range(horizon))
    return iter(list(draws)) if horizon <= MOST_DRAWN_AHEAD else draws


def symmetric_root(covariance: Floats) -> Floats:
    """The correlations' symmetric root * the volatilities, so that root' root = covariance."""
    volatility = np.sqrt(np.maximum(covariance.diagonal(), 1e-300))
    if volatility.size == 2 and abs(rho := covariance[0, 1] / volatility[0] / volatility[1]) < 1:
        along, across = math.sqrt(1 + rho) / 2, math.sqrt(1 - rho) / 2
        own, other = along + across, along - across
        return np.asarray(np.array([[own, other], [other, own]]) * volatility)
    sizes, axes = np.linalg.eigh(covariance / np.outer(volatility, volatility))
    return np.asarray((axes * np.sqrt(np.maximum(sizes, 0.0))) @ axes.T * volatility)


def all_lose(rows: Floats) -> Bools:
    """Marks the rows of (periods, series) losses in which no series gains.

    Only those drive the asymmetric BEKK's term B.
    """
    return np.asarray((rows >= 0).all(axis=1))


def _cholesky(covariances: Floats) -> Floats:
    ridge = np.eye(covariances.shape[-1])
    return np.asarray(np.linalg.cholesky(covariances * (1 + _RIDGE * ridge) + 1e-300 * ridge))


def _outer(rows: Floats) -> Floats:
    return np.asarray(np.einsum("pi,pj->pij", rows, rows))


class Shock(NamedTuple):
    """One period's random shocks, on each of many paths."""

    vectors: Floats
    """(paths, series), of mean 0 and covariance I."""
    sizes: Floats
    """(paths, 1), of mean square 1: the scale that a vector's entries have in common."""


class Recursion(ABC):
    """A covariance's dynamics, which turn shocks into values along many simulated paths."""

    @abstractmethod
    def walk(self, shocks: Iterable[Shock], rng: np.random.Generator) -> Iterator[Floats]:
        """Each period's (paths, series) values. What it takes from `rng` is `drawn_ahead`."""

    @abstractmethod
    def batch_size(self, horizon: int) -> int:
        """How many paths to walk at once."""


@dataclass(frozen=True)
class _MatrixRecursion(Recursion):
    first: Floats
    """Next period's matrix."""

    @lazy
    def _rotation(self) -> Floats:
        return np.asarray(np.linalg.solve(_cholesky(self.first), symmetric_root(self.first).T).T)

    def _values(self, shocks: Floats, matrices: Floats) -> Floats:
        """Cholesky's root is the quick one. It is rotated to start as the symmetric one."""
        return np.asarray(
            np.einsum("...ij,...j->...i", _cholesky(matrices), shocks @ self._rotation)
        )

    def batch_size(self, horizon: int) -> int:
        return max(1, BATCH_VALUES // self.first.size)


@dataclass(frozen=True)
class BekkRecursion(_MatrixRecursion):
    """Simulates BEKK: H = constant + sum A'xx'A + sum B'xx'B + sum G'HG, for past values x.

    The matrices are (series, series), and B counts only where all series lose. The past is listed
    from the latest period back.
    """

    constant: Floats
    a: Floats
    g: Floats
    past_values: list[Floats]
    past_covariances: list[Floats]
    b: Iterable[Floats] = ()

    def walk(self, shocks: Iterable[Shock], rng: np.random.Generator) -> Iterator[Floats]:
        values = deque((row[None] for row in self.past_values), len(self.a))
        covariances, covariance = deque(self.past_covariances, len(self.g)), self.first
        for shock in shocks:
            values.appendleft(self._values(shock.vectors, covariance))
            covariances.appendleft(covariance)
            yield values[0]
            covariance = self.constant
            for a, past in zip(self.a, values, strict=True):
                covariance = covariance + _outer(past @ a)
            for b, past in zip(self.b, values, strict=False):
                covariance += _outer(past @ b * all_lose(past)[:, None])
            for g, past in zip(self.g, covariances, strict=True):
                covariance += _sandwich(g, past)


def _sandwich(outer: Floats, inner: Floats) -> Floats:
    """outer' inner outer for a stack of symmetric matrices, as two large products."""
    weights, series = np.diag(outer), len(outer)
    if np.count_nonzero(outer) == np.count_nonzero(weights):
        return inner * np.outer(weights, weights)
    half = (inner.reshape(-1, series) @ outer).reshape(inner.shape)
    return (half.swapaxes(-1, -2).reshape(-1, series) @ outer).reshape(inner.shape)


@dataclass(frozen=True)
class ScalarRecursion(_MatrixRecursion):
    """Simulates H = constant + news * xx' + memory * H: EWMA's covariance, or DCC's Q.

    x is a period's (series,) values, `constant` is (series, series), and the weights are numbers.
    """

    constant: Floats
    news: float
    memory: float
    is_correlation: bool = False
    """Whether the values are scaled to unit variance."""

    @staticmethod
    def seconds(series: int, horizon: int, paths: int) -> float:
        if series <= MOST_FOR_OWN_MATRICES:
            return cost.matrix_paths(series, horizon, paths)
        return cost.remembered_paths(series, horizon, paths)

    def batch_size(self, horizon: int) -> int:
        if len(self.first) <= MOST_FOR_OWN_MATRICES:
            return super().batch_size(horizon)
        return max(1, _MOST_REMEMBERED // (len(self.first) * horizon))

    def walk(self, shocks: Iterable[Shock], rng: np.random.Generator) -> Iterator[Floats]:
        if len(self.first) <= MOST_FOR_OWN_MATRICES:
            return self._walk_matrices(shocks)
        return self._walk_remembering(list(shocks), rng)

    def _walk_remembering(self, shocks: list[Shock], rng: np.random.Generator) -> Iterator[Floats]:
        paths = len(shocks[0].vectors)
        normals = drawn_ahead(lambda period: rng.standard_normal((paths, period)), len(shocks))
        return self._remembering(shocks, normals)

    def _walk_matrices(self, shocks: Iterable[Shock]) -> Iterator[Floats]:
        matrices = self.first
        for shock in shocks:
            values = self._values(shock.vectors, matrices)
            if self.is_correlation:
                values /= np.sqrt(np.diagonal(matrices, axis1=-2, axis2=-1))
            yield values
            matrices = self.constant + self.memory * matrices + _outer(self.news**0.5 * values)

    def _remembering(self, shocks: list[Shock], normals: Iterator[Floats]) -> Iterator[Floats]:
        """H is a matrix that all paths share, plus a weighted xx' for each of the path's values.

        So a draw from H is one from the shared matrix, plus a random multiple of each value. Those
        multiples are normal, times the size of the period's shock: exact for normal and t shocks.
        """
        (paths, series), variances = shocks[0].vectors.shape, np.diag(self.first)
        past = np.empty((paths, len(shocks), series))
        for period, shock in enumerate(shocks):
            weights = self.news * self.memory ** np.arange(period - 1.0, -1.0, -1.0)
            multiples = next(normals) * np.sqrt(weights) * shock.sizes
            values = shock.vectors @ self._shared_root(period)
            values += (multiples[:, None] @ past[:, :period])[:, 0]
            if self.is_correlation:
                values /= np.sqrt(variances)
                variances = np.diag(self.constant) + self.news * values**2 + self.memory * variances
            past[:, period] = values
            yield values

    @lazy
    def _roots(self) -> dict[int, Floats]:
        return {0: symmetric_root(self.first)}

    def _shared_root(self, period: int) -> Floats:
        if period in self._roots:
            return self._roots[period]
        if not self.constant.any():
            return np.asarray(self.memory ** (period / 2) * self._roots[0])
        if period * self.first.size > _MOST_KEPT_ROOTS:
            raise LimitError(
                f"Paths of {len(self.first):,} series can run for {period:,} periods under this "
                "model. Use a shorter horizon, fewer series, or ewma.",
                "horizon",
            )
        added = (self.memory ** np.arange(period)).sum() * self.constant
        self._roots[period] = symmetric_root(self.memory**period * self.first + added)
        return self._roots[period]


@dataclass(frozen=True)
class Margins(Recursion):
    """Simulates DCC's margins: `inner`'s values of unit variance drive each series' filter."""

    inner: Recursion
    simulators: Sequence[Callable[[Floats], Floats]]
    """For each series, from (paths, horizon) shocks to values."""

    def walk(self, shocks: Iterable[Shock], rng: np.random.Generator) -> Iterator[Floats]:
        return self._filtered(self.inner.walk(shocks, rng))

    def _filtered(self, inner: Iterator[Floats]) -> Iterator[Floats]:
        values = np.array(list(inner))
        for series, simulate in enumerate(self.simulators):
            values[:, :, series] = simulate(values[:, :, series].T.copy()).T
        yield from values

    def batch_size(self, horizon: int) -> int:
        remembered = max(1, _MOST_REMEMBERED // (len(self.simulators) * horizon))
        return min(self.inner.batch_size(horizon), remembered)
