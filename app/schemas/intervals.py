"""The kinds of confidence interval."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from app.core.resampling.bounds import Method
from app.schemas.base import BlockLength, Level, Resamples, Schema, invalid


class _Interval(Schema):
    level: Level = Field(0.95, description="The interval's confidence level.")
    resamples: Resamples = Field(10_000, description="For the types that resample.")
    method: Method = Field(
        "percentile",
        description="For the types that resample. `studentized` divides each resample's miss by "
        "its own standard error, and covers ES far more often in a short history.",
    )
    block_length: BlockLength | None = Field(
        None, description="For `block_bootstrap`. By default chosen from the data."
    )

    @model_validator(mode="after")
    def _only_blocks_have_a_length(self) -> Self:
        if self.block_length is not None and not isinstance(self, BlockBootstrapInterval):
            raise invalid(
                "Only block_bootstrap has blocks. Use it, or leave this out.", "block_length"
            )
        return self

    @model_validator(mode="after")
    def _only_resamples_are_studentized(self) -> Self:
        if self.is_studentized and not isinstance(self, ResampledInterval):
            message = "Only resamples can be studentized. Use a bootstrap, or leave this out."
            raise invalid(message, "method")
        return self

    @property
    def is_studentized(self) -> bool:
        return self.method == "studentized"


class ResampledInterval(_Interval):
    """A confidence interval that comes from estimating again on many drawn samples."""


class BootstrapInterval(ResampledInterval):
    type: Literal["bootstrap"] = Field(description="From resampled days.")


class BlockBootstrapInterval(ResampledInterval):
    """A confidence interval from resampled blocks of periods, which keep serial dependence."""

    type: Literal["block_bootstrap"] = Field(description="From resampled blocks.")


class ParametricInterval(ResampledInterval):
    type: Literal["parametric"] = Field(description="From draws of the fitted law.")


class OrderStatisticInterval(_Interval):
    type: Literal["order_statistic"] = Field(description="Exact and distribution-free. VaR only.")


class AsymptoticInterval(_Interval):
    type: Literal["asymptotic"] = Field(description="A normal approximation; allows dependence.")


AnyInterval = Annotated[
    BootstrapInterval
    | BlockBootstrapInterval
    | ParametricInterval
    | OrderStatisticInterval
    | AsymptoticInterval,
    Field(discriminator="type"),
]
