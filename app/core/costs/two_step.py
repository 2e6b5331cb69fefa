"""Seconds for one fit of a GARCH(p, q) variance to `size` errors."""


def lad(size: int, p: int, q: int) -> float:
    """Seconds to fit by least absolute deviations."""
    return _searches(p, q) * (1.2e-2 + 1.5e-6 * size)


def whittle(size: int, p: int, q: int) -> float:
    """Seconds to fit by Whittle's method."""
    return _searches(p, q) * (6e-3 + 7e-7 * size)


def _searches(p: int, q: int) -> float:
    """The work, as a multiple of that for GARCH(1,1)."""
    return max(1.0, (p + q) / 2)
