"""The risk and the limits of a tree of books, and a verdict on each trade."""

import hashlib
import math
from collections.abc import Mapping
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
import orjson
from scipy.sparse import csr_array

from app.core.books.engine import Gauge
from app.core.books.holdings import Holdings
from app.core.books.tree import Bound, Desk, Tree, Verdict, summed
from app.core.costs import books as cost
from app.core.costs import memory
from app.core.history.source import Source
from app.core.laws.measures import Measures
from app.core.markets.base import MarketFit
from app.core.notices import quoting
from app.core.notices.base import Notice
from app.core.notices.errors import LimitError, RiskError
from app.core.numerics.arrays import BATCH_VALUES, ROUNDING_NOISE, Bools, Floats, spans
from app.operations.base import Operation
from app.operations.books import MOST_REVIEWED, BooksPlan, Concerns, unless_said
from app.operations.holdings import SentHoldings
from app.operations.meaning import holdings_caveats
from app.operations.tree_caveats import Measured, TradeReview, chance_caveats, review_books
from app.schemas.base import quoted, suggestion
from app.schemas.data import DataUsed
from app.schemas.horizon import MonteCarloError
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


class _Read(NamedTuple):
    """A request's books, checked and numbered, but not yet valued."""

    tree: Tree
    own: SentHoldings
    benchmarks: SentHoldings
    measures: Measures
    """The request's level comes first, and then the other levels of the limits."""
    held: Bools
    held_by_all: Bools


class _Remembered(NamedTuple):
    """What is remembered of a tree from one order to the next."""

    profiles: Floats
    """(rows, size): each book's, and then that of each book less its benchmark."""
    figures: Floats
    bounds: list[Bound]
    limits: list[dict[str, Any]]
    """For each bound, the fields that say which limit it is."""
    measured: Measured
    books: dict[str, TreeBookRisk]
    data_used: DataUsed
    notices: list[Notice]
    """Those that are about no book in particular."""
    of_books: list[Notice]


class LimitCheckPlan(BooksPlan[LimitCheckResult]):
    def __init__(self, request: LimitCheckRequest, seed: int, source: Source | None = None) -> None:
        books, trades = request.books, request.trades
        compared = {n: b.benchmark.as_holding() for n, b in books.items() if b.benchmark}
        used = (each.amounts for each in chain(books.values(), compared.values(), trades.values()))
        super().__init__(request, seed, source, used, _FEW)
        self.request, units = request, self.source.holdable
        self.number = {name: index for index, name in enumerate(books)}
        self.traded = [self._number(t.book, f"trades.{name}.book") for name, t in trades.items()]
        self.compared = compared
        # A digest of the books as they were sent is far quicker than reading them again.
        digest = hashlib.sha256(orjson.dumps([request.level, books], default=vars))
        key = "tree as sent", digest.digest(), self.source.units and units.names
        read = self.source.memory.recall(key, self._read)
        self.tree, self.own, self.benchmarks, self.measures, held, held_by_all = read
        self.trades = SentHoldings(trades, units, "trades")
        self.open_market(held | self.trades.held, held_by_all)
        self.holdings = self.own.valued(self.prepared)
        self.benchmark_holdings = self.benchmarks.valued(self.prepared)
        for valued in self.holdings, self.benchmark_holdings:
            digest.update(valued.positions.tobytes())
        self._key = "tree", self._gauge_key, self.prepared.marks, digest.digest()
        self._estimate()

    def _read(self) -> _Read:
        books, level, units = self.request.books, self.request.level, self.source.holdable
        own, tree = SentHoldings(books, units, "books"), _tree_of(books, self.number)
        benchmarks = SentHoldings(self.compared, units, "books", ".benchmark")
        levels = {limit.level or level for book in books.values() for limit in book.limits}
        measures = Measures((level, *sorted(levels - {level})))
        held = own.held | benchmarks.held
        return _Read(tree, own, benchmarks, measures, held, _held_by_all(own, tree))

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
            inherited = int(np.diff(self.holdings.starts) @ [*map(len, self.tree.lines)])
            self.bytes += memory.tables(4, 1, min(inherited, books * self.held.size))
            self.seconds += 3 * cost.pass_over(size, self.holdings.columns.size + rows)
            self.seconds += self.measuring_seconds(rows + 10 * min(books, MOST_REVIEWED), levels)
            self.seconds += self.model.book_seconds(size, self.horizon, books)

    def answer(self, fit: MarketFit, gauge: Gauge, notices: list[Notice]) -> LimitCheckResult:
        request, measures = self.request, self.measures
        found = self.source.memory.recall(self._key, lambda: self._measure(fit, gauge))
        traded = holdings_caveats(request.trades.values(), self.prepared.sample, self.source)
        notices += unless_said(found.notices, notices)
        notices += unless_said(traded, notices)
        state = found.bounds, found.profiles, found.figures
        desk = Desk(gauge, measures, self.tree, *state, request.in_sequence)
        trades, verdicts = self.trades.valued(self.prepared), []
        tree = self.tree, found.measured, found.bounds
        review = TradeReview(self, measures, *tree, self.trades.names, notices, found.of_books)
        for batch in spans(trades.size, max(1, BATCH_VALUES // self.profile_size)):
            books = self.traded[batch.start : batch.stop]
            for book, profile in zip(books, gauge.profiles(trades, batch), strict=True):
                verdict, profiles, figures = desk.check(book, profile)
                review.look_at(book, verdict, profiles, figures)
                verdicts.append(self._present(verdict, book, found))
        of_trades = review.notices(fit, trades, request.in_sequence)
        notices += unless_said(found.of_books, notices) + of_trades
        return LimitCheckResult(
            level=request.level,
            books=found.books,
            trades=dict(zip(self.trades.names, verdicts, strict=True)),
            data_used=found.data_used,
            **self.shared_fields(measures.levels, notices),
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
        values = np.where(holdings.positions == 0, 0.0, values)
        net_values, own = self._net_values(values), gauge.profiles(holdings, range(holdings.size))
        of_benchmarks = self._scaled_benchmarks(net_values)
        totals, benchmarks = tree.profiles(own), np.empty((0, own.shape[1]))
        if of_benchmarks.size:
            benchmarks = gauge.profiles(of_benchmarks, range(of_benchmarks.size))
        compared = [self.number[name] for name in self.benchmarks.names]
        profiles = np.vstack([totals, _unless_rounding(totals[compared] - benchmarks, benchmarks)])
        rows, notices = np.vstack([profiles, benchmarks]), self._meaning_caveats()
        figures = gauge.measure(rows, self.measures) + 0.0
        errors = [self.errors_of(row, self.measures, notices) for row in rows]
        bounds, limits = self._bounds(net_values, figures, errors)
        states: list[list[LimitState]] = [[] for _ in names]
        concerns = Concerns(names)
        for bound, fields in zip(bounds, limits, strict=True):
            used = figures[bound.row, bound.figure]
            states[bound.book].append(
                LimitState(**fields, used=used, within_limit=used <= bound.value)
            )
            if (error := errors[bound.row]) is not None:
                concerns.add(bound.book, chance_caveats(bound, used, error))
        for book, sent in enumerate(self.request.books.values()):
            for limit, state in zip(sent.limits, states[book], strict=True):
                if limit.times_benchmark and state.value <= 0:
                    concerns.add(book, [_riskless(state)])
        parts, es = tree.contributions(gauge, own, totals, level) + 0.0, len(self.measures.levels)
        books = {
            name: TreeBookRisk(
                var=figures[i, 0],
                es=figures[i, es],
                es_contribution=parts[i],
                net_value=net_values[i],
                monte_carlo_standard_error=MonteCarloError.of(errors[i]),
                limits=states[i],
            )
            for i, name in enumerate(names)
        }
        data_used = self.prepared.data_used(None if np.isnan(net_values).any() else values)
        measured = self._measured(of_benchmarks, rows, figures)
        of_books = concerns.notices + self._review(fit, measured, states)
        profiles, figures = rows[: len(profiles)], figures[: len(profiles)]
        return _Remembered(
            profiles, figures, bounds, limits, measured, books, data_used, notices, of_books
        )

    def _meaning_caveats(self) -> list[Notice]:
        books = self.request.books
        sent = [*books.values(), *(book.benchmark for book in books.values() if book.benchmark)]
        return holdings_caveats(sent, self.prepared.sample, self.source)

    def _net_values(self, values: Floats) -> list[float]:
        """Sums the positions' values for each book. It is NaN where they are not money."""
        if self.source.quotes.kind in ("losses", "pnl"):
            return [math.nan] * self.holdings.size
        net, gross = (self.tree.totals(self.holdings.totals(v)) for v in (values, np.abs(values)))
        return list(np.where(np.abs(net) <= ROUNDING_NOISE * gross, 0.0, net).tolist())

    def _nav(self, name: str, net_values: list[float], use: str) -> float:
        if (nav := self.request.books[name].nav or net_values[self.number[name]]) > 0:
            return nav
        state = "is unknown" if math.isnan(nav) else f"is {nav:,.6g}"
        message = (
            f"The net value of {quoted(name)} {state}, and {use} a positive one. Send its nav."
        )
        raise RiskError(message, f"books.{name}.nav")

    def _scaled_benchmarks(self, net_values: list[float]) -> Holdings:
        """Gives the benchmarks' positions, with any weights scaled to their book's `nav`."""
        holdings, scales = self.benchmark_holdings, []
        for name in self.benchmarks.names:
            weights = (benchmark := self.request.books[name].benchmark) and benchmark.weights
            if weights:
                self._require_money(weights, f"books.{name}.benchmark.weights")
            scales.append(
                self._nav(name, net_values, "its benchmark's weights need") if weights else 1
            )
        times = np.repeat(np.array(scales, float), np.diff(holdings.starts))
        return holdings._replace(positions=holdings.positions * times)

    def _require_money(self, weights: Mapping[str, float], field: str) -> None:
        quotes, units = self.source.quotes, self.source.units
        instruments = units.terms.instruments if units else {}
        for name, weight in weights.items():
            if weight and name not in instruments and not quotes.relative[quotes.column_of[name]]:
                message = (
                    f"A position in {quoted(name)} is a number of units and no amount of money, so "
                    "it cannot be a share of nav. Send the benchmark as positions or quantities."
                )
                raise RiskError(message, f"{field}.{name}")

    def _bounds(
        self, net_values: list[float], figures: Floats, errors: list[Floats | None]
    ) -> tuple[list[Bound], list[dict[str, Any]]]:
        """Puts every limit in money. That is fixed now, or a purchase would raise its own limit.

        The rows are the books, then those with a benchmark less it, and then the benchmarks.
        """
        levels, bounds, limits = self.measures.levels, [], []
        active_rows = {name: row for row, name in enumerate(self.compared, start=len(self.number))}
        for book, (name, sent) in enumerate(self.request.books.items()):
            for limit in sent.limits:
                level = limit.level or self.request.level
                figure = levels.index(level) + len(levels) * (limit.measure == "es")
                value, error = limit.value or 0.0, 0.0
                if limit.share_of_nav:
                    value = limit.share_of_nav * self._nav(name, net_values, "share_of_nav needs")
                if limit.times_benchmark:
                    benchmark = active_rows[name] + len(active_rows)
                    value = limit.times_benchmark * float(figures[benchmark, figure])
                    if (own := errors[benchmark]) is not None:
                        error = limit.times_benchmark * float(own[figure])
                row = active_rows[name] if limit.active else book
                bounds.append(Bound(book, row, figure, value, error))
                limits.append(
                    {
                        "measure": limit.measure,
                        "level": level,
                        "active": limit.active,
                        "value": value,
                    }
                )
        return bounds, limits

    def _measured(self, benchmarks: Holdings, profiles: Floats, figures: Floats) -> Measured:
        """Gathers what the checks need of each row, in the order that `_bounds` describes."""
        units, compared = self.held.size, [self.number[name] for name in self.compared]
        holdings = self.tree.holdings(self.holdings, units)
        if compared:
            books, count = holdings.size, len(compared)
            added = [*range(books), *compared, *range(books, books + count)]
            taken = np.arange(books, books + count)
            places = np.append(np.arange(len(added)), taken), np.append(added, taken)
            signs = np.repeat([1.0, -1.0], [len(added), count])
            holdings = summed(_joined(holdings, benchmarks), units, csr_array((signs, places)))

        def totals_in(losses: Floats) -> Floats:
            if self.gauge.is_on(losses):
                return profiles
            rows = np.ascontiguousarray(losses)
            # The tree's own sums read each position once, however deep it lies.
            totals = self.tree.profiles(self.holdings.combine(rows, range(self.holdings.size)))
            theirs = benchmarks.combine(rows, range(benchmarks.size))
            return np.vstack([totals, _unless_rounding(totals[compared] - theirs, theirs), theirs])

        pasts = totals_in(self.prepared.losses)
        if self.horizon.is_blocks:
            pasts = np.hstack([pasts, totals_in(self.fitting.unit_losses)])
        names = [*self.number, *self.compared, *self.compared]
        return Measured(names, holdings, profiles, figures, pasts)

    def _review(
        self, fit: MarketFit, measured: Measured, states: list[list[LimitState]]
    ) -> list[Notice]:
        """Checks the books, first the topmost and the nearest to a limit, and then benchmarks."""

        def urgency(book: int) -> tuple[bool, float, float]:
            shares = (state.used / state.value for state in states[book] if state.value > 0)
            es = measured.figures[book, len(self.measures.levels)]
            return len(self.tree.lines[book]) == 1, max(shares, default=0.0), es

        def review(rows: list[int]) -> list[Notice]:
            return review_books(self, fit, self.measures, measured, rows) if rows else []

        notices = review(sorted(range(len(states)), key=urgency, reverse=True))
        active, benchmarks = [], []
        for row, name in enumerate(self.compared, start=len(states)):
            limits = self.request.books[name].limits
            active += [row] * any(limit.active for limit in limits)
            benchmarks += [row + len(self.compared)] * any(x.times_benchmark for x in limits)
        for context, rows in ("Less its benchmark", active), ("Its benchmark alone", benchmarks):
            notices += [notice.within(context) for notice in review(rows)]
        return notices


def _joined(first: Holdings, second: Holdings) -> Holdings:
    starts = np.append(first.starts, first.starts[-1] + second.starts[1:])
    columns = np.append(first.columns, second.columns)
    return Holdings(starts, columns, np.append(first.positions, second.positions))


def _riskless(limit: LimitState) -> Notice:
    fact = (
        f"Its benchmark has no positive {'ES' if limit.measure == 'es' else 'VaR'} at "
        f"{limit.level}, so the limit is {limit.value:,.6g}, and any risk breaks it."
    )
    return Notice("riskless_benchmark", fact, "Limit it by a value, or by a share_of_nav.")


def _unless_rounding(differences: Floats, of: Floats) -> Floats:
    """Zeroes each row of (rows, size) differences that is only rounding beside its row of `of`."""
    is_noise = np.abs(differences).max(axis=1) <= ROUNDING_NOISE * np.abs(of).max(axis=1)
    return np.where(is_noise[:, None], 0.0, differences)


def _held_by_all(own: SentHoldings, tree: Tree) -> Bools:
    """Marks the units that every book holds, itself or through a child. Empty books aside."""
    sizes = np.diff(own.sent.starts)
    is_lowest = sizes > 0
    parents = [above for book in np.flatnonzero(sizes).tolist() for above in tree.lines[book][1:]]
    is_lowest[parents] = False
    columns = own.sent.columns[np.repeat(is_lowest, sizes) & (own.sent.positions != 0)]
    return np.asarray(own.held & (np.bincount(columns, minlength=own.units) == is_lowest.sum()))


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
