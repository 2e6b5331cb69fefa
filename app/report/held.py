"""How much of each series a report holds: from its fields, or from a list of holdings."""

import math
import re
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from app.core.history.source import Source
from app.core.notices.base import Notice
from app.core.notices.errors import Answer, RiskError
from app.schemas.base import quoted, suggestion
from app.schemas.holdings import HoldingsOptions
from app.schemas.report import ReportOptions
from app.tables.base import listed
from app.tables.holdings import UNIT_ASSUMED, read_holdings
from app.tables.holdings_base import Holdings, Prices
from app.tables.holdings_words import Unit
from app.tables.reader import Table

# Weights that were rounded to three decimals still add up to 1 within this.
_WEIGHTS_ROUNDING = 0.005
_RECENT_ROWS = 10
# As brokers name it. Two stars mark the money-market fund that an account's cash is swept into.
_CASH = re.compile(
    r"(\w{3} |total )?cash"
    r"( \w{3}| balance| (&|and) (cash )?(investments|equivalents|money market))?"
    r"|pending activity|[a-z]{3}xx\*\*|(fcash|core)\*\*",
    re.IGNORECASE,
)


class Held(NamedTuple):
    amounts: dict[str, float]
    unit: Unit
    notices: list[Notice]


@dataclass(frozen=True)
class Histories:
    """The names that a list of holdings can hold, with their last prices where they have any."""

    prices: Prices
    is_dataset: bool = False
    """A dataset knows its own currencies, so amounts in several are handed on unconverted."""

    @classmethod
    def of_table(cls, table: Table) -> "Histories":
        return cls(
            {
                name: next((value for value in reversed(column) if value is not None), None)
                for name, column in table.columns.items()
            }
        )

    @classmethod
    def of_source(cls, source: Source) -> "Histories":
        quotes = source.quotes
        prices: dict[str, float | None] = dict.fromkeys(quotes.names)
        if quotes.kind == "prices":
            recent = quotes.values[:, -_RECENT_ROWS:][:, ::-1]
            last = recent[np.arange(len(recent)), np.isfinite(recent).argmax(axis=1)].tolist()
            prices = {n: p if p > 0 else None for n, p in zip(quotes.names, last, strict=True)}
        # An instrument's price takes a valuation, and need not be that of its series.
        return cls(prices | dict.fromkeys(source.terms.instruments if source.terms else ()), True)


def from_fields(options: ReportOptions, names: list[str], are_values: bool) -> Held:
    """`are_values` says whether a position is money, and not a multiplier."""
    own = options.quantities if isinstance(options.quantities, list) else []
    if own and options.positions:
        raise RiskError("Give positions or quantities, and not both.", "quantities")
    field, sizes = ("quantities", own) if own else ("positions", options.positions or [1.0])
    # A forecast that was listed among the columns takes its position with it.
    if len(sizes) == len(options.columns) and set(names) <= set(options.columns):
        sizes = [sizes[options.columns.index(name)] for name in names]
    if len(sizes) not in (1, len(names)):
        message = (
            f"Got {len(sizes)} {field}, and need {len(names)}: one for each column, "
            "without thousands separators."
        )
        raise RiskError(message, field)
    amounts = dict(zip(names, sizes * len(names), strict=False))
    if options.quantities:
        return Held(amounts, "quantities", [])
    gross = math.fsum(map(abs, amounts.values()))
    # Positions of 1 each, or that add up to 1, are no money but shares of the whole.
    are_shares = set(map(abs, sizes)) - {0} == {1} or abs(gross - 1) <= _WEIGHTS_ROUNDING
    if are_values and are_shares:
        return Held({name: amount / gross for name, amount in amounts.items()}, "weights", [])
    return Held(amounts, "money", [])


def from_list(content: bytes, table: Table, options: ReportOptions) -> Held:
    """Gives the amounts, unit and warnings of `for_report`, against a file's columns."""
    held = for_report(content, Histories.of_table(table), options)
    return Held(held.amounts, held.unit, held.notices)


def for_report(content: bytes, histories: Histories, options: ReportOptions) -> Holdings:
    """Reads a report's list of holdings, which takes the place of its columns and positions."""
    stated = options.quantities if isinstance(options.quantities, bool) else None
    if options.columns or options.positions or (stated is None and options.quantities):
        message = "The holdings say which columns are held, and how much. Give them, or these."
        raise RiskError(message, "holdings")
    return from_file(content, histories, options, stated)


def from_file(
    content: bytes,
    histories: Histories | None,
    options: HoldingsOptions,
    quantities: bool | None = None,
    field: str = "holdings",
) -> Holdings:
    """A holding without a history would hide its risk, so only cash may lack one."""
    if options.holdings_unit in ("positions", "quantities"):
        quantities = options.holdings_unit == "quantities"
    known = histories.prices if histories else {}
    found = read_holdings(content, known, quantities)
    if histories is None:
        return found
    held = {name: size for name, size in found.amounts.items() if name not in options.leave_out}
    absent = [name for name, size in held.items() if size and name not in known]
    amounts = {name: size for name, size in held.items() if name in known}
    if risky := [name for name in absent if not _CASH.fullmatch(name)]:
        raise RiskError(
            f"The file has no history for {len(risky)} of the holdings: {listed(risky)}. Add "
            f"them to it, or take them off the list. For {quoted(risky[0])}, "
            f"{suggestion(risky[0], known)}",
            field,
            [Answer("Leave them out", leave_out=[*options.leave_out, *risky])],
        )
    if not amounts:
        raise RiskError("No holding is named like a column of the file.", field)
    notices, unit = list(found.notices), found.unit
    is_whole = abs(math.fsum(map(abs, found.amounts.values())) - 1) <= _WEIGHTS_ROUNDING
    if is_whole and found.unit_was_assumed:
        notices, unit = [n for n in notices if n != UNIT_ASSUMED], "weights"
    if absent:
        message = f"Taken for cash, which adds to neither the risk nor the value: {listed(absent)}."
        notices.append(Notice("cash_left_out", message, subjects=absent))
    return replace(found, amounts=amounts, unit=unit, notices=notices)
