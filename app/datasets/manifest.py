"""The sums that vouch for a stored dataset: one for each piece, and one for its row."""

import json
from collections.abc import Mapping
from typing import Any, NamedTuple

from app.storage.sums import sum_of

# The columns that never change. The id, which does, is in the manifest.
_SUMMED = (
    "token",
    "owner",
    "kind",
    "price_changes",
    "series_count",
    "rows",
    "first_date",
    "as_of",
    "bytes",
    "warnings",
    "manifest",
)


class Manifest(NamedTuple):
    """A dataset's id, the sums of its pieces by part and position, and its warnings' fields."""

    id: str
    sums: list[list[str]]
    notices: list[Any]
    parent: str | None = None
    """The id of the dataset that this one was made from."""
    base: str | None = None
    """The token of the dataset that this one is stored as a patch on."""
    depth: int = 0
    """How many patches lead from a whole copy to this dataset."""
    base_bytes: int = 0
    """The size of that copy and of the patches before this one."""

    @classmethod
    def of(cls, row: Mapping[str, Any]) -> "Manifest | None":
        """Reads a dataset's row, and raises ValueError if it is damaged.

        It gives None for a row of release 1.1.0, which has no sums.
        """
        if row["manifest"] is None and row["sum"] is None:
            return None
        if row["sum"] != _sum_of_row(row):
            raise ValueError("The row does not match its sum.")
        return cls(**json.loads(row["manifest"]))

    def columns(self, row: Mapping[str, Any]) -> dict[str, str]:
        """Gives the `manifest` and `sum` to store with the rest of a dataset's row."""
        manifest = {"manifest": json.dumps(self._asdict())}
        return manifest | {"sum": _sum_of_row({**row, **manifest})}


def _sum_of_row(row: Mapping[str, Any]) -> str:
    return sum_of(row["name"] or b"", *(row[column] for column in _SUMMED))
