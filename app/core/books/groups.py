"""Sums over nested groups, which read each series once however deep the groups go."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from app.core.books.holdings import Holdings
from app.core.history.portfolio import NO_HEDGE, combine
from app.core.numerics.arrays import Floats, Ints, spans

# Losses that are not laid out series by series are turned round this many at a time.
_TURNED_AT_ONCE = 2_000_000


@dataclass(frozen=True)
class Groups(Sequence[Ints]):
    """Nested groups of series. As a sequence, it gives the columns of every series under each."""

    under: Sequence[Ints]
    starts: Ints
    columns: Ints
    """The series that are directly in group i, from `starts[i]` up to `starts[i + 1]`."""
    parents: Sequence[tuple[int, list[int]]]
    """The groups that hold others, with those others. Inner ones come first."""

    @classmethod
    def nested(
        cls, under: Sequence[Ints], own: Sequence[Ints], parents: Sequence[tuple[int, list[int]]]
    ) -> "Groups":
        starts = np.cumsum([0, *map(len, own)])
        return cls(under, starts, np.concatenate([np.empty(0, np.int64), *own]), parents)

    @classmethod
    def of(cls, groups: Sequence[Ints]) -> "Groups":
        return groups if isinstance(groups, Groups) else cls.nested(groups, groups, ())

    def __len__(self) -> int:
        return len(self.under)

    def __getitem__(self, index: Any) -> Any:
        return self.under[index]

    def __iter__(self) -> Iterator[Ints]:
        return iter(self.under)

    def add(self, amounts: Floats, positions: Floats) -> Floats:
        """(groups, anything): each one's positions times its rows of (series, anything)."""
        holdings = Holdings(self.starts, self.columns, positions[self.columns])
        # Few series are read twice, so it is quickest to read each whole.
        sums = holdings.combine(np.ascontiguousarray(amounts), range(len(self)), amounts.shape[1])
        for parent, children in self.parents:
            sums[parent] += sums[children].sum(axis=0)
        return sums

    def losses(self, rows: Floats, positions: Floats) -> Floats:
        """(groups, rows) from (rows, series). A perfect hedge leaves zero, as in `combine`."""
        step = len(rows) if rows.T.flags.c_contiguous else _TURNED_AT_ONCE // positions.size + 1
        blocks = (rows[span.start : span.stop].T for span in spans(len(rows), step))
        parts = [self.add(block, positions) for block in blocks]
        sums = np.hstack(parts) if parts[1:] else parts[0]
        sizes = np.abs(sums)
        busiest = np.abs(rows[sizes.max(axis=0).argmax()])
        gross = self.add(busiest[:, None], np.abs(positions))[:, 0]
        for group in np.flatnonzero(sizes.max(axis=1) < NO_HEDGE * gross).tolist():
            sums[group] = combine(rows[:, self.under[group]], positions[self.under[group]])
        return sums
