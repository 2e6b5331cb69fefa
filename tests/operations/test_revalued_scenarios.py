"""Instruments in stress tests, the change in ES and the FRTB, against revaluation by hand."""

from datetime import date

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.stats import norm

from app.schemas.problems import Refusal
from tests.support import codes, compute, stored

ROWS, SERIES = 420, ["index", "vol", "euro", "rate", "share"]
DATES = [str(day.date()) for day in pd.bdate_range("2020-01-01", periods=ROWS)]
_MIX = np.eye(5) + np.outer([1, 0, 0, 0, 0], [0, -1.5, 0.3, 0.5, 1])
_STEPS = np.random.default_rng(7).standard_t(5, (ROWS, 5)) @ _MIX * [8, 15, 4, 30, 9] / 1e3
LEVELS = np.exp(_STEPS.cumsum(axis=0)) * [100, 20, 1.1, 1, 50]
LEVELS[:, 3] = 2 + _STEPS[:, 3].cumsum()
IS_RATE = np.array([name == "rate" for name in SERIES])
PUT = {"type": "option", "right": "put", "series": "index", "strike": 100, "expiry": "2022-01-03"}
PUT |= {"volatility": 0.2, "volatility_series": "vol"}
MARKET = {
    "prices": dict(zip(SERIES, LEVELS.T.tolist(), strict=True)),
    "dates": DATES,
    "currency": "USD",
    "fx": {"EUR/USD": "euro"},
    "curves": {"USD": {"unit": "percent", "tenors": {"5Y": "rate"}}},
    "instruments": {
        "put": PUT,
        "zero": {"type": "bond", "coupon": 0, "maturity": "2028-01-03", "curve": "USD"},
        "share": {"type": "asset", "currency": "EUR"},
        "future": {"type": "future", "series": "index"},
        "old": PUT | {"expiry": DATES[350]},
    },
}
NAMES = ["put", "zero", "share", "future"]
BOOK = {"quantities": {"put": -900, "zero": 300, "future": -100}, "positions": {"share": 20_000}}


def values(levels, row, days=0, base=LEVELS[-1, 1]):
    """The (..., 4) value of one of each of NAMES, at (..., 5) levels, on the date of a row."""
    index, vol, euro, rate, share = np.moveaxis(levels, -1, 0)
    short, long = (
        ((date(year, 1, 3) - date.fromisoformat(DATES[row])).days - days) / 365
        for year in (2022, 2028)
    )
    deviation = 0.2 * vol / base * np.sqrt(short)
    d1 = np.log(index / 100) / deviation + deviation / 2
    put = 100 * norm.cdf(deviation - d1) - index * norm.cdf(-d1)
    return np.stack([put, 100 * np.exp(-rate / 100 * long), share * euro, index], axis=-1)


def numbers(now):
    return np.array([-900, 300, 20_000 / (now[2] * now[4]), -100])


def losses(moves, now=LEVELS[-1], row=-1, days=0, held=None):
    later = np.where(IS_RATE, now + moves, now * (1 + moves))
    return (values(now, row) - values(later, row, days)) * (numbers(now) if held is None else held)


def changes(span=1):
    before, after = LEVELS[:-span], LEVELS[span:]
    return np.where(IS_RATE, after - before, after / before - 1)


def es(total):
    tail = 0.025 * total.size
    return np.sort(total)[::-1] @ np.clip(tail - np.arange(total.size), 0, 1) / tail


def marked(marks):
    return np.array([marks.get(name, LEVELS[-1, i]) for i, name in enumerate(SERIES)])


def refused(operation, **body):
    with pytest.raises(Refusal) as caught:
        compute(operation, **MARKET | body)
    return caught.value.errors[0]


@pytest.mark.parametrize(("marks", "days"), [({}, 0), ({"index": 93, "vol": 31, "euro": 1.2}, 14)])
def test_every_scenario_revalues_in_full(marks, days):
    shocks = {"type": "shocks", "moves": {"index": -0.1, "rate": -1.5}}
    scenarios = {
        "shocks": shocks,
        "implied": shocks | {"others": "implied", "periods": 3},
        "stretch": {"type": "historical", "start": DATES[100], "end": DATES[119]},
        "run": {"type": "worst_run", "periods": 7},
        "year": {"type": "stressed_es", "window": 120},
    }
    body = MARKET | BOOK | {"marks": marks, "days_passing": days, "horizon": 10}
    found = compute("stress", **body, scenarios=scenarios)["scenarios"]

    def lost(moves):
        return losses(moves, marked(marks), days=days)

    covariance, given = np.cov(changes(3).T)[:, [0, 3]], np.array([-0.1, -1.5])
    implied = covariance @ np.linalg.solve(covariance[[0, 3]], given)
    runs, blocks = lost(changes(7)), lost(changes(10)).sum(axis=1)
    for name, units in {
        "shocks": lost(np.array([-0.1, 0, 0, -1.5, 0])),
        "implied": lost(implied),
        "stretch": lost(changes(20)[99]),
        "run": runs[runs.sum(axis=1).argmax()],
    }.items():
        assert found[name]["units"] == approx(dict(zip(NAMES, units, strict=True)))
        assert found[name]["loss"] == approx(units.sum())
    assert found["implied"]["moves"] == approx(dict(zip(SERIES, implied, strict=True)))
    worst = max(es(blocks[first : first + 120]) for first in range(blocks.size - 119))
    assert found["year"]["loss"] == approx(worst)
    assert sum(found["year"]["units"].values()) == approx(worst)


def test_only_prices_are_capped_and_taken_for_percent():
    body = {"prices": MARKET["prices"], "price_changes": {"rate": "absolute"}}
    body |= {"positions": {"index": 1_000, "vol": 0, "euro": 0, "share": 0}}
    body |= {"quantities": {"rate": -50}}
    for move in (-2, 2):
        shocks = {"type": "shocks", "moves": {"rate": move, "index": -0.1}}
        result = compute("stress", **body, scenarios={"s": shocks})
        assert result["scenarios"]["s"]["loss"] == approx(100 + 50 * move)
        assert not codes(result) & {"implied_move_capped", "returns_look_like_percent"}


def test_moves_are_in_risk_factors():
    error = refused("stress", **BOOK, scenarios={"s": {"type": "shocks", "moves": {"put": 0.1}}})
    assert error.field == "scenarios.s.moves.put"
    assert "is an instrument" in error.message


def test_a_model_of_the_total_implies_the_samples_moves():
    shocks = {"type": "shocks", "moves": {"index": -0.1}, "others": "implied"}
    body = MARKET | BOOK | {"scenarios": {"s": shocks}}
    result = compute("stress", **body, model={"filter": {"type": "ewma"}})
    assert result["scenarios"]["s"]["loss"] == approx(
        compute("stress", **body)["scenarios"]["s"]["loss"]
    )
    assert any("sample's covariance" in warning["message"] for warning in result["warnings"])


@pytest.mark.parametrize(
    ("fields", "span", "scale"),
    [
        ({}, 1, 1),
        ({"horizon": 5, "horizon_method": "overlapping", "days_passing": 7}, 5, 1),
        ({"horizon": 4, "horizon_method": "square_root", "marks": {"index": 93}}, 1, 2),
    ],
    ids=str,
)
def test_the_change_keeps_contracts_by_number_and_assets_by_money(fields, span, scale):
    now = {300: LEVELS[300], ROWS - 1: marked(fields.get("marks", {}))}
    before = {"quantities": {"put": -400, "zero": 500, "share": 100, "old": 0}, "end": DATES[300]}
    books = [np.array([-400, 500, 100, 0.0]), numbers(now[ROWS - 1])]

    def corner(book, own, row):
        held = book.copy()
        held[2] *= values(now[own], own)[2] / values(now[row], row)[2]
        moves = changes(span)[row - 200 : row - span + 1]
        lost = losses(moves, now[row], row, fields.get("days_passing", 0), held)
        return scale * es(lost.sum(axis=1))

    (old, market_first), (book_first, new) = (
        [corner(book, own, row) for row in now] for book, own in zip(books, now, strict=True)
    )
    result = compute("risk-change", **MARKET, **fields, lookback=200, before=before, after=BOOK)
    change = result["es_change"]
    assert (result["before"]["es"], result["after"]["es"]) == approx((old, new))
    assert change["from_positions"] == approx((book_first - old + new - market_first) / 2)
    assert change["units"].keys() == set(NAMES)
    assert sum(change["units"].values()) == approx(new - old)


@pytest.mark.parametrize("model", [{"type": "filtered"}, {"type": "normal"}], ids=str)
def test_each_side_is_its_allocation_on_a_dataset(model):
    terms = {name: MARKET[name] for name in ("currency", "fx", "curves", "instruments")}
    terms["instruments"] = terms["instruments"] | {"put": PUT | {"volatility_series_level": 20}}
    body = terms | {"dataset": stored(prices=MARKET["prices"], dates=DATES), "model": model}
    sides = {"before": BOOK | {"end": DATES[300]}, "after": BOOK}
    result = compute("risk-change", **body, **sides)
    for side, book in sides.items():
        alone = compute("allocation", **body, **book, levels=[0.975])["allocations"][0]
        assert result[side]["es"] == approx(alone["es"])


def test_an_expired_instrument_leaves_one_order():
    before = {"quantities": {"old": -400, "zero": 500}, "end": DATES[300]}
    result = compute("risk-change", **MARKET, before=before, after=BOOK)
    (warning,) = (each for each in result["warnings"] if each["code"] == "one_order")
    assert list(warning["subjects"]) == ["old"]
    held = numbers(LEVELS[300])
    book_first = es(losses(changes()[:300], LEVELS[300], 300, held=held).sum(axis=1))
    assert result["es_change"]["from_positions"] == approx(book_first - result["before"]["es"])
    error = refused("risk-change", before=before, after={"quantities": {"old": 1}})
    assert error.field == "instruments.old.expiry"


def test_an_option_on_a_series_that_had_no_price_leaves_one_order():
    late = MARKET["prices"] | {"index": [None] * 320 + MARKET["prices"]["index"][320:]}
    body = MARKET | {"prices": late, "proxies": {"index": {"series": "share", "scale": 1}}}
    before = {"quantities": {"zero": 500}, "end": DATES[300]}
    result = compute("risk-change", **body, before=before, after={"quantities": {"put": -5}})
    assert "one_order" in codes(result)


def test_marks_are_levels_now():
    marks, closed = {"index": 93}, BOOK | {"end": DATES[-1]}
    now = es(losses(changes(), marked(marks)).sum(axis=1))
    result = compute("risk-change", **MARKET, marks=marks, before=closed, after=BOOK)
    assert result["es_change"]["from_market"] == approx(now - es(losses(changes()).sum(axis=1)))
    earlier = BOOK | {"end": DATES[300]}
    result = compute("risk-change", **MARKET, marks=marks, before=earlier, after=closed)
    assert result["after"]["es"] == approx(now)
    assert refused("risk-change", marks=marks, before=earlier, after=earlier).field == "marks"


CLASSES, HORIZONS = ["equity", "equity", "fx", "rates", "equity"], np.array([10, 60, 10, 20, 20])
FACTORS = {
    name: {"risk_class": kind, "liquidity_horizon": days}
    for name, kind, days in zip(SERIES, CLASSES, HORIZONS.tolist(), strict=True)
}


@pytest.mark.parametrize("young", [None, "vol"])
def test_each_partial_es_moves_only_its_factors(young):
    marks, reduced = {"index": 93}, np.array(SERIES) != str(young)
    prices, factors = dict(MARKET["prices"]), dict(FACTORS)
    if young:
        prices[young] = [None] * 100 + prices[young][100:]
        factors[young] = factors[young] | {"reduced": False}

    def cascade(moving):
        steps = [moving & (days <= HORIZONS) for days in (10, 20, 40, 60, 120)]
        return [losses(changes(10) * step, marked(marks)).sum(axis=1) for step in steps]

    def adjusted(totals, first):
        return np.sqrt(np.square([es(t[first : first + 250]) for t in totals]) @ [1, 1, 2, 2, 6])

    last, searched = ROWS - 260, cascade(reduced)
    worst = int(np.argmax(np.round([adjusted(searched, first) for first in range(last + 1)], 6)))

    def calibrated(members):
        full, part = cascade(members), cascade(members & reduced)
        return adjusted(part, worst) * max(1, adjusted(full, last) / adjusted(part, last))

    result = compute("frtb-es", **MARKET | {"prices": prices}, **BOOK, marks=marks, factors=factors)
    classes = {name: calibrated(np.array(CLASSES) == name) for name in CLASSES}
    assert result["stress_window"]["start_index"] == worst + 10
    assert {name: c["calibrated"] for name, c in result["classes"].items()} == approx(classes)
    assert result["imcc"] == approx((calibrated(np.ones(5, bool)) + sum(classes.values())) / 2)


def test_what_the_frtb_refuses():
    fewer = {name: factor for name, factor in FACTORS.items() if name != "euro"}
    assert "euro" in refused("frtb-es", **BOOK, factors=fewer).message
    assert refused("frtb-es", **BOOK, factors=FACTORS, days_passing=14).field == "days_passing"
    error = refused("frtb-es", **BOOK, factors=FACTORS | {"put": FACTORS["vol"]})
    assert "is an instrument" in error.message


def test_plain_books_of_both_kinds_are_their_positions():
    body = {"prices": MARKET["prices"], "dates": DATES, "price_changes": {"rate": "absolute"}}
    mixed = {"positions": {"index": 1_000}, "quantities": {"share": 10, "rate": -70}}
    money = {"positions": {"index": 1_000, "share": 10 * 55, "rate": -70}}
    body["marks"], factors = {"share": 55}, FACTORS | {"share": FACTORS["vol"] | {"reduced": False}}
    first, second = (compute("frtb-es", **body, **b, factors=factors) for b in (mixed, money))
    assert first["imcc"] == approx(second["imcc"])
    change = compute("risk-change", **body, before=mixed, after=money)["es_change"]
    assert change["total"] == approx(0, abs=1e-9)


def test_conditional_risk_is_that_of_the_revalued_losses():
    total = losses(changes(), days=3).sum(axis=1).tolist()
    found = compute("kernel-conditional-risk", **MARKET, **BOOK, days_passing=3)["points"]
    expected = compute("kernel-conditional-risk", losses=total)["points"]
    assert [point["es"] for point in found] == approx([point["es"] for point in expected])
