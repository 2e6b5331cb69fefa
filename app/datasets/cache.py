"""What requests derive from datasets, within one budget of memory for the process."""

import sys
import threading
from collections import Counter, OrderedDict
from collections.abc import Callable, Hashable
from concurrent.futures import Future
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np

from app.core.numerics.spreading import Stopped, lending_core
from app.operations.room import NotAtHand as NotAtHand
from app.operations.room import only_at_hand as only_at_hand
from app.operations.room import require_time as require_time

Made = TypeVar("Made")

# A collection longer than this is weighed by its first item, unless that holds others.
_SAMPLED = 20


class _Entry(NamedTuple):
    value: Any
    parts: dict[int, int]
    """The bytes of each array and object in it, by id. Entries share some."""


class Cache:
    """The least recently used entries go first. Callers who want the same one make it once."""

    def __init__(self, budget: int) -> None:
        self.budget, self.bytes = budget, 0
        self._entries: OrderedDict[Hashable, _Entry] = OrderedDict()
        self._in_the_making: dict[Hashable, Future[Any]] = {}
        self._users: Counter[int] = Counter()
        self._sizes: dict[int, int] = {}
        self._lock = threading.Lock()

    def has(self, key: Hashable) -> bool:
        return key in self._entries

    def peek(self, key: Hashable) -> Any:
        """Gives an entry's value, or None, and does not count that as a use."""
        entry = self._entries.get(key)
        return None if entry is None else entry.value

    def entries(self) -> list[Any]:
        """Their keys."""
        with self._lock:
            return list(self._entries)

    def recall(self, key: Hashable, make: Callable[[], Made]) -> Made:
        with self._lock:
            if (entry := self._entries.get(key)) is not None:
                self._entries.move_to_end(key)
                return cast(Made, entry.value)
            require_time()
            pending = self._in_the_making.get(key)
            if pending is None:
                self._in_the_making[key] = Future()
        if pending is not None:
            try:
                with lending_core():
                    return cast(Made, pending.result())
            except Stopped:  # Its maker's caller hung up.
                return self.recall(key, make)
        try:
            made = make()
            self._keep(key, _Entry(made, _parts_of(made)))
        except BaseException as error:
            self._done_making(key).set_exception(error)
            raise
        self._done_making(key).set_result(made)
        return made

    def _done_making(self, key: Hashable) -> Future[Any]:
        with self._lock:
            return self._in_the_making.pop(key)

    def forget(self, is_stale: Callable[[Any], bool]) -> None:
        with self._lock:
            for key in [key for key in self._entries if is_stale(key)]:
                self._drop(key)

    def _keep(self, key: Hashable, entry: _Entry) -> None:
        if sum(entry.parts.values()) > self.budget:
            return
        with self._lock:
            self._entries[key] = entry
            for part, size in entry.parts.items():
                self.bytes += 0 if self._users[part] else self._sizes.setdefault(part, size)
                self._users[part] += 1
            while self.bytes > self.budget:
                self._drop(next(iter(self._entries)))

    def _drop(self, key: Hashable) -> None:
        for part in self._entries.pop(key).parts:
            self._users[part] -= 1
            if not self._users[part]:
                self.bytes -= self._sizes.pop(part)
                del self._users[part]


@dataclass(frozen=True)
class Shelf:
    """One dataset's share of the cache. `name` holds its owner, so no two keys share an entry."""

    cache: Cache
    name: Hashable

    def recall(self, key: Hashable, make: Callable[[], Made]) -> Made:
        return self.cache.recall((self.name, key), make)

    def has(self, key: Hashable) -> bool:
        return self.cache.has((self.name, key))

    def peek(self, key: Hashable) -> Any:
        return self.cache.peek((self.name, key))


def _parts_of(value: Any) -> dict[int, int]:
    """Gives the bytes of each array and object in a value, by id. A view weighs as its base."""
    parts, seen, waiting = {id(value): 1_000}, set(), [value]
    while waiting:
        if id(item := waiting.pop()) in seen or isinstance(item, Cache | type):
            continue
        seen.add(id(item))
        if isinstance(item, np.ndarray):
            while isinstance(item.base, np.ndarray):
                item = item.base
            parts[id(item)] = item.nbytes
        elif isinstance(item, dict | list | tuple):
            inner = item.values() if isinstance(item, dict) else item
            first = next(iter(inner), None)
            if len(item) > _SAMPLED and _is_flat(first):
                parts[id(item)] = sys.getsizeof(item) + len(item) * sys.getsizeof(first)
            else:
                waiting += inner
        elif hasattr(item, "__dict__") and not callable(item):
            waiting += vars(item).values()
    return parts


def _is_flat(item: Any) -> bool:
    return not (isinstance(item, np.ndarray | dict | list | tuple) or hasattr(item, "__dict__"))
