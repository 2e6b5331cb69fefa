"""The fields that ask for a loss over several periods, and those that report on it."""

from abc import abstractmethod
from typing import Annotated, Self

from pydantic import Field, model_validator

from app.core.markets.horizon import Horizon, HorizonMethod
from app.core.numerics.arrays import Floats
from app.schemas.base import WHOLE, Maybe, Output, Schema, invalid

Paths = Annotated[int, Field(ge=1_000, le=2_000_000), WHOLE]


def method_for(
    horizon: int, asked: HorizonMethod | None, has_dynamics: bool
) -> HorizonMethod | None:
    """None for a single period, where all methods agree."""
    default: HorizonMethod = "simulation" if has_dynamics else "non_overlapping"
    return (asked or default) if horizon > 1 else None


def method_misfit(
    method: HorizonMethod | None, has_dynamics: bool, is_conditional: bool
) -> str | None:
    """Why such a model cannot use this method."""
    if method == "simulation" and not has_dynamics:
        return (
            "Paths are simulated from a filter or a conditional joint model. Use one, or "
            "non_overlapping."
        )
    if method == "overlapping" and is_conditional:
        return (
            "Overlapping blocks share their losses, which a conditional model would mistake "
            "for dynamics. Use non_overlapping, or simulation."
        )
    return None


class HorizonFields(Schema):
    horizon: Annotated[int, Field(ge=1, le=2_500), WHOLE] = Field(
        1, description="The number of periods that the loss is over."
    )
    horizon_method: HorizonMethod | None = Field(
        None,
        description="By default `simulation` with a filter or a conditional joint model, and else "
        "`non_overlapping`.",
    )
    paths: Paths = Field(100_000, description="The number of paths that `simulation` draws.")

    @property
    @abstractmethod
    def has_dynamics(self) -> bool:
        """Whether the model can simulate paths."""

    @property
    def is_conditional(self) -> bool:
        return self.has_dynamics

    @property
    def method(self) -> HorizonMethod | None:
        return method_for(self.horizon, self.horizon_method, self.horizon > 1 and self.has_dynamics)

    def build_horizon(self) -> Horizon:
        method = self.method
        return Horizon(self.horizon, method, self.paths if method == "simulation" else 0)

    @property
    def horizon_obstacle(self) -> str | None:
        """Why this horizon cannot go with probabilities."""
        return None if self.method in (None, "square_root") else "Blocks need rows in order of time"

    @model_validator(mode="after")
    def _method_suits_model(self) -> Self:
        method = self.method
        if method and (message := method_misfit(method, self.has_dynamics, self.is_conditional)):
            raise invalid(message, "horizon_method")
        return self


class HorizonSettings(Output):
    """The number of periods that a loss spans, and the method that was used for it."""

    horizon: int = Field(1, description="The number of periods that the loss is over.")
    horizon_method: HorizonMethod | None = Field(
        None, description="Null for one period, or where an average's members differ."
    )
    paths: int | None = Field(None, description="The number of simulated paths.")


class MonteCarloError(Output):
    """The standard errors of a simulated VaR and ES, in the units of the loss."""

    var: Maybe = Field(description="Of VaR; null if under two paths lie beyond it.")
    es: Maybe = Field(description="Of ES; null likewise, or if ES is.")

    @classmethod
    def of(cls, errors: Floats | None, level: int = 0) -> Self | None:
        """Picks one level's from (2 * levels,) errors: each VaR's, and then each ES's."""
        return (
            None if errors is None else cls(var=errors[level], es=errors[errors.size // 2 + level])
        )
