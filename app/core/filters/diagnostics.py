"""How well a fitted filter describes its losses."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from app.core.filters.base import FilterFit
from app.core.filters.dynamics import Family
from app.core.filters.ewma import Ewma
from app.core.notices.base import Notice
from app.core.numerics.arrays import Floats
from app.core.numerics.lazy import lazy

_LAGS = 10
_REJECTED = 0.001
SHORT_SAMPLE = 250
MANY_REPEATS = 0.25
WILD_RESIDUAL = 20.0
# A filter that weighs shocks less than this hardly feels them. That matters once the latest
# periods are so many times as volatile as the sample.
_DEAF, _STORMY = 0.002, 1.5


class Diagnostic(NamedTuple):
    """A test's statistic and p-value, and the number of autocorrelations that it covers."""

    statistic: float
    p_value: float
    lags: int | None = None


def log_likelihood(fit: FilterFit) -> float:
    """The log-likelihood of the fitted losses, in their own units, under the fit's law."""
    path = fit.path
    return float((fit.innovations.log_density(path.residuals) - np.log(path.volatility)).sum())


def ljung_box(series: Floats, fitted_lags: int = 0) -> Diagnostic:
    """Ljung and Box's (1978) test of an (n,) series for autocorrelation.

    statsmodels has it too, but takes a second to import.
    """
    size, centred = series.size, series - series.mean()
    lags = min(_LAGS + fitted_lags, size - 1)
    correlations = np.array([centred[k:] @ centred[:-k] for k in range(1, lags + 1)])
    correlations /= centred @ centred
    statistic = size * (size + 2) * float((correlations**2 / (size - 1 - np.arange(lags))).sum())
    return Diagnostic(statistic, float(special.chdtrc(lags - fitted_lags, statistic)), lags)


def kolmogorov_smirnov(fit: FilterFit) -> Diagnostic:
    """The residuals against the innovation law. Conservative, as the law was fitted to them."""
    reached = fit.innovations.cdf(np.sort(fit.path.residuals))
    size = reached.size
    statistic = float(np.abs(reached - (np.arange(size) + 0.5) / size).max() + 0.5 / size)
    return Diagnostic(statistic, float(special.kolmogorov(math.sqrt(size) * statistic)))


def diagnose(fit: FilterFit) -> dict[str, Diagnostic]:
    """Tests the residuals for autocorrelation, for clustering and against their law."""
    residuals = fit.path.residuals
    return {
        "ljung_box": ljung_box(residuals, fit.dynamics.ar.size + fit.dynamics.ma.size),
        "ljung_box_squared": ljung_box(residuals**2),
        "goodness_of_fit": kolmogorov_smirnov(fit),
    }


def fit_caveats(fit: FilterFit, found: dict[str, Diagnostic], uses_law: bool) -> list[Notice]:
    """The warnings that a fit's sample and its tests, `found` by `diagnose`, give.

    `uses_law` says whether the risk figures rest on the innovation law.
    """
    size, wildest = fit.values.size, float(np.abs(fit.path.residuals).max())
    repeats = np.unique(fit.values, return_counts=True)[1].max() / size
    notices = []
    if fit.model.has_parameters and size < SHORT_SAMPLE:
        fact = f"{size} observations say little about a filter's parameters."
        notices.append(Notice("short_sample", fact, "Send a longer series."))
    if size >= 30 and repeats > MANY_REPEATS:
        fact = (
            f"{repeats:.0%} of the losses are equal, as with stale prices. A filter assumes a "
            "continuous law, and may put the risk far too low."
        )
        notices.append(Notice("repeated_losses", fact, "Compare with no filter."))
    if wildest > WILD_RESIDUAL:
        fact = f"One loss is {wildest:.3g} times its volatility, and may drive the result."
        notices.append(Notice("extreme_residual", fact, "Check for a bad price or a flat stretch."))
    if found["ljung_box_squared"].p_value < _REJECTED:
        fact = "The residuals' size still clusters, so the filter misses some of the volatility."
        notices.append(Notice("volatility_not_captured", fact))
    if uses_law and found["goodness_of_fit"].p_value < _REJECTED:
        fact = "The residuals do not follow the innovation law that these figures assume."
        advice = "Use the historical or the gpd estimator."
        notices.append(Notice("innovations_rejected", fact, advice))
    return notices + _ignored_shocks(fit)


def _ignored_shocks(fit: FilterFit) -> list[Notice]:
    """Warns of a fitted variance that does not follow shocks, just after large ones.

    A heavy-tailed law can put a crash at the end of a short sample down to chance.
    """
    dynamics = fit.dynamics
    response = np.abs(dynamics.alpha).sum()
    response += np.abs(dynamics.gamma).sum() * (dynamics.family != Family.APARCH)
    if not (fit.model.has_parameters and dynamics.alpha.size and response < _DEAF):
        return []
    latest = Ewma().fit(fit.values)
    if (ratio := latest.path.next_volatility / latest.units.scale) < _STORMY:
        return []
    fact = (
        f"The latest periods are {ratio:.2g} times as volatile as the sample, but the fitted "
        "volatility hardly follows shocks. The forecast may be far too low."
    )
    return [Notice("shocks_ignored", fact, 'Use the filter "ewma", or a longer series.')]


@dataclass(frozen=True)
class Diagnosis:
    """The tests of a fit's residuals, and the warnings that they give.

    `uses_law` says whether the risk figures rest on the innovation law, which is then tested too.
    """

    fit: FilterFit
    uses_law: bool

    @lazy
    def tests(self) -> dict[str, Diagnostic]:
        return diagnose(self.fit)

    @property
    def notices(self) -> list[Notice]:
        # The law's distribution function is the dearest step, so it waits until it matters.
        squares = {"ljung_box_squared": ljung_box(self.fit.path.residuals**2)}
        return fit_caveats(self.fit, self.tests if self.uses_law else squares, self.uses_law)
