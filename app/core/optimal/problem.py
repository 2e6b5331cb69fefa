"""What may be traded, and what the trades must respect."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from app.core.laws.discrete import Discrete
from app.core.laws.levels import tail_probability
from app.core.numerics.arrays import Floats, Ints


class Constraint(NamedTuple):
    """lower <= weights @ trades <= upper, or the same of the trades' sizes if `on_sizes`."""

    name: str
    """The request's field that states it."""
    weights: Floats
    lower: float
    upper: float
    on_sizes: bool = False


@dataclass(frozen=True)
class Scenarios:
    """The losses that an optimum is chosen on."""

    book: Floats
    """(scenarios,): the book's, before any trade."""
    candidates: Floats
    """(candidates, scenarios): those of a position of 1 in each."""
    probabilities: Floats

    def sizes(self) -> Floats:
        """The (candidates,) root mean square of each one's losses."""
        losses = self.candidates
        return np.asarray(np.sqrt(np.einsum("ij,ij->i", losses, losses) / losses.shape[1]))

    def total(self, trades: Floats) -> Floats:
        """The (scenarios,) losses of the book with these (candidates,) trades."""
        traded = np.flatnonzero(trades)
        return np.asarray(self.book + trades[traded] @ self.candidates[traded])

    def es(self, trades: Floats, level: float) -> float:
        return Discrete(self.total(trades), self.probabilities).var_and_es(level)[1]

    def without(self, left_out: Ints) -> "Scenarios":
        """The same losses, with no probability on those scenarios."""
        probabilities = self.probabilities.copy()
        probabilities[left_out] = 0.0
        return replace(self, probabilities=probabilities / probabilities.sum())

    def worst(self, losses: Floats, level: float, tails: float) -> Ints:
        """The possible scenarios with the largest `losses`, up to so many tails' probability."""
        possible = np.flatnonzero(self.probabilities)
        order = possible[np.argsort(-losses[possible], kind="stable")]
        reached = np.cumsum(self.probabilities[order])
        return order[: int(reached.searchsorted(tails * tail_probability(level))) + 1]


@dataclass(frozen=True)
class Problem:
    """An objective and its constraints. Arrays are (candidates,), and trades are positions.

    It seeks the most return within `es_limit` if it has one, the ES `budgets` if it has those, and
    else the least ES.
    """

    names: tuple[str, ...]
    level: float
    lower: Floats
    upper: Floats
    constraints: tuple[Constraint, ...] = ()
    most_trades: int | None = None
    es_limit: float | None = None
    returns: Floats | None = None
    """Each one's expected return, per unit of position."""
    costs: Floats | None = None
    """What trading costs, per unit of position in either direction."""
    budgets: Floats | None = None
    held: Floats | None = None
    """What the book has of each already, which counts toward its budget."""

    def among(self, kept: Ints) -> "Problem":
        """The same problem with only these candidates, and without budgets."""
        return Problem(
            tuple(self.names[column] for column in kept.tolist()),
            self.level,
            self.lower[kept],
            self.upper[kept],
            tuple(each._replace(weights=each.weights[kept]) for each in self.constraints),
            es_limit=self.es_limit,
            returns=None if self.returns is None else self.returns[kept],
            costs=None if self.costs is None else self.costs[kept],
        )


class Optimum(NamedTuple):
    """The best (candidates,) trades."""

    trades: Floats
    is_proved: bool = True
    """False if the search among subsets of the candidates ran out before its end."""
    tail_weights: Floats | None = None
    """The solver's own (scenarios,) weights, where scenarios that tie at VaR decide the shares."""
