"""Named series of losses, with nothing said of what is held."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import NamedTuple

import numpy as np

from app.core.notices.base import Notice
from app.core.notices.catalogue import Severity
from app.core.notices.quoting import listing, quoted, quoted_list
from app.core.numerics.arrays import Bools, Floats

# Squares and sums of losses within this range neither overflow nor vanish.
LARGEST, SMALLEST = 1e100, 1e-100
Compounds = bool | Bools
"""Whether losses are simple returns, which compound over a horizon: all alike, or for each."""

# A warning about a large dataset names no more series than this.
_MOST_SUBJECTS, _MOST_LISTED = 100, 10


def subjects_of(names: Sequence[str], columns: Iterable[int]) -> list[str]:
    """Lists the names of the series in `columns`, or of the first 100, as a warning's subjects."""
    return [names[column] for column in islice(columns, _MOST_SUBJECTS)]


class Counted(Mapping[int, str]):
    """Column -> "3 in 'AAPL'". A wide dataset has very many, so each is worded only when read."""

    def __init__(self, counts: dict[int, int], names: Sequence[str]) -> None:
        self._counts, self._names = counts, names

    def __getitem__(self, column: int) -> str:
        return f"{self._counts[column]} in {quoted(self._names[column])}"

    def __iter__(self) -> Iterator[int]:
        return iter(self._counts)

    def __len__(self) -> int:
        return len(self._counts)

    def listed(self) -> str:
        """The first few, for a message."""
        return listing([*islice(self.values(), _MOST_LISTED)], _MOST_LISTED, len(self))


class Findings(NamedTuple):
    """One kind of warning about single series. Each book is told only of those that it uses."""

    code: str
    template: str
    """The warning's fact, with {} where the series are listed."""
    words: Mapping[int, str]
    """Column -> how that series is listed, the most notable first."""
    advice: str = ""
    names: Sequence[str] = ()
    """The names of all series, by column."""
    counts_proxies: bool = False
    """Whether it also concerns a book that uses such a series only as a proxy."""

    def about(self, used: Bools, severity: Severity | None = None) -> list[Notice]:
        """Gives the warning, if any, for a book that uses the series of this (series,) mask."""
        if not (columns := [column for column in self.words if used[column]]):
            return []
        words = [self.words[column] for column in columns[:_MOST_LISTED]]
        fact = self.template.format(listing(words, _MOST_LISTED, len(columns)))
        subjects = subjects_of(self.names, columns) if self.names else ()
        return [Notice(self.code, fact, self.advice, subjects, severity)]


@dataclass(frozen=True)
class History:
    """Named series of losses on one unit, oldest first and without gaps. It has no positions."""

    names: tuple[str, ...]
    unit_losses: Floats
    """(periods, series): the loss on one unit of each."""
    probabilities: Floats | None = field(default=None, kw_only=True)
    """Of each period, where they are not equally likely."""
    blank: tuple[int, ...] = field(default=(), kw_only=True)
    """The series that are not held, and so gappy that zeros stand in for all their losses."""
    are_returns: Compounds = field(default=False, kw_only=True)
    """Whether the losses are simple returns, so that a unit cannot lose more than 1."""

    @property
    def periods(self) -> int:
        return len(self.unit_losses)

    @property
    def worth(self) -> float:
        """The effective sample size: how many equally likely periods these amount to."""
        likely = self.probabilities
        return self.periods if likely is None else 1 / float(likely @ likely)

    def listed(self, columns: Iterable[int]) -> str:
        """The names of some series, for a message."""
        columns = sorted(columns.tolist() if isinstance(columns, np.ndarray) else columns)
        return quoted_list(self.names[column] for column in columns)

    def notice(self, code: str, fact: str, columns: Iterable[int]) -> Notice:
        """Makes a warning about the series in `columns`, which are listed at the {} in `fact`."""
        subjects = subjects_of(self.names, columns := sorted(columns))
        return Notice(code, fact.format(self.listed(columns)), subjects=subjects)

    def by_series(self, found: Iterable[tuple[int, Iterable[Notice]]]) -> list[Notice]:
        """Merges (column, warnings) pairs into one for each code, in its first series' words."""
        by_code: dict[str, dict[int, Notice]] = {}
        for column, notices in found:
            for notice in notices:
                by_code.setdefault(notice.code, {})[column] = notice
        return [
            each[min(each)].within(self.listed(each), subjects_of(self.names, sorted(each)))
            for each in by_code.values()
        ]
