"""Consistent scores, lower being better, and the ranking of models by them."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from app.core.backtests.battery import Forecasts
from app.core.numerics.arrays import Floats
from app.core.numerics.moments import long_run_variance
from app.core.numerics.seeds import Stream

_FEWEST_DAYS = 20
_SET_RESAMPLES = 1_000
# arch keeps every resample's indices, so longer series are averaged down to this many rows.
_MOST_SET_ROWS = 4_000


def quantile_losses(forecasts: Forecasts) -> Floats:
    """Gives VaR's (days,) pinball scores, (hit - (1 - level)) * (loss - VaR). Lower is better."""
    return (forecasts.hits - forecasts.tail) * (forecasts.losses - forecasts.var)


def fz_losses(forecasts: Forecasts) -> Floats | None:
    """Gives the (days,) joint scores of VaR and ES, or None unless every ES is positive.

    This is Fissler and Ziegel's (2016) score in the form FZ0 of Patton et al. (2019). Lower is
    better. It is also None if a score is too large to work with.
    """
    var, es = forecasts.var, forecasts.es
    if es is None or es.min() <= 0:
        return None
    excess = np.maximum(forecasts.losses - var, 0.0) / forecasts.tail
    scores = (excess + var) / es + np.log(es) - 1
    return scores if np.abs(scores).max() < 1e100 else None


class Rank(NamedTuple):
    name: str
    score: float
    diebold_mariano_p_value: float
    confidence_set_p_value: float


def diebold_mariano(scores: Floats, rival: Floats) -> float:
    """The two-sided p-value for equal mean scores (Diebold and Mariano 1995)."""
    gaps = scores - rival
    if not gaps.any():
        return 1.0
    gaps /= np.abs(gaps).max()
    error = math.sqrt(long_run_variance(gaps) / gaps.size)
    return float(2 * special.ndtr(-abs(gaps.mean()) / error)) if error else 0.0


def rank(scores: dict[str, Floats], stream: Stream, horizon: int = 1) -> list[Rank]:
    """Ranks models by the mean of their (days,) scores, the lowest first.

    Each is tested against the best, and for a place in the model confidence set. A p-value is NaN
    in a short sample, and for the best against itself. `horizon` is the periods that a loss spans.
    """
    names = sorted(scores, key=lambda name: float(scores[name].mean()))
    table = np.array([scores[name] for name in names])
    against_best, in_set = np.full(len(names), np.nan), np.full(len(names), np.nan)
    if table.shape[1] >= _FEWEST_DAYS * horizon:
        # The means of whole horizons overlap only with their neighbours, which both tests allow.
        blocks = table if horizon == 1 else _block_means(table, horizon)
        against_best[1:] = [diebold_mariano(row, blocks[0]) for row in blocks[1:]]
        in_set = _confidence_set(blocks, stream)
    in_set[0] = 1.0
    return [Rank(*row) for row in zip(names, table.mean(axis=1), against_best, in_set, strict=True)]


def _block_means(table: Floats, size: int) -> Floats:
    return np.asarray(table[:, table.shape[1] % size :].reshape(len(table), -1, size).mean(axis=2))


def _confidence_set(table: Floats, stream: Stream) -> Floats:
    """Each model's p-value in the model confidence set (Hansen, Lunde and Nason 2011)."""
    table = table - table[0]
    table /= np.abs(table).max() or 1.0
    table = _block_means(table, math.ceil(table.shape[1] / _MOST_SET_ROWS))
    # Models whose scores differ by a constant would divide arch's statistic by zero.
    twins = [
        next(j for j in range(i + 1) if np.ptp(row - table[j]) < 1e-9)
        for i, row in enumerate(table)
    ]
    distinct, p_values = sorted(set(twins)), np.ones(len(table))
    if len(distinct) > 1:
        from arch.bootstrap import MCS

        found = MCS(table[distinct].T, size=0.05, reps=_SET_RESAMPLES, seed=stream.rng)
        found.compute()
        p_values[distinct] = found.pvalues["Pvalue"].sort_index().to_numpy()
    is_equal = np.abs((table - table[twins]).mean(axis=1)) < 1e-9
    return np.where(is_equal, p_values[twins], 0.0)
