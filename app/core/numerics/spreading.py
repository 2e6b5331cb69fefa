"""Spreads a call's independent pieces of work over the cores that are free.

Only the time depends on the cores. The caller of `spread` cuts the pieces, by sizes alone, and gets
their results in order. Pieces gain only while they run without the GIL, in a kernel or in numpy.
"""

import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar, copy_context
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

Piece = TypeVar("Piece")
Done = TypeVar("Done")


class Stopped(BaseException):
    """One call was told to stop, for its `reason`. That says nothing of the work it was doing."""

    def __init__(self, reason: Exception) -> None:
        self.reason = reason


class Cores:
    """The `count` cores of a process, which its calls share. A call always has its own thread."""

    def __init__(self, count: int) -> None:
        self.count, self.busy = count, 0
        self.lock = threading.Lock()

    @contextmanager
    def serving(
        self, check: Callable[[], None] = lambda: None, most: int | None = None
    ) -> Iterator[None]:
        """Counts this thread as busy, and lets `spread` give its work up to `most` threads.

        `check` runs before each piece, and stops the call by raising.
        """
        own = _call.get() is None
        token = _call.set(_Call(self, check, (most or self.count) - 1))
        self.add_busy(own)
        try:
            yield
        except Stopped as stop:
            raise stop.reason from None
        finally:
            self.add_busy(-own)
            _call.reset(token)

    def add_busy(self, threads: int) -> None:
        with self.lock:
            self.busy += threads


@dataclass
class _Call:
    cores: Cores
    check: Callable[[], None]
    spare: int
    """How many more helpers it may have at once."""


_call: ContextVar[_Call | None] = ContextVar("call", default=None)


def spread(work: Callable[[Piece], Done], pieces: Sequence[Piece]) -> list[Done]:
    """Gives `[work(piece) for piece in pieces]`, and raises what that would raise.

    Within `Cores.serving`, idle cores take pieces too, so pieces must not write to shared state.
    A piece should take from a millisecond to half a second, and may itself call `spread`.
    """
    if (call := _call.get()) is None:
        return [work(piece) for piece in pieces]
    return _Spread(call, work, pieces).finish()


class _Spread(Generic[Piece, Done]):
    """One call of `spread`. The lock of the cores guards all its counts."""

    def __init__(self, call: _Call, work: Callable[[Piece], Done], pieces: Sequence[Piece]) -> None:
        self._call, self._cores, self._work, self._pieces = call, call.cores, work, pieces
        self._results: list[Any] = [None] * len(pieces)
        self._errors: dict[int, BaseException] = {}
        self._taken = self._helping = 0
        self._helpers_left = threading.Condition(call.cores.lock)

    def finish(self) -> list[Done]:
        self._take_pieces(is_helper=False)
        with self._helpers_left:
            if self._helping:
                # A helper's last piece may have pieces of its own, for this thread's core.
                self._cores.busy, self._call.spare = self._cores.busy - 1, self._call.spare + 1
                self._helpers_left.wait_for(lambda: not self._helping)
                self._cores.busy, self._call.spare = self._cores.busy + 1, self._call.spare - 1
        if self._errors:
            raise self._errors[min(self._errors)]
        return self._results

    def _take_pieces(self, is_helper: bool) -> None:
        while (index := self._next(is_helper)) is not None:
            try:
                self._stop_if_told()
                self._results[index] = self._work(self._pieces[index])
            except BaseException as error:
                self._errors[index] = error

    def _stop_if_told(self) -> None:
        try:
            self._call.check()
        except Exception as reason:
            raise Stopped(reason) from None

    def _next(self, is_helper: bool) -> int | None:
        """Takes a piece, and calls a helper for the rest. A helper makes way for any other call."""
        cores, left = self._cores, len(self._pieces)
        with cores.lock:
            if self._errors or self._taken == left or (is_helper and cores.busy > cores.count):
                if is_helper:
                    self._count_helpers(-1)
                    self._helpers_left.notify()
                return None
            self._taken += 1
            if self._taken < left and self._call.spare > 0 and cores.busy < cores.count:
                helper = threading.Thread(target=copy_context().run, args=[self._take_pieces, True])
                with suppress(RuntimeError):  # The system has no thread to give.
                    helper.start()
                    self._count_helpers(1)
            return self._taken - 1

    def _count_helpers(self, more: int) -> None:
        self._helping += more
        self._cores.busy += more
        self._call.spare -= more
