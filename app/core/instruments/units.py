"""What a request can hold: instruments, and series that no instrument is named after."""

from collections.abc import Container, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import chain

import numpy as np

from app.core.instruments.base import Instrument
from app.core.instruments.conventions import Conventions
from app.core.instruments.linear import Asset, Level, OnSeries
from app.core.instruments.review import Review, currency_caveat, pair_caveats
from app.core.notices.base import Notice
from app.core.notices.errors import RiskError
from app.core.notices.quoting import quoted
from app.core.numerics.arrays import Bools, Ints
from app.core.numerics.lazy import lazy


@dataclass(frozen=True)
class Terms:
    """A dataset's or a request's instruments, and the conventions that value them."""

    conventions: Conventions = field(default_factory=Conventions)
    instruments: Mapping[str, Instrument] = field(default_factory=dict)
    home: str | None = None
    """The currency of the series that no instrument is named after."""

    @property
    def is_plain(self) -> bool:
        """Whether there is nothing to revalue, so that the series themselves are held."""
        own = self.conventions
        return not (self.instruments or own.fx or own.curves) and self.home == own.currency

    @lazy
    def rates(self) -> frozenset[str]:
        """The series that are interest rates or spreads, which always move absolutely."""
        curves = self.conventions.curves.values()
        return frozenset().union(
            *(curve.series for curve in curves), *(each.rates for each in self.instruments.values())
        )

    @lazy
    def volatilities(self) -> frozenset[str]:
        """The series that options' volatilities follow."""
        return frozenset().union(*(each.volatilities for each in self.instruments.values()))

    @lazy
    def foreign(self) -> dict[str, str]:
        """The series that their instruments quote only in other currencies than `home`, and one."""
        quoted_in = [
            (each.series, each.currency or self.home)
            for each in self.instruments.values()
            if isinstance(each, OnSeries)
        ]
        at_home = {series for series, currency in quoted_in if currency == self.home}
        return {series: code for series, code in quoted_in if code and series not in at_home}

    def instrument(self, name: str, absolute: Container[str]) -> Instrument:
        """The instrument of that name, or else the series itself, which may move absolutely."""
        return self.instruments.get(name) or (Level if name in absolute else Asset)(name, self.home)


def named(error: RiskError, name: str) -> RiskError:
    """An instrument's refusal, with its name in the message and in the field."""
    return RiskError(f"{quoted(name)}: {error.message}", f"instruments.{name}.{error.field}")


@dataclass(frozen=True)
class Units:
    """The things that can be held, in order, and the risk factors that each depends on.

    One that cannot be valued does no harm until it is held.
    """

    terms: Terms
    names: tuple[str, ...]
    factors: Mapping[str, int]
    """Each risk factor's column in the quotes."""
    absolute: Container[str]
    key: Hashable = None
    """Tells it from other units on the same quotes."""
    stored: "Units | None" = None
    """A dataset's own units, where these have the same conventions and can borrow their losses."""
    left_out: Container[str] = ()
    """Has the names of the series that exist, but are not among these."""

    kind = "prices"

    @lazy
    def column_of(self) -> dict[str, int]:
        return {name: column for column, name in enumerate(self.names)}

    @lazy
    def instruments(self) -> Sequence[Instrument]:
        return [self.terms.instrument(name, self.absolute) for name in self.names]

    @lazy
    def needs(self) -> Sequence[tuple[str, ...] | None]:
        """Each unit's risk factors. It is None for one that names what the data do not have."""
        found: list[tuple[str, ...] | None] = [None] * len(self.names)
        conventions, known = self.terms.conventions, set(self.factors)
        for column, instrument in enumerate(self.instruments):
            try:
                own = {series: None for _, series in instrument.needs(conventions)}
            except RiskError:
                continue
            found[column] = tuple(own) if known.issuperset(own) else None
        return found

    @lazy
    def _links(self) -> tuple[Ints, Ints]:
        """The unit and the factor of each dependence."""
        needs = [own or () for own in self.needs]
        units = np.repeat(np.arange(len(needs)), np.fromiter(map(len, needs), np.int64))
        return units, np.fromiter(map(self.factors.__getitem__, chain(*needs)), np.int64)

    @lazy
    def is_broken(self) -> Bools:
        """For each unit, whether it names a series, a curve or a currency that is not there."""
        return np.array([own is None for own in self.needs], bool)

    @lazy
    def is_curved(self) -> Bools:
        """For each unit, whether it decays or is more than a product of prices."""
        return np.array([instrument.is_curved for instrument in self.instruments], bool)

    @lazy
    def is_limited(self) -> Bools:
        """For each unit, whether a long position can lose no more than its value."""
        return np.array([instrument.is_limited for instrument in self.instruments], bool)

    def caveats(self, review: Review) -> list[tuple[Notice, Ints]]:
        """Lists each warning about the units' terms, with the columns of those that it concerns."""
        found: dict[Notice, list[int]] = {}
        for column in np.flatnonzero(~self.is_broken).tolist():
            for notice in self.instruments[column].caveats(review):
                found.setdefault(notice, []).append(column)
        for series in sorted(self.terms.foreign.keys() - self.terms.instruments.keys()):
            if self.terms.home and series in self.column_of:
                notice = currency_caveat(self.terms.home, self.terms.foreign[series])
                found.setdefault(notice, []).append(self.column_of[series])
        for (base, quote), series in self.terms.conventions.fx.items():
            for notice in pair_caveats(base, quote, series):
                own = enumerate(self.needs)
                found[notice] = [column for column, needs in own if series in (needs or ())]
        return [(notice, np.unique(np.array(own, np.int64))) for notice, own in found.items()]

    def factors_of(self, held: Bools) -> Bools:
        """Turns a (units,) mask into the (factors,) mask of all that those units depend on."""
        (units, factors), mask = self._links, np.zeros(len(self.factors), bool)
        mask[factors[held[units]]] = True
        return mask

    def depending_on(self, moved: Bools) -> Bools:
        """Turns a (factors,) mask into the (units,) mask of all that depend on any of those."""
        (units, factors), mask = self._links, np.zeros(len(self.names), bool)
        mask[units[moved[factors]]] = True
        return mask
