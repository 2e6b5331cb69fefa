"""POST /v1/allocation."""

from abc import abstractmethod
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import Discriminator, Field, Tag, model_validator

from app.core.books.base import AllocationModel, OnMarket
from app.core.books.sequential import SequentialBekk
from app.core.markets import unconditional
from app.core.markets.base import MarketModel
from app.core.markets.bekk.layout import Structure
from app.core.markets.bekk.model import Bekk
from app.core.markets.conditional import InnovationsKind
from app.core.markets.dcc.model import Dcc
from app.core.markets.ewma import EwmaMarket
from app.core.markets.filtered.model import FilteredMarket
from app.schemas.base import (
    DEFAULT_LEVELS,
    LEVELS,
    WHOLE,
    ConfidenceInterval,
    Decay,
    Levels,
    Maybe,
    Name,
    Output,
    Positive,
    Schema,
    default_type,
    invalid,
)
from app.schemas.data import Data, DataResult, Worst, WorstLoss
from app.schemas.filters import AnyFilter, ArmaFilter, EwmaFilter, FilterParameters, GarchFilter
from app.schemas.horizon import HorizonFields, HorizonSettings, MonteCarloError
from app.schemas.intervals import BlockBootstrapInterval, BootstrapInterval
from app.schemas.model import Model


class _JointModel(Schema):
    has_dynamics: ClassVar[bool] = False
    """Whether it can simulate paths."""

    @abstractmethod
    def market(self) -> MarketModel: ...

    def build(self) -> AllocationModel:
        return OnMarket(self.market())


class HistoricalAllocationModel(_JointModel):
    type: Literal["historical"] = Field(description="Each unit's losses on the total's worst days.")

    def market(self) -> MarketModel:
        return unconditional.HistoricalMarket()


class KernelAllocationModel(_JointModel):
    type: Literal["kernel"] = Field(description="Smoothed, so that VaR contributions are stable.")
    bandwidth: Positive | None = Field(None, description="For the total. By default sd * n^(-1/5).")

    def market(self) -> MarketModel:
        return unconditional.KernelMarket(self.bandwidth)


class NormalAllocationModel(_JointModel):
    type: Literal["normal"] = Field(description="The sample mean and covariance.")

    def market(self) -> MarketModel:
        return unconditional.NormalMarket()


class StudentTAllocationModel(_JointModel):
    type: Literal["student_t"] = Field(description="A multivariate t, by maximum likelihood.")
    df: float | None = Field(None, gt=1, le=1e6, description="Degrees of freedom; else fitted.")

    def market(self) -> MarketModel:
        return unconditional.StudentTMarket(self.df)


class FilteredAllocationModel(_JointModel):
    type: Literal["filtered"] = Field(
        description="Filtered historical simulation: each series' past days at today's volatility."
    )
    filter: AnyFilter = Field(
        default_factory=lambda: EwmaFilter(type="ewma"),
        description="Fitted to each series by itself. By default `ewma`.",
    )
    volatility_floor: float = Field(
        0.0,
        ge=0,
        le=100,
        description="The least volatility of a series, as a multiple of its root mean square loss.",
    )

    has_dynamics = True

    def market(self) -> MarketModel:
        return FilteredMarket(self.filter.build(), self.volatility_floor)


class _Conditional(_JointModel):
    has_dynamics = True

    innovations: InnovationsKind = Field(
        "normal", description="`historical` takes the standardised residuals as scenarios."
    )
    mean: Literal["zero", "constant"] = Field("zero", description="`constant` is the sample mean.")


class EwmaAllocationModel(_Conditional):
    type: Literal["ewma"] = Field(description="RiskMetrics' exponentially weighted covariance.")
    decay: Decay = Field(0.94, description="The weight of yesterday's covariance.")
    shrinkage: float = Field(
        0.0, ge=0, le=1, description="The weight of the sample's covariance in the forecast."
    )

    def market(self) -> MarketModel:
        return EwmaMarket(self.innovations, self.mean == "constant", self.decay, self.shrinkage)


class BekkAllocationModel(_Conditional):
    type: Literal["bekk", "sequential_bekk"] = Field(
        description="One BEKK of all series, or a bivariate one for each unit against the rest."
    )
    structure: Structure = Field("full", description="The form of the matrices A, B and G.")
    p: Annotated[int, Field(ge=1, le=5), WHOLE] = Field(1, description="The lags of the losses.")
    q: Annotated[int, Field(ge=0, le=5), WHOLE] = Field(1, description="The lags of covariance.")
    asymmetric: bool = Field(
        False, description="Adds B'xx'B after each period in which every series loses."
    )

    def market(self) -> Bekk:
        has_mean = self.mean == "constant"
        return Bekk(self.innovations, has_mean, self.structure, self.p, self.q, self.asymmetric)

    def build(self) -> AllocationModel:
        return super().build() if self.type == "bekk" else SequentialBekk(self.market())


class DccAllocationModel(_Conditional):
    type: Literal["dcc"] = Field(description="A filter for each series, and a dynamic correlation.")
    margins: Annotated[ArmaFilter | GarchFilter, Field(discriminator="type")] | None = Field(
        None,
        description="The filter of each series, with its own `mean` and `innovations` as on "
        "/v1/risk. By default a zero-mean GARCH(1,1), which is t under t `innovations`.",
    )

    def market(self) -> MarketModel:
        margins = self.margins.build() if self.margins else None
        return Dcc(self.innovations, self.mean == "constant", margins)


AnyAllocationModel = Annotated[
    HistoricalAllocationModel
    | KernelAllocationModel
    | NormalAllocationModel
    | StudentTAllocationModel
    | FilteredAllocationModel
    | EwmaAllocationModel
    | BekkAllocationModel
    | DccAllocationModel,
    Field(discriminator="type"),
    default_type("historical"),
]


def _either(default: str) -> Discriminator:
    """An allocation model has a `type`, and a Model parts. `default` is for one with neither."""

    def kind(model: Any) -> str:
        if not isinstance(model, dict):
            return "<total>" if isinstance(model, Model) else "<joint>"
        if "type" in model:
            return "<joint>"
        return "<total>" if model.keys() & Model.model_fields else default

    return Discriminator(kind)


_Either = Annotated[AnyAllocationModel, Tag("<joint>")] | Annotated[Model, Tag("<total>")]
BookModel = Annotated[_Either, _either("<joint>")]
"""Any model, on a route where an empty one is the historical allocation model."""
SeriesModel = Annotated[_Either, _either("<total>")]
"""Any model, on a route where an empty one is the plain historical Model."""

ANY_MODEL = (
    "An allocation model, which has a `type` and is a joint law of the series, or a Model, which "
    "has none and is applied to the book's total loss. By default historical simulation."
)


def decay_misfit(method: str | None, model_type: str) -> str | None:
    """Says why days cannot pass under this horizon method and type of model, if they cannot."""
    adds_days = method == "simulation" and model_type in ("total", "sequential_bekk")
    if not adds_days and method != "square_root":
        return None
    return (
        "This method builds the horizon from single periods' losses, each of which would "
        "have all the days' decay. Use overlapping, or simulate the filtered model."
    )


class ModelFields(HorizonFields):
    """A book's model and horizon, and the checks that the two suit each other."""

    model: BookModel = Field(
        default_factory=lambda: HistoricalAllocationModel(type="historical"), description=ANY_MODEL
    )

    @property
    def has_dynamics(self) -> bool:
        return self.model.has_dynamics

    @property
    def model_obstacle(self) -> str | None:
        """Why this model cannot go with probabilities."""
        if self.model.type == "total":
            return "A filter, another estimator or an average takes all rows as equal"
        if self.model.type != "historical":
            return f"The {self.model.type} model takes all rows as equal"
        return self.horizon_obstacle

    def market(self) -> MarketModel:
        """Builds the model. A plain historical Model is the allocation model of that name."""
        is_plain = self.model.type == "historical"
        return unconditional.HistoricalMarket() if is_plain else self.model.market()

    @model_validator(mode="after")
    def _time_passes_once(self) -> Self:
        if getattr(self, "days_passing", 0) and (why := decay_misfit(self.method, self.model.type)):
            raise invalid(why, "days_passing")
        return self

    @model_validator(mode="after")
    def _method_suits_members(self) -> Self:
        if self.horizon == 1 or not isinstance(self.model, Model):
            return self
        if message := self.model.horizon_misfit(self.horizon, self.horizon_method):
            raise invalid(message, "horizon_method")
        return self


class PortfolioData(Data):
    @model_validator(mode="after")
    def _has_named_series(self) -> Self:
        if not self.is_portfolio:
            message = 'Send a portfolio of named series: an object such as {"desk_a": [...], ...}.'
            raise invalid(message, self.kind)
        return self


class AllocationRequest(ModelFields, PortfolioData):
    """Asks how much each position, and each group, contributes to a portfolio's VaR and ES."""

    levels: Levels = Field(DEFAULT_LEVELS, description=LEVELS)
    groups: dict[
        Name, Annotated[list[Name], Field(min_length=1, max_length=2_000, fail_fast=True)]
    ] = Field({}, max_length=1_000, description="Each group's members: series, or other groups.")
    group_by: Annotated[list[Name], Field(max_length=10)] = Field(
        [],
        description="Attributes of the dataset, outermost first. They make the groups `Rates`, "
        "`Rates/Swaps` and so on. A series that lacks one counts under `(none)`.",
    )
    include: list[Literal["risk_factors"]] = Field(
        [], max_length=1, description="`risk_factors` adds each risk factor's contribution to ES."
    )
    factors: list[Name] = Field(
        [],
        max_length=200,
        description="Series of the data to split ES among, by regression. Holdings must then be "
        "an object, and only what is held is listed.",
    )
    top_units: Annotated[int, Field(ge=0, le=10**6), WHOLE] | None = Field(
        None,
        description="Return only so many units: those whose ES contributions are largest in size, "
        "largest first. The totals and the groups still count all. By default every unit.",
    )
    interval: (
        Annotated[BootstrapInterval | BlockBootstrapInterval, Field(discriminator="type")] | None
    ) = Field(None, description="Confidence intervals for the total and the contributions.")
    worst: Worst = 0

    @property
    def probabilities_obstacle(self) -> str | None:
        of_interval = "An interval takes the rows for a random sample" if self.interval else None
        return self.model_obstacle or of_interval

    @model_validator(mode="after")
    def _has_attributes_to_group_by(self) -> Self:
        if self.group_by and self.dataset is None:
            message = "Only a dataset has attributes. Store the data with theirs, or use groups."
            raise invalid(message, "group_by")
        if len(set(self.group_by)) < len(self.group_by):
            raise invalid("An attribute is listed twice. List it once.", "group_by")
        return self

    @model_validator(mode="after")
    def _suits_factors(self) -> Self:
        if not self.factors:
            return self
        if len(set(self.factors)) < len(self.factors):
            raise invalid("A factor is listed twice. List it once.", "factors")
        if self.model.type == "sequential_bekk":
            message = "It has no joint law of the book and the factors. Use bekk or dcc."
            raise invalid(message, "model.type")
        if not self.is_portfolio:
            raise invalid("A single series has no factors. Send the series by name.", "factors")
        field = self.held_as
        books = [each for each in (self.positions, self.quantities) if isinstance(each, dict)]
        if not isinstance(getattr(self, field), dict) or not any(any(b.values()) for b in books):
            raise invalid('With factors, name what is held, as in {"AAPL": 100}.', field)
        return self

    @model_validator(mode="after")
    def _interval_suits_horizon(self) -> Self:
        if self.interval and self.method == "simulation":
            message = (
                "Simulated paths have Monte Carlo standard errors, and no interval. Leave it out, "
                "or set horizon_method to non_overlapping or square_root."
            )
            raise invalid(message, "interval")
        if self.interval and isinstance(self.model, Model) and self.model.bias_correction:
            message = "Contributions have no interval under a bias correction. Leave out either."
            raise invalid(message, "interval")
        return self


class _Contribution(Output):
    name: str = Field(description="As in the request.")
    es_contribution: float = Field(description="The part of the total ES that this causes.")
    share: Maybe = Field(description="es_contribution / the total ES; null if that is zero.")
    var_contribution: float = Field(description="The part of the total VaR that this causes.")
    standalone_var: Maybe = Field(description="The VaR of this, held alone.")
    standalone_es: Maybe = Field(description="The ES of this, held alone.")
    es_contribution_interval: ConfidenceInterval | None = Field(description="If asked for.")
    var_contribution_interval: ConfidenceInterval | None = Field(description="If asked for.")
    monte_carlo_standard_error: MonteCarloError | None = Field(
        None,
        description="Under `simulation`, how much the contributions vary from seed to seed. Null "
        "under `sequential_bekk`.",
    )


class UnitContribution(_Contribution):
    """One position's part of the portfolio's VaR and ES, as losses."""

    value: Maybe = Field(None, description="What the holding is worth, if that is known.")
    marginal_es: Maybe = Field(
        description="The rise in the total ES per unit of money, or of quantity without a price. "
        "Null only for a series that "
        "is not held, and has almost no values or cannot be filtered."
    )


class GroupContribution(_Contribution):
    """A group of positions' part of the portfolio's VaR and ES, as losses."""

    members: list[str] = Field(description="The series and the groups that are directly in it.")
    path: list[str] | None = Field(
        None, description="Under `group_by`, its text of each attribute, outermost first."
    )


class FactorContribution(Output):
    """The part of a portfolio's ES that one factor explains."""

    exposure: float = Field(
        description="The position in the factor that best mimics the book, beside the others."
    )
    es_contribution: float = Field(description="The exposure times its loss in the book's tail.")


class LevelAllocation(Output):
    """The portfolio's VaR and ES at one level, and their split among positions and groups."""

    level: float = Field(description="The confidence level.")
    var: float = Field(description="The total VaR.")
    es: float = Field(description="The total ES, which the contributions add up to.")
    var_interval: ConfidenceInterval | None = Field(description="If one was asked for.")
    es_interval: ConfidenceInterval | None = Field(description="If one was asked for.")
    monte_carlo_standard_error: MonteCarloError | None = Field(
        None, description="Under `simulation`, how much the totals vary from seed to seed."
    )
    diversification_benefit: float = Field(description="The units' stand-alone ES less the total.")
    units: list[UnitContribution] = Field(description="Each series in order, or the `top_units`.")
    risk_factors: dict[str, float] | None = Field(
        None, description="If included: by series, the ES that comes from its moving alone."
    )
    cross_terms: float | None = Field(
        None, description="The rest of ES, from factors that move together and from time passing."
    )
    factors: dict[str, FactorContribution] | None = Field(
        None, description="For each of the request's `factors`."
    )
    residual_es: float | None = Field(None, description="The ES that `factors` do not explain.")
    groups: list[GroupContribution] = Field(
        description="Those of `group_by`, then those of `groups`."
    )


Matrix = list[list[float]]


class JointParameters(Output):
    series: list[str] | None = Field(None, description="What the matrices and `margins` are for.")
    mean: list[float] | None = Field(None, description="Next period's mean loss of each series.")
    volatility: list[Maybe] | None = Field(
        None, description="Each series' next under `filtered`; null for one without a filter."
    )
    nu: float | None = Field(None, description="The degrees of freedom of a t law.")
    scatter: Matrix | None = Field(None, description="The scale matrix of `student_t`.")
    decay: float | None = Field(None, description="Of `ewma`.")
    c: Matrix | None = Field(None, description="BEKK's C in H = CC' + A'xx'A + G'HG.")
    a: list[Matrix] | None = Field(None, description="BEKK's A, for each lag.")
    b: list[Matrix] | None = Field(None, description="An asymmetric BEKK's B, for each lag.")
    g: list[Matrix] | None = Field(None, description="BEKK's G, for each lag.")
    alpha: float | None = Field(None, description="DCC's weight of the latest residuals.")
    beta: float | None = Field(None, description="DCC's weight of yesterday's correlation.")
    persistence: float | None = Field(None, description="Under 1 for a stationary model.")
    margins: list[FilterParameters] | None = Field(
        None, description="The filters of `dcc` or `filtered`."
    )


class AllocationParameters(JointParameters):
    stages: list[JointParameters] | None = Field(None, description="Sequential BEKK's pairs.")


class AllocationFit(Output):
    """The fitted joint model of the losses on one unit of each series."""

    parameters: AllocationParameters = Field(description="For the loss on one unit of each series.")
    log_likelihood: float | None = Field(description="Null where no full likelihood is maximised.")
    converged: bool = Field(description="Whether the optimiser reached a maximum.")
    next_covariance: Matrix | None = Field(
        description="Of next period's losses on one unit each. Null above 500 series."
    )


class AllocationSettings(HorizonSettings):
    """The horizon, bandwidth and block length that an allocation used."""

    bandwidth: float | None = Field(description="The kernel's, in units of the total loss.")
    block_length: int | None = Field(description="The block bootstrap's.")


class AllocationResult(DataResult):
    """The contributions to VaR and ES at each level, and the model behind them."""

    allocations: list[LevelAllocation] = Field(description="One for each level, in the order sent.")
    worst: list[WorstLoss] = Field([], description="The largest losses in the data, largest first.")
    fit: AllocationFit | None = Field(description="Null for `historical` and `kernel`.")
    settings: AllocationSettings = Field(description="What was chosen for the caller.")
