"""The long positions whose contributions to ES are in given proportions.

They minimise ES - sum(budget * ln position), which is convex (Roncalli 2013). An interior-point
method solves that on the worst scenarios, and any that then pass VaR are added. It is written
here because, on the 157 worst scenarios of 500 candidates, it takes 23 ms and Clarabel 980 ms.
"""

import numpy as np
from scipy import linalg

from app.core.laws.levels import tail_probability
from app.core.numerics.arrays import Floats, Ints
from app.core.optimal.problem import Scenarios

_FIRST_TAILS, _MOST_STEPS = 2.5, 80
_SETTLED = 1e-9


def with_contributions(
    scenarios: Scenarios, level: float, contributions: Floats
) -> tuple[Floats, Floats] | None:
    """Finds the (candidates,) positions that make these contributions to ES beside the book.

    It gives them with the (scenarios,) tail weights that do so, or None if there are none.
    """
    losses, sizes, scale = scenarios.candidates, scenarios.sizes(), contributions.sum()
    if not sizes.all():
        return None
    total, tails = scenarios.total(contributions / sizes), _FIRST_TAILS
    chosen: Ints = np.empty(0, np.int64)
    while True:
        chosen = np.union1d(chosen, scenarios.worst(total, level, tails))
        caps = scenarios.probabilities[chosen] / tail_probability(level)
        scaled = losses[:, chosen] / sizes[:, None]
        found = _interior_point(scaled, scenarios.book[chosen] / scale, caps, contributions / scale)
        if found is None:
            if chosen.size == np.count_nonzero(scenarios.probabilities):
                return None
            tails *= 3
            continue
        positions, weights = found[0] * scale / sizes, np.zeros(total.size)
        total = scenarios.total(positions)
        if np.isin(scenarios.worst(total, level, 1.0), chosen).all():
            weights[chosen] = found[1]
            return positions, weights


def _interior_point(
    losses: Floats, book: Floats, caps: Floats, budgets: Floats
) -> tuple[Floats, Floats] | None:
    """Newton's method on the conditions of the optimum, with the tail weights as its unknowns.

    Each position times its slope is its budget. A scenario's weight is 0 if its loss falls `short`
    of VaR, and at its cap if it has an `excess`.
    """
    weights, slopes, var = caps / caps.sum(), np.ones(budgets.size), 0.0
    positions, short, excess = budgets / slopes, np.ones(caps.size), np.ones(caps.size)
    for _ in range(_MOST_STEPS):
        spare, true_slopes = caps - weights, losses @ weights
        gap = (weights @ short + spare @ excess) / (2 * caps.size)
        misses = book + positions @ losses - var - excess + short
        off = np.abs(positions * true_slopes / budgets - 1).max()
        if max(gap * caps.size, np.abs(misses).max(), off) < _SETTLED:
            return positions, weights
        aim = max(0.1 * gap, 0.1 * _SETTLED / caps.size)
        rooted = losses * np.sqrt(positions / slopes)[:, None]
        pull = (budgets - positions * true_slopes) / slopes
        right = misses + pull @ losses + (aim / weights - short) - (aim / spare - excess)
        sides = np.column_stack([right, np.ones(caps.size)])
        try:
            free, per_var = _solved(rooted, short / weights + excess / spare, sides).T
        except linalg.LinAlgError:
            return None
        d_var = (free.sum() + weights.sum() - 1) / per_var.sum()
        d_weights = free - d_var * per_var
        d_slopes = losses @ d_weights + true_slopes - slopes
        d_positions = (budgets - positions * (slopes + d_slopes)) / slopes
        d_short = (aim - short * (weights + d_weights)) / weights
        d_excess = (aim - excess * (spare - d_weights)) / spare
        changes = np.concatenate([d_weights, -d_weights, d_slopes, d_positions, d_short, d_excess])
        now = np.concatenate([weights, spare, slopes, positions, short, excess])
        step = 1 / max(1.0, float((-changes / now).max()) / 0.99)
        weights, slopes = weights + step * d_weights, slopes + step * d_slopes
        positions, var = positions + step * d_positions, var + step * d_var
        short, excess = short + step * d_short, excess + step * d_excess
    return None


def _solved(rooted: Floats, diagonal: Floats, sides: Floats) -> Floats:
    """Solves (rooted' rooted + diag) x = sides, where `rooted` is (candidates, scenarios).

    Few scenarios are near VaR. The others have a large diagonal, and Woodbury's identity takes
    them out safely, so the time is not cubic in the scenarios.
    """
    count = min(diagonal.size, 2 * len(rooted) + 50)
    near, far = np.split(np.argsort(diagonal, kind="stable"), [count])
    kept, scaled, pushed = rooted[:, near], rooted[:, far] / diagonal[far], sides[near]
    through = kept
    if far.size:
        inner = linalg.cho_factor(
            np.eye(len(rooted)) + scaled @ rooted[:, far].T, False, True, False
        )
        through = linalg.cho_solve(inner, kept, False, False)
        pushed = pushed - through.T @ (scaled @ sides[far])
    factor = linalg.cho_factor(kept.T @ through + np.diag(diagonal[near]), check_finite=False)
    found = np.empty_like(sides)
    found[near] = linalg.cho_solve(factor, pushed, False, False)
    if far.size:
        moved = linalg.cho_solve(inner, kept @ found[near] + scaled @ sides[far], False, False)
        found[far] = sides[far] / diagonal[far, None] - scaled.T @ moved
    return found
