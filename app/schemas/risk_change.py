"""POST /v1/risk-change."""

from typing import Self

from pydantic import Field, model_validator

from app.schemas.base import Level, Output, invalid
from app.schemas.books import BookFields, BookRisk, Holding
from app.schemas.data import DataResult, DataUsed, Date
from app.schemas.horizon import HorizonSettings


class DatedHolding(Holding):
    end: Date | None = Field(
        None,
        description="Its market is the losses that end by this date, and its quantities are valued "
        "then. By default the end of the data.",
    )


class RiskChangeRequest(BookFields):
    """Asks how much of a change in ES comes from the positions, and how much from the market."""

    before: DatedHolding = Field(description="The earlier book. It names what it holds.")
    after: DatedHolding = Field(description="The later book.")
    level: Level = Field(0.975, description="The confidence level.")

    @model_validator(mode="after")
    def _sides_have_their_own(self) -> Self:
        for field, unset in (("positions", 1), ("quantities", None), ("end", None)):
            if getattr(self, field) != unset:
                raise invalid("Each side has its own. Move this under before and after.", field)
        return self


class DatedRisk(BookRisk, DataUsed):
    """One book's VaR and ES, as losses, in the market of its own date."""

    observations: int = Field(description="The number of losses used.")


class EsChange(Output):
    """The change in ES, split between positions and market, in total and for each unit."""

    total: float = Field(description="ES after, less ES before.")
    from_positions: float = Field(
        description="The part due to the amounts held: money in assets, which moves with their "
        "prices, and the number of any other instrument."
    )
    from_market: float = Field(
        description="The part due to the law of the losses, and to instruments' levels and age."
    )
    units: dict[str, float] = Field(
        description="The change in each unit's contribution to ES. They add up to `total`."
    )
    units_from_positions: dict[str, float] = Field(description="They add up to `from_positions`.")
    units_from_market: dict[str, float] = Field(description="They add up to `from_market`.")


class RiskChangeResult(DataResult):
    """The risk before and after, and the causes of the change in ES."""

    level: float = Field(description="The confidence level.")
    before: DatedRisk = Field(description="The earlier book in its own market.")
    after: DatedRisk = Field(description="The later one. `data_used` and `observations` are its.")
    es_change: EsChange = Field(description="The change in ES, and its causes.")
    settings: HorizonSettings = Field(description="What was chosen for the caller.")
