"""Instruments through the client, against the same request written as JSON."""

import io
import json
from datetime import date

import httpx
import pandas as pd
import pytest
from pytest import approx

import tailgauge

pytestmark = pytest.mark.filterwarnings("ignore::tailgauge.TailgaugeWarning")

TABLE = """name,type,series,right,strike,expiry,volatility,coupon,maturity,frequency,curve,spread
put,option,SP500,put,2400,2019-06-21,0.22,,,,,
912828123,bond,,,,,,0.03,2028-11-15,1,USD,0.5
corporate,bond,,,,,,0.04,2025-05-15,,USD,IG
"""
PUT = {"series": "SP500", "right": "put", "strike": 2400, "volatility": 0.22}
NOTE = {"coupon": 0.03, "maturity": "2028-11-15", "frequency": 1, "spread": 0.5}
CORPORATE = {"coupon": 0.04, "maturity": "2025-05-15", "spread": "IG"}
INSTRUMENTS = {
    "put": {"type": "option", "expiry": "2019-06-21", **PUT},
    "912828123": {"type": "bond", "curve": "USD", **NOTE},
    "corporate": {"type": "bond", "curve": "USD", **CORPORATE},
}
CURVES = {"USD": {"unit": "percent", "tenors": {"1Y": 2.6, "10Y": 2.7}}}
BOOK = {"positions": {"NASDAQ": 1e5}, "quantities": {"912828123": 50, "put": 40, "corporate": 9}}


def table(**options):
    return pd.read_csv(io.StringIO(TABLE), **options)


def sent(route="risk", **fields):
    bodies = []

    def answer(request):
        bodies.append(json.loads(request.content))
        return httpx.Response(200, json={"warnings": []})

    getattr(tailgauge.Client(transport=httpx.MockTransport(answer)), route)(**fields)
    return bodies[0]


@pytest.fixture
def market(prices):
    return prices.assign(IG=prices["NASDAQ"].to_numpy()[::-1] / 5000)


@pytest.mark.parametrize(
    "instruments",
    [
        table(),
        table(index_col="name", parse_dates=["expiry", "maturity"]),
        table().convert_dtypes(),
        table().astype(object).fillna(""),
        table().assign(expiry=[pd.Timestamp("2019-06-21 21:00-04:00"), None, None]),
        table().assign(expiry=[date(2019, 6, 21), None, None]),
        dict(table(index_col="name").iterrows()),
        INSTRUMENTS,
    ],
)
def test_any_table_of_instruments_is_the_same_request(instruments):
    assert sent(instruments=instruments)["instruments"] == INSTRUMENTS


def test_series_by_name_and_a_table_of_flows_are_objects():
    flows = pd.DataFrame({"date": pd.to_datetime(["2020-01-02"]), "amount": 5, "curve": "USD"})
    named = {"marks": {"a": 2.5}, "price_changes": {"a": "absolute"}, "fx": {"EUR/USD": "a"}}
    series = {key: pd.Series(value) for key, value in named.items()}
    assert sent(**series, instruments={"f": {"flows": flows}}) == named | {
        "instruments": {"f": {"flows": [{"date": "2020-01-02", "amount": 5, "curve": "USD"}]}}
    }


def test_what_would_be_a_guess_is_refused(market):
    with pytest.raises(ValueError, match="no names"):
        sent(instruments=table().drop(columns="name"))
    with pytest.raises(ValueError, match="twice"):
        sent(instruments=table().assign(name="a"))
    # Three amounts for three instruments must not go to the three series.
    with pytest.raises(ValueError, match="by name"):
        sent(prices=market, instruments=table(), quantities=[1, 2, 3])


def test_a_rolling_run_takes_no_security_number_for_a_date(market):
    held = pd.Series(BOOK["quantities"])
    body = sent("rolling_backtest", prices=market, instruments=table(), quantities=held)
    assert body["quantities"] == BOOK["quantities"]


def test_risk_factors_and_a_joint_fit_are_tables(client, market):
    fields = {"prices": market, "instruments": table(), "curves": CURVES, **BOOK}
    result = client.allocation(**fields, levels=[0.975], include=["risk_factors"])
    parts = result.to_frame("risk_factors").loc[0.975, "es_contribution"]
    assert set(parts.index) == {"SP500", "NASDAQ", "IG", "(cross terms)"}
    assert parts.sum() == approx(result.to_frame("totals").loc[0.975, "es"])
    assert "(cross terms)" in repr(result)
    fitted = client.risk(prices=market, model={"type": "normal"}).to_frame("joint_fit")
    assert [*fitted["volatility"]] == approx([*market.pct_change().std()], rel=1e-3)


def test_a_dataset_stores_the_same_from_json_arrow_and_a_file(client, market, monkeypatch):
    desks = pd.DataFrame({"desk": {"put": "Options", "NASDAQ": "Cash"}})
    terms = {"currency": "USD", "curves": CURVES, "instruments": table(), "attributes": desks}
    terms |= {"kind": "prices", "price_changes": pd.Series({"IG": "absolute"})}
    stored = [client.datasets.create(data, **terms) for data in (market, market.to_csv().encode())]
    monkeypatch.setattr(tailgauge.uploads, "_LARGE", 0)
    stored.append(client.datasets.create(market, **terms))
    inline = client.risk(prices=market, instruments=table(), curves=CURVES, levels=[0.975], **BOOK)
    for dataset in stored:
        result = client.allocation(dataset=dataset, group_by=["desk"], levels=[0.975], **BOOK)
        assert result.allocations[0].es == approx(inline.estimates[0].es)
        assert {group.name for group in result.allocations[0].groups} >= {"Options", "Cash"}
