"""The warnings about a tree's books and trades: those that a what-if would give each of them."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from heapq import nlargest
from typing import Any, NamedTuple

import numpy as np

from app.core.books.held import HeldBook
from app.core.books.holdings import Holdings
from app.core.books.tree import Bound, Tree, Verdict
from app.core.laws.measures import Measures
from app.core.markets.base import MarketFit
from app.core.notices.base import Notice
from app.core.notices.quoting import quoted
from app.core.numerics.arrays import Floats
from app.operations.books import MOST_REVIEWED, BooksPlan, Concerns, unless_said
from app.operations.further_books import MATERIAL, FurtherBooks

_STANDARD_ERRORS = 2


class Measured(NamedTuple):
    """Some books by number: all that each holds, and its row of each (books, anything) array."""

    names: Sequence[str]
    holdings: Holdings
    profiles: Floats
    figures: Floats
    pasts: Floats
    """The loss in each period and then, under blocks, in each block."""


def review_books(
    plan: BooksPlan[Any], fit: MarketFit, measures: Measures, books: Measured, order: Sequence[int]
) -> list[Notice]:
    """Checks the books in `order`. The first get a full review, and the rest what is cheap."""
    gauge, holdings, periods = plan.gauge, books.holdings, plan.prepared.losses.shape[1]
    concerns = Concerns(books.names, plan.general_caveats(measures.levels))
    for book in order[:MOST_REVIEWED]:
        positions = holdings.part(range(book, book + 1)).dense(plan.held.size)
        held = HeldBook(gauge, positions, profile=books.profiles[book])
        concerns.add(book, plan.review(fit, held, books.pasts[book], measures, books.figures[book]))
    if rest := order[MOST_REVIEWED:]:
        doubtful = set(plan.doubtful(holdings))
        for book, is_suspect in zip(
            rest, gauge.are_suspect(books.figures[rest], measures), strict=True
        ):
            if is_suspect:
                own = range(book, book + 1)
                concerns.look_at_tails(
                    gauge, measures, own, books.profiles[own], books.figures[own]
                )
            if book in doubtful:
                past = books.pasts[book, :periods]
                concerns.add(book, plan.prepared.outliers(past, *holdings.of(book)))
        es = books.figures[:, len(measures.levels)].tolist()
        FurtherBooks(plan, fit, holdings, concerns).check_portfolios(rest, es)
    return concerns.notices


def chance_caveats(bound: Bound, used: float, errors: Floats) -> list[Notice]:
    """Warns if another seed could put `used` on the other side of the bound.

    `errors` are the Monte Carlo standard errors of the figures of the row that it measures.
    """
    error = float(np.hypot(errors[bound.figure], bound.error))
    if not abs(used - bound.value) < _STANDARD_ERRORS * error:
        return []
    fact = (
        f"It uses {used:,.6g} of a limit of {bound.value:,.6g}, with a Monte Carlo standard error "
        f"of {error:,.3g}, so another seed may give the other verdict."
    )
    return [Notice("verdict_by_chance", fact, "Use more paths, and always the same seed.")]


class _InBook(Concerns):
    """The warnings of trades, each said of the `book` that is being looked at with its trade."""

    book = ""

    def __init__(self, trades: Sequence[str], known: list[Notice], of_books: list[Notice]) -> None:
        super().__init__(trades, known)
        self._of_books = of_books

    def add(self, index: int, notices: Iterable[Notice]) -> None:
        """What was said of that book without the trade is not said again."""
        if notices := list(notices):
            said = (notice for notice in self._of_books if self.book in notice.subjects)
            where = f"In {quoted(self.book)}"
            super().add(index, (n.within(where, [self.book]) for n in unless_said(notices, said)))


class TradeReview:
    """Checks each trade in its book and in that book's ancestors. Show it the trades in order."""

    def __init__(
        self,
        plan: BooksPlan[Any],
        measures: Measures,
        tree: Tree,
        books: Measured,
        bounds: Sequence[Bound],
        names: Sequence[str],
        known: list[Notice],
        of_books: list[Notice],
    ) -> None:
        """`names` are the trades'. `known` are the request's warnings, apart from `of_books`."""
        self._plan, self._measures, self._tree, self._books = plan, measures, tree, books
        self._bounds, self._known, self._by_chance = bounds, known, _InBook(names, [], [])
        self._concerns = _InBook(names, known, of_books)
        self._seen: list[tuple[Sequence[int], Verdict]] = []

    def look_at(self, book: int, verdict: Verdict, profiles: Floats, figures: Floats) -> None:
        """Takes the next trade, with what `Desk.check` gave for it."""
        index, line = len(self._seen), self._tree.lines[book]
        gauge, measures, concerns = self._plan.gauge, self._measures, self._concerns
        self._seen.append((line, verdict))
        for place, is_suspect in enumerate(
            gauge.are_suspect(figures[: len(line)], measures).tolist()
        ):
            if is_suspect:
                concerns.book, own = self._books.names[line[place]], slice(place, place + 1)
                trade = range(index, index + 1)
                concerns.look_at_tails(gauge, measures, trade, profiles[own], figures[own])
        if self._plan.horizon.paths:
            self._look_at_errors(index, verdict, dict(zip(verdict.after, profiles, strict=True)))

    def _look_at_errors(self, index: int, verdict: Verdict, profiles: Mapping[int, Floats]) -> None:
        """A verdict is sure if no limit that it makes worse is near, or if one clearly refuses."""
        plan, measures, doubts = self._plan, self._measures, []
        errors = {row: plan.errors_of(profiles[row], measures, self._known) for row in profiles}
        for bound in (self._bounds[each] for each in verdict.bounds):
            used, own = verdict.after[bound.row][bound.figure], errors[bound.row]
            if own is not None and used > verdict.before[bound.row][bound.figure]:
                if notices := chance_caveats(bound, used, own):
                    doubts.append((bound.book, notices))
                elif used > bound.value:
                    return
        for book, notices in doubts:
            self._by_chance.book = self._books.names[book]
            self._by_chance.add(index, notices)

    def notices(self, fit: MarketFit, trades: Holdings, in_sequence: bool) -> list[Notice]:
        """Makes the checks that need positions, where they may find something, and lists all."""
        plan, books, concerns = self._plan, self._books, self._concerns
        further, es = FurtherBooks(plan, fit, trades, concerns), len(self._measures.levels)
        material, doubtful = self._material(), set(plan.doubtful(trades))
        chosen = {index for index, _ in material} | doubtful | further.always_checked()
        joined: dict[int, dict[int, float]] = defaultdict(lambda: defaultdict(float))
        for index, (line, verdict) in enumerate(self._seen[: max(chosen, default=-1) + 1]):
            columns, traded = trades.of(index)
            for book in line if index in chosen else ():
                concerns.book, earlier = books.names[book], list(joined[book])
                amounts = np.array(list(joined[book].values()))
                positions = books.holdings.part(range(book, book + 1)).dense(plan.held.size)
                positions[earlier] += amounts
                is_material = (index, book) in material
                further.check_trade(index, positions, verdict.after[book][es], is_material)
                if index in doubtful:
                    losses = plan.prepared.losses
                    past = books.pasts[book, : losses.shape[1]] + amounts @ losses[earlier]
                    past += plan.past_losses(trades, index)
                    held = positions[columns] + traded
                    concerns.add(index, plan.prepared.outliers(past, columns, held))
            for book in line if in_sequence and verdict.allowed else ():
                for column, amount in zip(columns.tolist(), traded.tolist(), strict=True):
                    joined[book][column] += amount
        return concerns.notices + self._by_chance.notices

    def _material(self) -> set[tuple[int, int]]:
        """Picks the (trade, book) pairs in which the trade moves ES most, if it moves it much."""
        es, changes = len(self._measures.levels), {}
        for index, (line, verdict) in enumerate(self._seen):
            for book in line:
                before = verdict.before[book][es]
                if (change := abs(verdict.after[book][es] - before)) > MATERIAL * abs(before):
                    changes[index, book] = change
        return set(nlargest(MOST_REVIEWED, changes, key=changes.__getitem__))
