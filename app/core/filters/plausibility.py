"""Whether a forecast is one that the window's own losses could justify."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from app.core.notices.errors import FitError
from app.core.numerics.arrays import ROUNDING_NOISE, Bools, Floats

COLLAPSED_VOLATILITY = 0.02
"""The share of the window's volatility under which a forecast is never believed."""

# A volatility within this factor of the window's needs no reason. Beyond it, the recent periods
# must be as wild or as calm. Sound filters stay inside on the Dow shares through 2008.
_ORDINARY = 5.0
_RECENT = 60
# The ES of a crisis is up to about four times the largest loss so far.
_BEYOND_LARGEST = 10.0


def is_plausible(volatility: float, errors: Floats) -> bool:
    """Whether a forecast volatility is near the window's own, or its latest periods explain it.

    `errors` (n,) are the window's losses less their mean, in the units of `volatility`.
    """
    usual = float(errors @ errors / errors.size) ** 0.5
    if usual / _ORDINARY <= volatility <= usual * _ORDINARY:
        return True
    recent = errors[-_RECENT:]
    calm = min(usual, float(recent @ recent / recent.size) ** 0.5) / _ORDINARY
    wild = max(usual * _ORDINARY, float(np.abs(recent).max()))
    return max(calm, COLLAPSED_VOLATILITY * usual) <= volatility <= wild


def are_plausible(volatilities: Floats, errors: Floats) -> Bools:
    """`is_plausible` for (rows,) volatilities and (rows, n) errors."""
    usual = np.sqrt(np.vecdot(errors, errors) / errors.shape[1])
    found: Bools = (usual / _ORDINARY <= volatilities) & (volatilities <= usual * _ORDINARY)
    for row in np.flatnonzero(~found).tolist():
        found[row] = is_plausible(volatilities[row], errors[row])
    return found


def require_plausible_volatility(volatility: float, errors: Floats, whose: str = "The") -> None:
    """Raises `FitError` unless `is_plausible`. `whose` opens the error's sentence."""
    if not is_plausible(volatility, errors):
        ratio = volatility / np.sqrt(np.mean(errors**2))
        raise FitError(
            f"{whose} forecast volatility is {ratio:.3g} times the window's own, and the latest "
            "losses give no reason for that."
        )


def require_plausible_spreads(centres: Floats, deviations: Floats, losses: Floats) -> None:
    """Raises `FitError` if any series that varies has an implausible forecast volatility.

    `centres` and `deviations` (series,) are the forecast means and volatilities, in the units of
    the (series, periods) `losses`.
    """
    errors = losses - centres[:, None]
    usual = np.sqrt(np.einsum("ij,ij->i", errors, errors) / errors.shape[1])
    is_ordinary = (usual / _ORDINARY <= deviations) & (deviations <= usual * _ORDINARY)
    for row in np.flatnonzero(~is_ordinary & (usual > ROUNDING_NOISE * np.abs(centres))):
        require_plausible_volatility(deviations[row], errors[row], "A series'" if row else "The")


def require_plausible_risk(values: Floats, losses: Floats) -> None:
    """Raises `FitError` if a risk figure is infinite, or over ten times the largest move.

    `values` are VaRs and ESs of any shape, in the units of the window's (n,) `losses`.
    """
    reach = float(np.abs(values).max())
    if not reach < np.inf:
        raise FitError("The fitted tail is too heavy for a finite ES.")
    if reach > _BEYOND_LARGEST * (largest := float(np.abs(losses).max())):
        raise FitError(
            f"The forecast is {reach / largest:.3g} times the largest move in its window."
        )


def is_within_reach(values: Floats, losses: Floats, window: int) -> Bools:
    """Which rows of (days, figures) `values` pass `require_plausible_risk`: (days,).

    Row i is judged against losses[i : i + window], so there are days + window - 1 losses.
    """
    largest = sliding_window_view(np.abs(losses), window).max(axis=1)
    return np.asarray(np.abs(values).max(axis=1) <= _BEYOND_LARGEST * largest)
