"""Data and scenarios that give a plausible wrong figure get a warning, and its advice works."""

import numpy as np
import pandas as pd
import pytest

from app.schemas.problems import Refusal
from tests.support import codes, compute, stored

MILLION = 1e6


@pytest.fixture(scope="module")
def table(reference_dir):
    return lambda name: pd.read_csv(reference_dir / "data" / f"{name}.csv", index_col=0)


def sent(frame, kind="prices"):
    columns = {name: frame[name].to_numpy().copy() for name in frame}
    return {kind: columns, "dates": list(map(str, frame.index))}


def serious(result):
    return {w["code"] for w in result["warnings"] if w["severity"] == "serious"}


def message(result, code):
    return next(w["message"] for w in result["warnings"] if w["code"] == code)


def es(result):
    return result["estimates"][0]["es"]


def walk(rng, size, deviation=0.01):
    return 100 * np.exp(rng.normal(0, deviation, size).cumsum())


def stamps(start, count, step):
    return [moment.isoformat() for moment in pd.date_range(start, periods=count, freq=step)]


def implied(moves, periods=1, **body):
    scenario = {"type": "shocks", "moves": moves, "others": "implied", "periods": periods}
    result = compute("stress", scenarios={"s": scenario}, **body)
    return result["scenarios"]["s"]["loss"], result


def test_many_shocks_are_too_many_for_the_days_that_ewma_remembers(table):
    dow = table("dow30_log_returns")
    moves = dict.fromkeys(dow.columns[:10], -0.1) | dict.fromkeys(["AXP", "BAC", "C"], -0.3)
    body = sent(dow, "log_returns") | {"end": "2006-05-04", "lookback": 1000}
    body["positions"] = {"MSFT": MILLION}
    assert "unstable_implied_moves" in serious(implied(moves, model={"type": "ewma"}, **body)[1])
    loss, result = implied(moves, **body)
    assert loss == pytest.approx(120_000, rel=0.1)
    assert not serious(result)
    assert not serious(implied({"IBM": -0.1}, model={"type": "ewma"}, **body)[1])


def test_markets_that_close_earlier_need_longer_periods(table):
    closes, held = table("five_indices_closes"), ["NIKKEI225", "DAX30", "CAC40"]
    body = sent(closes) | {"positions": dict.fromkeys(held, MILLION)}
    loss, result = implied({"SP500": -0.2}, **body)
    assert loss == pytest.approx(186_724, abs=1)
    assert serious(result) == {"different_closes"}
    loss, result = implied({"SP500": -0.2}, 5, **body)
    covariance = closes.pct_change(5).cov()["SP500"]
    assert loss == pytest.approx(0.2 * MILLION * covariance[held].sum() / covariance["SP500"])
    assert loss == pytest.approx(421_000, rel=0.1)
    assert not serious(result)
    assert not serious(implied({"SP500": -0.2}, **body | {"positions": {"DJI": MILLION}})[1])


def test_each_scenario_has_its_own_periods(rng):
    body = {"prices": {"A": walk(rng, 300), "B": walk(rng, 300)}, "positions": {"A": 100.0}}
    body["model"] = {"type": "filtered", "filter": {"type": "garch"}}
    shock = {"type": "shocks", "moves": {"B": -0.1}, "others": "implied"}
    both = compute("stress", scenarios={str(p): shock | {"periods": p} for p in (3, 1)}, **body)
    for periods in (1, 3):
        assert both["scenarios"][str(periods)]["loss"] == implied({"B": -0.1}, periods, **body)[0]
    with pytest.raises(Refusal, match="Shorten"):
        implied({"B": -0.1}, 299, **body)


def test_a_proxy_that_moves_the_other_way_needs_a_scale(table):
    funds = table("edhec_returns")[["Short Selling", "Long/Short Equity"]]
    short, proxy = funds
    funds.loc[:"2010-12-31", short] = np.nan
    autumn = {"type": "historical", "start": "2008-09-01", "end": "2008-11-30"}
    body = sent(funds, "returns") | {"positions": {short: -MILLION, proxy: MILLION}}
    body["scenarios"] = {"s": autumn}
    result = compute("stress", proxies={short: proxy}, **body)
    assert serious(result) == {"poor_proxy"}
    assert "-0.51" in message(result, "proxy_used")
    scale = -funds[short].std() / funds[proxy]["2011":].std()
    assert f"a scale of {scale:.3g}" in message(result, "poor_proxy")
    result = compute("stress", proxies={short: {"series": proxy, "scale": scale}}, **body)
    # The fund's own returns give 351,420.
    assert result["scenarios"]["s"]["loss"] == pytest.approx(351_420, rel=0.15)
    assert not serious(result)


@pytest.mark.parametrize("known", [0, 1, 3])
def test_a_stated_scale_needs_no_shared_periods(rng, known):
    old = walk(rng, 200)
    new = np.append(np.full(200 - known, np.nan), old[200 - known :])
    body = {"prices": {"NEW": new, "OLD": old}, "proxies": {"NEW": {"series": "OLD", "scale": 2}}}
    found = compute("risk", positions={"NEW": 1, "OLD": 0}, **body)
    assert es(found) == pytest.approx(es(compute("risk", prices=old, positions=2)))
    if not known:
        with pytest.raises(Refusal, match="no price"):
            compute("risk", quantities={"NEW": 1, "OLD": 0}, **body)


def test_latest_prices_that_are_missing_are_no_holiday(table):
    closes = table("multi_asset_closes").loc[:"2015-08-25", ["AAPL", "JPM", "N225"]]
    body = {"missing": "carry", "positions": MILLION}
    assert not serious(compute("risk", **sent(closes), **body))
    for tokyo_closed in ("2011-05-05", "2013-01-03", "2015-05-06"):
        found = codes(compute("risk", end=tokyo_closed, **sent(closes), **body))
        assert found & {"missing_carried", "latest_carried"} == {"missing_carried"}
    closes.iloc[-4:, 0] = np.nan
    for route in ("risk", "allocation"):
        assert serious(compute(route, **sent(closes), **body)) == {"latest_carried"}
    others = compute("risk", dataset=stored(**sent(closes)), missing="carry", positions={"JPM": 1})
    assert not serious(others)


def test_a_hole_among_hours_is_told_from_nights_and_weekends(rng):
    hours = stamps("2024-01-01", 1_000, "h")
    holed = hours[:500] + hours[571:]
    assert "date_gap" in codes(compute("risk", prices=walk(rng, len(holed)), dates=holed))
    trading = [at for at in hours if 9 <= (t := pd.Timestamp(at)).hour < 17 and t.weekday() < 5]
    found = codes(compute("risk", prices=walk(rng, len(trading)), dates=trading))
    assert not found & {"date_gap", "mixed_periods"}


@pytest.mark.parametrize("kind", ["prices", "pnl"])
@pytest.mark.parametrize(("first", "then"), [("B", "h"), ("W", "B"), ("B", "W"), ("ME", "W")])
def test_rows_of_two_spacings_are_serious(rng, kind, first, then):
    earlier = stamps("2000-01-03", 203, first)
    dates = earlier + stamps(earlier[-1], 301, then)[1:]
    body = {kind: walk(rng, 503) if kind == "prices" else rng.normal(size=503), "dates": dates}
    assert "mixed_periods" in serious(compute("risk", **body))
    assert not serious(compute("risk", start=dates[204], **body))


@pytest.mark.parametrize(("step", "is_daily"), [("B", True), ("h", False), ("W", False)])
def test_only_days_have_a_basel_year(rng, step, is_daily):
    body = {"losses": rng.normal(size=250), "var": [2.3] * 250, "level": 0.99, "resamples": 99}
    result = compute("backtest", dates=stamps("2020-01-06", 250, step), **body)
    assert (result["latest_year"] is not None) == is_daily
    assert (result["traffic_light"]["plus_factor"] is not None) == is_daily


def test_a_filter_does_not_suit_overlapping_sums(reference):
    pnl = reference("ore_histsim_pnl")["All"]
    body = {"pnl": {"book": pnl}, "levels": [0.99]}
    for route, model in [("risk", {"filter": {"type": "ewma"}}), ("allocation", {"type": "ewma"})]:
        assert "losses_look_overlapped" in serious(compute(route, model=model, **body))
    plain = compute("risk", **body)
    assert plain["estimates"][0]["var"] == pytest.approx(874_503, rel=0.01)  # ORE's own
    assert not serious(plain)


@pytest.mark.parametrize("days", [2, 5, 20])
def test_sums_are_told_from_autocorrelation(rng, days):
    shocks = rng.standard_t(5, 1_000)
    sums, echoing = (np.convolve(shocks, w, "valid") for w in ([1] * days, 0.5 ** np.arange(30)))
    assert "losses_look_overlapped" in codes(compute("risk", losses=sums, horizon=5))
    assert "losses_look_overlapped" not in codes(compute("risk", losses=echoing, horizon=5))


def test_a_position_under_absolute_changes_is_no_money(rng):
    body = {"prices": {"SPX": 20 * walk(rng, 300)}, "price_changes": "absolute"}
    held, dates = {"positions": {"SPX": MILLION}}, stamps("2020-01-01", 300, "B")
    for route, own in [
        ("risk", held),
        ("stress", held | {"scenarios": {"s": {"type": "worst_run", "periods": 1}}}),
        ("what-if", held | {"trades": {"t": {"positions": {"SPX": 1}}}}),
        ("what-if", {"quantities": {"SPX": 5}, "trades": {"t": held}}),
        ("portfolio-risk", {"portfolios": {"p": held}}),
        ("risk-change", {"before": held | {"end": dates[-9]}, "after": held, "dates": dates}),
    ]:
        assert serious(compute(route, **body, **own)) == {"position_meaning"}, route
    assert "position_meaning" not in codes(compute("risk", quantities=MILLION, **body))


def test_a_yield_is_no_price(table):
    rates = table("multi_asset_closes")[["UST10Y"]].dropna()
    assert serious(compute("risk", positions=MILLION, **sent(rates))) == {"rate_held_as_price"}
    assert "position_meaning" in codes(compute("risk", prices=rates["UST10Y"].tolist()))
    assert not serious(compute("risk", quantities=-9e4, price_changes="absolute", **sent(rates)))


@pytest.mark.parametrize("form", ["{}", "{} AAPL", "SPY.{}"])
def test_a_price_files_columns_are_no_assets(rng, form):
    names = [form.format(field) for field in ("Open", "High", "Low", "Adj Close", "Volume")]
    source = stored(prices={name: walk(rng, 300) for name in names})
    assert serious(compute("risk", dataset=source, positions=MILLION)) == {"quote_fields_held"}
    assert not serious(compute("risk", dataset=source, positions={names[3]: MILLION}))


def test_tickers_and_the_closes_of_several_assets_are_assets(rng):
    names = ["LOW", "OPEN", "Close AAPL", "Close MSFT", "High Yield", "VOLV-B.ST"]
    assert not serious(compute("risk", prices={name: walk(rng, 300) / 5 for name in names}))


def test_a_series_with_a_spoilt_cell_is_missed_at_every_request(api, rng):
    frame = pd.DataFrame({name: walk(rng, 300) for name in "ABC"}, stamps("2020-01-01", 300, "B"))
    frame["C"] = frame["C"].astype(object).where(np.arange(300) != 50, "see note")
    reply = api.post("/v1/datasets?kind=prices", files={"file": ("a.csv", frame.to_csv())}).json()
    assert serious(reply) == {"columns_skipped"}
    assert serious(api.call("risk", dataset=reply["id"], positions=MILLION)) == {"series_unread"}
    assert not serious(api.call("risk", dataset=reply["id"], positions={"A": 1, "B": 1}))


@pytest.mark.parametrize("kind", ["returns", "log_returns"])
@pytest.mark.parametrize("deviation", [0.08, 0.15, 0.5])
def test_calm_percentages_are_told_to_be_divided(rng, kind, deviation):
    percent, dates = deviation * rng.standard_t(4, 500), stamps("2020-01-01", 500, "B")
    result = compute("risk", dates=dates, **{kind: percent})
    assert "divide them by 100" in message(result, "returns_look_like_percent")
    assert "possible_split" not in codes(result)
    assert not serious(compute("risk", dates=dates, **{kind: percent / 100}))


def test_groups_that_share_a_series_do_not_add_up(rng):
    body = {"pnl": {name: rng.normal(size=300) for name in "ABC"}}
    shared = compute("allocation", groups={"x": ["A", "B"], "y": ["B", "C"]}, **body)
    assert [w["subjects"] for w in shared["warnings"] if w["code"] == "groups_overlap"] == [["B"]]
    nested = compute("allocation", groups={"x": ["A"], "y": ["x", "B"], "z": ["C"]}, **body)
    assert "groups_overlap" not in codes(nested)


@pytest.mark.parametrize("route", ["rolling-backtest", "rolling-allocation"])
@pytest.mark.parametrize(
    "own", [{}, {"expanding": True}, {"missing": "drop"}, {"lookback": 150}, {"horizon": 3}]
)
def test_forecast_start_gives_the_last_forecasts_of_the_whole_run(rng, route, own):
    prices, dates = {"A": walk(rng, 200), "B": walk(rng, 200)}, stamps("2020-01-01", 200, "B")
    if "missing" in own:
        prices["A"][[140, 170]] = np.nan
    body = {"prices": prices, "dates": dates, "quantities": 2, "window": 50, "resamples": 99} | own
    whole, late = compute(route, **body), compute(route, forecast_start=dates[160], **body)
    assert late["dates"][0] == dates[159 + own.get("horizon", 1)]
    paths = [r["models"]["historical"] for r in (whole, late)]
    all_es, last_es = (path.get("total", path)["es"] for path in paths)
    assert last_es == pytest.approx(all_es[-len(last_es) :], rel=1e-12)
    for date, said in [(dates[50], "earlier losses"), (dates[-1], "fewer than two")]:
        with pytest.raises(Refusal, match=said):
            compute(route, forecast_start=date, **body)
