"""The memory that calls may work in, and the refusal of work that could never fit in it."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from app.api.lanes import overloaded, stop_if_abandoned
from app.machine import memory_limit
from app.operations.base import Plan
from app.schemas.problems import Refusal
from app.settings import Settings

SMALL_WORK_BYTES = 2**26
"""Work in less memory than this never waits for room."""

# A stored result is one value in the database, and an answer is held several times over.
_MOST_ANSWER_BYTES = 500_000_000
# The interpreter, its libraries and compiled code, in the API and in a job worker.
_OWN_BYTES = 2**29
_LONGEST_WAIT, _BETWEEN_LOOKS = 30, 0.1


def work_bytes_within(limit: int, cache_bytes: int) -> int:
    """Gives what a limit on memory leaves for work, once the cache is full. It is at least half."""
    return max(limit - cache_bytes - _OWN_BYTES, limit // 2)


class Budget:
    """Refuses the plans that could never fit, and lets the others take turns in memory."""

    def __init__(self, settings: Settings) -> None:
        self.bytes = settings.max_work_bytes or work_bytes_within(
            memory_limit(), settings.cache_bytes
        )
        self._free, self._freed = self.bytes, threading.Condition()
        self._waiting: list[object] = []
        self._cores, self._share = settings.cores, self.bytes // settings.max_running

    def threads_for(self, plan: Plan[Any]) -> int:
        """Gives the most threads that a plan may spread over, within one running call's share."""
        return min(self._cores, 1 + max(0, self._share - plan.peak_bytes) // plan.thread_bytes)

    def require_room(self, plan: Plan[Any]) -> None:
        """Raises a `Refusal` if the plan is too large for a direct call and for a job alike."""
        if plan.answer_bytes > _MOST_ANSWER_BYTES:
            message = (
                f"The answer would be about {_megabytes(plan.answer_bytes)}, and the limit is "
                f"{_megabytes(_MOST_ANSWER_BYTES)}. Ask for fewer levels, units, groups or models "
                "at a time."
            )
            raise Refusal.on("body", message, "limit_exceeded")
        if plan.peak_bytes > self.bytes:
            message = (
                f"This would need about {_megabytes(plan.peak_bytes)} of memory, and may use "
                f"{_megabytes(self.bytes)} (TAILGAUGE_MAX_WORK_BYTES). Use fewer series or "
                "periods, or a simpler model."
            )
            raise Refusal.on("body", message, "limit_exceeded")

    @contextmanager
    def room_for(self, size: int) -> Iterator[None]:
        """Holds `size` bytes, or all that there are. Callers wait in order, on their threads."""
        if size < SMALL_WORK_BYTES:
            yield
            return
        size, turn, deadline = min(size, self.bytes), object(), time.monotonic() + _LONGEST_WAIT
        with self._freed:
            self._waiting.append(turn)
            try:
                while self._waiting[0] is not turn or size > self._free:
                    stop_if_abandoned()
                    if time.monotonic() > deadline:
                        raise overloaded()
                    self._freed.wait(_BETWEEN_LOOKS)
                self._free -= size
            finally:
                self._waiting.remove(turn)
                self._freed.notify_all()
        try:
            yield
        finally:
            with self._freed:
                self._free += size
                self._freed.notify_all()


def _megabytes(size: int) -> str:
    return f"{size / 1e6:,.0f} MB"
