"""JSON logs on standard error. They never hold a caller's data, names or key."""

import logging
import logging.config
import traceback
from contextvars import ContextVar
from datetime import UTC, datetime
from typing import Any

import orjson

request_id: ContextVar[str | None] = ContextVar("request_id", default=None)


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
