"""Full, diagonal and scalar BEKK by maximum likelihood."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import linalg

from app.core.costs import markets as cost
from app.core.costs import memory
from app.core.history.series import History
from app.core.markets.basis import Basis, distinct_columns
from app.core.markets.bekk import walk as bekk_walk
from app.core.markets.bekk.bivariate import bivariate_covariances
from app.core.markets.bekk.layout import Layout, Structure
from app.core.markets.bekk.search import (
    LONG_SAMPLE,
    follow,
    has_outlier,
    is_lone,
    search,
    search_asymmetric,
)
from app.core.markets.conditional import ConditionalFit, ConditionalModel
from app.core.markets.density import READ, REBUILD
from app.core.markets.recursions import BekkRecursion, Recursion, all_lose
from app.core.notices.base import Notice
from app.core.notices.errors import FitError, LimitError, TooFewObservationsError
from app.core.numerics import bfgs
from app.core.numerics.arrays import Floats, Ints
from app.core.numerics.lazy import lazy

_TO_TRIANGLE, _FROM_TRIANGLE = np.array([0, 1, 3]), np.array([[0, 1], [1, 2]])
_MOST_SERIES = 50
_MOST_COVARIANCE_ENTRIES = 25_000_000
# B learns only from the days on which every series loses. From fewer it would be noise.
_FEWEST_FALLS, _FALLS_PER_SERIES = 20, 2
# Daily refits follow a lone peak for less than this many days before they search again.
_SEARCH_EVERY = 32
# C is often singular. A search then leaves noise, below this share of a row, in place of a zero.
_ZERO_IN_C = 1e-7


@dataclass(frozen=True)
class Bekk(ConditionalModel):
    """The BEKK model of a covariance (Engle and Kroner 1995), fitted by maximum likelihood.

    It has `p` lags of shocks and `q` of covariances. If `asymmetric`, periods in which all series
    lose add a further term.
    """

    structure: Structure = "full"
    p: int = 1
    q: int = 1
    asymmetric: bool = False

    @property
    def _terms(self) -> int:
        return self.p * (1 + self.asymmetric) + self.q

    def parameter_count(self, series: int) -> int:
        each = {"full": series**2, "diagonal": series, "scalar": 1}[self.structure]
        return series * (series + 1) // 2 + self._terms * each

    def require_enough(self, history: History) -> None:
        super().require_enough(history)
        columns = distinct_columns(history, self.has_mean, _MOST_SERIES)
        if columns.size <= _MOST_SERIES:
            columns = Basis.of(history, self.has_mean).columns
        self._require_enough(history, columns)

    def _require_enough(self, history: History, columns: Ints) -> None:
        series, periods = columns.size, history.periods
        count = self.parameter_count(series)
        if self.structure == "full":
            needed, instead = max(5, series) * count, "the diagonal or scalar structure, or dcc"
        else:
            needed, instead = max(50, 10 * series * self._terms), "dcc or ewma"
        if series > _MOST_SERIES:
            instead = "dcc or ewma"
        is_large = series > _MOST_SERIES or periods * series**2 > _MOST_COVARIANCE_ENTRIES
        if periods >= needed and not is_large:
            return
        what = f"A {self.structure} BEKK of {history.listed(columns)} has {count:,} parameters"
        if periods < needed:
            raise TooFewObservationsError(
                f"{what}, and needs {needed:,} observations where there are {periods:,}. "
                f"Use {instead}.",
                "model.structure",
            )
        raise LimitError(
            f"{what}. The limits are {_MOST_SERIES} series, and {_MOST_COVARIANCE_ENTRIES:,} "
            f"for observations * series^2. Use {instead}.",
            "model.structure",
        )

    def fit_market(self, history: History) -> "BekkFit":
        basis = Basis.of(history, self.has_mean)
        self._require_enough(history, basis.columns)
        values = basis.values
        layout = Layout.of(values, self.structure, self.p, self.q, self.is_t)
        optimum, has_rivals = search(layout, values)
        if not math.isfinite(optimum.value):
            raise FitError("The BEKK likelihood is not finite from any start. Use dcc or ewma.")
        if self.asymmetric and all_lose(values).sum() >= _falls_needed(basis):
            layout, optimum, has_rivals = search_asymmetric(layout, values, optimum)
        optimum = layout.objective(values).settle(optimum)
        return BekkFit(self, history, basis, layout, optimum, has_rivals)

    def seconds(self, periods: int, series: int, warm: bool = False) -> float:
        count, is_full = self.parameter_count(series), self.structure == "full"
        is_bivariate = (series, self.p, self.q) == (2, 1, 1)
        step = cost.bekk_step(periods, series, self._terms, is_full, is_bivariate)
        is_one_climb = (
            warm
            or count > bfgs.MOST_MEASURED
            or (periods >= LONG_SAMPLE and (series <= 2 or not is_full))
        )
        climbing = cost.bekk(step, count, self.structure, is_one_climb)
        if self.asymmetric and not warm:
            climbing += cost.bekk_asymmetry(step, count, self.structure)
        return climbing + self.residual_seconds(periods, series)

    def fit_bytes(self, periods: int, series: int) -> int:
        covariances = memory.tables(4, periods, min(series, _MOST_SERIES) ** 2)
        return super().fit_bytes(periods, series) + covariances

    def path_seconds(self, series: int, horizon: int, paths: int) -> float:
        return cost.matrix_paths(series, horizon, paths, self._terms)


def _falls_needed(basis: Basis) -> int:
    return max(_FEWEST_FALLS, _FALLS_PER_SERIES * basis.columns.size)


class RecursionFit(ConditionalFit):
    """A fit whose covariance follows the BEKK recursion, of which EWMA is a special case."""

    matrices: Floats
    p: int
    o: int = 0
    """`matrices` is C, p matrices A, o matrices B, and each G."""

    def walk(self, rows: Floats, mode: int) -> tuple[Floats, Floats]:
        return self._walk_from(self.basis.values if mode == REBUILD else rows, rows, mode)

    def covariance_after(self, rows: Floats) -> Floats:
        return self._walk_from(self.basis.values, rows, READ)[1]

    def _walk_from(self, values: Floats, rows: Floats, mode: int) -> tuple[Floats, Floats]:
        start = values.T @ values / len(values)
        if mode == READ and self.p == 1 and self.matrices.shape == (3 + self.o, 2, 2):
            news = np.vstack([rows.T, rows.T * all_lose(rows)]) if self.o else rows.T
            last = bivariate_covariances(self.matrices, np.ascontiguousarray(news), start)[:, -1]
            return rows, last[_FROM_TRIANGLE]
        constant = self.matrices[0] @ self.matrices[0].T
        return bekk_walk.walk(constant, self.matrices, self.p, rows, start, mode, self.o)


class BekkFit(RecursionFit):
    model: Bekk

    def __init__(
        self,
        model: Bekk,
        history: History,
        basis: Basis,
        layout: Layout,
        optimum: bfgs.Minimum,
        has_rivals: bool = False,
        days_followed: int = 0,
    ) -> None:
        super().__init__(model, history, basis)
        self.layout, self.optimum, self.has_rivals = layout, optimum, has_rivals
        self.p, self.o, self.days_followed = layout.p, layout.o, days_followed
        self.converged = optimum.converged
        self.matrices, self.nu = layout.in_values(optimum.point), layout.nu(optimum.point) or None
        self.likelihood = layout.log_likelihood(optimum.value, len(basis.values))

    def advance(self, history: History) -> "BekkFit":
        return (self._can_lead and self._followed(history)) or self.model.fit_market(history)

    @property
    def _can_lead(self) -> bool:
        if self.days_followed:
            return self.days_followed + 1 < _SEARCH_EVERY
        if self.model.asymmetric or self.has_rivals or not self._is_lone:
            return False
        rows = self.basis.values.T.copy()
        covariances = bivariate_covariances(self.matrices, rows, rows @ rows.T / rows.shape[1])
        return not has_outlier(rows, covariances[:, :-1])

    @property
    def _is_lone(self) -> bool:
        return is_lone(self.layout, self.optimum, len(self.basis.values))

    def _followed(self, history: History) -> "BekkFit | None":
        """This peak on the next day's window, unless a search might find another."""
        model, basis = self.model, Basis.of(history, self.model.has_mean)
        if basis.columns.tolist() != self.basis.columns.tolist():
            return None
        if has_outlier(basis.values[-1], self.next_covariance.take(_TO_TRIANGLE)):
            return None
        layout = Layout.of(basis.values, model.structure, model.p, model.q, model.is_t)
        peak = follow(layout, basis.values, self.optimum)
        fit = BekkFit(model, history, basis, layout, peak, False, self.days_followed + 1)
        return fit if fit._is_lone else None

    def _split(self, terms: Floats) -> list[Floats]:
        """The matrices A, B and G."""
        return [terms[: self.p], terms[self.p : self.p + self.o], terms[self.p + self.o :]]

    def refit(self, values: Floats) -> ConditionalFit:
        found = follow(self.layout, values, self.optimum, 1e-4)
        if not found.converged:
            raise FitError("The refit did not converge.")
        return BekkFit(
            self.model, self.history, replace(self.basis, values=values), self.layout, found
        )

    def recursion(self) -> Recursion:
        values, c, (a, b, g) = self.basis.values, self.matrices[0], self._split(self.matrices[1:])
        return BekkRecursion(
            self.next_covariance,
            constant=c @ c.T,
            a=a,
            b=b,
            g=g,
            past_values=[values[-lag] for lag in range(1, self.p)],
            past_covariances=[
                self.covariance_after(values[:-lag]) for lag in range(1, self.model.q)
            ],
        )

    @lazy
    def persistence(self) -> float:
        """The spectral radius of the recursion for the expected covariance."""
        terms = self.matrices[1:]
        if self.o:
            a, b, g = self._split(terms)
            terms = np.concatenate([a, self._share_of_falls() @ b, g])
        if self.model.structure != "full":
            return float((np.diagonal(terms, axis1=1, axis2=2) ** 2).sum(axis=0).max())
        kronecker = np.einsum("mij,mkl->ikjl", terms, terms).reshape(terms[0].size, -1)
        # numpy's eigvals would take a twentieth of a daily refit.
        real, imaginary, *_ = linalg.lapack.dgeev(kronecker, compute_vl=0, compute_vr=0)
        return float(np.hypot(real, imaginary).max())

    def _share_of_falls(self) -> Floats:
        """W, where W' (X'X) W is the part of X'X that B sees; by series, unless B is full."""
        values = self.basis.values
        falls = values[all_lose(values)]
        seen, whole = falls.T @ falls, values.T @ values
        if self.model.structure != "full":
            return np.diag(np.sqrt(np.diag(seen) / np.diag(whole)))
        shares, axes = linalg.eigh(seen, whole)
        return np.asarray(axes * np.sqrt(np.maximum(shares, 0.0)) @ axes.T @ whole)

    def parameters(self, order: Ints) -> dict[str, Any]:
        scales = self.basis.scales[order]
        terms = self.matrices[1:, order][:, :, order] * scales / scales[:, None]
        terms *= np.where(terms[:, :1, :1] < 0, -1, 1)
        c = np.linalg.qr((self.matrices[0, order] * scales[:, None]).T)[1].T
        c[np.abs(c) < _ZERO_IN_C * np.linalg.norm(c, axis=1, keepdims=True)] = 0.0
        a, b, g = self._split(terms + 0.0)
        return {
            "c": c * np.where(np.diag(c) < 0, -1, 1) + 0.0,
            "a": a,
            "b": (b if self.o else np.zeros_like(a)) if self.model.asymmetric else None,
            "g": g,
            "persistence": self.persistence,
        }

    @property
    def notices(self) -> list[Notice]:
        notices = super().notices
        if self.persistence >= 1:
            message = "The fitted BEKK is not stationary: its covariance has no long-run level."
            notices.append(Notice("not_stationary", message))
        if self.has_rivals:
            message = (
                "The likelihood has several peaks. The highest found is used; others may exist."
            )
            notices.append(Notice("several_optima", message))
        if self.model.asymmetric and not self.o:
            notices.append(self._why_symmetric())
        if self.nu is not None and not 2.06 < self.nu < 450:
            notices.append(Notice("parameter_on_bound", f"nu is {self.nu:.3g}, at its limit."))
        return notices

    def _why_symmetric(self) -> Notice:
        falls, needed = int(all_lose(self.basis.values).sum()), _falls_needed(self.basis)
        if falls >= needed:
            fact = "B is zero: joint losses raise the covariance no more than other moves do."
            return Notice("parameter_on_bound", fact)
        return Notice(
            "parameter_on_bound",
            f"B is zero: it needs {needed} periods in which every series loses, and there are "
            f"{falls}.",
            "For each series' own asymmetry, use dcc with gjr margins.",
        )
