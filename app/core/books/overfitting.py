"""Finds a book that was optimised on the sample that measures it.

An optimiser loads on the directions in which the sample happens to be calm. Those are riskier in
periods that it has not seen, which cross-validation shows.
"""

import math

import numpy as np

from app.core.numerics.arrays import Floats

_FOLDS = 5
_NULL = 1e-10
_POWER_STEPS = 3


def mean_squares(unit_losses: Floats, weights: Floats) -> Floats:
    """Gives the (units,) mean squares of (periods, units) losses under (periods,) `weights`."""
    return np.asarray(np.einsum("i,ij,ij->j", weights, unit_losses, unit_losses))


def own_variances(unit_losses: Floats, weights: Floats) -> Floats:
    """Gives the (units,) mean squares that are left without the units' largest common factor.

    `unit_losses` is (periods, units), and is not copied. The (periods,) `weights` add up to 1.
    """
    squares = mean_squares(unit_losses, weights)
    inverse = np.divide(1.0, squares, out=np.zeros_like(squares), where=squares > 0)
    factor = unit_losses @ np.sqrt(inverse)
    for _ in range(_POWER_STEPS):
        factor = unit_losses @ (inverse * ((weights * factor) @ unit_losses))
        factor /= math.sqrt(weights @ factor**2) or 1.0
    return np.asarray(np.maximum(squares - ((weights * factor) @ unit_losses) ** 2, 0.0))


def understatement(rows: Floats, positions: Floats) -> float:
    """Gives a book's deviation out of sample over that in it: a sign, and no correction.

    `rows` are (periods, units) losses, each row times the root of its period's weight, and
    `positions` is (units,). A hedge that holds exactly, in and out of sample, gives 1.
    """
    sizes = np.linalg.norm(rows, axis=0)
    live = sizes > 0
    rows, book = rows[:, live] / sizes[live], (positions * sizes)[live]
    if book.size < 2:
        return 1.0
    unseen, folds = np.zeros(book.size), np.arange(len(rows)) % _FOLDS
    for fold in range(_FOLDS):
        unseen += _squares_along(_axes(rows[folds != fold]), rows[folds == fold])
    outside = float(unseen @ _squares_along(_axes(rows), book[None]))
    noise = _NULL * float(book @ book)
    return math.sqrt((outside + noise) / (float(np.sum((rows @ book) ** 2)) + noise))


def _axes(rows: Floats) -> Floats:
    """The (units, rank) principal axes of the rows, the largest first, without the null ones."""
    is_wide = rows.shape[1] > len(rows)
    sizes, vectors = np.linalg.eigh(rows @ rows.T if is_wide else rows.T @ rows)
    kept = np.flatnonzero(sizes > _NULL * sizes[-1])[::-1]
    axes = vectors[:, kept]
    return np.asarray(rows.T @ axes / np.sqrt(sizes[kept]) if is_wide else axes)


def _squares_along(axes: Floats, rows: Floats) -> Floats:
    """The rows' (units,) sums of squares along each axis. The null axes share what is left."""
    along, nulls = np.sum((rows @ axes) ** 2, axis=0), len(axes) - axes.shape[1]
    left = max(float(np.sum(rows**2) - along.sum()), 0.0)
    return np.append(along, np.full(nulls, left / max(nulls, 1)))
