"""Bounded concurrency: so many requests compute, so many wait, and the rest get 503."""

import asyncio
from collections.abc import Callable
from typing import TypeVar

import anyio
from fastapi import Request
from starlette.requests import ClientDisconnect

from app.schemas.problems import Refusal

Found = TypeVar("Found")

_LONGEST_WAIT = 30


def overloaded() -> Refusal:
    return Refusal("overloaded", "The service is at capacity. Try again shortly, or submit a job.")


class Lane:
    def __init__(self, running: int, waiting: int) -> None:
        self._slots = asyncio.Semaphore(running)
        self._threads = anyio.CapacityLimiter(running)
        self._room = running + waiting

    async def run(self, request: Request, work: Callable[[], Found]) -> Found:
        """Runs `work` on a thread when its turn comes, unless its caller has left by then."""
        if self._room == 0:
            raise overloaded()
        self._room -= 1
        try:
            has_waited = self._slots.locked()
            try:
                async with asyncio.timeout(_LONGEST_WAIT):
                    await self._slots.acquire()
            except TimeoutError:
                raise overloaded() from None
            try:
                if has_waited and await request.is_disconnected():
                    raise ClientDisconnect
                return await anyio.to_thread.run_sync(work, limiter=self._threads)
            finally:
                self._slots.release()
        finally:
            self._room += 1
