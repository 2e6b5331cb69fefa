"""The studentized bootstrap, or bootstrap-t (Efron and Tibshirani 1993).

A sample that lacks the rarest losses has both too low an ES and too small a standard error, so
percentiles of its resamples fall short. Dividing each resample's miss by its own standard error
allows for that. Only the ratio of the sample's error to a resample's enters the interval, so an
"error" here need only be proportional to the true one.
"""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from app.core.laws.levels import tail_count, tail_probability
from app.core.laws.measures import Measures
from app.core.notices.base import Notice
from app.core.numerics.arrays import ROUNDING_NOISE, Floats
from app.core.numerics.compiled import kernel
from app.core.resampling.bounds import Bounds, StudentizedBounds, replicate_bounds
from app.core.resampling.tails import tails_of

# Stands for the ratio of a miss to an error of zero, and can be interpolated as infinity cannot.
_UNBOUNDED = 1e100


class TailErrors:
    """The influence-function standard errors of historical measures, in samples of `size`.

    A loss's influence adds up the gaps between the sorted losses below it, each times the
    measure's weight there. For ES that is max(loss - VaR, 0) / (1 - level). VaR's error is NaN: it
    needs the density at VaR, which a few losses cannot tell.
    """

    def __init__(self, size: int, measures: Measures) -> None:
        self.size, self.measures = size, measures
        in_tail = tail_count(size, min(measures.all_levels))[0]
        self.depth = size if measures.smooth_spectra else min(in_tail + 1, size)
        ranks = np.arange(self.depth - 1)

        def of_level(level: float) -> tuple[Floats, Floats]:
            is_beyond = ranks < tail_count(size, level)[0]
            return np.zeros(ranks.size), is_beyond / tail_probability(level)

        weights = measures.collect(of_level, lambda s: size * s.order_weights(size)[:-1])
        self._weights = np.ascontiguousarray(weights.T[len(measures.levels) :])

    def of_largest(self, top: Floats) -> Floats:
        """(samples, measures) errors from each sample's `depth` or more largest, largest first."""
        errors = np.full((len(top), self.measures.size), np.nan)
        found = _influence_errors(np.ascontiguousarray(top), self._weights, self.size)
        errors[:, len(self.measures.levels) :] = found
        return errors

    def of_samples(self, samples: Floats) -> Floats:
        """(samples, measures) errors from (samples, size) losses."""
        return self.of_largest(tails_of(samples, self.depth).top)


@kernel
def _influence_errors(top: Floats, weights: Floats, size: int) -> Floats:
    errors = np.empty((len(top), len(weights)))
    for measure in range(len(weights)):
        reach = weights.shape[1]
        while reach and weights[measure, reach - 1] == 0:
            reach -= 1
        for row in range(len(top)):
            influence, total, squares = 0.0, 0.0, 0.0
            for j in range(reach - 1, -1, -1):
                influence += weights[measure, j] * (top[row, j] - top[row, j + 1])
                total += influence
                squares += influence * influence
            errors[row, measure] = math.sqrt(max(squares - total * total / size, 0.0)) / size
    return errors


def law_errors(values: Floats, measures: Measures) -> Floats:
    """Errors for a fitted law's (..., measures) values: ES less VaR, which grows with its tail.

    For a law with a fixed shape that is a multiple of its scale, and makes an exact pivot.
    Spectral measures take the lowest level's.
    """
    var, es, spectral = measures.split(values)
    gaps = es - var
    lowest = gaps[..., [int(np.argmin(measures.levels))] * spectral.shape[-1]]
    return np.concatenate([gaps, gaps, lowest], axis=-1)


def studentized_bounds(
    estimate: Floats, replicates: Floats, level: float, has_dynamics: bool = False
) -> tuple[list[Bounds], list[Notice]]:
    """An interval for each figure, and warnings.

    `estimate` is (2 * figures,): the figures, and then their errors. Each row of `replicates` is
    the same for one resample. A figure that has no error keeps its percentile interval.

    If the model `has_dynamics`, part of each miss is the volatility's, which the errors do not
    measure. An end is then the further of the two methods'. On 250 days of GARCH that covers 95%
    where the studentized ends alone cover 92%, and is a tenth wider.
    """
    values, errors = np.split(estimate, 2)
    bounds, notices = replicate_bounds(replicates[:, : values.size], level)
    drawn, drawn_errors = np.split(replicates[~np.isnan(replicates[:, 0])].T, 2)
    for i in np.flatnonzero(errors > ROUNDING_NOISE * np.abs(values)).tolist():
        misses, scales = drawn[i] - values[i], drawn_errors[i] / errors[i]
        if misses.size < 2 or np.isnan(misses + scales).any():
            continue
        ratios = np.sign(misses) * _UNBOUNDED
        np.divide(misses, scales, out=ratios, where=scales > ROUNDING_NOISE)
        ratios.sort()
        # The p-quantile of a law is expected at rank p (n + 1) among n draws from it.
        ranks = (ratios.size + 1) * np.array([1 + level, 1 - level]) / 2 - 1
        margins = np.interp(ranks, np.arange(ratios.size), ratios)
        ends = np.where(np.abs(margins) < _UNBOUNDED * ROUNDING_NOISE, values[i] - margins, np.nan)
        (lower, upper), plain = ends.tolist(), bounds[i]
        if has_dynamics:
            lower, upper = min(lower, plain.lower), max(upper, plain.upper)
        bounds[i] = StudentizedBounds(lower, upper, level, plain.standard_error)
    return bounds, notices


def above_var(bounds: Sequence[Bounds], pairs: Iterable[tuple[int, int]]) -> list[Bounds]:
    """Raises each studentized ES's lower end to its VaR's, below which ES cannot be.

    `pairs` are the places of a VaR and its ES. One outlier can otherwise make that end negative.
    """
    raised = list(bounds)
    for var, es in pairs:
        floor, own = bounds[var].lower, bounds[es]
        if isinstance(own, StudentizedBounds) and not (own.lower >= floor or own.upper < floor):
            raised[es] = own._replace(lower=float(np.fmax(own.lower, floor)))
    return raised
