"""Orders against a tree of books."""

import io
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from benchmarks.measure import Row, duration, fresh_service, in_turns, timed, timed_call, within
from tests.support import Api, encode

SERIES, DAYS, UNITS, DESKS = 2_000, 2_500, 9, 40
NAMES = [f"S{i:04}" for i in range(SERIES)]


def tree_of(weights: np.ndarray) -> dict[str, Any]:
    """Makes a fund of 9 units and 40 desks of 50 positions each. Every book has two limits."""
    books: dict[str, Any] = {"fund": {}}
    books |= {f"unit{unit}": {"parent": "fund"} for unit in range(UNITS)}
    for desk in range(DESKS):
        held = dict(zip(NAMES[desk::DESKS], weights[desk::DESKS].tolist(), strict=True))
        books[f"desk{desk}"] = {"parent": f"unit{desk % UNITS}", "positions": held}
    for name, book in books.items():
        most = 40_000 if name.startswith("desk") else 400_000
        book["limits"] = [{"value": most}, {"measure": "var", "level": 0.99, "value": most}]
    return books


class Orders:
    """Makes requests for new orders, on one set of 2,000 positions that fills may change."""

    def __init__(self, dataset: str) -> None:
        self._rng, self._dataset = np.random.default_rng(2), dataset
        self._weights = (1e5 * self._rng.normal(size=SERIES)).round(2)

    def body(self, route: str, count: int = 1, is_filled: bool = False) -> dict[str, Any]:
        rng, weights = self._rng, self._weights
        if is_filled:
            weights[rng.integers(SERIES)] += 1_000
        chosen = enumerate(rng.choice(NAMES, count).tolist())
        trades = {f"t{i}": {"positions": {name: round(1e5 * rng.normal())}} for i, name in chosen}
        body = {"dataset": self._dataset, "trades": trades}
        if route == "what-if":
            return body | {"positions": dict(zip(NAMES, weights.tolist(), strict=True))}
        placed = {n: t | {"book": f"desk{rng.integers(DESKS)}"} for n, t in trades.items()}
        return body | {"books": tree_of(weights), "trades": placed, "in_sequence": count > 1}


def orders(api: Api, dataset: str) -> Iterator[Row]:
    made = Orders(dataset)

    def each_once(route: str, repeats: int, **how: Any) -> tuple[float, Any]:
        contents = iter([encode(made.body(route, **how)) for _ in range(repeats)])
        return timed(lambda: api.send_json(route, next(contents)).raise_for_status(), repeats)

    whole = timed_call(api, "what-if", made.body("what-if"), 1)[1]["before"]["es"]
    fund = timed_call(api, "limit-check", made.body("limit-check"), 1)[1]["books"]["fund"]
    np.testing.assert_allclose(fund["es"], whole, rtol=1e-9)
    (one, _), (plain, _), (many, answer) = in_turns(
        lambda: each_once("limit-check", 50),
        lambda: each_once("what-if", 50),
        lambda: each_once("limit-check", 1, count=1_000),
        rounds=9,
    )
    assert {trade["allowed"] for trade in answer.json()["trades"].values()} == {True, False}
    yield within("An order: 50 books, 100 limits, 2,000 positions", one, "a what-if", plain, 2)
    yield within("1,000 orders in sequence", many, "one", one, 100)
    (filled, _), (changed, _) = in_turns(
        lambda: each_once("limit-check", 15, is_filled=True),
        lambda: each_once("what-if", 15, is_filled=True),
        rounds=5,
    )
    peer, ratio = f"a what-if after a fill: {duration(changed)}", f"{filled / changed:.1f} times"
    yield Row("An order after a fill", duration(filled), peer, ratio)


def history() -> np.ndarray:
    """Draws (days, series) returns that share one factor."""
    rng = np.random.default_rng(1)
    return 0.008 * (rng.standard_t(5, (DAYS, 1)) + rng.standard_t(5, (DAYS, SERIES)))


def run() -> Iterator[Row]:
    file = io.BytesIO()
    pq.write_table(pa.table(dict(zip(NAMES, history().T, strict=True))), file)
    with fresh_service() as api:
        stored = api.post("/v1/datasets?kind=returns", content=file.getvalue())
        yield from orders(api, stored.raise_for_status().json()["id"])
