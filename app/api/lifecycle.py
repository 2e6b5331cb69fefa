"""What starts and stops with the service."""

import asyncio
import logging
import multiprocessing
import os
import signal
import threading
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress

from fastapi import FastAPI

from app.jobs.store import Store
from app.jobs.supervisor import Supervisor
from app.operations.warm_up import import_slow_libraries, warm_up
from app.schemas.problems import Refusal

logger = logging.getLogger(__name__)


@asynccontextmanager
async def lifespan(store: Store, app: FastAPI) -> AsyncIterator[None]:
    supervisor = Supervisor(store, store.settings.job_workers)
    app.state.ready = threading.Event()

    def get_ready() -> None:
        warm_up()
        app.state.ready.set()
        # Only now, so that workers neither compile the same kernels nor slow the start.
        supervisor.start()
        with suppress(Refusal):
            store.open()
        import_slow_libraries()

    threading.Thread(target=get_ready, daemon=True).start()
    _end_with_parent()
    yield
    await asyncio.to_thread(supervisor.stop)
    store.engine.dispose()


def _end_with_parent() -> None:
    """uvicorn's own workers would outlive a parent that is killed."""
    if (parent := multiprocessing.parent_process()) is None:
        return

    def watch() -> None:
        parent.join()
        os.kill(os.getpid(), signal.SIGTERM)

    threading.Thread(target=watch, daemon=True).start()
