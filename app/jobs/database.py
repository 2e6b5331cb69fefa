"""The job tables, and the names under which DBOS knows our tasks."""

from typing import Any

import sqlalchemy as sa

from app.settings import Settings
from app.storage.engine import POSTGRES_OPTIONS, url_of
from app.storage.schema import metadata, migration_lock, upgrade

APPLICATION = "tailgauge"
QUEUE = "tailgauge-tasks"
WORKFLOW = "tailgauge-task"
# DBOS only hands a task to a worker of the same application version, so this never changes.
QUEUE_VERSION = "tasks-1"

jobs = sa.Table(
    "tailgauge_jobs",
    metadata,
    sa.Column("number", sa.Integer, primary_key=True, autoincrement=True),
    sa.Column("id", sa.String, nullable=False, unique=True),
    sa.Column("owner", sa.String, nullable=False),
    sa.Column("idempotency_key", sa.String),
    sa.Column("fingerprint", sa.String),
    sa.Column("operation", sa.String, nullable=False),
    sa.Column("seed", sa.BigInteger, nullable=False),
    sa.Column("status", sa.String, nullable=False, index=True),
    # Chunks belong to one release's way of splitting the work. Another release starts a new round.
    sa.Column("release", sa.String, nullable=False),
    sa.Column("round", sa.Integer, nullable=False, default=0),
    sa.Column("chunks", sa.Integer, nullable=False),
    sa.Column("chunks_done", sa.Integer, nullable=False, default=0),
    sa.Column("is_quick", sa.Boolean, nullable=False),
    sa.Column("seconds_worked", sa.Double, nullable=False, default=0.0),
    sa.Column("created_at", sa.Double, nullable=False),
    sa.Column("started_at", sa.Double),
    sa.Column("finished_at", sa.Double, index=True),
    sa.Column("refusal", sa.Text),
    sa.UniqueConstraint("owner", "idempotency_key"),
    sqlite_autoincrement=True,
)

REQUEST, RESULT = -1, -2
blobs = sa.Table(
    "tailgauge_blobs",
    metadata,
    sa.Column("job_id", sa.ForeignKey(jobs.c.id, ondelete="CASCADE"), primary_key=True),
    # REQUEST, RESULT, or a chunk's index.
    sa.Column("slot", sa.Integer, primary_key=True),
    sa.Column("content", sa.LargeBinary, nullable=False),
    # Null in what releases up to 1.1.0 wrote.
    sa.Column("sum", sa.Text),
)

workers = sa.Table(
    "tailgauge_workers",
    metadata,
    sa.Column("id", sa.String, primary_key=True),
    sa.Column("seen_at", sa.Double, nullable=False),
)

# When each worker last computed. It outlasts the worker's own row, which a restart deletes.
activity = sa.Table(
    "tailgauge_activity",
    metadata,
    sa.Column("id", sa.String, primary_key=True),
    sa.Column("worked_at", sa.Double, nullable=False),
)


def migrate(settings: Settings, engine: sa.Engine) -> None:
    """Creates or upgrades our tables and DBOS's. Safe to run from many processes at once."""
    from dbos import DBOS

    upgrade(settings, engine)
    if engine.dialect.name == "sqlite":
        DBOS.migrate(url_of(settings))
        return

    def connect_as_we_do(_: object, __: object, ___: object, options: dict[str, Any]) -> None:
        options.update(POSTGRES_OPTIONS | options)

    # DBOS migrates through an engine of its own, under a lock that does not hold behind a pooler.
    with migration_lock(settings, engine):
        sa.event.listen(sa.Engine, "do_connect", connect_as_we_do)
        try:
            DBOS.migrate(url_of(settings))
        finally:
            sa.event.remove(sa.Engine, "do_connect", connect_as_we_do)
