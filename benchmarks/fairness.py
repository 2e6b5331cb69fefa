"""One key's small calls, while another floods the service."""

import asyncio
import multiprocessing
import re
import statistics
import time
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

from app.demo.samples import index_closes_csv
from benchmarks.measure import Row, duration, fresh_service, wait_until_idle
from tests.support import Api, encode, index_losses

CALLS, PAUSE, AT_MOST = 30, 0.02, 3
MIB = 2**20
LOSSES = index_losses()["SP500"]
GARCH = {"model": {"filter": {"type": "garch"}}}
SMALL = {
    "historical VaR": ("risk", encode({"losses": LOSSES[:1000]})),
    "GARCH": ("risk", encode({"losses": LOSSES[:1000], **GARCH})),
    "small upload": ("datasets?kind=prices", index_closes_csv(100)),
}


class Flood(NamedTuple):
    """What each of a key's connections sends, again and again."""

    connections: int
    route: str
    body: bytes
    withheld: int = 0
    """The bytes that are announced and never sent."""


def floods() -> dict[str, Flood]:
    heavy = {"losses": LOSSES, "interval": {"type": "bootstrap", "resamples": 200_000}}
    return {
        "heavy calls": Flood(24, "risk", encode(heavy)),
        "light calls": Flood(32, "risk", encode({"losses": LOSSES, **GARCH})),
        "trivial calls": Flood(32, *SMALL["historical VaR"]),
        "stalled 64 MiB bodies": Flood(4, "risk", b" " * (64 * MIB - 1), withheld=1),
        "uploads": Flood(24, "datasets?kind=prices", index_closes_csv()),
    }


def send_for_ever(port: int, flood: Flood) -> None:
    head = f"POST /v1/{flood.route} HTTP/1.1\r\nHost: localhost\r\nX-API-Key: flood\r\n"
    head += f"Content-Length: {len(flood.body) + flood.withheld}\r\n\r\n"

    async def connection() -> None:
        while True:
            with suppress(OSError, asyncio.IncompleteReadError):
                reader, writer = await asyncio.open_connection("127.0.0.1", port)
                while True:
                    writer.write(head.encode() + flood.body)
                    answer = await reader.readuntil(b"\r\n\r\n")
                    await reader.readexactly(int(re.search(rb"content-length: (\d+)", answer)[1]))
                    if answer.startswith(b"HTTP/1.1 503"):
                        await asyncio.sleep(0.1)

    async def connections() -> None:
        await asyncio.gather(*(connection() for _ in range(flood.connections)))

    asyncio.run(connections())


def small_calls(api: Api, route: str, body: bytes) -> tuple[float, int]:
    """Gives the median time of a call in seconds, and the number that were refused."""
    times, refused = [], 0
    for _ in range(CALLS):
        time.sleep(PAUSE)
        start = time.perf_counter()
        refused += not api.send_json(route, body, headers={"X-API-Key": "small"}).is_success
        times.append(time.perf_counter() - start)
    return statistics.median(times), refused


def run() -> Iterator[Row]:
    with fresh_service("--job-workers", "0", api_keys="flood,small") as api:
        idle = {name: small_calls(api, *call)[0] for name, call in SMALL.items()}
        for kind, flood in floods().items():
            # A process of its own, so that the flood does not slow the client that is timed.
            sender = multiprocessing.get_context("fork").Process(
                target=send_for_ever, args=(api.base_url.port, flood)
            )
            sender.start()
            try:
                time.sleep(1.5)
                found = {name: small_calls(api, *call) for name, call in SMALL.items()}
            finally:
                sender.terminate()
                sender.join()
            for name, (seconds, refused) in found.items():
                ratio = seconds / idle[name]
                yield Row(
                    f"{name}, beside {flood.connections} {kind}",
                    f"{duration(seconds)}, {refused} refused",
                    f"idle {duration(idle[name])}",
                    f"{ratio:.2f}x its time",
                    f"at most {AT_MOST}x, none refused",
                    ratio <= AT_MOST and not refused,
                )
            wait_until_idle(api)
