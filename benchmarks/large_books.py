"""Large books."""

import io
import statistics
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
from arch import arch_model

from benchmarks.books import DAYS, LEVEL, SERIES, store
from benchmarks.measure import (
    Row,
    duration,
    faster,
    fresh_service,
    in_turns,
    peak_megabytes,
    timed,
    timed_call,
    wait_until_idle,
    within,
)
from tests.support import Api, service

SCENARIOS, TRADES_IN_A_BOOK, DESKS = 500, 100, 20
ARCH_FITS = 60


def store_trades(api: Api, pnl: np.ndarray, books: np.ndarray) -> tuple[float, str]:
    table = {
        "trade": [f"T{i:06}" for i in range(len(pnl))],
        "desk": [f"D{book % DESKS:02}" for book in books],
        "book": [f"B{book:04}" for book in books],
        "pnl": pa.FixedSizeListArray.from_arrays(pnl.ravel(), SCENARIOS),
    }
    pq.write_table(pa.table(table), file := io.BytesIO(), use_dictionary=False)
    url = "/v1/datasets?kind=pnl&layout=rows"
    seconds, response = timed(lambda: api.post(url, content=file.getvalue(), timeout=300), 1)
    assert response.status_code == 201, response.text
    return seconds, response.json()["id"]


def bank(trades: int, times_polars: float) -> Iterator[Row]:
    rng, count = np.random.default_rng(1), trades // TRADES_IN_A_BOOK
    pnl = 1e3 * (rng.standard_t(5, SCENARIOS) + 3 * rng.standard_t(5, (trades, SCENARIOS)))
    books = rng.permutation(trades) % count
    what, found = f"{trades:,} trades of {SCENARIOS} scenarios", []
    frame, columns = pd.DataFrame(pnl), pl.DataFrame(pnl).with_columns(book=books)
    with tempfile.TemporaryDirectory() as folder:
        with service(Path(folder)) as api:
            storing, dataset = store_trades(api, pnl, books)
        body = {"dataset": dataset, "group_by": ["desk", "book"], "top_units": 20}
        body["levels"] = [LEVEL]
        # Another process, which has nothing left of the upload.
        with service(Path(folder)) as api, service(Path(folder), max_cores=1) as single:
            wait_until_idle(api)
            timed_call(single, "allocation", body, 1)
            wait_until_idle(single)
            calls = (timed_call(api, "allocation", body, repeats) for repeats in (1, 3))
            peak = peak_megabytes(api, lambda: found.extend(calls))
            (ours, result), (on_one, _), (by_pandas, sums), (by_polars, _), (one_pass, _) = (
                in_turns(
                    lambda: timed_call(api, "allocation", body),
                    lambda: timed_call(single, "allocation", body),
                    lambda: timed(lambda: frame.groupby(books).sum(), 3),
                    lambda: timed(lambda: columns.group_by("book").sum(), 3),
                    lambda: timed(pnl.sum),
                )
            )
            scaled = [body | {"positions": size} for size in range(2, 7)]
            changed = statistics.median(timed_call(api, "allocation", b, 1)[0] for b in scaled)
    memory = peak / (pnl.nbytes / 1e6)
    parts = {group["name"][4:]: group for group in result["allocations"][0]["groups"]}
    var = [parts[f"B{book:04}"]["standalone_var"] for book in range(count)]
    np.testing.assert_allclose(var, -np.sort(sums)[:, 12], rtol=1e-9)
    yield Row(f"{what}: storing them from Parquet", duration(storing), "", "")
    yield Row("The first allocation, which loads and checks them", duration(found[0][0]), "", "")
    what = f"Allocating them to {count:,} books under {DESKS} desks"
    yield faster(what, ours, "pandas' group-by sum", by_pandas, 1, on_one)
    yield faster("The same", ours, "polars' group-by sum", by_polars, times_polars, on_one)
    yield within("The same", ours, "one pass over the array", one_pass, 10, on_one)
    yield faster("The same when every position has changed", changed, "polars", by_polars, 0)
    size, figure = f"the array {pnl.nbytes / 1e6:.0f} MB", f"{memory:.2f}x its size"
    used = f"{peak:.0f} MB"
    yield Row("The service's peak memory, less idle", used, size, figure, "under 2x", memory < 2)


def garch_returns() -> np.ndarray:
    """Shares with a common factor, t shocks, and each its own GARCH(1,1)."""
    rng = np.random.default_rng(2)
    alpha = rng.uniform(0.04, 0.12, SERIES)
    beta = rng.uniform(0.96, 0.995, SERIES) - alpha
    shocks = (rng.standard_t(6, (DAYS, 1)) + rng.standard_t(6, (DAYS, SERIES))) / 3**0.5
    variance = np.ones(SERIES)
    for row in shocks:
        row *= np.sqrt(variance)
        variance = 1 - alpha - beta + alpha * row**2 + beta * variance
    return 0.015 * shocks


def first_fits() -> Iterator[Row]:
    returns = garch_returns()

    def body(filter_type: str) -> dict[str, Any]:
        model = {"type": "filtered", "filter": {"type": filter_type}}
        return {"dataset": dataset, "model": model, "levels": [LEVEL], "top_units": 20}

    with fresh_service(direct_seconds=60) as api:
        dataset = store(api, returns)[1]
        timed_call(api, "allocation", {"dataset": dataset, "top_units": 0}, 1)
        ewma, _ = timed_call(api, "allocation", body("ewma"), 1)
        garch, _ = timed_call(api, "allocation", body("garch"), 1)
        again, _ = timed_call(api, "allocation", body("garch"))
    some = -100 * returns.T[:ARCH_FITS]
    arch_model(some[0]).fit(disp="off")
    loop, _ = timed(lambda: [arch_model(losses).fit(disp="off") for losses in some], 1)
    what = "A first `filtered` allocation of 2,000 series of 2,500 days"
    yield Row(f"{what}, EWMA", duration(ewma), "", "")
    yield faster("The same with GARCH", garch, "arch loop", loop * SERIES / ARCH_FITS, 20)
    yield Row("The same once the fit is remembered", duration(again), "", "")


def run() -> Iterator[Row]:
    yield from bank(100_000, 2.5)
    yield from bank(10_000, 1)
    yield from first_fits()
