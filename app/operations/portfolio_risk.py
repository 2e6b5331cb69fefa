"""VaR and ES of many portfolios under one law."""

import math

import numpy as np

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
from app.operations.base import Operation, require_room
from app.operations.books import MOST_REVIEWED, BooksPlan, Concerns, is_within
from app.operations.further_books import FurtherBooks
from app.operations.holdings import SentHoldings
from app.operations.limits import limit_caveats
from app.operations.meaning import holdings_caveats
from app.schemas.books import (
    PortfolioEstimate,
    PortfolioRisk,
    PortfolioRiskRequest,
    PortfolioRiskResult,
    TopUnit,
)

# The more portfolios in a batch, the more often each series is used while it is at hand.
_BATCH_VALUES = 2_500_000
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
        holdings, estimates = self.accounts.valued(self.prepared), []
        concerns = Concerns(
            self.accounts.names, [*notices, *self.general_caveats(self.measures.levels)]
        )
        for batch in spans(holdings.size, max(1, _BATCH_VALUES // gauge.rows.shape[1])):
            profiles = gauge.profiles(holdings, batch)
            rows = gauge.measure(profiles, self.measures) + 0.0
            estimates += [
                self._estimates(gauge, holdings, index, values, profile, notices)
                for index, values, profile in zip(batch, rows.tolist(), profiles, strict=True)
            ]
            concerns.look_at_tails(gauge, self.measures, batch, profiles, rows)
        for index in self.doubtful(holdings):
            total = self.past_losses(holdings, index)
            concerns.add(index, self.prepared.outliers(total, *holdings.of(index)))
        for index, (name, own) in enumerate(zip(self.accounts.names, estimates, strict=True)):
            if limit := self.request.portfolios[name].limit:
                concerns.add(index, limit_caveats(limit, (each.within_limit for each in own)))
        riskiest = sorted(range(holdings.size), key=lambda index: -estimates[index][0].es)
        for index in riskiest[:MOST_REVIEWED]:
            concerns.add(
                index, self._review(fit, holdings.part(range(index, index + 1)), estimates[index])
            )
        further = FurtherBooks(self, fit, holdings, concerns)
        es = [max(each.es for each in own) for own in estimates]
        further.check_portfolios(riskiest[MOST_REVIEWED:], es)
        notices += concerns.notices
        named = zip(self.accounts.names, estimates, self._values(holdings), strict=True)
        return PortfolioRiskResult(
            portfolios={
                name: PortfolioRisk(estimates=own, net_value=net, gross_value=gross)
                for name, own, (net, gross) in named
            },
            data_used=self.prepared.data_used(),
            **self.shared_fields(self.measures.levels, notices),
        )

    def _review(
        self, fit: MarketFit, own: Holdings, found: list[PortfolioEstimate]
    ) -> list[Notice]:
        profile = self.gauge.profiles(own, range(1))[0]
        # A perfect hedge's profile is zero, where its past losses keep their rounding.
        is_past = self.gauge.is_on(self.prepared.losses) and profile.any()
        totals = profile if is_past else self.past_losses(own, 0)
        values = np.transpose([(e.var, e.es) for e in found])
        if self.horizon.is_blocks:
            totals = np.append(totals, own.positions @ self.fitting.unit_losses[own.columns])
        book = HeldBook(self.gauge, own.dense(self.held.size), profile=profile)
        return self.review(fit, book, totals, self.measures, values.ravel())

    def _estimates(
        self,
        gauge: Gauge,
        holdings: Holdings,
        index: int,
        values: list[float],
        profile: Floats,
        notices: list[Notice],
    ) -> list[PortfolioEstimate]:
        levels, limit = (
            self.request.levels,
            self.request.portfolios[self.accounts.names[index]].limit,
        )
        limits = [limit if limit and limit.level in (None, level) else None for level in levels]
        errors = self.simulation_errors(profile, self.measures, notices)
        units = self._top_units(gauge, *holdings.of(index)) if self.request.top_units else None
        return [
            PortfolioEstimate(
                level=level,
                var=values[i],
                es=values[len(levels) + i],
                within_limit=is_within(limits[i], values[i], values[len(levels) + i]),
                monte_carlo_standard_error=errors[i],
                units=units[i] if units else [],
            )
            for i, level in enumerate(levels)
        ]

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
            for net, gross, is_known in zip(nets, grosses, may_know, strict=True)
        ]


PORTFOLIO_RISK = Operation(
    "portfolio-risk",
    "VaR and ES of many portfolios on one history",
    PortfolioRiskRequest,
    PortfolioRiskResult,
    PortfolioRiskPlan,
)
