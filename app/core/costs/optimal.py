"""What the optimiser takes on `scenarios` scenarios, for candidates with these bounds."""

import math

import numpy as np

from app.core.numerics.arrays import Floats


def _programme(scenarios: int, lower: Floats, upper: Floats, level: float) -> tuple[float, float]:
    """The rows and the columns that the programme grows to. A long-only optimum uses few."""
    two_sided = int(np.count_nonzero((lower < 0) & (upper > 0)))
    columns = min(lower.size + two_sided, 100 + 2 * two_sided)
    return min(scenarios, 3 * (1 - level) * scenarios + 2 * columns), columns


def solving(scenarios: int, lower: Floats, upper: Floats, level: float) -> float:
    """Seconds for one optimum."""
    rows, columns = _programme(scenarios, lower, upper, level)
    return 2e-3 + 4e-9 * scenarios * lower.size + 6e-9 * rows * columns * (rows / 25 + columns)


def solving_dense(scenarios: int, candidates: int) -> float:
    """Seconds for one least ES of a dense book, where the first guess is the optimum."""
    return 0.01 + 1e-9 * (scenarios + 2 * candidates) * candidates * (100 + candidates)


def guess_bytes(scenarios: int, candidates: int) -> int:
    """The memory for the first guess at a dense book."""
    return 32 * (scenarios + 4 * candidates) * candidates


def solver_bytes(scenarios: int, lower: Floats, upper: Floats, level: float) -> int:
    """The memory of the programme, which the solver holds by rows, by columns and as factors."""
    rows, columns = _programme(scenarios, lower, upper, level)
    return int(160 * rows * columns)


def budgeting(scenarios: int, candidates: int, level: float, has_book: bool) -> float:
    """Seconds for one set of budgets. Beside a book, their size is found by a dozen trials."""
    rows = min(scenarios, 3 * (1 - level) * scenarios + 10)
    near = min(rows, 2 * candidates + 50)
    one = 0.01 + 5e-9 * scenarios * candidates + rows * (2e-5 + 2e-9 * near * (candidates + near))
    return one * (12 if has_book else 1)


def budget_bytes(scenarios: int, candidates: int) -> int:
    """The memory for budgets, whose search for a hedge may take in every scenario."""
    return 48 * scenarios * candidates + 32 * min(scenarios, 2 * candidates + 50) ** 2


def _step(scenarios: int, candidates: int) -> float:
    return 1e-3 + 4e-9 * scenarios * candidates + 2e-7 * scenarios + 2e-5 * candidates


def searching(scenarios: int, candidates: int, most: int, most_solves: int, whole: float) -> float:
    """Seconds for a search among the subsets of `most` candidates, if one optimum takes `whole`."""
    solves = min(most_solves, 2 * math.comb(candidates, min(most, 20)))
    return solves * max(_step(scenarios, candidates), whole / 8)
