"""POST /v1/risk."""

from typing import Literal, Self

from pydantic import Field, model_validator

from app.schemas.allocation import ANY_MODEL, AllocationFit, ModelFields, SeriesModel
from app.schemas.base import ConfidenceInterval, Maybe, Output, ResultWarning, copy_of, invalid
from app.schemas.data import Data, DataResult, Worst, WorstLoss
from app.schemas.filters import Fit
from app.schemas.horizon import HorizonSettings
from app.schemas.horizon import MonteCarloError as MonteCarloError
from app.schemas.intervals import AnyInterval
from app.schemas.model import Model
from app.schemas.spectra import MeasureFields

_PLAIN = Model()


class RiskRequest(ModelFields, MeasureFields, Data):
    """Asks for the VaR and ES of one series, or of a portfolio's total."""

    model: SeriesModel = Field(default_factory=lambda: _PLAIN, description=ANY_MODEL)
    interval: AnyInterval | None = Field(None, description="A confidence interval to add.")
    include: list[Literal["residuals", "volatility"]] = Field(
        **copy_of([]), max_length=2, description="The filter's series to return in `fit`."
    )
    worst: Worst = 0

    @property
    def of_total(self) -> Model:
        """The Model, or the plain one if the request has an allocation model."""
        return self.model if isinstance(self.model, Model) else _PLAIN

    @property
    def probabilities_obstacle(self) -> str | None:
        of_interval = "An interval takes the rows for a random sample" if self.interval else None
        return self.model_obstacle or of_interval

    def by_member(self) -> list[Self]:
        """This request for each member alone, which may take another default horizon method."""
        return [self.model_copy(update={"model": member}) for member in self.of_total.members]

    @model_validator(mode="after")
    def _parts_combine(self) -> Self:
        if self.include and not any(member.filter for member in self.of_total.members):
            raise invalid("Only a filter has residuals and a volatility. Add one.", "include")
        if self.interval and self.of_total.average:
            message = (
                "An average has no interval: its members err together, and no one model says how. "
                "Leave this out, or ask for the interval of each member alone."
            )
            raise invalid(message, "interval")
        is_joint = not isinstance(self.model, Model)
        if (
            is_joint
            and self.interval
            and (self.method == "simulation" or "bootstrap" not in self.interval.type)
        ):
            message = (
                "An allocation model has bootstrap and block_bootstrap intervals, and none under "
                "simulation. Use one of those, or a Model."
            )
            raise invalid(message, "interval")
        return self


class Summary(Output):
    """The first four moments of the losses."""

    mean: float = Field(description="The mean loss.")
    standard_deviation: float = Field(
        description="With divisor n - 1, unless there are probabilities."
    )
    skewness: Maybe = Field(description="Of the losses; null if they are constant.")
    excess_kurtosis: Maybe = Field(description="0 for a normal law; null for constant losses.")


class Bias(Output):
    """The estimated bias that a correction took off VaR and ES, in the units of the loss."""

    var: Maybe = Field(description="What was taken off VaR.")
    es: Maybe = Field(description="What was taken off ES.")


class RiskEstimate(Output):
    """VaR and ES at one confidence level, as losses."""

    level: float = Field(description="The confidence level.")
    var: float = Field(description="Value at Risk, as a loss.")
    es: Maybe = Field(description="Expected Shortfall, as a loss; null if it is not finite.")
    var_interval: ConfidenceInterval | None = Field(None, description="If one was asked for.")
    es_interval: ConfidenceInterval | None = Field(None, description="If one was asked for.")
    bias: Bias | None = Field(None, description="The bias that a correction has taken off.")
    monte_carlo_standard_error: MonteCarloError | None = Field(
        None,
        description="Under `simulation`, how much the figures vary from seed to seed. For an "
        "average it is the mean of the members', which is an upper bound.",
    )


class SpectralEstimate(Output):
    """One spectral risk measure, as a loss."""

    type: str = Field(description="The type of the spectrum, in the order of the request.")
    value: Maybe = Field(description="The measure, as a loss; null if it is not finite.")
    interval: ConfidenceInterval | None = Field(None, description="From a resampled interval.")
    bias: Maybe = Field(None, description="The bias that a correction has taken off.")


class TailFit(Output):
    threshold: float = Field(description="The loss, or with a filter the residual, fitted above.")
    exceedances: int = Field(description="How many observations lie strictly above it.")
    shape: float = Field(description="1 / tail index. From 1 on there is no finite ES.")
    scale: float = Field(description="The generalised Pareto scale.")


class RiskSettings(HorizonSettings):
    """The horizon, and the estimator's settings as they were chosen or fitted."""

    horizon: int = Field(description="The number of periods that the loss is over.")
    bandwidth: float | None = Field(None, description="The kernel's, in units of the sample.")
    probability_bandwidths: list[float] | None = Field(
        None, description="The order-statistic kernel's, for each level."
    )
    sizes: list[int] | None = Field(None, description="Richardson's resample sizes.")
    location: float | None = Field(None, description="Of a fitted normal or t law.")
    scale: float | None = Field(None, description="Of a fitted normal or t law.")
    df: float | None = Field(None, description="Of a fitted t law.")
    effective_observations: float | None = Field(
        None, description="How many equally weighted losses a weighted sample is worth."
    )
    block_length: int | None = Field(None, description="The interval's.")
    correction_block_length: int | None = Field(None, description="The bias correction's.")


class _ModelRisk(Output):
    estimates: list[RiskEstimate] = Field(description="One for each level, in the order sent.")
    spectral: list[SpectralEstimate] = Field(description="One for each spectrum.")
    fit: Fit | None = Field(description="The fitted filter.")
    tail_fit: TailFit | None = Field(description="From the gpd and hill estimators.")
    settings: RiskSettings = Field(description="What was chosen or fitted for the caller.")


class MemberRisk(_ModelRisk):
    """What one member of an average of models gives by itself."""

    observations: int = Field(description="The number of losses that this member saw.")
    warnings: list[ResultWarning] = Field(description="Those that it would give alone.")


class RiskResult(_ModelRisk, DataResult):
    """VaR and ES at each level, and the fit and settings behind them."""

    worst: list[WorstLoss] = Field([], description="The largest losses in the data, largest first.")
    summary: Summary = Field(description="Of the losses that the model saw.")
    joint_fit: AllocationFit | None = Field(None, description="The fit of an allocation model.")
    members: list[MemberRisk] | None = Field(
        None, description="For an average, what each model gives alone, in the order sent."
    )
