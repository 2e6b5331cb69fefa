"""The fields that carry a caller's series."""

from datetime import datetime
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Discriminator,
    Field,
    Tag,
    ValidationInfo,
    model_validator,
)

from app.core.history.calendar import NOT_A_DATE, Period
from app.core.history.portfolio import PriceChanges
from app.core.history.quotes import Kind as Kind
from app.core.history.quotes import Missing
from app.core.history.source import Source
from app.schemas.base import (
    WHOLE,
    Amount,
    Limits,
    Name,
    Output,
    Schema,
    Seeded,
    SeededResult,
    invalid,
    quoted,
    raised_by,
    require_distribution,
)
from app.schemas.instruments import TermFields

KINDS: tuple[Kind, ...] = ("losses", "pnl", "returns", "prices", "log_returns")


def _shape(value: Any) -> str:
    return "<object>" if isinstance(value, dict) else "<plain>"


def _not_an_array(value: Any) -> Any:
    if isinstance(value, list):
        raise invalid('Send an object of name to amount, such as {"A": 100}, or one number.')
    return value


def _iso(text: str) -> str:
    try:
        datetime.fromisoformat(text)
    except ValueError:
        raise invalid(NOT_A_DATE) from None
    return text


Series = Annotated[list[float | None], Field(min_length=1, fail_fast=True)]
Table = Annotated[
    Annotated[Series, Tag("<plain>")]
    | Annotated[dict[Name, Series], Field(min_length=1), Tag("<object>")],
    Discriminator(_shape),
]
Positions = Annotated[
    Annotated[Amount, Tag("<plain>")] | Annotated[dict[Name, Amount], Tag("<object>")],
    Discriminator(_shape),
    BeforeValidator(_not_an_array),
]
Changes = Annotated[
    Annotated[PriceChanges, Tag("<plain>")]
    | Annotated[dict[Name, Literal["simple", "absolute"]], Tag("<object>")],
    Discriminator(_shape),
]
Date = Annotated[str, Field(max_length=40), AfterValidator(_iso)]
Count = Annotated[int, Field(ge=2, le=10**8), WHOLE]
Probabilities = Annotated[list[Annotated[float, Field(ge=0, le=1)]], Field(fail_fast=True)]
Worst = Annotated[
    int,
    Field(ge=0, le=10_000, description="How many of the portfolio's largest losses to list."),
    WHOLE,
]
Dates = Annotated[list[Annotated[str, Field(max_length=40)]], Field(fail_fast=True)]

UNITS_NEED_PRICES = "Units need prices to be valued. Send prices, or send money as positions."
_TABLE = " One array, or an object of name to array for a portfolio. Oldest first."


class Proxy(Schema):
    """A series that stands in for another, with the multiple of its losses to use."""

    series: Name = Field(description="The series that stands in.")
    scale: Amount | None = Field(
        None,
        description="Multiplies its losses, and is negative if the two move against each other. "
        "With it they need no shared periods. By default, the ratio of their deviations.",
    )


StandIn = Annotated[
    Annotated[Name, Tag("<plain>")] | Annotated[Proxy, Tag("<object>")],
    Discriminator(lambda value: "<object>" if isinstance(value, dict | Proxy) else "<plain>"),
]


def require_apart(positions: object, quantities: object) -> None:
    """Refuses a book with both positions and quantities, unless they are for different names."""
    if not (isinstance(positions, dict) and isinstance(quantities, dict)):
        message = "Send positions or quantities. To send both, name what each is for."
        raise invalid(message, "quantities")
    if twice := next((name for name in quantities if name in positions), None):
        message = f"{quoted(twice)} has a position too. Send it in one of the two."
        raise invalid(message, f"quantities.{twice}")


class Data(TermFields, Seeded):
    """A history, sent as arrays or named as a dataset, with what is held and which rows count."""

    # A position in each series of the largest dataset, and room for the rest.
    most_keys: ClassVar[int] = 250_000

    losses: Table | None = Field(None, description="Losses: positive is bad." + _TABLE)
    pnl: Table | None = Field(None, description="Profit and loss: positive is good." + _TABLE)
    returns: Table | None = Field(None, description="Returns, as fractions." + _TABLE)
    prices: Table | None = Field(None, description="Prices, rates or spreads." + _TABLE)
    log_returns: Table | None = Field(
        None, description="Log returns r: the loss is -position * (e^r - 1)." + _TABLE
    )
    dataset: Annotated[str, Field(min_length=1, max_length=100)] | None = Field(
        None,
        description="The id or alias of a stored history, instead of the arrays and their dates. "
        "A series that `positions` or `quantities` leaves out is then not held.",
    )
    series: Annotated[list[Name], Field(min_length=1, fail_fast=True)] | None = Field(
        None, description="Use only these series of the dataset, in this order."
    )
    price_changes: Changes = Field(
        "simple",
        description="How prices become returns; `absolute` for rates and spreads. An object says "
        "it for each series, and those that it leaves out are simple, or as the dataset has them.",
    )
    marks: dict[Name, Amount] | None = Field(
        None,
        description="By series, its level now, such as an intraday price. It replaces the last "
        "price in valuation, and adds no loss.",
    )
    days_passing: Annotated[int, Field(ge=0, le=3_660), WHOLE] = Field(
        0, description="The calendar days that pass in every scenario, so that options decay."
    )
    compound: bool = Field(
        False, description="Whether `returns` compound over a horizon, as simple `prices` do."
    )
    positions: Positions = Field(
        1.0,
        description="The amount of money held: one number, or one for each series. Negative is "
        "short. For a number of shares or contracts, use `quantities`.",
    )
    quantities: Positions | None = Field(
        None,
        description="The units held, for names without `positions`; needs `prices`. A "
        "position is the quantity times the last price, or under `absolute` the quantity.",
    )
    dates: Dates | None = Field(
        None, description="ISO dates or date-times, one for each value. Rows are put in order."
    )
    missing: Missing = Field(
        "reject",
        description="What to do with a null in a held series: refuse it, `drop` its row, or "
        "`carry` the last price (a change of zero).",
    )
    proxies: dict[Name, StandIn] = Field(
        default_factory=dict,
        description="For a series that starts late, another that stands in before its first "
        "value: a name, scaled to the same standard deviation, or `series` and `scale`.",
    )
    start: Date | None = Field(None, description="Use the losses that end on this date or later.")
    end: Date | None = Field(
        None, description="Use the losses that end by this date. The last price is the one then."
    )
    lookback: Count | None = Field(None, description="Of those losses, use the last so many.")
    probabilities: Probabilities | None = Field(
        None,
        description="One for each loss, where scenarios are not equally likely. They serve the "
        "`historical` model on /v1/risk and /v1/allocation.",
    )

    def on(self, source: Source) -> Self:
        """Binds a dataset to a copy, for released callers. The service gives it to the plan."""
        bound = self.model_copy()
        vars(bound)["_source"] = source
        return bound

    @property
    def source(self) -> Source | None:
        found: Source | None = vars(self).get("_source")
        return found

    def misfit(self, kind: Kind, changes: PriceChanges, has_dates: bool) -> tuple[str, str] | None:
        """Gives the message and the field of a choice that such data do not allow, or None."""
        if self.compound and kind in ("losses", "pnl"):
            return "Amounts add up, and only returns compound. Leave it out.", "compound"
        if self.compound and changes != "simple":
            return 'Prices compound under price_changes "simple". Use that.', "compound"
        if self.quantities is not None and kind != "prices":
            return UNITS_NEED_PRICES, "quantities"
        if self.marks and kind != "prices":
            return "A mark replaces the last price. Send prices, or leave this out.", "marks"
        if (self.start or self.end) and not has_dates:
            message = "The data have no dates. Send dates, or use lookback."
            return message, "start" if self.start else "end"
        return None

    @property
    def kind(self) -> Kind:
        for kind in KINDS:
            if getattr(self, kind) is not None:
                return kind
        return self.source.quotes.kind if self.source else "prices"

    @property
    def probabilities_obstacle(self) -> str | None:
        """What keeps this request from using probabilities."""
        return "This route needs a history in order of time"

    @property
    def proxy_names(self) -> dict[str, str]:
        """For each series that has a proxy, the proxy's name."""
        return {name: p if isinstance(p, str) else p.series for name, p in self.proxies.items()}

    @property
    def proxy_scales(self) -> dict[str, float]:
        """For each series whose proxy has a stated scale, that scale."""
        stated = {name: p.scale for name, p in self.proxies.items() if isinstance(p, Proxy)}
        return {name: scale for name, scale in stated.items() if scale is not None}

    @property
    def data_field(self) -> str:
        return "dataset" if self.dataset else self.kind

    @property
    def held_as(self) -> str:
        """The field that a refusal of the request's own book points at."""
        return "positions" if self.quantities is None else "quantities"

    @property
    def is_portfolio(self) -> bool:
        return self.dataset is not None or isinstance(getattr(self, self.kind), dict)

    @property
    def columns(self) -> dict[str, list[float | None]]:
        """The arrays that were sent, by name. A lone series is named after its field."""
        table = getattr(self, kind := self.kind)
        return table if isinstance(table, dict) else {kind: table}

    @model_validator(mode="after")
    def _one_table_within_limits(self, info: ValidationInfo) -> Self:
        given = [kind for kind in KINDS if getattr(self, kind) is not None]
        if self.dataset is not None:
            return self._alone(given)
        if self.series is not None:
            raise invalid("This picks series of a dataset. Leave it out.", "series")
        if len(given) != 1:
            found = " and ".join(given) or "none"
            message = (
                "Send exactly one of losses, pnl, returns, log_returns, prices and dataset; "
                f"found {found}."
            )
            raise invalid(message, given[-1] if given else "losses")
        if self.price_changes != "simple" and self.prices is None:
            raise invalid("This applies to prices only. Leave it out.", "price_changes")
        if isinstance(limits := info.context, Limits):
            columns = self.columns.values()
            for count, limit, unit in (
                (len(columns), limits.series, "series"),
                (sum(map(len, columns)), limits.values, "values"),
            ):
                if count > limit:
                    message = (
                        f"The limit is {limit:,} {unit}, and there are {count:,}. Send fewer, "
                    )
                    message += raised_by(f"MAX_{unit.upper()}")
                    raise invalid(message, self.kind, "limit_exceeded")
        return self

    def _alone(self, kinds: list[Kind]) -> Self:
        own = [*kinds, *["dates"] * (self.dates is not None)]
        own += ["price_changes"] * (self.price_changes in ("log", "absolute"))
        if own:
            raise invalid("The dataset has its own. Leave this out, or the dataset.", own[0])
        return self

    @model_validator(mode="after")
    def _choices_fit_the_data(self) -> Self:
        if self.quantities is not None and "positions" in self.model_fields_set:
            require_apart(self.positions, self.quantities)
        has_dates = self.dates is not None
        changes = "simple" if isinstance(self.price_changes, dict) else self.price_changes
        if not self.dataset and (found := self.misfit(self.kind, changes, has_dates)):
            raise invalid(*found)
        if self.probabilities is not None:
            if obstacle := self.probabilities_obstacle:
                message = (
                    f"{obstacle}. Probabilities serve the plain historical model on /v1/risk, "
                    "/v1/allocation and the routes for books: use that, or leave them out."
                )
                raise invalid(message, "probabilities")
            require_distribution(self.probabilities, "probabilities")
        return self


def dataset_of(request: Schema) -> str | None:
    """Gives the id or alias of the stored dataset that a request of any kind names, or None."""
    return getattr(request, "dataset", None)


class DataUsed(Output):
    """The dates that the figures rest on, and the value of the book."""

    first_date: str | None = Field(description="When the first loss ends; null without dates.")
    as_of: str | None = Field(description="When the last loss ends. A forecast starts from then.")
    period: Period | None = Field(description="The usual length of one period, if it has a name.")
    net_value: float | None = Field(
        description="The sum of the positions; null unless they are amounts of money held."
    )
    gross_value: float | None = Field(description="The sum of their sizes.")
    dataset: str | None = Field(
        None, description="The id of the dataset that was used, even if an alias named it."
    )


class DataResult(SeededResult):
    data_used: DataUsed = Field(
        default_factory=lambda: DataUsed(**dict.fromkeys(DataUsed.model_fields)),
        description="Check the date and the value of the book against your own.",
    )


class WorstLoss(Output):
    """One of the portfolio's largest past losses."""

    index: int = Field(description="The row of the data, as sent, on which the loss ends.")
    date: str | None = Field(description="Its date, if there are dates.")
    loss: float = Field(description="The portfolio's loss.")
