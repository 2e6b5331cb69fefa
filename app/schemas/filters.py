"""The filters that a model can name, and what a fitted one reports."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from app.core.filters.base import Filter
from app.core.filters.ewma import Ewma
from app.core.filters.fitted import Fitted, InnovationsName, Process
from app.core.filters.two_step.lad import Lad
from app.core.filters.two_step.whittle import Whittle
from app.schemas.base import WHOLE, Decay, Maybe, Output, Schema, invalid

Order = Annotated[int, Field(ge=0, le=10), WHOLE]


class EwmaFilter(Schema):
    """Exponentially weighted volatility, with nothing to estimate."""

    type: Literal["ewma"] = Field(description="RiskMetrics volatility, with zero mean.")
    decay: Decay = Field(0.94, description="The weight of yesterday's variance.")
    reversion: float = Field(
        0.0,
        ge=0,
        le=1,
        description="The share by which the variance returns to the sample's each period.",
    )

    def build(self) -> Filter:
        return Ewma(self.decay, self.reversion)


class _FittedFilter(Schema):
    type: Process
    mean: Literal["constant", "zero"] = Field("constant", description="The long-run mean loss.")
    ar: Order = Field(0, description="The autoregressive order of the mean.")
    ma: Order = Field(0, description="The moving-average order of the mean.")
    innovations: InnovationsName = Field("normal", description="The law of the likelihood.")
    fit_method: Literal["likelihood", "lad", "whittle"] = Field(
        "likelihood",
        description="For `garch` also least absolute deviations, or Whittle's fit to the spectrum "
        "of the squared errors. Those two fit no law, and give no standard errors.",
    )

    @model_validator(mode="after")
    def _method_suits_filter(self) -> Self:
        if self.fit_method == "likelihood":
            return self
        if self.type != "garch":
            message = f"{self.fit_method} fits only garch. Use that filter, or the likelihood."
            raise invalid(message, "fit_method")
        if self.innovations != "normal":
            message = (
                f"{self.fit_method} fits no law. Leave this out, and give the residuals a heavy "
                "tail with the student_t, gpd or historical estimator."
            )
            raise invalid(message, "innovations")
        return self

    def _build(self, p: int, q: int) -> Filter:
        has_mean = self.mean == "constant"
        return Fitted(self.type, self.innovations, p, q, has_mean, self.ar, self.ma)


class ArmaFilter(_FittedFilter):
    """An ARMA mean with a constant variance, fitted by maximum likelihood."""

    type: Literal["arma"] = Field(description="An ARMA mean with a constant variance.")
    ar: Order = Field(1, description="The autoregressive order.")

    def build(self) -> Filter:
        return self._build(0, 0)


class GarchFilter(_FittedFilter):
    """An ARMA mean with a GARCH, GJR, EGARCH or APARCH variance."""

    type: Literal["garch", "gjr", "egarch", "aparch"] = Field(
        description="The last three let losses and gains move volatility differently."
    )
    p: Annotated[int, Field(ge=1, le=10), WHOLE] = Field(1, description="The ARCH order.")
    q: Order = Field(1, description="The number of lagged variances.")

    def build(self) -> Filter:
        if self.fit_method == "likelihood":
            return self._build(self.p, self.q)
        method = Lad if self.fit_method == "lad" else Whittle
        has_mean = self.mean == "constant"
        arma = Fitted("arma", "normal", 0, 0, has_mean, self.ar, self.ma)
        return method(self.p, self.q, has_mean, arma if self.ar or self.ma else None)


AnyFilter = Annotated[EwmaFilter | ArmaFilter | GarchFilter, Field(discriminator="type")]


class FilterParameters(Output):
    """A filter's parameters, or their standard errors. Each list has an entry for each lag."""

    mu: Maybe = Field(None, description="The long-run mean loss.")
    ar: list[Maybe] = Field([], description="The weights of past losses less mu.")
    ma: list[Maybe] = Field([], description="The weights of past errors.")
    omega: Maybe = Field(None, description="The constant of the variance equation.")
    alpha: list[Maybe] = Field([], description="The weights of past shocks.")
    beta: list[Maybe] = Field([], description="The weights of past variances.")
    gamma: list[Maybe] = Field([], description="The asymmetry, as `arch` gives it for losses.")
    delta: Maybe = Field(None, description="The power of APARCH.")
    nu: Maybe = Field(None, description="The degrees of freedom, or the GED's shape.")
    skew: Maybe = Field(None, description="Of the skew-t; positive lengthens the tail of losses.")
    decay: Maybe = Field(None, description="Of the EWMA filter.")


class DiagnosticTest(Output):
    """One test of a filter's standardised residuals."""

    statistic: Maybe = Field(description="The test statistic; null for constant residuals.")
    p_value: Maybe = Field(description="A small value speaks against the filter.")
    lags: int | None = Field(description="The number of autocorrelations tested.")


class Diagnostics(Output):
    """Tests of whether a filter leaves independent residuals that follow its law."""

    ljung_box: DiagnosticTest = Field(description="Autocorrelation left in the residuals.")
    ljung_box_squared: DiagnosticTest = Field(description="Clustering left in their squares.")
    goodness_of_fit: DiagnosticTest = Field(description="Kolmogorov-Smirnov, against the law.")


class Fit(Output):
    """A fitted filter: its parameters, its quality and its forecast, in the losses' units."""

    parameters: FilterParameters = Field(description="For the losses, in the caller's units.")
    standard_errors: FilterParameters = Field(description="From the Hessian.")
    robust_standard_errors: FilterParameters = Field(description="Hold under a wrong law too.")
    log_likelihood: float = Field(
        description="Of the losses, in the caller's units. `lad` and `whittle` give the normal "
        "law's at their parameters, which is no maximum."
    )
    aic: float = Field(description="Akaike's criterion; lower is better.")
    bic: float = Field(description="Schwarz's criterion; lower is better.")
    persistence: float = Field(description="What is left of a volatility shock a period later.")
    converged: bool = Field(description="Whether the optimiser reached a maximum.")
    next_mean: float = Field(description="Next period's expected loss.")
    next_volatility: float = Field(description="Next period's standard deviation.")
    diagnostics: Diagnostics = Field(description="Tests on the standardised residuals.")
    residuals: list[float] | None = Field(None, description="Standardised; if in `include`.")
    volatility: list[float] | None = Field(None, description="Of each period; if in `include`.")
