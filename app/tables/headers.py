"""The columns' names."""

from collections import Counter

from app.core.notices.base import Notice
from app.tables import dates
from app.tables.base import LONGEST_NAME, Row, UnreadableError, lines_of
from app.tables.layout import Layout, is_text
from app.tables.names import says

_MOST_HEADER_ROWS = 30
_UNIT = r"^(units?( of measure)?|einheit|unite|unidad(es)?|unita)\W*$"


def name_columns(
    layout: Layout, header_line: int | None, notices: list[Notice]
) -> tuple[list[str], int | None]:
    """A distinct name for every column of the body, and the header's line."""
    width = max(len(row.cells) for row in layout.body)
    top = [_over_series(row, layout) for row in layout.above[-_MOST_HEADER_ROWS:]]
    candidates = [row for row in top if _names_columns(row, layout)]
    if header_line is None:
        candidates = _without_stamps(candidates, layout)
        header = max(reversed(candidates), key=lambda row: _promise(row, layout), default=None)
    else:
        header = next((row for row in layout.above if row.line == header_line), None)
        if header_line and header is None:
            raise UnreadableError(f"Line {header_line} is blank, or past the end.", "header_line")
    names, used = [""] * width, []
    if header:
        names, used = _aligned(header, layout, width), [header]
        for other in sorted(candidates, key=lambda row: abs(row.line - header.line)):
            wanted = [names[column] for column in layout.number_columns]
            if (
                other.line != header.line
                and abs(other.line - header.line) <= 2
                and len(set(wanted)) < len(wanted)
            ):
                pairs = zip(names, _spread(other, width), strict=True)
                names = [
                    " ".join(pair if other.line > header.line else pair[::-1]).strip()
                    for pair in pairs
                ]
                used.append(other)
    else:
        _require_even(
            layout.body, Counter(len(row.cells) for row in layout.body).most_common(1)[0][0]
        )
    lines_used = {row.line for row in used}
    if skipped := [row for row in layout.above if row.line not in lines_used]:
        notices.append(Notice("lines_skipped", f"Left out {lines_of(skipped)} above the data."))
    return _distinct(names, layout, notices), header.line if header else None


def _over_series(row: Row, layout: Layout) -> Row:
    """A ticker that stands over a series' own dates names the empty cell after it."""
    if not layout.calendars:
        return row
    cells = [*row.cells, ""]
    for column in layout.calendars:
        if (
            is_text(cell := row.at(column))
            and cells[column + 1] == ""
            and not dates.is_date_word(cell)
        ):
            cells[column : column + 2] = "", cell
    return Row(row.line, cells if cells[-1] else cells[:-1])


def _names_columns(row: Row, layout: Layout) -> bool:
    cells = [row.at(column) for column in layout.number_columns]
    if layout.date_column is not None and dates.is_date_word(row.at(layout.date_column)):
        return any(cell != "" for cell in cells)
    is_one_short = len(row.cells) == len(layout.body[0].cells) - 1 and layout.date_column == 0
    return 3 * sum(cell != "" for cell in cells) >= len(cells) or (
        is_one_short and row is layout.above[-1] and all(map(is_text, row.cells))
    )


def _without_stamps(candidates: list[Row], layout: Layout) -> list[Row]:
    """Drops rows of dates, such as the day of publication, where another row names every column.

    With such a date in them, the names would change from one day's file to the next.
    """
    cells = {row.line: [row.at(column) for column in layout.number_columns] for row in candidates}
    dated = {line for line in cells if 2 * sum(map(dates.is_date, cells[line])) > len(cells[line])}
    distinct = {line for line in cells if len(set(cells[line]) - {""}) == len(cells[line])}
    if not (naming := max(distinct - dated, default=0)):
        return candidates
    # Distinct dates below all the names are names too, such as the expiries of futures.
    stamps = {line for line in dated if line < naming or line not in distinct}
    return [row for row in candidates if row.line not in stamps]


def stated_units(layout: Layout, names: list[str]) -> dict[str, str]:
    """The unit that a row above the data states for each column, such as "Percent"."""
    for row in layout.above[-_MOST_HEADER_ROWS:]:
        if says(dates.as_text(row.at(layout.date_column or 0))[:LONGEST_NAME], _UNIT):
            units = {names[column]: row.at(column) for column in layout.number_columns}
            return {name: str(unit)[:LONGEST_NAME] for name, unit in units.items() if is_text(unit)}
    return {}


def _promise(row: Row, layout: Layout) -> tuple[bool, int]:
    names = {cell for column, cell in enumerate(row.cells) if column != layout.date_column} - {""}
    has_date_word = layout.date_column is not None and dates.is_date_word(
        row.at(layout.date_column)
    )
    fills_the_width = len(row.cells) <= len(layout.body[0].cells) + 1
    return has_date_word, len(names) * fills_the_width


def _texts(row: Row) -> list[str]:
    return [" ".join(dates.as_text(cell).split()) for cell in row.cells]


def _aligned(header: Row, layout: Layout, width: int) -> list[str]:
    names, first = _texts(header), layout.body[0]
    # R's write.table gives the row names no header.
    has_row_names = len(names) == len(first.cells) - 1 and first.cells[-1] != ""
    has_points = any(
        "." in dates.as_text(cell) for row in layout.body[:20] for cell in row.cells[1:]
    )
    if (
        has_row_names
        and has_points
        and (layout.date_column == 1 if dates.is_date_word(names[0]) else layout.date_column == 0)
    ):
        names = ["", *names]
    _require_even(layout.body, len(names))
    names[0] = names[0].lstrip("# ") or names[0]
    return (names + [""] * width)[:width]


def _require_even(body: list[Row], width: int) -> None:
    for row in body:
        if len(row.cells) > width and any(cell != "" for cell in row.cells[width:]):
            raise UnreadableError(
                f"Line {row.line} has {len(row.cells)} cells where {width} are expected, as when "
                "numbers hold the separator and are not in quotes. Quote them, or set separator "
                "or header_line."
            )


def _spread(row: Row, width: int) -> list[str]:
    """A merged cell names all the columns up to the next."""
    names = (_texts(row) + [""] * width)[:width]
    for column in range(2, width):
        names[column] = names[column] or names[column - 1]
    return names


def _distinct(names: list[str], layout: Layout, notices: list[Notice]) -> list[str]:
    taken: dict[str, None] = {}
    numeric, is_renamed = set(layout.number_columns), False
    for column, name in enumerate(names):
        name = name[:LONGEST_NAME] or f"column {column + 1}"
        is_renamed |= name in taken and column in numeric
        while name in taken:
            name = f"{name} ({column + 1})"
        taken[name] = None
    if is_renamed:
        notices.append(Notice("columns_renamed", "Columns of the same name were numbered."))
    return list(taken)
