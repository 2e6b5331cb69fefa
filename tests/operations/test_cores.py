"""Every kind of work that is spread gives the same bytes on any number of cores."""

import itertools
import json
import sys
from unittest.mock import patch

import numpy as np
import pytest

from app.core.markets.recursions import MOST_DRAWN_AHEAD
from app.core.numerics.spreading import Cores
from app.demo.examples import examples
from app.demo.fund import fund_upload
from app.demo.samples import DEMO_DATASET, index_closes
from app.operations.catalogue import OPERATIONS
from app.schemas.parsing import parse
from app.warm_up import warm_up
from tests.support import encode, garch_losses, stored

_RNG = np.random.default_rng(1)
LOSSES = garch_losses(_RNG, 1_000, df=6)
MARKET = {f"S{i}": LOSSES / 2 + garch_losses(_RNG, 1_000, df=6) for i in range(70)}
GARCH = {"type": "garch"}
PROCESS = {"omega": 2e-6, "alpha": 0.1, "beta": 0.85}


def series(count):
    return dict(list(MARKET.items())[:count])


def risk(estimator, kind="bootstrap", **interval):
    interval = {"type": kind, "resamples": 250, **interval}
    return "risk", {"losses": LOSSES, "model": {"estimator": estimator}, "interval": interval}


def allocation(count, kind, resamples=0, paths=0, **model):
    body = {"losses": series(count), "model": {"type": kind, **model}}
    if resamples:
        body["interval"] = {"type": "bootstrap", "resamples": resamples}
    if paths:
        body |= {"horizon": 5, "horizon_method": "simulation", "paths": paths}
    return "allocation", body


def hedge(count, **fields):
    candidates = {f"S{i}": {"min": -1, "max": 1} for i in range(1, count)}
    held = {"losses": series(count), "positions": {"S0": 1}}
    return "optimal-portfolio", {**held, "candidates": candidates, **fields}


def options(count):
    dates, closes = index_closes()
    terms = {"type": "option", "right": "put", "expiry": "2019-06-21", "volatility": 0.2}
    instruments = {
        f"put {i}": terms | {"series": ("SP500", "NASDAQ")[i % 2], "strike": 2_000 + 10 * i}
        for i in range(count)
    }
    held = {"instruments": instruments, "quantities": dict.fromkeys(instruments, 1)}
    return "allocation", {"prices": closes, "dates": dates, "lookback": 2_500, **held}


def accounts(count, positions):
    rng = np.random.default_rng(2)
    held = (rng.choice(list(MARKET), positions, replace=False).tolist() for _ in range(count))
    books = ({name: rng.normal() for name in names} for names in held)
    portfolios = {f"a{i}": {"positions": book} for i, book in enumerate(books)}
    return "portfolio-risk", {"losses": MARKET, "portfolios": portfolios, "top_units": 1}


def rolling(process, estimator="innovations", **fields):
    model = {"filter": {"type": process, "innovations": "t"}, "estimator": {"type": estimator}}
    body = {"losses": LOSSES[:400], "window": 300, "resamples": 1, "models": {"m": model}}
    return "rolling-backtest", body | fields


def refitted(**interval):
    interval = {"type": "bootstrap", "resamples": 100, **interval}
    return "risk", {"losses": LOSSES, "model": {"filter": GARCH}, "interval": interval}


SIMULATED = {"horizon": 10, "horizon_method": "simulation"}
KINDS = {
    "resamples": risk({"type": "gpd"}),
    "resamples in order": risk({"type": "age_weighted"}),
    "blocks": risk({"type": "historical"}, "block_bootstrap", block_length=5),
    "studentized": risk({"type": "kernel"}, method="studentized"),
    "parametric": risk({"type": "normal"}, "parametric"),
    "a band": (
        "kernel-conditional-risk",
        {"losses": LOSSES, "interval": {"type": "block_bootstrap", "resamples": 20}},
    ),
    "daily refits": rolling("garch", "gpd"),
    "daily refits among kinks": rolling("egarch"),
    "held fits": rolling("gjr", refit_every=5),
    "refitted resamples": refitted(),
    "refitted and studentized": refitted(method="studentized"),
    "resampled dcc": allocation(3, "dcc", resamples=20),
    "resampled filters": allocation(3, "filtered", resamples=20, filter=GARCH),
    "paths of one series": (
        "risk",
        {"losses": LOSSES, "model": {"filter": GARCH}, "paths": 30_000, **SIMULATED},
    ),
    "filtered paths": allocation(4, "filtered", paths=50_000),
    "dcc paths": allocation(5, "dcc", paths=10_000),
    "residual paths": allocation(5, "ewma", paths=10_000, innovations="historical"),
    "remembered paths": allocation(40, "ewma", paths=15_000),
    "filters": allocation(20, "filtered", filter=GARCH),
    "dcc margins and pairs": allocation(70, "dcc"),
    "sequential pairs": allocation(20, "sequential_bekk"),
    "sequential paths": allocation(3, "sequential_bekk", paths=20_000),
    "revaluation": options(500),
    "many portfolios": accounts(300, 30),
    "folds": hedge(40),
    "folds of subsets": hedge(10, most_trades=3),
    "folds of paths": hedge(3, model={"type": "filtered"}, paths=20_000, **SIMULATED),
}
_VAR = {"var": [0.01] * 1_000, "es": [0.02] * 1_000}
IN_CHUNKS = {
    "a backtest": ("backtest", {"losses": LOSSES, "level": 0.9, "resamples": 2_000, **_VAR}),
    "a corrected filter": (
        "risk",
        {
            "losses": LOSSES,
            "model": {"filter": GARCH, "bias_correction": {"type": "bootstrap", "resamples": 30}},
            "interval": {"type": "bootstrap", "resamples": 50, "method": "studentized"},
        },
    ),
    "a fit that every chunk needs": allocation(12, "filtered", resamples=20, filter=GARCH),
    "rolling runs": (
        "rolling-backtest",
        {"losses": LOSSES, "models": {"m": {"filter": GARCH}}, "window": 800, "resamples": 9},
    ),
    "rolling books": (
        "rolling-allocation",
        {"losses": series(2), "models": {"m": {"type": "bekk"}}, "window": 900, "resamples": 9},
    ),
    "a study": (
        "accuracy-study",
        {"process": PROCESS, "replications": 30, "models": {"garch": {"filter": GARCH}}},
    ),
}


def cut_chunks_at(seconds, monkeypatch):
    monkeypatch.setattr("app.core.costs.chunks.CHUNK_SECONDS", seconds)
    monkeypatch.setattr("app.core.costs.frozen.NOMINAL_BATCH", seconds)


@pytest.fixture(autouse=True)
def _restless_threads():
    """Threads take turns far more often than usual, so that a race has its chance."""
    warm_up()
    usual = sys.getswitchinterval()
    sys.setswitchinterval(1e-4)
    yield
    sys.setswitchinterval(usual)


def dataset(name):
    dates, closes = index_closes()
    fund = {field: value for field, value in fund_upload().items() if field != "name"}
    return stored(prices=closes, dates=dates) if name == DEMO_DATASET else stored(**fund)


def answer_on(count, route, body):
    """The answer's bytes, from nothing remembered, and the most threads that were at work."""
    operation, cores, busy = OPERATIONS[route], Cores(count), [1]
    source = dataset(body["dataset"]) if "dataset" in body else None
    request = parse(operation.request, encode(body), None)
    with cores.serving(lambda: busy.append(cores.busy)):
        result = operation.plan(request, 1, source).run()
    assert cores.busy == 0
    return result.model_dump_json(), max(busy)


def answer_backwards(route, body):
    """With the last piece first. Unlike threads, that is sure to show any that needs another."""

    def finish(spread):
        drawn = [spread._draw(piece) for piece in spread._pieces]
        return [*map(spread._work, drawn[::-1])][::-1]

    with patch("app.core.numerics.spreading._Spread.finish", finish):
        return answer_on(1, route, body)[0]


def assert_spreads_alike(route, body):
    (one, alone), (five, threads) = (answer_on(count, route, body) for count in (1, 5))
    assert one == five == answer_backwards(route, body)
    assert alone == 1 < threads


@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_of_work_spreads_and_keeps_every_digit(kind):
    assert_spreads_alike(*KINDS[kind])


@pytest.mark.parametrize("kind", IN_CHUNKS)
def test_chunks_spread_and_keep_every_digit(kind, monkeypatch):
    cut_chunks_at(0.005, monkeypatch)
    assert_spreads_alike(*IN_CHUNKS[kind])


_PRICES = {name: 100 * np.cumprod(1 - losses) for name, losses in MARKET.items()}
LARGE_BOOKS = {
    "portfolios that share their series": accounts(40, 30),
    "portfolios in few series": accounts(40, 5),
    "a roll-up": allocation(70, "historical"),
    "prices": ("allocation", {"prices": _PRICES, "positions": dict.fromkeys(_PRICES, 1.0)}),
}


@pytest.mark.parametrize("kind", LARGE_BOOKS)
def test_a_book_that_is_cut_into_pieces_has_the_figures_of_the_whole(kind, monkeypatch):
    def figures():
        found = []
        json.loads(answer_on(2, *LARGE_BOOKS[kind])[0], parse_float=found.append)
        return np.array(found, float)

    whole = figures()
    for name in (
        "core.books.holdings._PIECE",
        "core.books.subtotals.LARGE",
        "core.history.sample._BLOCK_VALUES",
        "core.history.scan._PIECE",
        "operations.prepared.LARGE",
    ):
        monkeypatch.setattr(f"app.{name}", 20_000)
    monkeypatch.setattr("app.core.books.subtotals._BLOCKS_IN_RUN", 2)
    assert_spreads_alike(*LARGE_BOOKS[kind])
    np.testing.assert_allclose(figures(), whole, rtol=1e-12)


_LONG = {"horizon": MOST_DRAWN_AHEAD + 1}
NOT_SPREAD = {
    "a long horizon": ("allocation", allocation(5, "ewma", paths=50_000)[1] | _LONG),
    "a search among subsets": hedge(20, most_trades=4),
    "a BEKK of three series": allocation(3, "bekk"),
}


@pytest.mark.parametrize("kind", NOT_SPREAD)
def test_long_work_that_cannot_spread_stops_too_when_its_caller_hangs_up(kind):
    (route, body), checks = NOT_SPREAD[kind], itertools.count()
    plan = OPERATIONS[route].plan(parse(OPERATIONS[route].request, encode(body), None), 1)

    def check():
        if next(checks) > 10:  # More than a few pieces or folds would ask for.
            raise ConnectionError

    with pytest.raises(ConnectionError), Cores(2).serving(check):
        plan.run()


def test_an_estimator_that_draws_for_itself_keeps_its_order():
    case = risk({"type": "bootstrap", "resamples": 20})
    assert answer_on(1, *case) == answer_on(5, *case)


@pytest.mark.parametrize("route", examples())
def test_every_example_keeps_every_digit(route, monkeypatch):
    cut_chunks_at(0.05, monkeypatch)
    for name, (_, body) in examples()[route].items():
        assert answer_on(5, route, body)[0] == answer_backwards(route, body), name
