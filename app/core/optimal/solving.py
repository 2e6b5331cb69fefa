"""Solves a problem, or says why it has no solution."""

import math
from dataclasses import replace

import numpy as np
from scipy import optimize

from app.core.notices.errors import RiskError
from app.core.notices.quoting import listing, quoted, quoted_list
from app.core.numerics.arrays import Floats
from app.core.optimal.budgets import with_contributions
from app.core.optimal.problem import Constraint, Optimum, Problem, Scenarios
from app.core.optimal.programme import Legs, Programme, Unbounded, new_solver, outcome, packed
from app.core.optimal.subsets import best_subset

_SLACK = 1e-7


class LimitTooLow(RiskError):  # noqa: N818
    """No trades bring ES within the limit. `least` are those that come nearest."""

    def __init__(self, limit: float, es: float, least: Optimum) -> None:
        message = f"The least ES is {es:.10g}, which is above {limit:.10g}. Raise the limit."
        super().__init__(f"{message} Or let more be traded.", "objective.es_limit")
        self.least = least


class Solver:
    """Solves one problem on some scenarios, and then on others, from where it left off."""

    def __init__(self, problem: Problem, most_solves: int) -> None:
        """`most_solves` bounds the search among subsets, where the problem has `most_trades`."""
        self.problem, self.most_solves = problem, most_solves
        self._programme: Programme | None = None

    def branch(self, most_solves: int) -> "Solver":
        """Another solver that goes on from here, so that several can do so side by side."""
        other, last = Solver(self.problem, most_solves), self._programme
        other._programme = last.copy() if last and not last.is_dense else None
        return other

    def solve(self, scenarios: Scenarios, returns: Floats | None = None) -> Optimum:
        """Finds the optimum, with these expected returns if they are not the problem's own."""
        problem = self.problem if returns is None else replace(self.problem, returns=returns)
        if problem.budgets is not None:
            return _budgeted(problem, scenarios)
        last = self._programme
        if last and not last.is_dense and last.scenarios.candidates is scenarios.candidates:
            last.reweigh(scenarios, problem.returns)
            self._programme = last
        else:
            self._programme = Programme(problem, scenarios)
        try:
            if problem.most_trades is not None and problem.most_trades < len(problem.names):
                found = best_subset(self._programme, problem.most_trades, self.most_solves)
            else:
                found = (best := self._programme.solve()) and Optimum(best[0])
        except Unbounded as error:
            raise _unbounded(problem, scenarios, error.direction) from None
        if found is None:
            self._programme = None
            raise self._why_not(problem, scenarios)
        return found._replace(trades=np.clip(found.trades, problem.lower, problem.upper) + 0.0)

    def _why_not(self, problem: Problem, scenarios: Scenarios) -> RiskError:
        if not _can_hold(problem):
            return _conflict(problem)
        if problem.es_limit is not None:
            least = Solver(replace(problem, es_limit=None), self.most_solves).solve(scenarios)
            return LimitTooLow(problem.es_limit, scenarios.es(least.trades, problem.level), least)
        message = f"No choice of {problem.most_trades} candidates was found that meets the bounds"
        return RiskError(f"{message} and the constraints. Allow more trades.", "most_trades")


def _unbounded(problem: Problem, scenarios: Scenarios, direction: Floats) -> RiskError:
    sizes = np.abs(scenarios.candidates).mean(axis=1)
    shares = np.abs(direction) * np.where(sizes > 0, sizes, sizes.max() or 1.0)
    culprits = [c for c in np.argsort(-shares).tolist() if shares[c] > 1e-3 * shares.max()]
    moves = [
        f"{'buy' if direction[c] > 0 else 'sell'} {quoted(problem.names[c])}" for c in culprits
    ]
    return RiskError(
        f"The objective has no bound: in these scenarios it always pays to {listing(moves)}. Give "
        "those a min and a max, set most_traded, or use more scenarios.",
        f"candidates.{problem.names[culprits[0]]}" if culprits else "candidates",
    )


def _can_hold(problem: Problem) -> bool:
    """Whether any trades meet the bounds and the linear constraints."""
    asked = np.abs([bound for each in problem.constraints for bound in each[2:4]])
    scale = asked[np.isfinite(asked)].max(initial=0.0) or 1.0
    legs, solver = Legs(problem, np.ones(len(problem.names)), scale), new_solver()
    solver.addVars(legs.room.size + 1, np.zeros(legs.room.size + 1), np.append(legs.room, 0.0))
    solver.addRows(len(legs.rows), *legs.bounds, *packed(legs.rows, np.arange(legs.room.size)))
    return outcome(solver) != "infeasible"


def _conflict(problem: Problem) -> RiskError:
    """Drops each constraint, and then each candidate's bounds, that the conflict can do without."""
    for each in problem.constraints:
        rest = tuple(other for other in problem.constraints if other is not each)
        problem = problem if _can_hold(fewer := replace(problem, constraints=rest)) else fewer
    names, free = [each.name for each in problem.constraints], np.full(len(problem.names), np.inf)
    field = names[0] if names else "candidates"
    if _can_hold(replace(problem, lower=-free, upper=free)):
        used = np.any([each.weights != 0 for each in problem.constraints], axis=0)
        bounded = np.flatnonzero(used & (np.isfinite(problem.lower) | np.isfinite(problem.upper)))
        listed = quoted_list(problem.names[column] for column in bounded.tolist())
        names.append(f"the min and max of {listed} (min is 0 unless it is sent)")
    what = f"These cannot all hold: {'; '.join(names)}" if names[1:] else f"No trade meets {field}"
    return RiskError(f"{what}. Loosen one, or add candidates.", field)


def _budgeted(problem: Problem, scenarios: Scenarios) -> Optimum:
    """The first constraint is the trades' total. The budgets leave no freedom for any other."""
    assert problem.budgets is not None and problem.held is not None
    budgets, held = problem.budgets / problem.budgets.sum(), problem.held
    rest, wanted = scenarios.total(-held), problem.constraints[0].lower + held.sum()
    if np.abs(rest).max() <= 1e-12 * np.abs(scenarios.book).max():
        rest = np.zeros(rest.size)
    if wanted <= 0:
        raise RiskError("Budgets share out long positions. Send a larger total.", "total")
    beside = replace(scenarios, book=rest)

    def solved(es: float) -> tuple[Floats, Floats]:
        if (found := with_contributions(beside, problem.level, es * budgets)) is None:
            raise _hedges(problem, scenarios)
        return found

    size = wanted * float(np.abs(scenarios.candidates).mean()) or 1.0
    if rest.any():

        def miss(log_es: float) -> float:
            return float(solved(size * math.exp(log_es))[0].sum() / wanted - 1)

        if miss(-9.0) >= 0:
            hedge = quoted(problem.names[int(solved(size * math.exp(-9.0))[0].argmax())])
            message = f"{hedge} hedges the rest of the book, so it can have no share of its ES."
            raise RiskError(f"{message} Leave it out, or use least_es.", "objective.budgets")
        size *= math.exp(optimize.brentq(miss, -9.0, 9.0, xtol=1e-9))
    positions, weights = solved(size)
    trades = positions * wanted / positions.sum() - held
    _require_within(problem, trades, _SLACK * wanted)
    return Optimum(trades, True, weights)


def _hedges(problem: Problem, scenarios: Scenarios) -> RiskError:
    """Budgets exist unless some long portfolio has no risk, and the least ES finds that one."""
    count, alone = len(problem.names), replace(scenarios, book=np.zeros(scenarios.book.size))
    whole = Constraint("total", np.ones(count), 1.0, 1.0)
    long = Problem(problem.names, problem.level, np.zeros(count), np.ones(count), (whole,))
    mix = Solver(long, 0).solve(alone).trades
    names = quoted_list(problem.names[c] for c in np.argsort(-mix).tolist() if mix[c] > 0)
    return RiskError(
        f"A long position in {names} has next to no risk, as a hedge or cash has, so there is no "
        "ES to share out. Leave one out, or use least_es.",
        "objective.budgets",
    )


def _require_within(problem: Problem, trades: Floats, slack: float) -> None:
    outside = np.flatnonzero((trades < problem.lower - slack) | (trades > problem.upper + slack))
    broken = [f"candidates.{problem.names[column]}" for column in outside.tolist()]
    for name, weights, lower, upper, on_sizes in problem.constraints:
        used = weights @ (np.abs(trades) if on_sizes else trades)
        room = slack * np.abs(weights).max()
        broken += [] if lower - room <= used <= upper + room else [name]
    if broken:
        message = f"The budgets and the total settle every trade, and they break {listing(broken)}."
        raise RiskError(f"{message} Loosen that, or change the budgets.", broken[0])
