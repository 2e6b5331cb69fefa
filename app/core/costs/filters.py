"""Seconds for one fit of a filter to `size` losses. A warm fit starts from a nearby one."""

from app.core.costs.frozen import sped_up


def ewma(size: int) -> float:
    """Seconds to run the EWMA recursion."""
    return 3e-5 + 1e-8 * size


WARM_PASSES = 5


def cold_passes(is_plain: bool) -> int:
    """How many passes over the data a fit from scratch takes. A plain model needs fewer."""
    return 200 if not is_plain else 35


def share_searched(size: int) -> float:
    """The share of a rolling run's days that need a full search. Longer windows need fewer."""
    return min(0.6, 200 / size)


@sped_up(1.5)
def likelihood(size: int, parameters: int, has_power: bool, passes: int) -> float:
    """Seconds to maximise a likelihood in `passes` passes, each of which evaluates eight points."""
    each = 3e-6 + size * (6e-9 + 4e-9 * parameters) * (3 if has_power else 1)
    return 1e-4 + 2e-8 * size + passes * each * max(1.0, parameters / 7)
