"""Ten minutes of faults."""

import random
import signal
import subprocess
import tempfile
import threading
import time
import uuid
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import Any

import psutil

from app.demo.examples import examples
from benchmarks.keeper import Keeper
from benchmarks.measure import Row, duration
from tests.postgres import Postgres, postgres_server
from tests.support import TAILGAUGE, Api, running, service

MINUTES, HOSTS, KEYS = 10, 2, ("first", "second", "third")
PAUSE_BETWEEN_JOBS, PAUSE_BETWEEN_FAULTS = (2, 12), (4, 14)
GARCH = {"m": {"filter": {"type": "garch"}}}

Call = tuple[str, dict[str, Any]]


def calls() -> list[Call]:
    """Every example, and studies of several chunks."""
    found = [(route, body) for route, named in examples().items() for _, body in named.values()]
    studies = [{"models": GARCH, "replications": n, "seed": n} for n in (1_000, 2_000, 3_000)]
    return found + [("accuracy-study", study) for study in studies]


class Cluster:
    """PostgreSQL and some hosts of one worker each, and the harm that can come to them."""

    def __init__(
        self, postgres: Postgres, start_host: Callable[[], subprocess.Popen[bytes]]
    ) -> None:
        self.postgres, self.start_host, self.rng = postgres, start_host, random.Random(1)
        self.hosts = [start_host() for _ in range(HOSTS)]
        self.faults = {
            "workers killed": lambda: self.signal_worker(signal.SIGKILL),
            "workers stopped": lambda: self.signal_worker(signal.SIGSTOP),
            "hosts killed": lambda: self.replace_host(signal.SIGKILL),
            "hosts restarted": lambda: self.replace_host(signal.SIGTERM),
            "hosts frozen": self.freeze_host,
            "database crashes": self.crash_database,
            "read-only spells": self.demote_database,
        }

    def strike(self, deadline: float) -> Counter[str]:
        struck = Counter[str]()
        while time.monotonic() < deadline:
            time.sleep(self.rng.uniform(*PAUSE_BETWEEN_FAULTS))
            name = self.rng.choice(list(self.faults))
            # A worker may be between two lives.
            with suppress(psutil.NoSuchProcess, IndexError):
                self.faults[name]()
                struck[name] += 1
        return struck

    def family(self) -> list[psutil.Process]:
        host = psutil.Process(self.rng.choice(self.hosts).pid)
        return [host, *host.children(recursive=True)]

    def signal_worker(self, number: int) -> None:
        self.family()[2].send_signal(number)

    def replace_host(self, number: int) -> None:
        host = self.hosts.pop(self.rng.randrange(HOSTS))
        host.send_signal(number)
        host.wait()
        self.hosts.append(self.start_host())

    def freeze_host(self) -> None:
        with ExitStack() as thaw:
            for process in self.family():
                process.suspend()
                thaw.callback(process.resume)
            time.sleep(self.rng.uniform(2, 25))

    def crash_database(self) -> None:
        self.postgres.stop()
        time.sleep(self.rng.uniform(0, 20))
        self.postgres.start()

    def demote_database(self) -> None:
        with self.postgres.read_only():
            time.sleep(self.rng.uniform(2, 12))


class Client:
    """One key. It repeats a refused submission under the same Idempotency-Key."""

    def __init__(self, api: Api, key: str, mix: list[Call]) -> None:
        self.api = Api(base_url=api.base_url, timeout=120, trust_env=False)
        self.api.headers["X-API-Key"] = key
        self.mix, self.rng = mix, random.Random(key)
        self.accepted: dict[str, int] = {}
        self.statuses = Counter[int]()

    def submit_until(self, ended: threading.Event) -> None:
        while not ended.wait(self.rng.uniform(*PAUSE_BETWEEN_JOBS)):
            self.statuses[self.api.send_json(*self.mix[0]).status_code] += 1
            self.submit(self.rng.randrange(len(self.mix)))

    def submit(self, choice: int) -> None:
        (route, body), once = self.mix[choice], {"Idempotency-Key": uuid.uuid4().hex}
        while True:
            response = self.api.send_json(f"jobs/{route}", body, headers=once)
            self.statuses[response.status_code] += 1
            if response.status_code not in (429, 503):
                break
            time.sleep(2)
        if response.status_code == 202:
            self.accepted[response.json()["id"]] = choice

    def stored(self) -> list[dict[str, Any]]:
        listed: list[dict[str, Any]] = self.api.get("/v1/jobs?limit=500").json()["jobs"]
        return listed

    def is_busy(self) -> bool:
        return any(job["finished_at"] is None for job in self.stored())

    def count_equal(self, direct: list[Any]) -> int:
        return sum(
            self.api.get(f"/v1/jobs/{job_id}/result").json() == direct[choice]
            for job_id, choice in self.accepted.items()
        )


def run() -> Iterator[Row]:
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        postgres = stack.enter_context(postgres_server())
        settings = {"database_url": postgres.new_database(), "api_keys": ",".join(KEYS)}
        api = stack.enter_context(service(folder, "--job-workers", "0", **settings))
        api.headers["X-API-Key"] = KEYS[0]
        # A seed is given where the example has none, so that the answer can be repeated.
        mix = [(route, body | _seed_of(api.call(route, **body))) for route, body in calls()]
        direct = [api.call(route, **body) for route, body in mix]
        host = partial(running, [*TAILGAUGE, "worker"], folder, **settings)
        cluster = Cluster(postgres, lambda: stack.enter_context(host()))
        clients, ended = [Client(api, key, mix) for key in KEYS], threading.Event()
        with ThreadPoolExecutor(len(clients) + 1) as pool:
            kept = pool.submit(Keeper(api).keep_while, lambda: not ended.is_set())
            loads = [pool.submit(client.submit_until, ended) for client in clients]
            try:
                struck = cluster.strike(time.monotonic() + 60 * MINUTES)
            finally:
                ended.set()
            last_fault, last_fault_at = time.monotonic(), datetime.now(UTC)
        for load in loads:
            load.result()
        # In case none is waiting, so that the workers must show that they still work.
        clients[0].submit(0)
        while any(map(Client.is_busy, clients)) and time.monotonic() < last_fault + 60 * MINUTES:
            time.sleep(1)
        drained = time.monotonic() - last_fault
        equal = sum(client.count_equal(direct) for client in clients)
        stored = [job for client in clients for job in client.stored()]

    accepted = sum(len(client.accepted) for client in clients)
    faults = ", ".join(f"{name} {struck[name]}" for name in cluster.faults)
    figure = f"{equal} of {accepted} equal their direct call"
    yield Row(f"Jobs of {len(KEYS)} keys", faults, "", figure, "all", equal == accepted)
    yield kept.result()
    extra = len(stored) - accepted
    yield Row("Jobs stored", f"{len(stored)}", "", f"{extra} never accepted", "none", extra == 0)
    statuses = sum((client.statuses for client in clients), Counter())
    refused = statuses.pop(503, 0) + statuses.pop(429, 0)
    ours = f"{statuses.pop(200, 0) + statuses.pop(202, 0):,} answered, {refused} told to try again"
    figure = f"{statuses.total()} other errors"
    yield Row("Direct calls and submissions", ours, "", figure, "none", not statuses)
    ends = [datetime.fromisoformat(job["finished_at"]) for job in stored if job["finished_at"]]
    delays = [(end - last_fault_at).total_seconds() for end in ends if end > last_fault_at]
    delay, figure = min(delays, default=drained), f"queue empty after {duration(drained)}"
    yield Row("From the last fault to a result", duration(delay), "", figure, "60 s", delay < 60)


def _seed_of(result: dict[str, Any]) -> dict[str, int]:
    return {} if result.get("seed") is None else {"seed": result["seed"]}
