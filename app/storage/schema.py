"""The version of what is stored, and how a database is brought up to it."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import sqlalchemy as sa

from app.settings import Settings

FORMAT = 2
"""Raise this, with an entry in MIGRATIONS, when a table changes. A new table needs neither."""


def _add_sums(connection: sa.Connection) -> None:
    """The columns may be null, so a replica of release 1.1.0 that still runs can go on writing."""
    inspector = sa.inspect(connection)
    for table, column in (
        ("tailgauge_datasets", "manifest"),
        ("tailgauge_datasets", "sum"),
        ("tailgauge_blobs", "sum"),
    ):
        # A table that the database lacked is made with its columns.
        if inspector.has_table(table) and all(
            found["name"] != column for found in inspector.get_columns(table)
        ):
            connection.exec_driver_sql(f"ALTER TABLE {table} ADD COLUMN {column} TEXT")


MIGRATIONS: dict[int, Callable[[sa.Connection], None]] = {2: _add_sums}
"""For each format, what turns the one before it into it. New tables exist by then."""

metadata = sa.MetaData()
"""Every table that is declared on this is created, in an existing database too."""

stored_format = sa.Table(
    "tailgauge_format", metadata, sa.Column("version", sa.Integer, nullable=False)
)

_MIGRATION_LOCK = 7_411_642
# The lock's holder may idle for this long, while it migrates through another connection.
_MIGRATION_SECONDS = 60


class NewerFormatError(Exception):
    """The database belongs to a later release."""


def upgrade(settings: Settings, engine: sa.Engine) -> None:
    """Creates and migrates the tables, all or nothing. Safe to run from many processes at once."""
    if engine.dialect.name == "sqlite":
        settings.data_dir.mkdir(mode=0o700, parents=True, exist_ok=True)
        with engine.connect() as connection:
            if not connection.exec_driver_sql("PRAGMA page_count").scalar():
                # Only an empty file can be told to give back space without being rewritten.
                connection.exec_driver_sql("PRAGMA auto_vacuum = INCREMENTAL")
            connection.exec_driver_sql("PRAGMA journal_mode = WAL")
    with engine.connect() as connection:
        present = set(sa.inspect(connection).get_table_names())
        if present >= set(metadata.tables) and _version(connection) == FORMAT:
            return
    with migration_lock(settings, engine) as connection:
        stored_format.create(connection, checkfirst=True)
        version = _version(connection)
        metadata.create_all(connection)
        if version is None:
            connection.execute(stored_format.insert().values(version=FORMAT))
            return
        for later in range(version + 1, FORMAT + 1):
            MIGRATIONS[later](connection)
            connection.execute(stored_format.update().values(version=later))


def _version(connection: sa.Connection) -> int | None:
    version: int | None = connection.scalar(sa.select(stored_format.c.version))
    if version is not None and version > FORMAT:
        raise NewerFormatError(f"The database has format {version}; this release reads {FORMAT}.")
    return version


@contextmanager
def migration_lock(settings: Settings, engine: sa.Engine) -> Iterator[sa.Connection]:
    """Opens a transaction for changing the tables, which only one process has at a time."""
    deadline = time.monotonic() + settings.database_timeout
    while time.monotonic() < deadline:
        with engine.begin() as connection:
            if _takes_lock(connection):
                yield connection
                return
        time.sleep(0.1)
    raise TimeoutError("Another process is migrating the database.")


def _takes_lock(connection: sa.Connection) -> bool:
    if connection.dialect.name == "sqlite":
        connection.exec_driver_sql("BEGIN IMMEDIATE")
        return True
    connection.exec_driver_sql(
        f"SET LOCAL idle_in_transaction_session_timeout = '{_MIGRATION_SECONDS}s'"
    )
    # Not a waiting lock: its waiters would hold up an index that the holder builds concurrently.
    attempt = f"SELECT pg_try_advisory_xact_lock({_MIGRATION_LOCK})"
    return bool(connection.exec_driver_sql(attempt).scalar())
