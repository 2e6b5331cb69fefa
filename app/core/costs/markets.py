"""Seconds that joint models of `series` series over `periods` periods take."""


def historical(periods: int, series: int) -> float:
    """Seconds to set up historical scenarios."""
    return 2e-4 + 1e-8 * periods * series


def historical_resample(periods: int, series: int) -> float:
    """Seconds for one resample of historical scenarios."""
    return 7e-5 + periods * (1.5e-8 + 2e-10 * series)


def kernel(periods: int, series: int) -> float:
    """Seconds to set up kernel-smoothed scenarios."""
    return (1 + series) * (8e-5 + 4e-8 * periods)


def kernel_resample(periods: int, series: int) -> float:
    """Seconds for one resample of kernel-smoothed scenarios."""
    return 1.5e-4 + periods * (8e-8 + 5e-9 * series)


def normal(periods: int, series: int) -> float:
    """Seconds to fit a multivariate normal law."""
    return 1.5e-4 + 2e-8 * periods * series


def student_t(periods: int, series: int) -> float:
    """Seconds to fit a multivariate Student t law."""
    return 25 * (2e-4 + periods * (1e-7 + 1e-8 * series + 2e-10 * series**2))


def ewma(periods: int, series: int, is_t: bool) -> float:
    """Seconds to fit an EWMA covariance, with t innovations if `is_t`."""
    return 1e-4 + (3e-7 if is_t else 1e-8) * periods * series


def ewma_resample(periods: int, series: int, is_t: bool) -> float:
    """Seconds for one resample of an EWMA covariance."""
    return 3e-4 + (3e-7 if is_t else 3e-8) * periods * series


def walk(periods: int, series: int) -> float:
    """Seconds to turn all the losses into residuals, or back, under a changing covariance."""
    return periods * (2e-7 if series <= 2 else 4e-6 + 2e-7 * series**2 + 1e-9 * series**3)


def bekk_step(periods: int, series: int, lags: int, is_full: bool, is_bivariate: bool) -> float:
    """Seconds for one evaluation of the BEKK likelihood and its gradient."""
    if is_bivariate:
        return 1e-5 + 1.3e-8 * periods
    recursion = lags * (3e-10 * series**4 if is_full else 3e-9 * series**2)
    return 1e-4 + periods * (3e-8 * series + 2e-10 * series**3 + recursion)


def bekk(step: float, parameters: int, structure: str, is_one_climb: bool) -> float:
    """Seconds to fit BEKK, where one evaluation takes `step` seconds."""
    climbs = 1 if is_one_climb else 7 if structure == "full" else 3
    return 5e-4 + climbs * _bekk_steps(parameters, structure) * step


def bekk_asymmetry(step: float, parameters: int, structure: str) -> float:
    """Seconds to add BEKK's asymmetric terms, once the symmetric model is fitted."""
    return (7 if structure == "full" else 3) * 2 * _bekk_steps(parameters, structure) * step


def _bekk_steps(parameters: int, structure: str) -> float:
    return min(10 + 2.5 * parameters, 80 if structure == "scalar" else 400)


def dcc(
    periods: int, series: int, margin: float, is_t: bool, is_composite: bool, warm: bool
) -> float:
    """Seconds to fit DCC, where one series' filter takes `margin`. A `warm` fit starts nearby."""
    full = 3e-8 + 3e-9 * series**2 + 1e-10 * series**3
    step = 2e-5 + periods * (4e-8 * series if is_composite else full)
    steps = (3 + is_t) * (8 if warm or periods * series > 3_000 else 24)
    forecast = 5e-4 + 1e-9 * periods * series**2
    return 2 * (series * margin) + steps * step + forecast


def matrix_paths(series: int, horizon: int, paths: int, lags: int = 2) -> float:
    """Seconds to simulate paths that each carry a covariance matrix of their own."""
    step = 1e-7 + 8e-8 * series + (4e-9 + 2e-9 * lags) * series**2 + 5e-11 * series**3
    return 1e-3 + horizon * (5e-5 + paths * step)


def remembered_paths(series: int, horizon: int, paths: int) -> float:
    """Seconds to simulate paths that keep their past values in place of a covariance matrix."""
    step = 3e-8 * series + 1.2e-10 * series**2 + horizon * (1e-8 + 4e-10 * series)
    return 1e-3 + horizon * (1e-4 + 3e-10 * series**3 + paths * step)


def summing_the_rest(periods: int, series: int) -> float:
    """Seconds to sum the losses of a book without one of its series."""
    return 2e-9 * periods * series


def rolled_day(periods: int, series: int, share_of_refit: float) -> float:
    """Seconds for one day of a rolling run, which bears `share_of_refit` seconds of a refit."""
    return share_of_refit + 1e-4 + 1e-8 * periods * series
