"""Released functions that only join calls which the service now makes itself."""

from app.core.backtests.checks import run_checks
from app.core.backtests.forecasts import Forecasts
from app.core.backtests.outcome import Outcome
from app.core.backtests.verdict import Grade, summarise
from app.core.filters.base import FilterFit
from app.core.notices.base import Notice
from app.report.caveats import reworded


def persistence(fit: FilterFit) -> float:
    """The share of a volatility shock that is left a period later."""
    return fit.persistence


def verdict(
    forecasts: Forecasts, outcomes: dict[str, Outcome], significance: float
) -> tuple[Grade, str]:
    """A backtest's grade and its summary in words, from the outcomes of its tests."""
    return summarise(forecasts, run_checks(forecasts, outcomes, significance))


def plain(message: str, code: str = "") -> str:
    """A warning's fact, followed by the report's advice for its code."""
    found = reworded([Notice(code, message)])
    return found[0].message if found else message
