"""What the methods give back."""

import html
import os
from pathlib import Path
from typing import Any

from tailgauge import display, tables


class Record(dict[str, Any]):
    """An object of the service's JSON: a dict whose keys are also attributes."""

    def __getattr__(self, name: str) -> Any:
        try:
            return self[name]
        except KeyError:
            known = f"{list(self)[:30]}" + f" and {len(self) - 30} more" * (len(self) > 30)
            raise AttributeError(f"There is no {name!r} here, only {known}.") from None

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *filter(str.isidentifier, self)]


class Result(Record):
    """The answer of one operation."""

    def __init__(self, operation: str, answer: Record) -> None:
        super().__init__(answer)
        self.operation = operation

    def to_frame(self, part: str | None = None) -> Any:
        """The main table as a DataFrame, or another part, such as "ranking" or "groups"."""
        import pandas

        table = tables.table_of(self.operation, self, part)
        frame = pandas.DataFrame(table.columns)
        if "date" in frame and frame["date"].notna().all():
            has_offset = any(len(text) > 19 for text in frame["date"])
            frame["date"] = pandas.to_datetime(frame["date"], format="ISO8601", utc=has_offset)
        if not table.labels:
            return frame
        return frame.set_index(table.labels).rename_axis(table.labels)

    def plot(self, ax: Any = None, **options: Any) -> Any:
        """Draws a rolling run, contributions or the kernel curve, and gives matplotlib's Axes.

        A rolling run takes `measure="es"`. Contributions take a `level`, by default the highest.
        """
        from tailgauge.plots import plot

        return plot(self, ax, **options)

    def __repr__(self) -> str:
        return display.as_text(self.operation, self)

    def _repr_html_(self) -> str:
        return display.as_html(self.operation, self)


class Report:
    """A whole HTML page."""

    def __init__(self, page: str) -> None:
        self.html = page

    def save(self, path: str | os.PathLike[str]) -> None:
        Path(path).write_text(self.html, encoding="utf-8")

    def _repr_html_(self) -> str:
        frame = '<iframe sandbox srcdoc="{}" style="width:100%;height:80vh;border:0"></iframe>'
        return frame.format(html.escape(self.html))
