"""Long work, which the service does in the background."""

import sys
import uuid
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import partial
from typing import Any

from tailgauge.calls import content_of, outcome_of, route_of
from tailgauge.datasets import Description
from tailgauge.errors import Refusal, TailgaugeError
from tailgauge.results import Record
from tailgauge.transport import Transport, segment_of

Job = str | Mapping[str, Any]
"""A job, or its id."""

_POLL_SECONDS, _BAR_WIDTH = 1, 30


class Jobs:
    def __init__(self, transport: Transport, shows_progress: bool) -> None:
        self._transport, self._shows_progress = transport, shows_progress

    def submit(
        self, operation: str, /, idempotency_key: str | None = None, **fields: Any
    ) -> Record:
        """Starts an operation, such as "rolling_backtest", with the keywords of its method.

        The same `idempotency_key` and request give the same job, from any process.
        """
        route = route_of(operation)
        content = content_of(route, fields, partial(Description, self._transport))
        return self._submit(route, content, idempotency_key or uuid.uuid4().hex)

    def get(self, job: Job, wait: float = 0) -> Record:
        """Its status, once it has ended or `wait` seconds have passed."""
        return self._transport.read("GET", _path(job), params={"wait": wait}, persist=wait > 0)

    def list(self, status: str | None = None) -> Iterator[Record]:
        """Newest first."""
        return self._transport.pages("/v1/jobs", "jobs", **({"status": status} if status else {}))

    def result(self, job: Job) -> Any:
        """Waits, and gives what the direct call would have. Ctrl-C leaves the job running."""
        found, shown = self.get(job, _POLL_SECONDS), ""
        try:
            while found.status in ("queued", "running"):
                shown = self._draw(found, shown)
                found = self.get(job, _POLL_SECONDS)
            shown = shown and self._draw(found, shown)
        finally:
            if shown:
                print(file=sys.stderr)
        if found.error:
            raise Refusal(found.error)
        response = self._transport.send("GET", f"{_path(job)}/result", persist=True)
        return outcome_of(found.operation, response)

    def cancel(self, job: Job) -> Record:
        return self._transport.read("POST", f"{_path(job)}/cancel")

    def delete(self, job: Job) -> None:
        self._transport.send("DELETE", _path(job))

    def run(self, route: str, content: dict[str, Any]) -> Any:
        """A call that is too long to be direct. Ctrl-C cancels it."""
        key, job = uuid.uuid4().hex, None
        try:
            job = self._submit(route, content, key)
            return self.result(job)
        except KeyboardInterrupt:
            with suppress(TailgaugeError):
                # A submission that was cut short may have arrived, and its key finds it.
                self.cancel(job or self._submit(route, content, key, retry=False))
            raise
        except TailgaugeError as error:
            if job:
                error.add_note(f"The job's id is {job.id}.")
            raise

    def _submit(self, route: str, content: dict[str, Any], key: str, retry: bool = True) -> Record:
        options = {"headers": {"Idempotency-Key": key}, "retry": retry, **content}
        return self._transport.read("POST", f"/v1/jobs/{route}", **options)

    def _draw(self, job: Record, shown: str) -> str:
        done = "#" * int(job.progress * _BAR_WIDTH)
        bar = f"{job.operation} [{done:-<{_BAR_WIDTH}}] {job.progress:4.0%} {job.status:9}"
        if self._shows_progress and bar != shown:
            print(f"\r{bar}", end="", file=sys.stderr, flush=True)
        return bar if self._shows_progress else ""


def _path(job: Job) -> str:
    return f"/v1/jobs/{segment_of(job)}"
