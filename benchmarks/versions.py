"""A year of daily appends and revisions to 2,000 series of 2,500 days."""

import sqlite3
import statistics
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from app.datasets.library import Library
from app.settings import Settings
from app.storage.database import Database
from benchmarks.measure import Row, fresh_service, in_turns, timed, timed_call, within
from tests.datasets.support import parquet, store
from tests.support import Api, encode

SERIES, DAYS, YEAR, REVISIONS = 2_000, 2_500, 250, 5
NAMES = [f"S{n}" for n in range(SERIES)]
DATES = pd.bdate_range("2010-01-01", periods=DAYS + YEAR).strftime("%Y-%m-%d").tolist()
# A desk of 40 shares under a limit, 50 times over, and one order.
TREE = {
    "books": {"fund": {"limits": [{"measure": "es", "level": 0.975, "value": 1e9}]}}
    | {
        f"desk{n}": {
            "parent": "fund",
            "positions": dict.fromkeys(NAMES[n::50], 1e5),
            "limits": [{"measure": "es", "level": 0.975, "value": 1e6}],
        }
        for n in range(50)
    },
    "trades": {"buy": {"book": "desk0", "positions": {"S0": 1e4}}},
}


def sizes(api: Api) -> dict[str, int]:
    """Gives the bytes in the database, in all of the service's files, and in the quota."""
    folder = api.folder / "data"
    with closing(sqlite3.connect(folder / "jobs.sqlite")) as connection:
        connection.execute("PRAGMA wal_checkpoint(TRUNCATE)")
        (quota,) = connection.execute("SELECT sum(bytes) FROM tailgauge_datasets").fetchone()
    return {
        "in the database": (folder / "jobs.sqlite").stat().st_size,
        "on the disk": sum(path.stat().st_size for path in folder.rglob("*") if path.is_file()),
        "in the quota": quota,
    }


def reading(folder: Path, dataset: str, **settings: Any) -> tuple[float, Any]:
    """Gives the processor time that a process with an empty cache takes to load a version."""
    database = Database(Settings(data_dir=folder, **settings))
    library = Library(database)
    stored = library.store.find("", dataset)
    assert stored is not None
    start = time.process_time()
    library.source(stored)
    seconds = time.process_time() - start
    database.engine.dispose()
    return seconds, None


def then_check(api: Api, change: Callable[[], Any]) -> float:
    """Gives the time of a change to the alias, and of the first limit check after it."""
    seconds = timed(change, 1)[0]
    return seconds + timed_call(api, "limit-check", TREE | {"dataset": "closes"}, 1)[0]


def run(days: int = YEAR) -> Iterator[Row]:
    rng = np.random.default_rng(1)
    prices = 100 * np.exp(rng.normal(0, 0.01, (SERIES, DAYS + days)).cumsum(axis=1))
    with fresh_service(job_workers=0) as api:

        def upload(scale: float) -> float:
            columns = dict(zip(NAMES, scale * prices[:, :DAYS], strict=True))
            body = parquet({"date": DATES[:DAYS]} | columns)
            return then_check(api, partial(store_file, body))

        def store_file(body: bytes) -> None:
            api.post("/v1/datasets?kind=prices&alias=closes", content=body).raise_for_status()

        def append(day: int) -> Callable[[], Any]:
            closes = dict(zip(NAMES, prices[:, day, None], strict=True))
            body = encode({"dates": [DATES[day]], "prices": closes, "partial": True})
            return lambda: api.send_json("datasets/closes/append", body).raise_for_status()

        uploads = []
        for scale in 3, 2:
            uploads.append(upload(scale))
            api.delete("/v1/datasets/closes").raise_for_status()
        uploads.append(upload(1))
        first, one_copy, appends = api.get("/v1/datasets/closes").json()["id"], sizes(api), []
        for day in range(days):
            if day % (days // REVISIONS):
                append(DAYS + day)()
                continue
            appends.append(then_check(api, append(DAYS + day)))
            name, row = NAMES[day], DAYS + day
            split = {"series": name, "date": DATES[row], "ratio": 1.01}
            correction = {name: {DATES[7]: 99.0}, f"new{day}": {DATES[row]: 10.0}}
            store(api, "datasets/closes/revise", splits=[split], values=correction)
        last = api.get("/v1/datasets/closes").json()["id"]

        for where, size in sizes(api).items():
            what, ratio = (
                f"{days} appends and {REVISIONS} revisions, {where}",
                size / one_copy[where],
            )
            ours, theirs = f"{size / 1e6:.1f} MB", f"one copy {one_copy[where] / 1e6:.1f} MB"
            yield Row(what, ours, theirs, f"{ratio:.2f}x its size", "under 1.5x", ratio < 1.5)
        loads = [partial(reading, api.folder / "data", name) for name in (last, first)]
        (ours, _), (theirs, _) = in_turns(*loads)
        yield within("Loading the last version", ours, "the first", theirs, 2)
        ours, theirs = statistics.median(appends), statistics.median(uploads)
        yield within(
            "An append and the first check", ours, "Parquet and the first check", theirs, 0.2
        )
        book = {"positions": {"S0": 1e6}}
        calls = [
            partial(timed_call, api, "risk", book | {"dataset": n}, 50) for n in ("closes", last)
        ]
        (ours, _), (theirs, _) = in_turns(*calls)
        yield within("A warm `/v1/risk` through the alias", ours, "by id", theirs, 1.2)


if __name__ == "__main__":
    print(*run(int(sys.argv[1])), sep="\n")
