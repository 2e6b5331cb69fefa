"""POST /v1/optimal-portfolio."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from app.schemas.allocation import BookModel, HistoricalAllocationModel
from app.schemas.base import WHOLE, Amount, Level, Maybe, Name, Output, Positive, Schema, invalid
from app.schemas.books import Amounts, BookFields
from app.schemas.data import UNITS_NEED_PRICES, DataResult
from app.schemas.horizon import HorizonSettings

MOST_CANDIDATES = 20_000


class LeastEs(Schema):
    """Seeks the trades that make ES least."""

    type: Literal["least_es"] = Field(description="The least ES.")


class MostReturn(Schema):
    """Seeks the trades that make the expected return, less costs, largest within an ES."""

    type: Literal["most_return"] = Field(description="The most expected return within an ES.")
    es_limit: Amount = Field(description="The most that ES may be after the trades, as a loss.")


class EsBudgets(Schema):
    """Seeks long positions whose contributions to ES are in given proportions."""

    type: Literal["es_budgets"] = Field(description="Contributions to ES in given proportions.")
    budgets: dict[Name, Positive] | None = Field(
        None, description="For each candidate, in any unit. By default they are equal."
    )


class _Range(Schema):
    min: Amount | None
    max: Amount | None

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.min is not None and self.max is not None and self.min > self.max:
            message = f"This is below min, which is {self.min:g}. Raise it, or lower min."
            message += (
                "" if "min" in self.model_fields_set else " That is min's default; null is none."
            )
            raise invalid(message, "max")
        return self


class Candidate(_Range):
    """Something that may be traded. Its bounds are on the trade, in the unit of `amounts`."""

    min: Amount | None = Field(0.0, description="The least trade. Negative sells; null is none.")
    max: Amount | None = Field(None, description="The largest trade; null is none.")
    cost: Annotated[float, Field(ge=0, lt=1)] = Field(
        0.0, description="Per unit of money traded. It lowers the return, but not ES."
    )
    expected_return: Amount | None = Field(
        None, description="Per unit of money, over the horizon. By default the sample's mean."
    )


class LinearConstraint(_Range):
    """Bounds on a weighted sum of the positions, in money, after the trades."""

    weights: Amounts = Field(min_length=1, description="By name. What it omits has no weight.")
    min: Amount | None = Field(None, description="The least that the sum may be.")
    max: Amount | None = Field(None, description="The most that the sum may be.")

    @model_validator(mode="after")
    def _has_a_bound(self) -> Self:
        if self.min is None and self.max is None:
            raise invalid("Send min, max or both.", "min")
        return self


class OptimalPortfolioRequest(BookFields):
    """Asks for the trades, among some candidates, that make a book best."""

    positions: Amounts = Field(
        {}, description="The book before the trades, in money. By default it is empty."
    )
    model: BookModel = Field(
        default_factory=lambda: HistoricalAllocationModel(type="historical"),
        description="One with scenarios: `historical`, which is the default, or `filtered`.",
    )
    level: Level = Field(0.975, description="The confidence level.")
    objective: Annotated[LeastEs | MostReturn | EsBudgets, Field(discriminator="type")] = Field(
        default_factory=lambda: LeastEs(type="least_es"), description="By default `least_es`."
    )
    candidates: dict[Name, Candidate] = Field(
        min_length=1, max_length=MOST_CANDIDATES, description="What may be traded, by name."
    )
    amounts: Literal["positions", "quantities"] = Field(
        "positions",
        description="The unit of the candidates' bounds and of the trades. All else is in money, "
        "which for a future is the notional.",
    )
    total: Amount | None = Field(None, description="What the trades must add up to.")
    most_traded: Annotated[Amount, Field(ge=0)] | None = Field(
        None, description="The most that the trades' sizes may add up to."
    )
    constraints: list[LinearConstraint] = Field(
        [], max_length=1_000, description="On the book after."
    )
    most_trades: Annotated[int, Field(ge=1, le=MOST_CANDIDATES), WHOLE] | None = Field(
        None, description="At most so many candidates are traded."
    )

    @model_validator(mode="after")
    def _has_a_joint_law(self) -> Self:
        if self.model.type not in ("historical", "filtered"):
            message = (
                "The optimiser needs scenarios that are the same for every book. Send the model "
                '{"type": "historical"} or {"type": "filtered"}.'
            )
            raise invalid(message, "model")
        return self

    @model_validator(mode="after")
    def _is_well_posed(self) -> Self:
        if self.amounts == "quantities" and self.kind != "prices":
            raise invalid(UNITS_NEED_PRICES, "amounts")
        kind, is_empty = self.objective.type, not (any(self.positions.values()) or self.quantities)
        if self.total is None and (kind == "es_budgets" or (kind == "least_es" and is_empty)):
            message = f"{kind} needs to know how much to invest. Send the trades' total, such as 1."
            raise invalid(message, "total")
        if isinstance(self.objective, EsBudgets):
            self._suits_budgets(self.objective.budgets)
        return self

    def _suits_budgets(self, budgets: dict[str, float] | None) -> None:
        if budgets is not None and (odd := budgets.keys() ^ self.candidates.keys()):
            message = "Give a budget to each candidate, and to nothing else."
            raise invalid(message, f"objective.budgets.{min(odd)}")
        if self.most_trades is not None and self.most_trades < len(self.candidates):
            raise invalid(
                "Every candidate has a budget, so each is held. Leave this out.", "most_trades"
            )


class RiskBefore(Output):
    """The risk of the book as it is."""

    var: float = Field(description="Value at Risk, as a loss.")
    es: float = Field(description="Expected Shortfall, as a loss.")


class HeldAfter(Output):
    """One holding of the book with the trades."""

    name: str = Field(description="As in the request.")
    position: float = Field(description="In money, or as a quantity where there is no price.")
    es_contribution_before: float = Field(description="Its part of the ES before the trades.")
    es_contribution: float = Field(description="Its part of the ES after them.")


class RiskAfter(RiskBefore):
    """The book with the trades, as /v1/allocation measures it."""

    expected_return: float = Field(
        description="The whole book's, in money, less the cost. Returns not sent are sample means."
    )
    cost: float = Field(description="Of the trades, in money.")
    units: list[HeldAfter] = Field(description="All that is held before the trades, or after.")


class OptimalPortfolioResult(DataResult):
    """The best trades, and the risk before and after them."""

    level: float = Field(description="The confidence level.")
    trades: dict[str, float] = Field(description="For each candidate, in the unit of `amounts`.")
    before: RiskBefore = Field(description="Of the book as it is.")
    after: RiskAfter = Field(
        description="Its ES is too low, as the trades were chosen to lower it."
    )
    cross_validated_es: Maybe = Field(
        description="The ES of the losses that each of five folds of the days gives the optimum of "
        "the other four. Plan with this one. Null if some fold has no optimum."
    )
    proved_best: bool = Field(description="False if a search under `most_trades` was cut short.")
    settings: HorizonSettings = Field(description="What was chosen for the caller.")
