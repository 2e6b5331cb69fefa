"""How often 95% intervals hold the true VaR and ES at 0.975, and how often they warn.

python -m benchmarks.coverage [REPLICATIONS]
"""

import sys
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from app.core.laws.parametric import standard_law
from app.core.numerics.arrays import Floats
from app.core.numerics.seeds import Stream
from app.core.studies import Process
from benchmarks.sweep import Body, answer, model_of

LEVEL, RESAMPLES = 0.975, 200
PROCESSES = {
    "normal": Process(1.0, 0.0, 0.0),
    "t(4)": Process(1.0, 0.0, 0.0, 4.0),
    "GARCH-t(6)": Process(0.02, 0.08, 0.9, 6.0),
    "GARCH": Process(0.02, 0.08, 0.9),
}


class Case(NamedTuple):
    process: str
    size: int
    model: str
    interval: str = "bootstrap"
    method: str | None = None
    """Of a horizon of ten."""
    route: str = "risk"


KINDS = ("bootstrap", "block_bootstrap", "asymptotic", "order_statistic")
CASES = [
    *(Case("t(4)", size, "historical") for size in (250, 1000, 2000, 4000)),
    *(Case("t(4)", 2000, "historical", kind) for kind in KINDS[1:]),
    *(Case("t(4)", 2000, name) for name in ("kernel", "gpd", "hill", "normal", "age_weighted")),
    Case("t(4)", 2000, "student_t", "parametric"),
    Case("normal", 2000, "normal", "parametric"),
    *(Case("GARCH-t(6)", 2000, "historical", kind) for kind in KINDS),
    *(Case("normal", 2000, "historical", kind, "overlapping") for kind in KINDS),
    Case("GARCH-t(6)", 2000, "garch historical", method="simulation"),
    Case("t(4)", 2000, "historical", method="square_root"),
    *(Case("GARCH-t(6)", 2000, "ewma historical", kind) for kind in KINDS[::3]),
    *(Case("GARCH-t(6)", 2000, f"garch {name}") for name in ("historical", "innovations")),
    *(
        Case("normal", 2000, name, route="allocation")
        for name in ("historical", "kernel", "normal")
    ),
    Case("t(4)", 500, "student_t", route="allocation"),
    *(
        Case("GARCH", 2000, name, route="allocation")
        for name in ("historical", "ewma t", "dcc historical", "bekk historical")
    ),
]


def _measures(losses: Floats) -> Floats:
    var = np.quantile(losses, LEVEL)
    return np.array([var, losses[losses > var].mean()])


@cache
def _long_run(process: str, horizon: int) -> Floats:
    losses = PROCESSES[process].simulate(4_000_000, Stream(10**6))[0]
    return _measures(losses.reshape(-1, horizon).sum(axis=1))


def _ten_days_from(process: Process, volatility: float) -> Floats:
    rng, variance, totals = np.random.default_rng(0), volatility**2, 0.0
    for _ in range(10):
        losses = np.sqrt(variance) * standard_law(process.df).sample((200_000,), rng)
        totals, variance = (
            totals + losses,
            process.omega + process.alpha * losses**2 + process.beta * variance,
        )
    return _measures(totals)


def _trial(case: Case, seed: int) -> tuple[Body, Floats]:
    """A request, and the truth: tomorrow's for a conditional model, and else the long run's."""
    process = PROCESSES[case.process]
    losses, volatility = process.simulate(case.size, Stream(seed))
    first, *rest = case.model.split()
    today = volatility[-1] * np.array(standard_law(process.df).var_and_es(LEVEL))
    truth = today if rest else _long_run(case.process, 10 if case.method else 1)
    if case.method == "simulation":
        truth = _ten_days_from(process, volatility[-1])
    if case.route == "risk":
        body: Body = {
            "losses": losses,
            "model": model_of(first if rest else None, (rest or [first])[0]),
        }
        return body | {
            "horizon": 10 if case.method else 1,
            "horizon_method": case.method,
            "paths": 10_000,
        }, truth
    # Two units that add up to these losses, so that the total's truth is known.
    spread = process.simulate(case.size, Stream(seed).child(1))[0]
    model = {"type": first} | ({"innovations": rest[0]} if rest else {})
    if first == "bekk":
        model["structure"] = "diagonal"
    return {
        "losses": {"a": (losses + spread) / 2, "b": (losses - spread) / 2},
        "model": model,
    }, truth


def holds(interval: dict[str, Any] | None, truth: float) -> float:
    if interval is None:
        return np.nan
    return float((interval["lower"] or -np.inf) <= truth <= (interval["upper"] or np.inf))


def measure(case: Case, replications: int) -> Floats:
    """The shares of intervals that hold VaR, that hold ES, and that say what they leave out."""
    rows = []
    for seed in range(replications):
        body, truth = _trial(case, seed)
        interval = {"type": case.interval, "resamples": RESAMPLES}
        result = answer(case.route, body | {"levels": [LEVEL], "interval": interval, "seed": seed})
        found = result["estimates" if case.route == "risk" else "allocations"][0]
        warns = any(w["code"].startswith("interval_") for w in result["warnings"])
        rows.append([*map(holds, (found["var_interval"], found["es_interval"]), truth), warns])
    return np.asarray(np.mean(rows, axis=0))


def main(replications: int = 200) -> None:
    print("| route | data | days | model | interval | VaR | ES | warns |\n" + "|---" * 8 + "|")
    for case in CASES:
        shares = " | ".join(f"{s:.0%}".replace("nan%", "") for s in measure(case, replications))
        model = ", ".join(filter(None, (case.model, case.method)))
        named = f"{case.route} | {case.process} | {case.size} | {model} | {case.interval}"
        print(f"| {named} | {shares} |", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
