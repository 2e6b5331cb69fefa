"""Why ES moved between two dates. The chunks are the fits of the markets at those dates."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import islice
from typing import NamedTuple

import numpy as np

from app.core.books.base import HeldFit, OnMarket
from app.core.books.change import carried_over, split_change
from app.core.books.revalued import Revalued
from app.core.costs import books as cost
from app.core.costs import memory
from app.core.history.gaps import FEWEST_SHARED
from app.core.history.source import Source
from app.core.laws.measures import Measures
from app.core.markets.base import MarketFit
from app.core.markets.laws import MarketLaw
from app.core.notices.base import Notice, gather
from app.core.notices.errors import RiskError
from app.core.notices.quoting import quoted_list
from app.core.numerics.arrays import Bools, Floats
from app.operations.base import FittingPlan, Operation, Part
from app.operations.book_caveats import book_caveats
from app.operations.data import FEW, Book, own_series, prepare_series, source_for, valued
from app.operations.fitting import Fitting, treats_series_apart
from app.operations.holdings import SentHoldings
from app.operations.horizons import OverHorizon
from app.operations.meaning import holdings_caveats, split_caveats
from app.schemas.base import warnings_of
from app.schemas.horizon import HorizonSettings, MonteCarloError
from app.schemas.risk_change import DatedRisk, EsChange, RiskChangeRequest, RiskChangeResult

_SIDES = BEFORE, AFTER = "before", "after"


class _Corner(NamedTuple):
    """One side's positions in one side's market."""

    positions: str
    market: str

    def __str__(self) -> str:
        if self.positions == self.market:
            return self.market.capitalize()
        return f"The positions {self.positions} in the market {self.market}"


class _Measured(NamedTuple):
    risk: DatedRisk
    parts: Floats
    """ES, and then each unit's contribution."""
    notices: list[Notice]


class RiskChangePlan(FittingPlan[RiskChangeResult]):
    """Each corner is what /v1/allocation gives: a gap in one book costs the other no row."""

    def __init__(self, request: RiskChangeRequest, seed: int, source: Source | None = None) -> None:
        super().__init__(request, seed)
        self.horizon, self.model = request.build_horizon(), request.market().seeded(self.stream)
        self.sides = {s: request.model_copy(update=dict(getattr(request, s))) for s in _SIDES}
        is_apart = treats_series_apart(self.model, self.horizon)
        used = [own_series(side) for side in self.sides.values()]
        self.request, self.source = request, source_for(request, source, used, FEW * is_apart)
        self.fittings: dict[tuple[str | None, bytes], Fitting] = {}
        self.corners: dict[_Corner, tuple[Fitting, Book]] = {}
        self.notices: list[Notice] = []
        if request.marks:
            self._assign_marks()
        # After comes first with instruments, since its closes complete their terms on both sides.
        for side in reversed(_SIDES) if self.source.units else _SIDES:
            self._open_own(side)
        for corner in (_Corner(AFTER, BEFORE), _Corner(BEFORE, AFTER)):
            self._open_crossed(corner)
        if len(self.corners) == len(_SIDES):
            message = f"Neither book can be put in the other's market. {self.notices[0].message}"
            raise RiskError(message, "before.end")
        self.pieces = [(f, i) for f in self.fittings.values() for i in range(len(f.pieces))]
        self.chunks = len(self.pieces)
        self.seconds = sum(f.seconds + f.law_seconds(self.stream) for f in self.fittings.values())
        self.bytes = sum(fitting.bytes for fitting in self.fittings.values())
        for fitting, book in self.corners.values():
            periods, series = fitting.history.unit_losses.shape
            self.seconds += cost.contributions(self.horizon.paths or periods, series, 1)
            self.seconds += self.model.book_seconds(periods, self.horizon, 1 + series)
            self.seconds += cost.path_errors(self.horizon.paths, 1)
            if self.source.units:
                size, units = max(self.horizon.paths, periods), book.portfolio.positions.size
                # Blocks and paths are checked against one period's law, which is revalued too.
                passes = 1 + (self.horizon.periods > 1)
                self.seconds += passes * cost.revaluing(size, units)
                self.seconds += cost.contributions(size, units, 1)
                self.bytes += memory.tables(1, periods, units) + memory.tables(passes, size, units)

    def _assign_marks(self) -> None:
        """Marks are levels now: of a side without an `end`, or else of one that ends the data."""
        now = [side for side in _SIDES if self.sides[side].end is None]
        if not now and (calendar := self.source.quotes.calendar):
            for side, asked in self.sides.items():
                field = f"{side}.end"
                if calendar.between(None, asked.end, (field, field)).stop == len(calendar.dates):
                    now.append(side)
            if not now:
                message = "Marks are levels now, and both sides end before the data do."
                raise RiskError(f"{message} Leave out marks, or after.end.", "marks")
        for side in set(_SIDES).difference(now):
            self.sides[side] = self.sides[side].model_copy(update={"marks": None})

    def _open_own(self, side: str) -> None:
        asked, quotes = self.sides[side], self.source.quotes
        with _blaming(_Corner(side, side)):
            if found := asked.misfit(quotes.kind, quotes.price_changes, bool(quotes.calendar)):
                raise RiskError(*found)
            own = SentHoldings.own(asked, self.source.holdable)
            self._open(_Corner(side, side), own.amounts, own.are_quantities)

    def _open_crossed(self, corner: _Corner) -> None:
        portfolio = self._book(corner.positions).portfolio
        series, market = portfolio.series_held, corner.market
        # A proxy lends a risk factor its changes, but no level to value an instrument at.
        absent = self._unborn(series, market, 1) if self.source.units else []
        why = "had next to no history"
        if not absent:
            try:
                with _blaming(corner):
                    self._open(corner, *carried_over(portfolio))
                return
            except RiskError:
                absent = self._unborn(series, market, FEWEST_SHARED + self.source.quotes.lead)
                if not absent:
                    absent, why = self._expired(portfolio.positions != 0, market), "had expired"
                if not absent:
                    raise
        message = (
            f"{quoted_list(absent)} {why} in the market {market}, so the change is "
            "split in the one order that does not need it."
        )
        self.notices.append(Notice("one_order", message, subjects=absent))

    def _unborn(self, series: Bools, market: str, fewest: int) -> list[str]:
        """Lists those of the (series,) mask that have under `fewest` values by then."""
        quotes, stop = self.source.quotes, self._book(market).sample.rows[-1] + 1
        gappy = quotes.gappy[series[quotes.gappy]]
        values = np.isfinite(quotes.values[gappy, :stop]).sum(axis=1)
        return [quotes.names[c] for c in gappy[values < fewest]]

    def _expired(self, held: Bools, market: str) -> list[str]:
        """Lists those of the (units,) mask that can no longer be valued on that market's date."""
        there, names = self._book(market).portfolio, []
        if isinstance(there, Revalued):
            for column in np.flatnonzero(held).tolist():
                try:
                    there.operator.value(np.array([column]))
                except RiskError:
                    names.append(there.names[column])
        return names

    def _open(self, corner: _Corner, amounts: Floats, are_quantities: Bools | bool) -> None:
        asked, source, held = self.sides[corner.market], self.source, amounts != 0
        series = source.series_of(held)
        key = asked.end, series[source.quotes.gappy].tobytes()
        fitting = self.fittings.get(key) or Fitting(
            prepare_series(asked, source, series), self.model, self.horizon
        )
        prepared = valued(asked, source, fitting.prepared, held, self._closes(fitting))
        self.corners[corner] = fitting, prepared.book(amounts, are_quantities)
        self.fittings[key] = fitting

    def _closes(self, fitting: Fitting) -> tuple[tuple[str, float], ...]:
        """The closes after, where they differ. An option's volatility holds at one level only."""
        if not (self.source.units and self.corners):
            return ()
        closes, names = self._book(AFTER).sample.last_prices, self.source.quotes.names
        differ = (closes != fitting.prepared.sample.last_prices) & (closes != 0)
        return tuple((names[c], float(closes[c])) for c in np.flatnonzero(differ).tolist())

    def _book(self, side: str) -> Book:
        return self.corners[_Corner(side, side)][1]

    def run_chunk(self, index: int) -> Part:
        fitting, piece = self.pieces[index]
        return fitting.run_chunk(piece)

    def merge(self, parts: Sequence[Part]) -> RiskChangeResult:
        measured: dict[_Corner, _Measured] = {}
        remaining = iter(parts)
        for fitting in self.fittings.values():
            corners = [corner for corner, (own, _) in self.corners.items() if own is fitting]
            with _blaming(corners[0]):
                fit = fitting.fit(list(islice(remaining, len(fitting.pieces))))
                # Both markets draw the same random numbers, which keeps noise out of the change.
                law = fitting.law(fit, self.stream)
            for corner in corners:
                with _blaming(corner):
                    measured[corner] = self._measure(*self.corners[corner], fit, law)
        before, after = (measured[_Corner(side, side)] for side in _SIDES)
        horizon = self.horizon
        return RiskChangeResult(
            observations=after.risk.observations,
            data_used=self._book(AFTER).data_used,
            level=self.request.level,
            before=before.risk,
            after=after.risk,
            es_change=self._change({corner: found.parts for corner, found in measured.items()}),
            settings=HorizonSettings(
                horizon=horizon.periods, horizon_method=horizon.method, paths=horizon.paths or None
            ),
            seed=self.seed_to_report(horizon.paths > 0 or self.model.is_random),
            warnings=warnings_of(gather(self.notices, self._own_caveats(), self._told(measured))),
        )

    def _measure(self, fitting: Fitting, book: Book, fit: MarketFit, law: MarketLaw) -> _Measured:
        held = HeldFit(OnMarket(self.model), fitting.holding(book.portfolio, book.prepared), fit)
        joint, measures = held.holding(law, self.horizon.scale), Measures((self.request.level,))
        var, es, _, marginal_es = joint.allocate(self.request.level)
        over, values = OverHorizon(book.portfolio, self.horizon), np.array([var, es])
        caveats = book_caveats(
            over, held, joint, measures, values, self.request.has_dynamics, book.prepared
        )
        risk = DatedRisk(
            **dict(book.data_used),
            var=var,
            es=es,
            observations=fit.history.periods,
            monte_carlo_standard_error=MonteCarloError.of(joint.total_errors(measures)),
        )
        return _Measured(risk, np.append(es, marginal_es * joint.positions), gather(book, caveats))

    def _change(self, parts: dict[_Corner, Floats]) -> EsChange:
        change = split_change(
            parts[_Corner(BEFORE, BEFORE)],
            parts[_Corner(AFTER, AFTER)],
            parts.get(_Corner(AFTER, BEFORE)),
            parts.get(_Corner(BEFORE, AFTER)),
        )
        column_of = self.source.holdable.column_of
        sent = self.request.before.amounts | self.request.after.amounts
        names = [name for name in sent if name in column_of]
        places = [1 + column_of[name] for name in names]
        units = [dict(zip(names, part[places].tolist(), strict=True)) for part in change]
        return EsChange(
            total=change.total[0],
            from_positions=change.from_positions[0],
            from_market=change.from_market[0],
            units=units[0],
            units_from_positions=units[1],
            units_from_market=units[2],
        )

    def _own_caveats(self) -> list[Notice]:
        sides = self.request.before, self.request.after
        of_holdings = holdings_caveats(sides, self._book(AFTER).sample)
        return self._order_caveats() + of_holdings + self._split_caveats()

    def _split_caveats(self) -> list[Notice]:
        if not self.source.splits:
            return []
        before, after = self.request.before.quantities or {}, self.request.after.quantities or {}
        counts = {name: np.array([before[name], after[name]]) for name in before if name in after}
        dates = [self._book(side).data_used.as_of or "" for side in _SIDES]
        return split_caveats(self.source, dates, counts)

    def _order_caveats(self) -> list[Notice]:
        if self._book(BEFORE).sample.rows[-1] <= self._book(AFTER).sample.rows[-1]:
            return []
        return [Notice("sides_reversed", "Before ends later than after.", "Are they swapped?")]

    def _told(self, measured: dict[_Corner, _Measured]) -> Iterator[Notice]:
        """Each notice once, and with its corner unless both sides have it.

        A note is left out if those of its code so far name all its subjects. After comes first.
        """
        sides = [measured[_Corner(side, side)].notices for side in _SIDES]
        first: dict[Notice, _Corner] = {}
        for corner in self.corners:
            for notice in measured[corner].notices:
                first.setdefault(notice, corner)
        noted: dict[str, set[str]] = {}
        for corner in dict.fromkeys([_Corner(AFTER, AFTER), *self.corners]):
            notes = [n for n in first if first[n] == corner and n.severity == "note"]
            for note in notes:
                if note.code in noted and noted[note.code].issuperset(note.subjects):
                    del first[note]
            for note in notes:
                noted.setdefault(note.code, set()).update(note.subjects)
        for notice, corner in first.items():
            is_shared = all(notice in notices for notices in sides)
            yield notice if is_shared else notice.within(str(corner))


@contextmanager
def _blaming(corner: _Corner) -> Iterator[None]:
    """Says which corner an error is about, and points it at that side's own fields."""
    try:
        yield
    except RiskError as error:
        head = (error.field or "").partition(".")[0]
        if head in ("positions", "quantities", "end"):
            error.field = f"{corner.market if head == 'end' else corner.positions}.{error.field}"
        else:
            error.message = f"{corner}: {error.message}"
        raise


RISK_CHANGE = Operation(
    "risk-change", "Why ES moved", RiskChangeRequest, RiskChangeResult, RiskChangePlan
)
