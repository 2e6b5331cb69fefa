"""The column that is most likely wanted."""

import re
from itertools import pairwise

import numpy as np

from app.tables import dates, names
from app.tables.base import Columns

_PREFERRED = (
    r"(?<!un)adj.*close|close.*\badj|\.adjusted$|^adjusted$",
    r"\bclose|closing|\blast\b|settle|zamkni|schluss|zuletzt|cloture|dernier|cierre"
    r"|ultimo|chiusura|fechamento|slot|закрыт|終値|收盘",
    r"price|kurs|cours|precio|\bnav\b|value|return|p&l|pnl|loss",
    # CRSP's returns allow for splits and dividends, and its prices do not.
    rf"\bret\b|{names.PNL}",
    r"\bprc(cd|cm)?\b",
)
_UNLIKELY = re.compile(
    r"^(vol|volume|volumen|wolumen|year|month|week|qty|quantity|shares"
    r"|open ?(interest|position))\.?$"
    r"|\bprev|unadj|\blimit\b|breach|exception|violation"
    rf"|{names.RUNNING_TOTAL}"
)
_UNNAMED = re.compile(r"^(column \d+|unnamed.*|index|x|\.\.\. 1|\.\.\.1)$")
# A code that changes on fewer rows than this share is a label, such as an index's series number.
_RARELY = 0.05
# A total may differ this much from the sum of its rounded parts.
_ROUNDING = 0.01
# A usual high is less than this many times its low, even over a month.
_WIDEST_BAR = 1.3


def is_preferred(name: str) -> bool:
    """Whether a column is named like the usual series to measure, such as a closing price."""
    return any(names.says(name, pattern) for pattern in _PREFERRED)


def is_bookkeeping(name: str, column: list[float | None]) -> bool:
    """Whether a column of numbers is a row number, a time stamp or an identifier."""
    values = [value for value in column if value is not None]
    if not values:
        return False
    steps = [later - earlier for earlier, later in pairwise(values)]
    is_whole = all(value.is_integer() for value in values)
    is_ordered = min(steps, default=0) > 0 or max(steps, default=0) < 0
    is_index = is_ordered and bool(_UNNAMED.match(names.plain(name)))
    is_label = sum(map(bool, steps)) < _RARELY * len(steps) and not is_preferred(name)
    is_date = dates.is_date_word(name) and len(name.split()) == 1 and "_" not in name
    is_code = is_whole and (is_index or is_label or names.is_identifier(name))
    return is_code or is_date or set(steps) in ({0}, {1}, {-1})


def suggest(columns: Columns) -> str:
    """A VaR or an ES is suggested only if there is nothing else."""
    forecasts = {name for name in columns if names.is_forecast(name, columns[name], columns)}
    others = [name for name in columns if name not in forecasts]
    likely = [
        name
        for name in others
        if not _UNLIKELY.search(names.plain(name)) and not is_bookkeeping(name, columns[name])
    ]
    if forecasts:
        # A VaR is about these, and not about the market value beside them.
        likely = [name for name in likely if names.is_pnl(name) or names.is_return(name)] or likely
    for pattern in _PREFERRED:
        if found := [name for name in likely if names.says(name, pattern)]:
            return found[0]
    filled = [name for name in likely if any(columns[name])]
    if len(filled) >= 4 and _is_bar(*(columns[name] for name in filled[:4])):
        return filled[3]
    return (filled or likely or others or list(columns))[0]


def _is_bar(*columns: list[float | None]) -> bool:
    """Whether four columns are an open, a high, a low and a close, whatever they are called."""
    if len(set(map(len, columns))) > 1:
        return False
    bars = np.array(columns, dtype=float)
    opening, high, low, close = bars[:, (bars > 0).all(axis=0)]
    is_inside = (np.minimum(opening, close) >= low) & (np.maximum(opening, close) <= high)
    # Four other series can keep such an order, but a bar's open and close change places.
    crosses = (opening > close).any() and (opening < close).any()
    return bool(crosses and is_inside.mean() > 0.99 and np.median(high / low) < _WIDEST_BAR)


def suggest_series(series: Columns, value_column: str) -> str:
    """Of a long table. Tickers say nothing, but the series of a "value" may be Open and Close."""
    if names.is_silent(value_column):
        return suggest(series)
    filled = (n for n, v in series.items() if any(v) and not names.is_forecast(n, v, series))
    return next(filled, next(iter(series)))


def parts_of(series: Columns) -> list[str]:
    """Names the series of a long table that make up its portfolio.

    Those are all but the forecasts, and the totals that repeat the others.
    """
    found = [name for name in series if not names.is_forecast(name, series[name], series)]
    totals = [n for n in found if names.is_total(n) or names.says(n, "^(all|firm|bank|portfolio)$")]
    if not totals or not (parts := [name for name in found if name not in totals]):
        return found or list(series)[:1]
    sums = np.nansum(np.array([series[name] for name in parts], dtype=float), axis=0)
    gaps = (np.nansum(np.abs(np.array(series[name], dtype=float) - sums)) for name in totals)
    return parts if min(gaps) <= _ROUNDING * np.abs(sums).sum() else found
