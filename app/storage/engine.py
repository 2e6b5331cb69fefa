"""Connections to the database, none of which can wait, or keep others waiting, for ever."""

import logging
import sqlite3
from contextlib import suppress
from pathlib import Path
from typing import Any

import sqlalchemy as sa

from app.settings import Settings

logger = logging.getLogger(__name__)

# As shares of `database_timeout`. A lock's holder is cut off before those who wait for it give
# up, and they give up before their route does.
_IDLE_SHARE, _LOCK_SHARE = 0.5, 0.75

_CLIENT_NAME = "tailgauge"
_READ_ONLY = "25006"
_CORRUPTED = ("XX001", "XX002")
_KEPT_LOG_BYTES = 8 * 2**20

POSTGRES_OPTIONS = {
    "application_name": _CLIENT_NAME,
    # Behind a pooler, the next transaction may reach a session that never saw the statement.
    "prepare_threshold": None,
    "connect_timeout": 3,
    # A server that vanishes is noticed in 10 s, whether we are sending or waiting for it.
    "tcp_user_timeout": 10_000,
    "keepalives_idle": 4,
    "keepalives_interval": 2,
    "keepalives_count": 3,
}


def url_of(settings: Settings) -> str:
    """Gives SQLAlchemy's URL of the database in the settings, by default a SQLite file."""
    if settings.database_url is None:
        file = _sqlite_file(settings.data_dir)
        return sa.URL.create("sqlite", database=str(file)).render_as_string()
    scheme, separator, rest = settings.database_url.get_secret_value().partition("://")
    return ("postgresql+psycopg" if scheme.startswith("postgres") else scheme) + separator + rest


def _sqlite_file(folder: Path) -> Path:
    """Release 1.0.0 read a folder's ? and % as a URL's. Jobs that it stored so are still found."""
    file = folder.resolve() / "jobs.sqlite"
    misread = Path(sa.make_url(f"sqlite:///{file}").database or file)
    with suppress(OSError):
        if folder.is_dir() and not file.exists():
            with misread.open("rb") as content:
                if content.read(6) == b"SQLite":
                    logger.warning("Using the database %s. Move it to %s", misread, file)
                    return misread
    return file


def connect(settings: Settings) -> sa.Engine:
    """Makes the database's engine, which opens no connection yet.

    Its errors never quote a statement's parameters, which are callers' data.
    """
    url, seconds = sa.make_url(url_of(settings)), settings.database_timeout
    options = {"hide_parameters": True, "pool_timeout": _LOCK_SHARE * seconds}
    return (_sqlite if url.get_backend_name() == "sqlite" else _postgres)(url, seconds, options)


def _sqlite(url: sa.URL, seconds: float, options: dict[str, Any]) -> sa.Engine:
    arguments = {"timeout": _LOCK_SHARE * seconds, "isolation_level": "IMMEDIATE"}
    engine = sa.create_engine(url, connect_args=arguments, **options)

    @sa.event.listens_for(engine, "connect")
    def configure(connection: sqlite3.Connection, _: object) -> None:
        connection.execute("PRAGMA foreign_keys = ON")
        connection.execute(f"PRAGMA journal_size_limit = {_KEPT_LOG_BYTES}")
        # Some builds overwrite all that is deleted, through the log, which a full disk cannot take.
        connection.execute("PRAGMA secure_delete = FAST")

    return engine


def _postgres(url: sa.URL, seconds: float, options: dict[str, Any]) -> sa.Engine:
    arguments = {name: value for name, value in POSTGRES_OPTIONS.items() if name not in url.query}
    # Whatever the server's default: after waiting for a lock, we must see what its holder wrote.
    options = options | {"isolation_level": "READ COMMITTED"}
    engine = sa.create_engine(url, pool_pre_ping=True, connect_args=arguments, **options)

    @sa.event.listens_for(engine, "begin")
    def limit_waits(connection: sa.Connection) -> None:
        # For each transaction, because a pooler keeps no session's settings.
        connection.exec_driver_sql(
            f"SET LOCAL idle_in_transaction_session_timeout = {1000 * _IDLE_SHARE * seconds:.0f};"
            f"SET LOCAL lock_timeout = {1000 * _LOCK_SHARE * seconds:.0f}"
        )

    @sa.event.listens_for(engine, "handle_error")
    def leave_a_demoted_server(context: sa.engine.ExceptionContext) -> None:
        # After a failover, only a new connection finds the server that takes writes.
        if getattr(context.original_exception, "sqlstate", None) == _READ_ONLY:
            context.is_disconnect = True

    return engine


def is_corruption(error: BaseException | None) -> bool:
    """Says whether an error of SQLAlchemy's is the database's report of damage to its own files."""
    cause = getattr(error, "orig", None)
    is_malformed = getattr(cause, "sqlite_errorcode", 0) & 0xFF == sqlite3.SQLITE_CORRUPT
    return is_malformed or getattr(cause, "sqlstate", None) in _CORRUPTED


def end_frozen_sessions(connection: sa.Connection, settings: Settings) -> None:
    """Ends the PostgreSQL sessions of our own clients that froze in the middle of a message.

    PostgreSQL's own time-out misses those.
    """
    if connection.dialect.name == "postgresql":
        frozen = sa.text(
            "SELECT pg_terminate_backend(pid) FROM pg_stat_activity"
            " WHERE datname = current_database() AND usename = current_user"
            " AND application_name = :name AND state = 'active' AND wait_event_type = 'Client'"
            " AND state_change < now() - make_interval(secs => :seconds)"
        )
        connection.execute(frozen, {"name": _CLIENT_NAME, "seconds": settings.database_timeout})


def now(engine: sa.Engine) -> sa.ColumnElement[float]:
    """Seconds since 1970 on the database's clock, which every host shares."""
    if engine.dialect.name == "sqlite":
        return sa.literal_column("((julianday('now') - 2440587.5) * 86400)", sa.Double)
    return sa.literal_column("extract(epoch from clock_timestamp())::float8", sa.Double)
