"""A tree of books against a plain version, which asks /v1/risk for every figure."""

from collections import Counter

import numpy as np
import pytest
from pytest import approx

from app.schemas.problems import Refusal
from tests.support import compute, correlated_losses

NAMES = list("abcd")
EWMA = {"filter": {"type": "ewma", "reversion": 0.02}}


@pytest.fixture
def data(rng):
    prices = 50 * np.cumprod(1 - 0.01 * correlated_losses(rng, 400, 4), axis=0)
    return {"prices": dict(zip(NAMES, prices.T.tolist(), strict=True))}


def risk(data, positions, limit):
    level, held = limit.get("level", 0.975), dict.fromkeys(NAMES, 0) | positions
    found = compute("risk", **data, positions=held, levels=[level])["estimates"][0]
    return found[limit.get("measure", "es")]


def line(books, name):
    return [name, *line(books, books[name]["parent"])] if "parent" in books[name] else [name]


def held_by(books, top):
    total = Counter()
    for name, book in books.items():
        total.update(book.get("positions", {}) if top in line(books, name) else {})
    return dict(total)


def plain_limits(data, books):
    """(book, limit, value in money, what is taken off the book) for every limit."""
    for name, book in books.items():
        nav = book.get("nav", sum(held_by(books, name).values()))
        weights = book.get("benchmark", {}).get("weights", {})
        benchmark = {unit: nav * weight for unit, weight in weights.items()}
        for limit in book.get("limits", []):
            value = limit.get("value") or nav * limit.get("share_of_nav", 0)
            value = value or limit["times_benchmark"] * risk(data, benchmark, limit)
            yield name, limit, value, benchmark if limit.get("active") else {}


def used(data, books, name, limit, less):
    held = Counter(held_by(books, name))
    held.subtract(less)
    return risk(data, dict(held), limit)


@pytest.mark.parametrize("in_sequence", [False, True])
@pytest.mark.parametrize("model", [{}, {"type": "ewma"}, EWMA], ids=str)
def test_verdicts_are_those_of_the_plain_version(data, rng, model, in_sequence):
    data |= {"model": model}
    near = 0.99 * risk(data, {"a": 600, "b": 300}, {})
    books = {
        "desk": {"parent": "unit", "positions": {"a": 600, "b": 300}, "limits": [{"value": near}]},
        "other": {"parent": "unit", "positions": {"a": -100, "c": 400}},
        "unit": {"parent": "fund", "limits": [{"measure": "var", "share_of_nav": 0.04}]},
        "fund": {
            "positions": {"d": 300},
            "benchmark": {"weights": {"a": 0.5, "d": 0.5}},
            "limits": [
                {"measure": "var", "level": 0.99, "times_benchmark": 1.1},
                {"share_of_nav": 0.02, "active": True},
            ],
        },
    }
    trades = {
        str(i): {
            "book": list(books)[i % 4],
            "positions": {NAMES[rng.integers(4)]: rng.normal(0, 300)},
        }
        for i in range(16)
    }
    result = compute("limit-check", **data, books=books, trades=trades, in_sequence=in_sequence)
    limits = list(plain_limits(data, books))
    states = [state for book in result["books"].values() for state in book["limits"]]
    for state, (name, limit, value, less) in zip(states, limits, strict=True):
        assert (state["value"], state["used"]) == approx(
            (value, used(data, books, name, limit, less))
        )
        assert state["within_limit"] == (state["used"] <= value)
    parts = {name: book["es_contribution"] for name, book in result["books"].items()}
    assert parts["desk"] + parts["other"] == approx(parts["unit"])
    assert parts["fund"] == approx(result["books"]["fund"]["es"])

    for key, trade in trades.items():
        after = books | {key: {"parent": trade["book"], "positions": trade["positions"]}}
        standings = []
        for name, limit, value, less in limits:
            if name in line(books, trade["book"]):
                was, now = (used(data, tree, name, limit, less) for tree in (books, after))
                standings.append((now > value and now > was, now / value, name, now))
        refused, _, name, now = max(standings)
        found = result["trades"][key]
        assert (found["allowed"], found["binding"]["book"]) == (not refused, name)
        assert found["binding"]["used"] == approx(now)
        assert list(found["books"]) == line(books, trade["book"])
        step = risk(data, held_by(after, "fund"), {}) - risk(data, held_by(books, "fund"), {})
        assert found["books"]["fund"]["incremental_es"] == approx(step)
        books = after if in_sequence and not refused else books
    assert {trade["allowed"] for trade in result["trades"].values()} == {True, False}


def test_books_that_cancel_leave_their_parent_no_risk(data):
    books = {"top": {}} | {
        str(size): {"parent": "top", "positions": {"a": size}} for size in (0.1, 0.2, -0.3)
    }
    close = {"close": {"book": "0.1", "quantities": {"a": -0.1 / data["prices"]["a"][-1]}}}
    result = compute("limit-check", **data, model=EWMA, books=books, trades=close)
    assert result["books"]["top"]["es"] == result["trades"]["close"]["books"]["0.1"]["es"] == 0
    assert result["trades"]["close"]["binding"] is None


SHORT = {"positions": {"a": -1}}


@pytest.mark.parametrize(
    ("books", "field", "words"),
    [
        ({"x": {"parent": "y"}, "y": {"parent": "x"}}, "books.y.parent", "circle"),
        ({"x": {"parent": "fnud"}, "fund": {}}, "books.x.parent", "fund"),
        ({"x": {"limits": [{}]}}, "books.x.limits[0].value", "found none"),
        (
            {"x": {"limits": [{"value": 1, "share_of_nav": 0.1}]}},
            "books.x.limits[0].share_of_nav",
            "one",
        ),
        ({"x": {"limits": [{"share_of_nav": 20}]}}, "books.x.limits[0].share_of_nav", "percent"),
        ({"x": SHORT | {"limits": [{"share_of_nav": 0.2}]}}, "books.x.nav", "positive"),
        ({"x": SHORT | {"benchmark": {"weights": {"a": 1}}}}, "books.x.nav", "weights"),
        (
            {"x": {"limits": [{"times_benchmark": 2}]}},
            "books.x.limits[0].times_benchmark",
            "no benchmark",
        ),
        (
            {"x": {"benchmark": {"positions": {"z": 1}}}},
            "books.x.benchmark.positions.z",
            "no series",
        ),
        ({"y": {}}, "trades.t.book", "no book"),
    ],
)
def test_bad_trees_are_refused(data, books, field, words):
    with pytest.raises(Refusal) as refused:
        compute("limit-check", **data, books=books, trades={"t": {"book": "x"} | SHORT})
    assert refused.value.errors[0].field == field
    assert words in refused.value.errors[0].message


def said(result, subject=None):
    return {w["code"] for w in result["warnings"] if subject is None or subject in w["subjects"]}


PATHS = {"horizon": 3, "paths": 2_000, "seed": 1}
SETTINGS = [
    *({"model": {"type": kind}} for kind in ("kernel", "normal", "student_t", "filtered")),
    {"model": {"estimator": {"type": "normal"}}},
    {"model": EWMA},
    {"model": EWMA} | PATHS,
    {"model": {"type": "filtered"}} | PATHS,
    {"horizon": 5, "horizon_method": "overlapping"},
    {"horizon": 5, "horizon_method": "square_root"},
    {"probabilities": (np.arange(1, 400) / (399 * 200)).tolist()},
]


@pytest.mark.parametrize("settings", SETTINGS, ids=lambda each: str(each)[:70])
def test_several_roots_have_the_figures_of_what_if_and_of_allocation(data, settings):
    data |= settings
    held = {"x": {"a": 600, "b": -200}, "y": {"c": 300}, "z": {"a": -50, "d": 400}}
    books = {name: {"positions": positions} for name, positions in held.items()}
    books = {"top": {}} | books | {name: books[name] | {"parent": "top"} for name in "xy"}
    trade = {"positions": {"d": 250}}
    result = compute("limit-check", **data, books=books, trades={"t": trade | {"book": "y"}})
    for name in books:
        alone = compute("what-if", **data, positions=held_by(books, name), trades={"t": trade})
        for found, expected in (
            (result["books"][name], alone["before"]),
            (result["trades"]["t"]["books"].get(name, alone["trades"]["t"]), alone["trades"]["t"]),
        ):
            assert (found["var"], found["es"]) == approx((expected["var"], expected["es"]))
    whole = dict.fromkeys(NAMES, 0) | held_by(books, "top")
    units = compute("allocation", **data, positions=whole, levels=[0.975])["allocations"][0][
        "units"
    ]
    a, b, c, _ = (unit["es_contribution"] for unit in units)
    parts = [result["books"][name]["es_contribution"] for name in "xyz"]
    # Slopes of a model of the total are differences, taken here along books and there along units.
    assert parts == approx([a + b, c, result["books"]["z"]["es"]], rel=1e-3)


def test_two_desks_in_one_future_under_a_mark(data):
    data |= {"instruments": {"f": {"type": "future", "series": "a", "multiplier": 10}}}
    data |= {"marks": {"a": 0.9 * data["prices"]["a"][-1]}}
    books = {"top": {"positions": {"b": 500}}}
    books |= {str(n): {"parent": "top", "quantities": {"f": n}} for n in (5, -2)}
    found = compute("limit-check", **data, books=books)["books"]
    whole = compute("allocation", **data, positions={"b": 500}, quantities={"f": 3}, levels=[0.975])
    (each,) = (
        u["es_contribution"] / 3 for u in whole["allocations"][0]["units"] if u["name"] == "f"
    )
    assert [found[n]["es_contribution"] for n in ("5", "-2")] == approx([5 * each, -2 * each])
    assert [book["net_value"] for book in found.values()] == approx([500, 0, 0])


def test_what_is_not_money_gives_no_net_value_and_takes_no_weights(data):
    pnl = {"pnl": {name: np.diff(prices).tolist() for name, prices in data["prices"].items()}}
    book = {"positions": {"a": 1}, "limits": [{"share_of_nav": 0.1}]}
    found = compute("limit-check", **pnl, books={"x": book | {"nav": 50}, "empty": {}})["books"]
    assert found["x"]["limits"][0]["value"] == 5
    assert found["x"]["net_value"] is found["empty"]["net_value"] is None
    weighted = book | {"nav": 50, "benchmark": {"weights": {"b": 1}}}
    for sent, own, words in (
        (pnl, book, "is unknown"),
        (data, book | {"positions": {"a": 0.1, "b": 0.2, "c": -0.3}}, "is 0,"),
        (pnl, weighted, "number of units"),
        (data | {"price_changes": {"b": "absolute"}}, weighted, "number of units"),
    ):
        with pytest.raises(Refusal, match=words):
            compute("limit-check", **sent, books={"x": own})


def test_a_limit_on_a_benchmark_without_risk_is_warned_of(data):
    data["prices"]["b"] = (1.0001 ** np.arange(400)).tolist()
    for weights, is_warned in ({"b": 1}, True), ({}, True), ({"c": 1}, False):
        book = {"positions": {"a": 1}, "limits": [{"times_benchmark": 2}]}
        result = compute(
            "limit-check", **data, books={"x": book | {"benchmark": {"weights": weights}}}
        )
        assert ("riskless_benchmark" in said(result, "x")) == is_warned


def test_a_verdict_within_its_monte_carlo_error_is_warned_of(data):
    data |= {"model": {"type": "filtered"}} | PATHS
    es = compute("what-if", **data, positions={"a": 100})["before"]["es"]
    books = {
        name: {"positions": {"a": size}, "limits": [{"value": es}]}
        for name, size in (("near", 101), ("far", 50))
    }
    sizes = {"close": 49, "small": 5, "large": 200}
    trades = {name: {"book": "far", "positions": {"a": size}} for name, size in sizes.items()}
    trades["sale"] = {"book": "near", "positions": {"a": -1}}
    result = compute("limit-check", **data, books=books, trades=trades)
    warned = [w["subjects"] for w in result["warnings"] if w["code"] == "verdict_by_chance"]
    assert warned == [["near"], ["close", "far"]]
    assert result["books"]["near"]["monte_carlo_standard_error"]["es"] > 0


def test_an_outlier_is_found_in_any_book_trade_or_benchmark(rng):
    returns = rng.normal(0, 0.01, (2, 400))
    returns[1, 200] = -0.9
    data = {"returns": dict(zip("ab", returns.tolist(), strict=True))}
    books = {str(i): {"positions": {"a": 1e3}} for i in range(25)} | {
        "small": {"positions": {"b": 1}}
    }
    books["0"] |= {"benchmark": {"weights": {"b": 1}}, "limits": [{"times_benchmark": 2}]}
    trades = {
        "first": {"book": "1", "positions": {"b": 5e3}},
        "undone": {"book": "1", "positions": {"b": -5e3}},
    }
    assert "outlier" in said(compute("what-if", **data, positions={"b": 1}))
    for in_sequence in False, True:
        result = compute("limit-check", **data, books=books, trades=trades, in_sequence=in_sequence)
        warned = {name for name in [*books, *trades] if "outlier" in said(result, name)}
        assert warned == {"small", "0", "1", "first", "undone"} - (
            {"undone"} if in_sequence else set()
        )


def test_gaps_are_shared_only_if_some_book_lacks_the_series(data):
    data["prices"]["b"][100] = None
    books = {"top": {"positions": {"a": 1}}, "x": {"parent": "top", "positions": {"b": 1}}}
    for more, is_shared in ({}, False), ({"y": {"positions": {"a": 1}}}, True):
        result = compute("limit-check", **data, missing="drop", books=books | more)
        assert ("shared_gaps" in said(result)) == is_shared
