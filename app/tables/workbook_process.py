"""Reads one sheet under a memory cap: a line of orders and the workbook in, JSON out.

It runs as a script of its own, and so imports nothing from the package.
"""

import io
import json
import math
import re
import sys
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any, NamedTuple

from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

_LONGEST_TEXT = 300
_VECTOR = re.compile(r"(?:[-+.,;|\[{\s0-9eE]|(?i:nan|n/?a|null)){100}")
_BYTES_PER_CELL = 40
_COMPOUND_FILE = b"\xd0\xcf\x11\xe0"


def _cell(value: Any) -> str | float:
    if isinstance(value, int | float) and not isinstance(value, bool) and math.isfinite(value):
        return float(value)
    text = str(value).strip()
    # A vector of scenarios is long, and must stay whole.
    return text if _VECTOR.match(text) else text[:_LONGEST_TEXT]


class _Sheet(NamedTuple):
    height: int
    width: int
    first_line: int
    rows: Callable[[], Iterable[Iterable[Any]]]


_Book = tuple[dict[str, bool], Callable[[str], _Sheet]]
"""Whether each sheet is visible, by its name, and a function that opens one."""


def _with_calamine(content: bytes) -> _Book:
    book = CalamineWorkbook.from_filelike(io.BytesIO(content))

    def opened(name: str) -> _Sheet:
        sheet = book.get_sheet_by_name(name)
        return _Sheet(sheet.height, sheet.width, 1 + (sheet.start or (0, 0))[0], sheet.to_python)

    sheets = [s for s in book.sheets_metadata if s.typ == SheetTypeEnum.WorkSheet]
    return {s.name: s.visible == SheetVisibleEnum.Visible for s in sheets}, opened


def _with_xlrd(content: bytes) -> _Book:
    """Opens the .xls files that Excel opens, but whose container calamine finds malformed."""
    import xlrd

    book = xlrd.open_workbook(file_contents=content, logfile=sys.stderr)

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_DATE:
            moment = xlrd.xldate_as_datetime(cell.value, book.datemode)
            return moment.time() if cell.value < 1 else moment if cell.value % 1 else moment.date()
        if cell.ctype == xlrd.XL_CELL_BOOLEAN:
            return bool(cell.value)
        return "" if cell.ctype == xlrd.XL_CELL_ERROR else cell.value

    def opened(name: str) -> _Sheet:
        sheet = book.sheet_by_name(name)
        return _Sheet(sheet.nrows, sheet.ncols, 1, lambda: (map(value, row) for row in sheet))

    return {sheet.name: not sheet.visibility for sheet in book.sheets()}, opened


def _read(orders: dict[str, Any], content: bytes) -> dict[str, Any]:
    try:
        visible, opened = _with_calamine(content)
    except CalamineError:
        if not content.startswith(_COMPOUND_FILE):
            raise
        visible, opened = _with_xlrd(content)
    names = [name for name in visible if visible[name] or name == orders["sheet"]]
    chosen = orders["sheet"] if orders["sheet"] in names else None
    if orders["sheet"] is None:
        # A cover or a page of notes is much shorter than the data.
        heights = {name: opened(name).height for name in names[:50] if len(names) > 1}
        chosen = next(n for n in names if 2 * heights.get(n, 0) > max(heights.values(), default=-1))
    if chosen is None:
        return {"sheets": names, "sheet": None}
    sheet = opened(chosen)
    if sheet.height * sheet.width > orders["cells"]:
        raise MemoryError
    numbered = enumerate(([*map(_cell, row)] for row in sheet.rows()), start=sheet.first_line)
    return {"sheets": names, "sheet": chosen, "rows": [r for r in numbered if set(r[1]) != {""}]}


def main() -> None:
    orders = json.loads(sys.stdin.buffer.readline())
    with suppress(ImportError, ValueError, OSError):
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_AS, (orders["memory"], orders["memory"]))
    try:
        answer = json.dumps(_read(orders, sys.stdin.buffer.read()))
        # Any number of cells can share one long text.
        if len(answer) > 2**20 + _BYTES_PER_CELL * orders["cells"]:
            raise MemoryError
    except BaseException as error:
        # A panic in calamine is not an Exception.
        is_too_large = isinstance(error, MemoryError) or "limit exceeded" in str(error)
        answer = json.dumps({"error": "size" if is_too_large else "damaged"})
    sys.stdout.write(answer)


if __name__ == "__main__":
    main()
