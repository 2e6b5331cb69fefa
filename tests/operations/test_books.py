"""What-if and many portfolios: every figure is /v1/allocation's on the same holdings."""

import numpy as np
import pytest
from pytest import approx
from scipy import optimize, stats

from app.datasets.cache import Cache
from tests.operations.test_allocation import MODELS
from tests.operations.test_gaps import message
from tests.operations.test_holdings import market, refusal, seeds, table
from tests.support import codes, compute, stored

BOOK = {"a": 1e6, "b": -4e5, "c": 0.0}
TRADES = {
    "more": {"a": 3e5},
    "new": {"c": 5e5, "b": 1e5},
    "close": {"a": -1e6, "b": 4e5},
    "none": {},
}
JOINT = [model for model in MODELS if model["type"] != "sequential_bekk"]
ASKED = [
    *({"model": model} for model in JOINT),
    {"horizon": 5},
    {"horizon": 5, "horizon_method": "overlapping", "model": {"type": "normal"}},
    {"horizon": 9, "horizon_method": "square_root", "model": {"type": "kernel"}},
    {"horizon": 4, "paths": 4_000, "seed": 3, "model": {"type": "dcc"}},
    {"probabilities": (np.arange(400) / np.arange(400).sum()).tolist()},
    {"lookback": 100},
]


def after(trade, multiple=1.0, book=BOOK):
    return {name: book.get(name, 0) + multiple * trade.get(name, 0) for name in "abc"}


def allocation(positions, level=0.975, **body):
    return compute("allocation", positions=positions, levels=[level], **body)["allocations"][0]


def what_if(trades=TRADES, **body):
    holdings = {name: {"positions": trade} for name, trade in trades.items()}
    return compute("what-if", trades=holdings, **{"positions": BOOK} | body)


@pytest.mark.parametrize("asked", ASKED, ids=lambda asked: str(asked)[:90])
def test_every_figure_is_that_of_an_allocation(asked, rng):
    data = {"prices": table(market(rng, 400)[0]), **asked}
    books = {"before": BOOK} | {name: after(trade) for name, trade in TRADES.items()}
    tried = what_if(**data)
    accounts = {name: {"positions": positions} for name, positions in books.items()}
    many = compute("portfolio-risk", portfolios=accounts, levels=[0.975], top_units=2, **data)
    for name, positions in books.items():
        expected = allocation(positions, **data)
        (estimate,) = many["portfolios"][name]["estimates"]
        for found in (estimate, tried["trades"].get(name, tried["before"])):
            assert (found["var"], found["es"]) == approx(
                (expected["var"], expected["es"]), rel=1e-9
            )
        largest = sorted(expected["units"], key=lambda unit: -abs(unit["es_contribution"]))[:2]
        for unit, same in zip(estimate["units"], largest if expected["es"] else (), strict=False):
            assert unit.pop("name") == same["name"]
            assert unit == approx({key: same[key] for key in unit}, rel=1e-8)
    more = tried["trades"]["more"]
    assert more["incremental_es"] == more["es"] - tried["before"]["es"]
    assert (more["monte_carlo_standard_error"] is not None) == ("paths" in asked)


@seeds
def test_quantities_are_valued_at_the_last_price(seed):
    prices, dates = market(np.random.default_rng(seed))
    data, last = {"prices": table(prices), "dates": dates, "end": dates[-3]}, prices[-3]
    mixed = {"units": {"quantities": {"c": 700}}, "money": {"positions": {"c": 700 * last[2]}}}
    found = compute("what-if", quantities={"a": 1000}, trades=mixed, **data)
    assert found["trades"]["units"] == found["trades"]["money"]
    assert found["before"]["es"] == approx(
        allocation(after({}, book={"a": 1000 * last[0]}), **data)["es"]
    )
    found = compute("portfolio-risk", portfolios=mixed, **data)["portfolios"]
    assert found["units"] == found["money"] and found["units"]["net_value"] == 700 * last[2]


def test_sizing_matches_a_linear_programme(rng):
    losses, limit = rng.standard_t(4, (200, 3)) + rng.normal(size=(200, 1)), 6e6
    book, trade = losses @ list(BOOK.values()) / 1e6, losses @ [0, 0.1, 0.5]
    # Rockafellar and Uryasev (2000): the multiple, a threshold, and each loss's excess over it.
    rows, es = (
        np.column_stack([trade, -np.ones(200), -np.eye(200)]),
        np.r_[0, 1, np.full(200, 1 / 5)],
    )
    bounds = [(None, None)] * 2 + [(0, None)] * 200
    best = optimize.linprog(es, rows, -book, bounds=bounds)
    most = optimize.linprog(
        -np.eye(202)[0], np.vstack([rows, es]), [*-book, limit / 1e6], bounds=bounds
    )
    found = what_if(losses=table(losses), limit={"value": limit}, include=["sizing"])["trades"][
        "new"
    ]
    assert (found["best_multiple"], found["best_es"]) == approx(
        (best.x[0], 1e6 * best.fun), rel=1e-7
    )
    assert found["largest_multiple"] == approx(most.x[0], rel=1e-7)


def test_the_best_normal_hedge_has_a_closed_form(rng):
    losses = rng.normal(size=(500, 3)) + rng.normal(size=(500, 1))
    losses -= losses.mean(axis=0)
    book, trade = losses @ list(BOOK.values()), losses[:, 2]
    asked = {"losses": table(losses), "model": {"type": "normal"}, "include": ["sizing"]}
    found = what_if({"t": {"c": 1}}, **asked)["trades"]["t"]
    line = stats.linregress(trade, book)
    assert found["best_multiple"] == approx(-line.slope, rel=1e-6)
    assert found["largest_multiple"] is None


def test_sizing_is_null_where_there_is_none(rng):
    losses = np.column_stack([rng.normal(size=(300, 2)), np.full(300, 2.0)])
    trades = {"nothing": {}, "gift": {"c": -1}, "fee": {"c": 1}, "other": {"b": 1}}
    sized = {"losses": table(losses), "positions": {"a": 1}, "include": ["sizing"]}
    result = what_if(trades, limit={"value": 1}, **sized)
    found = {n: [t["best_multiple"], t["largest_multiple"]] for n, t in result["trades"].items()}
    assert found["nothing"] == found["gift"] == [None, None]
    assert found["fee"] == [None, approx((1 - result["before"]["es"]) / 2)]
    assert found["other"][0] is not None and found["other"][1] is None
    assert not result["before"]["within_limit"] and result["trades"]["gift"]["within_limit"]


def test_a_limit_is_kept_at_its_value_and_on_its_own_measure():
    data = {"losses": {"a": list(range(1, 41))}, "positions": {"a": 1}, "level": 0.95}
    for measure, value, expected in (("var", 38, True), ("es", 38, False), ("es", 39.5, True)):
        found = compute("what-if", limit={"measure": measure, "value": value}, **data)
        assert found["before"]["within_limit"] is expected


@pytest.mark.parametrize("model", ["historical", "normal", "dcc"])
@pytest.mark.parametrize("missing", ["carry", "drop"])
def test_a_cached_answer_equals_an_uncached_one(model, missing, rng):
    prices, dates = market(rng, 400, series=4)
    prices[rng.integers(1, 400, 30), 1], prices[rng.integers(1, 400, 90), 2] = np.nan, np.nan
    prices[:150, 3], prices[300:, 0] = np.nan, prices[300:, 0] / 2
    data = {"prices": table(prices), "dates": dates}
    roomy, tight = stored(**data), stored(Cache(30_000), **data)
    for trades in ({"t": {"a": 1e5}}, {"t": {"c": 1e5}}, {"t": {"b": 1}}, {"t": {"c": 1e5}}):
        for extra in ({}, {"lookback": 200}, {"proxies": {"d": "a"}, "positions": {"d": 1e6}}):
            asked = {"missing": missing, "model": {"type": model}, **extra}
            fresh = what_if(trades, dataset=stored(**data), **asked)
            assert what_if(trades, dataset=roomy, **asked) == fresh
            assert what_if(trades, dataset=tight, **asked) == fresh
            inline = what_if(trades, **data, **asked)
            assert inline["trades"]["t"]["es"] == approx(fresh["trades"]["t"]["es"], rel=1e-9)
            assert sorted(map(str, inline["warnings"])) == sorted(map(str, fresh["warnings"]))


def test_books_in_series_with_holidays_share_one_fit(rng):
    prices, _ = market(rng, 400, series=4)
    prices[1:][rng.random((400, 4)) < 0.02], prices[:200, 3] = np.nan, np.nan
    dataset = stored(cache := Cache(2**30), prices=table(prices))
    for name in "abc":
        found = what_if({"t": {name: 1}}, dataset=dataset, positions={}, missing="carry")
        assert message(found, "missing_carried").count(" in '") == 1
    assert sum(key[1][0] == "fit" for key in cache._entries) == 1
    error = refusal("what-if", dataset=dataset, positions={"d": 1}, missing="carry")
    assert error.field == "missing" and "proxies" in error.message


def test_a_trade_in_a_doubtful_series_warns_and_an_unheld_one_does_not(rng):
    prices, _ = market(rng, 500)
    prices[-9:, 2] = prices[-10, 2]
    assert codes(what_if({"t": {"a": 1}}, prices=table(prices))) == set()
    assert "'c'" in message(what_if({"t": {"c": 1}}, prices=table(prices)), "stale_series")


def test_portfolios_are_named_in_their_own_warnings(rng):
    losses = rng.normal(size=(2000, 3)) - [0, 9, 0]
    losses[:, 2] = rng.pareto(0.8, 2000)
    accounts = {f"holds {name}": {"positions": {name: 1}} for name in "abc"}
    found = compute("portfolio-risk", losses=table(losses), portfolios=accounts)
    assert message(found, "negative_var").startswith("'holds b':")
    assert message(found, "heavy_tail").startswith("'holds c':")
    assert found["portfolios"]["holds a"]["net_value"] is None


@pytest.mark.parametrize(
    ("operation", "body", "field"),
    [
        ("what-if", {"trades": {"t": {"positions": {"A": 1}}}}, "trades.t.positions.A"),
        ("what-if", {"trades": {"t": {"quantities": {"a": 1}}}}, "trades.t.quantities"),
        ("what-if", {"trades": {"t": {}}}, "trades.t.positions"),
        ("what-if", {"trades": {"t": {"a": 1}}}, "trades.t.a"),
        ("what-if", {"trades": {"t": {"positions": {"b": 1}}}, "positions": {}}, "returns.b[1]"),
        ("what-if", {"model": {"type": "sequential_bekk"}}, "model.type"),
        ("portfolio-risk", {"portfolios": {}}, "portfolios"),
        ("portfolio-risk", {"portfolios": {"p": {"positions": {}}}, "positions": 5}, "positions"),
    ],
    ids=str,
)
def test_a_refusal_names_its_field(operation, body, field):
    returns = {"a": [0.01, -0.02, 0.0], "b": [0.01, None, 0.02]}
    assert refusal(operation, returns=returns, **body).field == field


@pytest.mark.parametrize(
    "asked",
    [
        {},
        {"lookback": 20},
        {"model": {"type": "ewma"}},
        {"probabilities": (np.arange(300) / np.arange(300).sum()).tolist()},
    ],
    ids=lambda asked: str(asked)[:40],
)
@pytest.mark.parametrize("room", [0.9, 1.0, 3.0])
def test_no_multiple_beats_the_sizing_where_losses_tie(asked, room, rng):
    losses = (3 * rng.standard_t(4, (300, 3)) + 3 * rng.normal(size=(300, 1))).round()
    data, trade = {"losses": table(losses), **asked}, {"a": 7.0, "c": 2.0}
    limit = {"value": room * what_if({}, **data)["before"]["es"]}
    found = what_if({"t": trade}, limit=limit, include=["sizing"], **data)["trades"]["t"]
    best, largest = found["best_multiple"], found["largest_multiple"]
    multiples = [largest, largest + 1e-3, best, *(best + np.linspace(-1, 1, 41) ** 5 * 1e6)]
    trades = {str(i): after(trade, multiple, {}) for i, multiple in enumerate(multiples)}
    at_largest, beyond, *others = what_if(trades, limit=limit, **data)["trades"].values()
    assert at_largest["within_limit"] and not beyond["within_limit"]
    assert min(each["es"] for each in others) == approx(found["best_es"], rel=1e-11)


def test_sizing_under_a_given_bandwidth_ignores_the_size_of_the_trade(rng):
    losses = rng.normal(size=(400, 3)) + rng.normal(size=(400, 1)) - [0, 0, 0.2]
    asked = {"losses": table(losses), "model": {"type": "kernel", "bandwidth": 3e5}}
    trades = {"small": {"c": 1}, "large": {"c": 1e6}}
    found = what_if(trades, limit={"value": 9e6}, include=["sizing"], **asked)["trades"]
    for field in ("best_multiple", "largest_multiple"):
        assert found["small"][field] == approx(1e6 * found["large"][field], rel=1e-6)


def test_a_holding_that_hedges_itself_has_no_risk_and_no_size(rng):
    prices, _ = market(rng, 300)
    prices[:, 2] = 3.1 * prices[:, 0]
    hedge, data = {"a": 1e6, "c": -1e6}, {"prices": table(prices)}
    found = what_if({"t": hedge}, limit={"value": 1e6}, include=["sizing"], **data)["trades"]["t"]
    assert found["best_multiple"] is found["largest_multiple"] is None
    many = compute("portfolio-risk", portfolios={"p": {"positions": hedge}}, **data)
    assert {each["es"] for each in many["portfolios"]["p"]["estimates"]} == {0}


@pytest.mark.parametrize("model", ["historical", "filtered"])
def test_a_large_book_that_changes_is_measured_as_if_for_the_first_time(model, rng):
    losses, names = rng.normal(size=(100, 300)), [f"s{i}" for i in range(300)]
    data = {"losses": dict(zip(names, losses.T.tolist(), strict=True))}
    dataset, amounts = stored(**data), rng.normal(size=300)
    for changed in ([], [0], [63, 64], [299], range(300), [5]):
        amounts[list(changed)] *= rng.choice([0, -2, 0.5], len(changed))
        book = dict(zip(names, amounts.tolist(), strict=True))
        asked = {"positions": book, "model": {"type": model}}
        found = what_if({}, dataset=dataset, **asked)
        assert found == what_if({}, dataset=stored(**data), **asked)
        assert found["before"]["es"] == approx(allocation(**data, **asked)["es"], rel=1e-12)


def test_a_new_limit_is_judged_on_the_remembered_book(rng):
    dataset = stored(cache := Cache(2**30), prices=table(market(rng, 300)[0]))
    found = [
        what_if(dataset=dataset, limit=limit) for limit in ({"value": 1}, None, {"value": 1e9})
    ]
    assert [each["before"]["within_limit"] for each in found] == [False, None, True]
    assert sum(key[1][0] == "book" for key in cache.entries()) == 1


def test_a_bad_value_is_told_to_the_trades_and_portfolios_that_hold_it(rng):
    losses = rng.normal(size=(1000, 3))
    losses[17, 2] = 999
    holdings = {"clean": {"a": 1e6}, "spoilt": {"a": 1e6, "c": 1e6}, "slight": {"a": 1e6, "c": 1}}
    accounts = {name: {"positions": positions} for name, positions in holdings.items()}
    many = compute("portfolio-risk", losses=table(losses), portfolios=accounts)
    for found in (many, what_if(holdings, losses=table(losses))):
        assert message(found, "outlier").startswith("'spoilt': The move at index 17")


def test_a_shared_tail_is_told_to_the_portfolio_that_it_misjudges(rng):
    losses = rng.normal(size=(2000, 3))
    losses[:, 2] = rng.standard_t(2.5, 2000)
    data = {"losses": table(losses), "model": {"type": "student_t"}}
    found = compute("portfolio-risk", portfolios={"p": {"positions": {"c": 1}}}, **data)
    assert message(found, "shared_tail").startswith("'p':")


@pytest.mark.parametrize("model", ["historical", "student_t"])
@pytest.mark.parametrize("missing", ["carry", "drop"])
@pytest.mark.parametrize("traded", "ac")
def test_a_trade_whose_gaps_move_the_book_says_so(model, missing, traded, rng):
    prices, _ = market(rng, 400)
    prices[rng.integers(1, 390, 90), 2] = np.nan
    data = {"prices": table(prices), "missing": missing, "model": {"type": model}}
    found = what_if({"t": {traded: 1}}, **data)
    is_moved = found["before"]["es"] != approx(allocation(BOOK, **data)["es"], rel=1e-9)
    assert ("shared_gaps" in codes(found)) == is_moved
    accounts = {"p": {"positions": BOOK}, "q": {"positions": {traded: 1}}}
    assert (
        "shared_gaps" in codes(compute("portfolio-risk", portfolios=accounts, **data))
    ) == is_moved


def test_a_forgotten_book_and_a_var_limit_that_cannot_be_sized_are_told(rng):
    prices, _ = market(rng, 500)
    assert codes(compute("what-if", prices=table(prices))) == {"no_book"}
    assert codes(compute("what-if", pnl=table(np.diff(np.log(prices), axis=0)))) == set()
    asked = {"limit": {"measure": "var", "value": 1e5}, "include": ["sizing"]}
    assert codes(what_if(prices=table(prices), **asked)) == {"var_limit_not_sized"}


def test_a_trade_outside_the_chosen_series_is_refused_for_that(rng):
    asked = {"dataset": stored(prices=table(market(rng, 50)[0])), "series": ["a", "b"]}
    error = refusal("what-if", trades={"t": {"positions": {"c": 1}}}, **asked)
    assert error.field == "trades.t.positions.c" and "series omits it" in error.message


def test_gaps_that_a_lookback_reaches_only_through_the_books_own_are_told(rng):
    losses = rng.normal(size=(200, 3))
    losses[-20:, 0] = losses[90, 2] = np.nan
    found = what_if({"t": {"c": 1}}, losses=table(losses), missing="drop", lookback=100)
    assert "'c'" in message(found, "shared_gaps")


def test_a_book_over_blocks_has_the_warnings_of_its_allocation(rng):
    data = {"losses": table(rng.normal(size=(2000, 3)) + np.array([0.5, 0, 0])), "horizon": 10}
    expected = codes(compute("allocation", positions=BOOK, levels=[0.975], **data))
    assert "large_drift" in expected and codes(what_if({}, **data)) == expected
