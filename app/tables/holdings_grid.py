"""The tables in a file of holdings, and which of them list what is held."""

from collections import Counter
from collections.abc import Iterable
from math import isclose

from app.core.notices.errors import Answer, LimitError
from app.core.numerics.lazy import lazy
from app.tables import dates, names, numbers
from app.tables.base import (
    MOST_CHOICES,
    AmbiguousError,
    Cell,
    Row,
    UnreadableError,
    is_missing,
    listed,
    no_such_column,
)
from app.tables.holdings_base import EXAMPLE, Histories, Stated
from app.tables.holdings_rows import MOST_COLUMNS, find_header, is_header
from app.tables.holdings_words import NAMES, is_known_heading

ALL_TABLES = "all tables"
# A row of this many different words, above numbers, heads a table in any language.
_WORDS_OF_A_HEADER = 4


class Grid:
    """One table: its header, if it has one, and the rows under it."""

    def __init__(
        self, header: Row | None, rows: list[Row], histories: Histories, stated: Stated
    ) -> None:
        self.header, self.rows, self.histories, self.stated = header, rows, histories, stated
        self.valued = [row for row in rows if _has_numbers(row)]
        shape = header or min(self.valued, key=lambda row: max(len(row.cells), 2))
        if len(shape.cells) > MOST_COLUMNS:
            raise LimitError(f"The limit is {MOST_COLUMNS} columns. {EXAMPLE}")
        self.headings = [dates.as_text(cell)[:100] * bool(header) for cell in shape.cells]
        # What a caller calls each column, which must tell it from the others.
        self.titles = [
            heading if heading and heading not in self.headings[:c] else f"column {c + 1}"
            for c, heading in enumerate(self.headings)
        ]
        self._marks: dict[int, str | None] = {}

    @lazy
    def numeric(self) -> list[int]:
        """The columns in which most of the cells that hold anything are numbers."""
        counts = Counter(
            (column, numbers.is_number(cell))
            for row in self.valued
            for column, cell in enumerate(row.cells)
            if not is_missing(cell)
        )
        return [c for c in range(len(self.titles)) if counts[c, True] >= max(counts[c, False], 1)]

    @lazy
    def text_columns(self) -> dict[int, str]:
        """The heading of each column that holds neither numbers nor the names."""
        taken = {*self.numeric, self.name_column}
        return {c: heading for c, heading in enumerate(self.headings) if c not in taken}

    @lazy
    def name_column(self) -> int:
        """The column that names the most histories, or else the one that is headed like names."""
        if self.stated.name_column is not None:
            return self.column(self.stated.name_column, "name_column")

        def rank(column: int) -> tuple[int, int, bool, int]:
            found = {self.histories.spelling(row.at(column)) for row in self.valued}
            by_heading = (i for i, w in enumerate(NAMES) if names.says(self.headings[column], w))
            is_text = column not in self.numeric and not dates.is_date(self.valued[0].at(column))
            known = sum(name in self.histories.prices for name in found)
            return -known, next(by_heading, len(NAMES)), not is_text, -len(found) * is_text

        filled = [c for c in range(len(self.titles)) if any(row.at(c) for row in self.valued)]
        return min(filled or [0], key=rank)

    @lazy
    def known(self) -> set[str]:
        """The names in the table that have a history."""
        return {name for name in map(self.name, self.valued) if name in self.histories.prices}

    @lazy
    def amount_columns(self) -> list[int]:
        """The columns that are headed like amounts, and hold some."""
        headed = (c for c in self.numeric if is_known_heading(self.headings[c]))
        return [c for c in headed if any(self.number(row, c) for row in self.valued)]

    def column(self, title: str, field: str) -> int:
        """Finds the column that a caller named in `field`."""
        for same in (str, names.folded):
            if same(title) in (titles := [*map(same, self.titles)]):
                return titles.index(same(title))
        raise no_such_column(title, self.titles, field)

    def condition(self, text: str, field: str) -> tuple[int, list[Row]]:
        """The column that a text such as "Side=S" names, and the rows that have that value."""
        title, _, value = text.rpartition("=")
        if not title:
            raise UnreadableError("Give a column and one of its values, such as Side=S.", field)
        column, value = self.column(title.strip(), field), names.folded(value)
        return column, [row for row in self.rows if names.folded(self.text(row, column)) == value]

    def headed(self, pattern: str) -> int | None:
        return next((c for c, h in enumerate(self.headings) if names.says(h, pattern)), None)

    def name(self, row: Row) -> str:
        return self.histories.spelling(row.at(self.name_column))

    def text(self, row: Row, column: int) -> str:
        return "" if is_missing(cell := row.at(column)) else dates.as_text(cell)[:100]

    def number(self, row: Row, column: int) -> float | None:
        if isinstance(cell := row.at(column), float):
            return cell
        return numbers.parse(cell, self.decimal_mark(column) or ".")

    def decimal_mark(self, column: int) -> str | None:
        """The mark that was stated, or that this column or another proves."""
        if column not in self._marks:
            own = numbers.decimal_evidence(row.at(column) for row in self.valued)[0]
            self._marks[column] = self.stated.decimal or own or self._common_mark
        return self._marks[column]

    @lazy
    def _common_mark(self) -> str | None:
        cells = (row.at(column) for column in self.numeric for row in self.valued)
        return numbers.decimal_evidence(cells)[0]

    def says_total(self, row: Row) -> bool:
        """Whether a row is surely a total. "Total Return Fund" is one only if it adds up."""
        name = self.name(row)
        cells = row.cells if is_missing(name) else [name, next(filter(None, row.cells), "")]
        texts = (dates.as_text(cell)[:100] for cell in cells)
        return any(names.is_total(text) or names.says(text, r"\bsub.?total\b") for text in texts)

    def repeats(self, other: "Grid") -> bool:
        """Whether this table only restates some of the other's holdings, at the same amounts."""
        rows = [row for row in self.valued if any(self.number(row, c) for c in self.amount_columns)]
        theirs = {other.name(row): row for row in other.valued}

        def agree(row: Row, own: int, their: int) -> bool:
            twin = theirs.get(self.name(row))
            mine, same = self.number(row, own), twin and other.number(twin, their)
            return bool(mine and same and isclose(mine, same))

        return any(
            all(agree(row, own, their) for row in rows)
            for own in self.amount_columns
            for their in other.amount_columns
        )


def tables_held(rows: list[Row], histories: Histories, stated: Stated) -> list[Grid]:
    """The tables that list the holdings. It asks if a second one could hold others."""
    tables = _split(rows, histories, stated)
    grids = [
        Grid(*table, histories, stated) for table in tables if any(map(_has_numbers, table[1]))
    ]
    if (line := stated.header_line) is not None:
        chosen = [grid for grid in grids if (grid.header.line if grid.header else 0) == line]
        if not chosen:
            message = f"Line {line} heads no table of amounts. Set holdings_header_line to another."
            answers = [
                *map(_answer, grids[:MOST_CHOICES]),
                Answer("Find the header", holdings_header_line=[]),
            ]
            raise UnreadableError(message, "holdings_header_line", answers)
        return chosen
    if len(grids) < 2:
        return grids
    # A column that was named picks its table.
    named = {names.folded(title) for title in (stated.name_column, stated.amount_column) if title}
    grids = [grid for grid in grids if named <= {*map(names.folded, grid.titles)}] or grids
    lists = [g for g in grids if g.known or (g.amount_columns and _has_names(g.headings))]
    lists = lists or [grid for grid in grids if grid.header]
    best, *rest = sorted(lists, key=lambda g: (-len(g.known), not g.amount_columns, -len(g.valued)))
    if len(rest) < MOST_CHOICES:
        rest = [
            g for g in rest if not g.repeats(best) and (g.amount_columns or g.known - best.known)
        ]
    if not rest or stated.lines_where == ALL_TABLES:
        return [best, *rest]
    first, second = sorted(grid.header.line if grid.header else 1 for grid in (best, rest[0]))
    raise AmbiguousError(
        f"Lines {first} and {second} head two tables with different columns, and each could list "
        f"holdings. Set holdings_header_line to one, or lines_where to '{ALL_TABLES}'.",
        "holdings_header_line",
        [
            *map(_answer, [best, *rest][: 2 * MOST_CHOICES]),
            Answer("Add the tables up", lines_where=ALL_TABLES),
        ],
    )


def _answer(grid: Grid) -> Answer:
    line = grid.header.line if grid.header else 0
    first = listed([*filter(None, map(grid.name, grid.valued[:3]))])
    label = f"The table from line {line or 1}: {len(grid.valued)} lines, such as {first}"
    return Answer(label, holdings_header_line=str(line))


def _split(
    rows: list[Row], histories: Histories, stated: Stated
) -> list[tuple[Row | None, list[Row]]]:
    """Each header with its rows, after the rows above any. A repeated header goes on its table."""
    if stated.header_line == 0:
        return [(None, rows)]
    lines = {stated.header_line} if stated.header_line else set()
    found = set(_header_lines(rows, histories))
    if not found and not lines and (place := find_header(rows)) is not None:
        found = {rows[place].line}
    lines |= found
    current: list[Row] = []
    tables: dict[tuple[Cell, ...], tuple[Row | None, list[Row]]] = {(): (None, current)}
    for row in rows:
        if row.line not in lines:
            current.append(row)
            continue
        # A statement may begin each line with the name of its section.
        key = tuple(row.cells[len(row.cells) > _WORDS_OF_A_HEADER :])
        if row.line == stated.header_line and key in tables:
            tables[key] = (row, tables[key][1])
        current = tables.setdefault(key, (row, []))[1]
    return list(tables.values())


def _header_lines(rows: list[Row], histories: Histories) -> Iterable[int]:
    """The lines of words that stand above numbers, and are no holding without its amount."""
    words: list[Row] = []
    is_first = True
    for row in rows:
        if not _has_numbers(row):
            words.append(row)
            continue
        if not words:
            continue
        places = [c for c, cell in enumerate(row.cells[:MOST_COLUMNS]) if numbers.is_number(cell)]
        above = [w for w in words if 2 * sum(not is_missing(w.at(c)) for c in places) > len(places)]
        headers = [w for w in above if is_header(w) and (is_first or _has_names(w.cells))] or [
            w
            for w in above
            if len({cell for cell in w.cells if not is_missing(cell)}) >= _WORDS_OF_A_HEADER
            and not any(histories.spelling(cell) in histories.prices for cell in w.cells)
        ]
        if headers:
            is_first = False
            yield max(reversed(headers), key=lambda w: sum(cell != "" for cell in w.cells)).line
        words = []


def _has_numbers(row: Row) -> bool:
    return any(map(numbers.is_number, row.cells))


def _has_names(headings: Iterable[Cell]) -> bool:
    return any(names.says(dates.as_text(heading)[:100], "|".join(NAMES)) for heading in headings)
