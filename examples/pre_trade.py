"""A trading system's day: store the history, check orders against a limit, append the close.

    python examples/pre_trade.py [URL]

It needs only the standard library, and a running service.
"""

import csv
import json
import sys
import urllib.request
from typing import Any

URL = sys.argv[1] if sys.argv[1:] else "http://127.0.0.1:8000"
MODEL = {"filter": {"type": "ewma", "reversion": 0.02}}
LIMIT = {"measure": "es", "value": 250_000}


def post(route: str, **body: Any) -> Any:
    with urllib.request.urlopen(f"{URL}/v1/{route}", json.dumps(body).encode()) as reply:
        answer = json.load(reply)
    for warning in answer["warnings"]:
        if warning["severity"] != "note":
            print("warning:", warning["message"])
    return answer


def as_history(rows: list[list[str]]) -> dict[str, Any]:
    dates, sp500, nasdaq = zip(*rows, strict=True)
    return {
        "dates": dates,
        "prices": {"SP500": [*map(float, sp500)], "NASDAQ": [*map(float, nasdaq)]},
    }


def check(dataset: str, book: dict[str, float], order: dict[str, float]) -> Any:
    asked = {"model": MODEL, "lookback": 1_000, "limit": LIMIT, "include": ["sizing"]}
    trades = {"order": {"quantities": order}}
    answer = post("what-if", dataset=dataset, quantities=book, trades=trades, **asked)
    return answer["data_used"]["as_of"], answer["trades"]["order"]


with urllib.request.urlopen(f"{URL}/demo.csv") as file:
    _, *history, today = csv.reader(file.read().decode().splitlines())

dataset = post("datasets", name="closes", **as_history(history))["id"]
book = {"SP500": 800.0, "NASDAQ": 0.0}
for order in ({"NASDAQ": 100}, {"SP500": 2_000}, {"NASDAQ": -250}):
    as_of, found = check(dataset, book, order)
    if found["within_limit"]:
        book = {name: held + order.get(name, 0) for name, held in book.items()}
        print(f"{order} is accepted: ES after {as_of} becomes {found['es']:,.0f}")
    else:
        print(f"{order} is refused: only {found['largest_multiple']:.0%} of it would fit")

dataset = post(f"datasets/{dataset}/append", **as_history([today]))["id"]
as_of, found = check(dataset, book, {})
print(f"After the close of {as_of}, ES is {found['es']:,.0f}")
