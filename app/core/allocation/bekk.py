"""Full, diagonal and scalar BEKK by maximum likelihood."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from app.core import bfgs
from app.core.allocation import bekk_walk
from app.core.allocation.base import listed
from app.core.allocation.basis import Basis
from app.core.allocation.bekk_bivariate import bivariate_covariances
from app.core.allocation.bekk_search import LONG_SAMPLE, Layout, Structure, search
from app.core.allocation.conditional import ConditionalFit, ConditionalModel
from app.core.allocation.density import READ, REBUILD
from app.core.arrays import Floats, Ints
from app.core.errors import FitError, LimitError, Notice, TooFewObservationsError
from app.core.lazy import lazy
from app.core.portfolio import Portfolio

_MOST_SERIES = 50
_MOST_COVARIANCE_ENTRIES = 25_000_000


@dataclass(frozen=True)
class Bekk(ConditionalModel):
    structure: Structure = "full"
    p: int = 1
    q: int = 1

    def parameter_count(self, series: int) -> int:
        each = {"full": series**2, "diagonal": series, "scalar": 1}[self.structure]
        return series * (series + 1) // 2 + (self.p + self.q) * each

    def require_enough(self, portfolio: Portfolio) -> None:
        self._require_enough(portfolio, Basis.of(portfolio, self.has_mean).columns)

    def _require_enough(self, portfolio: Portfolio, columns: Ints) -> None:
        series, periods = columns.size, portfolio.periods
        count = self.parameter_count(series)
        if self.structure == "full":
            needed, instead = max(5, series) * count, "the diagonal or scalar structure, or dcc"
        else:
            needed, instead = max(50, 10 * series * (self.p + self.q)), "dcc or ewma"
        what = f"A {self.structure} BEKK of {listed(portfolio, columns)} has {count:,} parameters"
        if periods < needed:
            raise TooFewObservationsError(
                f"{what}, and needs {needed:,} observations where there are {periods:,}. "
                f"Use {instead}.",
                "model.structure",
            )
        if series > _MOST_SERIES or periods * series**2 > _MOST_COVARIANCE_ENTRIES:
            raise LimitError(
                f"{what}. The limits are {_MOST_SERIES} series, and {_MOST_COVARIANCE_ENTRIES:,} "
                f"for observations * series^2. Use {instead}.",
                "model.structure",
            )

    def fit(self, portfolio: Portfolio) -> "BekkFit":
        basis = Basis.of(portfolio, self.has_mean)
        self._require_enough(portfolio, basis.columns)
        layout = Layout.of(basis.values, self.structure, self.p, self.q, self.is_t)
        optimum, has_rivals = search(layout, basis.values)
        if not math.isfinite(optimum.value):
            raise FitError("The BEKK likelihood is not finite from any start. Use dcc or ewma.")
        return BekkFit(self, portfolio, basis, layout, optimum, has_rivals)

    def seconds(self, periods: int, series: int, warm: bool = False) -> float:
        count, is_full = self.parameter_count(series), self.structure == "full"
        if (series, self.p, self.q) == (2, 1, 1):
            step = 1e-5 + 1.3e-8 * periods
        else:
            recursion = (self.p + self.q) * (3e-10 * series**4 if is_full else 3e-9 * series**2)
            step = 1e-4 + periods * (3e-8 * series + 2e-10 * series**3 + recursion)
        is_one_climb = (
            warm
            or count > bfgs.MOST_MEASURED
            or (periods >= LONG_SAMPLE and (series <= 2 or not is_full))
        )
        climbs = 1 if is_one_climb else 7 if is_full else 3
        steps = min(10 + 2.5 * count, 80 if self.structure == "scalar" else 400)
        return 5e-4 + climbs * steps * step + self.residual_seconds(periods, series)


class RecursionFit(ConditionalFit):
    """A fit whose covariance follows the BEKK recursion. EWMA is one too."""

    matrices: Floats
    p: int

    def walk(self, rows: Floats, mode: int) -> tuple[Floats, Floats]:
        values = self.basis.values if mode == REBUILD else rows
        start = values.T @ values / len(values)
        if mode == READ and self.matrices.shape == (3, 2, 2) and self.p == 1:
            last = bivariate_covariances(self.matrices, rows.T.copy(), start)[:, -1]
            return rows, last[[[0, 1], [1, 2]]]
        constant = self.matrices[0] @ self.matrices[0].T
        return bekk_walk.walk(constant, self.matrices, self.p, rows, start, mode)


class BekkFit(RecursionFit):
    model: Bekk

    def __init__(
        self,
        model: Bekk,
        portfolio: Portfolio,
        basis: Basis,
        layout: Layout,
        optimum: bfgs.Minimum,
        has_rivals: bool = False,
    ) -> None:
        super().__init__(model, portfolio, basis)
        self.layout, self.optimum, self.has_rivals, self.p = layout, optimum, has_rivals, model.p
        self.converged = optimum.converged
        self.matrices, self.nu = layout.in_values(optimum.point), layout.nu(optimum.point) or None
        self.likelihood = layout.log_likelihood(optimum.value, len(basis.values))

    def refit(self, values: Floats) -> ConditionalFit:
        best = self.optimum
        found = bfgs.minimise(self.layout.objective(values), best.point, best.inverse_hessian, 1e-4)
        if not found.converged:
            raise FitError("The refit did not converge.")
        return BekkFit(
            self.model, self.portfolio, replace(self.basis, values=values), self.layout, found
        )

    @lazy
    def persistence(self) -> float:
        """The spectral radius of the recursion for the expected covariance."""
        terms = self.matrices[1:]
        if self.model.structure != "full":
            return float((np.diagonal(terms, axis1=1, axis2=2) ** 2).sum(axis=0).max())
        kronecker = np.einsum("mij,mkl->ikjl", terms, terms).reshape(terms[0].size, -1)
        return float(np.abs(np.linalg.eigvals(kronecker)).max())

    def parameters(self, order: Ints) -> dict[str, Any]:
        scales = self.basis.scales[order]
        terms = self.matrices[1:, order][:, :, order] * scales / scales[:, None]
        terms *= np.where(terms[:, :1, :1] < 0, -1, 1)
        c = np.linalg.qr((self.matrices[0, order] * scales[:, None]).T)[1].T
        return {
            "c": c * np.where(np.diag(c) < 0, -1, 1) + 0.0,
            "a": terms[: self.p] + 0.0,
            "g": terms[self.p :] + 0.0,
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
        if self.nu is not None and not 2.06 < self.nu < 450:
            notices.append(Notice("parameter_on_bound", f"nu is {self.nu:.3g}, at its limit."))
        return notices
