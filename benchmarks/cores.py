"""A direct call on every core against the same call on one, through HTTP."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import orjson

from app.machine import core_limit
from benchmarks.instruments import Options
from benchmarks.measure import Row, all_cores_and_one, faster, timed_on_cores
from benchmarks.peers import percent_losses
from tests.support import garch_losses

TARGET = 1.6
GARCH = {"filter": {"type": "garch"}}
TEN_DAYS = {"horizon": 10, "horizon_method": "simulation"}


def market(series: int, days: int) -> dict[str, np.ndarray]:
    """Losses that share one factor."""
    rng = np.random.default_rng(1)
    factor = garch_losses(rng, days, df=6)
    return {f"S{i}": factor + garch_losses(rng, days, df=6) for i in range(series)}


def cases() -> Iterator[tuple[str, float, str, dict[str, Any]]]:
    """Each kind of work that spreads: its name, its target if it has one, a route and a body."""
    index = percent_losses()[:, 0].copy()
    # One resample leaves the tests' own time out.
    rolled = {"losses": index, "window": 1_000, "level": 0.95, "resamples": 1}
    for name, chosen in {"GARCH": {}, "GJR-t": {"type": "gjr", "innovations": "t"}}.items():
        models = {"m": {"filter": GARCH["filter"] | chosen}}
        yield f"Daily {name} refits", TARGET, "rolling-backtest", rolled | {"models": models}

    # Its days are mostly Python, so it shows what threads cost where they cannot gain.
    book = rolled | {"losses": market(4, 1_750), "models": {"m": {"type": "ewma"}}}
    yield "Daily EWMA allocations", 0, "rolling-allocation", book

    def resampled(model: dict[str, Any], resamples: int) -> dict[str, Any]:
        interval = {"type": "bootstrap", "resamples": resamples}
        return {"losses": index, "model": model, "interval": interval}

    yield "2,000 GARCH resamples", TARGET, "risk", resampled(GARCH, 2_000)
    yield "2,000 kernel resamples", 0, "risk", resampled({"estimator": {"type": "kernel"}}, 2_000)
    paths = {"losses": index, "model": GARCH, "paths": 1_000_000, **TEN_DAYS}
    yield "A million GARCH paths of 10 days", 0, "risk", paths
    paths = {"losses": market(10, 1_000), "model": {"type": "dcc"}, "paths": 30_000, **TEN_DAYS}
    yield "30,000 DCC paths of 10 series", 0, "allocation", paths
    fits = {"losses": market(200, 2_000), "model": {"type": "filtered", **GARCH}}
    yield "GARCH fits of 200 series", 0, "allocation", fits
    yield "5,000 options revalued", 0, "allocation", orjson.loads(Options(5_000).body())
    shares, rng = market(100, 2_000), np.random.default_rng(2)
    books = {
        f"P{i}": {"positions": dict(zip(shares, positions, strict=True))}
        for i, positions in enumerate(rng.integers(1, 100, (2_000, len(shares))).tolist())
    }
    yield "2,000 portfolios", 0, "portfolio-risk", {"losses": shares, "portfolios": books}
    candidates = {name: {"min": -1, "max": 1} for name in list(shares)[1:]}
    hedge = {"losses": shares, "positions": {"S0": 1}, "candidates": candidates}
    yield "A cross-validated hedge with 99 candidates", 0, "optimal-portfolio", hedge


def run() -> Iterator[Row]:
    cores = core_limit()
    with all_cores_and_one(job_workers=0) as services:
        for what, target, route, body in cases():
            on_all, on_one, _ = timed_on_cores(services, route, body | {"seed": 1})
            yield faster(f"{what}, {cores} cores", on_all, "one core", on_one, target * (cores > 1))
