"""A version of a dataset as its difference from the version before, and the way back."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Any

import numpy as np
import orjson
from numpy.typing import NDArray

from app.core.numerics.arrays import Floats, Ints
from app.datasets.content import Content

# Versions are compared in blocks of about this many values, which stay in the processor's cache.
_COMPARED_VALUES = 100_000
_PLACE, _COLUMN, _VALUE = np.dtype("<u4"), np.dtype("<i4"), np.dtype("<f8")


@dataclass(frozen=True)
class Patch:
    """What turns one version's labels and (series, rows) values into those of the next."""

    edits: list[Any]
    """The changes to the parsed labels: see `_edits`."""
    origins: NDArray[np.int32]
    """Each series' place in the version before, or -1 for a new one. Empty if none has moved."""
    later: Floats
    """(series, new rows): the rows that follow those of the version before."""
    places: NDArray[np.uint32]
    """Where the other changed values are, as flat indices into (series, rows before)."""
    values: Floats
    rows_before: int

    @classmethod
    def between(cls, old: Content, new: Content, most_bytes: int) -> "Patch | None":
        """Compares two versions bit by bit. Gives None if their values differ in `most_bytes`."""
        before, after = old.quotes.values, new.quotes.values
        rows = before.shape[1]
        room = most_bytes - 8 * len(after) * (after.shape[1] - rows)
        if after.shape[1] < rows or room < 0 or after.size > np.iinfo(_PLACE).max:
            return None
        origins = np.empty(0, _COLUMN)
        if old.quotes.names != new.quotes.names:
            origins = np.array([old.quotes.column_of.get(n, -1) for n in new.quotes.names], _COLUMN)
        places, step = [], max(1, _COMPARED_VALUES // rows)
        for first in range(0, len(after), step):
            block = slice(first, first + step)
            was = before[origins[block] if origins.size else block]
            if origins.size:
                was[origins[block] < 0] = np.nan
            differs = was.view(np.uint64) != after[block, :rows].view(np.uint64)
            places.append(np.flatnonzero(differs) + first * rows)
            if (room := room - places[-1].size * (_PLACE.itemsize + _VALUE.itemsize)) < 0:
                return None
        changed = np.concatenate(places)
        edits = _edits(orjson.loads(old.labels), orjson.loads(new.labels), [])
        # Python finds 1 and 1.0 equal, but they are spelt differently, and so give other ids.
        if _edited(old.labels, edits) != new.labels:
            return None
        values = after[np.divmod(changed, rows)]
        return cls(edits, origins, after[:, rows:], changed.astype(_PLACE), values, rows)

    def packed(self) -> bytes:
        """Gives the stored form: a line of JSON, and then the four arrays, little-endian."""
        sizes = [self.origins.size, *self.later.shape, self.places.size, self.rows_before]
        arrays = self.origins, self.later.astype(_VALUE), self.places, self.values.astype(_VALUE)
        head = orjson.dumps([self.edits, *sizes], option=orjson.OPT_APPEND_NEWLINE)
        return b"".join([head, *(array.tobytes() for array in arrays)])

    @classmethod
    def unpacked(cls, packed: bytes) -> "Patch":
        """Reads what `packed` gave. The caller has checked it against its sums."""
        offset = packed.index(b"\n") + 1
        edits, moved, series, rows, changed, rows_before = orjson.loads(packed[:offset])

        def take(dtype: np.dtype[Any], count: int) -> NDArray[Any]:
            nonlocal offset
            array = np.frombuffer(packed, dtype, count, offset)
            offset += array.nbytes
            return array

        origins, later = take(_COLUMN, moved), take(_VALUE, series * rows).reshape(series, rows)
        return cls(edits, origins, later, take(_PLACE, changed), take(_VALUE, changed), rows_before)


def patched_labels(labels: bytes, patches: Sequence[Patch]) -> bytes:
    """Gives the labels of the last version, from those before the first of the `patches`."""
    return _edited(labels, [edit for patch in patches for edit in patch.edits])


def patched_values(
    base: Floats, patches: Sequence[Patch], is_negated: bool, space: Floats | None = None
) -> Floats:
    """Gives the last version's (series, rows) values, from those before the first of `patches`.

    With `is_negated`, `base` and the result have the opposite sign to the patches. The result is a
    new array, or else the start of `space`: a flat one that begins with `base`, and is overwritten.
    """

    def signed(values: Floats) -> Floats:
        return -values if is_negated else values

    series, rows = patches[-1].later.shape
    rows += patches[-1].rows_before
    values = (
        np.empty((series, rows)) if space is None else space[: series * rows].reshape(series, rows)
    )
    # For each version from the last back, where its series end up, or -1 if they are removed.
    targets = [np.arange(series)]
    sizes = [len(base), *(len(patch.later) for patch in patches[:-1])]
    for patch, size in zip(patches[::-1], sizes[::-1], strict=True):
        target = targets[-1]
        if patch.origins.size:
            target, is_old = np.full(size, -1), patch.origins >= 0
            target[patch.origins[is_old]] = targets[-1][is_old]
        targets.append(target)
    first = targets.pop()
    _move_series(base, values, first)
    values[np.setdiff1d(targets[0], first)] = signed(np.array(np.nan))
    steps = list(zip(patches, targets[::-1], strict=True))
    # Rows lie across the array, so those of a run of patches on the same series go in together.
    for _, group in groupby(steps, lambda step: id(step[1])):
        run = list(group)
        start, target = run[0][0].rows_before, run[0][1]
        later, stays = np.vstack([patch.later.T for patch, _ in run]).T, target >= 0
        values[target[stays], start : start + later.shape[1]] = signed(later[stays])
    for patch, target in steps:
        if patch.places.size:
            columns, changed_rows = np.divmod(patch.places, patch.rows_before)
            stays = target[columns] >= 0
            values[target[columns[stays]], changed_rows[stays]] = signed(patch.values[stays])
    return values


def _move_series(base: Floats, values: Floats, targets: Ints) -> None:
    """Copies each series to the start of its target in `values`, which may share its memory."""
    columns = np.flatnonzero(targets >= 0)
    if np.may_share_memory(base, values) and (np.diff(targets[columns]) < 0).any():
        base = base.copy()
    # In this order, series that keep their order overwrite none that has yet to move.
    goes_back = targets[columns] * values.shape[1] < columns * base.shape[1]
    for column in [*columns[goes_back].tolist(), *columns[~goes_back][::-1].tolist()]:
        values[targets[column], : base.shape[1]] = base[column]


def _edits(old: Any, new: Any, path: list[str]) -> list[Any]:
    """Lists the changes from one JSON object to another, each beginning with a path of keys.

    `[path]` removes a key, `[path, value]` sets it, and `[path, start, stop, items]` replaces a
    slice of its list.
    """
    if old == new:
        return []
    if isinstance(old, dict) and isinstance(new, dict):
        edits: list[Any] = [[[*path, key]] for key in old if key not in new]
        for key, value in new.items():
            inner = [*path, key]
            edits += _edits(old[key], value, inner) if key in old else [[inner, value]]
        return edits
    if isinstance(old, list) and isinstance(new, list):
        start = _shared_start(old, new)
        end = _shared_start(old[start:][::-1], new[start:][::-1])
        return [[path, start, len(old) - end, new[start : len(new) - end]]]
    return [[path, new]]


def _shared_start(old: list[Any], new: list[Any]) -> int:
    differing = (place for place, (a, b) in enumerate(zip(old, new, strict=False)) if a != b)
    return next(differing, min(len(old), len(new)))


def _edited(labels: bytes, edits: list[Any]) -> bytes:
    whole = orjson.loads(labels)
    # A copy, because a later edit may change a value that an earlier one sets.
    for (*path, key), *change in orjson.loads(orjson.dumps(edits)):
        within = whole
        for step in path:
            within = within[step]
        match change:
            case []:
                del within[key]
            case [value]:
                within[key] = value
            case [start, stop, items]:
                within[key][start:stop] = items
    return orjson.dumps(whole, option=orjson.OPT_SORT_KEYS)
