"""The best choice of at most so many candidates, by branch and bound."""

import math
from dataclasses import replace

import numpy as np

from app.core.numerics.arrays import Bools, Floats
from app.core.optimal.problem import Optimum
from app.core.optimal.programme import Programme, Unbounded

# A subset must improve the objective by this share to count as better.
_BETTER = 1e-9
# A subset of at most this share of the candidates gets a programme of its own.
_FEW = 0.5


def most_solves_for(scenarios: int, candidates: int) -> int:
    """How many programmes a search may solve. It is no time, as answers depend on it."""
    return int(np.clip(3e8 / ((scenarios + 1_000) * (candidates + 10)), 50, 3_000))


def _solve(programme: Programme, allowed: Bools) -> tuple[Floats, float] | None:
    """Solves a small subset apart, so that the whole programme stays near its last basis."""
    kept, scenarios = np.flatnonzero(allowed), programme.scenarios
    if not 0 < kept.size <= _FEW * allowed.size:
        programme.allow(allowed)
        return programme.solve()

    def spread(trades: Floats) -> Floats:
        return np.bincount(kept, trades, allowed.size).astype(float)

    few = replace(scenarios, candidates=scenarios.candidates[kept])
    try:
        found = Programme(programme.problem.among(kept), few).solve()
    except Unbounded as error:
        raise Unbounded(spread(error.direction)) from None
    return found and (spread(found[0]), found[1])


def best_subset(programme: Programme, most: int, most_solves: int) -> Optimum | None:
    """Searches with at most `most_solves` programmes, or gives None if it found no trades at all.

    A branch allows some candidates, and has settled on some of those. Its bound is the optimum with
    all that it allows. It splits on the undecided candidate whose trade is riskiest there.
    """
    problem, losses = programme.problem, programme.scenarios.candidates
    sizes, forced = np.abs(losses).mean(axis=1), (problem.lower > 0) | (problem.upper < 0)
    best: Floats | None = None
    to_beat, solves = math.inf, 0
    waiting: list[tuple[Bools, Bools, Floats | None, float]]
    waiting = [(forced, np.ones(forced.size, bool), None, -math.inf)]
    while waiting and (solves < most_solves or best is None) and solves < 10 * most_solves:
        settled, allowed, trades, bound = waiting.pop()
        if bound >= to_beat or settled.sum() > most:
            continue
        if settled.sum() == most:
            allowed, trades = settled, None
        if trades is None:
            solves += 1
            try:
                if (found := _solve(programme, allowed)) is None or found[1] >= to_beat:
                    continue
                trades, bound = found
            except Unbounded as error:
                if np.count_nonzero(settled | (error.direction != 0)) <= most:
                    raise
                trades, bound = error.direction, -math.inf
        if np.count_nonzero(forced | (trades != 0)) <= most:
            best, to_beat = trades, bound - _BETTER * abs(bound)
            continue
        chosen = np.arange(forced.size) == np.argmax(
            np.where(settled, -1.0, np.abs(trades) * sizes + (trades != 0))
        )
        waiting += [
            (settled, allowed & ~chosen, None, bound),
            (settled | chosen, allowed, trades, bound),
        ]
    programme.allow(np.ones(forced.size, bool))
    is_proved = all(bound >= to_beat for *_, bound in waiting)
    return None if best is None else Optimum(best, is_proved)
