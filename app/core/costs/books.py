"""Seconds to measure many books under one law. A book's profile is its `size` numbers under it."""


def pass_over(size: int, series: int) -> float:
    """Seconds to multiply a (size, series) matrix by one vector of positions."""
    return 5e-10 * size * series


def measuring(size: int, profiles: int, levels: int, is_plain: bool) -> float:
    """Seconds for the VaR and ES of `profiles` books. `is_plain` means equally likely scenarios."""
    each = 5e-9 * size if is_plain else levels * (5e-5 + 8e-8 * size)
    return 4e-5 * levels + profiles * each


def path_errors(paths: int, figures: int) -> float:
    """Seconds for the Monte Carlo standard errors of `figures` figures from `paths` paths."""
    return 1e-7 * paths * figures


def presenting(figures: int) -> float:
    """Seconds to put `figures` numbers into a result."""
    return 1e-5 * figures


def contributions(size: int, positions: int, allocations: int) -> float:
    """Seconds for `allocations` Euler allocations, over `positions` positions in all."""
    return 3e-9 * size * positions + allocations * (1e-4 + 1e-8 * size)


def revaluing(scenarios: int, instruments: int) -> float:
    """Seconds to revalue so many instruments of mixed types in so many scenarios."""
    return instruments * (3e-5 + 2e-8 * scenarios)


def revalued_bytes(periods: int, paths: int, instruments: int) -> int:
    """Bytes for the instruments' terms, and their losses in the history and under a model's law."""
    return instruments * (3_000 + 8 * (periods + (paths or periods)))
