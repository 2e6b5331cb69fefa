"""Daily refits of a full bivariate BEKK, through HTTP, against a univariate loop of arch."""

from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from benchmarks.measure import Row, all_cores_and_one, faster, timed, timed_on_cores
from benchmarks.peers import arch_fit, percent_losses, reference
from tests.support import Api

# arch fits these many windows, evenly spread, and its time is scaled up.
SAMPLED = 100
# Few enough for a direct call, whatever the window.
SHORT_RUN = 400


def run() -> Iterator[Row]:
    with all_cores_and_one() as services:
        yield rolled(services, "Two indices", percent_losses(), 1898, 25)[0]
        for window in (500, 1000):
            losses = percent_losses()[-window - SHORT_RUN :]
            yield rolled(services, "Two indices", losses, window, 4)[0]
        if (returns := reference("dow30_log_returns")) is None:
            return
        for pair in (["KO", "MRK"], ["XOM", "JPM"]):
            for window in (500, 1000):
                losses = -100 * returns[pair].to_numpy()[-window - SHORT_RUN :]
                yield from rolled(services, " and ".join(pair), losses, window, 4)


def rolled(
    services: tuple[Api, Api], name: str, pair: np.ndarray, window: int, target: float
) -> tuple[Row, Row]:
    """Times a rolling run against the arch loop, and against itself on one core."""
    body = {
        "losses": {"a": pair[:, 0], "b": pair[:, 1]},
        "models": {"m": {"type": "bekk"}},
        "level": 0.95,
        "window": window,
        # One resample leaves the tests' own time out.
        "resamples": 1,
        "seed": 1,
    }
    ours, on_one, result = timed_on_cores(services, "rolling-allocation", body)
    assert not result["models"]["m"]["failed_windows"]
    windows = sliding_window_view(pair[:, 0].copy(), window)[:-1]
    sample = windows[:: len(windows) // SAMPLED]
    theirs, _ = timed(lambda: [arch_fit(w).forecast().variance.iloc[-1, 0] for w in sample], 1)
    what = f"{name}, {len(windows):,} windows of {window:,}"
    return (
        faster(what, ours, "arch loop", theirs * len(windows) / len(sample), target, on_one),
        faster("The same", ours, "one core", on_one, 1.6),
    )
