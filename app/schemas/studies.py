"""POST /v1/accuracy-study and POST /v1/power-study."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from app.core import studies
from app.schemas.base import (
    WHOLE,
    Level,
    Maybe,
    Output,
    Resamples,
    Schema,
    Seeded,
    SeededResult,
    invalid,
)
from app.schemas.model import Model, NamedModels
from app.schemas.rolling import MOST_MODELS

Length = Annotated[int, Field(ge=2, le=200_000), WHOLE]


class Process(Schema):
    omega: float = Field(2e-6, ge=1e-50, le=1e50, description="In h = omega + alpha x^2 + beta h.")
    alpha: float = Field(0.2, ge=0, lt=1, description="The weight of the last squared loss.")
    beta: float = Field(0.75, ge=0, lt=1, description="The weight of the last variance.")
    df: float | None = Field(None, gt=2, le=1e6, description="Of t innovations; else normal.")

    @model_validator(mode="after")
    def _is_stationary(self) -> Self:
        if self.alpha + self.beta > 1 - 1e-9:
            raise invalid("alpha + beta must be below 1, or there is no long-run variance.", "beta")
        return self

    def build(self) -> studies.Process:
        return studies.Process(self.omega, self.alpha, self.beta, self.df)


class _Study(Seeded):
    process: Process = Field(default_factory=Process, description="The GARCH(1,1) to simulate.")
    level: Level = Field(0.95, description="The confidence level.")
    replications: Annotated[Resamples, Field(ge=2)] = Field(
        1_000, description="The number of simulated series."
    )


class AccuracyStudyRequest(_Study):
    """Asks how close models' ES comes to the true one, on simulated series."""

    sample_size: Length = Field(1_000, description="The length of each simulated series.")
    models: NamedModels = Field(
        min_length=1, max_length=MOST_MODELS, description="By name. All see the same series."
    )


class PowerStudyRequest(_Study):
    """Asks how often each backtest rejects right and wrong forecasts, on simulated series."""

    window: Length = Field(500, description="The model's moving window.")
    forecasts: Length = Field(1_000, description="The number of forecasts that are tested.")
    model: Model | None = Field(None, description="By default the process's true VaR and ES.")
    coverage_rates: list[Annotated[float, Field(ge=1e-6, le=0.9)]] | None = Field(
        None,
        min_length=1,
        max_length=30,
        fail_fast=True,
        description="The tail probabilities to forecast at, each tested as if it were 1 - level. "
        "By default only that one, which gives the tests' size.",
    )
    significance: float = Field(0.05, gt=0, le=0.5, description="A p-value up to this rejects.")
    resamples: Resamples = Field(199, description="For each test with a simulated p-value.")


class Accuracy(Output):
    """One model's errors in ES, as fractions of the true ES."""

    relative_bias: Maybe = Field(description="The mean of estimated ES / true ES - 1.")
    relative_bias_se: Maybe = Field(description="Its Monte Carlo standard error.")
    relative_mse: Maybe = Field(description="The mean of that error squared.")
    relative_mse_se: Maybe = Field(description="Its Monte Carlo standard error.")
    failures: int = Field(description="Replications without an estimate, which are left out.")


class AccuracyStudyResult(SeededResult):
    """Each model's accuracy over the simulated series."""

    replications: int = Field(description="The number of simulated series.")
    models: dict[str, Accuracy] = Field(description="Each model, by name.")


class RejectionRate(Output):
    """The share of simulated series on which one test rejected the forecasts."""

    rejection_rate: float = Field(description="The share of replications in which it rejected.")
    standard_error: float = Field(description="Its Monte Carlo standard error.")
    undefined: int = Field(description="Replications in which it could not be made, or reject.")


class CoverageRate(Output):
    """Each test's rejection rate, for forecasts made at one tail probability."""

    coverage_rate: float = Field(description="The tail probability that was forecast at.")
    tests: dict[str, RejectionRate] = Field(description="Each test of /v1/backtest, by name.")


class PowerStudyResult(SeededResult):
    """The tests' rejection rates at each coverage rate."""

    replications: int = Field(description="The number of simulated series.")
    rates: list[CoverageRate] = Field(description="One for each coverage rate, in the order sent.")
