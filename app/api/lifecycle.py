"""What starts and stops with the service."""

import asyncio
import logging
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from types import FrameType

from fastapi import FastAPI

from app import collector, logs
from app.datasets.library import Library
from app.jobs.store import Store
from app.jobs.supervisor import Supervisor
from app.schemas.problems import Refusal
from app.settings import require_intended_keys, warn_of_stray_variables
from app.warm_up import import_slow_libraries, warm_up

logger = logging.getLogger(__name__)

# The event loop waits this long for the GIL each time that a computing thread holds it.
_SWITCH_SECONDS = 0.0005


class Lifecycle:
    """Starts and stops the service's background work, and says whether it is ready or stopping."""

    def __init__(self, store: Store, library: Library | None = None) -> None:
        self._store, self._library = store, library
        self.is_ready = threading.Event()
        self.is_warm = threading.Event()
        """Ready, and with nothing left to import."""
        self.is_draining = threading.Event()
        self.has_failed = threading.Event()

    @asynccontextmanager
    async def lifespan(self, app: FastAPI) -> AsyncIterator[None]:
        settings = self._store.settings
        logs.configure(settings.log_level)
        require_intended_keys(settings)
        warn_of_stray_variables()
        sys.setswitchinterval(_SWITCH_SECONDS)
        supervisor = Supervisor(settings, settings.job_workers)
        threading.Thread(target=self._get_ready, args=[supervisor], daemon=True).start()
        self._notice_stopping()
        _end_with_parent()
        yield
        await asyncio.to_thread(supervisor.stop)
        self._store.engine.dispose()

    def _get_ready(self, supervisor: Supervisor) -> None:
        try:
            warm_up()
            self.is_ready.set()
            # Only now, so that workers neither compile the same kernels nor slow the start.
            supervisor.start()
        except Exception:
            logger.exception("The service could not start")
            self.has_failed.set()
            return
        try:
            import_slow_libraries()
        except Exception:
            # matplotlib, for one, needs a folder to write to, and only reports need matplotlib.
            logger.exception("A library did not load, and the requests that need it will fail")
        self.is_warm.set()
        with suppress(Refusal):
            self._store.open()
        collector.settle()
        if self._library:
            self._library.keep_tidy(until=self.is_draining)

    def _notice_stopping(self) -> None:
        """The server waits for open requests, so long polls must learn that it is stopping."""
        if threading.current_thread() is not threading.main_thread():
            return
        handlers = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}

        def on_signal(number: int, frame: FrameType | None) -> None:
            self.is_draining.set()
            if callable(servers_handler := handlers[signal.Signals(number)]):
                servers_handler(number, frame)

        for number, handler in handlers.items():
            if callable(handler):
                signal.signal(number, on_signal)


def _end_with_parent() -> None:
    """uvicorn's own workers would outlive a parent that is killed."""
    if (parent := multiprocessing.parent_process()) is None:
        return

    def watch() -> None:
        parent.join()
        os.kill(os.getpid(), signal.SIGTERM)

    threading.Thread(target=watch, daemon=True).start()
