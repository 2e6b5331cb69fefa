"""The kinds of confidence interval."""

from typing import Annotated, Literal

from pydantic import Field

from app.schemas.base import BlockLength, Level, Resamples, Schema


class _Interval(Schema):
    level: Level = Field(0.95, description="The interval's confidence level.")


class ResampledInterval(_Interval):
    resamples: Resamples = Field(10_000, description="The number of resamples.")


class BootstrapInterval(ResampledInterval):
    type: Literal["bootstrap"] = Field(description="Percentiles over resampled days.")


class BlockBootstrapInterval(ResampledInterval):
    type: Literal["block_bootstrap"] = Field(description="Percentiles over resampled blocks.")
    block_length: BlockLength | None = Field(None, description="By default chosen from the data.")


class ParametricInterval(ResampledInterval):
    type: Literal["parametric"] = Field(description="Percentiles over draws from the fitted law.")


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
