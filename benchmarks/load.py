"""Under load."""

import asyncio
import re
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.measure import Row, duration, fresh_service
from tests.support import Api, encode, index_losses, service

CONNECTIONS, ROUNDS, SECONDS = 8, 8, 2
BODY = encode({"losses": index_losses()["SP500"][:1000]})
HEAD = b"POST /v1/%s HTTP/1.1\r\nHost: localhost\r\nContent-Type: application/json\r\n"


async def hammer(api: Api, route: str = "risk", body: bytes = BODY) -> list[float]:
    """The latency of each call, over kept-alive connections with almost no client in the way."""
    request, latencies = (
        HEAD % route.encode() + b"Content-Length: %d\r\n\r\n" % len(body) + body,
        [],
    )
    deadline = time.perf_counter() + SECONDS

    async def connection() -> None:
        reader, writer = await asyncio.open_connection("127.0.0.1", api.base_url.port)
        while (start := time.perf_counter()) < deadline:
            writer.write(request)
            head = await reader.readuntil(b"\r\n\r\n")
            assert head.startswith(b"HTTP/1.1 200")
            await reader.readexactly(int(re.search(rb"content-length: (\d+)", head)[1]))
            latencies.append(time.perf_counter() - start)
        writer.close()

    await asyncio.gather(*(connection() for _ in range(CONNECTIONS)))
    return latencies


def run() -> Iterator[Row]:
    uvicorn = [sys.executable, "-m", "uvicorn", "benchmarks.bare:app", "--no-access-log"]
    with (
        fresh_service() as api,
        tempfile.TemporaryDirectory() as folder,
        service(Path(folder), command=uvicorn) as bare,
    ):
        rounds = [[asyncio.run(hammer(side)) for side in (api, bare)] for _ in range(ROUNDS)]
    ours, theirs = (np.concatenate(side) for side in zip(*rounds, strict=True))

    def described(latencies: np.ndarray) -> str:
        p50, p99 = map(duration, np.quantile(latencies, [0.5, 0.99]))
        return f"{latencies.size / (ROUNDS * SECONDS):,.0f} a second, p50 {p50}, p99 {p99}"

    share = ours.size / theirs.size
    what = f"Historical VaR and ES on 1,000 losses, {CONNECTIONS} connections"
    yield Row(
        what,
        described(ours),
        f"bare FastAPI {described(theirs)}",
        f"{share:.0%}",
        "75%",
        share >= 0.75,
    )
