"""Seconds for one estimate from `size` losses.

`levels`, `spectra` and `measures` count what is asked for, and `smooth` counts the spectra that are
not mixtures of ES.
"""


def unmeasured(size: int, spectra: int) -> float:
    """Seconds for an estimator that was never timed: more than any timed one without resamples."""
    return (2e-3 + 5e-7 * size) * (1 + spectra)


def drawing(size: int) -> float:
    """Seconds to pick the days of one resample."""
    return 6e-9 * size


def historical(size: int, on_tail: float) -> float:
    """Seconds for a historical estimate, of which `on_tail` go to measuring the tail."""
    return 3e-5 + 5e-9 * size + on_tail


def historical_tail(depth: int, levels: int, smooth: int) -> float:
    """Seconds to measure the `depth` largest losses of one resample."""
    passes = levels + 3 * smooth
    return 1e-7 * passes + depth * (6e-9 + 7e-10 * passes)


def drawing_blocks(size: int) -> float:
    """Seconds to draw one block resample and find its largest losses."""
    return 1e-8 * size


def resampled(size: int, resamples: int, each: float) -> float:
    """Seconds to average the historical estimate over resamples that take `each` seconds."""
    return 1e-4 + 1e-8 * size + resamples * each


def jackknife(size: int, levels: int, smooth: int) -> float:
    """Seconds for all the leave-one-out estimates."""
    return (1e-4 + 3e-8 * size) * (levels + smooth)


def age_weighted(size: int, measures: int) -> float:
    """Seconds to sort and measure losses that have weights."""
    return 5e-5 + 4e-8 * size + (2e-5 + 5e-9 * size) * measures


def smoothing(size: int, levels: int, smooth: int) -> float:
    """Seconds for a kernel-smoothed estimate."""
    passes = 5 * levels + 600 * smooth
    return 5e-5 + 1e-8 * size + passes * (1e-6 + 3e-9 * size)


def lag_weights(size: int, lags: int) -> float:
    """Seconds to weight each loss by how near its `lags` past losses are to a point."""
    return (1e-8 + 3e-9 * lags) * size


def normal(size: int, spectra: int) -> float:
    """Seconds to fit and measure a normal law."""
    return 4e-5 + 3e-9 * size + 5e-5 * spectra


def student_t(size: int, smooth: int) -> float:
    """Seconds to fit and measure a Student t law."""
    return 2e-4 + 8e-8 * size + 1e-3 * smooth


def cornish_fisher(size: int, spectra: int) -> float:
    """Seconds to fit and measure a Cornish-Fisher expansion."""
    return 5e-5 + 5e-9 * size + 8e-5 * spectra


def tail_fits(size: int, spectra: int, fits: int, peaks: int) -> float:
    """Seconds to fit `fits` Pareto tails, each to `peaks` losses, and measure one."""
    return 5e-5 + (1 + spectra) * 1e-8 * size + fits * (8e-5 + 2e-7 * peaks)


def given_law(measures: int, smooth: int) -> float:
    """Seconds to measure a law that is already fitted."""
    return 1e-5 * measures + 1e-3 * smooth


def given_law_row(levels: int) -> float:
    """Seconds to measure one window's own innovation law in a rolling run."""
    return 2.5e-5 * levels


def tail_fit_row(size: int, peaks: int) -> float:
    """Seconds to fit one window's Pareto tail, where many windows are fitted together."""
    return 1.5e-5 + 1e-8 * size + 2e-7 * peaks
