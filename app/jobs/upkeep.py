"""What DBOS leaves to us: noticing dead workers, giving up on deadly tasks, and retention."""

from datetime import UTC, datetime, timedelta

import sqlalchemy as sa
from dbos import DBOS

from app.jobs.database import WORKFLOW, jobs, workers
from app.jobs.store import Store
from app.schemas.problems import Refusal

_BATCH = 500
_GAVE_UP = ["MAX_RECOVERY_ATTEMPTS_EXCEEDED", "ERROR"]


def beat(store: Store, worker_id: str) -> None:
    with store.transaction() as connection:
        update = workers.update().where(workers.c.id == worker_id).values(seen_at=store.now)
        if not connection.execute(update).rowcount:
            connection.execute(workers.insert().values(id=worker_id, seen_at=store.now))


def recover_from_silent_workers(store: Store) -> None:
    # Tasks first: a worker beats before it takes one, so a new owner cannot be missed.
    pending = DBOS.list_workflows(
        name=WORKFLOW, status="PENDING", load_input=False, load_output=False
    )
    with store.transaction() as connection:
        alive = set(connection.scalars(store.live_workers()))
    if silent := {task.executor_id for task in pending if task.executor_id} - alive:
        DBOS.recover_workflows(sorted(silent))


def fail_deadly_jobs(store: Store) -> None:
    message = (
        "The job stopped its worker again and again, perhaps for want of memory. Ask for less."
    )
    for task in DBOS.list_workflows(
        name=WORKFLOW, status=_GAVE_UP, load_input=False, load_output=False
    ):
        with store.transaction() as connection:
            job_id = task.workflow_id.partition(":")[0]
            store.finish(connection, job_id, "failed", Refusal("job_crashed", message))
        DBOS.delete_workflow(task.workflow_id)


def forget_the_old(store: Store) -> None:
    with store.transaction() as connection:
        expired = jobs.c.finished_at < store.now - store.settings.job_retention
        for job_id in connection.scalars(sa.select(jobs.c.id).where(expired).limit(_BATCH)).all():
            connection.execute(jobs.delete().where(jobs.c.id == job_id))
        connection.execute(workers.delete().where(workers.c.seen_at < store.now - 3600))
    done = DBOS.list_workflows(
        name=WORKFLOW,
        status="SUCCESS",
        completed_before=(datetime.now(UTC) - timedelta(minutes=1)).isoformat(),
        limit=_BATCH,
        load_input=False,
        load_output=False,
    )
    if done:
        DBOS.delete_workflows([task.workflow_id for task in done])
