"""Conditional risk."""

import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from app.core.filters.diagnostics import log_likelihood
from app.core.filters.garch import Garch
from benchmarks.measure import Row, duration, faster, timed
from benchmarks.peers import arch_fit, percent_losses, scivol_fit
from tests.support import service


def run() -> Iterator[Row]:
    losses = percent_losses()[:1900, 0]
    for law in ("normal", "t"):
        what = f"Cold GARCH(1,1) fit, {law}, n = 1,900"
        ours, fit = timed(partial(Garch(is_t=law == "t").fit, losses), 101)
        theirs, peer = timed(partial(arch_fit, losses, law), 21)
        assert log_likelihood(fit) > peer.loglikelihood - 0.01
        yield faster(what, ours, "arch", theirs, 20)
        # scivol's model has no mean, so ours has none here.
        ours, fit = timed(partial(Garch(has_mean=False, is_t=law == "t").fit, losses), 101)
        theirs, peer = timed(partial(scivol_fit, losses, law), 51)
        np.testing.assert_allclose(fit.point[1:3], peer.params[1:3], atol=2e-3)
        yield faster(f"{what}, zero mean", ours, "scivol", theirs, 2)

    with tempfile.TemporaryDirectory() as folder:
        for _ in range(2):
            start = time.perf_counter()
            with service(Path(folder)):
                seconds = time.perf_counter() - start
    yield Row("Second start, until /ready", duration(seconds), "", "", "5 s", seconds < 5)
