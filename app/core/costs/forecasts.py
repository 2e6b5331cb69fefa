"""Seconds that a forecast from `size` losses takes beyond its filter and its estimator."""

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
    """Seconds for the exact bias of `measures` measures, of which `smooth` are smooth spectra."""
    return 2e-4 * measures + 3e-8 * math.pow(size, 1.5) * smooth


def rebuilding(size: int) -> float:
    """Seconds to rebuild one history of losses from resampled residuals."""
    return 1e-4 + 3e-8 * size


def paths(horizon: int, count: int) -> float:
    """Seconds to simulate `count` paths of `horizon` periods."""
    return 1e-4 + 5e-8 * horizon * count


def batched_window(size: int) -> float:
    """Seconds for each window of a rolling run that estimates many windows at once."""
    return 2e-6 + 2e-9 * size


def refitted_window(size: int) -> float:
    """Seconds of overhead for a rolling window that is estimated by itself."""
    return 4e-5 + 1e-8 * size


def own_window(size: int, series: int, is_blocks: bool) -> float:
    """Seconds to make one window's losses from its series, and check its forecast."""
    return 1e-4 + 1e-9 * size * series + is_blocks * (1e-4 + 2e-8 * size * series)


def rolled_day(size: int, share_of_refit: float) -> float:
    """Seconds for one day of a rolling run, which bears `share_of_refit` seconds of a refit."""
    return share_of_refit + 4e-5 + 5e-9 * size
