"""Books on a stored history."""

import asyncio
import io
from collections.abc import Iterator
from typing import Any
from unittest.mock import patch

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from skfolio import Portfolio

from app.core.history.quotes import Quotes
from app.core.history.source import Source
from app.datasets.cache import Cache, Shelf
from app.operations.catalogue import OPERATIONS
from app.operations.further_books import FurtherBooks
from app.schemas.parsing import parse
from benchmarks.load import BODY, hammer
from benchmarks.measure import (
    Row,
    all_cores_and_one,
    duration,
    faster,
    in_turns,
    timed,
    timed_call,
    timed_on_cores,
    within,
)
from tests.support import Api, encode

SERIES, DAYS, LEVEL = 2_000, 2_500, 0.975
ON_TOTAL = {"filter": {"type": "ewma", "reversion": 0.02}}
NAMES = [f"S{i:04}" for i in range(SERIES)]


def store(api: Api, returns: np.ndarray) -> tuple[float, str]:
    file = io.BytesIO()
    pq.write_table(pa.table(dict(zip(NAMES, returns.T, strict=True))), file)
    seconds, response = timed(
        lambda: api.post("/v1/datasets?kind=returns", content=file.getvalue()), 1
    )
    assert response.status_code == 201, response.text
    return seconds, response.json()["id"]


def by_skfolio(returns: np.ndarray, weights: np.ndarray) -> float:
    return float(Portfolio(returns, weights, cvar_beta=LEVEL).cvar)


def each_once(api: Api, bodies: list[dict[str, Any]]) -> tuple[float, Any]:
    contents = iter([encode(body) for body in bodies])
    return timed(lambda: api.send_json("what-if", next(contents)).raise_for_status(), len(bodies))


def what_if(api: Api, dataset: str, returns: np.ndarray, model: str) -> Iterator[Row]:
    rng, what = np.random.default_rng(2), f"What-if, `{model}`"
    weights = (1e5 * rng.normal(size=SERIES)).round(2)

    def order(count: int, book: np.ndarray = weights) -> dict[str, Any]:
        chosen = enumerate(rng.choice(NAMES, count).tolist())
        trades = {f"t{i}": {"positions": {name: round(1e5 * rng.normal())}} for i, name in chosen}
        positions = dict(zip(NAMES, book.tolist(), strict=True))
        return {
            "dataset": dataset,
            "model": {"type": model},
            "positions": positions,
            "trades": trades,
        }

    first, result = timed_call(api, "what-if", order(1), 1)
    yield Row(f"{what}: the first call on the dataset", duration(first), "", "")
    filled = weights.copy()

    def order_after_fill() -> dict[str, Any]:
        filled[rng.integers(SERIES)] += round(1e4 * rng.normal())
        return order(1, filled)

    (one, _), (after_fill, _), (health, _), (theirs, es) = in_turns(
        lambda: each_once(api, [order(1) for _ in range(50)]),
        lambda: each_once(api, [order_after_fill() for _ in range(50)]),
        lambda: timed(lambda: api.get("/health"), 50),
        lambda: timed(lambda: by_skfolio(returns, weights), 15),
        rounds=9,
    )
    if model == "historical":
        np.testing.assert_allclose(result["before"]["es"], es, rtol=1e-9)
    yield within(f"{what}: 2,000 positions and a new order", one, "/health", health, 3)
    yield faster("The same", one, "skfolio", theirs, 3)
    yield within("The same after a fill", after_fill, "/health", health, 3)
    changed, _ = each_once(api, [order(1, weights + i) for i in range(1, 301)])
    yield Row("The same when every position has changed", duration(changed), "", "")
    latencies = asyncio.run(hammer(api, "what-if", encode(order(1))))
    p50, p99 = map(duration, np.quantile(latencies, [0.5, 0.99]))
    yield Row("Under 8 connections", f"p50 {p50}, p99 {p99}", "", "")
    yield within(
        "1,000 orders in one request", timed_call(api, "what-if", order(1_000))[0], "one", one, 100
    )


def on_the_total(api: Api, dataset: str) -> Iterator[Row]:
    body = {"dataset": dataset, **long_short_order()}
    (ours, _), (plain, _) = in_turns(
        lambda: timed_call(api, "what-if", body | {"model": ON_TOTAL}, 50),
        lambda: timed_call(api, "what-if", body, 50),
        rounds=9,
    )
    yield within("What-if, EWMA on the total", ours, "`historical`", plain, 1.3)


def long_short_order() -> dict[str, Any]:
    weights = (1e5 * np.random.default_rng(2).normal(size=SERIES)).round(2)
    positions = dict(zip(NAMES, weights.tolist(), strict=True))
    return {"positions": positions, "trades": {"t": {"positions": {NAMES[7]: 1e5}}}}


def cost_of_checks(what: str, route: str, body: bytes, source: Source | None = None) -> Row:
    """Times a request in this process, with the checks of books and with them switched off."""
    operation = OPERATIONS[route]

    def answer() -> str:
        request = parse(operation.request, body, None)
        return operation.plan(request, source=source).run().model_dump_json()

    def unchecked() -> tuple[float, Any]:
        with (
            patch("app.operations.risk.total_caveats", lambda *_: []),
            patch.object(FurtherBooks, "__init__", lambda *_: None),
            patch.object(FurtherBooks, "check_trades", lambda *_: None),
        ):
            return timed(answer, 50)

    (ours, _), (bare, _) = in_turns(lambda: timed(answer, 50), unchecked, rounds=9)
    return within(f"The checks of books, in process: {what}", ours, "without them", bare, 1.1)


def checks(returns: np.ndarray) -> Iterator[Row]:
    quotes = Quotes("returns", tuple(NAMES), returns.T.copy(), np.arange(DAYS), None, "simple", "")
    source = Source(quotes, memory=Shelf(Cache(2**30), "books"))
    order = encode({"dataset": "id", "model": {"type": "filtered"}, **long_short_order()})
    yield cost_of_checks("a what-if on a remembered book", "what-if", order, source)
    yield cost_of_checks("VaR and ES of 1,000 losses", "risk", BODY)


def accounts(services: tuple[Api, Api], dataset: str, returns: np.ndarray) -> Iterator[Row]:
    rng, weights, portfolios = np.random.default_rng(3), np.zeros((1_000, SERIES)), {}
    for index, row in enumerate(weights):
        held = rng.choice(SERIES, 50, replace=False)
        row[held] = (1e5 * rng.normal(size=50)).round(2)
        portfolios[f"a{index}"] = {"positions": {NAMES[c]: row[c] for c in held}}
    body = {"dataset": dataset, "portfolios": portfolios, "levels": [LEVEL]}
    ours, on_one, result = timed_on_cores(services, "portfolio-risk", body, 9)
    dense, _ = timed(lambda: np.partition(weights @ returns.T, 62, axis=1))
    loop, found = timed(lambda: [by_skfolio(returns, row) for row in weights[:50]], 1)
    ess = [account["estimates"][0]["es"] for account in result["portfolios"].values()]
    np.testing.assert_allclose(ess[:50], found, rtol=1e-9)
    what = "1,000 accounts of 50 positions"
    yield faster(what, ours, "a dense product and partition", dense, 3, on_one)
    yield faster("The same", ours, "skfolio loop", 20 * loop, 40, on_one)


def run() -> Iterator[Row]:
    rng = np.random.default_rng(1)
    returns = 0.008 * (rng.standard_t(5, (DAYS, 1)) + rng.standard_t(5, (DAYS, SERIES)))
    with all_cores_and_one() as (api, single):
        seconds, dataset = store(api, returns)
        store(single, returns)
        yield Row("Storing 2,000 series of 2,500 days from Parquet", duration(seconds), "", "")
        for model in ("historical", "filtered"):
            yield from what_if(api, dataset, returns, model)
        yield from on_the_total(api, dataset)
        yield from accounts((api, single), dataset, returns)
    yield from checks(returns)
