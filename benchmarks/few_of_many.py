"""A few series, or a few rows, of a large dataset with holidays. In process, by processor time."""

import statistics
import time
import tracemalloc
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from app.core.history.calendar import Calendar
from app.core.history.quotes import Quotes
from app.core.history.source import Source
from app.datasets.cache import Cache, Shelf
from app.operations.catalogue import OPERATIONS
from app.operations.data import load
from app.schemas.data import Data
from app.schemas.parsing import parse
from benchmarks.measure import Row, duration, within
from tests.support import encode

SERIES, DAYS, TRIED = 20_000, 2_500, 21


def with_holidays(series: int, days: int) -> Quotes:
    """Prices of which every series lacks one day in fifty."""
    rng = np.random.default_rng(1)
    values = np.empty((series, days))
    for block in np.array_split(values, 100):
        block[:] = 100 * np.exp(rng.normal(0, 0.01, block.shape).cumsum(axis=1))
        block[:, rng.integers(1, 40) :: 50] = np.nan
    dates = pd.bdate_range("2010-01-01", periods=days).strftime("%Y-%m-%d").tolist()
    names = tuple(f"S{i}" for i in range(series))
    return Quotes("prices", names, values, np.arange(days), Calendar.read(dates)[0])


def loaded(quotes: Quotes) -> Source:
    """A dataset as the service has it before its first request."""
    _ = quotes.column_of, quotes.gappy, quotes.calendar and quotes.calendar.seconds
    return Source(quotes, {}, Shelf(Cache(2**31), "dataset"))


def seconds_of(work: Callable[[], Any]) -> float:
    start = time.process_time()
    work()
    return time.process_time() - start


def bytes_of(work: Callable[[], Any]) -> float:
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def ask(route: str, source: Source, name: str) -> None:
    book = {"positions": {name: 1e6}}
    body: dict[str, Any] = {
        "risk": book | {"lookback": 250},
        "stress": book | {"scenarios": {"week": {"type": "worst_run", "periods": 5}}},
        "what-if": book | {"trades": {"more": book}, "model": {"type": "filtered"}},
    }[route]
    content = encode(body | {"dataset": "id", "missing": "carry"})
    OPERATIONS[route].plan(parse(OPERATIONS[route].request, content, None), source=source).run()


def one_series(quotes: Quotes, route: str) -> Iterator[Row]:
    """Every request is the first on its series."""

    def medians(measure: Callable[[Callable[[], Any]], float]) -> list[float]:
        whole, found = loaded(quotes), []
        for column, name in enumerate(quotes.names[:TRIED]):
            own = loaded(replace(quotes, names=(name,), values=quotes.values[[column]]))
            found.append([measure(partial(ask, route, source, name)) for source in (whole, own)])
        return [statistics.median(each) for each in zip(*found, strict=True)]

    (ours, theirs), (used, needed) = medians(seconds_of), medians(bytes_of)
    peer = "a dataset of its own"
    yield within(f"`/v1/{route}`, first on one of {SERIES:,} series", ours, peer, theirs, 2)
    sizes = f"{used / 1e3:.0f} kB", f"{peer} {needed / 1e3:.0f} kB"
    figure = f"{used / needed:.2f}x its memory"
    yield Row("Its peak memory", *sizes, figure, "at most 2x", used <= 2 * needed)


def every_series(quotes: Quotes, lookback: int | None = None) -> Row:
    series, days = quotes.values.shape
    data = parse(Data, encode({"dataset": "id", "missing": "carry", "lookback": lookback}), None)
    seconds = seconds_of(lambda: load(data, source=loaded(quotes)))
    used = bytes_of(lambda: load(data, source=loaded(quotes)))
    size = 8 * series * (lookback or days - 1)
    rows = f"the last {lookback} of {days:,}" if lookback else f"{days:,}"
    return Row(
        f"Preparing all {series:,} series over {rows} days",
        f"{duration(seconds)}, {used / 1e6:.0f} MB",
        f"their losses {size / 1e6:.0f} MB",
        f"{used / size:.2f}x their size",
        "under 1.5x",
        used < 1.5 * size,
    )


def run() -> Iterator[Row]:
    quotes = with_holidays(SERIES, DAYS)
    for route in ("risk", "stress", "what-if"):
        yield from one_series(quotes, route)
    yield every_series(quotes)
    yield every_series(quotes, 250)
    del quotes
    yield every_series(with_holidays(200_000, 250))
