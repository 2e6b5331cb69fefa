"""What a report is about: which columns, held how, and holding what kind of numbers."""

from dataclasses import dataclass, field
from typing import Any

from app.core.history.calendar import Calendar
from app.core.notices.base import Notice
from app.core.notices.errors import RiskError
from app.report.gaps import gaps_filled
from app.report.guesses import choose_columns, guess_kind, require_positive
from app.report.held import Held, Histories, for_report, from_fields
from app.report.reported import Reported, split_columns, unused_var_caveats
from app.schemas.report import Kind, ReportOptions
from app.tables.holdings_base import Holdings
from app.tables.reader import Table

_FIELDS = {"rates": "prices", "percent_returns": "returns", "gross_returns": "returns"}
_RELATIVE_KINDS = ("prices", "returns", "percent_returns", "log_returns", "gross_returns")
AMOUNT_KINDS = ("pnl", "losses")


@dataclass(frozen=True)
class Subject:
    positions: dict[str, float]
    """Money, weights or quantities, as `data` holds them."""
    kind: Kind
    data: dict[str, Any]
    """The Data fields of a request."""
    are_weights: bool = False
    reported: Reported | None = None
    notices: list[Notice] = field(default_factory=list)
    holdings: Holdings | None = None
    """The list of holdings as it was read, if there is one."""
    exchange_rates: dict[str, float] = field(default_factory=dict)
    """The dataset's rates that converted its amounts, by currency."""

    @classmethod
    def of(cls, table: Table, options: ReportOptions, holdings: bytes | None = None) -> "Subject":
        listed: Holdings | None = None
        if holdings is None:
            asked, reported = split_columns(table, options)
            names = choose_columns(table, asked)
            kind = options.kind or guess_kind(table, names)
            held = from_fields(options, names, kind in _RELATIVE_KINDS)
        else:
            listed = for_report(holdings, Histories.of_table(table), options)
            held, reported = Held(listed.amounts, listed.unit, listed.notices), None
            kind = options.kind or guess_kind(table, list(held.amounts))
            _require_holdable(held, kind, options)
        held_as = field_holding(held)
        if held_as == "quantities" and _FIELDS.get(kind, kind) != "prices":
            message = "Quantities need prices to be valued, and the file has none. Give amounts."
            raise RiskError(message, "quantities")
        if reported:
            _require_testable(kind, held.amounts, options)
        table = gaps_filled(table, held.amounts, kind, options)
        data = {**_series(table, list(held.amounts), kind, reported), held_as: held.amounts}
        if options.missing == "carry" or (options.missing == "zero" and kind not in AMOUNT_KINDS):
            if reported:
                message = "A reported VaR is tested against the P&L as it stands. Leave it out."
                raise RiskError(message, "missing")
            data["missing"] = "carry"
        notices = held.notices + (reported.notices if reported else unused_var_caveats(table))
        return cls(held.amounts, kind, data, held.unit == "weights", reported, notices, listed)


def field_holding(held: Held) -> str:
    """Names the field of a request that takes these amounts. It refuses them if all are 0."""
    held_as = "quantities" if held.unit == "quantities" else "positions"
    if not any(held.amounts.values()):
        raise RiskError(f"All {held_as} are 0, so nothing is at risk. Give an amount.", held_as)
    return held_as


def _series(
    table: Table, names: list[str], kind: Kind, reported: Reported | None
) -> dict[str, Any]:
    columns = {name: table.columns[name] for name in names}
    for name in names if kind == "prices" else ():
        require_positive(table, name)
    if kind == "percent_returns":
        for name in set(names) - set(table.percent_columns):
            columns[name] = [value and value / 100 for value in columns[name]]
    if kind == "gross_returns":
        columns = {n: [None if v is None else v - 1 for v in columns[n]] for n in names}
    # A VaR that stands beside log returns is a quantile of those, and is compared with them.
    sent_as = "returns" if reported and kind == "log_returns" else _FIELDS.get(kind, kind)
    data = {sent_as: columns, "dates": table.dates, "missing": "drop"}
    return data | ({"price_changes": "absolute"} if kind == "rates" else {})


def _require_holdable(held: Held, kind: Kind, options: ReportOptions) -> None:
    if options.var_column or options.es_column:
        message = "A reported VaR is for the P&L as it stands. Leave the holdings out."
        raise RiskError(message, "holdings")
    if held.unit != "quantities" and kind not in _RELATIVE_KINDS:
        raise RiskError(
            "Amounts of money need prices or returns. For rates or spreads, give the holdings as "
            "quantities: what each gains when its series rises by 1.",
            "holdings",
        )


def _require_testable(kind: Kind, amounts: dict[str, float], options: ReportOptions) -> None:
    if _FIELDS.get(kind, kind) == "prices":
        raise RiskError(
            "A reported VaR is tested against P&L or returns, and this column holds levels. "
            "Choose another column, or set kind.",
            "kind",
            {"pnl": "It is P&L: a loss is negative", "losses": "It is losses: a loss is positive"},
        )
    if len(amounts) > 1 and kind not in AMOUNT_KINDS:
        raise RiskError("Choose the one column of returns that the VaR is for.", "columns")
    if len(set(amounts.values())) > 1 or min(amounts.values()) < 0:
        message = "A reported VaR is for the P&L as it stands. Leave the positions at 1."
        raise RiskError(message, "positions")
    if options.horizon > 1:
        message = "A reported VaR is tested against the P&L on its own row. Leave horizon at 1."
        raise RiskError(message, "horizon")


def period_of(dates: list[str] | None) -> str:
    return (Calendar.read(dates)[0].period(slice(None)) if dates else None) or "period"
