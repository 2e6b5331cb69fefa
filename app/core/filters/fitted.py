"""ARMA with a GARCH, GJR, EGARCH or APARCH variance, by maximum likelihood."""

import math
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from app.core.costs import filters as cost
from app.core.filters import base, batches, families, inference, parameters, policy
from app.core.filters.base import (
    FIELD,
    DailyFits,
    Filter,
    FilterFit,
    Parameters,
    Path,
    Paths,
    Units,
)
from app.core.filters.likelihood import layout
from app.core.filters.peaks import CONVERGED
from app.core.filters.plausibility import COLLAPSED_VOLATILITY
from app.core.filters.starts import Starts, starts_of
from app.core.filters.surface import Peak, Surface, as_peaks, as_rows
from app.core.notices.base import Notice
from app.core.notices.errors import FitError
from app.core.numerics.arrays import Bools, Floats
from app.core.numerics.lazy import lazy

Process = Literal["arma", "garch", "gjr", "egarch", "aparch"]
InnovationsName = Literal["normal", "t", "skew_t", "ged"]

_LAWS = {"normal": layout.NORMAL, "t": layout.T, "skew_t": layout.SKEW_T, "ged": layout.GED}
LONG_WINDOW = policy.LONG_WINDOW
# Under this power the cusps of APARCH are so deep that the forecast depends on which is found.
_DEEP_CUSPS = 0.4


@dataclass(frozen=True)
class Fitted(Filter):
    """An ARMA(`ar`, `ma`) mean and a variance of order (`p`, `q`), fitted by maximum likelihood.

    `p` counts the lagged shocks and `q` the lagged variances. The process `arma` has a constant
    variance, and p = q = 0. Without `has_mean` the long-run mean loss is zero.
    """

    process: Process = "garch"
    innovations: InnovationsName = "normal"
    p: int = 1
    q: int = 1
    has_mean: bool = True
    ar: int = 0
    ma: int = 0

    @lazy
    def family(self) -> families.Garch:
        return families.NAMED[self.process]

    @lazy
    def layout(self) -> layout.Layout:
        kinds = self.family.number, _LAWS[self.innovations]
        return layout.layout_of(*kinds, self.has_mean, self.ar, self.ma, self.p, self.q)

    @lazy
    def box(self) -> Floats:
        return parameters.box_of(self.layout)

    @lazy
    def starts(self) -> Starts:
        return starts_of(self.layout)

    def surface(self, losses: Floats) -> tuple[Units, Surface]:
        base.require_fittable(losses, self.layout.size)
        units, values = base.standardise(losses, self.has_mean)
        return units, Surface(self.layout, self.box, values)

    def fit(self, losses: Floats) -> "LikelihoodFit":
        return self.search(*self.surface(losses), [], policy.FRESH)

    def fit_daily(self, windows: Floats, last: FilterFit | None) -> DailyFits:
        self.require_enough(windows.shape[1])
        centres, scales, values = base.standardise_rows(windows, self.has_mean)
        at, batch = self.layout, batches.batch_of(values, self.layout.size)
        ground, latest = Surface(at, self.box, values[0]).ground, windows[:, -1].copy()
        latest[1:] = (latest[1:] - centres[:-1, 0]) / scales[:-1, 0]
        if isinstance(last, LikelihoodFit):
            found, latest[0] = last.found, (latest[0] - last.units.centre) / last.units.scale
        else:
            found = policy.found_at(ground, batch.summits[:0], batch.summits[:0])
        found = batches.advance_each(ground, self.starts, batch, found, latest)

        def fit(day: int) -> FilterFit | None:
            units, top = Units(centres.item(day), scales.item(day)), batch.summits[day : day + 1]
            if math.isnan(top[0, 0]):
                return None
            if day == len(windows) - 1:
                return self.fit_of(units, values[day], found)
            return LikelihoodFit(self, values[day], units, as_peaks(top), *as_peaks(top))

        points = batch.summits[:, : at.size]
        is_on_a_bound = ((points <= self.box[0]) | (points >= self.box[1])).any(axis=1)
        has_collapsed = batch.volatility[:, -1] < COLLAPSED_VOLATILITY
        flags = (
            batch.summits[:, CONVERGED] > 0,
            is_on_a_bound,
            has_collapsed,
            self.is_cusped(points),
        )
        kinds = np.packbits(flags, axis=0)[0]
        return DailyFits(self.paths_of(batch, centres, scales), kinds.tolist(), fit)

    def is_cusped(self, points: Floats) -> Bools:
        """At which of (rows, k) points the likelihood has a cusp wherever an error is zero."""
        if self.family.has_power and self.layout.at_omega:
            return points[:, self.layout.at_delta] < 1
        return np.zeros(len(points), bool)

    def paths_of(self, batch: batches.Batch, centres: Floats, scales: Floats) -> Paths:
        """A fitted batch in the units of its losses, which had these (rows, 1) `Units`."""
        at, points = self.layout, batch.summits[:, : self.layout.size]
        if at.law == layout.NORMAL:
            laws = [parameters.law_of(at, points[0])] * len(points)
        else:
            laws = [parameters.law_of(at, point) for point in points]
        means = centres[:, 0] + scales[:, 0] * batch.next_means
        return Paths(batch.residuals, scales * batch.volatility, means, laws)

    def restore(self, losses: Floats, saved: Any) -> FilterFit:
        if saved is None:
            return self.fit(losses)
        units, values = base.standardise(losses, self.has_mean)
        summit, *peaks = (Peak(np.array(point), *rest) for point, *rest in saved)
        return LikelihoodFit(self, values, units, peaks, summit)

    def require_enough(self, size: int) -> None:
        base.require_fittable(np.arange(float(size)), self.layout.size)

    def search(
        self,
        units: Units,
        surface: Surface,
        known: list[Floats],
        tolerance: float,
        may_be_clear: bool = True,
    ) -> "LikelihoodFit":
        """Climbs from the `known` points and from ever more starts, until they leave no doubt."""
        points = np.array(known, dtype=float).reshape(-1, self.layout.size)
        found = policy.search(surface.ground, self.starts, points, tolerance, may_be_clear)
        return self.fit_of(units, surface.values, found)

    def on_top(
        self, units: Units, surface: Surface, peaks: list[Peak], tolerance: float
    ) -> "LikelihoodFit":
        """The fit at the very top of the highest of these peaks."""
        found = policy.on_top(surface.ground, as_rows(peaks), tolerance)
        return self.fit_of(units, surface.values, found)

    def fit_of(self, units: Units, values: Floats, found: policy.Found) -> "LikelihoodFit":
        """The fit that a search of these standardised losses found. Raises if it found none."""
        if not len(found.summit):
            raise FitError("The likelihood is not finite from any start. Try ewma.", FIELD)
        fit = LikelihoodFit(self, values, units, as_peaks(found.peaks), *as_peaks(found.summit))
        fit.found = found
        return fit

    def seconds(self, size: int, warm: bool = False) -> float:
        passes = cost.WARM_PASSES if warm else cost.cold_passes(self.is_plain)
        return cost.likelihood(size, self.layout.size, self.family.has_power, passes)

    def advance_seconds(self, size: int) -> float:
        return self.seconds(size, warm=True) + self.seconds(size) * cost.share_searched(size)

    @property
    def is_plain(self) -> bool:
        """Whether the orders are so low that no two lags or roots can trade places."""
        return policy.is_plain(self.layout)


class LikelihoodFit(FilterFit):
    """A maximum-likelihood estimate, with the rival `peaks` that might overtake it."""

    model: Fitted

    def __init__(
        self, model: Fitted, values: Floats, units: Units, peaks: list[Peak], summit: Peak
    ) -> None:
        self.point, _, self.converged = self._summit = summit
        self.peaks = [p for p in peaks if p.misfit < peaks[0].misfit + policy.OUT_OF_THE_RACE]
        at = model.layout
        dynamics, law = parameters.dynamics_of(at, self.point), parameters.law_of(at, self.point)
        super().__init__(model, values, units, dynamics, law)

    @lazy
    def found(self) -> policy.Found:
        """This fit as the compiled search sees it."""
        ground = Surface(self.model.layout, self.model.box, self.values).ground
        return policy.found_at(ground, as_rows([self._summit]), as_rows(self.peaks))

    @lazy
    def path(self) -> Path:
        return self._path_of(self.found.residuals, self.found.volatility, self.found.next_mean)

    @lazy
    def bounds_met(self) -> list[str]:
        return parameters.bounds_met(self.model.layout, self.model.box, self.point)

    @property
    def notices(self) -> list[Notice]:
        model, delta = self.model, self.dynamics.delta
        if not model.is_cusped(self.point[None])[0]:
            return super().notices
        fact = (
            f"The power delta is {delta:.2f}. Under 1 the likelihood has many sharp peaks in the "
            "mean. The highest found is used, and a higher one may exist."
        )
        # Shallow cusps of a constant mean are common, and hardly move the forecast.
        is_deep = model.ar + model.ma > 0 or delta < _DEEP_CUSPS
        advice = "Compare with gjr." if is_deep else ""
        rivals = Notice("several_optima", fact, advice, severity="caution" if is_deep else "note")
        return [*super().notices, rivals]

    @property
    def persistence(self) -> float:
        return parameters.persistence_of(self.model.layout, self.point)

    @property
    def gain(self) -> float:
        """Roughly the log-likelihood that is gained over a constant variance."""
        return policy.gain(self.model.layout, self.found)

    @property
    def is_clear(self) -> bool:
        return policy.is_clear(self.model.layout, self.model.box, self.found)

    @property
    def is_evident(self) -> bool:
        return policy.is_evident(self.model.layout, self.model.box, self.found)

    @property
    def parameters(self) -> Parameters:
        return self._parameters_at(self.point)

    def _parameters_at(self, point: Floats) -> Parameters:
        at = self.model.layout
        named = inference.in_caller_units(parameters.dynamics_of(at, point), self.units)
        return named | parameters.shape_of(at, point)

    def standard_errors(self) -> tuple[Parameters, Parameters]:
        at = self.model.layout

        def log_densities(point: Floats) -> Floats:
            dynamics = parameters.dynamics_of(at, point)
            errors = dynamics.errors(self.values)
            volatility, law = dynamics.volatility(errors)[:-1], parameters.law_of(at, point)
            return law.log_density(errors / volatility) - np.log(volatility)

        with np.errstate(invalid="ignore"):
            scores = inference.jacobian(log_densities, self.point)
            covariances = inference.covariances(self._hessian(), scores)
            return inference.standard_errors(self._parameters_at, self.point, covariances)

    def _hessian(self) -> Floats:
        model, steps = self.model, 1e-5 * np.maximum(np.abs(self.point), 1e-2)
        steps[model.layout.at_omega] = 1e-5 * max(abs(self.point[model.layout.at_omega]), 1e-4)
        if model.family.corners or model.innovations == "ged":
            # The mean may sit on a kink, and must step over many to see the curve that they make.
            steps[: model.layout.at_omega] = 0.5 / math.sqrt(self.values.size)
        surface = Surface(model.layout, model.box, self.values)
        up, down = (surface.evaluate(self.point + np.diag(side * steps))[1] for side in (1, -1))
        hessian = (up - down) / (2 * steps[:, None])
        return np.asarray(np.triu(hessian) + np.triu(hessian, 1).T)

    def save(self) -> Any:
        peaks = self._summit, *self.peaks
        return [[point.tolist(), float(misfit), bool(done)] for point, misfit, done in peaks]

    def refit(self, losses: Floats) -> FilterFit:
        model, (units, surface) = self.model, self.model.surface(losses)
        found = policy.refit(surface.ground, model.starts, self.point[None])
        return model.fit_of(units, surface.values, found)

    def resample_rows(self, shocks: Floats, losses: Floats) -> Paths:
        model = self.model
        centres, scales, values = base.standardise_rows(self._rebuilt(shocks), model.has_mean)
        ground = Surface(model.layout, model.box, values[0]).ground
        batch, observed = batches.batch_of(values, model.layout.size), (losses - centres) / scales
        batches.refit_each(ground, model.starts, batch, self.point[None], observed)
        return model.paths_of(batch, centres, scales)

    def advance(self, losses: Floats) -> FilterFit:
        model, (units, surface) = self.model, self.model.surface(losses)
        latest = (float(losses[-1]) - self.units.centre) / self.units.scale
        found = policy.advance(surface.ground, model.starts, self.found, latest)
        return model.fit_of(units, surface.values, found)
