"""Spreads a call's independent pieces of work over the cores that are free.

Only the time depends on the cores. The caller of `spread` cuts the pieces, by sizes alone, and gets
their results in order. Pieces gain only while they run without the GIL, in a kernel or in numpy.
Where they keep handing it to and fro, two threads take longer than one, so the helpers leave.
"""

import math
import resource
import threading
import time
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar, copy_context
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

Piece = TypeVar("Piece")
Drawn = TypeVar("Drawn")
Done = TypeVar("Done")

# Less work than this does not repay starting a thread for it.
_LEAST_SECONDS = 0.004
# Helpers that gain wait for the GIL under 4,000 times a second, and those that hinder over 6,000.
_MOST_WAITS_A_SECOND, _SECONDS_TO_JUDGE = 5_000, 0.02
# Only Linux counts for each thread.
_WHOSE_WAITS = getattr(resource, "RUSAGE_THREAD", resource.RUSAGE_SELF)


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
    helpers: int = 0
    is_hindered: bool = False
    """Whether a helper spent its time waiting for the GIL. The call then gets no more."""
    under_way: dict[Hashable, threading.Lock] = field(default_factory=dict)


_call: ContextVar[_Call | None] = ContextVar("call", default=None)


def spread(
    work: Callable[[Piece], Done], pieces: Sequence[Piece], seconds_each: float = 1.0
) -> list[Done]:
    """Gives `[work(piece) for piece in pieces]`, and raises what that would raise.

    Within `Cores.serving`, idle cores take pieces too, so pieces must not write to shared state.
    A piece should take at most half a second, and may itself call `spread`. If it may take under
    a millisecond, estimate its `seconds_each`, so that a thread takes several at a time.
    """
    return spread_drawn(lambda piece: piece, work, pieces, seconds_each)


def spread_drawn(
    draw: Callable[[Piece], Drawn],
    work: Callable[[Drawn], Done],
    pieces: Sequence[Piece],
    seconds_each: float = 1.0,
) -> list[Done]:
    """Gives `[work(draw(piece)) for piece in pieces]`, and spreads it as `spread` does.

    The draws are made one at a time and in order, so they may share a random generator, which
    `work` must then leave alone.
    """
    if (call := _call.get()) is None:
        return [work(draw(piece)) for piece in pieces]
    size = math.ceil(_LEAST_SECONDS / max(seconds_each, 1e-9))

    def draw_some(first: int) -> list[Drawn]:
        return [draw(piece) for piece in pieces[first : first + size]]

    some = _Spread(call, draw_some, lambda drawn: [*map(work, drawn)], range(0, len(pieces), size))
    return [done for part in some.finish() for done in part]


def stop_if_told() -> None:
    """Raises `Stopped` if the call's `check` raises. For a long loop that cannot be spread."""
    if (call := _call.get()) is not None:
        try:
            call.check()
        except Exception as reason:
            raise Stopped(reason) from None


def _waits() -> int:
    """Counts the times that this thread has gone to sleep, as it does when the GIL is taken."""
    return resource.getrusage(_WHOSE_WAITS).ru_nvcsw


def has_helpers() -> bool:
    """Whether other threads are working for the same call as this one."""
    return (call := _call.get()) is not None and call.helpers > 0


@contextmanager
def one_at_a_time(key: Hashable) -> Iterator[None]:
    """Within a call that `has_helpers`, waits until no other thread of it is inside with `key`."""
    call = _call.get()
    assert call is not None
    lock = call.under_way.setdefault(key, threading.Lock())
    if not lock.acquire(blocking=False):
        with lending_core():
            lock.acquire()
    try:
        yield
    finally:
        call.under_way.pop(key, None)
        lock.release()


@contextmanager
def lending_core() -> Iterator[None]:
    """For a thread that waits for another's work, which may then spread over this one's core."""
    call = _call.get() or _Call(Cores(1), lambda: None, 0)

    def lend(cores: int) -> None:
        with call.cores.lock:
            call.cores.busy, call.spare = call.cores.busy - cores, call.spare + cores

    lend(1)
    try:
        yield
    finally:
        lend(-1)


class _Spread(Generic[Piece, Drawn, Done]):
    """One call of `spread_drawn`. The lock of the cores guards all its counts."""

    def __init__(
        self,
        call: _Call,
        draw: Callable[[Piece], Drawn],
        work: Callable[[Drawn], Done],
        pieces: Sequence[Piece],
    ) -> None:
        self._call, self._cores = call, call.cores
        self._draw, self._work, self._pieces = draw, work, pieces
        self._results: list[Any] = [None] * len(pieces)
        self._errors: dict[int, BaseException] = {}
        self._taken = self._helping = 0
        self._drawing, self._helpers_left = threading.Lock(), threading.Condition(call.cores.lock)

    def finish(self) -> list[Done]:
        while self._take_piece(is_helper=False):
            pass
        if self._helping:
            with lending_core(), self._helpers_left:
                self._helpers_left.wait_for(lambda: not self._helping)
        if self._errors:
            raise self._errors[min(self._errors)]
        return self._results

    def _help(self) -> None:
        start, before = time.perf_counter(), _waits()
        while self._take_piece(is_helper=True):
            seconds, waits = time.perf_counter() - start, _waits() - before
            if seconds > _SECONDS_TO_JUDGE and waits > _MOST_WAITS_A_SECOND * seconds:
                self._call.is_hindered = True

    def _take_piece(self, is_helper: bool) -> bool:
        index = -1
        try:
            with self._drawing:
                if (taken := self._next(is_helper)) is None:
                    return False
                index = taken
                stop_if_told()
                drawn = self._draw(self._pieces[index])
            self._results[index] = self._work(drawn)
        except BaseException as error:
            self._errors[index] = error
        return True

    def _next(self, is_helper: bool) -> int | None:
        """Takes a piece, and calls a helper for the rest. A helper makes way for any other call."""
        call, cores, left = self._call, self._cores, len(self._pieces)
        with cores.lock:
            must_leave = is_helper and (cores.busy > cores.count or call.is_hindered)
            if self._errors or self._taken == left or must_leave:
                if is_helper:
                    self._count_helpers(-1)
                    self._helpers_left.notify()
                return None
            self._taken += 1
            has_room = call.spare > 0 and cores.busy < cores.count and not call.is_hindered
            if self._taken < left and has_room:
                helper = threading.Thread(target=copy_context().run, args=[self._help])
                with suppress(RuntimeError):  # The system has no thread to give.
                    helper.start()
                    self._count_helpers(1)
            return self._taken - 1

    def _count_helpers(self, more: int) -> None:
        self._cores.busy += more
        self._call.spare -= more
        self._call.helpers += more
        self._helping += more
