"""Turns a rolling run's `forecast_start` into the window and the rows that make it begin there."""

import numpy as np

from app.core.history.source import Source
from app.core.notices.errors import RiskError, TooFewObservationsError
from app.operations.daily import load_with_holdings
from app.operations.data import source_of
from app.schemas.rolling import RollingFields

_FIELD = "forecast_start"


def from_forecast_start(request: RollingFields, source: Source | None) -> RollingFields:
    """Gives the same run with a `lookback`, or if it expands a `window`, in place of that date.

    Rows before the first window are then left out, so their gaps and faults do not matter.
    """
    if request.forecast_start is None:
        return request
    quotes = source_of(request, source).quotes
    if (calendar := quotes.calendar) is None:
        raise RiskError("The data have no dates. Send dates, or use lookback.", _FIELD)
    if request.missing == "drop":
        ends = load_with_holdings(request, source, held_only=True)[0].sample.ends
    else:
        span = calendar.between(request.start, request.end, ("start", "end"))
        ends = np.arange(max(span.start, quotes.lead), span.stop)[-(request.lookback or 0) :]
    first = calendar.between(request.forecast_start, None, (_FIELD, _FIELD)).start
    before, window = int(ends.searchsorted(first)), request.window
    if ends.size - before <= request.horizon:
        message = "This leaves fewer than two losses to forecast. Choose an earlier date."
        raise TooFewObservationsError(message, _FIELD)
    if before < window:
        later = f"start on {calendar.dates[ends[window]]}, or " if window < ends.size else ""
        raise TooFewObservationsError(
            f"The window needs {window} earlier losses, and there are {before}: {later}use a "
            "shorter window.",
            _FIELD,
        )
    if request.expanding:
        return request.model_copy(update={"window": before})
    return request.model_copy(update={"lookback": ends.size - before + window})
