"""JSON logs on standard error. They never hold a caller's data, names or key."""

import logging
import logging.config
import time
import traceback
from contextvars import ContextVar
from datetime import UTC, datetime
from typing import Any

import orjson

request_id: ContextVar[str | None] = ContextVar("request_id", default=None)


class _BareRecord(logging.LogRecord):
    """A record that knows no file, thread or process. Finding those is half the cost of a line."""

    _BLANK = vars(logging.makeLogRecord({}))

    def __init__(self, name: str, level: int, message: str, fields: dict[str, Any]) -> None:
        self.__dict__ = self._BLANK.copy()
        self.name, self.msg, self.fields, self.created = name, message, fields, time.time()
        self.levelno, self.levelname = level, logging.getLevelName(level)
        self.msecs = 1e3 * (self.created % 1)


def log_quickly(logger: logging.Logger, level: int, message: str, **fields: Any) -> None:
    """Logs a line with those fields, for what happens in every request."""
    if logger.isEnabledFor(level):
        logger.handle(_BareRecord(logger.name, level, message, fields))


class JsonFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        entry = {
            "time": datetime.fromtimestamp(record.created, UTC),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": record.getMessage().encode(errors="replace").decode(),
            "request_id": request_id.get(),
            **getattr(record, "fields", {}),
        }
        if record.exc_info and record.exc_info[0]:
            # An exception's message may quote the data; its type and place cannot.
            frames = traceback.extract_tb(record.exc_info[2])
            entry["exception"] = record.exc_info[0].__name__
            entry["stack"] = [f"{frame.filename}:{frame.lineno} {frame.name}" for frame in frames]
        return orjson.dumps(entry).decode()


def _has_no_path(record: logging.LogRecord) -> bool:
    """uvicorn logs a WebSocket's path and query outside its access log."""
    return '"WebSocket %s"' not in str(record.msg)


def dictionary(level: str) -> dict[str, Any]:
    """For logging.config.dictConfig, which is also how uvicorn takes it."""
    levels = {"app": level, "uvicorn": level}
    levels |= dict.fromkeys(("dbos", "matplotlib", "py.warnings"), "WARNING")
    loggers = {
        n: {"handlers": ["json"], "level": at, "propagate": False} for n, at in levels.items()
    }
    # uvicorn's own access log would hold query strings, and so callers' column names.
    loggers["uvicorn.access"] = {"handlers": [], "propagate": False}
    return {
        "version": 1,
        "disable_existing_loggers": False,
        "formatters": {"json": {"()": "app.logs.JsonFormatter"}},
        "handlers": {
            "json": {
                "class": "logging.StreamHandler",
                "formatter": "json",
                "filters": [_has_no_path],
            }
        },
        "loggers": loggers,
    }


def configure(level: str) -> None:
    """Sends the process's logs from `level` up, and Python's warnings, to the service's handler."""
    logging.config.dictConfig(dictionary(level))
    logging.captureWarnings(True)
