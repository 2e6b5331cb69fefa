"""The estimators that a model can name."""

from typing import Annotated, Any, Literal, Self

from pydantic import Discriminator, Field, Tag, model_validator

from app.core.estimators.age_weighted import AgeWeighted
from app.core.estimators.base import Estimator
from app.core.estimators.extreme_value import Gpd, Hill
from app.core.estimators.historical import Convention, Historical
from app.core.estimators.innovations import InnovationLaw
from app.core.estimators.jackknife import Jackknife
from app.core.estimators.kernel import Form, Kernel
from app.core.estimators.kernel_conditional import KernelConditional
from app.core.estimators.parametric import CornishFisherFit, NormalFit, StudentTFit
from app.core.estimators.resampled import Bootstrap, Richardson, Statistic
from app.schemas.base import WHOLE, Amount, Positive, Resamples, Schema, default_type, invalid

_STATISTIC = "How the estimates of the resamples are combined."


class _WithConvention(Schema):
    convention: Convention = Field(
        "exact", description="Which order statistics make VaR and ES. `exact` is coherent."
    )


class HistoricalEstimator(_WithConvention):
    type: Literal["historical"] = Field(description="The sample's own quantile and tail mean.")

    def build(self) -> Estimator:
        return Historical(self.convention)


class BootstrapEstimator(_WithConvention):
    type: Literal["bootstrap"] = Field(description="The historical estimate over resamples.")
    statistic: Statistic = Field("mean", description=_STATISTIC)
    resamples: Resamples = Field(10_000, description="The number of resamples.")

    def build(self) -> Estimator:
        return Bootstrap(Historical(self.convention), self.statistic, self.resamples)


class JackknifeEstimator(_WithConvention):
    type: Literal["jackknife"] = Field(description="The historical estimate, less each loss.")
    statistic: Statistic = Field("mean", description=_STATISTIC)

    def build(self) -> Estimator:
        return Jackknife(Historical(self.convention), self.statistic)


class RichardsonEstimator(_WithConvention):
    type: Literal["richardson"] = Field(description="Bootstrap means, extrapolated in size.")
    sizes: list[Annotated[int, Field(ge=2, le=4_000_000), WHOLE]] | None = Field(
        None, min_length=2, max_length=6, description="Resample sizes. By default n and 2n."
    )
    resamples: Resamples = Field(1_000, description="The number of resamples of each size.")

    @model_validator(mode="after")
    def _sizes_differ(self) -> Self:
        if self.sizes and len(set(self.sizes)) < len(self.sizes):
            raise invalid("The sizes must all differ.", "sizes")
        return self

    def build(self) -> Estimator:
        sizes = tuple(sorted(self.sizes)) if self.sizes else None
        return Richardson(Historical(self.convention), sizes, self.resamples)


class KernelEstimator(Schema):
    type: Literal["kernel"] = Field(description="Smoothed by a Gaussian kernel.")
    form: Form = Field("cdf", description="Smooth the distribution, or the order statistics.")
    bandwidth: Positive | None = Field(
        None,
        description="For `cdf` in units of loss, by default sd * n^(-1/5); else a probability.",
    )

    @model_validator(mode="after")
    def _bandwidth_is_a_probability(self) -> Self:
        if self.form != "cdf" and self.bandwidth and self.bandwidth >= 1:
            raise invalid(
                "In this form the bandwidth is a probability, such as 0.005.", "bandwidth"
            )
        return self

    def build(self) -> Estimator:
        return Kernel(self.form, self.bandwidth)


class AgeWeightedEstimator(Schema):
    type: Literal["age_weighted"] = Field(description="Historical, with recent losses likelier.")
    decay: float = Field(0.98, ge=0.01, le=1, description="A loss's weight over its successor's.")

    def build(self) -> Estimator:
        return AgeWeighted(self.decay)


class NormalEstimator(Schema):
    type: Literal["normal"] = Field(description="A normal law: the variance-covariance method.")
    ddof: Annotated[int, Field(ge=0, le=1), WHOLE] = Field(
        1, description="The variance's divisor is n - ddof."
    )

    def build(self) -> Estimator:
        return NormalFit(self.ddof)


class StudentTEstimator(Schema):
    type: Literal["student_t"] = Field(description="A Student t law, by maximum likelihood.")
    df: float | None = Field(None, ge=0.5, le=1e6, description="Degrees of freedom; else fitted.")

    def build(self) -> Estimator:
        return StudentTFit(self.df)


class CornishFisherEstimator(Schema):
    type: Literal["cornish_fisher"] = Field(description="Normal, corrected for two more moments.")

    def build(self) -> Estimator:
        return CornishFisherFit()


def _is_text(value: Any) -> str:
    return "<text>" if isinstance(value, str) else "<number>"


Exceedances = Annotated[
    Annotated[int, Field(ge=1, le=10**8), WHOLE, Tag("<number>")]
    | Annotated[Literal["auto"], Tag("<text>")],
    Discriminator(_is_text),
]


class _WithThreshold(Schema):
    exceedances: Exceedances | None = Field(
        None, description="How many of the largest losses to fit, or `auto`. By default 10%."
    )
    threshold: Amount | None = Field(
        None, description="Fit the losses above this instead. With a filter, a residual."
    )

    @model_validator(mode="after")
    def _one_way_to_the_threshold(self) -> Self:
        if self.exceedances is not None and self.threshold is not None:
            raise invalid("Send exceedances or threshold, not both.", "threshold")
        return self


class GpdEstimator(_WithThreshold):
    type: Literal["gpd"] = Field(description="A generalised Pareto tail over a threshold.")

    def build(self) -> Estimator:
        return Gpd(self.exceedances, self.threshold)


class HillEstimator(_WithThreshold):
    type: Literal["hill"] = Field(description="A power-law tail over a positive threshold.")

    def build(self) -> Estimator:
        return Hill(self.exceedances, self.threshold)


class InnovationsEstimator(Schema):
    type: Literal["innovations"] = Field(description="The filter's own fitted law.")

    def build(self) -> Estimator:
        return InnovationLaw()


class LagFields(Schema):
    lags: list[Annotated[int, Field(ge=1, le=10_000), WHOLE]] = Field(
        [1], min_length=1, max_length=8, description="The past losses to condition on."
    )
    bandwidth: Positive | None = Field(
        None, description="In units of loss. By default sd * n^(-1/5)."
    )

    @model_validator(mode="after")
    def _lags_differ(self) -> Self:
        if len(set(self.lags)) < len(self.lags):
            raise invalid("The lags must all differ.", "lags")
        return self


class KernelConditionalEstimator(LagFields):
    type: Literal["kernel_conditional"] = Field(description="Given the latest losses (Scaillet).")

    def build(self) -> Estimator:
        return KernelConditional(tuple(self.lags), self.bandwidth)


AnyEstimator = Annotated[
    HistoricalEstimator
    | BootstrapEstimator
    | JackknifeEstimator
    | KernelEstimator
    | RichardsonEstimator
    | AgeWeightedEstimator
    | NormalEstimator
    | StudentTEstimator
    | CornishFisherEstimator
    | GpdEstimator
    | HillEstimator
    | InnovationsEstimator
    | KernelConditionalEstimator,
    Field(discriminator="type"),
    default_type("historical"),
]
