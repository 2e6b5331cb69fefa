"""A fitted filter that runs on past its sample, with its parameters and its state."""

import numpy as np

from app.core.filters.base import FilterFit, Path
from app.core.numerics.arrays import Floats


class Carried:
    """A fit that filters the (m,) `later` losses too, with the same parameters and state.

    Restarting on each later window would give other volatilities, unless the filter forgets its
    start. Each figure depends only on the losses before it, so all of `later` is read at once.
    """

    def __init__(self, fit: FilterFit, later: Floats) -> None:
        (centre, scale), dynamics = fit.units, fit.dynamics
        self._fitted = fit.values.size
        errors = dynamics.errors(np.append(fit.values, (later - centre) / scale))
        volatility = dynamics.volatility(errors, self._fitted)
        self._residuals = errors / volatility[:-1]
        self._volatility = scale * volatility
        self._means = centre + scale * dynamics.means(errors)

    def path(self, periods: int, window: int | None = None) -> Path:
        """The path as it stands `periods` after the fit, over the last `window` losses or all."""
        end = self._fitted + periods
        seen = slice(end - window if window else 0, end)
        ahead = float(self._means[end]), float(self._volatility[end])
        return Path(self._residuals[seen], self._volatility[seen], *ahead)
