"""Bounded concurrency: so many requests compute, so many wait, and the rest get 503."""

import asyncio
from collections.abc import Callable
from contextlib import AsyncExitStack
from contextvars import ContextVar
from typing import Any, TypeVar

import anyio
from fastapi import Request
from starlette.requests import ClientDisconnect

from app.api.turns import Turns
from app.api.turns import overloaded as overloaded
from app.core.numerics.spreading import Cores
from app.schemas.problems import Refusal
from app.storage.database import NOTHING_CHANGED, OUTCOME_UNKNOWN, Caller, caller

Found = TypeVar("Found")

_LONGEST_WAIT = 30
_DATABASE_THREADS, _DATABASE_WAITING = 8, 200

# Ends when the caller hangs up. A lane's thread inherits it with the rest of the context.
_hang_up: ContextVar[asyncio.Task[None] | None] = ContextVar("hang_up", default=None)


def stop_if_abandoned() -> None:
    """For work in a lane to call between its steps."""
    if (hang_up := _hang_up.get()) and hang_up.done():
        raise ClientDisconnect


class Lane:
    """A pool of threads at which keys take turns, as `Turns` says. Its work may use `cores`."""

    def __init__(
        self, running: int, waiting: int, share: int | None = None, cores: Cores | None = None
    ) -> None:
        self._turns, self._cores = Turns(running, waiting, share), cores or Cores(1)
        self._threads = anyio.CapacityLimiter(self._turns.most_running)

    async def run(self, request: Request, work: Callable[[], Found]) -> Found:
        """Runs `work` on a thread when its turn comes, unless its caller has left by then.

        The request's body must have been read.
        """

        def on_cores() -> Found:
            with self._cores.serving(stop_if_abandoned):
                return work()

        hang_up = asyncio.create_task(_until_hang_up(request))
        token = _hang_up.set(hang_up)
        try:
            async with AsyncExitStack() as held:
                await self._take_place(held, hang_up)
                return await anyio.to_thread.run_sync(on_cores, limiter=self._threads)
        finally:
            _hang_up.reset(token)
            hang_up.cancel()

    async def _take_place(self, held: AsyncExitStack, hang_up: asyncio.Task[None]) -> None:
        with anyio.move_on_after(_LONGEST_WAIT) as waiting:
            hang_up.add_done_callback(lambda _: waiting.cancel())
            await held.enter_async_context(self._turns.place())
            return
        stop_if_abandoned()
        raise overloaded()


class DatabaseLane:
    """The database, from the event loop. A slow one holds up only the requests that need it."""

    def __init__(self, seconds: float, code: str = "storage_unavailable") -> None:
        self._seconds, self._code = seconds, code
        self._turns = Turns(_DATABASE_THREADS, _DATABASE_WAITING)
        self._threads = anyio.CapacityLimiter(self._turns.most_running)

    async def ask(
        self, question: Callable[..., Found], *arguments: Any, code: str | None = None
    ) -> Found:
        """Runs `question` in a thread. What it has not committed when time is up is undone."""
        waiting = Caller()

        def answer() -> Found:
            caller.set(waiting)
            return question(*arguments)

        try:
            with anyio.move_on_after(self._seconds):
                async with self._turns.place():
                    return await anyio.to_thread.run_sync(
                        answer, abandon_on_cancel=True, limiter=self._threads
                    )
        finally:
            is_undone = waiting.give_up()
        raise Refusal(code or self._code, NOTHING_CHANGED if is_undone else OUTCOME_UNKNOWN)


async def _until_hang_up(request: Request) -> None:
    while (await request.receive())["type"] != "http.disconnect":
        await asyncio.sleep(0)
