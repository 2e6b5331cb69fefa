"""Gaps, late listings and proxies."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from tests.operations.test_holdings import HELD, HORIZONS, market, risk, seeds, table, units
from tests.operations.test_rolling import path
from tests.support import codes, compute, pairs


def message(result, code):
    return " ".join(w["message"] for w in result["warnings"] if w["code"] == code)


def holes(rng, size):
    days = np.arange(size)
    kinds = [days < rng.integers(size), days > rng.integers(size), days % 5 > 0, days >= 0]
    return [*kinds, rng.random(size) < 0.02, rng.random(size) < 0.5][rng.integers(6)]


@pytest.mark.parametrize("missing", ["reject", "drop", "carry"])
@pytest.mark.parametrize("kind", ["prices", "log_returns", "pnl"])
@seeds
def test_an_unheld_series_changes_no_historical_figure(missing, kind, seed):
    rng = np.random.default_rng(seed)
    prices, dates = market(rng, series=4)
    values = prices if kind == "prices" else np.diff(np.log(prices), axis=0, prepend=4)
    values[holes(rng, 301), 3] = np.nan
    if missing != "reject":
        values[1:, 0][rng.random(300) < 0.05] = np.nan
    shared = {"dates": dates, "missing": missing}
    plain = {kind: table(values[:, :3]), "positions": HELD, **shared}
    wider = {kind: table(values), "positions": HELD | {"d": 0}, **shared}
    horizon = HORIZONS[rng.integers(3)]
    one, other = (compute("risk", **data, **horizon) for data in (plain, wider))
    assert pairs(one) == approx(pairs(other), rel=1e-9)
    assert (one["warnings"], one["data_used"]) == (other["warnings"], other["data_used"])
    one, other = (units(compute("allocation", **data)) for data in (plain, wider))
    assert other == approx([*one, 0], rel=1e-9)


@pytest.mark.parametrize("model", ["historical", "student_t", "dcc", "bekk", "sequential_bekk"])
@pytest.mark.parametrize(
    "gaps", [slice(-200, None), np.arange(1001) % 5 > 0], ids=["ends", "weekly"]
)
def test_a_sparse_unheld_series_keeps_its_marginal_es(model, gaps, rng):
    prices, _ = market(rng, 1000)
    prices[:, 2] = prices[:, 0] * np.exp(0.002 * np.cumsum(rng.normal(size=1001)))
    prices[gaps, 2] = np.nan
    asked = {"model": {"type": model}, "missing": "drop"}
    alone = compute("allocation", prices=table(prices[:, :2]), positions={"a": 1, "b": 0}, **asked)
    found = compute("allocation", prices=table(prices), positions={"a": 1, "b": 0, "c": 0}, **asked)
    assert units(found)[0] == approx(units(alone)[0], rel=1e-5)
    # The third series is the first plus a little noise of its own.
    assert units(found, "marginal_es")[2] == approx(units(found)[0], rel=0.05)
    assert "'c'" in message(found, "unheld_gaps")


def test_a_gap_on_a_calm_day_leaves_the_marginal_es_as_it_is(rng):
    returns = np.diff(np.log(market(rng)[0]), axis=0)
    held = {"a": 1, "b": 0, "c": 0}
    whole = units(compute("allocation", returns=table(returns), positions=held), "marginal_es")
    returns[returns[:, 0].argmax(), 2] = np.nan
    found = compute("allocation", returns=table(returns), positions=held)
    assert units(found, "marginal_es") == approx(whole)


@seeds
def test_carry_is_a_forward_fill(seed):
    rng = np.random.default_rng(seed)
    prices, _ = market(rng)
    prices[1:][rng.random((300, 3)) < 0.1] = np.nan
    found = compute("risk", prices=table(prices), quantities=HELD, missing="carry", lookback=250)
    filled = pd.DataFrame(prices).ffill().to_numpy()
    assert pairs(found) == approx(risk(prices=table(filled[-251:]), quantities=HELD))
    assert f"{np.isnan(prices[-251:, 1]).sum()} in 'b'" in message(found, "missing_carried")
    changes = np.diff(prices, axis=0, prepend=50)
    assert risk(pnl=table(changes), missing="carry") == approx(
        risk(pnl=table(np.nan_to_num(changes)))
    )


def test_a_gap_outside_the_rows_in_use_is_no_fault(rng):
    prices, dates = market(rng)
    prices[10, 0], prices[20, 1], prices[290, 2] = np.nan, -1, np.nan
    result = compute("risk", prices=table(prices), dates=dates, end=dates[280], lookback=250)
    assert pairs(result) == approx(risk(prices=table(prices[30:281])))
    assert "missing_dropped" not in codes(result)


@pytest.mark.parametrize("missing", ["reject", "drop", "carry"])
def test_a_chain_of_proxies_stands_in_at_each_scale(missing, rng):
    prices, _ = market(rng)
    prices[:240, 0], prices[:100, 1] = np.nan, np.nan
    losses = -pd.DataFrame(prices).pct_change(fill_method=None).iloc[1:]
    for late, proxy in ((1, 2), (0, 1)):
        both = losses[[late, proxy]].dropna().std()
        losses[late] = losses[late].fillna(losses[proxy] * both[late] / both[proxy])
    held, proxies = {"a": 1e6, "b": 0, "c": 0}, {"a": "b", "b": "c"}
    found = compute("risk", prices=table(prices), positions=held, proxies=proxies, missing=missing)
    assert found["observations"] == 300
    assert pairs(found) == approx(risk(losses=1e6 * losses[0].to_numpy()))
    assert "240 of 'a', by 'b'" in message(found, "proxy_used")


def test_a_proxys_own_gap_costs_a_row_only_where_it_stands_in(rng):
    prices, _ = market(rng)
    prices[:100, 0], prices[[50, 200], 1] = np.nan, np.nan
    data = {"prices": table(prices), "positions": {"a": 1, "b": 0, "c": 0}, "proxies": {"a": "b"}}
    assert compute("risk", **data, missing="drop")["observations"] == 299
    assert compute("risk", **data, missing="carry")["observations"] == 300


@pytest.mark.parametrize(("listed", "looks_ahead"), [(50, False), (140, True), (200, True)])
def test_a_rolling_proxy_looks_ahead_only_if_it_says_so(listed, looks_ahead, rng):
    returns = np.diff(np.log(market(rng)[0]), axis=0)
    returns[:listed, 0] = np.nan

    def rolled(values):
        asked = {"window": 150, "resamples": 1, "proxies": {"a": "b"}, "positions": HELD}
        return compute("rolling-backtest", returns=table(values), **asked)

    changed = returns.copy()
    changed[150:, 0] *= 3
    one, other = rolled(returns), rolled(changed)
    assert ("proxy_look_ahead" in codes(one)) == looks_ahead
    first = [path(result["models"]["historical"])[0] for result in (one, other)]
    assert (first[0] == first[1]).all() != looks_ahead


def test_dropping_says_when_tomorrow_has_passed_or_the_period_grew(rng):
    prices, dates = market(rng)
    ended, weekly = prices.copy(), prices.copy()
    ended[-100:, 1], weekly[np.arange(301) % 5 != 0, 2] = np.nan, np.nan
    ended, weekly = (
        compute("risk", prices=table(p), dates=dates, missing="drop") for p in (ended, weekly)
    )
    assert "'b'" in message(ended, "stale_as_of") and dates[200] in message(ended, "stale_as_of")
    assert "100 in 'b'" in message(ended, "missing_dropped")
    assert ended["data_used"]["as_of"] == dates[200] and "period_changed" not in codes(ended)
    assert "'c'" in message(weekly, "period_changed") and weekly["data_used"]["period"] == "week"
    assert "stale_as_of" not in codes(weekly)


def test_a_warning_about_gaps_names_a_bounded_number_of_series_and_keeps_its_advice_apart():
    returns = np.random.default_rng(3).normal(0, 0.01, (120, 60))
    returns[10:, -1] = np.nan
    table = {f"S{column}": values for column, values in enumerate(returns)}
    found = {w["code"]: w for w in compute("risk", returns=table, missing="drop")["warnings"]}
    assert found["stale_as_of"]["subjects"] == [f"S{column}" for column in range(10, 110)]
    assert found["missing_dropped"]["subjects"] == found["stale_as_of"]["subjects"]
    assert found["stale_as_of"]["advice"] == 'Send those values, or set missing to "carry".'
    assert found["stale_as_of"]["fact"].endswith("and 100 more.")
