"""Which holdings are short, where their amounts have no sign."""

import math
import re
from collections import Counter

from app.core.notices.base import Notice
from app.core.notices.errors import Answer
from app.tables import dates, names
from app.tables.base import (
    MOST_CHOICES,
    AmbiguousError,
    listed,
    shown,
)
from app.tables.holdings_grid import Grid
from app.tables.holdings_lines import Reading, is_sum
from app.tables.holdings_words import LONG, NAMES, NO_SIDE, SHORT, SIDE, TERM


def sign_shorts(reading: Reading) -> None:
    """Makes shorts negative: by a column of sides, or by the sign of the amounts' partner."""
    grid = reading.grid
    if title := re.fullmatch(r"below line (\d{1,9})", reading.short_when or ""):
        start = int(title[1])
        end = next((line for line, _ in _side_titles(reading) if line > start), math.inf)
        shorts = {line.row.line for line in reading.lines if start < line.row.line < end}
    elif reading.short_when not in (None, "none"):
        shorts = {row.line for row in grid.condition(reading.short_when or "", "short_when")[1]}
    else:
        shorts = set() if reading.short_when else _worded_shorts(reading)
    for line in reading.lines:
        line.amount = -abs(line.amount) if line.row.line in shorts else line.amount
    if reading.partner is None:
        return
    held = [line for line in reading.lines if not line.is_cash]
    odd = [x for x in held if x.amount > 0 and (grid.number(x.row, reading.partner) or 0) < 0]
    if not odd:
        return
    own, other = (shown(grid.titles[column]) for column in (reading.column, reading.partner))
    subjects = [line.name for line in odd]
    if any(line.amount < 0 and line.row.line not in shorts for line in held):
        fact = f"For {listed(subjects)}, {other} is negative but {own}, which was used, is not."
        reading.doubt(fact, subjects=subjects)
        return
    for line in odd:
        line.amount = -line.amount
    fact = f"{own} has no signs, so {listed(subjects)} went short by the sign of {other}."
    reading.notices.append(Notice("holdings_signed", fact, subjects=subjects))


def _worded_shorts(reading: Reading) -> set[int]:
    """The lines that a column of words marks as short, or as sold."""
    for column, heading in reading.grid.text_columns.items():
        words = {line.row.line: reading.grid.text(line.row, column) for line in reading.lines}
        found = set(words.values()) - {""}
        says_side = {*map(names.plain, found)} <= {"long", "short"}
        if not (names.says(heading, SIDE) or (says_side and not names.says(heading, TERM))):
            continue
        odd = sorted(word for word in found if not names.says(word, f"{LONG}|{SHORT}"))
        shorts = sorted(word for word in found if names.says(word, SHORT))
        if odd and (shorts or len(found) > 2):
            reading.doubt(f"{listed(odd)} in {shown(heading)} changed no sign.")
        if shorts:
            title = reading.grid.titles[column]
            reading.short_when = f"{title}={shorts[0]}" if len(shorts) == 1 else None
            return {line for line, word in words.items() if names.says(word, SHORT)}
    return set()


def ask_for_side(reading: Reading) -> None:
    """Where no amount is negative, asks if a title or a column of two values marks the shorts."""
    grid, lines = reading.grid, [line for line in reading.lines if not line.is_cash]
    if reading.short_when is not None or any(line.amount < 0 for line in lines):
        return
    sides, first = _side_titles(reading), reading.lines[0].row.line
    starts = [line for line, is_short in sides if is_short]
    # The title of the first section may stand above the header.
    if sides and not starts and first < sides[0][0]:
        starts = [first - 1]
    titles = [f"below line {line}" for line in starts[:MOST_CHOICES]]
    answers = [Answer(f"The section {title} is short", short_when=title) for title in titles]
    # Lines that add up to a stated total are unlikely to hide shorts.
    net = reading.net
    is_open = len(lines) > 2 and not any(is_sum(total.amount, net) for total in reading.totals)
    taken = {grid.name_column, reading.column, reading.partner, reading.columns.multiplier}
    for column in sorted({*range(len(grid.titles))} - taken - {*reading.columns.currency_columns}):
        counts = Counter(grid.text(line.row, column) for line in lines)
        if len(counts) == 2 and _may_be_sides(grid, column, {*counts}, is_open):
            titles.append(title := grid.titles[column])
            for value, count in reversed(counts.most_common()):
                label = f"Short where {title} is {value or 'empty'} ({count} of {len(lines)})"
                answers.append(Answer(label, short_when=f"{title}={value}"))
    if answers:
        raise AmbiguousError(
            f"No amount is negative, and a title or a column could mark the shorts: "
            f"{listed(titles)}. Set short_when to a column and a value, or to none.",
            "short_when",
            [*answers, Answer("Nothing is short", short_when="none")],
        )


def _may_be_sides(grid: Grid, column: int, values: set[str], is_open: bool) -> bool:
    """Whether a column's two values could be long and short. If `is_open`, any words could."""
    heading = grid.headings[column]
    are_figures = column in grid.numeric and not values <= {"0", "1", "-1", ""}
    if are_figures or any(map(dates.is_date, values)) or all(names.says(v, LONG) for v in values):
        return False
    if names.says(heading, f"{SIDE}|short") and not names.says(heading, TERM):
        return True
    are_flags = all(len(value.encode()) <= 3 and len(value) <= 2 for value in values)
    return (are_flags or is_open) and not names.says(heading, "|".join((NO_SIDE, TERM, *NAMES)))


def _side_titles(reading: Reading) -> list[tuple[int, bool]]:
    """The line of each title such as "Long positions", and whether it says short."""
    titles = set(reading.breaks)
    return [
        (line.line, names.says(line.name, "short"))
        for line in reading.left_out
        if line.line in titles
        and names.says(line.name, r"^(long|short)s?\b")
        and not names.says(line.name, TERM)
    ]
