"""Which column holds the amounts, and in what unit. Headings propose, and the numbers decide."""

import math
import re
from collections.abc import Sequence
from functools import cache
from statistics import median

from app.core.notices.errors import Answer, RiskError
from app.tables import names, numbers
from app.tables.base import AmbiguousError, Row, UnreadableError, listed, shown
from app.tables.holdings_base import EXAMPLE
from app.tables.holdings_grid import Grid
from app.tables.holdings_words import (
    AMOUNTS,
    CURRENCY,
    MULTIPLIER,
    NEUTRAL,
    NO_AMOUNT,
    OF_CURRENCIES,
    PAST_PRICE,
    PRICE,
    Unit,
    currency_in,
    is_currency,
    unit_rank,
)

# How far two figures may differ, as the log of their ratio: by rounding, or by some days' moves.
_ROUNDING, _MOVES = 0.005, 0.1
# A price may be in pence or in percent of par, and a contract may be for 100 shares.
_HUNDRED = math.log(100)
_SAMPLED_ROWS, _MOST_COMPARED = 40, 30
_WORDS = {"money": "money", "quantities": "numbers of shares or contracts", "weights": "weights"}

Figures = Sequence[float | None]
"""A number for each sampled row."""


class Columns:
    """A table's columns of numbers, compared with each other and with the last prices."""

    def __init__(self, grid: Grid) -> None:
        self.grid, self.headings = grid, grid.headings
        self.rows = grid.valued[:: 1 + len(grid.valued) // _SAMPLED_ROWS]
        self.figures = cache(self._figures)
        self.misfit = cache(self._misfit)
        self.multiplier = grid.headed(MULTIPLIER)
        self.currency_columns = [c for c in range(len(grid.titles)) if self._has_currencies(c)]
        self.last = [grid.histories.prices.get(grid.name(row)) for row in self.rows]
        self.numeric = [c for c in grid.numeric if c != grid.name_column]
        shorts = {self.short_column(c) for c in self.numeric}
        columns = [c for c in self.numeric if c != self.multiplier and c not in shorts]
        filled = [c for c in columns if any(grid.number(row, c) for row in grid.valued)]
        columns = filled or columns
        self.prices = [c for c in columns if len(columns) > 1 and self._is_price(c)][:3]
        self.usable = [c for c in columns if c not in self.prices and not self._says(c, NO_AMOUNT)]
        self.counts = self._headed("quantities") or self._found_counts()

    def choose(self) -> tuple[int, Unit | None]:
        """The column of amounts, and its unit, which is None where nothing says."""
        stated = self.grid.stated
        if stated.amount_column is not None:
            column = self.grid.column(stated.amount_column, "amount_column")
            if column not in self.numeric:
                raise self._which(f"{shown(stated.amount_column)} holds no amounts.")
            return column, stated.unit or self._unit_of(column)
        money = [c for c in self._headed("money") if c not in self.counts]
        if money and stated.unit in (None, "money"):
            column = self._value_column(money)
            return column, stated.unit or self._unit_of(column)
        others = [c for c in self.usable if self._heading_unit(c) is None or self._is_vague(c)]
        others = [c for c in others if self._says(c, NEUTRAL) or self._is_vague(c)] or others
        if self.counts and stated.unit in (None, "quantities"):
            return self._one_of(self.counts), "quantities"
        weights = [c for c in self._headed("weights") if not others or self._is_whole(c)]
        if weights and stated.unit in (None, "weights"):
            return self._one_of(weights), "weights"
        if stated.unit and not others and self.usable:
            column = self.usable[0]
            held = f"{shown(self.headings[column])} holds {self._heading_unit(column)}"
            raise self._which(f"{held}, and not the {stated.unit} that were asked for.")
        if len(others) != 1 or (stated.unit == "money" and others == self.counts):
            raise self._which(f"No one column holds the amounts. {EXAMPLE}.", UnreadableError)
        return others[0], stated.unit or self._unit_of(others[0])

    def partner(self, column: int) -> int | None:
        """The quantities that go with a column of values, or the values that go with quantities."""
        if column not in self.counts:
            return min(self.counts, key=lambda count: self.misfit(count, column), default=None)
        values = (c for c in self.usable[:_MOST_COMPARED] if c != column)
        return next((c for c in values if self.misfit(column, c) <= _MOVES), None)

    def short_column(self, column: int) -> int | None:
        """Where long and short amounts have a column each, that of the short ones."""
        own = names.plain(self.headings[column])
        twin = re.sub(r"\blong\b", "short", own)
        return None if twin == own else self.grid.headed(f"^{re.escape(twin)}$")

    def is_in_one_currency(self, column: int) -> bool:
        """Whether a column of money was converted: its heading or its figures show it."""
        is_said = self._names_currency(column) or self._says(column, "[$€£¥]")
        return is_said or self._is_converted(column) or self._follows_weights(column)

    def looks_counted(self, column: int) -> bool:
        """Whether a column's figures look more like numbers of shares than like money."""
        if any(numbers.currency_sign(row.at(column)) for row in self.rows):
            return False
        # Money is mostly round or has cents, and buys at least one share.
        figures = [*filter(None, self.figures(column))]
        pairs = zip(self.figures(column), self.last, strict=True)
        too_small = sum(abs(figure) < price for figure, price in pairs if figure and price)
        are_whole = all(f.is_integer() for f in figures) and any(f % 1_000 for f in figures)
        return are_whole or 2 * too_small > len(figures)

    def answers(self, columns: list[int]) -> list[Answer]:
        """Each way to take each of these columns for the amounts."""
        found = []
        for column in columns[:_MOST_COMPARED]:
            sure = "quantities" if column in self.counts else self._heading_unit(column)
            is_open = sure is None or (sure == "money" and self._is_vague(column))
            for unit in ("money", "quantities") if is_open else (sure,):
                title = self.grid.titles[column]
                label = f"{title}, as {_WORDS[str(unit)]}"
                sent = "positions" if unit == "money" else str(unit)
                found.append(Answer(label, amount_column=title, holdings_unit=sent, quantities=[]))
        return found

    def worth(self, row: Row, count: int, price: float | None) -> float | None:
        """A row's quantity times a price, for as many shares as a contract has."""
        size = self.multiplier is not None and self.grid.number(row, self.multiplier)
        return (self.grid.number(row, count) or 0) * (price or 0) * (size or 1) or None

    def _value_column(self, money: list[int]) -> int:
        """The column of money that is worth the quantities at today's prices, or a question."""
        money = [c for c in money if not self._says(c, "local")] or money
        columns = self.currency_columns
        are_mixed = any(len({self.grid.text(r, c) for r in self.rows} - {""}) > 1 for c in columns)
        converted = [
            c for c in money if (are_mixed and self._names_currency(c)) or self._is_converted(c)
        ]
        if converted := [c for c in converted if self._is_plain(c)]:
            return self._one_of(converted)
        best = min(unit_rank(self.headings[c]) or 0 for c in money)
        top = [c for c in money if unit_rank(self.headings[c]) == best]
        misfits = {c: min((self.misfit(q, c) for q in self.counts), default=math.nan) for c in top}
        plain = [c for c in top if self._is_plain(c)]
        found = (
            [c for c in top if misfits[c] <= _ROUNDING]
            or [c for c in top if self._follows_weights(c)]
            or [c for c in plain if misfits[c] <= _MOVES and len(top) == 1]
        )
        is_checked = any(map(math.isfinite, misfits.values()))
        is_alone = all(c in money or self._heading_unit(c) == "weights" for c in self.usable)
        if not found and not is_checked and (plain or is_alone):
            found = top
        if found or self.grid.stated.unit:
            return self._one_of(found or top)
        if not self.counts:
            raise self._which(f"{shown(self.grid.titles[top[0]])} may not be today's value.")
        value, count = (shown(self.grid.titles[c]) for c in (top[0], self.counts[0]))
        fact = f"{value} is not" if is_checked else f"Nothing shows that {value} is"
        raise self._which(f"{fact} {count} times the last price.", first=[*plain, *self.counts])

    def _one_of(self, columns: list[int]) -> int:
        """Columns with the same figures give the same book, so only different ones are asked."""
        first = columns[0]
        named = [row for row in self.grid.valued if self.grid.name(row)]
        for row in named or self.grid.valued if len(columns) > 1 else ():
            own, *others = (self.grid.number(row, c) or 0 for c in columns)
            if not all(math.isclose(own, other, rel_tol=_ROUNDING) for other in others):
                titles = listed([self.grid.titles[c] for c in columns])
                raise self._which(f"Each of {titles} could be the amounts.", first=columns)
        return first

    def _which(
        self, fact: str, kind: type[RiskError] = AmbiguousError, first: Sequence[int] = ()
    ) -> RiskError:
        columns = list(dict.fromkeys([*first, *self.usable, *self.numeric]))
        if not columns:
            return UnreadableError(fact)
        message = f"{fact} Set amount_column to the column that holds what is held now."
        return kind(message, "amount_column", self.answers(columns))

    def _unit_of(self, column: int) -> Unit | None:
        if column in self.counts:
            return "quantities"
        unit = self._heading_unit(column)
        if unit and not self._is_vague(column):
            return unit
        if any("%" in str(row.at(column)) for row in self.rows):
            return "weights"
        if self.counts:
            return "money" if unit or self.misfit(self.counts[0], column) <= _MOVES else None
        if self.prices or self.grid.headed(PRICE) is not None:
            raise AmbiguousError(
                f"{shown(self.grid.titles[column])} stands beside a price, so it could count "
                "shares or money. Set quantities to true or false.",
                "quantities",
                {"true": "It counts shares or contracts", "false": "It is money"},
            )
        return None if self.looks_counted(column) else unit

    def _found_counts(self) -> list[int]:
        """The columns that, times the price, give another column, whatever they are headed."""
        usable = self.usable[:_MOST_COMPARED]
        vague = [c for c in usable if self._heading_unit(c) is None or self._is_vague(c)]
        values = [c for c in usable if self._heading_unit(c) != "weights"]
        # Beside a column that is headed like money, a volume and a turnover must not count.
        money = set(self._headed("money") or usable)
        pairs = ((q, v) for q in vague for v in values if q != v and money & {q, v})
        return [*dict.fromkeys(q for q, v in pairs if self.misfit(q, v) <= _ROUNDING)]

    def _misfit(self, count: int, value: int) -> float:
        """How far `value` is from `count` times the price on a typical row; inf if unknown."""
        gaps = ([*map(_but_for_hundreds, logs.values())] for logs in self._ratios(count, value))
        return min((_typical(found) for found in gaps if found), default=math.inf)

    def _ratios(self, count: int, value: int) -> list[dict[int, float]]:
        """For each source of prices, log(value / (count * price)) by the row's place."""
        found = []
        for prices in (*map(self.figures, self.prices), self.last):
            worths = [self.worth(row, count, p) for row, p in zip(self.rows, prices, strict=True)]
            found.append(_log_ratios(self.figures(value), worths))
        return found

    def _is_converted(self, value: int) -> bool:
        """Whether it is quantity times price, times a rate that is the same within a currency."""
        is_named = self._names_currency(value)
        for logs in (found for count in self.counts[:1] for found in self._ratios(count, value)):
            for column in self.currency_columns:
                groups: dict[str, list[float]] = {}
                for place, log in logs.items():
                    groups.setdefault(self.grid.text(self.rows[place], column), []).append(log)
                moved = [g for g in groups.values() if _but_for_hundreds(median(g)) > 2 * _ROUNDING]
                is_shown = any(len(group) > 1 for group in moved) or (is_named and bool(moved))
                if is_shown and all(_spread(group) <= _ROUNDING for group in groups.values()):
                    return True
        return False

    def _follows_weights(self, value: int) -> bool:
        """Whether it is in proportion to the weights, as only values in one currency are."""
        for weights in map(self.figures, self._headed("weights")):
            pairs = [(v, w) for v, w in zip(self.figures(value), weights, strict=True) if v and w]
            values, shares = (sum(abs(pair[side]) for pair in pairs) for side in (0, 1))
            gap = sum(abs(abs(v) / values - abs(w) / shares) for v, w in pairs)
            if len(pairs) > 2 and gap <= 2 * _ROUNDING:
                return True
        return False

    def _is_price(self, column: int) -> bool:
        if self._heading_unit(column) or self._says(column, f"{PAST_PRICE}|{NEUTRAL}"):
            return False
        gaps = [*map(abs, _log_ratios(self.figures(column), self.last).values())]
        return self._says(column, PRICE) or (bool(gaps) and _typical(gaps) <= _ROUNDING)

    def _is_whole(self, column: int) -> bool:
        """Whether a column adds up to 1 or to 100, as weights do and returns in percent do not."""
        found = [self.grid.number(row, column) or 0 for row in self.grid.valued]
        sums = (sum(found), sum(map(abs, found)), sum(found[:-1]))
        return any(math.isclose(total, whole, rel_tol=0.05) for total in sums for whole in (1, 100))

    def _has_currencies(self, column: int) -> bool:
        cells = [text for row in self.rows if (text := self.grid.text(row, column))]
        if not cells or column == self.grid.name_column:
            return False
        is_text = column not in self.grid.numeric
        are_named = is_text and 2 * sum(map(is_currency, cells)) > len(cells)
        return are_named or self._says(column, OF_CURRENCIES)

    def _is_plain(self, column: int) -> bool:
        """Whether its heading says today's value, and not some value such as "Invested value"."""
        words = re.findall(r"[^\W\d]+", names.plain(CURRENCY.sub("", self.headings[column])))
        own = [word for word in words if word not in ("in", "base", "total", "net")]
        return (unit_rank(self.headings[column]) or 0) < 2 or len(own) == 1

    def _names_currency(self, column: int) -> bool:
        return bool(currency_in(self.headings[column])) or self._says(column, r"\bbase\b")

    def _is_vague(self, column: int) -> bool:
        """An "Amount" counts shares for some brokers and money for others."""
        return self._says(column, "^amounts?$")

    def _heading_unit(self, column: int) -> Unit | None:
        return None if (rank := unit_rank(self.headings[column])) is None else AMOUNTS[rank][0]

    def _headed(self, unit: Unit) -> list[int]:
        return [c for c in self.usable if self._heading_unit(c) == unit][:_MOST_COMPARED]

    def _figures(self, column: int) -> Figures:
        return [self.grid.number(row, column) for row in self.rows]

    def _says(self, column: int, pattern: str) -> bool:
        return names.says(self.headings[column], pattern)


def _log_ratios(above: Figures, below: Figures) -> dict[int, float]:
    pairs = enumerate(zip(above, below, strict=True))
    return {i: math.log(abs(a)) - math.log(abs(b)) for i, (a, b) in pairs if a and b}


def _but_for_hundreds(log: float) -> float:
    return min(abs(log), abs(abs(log) - _HUNDRED))


def _typical(gaps: list[float]) -> float:
    """What two rows in three stay within, so that cash and a few odd lines decide nothing."""
    return sorted(gaps)[math.ceil(2 * len(gaps) / 3) - 1]


def _spread(logs: list[float]) -> float:
    middle = median(logs)
    return _typical([abs(log - middle) for log in logs])
