"""How often percentile and studentized 95% intervals hold the truth at 0.975, and their times.

python -m benchmarks.studentized [SHARE_OF_THE_RUNS [WORD_IN_THE_ROWS]]
"""

import math
import sys
import time
from typing import NamedTuple

import numpy as np

from app.core.laws.measures import Measures
from app.core.laws.parametric import standard_law
from app.core.laws.spectra import ExponentialSpectrum
from app.core.numerics.arrays import Floats
from app.core.numerics.seeds import Stream
from benchmarks.coverage import LEVEL, PROCESSES, holds
from benchmarks.sweep import Body, answer, model_of

METHODS = "percentile", "studentized"
AVERSION = 50


class Case(NamedTuple):
    process: str
    size: int
    model: str
    runs: int
    resamples: int
    route: str = "risk"


CASES = [
    *(Case("t(4)", size, "historical", 1000, 499) for size in (250, 500, 1000, 2000)),
    Case("GARCH-t(6)", 250, "garch historical", 400, 79),
    Case("GARCH-t(6)", 1000, "garch historical", 300, 79),
    *(Case("t(4)", size, "historical", 400, 79, "allocation") for size in (250, 1000)),
    Case("t(4)", 500, "gpd", 100, 79),
]


def _trial(case: Case, seed: int) -> tuple[Body, Floats]:
    """A request, and tomorrow's true VaR, ES, and spectral measure or first contribution to ES."""
    process = PROCESSES[case.process]
    losses, volatility = process.simulate(case.size, Stream(seed))
    measures = Measures((LEVEL,), (ExponentialSpectrum(AVERSION),))
    truth = volatility[-1] * standard_law(process.df).measure(measures)
    *chosen, estimator = case.model.split()
    if case.route == "risk":
        spectra = [{"type": "exponential", "risk_aversion": AVERSION}]
        model = model_of(chosen[0] if chosen else None, estimator)
        return {"losses": losses, "model": model, "spectra": spectra}, truth
    # The spread is independent of the total, so each unit contributes half of it.
    spread = process.simulate(case.size, Stream(seed).child(1))[0]
    units = {"a": (losses + spread) / 2, "b": (losses - spread) / 2}
    model = model_of(chosen[0], estimator) if chosen else {"type": estimator}
    return {"losses": units, "model": model}, np.append(truth[:2], truth[1] / 2)


def _intervals(result: Body) -> list[Body]:
    found = (result.get("estimates") or result["allocations"])[0]
    if "units" in found:
        third = found["units"][0]["es_contribution_interval"]
    else:
        third = result["spectral"][0]["interval"]
    return [found["var_interval"], found["es_interval"], third]


def measure(case: Case, methods: tuple[str, ...] = METHODS) -> Floats:
    """(methods, 4): the shares of intervals that hold each truth, and the mean processor time."""
    rows = np.empty((case.runs, len(methods), 4))
    for seed in range(case.runs):
        body, truth = _trial(case, seed)
        for row, method in zip(rows[seed], methods, strict=True):
            interval = {"type": "bootstrap", "resamples": case.resamples, "method": method}
            asked = body | {"levels": [LEVEL], "interval": interval, "seed": seed}
            start = time.process_time()
            result = answer(case.route, asked)
            row[:] = *map(holds, _intervals(result), truth), time.process_time() - start
    return np.asarray(rows.mean(axis=0))


def main(share: float = 1.0, word: str = "") -> None:
    print("Each cell has the percentile interval's coverage, and then the studentized one's.\n")
    print("| data | days | model | runs | resamples | VaR | ES | spectral, or a part | time |")
    print("|---" * 9 + "|")
    for case in CASES:
        model = ("allocation, " if case.route == "allocation" else "") + case.model
        if word not in (named := f"{case.process} | {case.size} | {model}"):
            continue
        runs = math.ceil(share * case.runs)
        measure(case._replace(runs=1))  # Loads the kernels.
        plain, studentized = measure(case._replace(runs=runs))
        cells = " | ".join(
            f"{100 * p:.1f}, {100 * s:.1f} ± {100 * math.sqrt(s * (1 - s) / runs):.1f}"
            for p, s in zip(plain[:3], studentized[:3], strict=True)
        )
        ratio = studentized[3] / plain[3]
        print(f"| {named} | {runs} | {case.resamples} | {cells} | {ratio:.2f} |", flush=True)


if __name__ == "__main__":
    main(float(sys.argv[1]) if sys.argv[1:] else 1.0, *sys.argv[2:])
