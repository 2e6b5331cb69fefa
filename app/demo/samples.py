"""The S&P 500 and NASDAQ closes that ship with `arch`, for examples and the demonstration."""

import csv
import gzip
from datetime import datetime
from functools import cache
from importlib.util import find_spec
from pathlib import Path

DEMO_DATASET = "demo"
FUND_DATASET = "demo-fund"
BUILT_IN = (FUND_DATASET, DEMO_DATASET)
"""The ids of the datasets that every key has, in the order in which they are listed."""
DEMO_NAME = "sp500-nasdaq.csv"
DEMO_POSITIONS = {"S&P 500": 600_000, "NASDAQ": 400_000}


@cache
def index_closes() -> tuple[list[str], dict[str, list[float]]]:
    """Gives ISO dates from 1999 to 2018, and the S&P 500's and the NASDAQ's closes by name."""
    sp500, nasdaq = (bundled_closes(folder, "Adj Close") for folder in ("sp500", "nasdaq"))
    return list(sp500), {"SP500": list(sp500.values()), "NASDAQ": list(nasdaq.values())}


def bundled_closes(folder: str, column: str) -> dict[str, float]:
    """Reads a column of one of `arch`'s data sets by ISO date, without the days that lack one."""
    # Reading the files directly spares a start-up the second that importing arch takes.
    package = find_spec("arch")
    assert package is not None and package.origin is not None
    path = Path(package.origin).parent / "data" / folder / f"{folder}.csv.gz"
    with gzip.open(path, "rt") as file:
        rows = [row for row in csv.DictReader(file) if row[column] not in ("", ".")]
    dates = [datetime.strptime(row["Date"], "%m/%d/%Y").date().isoformat() for row in rows]
    return {date: round(float(row[column]), 2) for date, row in zip(dates, rows, strict=True)}


def index_closes_csv(days: int | None = None) -> bytes:
    """Gives the bundled index closes as a CSV file: all of them, or only the last `days`."""
    dates, closes = index_closes()
    rows = [",".join(map(str, row)) for row in zip(dates, *closes.values(), strict=True)]
    return "\n".join(["Date,S&P 500,NASDAQ", *rows[-(days or 0) :], ""]).encode()
