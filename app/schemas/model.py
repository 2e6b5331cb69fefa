"""The model that risk, rolling backtests and studies share."""

from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from app.core.books.totals import TotalMarket
from app.core.forecasting import model
from app.core.forecasting.averaging import Average, member_name
from app.core.forecasting.corrections import Correction
from app.core.markets.horizon import HorizonMethod
from app.schemas.base import BlockLength, Name, Resamples, Schema, invalid
from app.schemas.estimators import AnyEstimator, HistoricalEstimator
from app.schemas.filters import AnyFilter
from app.schemas.horizon import method_for, method_misfit

MOST_MEMBERS = 10
_HISTORICAL = HistoricalEstimator(type="historical")


class BootstrapCorrection(Schema):
    type: Literal["bootstrap"] = Field(description="Takes off the bias that resampling shows.")
    resamples: Resamples = Field(1_000, description="The number of resamples.")

    def build(self) -> Correction:
        return Correction(self.type, self.resamples)


class ExactCorrection(Schema):
    type: Literal["exact"] = Field(description="The bootstrap's limit. For `historical` only.")

    def build(self) -> Correction:
        return Correction(self.type)


class BlockBootstrapCorrection(Schema):
    type: Literal["block_bootstrap"] = Field(description="Resamples non-overlapping blocks.")
    resamples: Resamples = Field(1_000, description="The number of resamples.")
    block_length: BlockLength | None = Field(None, description="By default chosen from the data.")

    def build(self) -> Correction:
        return Correction(self.type, self.resamples, self.block_length)


AnyCorrection = Annotated[
    BootstrapCorrection | ExactCorrection | BlockBootstrapCorrection, Field(discriminator="type")
]


class _Parts(Schema):
    filter: AnyFilter | None = Field(None, description="With one, risk is conditional on today.")
    estimator: AnyEstimator = Field(
        default_factory=lambda: HistoricalEstimator(type="historical"),
        description="From a sample to VaR and ES. By default `historical`.",
    )
    bias_correction: AnyCorrection | None = Field(None, description="By default none.")

    @model_validator(mode="after")
    def _innovations_have_a_filter(self) -> Self:
        if self.estimator.type == "innovations" and self.filter is None:
            message = "This is a filter's fitted law. Add a filter, or use normal or student_t."
            raise invalid(message, "estimator.type")
        return self

    def build_parts(self) -> model.Model:
        return model.Model(
            filter=self.filter.build() if self.filter else None,
            estimator=self.estimator.build(),
            correction=self.bias_correction.build() if self.bias_correction else None,
        )


class Member(_Parts):
    @model_validator(mode="before")
    @classmethod
    def _is_no_average(cls, data: Any) -> Any:
        if isinstance(data, dict) and "average" in data:
            raise invalid("Averages do not nest. List all the models in one.", "average")
        return data


class Model(_Parts):
    """A model of one series: a filter, an estimator and a correction, or an average of models."""

    average: list[Member] | None = Field(
        None,
        max_length=MOST_MEMBERS,
        exclude_if=lambda members: members is None,
        description="In place of the other fields: two to ten models, whose measures are "
        "averaged. List one twice to double its weight.",
    )

    @model_validator(mode="after")
    def _average_stands_alone(self) -> Self:
        if self.average is None:
            return self
        if len(self.average) < 2:
            raise invalid("An average needs at least two models. Add one.", "average")
        for name in _Parts.model_fields:
            if name in self.model_fields_set and getattr(self, name) is not None:
                raise invalid("An average has no parts of its own. Give this to a member.", name)
        return self

    @property
    def members(self) -> list["Model"]:
        """Each as a model of its own. A single model is its own only member."""
        return [Model.model_construct(**dict(member)) for member in self.average or ()] or [self]

    @property
    def type(self) -> str:
        """What messages call it beside the allocation models, which each have a `type`."""
        has_parts = self.filter or self.bias_correction or self.average
        return "total" if has_parts or self.estimator != _HISTORICAL else "historical"

    @property
    def has_dynamics(self) -> bool:
        """Whether any member has a filter, and so simulates paths over a horizon."""
        return any(m.filter for m in self.average) if self.average else self.filter is not None

    def horizon_misfit(self, horizon: int, asked: HorizonMethod | None) -> str | None:
        """Says why a member cannot use the method that it would take for this horizon."""
        for member in self.members:
            has_filter, is_kernel = (
                bool(member.filter),
                member.estimator.type == "kernel_conditional",
            )
            method = method_for(horizon, asked, has_filter)
            if is_kernel and has_filter and method == "simulation":
                return "kernel_conditional looks one period ahead. Use non_overlapping."
            if message := method_misfit(method, has_filter, has_filter or is_kernel):
                return message
        return None

    def market(self) -> TotalMarket:
        """This model, to be applied to each book's total loss."""
        return TotalMarket(tuple(member.build_parts() for member in self.members))

    def build(self) -> model.Model | Average:
        if self.average is None:
            return self.build_parts()
        return Average(tuple(member.build_parts() for member in self.average))


def names_are_distinct(models: dict[str, Any]) -> dict[str, Any]:
    """Refuses a model that is named like a member of one of the averages among them."""
    for name, chosen in models.items():
        for index in range(len(getattr(chosen, "average", None) or ())):
            if (label := f"{name}.{member_name(index)}") in models:
                raise invalid(
                    "Warnings call a member of an average by this name. Rename it.", label
                )
    return models


NamedModels = Annotated[dict[Name, Model], AfterValidator(names_are_distinct)]
