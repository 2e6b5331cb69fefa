"""Kinds of data, quantities, dates and probabilities: each equals its plainer form."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from app.schemas.problems import Refusal
from tests.support import codes, compute, correlated_losses, pairs

NAMES = ["a", "b", "c"]
HELD = {"a": 1e6, "b": -4e5, "c": 2e5}
seeds = given(seed=st.integers(0, 2**32))
HORIZONS = [{}, {"horizon": 5}, {"horizon": 7, "horizon_method": "overlapping"}]


def table(columns):
    return {
        n: [None if np.isnan(v) else v for v in c] for n, c in zip("abcd", columns.T, strict=False)
    }


def market(rng, size=300, series=3):
    """Prices, and their dates."""
    prices = 50 * np.exp(np.cumsum(correlated_losses(rng, size + 1, series), axis=0))
    return prices, pd.bdate_range("2020-01-01", periods=size + 1).strftime("%Y-%m-%d").tolist()


def risk(**body):
    return pairs(compute("risk", **body))


def units(result, key="es_contribution"):
    return np.array([unit[key] for unit in result["allocations"][0]["units"]], dtype=float)


def refusal(operation="risk", /, **body):
    with pytest.raises(Refusal) as refused:
        compute(operation, **body)
    return refused.value.errors[0]


@pytest.mark.parametrize("horizon", HORIZONS, ids=str)
@seeds
def test_log_and_compounded_returns_equal_their_prices(horizon, seed):
    prices, _ = market(np.random.default_rng(seed))
    expected = risk(prices=table(prices), positions=HELD, **horizon)
    logs = np.diff(np.log(prices), axis=0)
    assert risk(log_returns=table(logs), positions=HELD, **horizon) == approx(expected)
    simple = table(np.expm1(logs))
    assert risk(returns=simple, compound=True, positions=HELD, **horizon) == approx(expected)


def test_simulated_paths_compound_log_returns_as_they_do_prices(rng):
    prices = market(rng)[0][:, 0]
    asked = {"model": {"filter": {"type": "ewma"}}, "horizon": 60, "paths": 2_000, "seed": 1}
    found = risk(log_returns=np.diff(np.log(prices)), **asked)
    assert found == approx(risk(prices=prices, **asked))


@seeds
def test_quantities_equal_their_positions_at_the_end(seed):
    rng = np.random.default_rng(seed)
    (prices, dates), counts = market(rng), rng.integers(-900, 900, 3).astype(float)
    data = {"prices": table(prices), "dates": dates, "end": dates[250]}
    by_count = compute("allocation", quantities=dict(zip(NAMES, counts, strict=True)), **data)
    money = counts * prices[250]
    by_money = compute("allocation", positions=dict(zip(NAMES, money, strict=True)), **data)
    assert by_count["allocations"] == by_money["allocations"]
    assert by_count["data_used"] == {
        "dataset": None,
        "first_date": dates[1],
        "as_of": dates[250],
        "period": "day",
        "net_value": approx(money.sum()),
        "gross_value": approx(np.abs(money).sum()),
    }


def test_an_absolute_change_is_times_the_quantity(rng):
    prices = market(rng)[0][:, 0] - 50
    found = risk(prices=prices, quantities=1000, price_changes="absolute")
    assert found == approx(risk(pnl=1000 * np.diff(prices)))


def test_a_backtest_of_quantities_judges_what_they_lost(rng):
    prices = market(rng)[0] * np.linspace(1, 4, 301)[:, None]
    counts, forecasts = {"a": 100, "b": -30, "c": 0}, {"var": [120.0] * 300, "level": 0.95}
    asked = {**forecasts, "resamples": 9, "seed": 1}
    found = compute("backtest", prices=table(prices), quantities=counts, **asked)
    expected = compute("backtest", pnl=np.diff(prices, axis=0) @ [100, -30, 0], **asked)
    assert found["violation_indices"] == expected["violation_indices"] != []


@seeds
def test_dates_and_lookback_equal_the_slice(seed):
    rng = np.random.default_rng(seed)
    (prices, dates), first, last = market(rng), rng.integers(1, 100), rng.integers(200, 301)
    order = rng.permutation(301)
    data = {"prices": table(prices[order]), "dates": [dates[i] for i in order], "positions": HELD}
    span = {"start": dates[first], "end": dates[last]}
    assert risk(**data, **span) == approx(
        risk(prices=table(prices[first - 1 : last + 1]), positions=HELD)
    )
    assert risk(**data, **span, lookback=60) == approx(
        risk(prices=table(prices[last - 60 : last + 1]), positions=HELD)
    )


def test_a_date_means_its_whole_day_on_the_datas_own_clock():
    stamps = [f"2024-03-{day}T{hour}:00:00+09:00" for day in (11, 12, 13) for hour in ("01", "23")]
    result = compute(
        "risk", losses=[1, 2, 3, 4, 5, 6], dates=stamps, start="2024-03-12", end="2024-03-12"
    )
    assert (result["data_used"]["first_date"], result["data_used"]["as_of"]) == tuple(stamps[2:4])


def test_a_lookback_past_the_data_warns():
    assert "short_lookback" in codes(compute("risk", losses=[1, 2, 3], lookback=5))
    assert "short_lookback" not in codes(compute("risk", losses=[1, 2, 3], lookback=3))


@pytest.mark.parametrize("operation", ["risk", "allocation"])
def test_the_worst_days_are_named(operation, rng):
    prices, dates = market(rng)
    result = compute(
        operation, prices=table(prices), dates=dates, positions=HELD, worst=3, lookback=200
    )
    losses = -pd.DataFrame(prices, dates, NAMES).pct_change().iloc[-200:] @ pd.Series(HELD)
    assert result["worst"] == [
        {"index": dates.index(date), "date": date, "loss": approx(loss)}
        for date, loss in losses.nlargest(3).items()
    ]


@pytest.mark.parametrize("method", ["overlapping", "non_overlapping"])
def test_the_worst_block_is_named_by_its_end(method):
    result = compute(
        "risk", losses=[0, 0, 0, 5, 6, 0, 0], horizon=2, horizon_method=method, worst=1
    )
    assert result["worst"] == [{"index": 4, "date": None, "loss": 11}]


@seeds
def test_probabilities_equal_repeated_rows(seed):
    rng = np.random.default_rng(seed)
    losses, counts = rng.integers(-9, 9, (60, 3)).astype(float), rng.integers(0, 5, 60)
    weighted = {"losses": table(losses), "probabilities": counts / counts.sum()}
    repeated, levels = {"losses": table(losses.repeat(counts, axis=0))}, [0.9, 0.5, 0.975]
    spectra = [{"type": "exponential", "risk_aversion": 10}]
    one, other = (
        compute("risk", levels=levels, spectra=spectra, **d) for d in (weighted, repeated)
    )
    assert pairs(one) == approx(pairs(other))
    assert one["spectral"][0]["value"] == approx(other["spectral"][0]["value"])
    assert one["summary"]["skewness"] == approx(other["summary"]["skewness"])
    one, other = (compute("allocation", levels=levels, **d) for d in (weighted, repeated))
    for key in ("es_contribution", "var_contribution", "standalone_es"):
        assert units(one, key) == approx(units(other, key), abs=1e-9)


def test_probabilities_follow_their_rows():
    dates = ["2024-01-03", "2024-01-01", "2024-01-04", "2024-01-02"]
    sent = {"dates": dates, "levels": [0.8], "worst": 9}
    result = compute(
        "risk", losses=[3, 100, None, 1], probabilities=[0.1, 0, 0.5, 0.4], missing="drop", **sent
    )
    assert pairs(result)[0] == approx([1, 3]) and [w["loss"] for w in result["worst"]] == [3, 1]
    result = compute(
        "risk",
        prices=[7, 10, 9, 11],
        price_changes="absolute",
        probabilities=[0.2, 0.3, 0.5],
        **sent,
    )
    assert pairs(result)[0] == approx([-1, 4])


DAYS = ["2024-01-01", "2024-01-02", "2024-01-03", "2024-01-04"]
PRICES, EVEN = {"a": [1, 2, 3, 4], "b": [4, 3, 2, 3]}, [0.25] * 4


@pytest.mark.parametrize(
    ("body", "field", "remedy"),
    [
        ({"returns": [0, 1], "quantities": 5}, "quantities", "Send prices"),
        ({"prices": PRICES, "quantities": 5, "positions": 1}, "quantities", "To send both"),
        ({"prices": PRICES, "quantities": {"a": 1}}, "quantities", "Missing: 'b'"),
        ({"prices": PRICES, "quantities": {"A": 1}}, "quantities.A", "did you mean 'a'"),
        ({"prices": PRICES, "positions": [1, 2]}, "positions", "Send an object"),
        ({"prices": PRICES, "proxies": {"a": "B"}}, "proxies.a", "did you mean 'b'"),
        ({"prices": PRICES, "proxies": {"a": "a"}}, "proxies.a", "circle"),
        ({"prices": PRICES, "proxies": {"a": "b", "b": "a"}}, "proxies.a", "circle"),
        (
            {"prices": PRICES | {"a": [None, 2, 3, 4]}, "proxies": {"a": "b"}},
            "proxies.a",
            "shares 2",
        ),
        ({"prices": PRICES | {"a": [None, 2, 3, 4]}, "missing": "carry"}, "prices.a[0]", "proxies"),
        ({"prices": PRICES, "end": "2024-01-03"}, "end", "Send dates"),
        ({"prices": PRICES, "dates": DAYS, "end": "3 Jan"}, "end", "2024-01-31"),
        ({"prices": PRICES, "dates": DAYS, "end": "2023-12-31"}, "end", "run from 2024-01-01"),
        ({"prices": PRICES, "dates": DAYS, "end": "2025-01-01"}, "end", "outside the data"),
        ({"prices": PRICES, "dates": DAYS, "start": "2024-01-05"}, "start", "to 2024-01-04"),
        ({"prices": PRICES, "dates": DAYS, "start": "2020-01-05"}, "start", "outside the data"),
        ({"prices": PRICES, "dates": DAYS, "start": DAYS[3], "end": DAYS[1]}, "start", "No row"),
        ({"losses": PRICES, "compound": True}, "compound", "Leave it out"),
        ({"returns": [0.1, -3, 0.2], "compound": True}, "returns", "percent"),
        ({"losses": PRICES, "probabilities": [0.3] * 4}, "probabilities", "add up to 1.2"),
        ({"losses": PRICES, "probabilities": [0.5] * 2}, "probabilities", "one for each"),
        ({"losses": PRICES, "probabilities": EVEN, "horizon": 2}, "probabilities", "Blocks"),
        (
            {"losses": PRICES, "probabilities": EVEN, "model": {"estimator": {"type": "normal"}}},
            "probabilities",
            "historical",
        ),
    ],
    ids=str,
)
def test_a_refusal_names_the_field_and_the_remedy(body, field, remedy):
    error = refusal(**body)
    assert error.field == field and remedy in error.message


@pytest.mark.parametrize(
    ("operation", "body"),
    [
        ("allocation", {"model": {"type": "kernel"}}),
        ("backtest", {"var": [1] * 4, "level": 0.9}),
        ("rolling-backtest", {"window": 2}),
        ("rolling-allocation", {"window": 2}),
        ("kernel-conditional-risk", {}),
    ],
)
def test_no_route_ignores_probabilities(operation, body):
    assert refusal(operation, losses=PRICES, probabilities=EVEN, **body).field == "probabilities"


@pytest.mark.parametrize(
    ("operation", "body"),
    [
        ("risk", {}),
        ("allocation", {}),
        ("backtest", {"var": [1e4] * 300, "level": 0.9, "resamples": 9}),
        ("rolling-backtest", {"window": 100, "resamples": 9}),
        ("rolling-allocation", {"window": 100, "resamples": 9}),
        ("kernel-conditional-risk", {}),
    ],
)
def test_every_route_reports_its_data_and_their_faults(operation, body, rng):
    prices, dates = market(rng)
    prices[200:, 0] /= 2
    prices[-8:, 1] = np.nan
    data = {"prices": table(prices), "dates": dates, "missing": "carry", "start": dates[100]}
    result = compute(operation, **data, positions=HELD, **body)
    assert list(result["data_used"].values()) == [dates[100], dates[-1], "day", 8e5, 1.6e6, None]
    assert codes(result) >= {"possible_split", "stale_series", "missing_carried"}
