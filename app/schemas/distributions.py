"""POST /v1/distribution-risk and POST /v1/scenario-risk: risk without data."""

import math
from functools import cached_property
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, ValidationInfo, model_validator

from app.core.books.held import HeldBook, hold
from app.core.laws.base import Law
from app.core.laws.discrete import Discrete
from app.core.laws.parametric import (
    GeneralisedPareto,
    LognormalPosition,
    Normal,
    StudentT,
    standard_law,
)
from app.core.markets.laws import EllipticalLaw
from app.core.markets.stated import StatedCovariance
from app.core.notices.errors import RiskError
from app.schemas.allocation import LevelAllocation
from app.schemas.base import (
    Amount,
    Limits,
    Name,
    Positive,
    Result,
    Schema,
    invalid,
    raised_by,
    require_distribution,
)
from app.schemas.risk import RiskEstimate, SpectralEstimate
from app.schemas.spectra import MeasureFields, Probabilities

Amounts = Annotated[list[Amount], Field(min_length=1, fail_fast=True)]


class NormalDistribution(Schema):
    type: Literal["normal"] = Field(description="A normal loss.")
    mean: Amount = Field(0.0, description="The mean loss.")
    standard_deviation: Positive = Field(1.0, description="The loss's standard deviation.")

    def build(self) -> Law:
        return Normal(self.mean, self.standard_deviation)


class StudentTDistribution(Schema):
    type: Literal["student_t"] = Field(description="location + scale * a standard t.")
    df: float = Field(ge=0.1, le=1e9, description="Degrees of freedom. ES needs more than 1.")
    location: Amount = Field(0.0, description="The median loss.")
    scale: Positive = Field(1.0, description="sqrt((df - 2) / df) gives unit variance.")

    def build(self) -> Law:
        return StudentT(self.df, self.location, self.scale)


class ExponentialDistribution(Schema):
    type: Literal["exponential"] = Field(description="An exponential loss.")
    rate: Positive = Field(1.0, description="1 / the mean loss.")

    def build(self) -> Law:
        return GeneralisedPareto(0.0, 1 / self.rate)


class GpdDistribution(Schema):
    type: Literal["gpd"] = Field(description="A generalised Pareto loss, from zero up.")
    shape: float = Field(ge=-10, le=10, description="From 1 on there is no finite ES.")
    scale: Positive = Field(1.0, description="The scale.")

    def build(self) -> Law:
        return GeneralisedPareto(self.shape, self.scale)


class DiscreteDistribution(Schema):
    type: Literal["discrete"] = Field(description="A finite set of losses.")
    losses: Amounts = Field(description="The possible losses.")
    probabilities: Probabilities = Field(description="One for each loss. They add up to 1.")

    @model_validator(mode="after")
    def _probabilities_fit(self) -> Self:
        _require_one_each(self.probabilities, self.losses, "probabilities")
        return self

    def build(self) -> Law:
        return Discrete(np.array(self.losses), np.array(self.probabilities))


class LognormalPositionDistribution(Schema):
    type: Literal["lognormal_position"] = Field(description="A holding with normal log returns.")
    value: Amount = Field(description="Today's value. Negative is short.")
    mean: float = Field(0.0, ge=-100, le=100, description="The mean log return of one period.")
    volatility: Positive = Field(description="Its standard deviation, as a fraction.")
    horizon: float = Field(1.0, gt=0, le=1e6, description="The number of periods.")
    linearised: bool = Field(False, description="Take the loss as -value * log return.")

    @model_validator(mode="after")
    def _volatility_is_a_fraction(self) -> Self:
        if not self.linearised and self.volatility * math.sqrt(self.horizon) > 5:
            message = "Over the horizon this exceeds 500%. Send a fraction: 0.01 for 1%."
            raise invalid(message, "volatility")
        return self

    def build(self) -> Law:
        mean, volatility = self.mean * self.horizon, self.volatility * math.sqrt(self.horizon)
        if self.linearised:
            return Normal(-self.value * mean, abs(self.value) * volatility)
        return LognormalPosition(self.value, mean, volatility)


class PortfolioDistribution(Schema):
    """Positions in assets whose returns are jointly normal or t, with a stated covariance."""

    type: Literal["portfolio"] = Field(description="Positions with normal or t returns.")
    positions: Annotated[dict[Name, Amount], Field(min_length=1)] | Amounts = Field(
        description="The amounts held, by name or as an array, in the order of the covariance."
    )
    means: dict[Name, Amount] | Amounts | None = Field(
        None, description="The mean returns, by name or in order. By default 0."
    )
    covariance: list[Amounts] = Field(
        fail_fast=True,
        description="Of the returns. If rounding has left it slightly invalid, it is repaired.",
    )
    df: float | None = Field(
        None, gt=2, le=1e9, description="Makes the returns Student t with this same covariance."
    )

    @property
    def holdings(self) -> dict[str, float]:
        if isinstance(self.positions, dict):
            return self.positions
        return {str(index): amount for index, amount in enumerate(self.positions)}

    @property
    def mean_returns(self) -> list[float]:
        if isinstance(self.means, dict):
            return [self.means[name] for name in self.holdings]
        return self.means or [0.0] * len(self.positions)

    @model_validator(mode="after")
    def _shapes_fit(self, info: ValidationInfo) -> Self:
        size = len(self.positions)
        if isinstance(info.context, Limits) and size > info.context.series:
            message = f"The limit is {info.context.series:,} series. Send fewer, "
            message += raised_by("MAX_SERIES")
            raise invalid(message, "positions", "limit_exceeded")
        if isinstance(self.means, dict) and self.means.keys() != self.holdings.keys():
            raise invalid("Use the same names as in positions.", "means")
        if len(self.mean_returns) != size:
            raise invalid(f"Send one mean for each of the {size} positions.", "means")
        if len(self.covariance) != size or any(len(row) != size for row in self.covariance):
            raise invalid(f"Send {size} rows of {size}, one for each position.", "covariance")
        try:
            _ = self.stated
        except RiskError as error:
            raise invalid(error.message, error.field) from None
        return self

    @cached_property
    def stated(self) -> StatedCovariance:
        return StatedCovariance.of(np.array(self.covariance))

    def joint_law(self) -> HeldBook:
        factor = self.stated.factor
        positions = np.array(list(self.holdings.values()))
        return hold(
            EllipticalLaw(-np.array(self.mean_returns), factor, standard_law(self.df)), positions
        )

    def build(self) -> Law:
        joint = self.joint_law()
        mean, deviation = joint.gauge.spreads(joint.profile[None])[:, 0].tolist()
        if self.df is None:
            return Normal(mean, deviation)
        return StudentT(self.df, mean, deviation * math.sqrt((self.df - 2) / self.df))


AnyDistribution = Annotated[
    NormalDistribution
    | StudentTDistribution
    | ExponentialDistribution
    | GpdDistribution
    | DiscreteDistribution
    | LognormalPositionDistribution
    | PortfolioDistribution,
    Field(discriminator="type"),
]


class DistributionRiskRequest(MeasureFields):
    """Asks for the VaR and ES of a stated distribution, without any data."""

    distribution: AnyDistribution = Field(description="The law of the loss.")


class DistributionRiskResult(Result):
    """A stated distribution's VaR and ES at each level, as losses."""

    estimates: list[RiskEstimate] = Field(description="One for each level, in the order sent.")
    spectral: list[SpectralEstimate] = Field(description="One for each spectrum.")
    allocations: list[LevelAllocation] | None = Field(description="For the `portfolio` type.")


class ScenarioRiskRequest(Schema):
    """Asks for the largest expected loss among several views of the states' probabilities."""

    losses: Amounts = Field(description="The loss in each state of the world.")
    scenarios: dict[Name, Probabilities] = Field(
        min_length=1, max_length=10_000, description="Each scenario's probability of each state."
    )

    @model_validator(mode="after")
    def _probabilities_fit(self) -> Self:
        for name, probabilities in self.scenarios.items():
            _require_one_each(probabilities, self.losses, f"scenarios.{name}")
        return self


class ScenarioRiskResult(Result):
    """The expected loss under each scenario, and the largest of them."""

    risk: float = Field(description="The largest expected loss: a coherent risk measure.")
    worst_scenario: str = Field(description="The scenario that gives it; the first, in a tie.")
    expected_losses: dict[str, float] = Field(description="The expected loss in each scenario.")


def _require_one_each(probabilities: list[float], losses: list[float], field: str) -> None:
    if len(probabilities) != len(losses):
        raise invalid(f"Send one probability for each of the {len(losses)} losses.", field)
    require_distribution(probabilities, field)
