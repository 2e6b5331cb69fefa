"""POST /v1/stress."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from app.core.markets.horizon import HorizonMethod
from app.schemas.allocation import BookModel, HistoricalAllocationModel
from app.schemas.base import WHOLE, Amount, Level, Name, Output, Schema
from app.schemas.books import BookFields
from app.schemas.data import Count, DataResult, Date
from app.schemas.horizon import HorizonSettings

MOST_SCENARIOS = 1_000


class ShocksScenario(Schema):
    """A scenario of stated moves in some series."""

    type: Literal["shocks"] = Field(description="Stated moves of some series, held or not.")
    moves: dict[Name, Amount] = Field(
        min_length=1,
        description="By series, which with instruments is a risk factor: a simple return, so -0.2 "
        "is a fall of 20%. Under `absolute`, and for `pnl` and `losses`, the gain on one unit.",
    )
    others: Literal["zero", "implied"] = Field(
        "zero",
        description="The other series stay still, or move as the model's covariance implies.",
    )
    periods: Annotated[int, Field(ge=1, le=2_500), WHOLE] = Field(
        1,
        description="Implied moves use the covariance of overlapping changes over so many "
        "periods. Send 5 or more for markets that close at different times.",
    )


class HistoricalScenario(Schema):
    """A scenario that replays the market's moves between two dates."""

    type: Literal["historical"] = Field(description="A stretch of history, on today's positions.")
    start: Date = Field(description="The first period ends on this date or later.")
    end: Date = Field(description="The last period ends by this date.")


class WorstRunScenario(Schema):
    """The run of consecutive past periods in which this book would have lost most."""

    type: Literal["worst_run"] = Field(description="The consecutive periods that lose the most.")
    periods: Annotated[int, Field(ge=1, le=10**8), WHOLE] = Field(description="How many.")


class StressedEsScenario(Schema):
    """The past window in which this book's historical ES is largest."""

    type: Literal["stressed_es"] = Field(description="The largest historical ES of any window.")
    window: Count = Field(250, description="The number of losses in it, each over `horizon`.")
    level: Level = Field(0.975, description="The confidence level.")


AnyScenario = Annotated[
    ShocksScenario | HistoricalScenario | WorstRunScenario | StressedEsScenario,
    Field(discriminator="type"),
]


class StressRequest(BookFields):
    """Asks what a book would lose in each of some scenarios."""

    scenarios: dict[Name, AnyScenario] = Field(
        min_length=1, max_length=MOST_SCENARIOS, description="By name."
    )
    model: BookModel = Field(
        default_factory=lambda: HistoricalAllocationModel(type="historical"),
        description="Gives the covariance for `implied` moves, and serves nothing else. Any "
        "allocation model but `sequential_bekk`. By default, and under a Model, the sample's.",
    )
    horizon: Annotated[int, Field(ge=1, le=2_500), WHOLE] = Field(
        1, description="The periods that each loss of a `stressed_es` scenario is over."
    )
    horizon_method: Literal["overlapping", "non_overlapping", "square_root"] | None = Field(
        None, description="For `stressed_es`. By default `overlapping`."
    )

    @property
    def has_dynamics(self) -> bool:
        """The horizon serves only a historical ES, whatever the model."""
        return False

    @model_validator(mode="after")
    def _method_suits_members(self) -> Self:
        return self

    @property
    def method(self) -> HorizonMethod | None:
        """250 blocks of ten days that do not overlap would be a decade, and no stress."""
        return (self.horizon_method or "overlapping") if self.horizon > 1 else None

    @property
    def probabilities_obstacle(self) -> str | None:
        return "A stress test needs a history in order of time"


class Stretch(Output):
    """A run of consecutive losses in the data, by date and by row."""

    start: str | None = Field(None, description="When its first loss ends; null without dates.")
    end: str | None = Field(None, description="When its last loss ends.")
    start_index: int | None = Field(None, description="The row of `start` in the data as sent.")
    end_index: int | None = Field(None, description="The row of `end`.")


class StressLoss(Stretch):
    """The book's loss in one scenario, and each position's part of it."""

    loss: float = Field(description="The book's loss. For `stressed_es`, the ES.")
    var: float | None = Field(None, description="For `stressed_es`, the VaR of the same window.")
    units: dict[str, float] = Field(description="Each position's part. They add up to `loss`.")
    moves: dict[str, float] | None = Field(
        None, description="Under `implied`, the move of each series that `units` depend on."
    )


class StressResult(DataResult):
    """The book's loss in each scenario, by name."""

    scenarios: dict[str, StressLoss] = Field(description="Each scenario, by name.")
    settings: HorizonSettings = Field(description="What was chosen for the caller.")
