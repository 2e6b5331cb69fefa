"""Numbers as people write them: 1,234.5 and 1.234,5, $12, (3), 5%."""

import math
import re
from collections.abc import Iterable

from app.core.notices.base import Notice
from app.core.notices.errors import RiskError
from app.tables.base import AmbiguousError, Cell, Row, is_missing, shown

_LONGEST = 64
_PLAIN = re.compile(r"-?[0-9]{1,30}(?:\.[0-9]{1,30})?")
_CURRENCY = re.compile(
    r"(?:[A-Z]{1,2})?\$|[£¥€¤\u20a0-\u20bf\uffe5\u5186]|zł|Kč|kr\.?|Fr\."
    r"|USD|EUR|GBP|GBX|JPY|CHF|CAD|AUD|NZD|CNY|HKD|SGD|SEK|NOK|DKK|PLN|CZK|HUF|INR|BRL|MXN|ZAR|KRW"
)
_DRESSED = re.compile(
    r"(\()?([-+]?) ?([0-9.,' ]*[0-9.,])((?:[eE][-+]?[0-9]{1,3})?) ?([KkMB%]?) ?(-?) ?(\))? ?(%?)"
)
_TIDY = str.maketrans(
    dict.fromkeys("\u2212\u2013\u2010\u2011\u2012\uff0d", "-")
    | dict.fromkeys("\u00a0\u202f\u2009\u2007", " ")
    | {"\u2019": "'", "\u200e": "", "\u200f": "", "\uff05": "%", "\uff0e": ".", "\uff0c": ","}
    | {chr(0xFF10 + digit): str(digit) for digit in range(10)}
)
_EXPONENTS = {"": 0, "%": -2, "K": 3, "k": 3, "M": 6, "B": 9}


def _digits(decimal: str, groups: str) -> re.Pattern[str]:
    # Indian grouping puts two digits in all groups but the last.
    grouped = rf"[1-9][0-9]{{0,2}}(?P<mark>[{groups}])(?:[0-9]{{2,3}}(?P=mark))*[0-9]{{3}}"
    return re.compile(rf"(?=.*[0-9])(?:{grouped}|[0-9]*)(?:[{decimal}][0-9]*)?")


_DIGITS = {".": _digits(".", ",' "), ",": _digits(",", ".' ")}


class BadCellError(RiskError):
    def __init__(self, row: int) -> None:
        super().__init__("not a number")
        self.row = row


def parse(text: str, decimal: str) -> float | None:
    """None unless it is a finite number with that decimal mark. A percentage becomes a fraction."""
    if decimal == "." and _PLAIN.fullmatch(text):
        return float(text)
    if len(text) > _LONGEST:
        return None
    # A leading apostrophe, or ="...", is how spreadsheets keep a number as text.
    text = _CURRENCY.sub("", text.translate(_TIDY).lstrip("='").strip('"')).strip()
    if not (parts := _DRESSED.fullmatch(text)):
        return None
    opened, sign, digits, exponent, unit, minus, closed, percent = parts.groups()
    digits = digits.strip()
    negatives = bool(opened) + (sign == "-") + bool(minus)
    if (
        bool(opened) != bool(closed)
        or negatives > 1
        or (unit and percent)
        or not _DIGITS[decimal].fullmatch(digits)
    ):
        return None
    digits = re.sub(rf"[^0-9{decimal}]", "", digits).replace(",", ".")
    value = float(f"{digits}e{int(exponent[1:] or 0) + _EXPONENTS[unit or percent]}")
    return (-value if negatives else value) if math.isfinite(value) else None


def currency_sign(cell: Cell) -> str:
    """The sign or code that an amount carries, such as the HK$ of "HK$12", or an empty text."""
    return found[0] if (found := _CURRENCY.search(str(cell)[:_LONGEST])) else ""


def is_number(cell: Cell) -> bool:
    return isinstance(cell, float) or parse(cell, ".") is not None or parse(cell, ",") is not None


def decimal_evidence(cells: Iterable[Cell]) -> tuple[str | None, int | None]:
    """The mark that some cell proves; failing that, a row that reads differently under the two."""
    doubtful = None
    for row, cell in enumerate(cells):
        if isinstance(cell, str) and ("." in cell or "," in cell):
            with_point, with_comma = parse(cell, "."), parse(cell, ",")
            if (with_point is None) != (with_comma is None):
                return ("," if with_point is None else "."), None
            if with_point != with_comma and doubtful is None:
                doubtful = row
    return None, doubtful


def parse_column(cells: Iterable[Cell], decimal: str) -> list[float | None]:
    values: list[float | None] = []
    for cell in cells:
        value = cell if isinstance(cell, float) else parse(cell, decimal)
        if value is None and not is_missing(cell):
            raise BadCellError(len(values))
        values.append(value)
    return values


def decimal_mark(
    cells: dict[str, list[Cell]], body: list[Row], separator: str | None, notices: list[Notice]
) -> str:
    """The decimal mark of these columns, which follow `body`. It asks if they leave it open."""
    evidence = {name: decimal_evidence(column) for name, column in cells.items()}
    if proved := [mark for mark, _ in evidence.values() if mark]:
        return max(proved, key=proved.count)
    doubts = [
        (cells[name][row], body[row]) for name, (_, row) in evidence.items() if row is not None
    ]
    if not doubts:
        return "."
    cell, row = min(doubts, key=lambda doubt: "," not in str(doubt[0]))
    doubt = f"{shown(cell)} on line {row.line} could be a decimal or have a thousands separator"
    if "," in str(cell) or separator == ";":
        raise AmbiguousError(
            f'{doubt}, and nothing else tells. Set decimal to "." or ",".',
            "decimal",
            {".": "The decimal mark is a point: 1,234.5", ",": "It is a comma: 1.234,5"},
        )
    if separator != ",":
        advice = 'If it is not one, set decimal to ",".'
        notices.append(Notice("decimal_guessed", f"{doubt}. It was read as a decimal.", advice))
    return "."
