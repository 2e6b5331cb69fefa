"""Reads a whole file."""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from datetime import datetime

from app.core.notices.base import Notice
from app.core.notices.errors import LimitError
from app.tables import by_rows, calendars, dates, headers, long, numbers, timeline, vectors, zones
from app.tables.base import (
    LONGEST_NAME,
    MOST_CHOICES,
    NO_DATES,
    AmbiguousError,
    Cell,
    Columns,
    Options,
    Row,
    UnreadableError,
    is_missing,
    lines_of,
    listed,
    no_such_column,
    shown,
)
from app.tables.formats import read_rows
from app.tables.layout import EACH, Layout, find_layout
from app.tables.names import folded, is_pnl, is_total
from app.tables.numbers import decimal_mark
from app.tables.suggesting import parts_of, suggest, suggest_series

# Dates, labels and empty cells come on top of the values that the limits count.
_CELLS_PER_VALUE = 2
_SPARE_CELLS = 10_000
_SPARE_COLUMNS = 50


@dataclass(frozen=True)
class Table:
    """A file's columns of numbers, by name, with their dates and how the file was read.

    Each column has a value for each row, in the file's units, and None is a gap.
    """

    dates: list[str] | None
    columns: Columns
    """Oldest first."""
    suggested_column: str
    read_as: Options
    percent_columns: list[str]
    """Those that were written with a percent sign, and are fractions now."""
    notices: list[Notice]
    other_value_columns: list[str] = field(default_factory=list)
    """What else a long table could give for each series."""
    empty_columns: list[str] = field(default_factory=list)
    """Those that were left out because they hold nothing but gaps."""
    moments: list[datetime] | None = None
    """As the file wrote them, with the times of day that `dates` may lack."""
    rows_of: Callable[[str], "Table"] | None = None
    """One series of a long table, with all of its columns."""
    are_scenarios: bool = False
    """Whether the rows are the places of a P&L vector, whose order in time is unknown."""
    units: dict[str, str] = field(default_factory=dict)
    """The unit of each column for which the file states one, in the file's words."""
    span: int = 1
    """The periods that each row sums up. With more than 1, the rows overlap."""
    attributes: dict[str, list[str | None]] = field(default_factory=dict)
    """Where each row of the file is a series, its other texts, in the order of `columns`."""

    @property
    def suggested_columns(self) -> list[str]:
        """The P&L of desks or trades is added up. Anything else is taken alone."""
        if not is_pnl(self.read_as.value_column or ""):
            return [self.suggested_column]
        parts = parts_of(self.columns)
        return [name for name in parts if is_total(name)][:1] or parts


def read_table(content: bytes, options: Options, most_values: int, most_series: int) -> Table:
    """Reads a text file or workbook into a `Table`, and guesses whatever `options` leave open.

    A file that is unreadable, ambiguous or over either limit raises a `RiskError`.
    """
    notices: list[Notice] = []
    most_cells = _CELLS_PER_VALUE * most_values + _SPARE_CELLS
    rows, read_as = read_rows(content, options, most_cells, notices)
    read_as = replace(read_as, time_zone=options.time_zone, duplicates=options.duplicates)
    across = None if options.layout == "columns" else by_rows.dates_across(rows, options)
    if across or options.layout == "rows":
        options = replace(options, header_line=across or options.header_line)
        return _of_rows(rows, options, read_as, most_values, most_series, notices)
    width = max(len(row.cells) for row in rows)
    # Each series may come with its own dates, and a blank column.
    if width > 3 * most_series + _SPARE_COLUMNS:
        raise LimitError(f"The limit is {most_series:,} series, and there are {width:,} columns.")
    if width * len(rows) > 4 * _CELLS_PER_VALUE * most_values + _SPARE_CELLS:
        raise LimitError(f"The limit is {most_values:,} values. Send a smaller file.")
    if found := vectors.find_vectors(rows, options, most_values, most_series, notices):
        return _of_vectors(found, options, read_as, notices)

    return _Sheet(rows, options, read_as, notices).table(most_values, most_series)


class _Sheet:
    """A file whose dates, if it has any, run down its rows: a wide table or a long one.

    `columns` has the numbers of each column, and `faults` what is wrong with the spoilt ones.
    Those keep their names, so that no other is suggested in their place in silence.
    """

    def __init__(
        self, rows: list[Row], options: Options, read_as: Options, notices: list[Notice]
    ) -> None:
        layout, names, header_line = _laid_out(rows, options, read_as.header_line, notices)
        self.layout, self.names, self.body = layout, names, layout.body
        self.options, self.notices = options, notices
        self.zone = zones.zone_named(options.time_zone)
        self.have_own_dates = calendars.have_own_dates(layout, names, options.date_column)
        self.stamps, self.moments, date_format = None, None, None
        if layout.date_column is not None and not self.have_own_dates:
            stamps, date_format = timeline.read_moments(layout, names)
            self.stamps = zones.as_read(stamps, date_format, self.zone)
            self.moments = zones.local_days(self.stamps, self.zone, notices)
            if not (options.date_column or options.series_column):
                calendars.require_history(layout, names, self.moments)
            read_as = replace(read_as, date_column=names[layout.date_column])
        parts = timeline.further_date_parts(names, layout.date_column)
        dated = {layout.date_column, *layout.calendars, *parts}
        self.positions = {name: column for column, name in enumerate(names) if column not in dated}
        self.cells, self.texts = _number_cells(layout, self.positions, notices)
        decimal = options.decimal or decimal_mark(self.cells, self.body, read_as.separator, notices)
        self.columns, self.faults = _parse_columns(self.cells, self.body, decimal)
        self.sound = {name: v for name, v in self.columns.items() if name not in self.faults}
        self.read_as = replace(
            read_as, decimal=decimal, date_format=date_format, header_line=header_line
        )

    def table(self, most_values: int, most_series: int) -> Table:
        options = (
            replace(self.options, series_column="none") if self.have_own_dates else self.options
        )
        pivot = long.find_pivot(
            self.body, self.positions, self.columns, self.faults, self.moments, options
        )
        wanted = pivot.value_column if pivot else options.value_column or suggest(self.columns)
        if fault := self.faults.get(wanted):
            raise UnreadableError(f"{fault} Correct or empty that cell.")
        limits = most_values, most_series
        table = self._of_long(pivot, limits) if pivot else self._of_wide(limits)
        values = table.columns[table.suggested_column]
        span = calendars.span_of(self.layout, self.names, values, self.notices)
        return replace(table, moments=self.stamps, span=span)

    def _of_long(self, pivot: long.Pivot, limits: tuple[int, int]) -> Table:
        body, cells, sound, moments = self.body, self.cells, self.sound, self.moments
        value, notices = pivot.value_column, self.notices
        _percent_columns({value: cells[value]}, sound, notices)
        pairs = zip(pivot.labels, cells[value], strict=True)
        in_percent = {
            folded(label) for label, cell in pairs if isinstance(cell, str) and "%" in cell
        }
        read_as = replace(self.read_as, series_column=",".join(pivot.keys), value_column=value)
        of_file = [*notices]

        def rows_of(series: str) -> Table:
            found = [*of_file]
            days, own = long.one_series(series, pivot, body, sound, moments, found)
            percent = _percent_columns({name: cells[name] for name in own}, sound, [])
            return Table(days, own, value, replace(read_as, value_column=None), percent, found)

        when, columns = long.widen(pivot, body, sound, moments, *limits, notices)
        percent = [name for name in columns if folded(name) in in_percent]
        others = [name for name in sound if name not in (*pivot.keys, value)]
        suggested = suggest_series(columns, value)
        return Table(when, columns, suggested, read_as, percent, notices, others, rows_of=rows_of)

    def _of_wide(self, limits: tuple[int, int]) -> Table:
        body, columns, notices, read_as = self.body, self.sound, self.notices, self.read_as
        _report_left_out(self.texts, self.faults, notices)
        timeline.require_room(len(columns), len(body), *limits)
        percent = _percent_columns({name: self.cells[name] for name in columns}, columns, notices)
        when = None
        if self.options.series_column == "none":
            read_as = replace(read_as, series_column="none")
        if self.have_own_dates:
            series, date_format = calendars.by_own_dates(
                self.layout, self.names, columns, self.options, self.zone, notices
            )
            when, columns = timeline.on_one_calendar(series, *limits, notices)
            read_as = replace(read_as, date_format=date_format, date_column=EACH)
        elif self.moments is None:
            notices.append(NO_DATES)
        elif self.options.duplicates:
            entries = (
                (row, name, moment, value)
                for name, values in columns.items()
                for row, moment, value in zip(body, self.moments, values, strict=True)
            )
            series = timeline.by_series(entries, "value", self.options.duplicates, notices)
            when, columns = timeline.on_one_calendar(series, *limits, notices)
        else:
            when, columns = timeline.in_date_order(columns, self.moments, body, notices)
        empty = [n for n in self.texts if all(is_missing(r.at(self.positions[n])) for r in body)]
        stated = headers.stated_units(self.layout, self.names)
        units = {name: unit for name, unit in stated.items() if name in columns}
        suggested = self.options.value_column or suggest(columns)
        return Table(when, columns, suggested, read_as, percent, notices, [], empty, units=units)


def _laid_out(
    rows: list[Row], options: Options, known_line: int | None, notices: list[Notice]
) -> tuple[Layout, list[str], int | None]:
    """Gives the layout, the names of the columns and their line, which the format may fix."""
    date_format = options.date_format and dates.known_format(options.date_format)
    line, column = known_line or options.header_line, None
    if (name := options.date_column) not in (None, EACH):
        # The names are known only once the data have been found.
        names, _ = headers.name_columns(find_layout(rows, line, date_format, []), line, [])
        if name not in names:
            raise no_such_column(name or "", names, "date_column")
        column = names.index(name)
    layout = find_layout(rows, line, date_format, notices, column)
    return layout, *headers.name_columns(layout, line, notices)


def _of_rows(
    rows: list[Row],
    options: Options,
    read_as: Options,
    most_values: int,
    most_series: int,
    notices: list[Notice],
) -> Table:
    """Reads a file that has a row for each series, and a column for each period."""
    found, read_as, percent = by_rows.series_in(rows, options, read_as, notices)
    timeline.require_room(len(found.names), found.values.shape[1], most_values, most_series)
    names = [name[:LONGEST_NAME] for name in found.names]
    if odd := [name for name, count in Counter(names).items() if count > 1 or not name]:
        keys = [k for k, texts in found.attributes.items() if len({*texts} - {None}) == len(names)]
        fault = f"several are named {shown(odd[0])}" if odd[0] else "one has no name"
        raise AmbiguousError(
            f"Each row is a series, but {fault}. Set series_column to a column that names them.",
            "series_column",
            {key: key for key in keys[:MOST_CHOICES]},
        )
    if options.layout is None:
        fact = f"The dates stand across line {read_as.header_line}, so each row is a series."
        notices.append(Notice("series_in_rows", fact, "If not, set layout to columns."))
    columns: Columns = {
        name: [None if math.isnan(value) else value for value in values.tolist()]
        for name, values in zip(names, found.values, strict=True)
    }
    when = None
    if found.dates is None:
        notices.append(NO_DATES)
    else:
        moments = [*map(datetime.fromisoformat, found.dates)]
        heading = [Row(read_as.header_line or 0, [])] * len(moments)
        when, columns = timeline.in_date_order(columns, moments, heading, notices)
    suggested = suggest_series(columns, "")
    table = Table(when, columns, suggested, read_as, percent, notices)
    return replace(table, moments=found.moments, attributes=found.attributes)


def _of_vectors(
    found: vectors.Vectors, options: Options, read_as: Options, notices: list[Notice]
) -> Table:
    columns: Columns = {}
    marks = (numbers.decimal_evidence(cells)[0] for cells in found.cells.values())
    decimal = options.decimal or next(filter(None, marks), ".")
    for name, cells in found.cells.items():
        try:
            columns[name] = numbers.parse_column(cells, decimal)
        except numbers.BadCellError as error:
            raise UnreadableError(
                f"On line {found.lines[name]}, scenario {error.row + 1} is "
                f"{shown(cells[error.row])}, which is no number. Correct it, or set decimal."
            ) from None
    read_as = replace(
        read_as,
        decimal=decimal,
        header_line=found.header_line,
        series_column=found.series_column,
        value_column=found.value_column,
    )
    percent = _percent_columns(found.cells, columns, notices)
    suggested = suggest_series(columns, found.value_column)
    return Table(None, columns, suggested, read_as, percent, notices, are_scenarios=True)


def _percent_columns(
    cells: dict[str, list[Cell]], columns: Columns, notices: list[Notice]
) -> list[str]:
    percent = [name for name in cells if any(isinstance(c, str) and "%" in c for c in cells[name])]
    if percent:
        message = f"Percentages in {listed(percent)} were divided by 100: 5% is 0.05."
        notices.append(Notice("percent_converted", message, subjects=percent))
    for name in percent:
        if any(
            value and "%" not in str(cell)
            for cell, value in zip(cells[name], columns[name], strict=True)
        ):
            fact = f"Only some cells of {shown(name)} have a percent sign."
            notices.append(Notice("percent_mixed", fact, "Check the rest.", [name]))
    return percent


def _number_cells(
    layout: Layout, positions: dict[str, int], notices: list[Notice]
) -> tuple[dict[str, list[Cell]], list[str]]:
    """The columns of numbers, and the names of the others."""
    body, cells, left_out = layout.body, {}, []
    numeric = set(layout.number_columns)
    for name, column in positions.items():
        found = [row.at(column) for row in body]
        # The layout saw a sample of the rows, which can miss a sparse column.
        first = next((cell for cell in found if not is_missing(cell)), None)
        if column in numeric or (first is not None and numbers.is_number(first)):
            cells[name] = found
        elif first is not None or name != f"column {column + 1}":
            left_out.append(name)
    if short := [row for row in body if len(row.cells) <= max(layout.number_columns)]:
        fact = f"Cells are missing from the end of {lines_of(sorted(short))}, and count as empty."
        notices.append(Notice("short_rows", fact))
    if not cells:
        raise UnreadableError("The file has dates, but no column of numbers beside them.")
    return cells, left_out


def _parse_columns(
    cells: dict[str, list[Cell]], body: list[Row], decimal: str
) -> tuple[Columns, dict[str, str]]:
    """The values, and what is wrong with each spoilt column."""
    columns: Columns = {}
    faults = {}
    for name, column in cells.items():
        try:
            columns[name] = numbers.parse_column(column, decimal)
        except numbers.BadCellError as error:
            columns[name], cell = [None], column[error.row]
            why = (
                f"has a decimal mark other than {decimal!r}"
                if numbers.is_number(cell)
                else "is no number"
            )
            faults[name] = f"On line {body[error.row].line}, {shown(cell)} in {shown(name)} {why}."
    return columns, faults


def _report_left_out(texts: list[str], faults: dict[str, str], notices: list[Notice]) -> None:
    if texts:
        fact = f"Left out {listed(texts)}: text, or empty."
        notices.append(Notice("columns_skipped", fact, subjects=texts))
    notices += [
        Notice("columns_skipped", f"{fault} That column was left out.", "", [name], "caution")
        for name, fault in list(faults.items())[:20]
    ]
    if rest := list(faults)[20:]:
        fact = f"Likewise left out {len(rest)} more: {listed(rest)}."
        notices.append(Notice("columns_skipped", fact, "", rest, "caution"))
