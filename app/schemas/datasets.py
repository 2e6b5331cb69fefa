"""/v1/datasets."""

from typing import ClassVar, Literal, Self

from pydantic import Field, model_validator

from app.core.history.portfolio import PriceChanges
from app.schemas.base import Name, Output, ResultWarning, Schema, invalid
from app.schemas.data import KINDS, Dates, Kind, Table
from app.schemas.tables import ReadingOptions

MOST_ATTRIBUTES = 50

_TABLE = " An object of name to array, or one array. Null is a gap."
_NAME = "A label for the list. It is no part of the content, so it does not change the id."
_CHANGES = "How prices become returns: `simple`, unless an append inherits another."


class DatasetRequest(Schema):
    """A history to store: named series of one kind, with any dates and attributes."""

    # Room for ten attributes of each of 200,000 series.
    most_keys: ClassVar[int] = 2_500_000
    most_containers: ClassVar[int] = 500_000

    name: Name | None = Field(None, description=_NAME)
    losses: Table | None = Field(None, description="Losses: positive is bad." + _TABLE)
    pnl: Table | None = Field(None, description="Profit and loss: positive is good." + _TABLE)
    returns: Table | None = Field(None, description="Returns, as fractions." + _TABLE)
    prices: Table | None = Field(None, description="Prices, rates or spreads." + _TABLE)
    log_returns: Table | None = Field(None, description="Log returns." + _TABLE)
    price_changes: PriceChanges | None = Field(None, description=_CHANGES)
    dates: Dates | None = Field(
        None, description="ISO dates or date-times, one for each value. Rows are put in order."
    )
    attributes: dict[Name, dict[Name, Name | None]] = Field(
        {}, description='For any series, texts to group it by, such as {"desk": "Rates"}.'
    )

    @property
    def kind(self) -> Kind:
        return next(kind for kind in KINDS if getattr(self, kind) is not None)

    @model_validator(mode="after")
    def _one_table(self) -> Self:
        given = [kind for kind in KINDS if getattr(self, kind) is not None]
        if len(given) != 1:
            message = (
                "Send exactly one of losses, pnl, returns, log_returns and prices; found "
                f"{' and '.join(given) or 'none'}."
            )
            raise invalid(message, given[-1] if given else "prices")
        return self


class DatasetFileOptions(ReadingOptions):
    """How to read an uploaded file as a dataset."""

    kind: Kind | None = Field(
        None, description="What a file's numbers are. A new dataset needs it; an append does not."
    )
    layout: Literal["columns", "rows"] = Field(
        "columns",
        description="With `rows`, each row of the file is a series: the first text column names "
        "it, the other text columns are its attributes, and the numbers are its values.",
    )
    keep_times: bool | None = Field(
        None,
        strict=False,
        description="Keeps a file's times of day, as JSON does, even with one row a day.",
    )
    price_changes: PriceChanges | None = Field(None, description=_CHANGES)
    name: Name | None = Field(None, description=_NAME)


class Dataset(Output):
    """A stored history: its id, kind, size and dates."""

    id: str = Field(description="Send this as `dataset`. The same content has the same id.")
    name: str | None = Field(description="The label that it was first stored with.")
    kind: Kind = Field(description="What the numbers are.")
    price_changes: PriceChanges | None = Field(description="Null unless the numbers are prices.")
    series_count: int = Field(description="How many series it has.")
    rows: int = Field(description="How many values each series has.")
    first_date: str | None = Field(description="The date of the first row; null without dates.")
    as_of: str | None = Field(description="The date of the last row; null without dates.")
    bytes: int = Field(description="Its size as stored, which counts towards the key's quota.")
    warnings: list[ResultWarning] = Field(description="What was noticed as it was read.")


class DatasetDetail(Dataset):
    """A stored history, with the names of its series and attributes."""

    series: list[str] = Field(description="The names of the series, in order.")
    attribute_names: list[str] = Field(description="What `group_by` can use.")


class DatasetPage(Output):
    """One page of the caller's datasets."""

    datasets: list[Dataset] = Field(description="Newest first. The last of all is `demo`.")
    next_cursor: str | None = Field(description="Send as `cursor` for more; null at the end.")
