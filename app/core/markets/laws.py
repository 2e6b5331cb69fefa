"""Joint laws of the loss on one unit of each series."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from app.core.history.series import Findings
from app.core.laws.base import Law
from app.core.notices.base import Notice
from app.core.notices.errors import RiskError
from app.core.notices.quoting import listing, quoted
from app.core.numerics.arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class EllipticalLaw:
    """Unit losses of mean + factor' z, for a spherical z whose margins follow `standard`.

    `mean` is (series,) and `factor` is (any, series). Working from a factor, and not from the
    covariance factor' factor, keeps a hedge's digits.
    """

    mean: Floats
    factor: Floats
    standard: Law


@dataclass(frozen=True)
class ScenarioLaw:
    """Equally likely scenarios of unit losses, as a (scenarios, series) array.

    If `rows` is given, the scenarios are those rows of the array, as drawn by a bootstrap.
    """

    unit_losses: Floats
    rows: Ints | None = None

    def rescaled(self, times: float) -> "ScenarioLaw":
        """This law, with any setting in the units of the losses multiplied by `times`."""
        return self


@dataclass(frozen=True)
class SmoothedLaw(ScenarioLaw):
    """Scenarios under which a book's losses are smoothed by a kernel.

    `bandwidth` is in the units of the book's loss. If it is None, those losses choose it.
    """

    bandwidth: float | None = None

    def rescaled(self, times: float) -> ScenarioLaw:
        return replace(self, bandwidth=self.bandwidth and times * self.bandwidth)


@dataclass(frozen=True)
class PathLaw(ScenarioLaw):
    """Scenarios that are independent simulated paths: (paths, series) losses over a horizon."""

    findings: Sequence[Findings] = ()
    exploded: Mapping[int, str] = field(default_factory=dict)
    """The names of the series whose paths mean nothing."""

    def caveats_for(self, held: Bools) -> list[Notice]:
        """What the paths add to the fit's own caveats. Refuses a book whose paths explode."""
        if names := [quoted(name) for column, name in self.exploded.items() if held[column]]:
            advice = "Use a shorter horizon, or another filter."
            raise RiskError(f"The simulated paths of {listing(names)} explode. {advice}", "horizon")
        return [notice for found in self.findings for notice in found.about(held)]


@dataclass(frozen=True)
class WeightedLaw:
    """Scenarios of (scenarios, series) unit losses, with (scenarios,) probabilities."""

    unit_losses: Floats
    probabilities: Floats


MarketLaw = EllipticalLaw | ScenarioLaw | WeightedLaw


def scaled(law: MarketLaw, times: float) -> MarketLaw:
    """The law of every loss multiplied by `times`."""
    if isinstance(law, EllipticalLaw):
        return replace(law, mean=times * law.mean, factor=times * law.factor)
    law = law.rescaled(times) if isinstance(law, ScenarioLaw) else law
    return replace(law, unit_losses=times * law.unit_losses)
