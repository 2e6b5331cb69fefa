"""How well models forecast real series and books a day ahead.

    python -m benchmarks.quality FOLDER

FOLDER holds the published series. One half of the cases chooses a model for a series and one for
a book, and the other half judges them. The exit status is 1 if the book's misses its target there.
"""

import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from app.core.backtests import scores
from app.core.backtests.battery import Forecasts
from app.core.history.portfolio import Portfolio
from app.core.laws.measures import Measures
from app.core.numerics.arrays import Floats
from app.core.numerics.seeds import Stream
from app.core.rolling.schedule import Schedule
from app.core.rolling.series import roll
from app.schemas.allocation import FilteredAllocationModel
from app.schemas.model import Model
from benchmarks.quality_cases import WINDOW, Case, books, series

LEVEL, REFIT_EVERY, BOOK_TARGET = 0.975, 20, 0.05
_EWMA, _GPD = {"type": "ewma"}, {"type": "gpd"}
_REVERTING = {"type": "ewma", "reversion": 0.02}
MODELS: dict[str, dict[str, Any]] = {
    "historical": {},
    "filtered": {"type": "filtered"},
    "riskmetrics": {"filter": _EWMA, "estimator": {"type": "innovations"}},
    "ewma": {"filter": _EWMA},
    "ewma gpd": {"filter": _EWMA, "estimator": _GPD},
    "reverting": {"filter": _REVERTING},
    "reverting gpd": {"filter": _REVERTING, "estimator": _GPD},
    "garch": {"filter": {"type": "garch"}},
    "gjr": {"filter": {"type": "gjr", "innovations": "t"}},
    "aparch gpd": {"filter": {"type": "aparch", "innovations": "t"}, "estimator": _GPD},
}


class Trial(NamedTuple):
    """A choice among `candidates`, which are names in MODELS, or averages of them joined by +."""

    cases: Callable[[Path, int], Iterator[Case]]
    baseline: str
    candidates: tuple[str, ...]
    others: tuple[str, ...] = ()
    """Reported, but never chosen."""
    daily: tuple[str, ...] = ()
    """Refitted every day, as `filtered` always is. The rest are refitted every REFIT_EVERY days."""

    @property
    def names(self) -> tuple[str, ...]:
        return self.baseline, *self.candidates, *self.others


SERIES = Trial(
    series,
    "garch",
    (
        *("historical", "riskmetrics", "ewma", "reverting", "gjr", "aparch gpd"),
        *("ewma gpd + aparch gpd", "reverting gpd + aparch gpd", "reverting + gjr"),
    ),
)
# A book's model serves a what-if, which measures many books in a call. So it may fit nothing.
_UNFITTED = "historical", "ewma", "reverting"
BOOKS = Trial(books, "filtered", _UNFITTED, others=("garch",), daily=_UNFITTED)


class Scored(NamedTuple):
    """A case's outcomes, with a row for each day that was forecast and a column for each model."""

    kind: str
    fz0: pd.DataFrame
    violated: pd.DataFrame


def forecast(name: str, book: Portfolio, daily: bool) -> Floats:
    """Gives the (days, 2) VaR and ES of the days after the book's first window."""
    days = range(book.periods - WINDOW)
    if "type" in MODELS[name]:
        joint = FilteredAllocationModel.model_validate(MODELS[name]).build()
        fits = (joint.fit(book.during(slice(day, day + WINDOW))) for day in days)
        return np.array([fit.law.allocate(LEVEL)[:2] for fit in fits])
    model = Model.model_validate(MODELS[name]).build_parts()
    schedule = Schedule(book.periods, WINDOW, refit_every=1 if daily else REFIT_EVERY)
    asked = Measures((LEVEL,)), np.array([1 - LEVEL])
    with np.errstate(all="ignore"):
        return roll(model, book.total, schedule, *asked, Stream(1), days).values


def scored(trial: Trial, case: Case) -> Scored:
    """Rolls the trial's models through the case, whose positions are reset at each refit."""
    losses, names = np.ascontiguousarray(case.losses), tuple(case.losses)
    stretches = [
        Portfolio(
            names=names,
            unit_losses=losses[start : start + WINDOW + REFIT_EVERY],
            positions=case.positions(losses[start : start + WINDOW]),
        )
        for start in range(0, len(losses) - WINDOW, REFIT_EVERY)
    ]
    realised = np.concatenate([book.total[WINDOW:] for book in stretches])
    members = {member for name in trial.names for member in name.split(" + ")}
    risk = {
        name: np.vstack([forecast(name, book, name in trial.daily) for book in stretches])
        for name in members
    }
    fz0, violated = {}, {}
    for name in trial.names:
        var, es = np.mean([risk[member] for member in name.split(" + ")], axis=0).T
        fz0[name] = scores.fz_losses(Forecasts(realised, LEVEL, var, es))
        violated[name] = realised > var
    dates = case.losses.index[WINDOW:]
    return Scored(case.kind, pd.DataFrame(fz0, dates), pd.DataFrame(violated, dates))


def gain(runs: Sequence[Scored], name: str, baseline: str) -> tuple[float, float]:
    """Gives the mean over cases of the fall in mean FZ0 from the baseline's, and its error.

    Cases share their dates, so the variance between calendar months is added to that between cases.
    """
    daily = [run.fz0[baseline] - run.fz0[name] for run in runs]
    means = np.array([gains.mean() for gains in daily])
    deviations = pd.concat([(gains - gains.mean()) / len(gains) for gains in daily]) / len(runs)
    months = deviations.groupby(pd.DatetimeIndex(deviations.index).to_period("M")).sum()
    return float(means.mean()), float(np.sqrt(means.var(ddof=1) / len(runs) + (months**2).sum()))


def report(trial: Trial, choosing: Sequence[Scored], judging: Sequence[Scored]) -> float:
    """Prints the trial's tables, and gives the chosen model's gain on the judging half."""

    def cells(runs: Sequence[Scored], name: str) -> str:
        mean, error = gain(runs, name, trial.baseline)
        better = np.mean([run.fz0[name].mean() < run.fz0[trial.baseline].mean() for run in runs])
        violations = np.mean([run.violated[name].mean() for run in runs])
        return f"{mean:.3f} ({error:.3f}) | {better:.0%} | {violations:.1%} |"

    first = {name: gain(choosing, name, trial.baseline)[0] for name in trial.names}
    best = max((trial.baseline, *trial.candidates), key=first.__getitem__)
    print(f"\n{len(choosing)} cases choose {best}, and {len(judging)} judge it.\n")
    print("| model | gain, first half | gain | better | violations |\n|---|---|---|---|---|")
    for name in trial.names:
        print(f"| {name} | {first[name]:.3f} | {cells(judging, name)}")
    print("\n| kind | cases | gain | better | violations |\n|---|---|---|---|---|")
    for kind in dict.fromkeys(run.kind for run in judging):
        runs = [run for run in judging if run.kind == kind]
        print(f"| {kind} | {len(runs)} | {cells(runs, best)}")
    return gain(judging, best, trial.baseline)[0]


def main(folder: str) -> int:
    with ProcessPoolExecutor() as pool:

        def run(trial: Trial) -> float:
            halves = (trial.cases(Path(folder), half) for half in (0, 1))
            return report(trial, *(list(pool.map(partial(scored, trial), h)) for h in halves))

        run(SERIES)
        return int(run(BOOKS) < BOOK_TARGET)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
