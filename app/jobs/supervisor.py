"""Keeps the process that holds the pool of workers alive, for as long as this process lives."""

import json
import logging
import os
import socket
import subprocess
import sys
import threading
import uuid
from contextlib import suppress
from pathlib import Path

import app
from app.jobs.database import workers
from app.jobs.health import queue_health
from app.jobs.store import Store
from app.schemas.problems import Refusal
from app.settings import Settings
from app.storage.engine import url_of

logger = logging.getLogger(__name__)

STOP_SECONDS = 6
"""How long a worker that is told to stop may take."""

_HOST = f"{socket.gethostname()}/"


def new_worker_id() -> str:
    return _HOST + uuid.uuid4().hex


def has_live_worker(store: Store) -> bool:
    """Whether the database has lately heard from a worker on this host."""
    ours = workers.c.id.startswith(_HOST, autoescape=True)
    with suppress(Refusal), store.database.transaction() as connection:
        return connection.execute(store.live_workers().where(ours)).first() is not None
    return False


def complaint(store: Store) -> str | None:
    """Says why jobs do not get done on this host, or gives None if they do."""
    try:
        health = queue_health(store)
    except Refusal:
        return "the database is unavailable."
    if health.is_stalled:
        return f"jobs have waited for {health.still_seconds:.0f} s with no worker computing."
    return None if has_live_worker(store) else "no worker on this host is alive."


class Supervisor:
    """Keeps a pool of `count` worker processes running beside the service, until it is stopped."""

    def __init__(self, settings: Settings, count: int) -> None:
        self._settings, self._count = settings, count
        self._stopping = threading.Event()
        self._keeper = threading.Thread(target=self._keep_pool, daemon=True)

    def start(self) -> None:
        if self._count:
            self._keeper.start()

    def stop(self) -> None:
        self._stopping.set()
        if self._keeper.is_alive():
            self._keeper.join(3 * STOP_SECONDS)

    def _keep_pool(self) -> None:
        while not self._stopping.is_set():
            with self._spawn() as pool:
                while pool.poll() is None and not self._stopping.wait(0.1):
                    pass
                pool.terminate()
                with suppress(subprocess.TimeoutExpired):
                    pool.wait(2 * STOP_SECONDS)
                pool.kill()
            if not self._stopping.is_set():
                logger.warning("The pool of workers ended with status %s", pool.returncode)
                self._stopping.wait(1)

    def _spawn(self) -> "subprocess.Popen[bytes]":
        settings = self._settings
        # The child must import this very package, wherever it was found.
        search_path = [str(Path(app.__file__).parents[1]), os.environ.get("PYTHONPATH", "")]
        child = subprocess.Popen(
            [sys.executable, "-P", "-m", "app.jobs"],
            stdin=subprocess.PIPE,
            bufsize=0,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, search_path))},
        )
        shared = settings.model_dump(mode="json", exclude={"api_keys"})
        shared["database_url"] = settings.database_url and url_of(settings)
        orders = {"count": self._count, "settings": shared}
        assert child.stdin is not None
        with suppress(BrokenPipeError):
            child.stdin.write(json.dumps(orders).encode() + b"\n")
        return child
