"""Keeps Python's cycle collector away from the libraries' objects, which are never garbage.

Walking them again and again is a fifth of a start and most of an exit, and would stall requests.
"""

import atexit
import gc
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_USUAL_THRESHOLDS = gc.get_threshold()
_WHILE_LOADING = 100_000
_NEVER = 2**31 - 1

_postponing: list[None] = []
_lock = threading.Lock()


def relax() -> None:
    """For the start of a process that is ours alone."""
    gc.set_threshold(_WHILE_LOADING)
    atexit.register(gc.freeze)


def settle() -> None:
    """Once everything is loaded: what exists now is never looked at again."""
    gc.freeze()
    if gc.get_threshold()[0] == _WHILE_LOADING:
        gc.set_threshold(*_USUAL_THRESHOLDS)


@contextmanager
def full_collections_postponed() -> Iterator[None]:
    """For while a huge result is built, whose objects one full collection would all walk."""
    with _lock:
        _postponing.append(None)
        gc.set_threshold(*gc.get_threshold()[:2], _NEVER)
    try:
        yield
    finally:
        with _lock:
            _postponing.pop()
            if not _postponing:
                gc.set_threshold(*gc.get_threshold()[:2], _USUAL_THRESHOLDS[2])
