"""From a request for an optimum to the core's problem, whose amounts are all positions."""

import math

import numpy as np

from app.core.notices.errors import RiskError
from app.core.notices.quoting import quoted
from app.core.numerics.arrays import Floats, Ints
from app.core.optimal.problem import Constraint, Problem
from app.operations.holdings import column_named, floats_of
from app.operations.prepared import Prepared
from app.schemas.optimal import EsBudgets, MostReturn, OptimalPortfolioRequest


def problem_of(
    request: OptimalPortfolioRequest, prepared: Prepared, book: Floats, columns: Ints, each: Floats
) -> Problem:
    """States the problem, all but its expected returns.

    `book` is the (units,) positions, and `columns` are the candidates' among those. `each` is the
    position that a trade of 1 in each candidate is.
    """
    candidates, objective = request.candidates.values(), request.objective
    lowest = np.nan_to_num(floats_of([c.min for c in candidates]), nan=-np.inf)
    highest = np.nan_to_num(floats_of([c.max for c in candidates]), nan=np.inf)
    lower, upper = np.sort([lowest * each, highest * each], axis=0)
    names, budgets = tuple(request.candidates), None
    if isinstance(objective, EsBudgets):
        budgets = np.array([(objective.budgets or {}).get(name, 1.0) for name in names])
        if (short := np.flatnonzero(lower < -(1 + 1e-9) * np.abs(book[columns]))).size:
            message = "A budget is for a long position, and this one may go short. Raise its min."
            raise RiskError(message, f"candidates.{names[short[0]]}.min")
    if isinstance(objective, MostReturn):
        _require_returns(request, prepared, columns)
    return Problem(
        names,
        request.level,
        lower,
        upper,
        tuple(_constraints(request, prepared, book, columns)),
        request.most_trades,
        es_limit=objective.es_limit if isinstance(objective, MostReturn) else None,
        costs=floats_of([c.cost for c in candidates]),
        budgets=budgets,
        held=book[columns],
    )


def _require_returns(request: OptimalPortfolioRequest, prepared: Prepared, columns: Ints) -> None:
    if (units := prepared.source.units) is None:
        return
    for column, (name, candidate) in zip(columns.tolist(), request.candidates.items(), strict=True):
        if candidate.expected_return is None and not units.instruments[column].earns_mean:
            message = (
                f"The mean of {quoted(name)}'s scenarios is no expected return: it leaves out "
                "interest and decay. Send its own."
            )
            raise RiskError(message, f"candidates.{name}.expected_return")


def _constraints(
    request: OptimalPortfolioRequest, prepared: Prepared, book: Floats, columns: Ints
) -> list[Constraint]:
    ones, found, source = np.ones(columns.size), [], prepared.source
    if request.total is not None:
        found.append(Constraint("total", ones, request.total, request.total))
    if request.most_traded is not None:
        found.append(Constraint("most_traded", ones, -math.inf, request.most_traded, True))
    for index, each in enumerate(request.constraints):
        field, weights = f"constraints[{index}]", np.zeros(book.size)
        for name, weight in each.weights.items():
            # What is neither held nor a candidate adds nothing to the sum.
            if name in source.holdable.column_of or not source.has(name):
                weights[column_named(name, source.holdable, f"{field}.weights.{name}")] = weight
        now = float(weights @ book)
        lower = -math.inf if each.min is None else each.min - now
        upper = math.inf if each.max is None else each.max - now
        found.append(Constraint(field, weights[columns], lower, upper))
    return found
