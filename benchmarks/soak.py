"""Ten minutes of mixed load."""

import random
import statistics
import time
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

from app.demo.examples import examples
from app.demo.samples import index_closes_csv
from benchmarks.keeper import Keeper
from benchmarks.measure import Row, fresh_service, megabytes
from tests.support import Api, encode, index_losses

MINUTES, CLIENTS = 10, 8


def calls() -> list[tuple[str, bytes]]:
    """Every example, with cheap calls, files, bad input and a few jobs and heavy calls."""
    found = [
        (route, encode(body)) for route, named in examples().items() for _, body in named.values()
    ]
    losses = index_losses()["SP500"]
    found += [("risk", encode({"losses": losses[:1000]}))] * 40
    found += [("risk", b'{"losses": [1, NaN]}'), ("tables", b"\x00\x01"), ("risk", b"[" * 100)]
    found += [("tables", index_closes_csv()), ("report", index_closes_csv(300))]
    found += [
        ("holdings?dataset=demo", b"Symbol,Value\nSP500,600000\nNASDAQ,400000\n"),
        ("report?dataset=demo-fund&columns=eu_shares&columns=treasury&quantities=1000", b""),
    ]
    found += [
        (
            "risk",
            encode({"losses": losses, "interval": {"type": "bootstrap", "resamples": 300_000}}),
        )
    ]
    return [
        *found,
        ("jobs/risk", encode({"losses": losses, "model": {"filter": {"type": "garch"}}})),
    ]


def run() -> Iterator[Row]:
    # A short waiting line, so that the service is overloaded part of the time.
    with fresh_service(max_waiting=2) as api, ThreadPoolExecutor(CLIENTS + 1) as pool:
        deadline, mix = time.monotonic() + 60 * MINUTES, calls()

        def client(seed: int) -> Counter[str]:
            outcomes, rng = Counter[str](), random.Random(seed)
            with Api(base_url=api.base_url, timeout=120, trust_env=False) as own:
                while time.monotonic() < deadline:
                    response = own.send_json(*rng.choice(mix))
                    outcomes[
                        response.json()["code"] if response.status_code >= 500 else "answered"
                    ] += 1
            return outcomes

        kept = pool.submit(Keeper(api).keep_while, lambda: time.monotonic() < deadline)
        clients, memory = [pool.submit(client, seed) for seed in range(CLIENTS)], []
        while time.monotonic() < deadline:
            memory.append(megabytes(api))
            time.sleep(1)
        outcomes = sum((finished.result() for finished in clients), Counter())
    answered, overloaded = outcomes.pop("answered"), outcomes.pop("overloaded", 0)
    ours = f"{answered:,} answered, {overloaded:,} deliberate 503s"
    yield Row(
        f"{CLIENTS} clients, every kind of call",
        ours,
        "",
        f"{outcomes.total()} other 5xx",
        "none",
        not outcomes,
    )
    yield kept.result()
    early, late = statistics.median(memory[120:180]), statistics.median(memory[-60:])
    figure = f"{late / early - 1:+.1%}"
    yield Row(
        "Memory in the last minute",
        f"{late:.0f} MB",
        f"third minute {early:.0f} MB",
        figure,
        "within 10%",
        late < 1.1 * early,
    )
