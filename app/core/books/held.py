"""One book under a law: its risk, each unit's contribution, and each unit's risk alone."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from app.core.books.engine import Allocation as Allocation
from app.core.books.engine import Gauge, each_alone
from app.core.books.gauges import bandwidth_of, gauge_of
from app.core.books.groups import Groups
from app.core.history.portfolio import combine
from app.core.laws.measures import Measures
from app.core.markets.laws import MarketLaw, PathLaw, SmoothedLaw
from app.core.notices.base import Notice
from app.core.numerics.arrays import Floats, Ints
from app.core.numerics.lazy import lazy


class JointLaw(ABC):
    """The joint law of the losses on one book's (units,) `positions`.

    It is a `HeldBook`, except under sequential BEKK, which has a law for each pair only.
    """

    positions: Floats

    @abstractmethod
    def allocate(self, level: float) -> Allocation:
        """The book's VaR and ES, and their slopes. A contribution is a position times its slope."""

    @abstractmethod
    def standalone(self, level: float, groups: Sequence[Ints] = ()) -> Floats:
        """Gives (units + groups, 2): the VaR and ES of each unit, then each group, held alone."""

    @abstractmethod
    def tail_quantiles(self, tails: Floats) -> Floats:
        """Gives (1 + units, tails): the total's quantiles and each unit's, up to their scale."""

    def measure(self, measures: Measures) -> Floats:
        """The book's figures, laid out as `measures` says."""
        raise NotImplementedError

    def review(self, measures: Measures) -> Sequence[Notice]:
        """Its `notices`, and the warnings that depend on what is asked."""
        return self.notices

    def total_errors(self, measures: Measures) -> Floats | None:
        """How another seed would move VaR at each level, and then ES. None without paths."""
        return None

    def spreads(self) -> Floats:
        """Gives (2, 1 + units): the mean and the deviation of the total, and of each unit held."""
        raise NotImplementedError

    @property
    def path_totals(self) -> Floats | None:
        """The total loss on each path, where the law is simulated."""
        return None

    @property
    def bandwidth(self) -> float | None:
        """The kernel's bandwidth in units of the total loss, where the law is smoothed."""
        return None

    def simulation_errors(self, level: float, groups: Sequence[Ints] = ()) -> Floats | None:
        """How another seed would move VaR and ES: the total's, then any units' and groups'."""
        return None

    def grouped(self, groups: Groups) -> "JointLaw | None":
        """The law of one unit of each group, as it is held. None where there is no joint law."""
        return None

    def in_positions(self, positions: Floats) -> "JointLaw":
        """Other positions under the same law."""
        raise NotImplementedError

    def under(self, law: MarketLaw) -> "JointLaw":
        """The same positions under another law."""
        return hold(law, self.positions)

    @property
    def notices(self) -> Sequence[Notice]:
        """The warnings about the law of the book's total loss."""
        return ()


def hold(law: MarketLaw, positions: Floats, profile: Floats | None = None) -> "HeldBook":
    """Puts (units,) positions under a law. Pass their `profile` if it is known already.

    It refuses a book that holds a series whose simulated paths explode.
    """
    caveats = law.caveats_for(positions != 0) if isinstance(law, PathLaw) else ()
    return HeldBook(gauge_of(law), positions, caveats, profile)


class HeldBook(JointLaw):
    """One book's positions, and the gauge that measures them."""

    caveats: Sequence[Notice] = ()
    """The law's own warnings about the units that are held."""

    def __init__(
        self,
        gauge: Gauge,
        positions: Floats,
        caveats: Sequence[Notice] = (),
        profile: Floats | None = None,
    ) -> None:
        self.gauge, self.positions, self.caveats = gauge, positions, caveats
        if profile is not None:
            self.profile = profile

    @lazy
    def profile(self) -> Floats:
        return self.gauge.profile(self.positions)

    @property
    def total(self) -> Floats:
        """The book's loss in each of the law's scenarios, which a resample may repeat."""
        rows = getattr(self.gauge.law, "rows", None)
        return self.profile if rows is None else self.profile[rows]

    @lazy
    def _total_and_units(self) -> Floats:
        return np.vstack([self.profile, *self.gauge.profiles_alone(self.positions)])

    def allocate(self, level: float) -> Allocation:
        return self.gauge.added_up(self.gauge.allocate(self.profile, level), self.positions)

    def measure(self, measures: Measures) -> Floats:
        return np.asarray(self.gauge.measure(self.total[None], measures)[0])

    def review(self, measures: Measures) -> Sequence[Notice]:
        return [*self.gauge.review(self.total, measures), *self.caveats]

    def total_errors(self, measures: Measures) -> Floats | None:
        return self.gauge.total_errors(self.profile, measures)

    def standalone(self, level: float, groups: Sequence[Ints] = ()) -> Floats:
        gauge, measures = self.gauge, Measures((level,))
        found = [gauge.measure_parts(x, measures) for x in gauge.profiles_alone(self.positions)]
        return np.vstack(
            [*found, self.grouped(Groups.of(groups)).standalone(level)] if groups else found
        )

    def tail_quantiles(self, tails: Floats) -> Floats:
        return self.gauge.tail_quantiles(self._total_and_units, tails)

    def spreads(self) -> Floats:
        return self.gauge.spreads(self._total_and_units)

    @property
    def path_totals(self) -> Floats | None:
        return self.total if isinstance(self.gauge.law, PathLaw) else None

    @property
    def bandwidth(self) -> float | None:
        law = self.gauge.law
        return bandwidth_of(self.total, law.bandwidth) if isinstance(law, SmoothedLaw) else None

    def simulation_errors(self, level: float, groups: Sequence[Ints] = ()) -> Floats | None:
        return self.gauge.simulation_errors(self.profile, level, self.positions, groups)

    def grouped(self, groups: Groups) -> "HeldBook":
        return HeldBook(self.gauge.grouped(groups, self.positions), np.ones(len(groups)))

    def in_positions(self, positions: Floats) -> JointLaw:
        return HeldBook(self.gauge, positions, self.caveats)

    def under(self, law: MarketLaw) -> JointLaw:
        """A resample of these very scenarios needs no new totals."""
        is_same = getattr(law, "unit_losses", None) is self.gauge.parts[0]
        return hold(law, self.positions, self.profile if is_same else None)

    def resampled(self, rows: Ints) -> JointLaw:
        """The same positions under those rows of the law's scenarios."""
        return self.under(replace(self.gauge.law, rows=rows))

    @property
    def notices(self) -> Sequence[Notice]:
        return [*self.gauge.caveats(self.total), *self.caveats]

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            """The released kinds of held law had the fields of the market's law."""
            return getattr(object.__getattribute__(self, "gauge").law, name)


def with_total(rows: Floats, positions: Floats) -> Floats:
    """Gives (1 + units, rows) from (rows, units): the total loss, and then each position's."""
    return np.vstack([combine(rows, positions), each_alone(rows, positions)])
