"""Tailgauge: Value at Risk, Expected Shortfall and their backtests, over HTTP."""

from app import aliases

__version__ = "1.2.0"

aliases.install()
