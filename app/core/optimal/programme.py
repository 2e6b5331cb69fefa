"""Rockafellar and Uryasev's (2000) linear programme, on only the scenarios and trades that matter.

HiGHS solves it on the worst scenarios and the likeliest candidates. Scenarios that then pass VaR,
and candidates that would improve the objective, are added until there are none. That is exact.
"""

import copy
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from app.core.laws.levels import tail_probability
from app.core.notices.errors import FitError
from app.core.numerics.arrays import Bools, Floats, Ints
from app.core.numerics.spreading import stop_if_told
from app.core.optimal.problem import Problem, Scenarios
from app.core.optimal.start import is_dense, near_least_es

_FIRST_TAILS, _COLUMNS_AT_ONCE = 2.0, 50
_TOLERANCE = 1e-9
# No trade may pass this multiple of the usual size until enough scenarios hold it back.
_FAR = 1e5
_MOST_ROUNDS = 500
# A run takes one to three pivots for each row and column.
_MOST_PIVOTS_EACH = 50
# Losses this small, per unit of position, are rounding: the candidate is cash.
_RISKLESS = 1e-12


class Unbounded(Exception):  # noqa: N818
    """The objective improves for ever along these (candidates,) trades."""

    def __init__(self, direction: Floats) -> None:
        self.direction = direction


def new_solver() -> Any:
    """Makes a silent HiGHS that works alike on every machine, and keeps its basis between runs."""
    import highspy

    solver = highspy.Highs()
    for option, value in {"output_flag": False, "presolve": "off", "parallel": "off"}.items():
        solver.setOptionValue(option, value)
    for option in ("primal_feasibility_tolerance", "dual_feasibility_tolerance"):
        solver.setOptionValue(option, _TOLERANCE)
    return solver


def outcome(solver: Any) -> str:
    """Runs the solver, and gives "optimal", "infeasible" or "unbounded". Else it refuses."""
    stop_if_told()
    most = _MOST_PIVOTS_EACH * (solver.getNumRow() + solver.getNumCol())
    solver.setOptionValue("simplex_iteration_limit", most)
    for _ in range(2):
        solver.run()
        status = solver.getModelStatus().name
        if status in ("kOptimal", "kInfeasible", "kUnbounded"):
            return str(status[1:].lower())
        solver.clearSolver()  # A basis that was carried over can be too poor to go on from.
    raise FitError(
        f"The solver stopped before the optimum ({status[1:]}). Bound the trades, or leave out "
        "candidates that nearly repeat others.",
        "candidates",
    )


def packed(dense: Floats, places: Ints) -> tuple[int, Any, Any, Floats]:
    """Lays out dense rows, whose entries belong at `places`, as HiGHS takes a sparse matrix."""
    starts = np.arange(len(dense), dtype=np.int32) * dense.shape[1]
    indices = np.broadcast_to(places, dense.shape).astype(np.int32).ravel()
    return dense.size, starts, indices, dense.ravel()


class Legs:
    """The programme's unknowns: how far each candidate is bought, or sold, beyond its least trade.

    Each is scaled to losses of unit size. `rows` are the constraints on them.
    """

    def __init__(self, problem: Problem, sizes: Floats, scale: float) -> None:
        """`sizes` are those of the candidates' losses, and `scale` that of a typical total."""
        self.least = least = np.clip(0.0, problem.lower, problem.upper)
        room = np.concatenate([problem.upper - least, least - problem.lower])
        self.candidate = np.tile(np.arange(least.size), 2)[room > 0]
        signs = np.repeat([1.0, -1.0], least.size)[room > 0]
        self.step = signs * scale / sizes[self.candidate]
        """The trade that one of each is."""
        self.room = room[room > 0] / np.abs(self.step)
        rows, bounds = np.zeros((len(problem.constraints), self.step.size)), []
        for row, each in zip(rows, problem.constraints, strict=True):
            fold = np.abs if each.on_sizes else np.positive
            row[:] = each.weights[self.candidate] * fold(self.step)
            size, used = np.abs(row).max(initial=0.0) or 1.0, each.weights @ fold(least)
            row /= size
            bounds.append([(each.lower - used) / size, (each.upper - used) / size])
        self.rows, self.bounds = rows, np.reshape(bounds, (-1, 2)).T

    def trades(self, amounts: Floats) -> Floats:
        """Gives the (candidates,) trades that these (legs,) amounts make."""
        moves = np.bincount(self.candidate, amounts * self.step, self.least.size)
        return np.asarray(self.least + moves)


class Programme:
    """One problem in HiGHS, which can be solved again with other probabilities or candidates."""

    def __init__(self, problem: Problem, scenarios: Scenarios) -> None:
        self.problem, self.scenarios = problem, scenarios
        sizes = scenarios.sizes()
        sizes[sizes < _RISKLESS] = sizes.max() if sizes.max() >= _RISKLESS else 1.0
        self._unit = self._scale = scale = _typical_total(problem, scenarios, sizes)
        self._legs = legs = Legs(problem, sizes, scale)
        self._book = scenarios.total(legs.least) / scale
        self._far, self._room = _FAR, legs.room
        self._solver = solver = new_solver()
        # Column 0 is VaR. The first rows are the constraints, and then comes that on ES.
        self._has_limit, count = problem.es_limit is not None, len(legs.rows)
        solver.addVar(-np.inf, np.inf)
        solver.addRows(count, *legs.bounds, 0, np.zeros(count, np.int32), [], [])
        limit = np.inf if problem.es_limit is None else problem.es_limit / scale
        solver.addRow(-np.inf, limit, 1, [0], [1.0 * self._has_limit])
        solver.changeColCost(0, 1.0 * (not self._has_limit))
        self._active, self._leg_columns = np.empty((2, 0), np.int64)
        self._chosen, self._excess_columns = np.empty((2, 0), np.int64)
        self._costs = self._leg_costs(problem.returns)
        self.is_dense = not self._has_limit and is_dense(
            problem.lower, problem.upper, self._book.size
        )
        """If so, a new programme solves other scenarios sooner than this one's basis does."""
        if self.is_dense:
            self._start_from(near_least_es(problem, scenarios, scale / sizes, scale))
        else:
            self._start()

    def _leg_costs(self, returns: Floats | None) -> Floats:
        legs, costs = self._legs, self.problem.costs
        if not self._has_limit or returns is None or costs is None:
            return np.zeros(legs.step.size)
        net = costs[legs.candidate] * np.abs(legs.step) - returns[legs.candidate] * legs.step
        self._unit = np.abs(net).max(initial=0.0) or 1.0
        return np.asarray(net / self._unit)

    def _start(self) -> None:
        legs, scenarios = self._legs, self.scenarios
        even = legs.trades(np.minimum(legs.room, 1 / max(legs.step.size, 1)))
        worst = scenarios.worst(scenarios.total(even), self.problem.level, _FIRST_TAILS)
        self._add_scenarios(worst)
        promise = scenarios.candidates[:, worst].mean(axis=1)[legs.candidate]
        promise = self._costs if self._has_limit else promise * np.sign(legs.step)
        self._add_legs(np.argsort(promise, kind="stable")[:_COLUMNS_AT_ONCE])

    def _start_from(self, trades: Floats) -> None:
        """Starts near these trades. A scenario ties at VaR for each candidate that is used."""
        legs, scenarios, level = self._legs, self.scenarios, self.problem.level
        amounts = np.maximum((trades - legs.least)[legs.candidate] / legs.step, 0.0)
        used, total = np.flatnonzero(amounts > _TOLERANCE), scenarios.total(trades)
        tails = _FIRST_TAILS + 1.2 * used.size / (total.size * tail_probability(level))
        self._add_scenarios(scenarios.worst(total, level, tails))
        self._add_legs(used)
        var = total[scenarios.worst(total, level, 1.0)[-1]]
        excess = np.maximum(total[self._chosen] - var, 0.0)
        # HiGHS makes its first basis of the values that lie between their bounds.
        values = np.concatenate([[var / self._scale], excess / self._scale, amounts[used]])
        solution = self._solver.getSolution()
        solution.col_value = values
        self._solver.setSolution(solution)

    def _losses(self, legs: Ints, scenarios: Ints) -> Floats:
        block = self.scenarios.candidates[np.ix_(self._legs.candidate[legs], scenarios)]
        return np.asarray(block * (self._legs.step[legs] / self._scale)[:, None])

    def _tail_weights(self, scenarios: Ints) -> Floats:
        return self.scenarios.probabilities[scenarios] / tail_probability(self.problem.level)

    def _add_scenarios(self, new: Ints) -> None:
        """Each brings its excess over VaR, and the row: loss - VaR - excess <= 0."""
        solver, count, weights = self._solver, new.size, self._tail_weights(new)
        columns = solver.getNumCol() + np.arange(count)
        in_limit = packed(weights[:, None] * self._has_limit, np.array([len(self._legs.rows)]))
        zeros, free = np.zeros(count), np.full(count, np.inf)
        solver.addCols(count, weights * (not self._has_limit), zeros, free, *in_limit)
        entries = np.column_stack([self._losses(self._active, new).T, -np.ones((count, 2))])
        places = np.tile(np.append(self._leg_columns, [0, 0]), (count, 1))
        places[:, -1] = columns
        solver.addRows(count, -free, -self._book[new], *packed(entries, places))
        self._chosen = np.append(self._chosen, new)
        self._excess_columns = np.append(self._excess_columns, columns)

    def _add_legs(self, new: Ints) -> None:
        solver, count, rows = self._solver, new.size, self._legs.rows
        columns = solver.getNumCol() + np.arange(count)
        entries = np.column_stack(
            [rows[:, new].T, np.zeros(count), self._losses(new, self._chosen)]
        )
        room, places = np.minimum(self._room[new], self._far), np.arange(entries.shape[1])
        solver.addCols(count, self._costs[new], np.zeros(count), room, *packed(entries, places))
        self._active = np.append(self._active, new)
        self._leg_columns = np.append(self._leg_columns, columns)

    def _bound_legs(self) -> None:
        room, columns = np.minimum(self._room[self._active], self._far), self._leg_columns
        self._solver.changeColsBounds(columns.size, columns.astype(np.int32), 0 * columns, room)

    def copy(self) -> "Programme":
        """Another programme that starts from this one's basis, and leaves it as it is."""
        other = copy.copy(self)
        other._solver = new_solver()
        other._solver.passModel(self._solver.getLp())
        other._solver.setBasis(self._solver.getBasis())
        return other

    def allow(self, allowed: Bools) -> None:
        """Lets only these (candidates,) be traded beyond their least trade."""
        self._room = np.where(allowed[self._legs.candidate], self._legs.room, 0.0)
        self._bound_legs()

    def reweigh(self, scenarios: Scenarios, returns: Floats | None) -> None:
        """Takes other probabilities for the same losses, and other expected returns."""
        self.problem = replace(self.problem, returns=returns)
        self.scenarios, solver = scenarios, self._solver
        weights, columns = self._tail_weights(self._chosen), self._excess_columns
        if self._has_limit:
            for column, weight in zip(columns.tolist(), weights.tolist(), strict=True):
                solver.changeCoeff(len(self._legs.rows), column, weight)
            self._costs = self._leg_costs(returns)
            weights, columns = self._costs[self._active], self._leg_columns
        solver.changeColsCost(columns.size, columns.astype(np.int32), weights)
        if self._tail_weights(self._chosen).sum() < _FIRST_TAILS:
            worst = scenarios.worst(self._latest, self.problem.level, _FIRST_TAILS)
            self._add_scenarios(np.setdiff1d(worst, self._chosen))

    def solve(self) -> tuple[Floats, float] | None:
        """Gives the best trades and their objective, which is to be low, or None if there are none.

        The objective is in money, but for a constant. It raises `Unbounded` if it has no least.
        """
        amounts = np.zeros(self._legs.step.size)
        for _ in range(_MOST_ROUNDS):
            if (status := outcome(self._solver)) == "unbounded":
                raise Unbounded(self._legs.trades(amounts) - self._legs.least)
            if status == "infeasible":
                if not (idle := np.setdiff1d(np.flatnonzero(self._room), self._active)).size:
                    return None
                self._add_legs(idle)
                continue
            solution = self._solver.getSolution()
            values = np.array(solution.col_value)
            amounts[self._active] = np.clip(values[self._leg_columns], 0, self._room[self._active])
            amounts[amounts < 1e-3 * _TOLERANCE] = 0.0
            trades, legs = self._legs.trades(amounts), self._better_legs(solution.row_dual)
            if (passing := self._passing(trades, values[0])).size:
                self._add_scenarios(passing)
            if legs.size:
                self._add_legs(legs)
            if passing.size or legs.size:
                continue
            if amounts.max(initial=0.0) < self._far / 2:
                return trades, self._unit * self._solver.getObjectiveValue()
            self._far = np.inf
            self._bound_legs()
            self._add_legs(np.setdiff1d(np.flatnonzero(self._room), self._active))
            self._add_scenarios(np.setdiff1d(np.arange(self._book.size), self._chosen))
            self._solver.clearSolver()
        raise FitError(
            "The solver did not settle on an optimum. Use fewer candidates.", "candidates"
        )

    def _passing(self, trades: Floats, var: float) -> Ints:
        """The scenarios outside the programme whose loss passes its VaR, the worst first."""
        self._latest = self.scenarios.total(trades)
        excess = (self._latest / self._scale - var) * (self.scenarios.probabilities > 0)
        excess[self._chosen] = 0.0
        passing = np.flatnonzero(excess > _TOLERANCE)
        return passing[np.argsort(-excess[passing], kind="stable")][: self._chosen.size]

    def _better_legs(self, row_duals: Sequence[float]) -> Ints:
        """The legs outside the programme that would improve it, by their reduced costs."""
        legs = self._legs
        if self._active.size == legs.step.size:
            return np.empty(0, np.int64)
        of_rows, _, of_scenarios = np.split(
            np.array(row_duals), [len(legs.rows), len(legs.rows) + 1]
        )
        binding = np.flatnonzero(of_scenarios)
        slopes = self.scenarios.candidates[:, self._chosen[binding]] @ of_scenarios[binding]
        reduced = (
            self._costs - of_rows @ legs.rows - slopes[legs.candidate] * legs.step / self._scale
        )
        reduced[self._active] = 0.0
        better = np.flatnonzero((reduced < -_TOLERANCE) & (self._room > 0))
        most = max(_COLUMNS_AT_ONCE, self._active.size // 2)
        return better[np.argsort(reduced[better], kind="stable")][:most]


def _typical_total(problem: Problem, scenarios: Scenarios, sizes: Floats) -> float:
    """Guesses the size of the optimum's losses, so that the tolerances suit any currency."""
    least = np.clip(0.0, problem.lower, problem.upper)
    needed = [float(np.abs(scenarios.total(least)).mean())]
    for each in problem.constraints:
        if (used := each.weights != 0).any():
            required = abs(float(np.clip(0.0, each.lower, each.upper)))
            needed.append(required * float(np.median(sizes[used] / np.abs(each.weights[used]))))
    # A limit may be far above any ES that the bounds allow.
    reach = 1e3 * max(needed) or float(np.maximum(-problem.lower, problem.upper) @ sizes)
    return max(*needed, min(abs(problem.es_limit or 0.0), reach)) or float(np.median(sizes))
