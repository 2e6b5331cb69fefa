"""POST /v1/kernel-conditional-risk."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from app.schemas.base import (
    Amount,
    ConfidenceInterval,
    Level,
    Output,
    Resamples,
    invalid,
)
from app.schemas.data import Data, DataResult
from app.schemas.estimators import LagFields
from app.schemas.intervals import AsymptoticInterval, BlockBootstrapInterval


class BlockBootstrapBand(BlockBootstrapInterval):
    """Confidence intervals at each point, from resampled blocks of periods."""

    resamples: Resamples = Field(1_000, description="The number of resamples.")

    @model_validator(mode="after")
    def _has_percentiles_only(self) -> Self:
        if self.is_studentized:
            message = (
                "A studentized interval needs the standard error of a tail of equally likely "
                "losses, and the kernel weights them. Use percentile."
            )
            raise invalid(message, "method")
        return self


class KernelConditionalRequest(LagFields, Data):
    """Asks for VaR and ES given the preceding losses, estimated by a kernel."""

    level: Level = Field(0.95, description="The confidence level.")
    points: list[Annotated[list[Amount], Field(max_length=8, fail_fast=True)]] | None = Field(
        None,
        min_length=1,
        max_length=2_500,
        fail_fast=True,
        description="Past losses to condition on, one for each lag. By default a grid between "
        "the quartiles.",
    )
    interval: (
        Annotated[BlockBootstrapBand | AsymptoticInterval, Field(discriminator="type")] | None
    ) = Field(None, description="A pointwise band to add.")

    @model_validator(mode="after")
    def _one_loss_for_each_lag(self) -> Self:
        for index, point in enumerate(self.points or ()):
            if len(point) != len(self.lags):
                raise invalid(
                    f"Send {len(self.lags)} losses, one for each lag.", f"points[{index}]"
                )
        return self


class ConditionalPoint(Output):
    """VaR and ES, as losses, given one set of preceding losses."""

    at: list[float] = Field(description="The past losses, one for each lag.")
    var: float = Field(description="VaR after them.")
    es: float = Field(description="ES after them.")
    var_interval: ConfidenceInterval | None = Field(description="If a band was asked for.")
    es_interval: ConfidenceInterval | None = Field(description="If a band was asked for.")
    effective_observations: float = Field(description="How many losses the estimate is worth.")


class KernelConditionalResult(DataResult):
    """The conditional VaR and ES at each point, and the bandwidth that was used."""

    level: float = Field(description="The confidence level.")
    bandwidth: float = Field(description="The kernel's, in units of loss.")
    block_length: int | None = Field(description="The block bootstrap's.")
    points: list[ConditionalPoint] = Field(description="In order; on a grid, last lag fastest.")
