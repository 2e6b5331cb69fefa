"""Keys take turns at threads, at the event loop and at the room for bodies. Nothing is timed."""

import asyncio
import random
import threading
from contextlib import AsyncExitStack
from types import SimpleNamespace

import httpx2
import pytest
from starlette.requests import Request

from app.api import turns
from app.api.bodies import Bodies
from app.api.gate import Gate
from app.api.lanes import DatabaseLane, Lane
from app.api.turns import Tenant, Turns, tenant
from app.main import create_app
from app.schemas.problems import Refusal
from app.settings import Settings

MIB = 2**20


async def settle():
    for _ in range(20):
        await asyncio.sleep(0)


class Pool:
    """Calls that hold their places until they are told to end. "a1" is a call of the key a."""

    def __init__(self, *arguments):
        self.turns, everyone = Turns(*arguments), []
        self.keys = {name: Tenant(everyone) for name in "abc"}
        self.running, self.refused, self.tasks = [], [], {}

    async def call(self, name):
        tenant.set(self.keys[name[0]])
        try:
            async with self.turns.place():
                self.running.append(name)
                try:
                    await asyncio.Event().wait()
                finally:
                    self.running.remove(name)
        except Refusal:
            self.refused.append(name)

    async def start(self, names):
        self.tasks |= {name: asyncio.create_task(self.call(name)) for name in names.split()}
        await settle()

    async def end(self, *names):
        for name in names:
            self.tasks.pop(name).cancel()
        await settle()


def test_one_key_may_fill_a_pool_and_the_others_are_still_served():
    async def story():
        pool = Pool(2, 2)
        await pool.start("a1 a2 a3 a4 a5")
        assert (pool.running, pool.refused) == (["a1", "a2"], ["a5"])
        await pool.start("b1 c1")
        assert (pool.running, pool.refused) == (["a1", "a2", "b1"], ["a5", "a4"])
        await pool.end("a1")
        assert pool.running == ["a2", "b1", "c1"]
        await pool.end("b1", "c1")
        assert pool.running == ["a2", "a3"]

    asyncio.run(story())


def test_a_flood_is_held_to_its_share_until_the_others_fall_silent(monkeypatch):
    clock = SimpleNamespace(monotonic=lambda: 0.0)
    monkeypatch.setattr(turns, "time", clock)

    async def story():
        pool = Pool(4, 10, 1)
        await pool.keys["b"].begin_call()
        await pool.start("a1 a2 a3 a4 a5 a6 a7 a8 a9")
        await pool.end("a1", "a2", "a3", "a4")
        assert pool.running == ["a5"]
        clock.monotonic = lambda: 2.0
        await pool.start("a0")
        assert pool.running == ["a5", "a6", "a7", "a8"]

    asyncio.run(story())


def test_a_flood_pauses_only_while_another_key_has_a_lone_call_in_a_thread(monkeypatch):
    monkeypatch.setattr(turns, "time", SimpleNamespace(monotonic=lambda: 0.0))
    monkeypatch.setattr(turns, "_PAUSE_SECONDS", 3600)

    async def let_in(others_calls):
        pool = Pool(4, 10)
        await pool.keys["b"].begin_call()
        await pool.start(others_calls)
        flood = [asyncio.create_task(pool.keys["a"].begin_call()) for _ in range(5)]
        await settle()
        return sum(call.done() for call in flood)

    assert [asyncio.run(let_in(calls)) for calls in ("", "b1", "b1 b2")] == [5, 2, 5]


@pytest.mark.parametrize("seed", range(5))
def test_no_order_of_arrivals_and_departures_loses_a_place(seed):
    async def story():
        pool, draw = Pool(2, 3), random.Random(seed)
        for number in range(150):
            await pool.start(f"{draw.choice('aaaabc')}{number}")
            if draw.random() < 0.3:
                await pool.end(*draw.sample(list(pool.tasks), min(3, len(pool.tasks))))
            assert len(pool.running) <= 3
            assert sum(not task.done() for task in pool.tasks.values()) <= 6
        await pool.end(*pool.tasks)
        pool.refused.clear()
        await pool.start("aa ab ac ad ae af")
        assert (pool.running, pool.refused) == (["aa", "ab"], ["af"])

    asyncio.run(story())


async def as_key(who, call):
    tenant.set(who)
    return await call


@pytest.mark.parametrize("is_database", [False, True])
def test_a_small_call_ends_while_a_flood_blocks_every_thread(is_database):
    async def story():
        flooder, other, may_end = Tenant([]), Tenant([]), threading.Event()
        lane, database = Lane(2, 16), DatabaseLane(60)
        request = SimpleNamespace(receive=asyncio.Event().wait)

        def send(who, work):
            call = database.ask(work) if is_database else lane.run(request, work)
            return asyncio.create_task(as_key(who, call))

        flood = [send(flooder, may_end.wait) for _ in range(250)]
        await settle()
        try:
            assert await asyncio.wait_for(send(other, lambda: "answered"), 20) == "answered"
        finally:
            may_end.set()
        ends = await asyncio.gather(*flood, return_exceptions=True)
        assert ends.count(True) == (208 if is_database else 18)

    asyncio.run(story())


def test_stalled_bodies_leave_room_for_another_keys_largest_body():
    async def receive():
        return {"type": "http.request", "body": bytes(16 * MIB)}

    async def story():
        bodies, request = Bodies(16 * MIB), Request({"type": "http", "headers": []}, receive)
        flooder, other = Tenant([]), Tenant([])
        for _ in range(2):
            async with AsyncExitStack() as stalled:
                tenant.set(flooder)
                for _ in range(4):
                    await stalled.enter_async_context(bodies.read(request))
                with pytest.raises(Refusal, match="capacity"):
                    await stalled.enter_async_context(bodies.read(request))
                tenant.set(other)
                async with bodies.read(request) as body:
                    assert len(body) == 16 * MIB
                    with pytest.raises(Refusal, match="capacity"):
                        await stalled.enter_async_context(bodies.read(request))
                tenant.set(flooder)

    asyncio.run(story())


def test_a_call_overtakes_another_keys_calls_on_the_event_loop(tmp_path):
    answered = []

    async def app(scope, receive, send):
        answered.append(dict(scope["headers"])[b"x-api-key"])

    async def story():
        gate = Gate(app, Settings(data_dir=tmp_path, api_keys="a,b"))
        scope = {"type": "http", "method": "POST", "path": "/v1/risk"}
        scopes = [scope | {"headers": [(b"x-api-key", key)]} for key in [b"a"] * 30 + [b"b"]]
        await asyncio.gather(*(gate(each, None, None) for each in scopes))

    asyncio.run(story())
    assert (answered.index(b"b"), len(answered)) == (1, 31)


@pytest.mark.parametrize(
    ("path", "allowed"),
    [
        ("/v1/datasets", "GET, HEAD, POST"),
        ("/v1/datasets/demo", "DELETE, GET, HEAD"),
        ("/v1/jobs/1", "DELETE, GET, HEAD"),
        ("/v1/risk", "POST"),
        ("/docs", "GET, HEAD"),
        ("/static-offline-docs/swagger-ui.css", "GET, HEAD"),
    ],
)
def test_a_wrong_method_is_told_every_right_one(tmp_path, path, allowed):
    transport = httpx2.ASGITransport(create_app(Settings(data_dir=tmp_path)))
    response = asyncio.run(httpx2.AsyncClient(transport=transport).put(f"http://localhost{path}"))
    assert (response.status_code, response.headers["allow"]) == (405, allowed)
