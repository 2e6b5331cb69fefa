"""Every route with every model, on datasets at the limits, with 4 GiB of memory.

    python -m benchmarks.limits [PATTERN]

PATTERN is a regular expression that chooses calls by their names, such as "20000x2500 gaps stress".
Each call is printed as it ends. A refusal's time is that of the service's processor.
"""

import io
import re
import sys
import threading
import time
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import psutil
import pyarrow as pa
import pyarrow.parquet as pq

from app.api.budget import work_bytes_within
from app.settings import Settings
from benchmarks.measure import Row, duration, fresh_service
from tests.support import Api

Body = dict[str, Any]

SHAPES = ((200_000, 250), (20_000, 2_500))
CAP = 4 * 2**30
REFUSAL_SECONDS, HEALTH_SECONDS = 1.0, 0.5
_DESKS, _NAMED = 100, 1_000

MARKETS: dict[str, Body] = {
    **{name: {"type": name} for name in ("historical", "kernel", "normal", "student_t", "ewma")},
    "ewma-t": {"type": "ewma", "innovations": "t"},
    "ewma-historical": {"type": "ewma", "innovations": "historical"},
    "filtered": {"type": "filtered"},
    "filtered-garch": {"type": "filtered", "filter": {"type": "garch"}},
    **{name: {"type": name} for name in ("bekk", "sequential_bekk", "dcc")},
}
_ESTIMATORS = (
    "historical bootstrap jackknife richardson kernel kernel_conditional age_weighted normal "
    "student_t cornish_fisher gpd hill"
)
MODELS: dict[str, Body] = {
    **{name: {"estimator": {"type": name}} for name in _ESTIMATORS.split()},
    **{name: {"filter": {"type": name}} for name in ("ewma", "arma", "garch")},
}


def names_of(series: int) -> list[str]:
    return [f"S{column:06}" for column in range(series)]


def dates_of(rows: int) -> list[str]:
    return [str(day) for day in np.busday_offset("2005-01-03", np.arange(rows))]


def returns_of(series: int, rows: int, has_gaps: bool) -> np.ndarray:
    """Gives (series, rows) returns with a common factor. Gaps are each series' own holidays."""
    rng = np.random.default_rng(1)
    returns = rng.standard_normal((series, rows))
    returns += rng.standard_t(6, rows)
    returns *= 0.007
    if has_gaps:
        holidays = rng.integers(1, rows - 1, (series, rows // 100 + 1))
        np.put_along_axis(returns, holidays, np.nan, axis=1)
    return returns


def calls(series: int, rows: int) -> Iterator[tuple[str, str, Body]]:
    """Gives the route, a name and the body, but for its data, of every call of the hunt."""
    names, dates = names_of(min(series, _NAMED)), dates_of(rows)
    book, one = dict.fromkeys(names, 1.0), {"positions": {names[0]: 1.0}}
    rolled = {"window": rows - 20, "resamples": 99}
    for name, model in MODELS.items():
        yield "risk", name, {"model": model, "levels": [0.975]}
        yield "rolling-backtest", name, {"models": {name: model}, **rolled}
    yield "risk", "10 days", {"horizon": 10, "horizon_method": "overlapping"}
    yield "rolling-backtest", "10 days", {"horizon": 10, **rolled}
    yield "kernel-conditional-risk", "", {}
    yield "backtest", "", {"level": 0.99, "var": [float(series)] * rows, "resamples": 99}
    factor = {"risk_class": "equity", "liquidity_horizon": 10, "reduced": True}
    yield "frtb-es", "", {"positions": book, "factors": dict.fromkeys(names, factor)}
    for scenario in (
        {"type": "historical", "start": dates[1], "end": dates[-1]},
        {"type": "worst_run", "periods": 10},
        {"type": "stressed_es", "window": rows // 2},
    ):
        yield "stress", str(scenario["type"]), {"scenarios": {"s": scenario}}
    shock = {"type": "shocks", "moves": {names[0]: -0.1}, "others": "implied"}
    sides = {"before": {"positions": book, "end": dates[-2]}, "after": {"positions": book}}
    for name, model in MARKETS.items():
        asked = {"model": model}
        yield "allocation", name, asked | {"top_units": 10}
        yield "what-if", name, asked | {"trades": {"t": one}}
        tree = {"books": {"b": {"positions": book}}, "trades": {"t": one | {"book": "b"}}}
        yield "limit-check", name, asked | tree
        yield "portfolio-risk", name, asked | {"portfolios": {"p": {"positions": book}}}
        yield "stress", f"implied {name}", asked | {"scenarios": {"s": shock}}
        yield "risk-change", name, asked | sides
        yield "rolling-allocation", name, {"models": {name: model}, **rolled}
    for name in ("normal", "ewma", "filtered"):
        asked = {"model": MARKETS[name], "top_units": 10}
        yield "allocation", f"{name} 10 days", asked | {"horizon": 10}
        yield "allocation", f"{name} interval", asked | {"interval": {"type": "bootstrap"}}
    yield "allocation", "factors", {"positions": book, "factors": names[:200], "top_units": 10}
    long = {"candidates": {name: {} for name in names}, "total": 1}
    yield "optimal-portfolio", "least ES", long
    yield "optimal-portfolio", "budgets", long | {"objective": {"type": "es_budgets"}}
    yield "optimal-portfolio", "five trades", long | {"most_trades": 5}
    yield "allocation", "every unit", {"levels": [0.975]}
    yield "allocation", "every unit 2 levels", {}
    levels = np.linspace(0.9, 0.99, 50).round(4).tolist()
    yield "allocation", "every unit 50 levels", {"levels": levels}
    yield "allocation", "groups", {"group_by": ["desk"], "top_units": 0}


class Outcome(NamedTuple):
    """What one call came to, and what it cost the service."""

    call: str
    status: int
    code: str
    seconds: float
    """Of the service's processor."""
    health: float
    """The longest that /health waited meanwhile, in seconds."""
    bytes: int
    """The most memory that the service held meanwhile, its mapped dataset included."""


def store(api: Api, series: int, rows: int, has_gaps: bool) -> str:
    """Stores one dataset of the hunt, and gives its id."""
    returns = returns_of(series, rows, has_gaps)
    table = {"name": names_of(series), "desk": [f"D{i % _DESKS}" for i in range(series)]}
    table |= dict(zip(dates_of(rows), returns.T, strict=True))
    file = io.BytesIO()
    pq.write_table(pa.table(table), file, use_dictionary=False, compression="none")
    response = api.post("/v1/datasets?kind=returns&layout=rows", content=file.getvalue())
    assert response.status_code == 201, response.text
    return str(response.json()["id"])


def watched(api: Api, call: str, route: str, body: Body) -> Outcome:
    """Sends one call, and asks for /health until it ends."""
    process, responses = psutil.Process(api.process.pid), []
    sender = threading.Thread(target=lambda: responses.append(api.send_json(route, body)))
    before, health, peak = sum(process.cpu_times()[:2]), 0.0, 0
    sender.start()
    while sender.is_alive():
        start = time.perf_counter()
        api.get("/health").raise_for_status()
        health, peak = (
            max(health, time.perf_counter() - start),
            max(peak, process.memory_info().rss),
        )
        sender.join(0.05)
    seconds, (response,) = sum(process.cpu_times()[:2]) - before, responses
    code = "" if response.is_success else response.json()["code"]
    return Outcome(call, response.status_code, code, seconds, health, peak)


def hunt(api: Api, series: int, rows: int, has_gaps: bool, pattern: str = "") -> Iterator[Outcome]:
    """Stores a dataset, and sends it each call whose name matches the pattern."""
    label = f"{series}x{rows} {'gaps' if has_gaps else 'whole'}"
    named = [(f"{label} {route} {name}", route, body) for route, name, body in calls(series, rows)]
    if not (chosen := [each for each in named if re.search(pattern, each[0])]):
        return
    data = {"dataset": store(api, series, rows, has_gaps), "missing": "carry"}
    # The first call on a host copies the dataset out of the database.
    yield watched(api, f"{label} loading", "risk", data | {"series": names_of(1)})
    for call, route, body in chosen:
        yield watched(api, call, route, data | body)
    api.delete(f"/v1/datasets/{data['dataset']}")


def rows_of(what: str, found: list[Outcome]) -> Iterator[Row]:
    refused = [each for each in found if each.status != 200]
    failed = sum(each.status >= 500 for each in found)
    counts = f"{len(found) - len(refused)} answered, {len(refused) - failed} refused"
    yield Row(what, counts, "", f"{failed} failed", "none fails", not failed)
    for name, seconds, most in (
        ("Its slowest refusal", max((x.seconds for x in refused), default=0), REFUSAL_SECONDS),
        ("The longest wait of `/health`", max(x.health for x in found), HEALTH_SECONDS),
    ):
        yield Row(name, duration(seconds), "", "", duration(most), seconds <= most)
    peak = max(each.bytes for each in found)
    yield Row("The service's peak memory", f"{peak / 2**30:.2f} GiB", "", "", "4 GiB", peak <= CAP)


def run(pattern: str = "") -> Iterator[Row]:
    budget = work_bytes_within(CAP, Settings.model_fields["cache_bytes"].default)
    with fresh_service(max_work_bytes=budget, job_workers=0) as api:
        for series, rows in SHAPES:
            for has_gaps in (False, True):
                found = []
                for each in hunt(api, series, rows, has_gaps, pattern):
                    found.append(each)
                    print(
                        f"{each.call}: {each.status} {each.code} {each.seconds:.2f} s, /health "
                        f"{each.health:.2f} s, {each.bytes / 2**30:.2f} GiB",
                        file=sys.stderr,
                    )
                if found:
                    what = f"{series:,} series of {rows:,} days{' with gaps' * has_gaps}"
                    yield from rows_of(what, found)


if __name__ == "__main__":
    table = list(run(*sys.argv[1:]))
    print(*table, sep="\n")
    sys.exit(not all(row.met for row in table))
