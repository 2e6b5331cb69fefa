"""POST /v1/holdings, and the fields that a report shares with it."""

from dataclasses import replace
from typing import Annotated, Literal

from pydantic import Field

from app.schemas.base import Name, Output, Result, Schema
from app.schemas.tables import Long, ReadingOptions, Short
from app.tables.holdings_base import MOST_LEFT_OUT, Holdings, Stated

HeldAs = Literal["positions", "quantities", "weights"]


class HoldingsOptions(Schema):
    """How to read a list of holdings. Whatever is left out is worked out from the file."""

    name_column: Name | None = Field(None, description="The holdings' column of names.")
    amount_column: Name | None = Field(None, description="The holdings' column of amounts.")
    holdings_unit: HeldAs | None = Field(
        None, description="What the amounts are: money, numbers of units, or shares of the whole."
    )
    holdings_header_line: int | None = Field(
        None,
        ge=0,
        le=10**7,
        description="The line that heads the holdings' table, from 1; 0 for no header.",
    )
    leave_out: list[Annotated[str, Field(min_length=1, max_length=10_000)]] = Field(
        [],
        max_length=MOST_LEFT_OUT,
        description="Holdings to leave out; repeat it. Each is a name, a line such as `line 7`, or "
        "`*` for all that have no history.",
    )
    short_when: Long | None = Field(
        None,
        description="What marks a short: a column and value such as `Side=S`, a section such as "
        "`below line 9`, or `none`.",
    )
    lines_where: Long | None = Field(
        None,
        description="Reads only the lines with this value in this column, such as `Account=A1`. "
        "Or `summaries` leaves out the lots that a line sums up, `all` adds them, and `all tables` "
        "adds up the file's tables.",
    )
    currency_column: Name | None = Field(
        None, description="The column with each amount's currency; `none` if they are all in one."
    )
    holdings_fx: list[Long] = Field(
        [],
        max_length=200,
        description="What a unit of a currency is worth in the results' one, such as `EUR=1.08`; "
        "repeat it.",
    )
    contract_sizes: str | None = Field(
        None,
        max_length=10_000,
        description="The units in a contract, for holdings by quantity: `100` for every option, "
        "or `100; MES=5` with another size for a holding, or for the options with that root.",
    )
    holdings_sheet: Short | None = Field(None, description="The holdings' sheet in a workbook.")
    holdings_decimal: Literal[".", ","] | None = Field(
        None, description="The holdings' decimal mark."
    )

    def stated(self) -> Stated:
        """These options as the reader of holdings takes them."""
        return Stated(
            name_column=self.name_column,
            amount_column=self.amount_column,
            unit="money" if self.holdings_unit == "positions" else self.holdings_unit,
            header_line=self.holdings_header_line,
            leave_out=self.leave_out,
            short_when=self.short_when,
            lines_where=self.lines_where,
            currency_column=self.currency_column,
            fx=self.holdings_fx,
            contract_sizes=self.contract_sizes,
            sheet=self.holdings_sheet,
            decimal=self.holdings_decimal,
        )


class HoldingsRequest(ReadingOptions, HoldingsOptions):
    """How to read a list of holdings, and the file of prices or the dataset that goes with it."""

    dataset: Short | None = Field(
        None, description="The id or alias of a stored history, instead of the file `prices`."
    )
    quantities: bool | None = Field(
        None, description="As in a report: `true` or `false` for whether the amounts are units."
    )
    ask_unit: bool = Field(
        False,
        description="Asks instead of warning where amounts without a unit look like shares.",
    )

    def stated(self) -> Stated:
        return replace(super().stated(), asks_unit=self.ask_unit)


class HoldingsReadAs(Output):
    """How a list of holdings was read, and the columns that could be chosen instead."""

    header_line: int | None = Field(description="From 1; null if there is no header.")
    name_column: str = Field(description="A column without a heading is called `column 2`.")
    amount_column: str = Field(description="The column that the amounts come from.")
    short_when: str | None = Field(description="What marks a short, if a column of text does.")
    lines_where: str | None = Field(description="Null unless only some lines were read.")
    currency_column: str | None = Field(description="Null unless one applies to the amounts.")
    sheet: str | None = Field(description="Null unless the file is a workbook.")
    columns: list[str] = Field(description="Every column that can be the `name_column`.")
    number_columns: list[str] = Field(description="Those that can be the `amount_column`.")

    @classmethod
    def of(cls, held: Holdings) -> "HoldingsReadAs":
        read = held.read_as
        return cls(
            header_line=read.header_line or None,
            name_column=read.name_column or "",
            amount_column=read.amount_column or "",
            short_when=read.short_when,
            lines_where=read.lines_where,
            currency_column=read.currency_column,
            sheet=read.sheet,
            columns=held.columns,
            number_columns=held.number_columns,
        )


class LineLeftOut(Output):
    """A line of the file that adds nothing to the holdings."""

    line: int = Field(description="From 1.")
    name: str = Field(description="The holding's name, or else the line's first words.")
    reason: str = Field(description="Why, such as `a total` or `cash`.")


class HoldingsResult(Result):
    """The holdings that were read from a file."""

    holdings: dict[str, float] = Field(
        description="The amount of each name, spelt as its history is. Negative is short."
    )
    unit: HeldAs = Field(description="What the amounts are. Weights are fractions.")
    currencies: dict[str, str] = Field(
        description="Where the file says: the currency of each position, or of a quantity's price."
    )
    read_as: HoldingsReadAs = Field(description="A parameter overrides each guess.")
    left_out: list[LineLeftOut] = Field(description="In the file's order.")
