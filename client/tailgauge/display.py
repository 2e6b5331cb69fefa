"""A result as a person would like to see it, in a terminal or a notebook."""

from html import escape
from typing import Any

from tailgauge.tables import Answer, Table, table_of

_MOST_ROWS, _MOST_COLUMNS, _WIDEST_CELL = 30, 12, 40
_SUMMARIES = {
    "allocation": ("totals", "groups", "units", "risk_factors"),
    "rolling-backtest": ("ranking",),
    "rolling-allocation": ("ranking",),
}
# The objects whose own figures belong in the heading.
_SPELLED_OUT = (
    "data_used",
    "joint_fit",
    "before",
    "after",
    "es_change",
    "traffic_light",
    "latest_year",
    "attribution",
    "stress_window",
)
_UNSHOWN = ("version", "seed", "note", "first_date", "start_index", "end_index")


def as_text(operation: str, answer: Answer) -> str:
    lines = [operation, *(f"  {key}: {value}" for key, value in _facts(answer))]
    for rows in _grids(operation, answer):
        widths = [max(len(row[place]) for row in rows) for place in range(len(rows[0]))]
        lines += ["", *("  ".join(map(str.rjust, row, widths)) for row in rows)]
    return "\n".join(lines + _warnings(answer))


def as_html(operation: str, answer: Answer) -> str:
    facts = "; ".join(f"{escape(key)}: <b>{escape(value)}</b>" for key, value in _facts(answer))
    parts = [f"<p><b>{escape(operation)}</b> &mdash; {facts}</p>"]
    for heading, *body in _grids(operation, answer):
        rows = [_html_row("th", heading), *(_html_row("td", row) for row in body)]
        parts.append(f"<table>{''.join(rows)}</table>")
    parts += [f"<p>{escape(line)}</p>" for line in _warnings(answer)]
    # A notebook would read the text between two dollar signs as mathematics.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def _html_row(tag: str, cells: list[str]) -> str:
    return f"<tr>{''.join(f'<{tag}>{escape(cell)}</{tag}>' for cell in cells)}</tr>"


def _facts(answer: Answer) -> list[tuple[str, str]]:
    def figures(found: Answer) -> list[tuple[str, Any]]:
        return [
            (k, v)
            for k, v in found.items()
            if isinstance(v, str | int | float) and k not in _UNSHOWN
        ]

    facts = [(key, _shown(value)) for key, value in figures(answer)]
    for key in _SPELLED_OUT:
        if found := figures(answer.get(key) or {}):
            facts.append((key, ", ".join(f"{name} {_shown(value)}" for name, value in found)))
    return facts


def _grids(operation: str, answer: Answer) -> list[list[list[str]]]:
    found = (table_of(operation, answer, part) for part in _SUMMARIES.get(operation, (None,)))
    return [grid for table in found if len(grid := _grid(table)) > 1]


def _grid(table: Table) -> list[list[str]]:
    names = list(table.columns)[:_MOST_COLUMNS]
    rows = zip(*(table.columns[name][:_MOST_ROWS] for name in names), strict=True)
    grid = [names, *([_clipped(_shown(cell)) for cell in row] for row in rows)]
    if names and len(table.columns[names[0]]) > _MOST_ROWS:
        grid.append(["..."] * len(names))
    return [[*row, "..."] for row in grid] if len(table.columns) > len(names) else grid


def _clipped(text: str) -> str:
    return text if len(text) <= _WIDEST_CELL else f"{text[: _WIDEST_CELL - 3]}..."


def _shown(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 10_000 else f"{value:,.5g}"
    return "" if value is None else str(value)


def _warnings(answer: Answer) -> list[str]:
    return [f"Warning ({found['code']}): {found['message']}" for found in answer["warnings"]]
