"""Optima against the plain linear programme in scipy, every subset, skfolio and /v1/allocation."""

from itertools import combinations

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import linprog

from app.core.optimal import programme
from app.schemas.problems import Refusal
from tests.instruments_support import bond, market, option
from tests.support import codes, compute

LEVEL, FREE, BUDGETS = 0.9, {"min": None}, {"type": "es_budgets"}


def sample(seed=0, series=5, days=200):
    rng = np.random.default_rng(seed)
    losses = 0.01 * (rng.standard_t(5, days) + rng.standard_t(5, (series, days)))
    return {f"S{i}": row for i, row in enumerate(losses)}


def optimal(**body):
    return compute("optimal-portfolio", **{"level": LEVEL} | body)


def plain(body, allowed=None):
    """Rockafellar and Uryasev's (2000) programme in full: buys, sales, VaR and the excesses."""
    names, losses = list(body["candidates"]), body["losses"]
    each, chances = body["candidates"].values(), body["probabilities"]
    n, days = len(names), len(chances)

    def row(weights, sign=-1):
        return np.concatenate([weights, sign * np.asarray(weights), np.zeros(days + 1)])

    table = np.array([losses[name] for name in names]).T
    rows = [*np.hstack([table, -table, -np.ones((days, 1)), -np.eye(days)])]
    tops = [*-sum(amount * losses[name] for name, amount in body["positions"].items())]

    def between(weights, low, high):
        for sign, bound in ((-1, low), (1, high)):
            if bound is not None:
                rows.append(sign * weights)
                tops.append(sign * bound)

    for name, unit, candidate in zip(names, np.eye(n), each, strict=True):
        between(row(unit), candidate["min"], candidate["max"])
        if allowed is not None and name not in allowed:
            between(row(unit), 0, 0)
    between(row(np.ones(n)), body["total"], body["total"])
    between(row(np.ones(n), 1), None, body["most_traded"])
    for rule in body["constraints"]:
        now = sum(w * body["positions"].get(name, 0) for name, w in rule["weights"].items())
        weights = row([rule["weights"].get(name, 0) for name in names])
        between(weights, rule["min"] - now, rule["max"] - now)
    aim = np.concatenate([np.zeros(2 * n), [1], chances / (1 - LEVEL)])
    if "objective" in body:
        between(aim, None, body["objective"]["es_limit"])
        aim = row([c["cost"] for c in each], 1) - row([c["expected_return"] for c in each])
    bounds = [(0, None)] * 2 * n + [(None, None)] + [(0, None)] * days
    found = linprog(aim, np.array(rows), tops, bounds=bounds)
    return {0: found.fun, 2: np.inf, 3: -np.inf}[found.status]


def random_problem(seed, series, money=1.0):
    rng, losses = np.random.default_rng(seed), sample(seed, series + 2, 150)
    kinds = [(0, None), (None, None), (-0.5, 0.7), (None, 0), (-1, None), (0.1, 1), (-1, -0.1)]
    odds = np.array([4, 4, 4, 2, 2, 1, 1] if seed % 4 else [1, 9, 9, 0, 9, 0, 0])

    def amount(value):
        return None if value is None else money * value

    candidates = {}
    for name in list(losses)[2:]:
        low, high = map(amount, kinds[rng.choice(7, p=odds / odds.sum())])
        terms = {"cost": rng.uniform(0, 1e-3), "expected_return": rng.normal(0, 2e-3)}
        candidates[name] = {"min": low, "max": high} | terms
    rules = [
        {"weights": {name: rng.normal() for name in list(losses)[1::step]}, "min": -money / 2}
        | {"max": money * rng.choice([-0.5, 1])}
        for step in range(1, 1 + rng.integers(3))
    ]
    chances = rng.uniform(size=150) * (rng.uniform(size=150) > 0.1) if seed % 3 else np.ones(150)
    body = {
        "losses": losses,
        "probabilities": chances / chances.sum(),
        "positions": {"S0": 2 * money, "S1": -money / 2, "S2": money},
        "candidates": candidates,
        "total": amount([None, 0, 1][rng.integers(3)]),
        "most_traded": amount([None, 1 + series / 8][rng.integers(2)]),
        "constraints": rules,
    }
    limit = {"objective": {"type": "most_return", "es_limit": money * rng.uniform(0.03, 0.15)}}
    return body | (limit if seed % 2 else {})


def reached(body, **fields):
    """The objective as `plain` states it, with infinities for the refusals."""
    try:
        result = optimal(**body, **fields)
    except Refusal as refusal:
        assert "solver" not in str(refusal)
        return -np.inf if "has no bound" in str(refusal) else np.inf
    if "objective" not in body:
        return result["after"]["es"]
    assert result["after"]["es"] <= body["objective"]["es_limit"] * (1 + 1e-7)
    earned = sum(t * body["candidates"][n]["expected_return"] for n, t in result["trades"].items())
    return result["after"]["cost"] - earned


@pytest.mark.parametrize("seed", range(36))
def test_it_agrees_with_the_plain_programme_in_any_currency(seed):
    series, money = (4, 12, 70)[seed % 5 % 3], (1e-6, 1.0, 1e12)[seed // 2 % 3]
    found = reached(random_problem(seed, series, money)) / money
    assert found == approx(plain(random_problem(seed, series)), rel=1e-6, abs=1e-9)


@pytest.mark.parametrize("seed", range(40, 72, 4))
def test_a_dense_book_agrees_with_the_plain_programme(seed):
    body = random_problem(seed, (70, 120)[seed // 4 % 2])
    if seed % 3 == 0:  # A candidate that repeats another, or always does better.
        body["losses"]["S4"] = body["losses"]["S3"] - 1e-3 * (seed % 5 == 0)
        body["candidates"]["S3"] = body["candidates"]["S4"] = FREE | {"max": None}
    assert reached(body) == approx(plain(body), rel=1e-6, abs=1e-9)


@pytest.mark.parametrize("seed", range(10))
def test_most_trades_agrees_with_every_subset(seed):
    body, most = random_problem(seed, 5), 2 + seed // 5
    best = min(plain(body, subset) for subset in combinations(body["candidates"], most))
    assert reached(body, most_trades=most) == approx(best, rel=1e-6, abs=1e-9)


def test_budgets_agree_with_skfolio():
    from skfolio import RiskMeasure
    from skfolio.optimization import RiskBudgeting

    losses, shares = sample(), np.arange(1, 6) / 15
    peer = RiskBudgeting(risk_measure=RiskMeasure.CVAR, cvar_beta=LEVEL, risk_budget=shares)
    peer.fit(-np.array([*losses.values()]).T)
    objective = BUDGETS | {"budgets": dict(zip(losses, shares, strict=True))}
    result = optimal(
        losses=losses, candidates={n: {} for n in losses}, total=1, objective=objective
    )
    assert [*result["trades"].values()] == approx(peer.weights_, abs=1e-4)
    assert contributions(result["after"]) == approx(shares * result["after"]["es"])


def contributions(book):
    return [unit["es_contribution"] for unit in book["units"]]


def test_budgets_count_what_is_held_and_stand_beside_the_rest():
    body = {"losses": sample(), "positions": {"S0": 1e6, "S1": 1e5}, "objective": BUDGETS}
    result = optimal(**body, candidates={"S1": {}, "S2": {}}, total=2e6)
    assert sum(result["trades"].values()) == approx(2e6)
    assert contributions(result["after"])[1] == approx(contributions(result["after"])[2])


@pytest.mark.parametrize("limit", [1e3, 1e12])
def test_a_limit_that_is_far_off_leaves_the_best_return(limit):
    candidates = {f"S{i}": {"expected_return": i / 100} for i in range(3)}
    objective = {"type": "most_return", "es_limit": limit}
    result = optimal(losses=sample(), candidates=candidates, total=1, objective=objective)
    assert result["trades"] == approx({"S0": 0, "S1": 0, "S2": 1})


def test_cash_whose_losses_are_rounding_leaves_the_total_whole():
    losses = sample() | {"cash": 1e-17 * np.sin(np.arange(200))}
    result = optimal(losses=losses, candidates={"S0": {}, "S1": {}, "cash": {"max": 0.4}}, total=1)
    assert (sum(result["trades"].values()), result["trades"]["cash"]) == approx((1, 0.4))


FILTERED = {"model": {"type": "filtered"}}


@pytest.mark.parametrize(
    "fields",
    [
        {},
        FILTERED,
        {"horizon": 5, "horizon_method": "overlapping"},
        FILTERED | {"horizon": 5, "paths": 2_000, "seed": 1},
    ],
)
@pytest.mark.parametrize("amounts", ["positions", "quantities"])
def test_after_is_the_allocation_of_the_book_with_the_trades(fields, amounts):
    instruments = {"put": option("put", 95), "note": bond()}
    body = market() | {"instruments": instruments} | fields
    book = {"stock": 1_234.5, "put": 30.0, "note": 7_000.0}
    candidates = {"other": FREE, "put": {"max": 300}, "note": FREE}
    asked = body | {amounts: book, "amounts": amounts, "candidates": candidates}
    result = optimal(**asked)
    assert result == optimal(**asked)
    assert result["after"]["es"] < result["before"]["es"]
    assert 0.8 < result["cross_validated_es"] / result["after"]["es"] < 2
    traded = book | {name: book.get(name, 0) + t for name, t in result["trades"].items()}
    (expected,) = compute("allocation", **body, **{amounts: traded}, levels=[LEVEL])["allocations"]
    assert [result["after"][m] for m in ("var", "es")] == approx([expected["var"], expected["es"]])
    ours, theirs = (
        {u["name"]: u["es_contribution"] for u in each["units"] if u["es_contribution"]}
        for each in (result["after"], expected)
    )
    assert ours == approx(theirs)


@pytest.mark.parametrize("fields", [{}, {"horizon": 10, "horizon_method": "overlapping"}])
def test_an_optimum_that_fits_noise_is_serious_even_where_losses_overlap(fields):
    losses, bounds = sample(series=40), {"min": -1, "max": 1}
    result = optimal(losses=losses, candidates=dict.fromkeys(losses, bounds), total=1, **fields)
    assert {w["code"]: w["severity"] for w in result["warnings"]}["optimum_overfitted"] == "serious"
    even = compute("allocation", losses=losses, levels=[LEVEL], **fields)["allocations"][0]["es"]
    assert result["cross_validated_es"] > 0.7 * even / 40


def test_a_plain_hedge_is_not_called_overfitted():
    result = optimal(losses=sample(days=1_000), positions={"S0": 1}, candidates={"S1": FREE})
    assert "optimum_overfitted" not in codes(result)


ODD = sample() | {"worse": sample()["S0"] + 0.01, "hedge": -sample()["S0"]}
AT_LEAST = [{"weights": {"S1": 1}, "max": 9}, {"weights": {"S0": 1, "S1": 1}, "min": 2}]


@pytest.mark.parametrize(
    ("fields", "said"),
    [
        ({"constraints": AT_LEAST}, r"cannot all hold: total; constraints\[1\]\. Loosen"),
        ({"candidates": {"S0": {"max": 0.5}}}, "total; the min and max of .S0.*Loosen"),
        ({"candidates": {"S0": FREE, "worse": FREE}}, "no bound.*sell .worse.*a min and a max"),
        ({"objective": {"type": "most_return", "es_limit": 1e-3}}, r"least ES is 0\.02.*Raise"),
        ({"objective": BUDGETS, "candidates": {"S0": {}, "hedge": {}}}, "hedge.*Leave one out"),
        ({"objective": BUDGETS, "candidates": {"S0": {}, "S1": FREE}}, "go short. Raise its min"),
        (
            {"objective": BUDGETS, "positions": {"S0": 9}, "candidates": {"S1": {}, "hedge": {}}},
            "hedge. hedges the rest.*Leave it out",
        ),
        ({"objective": BUDGETS, "candidates": {"S0": {"max": 0.1}, "S1": {}}}, "S0.*Loosen"),
        ({"model": {"type": "normal"}}, "needs scenarios.*historical"),
        ({"most_trades": 1, "candidates": {n: {"max": 0.6} for n in ("S0", "S1")}}, "Allow more"),
        ({"total": None}, "Send the trades' total"),
        ({"candidates": {"S9": {}}}, "S9"),
    ],
)
def test_each_refusal_gives_its_remedy(fields, said):
    with pytest.raises(Refusal, match=said):
        optimal(**{"losses": ODD, "candidates": {"S0": {}, "S1": {}}, "total": 1} | fields)


def test_most_return_needs_an_options_own_return():
    body = market() | {"instruments": {"put": option("put")}, "candidates": {"put": {"max": 1}}}
    with pytest.raises(Refusal, match="Send its own"):
        optimal(**body, objective={"type": "most_return", "es_limit": 1})


def test_a_solver_that_stops_early_is_a_refusal(monkeypatch):
    monkeypatch.setattr(programme, "_MOST_PIVOTS_EACH", 0)
    with pytest.raises(Refusal, match="stopped before the optimum"):
        optimal(losses=sample(), candidates={"S0": {}, "S1": {}}, total=1)
