"""What is refused and what is warned of in a book of instruments, on every route."""

import json

import numpy as np
import pandas as pd
import pytest

from app.demo.fund import FUND_QUANTITIES, fund_upload
from app.schemas.problems import Refusal
from app.schemas.risk import RiskRequest
from tests.instruments_support import bond, later, market, option
from tests.support import codes, compute

MARKET = market()
PRICES = MARKET["prices"]
TEN_DAYS = {"horizon": 10, "horizon_method": "overlapping"}
STRADDLE = {"call": option(days=30), "put": option("put", days=30)}
NEW = {"fixed_volatility", "decay_left_out", "linearised", "unit_doubtful", "fx_upside_down"}
NEW |= {"currency_doubtful"}


def on_every_route(quantities, **fields):
    body, book = MARKET | fields, {"quantities": quantities}
    levels = {"levels": [body.pop("level", 0.975)]}
    yield compute("risk", **body, **book, **levels)
    yield compute("allocation", **body, **book, **levels)
    yield compute("portfolio-risk", **body, portfolios={"fund": book}, **levels)
    body["level"] = levels["levels"][0]
    yield compute("what-if", **body, **book)
    yield compute("what-if", **body, positions={}, trades={"order": book})
    yield compute("limit-check", **body, books={"fund": {}, "desk": book | {"parent": "fund"}})
    yield compute("limit-check", **body, books={"desk": {}}, trades={"t": book | {"book": "desk"}})


def scaled(**times):
    return {"prices": PRICES | {s: [k * x for x in PRICES[s]] for s, k in times.items()}}


def curve(unit, **tenors):
    return {"curves": {"USD": {"unit": unit, "tenors": tenors or {"1Y": "short", "10Y": "long"}}}}


FIXED = {"x": option(volatility_series=None, days=700), "y": option("put", days=700)}
EUROS = {"x": {"type": "cash", "currency": "EUR"}}
IN_EUROS = {"x": {"type": "future", "series": "stock", "currency": "EUR"}}
WARNED = [
    ("currency_doubtful", "serious", {"stock": 1}, {"instruments": IN_EUROS}),
    ("fixed_volatility", "serious", {"x": -1, "stock": 0.5}, {"instruments": FIXED}),
    ("fixed_volatility", "caution", {"x": -1, "stock": 100}, {"instruments": FIXED}),
    ("decay_left_out", "serious", {"call": 1, "put": 1}, {"instruments": STRADDLE} | TEN_DAYS),
    (
        "linearised",
        "serious",
        {"x": -1},
        {"instruments": {"x": option("put", 95, 5)}, "model": {"type": "normal"}},
    ),
    ("unit_doubtful", "serious", {"x": 1}, {"instruments": {"x": bond()}} | curve("fraction")),
    ("unit_doubtful", "serious", {"x": 1}, {"instruments": {"x": bond()}} | scaled(long=0.01)),
    ("unit_doubtful", "serious", {"x": 1}, {"instruments": {"x": bond(spread=150)}}),
    ("unit_doubtful", "caution", {"x": 1}, {"instruments": {"x": bond(spread=0.015)}}),
    (
        "unit_doubtful",
        "serious",
        {"x": 1},
        {"instruments": {"x": bond(spread="credit")}} | scaled(credit=100),
    ),
    (
        "unit_doubtful",
        "serious",
        {"x": 1},
        {"instruments": {"x": option(volatility_series_level=0.2)}},
    ),
    ("unit_doubtful", "serious", {"x": 1}, {"instruments": {"x": bond(coupon=0.5)}}),
    ("fx_upside_down", "serious", {"x": 1}, {"instruments": EUROS, "fx": {"USD/EUR": "EURUSD"}}),
    (
        "exceeds_value",
        "serious",
        {"x": 1},
        {
            "instruments": {"x": option(strike=106, days=10)},
            "model": {"estimator": {"type": "normal"}},
        },
    ),
]


@pytest.mark.parametrize(("code", "severity", "quantities", "fields"), WARNED)
def test_each_warning_comes_on_every_route(code, severity, quantities, fields):
    for result in on_every_route(quantities, **fields):
        worst = next(warning for warning in result["warnings"] if warning["code"] == code)
        assert worst["severity"] == severity
        assert next(iter(quantities)) in worst["subjects"]


def test_a_sound_book_gets_none_of_them():
    instruments = {"put": option("put", days=200), "note": bond(spread="credit")} | EUROS
    quantities = {"put": -10, "note": 100, "x": 1_000, "stock": 100}
    for model in ({}, {"type": "normal"}, {"type": "filtered"}):
        for result in on_every_route(quantities, instruments=instruments, model=model):
            assert not codes(result) & NEW
            assert "serious" not in {warning["severity"] for warning in result["warnings"]}


@pytest.mark.parametrize(
    ("more", "is_warned"),
    [({}, True), ({"stock": {"type": "asset"}}, False), ({"put": option("put")}, False)],
)
def test_a_benchmark_in_a_series_that_is_quoted_abroad(more, is_warned):
    book = {"quantities": {"x": 1}, "nav": 1e6, "benchmark": {"weights": {"stock": 1}}}
    result = compute("limit-check", **MARKET, instruments=IN_EUROS | more, books={"fund": book})
    assert ("currency_doubtful" in codes(result)) == is_warned


def test_decay_that_is_sent_is_not_warned_of():
    fields = {"instruments": STRADDLE, "days_passing": 14} | TEN_DAYS
    for result in on_every_route({"call": 1, "put": 1}, **fields):
        assert "decay_left_out" not in codes(result)


@pytest.mark.parametrize(
    ("series", "is_warned"),
    [("USD_per_EUR", False), ("EUR_per_USD", True), ("usdeur=x", True), ("DEXUSEU", False)],
)
def test_the_names_of_exchange_rates(series, is_warned):
    body = MARKET | {"prices": PRICES | {series: PRICES["EURUSD"]}, "fx": {"EUR/USD": series}}
    result = compute("risk", **body, instruments=EUROS, quantities={"x": 1})
    assert ("fx_upside_down" in codes(result)) == is_warned


def jumped(series, times):
    return {
        "prices": PRICES
        | {series: [x / times for x in PRICES[series][:300]] + PRICES[series][300:]}
    }


@pytest.mark.parametrize(
    ("series", "times", "is_warned"),
    [("fear", 2.1, False), ("fear", 100, True), ("stock", 0.5, True)],
)
def test_a_jump_in_volatility_is_no_split_but_a_hedged_book_hears_of_one(series, times, is_warned):
    body = MARKET | jumped(series, times) | {"instruments": STRADDLE}
    warnings = compute("risk", **body, quantities={"call": -1, "put": -1.1})["warnings"]
    found = [(w["severity"], w["subjects"]) for w in warnings if w["code"] == "possible_split"]
    assert found == ([("serious", [series])] if is_warned else [])


@pytest.mark.parametrize("model", ["historical", "ewma", "filtered"])
def test_options_on_one_underlying_are_no_fitted_book(model):
    options = {f"o{i}": option(strike=80 + i / 3, days=200) for i in range(120)}
    quantities = {name: (-1) ** i for i, name in enumerate(options)}
    for result in on_every_route(quantities, instruments=options, model={"type": model}):
        assert not codes(result) & {"fitted_book", "broken_hedge", "outlier"}


def test_only_a_bare_absolute_series_is_said_to_count_units():
    body = MARKET | {"price_changes": {"stock": "absolute"}}
    book = {"positions": {"stock": 1e6}, "quantities": {"other": 5}}
    future = {"stock": {"type": "future"}}
    for route, held in (("risk", book), ("portfolio-risk", {"portfolios": {"a": book}})):
        assert "position_meaning" in codes(compute(route, **body, **held))
        assert "position_meaning" not in codes(compute(route, **body, **held, instruments=future))


@pytest.mark.parametrize("end", ["2013-06-25", "2014-10-16", "2015-08-24", "2015-12-10"])
def test_an_ordinary_fund_gets_nothing_serious(reference_dir, end):
    closes = pd.read_csv(reference_dir / "data" / "multi_asset_closes.csv", index_col="date")
    body = json.loads((reference_dir / "data" / "fund.json").read_text())
    body["prices"] = closes.replace(np.nan, None).to_dict("list")
    body |= {"dates": list(closes.index), "missing": "carry", "lookback": 500, "end": end}
    for model in ({}, {"type": "filtered"}, {"filter": {"type": "ewma"}}):
        result = compute("risk", **body, model=model, levels=[0.975])
        assert "possible_split" not in codes(result)
        assert [w for w in result["warnings"] if w["severity"] == "serious"] == []


FLOWS = {"type": "cash_flows", "flows": [{"date": later(30), "amount": 1, "curve": "USD"}]}
REFUSED = [
    ({"type": "cash", "currency": "CHF"}, {}, "instruments.x.currency", "CHF/USD"),
    ({"type": "asset", "series": "stok"}, {}, "instruments.x.series", "stock"),
    ({"type": "asset"}, {}, "instruments.x.series", "no series"),
    (option(volatility_series="VIX"), {}, "instruments.x.volatility_series", "VIX"),
    (bond(curve="EUR"), {}, "instruments.x.curve", "Add it to curves"),
    (bond(spread="junk"), {}, "instruments.x.spread", "junk"),
    (bond(maturity=later(0)), {}, "instruments.x.maturity", "Leave it out"),
    (bond(coupon=4), {}, "instruments.x.coupon", "fraction"),
    (option(days=0), {}, "instruments.x.expiry", "Leave it out"),
    (option(), {"dates": None}, "instruments.x.expiry", "Send dates"),
    (option(volatility=17), {}, "instruments.x.volatility", "0.17"),
    (
        option(volatility_series="long"),
        scaled(long=0),
        "instruments.x.volatility_series",
        "positive",
    ),
    (FLOWS, {"kind": "positions"}, "positions.x", "quantities"),
    (bond(), {"fx": {"EUR/USD": "EURUSD", "USD/EUR": "EURUSD"}}, "fx.USD/EUR", "upside down"),
    (bond(), {"prices": None, "returns": PRICES, "kind": "positions"}, "instruments", "prices"),
]


@pytest.mark.parametrize(("instrument", "fields", "field", "remedy"), REFUSED)
def test_refusals_name_the_field_and_the_remedy(instrument, fields, field, remedy):
    body = MARKET | {"instruments": {"x": instrument}} | fields
    book = {body.pop("kind", "quantities"): {"x": 1}}
    for route, held in (
        ("risk", book),
        ("allocation", book),
        ("what-if", {"positions": {}, "trades": {"a": book}}),
        ("portfolio-risk", {"portfolios": {"a": book}}),
    ):
        with pytest.raises(Refusal) as refused:
            compute(route, **body | held)
        (fault,) = refused.value.errors
        assert fault.field.endswith(field) and remedy in fault.message


@pytest.mark.parametrize(
    ("marks", "doubted"),
    [({"long": 0.045}, ["long"]), ({"USDJPY": 1 / 150}, ["USDJPY"]), ({"long": 3.9}, [])],
)
def test_a_mark_in_another_unit(marks, doubted):
    instruments = {"note": bond(), "yen": {"type": "cash", "currency": "JPY"}}
    for result in on_every_route({"note": 1, "yen": 100}, instruments=instruments, marks=marks):
        found = [w["subjects"] for w in result["warnings"] if w["code"] == "unit_doubtful"]
        assert found == ([doubted] if doubted else [])


def test_rounding_in_a_perfect_hedge_is_no_negative_var():
    instruments = {right: option(right, 105) for right in ("call", "put")}
    book = {"instruments": instruments, "quantities": {"call": 1, "put": -1, "stock": -1}}
    assert not codes(compute("risk", **MARKET, **book, model={"type": "normal"})) & {
        "negative_var",
        *NEW,
    }


def test_a_factor_that_has_only_a_proxy_has_no_level():
    body = MARKET | {"prices": PRICES | {"stock": [None] * 300 + PRICES["stock"][300:]}}
    body |= {"proxies": {"stock": {"series": "other", "scale": 1}}, "end": MARKET["dates"][250]}
    with pytest.raises(Refusal, match="stock"):
        compute("risk", **body, instruments=STRADDLE, quantities={"put": 1})


@pytest.mark.parametrize(("move", "is_warned"), [(1.5, False), (50, True)])
def test_a_volatility_may_more_than_double_in_a_stress(move, is_warned):
    scenarios = {"a": {"type": "shocks", "moves": {"fear": move}}}
    book = {"instruments": STRADDLE, "quantities": {"put": 1}}
    result = compute("stress", **MARKET, **book, scenarios=scenarios)
    assert ("returns_look_like_percent" in codes(result)) == is_warned


def test_the_built_in_funds_vix_has_no_split():
    body = {k: v for k, v in fund_upload().items() if k in RiskRequest.model_fields}
    result = compute("risk", **body | {"missing": "carry"}, quantities=FUND_QUANTITIES)
    assert "possible_split" not in codes(result)
