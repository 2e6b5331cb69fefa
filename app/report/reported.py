"""A sheet of P&L and the VaR that was reported for it: which column is which."""

import re
from contextlib import suppress
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np

from app.core.notices.base import Notice
from app.core.notices.errors import Answer, RiskError
from app.report.guesses import guess_kind, names_in, possible_kinds, require_column
from app.schemas.base import quoted
from app.schemas.report import Kind, ReportOptions
from app.tables import names as naming
from app.tables.base import MOST_CHOICES, AmbiguousError
from app.tables.reader import Table
from app.tables.roles import Role, roles_in

Values = list[float | None]

# The desk's P&Ls, in the order in which a backtest prefers them.
_PNLS = ("hypothetical", "actual", "theoretical")
# A number in a name, and the percent sign after it. One that counts days is no level.
_NUMBER = re.compile(
    r"(?<![\d.,])(\d+(?:[.,]\d+|(?<=9\d)_[5-9]\b)?)(?!\d| ?d(?:ays?)?\b)( ?%)?", re.I
)
_USUAL_LEVELS = {"0.99": "99%", "0.975": "97.5%", "0.95": "95%"}
_SIGNS: dict[Kind, str] = {
    "pnl": "A loss is negative",
    "losses": "A loss is positive",
    "returns": "They are returns as fractions",
    "percent_returns": "They are returns in percent",
}
# VaR over the P&L's mean absolute move. It is 3 at 99% for a normal law, and percent is 100 away.
_USUAL_SCALE = (0.3, 20.0)
# A book that is sure to gain has a VaR of the other sign, but not on more of its days than this.
_MOST_OF_OTHER_SIGN = 0.1
_VAR = r"\bvar\b|value.at.risk"
_SEVERAL_DAYS = r"(?<![\d.,])([2-9]|[1-8]\d|ten)[ -]?(d|days?)\b"


def level_in(name: str) -> float | None:
    """The confidence level that a name states, as "99%", "975", "0.99" or the tail's "1%"."""
    for digits, has_sign in _NUMBER.findall(name):
        number = Decimal(re.sub("[,_]", ".", digits))
        if re.fullmatch(r"9[5-9]\d\d?", digits):
            number = Decimal(f"{digits[:2]}.{digits[2:]}")
        elif number < 1 and not has_sign:
            number, has_sign = 100 * number, "%"
        if 90 <= number < 100 or (has_sign and 0 < number <= 10):
            return float(max(number, 100 - number) / 100)
    return None


@dataclass(frozen=True)
class Reported:
    var_column: str
    es_column: str | None
    level: float
    sign: float
    """-1 where the file writes VaR as a negative number."""
    desk: dict[str, str]
    """The column for each field of the desk test. Empty unless the file allows that test."""
    notices: list[Notice]
    other_pnl: str | None = None
    """The column of actual P&L where the hypothetical one is tested, or the reverse."""

    def forecasts(self, table: Table, scale: float, is_percent: bool) -> dict[str, Values]:
        """The `var` and `es` of a backtest, for a position of `scale`."""
        columns = {"var": self.var_column, "es": self.es_column}
        return {
            field: _as_losses(table, name, scale, is_percent)
            for field, name in columns.items()
            if name
        }

    def desk_fields(self, table: Table, scale: float, is_percent: bool) -> dict[str, Any]:
        """From the first day with a VaR to the last with a P&L, between which a gap counts."""
        fields = {
            field: (_as_losses if field.startswith("var") else _scaled)(table, n, scale, is_percent)
            for field, n in self.desk.items()
        }
        pnls = zip(fields["actual_pnl"], fields["hypothetical_pnl"], strict=True)
        first = min(row for row, var in enumerate(fields["var_99"]) if var is not None)
        last = max(row for row, both in enumerate(pnls) if both != (None, None))
        days = slice(first, last + 1)
        return {f: v[days] for f, v in fields.items()} | {
            "dates": table.dates and table.dates[days]
        }


def desk_of(table: Table, options: ReportOptions) -> str | None:
    """The series of a long table whose own VaR, in a column beside its P&L, is to be tested."""
    asked = {options.var_column, options.es_column} - set(table.columns)
    if options.es_column and not options.var_column and asked & set(table.other_value_columns):
        raise RiskError("An ES is tested together with its VaR. Set var_column.", "var_column")
    if not asked & {*table.other_value_columns, table.read_as.value_column} - {None}:
        return None
    if len(options.columns) == 1 and options.columns[0] in table.columns:
        return options.columns[0]
    raise AmbiguousError(
        f"Each {quoted(table.read_as.series_column or '')} has a VaR of its own, and VaRs do not "
        "add up. Set columns to the one whose VaR is to be tested.",
        "columns",
        {name: name for name in list(table.columns)[:MOST_CHOICES]},
    )


def split_columns(table: Table, options: ReportOptions) -> tuple[list[str], Reported | None]:
    """The columns whose sum is the subject, and the forecasts that the file reports for it."""
    roles = roles_in(table)
    asked = names_in(options.columns, table.columns)
    var_column = options.var_column or _forecast_among(asked, roles, "var")
    es_column = options.es_column or _forecast_among(asked, roles, "es")
    for field, name in (("var_column", var_column), ("es_column", es_column)):
        if name:
            require_column(table, name, field)
    if es_column and not var_column:
        message = f"The ES in {quoted(es_column)} is tested together with its VaR. Set var_column."
        raise RiskError(message, "var_column", _choices(roles, "var"))
    forecasts = {var_column, es_column}
    names = [name for name in asked if name not in forecasts]
    if not var_column:
        return options.columns, None
    if len(names) > 1 and {roles.get(name) for name in names} <= set(_PNLS):
        names = _pnl(table, {name: roles[name] for name in names}, forecasts)
    names = names or _pnl(table, roles, forecasts)
    sign = _sign(table.columns[var_column])
    _require_sign(table, names, var_column, options)
    desk = _desk(var_column, level := _level(var_column, options), roles)
    desk = desk if len(names) == 1 and names[0] in desk.values() else {}
    notices = _level_caveats(var_column, level) + _horizon_caveats(var_column)
    notices += _sign_caveats(var_column, table.columns[var_column], sign)
    pair = _choices(roles, "actual", "hypothetical")
    others = [name for name in pair if roles[name] != roles.get(names[0])]
    other = others[0] if len(pair) == 2 and len(others) == len(names) == 1 else None
    return names, Reported(var_column, es_column, level, sign, desk, notices, other)


def _require_sign(table: Table, names: list[str], var_column: str, options: ReportOptions) -> None:
    """Asks whether a loss is positive, unless the name or a negative VaR tells.

    An open level is asked for in the same breath, so that one answer leads to the report.
    """
    name = names[0]
    if options.kind or len(names) > 1 or name not in table.columns:
        return
    label = table.read_as.value_column or name
    is_told = naming.says(label, f"{naming.PNL}|loss") or naming.measure_of_pnl(label, False)
    if is_told or naming.is_return(label) or _sign(table.columns[var_column]) < 0:
        return
    with suppress(AmbiguousError):
        if guess_kind(table, names) != "pnl":
            return
    allowed = possible_kinds(np.array([v for v in table.columns[name] if v is not None]))
    kinds = {kind: words for kind, words in _SIGNS.items() if kind in allowed}
    doubt = f"Nothing says whether a loss in {quoted(name)} is positive or negative"
    if "level" in options.model_fields_set or level_in(var_column):
        answers = [Answer(words, kind=kind) for kind, words in kinds.items()]
        raise AmbiguousError(f"{doubt}. Set kind to pnl or losses.", "kind", answers)
    raise AmbiguousError(
        f"{doubt}, nor at which level {quoted(var_column)} is. Set kind and level.",
        "kind",
        [
            Answer(f"{words}, and VaR is at {percent}", kind=kind, level=level)
            for kind, words in kinds.items()
            for level, percent in _USUAL_LEVELS.items()
        ],
    )


def unused_var_caveats(table: Table) -> list[Notice]:
    beside = [name for name in table.other_value_columns if naming.says(name, _VAR)]
    if not (names := list(_choices(roles_in(table), "var")) or beside):
        return []
    fact = f"This report does not test the file's own VaR in {quoted(names[0])}."
    advice = "To do so, choose that column as the reported VaR (var_column)."
    return [Notice("var_not_tested", fact, advice, names[:1])]


def scale_caveats(losses: list[float], var: list[float]) -> list[Notice]:
    usual = float(np.mean(np.abs(losses)))
    ratio = float(np.median(var)) / usual if usual else 1.0
    if _USUAL_SCALE[0] <= ratio <= _USUAL_SCALE[1]:
        return []
    fact = f"The reported VaR is {ratio:,.4g} times the usual gain or loss, where 2 to 5 is normal."
    advice = "Check that both columns have the same unit and horizon before you trust this result."
    return [Notice("var_out_of_scale", fact, advice)]


def _choices(roles: dict[str, Role], *wanted: str) -> dict[str, str]:
    return {name: name for role in wanted for name in roles if roles[name] == role}


def _forecast_among(asked: list[str], roles: dict[str, Role], role: str) -> str | None:
    """One that was listed beside a P&L is meant to be tested. Alone, it is a series like any."""
    found = [name for name in asked if roles.get(name) == role]
    if len(asked) < 2 or not found:
        return None
    if len(found) > 1:
        raise AmbiguousError(
            f"{quoted(found[0])} and {quoted(found[1])} are forecasts, and cannot be added to the "
            f"P&L. List only the P&L in columns, and set {role}_column to the one to test.",
            f"{role}_column",
            {name: name for name in found},
        )
    return found[0]


def _pnl(table: Table, roles: dict[str, Role], forecasts: set[str | None]) -> list[str]:
    for role in _PNLS:
        if len(named := _choices(roles, role)) == 1:
            return list(named)
    left = [n for n in table.columns if n not in forecasts and roles.get(n) not in ("var", "es")]
    if not left:
        raise RiskError("The file has no P&L or returns to set against the VaR.", "columns")
    if len(named_so := [n for n in left if naming.is_pnl(n) or naming.is_return(n)]) == 1:
        return named_so
    if len(left) > 1:
        message = "Several columns could be the P&L that the VaR is for. Choose one."
        raise AmbiguousError(message, "columns", {name: name for name in left[:MOST_CHOICES]})
    return left


def _level(var_column: str, options: ReportOptions) -> float:
    if "level" in options.model_fields_set:
        return options.level
    if level := level_in(var_column):
        return level
    raise AmbiguousError(
        f"The name {quoted(var_column)} does not say at which confidence level that VaR is. "
        "Set level.",
        "level",
        _USUAL_LEVELS,
    )


def _level_caveats(var_column: str, level: float) -> list[Notice]:
    if (named := level_in(var_column)) in (None, level):
        return []
    message = (
        f"{quoted(var_column)} was tested at {100 * level:g}%, but its name says "
        f"{100 * (named or 0):g}%. If the name is right, this result is wrong."
    )
    return [Notice("level_differs", message, subjects=[var_column])]


def _horizon_caveats(var_column: str) -> list[Notice]:
    if not (found := re.search(_SEVERAL_DAYS, naming.plain(var_column))):
        return []
    message = (
        f"{quoted(var_column)} is named like a VaR for {found[1]} days, and was set against the "
        "P&L of a single row. Unless that P&L is for as long, this result is far too kind."
    )
    return [Notice("var_out_of_scale", message, subjects=[var_column])]


def _sign_caveats(var_column: str, values: Values, sign: float) -> list[Notice]:
    signs = np.sign([sign * value for value in values if value])
    if not (odd := int((signs < 0).sum())):
        return []
    fact = f"{quoted(var_column)} has the opposite sign on {odd:,} of {signs.size:,} rows"
    if odd > _MOST_OF_OTHER_SIGN * signs.size:
        message = f"{fact}, so it is no VaR, or its convention changes. Write it with one sign."
        raise RiskError(message, "var_column")
    message = f"{fact}. There it was read as a sure gain, which makes an exception likely."
    return [Notice("negative_var", message, subjects=[var_column])]


def _desk(var_column: str, level: float, roles: dict[str, Role]) -> dict[str, str]:
    found = {
        "actual_pnl": list(_choices(roles, "actual")),
        "hypothetical_pnl": list(_choices(roles, "hypothetical")),
        "risk_theoretical_pnl": list(_choices(roles, "theoretical")),
        "var_99": [name for name in _choices(roles, "var") if level_in(name) == 0.99],
        "var_975": [name for name in _choices(roles, "var") if level_in(name) == 0.975],
    }
    if level not in (0.99, 0.975):
        return {}
    found["var_99" if level == 0.99 else "var_975"] = [var_column]
    desk = {field: names[0] for field, names in found.items() if len(names) == 1}
    return desk if desk.keys() >= {"actual_pnl", "hypothetical_pnl", "var_99"} else {}


def _sign(values: Values) -> float:
    return -1.0 if np.sign([value or 0 for value in values]).sum() < 0 else 1.0


def _scaled(table: Table, name: str, scale: float, is_percent: bool) -> Values:
    divisor = 100 if is_percent and name not in table.percent_columns else 1
    return [value and value / divisor * scale for value in table.columns[name]]


def _as_losses(table: Table, name: str, scale: float, is_percent: bool) -> Values:
    return _scaled(table, name, scale * _sign(table.columns[name]), is_percent)
