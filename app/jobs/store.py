"""Jobs as their owners see them: submit, look up, cancel, delete."""

import json
import logging
import sqlite3
import threading
import uuid
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import TYPE_CHECKING, Any, NamedTuple

import sqlalchemy as sa

from app import __version__
from app.datasets import store as datasets
from app.jobs import database, queue
from app.jobs.database import REQUEST, RESULT, blobs, jobs, workers
from app.schemas.problems import FieldError, Refusal
from app.settings import Settings
from app.storage.database import Database, unavailable
from app.storage.engine import is_corruption
from app.storage.schema import stored_format
from app.storage.sums import sum_of

if TYPE_CHECKING:
    from dbos import DBOSClient

logger = logging.getLogger(__name__)

UNAVAILABLE = "jobs_unavailable"
ACTIVE = ("queued", "running")
LANES = 16
"""How many of a job's chunks are on the queue at once. Each adds its successor as it ends."""

JobRow = sa.Row[Any]

# A job this short runs as one task, ahead of the chunks of longer ones.
_QUICK_SECONDS = 0.5
# Estimates are rough, so only a job that is this many times over the time limit is hopeless.
_HOPELESS = 3


class DamagedBlobError(ValueError):
    """A job's stored request, chunk or result does not match its sum."""


class Submission(NamedTuple):
    """What a new job is stored with: its request's JSON, and its plan's seed, chunks and time."""

    operation: str
    body: bytes
    seed: int
    chunks: int
    seconds: float
    idempotency_key: str | None = None
    fingerprint: str | None = None
    dataset: str | None = None


def require_job_time(seconds: float, limit: float) -> None:
    """Refuses work whose estimated `seconds` are hopeless for a job that may take `limit`."""
    if seconds > _HOPELESS * limit:
        message = (
            f"This would take about {seconds:,.0f} seconds of work, and a job may use {limit:g} "
            "(TAILGAUGE_JOB_TIME_LIMIT). Ask for less, or split it."
        )
        raise Refusal.on("body", message, "job_time_limit")


class Store:
    """The jobs in the database: their requests, states, chunks and results, by owner.

    While the database cannot be reached, every method raises the refusal `jobs_unavailable`.
    """

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.database = Database(settings)
        self.engine, self.now = self.database.engine, self.database.now
        self._client: DBOSClient | None = None
        self._opening = threading.Lock()
        self._obstacle = _obstacle_to_jobs(self.engine)
        if self._obstacle:
            logger.error(self._obstacle)

    def open(self) -> "DBOSClient":
        if self._obstacle:
            raise Refusal(UNAVAILABLE, self._obstacle)
        if self._client is None:
            # Fail here, side by side, and not one after another behind the lock.
            self.database.open(UNAVAILABLE)
            try:
                self._connect()
            except Exception as error:
                raise unavailable(UNAVAILABLE, error) from error
        assert self._client is not None
        return self._client

    def _connect(self) -> None:
        from dbos import DBOSClient, DBOSPortableJSONSerializer

        with self._opening:
            if self._client is None:
                database.migrate(self.settings, self.engine)
                self._client = DBOSClient(
                    system_database_engine=self.engine,
                    serializer=DBOSPortableJSONSerializer(),
                    application_name=database.APPLICATION,
                    retry_connection_errors=False,
                )

    def transaction(self) -> AbstractContextManager[sa.Connection]:
        self.open()
        return self.database.transaction(UNAVAILABLE)

    def submit(self, owner: str, submission: Submission) -> JobRow:
        """The job and its first tasks are written in one transaction, so neither can be lost."""
        with self.transaction() as connection:
            # Writing this row puts submissions in single file, for the checks that follow.
            connection.execute(stored_format.update().values(version=stored_format.c.version))
            if earlier := self._repeated(connection, owner, submission):
                return earlier
            require_job_time(submission.seconds, self.settings.job_time_limit)
            self._check_room(connection, owner)
            insert = jobs.insert().values(
                id=uuid.uuid4().hex,
                owner=owner,
                idempotency_key=submission.idempotency_key,
                fingerprint=submission.fingerprint,
                operation=submission.operation,
                seed=submission.seed,
                status="queued",
                release=__version__,
                chunks=submission.chunks,
                is_quick=submission.seconds < _QUICK_SECONDS,
                created_at=self.now,
            )
            job = connection.execute(insert.returning(jobs)).one()
            if submission.dataset is not None:
                datasets.hold(connection, job.id, owner, submission.dataset)
            write_blob(connection, job, REQUEST, submission.body)
            self.enqueue_first(connection, job)
            return job

    def repeated(self, owner: str, submission: Submission) -> JobRow | None:
        with self.transaction() as connection:
            return self._repeated(connection, owner, submission)

    def _check_room(self, connection: sa.Connection, owner: str) -> None:
        """Any key may fill the queue, but even a full one takes each key's equal share."""
        owners = connection.scalars(sa.select(jobs.c.owner).where(jobs.c.status.in_(ACTIVE))).all()
        limit, keys = self.settings.max_queued_jobs, len(set(self.settings.keys))
        share = max(1, limit // keys) if keys > 1 else 0
        if len(owners) >= limit and owners.count(owner) >= share:
            raise Refusal("queue_full", f"The queue holds its limit of {limit} jobs. Try later.")

    @staticmethod
    def _repeated(connection: sa.Connection, owner: str, submission: Submission) -> JobRow | None:
        if submission.idempotency_key is None:
            return None
        same_key = jobs.c.owner == owner, jobs.c.idempotency_key == submission.idempotency_key
        earlier = connection.execute(sa.select(jobs).where(*same_key)).first()
        if earlier and (earlier.operation, earlier.fingerprint) != (
            submission.operation,
            submission.fingerprint,
        ):
            message = "This Idempotency-Key was used for another request. Use a new key."
            raise Refusal.on("Idempotency-Key", message, "idempotency_conflict")
        return earlier

    def enqueue_first(self, connection: sa.Connection, job: JobRow) -> None:
        is_whole = job.is_quick or job.chunks == 0
        for index in [job.chunks] if is_whole else range(min(job.chunks, LANES)):
            self.enqueue(connection, job, index)

    def enqueue(self, connection: sa.Connection, job: JobRow, index: int) -> None:
        """The task after the last chunk is the merge. Of one key's jobs, older ones go first."""
        from dbos import EnqueueOptions, WorkflowSerializationFormat

        options = EnqueueOptions(
            workflow_name=database.WORKFLOW,
            queue_name=database.QUEUE,
            queue_partition_key=queue.turn_of(job.owner),
            workflow_id=queue.task_id(job.id, job.round, index),
            app_version=database.QUEUE_VERSION,
            priority=1 if job.is_quick else 1 + job.number,
            serialization_type=WorkflowSerializationFormat.PORTABLE,
        )
        self.open().enqueue_in_transaction(connection, options, job.id, job.round, index)

    def get(self, owner: str, job_id: str) -> JobRow:
        with self.transaction() as connection:
            return _owned(connection, owner, job_id)

    def result(self, owner: str, job_id: str) -> tuple[JobRow, bytes]:
        with self.transaction() as connection:
            job = _owned(connection, owner, job_id)
            if job.status == "failed":
                raise refusal_of(job)
            if job.status != "succeeded":
                advice = " Wait for it with ?wait=30." if job.status in ACTIVE else ""
                raise Refusal("no_result", f"The job is {job.status}, so it has no result.{advice}")
            with reading(job):
                content = read_blob(connection, job_id, RESULT)
            if content is None:
                raise _not_found()
            return job, content

    def page(self, owner: str, status: str | None, before: int | None, limit: int) -> list[JobRow]:
        query = sa.select(jobs).where(jobs.c.owner == owner).order_by(jobs.c.number.desc())
        query = query.where(jobs.c.status == status) if status else query
        query = query.where(jobs.c.number < before) if before is not None else query
        with self.transaction() as connection:
            return list(connection.execute(query.limit(limit)))

    def cancel(self, owner: str, job_id: str) -> JobRow:
        """A job that has ended stays as it is."""
        with self.transaction() as connection:
            self.finish(connection, _owned(connection, owner, job_id).id, "cancelled")
            return _owned(connection, owner, job_id)

    def delete(self, owner: str, job_id: str) -> None:
        with self.transaction() as connection:
            connection.execute(
                jobs.delete().where(jobs.c.id == _owned(connection, owner, job_id).id)
            )
            datasets.release(connection, job_id)

    def counts(self) -> dict[str, int]:
        with self.database.transaction(UNAVAILABLE) as connection:
            rows = connection.execute(
                sa.select(jobs.c.status, sa.func.count()).group_by(jobs.c.status)
            )
            return {row[0]: row[1] for row in rows}

    def live_workers(self) -> sa.Select[Any]:
        is_heard = workers.c.seen_at > self.now - self.settings.worker_timeout
        return sa.select(workers.c.id).where(is_heard)

    def finish(
        self, connection: sa.Connection, job_id: str, status: str, refusal: Refusal | None = None
    ) -> bool:
        """Ends a job that is active, and drops its request and chunks. Says whether it was."""
        stored = refusal and json.dumps(
            {
                "code": refusal.code,
                "detail": refusal.detail,
                "errors": [e.model_dump() for e in refusal.errors],
            }
        )
        update = jobs.update().where(jobs.c.id == job_id, jobs.c.status.in_(ACTIVE))
        if not connection.execute(
            update.values(status=status, finished_at=self.now, refusal=stored)
        ).rowcount:
            return False
        connection.execute(blobs.delete().where(blobs.c.job_id == job_id))
        datasets.release(connection, job_id)
        return True


@contextmanager
def reading(job: JobRow) -> Iterator[None]:
    """Guards the reading of a job's row, so that damage is refused as a fault of the database."""
    try:
        yield
    except (ValueError, TypeError, LookupError, ArithmeticError) as error:
        logger.error("The stored job %s is damaged", job.id)
        message = f"The stored job {job.id} is damaged. Delete it, or restore the database."
        raise Refusal(UNAVAILABLE, message) from error


def refusal_of(job: JobRow) -> Refusal:
    """Rebuilds the refusal that a failed job was stored with."""
    with reading(job):
        stored = json.loads(job.refusal)
        errors = [FieldError(**error) for error in stored["errors"]]
        return Refusal(stored["code"], stored["detail"], errors)


def write_blob(connection: sa.Connection, job: JobRow, slot: int, content: bytes) -> None:
    """Stores a job's REQUEST, its RESULT or a chunk, with its sum."""
    row = {"job_id": job.id, "slot": slot, "content": content, "sum": _sum(job, slot, content)}
    connection.execute(blobs.insert().values(row))


def read_blob(connection: sa.Connection, job_id: str, slot: int) -> bytes | None:
    """Reads a job's REQUEST, its RESULT or a chunk, or raises `DamagedBlobError`."""
    query = sa.select(blobs.c.content, blobs.c.sum, jobs.c.id, jobs.c.operation, jobs.c.seed)
    query = query.where(blobs.c.job_id == jobs.c.id, jobs.c.id == job_id, blobs.c.slot == slot)
    try:
        row = connection.execute(query).first()
    except sa.exc.DBAPIError as error:
        if is_corruption(error):
            raise DamagedBlobError from error
        raise
    if row is None:
        return None
    content = row.content
    if not isinstance(content, bytes) or row.sum not in (None, _sum(row, slot, content)):
        raise DamagedBlobError
    return content


def _sum(job: sa.Row[*tuple[Any, ...]], slot: int, content: bytes) -> str:
    """It covers the job's operation and seed, since the figures depend on them too."""
    return sum_of(content, job.id, job.operation, job.seed, slot)


def _obstacle_to_jobs(engine: sa.Engine) -> str | None:
    # The queue's statements, and ours, use RETURNING.
    if engine.dialect.name != "sqlite" or sqlite3.sqlite_version_info >= (3, 35):
        return None
    return (
        f"Jobs need SQLite 3.35 or newer, and this Python has {sqlite3.sqlite_version}. Upgrade "
        "it, or set TAILGAUGE_DATABASE_URL to a PostgreSQL database. Direct calls work as it is."
    )


def _owned(connection: sa.Connection, owner: str, job_id: str) -> JobRow:
    query = sa.select(jobs).where(jobs.c.id == job_id, jobs.c.owner == owner)
    # PostgreSQL cannot even compare text that holds a NUL.
    if not job_id.isalnum() or (job := connection.execute(query).first()) is None:
        raise _not_found()
    return job


def _not_found() -> Refusal:
    return Refusal("job_not_found", "There is no such job. It may have been deleted, or expired.")
