"""Splits, halts and bad values in one series of a book."""

import re

import numpy as np
import pandas as pd
import pytest

from tests.operations.test_gaps import message
from tests.operations.test_holdings import market, refusal, table
from tests.support import codes, compute


@pytest.fixture(scope="module")
def dow(reference_dir):
    return pd.read_csv(reference_dir / "data" / "dow30_log_returns.csv", index_col="date")


def on(frame, kind, **body):
    return compute("risk", **{kind: frame.to_dict("list")}, dates=frame.index.tolist(), **body)


def test_real_series_are_left_in_peace(dow, reference):
    for result in (on(dow, "log_returns"), on(np.exp(dow.cumsum()), "prices")):
        assert len(re.findall(r"'\w+'", message(result, "possible_split"))) <= 4
        assert codes(result) == {"possible_split"}
    across_zones = compute("allocation", prices=reference("five_indices_closes"))
    assert codes(across_zones) == {"different_closes"}


@pytest.mark.parametrize("ratio", [2, 3, 3 / 2, 10, 2 / 3, 1 / 2, 1 / 10])
@pytest.mark.parametrize("changes", ["simple", "log", "absolute"])
def test_a_split_on_an_ordinary_day_is_found_in_every_share(ratio, changes, dow, rng):
    for name in dow:
        day = rng.choice(np.flatnonzero(dow[name].abs().iloc[1:2300] < 0.03)) + 1
        prices = np.exp(dow[[name]].cumsum()).iloc[max(day - 200, 0) : day + rng.integers(1, 50)]
        prices.loc[dow.index[day] :] /= ratio
        said = message(on(prices, "prices", price_changes=changes), "possible_split")
        if changes != "absolute" or not 0.4 < ratio < 2.5:
            assert name in said and (dow.index[day] in said or "more" in said), dow.index[day]


def test_only_held_series_are_reported(rng):
    prices, dates = market(rng)
    prices[280:, 0] *= 0.1
    prices[-5:, 1] = prices[-6, 1]
    held = compute("risk", prices=table(prices), dates=dates, positions={"a": 1, "b": 1, "c": 1e6})
    assert "'a' -89.9%" in message(held, "possible_split") and dates[280] in message(
        held, "possible_split"
    )
    assert f"'b' in its last 5 periods, from the one on {dates[-5]}" in message(
        held, "stale_series"
    )
    unheld = compute("risk", prices=table(prices), levels=[0.9], positions={"a": 0, "b": 0, "c": 1})
    assert codes(unheld) == set()


@pytest.mark.parametrize(
    ("operation", "body"),
    [
        ("risk", {"model": {"filter": {"type": "garch", "innovations": "t"}}}),
        ("allocation", {"model": {"type": "dcc"}}),
        ("allocation", {"model": {"type": "ewma"}}),
        ("rolling-backtest", {"window": 290, "models": {"m": {"filter": {"type": "ewma"}}}}),
    ],
    ids=str,
)
@pytest.mark.parametrize("still", [slice(-60, None), np.arange(300) % 5 < 3], ids=["halt", "thin"])
def test_stale_prices_warn_alike_under_every_model(operation, body, still, rng):
    returns = np.diff(np.log(market(rng)[0]), axis=0)
    returns[still, 1] = 0
    expected = message(compute("risk", returns=table(returns)), "stale_series")
    assert (
        message(compute(operation, returns=table(returns), **body), "stale_series")
        == expected
        != ""
    )


def test_amounts_may_be_zero_or_jump(rng):
    claims = rng.lognormal(size=500) * (rng.random(500) < 0.3)
    assert not codes(compute("risk", losses=claims)) & {"stale_series", "possible_split"}


def test_one_desks_bad_value_is_named_though_the_total_hides_it(rng):
    pnl = rng.normal(size=(500, 2)) * [100, 5]
    pnl[77, 1] = -999
    assert "'b' at index 77" in message(compute("risk", pnl=table(pnl)), "outlier")


def test_log_returns_in_percent_warn(dow):
    assert "returns_look_like_percent" in codes(on(100 * dow[["KO"]], "log_returns"))


def as_kind(prices, kind):
    growth = prices[1:] / prices[:-1]
    return {kind: table({"prices": prices, "returns": growth - 1}.get(kind, np.log(growth)))}


KINDS = pytest.mark.parametrize("kind", ["prices", "returns", "log_returns"])


@KINDS
@pytest.mark.parametrize("factor", [3, 10, 100])
def test_a_reverse_split_is_not_taken_for_percent(kind, factor, rng):
    prices = market(rng)[0][:60]
    prices[40:, 1] *= factor
    result = compute("risk", **as_kind(prices, kind))
    assert "'b' +" in message(result, "possible_split")
    assert "returns_look_like_percent" not in codes(result)


@KINDS
@pytest.mark.parametrize(("first", "last"), [(0, 10), (100, 110), (239, 299)])
def test_a_halt_that_is_over_is_named(kind, first, last, rng):
    prices, dates = market(rng)
    prices[first : last + 1, 1] = prices[last, 1]
    result = compute("risk", **as_kind(prices, kind), dates=dates[kind != "prices" :])
    expected = f"'b' for {last - first} periods, from the one on {dates[first + 1]}"
    assert expected in message(result, "stale_series")


@KINDS
@pytest.mark.parametrize("day", [50, 250], ids=["copied", "in the scale"])
def test_a_split_in_a_proxy_is_found_if_the_book_uses_it(kind, day, rng):
    prices, _ = market(rng)
    prices[:200, 0] = np.nan
    prices[day:, 1] /= 2
    body = as_kind(prices, kind) | {"proxies": {"a": "b"}}
    used = compute("risk", **body, positions={"a": 1, "b": 0, "c": 1})
    assert "'b' -" in message(used, "possible_split")
    assert "possible_split" not in codes(
        compute("risk", **body, positions={"a": 0, "b": 0, "c": 1})
    )


@pytest.mark.parametrize(("first", "last"), [(0, 100), (200, 300)])
def test_a_weekly_stretch_changes_the_period(first, last, rng):
    prices, dates = market(rng)
    prices[[row for row in range(first, last) if row % 5], 2] = np.nan
    result = compute("risk", prices=table(prices), dates=dates, missing="drop")
    expected = f"one row in 5, from the one on {dates[first]} to the one on {dates[last]}"
    assert expected in message(result, "period_changed")


def test_closes_at_different_times_of_day_are_explained(rng):
    prices = market(rng)[0][:, :2].repeat(2, axis=0)
    prices[::2, 0] = prices[1::2, 1] = np.nan
    closes = ("T15:00+09:00", "T16:00-05:00")
    dates = [day + close for day in market(rng)[1] for close in closes]
    body = {"prices": table(prices), "dates": dates, "lookback": 500}
    assert "without a time" in message(compute("risk", **body, missing="carry"), "period_changed")
    assert "without a time" in refusal(**body, missing="drop").message


def test_returns_that_were_sent_twice_warn_and_claims_do_not(rng):
    values, dates = rng.normal(0, 0.01, 301).tolist(), market(rng)[1]
    body = {"dates": dates + dates[-20:]}
    result = compute("risk", returns=values + values[-20:], **body)
    assert f"in 20 of 321 rows, first {dates[-20]}" in message(result, "repeated_dates")
    assert "repeated_dates" not in codes(compute("risk", losses=values + values[-20:], **body))


def test_prices_sent_as_log_returns_are_refused_as_such():
    assert "send them as prices" in refusal(log_returns=[466.45, 465.44, 966.89]).message
