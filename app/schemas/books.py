"""POST /v1/what-if and POST /v1/portfolio-risk."""

from collections.abc import Mapping
from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, model_validator

from app.schemas.allocation import ModelFields, PortfolioData
from app.schemas.base import (
    DEFAULT_LEVELS,
    LEVELS,
    WHOLE,
    Amount,
    Level,
    Levels,
    Maybe,
    Name,
    Output,
    Schema,
    copy_of,
    invalid,
)
from app.schemas.data import DataResult, require_apart
from app.schemas.horizon import HorizonSettings, MonteCarloError

MOST_HOLDINGS, MOST_POSITIONS = 10_000, 1_000_000

Amounts = dict[Name, Amount]


class Holding(Schema):
    """What a book or a trade holds in named series: money as `positions`, or `quantities`."""

    positions: Amounts | None = Field(
        None, description="Amounts of money, by series. For numbers of shares, use `quantities`."
    )
    quantities: Amounts | None = Field(None, description="Units by series; needs prices.")

    @property
    def field(self) -> str:
        return "positions" if self.quantities is None else "quantities"

    @property
    def amounts(self) -> dict[str, float]:
        if self.positions and self.quantities:
            return self.positions | self.quantities
        return self.quantities or self.positions or {}

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if self.positions is None and self.quantities is None:
            raise invalid("Send positions, quantities or both.", self.field)
        if self.positions and self.quantities:
            require_apart(self.positions, self.quantities)
        return self


class Limit(Schema):
    """The most VaR or ES that a book may have, as a loss."""

    measure: Literal["es", "var"] = Field("es", description="What is limited.")
    value: Amount = Field(description="The most that it may be, as a loss: a positive number.")
    level: Level | None = Field(
        None, description="The one level that it holds at. By default, each level that is measured."
    )


def _require_measured(limit: Limit | None, levels: list[float], field: str, setter: str) -> None:
    if limit and limit.level is not None and limit.level not in levels:
        message = f"The limit is at {limit.level}, which is not measured. {setter} {limit.level}."
        raise invalid(message, f"{field}.level")


class BookFields(ModelFields, PortfolioData):
    """The data, joint model and horizon of a request that measures books in one market."""

    most_keys: ClassVar[int] = MOST_POSITIONS + 300_000

    @property
    def probabilities_obstacle(self) -> str | None:
        return self.model_obstacle

    def require_no_book(self, message: str) -> None:
        """Refuses positions or quantities of the request's own, where its books have theirs."""
        if self.quantities is not None or self.positions != 1:
            raise invalid(message, self.held_as)

    @model_validator(mode="after")
    def _has_a_joint_law(self) -> Self:
        if self.model.type == "sequential_bekk":
            message = "Its fit depends on the positions, so books cannot share it. Use bekk or dcc."
            raise invalid(message, "model.type")
        return self


def require_few_positions(holdings: Mapping[str, Holding], field: str) -> None:
    if (count := sum(len(holding.amounts) for holding in holdings.values())) > MOST_POSITIONS:
        message = f"The limit is {MOST_POSITIONS:,} positions, and there are {count:,}. Split them."
        raise invalid(message, field, "limit_exceeded")


class WhatIfRequest(BookFields):
    """Asks what each of some trades, taken alone, would do to a book's VaR and ES."""

    level: Level = Field(0.975, description="The confidence level.")
    trades: dict[Name, Holding] = Field(
        {}, max_length=MOST_HOLDINGS, description="By name. Each is added to the book alone."
    )
    limit: Limit | None = Field(None, description="Gives `within_limit`.")
    include: list[Literal["sizing"]] = Field(
        **copy_of([]),
        max_length=1,
        description="`sizing` adds the best and the largest multiple of a trade.",
    )

    @model_validator(mode="after")
    def _within_limits(self) -> Self:
        require_few_positions(self.trades, "trades")
        _require_measured(self.limit, [self.level], "limit", "Set the request's level to")
        return self


class BookRisk(Output):
    """A book's VaR and ES, as losses, and their errors if they were simulated."""

    var: float = Field(description="Value at Risk, as a loss.")
    es: float = Field(description="Expected Shortfall, as a loss.")
    monte_carlo_standard_error: MonteCarloError | None = Field(
        None, description="Under `simulation`, how much the figures vary from seed to seed."
    )


class Risk(BookRisk):
    """A book's VaR and ES, as losses, and whether it keeps its limit."""

    within_limit: bool | None = Field(description="Null if there is no limit at this level.")


class TradeRisk(Risk):
    """The book's VaR and ES after one trade, and how much that trade changes them."""

    incremental_var: float = Field(description="VaR with the trade, less VaR without.")
    incremental_es: float = Field(description="ES with the trade, less ES without.")
    best_multiple: Maybe = Field(
        None,
        description="With `sizing`: the multiple, of either sign, that makes ES least. Null if "
        "the trade or its opposite adds no risk however large it is. Under `kernel`, the least "
        "may be a local one.",
    )
    best_es: Maybe = Field(None, description="The ES at that multiple.")
    largest_multiple: Maybe = Field(
        None,
        description="With `sizing` and an ES limit: the largest multiple that keeps it. Null if "
        "none does, as when `best_es` is over it, or if every large one does.",
    )


class WhatIfResult(DataResult):
    """The book's risk as it is, and after each trade."""

    level: float = Field(description="The confidence level.")
    before: Risk = Field(description="Of the book as it is.")
    trades: dict[str, TradeRisk] = Field(description="Of the book with each trade.")
    settings: HorizonSettings = Field(description="What was chosen for the caller.")


class Account(Holding):
    limit: Limit | None = Field(None, description="Gives `within_limit` at its level, or at each.")


class PortfolioRiskRequest(BookFields):
    """Asks for the VaR and ES of many portfolios on one history."""

    portfolios: dict[Name, Account] = Field(
        min_length=1, max_length=MOST_HOLDINGS, description="By name. Each names what it holds."
    )
    levels: Levels = Field(DEFAULT_LEVELS, description=LEVELS)
    top_units: Annotated[int, Field(ge=0, le=1_000), WHOLE] = Field(
        0, description="How many of each portfolio's largest contributions, by size, to list."
    )

    @model_validator(mode="after")
    def _holds_nothing_itself(self) -> Self:
        self.require_no_book("Each portfolio has its own. Move this under portfolios.")
        require_few_positions(self.portfolios, "portfolios")
        for name, account in self.portfolios.items():
            field = f"portfolios.{name}.limit"
            _require_measured(account.limit, self.levels, field, "Have levels include")
        return self


class TopUnit(Output):
    """One of the positions that contribute most to a portfolio's ES."""

    name: str = Field(description="The series.")
    es_contribution: float = Field(description="The part of the portfolio's ES that it causes.")
    var_contribution: float = Field(description="The part of the portfolio's VaR that it causes.")
    share: Maybe = Field(description="es_contribution / the portfolio's ES; null if that is zero.")
    marginal_es: float = Field(description="The rise in that ES per unit of position.")


class PortfolioEstimate(Risk):
    """One portfolio's VaR and ES at one level, as losses, and its largest contributors."""

    level: float = Field(description="The confidence level.")
    units: list[TopUnit] = Field(description="The `top_units` largest contributions, by size.")


class PortfolioRisk(Output):
    """One portfolio's value, and its risk at each level."""

    estimates: list[PortfolioEstimate] = Field(description="One for each level, in the order sent.")
    net_value: float | None = Field(description="The sum of its positions, if they are money.")
    gross_value: float | None = Field(description="The sum of their sizes.")


class PortfolioRiskResult(DataResult):
    """The risk of each portfolio, by name."""

    portfolios: dict[str, PortfolioRisk] = Field(description="Each portfolio, by name.")
    settings: HorizonSettings = Field(description="What was chosen for the caller.")
