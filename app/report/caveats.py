"""Warnings for a reader who has a file and a form, and has never seen the API."""

from collections.abc import Iterable
from dataclasses import replace

from app.core.notices.base import Notice
from app.schemas.base import ResultWarning
from app.schemas.report import ReportResult

_SAY_KIND = "If so, say what the columns hold, since these figures are then wrong."
_ADVICE = {
    "stale_as_of": "Fill in those cells, set missing to carry, or leave that series out.",
    "period_changed": "Fill in the gaps, or leave that series out.",
    "stale_series": "Unless they are cash, the risk is higher than shown.",
    "possible_split": "Unless the move is real, use a file of adjusted prices.",
    "returns_look_like_percent": _SAY_KIND,
    "returns_look_like_prices": _SAY_KIND,
    "losses_look_like_prices": _SAY_KIND,
    "pnl_look_like_prices": _SAY_KIND,
    "negative_var": "Check what the columns hold, and their sign.",
    "losses_look_overlapped": "",
    "few_tail_observations": "A longer history would help.",
}


def reworded(notices: Iterable[Notice | ResultWarning]) -> list[Notice]:
    """Keeps each warning's fact, and puts advice for a reader in place of that for an API caller.

    Warnings about intervals are left out, because the report states their limits once.
    """
    found = (n.notice if isinstance(n, ResultWarning) else n for n in notices)
    return [replace(n, advice=_ADVICE.get(n.code, "")) for n in found if "interval" not in n.code]


def of_reading(notices: Iterable[Notice]) -> list[Notice]:
    """The same for a file's warnings, whose own advice mostly suits a reader and is then kept."""
    return [replace(n, advice=_ADVICE.get(n.code, n.advice)) for n in notices]


def of_estimators(report: ReportResult) -> list[tuple[str, str]]:
    """Each once, under the first estimator that gave it, and not if the headline has it."""
    said, first_givers = {warning.message for warning in report.warnings}, dict[str, str]()
    for name, result in report.estimators.items():
        for notice in reworded(result.warnings):
            if notice.code != "outlier" and notice.message not in said:
                first_givers.setdefault(notice.message, name)
    return [(name, message) for message, name in first_givers.items()]


def is_minor(warning: ResultWarning) -> bool:
    """Whether a warning waits at the end of the page. Any other stands beside the headline."""
    return warning.severity == "note"
