"""A table's rows as holdings: each one's name, amount and side, without totals and repeats."""

import math
import re
from collections import Counter, deque
from dataclasses import dataclass, replace
from itertools import accumulate, pairwise

from app.core.notices.base import Notice
from app.core.notices.errors import Answer, RiskError
from app.tables import dates, names, numbers
from app.tables.base import (
    MOST_CHOICES,
    AmbiguousError,
    Row,
    UnreadableError,
    is_missing,
    lines_of,
    listed,
    shown,
)
from app.tables.holdings_base import EXAMPLE, LeftOut
from app.tables.holdings_columns import Columns
from app.tables.holdings_grid import ALL_TABLES, Grid
from app.tables.holdings_words import (
    CASH,
    LONG,
    NAMES,
    NO_SIDE,
    SCALED,
    SHORT,
    SIDE,
    TERM,
    is_known_heading,
)

CASH_REASON = "cash"
_SAYS_CASH = re.compile(r"\bcash\b|money market", re.IGNORECASE)
# The expiry, the right and the strike, as exchanges write them: 250516C00280000.
_OPTION_SYMBOL = re.compile(r"[0-9]{6}[CP][0-9.]+$")
# A total may differ by this share from its lines, through rounding or accrued interest.
_SLACK = 0.005
# A total covers the lines since one of this many titles and totals, or since the top.
_NESTING = 20
# A two-for-one split puts a price further than this factor from its former self.
_FAR = 1.8


@dataclass
class Line:
    """One row's part of a holding."""

    row: Row
    name: str
    amount: float
    is_cash: bool = False
    currency: str = ""


class Reading:
    """Reads one table. `lines` are its holdings, and `left_out` its other rows."""

    def __init__(self, grid: Grid, separator: str | None) -> None:
        self.grid, self.stated, self.known = grid, grid.stated, grid.histories.prices
        if dates.is_date(grid.valued[0].at(grid.name_column)):
            raise UnreadableError(f"This is a history, with dates for names. {EXAMPLE}")
        self.notices: list[Notice] = []
        self.left_out: list[LeftOut] = []
        self.columns = Columns(grid)
        self.column, unit = self.columns.choose()
        self.unit, self.unit_was_assumed = unit or "money", unit is None
        self.partner = self.columns.partner(self.column)
        self.short_when, self.lines_where = self.stated.short_when, self.stated.lines_where
        self._shorts = self.columns.short_column(self.column)
        self._totals: list[tuple[Row, float]] = []
        self._breaks: list[int] = []
        self._require_decimal_mark(separator)
        self.lines = self._without_totals(self._named_lines())
        self._keep_stated_lines()
        self._sign()
        self._drop_details()
        self._drop_lots()
        self._require_one_date()
        if self.short_when is None:
            self._ask_for_side()
        self._check_totals()
        self._require_contract_sizes()
        self._scale()
        self._check_prices()

    def _require_decimal_mark(self, separator: str | None) -> None:
        rows = self.grid.valued
        doubtful = numbers.decimal_evidence(row.at(self.column) for row in rows)[1]
        if self.grid.decimal_mark(self.column) or doubtful is None:
            return
        cell, line = rows[doubtful].at(self.column), rows[doubtful].line
        doubt = f"{shown(cell)} on line {line} could be a decimal or have a thousands separator"
        read = {mark: f"It is {numbers.parse(str(cell), mark):.15g}" for mark in ",."}
        if separator == ";":
            raise AmbiguousError(f"{doubt}. Set holdings_decimal.", "holdings_decimal", read)
        fact = f"In the holdings, {doubt}. It was read as {self._amount(rows[doubtful]):g}."
        self.notices.append(Notice("decimal_guessed", fact))

    def _amount(self, row: Row) -> float | None:
        amount = self.grid.number(row, self.column)
        if self._shorts is None or is_missing(row.at(self._shorts)):
            return amount
        short = self.grid.number(row, self._shorts)
        if short is None or (amount is None and not is_missing(row.at(self.column))):
            return None
        return (amount or 0) - abs(short)

    def _named_lines(self) -> list[Line]:
        """The rows with an amount. Titles and footers are set aside, and spoilt rows refused."""
        grid, header = self.grid, self.grid.header
        is_doubtful = header and grid.name(header) in self.known and not self.stated.header_line
        if header and is_doubtful and not is_known_heading(header.at(self.column)):
            raise self._spoilt([header], holdings_header_line="0")
        amounts = [self._amount(row) for row in grid.rows]
        valued = [
            r.line for r, amount in zip(grid.rows, amounts, strict=True) if amount is not None
        ]
        lines, spoilt, end = [], [], self._footer_start()
        for row, amount in zip(grid.rows, amounts, strict=True):
            name = self._name(row)
            if row.line >= end and not self._says_total(row):
                self._leave(row, CASH_REASON if _SAYS_CASH.search(name) else "a footer", name)
                continue
            is_too_long = any(cell != "" for cell in row.cells[len(grid.titles) :])
            if amount is not None and is_too_long and not self.stated.leaves_out(name, row.line):
                raise UnreadableError(
                    f"Line {row.line} has too many cells, as when an amount holds the "
                    "separator. Write amounts without thousands separators.",
                    "leave_out",
                    [self.stated.without("Leave that line out", [f"line {row.line}"])],
                )
            if amount is not None:
                lines.append(Line(row, name, amount, self._is_cash(row, name)))
                continue
            self._breaks.append(row.line)
            if self._is_cash(row, name):
                self._leave(row, CASH_REASON, name)
            elif self.stated.leaves_out(name, row.line):
                self._leave(row, "left out as asked", name)
            elif name not in self.known and (self._says_total(row) or self._is_title(row, valued)):
                self._leave(row, "no amount: a title or a footer")
            else:
                spoilt.append(row)
        if spoilt:
            raise self._spoilt(spoilt)
        return lines

    def _footer_start(self) -> float:
        """The first of the narrow rows that end a wide table, after a total and a blank line."""
        rows, start = self.grid.rows, math.inf
        for above, row in reversed([*pairwise(rows)]):
            if 2 * len(row.cells) >= len(self.grid.titles) or self.grid.name(row) in self.known:
                break
            if row.line > above.line + 1 and self._says_total(above):
                start = row.line
        return start

    def _name(self, row: Row) -> str:
        """A row without a ticker, such as cash, goes by another name that it has."""
        if (name := self.grid.name(row)) in self.known or not is_missing(name):
            return name
        cells = (cell for cell in row.cells if not is_missing(cell) and not numbers.is_number(cell))
        texts = [self.grid.histories.spelling(cell) for cell in cells if not dates.is_date(cell)]
        return max(texts, key=len, default="")

    def _is_cash(self, row: Row, name: str) -> bool:
        """It is named as cash is; or it speaks of cash, and has no units or units worth 1 each."""
        if name in self.known or CASH.fullmatch(name):
            return name not in self.known
        if self.partner is None or not _SAYS_CASH.search(str(row.cells)):
            return False
        count, value = (self.partner, self.column)[:: -1 if self.unit == "quantities" else 1]
        units, worth = self.grid.number(row, count), self.grid.number(row, value)
        if units is None:
            return bool(_SAYS_CASH.search(name))
        return math.isclose(units, worth or 0, rel_tol=1e-4, abs_tol=0.5)

    def _is_title(self, row: Row, valued: list[int]) -> bool:
        """Whether a row without an amount is a title or a footer, and not a holding."""
        header = self.grid.header
        if sum(cell != "" for cell in row.cells) < 2 or not valued:
            return True
        if (header.line if header else valued[0]) < row.line < valued[-1]:
            return False
        cell = dates.as_text(row.at(self.column))
        is_next = row.line in (valued[0] - 1, valued[-1] + 1)
        could_be_amount = is_missing(cell) or (re.search("[1-9]", cell) and not dates.is_date(cell))
        return not (is_next and len(row.cells) >= len(self.grid.titles) and could_be_amount)

    def _spoilt(self, rows: list[Row], **fields: str) -> RiskError:
        labels = [f"line {row.line}" for row in rows]
        more = f", and {len(rows) - 1} more lines have none" * (len(rows) > 1)
        return UnreadableError(
            f"Line {rows[0].line} has {shown(rows[0].at(self.column))} for an amount{more}. "
            "Correct the file. Set leave_out to pass over it.",
            "leave_out",
            [self.stated.without(f"Leave out {lines_of(rows)}", labels, **fields)],
        )

    def _says_total(self, row: Row) -> bool:
        """Whether a row is surely a total. "Total Return Fund" is one only if it adds up."""
        name = self.grid.name(row)
        cells = row.cells if is_missing(name) else [name, next(filter(None, row.cells), "")]
        texts = (dates.as_text(cell)[:100] for cell in cells)
        return any(names.is_total(text) or names.says(text, r"\bsub.?total\b") for text in texts)

    def _without_totals(self, lines: list[Line]) -> list[Line]:
        kept: list[Line] = []
        starts: deque[tuple[int, float]] = deque(maxlen=_NESTING)
        breaks, running, whole = deque(self._breaks), 0.0, math.fsum(line.amount for line in lines)
        named = {line.name for line in lines}
        for line in lines:
            while breaks and breaks[0] < line.row.line:
                breaks.popleft()
                starts.append((len(kept), running))
            has_word = names.says(line.name[:100], r"\btotal\b")
            is_total = line.name not in self.known and self._says_total(line.row)
            if line.name not in self.known and (has_word or is_missing(self.grid.name(line.row))):
                fewest = 1 if has_word or not line.name else 2
                runs = [running - s for i, s in ((0, 0.0), *starts) if len(kept) - i >= fewest]
                runs += [whole - line.amount] * (len(lines) > fewest)
                is_total |= any(math.isclose(line.amount, run, rel_tol=1e-4) for run in runs)
                # Of one holding's lots, as in "AAPL Total".
                rest = self.grid.histories.spelling(re.sub(r"(?i)\btotal\b", "", line.name))
                is_total |= has_word and rest in named
            if is_total:
                self._totals.append((line.row, line.amount))
                self._leave(line.row, "a total")
                starts.append((len(kept), running))
            else:
                kept.append(line)
                running += line.amount
        if not kept:
            raise UnreadableError(f"There are only totals. {EXAMPLE}")
        return kept

    def _keep_stated_lines(self) -> None:
        if self.lines_where in (None, "all", "summaries", ALL_TABLES):
            return
        wanted = {row.line for row in self.grid.condition(self.lines_where or "", "lines_where")[1]}
        self._drop({line.row.line for line in self.lines} - wanted, f"not {self.lines_where}")
        self._totals = []
        if not self.lines:
            message = f"No line has {shown(self.lines_where or '')}."
            raise UnreadableError(message, "lines_where", [Answer("Read all", lines_where=[])])

    def _sign(self) -> None:
        """Makes shorts negative: by a column of sides, or by the sign of the amounts' partner."""
        grid = self.grid
        if title := re.fullmatch(r"below line (\d{1,9})", self.short_when or ""):
            start = int(title[1])
            end = next((line for line, _ in self._sides() if line > start), math.inf)
            shorts = {line.row.line for line in self.lines if start < line.row.line < end}
        elif self.short_when not in (None, "none"):
            shorts = {row.line for row in grid.condition(self.short_when or "", "short_when")[1]}
        else:
            shorts = set() if self.short_when else self._worded_shorts()
        for line in self.lines:
            line.amount = -abs(line.amount) if line.row.line in shorts else line.amount
        if self.partner is None:
            return
        held = [line for line in self.lines if not line.is_cash]
        odd = [x for x in held if x.amount > 0 and (grid.number(x.row, self.partner) or 0) < 0]
        if not odd:
            return
        own, other = (shown(grid.titles[column]) for column in (self.column, self.partner))
        subjects = [line.name for line in odd]
        if any(line.amount < 0 and line.row.line not in shorts for line in held):
            fact = f"For {listed(subjects)}, {other} is negative but {own}, which was used, is not."
            self.notices.append(Notice("holdings_doubtful", fact, subjects=subjects))
            return
        for line in odd:
            line.amount = -line.amount
        fact = f"{own} has no signs, so {listed(subjects)} went short by the sign of {other}."
        self.notices.append(Notice("holdings_signed", fact, subjects=subjects))

    def _worded_shorts(self) -> set[int]:
        """The lines that a column of words marks as short, or as sold."""
        for column, heading in self._text_columns():
            words = {line.row.line: self.grid.text(line.row, column) for line in self.lines}
            found = set(words.values()) - {""}
            says_side = {*map(names.plain, found)} <= {"long", "short"}
            if not (names.says(heading, SIDE) or (says_side and not names.says(heading, TERM))):
                continue
            odd = sorted(word for word in found if not names.says(word, f"{LONG}|{SHORT}"))
            shorts = sorted(word for word in found if names.says(word, SHORT))
            if odd and (shorts or len(found) > 2):
                message = f"{listed(odd)} in {shown(heading)} changed no sign."
                self.notices.append(Notice("holdings_doubtful", message))
            if shorts:
                title = self.grid.titles[column]
                self.short_when = f"{title}={shorts[0]}" if len(shorts) == 1 else None
                return {line for line, word in words.items() if names.says(word, SHORT)}
        return set()

    def _ask_for_side(self) -> None:
        """Where no amount is negative, a column with two values may say which are short."""
        lines = [line for line in self.lines if not line.is_cash]
        if any(line.amount < 0 for line in lines):
            return
        whole = math.fsum(line.amount for line in self.lines)
        adds_up = any(math.isclose(total, whole, rel_tol=1e-4) for _, total in self._totals)
        sides = self._sides()
        starts = [line for line, is_short in sides if is_short]
        # The title of the first section may stand above the header.
        if sides and not starts and self.lines[0].row.line < sides[0][0]:
            starts = [self.lines[0].row.line - 1]
        titles = [f"below line {line}" for line in starts[:MOST_CHOICES]]
        answers = [Answer(f"The section {title} is short", short_when=title) for title in titles]
        taken = (self.grid.name_column, self.column, self.partner, self.columns.multiplier)
        for column, heading in enumerate(self.grid.headings):
            if column in taken or column in self.columns.currency_columns:
                continue
            counts = Counter(self.grid.text(line.row, column) for line in lines)
            if len(counts) != 2 or any(map(dates.is_date, counts)):
                continue
            if column in self.grid.numeric and not {"0", "1", "-1", ""} >= counts.keys():
                continue
            is_said = names.says(heading, f"{SIDE}|short") and not names.says(heading, TERM)
            is_label = names.says(heading, "|".join((NO_SIDE, TERM, *NAMES)))
            is_flag = (
                all(len(value.encode()) <= 3 and len(value) <= 2 for value in counts)
                and not is_label
            )
            is_open = len(lines) > 2 and not is_label and not adds_up
            are_long = (
                all(names.says(value, LONG) for value in counts if value) and "" not in counts
            )
            if (is_said or is_flag or is_open) and not are_long:
                titles.append(title := self.grid.titles[column])
                answers += [
                    Answer(
                        f"Short where {title} is {value or 'empty'} ({count} of {len(lines)})",
                        short_when=f"{title}={value}",
                    )
                    for value, count in reversed(counts.most_common())
                ]
        if answers:
            raise AmbiguousError(
                f"No amount is negative, and a title or a column could mark the shorts: "
                f"{listed(titles)}. Set short_when to a column and a value, or to none.",
                "short_when",
                [*answers, Answer("Nothing is short", short_when="none")],
            )

    def _drop_details(self) -> None:
        """Under each holding may stand lines that restate it: its description, or its dated lots.

        They have no history and add up to it. Since equal holdings do too, their price must be
        its price, and most holdings must have such lines.
        """
        grid, runs = self.grid, []
        for line in (x for x in self.lines if not x.is_cash and self.lines_where != "all"):
            is_nameless = dates.is_date(line.name) or is_missing(line.name)
            if line.name in self.known or not (self.known or is_nameless):
                runs.append([line])
            elif runs:
                runs[-1].append(line)

        def price(line: Line) -> float | None:
            if self.columns.prices:
                return grid.number(line.row, self.columns.prices[0])
            other = None if self.partner is None else grid.number(line.row, self.partner)
            return float(f"{line.amount / other:.3g}") if other else None

        details, prices = [], set()
        for head, *below in runs:
            own = price(head)
            are_alike = [dates.is_date(x.name) or bool(own and price(x) == own) for x in below]
            alike = below[: [*are_alike, False].index(False)]
            sums = enumerate(accumulate(line.amount for line in alike), 1)
            if ends := [n for n, total in sums if math.isclose(total, head.amount, rel_tol=1e-4)]:
                details.append(alike[: ends[-1]])
                prices.add(own or head.amount)
        # Bonds at par all have one price, which then shows nothing.
        if 2 * len(details) > len(runs) and len(prices) > 1:
            self._drop({x.row.line for some in details for x in some}, "restates the holding above")

    def _require_contract_sizes(self) -> None:
        """An option's quantity counts contracts, and its price is mostly for one share of many."""
        grid, strikes = self.grid, self.grid.headed(r"\bstrike")
        if self.unit != "quantities" or self.stated.unit or self.columns.multiplier is not None:
            return
        options = [
            line.name
            for line in self.lines
            if self.known.get(line.name)
            and not self.stated.leaves_out(line.name, line.row.line)
            and (
                _OPTION_SYMBOL.search(line.name)
                or (strikes is not None and grid.number(line.row, strikes))
            )
        ]
        if options:
            values = [] if self.partner is None else [self.partner]
            raise AmbiguousError(
                f"{listed(options)} are options, and nothing gives the size of a contract. Add a "
                "column headed Multiplier. Set holdings_unit if the prices are of whole contracts.",
                "holdings_unit",
                [
                    *self.columns.answers(values),
                    Answer(
                        "The histories are prices of whole contracts", holdings_unit="quantities"
                    ),
                    *[self.stated.without("Leave the options out", options)]
                    * (len(options) < len(self.lines)),
                ],
            )

    def _drop_lots(self) -> None:
        """A statement may give a holding on one line, and again lot by lot."""
        groups = self._repeated()
        if self.lines_where == "all" or not groups:
            return
        for end in (0, -1):
            if all(_adds_up(group[end].amount, group) for group in groups):
                break
        else:
            self._ask_for_level(groups)
            return
        summaries = [group[end].row for group in groups]
        lots = [line.row for group in groups for line in group if line is not group[end]]
        is_marked = any(
            len(own := {self.grid.text(row, column) for row in summaries}) == 1
            and own.isdisjoint(self.grid.text(row, column) for row in lots)
            for column, _ in self._text_columns()
        )
        # One holding in two equal lines is no evidence, and neither is a single sum.
        sums = sum(len(group) > 2 for group in groups)
        if self.lines_where == "summaries" or (is_marked and sums > 1):
            self.lines_where = self.lines_where or "summaries"
            self._drop({row.line for row in lots}, "a lot that another line sums up")
        elif is_marked or sums:
            raise AmbiguousError(
                f"Line {summaries[0].line} is the sum of the other lines of "
                f"{shown(groups[0][0].name)}, which may be its lots. Set lines_where to summaries "
                "or all.",
                "lines_where",
                {"summaries": "They are its lots: count it once", "all": "Add up every line"},
            )

    def _ask_for_level(self, groups: list[list[Line]]) -> None:
        """Asks if a column of two values divides most repeated holdings into equal halves."""
        for column, _ in self._text_columns():
            values = [*dict.fromkeys(self.grid.text(x.row, column) for g in groups for x in g)]
            if len(values) != 2 or dates.is_date(values[0]):
                continue
            firsts = ([x for x in g if self.grid.text(x.row, column) == values[0]] for g in groups)
            halves = (math.fsum(line.amount for line in first) for first in firsts)
            if 2 * sum(map(_adds_up, halves, groups)) > len(groups):
                title = self.grid.titles[column]
                raise AmbiguousError(
                    f"The lines where {shown(title)} is {shown(values[0])} add up to the others, "
                    "as a summary does to its lots. Set lines_where to one kind, or to all.",
                    "lines_where",
                    {f"{title}={value}": f"Only where {title} is {value}" for value in values}
                    | {"all": "Add up every line"},
                )

    def _require_one_date(self) -> None:
        """Lots have dates of their own, but a list for each day repeats its names on each."""
        groups = self._repeated() if self.lines_where != "all" else []
        for column, heading in self._text_columns() if groups else ():
            days = [frozenset(self.grid.text(x.row, column) for x in group) for group in groups]
            is_headed = names.says(heading, r"^(date|datum|as ?of( date)?)$")
            are_shared = len(days) > 1 and len(set(days)) == 1 and all(map(dates.is_date, days[0]))
            if (is_headed or are_shared) and max(map(len, days)) > 1:
                title = self.grid.titles[column]
                found = [*dict.fromkeys(self.grid.text(x.row, column) for x in self.lines)][::-1]
                ends = [*found[:MOST_CHOICES], *found[-MOST_CHOICES:]]
                raise AmbiguousError(
                    f"They are of several dates: {listed(found)}. Set lines_where to one.",
                    "lines_where",
                    {f"{title}={day}": f"Those of {day}" for day in ends}
                    | {"all": "They are lots: add them up"},
                )

    def _check_totals(self) -> None:
        """Warns if the file states totals, and the lines add up to none of them."""
        if not self._totals:
            return
        for amounts in (
            [line.amount for line in self.lines],
            [abs(line.amount) for line in self.lines],
        ):
            # One pass down the lines and totals together; a total may also head its lines.
            marks = sorted(
                [(x.row.line, amount, False) for x, amount in zip(self.lines, amounts, strict=True)]
                + [(row.line, 0.0, True) for row, _ in self._totals]
                + [(line, 0.0, True) for line in self._breaks]
            )
            sums, running = {0: 0.0}, 0.0
            for line, amount, is_break in marks:
                running += amount
                sums |= {line: running} if is_break else {}
            edges = [*sums.values(), running]
            places = {line: place for place, line in enumerate(sums)}
            for row, total in self._totals:
                place = places[row.line]
                near = [0.0, *edges[max(place - _NESTING, 0) : place + 2]]
                runs = [running, *(sums[row.line] - edge for edge in near)]
                if any(math.isclose(abs(total), abs(run), rel_tol=_SLACK) for run in runs):
                    return
        row, total = self._totals[-1]
        found = math.fsum(line.amount for line in self.lines)
        fact = f"The holdings add up to {found:,.2f}, but line {row.line} states {total:,.2f}."
        advice = "Look for lines that are missing, repeated or without their sign."
        self.notices.append(Notice("holdings_doubtful", fact, advice))

    def _check_prices(self) -> None:
        """Quantities are valued at the last prices, so those should be near the list's own."""
        if self.unit != "quantities" or self.columns.currency_columns:
            return
        # Beside quantities of 1, any price could pass for their value.
        are_ones = 2 * sum(abs(line.amount) == 1 for line in self.lines) > len(self.lines)
        values, ratios = None if are_ones else self.partner, {}
        for line in (x for x in self.lines if x.amount):
            own = [self.grid.number(line.row, column) for column in self.columns.prices]
            # A value also shows a contract's size, or a price in percent.
            if values is not None and (value := self.grid.number(line.row, values)):
                own = [value / line.amount]
            if (last := self.known.get(line.name)) and any(own):
                found = (last / abs(price) for price in own if price)
                ratios[line.name] = min(found, key=lambda ratio: max(ratio, 1 / (ratio or 1e-300)))
        if odd := [name for name, ratio in ratios.items() if not 1 / _FAR < ratio < _FAR]:
            fact = (
                f"The last prices of {listed(odd)} are far from those in the holdings: "
                f"{ratios[odd[0]]:.3g} times, for the first."
            )
            advice = "Look for a split, pence, contracts or another listing, or hold them as money."
            self.notices.append(Notice("holdings_doubtful", fact, advice, odd))

    def _scale(self) -> None:
        """Turns contracts into units and percentages into fractions, and warns of other scales."""
        grid, heading = self.grid, self.grid.headings[self.column]
        if self.unit == "quantities" and (sizes := self.columns.multiplier) is not None:
            for line in self.lines:
                if (size := grid.number(line.row, sizes)) is None and grid.text(line.row, sizes):
                    cell = shown(line.row.at(sizes))
                    raise UnreadableError(f"Line {line.row.line} has {cell} for a multiplier.")
                line.amount *= size or 1
        cells = (str(line.row.at(self.column)) for line in self.lines)
        if self.unit == "weights" and not any("%" in cell for cell in cells):
            # Fractions would mean ten times leverage.
            is_large = sum(abs(line.amount) for line in self.lines) > 10
            if is_large or names.says(heading, "%|percent|pct"):
                self.lines = [replace(line, amount=line.amount / 100) for line in self.lines]
        if self.unit != "money":
            return
        if names.says(heading, SCALED):
            fact = f"Figures are in the unit of {shown(heading)}, unscaled."
            self.notices.append(Notice("holdings_doubtful", fact))
        notional = grid.headed("notional") or self.column
        if futures := [x.row for x in self.lines if not x.amount and grid.number(x.row, notional)]:
            fact = (
                f"A holding on {lines_of(futures)} has a notional but no value, as a future "
                "has. Its risk is left out."
            )
            advice = f"Set amount_column to {shown(grid.titles[notional])}."
            self.notices.append(Notice("holdings_doubtful", fact, advice))

    def _sides(self) -> list[tuple[int, bool]]:
        """The line of each title such as "Long positions", and whether it says short."""
        titles = set(self._breaks)
        return [
            (line.line, names.says(line.name, "short"))
            for line in self.left_out
            if line.line in titles
            and names.says(line.name, r"^(long|short)s?\b")
            and not names.says(line.name, TERM)
        ]

    def _repeated(self) -> list[list[Line]]:
        groups: dict[str, list[Line]] = {}
        for line in self.lines:
            if line.name and not line.is_cash:
                groups.setdefault(line.name, []).append(line)
        return [group for group in groups.values() if len(group) > 1]

    def _text_columns(self) -> list[tuple[int, str]]:
        taken = {*self.grid.numeric, self.grid.name_column}
        return [(c, heading) for c, heading in enumerate(self.grid.headings) if c not in taken]

    def _drop(self, dropped: set[int], reason: str) -> None:
        for line in self.lines:
            if line.row.line in dropped:
                self._leave(line.row, reason, line.name)
        self.lines = [line for line in self.lines if line.row.line not in dropped]

    def _leave(self, row: Row, reason: str, name: str = "") -> None:
        self.left_out.append(LeftOut.of(row, reason, name))


def _adds_up(summary: float, group: list[Line]) -> bool:
    """Whether a group of lines holds `summary` twice: once whole, and once in parts."""
    return math.isclose(2 * summary, math.fsum(line.amount for line in group), rel_tol=1e-4)
