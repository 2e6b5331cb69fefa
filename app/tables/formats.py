"""From a file of any format to rows of cells."""

from app.core.notices.base import Notice
from app.tables import archives, columnar, delimited, workbook
from app.tables.base import Options, Row, UnreadableError
from app.tables.decoding import decode

_SPARE_BYTES = 2**20
# A workbook's XML spends about this much on a cell, and text far less.
_XML_BYTES_PER_CELL, _TEXT_BYTES_PER_CELL = 60, 20


def read_rows(
    content: bytes, options: Options, most_cells: int, notices: list[Notice]
) -> tuple[list[Row], Options]:
    """The rows that are not blank, and how they were read."""
    content, member = archives.unpack(
        content,
        options.member,
        _SPARE_BYTES + _TEXT_BYTES_PER_CELL * most_cells,
        _SPARE_BYTES + _XML_BYTES_PER_CELL * most_cells,
        notices,
    )
    if workbook.is_workbook(content):
        rows, sheet = workbook.read_sheet(content, options.sheet, most_cells, notices)
        read_as = Options(sheet=sheet, member=member)
    elif columnar.is_columnar(content):
        rows, read_as = (
            columnar.read_cells(content, most_cells, options.time_zone is not None),
            Options(header_line=1, member=member),
        )
    else:
        text, encoding = decode(content, options.encoding, notices)
        rows, separator = delimited.split(text, options.separator, most_cells, notices)
        read_as = Options(encoding=encoding, separator=separator, member=member)
    if not rows:
        raise UnreadableError("The file is empty.")
    return rows, read_as
