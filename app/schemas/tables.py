"""POST /v1/tables."""

from typing import Annotated, Literal

from pydantic import Field

from app.schemas.base import Limits, Output, Result, Schema
from app.tables.base import Options
from app.tables.reader import Table, read_table
from app.tables.roles import Role

Short = Annotated[str, Field(min_length=1, max_length=100)]
Long = Annotated[str, Field(min_length=1, max_length=500)]


class ReadingOptions(Schema):
    """How to read a file as a table. Whatever is left out is worked out from the file."""

    encoding: Short | None = Field(None, description="Such as `utf-8`, `utf-16` or `cp1252`.")
    separator: Short | None = Field(None, description="One character, `tab`, `space` or `none`.")
    decimal: Literal[".", ","] | None = Field(None, description="The decimal mark.")
    date_format: Short | None = Field(
        None,
        description="`day_first`, `month_first`, `year_first`, `excel`, `unix`, `unix_ms`, `none`, "
        "or a pattern such as `%d/%m/%Y`.",
    )
    header_line: int | None = Field(
        None, ge=0, le=10**7, description="The line of the column names, from 1; 0 for none."
    )
    sheet: Short | None = Field(None, description="The name of a workbook's sheet.")
    member: Long | None = Field(None, description="The name of a file inside a .zip.")
    series_column: Long | None = Field(
        None,
        description="In a long table, the column that names each row's series, or several with "
        "commas between them. `none` reads the rows as they stand.",
    )
    value_column: Long | None = Field(None, description="In a long table, the column of values.")
    time_zone: Short | None = Field(
        None,
        description="Such as `Europe/Berlin` or `+01:00`. Times in UTC, or with another offset, "
        "are put on this zone's clock before their day is taken.",
    )
    date_column: Long | None = Field(
        None,
        description="The column that dates the rows. With `each`, every column of dates belongs "
        "to the series after it, and they are joined by date.",
    )
    duplicates: Literal["last", "first", "sum"] | None = Field(
        None, description="What becomes of a series' several values on one date."
    )
    layout: Literal["columns", "rows"] | None = Field(
        None,
        description="With `rows`, each row of the file is a series: the first text column names "
        "it, the other text columns are its attributes, and the numbers are its values. By "
        "default, a text file or workbook is read so if its headings are dates.",
    )

    def build(self) -> Options:
        return Options(**{name: getattr(self, name) for name in ReadingOptions.model_fields})

    def read(self, content: bytes, limits: Limits) -> Table:
        return read_table(content, self.build(), limits.values, limits.series)


class ReadAs(Output):
    """How a file was read: the options that were sent, and those that were worked out."""

    encoding: str | None = Field(description="Null unless the file is text.")
    separator: str | None = Field(description="`none` for a single column; null unless text.")
    decimal: str = Field(description="The decimal mark.")
    date_format: str | None = Field(description="Null if there are no dates.")
    header_line: int | None = Field(description="From 1; null if there is no header.")
    sheet: str | None = Field(description="Null unless the file is a workbook.")
    time_zone: str | None = Field(None, description="Null unless it was sent.")
    member: str | None = Field(None, description="Null unless the file is a .zip.")
    series_column: str | None = Field(
        None,
        description="What names the series of a long table or of vectors; else null or `none`.",
    )
    value_column: str | None = Field(
        None, description="Null unless the table is long, or holds vectors."
    )
    date_column: str | None = Field(
        None, description="`each` if the series have their own; null if no column has the dates."
    )
    duplicates: str | None = Field(None, description="Null unless it was sent.")
    layout: str | None = Field(None, description="`rows` if each row is a series; else null.")


class TableResult(Result):
    """The dated columns of numbers that were read from a file."""

    dates: list[str] | None = Field(description="ISO dates, oldest first; null if there are none.")
    columns: dict[str, list[float | None]] = Field(description="The columns of numbers, by name.")
    suggested_column: str = Field(
        description="The adjusted close, the close, or the first; never an identifier or a VaR."
    )
    suggested_columns: list[str] = Field(
        [],
        description="What a report adds up by default: every desk or trade of a long table of "
        "P&L, and otherwise the suggested column alone.",
    )
    read_as: ReadAs = Field(description="Each can be sent as a parameter to override the guess.")
    roles: dict[str, Role] = Field(
        default_factory=dict,
        description="The columns that are named like a VaR, an ES, one kind of P&L, or a total.",
    )
    units: dict[str, str] = Field(
        default_factory=dict, description="The columns' units, where a header row states them."
    )
    other_value_columns: list[str] = Field(
        [], description="A long table's other columns of numbers, such as each desk's VaR."
    )
