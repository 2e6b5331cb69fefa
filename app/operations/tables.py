"""A file as dated columns."""

from app.operations.base import refusing
from app.schemas.base import Limits, warnings_of
from app.schemas.tables import ReadAs, ReadingOptions, TableResult
from app.tables.roles import roles_in


def read_file(content: bytes, options: ReadingOptions, limits: Limits) -> TableResult:
    """Reads an uploaded file's bytes into dates and named columns, and says how it read them."""
    with refusing("file"):
        table = options.read(content, limits)
    return TableResult(
        observations=len(table.columns[table.suggested_column]),
        dates=table.dates,
        columns=table.columns,
        suggested_column=table.suggested_column,
        suggested_columns=table.suggested_columns,
        read_as=ReadAs(**vars(table.read_as)),
        other_value_columns=table.other_value_columns,
        units=table.units,
        roles=roles_in(table),
        warnings=warnings_of(table.notices),
    )
