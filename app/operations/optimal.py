"""The trades that make a book best, and the ES to expect of them on days that they never saw."""

import math
from dataclasses import replace

import numpy as np

from app.core.books.engine import Gauge
from app.core.books.held import HeldBook
from app.core.books.revalued import hold_portfolio
from app.core.costs import memory
from app.core.costs import optimal as cost
from app.core.history.series import subjects_of
from app.core.history.source import Source
from app.core.laws.discrete import Discrete
from app.core.laws.measures import Measures
from app.core.markets.base import MarketFit
from app.core.markets.filtered.model import FilteredFit
from app.core.notices.base import Notice
from app.core.notices.errors import RiskError
from app.core.notices.quoting import quoted_list
from app.core.numerics.arrays import ROUNDING_NOISE, Floats, Ints
from app.core.numerics.lazy import lazy
from app.core.numerics.spreading import spread_drawn
from app.core.optimal.folds import FOLDS, Fold, folds_of
from app.core.optimal.problem import Optimum, Scenarios
from app.core.optimal.solving import LimitTooLow, Solver
from app.core.optimal.start import is_dense
from app.core.optimal.subsets import most_solves_for
from app.operations.base import Operation
from app.operations.books import BooksPlan, unless_said
from app.operations.data import own_series
from app.operations.holdings import SentHoldings, columns_named, floats_of
from app.operations.optimal_problem import problem_of
from app.schemas.optimal import (
    HeldAfter,
    OptimalPortfolioRequest,
    OptimalPortfolioResult,
    RiskAfter,
    RiskBefore,
)

# A branch of the random stream that the optimum's own paths do not use.
_FOLD_PATHS = 50
# Beyond these multiples of its own ES, an optimum's cross-validated ES is a caution, or serious.
_NOTABLE, _FAR_APART = 1.15, 4 / 3


class OptimalPortfolioPlan(BooksPlan[OptimalPortfolioResult]):
    def __init__(
        self, request: OptimalPortfolioRequest, seed: int, source: Source | None = None
    ) -> None:
        super().__init__(
            request, seed, source, [own_series(request), dict.fromkeys(request.candidates, 1.0)]
        )
        self.request, units = request, self.source.holdable
        self.own = own = SentHoldings.own(request, units)
        self.columns = columns = columns_named(request.candidates, units, "candidates")
        held = own.held.copy()
        held[columns] = True
        self.open_market(held, own.held)
        self.positions = self.prepared.positions(own.amounts, own.are_quantities)
        counted = np.full(columns.size, request.amounts == "quantities")
        try:
            self.each = self.prepared.positions_of(np.ones(columns.size), columns, counted)
        except RiskError as error:
            if not (error.field or "").startswith("positions."):
                raise
            raise RiskError(f'{error.message} Set amounts to "quantities".', "amounts") from None
        self.problem = problem_of(request, self.prepared, self.positions, columns, self.each)
        self.most_solves = most_solves_for(self.profile_size, columns.size)
        # A search finds its best subset early, and spends the rest on a proof that no fold needs.
        self.fold_solves = max(self.most_solves // FOLDS**2, 20)
        self._estimate()
        self.answer_bytes = memory.CONTRIBUTION * int(held.sum())

    def _estimate(self) -> None:
        size, problem, count = self.profile_size, self.problem, self.columns.size
        if problem.budgets is None:
            shape = size, problem.lower, problem.upper, problem.level
            one, held = cost.solving(*shape), cost.solver_bytes(*shape)
            if problem.es_limit is None and is_dense(problem.lower, problem.upper, size):
                is_exact = not any(each.on_sizes for each in problem.constraints)
                one = cost.solving_dense(size, count) + (0.0 if is_exact else one / 2)
                held = max(held, cost.guess_bytes(size, count))
        else:
            has_book = bool(np.delete(self.positions, self.columns).any())
            one = cost.budgeting(size, count, problem.level, has_book)
            held = cost.budget_bytes(size, count)
        self.seconds += (1 + FOLDS) * one
        if (most := problem.most_trades) and most < count:
            self.seconds += cost.searching(size, count, most, self.most_solves, one)
            self.seconds += FOLDS * cost.searching(size, count, most, self.fold_solves, one)
        if self.paths:
            self.seconds += (1 + FOLDS) * self.horizon.seconds(self.model, self.series_held.size)
        # A fold's solver is held beside the optimum's.
        self.bytes += memory.tables(2, size, count) + 2 * held
        self.piece_bytes += memory.tables(2, size, count) + held
        self.piece_bytes += memory.paths(self.paths, 0, self.held.size)

    def _scenarios(self, gauge: Gauge) -> Scenarios:
        rows, probabilities = gauge.rows, self.fitting.history.probabilities
        is_whole = np.array_equal(self.columns, np.arange(len(rows)))
        if probabilities is None:
            probabilities = np.full(rows.shape[1], 1 / rows.shape[1])
        candidates = rows if is_whole else rows[self.columns]
        return Scenarios(gauge.profile(self.positions), candidates, probabilities)

    def _returns(self, hidden: Ints | None = None) -> Floats:
        """The (units,) expected returns over the horizon: as sent, or else the sample's means."""
        history, horizon = self.fitting.history, self.horizon
        weights = (
            np.ones(history.periods)
            if history.probabilities is None
            else history.probabilities.copy()
        )
        if hidden is not None:
            weights[hidden] = 0.0
        weights *= (1 if horizon.is_blocks else horizon.periods) / weights.sum()
        returns = -(self.fitting.unit_losses @ weights)
        returns[self.columns] = np.where(
            np.isnan(self._sent_returns), returns[self.columns], self._sent_returns
        )
        return np.asarray(returns)

    @lazy
    def _sent_returns(self) -> Floats:
        return floats_of(
            [candidate.expected_return for candidate in self.request.candidates.values()]
        )

    def answer(self, fit: MarketFit, gauge: Gauge, notices: list[Notice]) -> OptimalPortfolioResult:
        request, returns, scenarios = self.request, self._returns(), self._scenarios(gauge)
        solver = Solver(replace(self.problem, returns=returns[self.columns]), self.most_solves)
        optimum = solver.solve(scenarios)
        # The book that the answer describes is the one that the reported trades make.
        trades, positions = optimum.trades / self.each, self.positions.copy()
        for bounds in zip(*((c.min, c.max) for c in request.candidates.values()), strict=True):
            sent = floats_of(list(bounds))
            trades = np.where(np.isclose(trades, sent, rtol=1e-13, atol=0), sent, trades)
        positions[self.columns] += trades * self.each
        before = HeldBook(gauge, self.positions).allocate(request.level)
        book = HeldBook(gauge, positions)
        after = book.allocate(request.level)
        slopes = (
            after.marginal_es if optimum.tail_weights is None else gauge.rows @ optimum.tail_weights
        )
        totals = positions @ self.prepared.losses
        if self.horizon.is_blocks:
            totals = np.append(totals, positions @ self.fitting.unit_losses)
        measures = Measures((request.level,))
        notices += unless_said(
            self.review(fit, book, totals, measures, np.array(after[:2])), notices
        )
        validated = self._cross_validated(fit, solver, scenarios, notices)
        noise = math.sqrt(ROUNDING_NOISE) * float(np.abs(scenarios.book).max())
        notices += _overfitting_caveats(after.es, validated, noise) + self._caveats(optimum)
        paid = float(
            floats_of([c.cost for c in request.candidates.values()]) @ np.abs(optimum.trades)
        )
        units = [
            HeldAfter(
                name=self.prepared.names[c],
                position=positions[c] + 0.0,
                es_contribution_before=before.marginal_es[c] * self.positions[c] + 0.0,
                es_contribution=slopes[c] * positions[c] + 0.0,
            )
            for c in np.flatnonzero((positions != 0) | (self.positions != 0)).tolist()
        ]
        gain = float(returns @ positions) - paid
        return OptimalPortfolioResult(
            level=request.level,
            trades=dict(zip(request.candidates, (trades + 0.0).tolist(), strict=True)),
            before=RiskBefore(var=before.var + 0.0, es=before.es + 0.0),
            after=RiskAfter(
                var=after.var, es=after.es, expected_return=gain, cost=paid, units=units
            ),
            cross_validated_es=validated,
            proved_best=optimum.is_proved,
            data_used=self.prepared.data_used_by(self.positions, self.own.are_quantities),
            **self.shared_fields(measures.levels, notices),
        )

    def _split(
        self, fit: MarketFit, whole: Scenarios, index: int, fold: Fold
    ) -> tuple[Scenarios, Scenarios]:
        """Gives the scenarios to choose a fold's optimum on, and those to judge it on."""
        if not self.paths:
            if np.count_nonzero(np.delete(whole.probabilities, fold.hidden)) < 2:
                raise RiskError("It has too few scenarios.")
            own = whole.book[fold.tested], whole.candidates[:, fold.tested]
            return whole.without(fold.hidden), Scenarios(*own, whole.probabilities[fold.tested])
        assert isinstance(fit, FilteredFit)
        periods, compounds = fit.history.periods, self.prepared.sample.compounds
        drawn, everything = [], self.prepared.hold(self.held.astype(float))
        for part, days in enumerate((np.delete(np.arange(periods), fold.hidden), fold.tested)):
            stream = self.stream.child(_FOLD_PATHS, index, part)
            paths = self.paths * days.size // periods
            law = fit.ahead_from(days, self.horizon.periods, paths, compounds, stream)
            drawn.append(self._scenarios(hold_portfolio(law, everything).gauge))
        return drawn[0], drawn[1]

    def _cross_validated(
        self, fit: MarketFit, solver: Solver, whole: Scenarios, notices: list[Notice]
    ) -> float:
        """Every fold starts from the whole optimum's basis, so none depends on another."""
        overlap = (self.horizon.periods - 1) * self.horizon.overlaps
        folds = list(folds_of(fit.history.periods, overlap))

        def branch(index: int) -> tuple[int, Solver]:
            return index, solver.branch(self.fold_solves)

        def judge(branched: tuple[int, Solver]) -> tuple[Floats, Floats]:
            index, own = branched
            seen, unseen = self._split(fit, whole, index, folds[index])
            seeks_return = self.problem.es_limit is not None
            returns = self._returns(folds[index].hidden)[self.columns] if seeks_return else None
            try:
                trades = own.solve(seen, returns).trades
            except LimitTooLow as error:
                trades = error.least.trades
            return unseen.total(trades), unseen.probabilities

        try:
            judged = spread_drawn(branch, judge, range(len(folds)), self.seconds / (1 + FOLDS))
        except RiskError as error:
            fact = (
                "With a fifth of the days left out there is no optimum, so it could not be "
                "cross-validated. Its ES may be far too low."
            )
            notices.append(Notice("optimum_overfitted", fact, error.message))
            return math.nan
        law = Discrete(*map(np.concatenate, zip(*judged, strict=True)))
        return law.var_and_es(self.request.level)[1]

    def _caveats(self, optimum: Optimum) -> list[Notice]:
        notices, names = [], self.problem.names
        guessed = [names[c] for c in np.flatnonzero(np.isnan(self._sent_returns)).tolist()]
        if guessed and self.problem.es_limit is not None:
            listed = quoted_list(guessed)
            fact = f"The expected returns of {listed} are sample means, which are mostly noise."
            advice = "Send each candidate's expected_return."
            subjects = subjects_of(guessed, range(len(guessed)))
            notices.append(Notice("returns_from_sample", fact, advice, subjects))
        if not optimum.is_proved:
            fact = "The search among the candidates was cut short, so a better choice may exist."
            notices.append(Notice("not_proved_best", fact, "Offer fewer candidates."))
        return notices


def _overfitting_caveats(es: float, validated: float, noise: float) -> list[Notice]:
    """Warns where the ES on other days is far above the optimum's own."""
    excess = validated - es
    if not excess > max((_NOTABLE - 1) * abs(es), noise):
        return []
    fact = (
        f"On days that it did not see, such an optimum has an ES of {validated:,.6g}, against "
        f"{es:,.6g} on its own. The trades partly fit noise."
    )
    advice = "Plan with cross_validated_es. Use more days, fewer candidates or tighter bounds."
    is_far = excess > (_FAR_APART - 1) * abs(es)
    return [Notice("optimum_overfitted", fact, advice, severity=None if is_far else "caution")]


OPTIMAL_PORTFOLIO = Operation(
    "optimal-portfolio",
    "The best hedge, the least-ES portfolio, or ES budgets",
    OptimalPortfolioRequest,
    OptimalPortfolioResult,
    OptimalPortfolioPlan,
)
