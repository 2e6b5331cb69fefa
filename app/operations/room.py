"""Lets whoever asks for a plan decide where, and when, its large steps may take time and memory."""

from collections.abc import Callable, Hashable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar
from typing import TypeVar

from app.core.history.source import Memory

Made = TypeVar("Made")

Room = Callable[[int], AbstractContextManager[object]]
"""Takes a number of bytes, and gives a context that holds them. It may wait, or raise."""

_room: ContextVar[Room] = ContextVar("room", default=nullcontext)
_may_work: ContextVar[bool] = ContextVar("may_work", default=True)


class NotAtHand(Exception):  # noqa: N818
    """Raised under `only_at_hand` when a value would have to be loaded, fitted or waited for."""


@contextmanager
def only_at_hand() -> Iterator[None]:
    """Within this context, a cache miss raises `NotAtHand` and does no work.

    It is for the event loop, which may use what is cached but must not block.
    """
    token = _may_work.set(False)
    try:
        yield
    finally:
        _may_work.reset(token)


def require_time() -> None:
    """Raises `NotAtHand` under `only_at_hand`. Call it before any work that may be long."""
    if not _may_work.get():
        raise NotAtHand


def recall_quick(memory: Memory, key: Hashable, make: Callable[[], Made]) -> Made:
    """Recalls a value whose making is in the plan's `seconds`, so that the event loop may make it.

    What `make` itself recalls must still be at hand there.
    """
    if memory.has(key):
        return memory.recall(key, make)
    made, token = make(), _may_work.set(True)
    try:
        return memory.recall(key, lambda: made)
    finally:
        _may_work.reset(token)


@contextmanager
def planning_in(room: Room) -> Iterator[None]:
    """Within this context, `recall_large` asks `room` for its memory."""
    token = _room.set(room)
    try:
        yield
    finally:
        _room.reset(token)


def recall_large(memory: Memory, key: Hashable, make: Callable[[], Made], size: int) -> Made:
    """Recalls a value whose making takes `size` bytes, and first finds room if it must be made."""
    with nullcontext() if memory.has(key) else _room.get()(size):
        return memory.recall(key, make)
