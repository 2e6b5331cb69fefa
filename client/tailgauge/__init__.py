"""A client for Tailgauge, the market risk service. Start from `Client`."""

from tailgauge.client import Client
from tailgauge.errors import (
    CautionWarning,
    NoteWarning,
    Refusal,
    SeriousWarning,
    TailgaugeError,
    TailgaugeWarning,
    Unreachable,
)
from tailgauge.results import Record, Report, Result

__version__ = "1.2.0"
__all__ = [
    "CautionWarning",
    "Client",
    "NoteWarning",
    "Record",
    "Refusal",
    "Report",
    "Result",
    "SeriousWarning",
    "TailgaugeError",
    "TailgaugeWarning",
    "Unreachable",
]
