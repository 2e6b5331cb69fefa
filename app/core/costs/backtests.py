"""Seconds that the tests of `days` days of forecasts take."""

import math

RANKING = 0.03


def resample(days: int, violations: float, expected: float, contributions: int) -> float:
    """Seconds for one resample of every test, given the violations found and those expected."""
    shuffles = 1e-9 * days + 1.2e-8 * violations if violations < days else 0.0
    spells = 2e-7 * math.sqrt(days)
    return (
        1e-6
        + shuffles
        + spells
        + 5e-8 * expected
        + (1 + contributions) * (1e-7 + 4e-9 * violations)
    )


def overlapping_null(horizon: int, tail: float) -> float:
    """Seconds to simulate the null law of overlapping losses. A process keeps the last few."""
    return 0.4 + 4 * tail if horizon > 1 else 0.0


def of_sent_forecasts(days: int) -> float:
    """Seconds to backtest a caller's own forecasts, apart from the resamples."""
    return 2e-3 + 5e-7 * days


def of_rolled_forecasts(days: int) -> float:
    """Seconds to backtest one model of a rolling run, apart from the resamples."""
    return 3e-3 + 2e-6 * days


def within_a_study(days: int) -> float:
    """Seconds for one backtest in a power study, apart from the resamples."""
    return 1e-3 + 7e-7 * days
