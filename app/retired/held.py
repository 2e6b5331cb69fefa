"""The released kinds of held law. Each is a `HeldBook` under one kind of market law."""

# mypy: disable-error-code="misc, override"

from abc import ABCMeta
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

from app.core.books.gauges import gauge_of
from app.core.books.held import HeldBook
from app.core.laws.base import Law
from app.core.markets import laws
from app.core.notices.base import Notice
from app.core.numerics.arrays import Floats, Ints


class _ByLaw(ABCMeta):
    def __instancecheck__(cls: Any, item: object) -> bool:
        """`hold` gave these classes, so what it gives now counts as the one that has its law."""
        if type(item) is HeldBook and "_law" in vars(cls):
            return isinstance(item.gauge.law, cls._law)
        return super().__instancecheck__(item)


class _Book(HeldBook, metaclass=_ByLaw):
    _law: ClassVar[type]

    def __post_init__(self) -> None:
        vars(self)["gauge"] = gauge_of(self._market())

    def _market(self) -> laws.MarketLaw:
        raise NotImplementedError


@dataclass(frozen=True)
class Elliptical(_Book):
    """A held `EllipticalLaw`."""

    positions: Floats
    mean: Floats
    factor: Floats
    standard: Law

    _law = laws.EllipticalLaw

    def _market(self) -> laws.MarketLaw:
        return laws.EllipticalLaw(self.mean, self.factor, self.standard)


@dataclass(frozen=True)
class Scenarios(_Book):
    """A held `ScenarioLaw`."""

    positions: Floats
    unit_losses: Floats
    rows: Ints | None = None
    _row_totals: Floats | None = field(default=None, repr=False)

    _law: ClassVar[type] = laws.ScenarioLaw

    def _market(self) -> laws.MarketLaw:
        return laws.ScenarioLaw(self.unit_losses, self.rows)


@dataclass(frozen=True)
class SmoothedScenarios(Scenarios):
    """A held `SmoothedLaw`."""

    given_bandwidth: float | None = None

    _law = laws.SmoothedLaw

    def _market(self) -> laws.MarketLaw:
        return laws.SmoothedLaw(self.unit_losses, self.rows, self.given_bandwidth)


@dataclass(frozen=True)
class SimulatedScenarios(Scenarios):
    """A held `PathLaw`."""

    caveats: Sequence[Notice] = ()

    _law = laws.PathLaw

    def _market(self) -> laws.MarketLaw:
        return laws.PathLaw(self.unit_losses, self.rows)


@dataclass(frozen=True)
class WeightedScenarios(_Book):
    """A held `WeightedLaw`."""

    positions: Floats
    unit_losses: Floats
    probabilities: Floats

    _law = laws.WeightedLaw

    def _market(self) -> laws.MarketLaw:
        return laws.WeightedLaw(self.unit_losses, self.probabilities)
