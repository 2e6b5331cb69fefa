"""Seconds for filtered historical simulation of `series` series over `periods` periods."""


def ewma(periods: int, series: int) -> float:
    """Seconds to filter every series by EWMA."""
    return 1e-4 + 8e-9 * periods * series


def reading(periods: int) -> float:
    """Seconds to get one fitted series' scenarios and warnings."""
    return 8e-5 + 2e-8 * periods


def redrawing(periods: int, series: int) -> float:
    """Seconds for one resample of the scenarios, with no refit."""
    return 7e-5 + periods * (1.5e-8 + 2e-10 * series)


def paths(series: int, horizon: int, count: int, has_parameters: bool) -> float:
    """Seconds to simulate `count` paths of `horizon` periods for every series."""
    return series * (4e-4 + count * (6e-8 + horizon * (4e-8 if has_parameters else 2e-8)))
