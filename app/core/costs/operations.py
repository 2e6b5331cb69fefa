"""Seconds that operations add to their models, to read answers off them and present those."""

STUDIED_MODEL = 5e-5
REPORT_PAGE = 1.0


def describing_fit(size: int) -> float:
    """Seconds for the diagnostics of a filter that was fitted to `size` losses."""
    return 5e-4 + 6e-7 * size


def dependence(size: int) -> float:
    """Seconds to choose a block length, or find a long-run variance, for `size` losses."""
    return 1e-3 + 1e-7 * size


def allocating(periods: int, series: int, figures: int) -> float:
    """Seconds to find one level's contributions, and present `figures` numbers."""
    return 2e-5 * figures + periods * (2e-8 + 2e-9 * series)


def allocating_resample(periods: int, groups: int) -> float:
    """Seconds to find one level's contributions in one resample."""
    return 3e-5 + 3e-6 * groups + 1e-8 * periods


def stated_law(states: int, series: int, levels: int, spectra: int) -> float:
    """Seconds to measure a stated law, of `states` discrete losses or `series` joint series."""
    each_level = 1e-4 + 1e-8 * states + 2e-5 * series
    return each_level * levels + 2e-7 * states + 2e-9 * series**3 + 2e-3 * spectra


def scenarios(states: int, count: int) -> float:
    """Seconds for the expected loss under `count` scenarios, each over `states` losses."""
    return 1e-7 * states * count


def accuracy_replication(size: int) -> float:
    """Seconds to simulate `size` losses for an accuracy study, apart from the models."""
    return 1e-4 + 4e-8 * size


def power_replication(size: int) -> float:
    """Seconds to simulate `size` losses for a power study, apart from the model and tests."""
    return 2e-4 + 4e-8 * size


def report_outlook(window: int, series: int, horizon: int) -> float:
    """Seconds for a report's headline and contributions, under the slowest of its models."""
    return (1 + series) * (1e-3 + 8e-6 * window) + 1.5e-2 * (horizon - 1)
