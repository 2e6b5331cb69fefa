"""From the highest peak to the very top, where the likelihood is not smooth in the mean.

EGARCH and APARCH weigh the size of each error, so their likelihood has a corner wherever a
constant mean equals a loss. A slope does not lead across a corner.
"""

import math

import numpy as np

from app.core.filters.families import FAMILIES
from app.core.filters.surface import Peak, Surface, ranked
from app.core.numerics.arrays import Floats

# Cusps are tried this many standard errors of the mean to each side, in two turns at most.
_CUSP_REACHES = (2.0, 0.7)
# In a short sample the rest of the fit swings from cusp to cusp, so more of them are climbed.
_CUSPS_CLIMBED, _CLIMBED_IF_SHORT, _SHORT = 2, 8, 400
# A move of the mean can lift a peak by about this much.
_WITHIN_REACH = 1.0
# The curvature grows with the sample as the kinks draw closer, so rivals are always this near.
_KINKS_TO_A_SIDE = 4
_WORTH_A_MOVE = 2e-5


def summit_of(surface: Surface, peaks: list[Peak], tolerance: float) -> Peak:
    """The top of the highest of the ranked `peaks`, found across any corners in the mean."""
    at = surface.at
    if surface.has_cusps:
        return _among_cusps(surface, peaks, tolerance)
    if FAMILIES[at.family].corners == "kinks" and at.at_ar == at.at_omega == 1:
        return _among_kinks(surface, peaks[0], tolerance)
    return peaks[0]


def _among_kinks(surface: Surface, peak: Peak, tolerance: float) -> Peak:
    """Between two kinks the misfit is a parabola in the mean, so one look at each piece will do."""
    losses, mean = np.sort(surface.values), peak.point[0]
    kinks = losses[:-1][losses[1:] > losses[:-1]]
    place = int(kinks.searchsorted(mean))
    kinks = kinks[max(place - _KINKS_TO_A_SIDE, 0) : place + _KINKS_TO_A_SIDE]
    if kinks.size < 2:
        return peak
    trials, widths = peak.point[None].repeat(kinks.size, axis=0), kinks[1:] - kinks[:-1]
    trials[1:, 0] = kinks[:-1] + widths / 2
    free, hessian = surface.curvature(trials[1 + widths.argmax()])
    misfits, gradients = surface.evaluate(trials)
    try:
        np.linalg.cholesky(hessian)
    except np.linalg.LinAlgError:
        return peak
    # Newton's step from each trial, and then back along the ridge until it is within its piece.
    inverse, slopes = np.linalg.inv(hessian), gradients[:, free]
    steps, reach = -slopes @ inverse, np.concatenate([[0.0], widths / 2])
    beyond = steps[:, 0] - np.minimum(np.maximum(steps[:, 0], -reach), reach)
    misfits += ((slopes * steps).sum(axis=1) + beyond**2 / inverse[0, 0]) / 2
    best = int(misfits.argmin())
    if not misfits[best] < misfits[0] - _WORTH_A_MOVE:
        return peak
    trials[best, free] += steps[best] - beyond[best] * inverse[0] / inverse[0, 0]
    moved = surface.climb([trials[best]], tolerance, hold_mean=bool(beyond[best]))
    return moved[0] if moved and moved[0].converged and moved[0].misfit < peak.misfit else peak


def _among_cusps(surface: Surface, peaks: list[Peak], tolerance: float) -> Peak:
    near = [peak.point for peak in peaks if peak.misfit < peaks[0].misfit + _WITHIN_REACH]
    found, at_delta = [], surface.at.at_delta
    rough = [point for point in near if point[at_delta] < 1]
    if smooth := [point for point in near if point[at_delta] >= 1]:
        found = surface.climb(smooth, tolerance)
        rough += [peak.point for peak in found if peak.point[at_delta] < 1]
    found += [_best_cusp(surface, point, tolerance) for point in rough]
    return ranked(found or peaks[:1])[0]


def _best_cusp(surface: Surface, point: Floats, tolerance: float) -> Peak:
    values, error_of_mean = surface.values, 1 / math.sqrt(surface.values.size)
    climbed = _CLIMBED_IF_SHORT if values.size < _SHORT else _CUSPS_CLIMBED
    for reach in _CUSP_REACHES:
        cusps = np.unique(values[np.abs(values - point[0]) < reach * error_of_mean])
        # A cusp may point down as well as up, and the peak then lies between two.
        means = np.concatenate([cusps, (cusps[1:] + cusps[:-1]) / 2, point[:1]])
        trials = np.tile(point, (means.size, 1))
        trials[:, 0] = means
        chosen = np.argsort(_promised(surface, trials), kind="stable")[:climbed]
        best = surface.climb(list(trials[chosen]), tolerance, hold_mean=True)[0]
        moved, point = abs(best.point[0] - point[0]), best.point
        if moved < _CUSP_REACHES[1] * error_of_mean / 2:
            break
    if point[0] in cusps and point[surface.at.at_delta] < 1:
        return best
    return surface.climb([point], tolerance)[0]


def _promised(surface: Surface, trials: Floats) -> Floats:
    """The misfit of trials that differ only in the mean, once the rest has adjusted."""
    free, hessian = surface.curvature(trials[-1], first=1)
    misfits, gradients = surface.evaluate(trials)
    if not np.isfinite(hessian).all():
        return misfits
    curvatures, axes = np.linalg.eigh(hessian)
    gains = (gradients[:, free] @ axes) ** 2 @ (1 / np.maximum(2 * curvatures, 1.0))
    return np.asarray(misfits - np.minimum(gains, _WITHIN_REACH))
