"""The columns of a table that must not simply be added to the others."""

from typing import Literal

from app.tables import names
from app.tables.reader import Table

Role = Literal["var", "es", "actual", "hypothetical", "theoretical", "total"]

_ES = r"\b(es|[ct] ?var|etl|cte)\b|shortfall|tail loss|conditional"
_PNLS: dict[str | None, Role] = {
    "actual": "actual",
    "hypothetical": "hypothetical",
    "risk-theoretical": "theoretical",
}


def roles_in(table: Table) -> dict[str, Role]:
    """Gives the role of each column that has one: a VaR, an ES, a kind of P&L or a total."""
    holds_pnl = names.is_pnl(table.read_as.value_column or "")
    roles: dict[str, Role] = {}
    for name, values in table.columns.items():
        if names.is_forecast(name, values, table.columns):
            roles[name] = "es" if names.says(name, _ES) else "var"
        elif pnl := _PNLS.get(names.measure_of_pnl(name, holds_pnl)):
            roles[name] = pnl
        elif names.is_total(name):
            roles[name] = "total"
    return roles
