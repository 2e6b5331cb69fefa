"""Instruments' prices against QuantLib and Haug, and what must hold under every model."""

from datetime import date, timedelta

import numpy as np
import pytest
import QuantLib as ql  # noqa: N813
from pytest import approx

from app.core.instruments.conventions import Conventions, Curve
from app.core.instruments.flows import Bond
from app.core.instruments.options import Option
from app.core.instruments.state import State, Today
from tests.instruments_support import AS_OF, DAYS, bond, market, option
from tests.support import compute

MARKET = market()
ACTUAL = ql.Actual365Fixed()


def day_of(day):
    return ql.Date(day.day, day.month, day.year)


def worth(instrument, today=AS_OF, days_passing=0, curves=None, **levels):
    now = Today(Conventions(curves=curves or {}), levels, levels, (), today)
    return instrument.value(State(now, days_passing=days_passing))[0]


@pytest.mark.parametrize(
    ("is_call", "spot", "strike", "rate", "dividends", "years", "volatility", "published"),
    [  # Haug, The Complete Guide to Option Pricing Formulas, as QuantLib's tests quote it.
        (True, 60, 65, 0.08, 0, 0.25, 0.3, 2.1334),
        (False, 100, 95, 0.1, 0.05, 0.5, 0.2, 2.4648),
        (True, 1.56, 1.6, 0.06, 0.08, 0.5, 0.12, 0.0291),
    ],
)
def test_haugs_options(is_call, spot, strike, rate, dividends, years, volatility, published):
    """No whole number of days is a quarter, so the rates are those of a year of that length."""
    terms = {"rate": rate * years, "dividend_yield": dividends * years, "strike": strike}
    terms |= {"expiry": AS_OF + timedelta(365), "volatility": volatility * years**0.5}
    assert worth(Option("s", is_call=is_call, **terms), s=spot) == approx(published, abs=5e-5)


def test_options_against_quantlib():
    rng = np.random.default_rng(1)
    for _ in range(200):
        is_call, days = bool(rng.integers(2)), int(rng.integers(1, 2_000))
        passing = int(rng.integers(days))
        spot, volatility, rate, dividends = rng.uniform([40, 0.03, -0.02, 0], [200, 1.5, 0.1, 0.08])
        expiry = AS_OF + timedelta(days)
        ql.Settings.instance().evaluationDate = today = day_of(AS_OF) + passing
        flat = [
            ql.YieldTermStructureHandle(ql.FlatForward(today, r, ACTUAL)) for r in (dividends, rate)
        ]
        surface = ql.BlackConstantVol(today, ql.NullCalendar(), volatility * 25 / 20, ACTUAL)
        process = ql.BlackScholesMertonProcess(
            ql.QuoteHandle(ql.SimpleQuote(spot)), *flat, ql.BlackVolTermStructureHandle(surface)
        )
        payoff = ql.PlainVanillaPayoff(ql.Option.Call if is_call else ql.Option.Put, 100)
        theirs = ql.VanillaOption(payoff, ql.EuropeanExercise(day_of(expiry)))
        theirs.setPricingEngine(ql.AnalyticEuropeanEngine(process))
        terms = {"strike": 100, "expiry": expiry, "rate": rate, "dividend_yield": dividends}
        terms |= {"volatility": volatility, "volatility_series": "v", "volatility_series_level": 20}
        ours = Option("s", None, 10, is_call=is_call, **terms)
        assert worth(ours, days_passing=passing, s=spot, v=25) == approx(
            10 * theirs.NPV(), abs=1e-8
        )


@pytest.mark.parametrize(
    "maturity", ["2031-08-31", "2028-02-29", "2027-02-28", "2044-05-15", "2024-03-05"]
)
@pytest.mark.parametrize("frequency", [1, 2, 4, 12])
def test_bonds_against_quantlib(maturity, frequency):
    """Today is a coupon date of some, and in the middle of a period of others."""
    maturity, spread = date.fromisoformat(maturity), 0.8
    curves = {"c": Curve(None, 0.01, (1.0, 10.0), (3.0, 4.5))}
    ours = Bond(0.05, maturity, "c", frequency, spread)
    schedule = ql.MakeSchedule(
        ql.Date(7, 1, 2020), day_of(maturity), ql.Period(12 // frequency, ql.Months), backwards=True
    )
    theirs = ql.FixedRateBond(
        0, 100, schedule, [0.05], ql.ActualActual(ql.ActualActual.ISMA, schedule), ql.Unadjusted
    )
    for passing in (0, 14, 200):
        ql.Settings.instance().evaluationDate = today = day_of(AS_OF) + passing
        pillars = [today + days for days in (0, 365, 3_650, 20_000)]
        zeros = ql.ZeroCurve(
            pillars, [z + spread / 100 for z in (0.03, 0.03, 0.045, 0.045)], ACTUAL
        )
        theirs.setPricingEngine(ql.DiscountingBondEngine(ql.YieldTermStructureHandle(zeros)))
        paid = sum(f.amount() for f in theirs.cashflows() if day_of(AS_OF) < f.date() <= today)
        expected = theirs.NPV() + paid
        assert worth(ours, days_passing=passing, curves=curves) == approx(expected, abs=1e-9)


def typed(name, **fields):
    return {"model": {"type": name}} | fields


def with_gaps():
    stock = list(MARKET["prices"]["stock"])
    stock[200] = stock[250] = None
    return stock


PATHS = {"horizon": 5, "horizon_method": "simulation", "paths": 1_000, "seed": 1}
BLOCKS = {"horizon": 5, "horizon_method": "overlapping"}
EWMA_TOTAL = {"model": {"filter": {"type": "ewma"}}}
SCENARIOS = {
    "historical": {},
    "filtered": typed("filtered"),
    "overlapping": BLOCKS,
    "blocks": {"horizon": 5, "horizon_method": "non_overlapping"},
    "filtered paths": typed("filtered", **PATHS),
    "ewma paths": typed("ewma", **PATHS),
    "probabilities": {"probabilities": (np.arange(1, DAYS) / np.arange(DAYS).sum()).tolist()},
    "carry": {"prices": MARKET["prices"] | {"stock": with_gaps()}, "missing": "carry"},
    "drop": {"prices": MARKET["prices"] | {"stock": with_gaps()}, "missing": "drop"},
    "proxy": {
        "prices": MARKET["prices"] | {"stock": [None] * 100 + MARKET["prices"]["stock"][100:]},
        "proxies": {"stock": "other"},
    },
}
SETTINGS = SCENARIOS | {
    "kernel": typed("kernel"),
    "normal": typed("normal"),
    "normal blocks": typed("normal", **BLOCKS),
    "student_t": typed("student_t"),
    "ewma": typed("ewma"),
    "dcc": typed("dcc"),
    "root": {"horizon": 5, "horizon_method": "square_root"},
    "normal root": typed("normal", horizon=5, horizon_method="square_root"),
    "total": EWMA_TOTAL,
    "total paths": EWMA_TOTAL | PATHS,
}
every_setting = pytest.mark.parametrize("fields", SETTINGS.values(), ids=SETTINGS)

FUND = {
    "instruments": {
        "put": option("put", 95, currency="EUR", multiplier=10),
        "note": bond(spread="credit"),
        "yen": {"type": "asset", "series": "other", "currency": "JPY"},
        "future": {"type": "future", "series": "stock", "currency": "EUR"},
        "greeks": {
            "type": "sensitivities",
            "value": 9,
            "delta": {"fear": -3},
            "gamma": {"stock": -1},
        },
    },
    "quantities": {"put": -20, "note": 30, "yen": 9_000, "future": 10, "greeks": 2, "stock": 20},
}


def allocated(**body):
    return compute("allocation", **MARKET | body, levels=[0.975])["allocations"][0]


def es_on_every_route(quantities, **fields):
    body, book = MARKET | fields, {"quantities": quantities}
    many = compute("portfolio-risk", **body, portfolios={"a": book}, levels=[0.975])
    return [
        compute("risk", **body, **book, levels=[0.975])["estimates"][0]["es"],
        allocated(**body, **book)["es"],
        compute("what-if", **body, positions={}, trades={"a": book})["trades"]["a"]["es"],
        many["portfolios"]["a"]["estimates"][0]["es"],
    ]


@every_setting
def test_put_call_parity_has_no_risk(fields):
    instruments = {right: option(right, 105, currency="EUR") for right in ("call", "put")}
    instruments["share"] = {"type": "asset", "series": "stock", "currency": "EUR"}
    instruments["euros"] = {"type": "cash", "currency": "EUR"}
    quantities = {"call": 1, "put": -1, "share": -1, "euros": 105}
    assert es_on_every_route(quantities, instruments=instruments, **fields) == approx(
        [0] * 4, abs=1e-6
    )


@every_setting
def test_routes_agree_and_contributions_add_up(fields):
    groups = {"a": ["put", "note"], "b": ["yen", "future", "greeks", "stock"]}
    found = allocated(**FUND, **fields, groups=groups, include=["risk_factors"])
    assert es_on_every_route(**FUND, **fields) == approx([found["es"]] * 4)
    assert sum(unit["es_contribution"] for unit in found["units"]) == approx(found["es"], rel=1e-5)
    assert sum(group["es_contribution"] for group in found["groups"]) == approx(
        found["es"], rel=1e-5
    )
    assert sum(found["risk_factors"].values()) + found["cross_terms"] == approx(found["es"])
    assert abs(found["cross_terms"]) < 0.3 * found["es"]


@every_setting
def test_a_book_on_one_factor_has_no_cross_terms(fields):
    book = {
        "instruments": {"x": option(volatility_series=None)},
        "quantities": {"x": -9, "stock": 2},
    }
    found = allocated(**book, **fields, include=["risk_factors"])
    assert found["risk_factors"]["stock"] == approx(found["es"], rel=1e-5)


@pytest.mark.parametrize(
    "name",
    [
        "historical",
        "overlapping",
        "blocks",
        "probabilities",
        "kernel",
        "root",
        "total",
        "total paths",
        "drop",
    ],
)
def test_a_foreign_asset_equals_its_converted_prices(name):
    """The other models see two factors in one case and their product in the other."""
    body = MARKET | SETTINGS[name]
    pairs = zip(body["prices"]["stock"], body["prices"]["USDJPY"], strict=True)
    plain = body | {"prices": {"x": [yen and yen / rate for yen, rate in pairs]}}
    plain |= dict.fromkeys(["currency", "fx", "curves"])
    asset = {"x": {"type": "asset", "series": "stock", "currency": "JPY"}}
    expected = es_on_every_route({"x": 500}, **plain)
    assert es_on_every_route({"x": 500}, **body, instruments=asset) == approx(expected)


@pytest.mark.parametrize("fields", SCENARIOS.values(), ids=SCENARIOS)
def test_a_long_position_never_loses_more_than_its_value(fields):
    rng = np.random.default_rng(2)
    instruments = {
        f"o{i}": option(
            ["call", "put"][i % 2], rng.uniform(85, 115), int(rng.integers(1, 20)), currency="JPY"
        )
        for i in range(20)
    }
    books = {name: {"quantities": {name: 1}} for name in instruments}
    body = MARKET | fields | {"instruments": instruments, "days_passing": 1}
    result = compute("portfolio-risk", **body, portfolios=books, levels=[0.995])
    for found in result["portfolios"].values():
        assert found["estimates"][0]["es"] <= found["net_value"] * (1 + 1e-12)


def test_the_same_book_has_the_same_value_in_another_currency():
    instruments = {"stock": {"type": "asset"}} | FUND["instruments"]
    for name in ("stock", "greeks"):
        instruments[name] = instruments[name] | {"currency": "USD"}
    curves = {"USD": MARKET["curves"]["USD"] | {"currency": "USD"}}
    body = MARKET | FUND | {"instruments": instruments, "curves": curves}
    usd, eur, jpy = (
        compute("risk", **body | {"currency": currency})["data_used"]["net_value"]
        for currency in ("USD", "EUR", "JPY")
    )
    assert (eur * 1.1, jpy / 150) == approx((usd, usd), rel=1e-12)


@pytest.mark.parametrize(
    "name", ["historical", "filtered", "normal", "overlapping", "filtered paths", "total"]
)
def test_a_mark_is_another_last_price_without_its_loss(name):
    marks, prices = {"stock": 93.0, "fear": 26.0, "long": 4.8, "EURUSD": 1.05}, MARKET["prices"]
    moved = {s: np.array(prices[s]) * level / prices[s][-1] for s, level in marks.items()}
    moved["long"] = np.array(prices["long"]) + 0.3
    put = FUND["instruments"]["put"] | {"volatility_series_level": 20}
    body = FUND | SETTINGS[name] | {"instruments": FUND["instruments"] | {"put": put}}
    expected = es_on_every_route(**body, prices=prices | {s: x.tolist() for s, x in moved.items()})
    assert es_on_every_route(**body, marks=marks) == approx(expected)
    assert es_on_every_route(**body | FUND, marks=marks) == approx(expected)


@pytest.mark.parametrize("name", ["historical", "filtered", "normal", "total"])
def test_a_trade_at_its_largest_multiple_meets_the_limit(name):
    body = MARKET | FUND | SETTINGS[name]
    limit = 2 * allocated(**body)["es"]
    trades = {"a": {"quantities": {"put": -1}}}
    result = compute("what-if", **body, trades=trades, include=["sizing"], limit={"value": limit})
    quantities = FUND["quantities"] | {"put": -20 - result["trades"]["a"]["largest_multiple"]}
    assert allocated(**body | {"quantities": quantities})["es"] == approx(limit, rel=1e-4)


@pytest.mark.parametrize("method", ["percentile", "studentized"])
@pytest.mark.parametrize("name", ["historical", "filtered", "normal", "root", "total"])
def test_intervals_are_those_of_the_series_that_an_instrument_stands_for(name, method):
    interval = {"type": "bootstrap", "resamples": 200, "method": method}
    body = MARKET | SETTINGS[name] | {"interval": interval, "seed": 3, "levels": [0.95]}
    body["prices"] = {series: MARKET["prices"][series] for series in ("stock", "other")}
    body |= dict.fromkeys(["currency", "fx", "curves"])
    instruments = {
        "a": {"type": "future", "series": "other", "multiplier": 10},
        "b": {"type": "sensitivities", "delta": {"stock": 3}},
        "c": {"type": "asset", "series": "stock"},
    }
    for route, part in (("risk", "estimates"), ("allocation", "allocations")):
        plain = compute(route, **body, quantities={"stock": 7, "other": -10})[part][0]
        held = {"instruments": instruments, "quantities": {"a": -1, "b": 2, "c": 1}}
        found = compute(route, **body, **held)[part][0]
        for end in ("lower", "upper"):
            assert found["es_interval"][end] == approx(plain["es_interval"][end], rel=1e-6)
