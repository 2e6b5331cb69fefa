"""Optimal portfolios."""

import os
import time
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from cvxpy import SolverError
from skfolio import RiskMeasure
from skfolio.optimization import MeanRisk, RiskBudgeting

from app.core.laws.discrete import Discrete
from app.core.optimal.problem import Constraint, Problem, Scenarios
from app.core.optimal.solving import Solver
from benchmarks.measure import Row, faster, fresh_service, timed, timed_call
from benchmarks.peers import reference
from tests.support import Api, compute

DAYS, LEVEL = 2_500, 0.975
PEER_SECONDS = 40
# Each trial chooses an optimum on this many random days, and judges it on all the others.
SEEN, TRIALS, SHARES = 500, 40, 30


def simulated(series: int) -> np.ndarray:
    """(series, days) losses with one common factor and heavy tails."""
    rng = np.random.default_rng(1)
    common = rng.uniform(0.5, 1.5, (series, 1)) * rng.standard_t(4, DAYS)
    return 0.008 * (common + rng.uniform(0.7, 2, (series, 1)) * rng.standard_t(5, (series, DAYS)))


def real_shares() -> dict[str, np.ndarray]:
    """The (series, days) losses of each market, where TAILGAUGE_REFERENCE_DIR has them."""
    if (dow := reference("dow30_log_returns")) is None:
        return {}
    path = Path(os.environ["TAILGAUGE_REFERENCE_DIR"], "data", "sp500_471_closes_2015_2020.csv.xz")
    later = pd.read_csv(path, index_col=0).pct_change().iloc[1:]
    tables = {"Dow": np.expm1(dow), "S&P 500": later}
    return {name: np.ascontiguousarray(-table.to_numpy().T) for name, table in tables.items()}


def one_solve(losses: np.ndarray, least: float = 0.0, **objective: Any) -> np.ndarray:
    (series, days), ones = losses.shape, np.ones(len(losses))
    whole, names = Constraint("total", ones, 1.0, 1.0), tuple(map(str, range(series)))
    problem = Problem(names, LEVEL, least * ones, ones, (whole,), **objective)
    return Solver(problem, 0).solve(Scenarios(np.zeros(days), losses, np.ones(days) / days)).trades


def es(losses: np.ndarray) -> float:
    return Discrete(losses).var_and_es(LEVEL)[1]


def by_skfolio(losses: np.ndarray, least: float, ours: np.ndarray) -> tuple[str, float]:
    """Times one solve. A peer that meets its limit is named so, and its time is a lower bound."""
    options = {"solver": "HIGHS", "solver_params": {"time_limit": PEER_SECONDS}}
    peer = MeanRisk(risk_measure=RiskMeasure.CVAR, cvar_beta=LEVEL, min_weights=least, **options)
    start = time.perf_counter()
    with warnings.catch_warnings(action="ignore"):
        try:
            peer.fit(-losses.T)
        except SolverError:
            if time.perf_counter() - start < PEER_SECONDS:
                raise
    if (seconds := time.perf_counter() - start) >= PEER_SECONDS:
        return "skfolio, stopped after", seconds
    np.testing.assert_allclose(es(ours @ losses), es(peer.weights_ @ losses), rtol=1e-5)
    return "skfolio", seconds


def request(losses: np.ndarray, least: float | None = 0.0) -> dict[str, Any]:
    named = {f"S{i}": row for i, row in enumerate(losses)}
    return {"losses": named, "candidates": {name: {"min": least} for name in named}, "total": 1}


def long_only(api: Api, what: str, losses: np.ndarray) -> Iterator[Row]:
    losses = losses.round(6)  # In full, the largest table would pass the limit on a body.
    ours, trades = timed(lambda: one_solve(losses))
    peer = by_skfolio(losses, 0.0, trades)
    yield faster(f"Least ES, long only, {what}: one solve", ours, *peer, 40)
    body = request(losses)
    stored = api.send_json("datasets", {"losses": body.pop("losses")}).raise_for_status()
    whole, _ = timed_call(api, "optimal-portfolio", body | {"dataset": stored.json()["id"]})
    yield faster("The whole call through HTTP on a dataset, with its folds", whole, *peer, 8)


def budgets(losses: np.ndarray) -> Row:
    equal = {"budgets": np.ones(len(losses)), "held": np.zeros(len(losses))}
    ours, trades = timed(lambda: one_solve(losses, **equal))
    peer = RiskBudgeting(risk_measure=RiskMeasure.CVAR, cvar_beta=LEVEL)
    theirs, _ = timed(lambda: peer.fit(-losses.T), 1)
    np.testing.assert_allclose(es(trades @ losses), es(peer.weights_ @ losses), rtol=1e-4)
    return faster("Equal budgets, 500 x 2,500", ours, "skfolio with Clarabel", theirs, 20)


def long_short(losses: np.ndarray) -> Row:
    ours, trades = timed(lambda: one_solve(losses, -1.0), 1)
    what = "Least ES, long and short, 500 x 2,500"
    return faster(what, ours, *by_skfolio(losses, -1.0, trades), 2)


def left_out(market: str, losses: np.ndarray, least: float | None) -> Row:
    rng, ratios = np.random.default_rng(3), []
    for _ in range(TRIALS):
        shares = losses[rng.choice(len(losses), SHARES, replace=False)]
        seen, unseen = np.split(rng.permutation(losses.shape[1]), [SEEN])
        result = compute("optimal-portfolio", **request(shares[:, np.sort(seen)], least))
        actual = es(np.array([*result["trades"].values()]) @ shares[:, unseen])
        ratios.append([actual / result["cross_validated_es"], actual / result["after"]["es"]])
    validated, own = np.median(ratios, axis=0)
    return Row(
        f"ES on days left out, {market}, {'long and short' if least is None else 'long'}",
        f"{validated:.2f}x `cross_validated_es`",
        "",
        f"{own:.2f}x its own ES",
        "within 15%",
        abs(1 / validated - 1) <= 0.15,
    )


def run() -> Iterator[Row]:
    markets = real_shares()
    with fresh_service() as api:
        if markets:
            yield from long_only(api, "471 shares x 1,439", markets["S&P 500"])
        yield from long_only(api, "2,000 x 2,500", simulated(2_000))
    yield budgets(simulated(500))
    yield long_short(simulated(500))
    for market, losses in markets.items():
        yield from (left_out(market, losses, least) for least in (0.0, None))
