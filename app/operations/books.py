"""What the routes share that hold many books against one market. The chunks are its fit."""

from abc import abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from app.core.books.base import HeldFit, OnMarket
from app.core.books.gauges import Gauge
from app.core.books.held import HeldBook
from app.core.books.holdings import Holdings
from app.core.costs import books as cost
from app.core.costs import memory
from app.core.forecasting.paths import PathTotals
from app.core.history.source import Source
from app.core.laws import caveats
from app.core.laws.measures import Measures
from app.core.markets.base import MarketFit
from app.core.markets.laws import PathLaw
from app.core.notices.base import Notice, gather
from app.core.notices.quoting import listing, quoted, quoted_list
from app.core.numerics.arrays import Bools, Floats
from app.core.numerics.lazy import lazy
from app.operations.base import AnyResult, FittingPlan, Part
from app.operations.book_caveats import book_caveats
from app.operations.data import FEW, prepare, prepare_for_all, prepare_series, source_for
from app.operations.fitting import Fitting, treats_series_apart
from app.operations.holdings import SentHoldings as SentHoldings
from app.operations.horizons import OverHorizon
from app.schemas.base import warnings_of
from app.schemas.books import BookFields, Limit
from app.schemas.horizon import HorizonSettings, MonteCarloError

MOST_REVIEWED = 20
"""A full review of a book costs more than its ES, so only this many of a request's get one."""


class Concerns:
    """The warnings of many books, as one for each code that names them."""

    def __init__(self, names: Sequence[str], known: Iterable[Notice] = ()) -> None:
        """What is `known` is not said again, unless it is more severe for some book."""
        self._names, self._known = names, set(map(_kind, known))
        self._said: dict[tuple[str, str], dict[int, Notice]] = {}

    def add(self, index: int, notices: Iterable[Notice]) -> None:
        for notice in notices:
            if _kind(notice) not in self._known:
                self._said.setdefault(_kind(notice), {}).setdefault(index, notice)

    def look_at_tails(
        self, gauge: Gauge, measures: Measures, batch: range, profiles: Floats, values: Floats
    ) -> None:
        for row in np.flatnonzero(gauge.are_suspect(values, measures)).tolist():
            self.add(batch[row], gauge.review(profiles[row], measures))
            self.add(batch[row], caveats.answer_caveats(values[row], measures))

    @property
    def notices(self) -> list[Notice]:
        found = []
        for said in self._said.values():
            subjects = [self._names[index] for index in sorted(said)]
            names = [*map(quoted, subjects)]
            who = f"{listing(names)}. For {names[0]}" if names[1:] else names[0]
            found.append(said[min(said)].within(who, subjects))
        return found


class BooksPlan(FittingPlan[AnyResult]):
    """A plan that fits one market and measures many books under it. A subclass writes `answer`."""

    def __init__(
        self,
        request: BookFields,
        seed: int,
        source: Source | None = None,
        used: Iterable[Mapping[str, float] | None] = (None,),
        few: float = FEW,
    ) -> None:
        """`used` names the series of each book. It and `few` are as `source_for` takes them."""
        super().__init__(request, seed)
        self.horizon, self.model = request.build_horizon(), request.market().seeded(self.stream)
        is_apart = treats_series_apart(self.model, self.horizon)
        self.asked = request
        self.source = source_for(request, source, used, few * is_apart, shared=is_apart)

    def open_market(self, held: Bools, held_by_all: Bools) -> None:
        """`held` are the (units,) that any of the books holds."""
        self.held = held
        share = prepare_for_all if self.model.is_separable else prepare
        self.prepared = share(self.asked, self.source, held)
        self.series_held = self.prepared.series_of(held)
        self.data_notices = self.prepared.caveats(held)
        self.data_notices += self._sharing_caveats(held_by_all)
        self.fitting = fitting = Fitting(self.prepared, self.model, self.horizon)
        self.chunks, self.bytes = len(fitting.pieces), fitting.bytes
        self.piece_bytes = max(self.piece_bytes, memory.piece(self.horizon.paths))
        self.seconds = fitting.seconds + fitting.law_seconds(self.stream)
        self.paths = 0 if self.asked.model.type == "total" else self.horizon.paths
        """The paths that a profile holds. A model of the total draws its own for each book."""
        self.profile_size = self.paths or fitting.history.periods
        self.seconds += fitting.gauge_seconds(self.stream, self.profile_size)
        if self.source.units:
            periods = fitting.history.periods
            self.bytes += cost.revalued_bytes(periods, self.paths, int(held.sum()))

    def _sharing_caveats(self, held_by_all: Bools) -> list[Notice]:
        """One law serves all books, so one book's gappy series may move the others' figures."""
        drops = self.prepared.sample.drops_rows
        if self.model.is_separable and not drops:
            return []
        quotes, held_by_all = self.source.quotes, self.prepared.series_of(held_by_all)
        if not (held_by_some := self.series_held & ~held_by_all)[quotes.gappy].any():
            return []
        common = prepare_series(self.asked, self.source, held_by_all).sample
        if drops:
            columns, effect = common.unusable.tolist(), "cost every book those rows"
            remedy = 'set missing to "carry", with proxies for series that start late'
        else:
            columns, effect = list(common.blank), "enter the joint fit"
            remedy = "use the historical or the filtered model"
        if not (names := [quotes.names[c] for c in columns if held_by_some[c]]):
            return []
        fact = (
            f"The gaps of {quoted_list(names)} {effect}, so a book that does not hold "
            "them may have other figures here than it has alone."
        )
        return [Notice("shared_gaps", fact, f"Ask for it apart, or {remedy}.", names)]

    def doubtful(self, holdings: Holdings) -> list[int]:
        """Lists the books that hold a series with an outlier."""
        if not (is_doubtful := self.prepared.is_doubtful[holdings.columns]).any():
            return []
        return list(np.flatnonzero(holdings.totals(is_doubtful.astype(float))).tolist())

    def past_losses(self, holdings: Holdings, index: int) -> Floats:
        return np.asarray(holdings.combine(self.prepared.losses, range(index, index + 1))[0])

    def measuring_seconds(self, profiles: int, levels: int) -> float:
        is_plain = self.asked.model.type != "kernel" and self.asked.probabilities is None
        seconds = cost.measuring(self.profile_size, profiles, levels, is_plain)
        seconds += 2 * profiles * self.model.book_seconds(self.profile_size, self.horizon)
        return seconds + cost.path_errors(self.paths, profiles * levels)

    @property
    def _gauge_key(self) -> tuple[object, ...]:
        return self.prepared.unit_key, self.fitting.law_key(self.stream)

    def run_chunk(self, index: int) -> Part:
        return self.fitting.run_chunk(index)

    def merge(self, parts: Sequence[Part]) -> AnyResult:
        fit = self.fitting.fit(parts)
        notices = gather(self.data_notices, fit.caveats_for(self.series_held))
        if isinstance(law := self.fitting.law(fit, self.stream), PathLaw):
            notices += law.caveats_for(self.series_held)
        self.gauge = self.fitting.gauge(law, self.stream)
        return self.answer(fit, self.gauge, notices)

    @abstractmethod
    def answer(self, fit: MarketFit, gauge: Gauge, notices: list[Notice]) -> AnyResult: ...

    def simulation_errors(
        self, profile: Floats, measures: Measures, notices: list[Notice]
    ) -> list[MonteCarloError | None]:
        """Gives a book's Monte Carlo errors at each level, and adds its caveats to `notices`."""
        if (errors := self.errors_of(profile, measures, notices)) is None:
            return [None] * len(measures.levels)
        return [MonteCarloError(var=var, es=es) for var, es in errors.reshape(2, -1).T]

    def errors_of(
        self, profile: Floats, measures: Measures, notices: list[Notice]
    ) -> Floats | None:
        """Does the same, but lays the errors out as the figures are. It is None without paths."""
        if (errors := self.gauge.total_errors(profile, measures)) is not None and self.paths:
            notices += unless_said(PathTotals(profile, measures).notices, notices)
        return errors

    def review(
        self, fit: MarketFit, book: HeldBook, totals: Floats, measures: Measures, values: Floats
    ) -> list[Notice]:
        """Lists the warnings that an allocation of this one book would give.

        `totals` are its losses in each period and then, under blocks, in each block.
        """
        positions, periods = book.positions, self.prepared.sample.losses.shape[1]
        fitted = past = self.prepared.hold(positions).knowing(totals[:periods])
        if self.horizon.is_blocks:
            fitted = self.fitting.holding(past).knowing(totals[periods:])
        over, held = OverHorizon(past, self.horizon), HeldFit(OnMarket(self.model), fitted, fit)
        caveats = book_caveats(
            over, held, book, measures, values, self.asked.has_dynamics, self.prepared
        )
        return self.prepared.outliers_of(past) + caveats

    @lazy
    def _over(self) -> OverHorizon:
        return OverHorizon(self.prepared.sample.hold(np.zeros(self.series_held.size)), self.horizon)

    def general_caveats(self, levels: tuple[float, ...]) -> list[Notice]:
        """Lists the warnings that hold for every book."""
        worth = min(self.fitting.history.worth, self._over.most_worth)
        of_levels = caveats.level_caveats(levels) + self._over.tail_caveats(worth, levels)
        return of_levels + self._over.method_caveats(worth, True)

    def shared_fields(self, levels: tuple[float, ...], notices: list[Notice]) -> dict[str, Any]:
        return {
            "observations": self.fitting.history.periods,
            "settings": HorizonSettings(**self._over.settings),
            "seed": self.seed_to_report(self.horizon.paths > 0 or self.model.is_random),
            "warnings": warnings_of(gather(notices, self.general_caveats(levels))),
        }


def unless_said(notices: Iterable[Notice], said: Iterable[Notice]) -> list[Notice]:
    """Keeps the warnings of a kind that is not among those `said` already."""
    kinds = set(map(_kind, said))
    return [notice for notice in notices if _kind(notice) not in kinds]


def _kind(notice: Notice) -> tuple[str, str]:
    return notice.code, notice.severity


def is_within(limit: Limit | None, var: float, es: float) -> bool | None:
    return None if limit is None else (es if limit.measure == "es" else var) <= limit.value
