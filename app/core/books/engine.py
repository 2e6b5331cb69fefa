"""The one engine that measures books, whichever route asks and whichever law holds.

Under every law a book has a *profile*: a vector that is linear in its positions, and that settles
its risk. For scenarios it is the loss in each. So a book with a trade is one addition away, and a
unit's contribution is its position times the slope of the risk along that unit's own profile.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from app.core.books.groups import Groups
from app.core.books.holdings import Holdings
from app.core.history.portfolio import NO_HEDGE, combine
from app.core.laws.discrete import Discrete
from app.core.laws.measures import Measures
from app.core.notices.base import Notice
from app.core.numerics.arrays import BATCH_VALUES, Bools, Floats, Ints, spans
from app.core.numerics.lazy import lazy

if TYPE_CHECKING:
    from app.core.books.held import JointLaw

# Under a power tail with no variance, ES is at least this many times VaR.
_HEAVY = 2.0
# A glance at so many of a profile's numbers shows that it is no perfect hedge.
_GLANCE = 8
FEWEST_AT_ONCE = 16
"""Fewer units at a time would waste most of each cache line, where the losses go row by row."""


class Allocation(NamedTuple):
    """A book's VaR and ES, and their (units,) slopes per unit of position in each unit."""

    var: float
    es: float
    marginal_var: Floats
    marginal_es: Floats


class Gauge(ABC):
    """Turns profiles into VaR, ES and their slopes, under one law of a market.

    A *unit* is one of the things that can be held. A profile has `size` numbers, and many
    profiles are a (books, size) array. All figures are losses, in the currency of the positions.
    """

    noise = 0.0
    """The relative error of its rows, where that is more than the rounding of a sum."""
    law: Any = None
    """The market's law that it measures under."""
    blur = 0.0
    """The width of any smoothing that does not grow with the book."""

    def __init__(self, rows: Floats) -> None:
        """`rows` are (units, size): the profile of a position of 1 in each unit."""
        self.parts: tuple[Floats, ...] = (rows.T,)
        """The same as (size, units), in pieces that lie end to end, so that none is copied."""

    @lazy
    def rows(self) -> Floats:
        """The (units, size) profiles, laid out so that many books can be summed quickly."""
        return np.ascontiguousarray(self._joined(np.transpose))

    def laid_out(self) -> "Gauge":
        """This gauge, with its `rows` made now, so that a memory which keeps it counts them."""
        _ = self.rows
        return self

    def _sizes_of(self, columns: Ints) -> Floats:
        if columns.size < len(self.rows):
            return np.asarray(np.abs(_glance(self.rows)[columns]).max(axis=1))
        return np.asarray(np.abs(_glance(self.rows)).max(axis=1)[columns])

    def _joined(self, of_part: Callable[[Floats], Floats], units: slice = slice(None)) -> Floats:
        found = [of_part(part[:, units]) for part in self.parts]
        return np.concatenate(found, axis=-1) if found[1:] else found[0]

    def on(self, units: Floats) -> "Gauge":
        """The same way of measuring, for other units whose profiles are (size, units)."""
        raise NotImplementedError

    def is_on(self, losses: Floats) -> bool:
        """Whether its rows are those very (units, periods) losses."""
        return self.rows.shape == losses.shape and np.may_share_memory(self.rows, losses)

    def grouped(self, groups: Groups, positions: Floats) -> "Gauge":
        """The gauge whose units are the groups, each as the positions hold it."""
        return self.on(self._joined(lambda part: groups.losses(part, positions)).T)

    def held_in(self, columns: Ints, positions: Floats) -> "JointLaw":
        """One book, which has `positions` in the units of those `columns` and knows no others."""
        from app.core.books.held import HeldBook

        return HeldBook(self.on(self.rows[columns].T), positions)

    def profile(self, positions: Floats) -> Floats:
        """One book's profile. What a perfect hedge leaves through rounding is zero."""
        profile = self._joined(lambda part: combine(part, positions))
        return self._unless_noise(profile, self.rows, positions) if self.noise else profile

    def _unless_noise(self, profile: Floats, rows: Floats, positions: Floats) -> Floats:
        held = np.flatnonzero(positions)
        gross = (np.abs(positions[held]) @ np.abs(rows[held])).max()
        return np.zeros_like(profile) if np.abs(profile).max() <= self.noise * gross else profile

    def profiles(self, holdings: Holdings, chosen: range) -> Floats:
        """The (books, size) profiles of the chosen holdings, each as `profile` gives it."""
        profiles, some = holdings.combine(self.rows, chosen), holdings.part(chosen)
        if np.diff(some.starts).max() > 1:
            gross = some.totals(np.abs(some.positions) * self._sizes_of(some.columns))
            for index in np.flatnonzero(
                np.abs(_glance(profiles)).max(axis=1) < NO_HEDGE * gross
            ).tolist():
                columns, positions = some.of(index)
                profile = combine((rows := self.rows[columns]).T, positions)
                profiles[index] = self._unless_noise(profile, rows, positions)
        return profiles

    def profiles_alone(self, positions: Floats) -> Iterator[Floats]:
        """Each position's own profile, a few at a time, since a copy of them all may be large."""
        size = sum(map(len, self.parts))
        for span in spans(positions.size, max(BATCH_VALUES // size, FEWEST_AT_ONCE)):
            some = slice(span.start, span.stop)
            yield self._joined(partial(each_alone, positions=positions[some]), some)

    @abstractmethod
    def measure(self, profiles: Floats, measures: Measures) -> Floats:
        """Gives (books, measures): each profile's figures, laid out as `Measures` says."""

    def measure_parts(self, profiles: Floats, measures: Measures) -> Floats:
        """The same for parts of a book, which a setting in the units of its total does not suit."""
        return self.measure(profiles, measures)

    def allocate(self, profile: Floats, level: float) -> Allocation:
        """One profile's VaR and ES, and their slopes along every unit's profile (Euler's rule)."""
        raise NotImplementedError

    def added_up(self, found: Allocation, positions: Floats) -> Allocation:
        """Corrects slopes that are only nearly exact, so that the contributions add up."""
        return found

    def es_and_slope(self, profiles: Floats, trades: Floats, level: float) -> tuple[Floats, Floats]:
        """Each profile's ES, and how fast that rises as its row of `trades` is added.

        A gauge may do this for all the rows at once, which is tested to give the same.
        """
        pairs = zip(profiles, trades, strict=True)
        found = [self.on(trade[:, None]).allocate(profile, level) for profile, trade in pairs]
        return np.array([x.es for x in found]), np.array([x.marginal_es[0] for x in found])

    def es_rate(self, profiles: Floats, level: float) -> Floats:
        """The ES of a large multiple of each profile, per multiple."""
        return self.measure(profiles, Measures((level,)))[:, 1]

    def tail_quantiles(self, profiles: Floats, tails: Floats) -> Floats:
        """Gives (books, tails): each law's quantiles at those tail probabilities, up to scale."""
        raise NotImplementedError

    def spreads(self, profiles: Floats) -> Floats:
        """Gives (2, books): the mean and the standard deviation of each book's loss."""
        return np.array([profiles.mean(axis=1), profiles.std(axis=1)])

    def simulation_errors(
        self, profile: Floats, level: float, positions: Floats, groups: Sequence[Ints]
    ) -> Floats | None:
        """Gives (1 + units + groups, 2): how another seed would move VaR and ES, and their parts.

        It is None unless the law is simulated, and the total's row alone if that is all it knows.
        """
        errors = self.total_errors(profile, Measures((level,)))
        return None if errors is None else errors[None]

    def total_errors(self, profile: Floats, measures: Measures) -> Floats | None:
        """How another seed would move a book's VaR at each level, and then its ES."""
        return None

    def caveats(self, profile: Floats) -> Sequence[Notice]:
        """The warnings about the law of one book's total loss."""
        return Discrete(profile).notices

    def review(self, profile: Floats, measures: Measures) -> Sequence[Notice]:
        """All the warnings about one book's total, with those that depend on what is asked."""
        return self.caveats(profile)

    def are_suspect(self, values: Floats, measures: Measures) -> Bools:
        """Which of many books may have caveats. A look at each would cost more than its ES."""
        var, es, _ = measures.split(values)
        return np.asarray(((var < 0) | (es < var) | (es > _HEAVY * var)).any(axis=1))


def each_alone(rows: Floats, positions: Floats) -> Floats:
    """Gives (units, rows) from (rows, units): each unit's losses times its position."""
    return np.multiply(rows.T, positions[:, None], order="C")


def _glance(profiles: Floats) -> Floats:
    return profiles[:, :: -max(1, profiles.shape[1] // _GLANCE)]
