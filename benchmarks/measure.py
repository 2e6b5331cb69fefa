"""Timing, memory, and the rows of the table."""

import statistics
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import psutil

from tests.support import Api, encode, service, wait_until


@dataclass(frozen=True)
class Row:
    what: str
    ours: str
    peer: str
    figure: str
    target: str = ""
    met: bool = True

    def __str__(self) -> str:
        target = self.target if self.met else f"**missed:** {self.target}"
        return f"| {self.what} | {self.ours} | {self.peer} | {self.figure} | {target} |"


def duration(seconds: float) -> str:
    return f"{seconds:.3g} s" if seconds >= 1 else f"{seconds * 1e3:.3g} ms"


def faster(
    what: str, ours: float, peer: str, theirs: float, at_least: float, one_core: float = 0.0
) -> Row:
    """`one_core` is our time on a single core, for work that spreads. Peers use one."""
    ratio, figure = theirs / ours, f"{theirs / ours:.1f}x faster"
    figure += f" ({theirs / one_core:.1f}x on one core)" if one_core else ""
    peer, target = f"{peer} {duration(theirs)}", f"{at_least:g}x" if at_least else ""
    return Row(what, duration(ours), peer, figure, target, ratio >= at_least)


def within(
    what: str, ours: float, peer: str, theirs: float, at_most: float, one_core: float = 0.0
) -> Row:
    ratio, figure = ours / theirs, f"{ours / theirs:.2f}x its time"
    figure += f" ({one_core / theirs:.2f}x on one core)" if one_core else ""
    peer, target = f"{peer} {duration(theirs)}", f"at most {at_most:g}x"
    return Row(what, duration(ours), peer, figure, target, ratio <= at_most)


def timed(work: Callable[[], Any], repeats: int = 5) -> tuple[float, Any]:
    """The median time, and the last result."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
    return statistics.median(times), result


def in_turns(*timings: Callable[[], tuple[float, Any]], rounds: int = 5) -> list[tuple[float, Any]]:
    """The median time and the last result of each. In turns, a host's drift hits them all alike."""
    found = zip(*([timing() for timing in timings] for _ in range(rounds)), strict=True)
    return [(statistics.median(seconds for seconds, _ in each), each[-1][1]) for each in found]


def timed_call(api: Api, route: str, body: dict[str, Any], repeats: int = 5) -> tuple[float, Any]:
    """From sending the encoded body to having the whole response."""
    content = encode(body)
    seconds, response = timed(lambda: api.send_json(route, content), repeats)
    assert response.status_code == 200, response.text
    return seconds, response.json()


def megabytes(api: Api) -> float:
    """Of the API process, and of a workbook reader while it has one."""
    process = psutil.Process(api.process.pid)
    total = process.memory_info().rss
    for child in process.children():
        with suppress(psutil.Error):
            total += child.memory_info().rss * ("workbook_process" in " ".join(child.cmdline()))
    return total / 1e6


def peak_megabytes(api: Api, work: Callable[[], Any]) -> float:
    """The most that the service's memory rose during the work."""
    idle = megabytes(api)
    peak, thread = idle, threading.Thread(target=work)
    thread.start()
    while thread.is_alive():
        peak = max(peak, megabytes(api))
        time.sleep(0.001)
    return peak - idle


def wait_until_idle(api: Api) -> None:
    """A service that is ready still loads libraries and starts workers, which would take a core."""
    process = psutil.Process(api.process.pid)

    def is_idle() -> bool:
        family = [process, *process.children(recursive=True)]
        before = sum(sum(each.cpu_times()[:2]) for each in family)
        time.sleep(1)
        return sum(sum(each.cpu_times()[:2]) for each in family) - before < 0.2

    wait_until(is_idle)


@contextmanager
def fresh_service(*arguments: str, **settings: Any) -> Iterator[Api]:
    with (
        tempfile.TemporaryDirectory() as folder,
        service(Path(folder), *arguments, **settings) as api,
    ):
        wait_until_idle(api)
        yield api


@contextmanager
def all_cores_and_one(**settings: Any) -> Iterator[tuple[Api, Api]]:
    """Two services: one that may use every core, and one that keeps each call on a single core."""
    with fresh_service(**settings) as spreading, fresh_service(max_cores=1, **settings) as single:
        yield spreading, single


def timed_on_cores(
    services: tuple[Api, Api], route: str, body: dict[str, Any], rounds: int = 3
) -> tuple[float, float, Any]:
    """A call's median times on all cores and on one, and its answer, which must be the same."""
    calls = [partial(timed_call, api, route, body, 1) for api in services]
    (on_all, answer), (on_one, expected) = in_turns(*calls, rounds=rounds)
    assert answer == expected, f"The answer of {route} depends on the cores, or has no seed."
    return on_all, on_one, answer
