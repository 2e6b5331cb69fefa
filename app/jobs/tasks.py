"""One task: a chunk of a job, or its merge. Any task may run twice without harm."""

import logging
import time
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import sqlalchemy as sa

from app import __version__
from app.core.history.source import Source
from app.datasets.library import Library
from app.jobs import parts, queue
from app.jobs.catalogue import JOB_OPERATIONS
from app.jobs.database import REQUEST, RESULT, blobs, jobs
from app.jobs.store import (
    ACTIVE,
    LANES,
    DamagedBlobError,
    JobRow,
    Store,
    read_blob,
    reading,
    write_blob,
)
from app.operations.base import Plan, refusing
from app.schemas.base import Schema
from app.schemas.data import dataset_of
from app.schemas.parsing import parse
from app.schemas.problems import Refusal

logger = logging.getLogger(__name__)

Found = TypeVar("Found")


class Running(NamedTuple):
    job_id: str
    since: float
    processor_since: float = 0.0

    def seconds(self) -> float:
        """Of work. Time in which the process was frozen, or starved, is not the job's."""
        return min(time.monotonic() - self.since, time.process_time() - self.processor_since)


class Tasks:
    def __init__(self, store: Store) -> None:
        self.store, self.library = store, Library(store.database)
        self.running: Running | None = None
        """What is being computed now, for the watchdog."""
        self.current: str | None = None
        """The id of the task in hand."""
        self.ended, self.ended_at = 0, time.monotonic()
        self._is_waiting = False
        self._planned: tuple[str, Plan[Any]] | None = None

    @property
    def is_working(self) -> bool:
        return self.current is not None and not self._is_waiting

    def patiently(self, work: Callable[[sa.Connection], Found]) -> Found:
        """Runs a transaction, again and again while the database is down."""
        while True:
            self._is_waiting = True
            try:
                with self.store.transaction() as connection:
                    return work(connection)
            except Refusal:
                time.sleep(1)
            finally:
                self._is_waiting = False

    def run(self, job_id: str, round_: int, index: int) -> None:
        self.current = queue.task_id(job_id, round_, index)
        try:
            self._run(job_id, round_, index)
        finally:
            self.ended, self.ended_at, self.current = self.ended + 1, time.monotonic(), None

    def _run(self, job_id: str, round_: int, index: int) -> None:
        job = self.patiently(lambda connection: self._start(connection, job_id, round_))
        if job is None:
            return
        try:
            self._compute(job, index)
        except Refusal as refusal:
            self.fail(job_id, refusal)
        except Exception:
            logger.exception("Job %s failed", job_id)
            self.fail(
                job_id, Refusal("internal_error", "The job failed on a fault of the service.")
            )
        finally:
            self.running = None

    def fail(self, job_id: str, refusal: Refusal) -> None:
        logger.info("Job failed", extra={"fields": {"job_id": job_id, "code": refusal.code}})
        self.patiently(lambda connection: self.store.finish(connection, job_id, "failed", refusal))

    def time_limit(self) -> Refusal:
        limit = self.store.settings.job_time_limit
        message = f"The job used its limit of {limit:g} seconds of work. Ask for less, or split it."
        return Refusal("job_time_limit", message)

    def _start(self, connection: sa.Connection, job_id: str, round_: int) -> JobRow | None:
        started_at = sa.func.coalesce(jobs.c.started_at, self.store.now)
        update = _active(job_id, round_).values(status="running", started_at=started_at)
        return connection.execute(update.returning(jobs)).first()

    def _compute(self, job: JobRow, index: int) -> None:
        with reading(job):
            operation = JOB_OPERATIONS[job.operation]
        if self._planned is None or self._planned[0] != job.id:
            self._planned = None
            with reading(job):
                body = self.patiently(lambda c: read_blob(c, job.id, REQUEST))
            if body is None:
                return
            request = parse(operation.request, body, None)
            source = self._dataset_of(job, request)
            self._planned = job.id, operation.plan(request, job.seed, source)
        plan = self._planned[1]
        if (job.release, job.chunks) != (__version__, plan.chunks):
            self.patiently(lambda connection: self._start_again(connection, job, plan.chunks))
            return
        if index < job.chunks:
            part, seconds = self._timed(job, plan, lambda: parts.pack(plan.run_chunk(index)))
            self.patiently(lambda connection: self._keep(connection, job, index, part, seconds))
            return
        if job.is_quick:
            result = self._timed(job, plan, plan.run)[0]
        elif len(stored := self.patiently(lambda c: _stored_parts(c, job))) == job.chunks:
            result = self._timed(job, plan, lambda: plan.merge([*map(parts.unpack, stored)]))[0]
        else:
            return
        content, self._planned = operation.encode(result), None
        self.patiently(lambda connection: self._succeed(connection, job, content))

    def _dataset_of(self, job: JobRow, request: Schema) -> Source | None:
        while (dataset := dataset_of(request)) is not None:
            try:
                return self.library.held(job.owner, dataset, job.id)
            except Refusal as refusal:
                if refusal.code != "storage_unavailable":
                    raise
            self.patiently(lambda connection: connection.scalar(sa.select(1)))
            time.sleep(1)
        return None

    def _timed(
        self, job: JobRow, plan: Plan[Any], work: Callable[[], Found]
    ) -> tuple[Found, float]:
        self.running = running = Running(job.id, time.monotonic(), time.process_time())
        with refusing(plan.data_field):
            found = work()
        self.running = None
        return found, running.seconds()

    def _keep(
        self, connection: sa.Connection, job: JobRow, index: int, part: bytes, seconds: float
    ) -> None:
        # This update locks the job's row, so only one worker can find that all chunks are done.
        lock = _active(job.id, job.round).values(round=job.round)
        latest = connection.execute(lock.returning(jobs)).first()
        kept = sa.select(blobs.c.slot).where(blobs.c.job_id == job.id, blobs.c.slot == index)
        if latest is None or connection.scalar(kept) is not None:
            return
        if (worked := latest.seconds_worked + seconds) > self.store.settings.job_time_limit:
            self.store.finish(connection, job.id, "failed", self.time_limit())
            return
        write_blob(connection, job, index, part)
        connection.execute(lock.values(chunks_done=latest.chunks_done + 1, seconds_worked=worked))
        if index + LANES < job.chunks:
            self.store.enqueue(connection, job, index + LANES)
        elif latest.chunks_done + 1 == job.chunks:
            self.store.enqueue(connection, job, job.chunks)

    def _succeed(self, connection: sa.Connection, job: JobRow, content: bytes) -> None:
        if self.store.finish(connection, job.id, "succeeded"):
            write_blob(connection, job, RESULT, content)

    def _start_again(self, connection: sa.Connection, job: JobRow, chunks: int) -> None:
        """Another release split the work, so its chunks cannot be merged with ours."""
        update = _active(job.id, job.round).values(
            release=__version__, round=job.round + 1, chunks=chunks, chunks_done=0
        )
        if restarted := connection.execute(update.returning(jobs)).first():
            connection.execute(blobs.delete().where(blobs.c.job_id == job.id, blobs.c.slot >= 0))
            self.store.enqueue_first(connection, restarted)


def _active(job_id: str, round_: int) -> sa.Update:
    return jobs.update().where(
        jobs.c.id == job_id, jobs.c.round == round_, jobs.c.status.in_(ACTIVE)
    )


def _stored_parts(connection: sa.Connection, job: JobRow) -> list[bytes]:
    """Reads the sound chunks, and drops the damaged ones, which upkeep then has computed again."""
    found, damaged = [], []
    for index in range(job.chunks):
        try:
            if (part := read_blob(connection, job.id, index)) is not None:
                found.append(part)
        except DamagedBlobError:
            logger.error("Chunk %d of job %s is damaged, and is computed again", index, job.id)
            damaged.append(index)
    recount = _active(job.id, job.round).values(chunks_done=len(found))
    if damaged and connection.execute(recount).rowcount:
        connection.execute(
            blobs.delete().where(blobs.c.job_id == job.id, blobs.c.slot.in_(damaged))
        )
    return found
