"""POST /v1/limit-check."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from app.schemas.base import Amount, Level, Maybe, Name, Output, Positive, Schema, invalid
from app.schemas.books import MOST_HOLDINGS, Amounts, BookFields, Holding, require_few_positions
from app.schemas.data import DataResult, require_apart
from app.schemas.horizon import HorizonSettings, MonteCarloError

_BOUNDS = ("value", "share_of_nav", "times_benchmark")


class BookLimit(Schema):
    """The most VaR or ES that a book may have: in money, of its value, or of its benchmark's."""

    measure: Literal["es", "var"] = Field("es", description="What is limited.")
    level: Level | None = Field(None, description="By default the request's.")
    value: Annotated[Amount, Field(ge=0)] | None = Field(None, description="In money, as a loss.")
    share_of_nav: Annotated[float, Field(gt=0)] | None = Field(
        None, description="As a fraction of the book's `nav`, such as 0.2."
    )
    times_benchmark: Positive | None = Field(
        None, description="As a multiple of the same figure of the book's `benchmark`, such as 2."
    )
    active: bool = Field(False, description="Measure the book less its benchmark.")

    @model_validator(mode="after")
    def _one_bound(self) -> Self:
        if (self.value, self.share_of_nav, self.times_benchmark).count(None) != 2:
            given = [name for name in _BOUNDS if getattr(self, name) is not None]
            message = (
                "Send exactly one of value, share_of_nav and times_benchmark; found "
                f"{' and '.join(given) or 'none'}."
            )
            raise invalid(message, given[-1] if given else "value")
        if (self.share_of_nav or 0) > 1:
            raise invalid("This looks like percent. Send a fraction: 0.2 for 20%.", "share_of_nav")
        return self


class Benchmark(Holding):
    """What a book is compared with: a holding, or weights that are scaled to the book's `nav`."""

    weights: Amounts | None = Field(None, description="Fractions of the book's `nav`, by name.")

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if (self.weights is None) == (self.positions is None and self.quantities is None):
            raise invalid("Send weights, or else positions or quantities.", "weights")
        if self.positions and self.quantities:
            require_apart(self.positions, self.quantities)
        if self.weights and sum(self.weights.values()) > 10:
            raise invalid("These look like percent. Send fractions: 0.6 for 60%.", "weights")
        return self

    def as_holding(self) -> Holding:
        """Its amounts, with any weights as the positions of a book whose `nav` is 1."""
        return self if self.weights is None else Holding.model_construct(positions=self.weights)


class TreeBook(Holding):
    """One book of a tree. It holds its own positions, and all of its children's."""

    parent: Name | None = Field(None, description="The book that it is a part of.")
    limits: list[BookLimit] = Field([], max_length=100, description="On all that it holds.")
    nav: Positive | None = Field(None, description="Its net asset value. By default the net value.")
    benchmark: Benchmark | None = Field(None, description="Its children do not inherit it.")

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if self.positions and self.quantities:
            require_apart(self.positions, self.quantities)
        if self.benchmark is None:
            for index, limit in enumerate(self.limits):
                if limit.active or limit.times_benchmark:
                    field = "active" if limit.active else "times_benchmark"
                    message = "This book has no benchmark, and none is inherited. Give it one."
                    raise invalid(message, f"limits[{index}].{field}")
        return self


class BookTrade(Holding):
    """A change to what one book holds."""

    book: Name = Field(description="The book that it would join.")


class LimitCheckRequest(BookFields):
    """Asks for the risk and the limits of a tree of books, and for a verdict on each trade."""

    level: Level = Field(0.975, description="The confidence level of `var` and `es`.")
    books: dict[Name, TreeBook] = Field(
        min_length=1, max_length=MOST_HOLDINGS, description="By name. Two may hold the same thing."
    )
    trades: dict[Name, BookTrade] = Field({}, max_length=MOST_HOLDINGS, description="By name.")
    in_sequence: bool = Field(
        False, description="Each trade that is allowed joins its book before the next is tried."
    )

    @model_validator(mode="after")
    def _holds_nothing_itself(self) -> Self:
        self.require_no_book("Each book has its own. Move this under books.")
        require_few_positions(self.books, "books")
        require_few_positions(self.trades, "trades")
        return self


class _LimitUse(Output):
    measure: Literal["es", "var"] = Field(description="What is limited.")
    level: float = Field(description="Its confidence level.")
    active: bool = Field(description="Whether it measures the book less its benchmark.")
    value: float = Field(description="The limit, in money.")
    used: float = Field(description="The figure that it limits, in money.")


class LimitState(_LimitUse):
    """How much of a limit a book uses."""

    within_limit: bool = Field(description="Whether `used` is at most `value`.")


class Binding(_LimitUse):
    """The limit that decides on a trade, with what would be used of it."""

    book: str = Field(description="Whose limit it is.")


class TreeBookRisk(Output):
    """The risk of one book with all its children, before any trade."""

    var: float = Field(description="Value at Risk, as a loss.")
    es: float = Field(description="Expected Shortfall, as a loss.")
    es_contribution: float = Field(description="Its part of its topmost ancestor's ES.")
    net_value: Maybe = Field(description="The sum of its holdings' values, if they are money.")
    monte_carlo_standard_error: MonteCarloError | None = Field(
        None, description="Under `simulation`, how much the figures vary from seed to seed."
    )
    limits: list[LimitState] = Field(description="In the order sent.")


class RiskWithTrade(Output):
    """The risk of one book with a trade."""

    var: float = Field(description="Value at Risk, as a loss.")
    es: float = Field(description="Expected Shortfall, as a loss.")
    incremental_es: float = Field(description="ES with the trade, less ES just before it.")


class TradeVerdict(Output):
    """Whether a trade may be made, and what it would do."""

    allowed: bool = Field(description="Every limit from its book up is kept, or not made worse.")
    binding: Binding | None = Field(
        description="The limit with the largest share used, among those that refuse the trade if "
        "any do. Null without limits."
    )
    books: dict[str, RiskWithTrade] = Field(description="Its book, and that book's ancestors.")


class LimitCheckResult(DataResult):
    """Each book's risk and limits, and each trade's verdict."""

    level: float = Field(description="The confidence level of `var` and `es`.")
    books: dict[str, TreeBookRisk] = Field(description="By name, before any trade.")
    trades: dict[str, TradeVerdict] = Field(description="By name.")
    settings: HorizonSettings = Field(description="What was chosen for the caller.")
