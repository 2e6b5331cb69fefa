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
