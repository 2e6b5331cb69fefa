"""A first guess for books that are long and short in many candidates, which all get used.

Their programme is dense, and HiGHS's own methods are made for sparse ones: on 500 candidates and
2,500 scenarios they take 20 s. From this guess, which takes half a second, few pivots are left.
"""

import numpy as np
from scipy import linalg

from app.core.laws.levels import tail_probability
from app.core.numerics.arrays import Floats
from app.core.optimal.problem import Problem, Scenarios

_MANY = 50
# What breaking a bound by one unit costs. A unit of any candidate moves ES by far less.
_PENALTY = 100.0
_MOST_STEPS, _SETTLED = 50, 1e-13


def is_dense(lower: Floats, upper: Floats, scenarios: int) -> bool:
    """Whether most candidates may be bought or sold, and they are many, but fewer than the days."""
    two_sided = int(np.count_nonzero((lower < 0) & (upper > 0)))
    return two_sided > max(_MANY, lower.size / 2) and lower.size < scenarios


def near_least_es(problem: Problem, scenarios: Scenarios, units: Floats, scale: float) -> Floats:
    """Gives (candidates,) trades at or near the least ES. It heeds no limit on turnover.

    Trades of (candidates,) `units` each have losses of about `scale`. ES is VaR plus a sum of
    hinges, one for each scenario, and each bound is one more hinge, which is steep.
    """
    count, possible = units.size, np.flatnonzero(scenarios.probabilities)
    signed = [each for each in problem.constraints if not each.on_sizes]
    rows = np.vstack([np.eye(count), *(each.weights for each in signed)]) * units
    lower = np.append(problem.lower, [each.lower for each in signed])
    upper = np.append(problem.upper, [each.upper for each in signed])
    rows, limits = np.vstack([rows, -rows]), np.append(upper, -lower)
    sizes = np.abs(rows).max(axis=1)
    kept = np.flatnonzero(np.isfinite(limits) & (sizes > 0))
    slopes = np.zeros((possible.size + kept.size, count + 1))
    slopes[: possible.size, :count] = scenarios.candidates[:, possible].T * (units / scale)
    slopes[: possible.size, count] = -1.0
    slopes[possible.size :, :count] = rows[kept] / sizes[kept, None]
    offsets = np.append(scenarios.book[possible] / scale, -limits[kept] / sizes[kept])
    caps = scenarios.probabilities[possible] / tail_probability(problem.level)
    found = _least_hinges(slopes, offsets, np.append(caps, np.full(kept.size, _PENALTY)))
    return np.asarray(np.clip(found[:count] * units, problem.lower, problem.upper))


def _least_hinges(slopes: Floats, offsets: Floats, caps: Floats) -> Floats:
    """Minimises x[-1] + caps @ max(0, slopes @ x + offsets), as far as it gets.

    This is the interior-point method for quantile regression of Portnoy and Koenker (1997). A
    hinge's weight is 0 if it falls `short` of its corner, and at its cap if it has an `excess`.
    """
    x, weights = np.zeros(slopes.shape[1]), np.minimum(caps / 2, 1 / caps.size)
    spare, excess = caps - weights, 1 / caps.size / (caps - weights) + np.maximum(offsets, 0)
    short = 1 + np.maximum(-offsets, 0)
    for _ in range(_MOST_STEPS):
        now = np.array([weights, spare, short, excess])
        if not (gap := (now[:2] * now[2:]).mean()) > _SETTLED:
            break
        give = 1 / (short / weights + excess / spare)
        rooted = slopes * np.sqrt(give)[:, None]
        normal = rooted.T @ rooted
        normal[np.diag_indices_from(normal)] *= 1 + 1e-14
        try:
            factor = linalg.cho_factor(normal, check_finite=False)
        except linalg.LinAlgError:
            break
        misses, aims = slopes @ x + offsets, np.zeros((2, caps.size))
        for is_last in (False, True):  # Mehrotra's predictor, and then his corrector.
            pull = misses + aims[0] / weights - aims[1] / spare
            gradient = (weights + give * pull) @ slopes
            gradient[-1] += 1.0
            d_x = -linalg.cho_solve(factor, gradient, check_finite=False)
            d_weights = np.outer([1.0, -1.0], give * (pull + slopes @ d_x))
            moves = np.vstack([d_weights, (aims - now[2:] * d_weights) / now[:2] - now[2:]])
            steps = 1 / np.maximum(1.0, (-moves / now).reshape(2, -1).max(axis=1) / 0.995)
            then = now + np.repeat(steps, 2)[:, None] * moves
            if not is_last:
                aims = (then[:2] * then[2:]).mean() ** 3 / gap**2 - moves[:2] * moves[2:]
        if not np.isfinite(then).all():
            break
        x, (weights, spare, short, excess) = x + steps[1] * d_x, then
    return x
