"""Lets whoever asks for a plan decide where, and when, its large steps may take their memory."""

from collections.abc import Callable, Hashable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar
from typing import TypeVar

from app.core.history.source import Memory

Made = TypeVar("Made")

Room = Callable[[int], AbstractContextManager[object]]
"""Takes a number of bytes, and gives a context that holds them. It may wait, or raise."""

_room: ContextVar[Room] = ContextVar("room", default=nullcontext)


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
