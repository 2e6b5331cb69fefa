"""What a forecast from `size` losses takes beyond its filter and its estimator."""

import math

CORRECTION_SET_UP = 2e-4
BLOCK_LENGTH = 2e-3


def correction_set_up() -> float:
    """Seconds that a bootstrap correction takes beyond its resamples."""
    return CORRECTION_SET_UP


def block_length() -> float:
    """Seconds to choose the block length of a correction."""
    return BLOCK_LENGTH


def exact_correction(size: int, measures: int, smooth: int) -> float:
    return 2e-4 * measures + 3e-8 * math.pow(size, 1.5) * smooth


def rebuilding(size: int) -> float:
    """One path of losses from resampled residuals."""
    return 1e-4 + 3e-8 * size


def paths(horizon: int, count: int) -> float:
    return 1e-4 + 5e-8 * horizon * count


def batched_window(size: int) -> float:
    return 2e-6 + 2e-9 * size


def refitted_window(size: int) -> float:
    return 4e-5 + 1e-8 * size


def own_window(size: int, series: int, is_blocks: bool) -> float:
    """Making one window's losses from its series, and checking its forecast."""
    return 1e-4 + 1e-9 * size * series + is_blocks * (1e-4 + 2e-8 * size * series)


def rolled_day(size: int, share_of_refit: float) -> float:
    return share_of_refit + 4e-5 + 5e-9 * size
