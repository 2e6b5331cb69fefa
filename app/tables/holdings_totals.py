"""The totals among a table's lines: they are left out, and the other lines must add up to one."""

import math
import re
from bisect import bisect
from collections import deque
from itertools import accumulate

from app.tables import names
from app.tables.base import (
    UnreadableError,
    is_missing,
)
from app.tables.holdings_base import EXAMPLE
from app.tables.holdings_lines import Line, Reading, is_sum

# A total may differ by this share from its lines, through rounding or accrued interest.
_SLACK = 0.005
# A total covers the lines since one of this many titles and totals, or since the top.
_NESTING = 20


def drop_totals(reading: Reading) -> None:
    """Moves to `totals` the lines that say they are totals, or hint at it and add up."""
    grid, lines = reading.grid, reading.lines
    kept: list[Line] = []
    starts: deque[tuple[int, float]] = deque(maxlen=_NESTING)
    breaks, running, whole = deque(reading.breaks), 0.0, reading.net
    named = {line.name for line in lines}

    def is_total(line: Line) -> bool:
        if grid.says_total(line.row):
            return True
        has_word = names.says(line.name[:100], r"\btotal\b")
        if not has_word and not is_missing(grid.name(line.row)):
            return False
        fewest = 1 if has_word or not line.name else 2
        runs = [running - s for i, s in ((0, 0.0), *starts) if len(kept) - i >= fewest]
        runs += [whole - line.amount] * (len(lines) > fewest)
        # Of one holding's lots, as in "AAPL Total".
        rest = grid.histories.spelling(re.sub(r"(?i)\btotal\b", "", line.name))
        return any(is_sum(line.amount, run) for run in runs) or (has_word and rest in named)

    for line in lines:
        while breaks and breaks[0] < line.row.line:
            breaks.popleft()
            starts.append((len(kept), running))
        if line.name not in reading.known and is_total(line):
            reading.totals.append(line)
            reading.leave(line.row, "a total")
            starts.append((len(kept), running))
        else:
            kept.append(line)
            running += line.amount
    if not kept:
        raise UnreadableError(f"There are only totals. {EXAMPLE}")
    reading.lines = kept


def check_totals(reading: Reading) -> None:
    """Warns if the file states totals, and the lines add up to none of them, net or gross."""
    if not reading.totals:
        return
    places = [line.row.line for line in reading.lines]
    cuts = sorted([*reading.breaks, *(total.row.line for total in reading.totals)])
    for size in (float, abs):
        running = [0.0, *accumulate(size(line.amount) for line in reading.lines)]
        edges = [0.0, *(running[bisect(places, cut)] for cut in cuts), running[-1]]
        for total in reading.totals:
            # A total may close some sections, or head the next one.
            own = bisect(cuts, total.row.line)
            near = [0.0, *edges[max(own - _NESTING, 0) : own + 2]]
            runs = [running[-1], *(edges[own] - edge for edge in near)]
            if any(math.isclose(abs(total.amount), abs(run), rel_tol=_SLACK) for run in runs):
                return
    reading.doubt(
        f"The holdings add up to {reading.net:,.2f}, but line {total.row.line} states "
        f"{total.amount:,.2f}.",
        "Look for lines that are missing, repeated or without their sign.",
    )
