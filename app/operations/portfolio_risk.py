"""VaR and ES of many portfolios under one law."""

import math
from functools import partial
from typing import Any

import numpy as np
from pydantic import TypeAdapter

from app.core.books.gauges import Gauge
from app.core.books.held import HeldBook
from app.core.books.holdings import Holdings
from app.core.costs import books as cost
from app.core.costs import memory
from app.core.history.source import Source
from app.core.laws.measures import Measures
from app.core.markets.base import MarketFit
from app.core.notices.base import Notice
from app.core.numerics.arrays import Floats, Ints, spans
from app.core.numerics.spreading import spread
from app.operations.base import Operation, require_room
from app.operations.books import MOST_REVIEWED, BooksPlan, Concerns, is_within
from app.operations.further_books import FurtherBooks
from app.operations.holdings import SentHoldings
from app.operations.limits import limit_caveats
from app.operations.meaning import holdings_caveats
from app.schemas.books import (
    Limit,
    PortfolioRisk,
    PortfolioRiskRequest,
    PortfolioRiskResult,
    TopUnit,
)

# The more portfolios in a batch, the more often each series is used while it is at hand.
_BATCH_VALUES = 2_500_000
_MEASURED_AT_ONCE = 125
# One call for them all spares each portfolio its constructors in Python.
_PORTFOLIOS = TypeAdapter(dict[str, PortfolioRisk])
# What one listed unit weighs, in the numbers that a request may hold.
_UNIT_WEIGHT = 50


class PortfolioRiskPlan(BooksPlan[PortfolioRiskResult]):
    def __init__(
        self, request: PortfolioRiskRequest, seed: int, source: Source | None = None
    ) -> None:
        used = (account.amounts for account in request.portfolios.values())
        super().__init__(request, seed, source, used)
        self.request, self.measures = request, Measures(tuple(request.levels))
        self.accounts = SentHoldings(request.portfolios, self.source.holdable, "portfolios")
        self.open_market(self.accounts.held, self.accounts.held_by_all)
        sent, levels = self.accounts.sent, len(request.levels)
        listed = levels * (sent.size + int(np.diff(sent.starts).clip(0, request.top_units).sum()))
        require_room(_UNIT_WEIGHT * listed, "top_units", "Ask for fewer units, or fewer levels.")
        self.answer_bytes = memory.CONTRIBUTION * listed
        self.seconds += cost.pass_over(self.profile_size, sent.columns.size)
        self.seconds += self.measuring_seconds(sent.size, levels) + cost.presenting(listed)
        if request.top_units:
            self.seconds += cost.contributions(
                self.profile_size, sent.columns.size, sent.size * levels
            )
            each = self.model.book_seconds(self.profile_size, self.horizon, 1)
            self.seconds += sent.columns.size * levels * each

    def answer(self, fit: MarketFit, gauge: Gauge, notices: list[Notice]) -> PortfolioRiskResult:
        notices += holdings_caveats(
            self.request.portfolios.values(), self.prepared.sample, self.source
        )
        holdings, estimates, figures = self.accounts.valued(self.prepared), [], []
        concerns = Concerns(
            self.accounts.names, [*notices, *self.general_caveats(self.measures.levels)]
        )
        limits = [account.limit for account in self.request.portfolios.values()]
        for batch in spans(holdings.size, max(1, _BATCH_VALUES // gauge.rows.shape[1])):
            profiles = gauge.profiles(holdings, batch)
            pieces = [profiles[s.start : s.stop] for s in spans(len(batch), _MEASURED_AT_ONCE)]
            rows = np.vstack(spread(partial(gauge.measure, measures=self.measures), pieces)) + 0.0
            figures.append(rows)
            for index, values in zip(batch, rows.tolist(), strict=True):
                estimates.append(own := self._estimates(values, limits[index]))
                if self.request.top_units or self.horizon.paths:
                    self._add_details(
                        own, holdings.of(index), profiles[index - batch.start], notices
                    )
            concerns.look_at_tails(gauge, self.measures, batch, profiles, rows)
        for index in self.doubtful(holdings):
            total = self.past_losses(holdings, index)
            concerns.add(index, self.prepared.outliers(total, *holdings.of(index)))
        for index, limit in enumerate(limits):
            if limit:
                kept = (each["within_limit"] for each in estimates[index])
                concerns.add(index, limit_caveats(limit, kept))
        rows = np.vstack(figures)
        es = self.measures.split(rows)[1]
        riskiest = np.argsort(-es[:, 0], kind="stable").tolist()
        for index in riskiest[:MOST_REVIEWED]:
            own_book = holdings.part(range(index, index + 1))
            if index in batch:  # The last batch is still at hand, and is often the only one.
                profile = profiles[index - batch.start]
            else:
                profile = gauge.profiles(own_book, range(1))[0]
            concerns.add(index, self._review(fit, own_book, profile, rows[index]))
        further = FurtherBooks(self, fit, holdings, concerns)
        further.check_portfolios(riskiest[MOST_REVIEWED:], es.max(axis=1).tolist())
        notices += concerns.notices
        named = zip(self.accounts.names, estimates, self._values(holdings), strict=True)
        return PortfolioRiskResult(
            portfolios=_PORTFOLIOS.validate_python(
                {
                    name: {"estimates": own, "net_value": net, "gross_value": gross}
                    for name, own, (net, gross) in named
                }
            ),
            data_used=self.prepared.data_used(),
            **self.shared_fields(self.measures.levels, notices),
        )

    def _review(
        self, fit: MarketFit, own: Holdings, profile: Floats, values: Floats
    ) -> list[Notice]:
        # A perfect hedge's profile is zero, where its past losses keep their rounding.
        is_past = self.gauge.is_on(self.prepared.losses) and profile.any()
        totals = profile if is_past else self.past_losses(own, 0)
        if self.horizon.is_blocks:
            totals = np.append(totals, own.positions @ self.fitting.unit_losses[own.columns])
        book = HeldBook(self.gauge, own.dense(self.held.size), profile=profile)
        return self.review(fit, book, totals, self.measures, values)

    def _estimates(self, values: list[float], limit: Limit | None) -> list[dict[str, Any]]:
        """The fields of one portfolio's `PortfolioEstimate` at each level."""
        levels, found = self.measures.levels, list[dict[str, Any]]()
        for i, level in enumerate(levels):
            var, es = values[i], values[len(levels) + i]
            is_kept = is_within(limit, var, es) if limit and limit.level in (None, level) else None
            found.append(
                {"level": level, "var": var, "es": es, "within_limit": is_kept, "units": []}
            )
        return found

    def _add_details(
        self,
        estimates: list[dict[str, Any]],
        held: tuple[Ints, Floats],
        profile: Floats,
        notices: list[Notice],
    ) -> None:
        """Adds one portfolio's Monte Carlo errors and largest contributions to its estimates."""
        errors = self.simulation_errors(profile, self.measures, notices)
        units = self._top_units(self.gauge, *held) if self.request.top_units else None
        for i, each in enumerate(estimates):
            each.update(monte_carlo_standard_error=errors[i], units=units[i] if units else [])

    def _top_units(self, gauge: Gauge, columns: Ints, positions: Floats) -> list[list[TopUnit]]:
        """Lists one portfolio's largest contributions at each level."""
        law, names, found = gauge.held_in(columns, positions), self.prepared.names, []
        for level in self.request.levels if columns.size else ():
            _, es, marginal_var, marginal_es = law.allocate(level)
            parts = marginal_es * positions + 0.0
            largest = np.argsort(-np.abs(parts), kind="stable")[: self.request.top_units]
            found.append(
                [
                    TopUnit(
                        name=names[columns[i]],
                        es_contribution=parts[i],
                        var_contribution=marginal_var[i] * positions[i] + 0.0,
                        share=parts[i] / es if es else math.nan,
                        marginal_es=marginal_es[i],
                    )
                    for i in largest.tolist()
                ]
            )
        return found

    def _values(self, holdings: Holdings) -> list[tuple[float | None, float | None]]:
        """Net and gross. Unknown where a position only multiplies an amount or a change."""
        values = self.prepared.values_of(
            holdings.positions, holdings.columns, self.accounts.counted
        )
        nets, grosses = holdings.totals(values).tolist(), holdings.totals(abs(values)).tolist()
        may_know = self.accounts.is_counted | self.source.quotes.is_relative
        return [
            (net, gross) if is_known and not math.isnan(net) else (None, None)
            for net, gross, is_known in zip(nets, grosses, may_know.tolist(), strict=True)
        ]


PORTFOLIO_RISK = Operation(
    "portfolio-risk",
    "VaR and ES of many portfolios on one history",
    PortfolioRiskRequest,
    PortfolioRiskResult,
    PortfolioRiskPlan,
)
