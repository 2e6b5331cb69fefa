"""Keeps a disk that datasets fill from staying full.

SQLite needs room even to delete, so datasets leave some. It would also keep the freed space for
itself, where uploads, which arrive in files beside it, could not use it.
"""

import logging
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import sqlalchemy as sa

logger = logging.getLogger(__name__)

# Enough for the write-ahead log, and for moving what it holds into the database's file.
_SPARE_BYTES = 16 * 2**20
# A step needs this much room in the write-ahead log, and other writers wait for it.
_STEP_BYTES = 2**20
# Rewriting a file keeps all other writers waiting, so only one that holds little is rewritten.
_MOST_REWRITTEN_BYTES = 128 * 2**20


def has_room(folder: Path, size: int) -> bool:
    """Says whether a folder's disk can take `size` bytes and still let SQLite delete."""
    try:
        return shutil.disk_usage(folder).free >= size + _SPARE_BYTES
    except OSError:
        # The write itself will tell.
        return True


def database_has_room(engine: sa.Engine, size: int) -> bool:
    """Says whether the database can take `size` bytes. PostgreSQL's disk cannot be seen."""
    return engine.dialect.name != "sqlite" or has_room(Path(engine.url.database or "").parent, size)


def give_back_space(engine: sa.Engine) -> None:
    """Shrinks a SQLite file by its free pages. If that fails now, a later call does it."""
    if engine.dialect.name != "sqlite":
        return
    try:
        with closing(engine.raw_connection()) as pooled:
            assert isinstance(pooled.driver_connection, sqlite3.Connection)
            _shrink(pooled.driver_connection)
    except (sqlite3.Error, sa.exc.SQLAlchemyError) as error:
        logger.warning("The database's file could not be shrunk: %s", error)


def _shrink(connection: sqlite3.Connection) -> None:
    def pragma(name: str) -> int:
        return int(connection.execute(f"PRAGMA {name}").fetchall()[0][0])

    # An empty log is written again from its start, and so needs no more of the disk.
    pragma("wal_checkpoint(PASSIVE)")
    page, free = pragma("page_size"), pragma("freelist_count")
    if free * page < _STEP_BYTES:
        return
    if pragma("auto_vacuum"):
        for _ in range(0, free * page, _STEP_BYTES):
            # As a script, because `execute` would stop after the first page.
            connection.executescript(f"PRAGMA incremental_vacuum({_STEP_BYTES // page})")
    elif (pragma("page_count") - free) * page <= min(free * page, _MOST_REWRITTEN_BYTES):
        # A file of release 1.1.0 or earlier can shrink in steps only once it has been rewritten.
        connection.executescript("PRAGMA auto_vacuum = INCREMENTAL; VACUUM")
    pragma("wal_checkpoint(PASSIVE)")
