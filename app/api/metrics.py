"""Prometheus metrics."""

import os
from collections.abc import Iterable
from functools import cache
from typing import Any, get_args

from app.api.metrics_folder import VARIABLE, share_between_workers
from app.schemas.jobs import Status

share_between_workers()

import prometheus_client as prometheus  # noqa: E402
from prometheus_client.core import GaugeMetricFamily  # noqa: E402
from prometheus_client.multiprocess import MultiProcessCollector  # noqa: E402
from prometheus_client.registry import Collector  # noqa: E402

MEDIA_TYPE = "text/plain; version=0.0.4; charset=utf-8"

_FAILED_FITS = {
    "fit_failed",
    "constant_series",
    "not_converged",
    "failed_windows",
    "failed_resamples",
    "failed_replications",
}
_BUCKETS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30)

_registry = prometheus.CollectorRegistry()
_requests = prometheus.Counter(
    "tailgauge_requests", "Requests answered.", ["route", "method", "status"], registry=_registry
)
_latency = prometheus.Histogram(
    "tailgauge_request_seconds", "Time to answer.", ["route"], buckets=_BUCKETS, registry=_registry
)
_fits = prometheus.Counter(
    "tailgauge_fit_failures",
    "Direct calls that were refused, or warned, because a fit failed.",
    ["operation", "code"],
    registry=_registry,
)


@cache
def _series(route: str, method: str, status: int) -> tuple[Any, Any]:
    return _requests.labels(route, method, status), _latency.labels(route)


def count_request(route: str, method: str, status: int, seconds: float) -> None:
    counter, histogram = _series(route, method, status)
    counter.inc()
    histogram.observe(seconds)


def count_failed_fits(operation: str, codes: Iterable[str]) -> None:
    for code in _FAILED_FITS.intersection(codes):
        _fits.labels(operation, code).inc()


class _JobGauges(Collector):
    """Read from the database at each scrape, so every process and replica gives the same."""

    def __init__(self, jobs: dict[str, int] | None) -> None:
        self._jobs = jobs

    def collect(self) -> Iterable[GaugeMetricFamily]:
        is_up = self._jobs is not None
        yield GaugeMetricFamily("tailgauge_job_database_up", "1 if it answered.", int(is_up))
        stored = GaugeMetricFamily("tailgauge_jobs", "Jobs that are stored.", labels=["status"])
        for status in get_args(Status) if is_up else ():
            stored.add_metric([status], (self._jobs or {}).get(status, 0))
        yield stored


def exposition(jobs: dict[str, int] | None) -> bytes:
    """`jobs` is the number with each status, or None while the database is down."""
    now = prometheus.CollectorRegistry()
    if VARIABLE in os.environ:
        MultiProcessCollector(now)  # type: ignore[no-untyped-call]
    else:
        now.register(_registry)
    now.register(_JobGauges(jobs))
    return prometheus.generate_latest(now)
