"""Whether the queue moves, for /metrics and `tailgauge worker --check`."""

from typing import NamedTuple

import sqlalchemy as sa

from app.jobs.database import activity, jobs
from app.jobs.store import ACTIVE, UNAVAILABLE, Store

# In worker time-outs: time to notice a dead worker, and as much again for another to take over.
_STALLED_AFTER = 2


class QueueHealth(NamedTuple):
    """How many workers are alive, and whether waiting jobs have stopped moving."""

    workers: int
    still_seconds: float
    """For how long jobs have waited with no worker computing."""
    is_stalled: bool


def queue_health(store: Store) -> QueueHealth:
    """Measures the job queue. It only reads, so it answers while the database is locked."""
    with store.database.transaction(UNAVAILABLE) as connection:
        workers = len(connection.execute(store.live_workers()).all())
        waited = connection.scalar(
            sa.select(store.now - sa.func.min(jobs.c.created_at)).where(jobs.c.status.in_(ACTIVE))
        )
        rested = connection.scalar(sa.select(store.now - sa.func.max(activity.c.worked_at)))
    still = 0.0 if waited is None else max(0.0, waited if rested is None else min(waited, rested))
    return QueueHealth(workers, still, still > _STALLED_AFTER * store.settings.worker_timeout)
