"""The risk and the limits of a tree of books, and a verdict on each trade."""

import hashlib
import math
from collections.abc import Mapping
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from app.core.books.engine import Gauge
from app.core.books.held import HeldBook
from app.core.books.tree import Bound, Desk, Tree, Verdict
from app.core.costs import books as cost
from app.core.costs import memory
from app.core.history.source import Source
from app.core.laws.measures import Measures
from app.core.markets.base import MarketFit
from app.core.notices import quoting
from app.core.notices.base import Notice
from app.core.notices.errors import LimitError, RiskError
from app.core.numerics.arrays import BATCH_VALUES, ROUNDING_NOISE, Floats, spans
from app.operations.base import Operation
from app.operations.books import MOST_REVIEWED, BooksPlan, Concerns, unless_said
from app.operations.holdings import SentHoldings
from app.schemas.base import quoted, suggestion
from app.schemas.data import DataUsed
from app.schemas.limit_check import (
    LimitCheckRequest,
    LimitCheckResult,
    LimitState,
    TreeBook,
    TreeBookRisk,
)

_DEEPEST = 50
# Orders come in ever other names, so even a small tree shares the whole dataset's sample.
_FEW = 1 / 200


class _Remembered(NamedTuple):
    """What is remembered of a tree from one order to the next."""

    profiles: Floats
    """(rows, size): each book's, and then that of each book less its benchmark."""
    figures: Floats
    bounds: list[Bound]
    limits: list[dict[str, Any]]
    """For each bound, the fields that say which limit it is."""
    books: dict[str, TreeBookRisk]
    data_used: DataUsed
    notices: list[Notice]


class LimitCheckPlan(BooksPlan[LimitCheckResult]):
    def __init__(self, request: LimitCheckRequest, seed: int, source: Source | None = None) -> None:
        books, trades = request.books, request.trades
        compared = {n: b.benchmark.as_holding() for n, b in books.items() if b.benchmark}
        used = (each.amounts for each in chain(books.values(), compared.values(), trades.values()))
        super().__init__(request, seed, source, used, _FEW)
        self.request, units = request, self.source.holdable
        self.number = {name: index for index, name in enumerate(books)}
        self.traded = [self._number(t.book, f"trades.{name}.book") for name, t in trades.items()]
        self.own = SentHoldings(books, units, "books")
        self.benchmarks = SentHoldings(compared, units, "books", ".benchmark")
        self.trades = SentHoldings(trades, units, "trades")
        self.open_market(
            self.own.held | self.benchmarks.held | self.trades.held, self.own.held_by_all
        )
        terms = tuple(map(_terms_of, books.items()))
        levels = {limit[1] for *_, limits in terms for limit in limits} - {None, request.level}
        self.measures = Measures((request.level, *sorted(levels)))
        self.holdings, digest = self.own.valued(self.prepared), hashlib.blake2b()
        for array in (*self.holdings, *self.benchmarks.valued(self.prepared), self.own.counted):
            digest.update(array.tobytes())
        self._key = (
            "tree",
            self._gauge_key,
            self.prepared.marks,
            digest.digest(),
            terms,
            request.level,
        )
        self.tree = self.source.memory.recall(
            ("lines", terms), lambda: _tree_of(books, self.number)
        )
        self._estimate()

    def _number(self, book: str, field: str) -> int:
        if (number := self.number.get(book)) is None:
            message = f"There is no book {quoted(book)}; {suggestion(book, list(self.number))}"
            raise RiskError(message, field)
        return number

    def _estimate(self) -> None:
        levels, books = len(self.measures.levels), len(self.number)
        rows, size = books + 2 * len(self.benchmarks.names), self.profile_size
        tried = sum(len(self.tree.lines[book]) for book in self.traded)
        self.bytes += memory.tables(4, size, rows)
        self.answer_bytes = memory.CONTRIBUTION * (books + tried)
        self.seconds += self.measuring_seconds(tried, levels) + cost.presenting(tried)
        self.seconds += cost.pass_over(size, self.trades.sent.columns.size)
        if not self.source.memory.has(self._key):
            self.seconds += 3 * cost.pass_over(size, self.holdings.columns.size + rows)
            self.seconds += self.measuring_seconds(rows + 10 * min(books, MOST_REVIEWED), levels)
            self.seconds += self.model.book_seconds(size, self.horizon, books)

    def answer(self, fit: MarketFit, gauge: Gauge, notices: list[Notice]) -> LimitCheckResult:
        request, measures = self.request, self.measures
        found = self.source.memory.recall(self._key, lambda: self._measure(fit, gauge))
        notices += unless_said(found.notices, notices)
        state = found.bounds, found.profiles, found.figures
        desk = Desk(gauge, measures, self.tree, *state, request.in_sequence)
        trades, concerns = self.trades.valued(self.prepared), Concerns(self.trades.names, notices)
        verdicts = []
        for batch in spans(trades.size, max(1, BATCH_VALUES // self.profile_size)):
            profiles, figures = gauge.profiles(trades, batch), []
            for row, book in enumerate(self.traded[batch.start : batch.stop]):
                verdict, profiles[row] = desk.check(book, profiles[row])
                figures.append(verdict.after[book])
                verdicts.append(self._present(verdict, book, found))
            concerns.look_at_tails(gauge, measures, batch, profiles, np.array(figures))
        return LimitCheckResult(
            level=request.level,
            books=found.books,
            trades=dict(zip(self.trades.names, verdicts, strict=True)),
            data_used=found.data_used,
            **self.shared_fields(measures.levels, notices + concerns.notices),
        )

    def _present(self, verdict: Verdict, book: int, found: _Remembered) -> Any:
        es, names, binding = len(self.measures.levels), self.own.names, None
        if verdict.binding is not None:
            bound = found.bounds[verdict.binding]
            used = verdict.after[bound.row][bound.figure]
            binding = found.limits[verdict.binding] | {"book": names[bound.book], "used": used}
        books = {
            names[row]: {
                "var": (after := verdict.after[row])[0] + 0.0,
                "es": after[es] + 0.0,
                "incremental_es": after[es] - verdict.before[row][es],
            }
            for row in self.tree.lines[book]
        }
        return {"allowed": verdict.allowed, "binding": binding, "books": books}

    def _measure(self, fit: MarketFit, gauge: Gauge) -> _Remembered:
        tree, holdings, names, level = self.tree, self.holdings, self.own.names, self.request.level
        values = self.prepared.values_of(holdings.positions, holdings.columns, self.own.counted)
        net_values = tree.totals(holdings.totals(values)).tolist()
        own = gauge.profiles(holdings, range(holdings.size))
        totals, benchmarks = tree.profiles(own), self._benchmark_profiles(gauge, net_values)
        compared = [self.number[name] for name in self.benchmarks.names]
        profiles = np.vstack([totals, _unless_rounding(totals[compared] - benchmarks, benchmarks)])
        figures, of_benchmarks = np.split(
            gauge.measure(np.vstack([profiles, benchmarks]), self.measures) + 0.0, [len(profiles)]
        )
        bounds, limits = self._bounds(net_values, dict(zip(compared, of_benchmarks, strict=True)))
        states: list[list[LimitState]] = [[] for _ in names]
        for bound, limit in zip(bounds, limits, strict=True):
            used = figures[bound.row, bound.figure]
            states[bound.book].append(
                LimitState(**limit, used=used, within_limit=used <= bound.value)
            )
        parts, es = tree.contributions(gauge, own, totals, level) + 0.0, len(self.measures.levels)
        books = {
            name: TreeBookRisk(
                var=figures[i, 0],
                es=figures[i, es],
                es_contribution=parts[i],
                net_value=net_values[i],
                limits=states[i],
            )
            for i, name in enumerate(names)
        }
        used = self.prepared.data_used(None if np.isnan(values).any() else values)
        notices = self._review(fit, totals, figures, states)
        return _Remembered(profiles, figures, bounds, limits, books, used, notices)

    def _nav(self, name: str, net_values: list[float], use: str) -> float:
        if (nav := self.request.books[name].nav or net_values[self.number[name]]) > 0:
            return nav
        state = "is unknown" if math.isnan(nav) else f"is {nav:,.6g}"
        message = (
            f"The net value of {quoted(name)} {state}, and {use} a positive one. Send its nav."
        )
        raise RiskError(message, f"books.{name}.nav")

    def _benchmark_profiles(self, gauge: Gauge, net_values: list[float]) -> Floats:
        if not (names := self.benchmarks.names):
            return np.empty((0, gauge.rows.shape[1]))
        profiles = gauge.profiles(self.benchmarks.valued(self.prepared), range(len(names)))
        for profile, name in zip(profiles, names, strict=True):
            if (benchmark := self.request.books[name].benchmark) and benchmark.weights is not None:
                profile *= self._nav(name, net_values, "its benchmark's weights need")
        return profiles

    def _bounds(
        self, net_values: list[float], of_benchmarks: Mapping[int, Floats]
    ) -> tuple[list[Bound], list[dict[str, Any]]]:
        """Every limit in money. That is fixed now, or a purchase would raise its own limit."""
        levels, bounds, limits = self.measures.levels, [], []
        active_rows = {book: row for row, book in enumerate(of_benchmarks, start=len(self.number))}
        for book, (name, sent) in enumerate(self.request.books.items()):
            for limit in sent.limits:
                level = limit.level or self.request.level
                figure = levels.index(level) + len(levels) * (limit.measure == "es")
                value = limit.value or 0.0
                if limit.share_of_nav:
                    value = limit.share_of_nav * self._nav(name, net_values, "share_of_nav needs")
                if limit.times_benchmark:
                    value = limit.times_benchmark * float(of_benchmarks[book][figure])
                bounds.append(
                    Bound(book, active_rows[book] if limit.active else book, figure, value)
                )
                limits.append(
                    {
                        "measure": limit.measure,
                        "level": level,
                        "active": limit.active,
                        "value": value,
                    }
                )
        return bounds, limits

    def _review(
        self, fit: MarketFit, profiles: Floats, figures: Floats, states: list[list[LimitState]]
    ) -> list[Notice]:
        """Looks at every book's tail, and fully reviews the topmost and the nearest to a limit."""
        names, lines, measures = self.own.names, self.tree.lines, self.measures
        concerns = Concerns(names, self.general_caveats(measures.levels))
        concerns.look_at_tails(
            self.gauge, measures, range(len(names)), profiles, figures[: len(names)]
        )

        def urgency(book: int) -> tuple[bool, float]:
            shares = (state.used / state.value for state in states[book] if state.value > 0)
            return len(lines[book]) == 1, max(shares, default=0.0)

        pasts = self._totals_in(self.prepared.losses, profiles)
        if self.horizon.is_blocks:
            pasts = np.hstack([pasts, self._totals_in(self.fitting.unit_losses, profiles)])
        for book in sorted(range(len(names)), key=urgency, reverse=True)[:MOST_REVIEWED]:
            held = HeldBook(self.gauge, self._positions_under(book), profile=profiles[book])
            concerns.add(book, self.review(fit, held, pasts[book], measures, figures[book]))
        return concerns.notices

    def _totals_in(self, losses: Floats, profiles: Floats) -> Floats:
        """Sums (units, periods) losses for each book. The sums may be `profiles`."""
        if self.gauge.is_on(losses):
            return profiles
        rows = np.ascontiguousarray(losses)
        return self.tree.profiles(self.holdings.combine(rows, range(len(profiles))))

    def _positions_under(self, book: int) -> Floats:
        holdings = self.holdings
        is_under = np.repeat([book in line for line in self.tree.lines], np.diff(holdings.starts))
        positions = np.bincount(holdings.columns, holdings.positions * is_under, self.held.size)
        return np.asarray(positions, float)


def _unless_rounding(differences: Floats, of: Floats) -> Floats:
    """Zeroes each row of (rows, size) differences that is only rounding beside its row of `of`."""
    is_noise = np.abs(differences).max(axis=1) <= ROUNDING_NOISE * np.abs(of).max(axis=1)
    return np.where(is_noise[:, None], 0.0, differences)


def _terms_of(named: tuple[str, TreeBook]) -> tuple[Any, ...]:
    """All that a book says but its amounts, as a hashable value that ends with its limits."""
    name, book = named
    is_weighted = book.benchmark and book.benchmark.weights is not None
    limits = tuple([tuple(vars(limit).values()) for limit in book.limits])
    return name, book.parent, book.nav, is_weighted, limits


def _tree_of(books: Mapping[str, TreeBook], number: Mapping[str, int]) -> Tree:
    lines = []
    for name in books:
        line = [name]
        while (parent := books[line[-1]].parent) is not None:
            field = f"books.{line[-1]}.parent"
            if parent not in books:
                advice = suggestion(parent, list(books))
                raise RiskError(f"There is no book {quoted(parent)}; {advice}", field)
            if parent in line:
                circle = quoting.chain([*line[line.index(parent) :], parent], " under ")
                raise RiskError(f"The parents go in a circle: {circle}. Give one no parent.", field)
            if len(line) == _DEEPEST:
                raise LimitError(f"A tree may be {_DEEPEST} books deep. Make it flatter.", field)
            line.append(parent)
        lines.append([number[each] for each in line])
    return Tree(lines)


LIMIT_CHECK = Operation(
    "limit-check",
    "Check a tree of books, and trades, against limits",
    LimitCheckRequest,
    LimitCheckResult,
    LimitCheckPlan,
)
