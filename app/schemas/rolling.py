"""POST /v1/rolling-backtest and POST /v1/rolling-allocation."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from app.core.markets.horizon import Horizon, HorizonMethod
from app.schemas.allocation import (
    BookModel,
    HistoricalAllocationModel,
    PortfolioData,
    SeriesModel,
    decay_misfit,
)
from app.schemas.amounts import DailyData
from app.schemas.amounts import Holdings as Holdings
from app.schemas.backtest import Backtest, BacktestFields, BacktestHorizon, TestResult
from app.schemas.base import WHOLE, Maybe, Name, Output, invalid, quoted
from app.schemas.data import DataResult, Date
from app.schemas.horizon import Paths, method_for, method_misfit
from app.schemas.model import Model, names_are_distinct

MOST_MODELS = 30


class RollingFields(BacktestFields, DailyData):
    """The data, window and horizon of a run that forecasts each loss from those before it."""

    window: Annotated[int, Field(ge=2, le=10**8), WHOLE] = Field(
        description="How many losses each forecast is made from; with `expanding`, the first."
    )
    expanding: bool = Field(False, description="Keep all earlier losses in the window.")
    forecast_start: Date | None = Field(
        None,
        description="The first date to forecast, on which a horizon begins. Earlier rows only "
        "fill the window. By default, the first that has a whole window before it.",
    )
    refit_every: Annotated[int, Field(ge=1, le=10**8), WHOLE] = Field(
        1, description="Periods between refits. Volatility is still updated in each."
    )
    horizon: BacktestHorizon = Field(
        1,
        description="Each forecast is for the loss over this many periods. One begins in every "
        "period, and the tests allow for their overlap.",
    )
    horizon_method: HorizonMethod | None = Field(
        None,
        description="By default `simulation` for a model with a filter or a conditional joint "
        "model, and else `non_overlapping`.",
    )
    paths: Paths = Field(10_000, description="The paths that `simulation` draws for each forecast.")

    def horizon_of(self, has_dynamics: bool) -> Horizon:
        method = method_for(self.horizon, self.horizon_method, has_dynamics)
        return Horizon(self.horizon, method, self.paths if method == "simulation" else 0)

    @model_validator(mode="after")
    def _horizon_suits_models(self) -> Self:
        for name, model in getattr(self, "models", {}).items():
            if isinstance(model, Model):
                message = model.horizon_misfit(self.horizon, self.horizon_method)
            else:
                method = self.horizon_of(model.has_dynamics).method
                message = method_misfit(method, model.has_dynamics, model.has_dynamics)
            if message:
                raise invalid(f"{quoted(name)}: {message}", "horizon_method")
        return self

    @model_validator(mode="after")
    def _time_passes_once(self) -> Self:
        for name, model in getattr(self, "models", {}).items() if self.days_passing else ():
            method = self.horizon_of(model.has_dynamics).method
            if message := decay_misfit(method, model.type):
                raise invalid(f"{quoted(name)}: {message}", "days_passing")
        return self


class RollingBacktestRequest(RollingFields):
    """Asks how models' VaR and ES forecasts would have done through a history."""

    models: Annotated[dict[Name, SeriesModel], AfterValidator(names_are_distinct)] = Field(
        {"historical": Model()},
        min_length=1,
        max_length=MOST_MODELS,
        description="The models to compare, by name. By default plain historical.",
    )


class RollingAllocationRequest(RollingFields, PortfolioData):
    """Asks how joint models' forecasts of contributions would have done through a history."""

    models: dict[Name, BookModel] = Field(
        {"historical": HistoricalAllocationModel(type="historical")},
        min_length=1,
        max_length=MOST_MODELS,
        description="The models to compare, by name. By default `historical`.",
    )


class FailedWindow(Output):
    """A window in which the model gave no sound forecast, and what was used in its place."""

    index: int = Field(description="The forecast's position; one past the last is `next`.")
    date: str | None = Field(description="The date that the forecast is for, if there is one.")
    code: str = Field(description="The kind of failure.")
    reason: str = Field(description="Why the model could not be fitted.")
    fallback: Literal["historical"] = Field(
        "historical", description="What was done instead: the window's plain historical estimate."
    )
    member: int | None = Field(
        None, description="In an average, the position of the member that alone fell back."
    )


class NextForecast(Output):
    """VaR and ES for the period after the data, as losses."""

    var: float = Field(description="VaR for the period after the data.")
    es: float = Field(description="ES for the period after the data.")


class ForecastPath(Output):
    """A forecast of VaR and ES for each loss, and their backtest."""

    var: list[float] = Field(description="Entry i forecasts entry i of the losses.")
    es: list[float] = Field(description="Entry i forecasts entry i of the losses.")
    next: NextForecast = Field(description="For the period after the data.")
    backtest: Backtest = Field(description="How these forecasts did.")


class _Rolled(Output):
    failed_windows: list[FailedWindow] = Field(
        description="Where the model gave no sound forecast."
    )


class RolledModel(_Rolled, ForecastPath):
    """One model's forecasts through the history, and how they did."""

    volatility: list[float] | None = Field(
        description="Null unless every window had a filter. For an average, its members' mean."
    )
    horizon_method: HorizonMethod | None = Field(
        None, description="Null for one period, or where an average's members differ."
    )


class RolledUnit(ForecastPath):
    """One position's losses, with the forecasts of its own risk and of its contribution to ES."""

    losses: list[float] = Field(description="The unit's losses in the periods that were forecast.")
    es_contribution: list[float] = Field(description="Its forecast share of the total ES.")
    next_es_contribution: float = Field(description="For the period after the data.")
    contribution_test: TestResult = Field(description="Zero mean on the total's violations.")


class RolledAllocationModel(_Rolled):
    """One joint model's forecasts through the history, for the total and each position."""

    total: ForecastPath = Field(description="The portfolio.")
    units: dict[str, RolledUnit] = Field(description="Each series; VaR and ES are stand-alone.")
    horizon_method: HorizonMethod | None = Field(None, description="Null for one period.")


class RankedModel(Output):
    """One model's place among those compared, and whether it may be the best."""

    name: str = Field(description="As in the request.")
    rank: int = Field(description="1 is the best.")
    score: float = Field(description="The mean of `ranked_by`. Lower is better.")
    diebold_mariano_p_value: Maybe = Field(
        description="For a score equal to the best's. Null for the best, and under 20 periods."
    )
    confidence_set_p_value: Maybe = Field(description="Null under 20 periods.")
    in_confidence_set: bool | None = Field(description="Whether it may be the best model.")


class RollingResult(DataResult):
    level: float = Field(description="The confidence level.")
    horizon: int = Field(1, description="The number of periods that each loss is over.")
    dates: list[str] | None = Field(description="When each of `losses` ends.")
    losses: list[float] = Field(description="In the periods that were forecast.")
    ranked_by: Literal["fz_loss", "quantile_loss"] = Field(
        description="`fz_loss`, unless some ES is not positive."
    )
    ranking: list[RankedModel] = Field(description="Best first.")


class RollingBacktestResult(RollingResult):
    """Each model's forecasts and backtest, and the models' ranking."""

    models: dict[str, RolledModel] = Field(description="Each model, by name.")


class RollingAllocationResult(RollingResult):
    """Each joint model's forecasts and backtests, and the models' ranking."""

    models: dict[str, RolledAllocationModel] = Field(description="Each model, by name.")
