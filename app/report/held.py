"""How much of each series a report holds: from its fields, or from a list of holdings."""

import math
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from app.core.history.source import Source
from app.core.instruments.units import Terms
from app.core.notices.base import Notice
from app.core.notices.errors import Answer, RiskError
from app.schemas.holdings import HoldingsOptions
from app.schemas.report import ReportOptions
from app.tables import holdings_base
from app.tables.holdings import WEIGHTS_ROUNDING, read_book, unit_for
from app.tables.holdings_base import Holdings
from app.tables.holdings_words import Unit
from app.tables.reader import Table

_RECENT_ROWS = 10


class Held(NamedTuple):
    amounts: dict[str, float]
    unit: Unit
    notices: list[Notice]


class Histories(holdings_base.Histories):
    """The names that a list of holdings can hold, from a file of prices or from a dataset."""

    @classmethod
    def of_table(cls, table: Table) -> "Histories":
        return cls({name: _last_price(column) for name, column in table.columns.items()})

    @classmethod
    def of_source(cls, source: Source) -> "Histories":
        quotes, terms = source.quotes, source.terms or Terms()
        prices: dict[str, float | None] = dict.fromkeys(quotes.names)
        if quotes.kind == "prices":
            recent = quotes.values[:, -_RECENT_ROWS:][:, ::-1]
            last = recent[np.arange(len(recent)), np.isfinite(recent).argmax(axis=1)].tolist()
            prices = {n: p if p > 0 else None for n, p in zip(quotes.names, last, strict=True)}
        # An instrument's price takes a valuation, and need not be that of its series.
        prices |= dict.fromkeys(terms.instruments)
        home = terms.conventions.currency
        foreign = {*terms.conventions.chains_to(home)} - {home} if home else set()
        return cls(prices, home or "", {code for code in foreign if code})


def _last_price(column: list[float | None]) -> float | None:
    """A column's last value, unless its recent ones show that it holds no prices."""
    recent = [*islice((value for value in reversed(column) if value is not None), _RECENT_ROWS)]
    return recent[0] if recent and min(recent) > 0 else None


def from_fields(options: ReportOptions, names: list[str], are_values: bool) -> Held:
    """`are_values` says whether a position is money, and not a multiplier."""
    if options.leave_out:
        message = "leave_out goes with a list of holdings. Take those names out of columns instead."
        raise RiskError(message, "leave_out", [Answer("Leave nothing out", leave_out=[])])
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
    are_shares = set(map(abs, sizes)) - {0} == {1} or abs(gross - 1) <= WEIGHTS_ROUNDING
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
    """Reads a list of holdings as `options` say. `field` is the one that carried the file."""
    stated = options.stated()
    stated = replace(stated, unit=stated.unit or unit_for(quantities))
    return read_book(content, histories, stated, field)
