"""A book's loss in stated and historical scenarios. The chunks are the fit for implied moves."""

from collections.abc import Sequence
from itertools import islice

import numpy as np
from pydantic_core import to_json

from app.core.backtests import overlap
from app.core.books import stress
from app.core.books.implied import Regression, covariance_worth
from app.core.books.totals import TotalMarket
from app.core.costs import memory
from app.core.costs import stress as cost
from app.core.costs.books import pass_over, revaluing
from app.core.history.misreadings import is_named_volatility
from app.core.history.portfolio import Portfolio, combine
from app.core.history.source import Source
from app.core.laws.caveats import Answer
from app.core.laws.measures import Measures
from app.core.markets.closing import find_lead
from app.core.markets.horizon import Horizon
from app.core.markets.laws import ScenarioLaw
from app.core.notices.base import Notice, gather
from app.core.notices.errors import RiskError, TooFewObservationsError
from app.core.notices.quoting import listing, quoted, quoted_list
from app.core.numerics.arrays import Floats, Ints
from app.core.numerics.lazy import lazy
from app.operations.base import FittingPlan, Operation, Part, require_room
from app.operations.data import FEW, own_series, prepare, prepare_series, source_for
from app.operations.fitting import Fitting, treats_series_apart
from app.operations.holdings import SentHoldings
from app.operations.horizons import OverHorizon
from app.operations.meaning import meaning_caveats
from app.operations.stretches import dropped_caveats, periods_within, stretch_of
from app.operations.units import factor_columns
from app.schemas.base import warnings_of
from app.schemas.horizon import HorizonSettings
from app.schemas.stress import (
    AnyScenario,
    HistoricalScenario,
    ShocksScenario,
    StressedEsScenario,
    StressLoss,
    StressRequest,
    StressResult,
    WorstRunScenario,
)

# A named figure of the result takes the memory of about this many numbers in an array.
_NUMBERS_A_UNIT = 12
# Betas over this many periods catch a market that follows a day late.
_WEEK = 5
# By these shares of the gross implied amounts, a second estimate casts doubt on the first.
_FAR_FROM_SAMPLE, _FAR_FROM_WEEK = 0.5, 0.2

Found = tuple[StressLoss, list[Notice]]
# VIX rose by about this many times its level in 2020.
_VOLATILITY_RISE = 5.0


class StressPlan(FittingPlan[StressResult]):
    def __init__(self, request: StressRequest, seed: int, source: Source | None = None) -> None:
        super().__init__(request, seed)
        self.request, self.source = request, _source_for(request, source)
        self.quotes = quotes = self.source.quotes
        own = SentHoldings.own(request, self.source.holdable)
        prepared = prepare(request, self.source, own.held)
        self.book, self.columns = own.book(prepared), np.sort(own.sent.columns)
        if not self.columns.size:
            raise RiskError("The book is empty. Name what it holds.", own.names[0])
        self.series_held = self.book.portfolio.series_held
        self.factors = np.flatnonzero(self.series_held) if self.source.units else self.columns
        """The series whose implied moves the result lists."""
        figures = _NUMBERS_A_UNIT * self.columns.size * len(request.scenarios)
        require_room(figures, "scenarios", "Send fewer scenarios at a time.")
        self.horizon = request.build_horizon()
        self.shocked = {
            name: self._shocked(scenario, f"scenarios.{name}.moves")
            for name, scenario in request.scenarios.items()
            if isinstance(scenario, ShocksScenario)
        }
        self.in_covariance = self.series_held.copy()
        self.fittings: dict[int, Fitting] = {}
        """For each number of `periods` that implied moves ask for, the fit to such changes."""
        implied = {
            name: scenario.periods
            for name, scenario in request.scenarios.items()
            if isinstance(scenario, ShocksScenario) and _is_implied(scenario)
        }
        if implied:
            for name in implied:
                self.in_covariance[self.shocked[name]] = True
            # A shocked series needs its history, but must cost the other scenarios no row.
            if (self.in_covariance & ~self.series_held)[quotes.gappy].any():
                prepared = prepare_series(request, self.source, self.in_covariance)
            spans, losses = set(implied.values()), prepared.sample.losses
            room = (len(spans) - 1) * losses.size
            require_room(room, "scenarios", "Use fewer different `periods` at a time.")
            for name, span in implied.items():
                _require_room_for(span + 1, losses.shape[1], f"scenarios.{name}.periods")
            self.fittings = {
                span: Fitting(prepared, request.market(), _changes_over(span))
                for span in sorted(spans)
            }
        fittings = self.fittings.values()
        self.fitting = next(iter(fittings), None)
        self.pieces = [(each, index) for each in fittings for index in range(len(each.pieces))]
        self.chunks, self.seconds = len(self.pieces), sum(each.seconds for each in fittings)
        periods, held = self.book.portfolio.periods, self.columns.size
        self.bytes = self.book.sample.losses.nbytes + memory.tables(2, periods, held)
        if self.fitting:
            fitted = sum(each.bytes for each in fittings)
            self.bytes = max(self.bytes, fitted + self.book.sample.losses.nbytes)
        if self.source.units:
            self.bytes += memory.tables(2, periods, held + len(quotes.names))
        self.answer_bytes = len(request.scenarios) * _bytes_of(
            self.book.portfolio.names, self.columns
        )
        self.answer_bytes += len(implied) * _bytes_of(quotes.names, self.factors) if implied else 0
        self.seconds += sum(
            self._seconds(s, f"scenarios.{n}") for n, s in request.scenarios.items()
        )

    def _shocked(self, scenario: ShocksScenario, field: str) -> Ints:
        columns = factor_columns(scenario.moves, self.source, field)
        for name, move in scenario.moves.items():
            if move < -1 and self._is_relative(name):
                message = "No price falls by over 100%. Send a fraction, such as -0.2 for 20%."
                raise RiskError(message, f"{field}.{name}")
        return columns

    def _is_relative(self, series: str) -> bool:
        return bool(self.quotes.relative[self.quotes.column_of[series]])

    def _revaluing_seconds(self, scenario: AnyScenario) -> float:
        periods, held = self.book.portfolio.periods, self.columns.size
        match scenario:
            case ShocksScenario(others="implied"):
                # Each of the two second opinions takes two more valuations, and the exposures.
                return 7 * revaluing(1, held)
            case WorstRunScenario():
                return revaluing(periods, held) + revaluing(1, held)
            case StressedEsScenario():
                return self.horizon.is_blocks * revaluing(periods, held)
        return revaluing(1, held)

    def _seconds(self, scenario: AnyScenario, field: str) -> float:
        periods, held = self.book.portfolio.periods, self.columns.size
        seconds = cost.listing(held)
        if self.source.units:
            seconds += self._revaluing_seconds(scenario)
            held = max(held, len(self.quotes.names))
        match scenario:
            case ShocksScenario(others="implied"):
                seconds += cost.regression(periods, len(self.quotes.names), len(scenario.moves))
            case HistoricalScenario():
                rows, _ = periods_within(self.book.sample, scenario.start, scenario.end, field)
                seconds += cost.blocks(len(rows), held)
            case WorstRunScenario():
                seconds += cost.blocks(periods, held)
            case StressedEsScenario():
                seconds += cost.moving_es(periods, min(scenario.window, periods))
                seconds += (cost.blocks if self.horizon.is_blocks else pass_over)(periods, held)
        return seconds

    @lazy
    def portfolio(self) -> Portfolio:
        return stress.part_of(self.book.portfolio, self.columns)

    def run_chunk(self, index: int) -> Part:
        fitting, piece = self.pieces[index]
        return fitting.run_chunk(piece)

    def merge(self, parts: Sequence[Part]) -> StressResult:
        notices, losses = gather(self.book, self._unused_fields(), self._overlap_caveats()), {}
        notices += meaning_caveats(self.request, self.source, self.book.sample)
        remaining, self.regressions, self._plain = iter(parts), {}, dict[int, Regression]()
        for span, fitting in self.fittings.items():
            fit, prepared = fitting.fit([*islice(remaining, len(fitting.pieces))]), fitting.prepared
            notices += prepared.sample.notices + prepared.survey.of_series(self.in_covariance)
            notices += fit.caveats_for(self.in_covariance)
            worth = covariance_worth(fitting.model, fit.history.periods, span)
            self.regression = self.regressions[span] = Regression(fit.law, fit.history, worth)
        concerned: dict[Notice, list[str]] = {}
        for name, scenario in self.request.scenarios.items():
            losses[name], found = self._loss(name, scenario)
            for notice in found:
                concerned.setdefault(notice, []).append(quoted(name))
        notices += [n.within(listing(of)) for n, of in concerned.items()]
        return StressResult(
            observations=self.book.portfolio.periods,
            data_used=self.book.data_used,
            scenarios=losses,
            settings=HorizonSettings(
                horizon=self.horizon.periods, horizon_method=self.horizon.method
            ),
            seed=self.seed_to_report(False),
            warnings=warnings_of(gather(notices)),
        )

    def _unused_fields(self) -> list[Notice]:
        request, said = self.request, []
        for field, is_asked, serves, served in (
            ("model", request.model.type != "historical", _is_implied, "implied moves"),
            ("horizon", request.horizon > 1, lambda s: s.type == "stressed_es", "stressed_es"),
        ):
            others = [quoted(name) for name, s in request.scenarios.items() if not serves(s)]
            if is_asked and others:
                said.append(f"The {field} serves only {served}, and not {listing(others)}.")
        if self.fitting and isinstance(self.fitting.model, TotalMarket):
            said.append("A Model sees only a total, so implied moves use the sample's covariance.")
        for name, s in request.scenarios.items():
            if isinstance(s, ShocksScenario) and s.periods > 1 and not _is_implied(s):
                said.append(f"`periods` serves only implied moves, and not {quoted(name)}.")
        if "paths" in request.model_fields_set:
            said.append("A stress test simulates no paths.")
        return [Notice("field_not_used", message) for message in said]

    def _overlap_caveats(self) -> list[Notice]:
        joining = [
            quoted(name)
            for name, scenario in self.request.scenarios.items()
            if _joins_rows(scenario, self.horizon)
        ]
        if not joining:
            return []
        advice = f"If they do, a day counts many times in {listing(joining)}. Send single periods."
        return overlap.if_overlapped(self.portfolio.total, advice)

    def _loss(self, name: str, scenario: AnyScenario) -> Found:
        field, sample = f"scenarios.{name}", self.book.sample
        match scenario:
            case ShocksScenario():
                return self._shocks(scenario, self.shocked[name], f"{field}.moves")
            case HistoricalScenario():
                periods, notices = periods_within(sample, scenario.start, scenario.end, field)
                return self._present(stress.replay(self.portfolio, periods)), notices
            case WorstRunScenario():
                _require_room_for(scenario.periods, self.portfolio.periods, f"{field}.periods")
                run = stress.worst_run(self.portfolio, scenario.periods)
                return self._present(run), dropped_caveats(sample, run.periods[0], run.periods[-1])
            case StressedEsScenario():
                return self._stressed_es(scenario, f"{field}.window")

    def _shocks(self, scenario: ShocksScenario, columns: Ints, field: str) -> Found:
        given, notices = np.array(list(scenario.moves.values())), self._move_caveats(scenario)
        if _is_implied(scenario):
            moves, found = self.regressions[scenario.periods].implied(columns, given, field)
            notices += found or self._memory_caveats(scenario, columns, moves)
            notices += self._lag_caveats(scenario, columns, moves)
        else:
            moves = np.zeros(len(self.quotes.names))
            moves[columns] = given
            if not self.series_held[columns].any():
                fact, advice = "None of the shocked series is held.", 'Set others to "implied".'
                notices.append(Notice("shock_not_held", fact, advice, scenario.moves))
        factors, series = self.factors, self.quotes.names
        if (ruined := factors[(moves[factors] < -1) & self.quotes.relative[factors]]).size:
            listed = self.book.portfolio.history.listed(ruined)
            message = f"The implied fall of {listed} was capped at 100%."
            names = [series[column] for column in ruined.tolist()]
            notices.append(Notice("implied_move_capped", message, subjects=names))
            moves[ruined] = -1.0
        losses = stress.losses_under(self.book.portfolio, moves)[self.columns]
        positions, implied = self.portfolio.positions, None
        if _is_implied(scenario):
            names = [series[column] for column in factors.tolist()]
            implied = dict(zip(names, (moves[factors] + 0.0).tolist(), strict=True))
        loss = combine(losses[None], positions)[0] + 0.0
        return StressLoss(loss=loss, units=self._named(losses * positions), moves=implied), notices

    def _second_opinion(self, span: int, columns: Ints, moves: Floats) -> tuple[float, float]:
        """Implies the moves anew, from the sample's covariance of changes over `span` periods.

        It gives the book's loss under them, and how far that lies from the loss under `moves`, as
        a share of the gross implied amounts. Both are zero if they cannot be implied.
        """
        assert self.fitting is not None
        if span not in self._plain:
            book = self.fitting.prepared.sample.hold(np.zeros(moves.size))
            history = OverHorizon(book, _changes_over(span)).series().history
            self._plain[span] = Regression(ScenarioLaw(history.unit_losses), history)
        try:
            other, _ = self._plain[span].implied(columns, moves[columns], "")
        except RiskError:
            return 0.0, 0.0
        portfolio, largest = self.book.portfolio, np.maximum(np.abs(other), np.abs(moves))
        gross = np.delete(np.abs(stress.exposures_of(portfolio)) * largest, columns)
        first, second = (
            stress.losses_under(portfolio, each) @ portfolio.positions for each in (moves, other)
        )
        return float(second), float(abs(second - first) / gross.sum() if gross.any() else 0.0)

    def _memory_caveats(
        self, scenario: ShocksScenario, columns: Ints, moves: Floats
    ) -> list[Notice]:
        """A short memory may pass the count of periods, and still fit several shocks to noise."""
        regression = self.regressions[scenario.periods]
        if columns.size < 2 or 2 * scenario.periods * regression.worth > regression.history.periods:
            return []
        loss, apart = self._second_opinion(scenario.periods, columns, moves)
        if apart < _FAR_FROM_SAMPLE:
            return []
        fact = (
            f"The covariance rests on {regression.worth:.0f} periods in effect, so the implied "
            f"moves are unstable: the whole sample's gives a loss of {loss:,.6g}."
        )
        advice = "Use the default model, or shock fewer series."
        return [Notice("unstable_implied_moves", fact, advice, scenario.moves)]

    def _lag_caveats(self, scenario: ShocksScenario, columns: Ints, moves: Floats) -> list[Notice]:
        """Warns if the book follows a shocked series a period late, and that moves its loss."""
        assert self.fitting is not None
        is_shocked = np.isin(np.arange(moves.size), columns)
        others = self.series_held & ~is_shocked
        if scenario.periods > 1:
            return []
        if not (lead := find_lead(self.fitting.history, is_shocked, others)):
            return []
        loss, apart = self._second_opinion(_WEEK, columns, moves)
        if apart < _FAR_FROM_WEEK:
            return []
        fact = f"{lead.fact} Changes over {_WEEK} periods imply a loss of {loss:,.6g}."
        advice = f"Set the scenario's periods to {_WEEK} or more."
        return [Notice("different_closes", fact, advice, [lead.follower, lead.leader], "serious")]

    def _move_caveats(self, scenario: ShocksScenario) -> list[Notice]:
        if self.quotes.kind == "losses":
            fact = "A move is a gain on one unit, though the data are losses."
            return [Notice("moves_are_gains", fact, "A loss is negative.")]
        volatilities = self.source.units.terms.volatilities if self.source.units else ()
        large = [
            name
            for name, move in scenario.moves.items()
            if move > (_VOLATILITY_RISE if name in volatilities or is_named_volatility(name) else 1)
        ]
        if not (large := [name for name in large if self._is_relative(name)]):
            return []
        fact = f"The moves of {quoted_list(large)} are over 100%."
        return [
            Notice("returns_look_like_percent", fact, "If in percent, divide them by 100.", large)
        ]

    def _stressed_es(self, scenario: StressedEsScenario, field: str) -> Found:
        horizon, over = self.horizon, OverHorizon(self.portfolio, self.horizon)
        blocks = over.series()
        _require_room_for(scenario.window, blocks.periods, field)
        periods, es, units, var = stress.stressed_es(blocks, scenario.window, scenario.level)
        assert var is not None
        var, es = horizon.scale * var, horizon.scale * es
        ends = range(self.portfolio.periods)[over.ends][periods.start : periods.stop]
        notices = over.method_caveats(scenario.window / horizon.periods, True)
        notices += over.autocorrelation_caveats(filters_total=False)
        answer = Answer(np.array([var, es]), Measures((scenario.level,)), scenario.window)
        # A year's tail is thin by design, and a warning that always came would not be read.
        notices += [notice for notice in answer.notices if notice.code != "few_tail_observations"]
        return self._present(stress.Episode(ends, es, horizon.scale * units, var)), notices

    def _present(self, episode: stress.Episode) -> StressLoss:
        stretch = stretch_of(self.book.sample, episode.periods[0], episode.periods[-1])
        units = self._named(episode.units)
        return StressLoss(**dict(stretch), loss=episode.loss + 0.0, var=episode.var, units=units)

    def _named(self, values: Floats) -> dict[str, float]:
        return dict(zip(self.portfolio.names, (values + 0.0).tolist(), strict=True))


def _source_for(request: StressRequest, source: Source | None) -> Source:
    """Gives the data that the answer depends on: the book's, and the series that are shocked."""
    scenarios = request.scenarios.values()
    shocked = {name for s in scenarios if isinstance(s, ShocksScenario) for name in s.moves}
    is_apart = not any(map(_is_implied, scenarios)) or treats_series_apart(
        request.market(), Horizon()
    )
    return source_for(request, source, [own_series(request)], FEW * is_apart, series=shocked)


def _bytes_of(names: Sequence[str], columns: Ints) -> int:
    """The size in the answer of a figure for each of those columns, by name."""
    return len(to_json([names[c] for c in columns.tolist()])) + memory.FIGURE * columns.size


def _changes_over(periods: int) -> Horizon:
    return Horizon(periods, "overlapping") if periods > 1 else Horizon()


def _is_implied(scenario: AnyScenario) -> bool:
    return isinstance(scenario, ShocksScenario) and scenario.others == "implied"


def _joins_rows(scenario: AnyScenario, horizon: Horizon) -> bool:
    match scenario:
        case HistoricalScenario():
            return scenario.start != scenario.end
        case WorstRunScenario():
            return scenario.periods > 1
    return isinstance(scenario, StressedEsScenario) and horizon.periods > 1


def _require_room_for(length: int, losses: int, field: str) -> None:
    if length > losses:
        message = f"This needs {length} losses, and there are {losses}. Shorten it, or send more."
        raise TooFewObservationsError(message, field)


STRESS = Operation(
    "stress", "A book's loss in stress scenarios", StressRequest, StressResult, StressPlan
)
