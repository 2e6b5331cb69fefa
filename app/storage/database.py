"""Transactions, in which any fault of the database becomes a refusal that says "try again"."""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import sqlalchemy as sa

from app.schemas.problems import Refusal
from app.settings import Settings
from app.storage import schema
from app.storage.engine import connect, now

logger = logging.getLogger(__name__)

NOTHING_CHANGED = (
    "The database is unavailable, and nothing was changed. Try again shortly; "
    "calls that need no stored data still work."
)
OUTCOME_UNKNOWN = (
    "The database did not confirm this request, so it may or may not have taken effect. "
    "Look before you repeat it, or repeat it with the same Idempotency-Key."
)


class Caller:
    """A request that waits for another thread's transactions. Once it gives up, none commits."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._has_left = self._has_committed = False

    def give_up(self) -> bool:
        """Says whether it is certain that nothing was changed."""
        with self._lock:
            self._has_left = True
            return not self._has_committed

    def allows_commit(self) -> bool:
        with self._lock:
            self._has_committed |= not self._has_left
            return not self._has_left


caller: ContextVar[Caller | None] = ContextVar("caller", default=None)


class Database:
    """The service's one database, SQLite or PostgreSQL, whose faults become refusals.

    A method's `code` is that of the refusal which it raises while the database cannot serve.
    """

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.engine = connect(settings)
        self.now = now(self.engine)
        self._tables: set[str] = set()

    def open(self, code: str = "storage_unavailable") -> None:
        """Creates the tables that have been declared since the last call, if there are any."""
        if (declared := set(schema.metadata.tables)) != self._tables:
            try:
                schema.upgrade(self.settings, self.engine)
            except Exception as error:
                raise unavailable(code, error) from error
            self._tables = declared

    @contextmanager
    def transaction(self, code: str = "storage_unavailable") -> Iterator[sa.Connection]:
        """Compute outside it: PostgreSQL ends one that idles for half of `database_timeout`."""
        self.open(code)
        message = NOTHING_CHANGED
        try:
            with self.engine.begin() as connection:
                yield connection
                if (waiting := caller.get()) and not waiting.allows_commit():
                    raise Refusal(code, message)
                message = OUTCOME_UNKNOWN
        except (sa.exc.IntegrityError, sa.exc.DataError):
            # These are about the values, so trying again would not help.
            raise
        except (sa.exc.DBAPIError, sa.exc.TimeoutError) as error:
            raise unavailable(code, error, message) from error


def unavailable(code: str, error: Exception, message: str = NOTHING_CHANGED) -> Refusal:
    """Logs a fault of the database, and gives the refusal for the caller, which omits its text."""
    logger.warning("The database is unavailable: %s", getattr(error, "orig", error))
    return Refusal(code, message)
