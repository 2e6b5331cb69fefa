"""Which columns are meant, and what they hold. A guess is safe, or becomes a question."""

import math
from collections import Counter
from collections.abc import Container
from datetime import date
from typing import Any, NoReturn

import numpy as np

from app.core.history.checks import looks_like_percent, moves_in_small_steps
from app.core.notices.errors import RiskError
from app.core.numerics.arrays import Floats, require_observations
from app.schemas.base import quoted, suggestion
from app.schemas.report import Kind
from app.tables import names as naming
from app.tables.base import MOST_CHOICES, AmbiguousError
from app.tables.reader import Table
from app.tables.suggesting import is_bookkeeping, is_preferred, parts_of

_MEANINGS: dict[Kind, str] = {
    "prices": "Prices: a position is an amount of money",
    "rates": "Rates, running totals, or prices that pass zero: a position gains on a rise of 1",
    "returns": "Returns as fractions: 0.01 is 1%",
    "percent_returns": "Returns in percent: 1 is 1%",
    "log_returns": "Log returns, as fractions",
    "gross_returns": "1 plus the return: 1.01 is a gain of 1%",
    "pnl": "Profit and loss: a loss is negative",
    "losses": "Losses: a loss is positive",
}
_PRICE = r"close|price|\bprc|\bnav\b|\blast\b"
_RATE = r"yield|spread|%|\boas\b|\bcds\b|\bbps?\b|\bytm\b|zins|taux|利回り|金利"
_BENCHMARK = r"[le]u?r?ibor\b|\b(sofr|sonia|estr|eonia|fedfunds|dff|ois|swap)\b|^(d?gs|d?tb) \d"
_TENOR = r"\b\d{1,3}[ -]?(d|wk?|weeks?|m|mo|mth|months?|y|yrs?|years?|j|jahre?|ans?)\b|\d年"
_LOG_RETURN = r"\b(log|ln)[ .-]?ret"
_OF_HOLDINGS = r"market value|^(weight|shares|quantity|qty)\b"
_LONGEST_CHOICE = 200
# No return in percent is this large as a rule, and no yield in percent this high.
_LARGEST_PERCENT, _HIGHEST_YIELD = 20, 30
# Between these root mean squares, a wild asset's fractions look like a calm one's percentages.
_WILDEST_DAY, _WILDEST_MONTH, _CALMEST_PERCENT = 0.1, 0.15, 0.25
# A fund of short bonds moves by less than 0.1% a day, and few assets move by over 6%.
_WILD_DAY = 0.06
# A price may pass zero, but not on more of its rows than this share.
_SELDOM = 0.25
# One value in this many, at each end, may be an outlier.
_VALUES_PER_OUTLIER = 50


def choose_columns(table: Table, asked: list[str]) -> list[str]:
    """The columns to add up. The name of a long table's values stands for all its series."""
    _require_one_row_a_date(table)
    if asked == [table.read_as.value_column] and asked[0] not in table.columns:
        return _addable(table, parts_of(table.columns))
    asked = names_in(asked, table.columns)
    for name in asked:
        if name in table.other_value_columns and name not in table.columns:
            message = f"This table has a row for each date and series. Set value_column to {name}."
            raise AmbiguousError(message, "value_column", {name: f"Read {name} of each series"})
        require_column(table, name, "columns")
    require_once(asked)
    return _addable(table, asked or _unasked(table))


def names_in(asked: list[str], known: Container[str]) -> list[str]:
    """Reads the field `columns`, in which one text that is no known name is a list with commas."""
    is_list = len(asked) == 1 and asked[0] not in known
    return [name.strip() for name in asked[0].split(",")] if is_list else asked


def require_column(table: Table, name: str, field: str) -> None:
    """Refuses, at `field`, a name that is not a column's, and suggests the likeliest."""
    if name not in table.columns:
        message = f"There is no column {quoted(name)}; {suggestion(name, table.columns)}"
        raise RiskError(message, field)


def require_once(names: list[str]) -> None:
    """Refuses `columns` that repeat a name."""
    if len(set(names)) < len(names):
        raise RiskError("A column is named twice. Name each once.", "columns")


def _require_one_row_a_date(table: Table) -> None:
    """Events can share a date. Where nearly every date repeats, series have been interleaved."""
    counts = Counter(table.dates or ()).values()
    if (
        sum(count > 1 for count in counts) > 0.9 * len(counts) > 1
        and not table.read_as.series_column
    ):
        raise AmbiguousError(
            "Nearly every date has several rows, and no column was found to name their series. "
            "Set series_column to that column, or to none if the rows are one series.",
            "series_column",
            {"none": "The rows are one series"},
        )


def _ask_columns(message: str, choices: list[str]) -> NoReturn:
    raise AmbiguousError(message, "columns", {name: name for name in choices[:MOST_CHOICES]})


def _is_forecast(table: Table, name: str) -> bool:
    return naming.is_forecast(name, table.columns[name], table.columns)


def _unasked(table: Table) -> list[str]:
    """The P&L of a long table's desks is added up. Anything else is taken alone."""
    name, values = table.suggested_column, table.read_as.value_column
    if table.dates is None and sum(naming.says(n, _OF_HOLDINGS) for n in table.columns) > 1:
        message = (
            "This looks like a list of holdings, with no dates. Send it as holdings, beside a file "
            "of their prices. If it is a history, set columns."
        )
        raise AmbiguousError(message, "columns")
    if values is None:
        is_code = naming.is_identifier(name) and is_bookkeeping(name, table.columns[name])
        if is_code or _is_forecast(table, name):
            what = "an identifier" if is_code else "a VaR or an ES"
            message = (
                f"{quoted(name)} looks like {what}. Set columns to the prices, returns or P&L."
            )
            _ask_columns(message, list(table.columns))
        return [name]
    if naming.is_forecast(values, table.columns[name]):
        choices = {other: other for other in table.other_value_columns[:MOST_CHOICES]}
        message = f"{quoted(values)} looks like a VaR or an ES. Set value_column to the P&L."
        raise AmbiguousError(message, "value_column", choices)
    names = table.suggested_columns
    if naming.is_pnl(values) and len(table.columns) > 1 and naming.is_total(total := names[0]):
        raise AmbiguousError(
            f"{quoted(total)} is named like a total, but is not the sum of the other series. "
            "Set columns to those that make up the book.",
            "columns",
            {total: f"{total} alone", values: "Add up all"},
        )
    return names


def _addable(table: Table, names: list[str]) -> list[str]:
    if len(names) == 1:
        return names
    if forecasts := [name for name in names if _is_forecast(table, name)]:
        rest = ",".join(name for name in names if name not in forecasts)
        raise AmbiguousError(
            f"{quoted(forecasts[0])} looks like a VaR or an ES, which is no part of the P&L. Leave "
            "it out of columns. To backtest it, name it in var_column or es_column.",
            "columns",
            {rest: "Leave it out"} if 0 < len(rest) <= _LONGEST_CHOICE else None,
        )
    if len(parts := parts_of({name: table.columns[name] for name in names})) < len(names):
        totals = [name for name in names if name not in parts]
        rest = ",".join(parts)
        raise AmbiguousError(
            f"{quoted(totals[0])} is the sum of the other columns, which would count twice. Set "
            "columns to the total or to its parts.",
            "columns",
            {totals[0]: totals[0]} | ({rest: "Its parts"} if len(rest) <= _LONGEST_CHOICE else {}),
        )
    are_pnl = naming.is_pnl(table.read_as.value_column or "")
    measures = {
        measure: name
        for name in reversed(names)
        if (measure := naming.measure_of_pnl(name, are_pnl))
    }
    if len(measures) > 1:
        rivals = [name for name in names if name in measures.values()]
        _ask_columns(
            f"{quoted(rivals[0])} and {quoted(rivals[1])} measure the same P&L in two ways, so "
            "their sum means nothing. Set columns to one of them.",
            rivals,
        )
    return names


def guess_kind(table: Table, names: list[str]) -> Kind:
    """The one kind that fits every column."""
    fitting = {name: _kinds_of(table, name) for name in names}
    first = fitting[names[0]]
    common = [kind for kind in first if all(kind in kinds for kinds in fitting.values())]
    if len(common) == 1:
        return common[0]
    if common:
        doubt = f"{quoted(names[0])} could be read in more than one way"
    else:
        common = list(dict.fromkeys(kind for kinds in fitting.values() for kind in kinds))
        odd = next(name for name in names if first[0] not in fitting[name])
        doubt = (
            f"{quoted(names[0])} looks like {first[0]}, but {quoted(odd)} like {fitting[odd][0]}"
        )
    raise _kind_question(f"{doubt}.", common, *(_values(table, name) for name in names))


def _either(kinds: list[Kind]) -> str:
    return " or ".join(filter(None, [", ".join(kinds[:-1]), kinds[-1]]))


def _kind_question(message: str, likeliest: list[Kind], *columns: Floats) -> AmbiguousError:
    """Offers the `likeliest` kinds, and then every other that the numbers allow."""
    allowed = [possible_kinds(values) for values in columns]
    others = [kind for kind in allowed[0] if all(kind in kinds for kinds in allowed)]
    kinds = list(dict.fromkeys([*likeliest, *others]))
    choices = {str(kind): _MEANINGS[kind] for kind in kinds}
    return AmbiguousError(f"{message} Set kind to {_either(kinds)}.", "kind", choices)


def possible_kinds(values: Floats) -> list[Kind]:
    """Lists the kinds that (rows,) values could be, whatever their name and their movement."""
    usual, lowest = np.median(np.abs(values)), values.min()
    # Returns are never all whole numbers.
    is_fine = not (values == np.rint(values)).all()
    allowed: dict[Kind, Any] = {
        "prices": lowest > 0,
        "rates": True,
        "returns": is_fine and usual < 0.5 and lowest >= -1,
        "percent_returns": is_fine and usual < _LARGEST_PERCENT and lowest >= -100,
        "log_returns": is_fine and usual < 0.5,
        "gross_returns": is_fine and abs(usual - 1) < 0.1 and lowest >= 0,
        "pnl": True,
        "losses": True,
    }
    return [kind for kind, is_allowed in allowed.items() if is_allowed]


def _values(table: Table, name: str) -> Floats:
    values = np.array([value for value in table.columns[name] if value is not None])
    require_observations(values.size, 3, f"The column {quoted(name)}")
    return values


def _is_level(values: Floats) -> bool:
    """Whether values move in small steps, and do not only seem to beside an outlier."""
    spare = math.ceil(values.size / _VALUES_PER_OUTLIER) if values.size >= 30 else 0
    usual = np.clip(values, *np.sort(values)[[spare, -1 - spare]])
    is_pegged = usual.min() == usual.max() != 0
    return moves_in_small_steps(values) and bool(is_pegged or moves_in_small_steps(usual))


def _kinds_of(table: Table, name: str) -> list[Kind]:
    """What the column may hold, likeliest first. Its movement and its name must agree."""
    values = _values(table, name)

    def question(doubt: str, *likeliest: Kind) -> AmbiguousError:
        return _kind_question(f"{quoted(name)} {doubt}.", list(likeliest), values)

    # A ticker says nothing about its numbers, unless their own column is as silent as "value".
    label = table.read_as.value_column or name
    label = name if naming.is_silent(label) else label
    had_percent_signs = name in table.percent_columns
    # A code says nothing either, but a row above the data may state its unit.
    if naming.says(table.units.get(name, ""), r"per ?cent|%"):
        label += " %"
    elif naming.says(table.units.get(name, ""), r"basis point|\bbps?\b"):
        label += " bps"
    if naming.is_pnl(label) and not naming.is_return(label) and not naming.says(label, "%"):
        is_named_so = naming.says(label, naming.RUNNING_TOTAL)
        is_timed = values.size >= 30 and not table.are_scenarios and table.span == 1
        is_level = is_timed and _is_level(values)
        if is_level and values.min() > 0 and not is_named_so:
            # GAIN is a ticker too, which the columns beside it may settle.
            return ["prices", "rates"]
        if is_named_so or is_level:
            raise question("looks like a running total, and not each period's P&L", "rates", "pnl")
        return ["pnl"]
    if naming.says(label, "loss") and not naming.is_pnl(label):
        return ["pnl", "losses"] if values.max() <= 0 else ["losses"]
    is_price = naming.says(label, _PRICE) and not naming.is_return(label)
    if not is_price and _are_gross_returns(values):
        raise question("scatters around 1, as 1 plus a return does", "gross_returns", "prices")
    if _is_level(values) or (is_price and (values < 0).mean() < _SELDOM):
        kinds = _kinds_of_level(label, values, had_percent_signs)
    elif values.min() <= 0 and (is_price or _is_level_with_a_crash(values)):
        change: Kind = "returns" if values.std() < _WILDEST_DAY else "pnl"
        raise question("moves like a price, but is not always positive", "rates", change)
    elif values.min() == values.max() > 0:
        # A money-market fund's price never moves, so the columns beside it decide.
        return possible_kinds(values)
    elif values.min() >= 0:
        raise question("moves like neither prices nor returns")
    else:
        kinds = ["returns"] if had_percent_signs else _kinds_of_change(label, values, table.dates)
    if "returns" in kinds and naming.says(label, _LOG_RETURN):
        kinds = ["log_returns" if kind == "returns" else kind for kind in kinds]
    if kinds == ["prices"] or kinds[:2] == ["rates", "prices"]:
        if (values < 0).mean() > _SELDOM:
            raise question("moves in small steps, but is too often negative to be a price")
        require_positive(table, name)
    return kinds


def _are_gross_returns(values: Floats) -> bool:
    """Unlike a pegged price, they have no memory of the day before, and move by over 0.2%."""
    spread = values.std()
    is_near_one = values.size >= 30 and abs(np.median(values) - 1) < spread and spread > 0.002
    return bool(is_near_one and values.min() > 0 and np.diff(values).std() > 1.2 * spread)


def _is_level_with_a_crash(values: Floats) -> bool:
    is_seldom = (values <= 0).mean() <= _SELDOM
    return bool(is_seldom and np.median(np.abs(np.diff(values))) < 0.15 * np.median(values))


def _kinds_of_level(label: str, values: Floats, had_percent_signs: bool) -> list[Kind]:
    if naming.is_return(label) and np.abs(np.diff(values)).mean() > 0.5 * values.std():
        return ["returns", "percent_returns", "prices"]
    is_low = np.median(values) < _HIGHEST_YIELD
    if had_percent_signs:
        return ["rates"]
    if naming.says(label, r"price|\bprc|\bnav\b|\betf\b|\bfund\b"):
        return ["prices"]
    if naming.says(label, _RATE):
        # "High yield" names funds as well as rates.
        is_clear = (is_low or not naming.says(label, "yield")) and not naming.says(
            label, "high yield"
        )
        return ["rates"] if is_clear or naming.says(label, "spread|oas") else ["rates", "prices"]
    if naming.says(label, f"{_TENOR}|{_BENCHMARK}") and not naming.says(
        label, r"^3 ?m (co|clo|adj)"
    ):
        return ["rates"] if is_low and not is_preferred(label) else ["prices", "rates"]
    is_rate = naming.says(label, r"\brates?\b") and not naming.says(label, r"exchange|\bfx\b|spot")
    return ["rates", "prices"] if is_rate and is_low else ["prices"]


def _kinds_of_change(label: str, values: Floats, dates: list[str] | None) -> list[Kind]:
    if naming.says(label, r"\bbps?\b|basis point"):
        # No kind of return is in basis points, so the figures stay in the file's unit.
        return ["pnl"]
    if naming.says(label, "%|percent|pct") and not naming.says(label, "pct change"):
        return ["percent_returns"]
    size = math.sqrt(np.mean(values**2))
    if values.min() >= -1 and size < _CALMEST_PERCENT:
        if size > (_WILDEST_MONTH if _are_far_apart(dates) else _WILD_DAY):
            return ["percent_returns", "returns"]
        return ["returns"]
    if values.min() >= -1 and np.median(np.abs(values)) < _WILDEST_DAY / 2:
        # A jump or two, such as a reverse split, can lift fractions to the size of percentages.
        return ["returns", "percent_returns"]
    if looks_like_percent(values) and values.std() < _LARGEST_PERCENT and values.min() > -100:
        # Returns are never all whole numbers, and "Change" can be in points.
        is_money = (values == np.rint(values)).all() or naming.says(label, r"change|chg|\$|€|£")
        return ["pnl", "percent_returns"] if is_money else ["percent_returns"]
    return ["percent_returns", "pnl"] if naming.says(label, r"return|\bret\b") else ["pnl"]


def _are_far_apart(dates: list[str] | None) -> bool:
    if not dates:
        return False
    span = date.fromisoformat(dates[-1][:10]) - date.fromisoformat(dates[0][:10])
    return span.days > 20 * len(dates)


def require_positive(table: Table, name: str) -> None:
    """Reading such prices as rates would change the unit of the position, so the user decides."""
    for row, value in enumerate(table.columns[name]):
        if value is not None and value <= 0:
            where = where_in(table, row)
            message = (
                f"{quoted(name)} is {value:g} {where}, so it has no percentage change there. If "
                "that is a slip, empty the cell. If not, set kind to rates, and give the position "
                "as a number of units, not as money."
            )
            kinds = possible_kinds(np.array([v for v in table.columns[name] if v is not None]))
            raise RiskError(message, "kind", {kind: _MEANINGS[kind] for kind in kinds})


def where_in(table: Table, row: int) -> str:
    """Names a row for a message: "on 2024-06-03", or "in row 7 of the data"."""
    return f"on {table.dates[row]}" if table.dates else f"in row {row + 1} of the data"
