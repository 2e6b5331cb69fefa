"""Sets an answer beside a simpler one, and warns where the two lie far apart."""

import math
from contextlib import suppress

import numpy as np

from app.core.estimators.historical import Historical
from app.core.filters.ewma import Ewma
from app.core.laws.caveats import USE_EVERY_PERIOD
from app.core.laws.levels import tail_probability
from app.core.laws.measures import Measures
from app.core.notices.base import Notice
from app.core.notices.errors import RiskError
from app.core.numerics.arrays import ROUNDING_NOISE, Floats
from app.core.numerics.seeds import Stream

# Estimators of one sample agree far better than this unless one of them misreads its tail.
_SAME_SAMPLE = 1.5
# Reverting volatility and thinning tails seldom move a figure this far from the square root rule.
_ACROSS_HORIZONS = 2.0
# A mean is so poorly known that a figure should not owe it more than this share.
_LARGE_DRIFT = 1 / 3
# Blocks and overlapping blocks estimate the same figure, so a gap between them is chance.
_ACROSS_BLOCKS = 4 / 3
# Below this level a VaR is near zero, where a ratio says nothing.
_LOWEST_LEVEL = 0.9


def _historical(sample: Floats, levels: tuple[float, ...]) -> Floats:
    return Historical().estimate(sample, Measures(levels), Stream(0)).values


def one_period_values(losses: Floats, levels: tuple[float, ...], is_conditional: bool) -> Floats:
    """Each VaR and then each ES for one period, by a method that needs no fit, for comparisons.

    It is historical simulation of the (periods,) losses, filtered by EWMA if `is_conditional`.
    """
    if is_conditional:
        with suppress(RiskError):
            path = Ewma().fit(losses).path
            return path.next_volatility * _historical(path.residuals, levels)
    return _historical(losses, levels)


def _widest_gap(
    values: Floats, others: Floats, levels: tuple[float, ...], factor: float, size: float = math.inf
) -> str | None:
    """The VaR or ES that is furthest from its peer, if by over `factor`, as a sentence's start.

    A level with none of `size` observations beyond it is passed over.
    """
    widest, found = 1 - 1 / factor, None
    names = [(name, level) for name in ("VaR", "ES") for level in levels]
    noise = ROUNDING_NOISE * float(np.abs(others).max())
    for (name, level), value, other in zip(names, values.tolist(), others.tolist(), strict=False):
        if level < _LOWEST_LEVEL or size * tail_probability(level) < 1 or abs(other) <= noise:
            continue
        if (gap := abs(value - other) / max(abs(value), abs(other))) > widest:
            widest, found = gap, f"{name} at {level} is {value / other:.2g} times"
    return found


def estimator_caveats(values: Floats, sample: Floats, levels: tuple[float, ...]) -> list[Notice]:
    """Warns if a VaR or ES in `values` is far from the historical estimate of the same sample."""
    plain = _historical(sample, levels)
    if not (gap := _widest_gap(values, plain, levels, _SAME_SAMPLE, sample.size)):
        return []
    fact = (
        f"{gap} the historical estimate from the same observations. The estimator's law or weights "
        "decide the figure."
    )
    return [Notice("far_from_historical", fact, "Unless they suit these data, use historical.")]


def alignment_caveats(
    values: Floats, blocks: Floats, overlapping: Floats, levels: tuple[float, ...]
) -> list[Notice]:
    """Warns if figures from `blocks` that lie side by side owe much to where the blocks begin.

    `overlapping` are the blocks from every starting day. `values` hold each VaR and then each ES.
    """
    steady = _historical(overlapping, levels)
    if not (gap := _widest_gap(values, steady, levels, _ACROSS_BLOCKS, blocks.size)):
        return []
    if not _widest_gap(_historical(blocks, levels), steady, levels, _ACROSS_BLOCKS, blocks.size):
        return []
    fact = (
        f"{gap} the estimate from blocks that begin on every day. The day on which these "
        f"{blocks.size} blocks begin decides the figure."
    )
    return [Notice("blocks_unstable", fact, USE_EVERY_PERIOD)]


def correction_caveats(corrected: Floats, plain: Floats, levels: tuple[float, ...]) -> list[Notice]:
    """Warns if a bias correction moved a VaR or ES far. Both arrays are laid out as `Measures`."""
    if not (gap := _widest_gap(corrected, plain, levels, _SAME_SAMPLE)):
        return []
    fact = f"{gap} what it was before the bias correction. So large a correction is mostly noise."
    return [Notice("large_correction", fact, "Leave it out, and ask for an interval.")]


def horizon_caveats(
    values: Floats, mean: float, one_period: Floats, horizon: int, levels: tuple[float, ...]
) -> list[Notice]:
    """Warns if risk over a horizon is far from the square-root rule, or owes much to drift.

    `values` and `mean` are of the loss over `horizon` periods. `values` and `one_period` hold each
    VaR and then each ES.
    """
    notices, level = [], max(levels)
    if gap := _widest_gap(values, math.sqrt(horizon) * one_period, levels, _ACROSS_HORIZONS):
        fact = (
            f"{gap} one period's figure scaled by the square root of time. Drift, autocorrelation "
            "or a change in volatility decides it."
        )
        advice = "Compare with another horizon_method."
        notices.append(Notice("far_from_square_root", fact, advice))
    unexpected = float(values[levels.index(level)]) - mean
    if level >= _LOWEST_LEVEL and abs(mean) > _LARGE_DRIFT * unexpected > 0:
        fact = (
            f"VaR at {level} includes a mean loss of {mean:.3g} over the horizon, and would be "
            f"{unexpected:.3g} without it. A mean that is estimated from returns is mostly noise."
        )
        advice = 'Use a filter with "mean": "zero", or the horizon_method "square_root".'
        notices.append(Notice("large_drift", fact, advice))
    return notices
