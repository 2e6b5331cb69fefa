"""Conditional risk."""

import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from app.core.filters.fitted import Fitted
from benchmarks.measure import Row, all_cores_and_one, duration, faster, timed, timed_on_cores
from benchmarks.peers import percent_losses
from benchmarks.refits import MODELS, shares
from tests.core.filters.second_opinion import arch_for
from tests.support import service


def run() -> Iterator[Row]:
    series = [percent_losses()[:1900, 0], *(losses[:1900] for losses in shares().values())][:5]
    for name, asked in MODELS.items():
        model, times = Fitted(asked["type"], asked["innovations"], ar=asked["ar"]), []
        for losses in series:
            ours = timed(partial(model.fit, losses), 21)[0]
            theirs = timed(lambda m=model, x=losses: arch_for(m, x).fit(disp="off"), 3)[0]
            times.append((theirs / ours, ours, theirs))
        times.sort()
        what = f"Cold {name} fit, n = 1,900: the median of {len(series)} series"
        _, ours, theirs = times[len(times) // 2]
        yield faster(f"{what} (worst {np.min(times, axis=0)[0]:.1f}x)", ours, "arch", theirs, 10)

    interval = {"type": "bootstrap", "resamples": 999}
    with all_cores_and_one(direct_seconds=60) as services:
        for law in ("normal", "t"):
            model = {"filter": {"type": "garch", "innovations": law}}
            body = {"losses": series[0].copy(), "model": model, "interval": interval, "seed": 1}
            on_all, on_one, _ = timed_on_cores(services, "risk", body, 7)
            what = f"A GARCH {law} bootstrap of 999 refits, n = 1,900, HTTP"
            yield faster(what, on_all, "one core", on_one, 1.6)

    with tempfile.TemporaryDirectory() as folder:
        for _ in range(2):
            start = time.perf_counter()
            with service(Path(folder)):
                seconds = time.perf_counter() - start
    yield Row("Second start, until /ready", duration(seconds), "", "", "5 s", seconds < 5)
