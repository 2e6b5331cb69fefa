"""How API keys take turns, on the event loop and at a pool of threads.

One key alone may use everything. Nothing here is thread-safe: all of it runs on the event loop.
"""

import asyncio
import math
import time
from collections import Counter, deque
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from contextvars import ContextVar

from app.schemas.problems import Refusal

# A key counts as using the service for this long after it last began a call.
_ACTIVE_SECONDS = 1.0
# A flood's calls are spaced this far apart, for at most the first 0.1 s of another key's lone call.
_PAUSE_SECONDS, _BRIEF_SECONDS = 0.003, 0.1


def overloaded() -> Refusal:
    """Makes the refusal, with status 503, of a call that the service has no room for."""
    return Refusal("overloaded", "The service is at capacity. Try again shortly, or submit a job.")


class Tenant:
    """One API key as a user of this process. `everyone` is the list of all such, which it joins."""

    def __init__(self, everyone: list["Tenant"]) -> None:
        self._everyone, self._last_call, self._door = everyone, -math.inf, asyncio.Lock()
        self.calls_at_threads = 0
        """Its calls that hold a place at any pool of threads, or wait for one."""
        everyone.append(self)

    @property
    def is_alone(self) -> bool:
        """Whether no other key has begun a call in the last second."""
        since = time.monotonic() - _ACTIVE_SECONDS
        return all(other is self or other._last_call < since for other in self._everyone)

    async def begin_call(self) -> None:
        """Lets in one call of this key for each round of the event loop.

        Trivial calls are answered on the loop itself. Another key's call would otherwise wait for
        one from each of this key's connections. A loop that is never idle also keeps the
        interpreter from threads, so a flood pauses while another key has a lone call in one.
        """
        self._last_call = time.monotonic()
        is_flooding = self._door.locked()
        await self._door.acquire()
        if is_flooding and self._is_in_the_way():
            asyncio.get_running_loop().call_later(_PAUSE_SECONDS, self._door.release)
        else:
            asyncio.get_running_loop().call_soon(self._door.release)

    def _is_in_the_way(self) -> bool:
        since = time.monotonic() - _BRIEF_SECONDS
        others = (other for other in self._everyone if other is not self)
        return any(other.calls_at_threads == 1 and other._last_call > since for other in others)


ANYONE = Tenant([])
"""Stands for every caller of a service that has one key, or none."""

tenant: ContextVar[Tenant] = ContextVar("tenant", default=ANYONE)
"""Whose request is being served."""


class Turns:
    """Shares `running` places, and a queue of `waiting` calls, among the keys.

    - A free place goes to the key that has the fewest, and among equals to each in turn.
    - One spare place is kept for a key that has none, so that it need not wait for a long call.
    - A full queue turns away the newest call of the key that has the most calls.
    - A key with more calls than there are places gets only `share` of them, by default half, while
      other keys are calling. Its threads would take the cores and the interpreter from theirs.
    """

    def __init__(self, running: int, waiting: int, share: int | None = None) -> None:
        self._places, self._most_waiting = running, waiting
        self._share = share or max(1, running // 2)
        self._running: Counter[Tenant] = Counter()
        # Each future says whether its call got a place. The key served longest ago comes first.
        self._queues: dict[Tenant, deque[asyncio.Future[bool]]] = {}

    @property
    def most_running(self) -> int:
        """The number of places, with the spare one."""
        return self._places + 1

    @asynccontextmanager
    async def place(self) -> AsyncIterator[None]:
        """Waits for the current tenant's turn and holds a place, or raises `overloaded`."""
        who, turn = tenant.get(), asyncio.get_running_loop().create_future()
        self._queues.setdefault(who, deque()).append(turn)
        self._fill_places()
        self._trim_queue(who)
        who.calls_at_threads += 1
        try:
            # Shielded, so that only this class ends a turn, and the counts stay true.
            if not await asyncio.shield(turn):
                raise overloaded()
            yield
        finally:
            who.calls_at_threads -= 1
            if not turn.done():
                self._dequeue(who, turn)
            elif turn.result():
                self._running[who] -= 1
            self._fill_places()

    def _calls(self, who: Tenant) -> int:
        return self._running[who] + len(self._queues.get(who, ()))

    def _may_start(self, who: Tenant) -> bool:
        own, taken = self._running[who], self._running.total()
        if own == 0:
            return taken < self.most_running
        is_held_back = own >= self._share and self._calls(who) > self._places and not who.is_alone
        return taken < self._places and not is_held_back

    def _fill_places(self) -> None:
        while ready := [who for who in self._queues if self._may_start(who)]:
            who = min(ready, key=self._running.__getitem__)
            queue = self._queues.pop(who)
            queue.popleft().set_result(True)
            self._running[who] += 1
            if queue:
                self._queues[who] = queue

    def _trim_queue(self, newcomer: Tenant) -> None:
        # A key that is held back leaves places free, and may queue that many more instead.
        free = max(0, self._places - self._running.total())
        if sum(map(len, self._queues.values())) > self._most_waiting + free:
            who = max(self._queues, key=lambda who: (self._calls(who), who is newcomer))
            turn = self._queues[who][-1]
            self._dequeue(who, turn)
            turn.set_result(False)

    def _dequeue(self, who: Tenant, turn: asyncio.Future[bool]) -> None:
        self._queues[who].remove(turn)
        if not self._queues[who]:
            del self._queues[who]
