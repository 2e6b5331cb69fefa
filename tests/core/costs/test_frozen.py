"""Estimates of time schedule work, and never move a seeded answer."""

import inspect
import json
import pkgutil
import sys
from importlib import import_module
from pathlib import Path

import pytest

from app.core import costs
from app.core.costs import chunks, frozen
from tests.core.costs.batches import MARKETS, MODELS, REQUESTS, first_batch, plan_of
from tests.release.cases.v1_0_0 import of, one, pair

MODULES = [
    import_module(f"{costs.__name__}.{m.name}") for m in pkgutil.iter_modules(costs.__path__)
]
FORMULAS = [
    function
    for module in MODULES
    if module not in (chunks, frozen)
    for function in vars(module).values()
    if inspect.isfunction(function) and function.__module__ == module.__name__
]
# A constant that a formula reads is halved with that formula.
CONSTANTS = [
    (module, name)
    for module in MODULES
    if module is not frozen
    for name, value in vars(module).items()
    if isinstance(value, float) and not any(name in f.__code__.co_names for f in FORMULAS)
]

INTERVAL = {"interval": of("bootstrap", resamples=100)}
CORRECTED = {"estimator": of("normal"), "bias_correction": of("bootstrap", resamples=200)}
ROLLED = {"window": 300, "level": 0.95, "resamples": 99}
ROUTES = [
    ("risk", {**one(300), **INTERVAL, "model": CORRECTED}),
    ("risk", {**one(300), **INTERVAL, "model": MODELS["ewma"], "horizon": 2, "paths": 1_000}),
    ("kernel-conditional-risk", {**one(300), "interval": of("block_bootstrap", resamples=100)}),
    ("allocation", {**pair(300), **INTERVAL}),
    ("allocation", {**pair(3_000), "model": of("filtered", filter=of("aparch"))}),
    ("backtest", {**one(500), "level": 0.95, "var": [20_000] * 500, "resamples": 2_999}),
    ("rolling-backtest", {**one(340), **ROLLED, "models": {"g": MODELS["garch"], "c": CORRECTED}}),
    ("rolling-allocation", {**pair(312), **ROLLED, "models": {"m": MARKETS["dcc_normal"]}}),
    ("accuracy-study", {"replications": 6, "models": {"m": CORRECTED}, "seed": 7}),
    ("power-study", {"replications": 6, "forecasts": 100, "resamples": 99, "seed": 7}),
]


def replace_everywhere(monkeypatch, name, old, new):
    """Also in each module that imported it by name."""
    for path, module in list(sys.modules.items()):
        if path.startswith("app.") and vars(module).get(name) is old:
            monkeypatch.setattr(module, name, new)


@pytest.mark.parametrize(("route", "body"), ROUTES, ids=[route for route, _ in ROUTES])
def test_halving_every_timing_constant_moves_no_answer(route, body, monkeypatch):
    # Short chunks let a small request have several.
    replace_everywhere(monkeypatch, "NOMINAL_BATCH", frozen.NOMINAL_BATCH, 0.004)
    replace_everywhere(monkeypatch, "CHUNK_SECONDS", chunks.CHUNK_SECONDS, 0.004)

    def run():
        plan = plan_of(route, body)
        parts = [plan.run_chunk(index) for index in range(plan.chunks)]
        return plan, plan.merge(parts).model_dump_json()

    plan, answer = run()
    assert plan.chunks > 1
    # One after the other, since halving both the work and the chunk would cancel.
    for formula in FORMULAS:
        replace_everywhere(monkeypatch, formula.__name__, formula, frozen.sped_up(2)(formula))
    quicker, same = run()
    assert quicker.seconds < 0.75 * plan.seconds and same == answer
    for module, name in CONSTANTS:
        replace_everywhere(monkeypatch, name, vars(module)[name], vars(module)[name] / 2)
    assert run()[1] == answer


def test_the_batches_are_those_of_the_release():
    """If this fails after retuning a formula, restore its numbers and use `sped_up`."""
    released = json.loads(Path(__file__).with_name("batches.json").read_text())
    assert {name: first_batch(name) for name in REQUESTS} == released
