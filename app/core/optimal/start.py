"""A first guess for books that are long and short in many candidates, which all get used."""

import numpy as np

from app.core.numerics.arrays import Floats
from app.core.optimal.problem import Problem, Scenarios

_MANY = 50


def is_dense(lower: Floats, upper: Floats, scenarios: int) -> bool:
    """Whether most candidates may be bought or sold, and they are many, but fewer than the days."""
    two_sided = int(np.count_nonzero((lower < 0) & (upper > 0)))
    return two_sided > max(_MANY, lower.size / 2) and lower.size < scenarios


def least_variance(problem: Problem, scenarios: Scenarios) -> Floats:
    """The (candidates,) trades with the least mean square loss that meet the equalities.

    Its worst scenarios are nearly those of the least ES. It heeds the bounds only by clipping.
    """
    weighted = scenarios.candidates * scenarios.probabilities
    squares = weighted @ scenarios.candidates.T
    squares[np.diag_indices_from(squares)] += 1e-6 * (squares.diagonal().mean() or 1.0)
    fixed = [each for each in problem.constraints if each.lower == each.upper]
    rows = np.reshape([each.weights for each in fixed], (len(fixed), len(squares)))
    solved = np.linalg.solve(squares, np.column_stack([-weighted @ scenarios.book, rows.T]))
    free, per_row = solved[:, 0], solved[:, 1:]
    missed = np.array([each.lower for each in fixed]) - rows @ free
    trades = free + per_row @ np.linalg.pinv(rows @ per_row) @ missed
    return np.asarray(np.clip(trades, problem.lower, problem.upper))
