"""Days on which one desk has no P&L and the others have."""

from dataclasses import replace

import numpy as np

from app.report.guesses import where_in
from app.report.wording import number
from app.schemas.base import quoted
from app.schemas.report import Kind, ReportOptions
from app.tables.base import AmbiguousError
from app.tables.reader import Table

# A day is ordinary, and can be dropped unasked, if its P&L is within this quantile of the sizes.
_ORDINARY = 0.95


def gaps_filled(
    table: Table, amounts: dict[str, float], kind: Kind, options: ReportOptions
) -> Table:
    """Gives the table with zero for each missing P&L on a day that has others, if that is asked.

    Dropping such a day drops the other desks' P&L too. Where that is large, the user must choose.
    """
    if kind not in ("pnl", "losses"):
        return table
    names, pnl = list(amounts), np.array([table.columns[name] for name in amounts], float)
    is_gap = np.isnan(pnl)
    is_partial = is_gap.any(axis=0) & ~is_gap.all(axis=0)
    if options.missing == "zero":
        filled = np.where(is_gap, np.where(is_partial, 0.0, None), pnl)  # type: ignore[call-overload]
        return replace(
            table, columns=table.columns | dict(zip(names, filled.tolist(), strict=True))
        )
    if options.missing or not is_partial.any():
        return table
    totals = np.array(list(amounts.values())) @ np.nan_to_num(pnl)
    row, whole = int((np.abs(totals) * is_partial).argmax()), np.abs(totals[~is_gap.any(axis=0)])
    if whole.size and abs(totals[row]) <= np.quantile(whole, _ORDINARY):
        return table
    outcome = "lost" if (totals[row] > 0) == (kind == "losses") else "gained"
    count = int(is_partial.sum())
    raise AmbiguousError(
        f"{quoted(names[is_gap[:, row].argmax()])} has no P&L {where_in(table, row)}, when the "
        f"rest {outcome} {number(abs(float(totals[row])))}. "
        + f"In all, {count:,} rows have such a gap. " * (count > 1)
        + "Set missing to zero or drop.",
        "missing",
        {"zero": "Count missing rows as zero", "drop": "Leave those days out, for every series"},
    )
