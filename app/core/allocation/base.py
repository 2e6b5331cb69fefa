"""What every allocation model offers, before and after it is fitted."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import Any, NamedTuple

from app.core.allocation.joint import JointLaw
from app.core.arrays import Floats, Ints
from app.core.errors import Notice
from app.core.portfolio import Portfolio


class Description(NamedTuple):
    """For the losses on one unit of each series, in the caller's units and order."""

    parameters: dict[str, Any]
    log_likelihood: float | None = None
    next_covariance: Floats | None = None


class AllocationModel(ABC):
    @abstractmethod
    def fit(self, portfolio: Portfolio) -> "AllocationFit": ...

    @abstractmethod
    def seconds(self, periods: int, series: int, warm: bool = False) -> float:
        """Roughly how long a fit takes; `warm` from a nearby one."""

    def resample_seconds(self, periods: int, series: int) -> float:
        return self.seconds(periods, series, warm=True)

    def require_enough(self, portfolio: Portfolio) -> None:  # noqa: B027
        """Refuses, without fitting, a portfolio that is too large for its data."""


class AllocationFit(ABC):
    converged: bool = True
    law: JointLaw
    """Next period's."""

    def __init__(self, model: AllocationModel, portfolio: Portfolio) -> None:
        self.model = model
        self.portfolio = portfolio

    @abstractmethod
    def resample(self, days: Ints) -> JointLaw:
        """Next period's law, under parameters that are estimated from resampled days."""

    def run(self, portfolio: Portfolio) -> JointLaw:
        """These parameters on later losses."""
        return self.law

    def describe(self) -> Description | None:
        return None

    @property
    def notices(self) -> list[Notice]:
        if self.converged:
            return []
        return [Notice("not_converged", "The fit did not converge. Compare with a simpler model.")]


def listed(portfolio: Portfolio, columns: Iterable[int]) -> str:
    """The names of some series, for a message."""
    names = [repr(portfolio.names[column][:40]) for column in sorted(columns)]
    return ", ".join(names[:10]) + (f" and {len(names) - 10} more" if len(names) > 10 else "")
