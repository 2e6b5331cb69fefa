"""A book's exposures to some factors, by least squares."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from app.core.notices.base import Notice
from app.core.notices.errors import RiskError, TooFewObservationsError
from app.core.notices.quoting import quoted_list
from app.core.numerics.arrays import Bools, Floats, is_constant

# Factors are dependent if a mix of them, each of deviation 1, has a smaller deviation than this.
_DEPENDENT = 1e-6
# The others explain 99% of the variance of a factor whose variance inflation is this large.
_MOST_INFLATION = 100.0


class Exposures(NamedTuple):
    """The (factors,) slopes of a book's loss on the factors' losses, and any warning about them."""

    slopes: Floats
    notices: list[Notice]


def regress(
    total: Floats, factors: Floats, names: Sequence[str], probabilities: Floats | None = None
) -> Exposures:
    """Regresses a book's (periods,) losses on the (periods, factors) losses and a constant.

    Each period counts by its probability. It refuses factors whose slopes the data do not settle.
    """

    def named(chosen: Bools) -> list[str]:
        return [names[place] for place in np.flatnonzero(chosen).tolist()]

    def listed(chosen: Bools) -> str:
        return quoted_list(named(chosen))

    weights = np.ones(total.size) if probabilities is None else probabilities
    total, factors, weights = total[weights > 0], factors[weights > 0], weights[weights > 0]
    if total.size < len(names) + 2:
        raise TooFewObservationsError(
            f"{len(names)} factors need at least {len(names) + 2} losses, and there are "
            f"{total.size}. Use fewer factors, or a longer history.",
            "factors",
        )
    if (is_flat := np.array([is_constant(column) for column in factors.T])).any():
        message = f"The losses of {listed(is_flat)} do not vary, so they explain nothing."
        raise RiskError(f"{message} Leave them out.", "factors")
    weights = weights / weights.sum()
    roots = np.sqrt(weights)
    centred = roots[:, None] * (factors - weights @ factors)
    deviations = np.linalg.norm(centred, axis=0)
    left, singular, right = np.linalg.svd(centred / deviations, full_matrices=False)
    if (null := right[singular < _DEPENDENT]).size:
        is_involved = np.linalg.norm(null, axis=0) > 100 * _DEPENDENT
        raise RiskError(
            f"The factors {listed(is_involved)} are linearly dependent, so no one split among "
            f"them is right. Leave out {len(null)} of them.",
            "factors",
        )
    inverse = right.T / singular
    slopes = inverse @ ((roots * (total - weights @ total)) @ left) / deviations
    notices = []
    if (is_inflated := (inverse**2).sum(axis=1) > _MOST_INFLATION).any():
        fact = (
            f"The other factors explain over 99% of the variance of {listed(is_inflated)}, so "
            "the split among them is unstable. Its sum is not affected."
        )
        advice = "Leave one out, or send its difference from another."
        notices.append(Notice("factors_collinear", fact, advice, named(is_inflated)))
    return Exposures(slopes, notices)
