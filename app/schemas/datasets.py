"""/v1/datasets."""

from dataclasses import replace
from typing import Any, ClassVar, Literal, Self

from pydantic import Field, model_validator

from app.core.history.portfolio import PriceChanges
from app.schemas.base import Amount, Name, Output, Positive, ResultWarning, Schema, invalid, quoted
from app.schemas.data import KINDS, Changes, Date, Dates, Kind, Table
from app.schemas.instruments import Currency, TermFields
from app.schemas.tables import ReadingOptions
from app.tables.base import Options

MOST_ATTRIBUTES = 50

_TABLE = " An object of name to array, or one array. Null is a gap."
_NAME = "A label for the list. It is no part of the content, so it does not change the id."
_CHANGES = "How prices become returns: `simple`, unless an append inherits another."
_EACH_CHANGE = " An object gives `simple` or `absolute` by series."
_ATTRIBUTES = 'For any series or instruments, texts to group them by, such as {"desk": "Rates"}.'
_ALIAS = "For a new dataset: a name to point at it, which then works wherever its id does."
_PARTIAL = (
    "For an append: series that are left out get gaps, new ones begin, and stored dates may repeat."
)
_AS_JSON = "As in a JSON upload, as JSON text. Send a long one as a form field."

TextsByName = dict[Name, dict[Name, Name | None]]


class DatasetFields(TermFields):
    """What an upload says about its series, and the instruments that it stores with them."""

    # Room for ten attributes of each of 200,000 series.
    most_keys: ClassVar[int] = 2_500_000
    most_containers: ClassVar[int] = 500_000

    price_changes: Changes | None = Field(None, description=_CHANGES + _EACH_CHANGE)
    attributes: TextsByName = Field({}, description=_ATTRIBUTES)


class DatasetRequest(DatasetFields):
    """A history to store: named series of one kind, with any dates, attributes and instruments."""

    name: Name | None = Field(None, description=_NAME)
    alias: Name | None = Field(None, description=_ALIAS)
    partial: bool | None = Field(None, description=_PARTIAL)
    losses: Table | None = Field(None, description="Losses: positive is bad." + _TABLE)
    pnl: Table | None = Field(None, description="Profit and loss: positive is good." + _TABLE)
    returns: Table | None = Field(None, description="Returns, as fractions." + _TABLE)
    prices: Table | None = Field(None, description="Prices, rates or spreads." + _TABLE)
    log_returns: Table | None = Field(None, description="Log returns." + _TABLE)
    dates: Dates | None = Field(
        None, description="ISO dates or date-times, one for each value. Rows are put in order."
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


class Split(Schema):
    """A split of one series' shares. Its earlier prices are divided by the ratio."""

    series: Name = Field(description="A series of prices.")
    date: Date = Field(
        description="The first date at the new price: a stored one, or up to 5 days after the last."
    )
    ratio: Positive = Field(description="New shares for each old one: 2 for 2:1, 0.1 for 1:10.")


class DatasetRevision(DatasetFields):
    """Changes to a stored history. They apply in this order: `remove`, `splits`, the rest."""

    values: dict[Name, dict[Date, Amount | None]] = Field(
        {},
        description="Series, then a stored date, then its value, or null for a gap. A new series "
        "has gaps on the other dates.",
    )
    remove: list[Name] = Field(
        [], fail_fast=True, description="Series or instruments. A name that is both loses both."
    )
    splits: list[Split] = Field(
        [],
        max_length=10_000,
        description="Each is recorded, so that a repeat is skipped. They change no instrument.",
    )
    attributes: TextsByName = Field({}, description=_ATTRIBUTES + " Null removes one.")

    @model_validator(mode="after")
    def _no_contradiction(self) -> Self:
        changed = {*self.values, *self.attributes, *(self.instruments or ())}
        changed.update((split.series for split in self.splits), (self.fx or {}).values())
        for place, name in enumerate(self.remove):
            if name in changed:
                message = f"{quoted(name)} is both removed and changed. Send two revisions."
                raise invalid(message, f"remove[{place}]")
        return self


class ValuesQuery(Schema):
    """Which of a dataset's values to read back."""

    series: list[str] = Field([], description="The series, in order. By default, all.")
    start: Date | None = Field(None, description="The first date to include.")
    end: Date | None = Field(None, description="The last date to include.")


def _without_default(schema: dict[str, Any]) -> None:
    del schema["default"]


class DatasetFileOptions(ReadingOptions):
    """How to read an uploaded file as a dataset."""

    kind: Kind | None = Field(
        None, description="What a file's numbers are. A new dataset needs it; an append does not."
    )
    # The default is unpublished, because Swagger UI would send it and so rule out the guess.
    layout: Literal["columns", "rows"] = Field(
        "columns",
        description=ReadingOptions.model_fields["layout"].description,
        json_schema_extra=_without_default,
    )
    keep_times: bool | None = Field(
        None,
        strict=False,
        description="Keeps a file's times of day, as JSON does, even with one row a day.",
    )
    price_changes: str | None = Field(
        None, description="`simple`, `log`, `absolute`, or an object by series as JSON text."
    )
    name: Name | None = Field(None, description=_NAME)
    alias: Name | None = Field(None, description=_ALIAS)
    partial: bool | None = Field(None, strict=False, description=_PARTIAL)
    currency: Currency | None = Field(None, description="The currency of the results.")
    fx: str | None = Field(None, description=_AS_JSON)
    curves: str | None = Field(None, description=_AS_JSON)
    instruments: str | None = Field(None, description=_AS_JSON)
    attributes: str | None = Field(None, description=_AS_JSON)

    def build(self) -> Options:
        """The reader's options, in which a layout that was not sent is left open."""
        is_sent = "layout" in self.model_fields_set
        return replace(super().build(), layout=self.layout if is_sent else None)


class Dataset(Output):
    """A stored history: its id, kind, size and dates."""

    id: str = Field(description="Send this as `dataset`. The same content has the same id.")
    name: str | None = Field(description="The label that it was first stored with.")
    parent: str | None = Field(
        None, description="The id that it was first made from, by an append or a revision."
    )
    kind: Kind = Field(description="What the numbers are.")
    price_changes: PriceChanges | None = Field(description="Null unless the numbers are prices.")
    series_count: int = Field(description="How many series it has.")
    rows: int = Field(description="How many values each series has.")
    first_date: str | None = Field(description="The date of the first row; null without dates.")
    as_of: str | None = Field(description="The date of the last row; null without dates.")
    bytes: int = Field(description="What it adds to the key's quota. Versions share storage.")
    warnings: list[ResultWarning] = Field(description="What was noticed as it was read.")


class DatasetDetail(Dataset):
    """A stored history, with the names of its series and attributes, and its instruments."""

    price_changes: Changes | None = Field(  # type: ignore[assignment]
        description="Null unless the numbers are prices. An object has the series that were "
        "stored as `absolute`."
    )
    series: list[str] = Field(description="The names of the series, in order.")
    attribute_names: list[str] = Field(description="What `group_by` can use.")
    currency: str | None = Field(None, description="The currency of results, if one is stored.")
    fx: dict[str, str] = Field({}, description="From a pair of currencies to its series.")
    curves: dict[str, dict[str, Any]] = Field({}, description="As a request would send them.")
    instruments: dict[str, dict[str, Any]] = Field(
        {}, description="Likewise, with each option's `volatility_series_level` as it was fixed."
    )
    splits: dict[str, dict[str, float]] = Field(
        {}, description="The splits that were applied: series, then date, then ratio."
    )


class DatasetPage(Output):
    """One page of the caller's datasets."""

    datasets: list[Dataset] = Field(description="Newest first. `demo-fund` and `demo` come last.")
    next_cursor: str | None = Field(description="Send as `cursor` for more; null at the end.")
