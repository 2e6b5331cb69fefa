"""Instruments through time: forecasts against single requests, losses against repricing by hand."""

from datetime import date

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.stats import norm

from app.schemas.problems import Refusal
from tests.support import codes, compute

WINDOW, DAYS, LEVEL = 120, 8, 0.95
PERIODS = WINDOW + DAYS
DATES = [str(day.date()) for day in pd.bdate_range("2023-01-02", periods=PERIODS + 1)]
_STEPS = np.random.default_rng(5).standard_t(6, (5, PERIODS + 1)).cumsum(axis=1)
PRICES = {
    "S": 100 * np.exp(0.01 * _STEPS[0]),
    "E": 50 * np.exp(0.01 * _STEPS[1]),
    "FX": 1.1 * np.exp(0.004 * _STEPS[2]),
    "V": 20 * np.exp(0.03 * _STEPS[3]),
    "R": 0.2 + 0.04 * _STEPS[4],
}
STRIKE, EXPIRY = round(PRICES["S"][WINDOW]), DATES[WINDOW + 4]
OPTION = {"type": "option", "right": "put", "series": "S", "strike": STRIKE, "volatility": 0.2}
OPTION |= {"volatility_series": "V", "volatility_series_level": 20}
MARKET = {
    "prices": {name: values.tolist() for name, values in PRICES.items()},
    "dates": DATES,
    "currency": "USD",
    "fx": {"EUR/USD": "FX"},
    "curves": {"USD": {"currency": "USD", "unit": "percent", "tenors": {"1Y": "R"}}},
    "instruments": {
        "E": {"type": "asset", "currency": "EUR"},
        "future": {"type": "future", "series": "E", "currency": "EUR", "multiplier": 10},
        "zero": {"type": "bond", "coupon": 0, "maturity": "2026-01-15", "curve": "USD"},
        "near": OPTION | {"expiry": EXPIRY},
        "far": OPTION | {"expiry": "2023-12-15"},
        "greeks": {"type": "sensitivities", "delta": {"S": 3}},
    },
}
IS_NEAR = np.arange(PERIODS) < WINDOW + 4
BOOK = {
    "positions": {"S": np.linspace(4_000, 6_000, PERIODS).tolist(), "future": -2_000},
    "quantities": {
        "E": 70,
        "zero": 40,
        "near": (-90.0 * IS_NEAR).tolist(),
        "far": (-60.0 * ~IS_NEAR).tolist(),
    },
}
RUN = {"window": WINDOW, "level": LEVEL, "resamples": 99, "seed": 3}


def book_on(row, book=BOOK):
    period = min(row, PERIODS - 1)
    return {
        field: {n: a[period] if isinstance(a, list) else a for n, a in amounts.items()}
        for field, amounts in book.items()
    }


def single(operation, row, market=MARKET, book=BOOK, **fields):
    chosen = {"end": DATES[row], "lookback": WINDOW, "levels": [LEVEL], "seed": 3}
    return compute(operation, **market, **book_on(row, book), **chosen, **fields)


def loss_by_hand(row, horizon=1, days_passing=0):
    """The book of that row, repriced at a later row's levels."""
    held, now = book_on(row), {name: values[row] for name, values in PRICES.items()}

    def value(at, passed):
        s, e, fx, v, r = (values[at] for values in PRICES.values())

        def years(day):
            return (
                max((date.fromisoformat(day) - date.fromisoformat(DATES[row])).days - passed, 0)
                / 365
            )

        def put(expiry):
            deviation = max(0.2 * v / 20 * np.sqrt(years(expiry)), 1e-12)
            d1 = np.log(s / STRIKE) / deviation + deviation / 2
            return STRIKE * norm.cdf(deviation - d1) - s * norm.cdf(-d1)

        units = {"E": e * fx, "zero": 100 * np.exp(-r / 100 * years("2026-01-15"))}
        units |= {"near": put(EXPIRY), "far": put("2023-12-15")}
        money = {"S": s / now["S"], "future": (e / now["E"] - 1) * fx / now["FX"]}
        amounts = held["positions"] | held["quantities"]
        return sum(amounts[name] * each for name, each in (units | money).items())

    return value(row, 0) - value(row + horizon, days_passing)


EWMA = {"filter": {"type": "ewma"}}
BLOCKS = {"horizon": 3, "horizon_method": "overlapping", "days_passing": 3}
PATHS = {"horizon": 3, "horizon_method": "simulation", "paths": 1_000}
CASES = [
    ({}, {}),
    (EWMA, {"days_passing": 1}),
    ({}, BLOCKS),
    ({"estimator": {"type": "normal"}}, {"horizon": 2}),
    (EWMA, PATHS),
    ({"type": "historical"}, {"horizon": 4, "horizon_method": "square_root"}),
    ({"type": "normal"}, BLOCKS),
    ({"type": "ewma"}, {}),
    ({"type": "kernel"}, {}),
    ({"type": "filtered"}, {}),
    ({"type": "filtered"}, PATHS | {"days_passing": 3}),
]


@pytest.mark.parametrize(("model", "fields"), CASES)
def test_each_forecast_is_that_days_request_and_each_loss_a_repricing(model, fields):
    asked = MARKET | BOOK | RUN | fields | {"models": {"m": model}}
    series, parts = (compute(f"rolling-{route}", **asked) for route in ("backtest", "allocation"))
    horizon, passing = fields.get("horizon", 1), fields.get("days_passing", 0)
    expected = [loss_by_hand(row, horizon, passing) for row in range(WINDOW, PERIODS - horizon + 1)]
    assert series["losses"] == approx(expected, abs=1e-8)
    assert parts["losses"] == approx(expected, abs=1e-8)
    path, units = series["models"]["m"], parts["models"]["m"]["units"]
    assert not path["failed_windows"] and not parts["models"]["m"]["failed_windows"]
    for day in (0, 3, 4):
        (risk,) = single("risk", WINDOW + day, model=model, **fields)["estimates"]
        assert (path["var"][day], path["es"][day]) == approx((risk["var"], risk["es"]), rel=1e-8)
        (found,) = single("allocation", WINDOW + day, model=model, **fields)["allocations"]
        shares = dict.fromkeys(units, 0) | {u["name"]: u["es_contribution"] for u in found["units"]}
        rolled = {name: unit["es_contribution"][day] for name, unit in units.items()}
        assert rolled == approx(shares, rel=1e-6, abs=1e-6)


@pytest.mark.parametrize("model", [{"type": "filtered"}, {"type": "normal"}, {"type": "ewma"}])
def test_a_held_fit_serves_assets_as_it_serves_their_series(model):
    asked = RUN | {"quantities": {"S": 30, "E": -20}, "refit_every": 5, "models": {"m": model}}
    asked |= {"prices": {name: MARKET["prices"][name] for name in "SE"}}
    plain = compute("rolling-allocation", **asked)
    revalued = compute("rolling-allocation", **asked, instruments={"E": {"type": "asset"}})
    assert revalued["models"]["m"]["total"]["es"] == approx(plain["models"]["m"]["total"]["es"])


def test_marks_move_only_the_next_forecast():
    marks = {"S": 0.95 * PRICES["S"][-1], "V": 30, "FX": 1.3}
    plain, marked = (
        compute("rolling-backtest", **MARKET, **BOOK, **RUN, marks=m) for m in (None, marks)
    )
    assert marked["losses"] == approx(plain["losses"])
    assert marked["models"]["historical"]["es"] == approx(plain["models"]["historical"]["es"])
    (risk,) = single("risk", PERIODS, marks=marks)["estimates"]
    assert marked["models"]["historical"]["next"]["es"] == approx(risk["es"])


def test_volatility_refers_to_the_last_close_on_every_day():
    def run(level):
        far = MARKET["instruments"]["far"] | {"volatility_series_level": level}
        asked = MARKET | RUN | {"instruments": {"far": far}, "quantities": {"far": 1}}
        return compute("rolling-backtest", **asked)["models"]["historical"]["es"]

    assert run(None) == approx(run(PRICES["V"][-1]))


@pytest.mark.parametrize("missing", ["carry", "drop"])
def test_gaps_proxies_and_a_first_date(missing):
    prices = {name: list(values) for name, values in MARKET["prices"].items()}
    prices["E"][:30], prices["V"][WINDOW + 2] = [None] * 30, None
    market = MARKET | {"prices": prices, "missing": missing}
    market["proxies"] = {"E": {"series": "S", "scale": 0.8}}
    result = compute("rolling-backtest", **market, **BOOK, **RUN, forecast_start=DATES[WINDOW + 2])
    for day, es in zip(result["dates"], result["models"]["historical"]["es"], strict=True):
        row = DATES.index(day) - 1
        assert es == approx(single("risk", row, market)["estimates"][0]["es"])


def test_series_with_their_own_changes_in_both_kinds_of_amount():
    market = {"prices": {n: MARKET["prices"][n] for n in "SER"}, "dates": DATES}
    market["price_changes"] = {"R": "absolute"}
    shares = np.arange(PERIODS, dtype=float)
    book = {
        "positions": {"S": BOOK["positions"]["S"]},
        "quantities": {"E": shares.tolist(), "R": -900},
    }
    result = compute("rolling-backtest", **market, **book, **RUN)
    s, e, r = (PRICES[name] for name in "SER")
    gains = book["positions"]["S"] * np.diff(s) / s[:-1] + shares * np.diff(e) - 900 * np.diff(r)
    assert result["losses"] == approx(-gains[WINDOW:])
    (risk,) = single("risk", WINDOW + 2, market, book)["estimates"]
    assert result["models"]["historical"]["es"][2] == approx(risk["es"])
    judged = compute("backtest", **market, **book, var=[50] * PERIODS, level=LEVEL, resamples=99)
    assert judged["violation_indices"] == np.flatnonzero(-gains > 50).tolist()


@pytest.mark.parametrize("missing", ["reject", "violation"])
def test_a_backtest_judges_what_the_instruments_lost(missing):
    losses = np.array([loss_by_hand(row) for row in range(PERIODS)])
    var, prices = losses + np.where(np.arange(PERIODS) % 9, 1e-6, -1e-6), dict(MARKET["prices"])
    expected = set(range(0, PERIODS, 9))
    if missing == "violation":
        prices["FX"] = [None if row == 12 else x for row, x in enumerate(prices["FX"])]
        expected |= {11, 12}
    asked = MARKET | BOOK | {"prices": prices, "missing": missing, "var": var.tolist()}
    result = compute("backtest", **asked, level=0.8, resamples=99)
    assert result["violation_indices"] == sorted(expected)


def test_sensitivities_warn():
    result = compute("rolling-backtest", **MARKET, **RUN, quantities={"greeks": 2})
    assert "stale_sensitivities" in codes(result)
    assert result["losses"] == approx(-6 * np.diff(PRICES["S"])[WINDOW:])


@pytest.mark.parametrize("near", [-1, (-1.0 * (np.arange(PERIODS) < WINDOW + 6)).tolist()])
def test_an_option_that_is_held_after_its_expiry_is_refused(near):
    with pytest.raises(Refusal, match=f"'near' is still held on {EXPIRY}") as refusal:
        compute("rolling-allocation", **MARKET, **RUN, quantities={"near": near, "E": 1})
    assert refusal.value.errors[0].field == "instruments.near.expiry"


@pytest.mark.parametrize(
    "fields",
    [
        {"horizon": 2, "horizon_method": "square_root"},
        {"horizon": 2, "models": {"m": EWMA}},
        {"horizon": 2, "models": {"m": {"type": "sequential_bekk"}}},
    ],
)
def test_days_cannot_pass_once_for_each_period(fields):
    with pytest.raises(Refusal, match="all the days' decay"):
        compute("rolling-allocation", **MARKET, **BOOK, **RUN, **fields, days_passing=2)


def test_sequential_bekk_cannot_revalue():
    models = {"m": {"type": "sequential_bekk"}}
    with pytest.raises(Refusal, match="no joint law of the risk factors"):
        compute("rolling-backtest", **MARKET, **BOOK, **RUN, models=models)


def test_an_empty_book_has_nothing_to_allocate():
    with pytest.raises(Refusal, match="Nothing is ever held"):
        compute("rolling-allocation", **MARKET, **RUN, quantities={"far": 0})


def test_a_dataset_gives_what_its_arrays_do(api):
    stored = api.send_json("datasets", MARKET).json()["id"]
    for route in ("rolling-backtest", "rolling-allocation"):
        found = api.send_json(route, {"dataset": stored} | BOOK | RUN).json()
        sent = compute(route, **MARKET, **BOOK, **RUN)
        assert found["losses"] == approx(sent["losses"])
        assert found["ranking"][0]["score"] == approx(sent["ranking"][0]["score"])


def test_a_backtest_takes_no_marks():
    with pytest.raises(Refusal, match="no mark changes"):
        compute("backtest", **MARKET, **BOOK, var=[1] * PERIODS, level=LEVEL, marks={"S": 9})


@pytest.mark.parametrize("route", ["rolling-backtest", "rolling-allocation", "backtest"])
def test_a_job_gives_what_a_direct_call_does(api, route):
    own = {"var": [80] * PERIODS, "level": LEVEL, "seed": 3} if route == "backtest" else RUN
    body = MARKET | BOOK | own
    assert api.result(api.submit(route, **body)) == api.send_json(route, body).json()
