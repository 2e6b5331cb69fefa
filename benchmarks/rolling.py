"""Rolling backtests."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from benchmarks.measure import (
    Row,
    all_cores_and_one,
    duration,
    faster,
    timed,
    timed_call,
    timed_on_cores,
    within,
)
from benchmarks.peers import one_arch_fit, percent_losses
from tests.support import Api

WINDOW = 1898
# One resample leaves the tests' own time out; it is measured apart.
SHARED = {"level": 0.95, "window": WINDOW, "resamples": 1}


def run() -> Iterator[Row]:
    with all_cores_and_one(direct_seconds=60) as services:
        yield from historical(services[0])
        yield from refitted(services)


def refitted(services: tuple[Api, Api]) -> Iterator[Row]:
    losses = percent_losses()[:, 0].copy()
    for process, law in (("garch", "normal"), ("gjr", "t"), ("egarch", "t")):
        model = {"filter": {"type": process, "innovations": law}}
        body = {"losses": losses, **SHARED, "seed": 1, "models": {"m": model}}
        on_all, on_one, _ = timed_on_cores(services, "rolling-backtest", body, 7)
        what = f"{process.upper()} {law}, {losses.size - WINDOW:,} daily refits, HTTP"
        yield faster(what, on_all, "one core", on_one, 1.6)


def historical(api: Api) -> Iterator[Row]:
    losses = percent_losses()[:, 0].copy()
    whole, mass = int(WINDOW * 0.05), WINDOW * 0.05

    def es(window: np.ndarray) -> float:
        worst = np.partition(window, -whole - 1)[-whole - 1 :]
        return (worst[1:].sum() + (mass - whole) * worst[0]) / mass

    def with_pandas() -> tuple[pd.Series, pd.Series]:
        windows = pd.Series(losses).rolling(WINDOW)
        return windows.quantile(0.95, interpolation="higher"), windows.apply(es, raw=True)

    ours, result = timed_call(api, "rolling-backtest", {"losses": losses, **SHARED}, 21)
    theirs, expected = timed(with_pandas, 21)
    found = result["models"]["historical"]
    np.testing.assert_allclose([found["var"], found["es"]], np.array(expected)[:, WINDOW - 1 : -1])
    yield within("Rolling historical VaR and ES, HTTP", ours, "pandas", theirs, 1)

    rng = np.random.default_rng(1)
    short, long = (
        timed_call(api, "rolling-backtest", {"losses": rng.normal(size=WINDOW + days), **SHARED})[0]
        for days in (10_000, 100_000)
    )
    yield within("The same for 100,000 days", long, "10,000 days", short, 13)

    body = {"losses": losses[WINDOW:], "level": 0.95, "var": found["var"], "es": found["es"]}
    ours, _ = timed_call(api, "backtest", body)
    fits = ours / one_arch_fit()
    yield Row(
        "Every test at 9,999 resamples, HTTP",
        duration(ours),
        f"one arch fit {duration(one_arch_fit())}",
        f"{fits:.0f} fits",
        "50 fits",
        fits <= 50,
    )
