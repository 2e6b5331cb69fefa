"""What every filter offers, before and after it is fitted."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any, ClassVar, NamedTuple

import numpy as np

from app.core.filters.dynamics import NONE, Dynamics, read
from app.core.filters.families import FAMILIES
from app.core.filters.plausibility import COLLAPSED_VOLATILITY, is_plausible
from app.core.laws.base import Innovations
from app.core.laws.parametric import Normal
from app.core.notices.base import Notice
from app.core.notices.errors import FitError, RiskError
from app.core.numerics.arrays import (
    ROUNDING_NOISE,
    Floats,
    Ints,
    require_observations,
    require_variation,
)
from app.core.numerics.lazy import lazy

Parameters = dict[str, float | Floats]

FIELD = "model.filter"


class Path(NamedTuple):
    """A filter's reading of n losses.

    `residuals` (n,) are each loss less its conditional mean, over its conditional `volatility`
    (n,). The volatilities and the next period's mean are in the units of the losses.
    """

    residuals: Floats
    volatility: Floats
    next_mean: float
    next_volatility: float

    @property
    def errors(self) -> Floats:
        """Each loss less its conditional mean: (n,), in the units of the losses."""
        return self.residuals * self.volatility


class Paths(NamedTuple):
    """What many fits make of n losses, a row for each, in the units of a `Path`."""

    residuals: Floats
    volatility: Floats
    """(rows, n + 1): the last is the next period's."""
    next_means: Floats
    """(rows,): NaN where the fit failed, and the rest of its row then means nothing."""
    laws: Sequence[Innovations]

    def of_rows(self, rows: Ints) -> "Paths":
        """Only these rows, which are distinct and in order."""
        if rows.size == len(self.laws):
            return self
        laws = [self.laws[row] for row in rows]
        return Paths(self.residuals[rows], self.volatility[rows], self.next_means[rows], laws)

    @classmethod
    def of(cls, size: int, readings: Sequence[tuple[Path, Innovations] | None]) -> "Paths":
        """Stacks the paths of `size` losses and their laws. None stands for a fit that failed."""
        residuals, volatility = (np.full((len(readings), size + more), np.nan) for more in (0, 1))
        means = np.full(len(readings), np.nan)
        for row, reading in enumerate(readings):
            if reading:
                residuals[row], volatility[row, :-1], means[row], volatility[row, -1] = reading[0]
        laws = [reading[1] if reading else Normal() for reading in readings]
        return cls(residuals, volatility, means, laws)


class DailyFits(NamedTuple):
    """The fits of one filter to consecutive windows."""

    paths: Paths
    kinds: Sequence[Hashable]
    """A label for each window. Plausible fits of one kind have the same codes of warnings."""
    fit: Callable[[int], "FilterFit | None"]
    """Gives a window's whole fit, if it has one."""


class Units(NamedTuple):
    """A sample's centre and scale, in the units of its losses.

    Fits see (loss - centre) / scale, so that no result depends on the caller's units.
    """

    centre: float
    scale: float


def standardise(losses: Floats, has_mean: bool) -> tuple[Units, Floats]:
    """The units of (n,) losses, and the losses in them, which have a mean square of 1."""
    centre = float(losses.sum()) / losses.size if has_mean else 0.0
    values = losses - centre
    scale = math.sqrt(float(values @ values) / losses.size)
    values *= 1 / scale
    return Units(centre, scale), values


def standardise_rows(samples: Floats, has_mean: bool) -> tuple[Floats, Floats, Floats]:
    """`standardise` for (rows, n) samples: (rows, 1) centres and scales, and the values.

    The scale and the values of a constant sample are NaN.
    """
    (rows, size), low, high = samples.shape, samples.min(axis=1), samples.max(axis=1)
    centres = samples.sum(axis=1, keepdims=True) / size if has_mean else np.zeros((rows, 1))
    values = np.subtract(samples, centres, order="C")
    scales = np.sqrt(np.vecdot(values, values)[:, None] / size)
    scales[high - low <= ROUNDING_NOISE * np.maximum(-low, high)] = np.nan
    values *= 1 / scales
    return centres, scales, values


class Filter(ABC):
    """A model of the conditional mean and volatility of one series, before it is fitted."""

    has_parameters: ClassVar[bool] = True

    @abstractmethod
    def fit(self, losses: Floats) -> "FilterFit": ...

    def restore(self, losses: Floats, saved: Any) -> "FilterFit":
        """Rebuilds a fit to these losses from `FilterFit.save`. Given None, it fits afresh."""
        return self.fit(losses)

    def fit_daily(self, windows: Floats, last: "FilterFit | None") -> DailyFits:
        """Fits (days, n) windows that move on by a period each, from the `last` one's fit."""
        fits: list[FilterFit | None] = [None] * len(windows)
        readings: list[tuple[Path, Innovations] | None] = [None] * len(windows)
        kinds: list[Hashable] = [None] * len(windows)
        for day, window in enumerate(windows):
            with suppress(RiskError):
                fit = fits[day] = last.advance(window) if last else self.fit(window)
                readings[day] = fit.path, fit.innovations
                kinds[day] = tuple(notice.code for notice in fit.notices)
            last = fits[day]
        return DailyFits(Paths.of(windows.shape[1], readings), kinds, fits.__getitem__)

    def require_enough(self, size: int) -> None:  # noqa: B027
        """Raises, without fitting, if `size` losses are too few for this filter."""

    @abstractmethod
    def seconds(self, size: int, warm: bool = False) -> float:
        """Roughly the seconds of a fit to `size` losses; if `warm`, from a nearby fit."""

    def advance_seconds(self, size: int) -> float:
        """Roughly how long `FilterFit.advance` takes."""
        return self.seconds(size)


def require_fittable(losses: Floats, parameters: int) -> None:
    """Raises if the losses are constant, or too few for that many parameters."""
    require_observations(losses.size, max(30, 5 * parameters), "This filter")
    require_variation(losses, "a filter")


class FilterFit(ABC):
    """A filter with its parameters, fitted to one series of n losses.

    `values` (n,) and `dynamics` are standardised by `units`. `path` and `parameters` are in the
    units of the losses. `innovations` is the residuals' law, with mean 0 and variance 1.
    """

    converged: bool = True
    point: Floats = NONE
    """The estimated parameters, as the optimiser sees them."""

    def __init__(
        self, model: Filter, values: Floats, units: Units, dynamics: Dynamics, law: Innovations
    ) -> None:
        self.model = model
        self.values = values
        """The standardised losses that were fitted."""
        self.units = units
        self.dynamics = dynamics
        self.innovations = law

    @property
    @abstractmethod
    def parameters(self) -> Parameters:
        """The estimates by name, in the units of the losses."""

    @property
    def bounds_met(self) -> list[str]:
        """The constraints that the estimate sits on, in words."""
        return []

    @property
    def persistence(self) -> float:
        """The share of a volatility shock that is left a period later."""
        family = FAMILIES[self.dynamics.family]
        return family.persistence(self.dynamics, lambda: self.path.residuals)

    def standard_errors(self) -> tuple[Parameters, Parameters]:
        """The parameters' standard errors: from the Hessian, and robust to a wrong law.

        One that does not exist is NaN. Both are empty for a method that gives none.
        """
        return {}, {}

    def save(self) -> Any:
        """The estimate as plain JSON, from which `Filter.restore` rebuilds this fit."""
        return None

    def refit(self, losses: Floats) -> "FilterFit":
        """Fits losses that were simulated from this fit, starting from its estimate."""
        return self.model.fit(losses)

    def advance(self, losses: Floats) -> "FilterFit":
        """Fits a window that has moved on by one period, as a fresh fit would but sooner."""
        return self.model.fit(losses)

    def rebuild(self, shocks: Floats) -> Floats:
        """The (n,) losses that this fit makes of (n,) shocks of unit variance."""
        if np.isnan(losses := self._rebuilt(shocks))[0]:
            raise FitError("The fitted process explodes.", FIELD)
        return losses

    def _rebuilt(self, shocks: Floats) -> Floats:
        """`rebuild` for one or many rows of shocks. A row that explodes is NaN."""
        values = self.dynamics.generate(shocks, 1.0)[0]
        values[~(np.abs(values).max(axis=-1) < 1e50)] = np.nan
        return self.units.centre + self.units.scale * values

    def resample(self, shocks: Floats) -> tuple["FilterFit", Floats]:
        """One bootstrap replicate: the fit to the losses of (n,) shocks, and its residuals."""
        fit = self.refit(self.rebuild(shocks))
        return fit, fit.path.residuals

    def resample_rows(self, shocks: Floats, losses: Floats) -> Paths:
        """`resample` for (rows, n) shocks: each fit's residuals, and its reading of (n,) losses."""
        readings: list[tuple[Path, Innovations] | None] = [None] * len(shocks)
        for row, drawn in enumerate(shocks):
            with suppress(RiskError):
                fit, residuals = self.resample(drawn)
                readings[row] = fit.run(losses)._replace(residuals=residuals), fit.innovations
        return Paths.of(losses.size, readings)

    @lazy
    def path(self) -> Path:
        """The residuals, volatilities and forecast for the losses that were fitted."""
        return self._path_of(*read(self.dynamics, self.values))

    def run(self, losses: Floats) -> Path:
        """Filters other (m,) losses with these parameters, without fitting again."""
        return self._path_of(*read(self.dynamics, (losses - self.units.centre) / self.units.scale))

    def _path_of(self, residuals: Floats, volatility: Floats, next_mean: float) -> Path:
        if math.isnan(next_mean):
            raise FitError(
                "The filter's volatility vanishes or explodes on these losses, as after a long "
                "flat stretch. Leave that stretch out, or use no filter.",
                FIELD,
            )
        centre, scale = self.units
        volatility = scale * volatility
        return Path(residuals, volatility[:-1], centre + scale * next_mean, float(volatility[-1]))

    def simulator(self, losses: Floats, floor: float = 0.0) -> Callable[..., Floats]:
        """A function from (paths, horizon) shocks to the losses that follow `losses`.

        The result has the shocks' shape and the losses' units, as has `floor`, the least
        volatility. The function also takes the `drivers` of `Dynamics.future_values`. Losses beyond
        the length of the fitted sample do not affect the recursion's start.
        """
        centre, scale = self.units
        errors = self.dynamics.errors((losses - centre) / scale)
        volatility = self.dynamics.volatility(errors, self.values.size)
        future = partial(self.dynamics.future_values, errors, volatility, floor=floor / scale)
        return lambda shocks, drivers=None: centre + scale * future(shocks, drivers)

    @property
    def notices(self) -> list[Notice]:
        """The fit's warnings, without those that need the tests of `Diagnosis`."""
        notices = []
        if not self.converged:
            fact = "The fit did not converge from any start."
            notices.append(Notice("not_converged", fact, "Compare with a simpler filter."))
        if bounds := self.bounds_met:
            fact = (
                f"The fit is on a bound ({'; '.join(bounds)}). Its standard errors do not hold "
                "there, and a simpler model may do as well."
            )
            notices.append(Notice("parameter_on_bound", fact))
        return notices + self.volatility_caveats

    @property
    def has_collapsed(self) -> bool:
        """Whether the next volatility is too small a share of the sample's to be believed."""
        return self.path.next_volatility < COLLAPSED_VOLATILITY * self.units.scale

    @property
    def volatility_caveats(self) -> list[Notice]:
        """The warning, if any, that the next volatility has collapsed or is implausible."""
        if self.has_collapsed:
            fact = (
                "The next volatility is under 2% of the sample's, as after stale prices or one "
                "huge outlier. The forecast may be far too low."
            )
            return [Notice("volatility_collapse", fact)]
        if is_plausible(self.path.next_volatility, self.path.errors):
            return []
        fact = (
            f"The next volatility is {self.path.next_volatility / self.units.scale:.3g} times "
            "the sample's, and the latest losses give no reason for that."
        )
        return [Notice("implausible_volatility", fact, "Compare with ewma.")]
