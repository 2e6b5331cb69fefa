"""The job tables, on SQLite or PostgreSQL, and the version of what they hold."""

import sqlite3
from typing import Any

import sqlalchemy as sa

from app.settings import Settings

FORMAT = 1
"""Raise this, with a migration in `migrate`, when a stored job could no longer be read as it is."""

APPLICATION = "tailgauge"
QUEUE = "tailgauge-tasks"
WORKFLOW = "tailgauge-task"
# DBOS only hands a task to a worker of the same application version, so this never changes.
QUEUE_VERSION = "tasks-1"

_MIGRATION_LOCK = 7_411_642
metadata = sa.MetaData()

stored_format = sa.Table(
    "tailgauge_format", metadata, sa.Column("version", sa.Integer, nullable=False)
)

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
)

workers = sa.Table(
    "tailgauge_workers",
    metadata,
    sa.Column("id", sa.String, primary_key=True),
    sa.Column("seen_at", sa.Double, nullable=False),
)


class NewerFormatError(Exception):
    """The database belongs to a later release."""


def url_of(settings: Settings) -> str:
    if settings.database_url is None:
        return f"sqlite:///{settings.data_dir.resolve() / 'jobs.sqlite'}"
    scheme, separator, rest = settings.database_url.get_secret_value().partition("://")
    return ("postgresql+psycopg" if scheme.startswith("postgres") else scheme) + separator + rest


def connect(settings: Settings) -> sa.Engine:
    """Opens no connection yet. Errors never quote a statement's parameters, which are data."""
    url = url_of(settings)
    options: dict[str, Any] = {"hide_parameters": True, "pool_timeout": 10}
    if not url.startswith("sqlite"):
        waits = {"connect_timeout": 3, "tcp_user_timeout": 10_000}
        return sa.create_engine(url, pool_pre_ping=True, connect_args=waits, **options)
    engine = sa.create_engine(
        url, connect_args={"timeout": 30, "isolation_level": "IMMEDIATE"}, **options
    )

    @sa.event.listens_for(engine, "connect")
    def enforce_foreign_keys(connection: sqlite3.Connection, _: object) -> None:
        connection.execute("PRAGMA foreign_keys = ON")

    return engine


def now(engine: sa.Engine) -> sa.ColumnElement[float]:
    """Seconds since 1970 on the database's clock, which every host shares."""
    if engine.dialect.name == "sqlite":
        return sa.literal_column("((julianday('now') - 2440587.5) * 86400)", sa.Double)
    return sa.literal_column("extract(epoch from clock_timestamp())::float8", sa.Double)


def migrate(settings: Settings, engine: sa.Engine) -> None:
    """Creates or upgrades DBOS's tables and ours. Safe to run from many processes at once."""
    from dbos import DBOS

    is_sqlite = engine.dialect.name == "sqlite"
    if is_sqlite:
        settings.data_dir.mkdir(mode=0o700, parents=True, exist_ok=True)
        with engine.connect() as connection:
            connection.exec_driver_sql("PRAGMA journal_mode = WAL")
    DBOS.migrate(url_of(settings))
    with engine.begin() as connection:
        lock = (
            "BEGIN IMMEDIATE" if is_sqlite else f"SELECT pg_advisory_xact_lock({_MIGRATION_LOCK})"
        )
        connection.exec_driver_sql(lock)
        metadata.create_all(connection)
        version = connection.scalar(sa.select(stored_format.c.version))
        if version is None:
            connection.execute(stored_format.insert().values(version=FORMAT))
        elif version > FORMAT:
            raise NewerFormatError(f"The jobs have format {version}; this release reads {FORMAT}.")
