"""Requests whose seeded answers depend on where their work is cut, under each cost formula.

`batches.json` holds what release 1.1.0 gives for `{name: first_batch(name) for name in REQUESTS}`.
"""

from app.operations.catalogue import OPERATIONS
from app.schemas.parsing import parse
from tests.release.cases.v1_0_0 import ESTIMATORS, JOINT_MODELS, SPECTRA, of, one, pair
from tests.support import encode

FILTERS = {
    **{name: of(name) for name in ("ewma", "garch", "gjr", "egarch", "aparch")},
    "garch_t": of("garch", innovations="t", p=2),
    **{name: of("garch", fit_method=name) for name in ("lad", "whittle")},
}
MODELS = {
    **{name: {"estimator": estimator} for name, estimator in ESTIMATORS.items()},
    **{name: {"filter": chosen} for name, chosen in FILTERS.items()},
    "innovations": {"filter": FILTERS["garch_t"], "estimator": of("innovations")},
    "exact_correction": {"bias_correction": of("exact")},
    "block_correction": {"bias_correction": of("block_bootstrap", resamples=20_000)},
}
MARKETS = JOINT_MODELS | {
    f"filtered_{name}": of("filtered", filter=FILTERS[name]) for name in ("ewma", "garch")
}


def _requests():
    blocks = {"interval": of("block_bootstrap", resamples=20_000)}
    for name, model in MODELS.items():
        yield f"risk/{name}", {**one(5_000), **blocks, "model": model}
        yield f"rolling-backtest/{name}", {**one(5_000), "window": 1_000, "models": {"m": model}}
    for name in ("exact", "kernel_cdf", "student_t", "gpd"):
        model = {"model": MODELS[name], "spectra": SPECTRA}
        yield f"risk/spectra/{name}", {**one(3_000), **blocks, **model}
    paths = {"horizon": 10, "horizon_method": "simulation"}
    yield "risk/paths", {**one(1_000), **blocks, **paths, "model": MODELS["garch"]}
    long = {**pair(5_000), "window": 1_000}
    for name, model in MARKETS.items():
        if name != "ewma_normal":  # It has no interval, and no release drew a resample for it.
            yield f"allocation/{name}", {**pair(1_000), **blocks, "model": model}
        yield f"rolling-allocation/{name}", {**long, "refit_every": 3, "models": {"m": model}}
    yield "rolling-backtest/paths", {**long, **paths, "models": {"m": MODELS["garch"]}}
    yield "rolling-allocation/paths", {**long, **paths, "models": {"m": MARKETS["dcc_t"]}}
    yield "kernel-conditional-risk/band", {**one(1_000), **blocks}
    yield "backtest/var", {**one(2_000), "level": 0.9, "var": [1e4] * 2_000, "resamples": 99_999}


REQUESTS = dict(_requests())


def plan_of(route, body):
    operation = OPERATIONS[route]
    return operation.plan(parse(operation.request, encode(body), None))


def first_batch(name):
    """The number of resamples or windows in the first chunk. The others but the last match it."""
    route = name.partition("/")[0]
    plan = plan_of(route, REQUESTS[name])
    if route.startswith("rolling"):
        return len(plan.work[0][1])
    return plan.batches[0][2] if route == "risk" else len(plan.batches[0])
