"""The starts that a BEKK likelihood is climbed from, and which of its peaks is believed."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cache, lru_cache

import numpy as np

from app.core.filters.starts import over_lags
from app.core.markets.bekk.layout import Layout, Structure
from app.core.markets.bekk.walk import walk
from app.core.markets.density import REBUILD
from app.core.numerics import bfgs
from app.core.numerics.arrays import Floats

# (sum of A^2, sum of G^2)
_PLAIN_STARTS = ((0.05, 0.93), (0.2, 0.6), (0.01, 0.985))
_SAME_OPTIMUM = 0.02
# The data can hardly tell apart optima within this much log-likelihood.
_RIVAL = 5.0
_TOLERANCE, _FOLLOWING = 1e-6, 2e-5
_TWISTED_STARTS = 4
# In shorter samples the likelihood usually has several peaks.
LONG_SAMPLE = 1_000
_WIDEST_REGULAR = 0.1
_MOST_REGULAR_SPILL = 0.11
# A peak is followed only this far within those limits, as its widths depend on the climb's route.
_FOLLOWED_MARGIN = 0.8
# Other peaks arise where a weak entry of A changes sign, where C is singular, and around a day
# that lies many deviations out. Most pairs of single shares have one of these.
_CLEAR_NEWS, _CLEAR_CONSTANT, _OUTLIER = 0.18, 0.01, 6.5
# (the share of A that is kept, B) when B joins a symmetric peak
_ASYMMETRIC_STARTS = ((0.7, 0.25), (1.0, 0.03))


def search(layout: Layout, values: Floats) -> tuple[bfgs.Minimum, bool]:
    """Finds the likelihood's highest peak, and says whether other peaks come close to it."""
    objective, inverse = layout.objective(values), None
    starts = _starts(layout.structure, layout.p, layout.q, layout.is_t, len(layout.frame))
    if layout.structure != "diagonal" and layout.is_bivariate:
        inverse = _typical_inverse(layout.structure, layout.is_t) / len(values)
    (first,) = objective.climb(starts[:1], inverse, _TOLERANCE)
    if first.point.size > bfgs.MOST_MEASURED or _is_regular(layout, first, len(values)):
        return first, False
    return _best([first, *objective.climb(starts[1:], None, _TOLERANCE)])


def is_lone(layout: Layout, optimum: bfgs.Minimum, periods: int) -> bool:
    """Whether a search and a climb from nearby must both end on this peak, barring an outlier.

    Among several peaks, a rolling forecast would otherwise differ from a fresh fit's.
    """
    if layout.o or not layout.is_bivariate:
        return False
    c, a, _ = np.abs(layout.matrices(optimum.point).diagonal(axis1=1, axis2=2)).tolist()
    is_clear = min(a) > _CLEAR_NEWS and min(c) > _CLEAR_CONSTANT
    return is_clear and _is_regular(layout, optimum, periods, _FOLLOWED_MARGIN)


def has_outlier(values: Floats, covariances: Floats) -> bool:
    """Whether two series' values hold an outlier, given the three entries of their covariance."""
    (x, y), (h11, h12, h22) = values, covariances
    slope = h12 / h11
    distances = x * x / h11 + (y - slope * x) ** 2 / (h22 - slope * h12)
    return not distances.max() < _OUTLIER**2


def follow(
    layout: Layout, values: Floats, nearby: bfgs.Minimum, tolerance: float = _FOLLOWING
) -> bfgs.Minimum:
    """Climbs to the peak from that of similar values."""
    return layout.objective(values).climb(nearby.point[None], nearby.inverse_hessian, tolerance)[0]


def search_asymmetric(
    symmetric: Layout, values: Floats, peak: bfgs.Minimum
) -> tuple[Layout, bfgs.Minimum, bool]:
    """As `search`, from the symmetric model's peak, which stands unless some B improves on it."""
    layout, p = replace(symmetric, o=symmetric.p), symmetric.p
    fitted = replace(symmetric, c_frame=np.eye(len(symmetric.frame))).matrices(peak.point)
    bases = [(fitted, *start) for start in _ASYMMETRIC_STARTS]
    if peak.point.size <= bfgs.MOST_MEASURED:
        others = [_plain_start(symmetric, *_PLAIN_STARTS[0])]
        others += _twisted_starts(symmetric) if layout.structure == "full" else []
        bases += [(matrices, *_ASYMMETRIC_STARTS[0]) for matrices in others]
    starts = []
    for matrices, kept, size in bases:
        c, a, g = np.split(matrices, [1, 1 + p])
        b = np.sqrt(over_lags(size**2, p, 0.2))[:, None, None] * np.eye(len(layout.frame))
        starts.append(layout.point(np.concatenate([c, kept * a, b, g])))
    found = [peak, *layout.objective(values).climb(np.array(starts), None, _TOLERANCE)]
    best, _ = _best(found)
    return symmetric if best is peak else layout, best, _best(found[1:])[1]


def _best(found: list[bfgs.Minimum]) -> tuple[bfgs.Minimum, bool]:
    lowest = min(f.value for f in found)
    # Near ties go to the earlier start, so that rounding never decides between them.
    best = next(f for f in found if f.value <= lowest + _SAME_OPTIMUM)
    return best, any(_SAME_OPTIMUM < f.value - lowest < _RIVAL for f in found)


def _is_regular(layout: Layout, optimum: bfgs.Minimum, periods: int, margin: float = 1.0) -> bool:
    """Whether a peak is sharp and nearly diagonal. Others often have a higher one nearby."""
    is_wide = layout.structure == "full" and len(layout.frame) > 2
    if is_wide or not optimum.converged or periods < LONG_SAMPLE:
        return False
    spill = layout.matrices(optimum.point)[1:] * (1 - np.eye(len(layout.frame)))
    variances = optimum.inverse_hessian.diagonal()[: optimum.point.size - layout.is_t]
    is_sharp = variances.max() < (margin * _WIDEST_REGULAR) ** 2
    return bool(is_sharp and np.abs(spill).max() < margin * _MOST_REGULAR_SPILL)


@cache
def _typical_inverse(structure: Structure, is_t: bool) -> Floats:
    """One day's inverse Hessian at the first start, on data that follow that start.

    Whitened data look enough like these that measuring it afresh, a third of a fit, gains nothing.
    """
    layout, size = Layout(structure, 1, 1, is_t, np.eye(2), np.eye(2)), 20_000
    matrices, rng = _plain_start(layout, *_PLAIN_STARTS[0]), np.random.default_rng(0)
    shocks = rng.standard_t(8, (size, 2)) * math.sqrt(6 / 8)
    values = walk(matrices[0] @ matrices[0].T, matrices, 1, shocks, np.eye(2), REBUILD, 0)[0]
    return size * bfgs.measured_inverse(layout.objective(values), layout.point(matrices))


@lru_cache(maxsize=32)
def _starts(structure: Structure, p: int, q: int, is_t: bool, series: int) -> Floats:
    """The (starts, k) points that a search climbs from, which no data affect."""
    layout = Layout(structure, p, q, is_t, np.eye(series), np.eye(series))
    starts = [_plain_start(layout, *start) for start in _PLAIN_STARTS]
    starts += _twisted_starts(layout) if structure == "full" else []
    return np.array([layout.point(start) for start in starts])


def _plain_start(layout: Layout, news: float, memory: float) -> Floats:
    weights = over_lags(news, layout.p, 0.2) + over_lags(memory, layout.q, 0.2)
    roots = np.sqrt([1 - sum(weights), *weights])
    return np.asarray(roots[:, None, None] * np.eye(len(layout.frame)))


def _twisted_starts(layout: Layout) -> Iterator[Floats]:
    """The likelihood has further peaks where shocks or memory rotate between the series."""
    d, p, q = len(layout.frame), layout.p, layout.q
    rng = np.random.default_rng(d)
    for _ in range(_TWISTED_STARTS):
        matrices = _plain_start(layout, 0.05, 0.88)
        matrices[1 : 1 + p] += rng.normal(0, 0.2, (p, d, d)) / math.sqrt(d)
        twist = rng.normal(0, 0.1, (q, d, d)) / math.sqrt(d)
        matrices[1 + p :] += twist - twist.transpose(0, 2, 1)
        yield matrices
