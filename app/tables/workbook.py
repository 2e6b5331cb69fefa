"""From an .xlsx, .xls or .ods workbook to rows of cells."""

import subprocess
import sys
from pathlib import Path

import orjson

from app.core.notices.base import Notice
from app.core.notices.errors import LimitError
from app.core.notices.quoting import listing
from app.tables.archives import is_zip
from app.tables.base import MOST_CHOICES, Row, UnreadableError, shown
from app.tables.processes import require_not_killed

_COMPOUND_FILE = b"\xd0\xcf\x11\xe0"
_MEMORY_PER_CELL = 250
_BASE_MEMORY = 300 * 2**20
_SECONDS = 60
_DAMAGED = "The file is not a readable workbook. Save it again without a password, or send CSV."


def is_workbook(content: bytes) -> bool:
    """Whether a file's bytes begin as a workbook's do. Any zip archive also passes."""
    return is_zip(content) or content.startswith(_COMPOUND_FILE)


def read_sheet(
    content: bytes, wanted: str | None, most_cells: int, notices: list[Notice]
) -> tuple[list[Row], str]:
    """The rows that are not blank, and the sheet's name."""
    too_large = LimitError(f"The limit is {most_cells:,} cells in a sheet, empty ones included.")
    # A far-away cell makes calamine allocate the whole grid, and abort the process if it cannot.
    script = Path(__file__).with_name("workbook_process.py")
    orders = {
        "sheet": wanted,
        "cells": most_cells,
        "memory": _BASE_MEMORY + _MEMORY_PER_CELL * most_cells,
    }
    try:
        child = subprocess.run(
            [sys.executable, "-P", script],
            input=orjson.dumps(orders) + b"\n" + content,
            capture_output=True,
            timeout=_SECONDS,
        )
    except subprocess.TimeoutExpired:
        raise too_large from None
    require_not_killed(child.returncode)
    if child.returncode:
        raise too_large
    found = orjson.loads(child.stdout)
    if found.get("error") == "size":
        raise too_large
    if "error" in found:
        raise UnreadableError(_DAMAGED)
    names = listing([*map(shown, found["sheets"])])
    if found["sheet"] is None:
        choices = {name: name for name in found["sheets"][:MOST_CHOICES]}
        raise UnreadableError(
            f"There is no such sheet. The workbook has {names}.", "sheet", choices
        )
    if wanted is None and len(found["sheets"]) > 1:
        fact = f"Read the sheet {shown(found['sheet'])} of {names}."
        notices.append(Notice("sheet_chosen", fact, "For another, set sheet."))
    return [Row(line, cells) for line, cells in found["rows"]], found["sheet"]
