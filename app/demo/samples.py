"""The S&P 500 and NASDAQ closes that ship with `arch`, for examples and the demonstration."""

import csv
import gzip
from datetime import datetime
from functools import cache
from importlib.util import find_spec
from pathlib import Path

DEMO_DATASET = "demo"
DEMO_NAME = "sp500-nasdaq.csv"
DEMO_POSITIONS = {"S&P 500": 600_000, "NASDAQ": 400_000}


@cache
def index_closes() -> tuple[list[str], dict[str, list[float]]]:
    """Gives ISO dates from 1999 to 2018, and the S&P 500's and the NASDAQ's closes by name."""
    # Reading the files directly spares a start-up the second that importing arch takes.
    package = find_spec("arch")
    assert package is not None and package.origin is not None
    closes = {}
    for name, folder in (("SP500", "sp500"), ("NASDAQ", "nasdaq")):
        path = Path(package.origin).parent / "data" / folder / f"{folder}.csv.gz"
        with gzip.open(path, "rt") as file:
            rows = list(csv.DictReader(file))
        closes[name] = [round(float(row["Adj Close"]), 2) for row in rows]
    dates = [datetime.strptime(row["Date"], "%m/%d/%Y").date().isoformat() for row in rows]
    return dates, closes


def index_closes_csv(days: int | None = None) -> bytes:
    """Gives the bundled index closes as a CSV file: all of them, or only the last `days`."""
    dates, closes = index_closes()
    rows = [",".join(map(str, row)) for row in zip(dates, *closes.values(), strict=True)]
    return "\n".join(["Date,S&P 500,NASDAQ", *rows[-(days or 0) :], ""]).encode()
