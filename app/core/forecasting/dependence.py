"""Signs that one period's loss foretells the next, where a method takes them to be unrelated."""

import math

import numpy as np

from app.core.notices.base import Notice
from app.core.notices.catalogue import Severity
from app.core.numerics.arrays import Floats

_FEWEST, _LATEST = 40, 5_000
_LAGS = 5
# An autocorrelation is real from so many standard errors on. Shares seldom reach it by chance.
_REAL, _REAL_AT_LATER_LAGS = 3.5, 4.0
# Clipped at so many mean deviations, the swings of one crash cannot decide a correlation.
_CLIP = 2.0
# The horizon's deviation over that of unrelated periods, or its inverse. An estimate of 1.2 is
# within its own error of a third.
_IMPRECISE, _WRONG = 1.1, 1.2


def autocorrelation_caveats(losses: Floats, horizon: int, ar: int = 0) -> list[Notice]:
    """Warns if (periods,) losses or residuals are too alike to be added up as if unrelated.

    The variance of a sum of h periods is h (1 + 2 sum (1 - k/h) r(k)) times one period's, where
    r(k) is the autocorrelation at lag k. It is taken as r(1)^k, unless the data clearly differ.
    A method that has an autoregression of order `ar` answers only for what that leaves.
    """
    if losses.size < _FEWEST or horizon == 1:
        return []
    centred = losses[-_LATEST:] - losses[-_LATEST:].mean()
    if ar:
        rows = np.lib.stride_tricks.sliding_window_view(centred, ar + 1)
        centred = rows[:, -1] - rows[:, :-1] @ np.linalg.lstsq(rows[:, :-1], rows[:, -1])[0]
    reach = _CLIP * float(np.abs(centred).mean())
    clipped = np.clip(centred, -reach, reach)
    clipped -= clipped.mean()
    if not (variance := float(clipped @ clipped)) > 0:
        return []
    lags = np.arange(1, horizon)
    correlations, order = np.zeros(lags.size), 0
    for lag in range(1, min(_LAGS + 1, horizon)):
        products = clipped[lag:] * clipped[:-lag] / variance
        # This standard error allows for clustered volatility.
        found, error = float(products.sum()), math.sqrt(products @ products)
        if lag == 1 and abs(found) > _REAL * error:
            correlations[:], order = found**lags, 1
        elif abs(found - correlations[lag - 1]) > _REAL_AT_LATER_LAGS * error:
            correlations[lag - 1], order = found, lag
    if not order or (np.diff(losses) >= 0).all() or (np.diff(losses) <= 0).all():
        return []  # Sorted scenarios are no history.
    ratio = math.sqrt(max(1 + 2 * float((1 - lags / horizon) @ correlations), 0.01))
    if (factor := max(ratio, 1 / ratio)) < _IMPRECISE:
        return []
    fact = (
        f"The losses have an autocorrelation of {correlations[order - 1]:.2f} at lag {order}, "
        f"which this method leaves out. The risk over {horizon} periods may be about {ratio:.2g} "
        "times these figures."
    )
    advice = (
        f'Simulate a filter with an ar term, such as the model {{"filter": {{"type": "garch", '
        f'"ar": {order}}}}}, or use no filter and the horizon_method "overlapping".'
    )
    severity: Severity = "serious" if factor > _WRONG else "caution"
    return [Notice("autocorrelated_losses", fact, advice, severity=severity)]
