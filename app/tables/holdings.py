"""A list of what is held, from a custodian's file or from a few typed lines."""

import math
import re
from collections.abc import Collection

from app.core.notices.base import Notice
from app.core.notices.errors import LimitError, RiskError
from app.tables import dates, names, numbers
from app.tables.base import (
    AmbiguousError,
    Cell,
    Options,
    Row,
    UnreadableError,
    is_missing,
    lines_of,
    listed,
    shown,
)
from app.tables.formats import read_rows
from app.tables.holdings_base import Holdings, Stated
from app.tables.holdings_rows import (
    MOST_COLUMNS,
    find_header,
    is_header,
    typed,
    upright,
    without_trades,
)
from app.tables.holdings_words import (
    AMOUNTS,
    LONG,
    MULTIPLIER,
    NAMES,
    NEUTRAL,
    NO_AMOUNT,
    PRICE,
    SCALED,
    SHORT,
    SIDE,
    TERM,
    Unit,
    is_known_heading,
    unit_rank,
)

_MOST_CELLS = 1_000_000
_EXAMPLE = "Give a name and an amount on each line, such as: AAPL, 250000"
UNIT_ASSUMED = Notice(
    "holdings_unit_assumed",
    "The holdings were read as amounts of money.",
    "If they count shares or contracts, head their column Quantity.",
)


def read_holdings(
    content: bytes, series: Collection[str] = (), quantities: bool | None = None
) -> Holdings:
    """Reads a file of holdings into an amount for each name: money, quantities or weights.

    `series` are the names that have a history. They pick the column of names, and a holding that
    differs from one only in case takes its spelling. The others are returned as they are written.
    `quantities` says what the amounts are; if it is None, the header does. Every refusal is on the
    field `holdings`, but for a question about `quantities`.
    """
    known = {names.folded(name): name for name in series} | {name: name for name in series}
    try:
        return _read(content, known, quantities)
    except RiskError as error:
        message = f"In the holdings: {error.message}"
        if error.field == "quantities":
            raise AmbiguousError(message, error.field, error.choices) from None
        raise type(error)(message, "holdings") from None


def _read(content: bytes, known: dict[str, str], quantities: bool | None) -> Holdings:
    notices: list[Notice] = []
    rows, read_as = read_rows(content, Options(), _MOST_CELLS, notices)
    if max(len(row.cells) for row in rows) * len(rows) > 4 * _MOST_CELLS:
        raise LimitError(f"The limit is {_MOST_CELLS:,} cells. Send a smaller file.")
    # A lone column of numbers is no list of holdings, so there is no doubt about its commas.
    notices = [notice for notice in notices if notice.code != "separator_guessed"]
    held = without_trades(rows, notices)
    layouts = [upright(held)]
    if held is rows and read_as.separator in (",", " ", "none"):
        as_lines = Options(encoding=read_as.encoding, separator="none")
        layouts.append([typed(row) for row in read_rows(content, as_lines, _MOST_CELLS, [])[0]])
    readings, refusals = [], []
    for layout in layouts:
        try:
            reading = _Reading(layout, known, quantities, read_as.separator, [*notices])
            readings.append(reading.holdings())
        except AmbiguousError:
            raise
        except RiskError as refusal:
            refusals.append(refusal)
    if not readings:
        raise refusals[0]
    return max(readings, key=lambda found: sum(name in known for name in found.amounts))


class _Reading:
    unit_was_assumed = False

    def __init__(
        self,
        rows: list[Row],
        known: dict[str, str],
        quantities: bool | None,
        separator: str | None,
        notices: list[Notice],
    ) -> None:
        self.known, self.separator, self.notices = known, separator, notices
        header = find_header(rows)
        start = 0 if header is None else header + 1
        self.header = None if header is None else rows[header]
        self.skipped = rows[: header or 0]
        filled = [row for row in rows[start:] if any(cell != "" for cell in row.cells)]
        self.rows = [row for row in filled if not self.header or row.cells != self.header.cells]
        valued = [row for row in self.rows if any(map(numbers.is_number, row.cells))]
        if not valued:
            raise UnreadableError(f"There are no amounts. {_EXAMPLE}")
        shape = self.header or min(valued, key=lambda row: max(len(row.cells), 2))
        self.headings = [dates.as_text(c)[:100] * bool(self.header) for c in shape.cells]
        if len(self.headings) > MOST_COLUMNS:
            raise LimitError(f"The limit is {MOST_COLUMNS} columns. {_EXAMPLE}")
        self._fill_sides(valued)
        self.numeric = [
            column
            for column in range(len(self.headings))
            if 2 * sum(numbers.is_number(row.at(column)) for row in valued) >= len(valued)
        ]
        self.labels = self._name_columns(valued)
        self.column, self.unit = self._amount_column(quantities)
        self.listed = {self._spelling(row.at(self.labels[0])) for row in valued}

    def _fill_sides(self, rows: list[Row]) -> None:
        """Of a column for long amounts and one for short, each row leaves one empty."""
        pair = [c for c, h in enumerate(self.headings) if names.says(h, r"\b(long|short)\b")]
        for row in rows if len(pair) > 1 else ():
            if any(numbers.is_number(row.at(column)) for column in pair):
                row.cells.extend([""] * (pair[-1] + 1 - len(row.cells)))
                for column in pair:
                    row.cells[column] = 0.0 if is_missing(row.at(column)) else row.at(column)

    def _spelling(self, cell: Cell) -> str:
        name = " ".join(dates.as_text(cell).split())
        return self.known.get(name) or self.known.get(names.folded(name), name)

    def _named(self, pattern: str) -> int | None:
        return next((c for c, h in enumerate(self.headings) if names.says(h, pattern)), None)

    def _name_columns(self, valued: list[Row]) -> list[int]:
        """The best first. Another stands in where a holding, such as cash, has no ticker."""

        def rank(column: int) -> tuple[int, int, bool]:
            found = {self._spelling(row.at(column)) for row in valued}
            by_name = (i for i, w in enumerate(NAMES) if names.says(self.headings[column], w))
            return (
                -len(found & self.known.keys()),
                next(by_name, len(NAMES)),
                column in self.numeric or dates.is_date(valued[0].at(column)),
            )

        filled = [c for c in range(len(self.headings)) if any(row.at(c) for row in valued)]
        ranks = {column: rank(column) for column in filled or [0]}
        best, *others = sorted(ranks, key=ranks.__getitem__)
        if dates.is_date(valued[0].at(best)):
            raise UnreadableError(f"This is a history, with dates for names. {_EXAMPLE}")
        return [best, *(c for c in others if ranks[c][1] < len(NAMES) and not ranks[c][2])]

    def _amount_column(self, quantities: bool | None) -> tuple[int, Unit]:
        columns = [c for c in self.numeric if c != self.labels[0]]
        columns = [c for c in columns if not names.says(self.headings[c], MULTIPLIER)]
        if self._named(r"\blong\b") in columns:
            columns = [c for c in columns if not names.says(self.headings[c], r"\bshort\b")]
        ranks = {c: rank for c in columns if (rank := unit_rank(self.headings[c])) is not None}
        neutral = [c for c in columns if c not in ranks and names.says(self.headings[c], NEUTRAL)]
        fitting = [c for c in ranks if quantities in (None, AMOUNTS[ranks[c]][0] == "quantities")]
        if fitting:
            # Of values in several currencies, only those in the base currency add up.
            column = min(fitting, key=lambda c: (ranks[c], names.says(self.headings[c], "local")))
            return column, AMOUNTS[ranks[column]][0]
        if ranks and not neutral:
            column = min(ranks, key=ranks.__getitem__)
            if not names.says(self.headings[column], "^amounts?$"):
                raise UnreadableError(
                    f"{shown(self.headings[column])} holds {AMOUNTS[ranks[column]][0]}, but "
                    f"{'quantities were' if quantities else 'money was'} asked for. Change one."
                )
            neutral = [column]
        usable = neutral or [c for c in columns if not names.says(self.headings[c], NO_AMOUNT)]
        if len(usable) != 1:
            raise UnreadableError(
                f"No one column holds the amounts. Head it Amount or Quantity. {_EXAMPLE}"
            )
        if quantities is None and any("%" in str(row.at(usable[0])) for row in self.rows):
            return usable[0], "weights"
        if quantities is None and self._named(PRICE) is not None:
            raise AmbiguousError(
                f"{shown(self.headings[usable[0]])} stands beside a price, so it could count "
                "shares or money. Set quantities to true or false.",
                "quantities",
                {"true": "It counts shares or contracts", "false": "It is money"},
            )
        if quantities is None:
            self.unit_was_assumed = True
            self.notices.append(UNIT_ASSUMED)
        return usable[0], "quantities" if quantities else "money"

    def holdings(self) -> Holdings:
        lines = self._lines()
        values = self._values([row for _, row in lines])
        if not lines[-1][0] and math.isclose(values[-1], math.fsum(values[:-1]), rel_tol=1e-4):
            self.skipped.append(lines.pop()[1])
        amounts: dict[str, float] = {}
        spellings: dict[str, str] = {}
        repeats = []
        for (name, row), value in zip(lines, values, strict=False):
            if not name:
                raise UnreadableError(f"Line {row.line} has an amount, but no name. Give it one.")
            name = name if name in self.known else spellings.setdefault(names.folded(name), name)
            repeats += [name] * (name in amounts)
            amounts[name] = amounts.get(name, 0.0) + value
        if not amounts or not math.isfinite(sum(map(abs, amounts.values()))):
            raise UnreadableError(f"There are no usable amounts. {_EXAMPLE}")
        self._check([row for _, row in lines], list(dict.fromkeys(repeats)))
        name_column = self.headings[self.labels[0]] or None
        columns = [h or f"column {c + 1}" for c, h in enumerate(self.headings)]
        read_as = Stated(
            columns[self.labels[0]],
            columns[self.column],
            self.unit,
            self.header.line if self.header else 0,
        )
        return Holdings(
            amounts,
            self.unit,
            name_column,
            self.notices,
            self.unit_was_assumed,
            read_as,
            columns,
            [columns[c] for c in self.numeric],
        )

    def _lines(self) -> list[tuple[str, Row]]:
        """Each holding's name and row. Totals, section titles and footers are set aside."""
        if (
            self.header
            and self._spelling(self.header.at(self.labels[0])) in self.known
            and not is_known_heading(self.header.at(self.column))
        ):
            raise self._no_amount(self.header)
        self._require_one_table()
        valued = [row.line for row in self.rows if numbers.is_number(row.at(self.column))]
        lines = []
        for row in self.rows:
            found = (self._spelling(row.at(column)) for column in self.labels)
            name = next((name for name in found if name.strip("-\u2013\u2014")), "")
            filled = [dates.as_text(cell) for cell in row.cells if cell != ""]
            is_known = name in self.known
            if not is_known and (self._is_total(name) or self._is_total(filled[0])):
                self.skipped.append(row)
            elif numbers.is_number(row.at(self.column)):
                if any(cell != "" for cell in row.cells[len(self.headings) :]):
                    raise UnreadableError(
                        f"Line {row.line} has too many cells, as when an amount holds the "
                        "separator. Write amounts without thousands separators."
                    )
                lines.append((name, row))
            elif is_known or (len(filled) > 1 and self._is_spoilt(row, valued[0], valued[-1])):
                raise self._no_amount(row)
            else:
                self.skipped.append(row)
        if not lines:
            raise UnreadableError(f"There are only totals. {_EXAMPLE}")
        return lines

    def _require_one_table(self) -> None:
        """Holdings under another header would pass for titles, or be read by the wrong columns."""
        for rows in (self.skipped, self.rows):
            other = next((i for i, row in enumerate(rows) if self._starts_table(row)), len(rows))
            cells = (cell for row in rows[other + 1 :] for cell in row.cells)
            if self.header and any(self._spelling(cell) in self.known for cell in cells):
                raise AmbiguousError(
                    f"Lines {rows[other].line} and {self.header.line} head two tables with "
                    "different columns. Put all the holdings under one header."
                )

    def _starts_table(self, row: Row) -> bool:
        texts = (dates.as_text(cell)[:100] for cell in row.cells)
        return is_header(row) and any(names.says(text, "|".join(NAMES)) for text in texts)

    def _is_total(self, name: str) -> bool:
        """Of everything, or of one holding's lots, as in "AAPL Total"."""
        rest = re.sub(r"^(sub)?total |\s(sub)?total$", "", name, flags=re.IGNORECASE)
        return names.is_total(name) or (rest != name and self._spelling(rest) in self.listed)

    def _is_spoilt(self, row: Row, first_line: int, last_line: int) -> bool:
        """Whether a row without an amount is a holding, and not a title or a footer."""
        if (first_line if self.header is None else self.header.line) < row.line < last_line:
            return True
        cell = dates.as_text(row.at(self.column))
        is_next = row.line in (first_line - 1, last_line + 1) and len(row.cells) >= len(
            self.headings
        )
        return is_next and (is_missing(cell) or not _is_zero(cell)) and not dates.is_date(cell)

    def _no_amount(self, row: Row, column: int | None = None) -> RiskError:
        cell = shown(row.at(self.column if column is None else column))
        return UnreadableError(f"Line {row.line} has {cell} for an amount. Correct or remove it.")

    def _decimal_mark(self, rows: list[Row]) -> str:
        mark, doubtful = numbers.decimal_evidence(row.at(self.column) for row in rows)
        others = (row.at(column) for row in rows for column in self.numeric)
        if mark := mark or numbers.decimal_evidence(others)[0]:
            return mark
        if doubtful is not None:
            cell, line = rows[doubtful].at(self.column), rows[doubtful].line
            doubt = f"{shown(cell)} on line {line} could be a decimal or have a thousands separator"
            if self.separator == ";":
                raise AmbiguousError(f"{doubt}. Write it without one, or with two decimals.")
            read = numbers.parse(dates.as_text(cell), ".")
            message = f"In the holdings, {doubt}. It was read as {read:g}."
            self.notices.append(Notice("decimal_guessed", message))
        return "."

    def _values(self, rows: list[Row]) -> list[float]:
        decimal = self._decimal_mark(rows)

        def parsed(column: int) -> list[float | None]:
            try:
                return numbers.parse_column((row.at(column) for row in rows), decimal)
            except numbers.BadCellError as error:
                raise self._no_amount(rows[error.row], column) from None

        values = [value or 0.0 for value in parsed(self.column)]
        if (shorts := self._short_column()) is not None:
            values = [v - abs(short or 0) for v, short in zip(values, parsed(shorts), strict=True)]
        if self.unit == "quantities" and (sizes := self._named(MULTIPLIER)) is not None:
            values = [v * (size or 1) for v, size in zip(values, parsed(sizes), strict=True)]
        if self.unit == "weights" and not any("%" in str(row.at(self.column)) for row in rows):
            says_so = names.says(self.headings[self.column], "%|percent|pct")
            # Fractions would mean ten times leverage.
            if says_so or sum(map(abs, values)) > 10:
                values = [value / 100 for value in values]
        return [
            -abs(v) if short else v for v, short in zip(values, self._shorts(rows), strict=True)
        ]

    def _shorts(self, rows: list[Row]) -> list[bool]:
        """Which rows a column of words marks as short, or as sold."""
        for column, heading in enumerate(self.headings):
            words = [dates.as_text(row.at(column))[:100] for row in rows]
            found = set(map(names.plain, words)) - {""}
            says_side = found <= {"long", "short"} and not names.says(heading, TERM)
            if not found or column in self.numeric or not (says_side or names.says(heading, SIDE)):
                continue
            odd = [w for w in words if not is_missing(w) and not names.says(w, f"{LONG}|{SHORT}")]
            if odd and column not in self.labels:
                message = f"{listed([*dict.fromkeys(odd)])} in {shown(heading)} changed no sign."
                self.notices.append(Notice("holdings_doubtful", message))
            if column != self.labels[0] and any(shorts := [names.says(w, SHORT) for w in words]):
                return shorts
        return [False] * len(rows)

    def _short_column(self) -> int | None:
        """Where long and short amounts have a column each, that of the short ones."""
        own = names.plain(self.headings[self.column])
        twin = re.sub(r"\blong\b", "short", own)
        return None if twin == own else self._named(f"^{re.escape(twin)}$")

    def _differing(self, rows: list[Row], pattern: str) -> list[str]:
        if (column := self._named(pattern)) is None:
            return []
        found = {dates.as_text(c).upper() for row in rows if not is_missing(c := row.at(column))}
        return sorted(found) if len(found) > 1 else []

    def _check(self, rows: list[Row], repeats: list[str]) -> None:
        warn = self.notices.append
        if repeats and (days := self._differing(rows, r"^(date|datum|as ?of( date)?)$")):
            raise UnreadableError(f"They are of several dates: {listed(days)}. Keep one date.")
        if repeats:
            fact = f"The lines of {listed(repeats)} were added up."
            warn(Notice("holdings_summed", fact, subjects=repeats))
        if self.skipped:
            skipped = sorted(self.skipped, key=lambda row: row.line)
            starts = [dates.as_text(next(filter(None, row.cells), "")) for row in skipped]
            fact = f"Left out {lines_of(skipped)} of the holdings: {listed(starts)}."
            warn(Notice("lines_skipped", fact, severity="caution"))
        if self.unit != "money":
            return
        heading = self.headings[self.column]
        if currencies := self._differing(rows, r"^(currency|ccy|wahrung|devise)$"):
            fact = f"The holdings name {listed(currencies)}. No amount was converted."
            warn(Notice("holdings_doubtful", fact))
        if names.says(heading, SCALED):
            fact = f"Figures are in the unit of {shown(heading)}, unscaled."
            warn(Notice("holdings_doubtful", fact))
        notional = self._named("notional") or self.column
        if futures := [r for r in rows if _is_zero(r.at(self.column)) > _is_zero(r.at(notional))]:
            fact = (
                f"A holding on {lines_of(futures)} has a notional but no value, as a future "
                "has. Its risk is left out."
            )
            warn(Notice("holdings_doubtful", fact, "Put the notional in the value's place."))


def _is_zero(cell: Cell) -> bool:
    return not re.search("[1-9]", dates.as_text(cell))
