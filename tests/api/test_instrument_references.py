"""A multi-asset fund and Hull's four indices, against values from separate implementations."""

import json

import pandas as pd
import pytest
from pytest import approx

from tests.support import compute


@pytest.fixture
def market(reference_dir):
    closes = pd.read_csv(reference_dir / "data" / "multi_asset_closes.csv", index_col="date")
    prices = closes.astype(object).where(closes.notna(), None).to_dict("list")
    chosen = {"missing": "carry", "end": "2015-08-19", "lookback": 500}
    return {"prices": prices, "dates": list(closes.index), **chosen}


@pytest.fixture
def fund(market, reference_dir):
    return market | json.loads((reference_dir / "data" / "fund.json").read_text())


def cents(value):
    return approx(value, abs=0.006)


def test_values_and_contributions(fund):
    result = compute("allocation", **fund, levels=[0.975], include=["risk_factors"])
    (found,) = result["allocations"]
    units = {unit["name"]: unit for unit in found["units"]}
    each = {"SAP.DE": 69.381180, "note": 98.637841, "forward": 2768.111254, "put": 4995.334640}
    for name, value in (each | {"greeks": 55_275, "nikkei": 0}).items():
        assert units[name]["value"] / fund["quantities"][name] == approx(value, abs=1e-6)
    assert result["data_used"]["net_value"] == cents(5_726_468.24)
    assert {name: unit["es_contribution"] for name, unit in units.items()} == cents(
        {
            "AAPL": 28_110.19,
            "SAP.DE": 30_204.73,
            "euros": 33.31,
            "nikkei": -239.45,
            "note": -8_137.82,
            "forward": -156.52,
            "put": 47_091.68,
            "greeks": 32_583.50,
        }
    )
    factors = {"SPX": 22_674.08, "VIX": 31_751.13, "SX5E": 24_636.15, "UST10Y": -7_722.26}
    for name, part in (factors | {"EURUSD": 74.05}).items():
        assert found["risk_factors"][name] == cents(part)
    assert found["cross_terms"] == cents(552.99)


TEN_DAYS = {"horizon": 10, "horizon_method": "overlapping"}


@pytest.mark.parametrize(
    ("fields", "expected"),
    [
        ({}, (90_677.53, 129_489.63)),
        (TEN_DAYS, (297_255.12, 333_340.18)),
        (TEN_DAYS | {"days_passing": 14}, (279_008.53, 314_448.74)),
        ({"end": "2015-08-24"}, (154_371.92, 232_393.57)),
        ({"model": {"type": "filtered"}}, (110_489.70, 160_212.66)),
        ({"model": {"type": "normal"}}, (85_294.74, 102_088.50)),
    ],
    ids=str,
)
def test_the_funds_risk_on_every_route(fund, fields, expected):
    body = fund | fields
    book = {"quantities": body.pop("quantities")}
    many = compute("portfolio-risk", **body, portfolios={"fund": book}, levels=[0.975])
    for found in (
        compute("risk", **body, **book, levels=[0.975])["estimates"][0],
        compute("allocation", **body, **book, levels=[0.975])["allocations"][0],
        compute("what-if", **body, **book)["before"],
        many["portfolios"]["fund"]["estimates"][0],
    ):
        assert (found["var"], found["es"]) == cents(expected)


def test_the_fund_under_shocks(fund):
    moves = {"SPX": -0.1, "VIX": 1, "UST10Y": 0.5, "EURUSD": -0.05}
    scenarios = {"crash": {"type": "shocks", "moves": moves}}
    found = compute("stress", **fund, scenarios=scenarios)["scenarios"]["crash"]
    assert found["loss"] == cents(561_573.17)
    parts = {"put": 359_608.80, "note": 123_200.04, "forward": -55_247.14}
    assert {name: found["units"][name] for name in parts} == cents(parts)


def test_trades_in_the_fund(fund):
    trades = {"shares": {"quantities": {"AAPL": 3_000}}, "puts": {"quantities": {"put": 5}}}
    found = compute("what-if", **fund, trades=trades)["trades"]
    assert (found["shares"]["es"], found["puts"]["es"]) == cents((138_372.10, 117_716.71))


def test_a_tree_of_books(fund):
    held = fund.pop("quantities")
    us, rates = {name: held.pop(name) for name in ("AAPL", "put")}, {"note": held.pop("note")}
    books = {
        "Fund": {},
        "Equity": {"parent": "Fund"},
        "US": {"parent": "Equity", "quantities": us},
        "Abroad": {"parent": "Equity", "quantities": held},
        "Rates": {"parent": "Fund", "quantities": rates},
    }
    trades = {
        "shares": {"book": "US", "quantities": {"AAPL": 3_000}},
        "puts": {"book": "US", "quantities": {"put": 5}},
    }
    result = compute("limit-check", **fund, books=books, trades=trades)
    for name, expected in {
        "US": (87_654.99, 75_201.87),
        "Abroad": (76_612.59, 62_425.58),
        "Equity": (141_091.85, 137_627.44),
        "Fund": (129_489.63, 129_489.63),
    }.items():
        found = result["books"][name]
        assert (found["es"], found["es_contribution"]) == cents(expected)
    for name, expected in {
        "shares": [98_264.89, 149_724.32, 138_372.10],
        "puts": [74_590.09, 129_030.74, 117_716.71],
    }.items():
        assert [book["es"] for book in result["trades"][name]["books"].values()] == cents(expected)


def test_an_index_and_a_yield_share_a_history(market):
    positions = dict.fromkeys(market["prices"], 0) | {"SPX": 1e6, "UST10Y": -1e6}
    body = market | {"price_changes": {"UST10Y": "absolute"}, "positions": positions}
    (found,) = compute("risk", **body, levels=[0.975])["estimates"]
    assert (found["var"], found["es"]) == cents((94_253.63, 115_019.99))


def test_hulls_four_indices(reference_dir):
    """Hull's workbook gives the fifth worst loss, 253,384.96, as the 99% VaR. Ours is the sixth."""
    closes = pd.read_csv(reference_dir / "data" / "hull_four_indices.csv", index_col="date")
    abroad = {"FTSE100": "GBP", "CAC40": "EUR", "NIKKEI225": "JPY"}
    result = compute(
        "risk",
        prices=closes.to_dict("list"),
        currency="USD",
        fx={"GBP/USD": "USD_per_GBP", "USD/EUR": "EUR_per_USD", "USD/JPY": "JPY_per_USD"},
        instruments={name: {"type": "asset", "currency": own} for name, own in abroad.items()},
        positions={"DJIA": 4e6, "FTSE100": 3e6, "CAC40": 1e6, "NIKKEI225": 2e6},
        levels=[0.99],
        worst=5,
    )
    (found,) = result["estimates"]
    assert result["worst"][-1]["loss"] == cents(253_384.96)
    assert (found["var"], found["es"]) == cents((217_973.96, 327_181.23))
