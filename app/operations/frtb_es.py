"""The FRTB's stressed, liquidity-adjusted ES, and the capital charge that it gives."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import date
from typing import get_args

import numpy as np

from app.core.backtests import overlap
from app.core.books.revalued import Revalued
from app.core.books.stress import exposures_of, part_of
from app.core.costs import memory
from app.core.costs import stress as cost
from app.core.costs.books import revaluing
from app.core.history.source import Source
from app.core.notices.base import Notice, gather
from app.core.notices.errors import RiskError, TooFewObservationsError
from app.core.notices.quoting import listing, quoted, quoted_list
from app.core.numerics.arrays import Bools
from app.core.regulation import shortfall
from app.core.regulation.shortfall import BASE_HORIZON, WINDOW, AnyFactors, Factors, RevaluedFactors
from app.operations.base import Operation, Part, Plan
from app.operations.data import Book, own_series, prepare, prepare_series, source_for
from app.operations.holdings import SentHoldings
from app.operations.stretches import stretch_of
from app.operations.units import factor_columns
from app.schemas.base import warnings_of
from app.schemas.regulation import CalibratedEs, FrtbEsRequest, FrtbEsResult, RiskClass

# The search for a stress must go back to the start of 2007. Every market had opened by this day.
_SEARCH_FROM = date(2007, 1, 9)


class FrtbEsPlan(Plan[FrtbEsResult]):
    """The reduced factors need the whole history, and the others only the current window."""

    def __init__(self, request: FrtbEsRequest, seed: int, source: Source | None = None) -> None:
        super().__init__(request, seed)
        self.request = request
        source = source_for(request, source, [own_series(request)], series=request.factors)
        self.source, self.quotes = source, source.quotes
        self._check_rows()
        own = SentHoldings.own(request, source.holdable)
        series = source.series_of(own.held)
        self.columns, self.notices = np.flatnonzero(series), list[Notice]()
        self._read_factors()
        self.lead = 0 if request.ten_day else BASE_HORIZON - 1
        """The periods before the one on which the first ten-day loss ends."""
        needed = WINDOW + self.lead
        self.history, self.current = self._books(own)
        periods = self.history.portfolio.periods
        self.bytes = self.history.sample.losses.nbytes + memory.tables(
            4, periods, self.columns.size
        )
        self.seconds = cost.blocks(periods + 4 * needed, self.columns.size)
        self.seconds += len(shortfall.LIQUIDITY_HORIZONS) * cost.moving_es(periods, WINDOW)
        self.seconds += 10 * (1 + len(self.classes)) * cost.moving_es(WINDOW, WINDOW)
        if source.units:
            held, steps = int(own.held.sum()), np.unique(self.horizons).size
            self.bytes += memory.tables(2, periods, held + series.size)
            windows = 3 * (1 + len(self.classes)) + 2
            self.seconds += steps * (revaluing(periods, held) + windows * revaluing(WINDOW, held))

    def _books(self, own: SentHoldings) -> tuple[Book, Book]:
        """Gives the reduced factors' book in the whole history, and the whole book as it is now."""
        request, source = self.request, self.source
        if self.is_reduced.all():
            self._require_a_year(book := own.book(prepare(request, source, own.held)))
            return book, book
        reduced = np.zeros(len(self.quotes.names), bool)
        reduced[self.columns[self.is_reduced]] = True
        latest = request.model_copy(update={"lookback": WINDOW + self.lead})
        if source.units:
            # The instruments need all their factors, so the history is checked by their exposures.
            current = own.book(prepare(latest, source, own.held))
            prepared = prepare_series(request, source, reduced)
            history = prepared.book(exposures_of(current.portfolio) * reduced, False)
            history = replace(history, notices=gather(history, prepared.caveats(reduced)))
            self._require_a_year(history)
        else:
            prepared = prepare(request, source, reduced)
            self._require_a_year(
                history := prepared.book(own.amounts * reduced, own.are_quantities)
            )
            current = own.book(prepare(latest, source, own.held))
        self._require_a_year(current)
        return history, current

    def _check_rows(self) -> None:
        if self.request.days_passing and self.source.units:
            message = (
                "The charge adds up the ES of many sets of factors, and each would count the "
                "same decay again. Leave it out."
            )
            raise RiskError(message, "days_passing")
        if self.request.ten_day and self.quotes.kind == "prices":
            message = "Prices are levels, not ten-day changes. Send daily ones, and leave this out."
            raise RiskError(message, "ten_day")
        if self.request.ten_day and self.request.compound:
            raise RiskError("Ten-day changes are not compounded again. Leave it out.", "compound")

    def _read_factors(self) -> None:
        factors = self.request.factors
        factor_columns(factors, self.source, "factors")
        names = [self.quotes.names[column] for column in self.columns.tolist()]
        if not names:
            raise RiskError("The book is empty. Give some factor an amount.", self.request.held_as)
        if unknown := [quoted(name) for name in names if name not in factors]:
            what = "risk factor of what is held" if self.source.units else "held series"
            message = f"Every {what} needs a class and a horizon. Missing: {listing(unknown)}."
            raise RiskError(message, "factors")
        if idle := sorted(factors.keys() - names):
            fact = f"These factors have no position, and add nothing: {quoted_list(idle)}."
            self.notices.append(Notice("factor_not_held", fact, subjects=idle))
        held = [factors[name] for name in names]
        self.horizons = np.array([factor.liquidity_horizon for factor in held])
        self.is_reduced: Bools = np.array([factor.reduced for factor in held])
        classes = np.array([factor.risk_class for factor in held])
        self.classes = {name: classes == name for name in get_args(RiskClass) if name in classes}
        for name, members in self.classes.items():
            if not self.is_reduced[members].any():
                raise RiskError(
                    f"The class {name} has no reduced factor that is held, so it has no stressed "
                    "ES. Mark one as reduced, with a proxy if its history is short.",
                    "factors",
                )

    def _require_a_year(self, book: Book) -> None:
        sample, periods = book.sample, book.portfolio.periods
        if sample.dates and sample.period != "day":
            spacing = f"The rows are {f'a {sample.period}' if sample.period else 'not a day'} apart"
            if not self.request.ten_day:
                message = f"{spacing}, so ten of them are not ten days. Send daily data."
                raise RiskError(message, "dataset" if self.request.dataset else "dates")
            message = f"{spacing}, so {WINDOW} of them are not the twelve months of the rule."
            self.notices.append(Notice("not_daily", message))
        if periods < (needed := WINDOW + self.lead):
            dropped = [sample.dropped.message] if sample.dropped else []
            message = (
                f"{WINDOW} ten-day losses need {needed} rows of changes, and there are {periods}. "
                "Send a longer history, or set ten_day if each row is over ten days already."
            )
            field = "lookback" if periods == self.request.lookback else None
            raise TooFewObservationsError(" ".join([message, *dropped]), field)

    def _factors(self, book: Book, chosen: Bools, last: int) -> AnyFactors:
        """Over the `last` periods, and always at today's positions."""
        columns, series, today = self.columns[chosen], book.portfolio, self.current.portfolio
        portfolio = part_of(series.factors if isinstance(series, Revalued) else series, columns)
        if last < portfolio.periods:
            portfolio = portfolio.during(slice(-last, None))
        blocks = portfolio if self.request.ten_day else portfolio.over(BASE_HORIZON, True)
        if isinstance(today, Revalued):
            return RevaluedFactors(blocks.unit_losses, self.horizons[chosen], columns, today)
        return Factors(blocks.unit_losses, today.positions[columns], self.horizons[chosen])

    def merge(self, parts: Sequence[Part]) -> FrtbEsResult:
        is_reduced, periods = self.is_reduced, self.history.portfolio.periods
        everything = np.ones_like(is_reduced)
        current = self._factors(self.current, everything, WINDOW + self.lead)
        history = self._factors(self.history, is_reduced, periods)
        stressed = history.window(first := shortfall.stress_window(history))
        whole = shortfall.calibrate(current, is_reduced, stressed, "the portfolio")
        classes = {
            name: shortfall.calibrate(
                current.only(members), is_reduced, stressed.only(members[is_reduced]), name
            )
            for name, members in self.classes.items()
        }
        share = whole.reduced_current / whole.full_current if whole.full_current else None
        notices = gather(self.history, self.current, self.notices, self._history_caveats())
        notices += _share_caveats(share) + _gain_caveats(current, stressed) + self._row_caveats()
        first += self.lead
        used = self.current.data_used.model_copy(
            update={"first_date": self.history.data_used.first_date}
        )
        return FrtbEsResult(
            observations=periods - self.lead,
            data_used=used,
            stress_window=stretch_of(self.history.sample, first, first + WINDOW - 1),
            imcc=shortfall.imcc(whole, classes.values()),
            reduced_share=share,
            all_classes=CalibratedEs(**whole._asdict()),
            classes={name: CalibratedEs(**found._asdict()) for name, found in classes.items()},
            seed=self.seed_to_report(False),
            warnings=warnings_of(notices),
        )

    def _row_caveats(self) -> list[Notice]:
        """Rows of the other length make every figure about three times too large or too small."""
        losses = self.current.portfolio.total
        if self.request.ten_day:
            advice = "If each row is one day's, leave ten_day out: the charge is far too low."
            return overlap.if_apart(losses, BASE_HORIZON, advice)
        advice = "If each row is over ten days already, set ten_day: the charge is far too high."
        return overlap.if_overlapped(losses, advice)

    def _history_caveats(self) -> Iterator[Notice]:
        rule = "The search for the stress window must reach back to the start of 2007"
        if (calendar := self.quotes.calendar) is None:
            yield Notice("short_stress_history", f"{rule}, which only dates could show.")
        elif (first := calendar.moments[self.history.sample.rows[0]].date()) > _SEARCH_FROM:
            message = f"{rule}, and the data in use begin on {first}. The charge may be too low."
            yield Notice("short_stress_history", message)


def _share_caveats(share: float | None) -> list[Notice]:
    if share is None or share >= shortfall.LEAST_REDUCED_SHARE:
        return []
    message = (
        f"The reduced factors explain {share:.1%} of the current ES, and must explain "
        f"{shortfall.LEAST_REDUCED_SHARE:.0%}."
    )
    return [Notice("low_reduced_share", message, "Add factors to the reduced set.")]


def _gain_caveats(*windows: AnyFactors) -> list[Notice]:
    if all(factors.cascade().min() >= 0 for factors in windows):
        return []
    fact = "Some factors gain even in their tail, and the rule's square counts that as risk."
    advice = "Check that the data are what their field says, and have the right sign."
    return [Notice("negative_var", fact, advice)]


FRTB_ES = Operation(
    "frtb-es", "The FRTB's stressed ES and capital charge", FrtbEsRequest, FrtbEsResult, FrtbEsPlan
)
