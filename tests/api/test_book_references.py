"""Books of real shares, against values from a separate, plain implementation."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from tests.support import pairs


@pytest.fixture(scope="module")
def book(reference_dir):
    dow = pd.read_csv(reference_dir / "data" / "dow30_log_returns.csv", index_col="date")
    positions = dict.fromkeys(dow, 100_000) | {"GM": -200_000, "C": -200_000}
    return {"log_returns": dow.to_dict("list"), "dates": dow.index.tolist(), "positions": positions}


def cents(*amounts):
    return approx(amounts, abs=0.006)


@pytest.mark.parametrize(
    ("asked", "expected"),
    [
        ({}, (58_395.15, 89_418.57)),
        ({"lookback": 500}, (108_672.86, 139_553.77)),
        ({"horizon": 10, "horizon_method": "overlapping"}, (170_179.69, 248_481.37)),
    ],
    ids=str,
)
def test_the_dow_book(api, book, asked, expected):
    assert pairs(api.call("risk", **book, levels=[0.975], **asked))[0] == cents(*expected)


def test_its_allocation_over_ten_days(api, book):
    asked = {"horizon": 10, "horizon_method": "overlapping", "levels": [0.975]}
    (found,) = api.call("allocation", **book, **asked)["allocations"]
    (bac,) = (unit["es_contribution"] for unit in found["units"] if unit["name"] == "BAC")
    assert (found["var"], found["es"], bac) == cents(170_179.69, 248_481.37, 16_320.11)


@pytest.mark.parametrize(
    ("end", "floor", "expected"),
    [
        ("2006-12-29", 0, (24_014.84, 30_426.03)),
        ("2006-12-29", 1, (54_953.75, 68_608.10)),
    ],
    ids=str,
)
def test_it_filtered(api, book, end, floor, expected):
    model = {"type": "filtered", "volatility_floor": floor}
    (found,) = api.call("allocation", **book, model=model, end=end, levels=[0.975])["allocations"]
    assert (found["var"], found["es"]) == cents(*expected)


def plain_filtered(book, most):
    """VaR, ES, and BAC's and GM's parts, where no scenario takes over `most` of a position."""
    losses = -np.expm1(pd.DataFrame(book["log_returns"]))
    squares = pd.concat([(losses**2).mean().to_frame().T, losses**2])
    volatility = np.sqrt(squares.ewm(alpha=0.06, adjust=False).mean().to_numpy())
    parts = (losses / volatility[:-1] * volatility[-1]).clip(upper=most) * pd.Series(
        book["positions"]
    )
    worst = parts.loc[parts.sum(axis=1).nlargest(63).index]
    tail = np.append(np.ones(62), 0.5) / 62.5 @ worst.to_numpy()
    return worst.iloc[-1].sum(), tail.sum(), *pd.Series(tail, parts.columns)[["BAC", "GM"]]


def test_it_filtered_in_a_crash_loses_no_more_than_a_position(api, book):
    # The reference values let a share lose more than all of itself.
    assert plain_filtered(book, np.inf) == cents(96_220.35, 121_847.94, 25_170.62, -9_788.56)
    asked = {"model": {"type": "filtered"}, "levels": [0.975]}
    (found,) = api.call("allocation", **book, **asked)["allocations"]
    parts = {unit["name"]: unit["es_contribution"] for unit in found["units"]}
    assert (found["var"], found["es"], parts["BAC"], parts["GM"]) == cents(*plain_filtered(book, 1))


def test_its_worst_day(api, book):
    (worst,) = api.call("allocation", **book, worst=1)["worst"]
    assert (worst["date"], worst["loss"]) == ("2008-10-15", approx(189_880.84, abs=0.006))


def test_a_late_listing(api, book):
    late = book["log_returns"] | {"JPM": [None] * 2000 + book["log_returns"]["JPM"][2000:]}
    result = api.call(
        "risk", **book | {"log_returns": late}, proxies={"JPM": "BAC"}, levels=[0.975]
    )
    assert pairs(result)[0] == cents(58_395.15, 88_496.94)


def test_quantities_of_five_indices(api, reference):
    prices = reference("five_indices_closes")
    quantities = dict(zip(prices, (100, -50, 200, 0, 10), strict=True))
    result = api.call("risk", prices=prices, quantities=quantities, levels=[0.975])
    assert pairs(result)[0] == cents(15_763.90, 21_660.23)
    used = result["data_used"]
    assert (used["net_value"], used["gross_value"]) == cents(774_120.93, 1_478_597.93)


def test_the_figures_that_ore_publishes(api, reference):
    model = {"estimator": {"type": "historical", "convention": "worst_k_plus_one"}}
    result = api.call("risk", pnl=reference("ore_histsim_pnl")["All"], model=model, levels=[0.95])
    assert pairs(result)[0] == cents(629_899.12, 777_808.70)


def test_what_if(api, book):
    trades = {"buy": {"positions": {"BAC": 500_000}}, "sell": {"positions": {"JPM": -300_000}}}
    limit = {"measure": "es", "value": 100_000}
    result = api.call("what-if", **book, trades=trades, limit=limit, include=["sizing"])
    buy, sell = result["trades"].values()
    assert (buy["var"], buy["es"], buy["best_es"]) == cents(78_006.31, 123_160.01, 69_379.24)
    assert (sell["var"], sell["es"], sell["best_es"]) == cents(49_758.71, 74_384.97, 65_081.23)
    assert (buy["best_multiple"], sell["best_multiple"]) == approx((-1.20866, 2.15741), abs=6e-6)
    largest = buy["largest_multiple"], sell["largest_multiple"]
    assert largest == approx((0.332241, 4.838011), abs=6e-7)
    assert [found["within_limit"] for found in (result["before"], buy, sell)] == [True, False, True]
