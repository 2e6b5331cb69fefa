"""Dates as people write them. The whole column decides which part is the day."""

import re
import statistics
import unicodedata
from collections.abc import Callable, Sequence
from datetime import date, datetime, time, timedelta
from functools import cache, lru_cache
from itertools import pairwise

from babel.dates import get_month_names

from app.core.notices.errors import RiskError
from app.tables.base import AmbiguousError, Cell, UnreadableError, shown
from app.tables.names import plain

# The first of these to know a word decides. Croatian is left out: its "listopad" is not Poland's.
_LANGUAGES = "en de de_AT fr es it pt nl da sv nb fi pl cs hu ro tr ru".split()  # noqa: SIM905
# Windows shortens März so, and the Unicode locale data no longer do.
_OTHER_MONTHS = {"mrz": 3}
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ", re.IGNORECASE)
_TIME = re.compile(
    r"(?:^|[ T_]|, )([0-9]{1,2}):([0-9]{2})(?::([0-9]{2})(?:[.,]([0-9]{1,9}))?)?"
    r" ?([AaPp]\.?[Mm]\.?)? ?(Z|[+-][0-9]{2}(?::?[0-9]{2})?|[A-Z]{2,4})?$"
)
_PARTS = re.compile(r"[0-9]+|[^\W\d_]+")
_FILLERS = frozenset({"de", "of", "st", "nd", "rd", "th", "er", "m", *"年月日년월일"})
_NUMERIC_DATE = re.compile(
    r"[0-9]{1,4}([-/. ]) ?[0-9]{1,2}\1 ?[0-9]{1,4}\.?"
    r"|[12][0-9]{3}[-/M][0-9]{1,2}|[0-9]{1,2}/[12][0-9]{3}"
    r"|[12][0-9]{3}[- ]?Q[1-4]|Q[1-4][- /]?[12][0-9]{3}"
    r"|[0-9]{4}[年년] ?[0-9]{1,2}[月월] ?[0-9]{1,2}[日일]"
)
_DATE_WORD = re.compile(
    r"\b(?:(?:data|trade|asof|business|cob|value|price|obs)date|(?:dly|mth)?caldt|dt|yyyymmdd)\b|"
    r"(?:\b|_)(?:dat[eao]|dates|datum|datetime|fecha|day|tag|time|timestamp|epoch|unix|period|month|year)"
    r"(?:\b|_)|дата|日付|日期|基準日|年月日",
    re.IGNORECASE,
)
# The year before the first of each Japanese era.
_ERAS = {"M明": 1867, "T大": 1911, "S昭": 1925, "H平": 1988, "R令": 2018}
_ERA_DATE = re.compile(
    r"([MTSHR]|明治?|大正?|昭和?|平成?|令和?)[. ]?([0-9]{1,2}|元)"
    r"[-./年] ?([0-9]{1,2})[-./月] ?([0-9]{1,2})日?",
    re.IGNORECASE | re.ASCII,
)
_ORDERS = {"year_first": (0, 1, 2), "day_first": (2, 1, 0), "month_first": (2, 0, 1)}
_EPOCHS = {
    "excel": (datetime(1899, 12, 30), 86_400.0),
    "unix": (datetime(1970, 1, 1), 1.0),
    "unix_ms": (datetime(1970, 1, 1), 0.001),
}
_ALIASES = {"ymd": "year_first", "dmy": "day_first", "mdy": "month_first", "iso": "year_first"}


class BadDateError(RiskError):
    def __init__(self, row: int) -> None:
        super().__init__("not a date")
        self.row = row


def is_date_word(cell: Cell) -> bool:
    words = as_text(cell).partition("(")[0]
    return len(words.split()) <= 2 and bool(_DATE_WORD.search(words))


def is_time(cell: Cell) -> bool:
    return isinstance(cell, str) and bool(_TIME.fullmatch(cell))


@cache
def _months_in(language: str) -> dict[str, int]:
    """The number of each month, by every name that it has in a language, in its `plain` form."""
    return {
        plain(name).rstrip("."): number
        for width in ("wide", "abbreviated")
        for context in ("format", "stand-alone")
        for number, name in get_month_names(width, context, language).items()
    }


@lru_cache(maxsize=1024)
def _month(word: str) -> int | None:
    """The month of which a word is the name, or at least the first three letters."""
    if len(start := plain(word.lower())) < 3:
        return None
    for months in map(_months_in, _LANGUAGES):
        found = {number for name, number in months.items() if name.startswith(start)}
        if start in months or len(found) == 1:
            return months.get(start) or found.pop()
    return _OTHER_MONTHS.get(start)


def _gregorian(text: str) -> str:
    """R4.5.31 and 令和4年5月31日 are 2022/5/31. Any other text stays as it is."""
    if not (
        found := _ERA_DATE.match(text if text.isascii() else unicodedata.normalize("NFKC", text))
    ):
        return text
    era, year, month, day = found.groups()
    start = next(start for letters, start in _ERAS.items() if era[0].upper() in letters)
    return f"{start + int(year.replace('元', '1'))}/{month}/{day}{found.string[found.end() :]}"


def _split(text: str) -> tuple[list[str], re.Match[str] | None]:
    """The parts of the date, and its time of day."""
    text = _WEEKDAY.sub("", _gregorian(text.lstrip("'")))
    clock = _TIME.search(text) if ":" in text else None
    parts = _PARTS.findall(text[: clock.start()] if clock else text)
    return [part for part in parts if part.lower() not in _FILLERS], clock


def is_date(cell: Cell) -> bool:
    """Whether it is shaped like a date, which a plain number never is. It may be no real day."""
    if not isinstance(cell, str) or not 6 <= len(cell) <= 50:
        return False
    if _NUMERIC_DATE.fullmatch(_WEEKDAY.sub("", _gregorian(cell.lstrip("'")))):
        return True
    parts, clock = _split(cell)
    if words := [part for part in parts if not part.isdigit()]:
        return len(parts) in (2, 3) and len(words) == 1 and _month(words[0]) is not None
    return clock is not None and (len(parts) == 3 or [*map(len, parts)] == [8])


def as_text(cell: Cell) -> str:
    return cell if isinstance(cell, str) else f"{cell:.15g}"


def numeric_format(cells: Sequence[Cell], is_named: bool) -> str | None:
    """The date format of a column of plain numbers. Most need a header that says they are dates."""
    texts = [
        text for text in map(as_text, cells) if re.fullmatch(r"0|-?[0-9]{4,13}(\.[0-9]+)?", text)
    ]
    if 2 * len(texts) <= len(cells):
        return None

    def mostly(pattern: str) -> bool:
        return sum(bool(re.fullmatch(pattern, text)) for text in texts) > 0.9 * len(texts)

    month = "(18|19|20)[0-9]{2}(0[1-9]|1[0-2])"
    if mostly(f"{month}(0[1-9]|[12][0-9]|3[01])"):
        return "year_first"
    steps = [b - a for a, b in pairwise(map(float, texts))]
    is_ordered = len(steps) > 3 and (min(steps) > 0 or max(steps) < 0)
    if mostly(month) and (is_named or is_ordered):
        return "year_first"
    if mostly(r"[1-6][0-9]{4}(\.[0-9]+)?") and (is_named or (is_ordered and mostly("[0-9]+"))):
        return "excel"
    if not is_named:
        return None
    if mostly("(18|19|20)[0-9]{2}"):
        return "year_first"
    return _unix_format([float(text) for text in texts]) if mostly(r"-?[0-9]+(\.0+)?") else None


def _unix_format(stamps: list[float]) -> str | None:
    """Near 1970 the stamps are small, and are known by falling on whole minutes."""
    sizes = sorted(map(abs, stamps))
    if sizes[len(sizes) // 2] >= 1e10:
        return "unix_ms"
    if not sizes[-1] or (sizes[len(sizes) // 2] < 1e8 and any(size % 60 for size in sizes)):
        return None
    # As seconds, these would lie a thousand days apart.
    return "unix" if any(size % 86_400_000 for size in sizes) else "unix_ms"


def _year(text: str) -> int:
    if len(text) == 4:
        return int(text)
    if len(text) > 2:
        raise ValueError
    # Market data lie in the past.
    return int(text) + (2000 if int(text) <= (date.today().year + 1) % 100 else 1900)


def _day(parts: list[str], order: str) -> date:
    if len(parts) == 1 and len(parts[0]) in (4, 6, 8):
        digits = parts[0]
        parts = [digits[:4], digits[4:6] or "1", digits[6:] or "1"]
        if order != "year_first" and len(digits) == 8:
            parts = [digits[:2], digits[2:4], digits[4:]]
    if "Q" in parts:
        quarter, year = sorted((part for part in parts if part != "Q"), key=len)
        return date(_year(year), 3 * int(quarter) - 2, 1)
    if words := [part for part in parts if not part.isdigit()]:
        rest = [part for part in parts if part.isdigit()]
        rest = (
            rest[::-1]
            if len(rest[0]) == 4 or (order == "year_first" and len(rest[-1]) < 4)
            else rest
        )
        return date(_year(rest[-1]), _month(words[0]) or 0, int(rest[0]) if len(rest) > 1 else 1)
    if len(parts) == 2:
        month, year = sorted(parts, key=len)
        return date(_year(year), int(month), 1)
    year, month, day = (parts[i] for i in _ORDERS["year_first" if len(parts[0]) == 4 else order])
    return date(_year(year), int(month), int(day))


def _moment(text: str, order: str) -> datetime:
    if len(text) == 10 and text[4] == text[7] == "-":
        return datetime.fromisoformat(text)
    parts, clock = _split(text)
    if not 0 < len(parts) <= 3:
        raise ValueError
    if clock is None:
        return datetime.combine(_day(parts, order), time())
    hour, minute, second, fraction, half, zone = clock.groups()
    hours = int(hour) % 12 + 12 * (half[0] in "Pp") if half else int(hour)
    offset = zone if zone and zone[0] in "+-" else "Z" if zone in ("Z", "UTC", "GMT") else ""
    moment = time.fromisoformat(f"{hours:02}:{minute}:{second or '00'}.{fraction or '0'}{offset}")
    return datetime.combine(_day(parts, order), moment)


def _reader(name: str) -> Callable[[str], datetime]:
    if name in _ORDERS:
        return lambda text: _moment(text, name)
    if name in _EPOCHS:
        epoch, unit = _EPOCHS[name]
        return lambda text: epoch + timedelta(seconds=round(float(text.replace(",", ".")) * unit))
    return lambda text: datetime.strptime(text, name)


def _read_all(texts: list[str], name: str) -> list[datetime]:
    moments: list[datetime] = []
    try:
        moments.extend(map(_reader(name), texts))
    except (ValueError, OverflowError, IndexError, re.error):
        raise BadDateError(len(moments)) from None
    return moments


def known_format(given: str) -> str:
    """One of our names, or a strptime pattern. DD/MM/YYYY and dmy are understood as well."""
    if "%" in given:
        return given
    name = given.lower().replace("-", "_").replace("first", "_first").replace("__", "_")
    letters = "".join(dict.fromkeys(re.sub("[^a-z]", "", name)))
    if (name := _ALIASES.get(letters, name)) not in (*_ORDERS, *_EPOCHS, "none"):
        names = ", ".join([*_ORDERS, *_EPOCHS])
        raise UnreadableError(f"Use {names}, none, or a pattern such as %d/%m/%Y.", "date_format")
    return name


def fits(cell: Cell, name: str) -> bool:
    try:
        return bool(_read_all([as_text(cell)], name))
    except BadDateError:
        return False


def parse_dates(texts: list[str], given: str | None) -> tuple[list[datetime], str]:
    """The moments, and the format that they were read in."""
    if given:
        return _read_all(texts, given), given
    unclear = next((text for text in texts if not re.match("[0-9]{4}", text)), None)
    if unclear is None:
        return _read_all(texts, "year_first"), "year_first"
    readings: dict[str, list[datetime]] = {}
    failures = []
    for name in ("day_first", "month_first", "year_first"):
        try:
            moments = _read_all(texts, name)
            if moments not in readings.values():
                readings[name] = moments
        except BadDateError as failure:
            failures.append(failure)
    if not readings:
        raise max(failures, key=lambda failure: failure.row)
    # A two-digit year can pass for a day, but taking one for the other scatters the rows.
    gaps = {name: _typical_gap(moments) for name, moments in readings.items()}
    if "year_first" in readings and len(readings) > 1:
        others = min(gap for name, gap in gaps.items() if name != "year_first")
        if 3 * gaps["year_first"] < others:
            return readings["year_first"], "year_first"
        del readings["year_first"]
    # Nobody writes the month first between dots.
    if len(readings) > 1 and "." not in unclear[:3]:
        raise AmbiguousError(
            f"Dates such as {shown(unclear)} could have the day or the month first. Set "
            "date_format to day_first or month_first.",
            "date_format",
            {"day_first": "The day comes first", "month_first": "The month comes first"},
        )
    name = next(iter(readings))
    return readings[name], name


def _typical_gap(moments: list[datetime]) -> float:
    days = [moment.toordinal() for moment in moments[:500]]
    return statistics.median([abs(b - a) for a, b in pairwise(days) if a != b] or [0])
