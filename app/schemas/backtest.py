"""POST /v1/backtest."""

from typing import Annotated, Literal

from pydantic import Field

from app.core.backtests.checks import Status
from app.core.backtests.verdict import Grade
from app.schemas.amounts import DailyData
from app.schemas.base import WHOLE, Amount, Level, Maybe, Name, Output, Resamples, Schema
from app.schemas.data import DataResult

ForecastSeries = Annotated[list[Amount | None], Field(min_length=1, fail_fast=True)]
Pit = Annotated[
    list[Annotated[float, Field(ge=0, le=1)] | None], Field(min_length=1, fail_fast=True)
]
# Beyond a year, the simulated null holds too few separate horizons.
BacktestHorizon = Annotated[int, Field(ge=1, le=250), WHOLE]


class BacktestFields(Schema):
    level: Level = Field(0.99, description="The confidence level of the forecasts.")
    significance: float = Field(0.05, gt=0, le=0.5, description="A p-value up to this rejects.")
    resamples: Resamples = Field(9_999, description="For each test with a simulated p-value.")


class BacktestRequest(BacktestFields, DailyData):
    """Asks whether forecasts of VaR, and perhaps of ES, held against the losses that followed."""

    level: Level = Field(description="The confidence level of the forecasts.")
    var: ForecastSeries = Field(
        description="One VaR for each loss, made before it, as a loss, in the data's order."
    )
    es: ForecastSeries | None = Field(None, description="One ES for each loss. Adds the ES tests.")
    volatility: ForecastSeries | None = Field(
        None, description="One for each loss. The ES tests divide their errors by it."
    )
    contributions: dict[Name, ForecastSeries] | None = Field(
        None, description="Forecast ES contributions of some or all series of a portfolio."
    )
    pit: Pit | None = Field(
        None,
        description="For each loss, its forecast's probability of a loss no larger. Adds four "
        "tests and the ES traffic light.",
    )
    horizon: BacktestHorizon = Field(
        1,
        description="Each loss and forecast is over this many periods, and one begins in every "
        "period, so that they overlap. Leave it out for losses that share no period.",
    )
    missing: Literal["reject", "drop", "carry", "violation"] = Field(  # type: ignore[assignment]
        "reject",
        description="What to do with a null: refuse it, `drop` its day, `carry` the last price, or "
        "count a day without a loss or a VaR as a `violation`, as supervisors do.",
    )


class TestResult(Output):
    """The outcome of one statistical test of the forecasts."""

    statistic: Maybe = Field(description="Null if the test cannot be made: see `note`.")
    p_value: Maybe = Field(description="Null if the test cannot be made.")
    reject: bool | None = Field(description="Whether the forecasts fail at `significance`.")
    note: str | None = Field(description="Why there is no result, or what the p-value assumes.")
    details: dict[str, float] | None = Field(None, description="Further figures of some tests.")


class CheckResult(Output):
    """The judgement on one property of the forecasts, from all the tests that bear on it."""

    status: Status = Field(
        description="`open` if a single test rejects, but the evidence as a whole does not."
    )
    p_value: Maybe = Field(description="Family-wise, over `evidence`. Null if `not_made`.")
    evidence: dict[str, float] = Field(description="The p-values that the check weighs, by name.")
    rejecting_tests: list[str] = Field(description="Those of `tests` that bear on it and reject.")
    finding: str | None = Field(description="The fault, or why the check could not be made.")


class TrafficLight(Output):
    """The Basel Committee's zone for the number of losses beyond VaR."""

    zone: Literal["green", "amber", "red"] = Field(description="The Basel zone.")
    cumulative_probability: float = Field(description="Of this many violations or fewer.")
    plus_factor: float | None = Field(description="Basel's, for 250 days at 0.99 only.")
    frtb_multiplier: float | None = Field(description="The FRTB's, for 250 days at 0.99 only.")
    note: str | None = Field(description="Why the factors are null, and what the zones assume.")


class LatestYear(TrafficLight):
    """The Basel traffic light over the last 250 days alone."""

    violations: int = Field(description="In the last 250 days.")


class EsTrafficLight(Output):
    """A traffic light for ES, from how deep in the forecast tail the violations lie."""

    zone: Literal["green", "amber", "red"] = Field(description="Amber from 95%, red from 99.99%.")
    statistic: float = Field(
        description="The sum of the violations' depths: 0 at VaR, and 1 at the end of the tail."
    )
    expected: float = Field(description="Its mean under right forecasts.")
    cumulative_probability: float = Field(description="Of a sum this large or smaller.")
    note: str | None = Field(None, description="Over a horizon, what the zones assume.")


class Scores(Output):
    """The forecasts' mean scores, by which models can be compared. Lower is better."""

    quantile_loss: float = Field(description="The mean pinball loss of VaR. Lower is better.")
    fz_loss: float | None = Field(description="The mean FZ0 loss of VaR and ES. Lower is better.")
    note: str | None = Field(description="Why `fz_loss` is null.")


class Backtest(Output):
    """How a series of forecasts did: its violations, traffic lights, tests and scores."""

    observations: int = Field(description="The number of forecasts that were judged.")
    violations: int = Field(description="The number of losses strictly above their VaR.")
    expected_violations: float = Field(description="observations * (1 - level).")
    violation_indices: list[int] = Field(description="Among the judged losses, oldest first.")
    violation_dates: list[str] | None = Field(description="Null if no dates were sent.")
    traffic_light: TrafficLight = Field(description="The Basel Committee's view.")
    latest_year: LatestYear | None = Field(
        None, description="The same for the last 250 days; null with fewer, or if rows are no days."
    )
    es_traffic_light: EsTrafficLight | None = Field(
        None, description="Costanzino and Curran's. On /v1/backtest it needs `pit`."
    )
    tests: dict[str, TestResult] = Field(description="Each test, by name.")
    contribution_tests: dict[str, TestResult] = Field(description="A zero-mean test by unit.")
    scores: Scores = Field(description="For comparing models on the same losses.")
    checks: dict[str, CheckResult] = Field(
        default_factory=dict, description="`coverage`, `independence` and `tail_size`."
    )
    grade: Grade = Field(description="`fail` or `caution` if any of `checks` is, and else `pass`.")
    verdict: str = Field(description="The result in a few plain sentences.")


class BacktestResult(Backtest, DataResult):
    """The backtest of the forecasts that were sent, and the data that it used."""
