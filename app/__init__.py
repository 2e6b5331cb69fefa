"""Tailgauge: Value at Risk, Expected Shortfall and their backtests, over HTTP."""

__version__ = "1.0.0"
