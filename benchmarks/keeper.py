"""A client that keeps a history up while the service is under load or faults, and checks it."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np

from benchmarks.measure import Row
from tests.support import Api, encode

NAMES, ROWS, KEEP = [f"s{n}" for n in range(20)], 500, 5
_DAYS_BETWEEN_SPLITS, _PAUSE_SECONDS = 5, 1.0


class Keeper:
    """Appends a day, at times applies a split, and then checks a limit and reads all values back.

    It repeats whatever the service tells it to, so a change that was lost or applied twice shows.
    """

    def __init__(self, api: Api) -> None:
        self._api, self._rng = api, np.random.default_rng(1)
        self._prices = 100 * np.exp(self._rng.normal(0, 0.01, (len(NAMES), ROWS)).cumsum(axis=1))
        made = self._ask("POST", "datasets", self._rows(0) | {"alias": "kept"})
        self._ask("PUT", "aliases/kept", {"dataset": made["id"], "keep": KEEP})

    def keep_while(self, goes_on: Callable[[], bool]) -> Row:
        days = right = 0
        while goes_on():
            days, right = days + 1, right + self._one_day()
            time.sleep(_PAUSE_SECONDS)
        what, figure = "A history kept up through an alias", f"right after {right}"
        return Row(what, f"{days} appends", "", figure, "all", right == days)

    def _one_day(self) -> bool:
        closes = self._prices[:, -1] * np.exp(self._rng.normal(0, 0.01, len(NAMES)))
        self._prices, day = np.column_stack([self._prices, closes]), self._prices.shape[1]
        self._ask("POST", "datasets/kept/append", self._rows(day))
        if day % _DAYS_BETWEEN_SPLITS == 0:
            column = int(self._rng.integers(len(NAMES)))
            split = {"series": NAMES[column], "date": _date(day), "ratio": 2}
            self._ask("POST", "datasets/kept/revise", {"splits": [split]})
            self._prices[column, :day] /= 2
        books = {"fund": {"quantities": dict.fromkeys(NAMES, 1), "limits": [{"value": 100}]}}
        checked = self._ask("POST", "limit-check", {"dataset": "kept", "books": books})
        stored = self._ask("GET", "datasets/kept/values")["prices"]
        is_current = checked["data_used"]["as_of"] == _date(day)
        return is_current and np.array_equal([stored[name] for name in NAMES], self._prices)

    def _rows(self, first: int) -> dict[str, Any]:
        dates = [_date(day) for day in range(first, self._prices.shape[1])]
        return {
            "dates": dates,
            "prices": dict(zip(NAMES, self._prices[:, first:].tolist(), strict=True)),
        }

    def _ask(self, method: str, route: str, body: dict[str, Any] | None = None) -> Any:
        content = body and encode(body)
        while (
            reply := self._api.request(method, f"/v1/{route}", content=content)
        ).status_code == 503:
            time.sleep(_PAUSE_SECONDS)
        return reply.raise_for_status().json()


def _date(day: int) -> str:
    return str(np.busday_offset("2020-01-02", day))
