"""How often ordinary requests on real share prices get a warning, and which.

python -m benchmarks.false_alarms [REQUESTS] [UNIVERSE ...]

The prices are read from the folder that TAILGAUGE_REFERENCE_DIR names.
"""

import os
import sys
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.sweep import Body, answer

# Each universe's file, the field that takes it, and the columns of its shares.
# Severities were tuned on the first two, with seed 0.
UNIVERSES = {
    "dow": ("dow30_log_returns.csv", "log_returns", slice(30)),
    "sp500-tuning": ("sp500_471_closes_2015_2020.csv.xz", "prices", slice(235)),
    "sp500": ("sp500_471_closes_2015_2020.csv.xz", "prices", slice(235, 471)),
    "transatlantic": ("multi_asset_closes.csv", "prices", slice(10)),
}
REPORTED_SEED = 1
MOST_SERIOUS, MOST_ABOVE_NOTE = 0.03, 1 / 3

ROUTES = ("risk", "allocation", "what-if", "portfolio-risk")
SIZES = (1, 3, 5, 10, 20, 30)
LOOKBACKS = (250, 500, 750, 1000)
LEVELS = (0.95, 0.975, 0.99)
HORIZONS = (1, 1, 1, 5, 10)
MODELS: tuple[Body, ...] = (
    {"type": "historical"},
    {"type": "historical"},
    {"type": "normal"},
    {"type": "ewma"},
    {"type": "filtered"},
    {"estimator": {"type": "student_t"}},
    {"filter": {"type": "ewma", "reversion": 0.02}},
    {"filter": {"type": "garch"}},
    {"filter": {"type": "gjr", "innovations": "t"}},
)


def ordinary_requests(universe: str, count: int, seed: int = 0) -> Iterator[tuple[str, Body]]:
    """Draws routes and bodies: half of the books are long, and the others long and short."""
    file, field, shares = UNIVERSES[universe]
    folder = Path(os.environ["TAILGAUGE_REFERENCE_DIR"]) / "data"
    table = pd.read_csv(folder / file, index_col=0).iloc[:, shares].dropna(how="all")
    rng = np.random.default_rng(seed)

    def pick(choices: tuple[Any, ...]) -> Any:
        return choices[rng.integers(len(choices))]

    for index in range(count):
        route, lookback, level, horizon = map(pick, (ROUTES, LOOKBACKS, LEVELS, HORIZONS))
        names = list(rng.choice(table.columns, min(pick(SIZES), table.shape[1]), replace=False))
        amounts = 1e6 * rng.uniform(0.5, 1.5, len(names))
        amounts[1::2] *= -1 if index % 2 else 1
        end = rng.integers(lookback + 10, len(table) + 1)
        rows, model = table[names].iloc[end - lookback - 10 : end], pick(MODELS)
        body: Body = {
            field: {name: rows[name].to_numpy(copy=True) for name in names},
            "dates": list(rows.index),
            "missing": "carry",
            "lookback": lookback,
            "model": model,
            "horizon": horizon,
            "seed": index,
        }
        if horizon > 1 and ("filter" in model or model.get("type") in ("ewma", "filtered")):
            body["paths"] = 10_000
        elif horizon > 1:
            body["horizon_method"] = pick(("non_overlapping", "overlapping", "square_root"))
        book = {"positions": dict(zip(names, amounts.tolist(), strict=True))}
        body |= {"portfolios": {"book": book}} if route == "portfolio-risk" else book
        if route == "what-if":
            body |= {"level": level, "trades": {"buy": {"positions": {names[0]: 1e5}}}}
        else:
            body["levels"] = [level]
        yield route, body


def is_supervisors_choice(body: Body) -> bool:
    """Whether a request is for one day at 0.975, from 250 days."""
    level = body.get("level") or body["levels"][0]
    return (body["lookback"], level, body["horizon"]) == (250, 0.975, 1)


def uses_every_day(body: Body) -> bool:
    """Whether a request reaches its horizon as the docs advise, and not by separate blocks."""
    return body.get("horizon_method") != "non_overlapping"


# Which requests belong to each row, and its targets for serious warnings and for any above a note.
SUBSETS: dict[str, tuple[Callable[[Body], bool], float, float]] = {
    "all": (lambda _: True, MOST_SERIOUS, MOST_ABOVE_NOTE),
    "without `non_overlapping`": (uses_every_day, MOST_SERIOUS, MOST_ABOVE_NOTE),
    "one day, 250 days at 0.975": (is_supervisors_choice, 0.0, 0.0),
}


def warnings_above_note(route: str, body: Body) -> set[tuple[str, str]]:
    """The severity and the code of each warning of a request that is more than a note."""
    found = answer(route, body)["warnings"]
    return {(w["severity"], w["code"]) for w in found if w["severity"] != "note"}


def rates(found: list[set[tuple[str, str]]]) -> tuple[float, float]:
    """The shares of the requests with a serious warning, and with any above a note."""
    serious = sum(any(severity == "serious" for severity, _ in each) for each in found)
    return serious / len(found), sum(map(bool, found)) / len(found)


def main(count: int, universes: list[str]) -> int:
    print(
        "| shares | requests | number | serious | above a note | most often |\n" + "|---" * 6 + "|"
    )
    missed = False
    for universe in universes:
        requests = list(ordinary_requests(universe, count, REPORTED_SEED))
        every = [(body, warnings_above_note(route, body)) for route, body in requests]
        for name, (belongs, most_serious, most_above) in SUBSETS.items():
            if not (found := [warnings for body, warnings in every if belongs(body)]):
                continue
            serious, above = rates(found)
            often = Counter(warning for each in found for warning in each).most_common(6)
            listed = ", ".join(f"{severity} `{code}` {n}" for (severity, code), n in often)
            misses = serious > most_serious or above > most_above
            shares = f"{len(found)} | {serious:.1%} | {above:.1%}"
            print(f"| {universe} | {name} | {shares} | {'**missed:** ' * misses}{listed} |")
            missed |= misses
    return int(missed)


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1]) if sys.argv[1:] else 600, sys.argv[2:] or list(UNIVERSES)))
