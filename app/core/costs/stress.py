"""Seconds for stress tests, and for the regulator's figures."""


def blocks(periods: int, series: int) -> float:
    """Seconds to sum each series' losses over every run of periods of one length."""
    return 1e-4 + 4e-8 * periods * series


def moving_es(periods: int, window: int) -> float:
    """Seconds for the ES of every moving window in `periods` losses."""
    return 2e-4 + periods * (1e-7 + 1e-9 * window)


def regression(periods: int, series: int, shocked: int) -> float:
    """Seconds to regress every series on the `shocked` ones."""
    return 2e-4 + periods * (3e-9 * series + 4e-10 * shocked * min(shocked, periods))


def listing(units: int) -> float:
    """Seconds to present one scenario's losses for `units` holdings."""
    return 5e-5 + 1e-6 * units


def desk_test(days: int) -> float:
    """Seconds for a desk's backtests and P&L attribution test over `days` days."""
    return 3e-3 + 1e-6 * days
