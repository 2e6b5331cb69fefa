"""The groups that a dataset's attributes make: Rates, Rates/Swaps and so on."""

from collections.abc import Sequence

import numpy as np

from app.core.books.groups import Groups
from app.core.history.source import Descriptions, Source
from app.core.notices.errors import LimitError, RiskError
from app.core.numerics.arrays import Ints
from app.operations.groups import Grouping
from app.schemas.base import quoted, suggestion

NO_TEXT = "(none)"
"""Stands for an attribute that a unit lacks, so that each tier adds up to the total."""
MOST_GROUPS = 50_000


def group_by(source: Source, attributes: Sequence[str]) -> Grouping:
    """Each group comes before those within it, and they go in the order of their texts."""
    tiers = [_coded(source, name, f"group_by[{i}]") for i, name in enumerate(attributes)]
    order = np.lexsort([codes for _, codes in reversed(tiers)])
    ordered = np.array([codes[order] for _, codes in tiers])
    begins = np.logical_or.accumulate(np.diff(ordered, axis=1, prepend=-1) != 0, axis=0)
    if (count := int(begins.sum())) > MOST_GROUPS:
        message = f"This makes {count:,} groups, and the limit is {MOST_GROUPS:,}. Use fewer tiers."
        raise LimitError(message, "group_by")
    runs = [np.split(order, np.flatnonzero(tier)[1:])[::-1] for tier in begins]
    paths: list[list[str]] = []
    under: list[Ints] = []
    children: dict[int, list[int]] = {}
    latest = [0] * len(tiers)
    for place, depth in np.argwhere(begins.T).tolist():
        outer = paths[latest[depth - 1]] if depth else []
        latest[depth] = len(paths)
        if depth:
            children.setdefault(latest[depth - 1], []).append(len(paths))
        paths.append([*outer, tiers[depth][0][ordered[depth, place]]])
        under.append(runs[depth].pop())
    names, series = _names_of(paths), source.holdable.names
    members = [
        [names[child] for child in children[i]] if i in children else _copies(series, run)
        for i, run in enumerate(under)
    ]
    own = [run[:0] if i in children else run for i, run in enumerate(under)]
    return Grouping(names, members, paths, Groups.nested(under, own, [*children.items()][::-1]))


def _copies(names: Sequence[str], columns: Ints) -> list[str]:
    """Copies lie side by side in memory. Gathering the names took a third of every answer."""
    return [names[column].encode().decode() for column in columns.tolist()]


def _coded(source: Source, attribute: str, field: str) -> tuple[list[str], Ints]:
    """An attribute's texts in order, and each unit's place among them."""
    described = source.descriptions or Descriptions(source.quotes.column_of, source.attributes)
    if not (known := described.attributes):
        message = "The dataset has no attributes. Store it with some, or use groups."
        raise RiskError(message, field)
    if attribute not in known:
        advice = suggestion(attribute, known)
        raise RiskError(f"The dataset has no attribute {quoted(attribute)}; {advice}", field)
    sent = [text or NO_TEXT for text in described.texts(attribute, source.holdable.names)]
    texts = sorted(set(sent))
    place = {text: code for code, text in enumerate(texts)}
    return texts, np.fromiter(map(place.__getitem__, sent), np.int64, len(sent))


def _names_of(paths: list[list[str]]) -> list[str]:
    named: dict[str, list[str]] = {}
    for path in paths:
        if (other := named.setdefault(name := "/".join(path), path)) is not path:
            raise RiskError(
                f"The groups {other} and {path} would both be named {quoted(name)}. Group by "
                'other attributes, or store these texts without a "/".',
                "group_by",
            )
    return list(named)
