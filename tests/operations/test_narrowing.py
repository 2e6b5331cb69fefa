"""A request that uses few of a dataset's series or rows costs those alone, and answers the same."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest

from app.core.history import carrying
from app.core.history.quotes import Quotes, Selection
from app.core.history.sample import select
from app.core.history.source import Source
from app.operations import data, what_if
from app.operations.catalogue import OPERATIONS
from app.schemas.parsing import parse
from app.schemas.problems import Refusal
from tests.support import compute, encode, stored

SERIES, ROWS = 64, 330
NAMES = [f"S{i}" for i in range(SERIES)]
DATES = pd.bdate_range("2020-01-01", periods=ROWS).strftime("%Y-%m-%d").tolist()
MODELS = ["historical", "kernel", "normal", "ewma", "filtered"]


def gappy(rng):
    """Series with holidays, late starts, halts and bad values, as the fields of a request."""
    kind = str(rng.choice(["prices", "prices", "returns", "log_returns", "pnl", "losses"]))
    values = 0.01 * (rng.standard_t(5, ROWS) + rng.standard_t(5, (SERIES, ROWS)))
    values[rng.random(SERIES) < 0.1, rng.integers(ROWS)] = rng.choice([0.25, 0.9])
    if kind == "prices":
        values = 100 * np.exp(values.cumsum(axis=1))
        values[rng.random(SERIES) < 0.05, rng.integers(ROWS)] = 0.0
    values[rng.random(values.shape) < rng.choice([0, 0, 0.01, 0.04], (SERIES, 1))] = np.nan
    for series in rng.choice(SERIES, 8):
        values[series, : rng.integers(1, 120)] = np.nan
    for series, start in zip(rng.choice(SERIES, 6), rng.integers(ROWS, size=6), strict=True):
        values[series, start : start + 50] = np.nan
    columns = np.where(np.isnan(values), None, values).tolist()
    return {kind: dict(zip(NAMES, columns, strict=True)), "dates": DATES}


def requests(rng, kind):
    """Yields each route with a random request that uses at most six series."""
    a, b, c, d, proxy, further = rng.choice(NAMES, 6, replace=False).tolist()
    book = {a: 1e3} if rng.random() < 0.4 else {b: -500.0, a: 1e3, c: 0.0}
    field = "quantities" if kind == "prices" and rng.random() < 0.4 else "positions"
    rows = {"missing": str(rng.choice(["carry", "carry", "drop", "drop", "reject"]))}
    options = {"proxies": {a: proxy, proxy: further}, "lookback": int(rng.integers(100, 300))}
    options |= {"start": DATES[rng.integers(100)], "end": DATES[-rng.integers(1, 40)]}
    rows |= {name: value for name, value in options.items() if rng.random() < 0.35}
    own, model = rows | {field: book, "seed": 1}, {"model": {"type": str(rng.choice(MODELS))}}
    has_paths = model["model"]["type"] in ("ewma", "filtered")
    method = str(rng.choice(["square_root", "simulation" if has_paths else "overlapping"]))
    horizon = {"horizon": 5, "horizon_method": method} if rng.random() < 0.5 else {}
    market = model | horizon | ({"paths": 1000} if horizon and method == "simulation" else {})
    yield "risk", own | {"worst": 2, "horizon": int(rng.choice([1, 5]))}
    yield "rolling-backtest", own | {"level": 0.95, "window": 80, "resamples": 20}
    blanks = {"missing": "violation"} if "proxies" not in rows and rng.random() < 0.5 else {}
    yield (
        "backtest",
        own
        | blanks
        | {"level": 0.95, "var": [25.0] * (ROWS - (kind == "prices")), "resamples": 20},
    )
    others = str(rng.choice(["implied", "zero"]))
    scenarios = {"shock": {"type": "shocks", "moves": {d: -0.1}, "others": others}}
    scenarios["run"] = {"type": "worst_run", "periods": 5}
    yield "stress", own | model | {"scenarios": scenarios}
    factors = {name: {"risk_class": "equity", "liquidity_horizon": 20} for name in [*book, d]}
    yield "frtb-es", own | {"factors": factors}
    books = {"x": {field: {d: 300.0}}, "y": {"positions": {a: -200.0}}}
    yield "what-if", own | market | {"trades": books}
    yield "portfolio-risk", rows | market | {"portfolios": books, "top_units": 2, "seed": 1}
    sides = {"before": {field: book, "end": DATES[-50]}, "after": {field: {a: 5e2, d: 1e2}}}
    rows.pop("end", None)
    yield "risk-change", rows | market | sides | {"seed": 1}


def answer(route, source, body):
    parse(OPERATIONS[route].request, encode(body | {"dataset": "id"}), None)
    try:
        return compute(route, dataset=source, **body)
    except Refusal as error:
        return {"refused": str(error)}


def assert_same(found, expected, place=""):
    """Sums over other numbers of zeros may differ in their last digits."""
    if isinstance(expected, dict):
        assert list(found) == list(expected), place
        for key in expected:
            assert_same(found[key], expected[key], f"{place}.{key}")
    elif isinstance(expected, list):
        assert len(found) == len(expected), place
        for pair in zip(found, expected, strict=True):
            assert_same(*pair, place)
    elif isinstance(expected, float):
        assert found == pytest.approx(expected, rel=1e-9, abs=1e-9, nan_ok=True), place
    else:
        assert found == expected, place


@pytest.mark.parametrize("seed", range(12))
def test_a_part_of_a_dataset_answers_as_the_whole_does(seed, monkeypatch):
    rng, parts, used_part = np.random.default_rng(seed), [], data._used_part
    source = stored(**gappy(rng))
    monkeypatch.setattr(what_if, "_FEW", data.FEW)
    for route, body in requests(rng, source.quotes.kind):
        monkeypatch.setattr(data, "_used_part", lambda *a: parts.append(a) or used_part(*a))
        narrowed = answer(route, source, body)
        monkeypatch.setattr(data, "_used_part", lambda whole, names: whole)
        assert_same(narrowed, answer(route, source, body), route)
    assert len(parts) >= 5


def test_an_unknown_name_is_compared_with_every_series():
    source = stored(**gappy(np.random.default_rng(0)))
    with pytest.raises(Refusal, match="did you mean 'S63'"):
        compute("risk", dataset=source, positions={"S1": 1, "s63": 1})


@pytest.mark.parametrize("kind", ["prices", "returns"])
@pytest.mark.parametrize("seed", range(5))
def test_any_rows_are_carried_as_pandas_carries_the_whole_history(kind, seed):
    rng = np.random.default_rng(seed)
    values = rng.uniform(1, 2, (300, 400))
    values[rng.random(values.shape) < rng.choice([0, 0.1, 0.97, 1], (300, 1))] = np.nan
    frame = pd.DataFrame(values.T)
    filled = frame.ffill() if kind == "prices" else frame.fillna(0).where(frame.ffill().notna())
    rows = np.sort(rng.choice(np.arange(90 * seed, 400), 30, replace=False))
    quotes = Quotes(kind, tuple(map(str, range(300))), values, np.arange(400))
    found = carrying.carried(quotes, np.arange(300), rows)
    np.testing.assert_array_equal(found, filled.to_numpy().T[:, rows])


def peak_bytes(work):
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.fixture(scope="module")
def holidays():
    rng = np.random.default_rng(1)
    values = 100 * np.exp(rng.normal(0, 0.01, (2_000, 2_000)).cumsum(axis=1))
    values[:, 5::50] = np.nan
    quotes = Quotes("prices", tuple(f"S{i}" for i in range(2_000)), values, np.arange(2_000))
    _ = quotes.gappy, quotes.column_of
    return quotes


@pytest.mark.parametrize("missing", ["carry", "drop"])
@pytest.mark.parametrize("is_held", [True, False])
@pytest.mark.parametrize("lookback", [None, 250])
def test_a_sample_takes_little_more_memory_than_its_losses(holidays, missing, is_held, lookback):
    selection, held = Selection(missing, lookback=lookback), np.full(2_000, is_held)
    peak = peak_bytes(lambda: select(holidays, selection, held))
    assert peak < 1.3 * 8 * 2_000 * (lookback or 2_000) + 2e6


def test_one_series_takes_no_more_memory_than_from_a_dataset_of_its_own(holidays):
    alone = Quotes("prices", ("S7",), holidays.values[7:8], holidays.sent_rows)
    body = {"positions": {"S7": 1e6}, "missing": "carry", "lookback": 250}
    compute("risk", dataset=Source(alone), **body)
    of_many, of_own = (
        peak_bytes(lambda quotes=quotes: compute("risk", dataset=Source(quotes), **body))
        for quotes in (holidays, alone)
    )
    assert of_many < 2 * of_own
