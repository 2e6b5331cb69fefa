"""Why ES moved between two dates. The chunks are the fits of the markets at those dates."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import islice
from typing import NamedTuple

import numpy as np

from app.core.books.base import HeldFit, OnMarket
from app.core.books.change import split_change
from app.core.costs import books as cost
from app.core.history.gaps import FEWEST_SHARED
from app.core.history.source import Source
from app.core.laws.measures import Measures
from app.core.markets.base import MarketFit
from app.core.markets.laws import MarketLaw
from app.core.notices.base import Notice, gather
from app.core.notices.errors import RiskError
from app.core.notices.quoting import listing, quoted
from app.core.numerics.arrays import Floats
from app.operations.base import FittingPlan, Operation, Part
from app.operations.book_caveats import book_caveats
from app.operations.data import FEW, Book, own_series, prepare, source_for
from app.operations.fitting import Fitting, treats_series_apart
from app.operations.holdings import SentHoldings
from app.operations.horizons import OverHorizon
from app.operations.meaning import holdings_caveats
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
    """ES, and then each series' contribution."""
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
        for side in _SIDES:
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
        for fitting, _ in self.corners.values():
            periods, series = fitting.history.unit_losses.shape
            self.seconds += cost.contributions(self.horizon.paths or periods, series, 1)
            self.seconds += self.model.book_seconds(periods, self.horizon, 1 + series)
            self.seconds += cost.path_errors(self.horizon.paths, 1)

    def _open_own(self, side: str) -> None:
        asked, quotes = self.sides[side], self.source.quotes
        with _blaming(_Corner(side, side)):
            if found := asked.misfit(quotes.kind, quotes.price_changes, bool(quotes.calendar)):
                raise RiskError(*found)
            amounts = SentHoldings.own(asked, quotes).amounts
            self._open(_Corner(side, side), amounts, asked.quantities is not None)

    def _open_crossed(self, corner: _Corner) -> None:
        positions = self._book(corner.positions).portfolio.positions
        try:
            with _blaming(corner):
                self._open(corner, positions, False)
        except RiskError:
            if not (unborn := self._unborn(positions, corner.market)):
                raise
            message = (
                f"{listing([*map(quoted, unborn)])} had next to no history in the market "
                f"{corner.market}, so the change is split in the one order that does not need it."
            )
            self.notices.append(Notice("one_order", message, subjects=unborn))

    def _unborn(self, positions: Floats, market: str) -> list[str]:
        """The held series that are too young by then even for a proxy."""
        quotes, stop = self.source.quotes, self._book(market).sample.rows[-1] + 1
        gappy = quotes.gappy[positions[quotes.gappy] != 0]
        values = np.isfinite(quotes.values[gappy, :stop]).sum(axis=1)
        return [quotes.names[c] for c in gappy[values < FEWEST_SHARED + quotes.lead]]

    def _open(self, corner: _Corner, amounts: Floats, are_quantities: bool) -> None:
        asked, held = self.sides[corner.market], amounts != 0
        key = asked.end, held[self.source.quotes.gappy].tobytes()
        if key not in self.fittings:
            prepared = prepare(asked, self.source, held)
            self.fittings[key] = Fitting(prepared, self.model, self.horizon)
        fitting = self.fittings[key]
        self.corners[corner] = fitting, fitting.prepared.book(amounts, are_quantities)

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
        held = HeldFit(OnMarket(self.model), fitting.holding(book.portfolio), fit)
        joint, measures = held.holding(law), Measures((self.request.level,))
        var, es, _, marginal_es = joint.allocate(self.request.level)
        over, values = OverHorizon(book.portfolio, self.horizon), np.array([var, es])
        caveats = book_caveats(
            over, held, joint, measures, values, self.request.has_dynamics, book.prepared
        )
        errors = joint.total_errors(measures)
        error = None if errors is None else MonteCarloError(var=errors[0], es=errors[1])
        risk = DatedRisk(
            **dict(book.data_used),
            var=var,
            es=es,
            observations=fit.history.periods,
            monte_carlo_standard_error=error,
        )
        return _Measured(risk, np.append(es, marginal_es * joint.positions), gather(book, caveats))

    def _change(self, parts: dict[_Corner, Floats]) -> EsChange:
        change = split_change(
            parts[_Corner(BEFORE, BEFORE)],
            parts[_Corner(AFTER, AFTER)],
            parts.get(_Corner(AFTER, BEFORE)),
            parts.get(_Corner(BEFORE, AFTER)),
        )
        names = list(self.request.before.amounts | self.request.after.amounts)
        places = [1 + self.source.quotes.column_of[name] for name in names]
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
        return self._order_caveats() + holdings_caveats(sides, self._book(AFTER).sample)

    def _order_caveats(self) -> list[Notice]:
        if self._book(BEFORE).sample.rows[-1] <= self._book(AFTER).sample.rows[-1]:
            return []
        return [Notice("sides_reversed", "Before ends later than after.", "Are they swapped?")]

    def _told(self, measured: dict[_Corner, _Measured]) -> Iterator[Notice]:
        """Each notice once, and with its corner unless both sides have it."""
        sides = [measured[_Corner(side, side)].notices for side in _SIDES]
        first: dict[Notice, _Corner] = {}
        for corner in self.corners:
            for notice in measured[corner].notices:
                first.setdefault(notice, corner)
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
