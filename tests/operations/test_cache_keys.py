"""An answer from a dataset's memory equals one made anew, whatever was asked before it."""

from dataclasses import replace

import numpy as np
import pytest

from app.core.history.source import NoMemory
from app.demo.fund import FUND_QUANTITIES, fund_upload
from app.operations.catalogue import OPERATIONS
from app.schemas.data import KINDS, Data
from app.schemas.problems import Refusal
from tests.support import compute, stored

ROWS = 140
DATES = [str(np.datetime64("2020-01-01") + day) for day in range(ROWS)]
RETURNS = np.random.default_rng(1).normal(0, 0.01, (4, ROWS))
LIKELY = np.arange(1, ROWS + 1) / (ROWS * (ROWS + 1) / 2)
HELD = {"A": 100.0, "B": -40.0, "LATE": 30.0}
BASE = {"seed": 1, "positions": HELD, "missing": "drop"}

# These describe arrays that a request sends, and are refused beside a dataset.
NOT_WITH_A_DATASET = {kind: [1.0, 2.0] for kind in KINDS} | {
    "dates": DATES,
    "price_changes": "log",
}
# Field -> values to try in turn. Two or more catch a key that only notes that the field was sent.
CHANGES = {
    "seed": [2],
    "series": [["A", "B", "LATE"], ["LATE", "B", "A"], ["GAPPY", "A", "B", "LATE"]],
    "compound": [True],
    "positions": [HELD | {"A": 7.0}, HELD | {"GAPPY": 50.0}, {"A": 100.0, "B": -40.0}],
    "quantities": [HELD, HELD | {"B": 1.0}],
    "missing": ["carry", "reject"],
    "proxies": [
        {"LATE": "A"},
        {"LATE": "B"},
        *({"LATE": {"series": "B", "scale": s}} for s in (2, 3)),
    ],
    "start": [DATES[20], DATES[30]],
    "end": [DATES[-5], DATES[-9]],
    "lookback": [100, 110],
    "probabilities": [LIKELY, LIKELY[::-1]],
}

TRADES = {"trades": {"buy": {"positions": {"B": 25.0}}}, "level": 0.9}
PATHS = {"model": {"type": "filtered"}, "horizon": 3, "paths": 1_000}
BLOCKS = {"horizon": 3, "horizon_method": "overlapping"}
ROLLING = {"window": 90, "level": 0.9, "resamples": 99}
FACTOR = {"risk_class": "equity", "liquidity_horizon": 10}
TREE = {
    "books": {
        "top": {"limits": [{"share_of_nav": 0.1}]},
        "x": {"parent": "top", "positions": HELD},
    },
    "trades": {"buy": {"book": "x", "positions": {"B": 25.0}}},
    "level": 0.9,
    "positions": None,
}
HEDGE = {"candidates": {"B": {"min": -50, "max": 50}}, "level": 0.9}
ROUTES = [
    ("risk", {}),
    ("risk", BLOCKS),
    ("kernel-conditional-risk", {}),
    ("allocation", {"group_by": ["desk"]}),
    ("allocation", PATHS),
    ("allocation", BLOCKS),
    ("allocation", {"factors": ["GAPPY", "A"], "group_by": ["desk"]}),
    ("what-if", TRADES),
    ("what-if", TRADES | PATHS),
    ("what-if", TRADES | BLOCKS),
    ("what-if", TRADES | {"model": {"type": "normal"}}),
    ("limit-check", TREE),
    ("limit-check", TREE | PATHS),
    ("limit-check", TREE | BLOCKS),
    ("optimal-portfolio", HEDGE),
    ("optimal-portfolio", HEDGE | BLOCKS),
    ("portfolio-risk", {"portfolios": {"one": {"positions": HELD}}, "positions": None}),
    ("stress", {"scenarios": {"worst": {"type": "worst_run", "periods": 3}}}),
    (
        "risk-change",
        {
            "before": {"positions": HELD, "end": DATES[-12]},
            "after": {"positions": HELD | {"A": 5.0}},
            "positions": None,
        },
    ),
    ("backtest", {"level": 0.9, "resamples": 99}),
    ("rolling-backtest", ROLLING | {"models": {"plain": {}}}),
    ("rolling-allocation", ROLLING | {"models": {"plain": {"type": "historical"}}}),
    ("frtb-es", {"factors": dict.fromkeys(HELD, FACTOR)}),
]


SHARES = {"type": "asset", "series": "SP500"}
FUND_BASE = {"seed": 1, "missing": "carry", "quantities": FUND_QUANTITIES | {"NASDAQ": 50}}
FUND_CHANGES = {
    "price_changes": [{"VIX": "absolute"}, {"WTI": "absolute"}],
    "currency": ["EUR", "GBP"],
    "fx": [{"EUR/USD": "GBPUSD_simulated"}, {"USD/EUR": "GBPUSD_simulated"}],
    "curves": [
        {"USD": {"unit": "percent", "tenors": {"5Y": series}}}
        for series in ("USD_2Y_simulated", "USD_10Y_simulated")
    ],
    "instruments": [{"us_shares": SHARES | {"multiplier": size}} for size in (2, 3)],
    "marks": [{"SP500": 2_400}, {"SP500": 2_300}, {"EURUSD_simulated": 1.2}],
    "days_passing": [1, 3],
}
PUTS = {"trades": {"buy": {"quantities": {"sp500_put": 2}}}, "level": 0.9}
FUND_TREE = {
    "books": {"top": {}, "x": {"parent": "top", "quantities": FUND_BASE["quantities"]}},
    "trades": {"buy": {"book": "x", "quantities": {"sp500_put": 2}}},
    "quantities": None,
}
FUND_ROUTES = [
    ("limit-check", FUND_TREE),
    ("optimal-portfolio", {"candidates": {"nasdaq_future": {"min": -1e6, "max": 1e6}}}),
    ("risk", {}),
    ("risk", BLOCKS),
    ("allocation", {"group_by": ["desk"]}),
    ("allocation", PATHS),
    ("allocation", {"factors": ["SP500", "WTI"]}),
    ("what-if", PUTS),
    ("what-if", PUTS | BLOCKS),
    ("what-if", PUTS | {"model": {"type": "filtered"}}),
    ("stress", {"scenarios": {"worst": {"type": "worst_run", "periods": 3}}}),
]


def fund(is_stored=True):
    """The built-in fund's last rows, and the fields that requests must send for it."""
    sent = fund_upload()
    data = {"dates": sent["dates"][-ROWS:], "attributes": sent["attributes"]}
    data["prices"] = {name: levels[-ROWS:] for name, levels in sent["prices"].items()}
    terms = {name: sent[name] for name in ("currency", "fx", "curves", "instruments")}
    if is_stored:
        return stored(**data, **terms), {}
    return stored(**data | {"attributes": {"NASDAQ": {"desk": "x"}}}), terms


def dataset(kind, rows=ROWS):
    returns = np.tile(RETURNS, rows // ROWS)
    values = 100 * np.cumprod(1 + returns, axis=1) if kind == "prices" else returns
    values[2, :10] = values[3, [50, 120]] = np.nan
    dates = [str(np.datetime64(DATES[0]) + day) for day in range(rows)]
    table = dict(zip(["A", "B", "LATE", "GAPPY"], values, strict=True))
    return stored(attributes={"desk": ["x", "y", "y", "z"]}, dates=dates, **{kind: table})


def answer(route, source, body):
    try:
        return compute(route, dataset=source, **{k: v for k, v in body.items() if v is not None})
    except Refusal as refusal:
        return refusal.detail


def test_every_data_field_and_route_is_covered():
    assert {"dataset", *NOT_WITH_A_DATASET, *CHANGES, *FUND_CHANGES} == set(Data.model_fields)
    on_data = {name for name, each in OPERATIONS.items() if issubclass(each.request, Data)}
    assert {route for route, _ in ROUTES} == on_data


@pytest.mark.parametrize("field", NOT_WITH_A_DATASET)
def test_the_other_fields_are_refused_beside_a_dataset(field):
    said = answer("risk", dataset("prices"), {field: NOT_WITH_A_DATASET[field]})
    assert "The dataset has its own" in said


@pytest.mark.parametrize(("route", "own"), ROUTES)
def test_no_field_is_served_the_answer_to_another_request(route, own):
    for kind in ("prices", "returns"):
        source = dataset(kind, 3 * ROWS if route == "frtb-es" else ROWS)
        forgetful, base = replace(source, memory=NoMemory()), BASE | own
        if route == "backtest":
            base["var"] = [1.0] * (ROWS - (kind == "prices"))
        assert isinstance(first := answer(route, source, base), dict), first
        for field, values in CHANGES.items():
            for value in values:
                body = (
                    base | {field: value} | ({"positions": None} if field == "quantities" else {})
                )
                assert answer(route, source, body) == answer(route, forgetful, body), (kind, field)


def shocks(periods):
    shock = {"type": "shocks", "moves": {"B": -0.1}, "others": "implied", "periods": periods}
    return {"scenarios": {"fall": shock}}


@pytest.mark.parametrize(
    ("route", "bodies"),
    [
        ("stress", [shocks(periods) for periods in (1, 2, 5)]),
        ("rolling-backtest", [ROLLING | {"forecast_start": d} for d in (None, *DATES[110:112])]),
    ],
)
def test_a_routes_own_fields_are_in_its_keys(route, bodies):
    source = dataset("prices")
    found = [answer(route, source, BASE | body) for body in bodies]
    assert found == [answer(route, replace(source, memory=NoMemory()), BASE | b) for b in bodies]
    assert len({repr(each) for each in found if isinstance(each, dict)}) == len(bodies)


def test_a_remembered_tree_is_not_served_for_other_terms():
    limits = [{"share_of_nav": 0.1}, {"times_benchmark": 2}]
    desk = {"parent": "top", "quantities": HELD, "limits": limits}
    desk["benchmark"] = {"weights": {"A": 1.0}}
    changes = [{}, {"nav": 500}, {"nav": 600}, {"parent": "other"}, {"parent": None}]
    changes += [{"quantities": HELD | {"A": 101.0}}, {"quantities": None, "positions": HELD}]
    changes += [
        {"benchmark": {kind: held}}
        for kind in ("weights", "positions", "quantities")
        for held in ({"A": 0.5}, {"B": 0.5})
    ]
    changes += [
        {"limits": [limit | more]}
        for limit in (*limits, {"value": 0.1}, {"value": 2})
        for more in ({}, {"measure": "var"}, {"level": 0.95}, {"active": True})
    ]
    bodies = [{"books": {"top": {}, "other": {}, "x": desk | change}} for change in changes]
    others = [{"level": 0.95}, {"marks": {"A": 90}}, {"marks": {"A": 95}}, {"in_sequence": True}]
    bodies += [bodies[0] | other for other in others]
    trades = dict.fromkeys("ab", TREE["trades"]["buy"])
    bodies = [BASE | TREE | {"trades": trades} | body for body in bodies]
    source = dataset("prices")
    found = [answer("limit-check", source, body) for body in bodies * 2]
    assert found == 2 * [
        answer("limit-check", replace(source, memory=NoMemory()), b) for b in bodies
    ]
    assert len({repr(each) for each in found if isinstance(each, dict)}) == len(bodies)


@pytest.mark.parametrize("field", CHANGES)
def test_each_change_moves_an_answer(field):
    """Otherwise the test above could not tell a remembered answer from the right one."""
    source = dataset("prices" if field == "quantities" else "returns")
    base = BASE | (PATHS if field in ("seed", "compound") else {})
    if field == "missing":
        base["positions"] = {"A": 100.0, "GAPPY": 50.0}
    changed = base | ({"positions": None} if field == "quantities" else {})
    answers = [answer("allocation", source, base)]
    answers += [answer("allocation", source, changed | {field: v}) for v in CHANGES[field]]
    assert len(set(map(repr, answers))) == len(answers)
    assert all(isinstance(each, dict) for each in answers[:2])


def with_change(body, field, value):
    is_added = isinstance(value, dict) and field != "fx"
    if field == "fx" and field in body:
        value = {"GBP/USD": body["fx"]["GBP/USD"]} | value
    return body | {field: body.get(field, {}) | value if is_added else value}


@pytest.mark.parametrize(
    ("route", "own", "is_stored"),
    [*((*each, True) for each in FUND_ROUTES), ("allocation", {}, False), ("what-if", PUTS, False)],
)
def test_no_field_is_served_the_answer_on_other_instruments(route, own, is_stored):
    source, terms = fund(is_stored)
    forgetful, base = replace(source, memory=NoMemory()), FUND_BASE | terms | own
    changes = [(field, value) for field, values in FUND_CHANGES.items() for value in values]
    bodies = [base, *(with_change(base, *change) for change in changes)]
    found = [answer(route, source, body) for body in bodies]
    assert all(isinstance(each, dict) for each in found), found
    assert found == [answer(route, forgetful, body) for body in bodies]
    assert answer(route, source, base) == found[0]
    if route == "allocation":
        assert len({repr(each["allocations"]) for each in found}) == len(bodies)


@pytest.mark.parametrize("own", [{}, BLOCKS, PATHS, {"model": {"type": "filtered"}}])
def test_losses_filled_in_and_borrowed_in_any_order_are_those_made_anew(own):
    """Books hold instruments for the first time under marks, and beside a request's own."""
    rng, (source, _) = np.random.default_rng(2), fund()
    forgetful = replace(source, memory=NoMemory())
    for _ in range(15):
        held, traded = rng.permutation([*FUND_QUANTITIES])[:8].reshape(2, 4).tolist()
        body = FUND_BASE | own | {"quantities": {name: FUND_QUANTITIES[name] for name in held}}
        body["trades"] = {"buy": {"quantities": {name: FUND_QUANTITIES[name] for name in traded}}}
        for field in "marks", "instruments", "days_passing":
            if rng.random() < 0.5:
                body[field] = rng.choice(np.array(FUND_CHANGES[field], object))
        assert isinstance(found := answer("what-if", source, body), dict), found
        assert found == answer("what-if", forgetful, body)
