"""The slopes of a model that sees only a book's total loss, for Euler's rule (Tasche 2008).

Any threshold or bandwidth is taken to scale with the book. Every such model then scales with the
positions, so its slopes, times the positions, add up to its risk.
"""

from collections.abc import Callable

import numpy as np

from app.core.estimators.historical import Historical
from app.core.filters.dynamics import NONE, arma
from app.core.filters.ewma import Ewma
from app.core.forecasting.filtered import FilteredForecast
from app.core.forecasting.model import Model
from app.core.laws.levels import tail_count
from app.core.numerics.arrays import ROUNDING_NOISE, Floats, Ints

# Of the total's size. Small enough to keep the days in order, and far above a fit's tolerance.
_STEP = 1e-5


def differences(risk: Callable[[Floats], Floats], total: Floats, units: Floats) -> Floats:
    """Gives (units, measures): the slopes of `risk` at a (periods,) total, along its units.

    `units` is (periods, units). The slopes are central differences, so
    they include the response of a fitted filter.
    """
    if units.shape[1] > total.size:
        return np.asarray(units.T @ differences(risk, total, np.eye(total.size)))

    def at_same_size(losses: Floats) -> Floats:
        scale = _size(losses) / _size(total) if total.any() else 1.0
        return scale * risk(losses / scale)

    slopes = []
    for losses in units.T:
        step = _STEP * (_size(total) or 1.0) / (_size(losses) or 1.0)
        rise = at_same_size(total + step * losses) - at_same_size(total - step * losses)
        slopes.append(rise / (2 * step))
    return np.array(slopes)


def has_day_weights(model: Model) -> bool:
    """Whether `day_weights` serves this model over one period."""
    is_plain = model.estimator == Historical() or model.estimator.takes_filters_law
    return isinstance(model.filter, Ewma) and is_plain and model.correction is None


def day_weights(forecast: FilteredForecast, values: Floats, days: Ints | None) -> Floats:
    """Gives (2, periods): how an EWMA forecast's VaR and ES, its `values`, move with each loss.

    One backward pass through the variance recursion gives them all, however many units there are.
    `days` are those of a resample of the residuals, if the values come from one.
    """
    path, losses, dynamics = forecast.path, forecast.losses, forecast.fit.dynamics
    residuals, today = path.residuals, path.next_volatility
    on_residuals = np.zeros((2, losses.size))
    if not forecast.estimator.takes_filters_law:
        days = np.arange(losses.size) if days is None else days
        weights = _tail_weights(residuals[days], forecast.measures.levels[0])
        on_residuals = today * np.array([np.bincount(days, w, losses.size) for w in weights])
    direct = (
        np.column_stack([-on_residuals * residuals / path.volatility**2, values / today**2]) / 2
    )
    on_variances = np.array([arma(row[::-1].copy(), dynamics.beta, NONE)[::-1] for row in direct])
    # The mean square starts the recursion, and is what the variance reverts to.
    on_mean_square = on_variances[:, :1] + dynamics.omega * on_variances[:, 1:].sum(1)[:, None]
    on_squares = dynamics.alpha[0] * on_variances[:, 1:] + on_mean_square / losses.size
    return np.asarray(on_residuals / path.volatility + 2 * losses * on_squares)


def _tail_weights(sample: Floats, level: float) -> Floats:
    """The (2, size) weights that make a sample's historical VaR and ES. Ties share VaR's."""
    whole, fraction = tail_count(sample.size, level)
    excess = sample - np.partition(sample, -whole - 1)[-whole - 1]
    is_tied = np.abs(excess) <= ROUNDING_NOISE * np.abs(sample).max()
    at_var, beyond = is_tied / is_tied.sum(), ((excess > 0) & ~is_tied) / (whole + fraction)
    return np.array([at_var, beyond + (1 - beyond.sum()) * at_var])


def adding_up_to(totals: Floats, parts: Floats) -> Floats:
    """Spreads what (units, measures) parts leave of their totals among them, by their sizes."""
    sizes = np.abs(parts).sum(axis=0)
    shares = np.divide(np.abs(parts), sizes, out=np.zeros_like(parts), where=sizes > 0)
    return np.asarray(parts + shares * (totals - parts.sum(axis=0)))


def _size(losses: Floats) -> float:
    return float(np.sqrt(np.mean(losses**2)))
