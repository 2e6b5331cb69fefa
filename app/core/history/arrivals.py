"""Signs that values which have just joined a history are wrong, judged by the rows before them.

Only those rows are read, so the work does not grow with the length of the history.
"""

import json
import math
from collections.abc import Container, Iterator
from typing import NamedTuple

import numpy as np

from app.core.history.misreadings import is_named_volatility
from app.core.history.quotes import Quotes
from app.core.history.series import subjects_of
from app.core.notices.base import Notice
from app.core.notices.catalogue import Severity
from app.core.notices.quoting import listing, quoted, quoted_list
from app.core.numerics.arrays import Bools, Floats, Ints

_RECENT_ROWS, _BLOCK_VALUES, _MOST_TOLD = 60, 250_000, 10
# The usual move is the median size of the last 20 or of the last 60, whichever is larger.
_LATEST_MOVES, _FEWEST_MOVES = 20, 10
# From the log of a 3:2 split less 6%, any move is suspect that is so many usual ones.
_LARGE, _LARGE_STANDS_OUT = math.log(1.5) - 0.06, 6.0
# A smaller move must stand out further, and lie within a few usual moves of a split's ratio.
_SMALL, _SMALL_STANDS_OUT, _NEAR = math.log(1.25) - 0.05, 14.0, 3.0
# Rates near zero often double, and VIX has more than doubled in a day.
_ABSOLUTE_STANDS_OUT, _LARGE_FOR_VOLATILITY = 15.0, math.log(2.5)
_RATIOS = np.array([5 / 4, 4 / 3, 1.5, 2, 2.5, 3, 4, 5, 6, 7, 8, 10, 15, 20, 25, 30, 40, 50, 100])
# So many series show how the whole market moved. At most so many are read for that.
_MARKET, _MARKET_READ = 10, 500
# A price is stale once it has stood still so long, if its own past makes that this unlikely.
_STILL_PERIODS, _UNLIKELY, _KNOWN_AFTER = 3, 1e-4, 10
# A row is a copy of the one before if this share of the prices that usually move are the same.
_COPIED_SHARE = 0.9


class Cells(NamedTuple):
    """Some values of a history: those where the (columns, rows) `mask` is true. `rows` ascend."""

    columns: Ints
    rows: Ints
    mask: Bools

    @classmethod
    def at(cls, places: list[tuple[int, int]]) -> "Cells":
        """Makes the cells at those pairs of a column and a row."""
        pairs = np.array(places, np.int64).reshape(-1, 2)
        columns, down = np.unique(pairs[:, 0], return_inverse=True)
        rows, across = np.unique(pairs[:, 1], return_inverse=True)
        mask = np.zeros((columns.size, rows.size), bool)
        mask[down, across] = True
        return cls(columns, rows, mask)


class _Window(NamedTuple):
    """Some series from the row `first` on. The arrays but `columns` are (columns, rows)."""

    columns: Ints
    first: int
    moves: Floats
    """The log of each price over the last known one, or NaN."""
    changes: Floats
    """Each price less the last known one, or NaN."""
    periods: Ints
    """How many periods each move spans."""
    own: Bools
    """Whether the move begins or ends on one of the cells that are judged."""


def series_added(names: list[str], currency: str | None = None) -> list[Notice]:
    """Notes the series that a change begins, since a misspelt name begins one too.

    `currency` is the dataset's, if it has exchange rates, so that a new series may be foreign.
    """
    fact = f"The dataset has new series: {quoted_list(names)}."
    advice = "If a name is misspelt, list it in a revision's remove."
    if currency:
        advice += f" Prices count as {currency}, unless an instrument states another currency."
    return [Notice("series_added", fact, advice, names[:100])] if names else []


def arrival_caveats(
    quotes: Quotes, own: Cells, new_rows: Ints, volatilities: Container[str] = ()
) -> list[Notice]:
    """Warns of jumps and stale prices among the `own` cells, and of gaps in the `new_rows`."""
    stale = _stale_caveats(quotes, own) if quotes.kind == "prices" else []
    return [*jump_caveats(quotes, own, volatilities), *stale, *_gap_caveats(quotes, new_rows)]


def jump_caveats(quotes: Quotes, own: Cells, volatilities: Container[str] = ()) -> list[Notice]:
    """Warns of moves to or from the `own` cells that look like a split or a bad price."""
    if quotes.kind in ("losses", "pnl"):
        return []
    jumps: dict[int, tuple[int, float, float | None]] = {}
    markets: dict[int, tuple[float, float]] = {}
    for window in _windows(quotes, own):
        for place, step in np.argwhere(window.own & (np.abs(window.moves) > _SMALL)).tolist():
            column, row = int(window.columns[place]), window.first + step
            if column in jumps:
                continue
            if row not in markets:
                markets[row] = _market(quotes, row)
            name = quotes.names[column]
            is_volatility = name in volatilities or is_named_volatility(name)
            move = float(window.moves[place, step])
            if is_volatility and abs(move) < _LARGE_FOR_VOLATILITY:
                continue
            if not quotes.relative[column]:
                usual = _usual(window.changes[place], step)
                if (
                    abs(move) > _LARGE
                    and abs(window.changes[place, step]) > _ABSOLUTE_STANDS_OUT * usual
                ):
                    jumps[column] = row, move, None
                continue
            shared, spread = markets[row]
            past = _usual(window.moves[place], step)
            usual = max(past * math.sqrt(window.periods[place, step]), spread)
            size = abs(move - shared)
            ratio = float(_RATIOS[np.abs(np.log(_RATIOS) - size).argmin()])
            miss = abs(math.log(ratio) - size)
            is_large = abs(move) > _LARGE and size > _LARGE_STANDS_OUT * usual
            is_exact = past and size > _SMALL_STANDS_OUT * usual and miss < max(_NEAR * usual, 0.01)
            if is_exact or is_large:
                is_split = quotes.lead and miss < max(2 * _NEAR * usual, 0.03)
                jumps[column] = row, move, (ratio if move < 0 else 1 / ratio) if is_split else None
    return [_jump_notice(quotes, jumps)] if jumps else []


def _jump_notice(quotes: Quotes, jumps: dict[int, tuple[int, float, float | None]]) -> Notice:
    """`jumps` has each column's row, log move, and the ratio of a split that would explain it."""
    told = list(jumps.items())[:_MOST_TOLD]
    words = [
        f"{quoted(quotes.names[column])} {math.expm1(min(move, 700)):+.1%} {quotes.when(row)}"
        for column, (row, move, _) in told
    ]
    moves = listing(words, total=len(jumps))
    fact = f"A move looks like a split, a bad price or a change of unit: {moves}."
    advice = "Unless it is real, store the corrected values."
    if calendar := quotes.calendar:
        splits = [
            {"series": quotes.names[column], "date": calendar.dates[row], "ratio": ratio}
            for column, (row, _, ratio) in told
            if ratio
        ]
        advice = f"If a value is wrong, {_correction(quotes, told[0][0], told[0][1][0])}"
        if splits:
            revision = json.dumps({"splits": splits}, ensure_ascii=False)
            advice = f"If it is a split, check the ratio and send the revision {revision}. {advice}"
    return Notice("possible_split", fact, advice, subjects_of(quotes.names, jumps))


def _correction(quotes: Quotes, column: int, row: int) -> str:
    """Ends a sentence of advice with the revision that replaces one value."""
    if not quotes.calendar:
        return "store the corrected values."
    values = {quotes.names[column]: {quotes.calendar.dates[row]: None}}
    revision = json.dumps({"values": values}, ensure_ascii=False)
    return f"send a revision like {revision}, with the right value if you have it."


def _windows(quotes: Quotes, own: Cells) -> Iterator[_Window]:
    """Yields the moves around the `own` cells, a block of series at a time."""
    if not (used := own.rows[own.mask.any(axis=0)]).size:
        return
    first = max(int(used[0]) - _RECENT_ROWS - 1, 0)
    stop = min(int(used[-1]) + 2, quotes.values.shape[1])
    inside = (own.rows >= first) & (own.rows < stop)
    size, steps = max(_BLOCK_VALUES // (stop - first), 1), np.arange(stop - first)
    for start in range(0, own.columns.size, size):
        columns = own.columns[start : start + size]
        values = quotes.values[columns, first:stop]
        values[quotes.lacks(values, columns)] = np.nan
        is_own = np.zeros(values.shape, bool)
        is_own[:, own.rows[inside] - first] = own.mask[start : start + size, inside]
        if not quotes.lead:
            moves = _log_returns(quotes, values)
            yield _Window(columns, first, moves, values, np.ones(values.shape, np.int64), is_own)
            continue
        known = np.maximum.accumulate(np.where(np.isnan(values), 0, steps), axis=1)
        last = np.pad(known[:, :-1], ((0, 0), (1, 0)))
        before = np.take_along_axis(values, last, axis=1)
        before[:, 0] = np.nan
        is_own |= np.take_along_axis(is_own, last, axis=1)
        yield _Window(
            columns, first, _log_ratios(values, before), values - before, steps - last, is_own
        )


def _log_ratios(after: Floats, before: Floats) -> Floats:
    with np.errstate(all="ignore"):
        return np.where((after > 0) & (before > 0), np.log(after) - np.log(before), np.nan)


def _log_returns(quotes: Quotes, values: Floats) -> Floats:
    return values if quotes.kind == "log_returns" else np.log(np.maximum(1 + values, 1e-9))


def _usual(moves: Floats, step: int) -> float:
    """Gives the usual size of one series' moves before `step`, or 0 if too few are known."""
    sizes = np.abs(moves[max(step - _RECENT_ROWS, 0) : step])
    if (sizes := sizes[sizes > 0]).size < _FEWEST_MOVES:
        return 0.0
    return float(max(np.median(sizes), np.median(sizes[-_LATEST_MOVES:])))


def _market(quotes: Quotes, row: int) -> tuple[float, float]:
    """Gives the series' median log move on a row, and their median distance from it."""
    columns = np.flatnonzero(quotes.relative)
    columns = columns[:: columns.size // _MARKET_READ + 1]
    values = quotes.values[columns, row]
    before = quotes.values[columns, row - 1]
    moves = _log_ratios(values, before) if quotes.lead else _log_returns(quotes, values)
    if (moves := moves[~np.isnan(moves)]).size < _MARKET:
        return 0.0, 0.0
    shared = float(np.median(moves))
    spread = float(np.median(np.abs(moves - shared)))
    # No market moves so far. The whole row is in another unit, or under the wrong names.
    return (shared, spread) if max(abs(shared), spread) < _SMALL else (0.0, 0.0)


def _stale_caveats(quotes: Quotes, own: Cells) -> list[Notice]:
    runs: dict[int, tuple[int, int]] = {}
    lively, copied = np.zeros((2, quotes.values.shape[1]), np.int64)
    suspects: list[int] = []
    for window in _windows(quotes, own):
        is_still, has_moved = window.changes == 0, np.abs(window.changes) > 0
        stills, moves = is_still.cumsum(axis=1), has_moved.cumsum(axis=1)
        earlier = np.maximum.accumulate(np.where(has_moved, stills, 0), axis=1)
        run, chance = stills - earlier, (earlier + 0.5) / (earlier + moves + 1)
        is_lively = window.own & (is_still | has_moved) & (chance < 0.2)
        rows = slice(window.first, window.first + run.shape[1])
        lively[rows] += is_lively.sum(axis=0)
        copied[rows] += (is_lively := is_lively & is_still).sum(axis=0)
        suspects += window.columns[is_lively.any(axis=1)].tolist()
        places, steps = np.nonzero(window.own & is_still & (run >= _STILL_PERIODS))
        is_stale = chance[places, steps] ** run[places, steps] < _UNLIKELY
        for place, step in zip(places[is_stale].tolist(), steps[is_stale].tolist(), strict=True):
            runs[int(window.columns[place])] = window.first + step, int(run[place, step])
    notices = []
    if (copies := np.flatnonzero((lively > 1) & (copied >= _COPIED_SHARE * lively))).size:
        row = int(copies[-1])
        same = [
            c for c in suspects if quotes.values[c, row] == quotes.values[c, row - 1]
        ] or suspects
        fact = f"{copied[row]} of {lively[row]} prices {quotes.when(row)} repeat the ones before."
        advice = f"If an old row was sent again, {_correction(quotes, same[0], row)}"
        notices.append(Notice("stale_series", fact, advice, subjects_of(quotes.names, same)))
    # A halt that has been reported for days must not hide a new one.
    severities: tuple[Severity, ...] = "caution", "note"
    for severity in severities:
        is_old = severity == "note"
        if columns := [c for c, (_, run) in runs.items() if (run > _KNOWN_AFTER) == is_old]:
            words = [
                f"{quoted(quotes.names[c])} for {runs[c][1]} periods, {quotes.when(runs[c][0])}"
                for c in columns[:_MOST_TOLD]
            ]
            fact = f"Prices that stand still hide their risk: {listing(words, total=len(columns))}."
            advice = f"If a price is stale, {_correction(quotes, columns[0], runs[columns[0]][0])}"
            subjects = subjects_of(quotes.names, columns)
            notices.append(Notice("stale_series", fact, advice, subjects, severity))
    return notices


def _gap_caveats(quotes: Quotes, rows: Ints) -> list[Notice]:
    """Notes the gaps that begin on those rows. A series that has ended is so named only once."""
    found, size = [], max(_BLOCK_VALUES // max(rows.size, 1), 1)
    for start in range(0, len(quotes.names), size):
        block = slice(start, start + size)
        values, before = quotes.values[block, rows], quotes.values[block, np.maximum(rows - 1, 0)]
        begins = quotes.lacks(values, block) & ~(np.isnan(values) & np.isnan(before))
        found += (start + np.flatnonzero(begins.any(axis=1))).tolist()
    if not found:
        return []
    what = "gaps, or prices that are not positive," if quotes.needs_positive else "gaps"
    fact = f"The new rows have {what} in {quoted_list(quotes.names[c] for c in found)}."
    advice = "Append late values with partial. Until then, a request needs `missing`."
    return [Notice("series_with_gaps", fact, advice, subjects_of(quotes.names, found))]
