"""Lines that would count a holding twice: its lots, its description, or another day's list."""

import math
from itertools import accumulate

from app.core.notices.errors import Answer
from app.tables import dates, names
from app.tables.base import (
    MOST_CHOICES,
    AmbiguousError,
    UnreadableError,
    is_missing,
    listed,
    shown,
)
from app.tables.holdings_grid import ALL_TABLES, Grid
from app.tables.holdings_lines import Line, Reading, is_sum


def keep_stated_lines(reading: Reading) -> None:
    """Leaves out the lines that do not meet a condition in `lines_where`."""
    if reading.lines_where in (None, "all", "summaries", ALL_TABLES):
        return
    wanted = {
        row.line for row in reading.grid.condition(reading.lines_where or "", "lines_where")[1]
    }
    reading.drop({line.row.line for line in reading.lines} - wanted, f"not {reading.lines_where}")
    reading.totals = []
    if not reading.lines:
        message = f"No line has {shown(reading.lines_where or '')}."
        raise UnreadableError(message, "lines_where", [Answer("Read all", lines_where=[])])


def drop_details(reading: Reading) -> None:
    """Under each holding may stand lines that restate it: its description, or its dated lots.

    They have no history and add up to it. Since equal holdings do too, their price must be
    its price, and most holdings must have such lines.
    """
    runs: list[list[Line]] = []
    for line in (x for x in reading.lines if not x.is_cash and reading.lines_where != "all"):
        is_nameless = dates.is_date(line.name) or is_missing(line.name)
        if line.name in reading.known or not (reading.known or is_nameless):
            runs.append([line])
        elif runs:
            runs[-1].append(line)

    def price(line: Line) -> float | None:
        if reading.columns.prices:
            return reading.number(line, reading.columns.prices[0])
        other = reading.number(line, reading.partner)
        return float(f"{line.amount / other:.3g}") if other else None

    details, prices = [], set()
    for head, *below in runs:
        own = price(head)
        are_alike = [dates.is_date(x.name) or bool(own and price(x) == own) for x in below]
        alike = below[: [*are_alike, False].index(False)]
        sums = enumerate(accumulate(line.amount for line in alike), 1)
        if ends := [n for n, total in sums if is_sum(total, head.amount)]:
            details.append(alike[: ends[-1]])
            prices.add(own or head.amount)
    # Bonds at par all have one price, which then shows nothing.
    if 2 * len(details) > len(runs) and len(prices) > 1:
        reading.drop({x.row.line for some in details for x in some}, "restates the holding above")


def drop_lots(reading: Reading) -> None:
    """Counts a holding once, if one of its lines sums up the others. It asks if that is unclear."""
    grid, groups = reading.grid, _repeated(reading)
    ends = (end for end in (0, -1) if all(_is_half(g[end].amount, g) for g in groups))
    if not groups or (end := next(ends, None)) is None:
        _ask_for_level(grid, groups)
        return
    summaries = [group[end].row for group in groups]
    lots = [line.row for group in groups for line in group if line is not group[end]]
    is_marked = any(
        len(own := {grid.text(row, column) for row in summaries}) == 1
        and own.isdisjoint(grid.text(row, column) for row in lots)
        for column in grid.text_columns
    )
    # One holding in two equal lines is no evidence, and neither is a single sum.
    sums = sum(len(group) > 2 for group in groups)
    if reading.lines_where == "summaries" or (is_marked and sums > 1):
        reading.lines_where = reading.lines_where or "summaries"
        reading.drop({row.line for row in lots}, "a lot that another line sums up")
    elif is_marked or sums:
        raise AmbiguousError(
            f"Line {summaries[0].line} is the sum of the other lines of "
            f"{shown(groups[0][0].name)}, which may be its lots. Set lines_where to summaries "
            "or all.",
            "lines_where",
            {"summaries": "They are its lots: count it once", "all": "Add up every line"},
        )


def _ask_for_level(grid: Grid, groups: list[list[Line]]) -> None:
    """Asks if a column of two values divides most repeated holdings into equal halves."""
    for column in grid.text_columns:
        values = [*dict.fromkeys(grid.text(x.row, column) for g in groups for x in g)]
        if len(values) != 2 or dates.is_date(values[0]):
            continue
        firsts = ([x for x in g if grid.text(x.row, column) == values[0]] for g in groups)
        halves = (math.fsum(line.amount for line in first) for first in firsts)
        if 2 * sum(map(_is_half, halves, groups)) > len(groups):
            title = grid.titles[column]
            raise AmbiguousError(
                f"The lines where {shown(title)} is {shown(values[0])} add up to the others, "
                "as a summary does to its lots. Set lines_where to one kind, or to all.",
                "lines_where",
                {f"{title}={value}": f"Only where {title} is {value}" for value in values}
                | {"all": "Add up every line"},
            )


def require_one_date(reading: Reading) -> None:
    """Lots have dates of their own, but a list for each day repeats its names on each."""
    grid, groups = reading.grid, _repeated(reading)
    for column, heading in grid.text_columns.items() if groups else ():
        days = [frozenset(grid.text(x.row, column) for x in group) for group in groups]
        is_headed = names.says(heading, r"^(date|datum|as ?of( date)?)$")
        are_shared = len(days) > 1 and len(set(days)) == 1 and all(map(dates.is_date, days[0]))
        if (is_headed or are_shared) and max(map(len, days)) > 1:
            title = grid.titles[column]
            found = [*dict.fromkeys(grid.text(x.row, column) for x in reading.lines)][::-1]
            ends = [*found[:MOST_CHOICES], *found[-MOST_CHOICES:]]
            raise AmbiguousError(
                f"They are of several dates: {listed(found)}. Set lines_where to one.",
                "lines_where",
                {f"{title}={day}": f"Those of {day}" for day in ends}
                | {"all": "They are lots: add them up"},
            )


def _repeated(reading: Reading) -> list[list[Line]]:
    """The lines of each name that has several, unless all lines are to be added up."""
    groups: dict[str, list[Line]] = {}
    for line in reading.lines:
        if line.name and not line.is_cash and reading.lines_where != "all":
            groups.setdefault(line.name, []).append(line)
    return [group for group in groups.values() if len(group) > 1]


def _is_half(summary: float, group: list[Line]) -> bool:
    """Whether a group of lines holds `summary` twice: once whole, and once in parts."""
    return is_sum(2 * summary, math.fsum(line.amount for line in group))
