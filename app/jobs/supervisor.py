"""Keeps a number of worker processes alive for as long as this process lives."""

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
from app.jobs.database import url_of, workers
from app.jobs.store import Store
from app.schemas.problems import Refusal

logger = logging.getLogger(__name__)

RESTART_ME = 75
"""The exit status of a worker that gave up a cancelled computation."""

_STOP_SECONDS = 6
_HOST = f"{socket.gethostname()}/"


def has_live_worker(store: Store) -> bool:
    """Whether the database has lately heard from a worker on this host."""
    ours = workers.c.id.startswith(_HOST, autoescape=True)
    with suppress(Refusal), store.transaction() as connection:
        return connection.execute(store.live_workers().where(ours)).first() is not None
    return False


class Supervisor:
    def __init__(self, store: Store, count: int) -> None:
        self._store = store
        self._stopping = threading.Event()
        self._keepers = [threading.Thread(target=self._keep_one, daemon=True) for _ in range(count)]

    def start(self) -> None:
        for keeper in self._keepers:
            keeper.start()

    def stop(self) -> None:
        self._stopping.set()
        for keeper in self._keepers:
            if keeper.is_alive():
                keeper.join(2 * _STOP_SECONDS)

    def _keep_one(self) -> None:
        while not self._stopping.is_set():
            worker_id = _HOST + uuid.uuid4().hex
            with self._spawn(worker_id) as child:
                while child.poll() is None and not self._stopping.wait(0.1):
                    pass
                child.terminate()
                with suppress(subprocess.TimeoutExpired):
                    child.wait(_STOP_SECONDS)
                child.kill()
            self._declare_dead(worker_id)
            if not self._stopping.is_set() and child.returncode != RESTART_ME:
                logger.warning("Worker %s ended with status %s", worker_id, child.returncode)
                self._stopping.wait(1)

    def _spawn(self, worker_id: str) -> "subprocess.Popen[bytes]":
        settings = self._store.settings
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
        assert child.stdin is not None
        with suppress(BrokenPipeError):
            child.stdin.write(json.dumps({"id": worker_id, "settings": shared}).encode() + b"\n")
        return child

    def _declare_dead(self, worker_id: str) -> None:
        """Lets its task be recovered at once, without waiting for its silence to be noticed."""
        with suppress(Refusal), self._store.transaction() as connection:
            connection.execute(workers.delete().where(workers.c.id == worker_id))
