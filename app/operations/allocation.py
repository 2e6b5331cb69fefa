"""Each unit's and group's contribution to ES.

The chunks are batches of resamples, or without an interval the pieces of a long fit.
"""

import math
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any, cast

import numpy as np
from pydantic_core import to_json

from app.core.books.base import AllocationFit as CoreFit
from app.core.books.base import AllocationModel, HeldFit, OnMarket
from app.core.books.held import HeldBook, JointLaw
from app.core.books.revalued import Revalued, factor_gauge
from app.core.books.studentized import BookErrors, TableErrors
from app.core.costs import books as book_cost
from app.core.costs import memory
from app.core.costs import operations as cost
from app.core.costs.frozen import frozen_batches, nominal
from app.core.estimators.extreme_value import Gpd
from app.core.forecasting.model import Model as CoreModel
from app.core.forecasting.studentized import require_studentizable
from app.core.history.portfolio import Portfolio
from app.core.history.source import Source
from app.core.laws.measures import Measures
from app.core.markets.laws import PathLaw
from app.core.notices.base import Notice, gather
from app.core.notices.errors import CombinationError, RiskError
from app.core.numerics.arrays import Floats, Ints
from app.core.numerics.lazy import lazy
from app.core.numerics.spreading import spread_drawn
from app.core.resampling.bounds import Bounds, bounds_caveats, replicate_bounds
from app.core.resampling.coverage import Coverage, is_dependent
from app.core.resampling.schemes import Scheme, choose_block_length
from app.core.resampling.studentized import above_var, studentized_bounds
from app.operations.attribute_groups import group_by
from app.operations.base import Operation, Part, Plan, require_room
from app.operations.book_caveats import book_caveats
from app.operations.breakdown import Breakdown
from app.operations.data import Book, load
from app.operations.factors import Factored
from app.operations.fitting import Fitting
from app.operations.groups import NO_GROUPS, Group, Grouping, overlap_caveats, with_named
from app.operations.horizons import OverHorizon
from app.schemas.allocation import (
    AllocationFit,
    AllocationRequest,
    AllocationResult,
    AllocationSettings,
    LevelAllocation,
)
from app.schemas.base import warnings_of
from app.schemas.intervals import BlockBootstrapInterval
from app.schemas.model import Model

Figures = Callable[[JointLaw, Ints | None], Floats]
"""Measures a law, given the days that it was resampled from, or None for the fitted law."""

_ON_OWN_TAIL = ("historical", "kernel", "filtered")
# With more series than this, a dataset remembers the stand-alone risk of one unit of each.
_MANY_SERIES = 500
_NAMES_MEASURED = 1_000


class AllocationPlan(Plan[AllocationResult]):
    """Allocates one book under a market's fit, which a dataset remembers for other books."""

    model: AllocationModel
    fitting: Fitting

    def __new__(cls, request: AllocationRequest, *args: Any, **kwargs: Any) -> "AllocationPlan":
        is_sequential = cls is AllocationPlan and request.model.type == "sequential_bekk"
        return super().__new__(SequentialPlan if is_sequential else cls)

    def __init__(
        self,
        request: AllocationRequest,
        seed: int,
        source: Source | None = None,
        loaded: Book | None = None,
    ) -> None:
        super().__init__(request, seed)
        self.request = request
        self.factored = factored = Factored.load(request, source) if request.factors else None
        self.loaded = factored.book if factored else loaded or load(request, source=source)
        self.listed = factored.held if factored else self.loaded.prepared.source
        self.horizon = horizon = request.build_horizon()
        self.over = OverHorizon(self.loaded.portfolio, horizon)
        self.grouping = self._grouping()
        self.portfolio, self.has_fit_in_chunks = self._plan_fit(), not request.interval
        self.piece_bytes = memory.piece(horizon.paths)
        model = self.model
        (periods, series), groups = self.portfolio.unit_losses.shape, len(self.grouping.names)
        listed = len(self.listed.holdable.names)
        shown = listed if request.top_units is None else min(request.top_units, listed)
        self.width = 2 * (1 + shown + groups)
        field = "group_by" if request.group_by else "groups"
        require_room(periods * groups, field, "Use fewer groups.")
        require_room(horizon.paths * (series + groups), "paths", "Ask for fewer paths.")
        self.seconds += self._allocating_seconds(horizon.paths or periods, series, groups)
        self.bytes += memory.tables(3, horizon.paths or periods, groups)
        self._plan_answer(shown)
        self.is_studentized = bool(request.interval and request.interval.is_studentized)
        if request.interval:
            resamples, levels = request.interval.resamples, len(request.levels)
            if self.is_studentized:
                for member in self._models_of_total:
                    require_studentizable(member.estimator)
                self.bytes += memory.tables(1 + levels, periods, self.width // 2)
                resamples *= 2  # Errors double what is kept of each, and at most double its time.
            self.bytes += model.fit_bytes(periods, series)
            self.bytes += memory.tables(3, resamples * levels, self.width)
            require_room(resamples * levels * self.width, "interval.resamples", "Ask for fewer.")

            def each() -> float:
                refit = model.resample_seconds(periods, series)
                return refit + levels * cost.allocating_resample(periods, groups)

            self.seconds += resamples * each()
            self._resample_seconds = each()
            self.batches = frozen_batches(request.interval.resamples, nominal(each))
            self.chunks = len(self.batches)

    def _plan_fit(self) -> Portfolio:
        """Sets the fit's seconds and chunks, and gives the portfolio that the model sees."""
        market = self.request.market().seeded(self.stream)
        self.model = OnMarket(market)
        if self.request.interval:
            market.require_resampling()
        self.fitting = fitting = Fitting(self.loaded.prepared, market, self.horizon)
        self.seconds = fitting.seconds + fitting.law_seconds(self.stream)
        periods, series = fitting.history.periods, len(self.loaded.portfolio.names)
        if self.loaded.prepared.source.units:
            size, passes = self.horizon.paths or periods, 1 + 3 * len(self.request.include)
            self.seconds += passes * book_cost.revaluing(size, series)
        alone = (1 + series + len(self.grouping.names)) * market.book_seconds(periods, self.horizon)
        each = alone + market.book_seconds(periods, self.horizon, series)
        self.seconds += len(self.request.levels) * each
        self.chunks, self.bytes = len(fitting.pieces), fitting.bytes
        if factors := len(self.request.factors):
            slopes = len(self.request.levels) * market.book_seconds(periods, self.horizon, factors)
            self.seconds += slopes + book_cost.pass_over(periods, factors * factors)
            self.bytes += memory.tables(5, max(periods, self.horizon.paths), factors)
        if self.loaded.prepared.source.units:
            self.bytes += book_cost.revalued_bytes(periods, self.horizon.paths, series)
        return fitting.holding(self.loaded.portfolio)

    def _plan_answer(self, shown: int) -> None:
        """Every level lists its units, and its groups with their members, by name."""
        names, grouping, levels = self.portfolio.names, self.grouping, len(self.request.levels)
        labels = grouping.names, grouping.members, grouping.paths
        if self.request.groups or not self.request.group_by:
            listed = len(to_json(labels))
        else:
            key = "listed bytes", self._groups_key
            listed = self.listed.memory.recall(key, lambda: len(to_json(labels)))
        some = names[:: len(names) // _NAMES_MEASURED + 1]
        listed += shown * len(to_json(some)) // len(some)
        self.answer_bytes = levels * (listed + memory.CONTRIBUTION * (shown + len(grouping.names)))
        has_filters = self.request.model.type in ("filtered", "dcc", "sequential_bekk")
        each = memory.FILTER_PARAMETERS if has_filters else memory.FIGURE
        self.answer_bytes += each * len(names)
        self.seconds += memory.SECONDS_PER_LISTED_BYTE * levels * listed

    @property
    def _groups_key(self) -> Hashable:
        return "groups", self.listed.units and self.listed.units.key, *self.request.group_by

    def _grouping(self) -> Grouping:
        request, source, made = self.request, self.listed, NO_GROUPS
        if attributes := request.group_by:
            made = source.memory.recall(self._groups_key, lambda: group_by(source, attributes))
        named, units = request.groups, source.holdable
        if source.units or self.factored:
            # A firm's groups may list what it does not hold today.
            named = {
                name: [m for m in members if m in units.column_of or not source.has(m)]
                for name, members in named.items()
            }
        return with_named(made, named, units.names, units.column_of)

    @lazy
    def groups(self) -> dict[str, Group]:
        return self.grouping.by_name()

    def _allocating_seconds(self, scenarios: int, series: int, groups: int) -> float:
        request, levels = self.request, len(self.request.levels)
        is_plain = request.model.type != "kernel" and request.probabilities is None
        # Where many are held both long and short, each is measured both ways.
        alone = series * (1 if series <= _MANY_SERIES else 2) + groups
        seconds = levels * book_cost.measuring(scenarios, alone, 1, is_plain)
        seconds += book_cost.pass_over(scenarios, series + self.grouping.groups.columns.size)
        seconds += levels * cost.allocating(scenarios, series, self.width)
        return seconds + (levels * cost.dependence(scenarios) if self.horizon.paths else 0.0)

    @lazy
    def fit(self) -> CoreFit:
        return self._fit_from(())

    def _fit_from(self, pieces: Sequence[Part]) -> CoreFit:
        return HeldFit(self.model, self.portfolio, self.fitting.fit(pieces))

    @lazy
    def breakdown(self) -> Breakdown:
        fit, total = cast(HeldFit, self.fit), self.loaded.portfolio.total
        market_law = self.fitting.law(fit.market, self.stream)
        law, slopes = fit.holding(market_law, self.horizon.scale), {}
        if not isinstance(self.portfolio, Revalued):
            exploded = market_law.exploded if isinstance(market_law, PathLaw) else ()
            slopes = {each.column: each.slope_on(total) for each in self.loaded.sample.unfitted}
            slopes |= dict.fromkeys([*fit.market.unserved, *exploded], math.nan)
        names, top, alone = self.portfolio.names, self.request.top_units, self._units_alone(law)
        values, listed = self.loaded.values, len(self.listed.holdable.names)
        return Breakdown(law, names, self.grouping, top, slopes, alone, values, listed)

    def _add_risk_factors(self, allocations: list[LevelAllocation]) -> None:
        """Series that are held as they are are their own risk factors, with no cross terms."""
        portfolio, book, gauge = self.portfolio, self.breakdown.law, None
        if isinstance(portfolio, Revalued):
            assert isinstance(book, HeldBook)
            law = self.fitting.law(cast(HeldFit, self.fit).market, self.stream)
            gauge = factor_gauge(law, portfolio, book, self.horizon.scale)
        names, held = portfolio.history.names, np.flatnonzero(portfolio.series_held).tolist()
        for each in allocations:
            if gauge and isinstance(book, HeldBook):
                parts = gauge.allocate(book.profile, each.level).marginal_es
            else:
                parts = book.allocate(each.level).marginal_es * portfolio.positions
            each.risk_factors = {names[column]: float(parts[column]) + 0.0 for column in held}
            each.cross_terms = each.es - float(parts.sum()) if gauge else 0.0

    def _units_alone(self, law: JointLaw) -> Callable[[float], Floats] | None:
        """Stand-alone risk is a position's size times that of one unit, long or short."""
        positions, memory = law.positions, self.loaded.prepared.source.memory
        # A model of the total may have a threshold, which a position of 1 would not suit.
        is_total = self.request.model.type == "total"
        if positions.size <= _MANY_SERIES or is_total or isinstance(self.portfolio, Revalued):
            return None
        key = self.fitting.law_key(self.stream)

        def of_side(level: float, side: float) -> Floats:
            each = law.in_positions(np.full(positions.size, side))
            per_unit = memory.recall(("alone", key, level, side), lambda: each.standalone(level))
            return np.maximum(side * positions, 0.0)[:, None] * per_unit

        sides = [side for side in (1.0, -1.0) if (side * positions > 0).any()]
        return lambda level: sum((of_side(level, s) for s in sides), np.zeros((positions.size, 2)))

    @lazy
    def block_length(self) -> int | None:
        if not isinstance(interval := self.request.interval, BlockBootstrapInterval):
            return None
        total = self.portfolio.total
        return choose_block_length(total, interval.block_length, "interval.block_length")

    @lazy
    def _shown(self) -> list[tuple[float, Ints]]:
        breakdown = self.breakdown
        return [(a, breakdown.shown(breakdown.law.allocate(a))) for a in self.request.levels]

    def run_chunk(self, index: int) -> Part:
        if not self.request.interval:
            return self.fitting.run_chunk(index)
        return self.resampled(index, len(self._shown) * self.width, self._figures)

    def _figures(self, law: JointLaw, days: Ints | None) -> Floats:
        table = np.array([self.breakdown.table(law.allocate(a), units) for a, units in self._shown])
        if not self.is_studentized:
            return table.ravel()
        return np.concatenate([table, self._table_errors.of(law, days, table)]).ravel()

    @lazy
    def _table_errors(self) -> TableErrors:
        book = self.errors(Measures(tuple(self.request.levels)))
        return TableErrors(book, [units for _, units in self._shown], self.grouping.groups)

    def errors(self, measures: Measures) -> BookErrors:
        """What a studentized interval of those measures divides by."""
        model, members = self.request.model, self._models_of_total
        on_own_tail = getattr(model, "innovations", model.type) in _ON_OWN_TAIL
        on_own_tail |= any(not member.estimator.is_parametric for member in members)
        return BookErrors(self.fit.law, measures, on_own_tail)

    @property
    def _models_of_total(self) -> Sequence[CoreModel]:
        model = self.request.model
        return model.market().models if isinstance(model, Model) else ()

    def resampled(self, index: int, width: int, figures: Figures) -> Part:
        """Gives the `figures` of each resample in one chunk, or NaN where it failed.

        They are `width` numbers, and for a studentized interval as many errors after those.
        """
        width *= 2 if self.is_studentized else 1
        fit, rng = self.fit, self.stream.child(index).rng
        gather(fit)  # A book that the fit cannot serve is refused before it is resampled.
        scheme = Scheme(self.block_length or 1)

        def draw(_: int) -> Ints:
            return np.asarray(scheme.draw(self.portfolio.periods, 1, rng)[0])

        def replicate(days: Ints) -> Floats:
            try:
                return figures(fit.resample(days), days)
            except CombinationError:
                raise
            except RiskError:
                return np.full(width, np.nan)

        rows = spread_drawn(draw, replicate, self.batches[index], self._resample_seconds)
        return {"replicates": self.horizon.scale * np.array(rows)}

    def collect(
        self, parts: Sequence[Part], figures: Figures, pairs: Iterable[tuple[int, int]]
    ) -> tuple[list[Bounds], list[Notice]]:
        """Takes in the chunks' parts, and gives any intervals, and the warnings so far.

        `pairs` are the places of the total's VaR and ES among the `figures`.
        """
        interval = self.request.interval
        if parts and not interval:
            self.fit = self._fit_from(parts)
        shared = overlap_caveats(self.grouping, self.request.groups, self.portfolio.names)
        notices = gather(self.loaded, self.fit, shared)
        if not interval:
            return [], notices
        replicates = np.vstack([part["replicates"] for part in parts])
        if self.is_studentized:
            estimate = self.horizon.scale * figures(self.fit.law, None)
            has_dynamics = self.request.has_dynamics
            bounds, found = studentized_bounds(estimate, replicates, interval.level, has_dynamics)
            bounds = above_var(bounds, pairs)
            found += bounds_caveats(bounds)
        else:
            bounds, found = replicate_bounds(replicates, interval.level)
        return bounds, notices + found + self._coverage().notices

    def caveats(self, measures: Measures, values: Floats) -> list[Notice]:
        """Lists the warnings about the book, whose figures are `values`."""
        law, is_conditional = self.breakdown.law, self.request.has_dynamics
        return book_caveats(
            self.over, self.fit, law, measures, values, is_conditional, self.loaded.prepared
        )

    def merge(self, parts: Sequence[Part]) -> AllocationResult:
        request, width = self.request, self.width
        totals = [(i * width, i * width + 1) for i in range(len(request.levels))]
        bounds, notices = self.collect(parts, self._figures, totals)
        notices += self.loaded.sample.unheld_notices
        allocations = [
            self.breakdown.present(level, notices, bounds[i * width :][:width])
            for i, level in enumerate(request.levels)
        ]
        if request.include:
            self._add_risk_factors(allocations)
        if self.factored:
            fit, book = cast(HeldFit, self.fit).market, cast(HeldBook, self.breakdown.law)
            law = self.fitting.law(fit, self.stream)
            notices += self.factored.add_to(allocations, self.portfolio, book, fit, law)
        values = np.transpose([(each.var, each.es) for each in allocations]).ravel()
        notices += self.caveats(Measures(tuple(request.levels)), values)
        return AllocationResult(
            observations=self.portfolio.periods,
            data_used=self.loaded.data_used,
            allocations=allocations,
            worst=self.loaded.worst(request.worst, self.portfolio.total, self.over.ends),
            fit=self.describe(),
            settings=AllocationSettings(**self.settings),
            seed=self.seed_to_report(self.is_random),
            warnings=warnings_of(notices),
        )

    @property
    def settings(self) -> dict[str, Any]:
        bandwidth = self.fit.law.bandwidth if self.request.model.type == "kernel" else None
        chosen = {"bandwidth": bandwidth, "block_length": self.block_length}
        return self.over.settings | chosen

    @property
    def is_random(self) -> bool:
        draws = isinstance(self.model, OnMarket) and self.model.market.is_random
        return bool(draws or self.request.interval or self.horizon.paths)

    @property
    def _worth(self) -> float:
        return min(self.portfolio.worth, self.over.most_worth)

    def _coverage(self) -> Coverage:
        model = self.request.model
        if isinstance(model, Model):
            built = self._models_of_total
            on_own_tail = any(
                not m.estimator.is_parametric or isinstance(m.estimator, Gpd) for m in built
            )
            is_ewma = any(
                not m.filter.has_parameters if m.filter else m.estimator.uses_order for m in built
            )
        else:
            on_own_tail = getattr(model, "innovations", model.type) in _ON_OWN_TAIL
            is_ewma = getattr(model, "filter", model).type == "ewma"
        return Coverage(
            tuple(self.request.levels),
            self._worth if on_own_tail else math.inf,
            is_dependent=self.horizon.overlaps
            or (not model.has_dynamics and is_dependent(self.portfolio.total)),
            allows_dependence=self.block_length is not None,
            takes_volatility_as_known=is_ewma,
            takes_dynamics_as_known=model.has_dynamics and not is_ewma and model.type != "total",
            takes_law_as_known=not on_own_tail,
            is_smoothed=model.type == "kernel",
            is_scaled=self.horizon.method == "square_root",
            is_studentized=self.is_studentized,
            can_be_studentized=not any(m.estimator.uses_order for m in self._models_of_total),
        )

    def describe(self) -> AllocationFit | None:
        """Presents the fit, unless the model has nothing to say of it."""
        if (found := self.fit.describe()) is None:
            return None
        return AllocationFit(**_plain(found._asdict()), converged=self.fit.converged)


class SequentialPlan(AllocationPlan):
    """Sequential BEKK has no market: it is fitted to the book itself, and nothing is remembered."""

    def _plan_fit(self) -> Portfolio:
        assert not isinstance(self.request.model, Model)
        if self.loaded.prepared.source.units:
            message = "It has no joint law of the risk factors to revalue. Use bekk or dcc."
            raise CombinationError(message, "model.type")
        self.model, portfolio = self.request.model.build(), self.over.series()
        self.model.require_enough(portfolio)
        self.seconds = self.model.seconds(*portfolio.unit_losses.shape)
        self.seconds += self.model.horizon_seconds(self.horizon, len(portfolio.names))
        self.bytes = self.model.fit_bytes(*portfolio.unit_losses.shape)
        self.bytes += memory.paths(self.horizon.paths, *portfolio.unit_losses.shape)
        return portfolio

    def _fit_from(self, pieces: Sequence[Part]) -> CoreFit:
        return self.model.fit(self.portfolio)

    @lazy
    def breakdown(self) -> Breakdown:
        law, total = self.fit.over(self.horizon, self.stream), self.loaded.portfolio.total
        slopes = {each.column: each.slope_on(total) for each in self.loaded.sample.unfitted}
        names, top = self.portfolio.names, self.request.top_units
        return Breakdown(law, names, self.grouping, top, slopes, values=self.loaded.values)


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_plain(item) for item in value]
    return value.tolist() if isinstance(value, np.ndarray) else value


ALLOCATION = Operation(
    "allocation",
    "Each desk's contribution to ES",
    AllocationRequest,
    AllocationResult,
    AllocationPlan,
)
