"""A report on a stored dataset: instruments, risk factors, currencies and wide books."""

import re
from html import unescape

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.stats import norm

from app.demo.fund import FUND_QUANTITIES, fund_upload
from app.report import candidates
from app.report.fund import FACTOR_MODEL
from app.report.outlook import Outlook
from app.report.page import render
from app.report.plan import REPORT
from app.schemas.base import Limits
from app.schemas.parsing import parse
from app.schemas.problems import Refusal
from app.schemas.report import ReportOptions, ReportRequest
from tests.support import compute, stored

UPLOAD = {field: value for field, value in fund_upload().items() if field != "name"}
PRICES = pd.DataFrame(UPLOAD["prices"], UPLOAD["dates"], dtype=float)
BOOK = {"columns": list(FUND_QUANTITIES), "quantities": list(FUND_QUANTITIES.values())}
# Too few for a backtest, so that the headline is historical, and quick.
SHORT = PRICES.iloc[-121:].dropna()


def dataset(prices=SHORT, **fields):
    columns = prices.astype(object).where(prices.notna(), None).to_dict("list")
    return stored(dates=list(prices.index), prices=columns, **fields)


def fund(prices=SHORT):
    return dataset(prices, **{f: UPLOAD[f] for f in ("currency", "fx", "curves", "instruments")})


def request_of(holdings=None, file=b"", **options):
    held = holdings and (holdings.encode(), "held.csv")
    return ReportRequest.of(file, "f.csv", ReportOptions(seed=1, **options), Limits(), held)


def report(source, holdings=None, **options):
    return REPORT.plan(request_of(holdings, dataset="fund", **options), source=source).run()


def refusal(*arguments, **options):
    with pytest.raises(Refusal) as caught:
        report(*arguments, **options)
    return caught.value.errors[0]


def text_of(html):
    return " ".join(unescape(re.sub(r"<[^>]+>", " ", html)).split())


@pytest.mark.parametrize("name", candidates.MODELS)
def test_the_headline_and_its_parts_are_those_of_an_allocation(name, monkeypatch):
    monkeypatch.setattr(candidates, "models_for", lambda _: {name: candidates.MODELS[name]})
    source = fund(PRICES.iloc[-561:])
    found = report(source, **BOOK, window=500)
    (expected,) = compute(
        "allocation",
        dataset=source,
        quantities=FUND_QUANTITIES,
        missing="drop",
        lookback=500,
        levels=[0.975],
        model=candidates.MODELS[name],
        include=["risk_factors"],
    )["allocations"]
    head, (parts,) = found.headline, found.allocation.allocations
    assert (head.var, head.es) == approx((expected["var"], expected["es"]))
    # The backtest comes to the same forecast by a way of its own.
    assert head.es == approx(found.rolling.models[name].next.es, rel=1e-3)
    assert parts.model_dump()["units"] == expected["units"]
    assert parts.risk_factors == approx(expected["risk_factors"])
    assert sum(unit.es_contribution for unit in parts.units) == approx(head.es)
    assert sum(parts.risk_factors.values()) + parts.cross_terms == approx(head.es)
    assert not found.omitted


def straddle_losses(days):
    """Of 10 short straddles over each run of so many days, by Black and Scholes (1973)."""
    closes, years = SHORT["SP500"], 175 / 365

    def value(spot):
        spread = 0.2 * years**0.5
        d1 = np.log(spot / 2_500) / spread + spread / 2
        return spot * (2 * norm.cdf(d1) - 1) - 2_500 * (2 * norm.cdf(d1 - spread) - 1)

    today = closes.iloc[-1]
    return 10 * (value(today * (closes / closes.shift(days)).dropna()) - value(today))


def straddle(prices=SHORT):
    terms = {"type": "option", "series": "SP500", "strike": 2_500, "expiry": "2019-06-21"}
    legs = {right: terms | {"right": right, "volatility": 0.2} for right in ("call", "put")}
    return dataset(prices, instruments=legs)


def test_options_are_valued_once_over_a_horizon_and_in_a_stress():
    found = report(straddle(), columns=["call", "put"], quantities=[-10], horizon=5)
    assert found.losses == approx(straddle_losses(1).tolist())
    assert found.headline.var == approx(
        np.quantile(straddle_losses(5), 0.975, method="inverted_cdf")
    )
    assert [e.loss for e in found.stress] == approx([straddle_losses(n).max() for n in (5, 20)])


def test_a_filtered_headline_over_a_horizon_follows_the_risk_factors(monkeypatch):
    monkeypatch.setattr(Outlook, "name", "EWMA historical")
    source, book = straddle(PRICES.iloc[-171:]), {"call": -10, "put": -10}
    found = report(source, columns=list(book), quantities=[-10], horizon=10)
    asked = {"dataset": source, "quantities": book, "lookback": 100, "horizon": 10, "seed": 1}
    expected = compute("allocation", **asked, levels=[0.975], model=FACTOR_MODEL)
    assert found.headline.es == approx(expected["allocations"][0]["es"])
    assert "Model EWMA historical, by risk factor" in text_of(render(found))


def test_the_page_has_instruments_risk_factors_and_what_was_read():
    lines = "".join(f"{name},{amount}\n" for name, amount in FUND_QUANTITIES.items())
    found = report(fund(), f"Name,Quantity\n{lines}<b>Private,5\n", leave_out=["<b>Private"])
    assert found.assumptions.quantities == FUND_QUANTITIES
    html = render(found)
    page, parts = text_of(html), found.allocation.allocations[0]
    assert f"{found.headline.var:,.0f} USD" in page
    assert "nasdaq_future \u221210 0 " in page
    assert f"VIX {parts.risk_factors['VIX']:,.0f}".replace("-", "\u2212") in page
    assert f"Cross terms {parts.cross_terms:,.0f}".replace("-", "\u2212") in page
    assert "names are those of “Name”, and the quantities those of “Quantity”" in page
    assert "<b>Private 13" in page and "<b>Private" not in html


def test_a_dataset_without_instruments_gives_the_report_of_its_file():
    asked = {"columns": ["SP500", "WTI"], "positions": [1e6, -2e5]}
    prices = PRICES.iloc[-200:]
    for missing in ("drop", "carry"):
        file = prices.to_csv(index_label="Date").encode()
        expected = REPORT.plan(request_of(file=file, missing=missing, **asked)).run()
        found = report(dataset(prices), missing=missing, **asked)
        for field in ("headline", "losses", "stress", "worst"):
            assert getattr(found, field) == getattr(expected, field)
        assert found.allocation.allocations == expected.allocation.allocations
        filled = (prices.ffill() if missing == "carry" else prices)[["SP500", "WTI"]].dropna()
        assert found.losses == approx((filled.pct_change().dropna() @ [-1e6, 2e5]).tolist())
        last_gap = prices.index[prices["WTI"].isna()][-1]
        assert (f"The last is on {last_gap}." in render(found)) == (missing == "drop")
    assert "A gap in a series counts as no change." in render(found)


def test_a_dataset_of_pnl_is_added_up():
    desks = {"Rates": [1.0, -5, 2, 0], "FX": [0.0, -1, 3, -2]}
    found = report(stored(pnl=desks))
    assert found.losses == [-1, 6, -5, 2]
    assert "order of time" in found.omitted["Backtest"]
    assert refusal(stored(pnl=desks | {"Total": [1.0, -6, 5, -2]})).field == "columns"


def test_a_gap_in_one_desks_pnl_is_a_question():
    source = stored(pnl={"Rates": [1.0, -500, 2, 0], "FX": [0.0, None, 3, -2]})
    assert {choice.value for choice in refusal(source).choices} == {"zero", "drop"}
    assert report(source, missing="zero").headline.var == 500
    assert report(source, missing="drop").headline.var == 2


IN_DOLLARS = pd.DataFrame(
    {
        "us": SHORT["SP500"],
        "eu": SHORT["EU_SHARE_simulated"] * SHORT["EURUSD_simulated"],
        "uk": SHORT["UK_SHARE_simulated"] * SHORT["GBPUSD_simulated"] / 100,
    }
)


@pytest.mark.parametrize(
    ("heading", "worth"),
    [("Quantity", IN_DOLLARS.iloc[-1].tolist()), ("Market Value", [1, 1.14, 0.0127])],
)
@pytest.mark.parametrize("is_bare", [False, True])
def test_holdings_in_several_currencies_are_converted(heading, worth, is_bare):
    names = ["us_shares", "eu_shares", "uk_shares"]
    if is_bare:
        names = ["SP500", "EU_SHARE_simulated", "UK_SHARE_simulated"]
    lines = zip(names, (1_000, 20_000, 300_000), ("USD", "EUR", "GBX"), strict=True)
    held = f"Name,{heading},Currency\n" + "".join("{},{},{}\n".format(*line) for line in lines)
    found = report(fund(), held, currency_column="Currency")
    dollars = np.multiply(worth, [1_000, 20_000, 300_000])
    assert found.data_used.net_value == approx(dollars.sum())
    assert found.losses == approx((-IN_DOLLARS.pct_change().dropna() @ dollars).tolist())
    assert ("holdings_doubtful" in {warning.code for warning in found.warnings}) == is_bare
    assert ("1 EUR is 1.14 USD" in render(found)) == (heading == "Market Value")


@pytest.mark.parametrize(("answer", "pounds"), [("GBX=0.01", 1_000), ("GBX=1", 100_000)])
def test_the_answer_about_pence_leaves_the_pounds_to_be_converted(answer, pounds):
    held = "Name,Market Value,Currency\nus_shares,1000,USD\nuk_shares,100000,GBX\n"
    found = report(fund(), held, holdings_fx=[answer])
    assert found.data_used.net_value == approx(1_000 + 1.27 * pounds)


@pytest.mark.parametrize(
    ("held", "euros"),
    [
        ("Name,Market Value,Currency\nus_shares,1000,USD\nCash,70,USD\nCash,500,EUR", 500),
        ("Name,Value in USD\nus_shares,1000\nEUR Cash,570", 500),
        ("Name,Market Value\nus_shares,1000\nEUR Cash,570", 0),
    ],
)
def test_foreign_cash_bears_its_exchange_rate_s_risk_if_its_amount_is_clear(held, euros):
    found = report(fund(), held)
    moves = SHORT[["SP500", "EURUSD_simulated"]].pct_change().dropna()
    assert found.losses == approx((-moves @ [1_000, 1.14 * euros]).tolist())
    assert ("holdings_doubtful" in {warning.code for warning in found.warnings}) == (not euros)


def test_only_a_bare_series_of_another_exchange_lacks_a_currency():
    prices = SHORT[["SP500", "EU_SHARE_simulated", "EURUSD_simulated"]]
    prices = prices.set_axis(["AAPL", "SAP.DE", "EURUSD_simulated"], axis=1)
    share = UPLOAD["instruments"]["eu_shares"] | {"series": "SAP.DE"}
    terms = {"currency": "USD", "fx": {"EUR/USD": "EURUSD_simulated"}}
    for instruments in ({"instruments": {"SAP.DE": share}}, {}):
        found = report(dataset(prices, **terms, **instruments), "Name,Quantity\nAAPL,5\nSAP.DE,7")
        assert ("holdings_doubtful" in {w.code for w in found.warnings}) == (not instruments)


def test_a_statement_in_one_currency_does_not_make_the_prices_foreign():
    found = report(fund(), "Name,Market Value,Currency\nSP500,1000,EUR\nNASDAQ,500,EUR\n")
    assert found.allocation.allocations[0].risk_factors.keys() == {"SP500", "NASDAQ"}
    assert found.data_used.net_value == approx(1_500 * 1.14)


@pytest.mark.parametrize("make", [fund, dataset])
def test_amounts_without_an_exchange_rate_are_never_added(make):
    held = "Name,Market Value,Currency\nSP500,1000,USD\nNASDAQ,500,JPY\n"
    error = refusal(make(), held)
    assert error.field == "holdings_fx" and "JPY" in error.message
    assert report(make(), held, currency_column="none").data_used.net_value == 1_500


@pytest.mark.parametrize(
    ("options", "field", "words"),
    [
        ({}, "holdings", "Say what is held"),
        ({"columns": ["us_share"]}, "columns", "'us_shares'"),
        ({"columns": ["sp500_put"]}, "quantities", "how much"),
        ({"columns": ["euro_forward"], "positions": [5]}, "positions", "quantities"),
        ({"columns": ["euros"], "quantities": [0]}, "quantities", "nothing is at risk"),
        (BOOK | {"file": b"1\n2\n"}, "dataset", "not both"),
        (BOOK | {"var_column": "VIX"}, "var_column", "applies to a file"),
        (BOOK | {"horizon": 100}, "horizon", "shorter horizon"),
        ({"holdings": "Name,Market Value\nUSD_2Y_simulated,500\n"}, "holdings", "as quantities"),
    ],
)
def test_what_cannot_be_reported_is_refused(options, field, words):
    error = refusal(fund(), **options)
    assert error.field.startswith(field) and words in error.message


def test_a_stored_request_of_a_release_is_planned_as_a_file():
    body = b'{"file": "UG5MCjEKLTIKMwo=", "file_name": "a.csv", "kind": "pnl"}'
    assert REPORT.plan(parse(ReportRequest, body, None)).run().losses == [-1, 2, -3]


def figure(html, name="var"):
    return re.search(f'id="{name}">([^<]*)', html)[1]


def test_a_job_keeps_the_version_that_its_alias_named(api):
    body = UPLOAD | {"dates": list(SHORT.index), "prices": SHORT.to_dict("list")}
    first = api.send_json("datasets", body | {"alias": "reported"}).json()["id"]
    asked = BOOK | {"dataset": "reported", "seed": 1}
    direct = api.post("/v1/report", params=asked)
    assert figure(direct.text) == f"{report(fund(), **BOOK).headline.var:,.0f}"
    key = {"Idempotency-Key": "daily report"}
    job = api.post("/v1/jobs/report", params=asked, headers=key).json()["id"]
    doubled = body["prices"] | {"SP500": (2 * SHORT["SP500"]).tolist()}
    second = api.send_json("datasets", body | {"prices": doubled, "alias": "reported"}).json()["id"]
    assert api.get(f"/v1/jobs/{job}/result?wait=100").text == direct.text
    assert first in direct.text and second in api.post("/v1/report", params=asked).text
    api.delete("/v1/aliases/reported").raise_for_status()
    assert api.post("/v1/report", params=asked).status_code == 404
    assert api.post("/v1/jobs/report", params=asked, headers=key).json()["id"] == job


def test_the_client_reports_on_a_dataset(api):
    from tailgauge import Client

    with Client(str(api.base_url)) as client:
        page = client.report(dataset="demo-fund", quantities=FUND_QUANTITIES, window=990)
    assert 'id="risk-factors"' in page.html


@pytest.mark.parametrize("are_joined", [False, True])
def test_a_thousand_shares_fit_the_default_limits(api, rng, are_joined):
    names = [f"S{i}" for i in range(1_020)]
    prices = pd.DataFrame(
        100 + rng.normal(size=(40, 1_020)).cumsum(axis=0), SHORT.index[:40], names
    )
    amounts = rng.uniform(1e5, 1e6, 1_020)
    positions = [*map(str, amounts)]
    form = {"columns": names, "positions": ",".join(positions) if are_joined else positions}
    file = {"file": prices.to_csv(index_label="Date").encode()}
    response = api.post("/v1/report", data=form, files=file)
    assert figure(response.text) == f"{(-prices.pct_change().dropna() @ amounts).max():,.0f}"


def test_the_503_shares_of_the_sp_500_get_a_report(reference_dir):
    folder = reference_dir / "files" / "exports"
    prices, held = folder / "spdr_spy.prices.csv", (folder / "spdr_spy.xlsx").read_bytes()
    request = ReportRequest.of(prices.read_bytes(), "", ReportOptions(), Limits(), (held, "spy"))
    found = REPORT.plan(request).run()
    assert len(found.assumptions.quantities) == 503
    assert found.assumptions.holdings_read_as.amount_column == "Shares Held"
    closes = pd.read_csv(prices, index_col=0)
    values = closes.iloc[-1] * pd.Series(found.assumptions.quantities)
    assert found.headline.var == approx((-closes.pct_change() @ values).max())


@pytest.mark.parametrize("terms", [{}, {"instruments": {"NASDAQ": {"type": "asset"}}}])
def test_a_proxy_stands_in_for_a_new_listing(terms):
    prices = SHORT[["SP500", "NASDAQ", "WTI"]].copy()
    prices.loc[prices.index[:-3], "NASDAQ"] = np.nan
    source, held = dataset(prices, **terms), {"columns": ["NASDAQ"], "positions": [1_000]}
    found = report(source, **held, proxies='{"NASDAQ": {"series": "SP500", "scale": 1.5}}')
    returns = prices.pct_change()
    assert found.losses == approx((-1_000 * returns.NASDAQ.fillna(1.5 * returns.SP500))[1:].values)
    assert "proxy_used" in {warning.code for warning in found.warnings}
    assert "Losses were filled in" in text_of(render(found))
    for wrong in ("SP500", "[1]", '{"NASDAQ": "FTSE"}', '{"FTSE": "SP500"}'):
        assert refusal(source, **held, proxies=wrong).field.startswith("proxies")


def test_a_report_on_a_file_refuses_proxies():
    with pytest.raises(Refusal, match="needs a dataset"):
        REPORT.plan(request_of(file=SHORT.to_csv().encode(), proxies='{"NASDAQ": "SP500"}'))
