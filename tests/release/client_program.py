"""A user's program, which uses datasets, a job and each operation of the `tailgauge` it imports.

Its argument is the service's address. It prints each method's keywords and results as JSON.
"""

import inspect
import io
import json
import sys
import warnings
from typing import get_args, get_type_hints

import numpy as np
import pandas as pd

import tailgauge


def keywords(*owners):
    found = {}
    for owner in owners:
        for name, method in inspect.getmembers(type(owner), inspect.isfunction):
            typed = not name.startswith("_") and get_args(get_type_hints(method).get("fields"))
            if typed:
                found[method.__qualname__] = dict.fromkeys(get_type_hints(typed[0]), True)
    return found


def use(client):
    """Yields the name and the result of each call."""
    days = pd.bdate_range("2020-01-01", periods=301)
    returns = np.random.default_rng(1).normal(0, 0.01, (301, 2))
    prices = pd.DataFrame(100 * np.cumprod(1 + returns, axis=0), days, ["A", "B"])
    held, pnl = pd.Series({"A": 1e6, "B": -4e5}), prices["A"].diff().dropna()
    desks = pd.DataFrame({"desk": ["Long", "Short"]}, ["A", "B"])
    first = client.datasets.create(prices[:-1], kind="prices", attributes=desks)
    dataset = client.datasets.append(first, prices[-1:])
    yield "dataset", client.datasets.get(dataset)
    assert dataset.id in [found.id for found in client.datasets.list()]

    sent = {"prices": prices, "positions": held, "seed": 1}
    stored = {"dataset": dataset, "positions": held, "seed": 1}
    rolled = {"window": 280, "level": 0.9, "resamples": 99}
    factor = {"risk_class": "equity", "liquidity_horizon": 20}
    limits = pd.Series(2.0, pnl.index)
    study = {"replications": 10, "seed": 1}
    calls = {
        "risk": sent,
        "distribution_risk": {"distribution": {"type": "student_t", "df": 5}},
        "scenario_risk": {"losses": np.array([0, 9]), "scenarios": {"a": [0.5, 0.5]}},
        "kernel_conditional_risk": {**sent, "points": [[0]]},
        "allocation": {**stored, "group_by": ["desk"]},
        "what_if": {**stored, "trades": {"buy": {"quantities": {"A": 10}}}},
        "portfolio_risk": {"dataset": dataset, "portfolios": {"a": {"positions": held}}},
        "stress": {**sent, "scenarios": {"fall": {"type": "shocks", "moves": {"A": -0.1}}}},
        "risk_change": {
            "prices": prices,
            "before": {"positions": held, "end": days[-20].date()},
            "after": {"positions": 2 * held},
        },
        "backtest": {"pnl": pnl, "var": limits, "level": 0.95, "resamples": 99, "seed": 1},
        "rolling_backtest": sent | rolled,
        "rolling_allocation": stored | rolled,
        "desk_test": {"actual_pnl": pnl, "hypothetical_pnl": pnl, "var_99": limits},
        "frtb_es": {**stored, "factors": {"A": factor, "B": factor}},
        "accuracy_study": {**study, "sample_size": 100, "models": {"m": {}}},
        "power_study": {**study, "forecasts": 100, "coverage_rates": [0.05], "resamples": 99},
        "tables": {"file": io.BytesIO(prices[:5].to_csv().encode())},
    }
    for name, fields in calls.items():
        result = getattr(client, name)(**fields)
        assert repr(result) and not result.to_frame().empty, name
        yield name, result

    job = client.jobs.submit("risk", **stored)
    yield "job", client.jobs.result(job)
    assert job.id in [found.id for found in client.jobs.list("succeeded")]
    client.jobs.delete(job)
    client.datasets.delete(first)
    client.datasets.delete(dataset)
    try:
        client.risk(losses=[1, 2], levels=[99])
    except tailgauge.Refusal as refusal:
        yield "refusal", [refusal.code, list(refusal.fields)]


if __name__ == "__main__":
    with (
        tailgauge.Client(sys.argv[1], progress=False, trust_env=False) as client,
        warnings.catch_warnings(action="ignore", category=tailgauge.TailgaugeWarning),
    ):
        results = dict(use(client))
        offered = keywords(client, client.datasets)
    print(json.dumps({"file": tailgauge.__file__, "keywords": offered, "results": results}))
