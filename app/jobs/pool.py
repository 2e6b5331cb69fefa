"""Keeps a number of workers alive. Each is a fork of this warm process, so it starts at once."""

import logging
import multiprocessing
import os
import signal
import sys
import threading
import time
from contextlib import suppress
from multiprocessing.connection import wait
from multiprocessing.process import BaseProcess

import sqlalchemy as sa

from app import collector, logs
from app.jobs import upkeep
from app.jobs.supervisor import STOP_SECONDS, new_worker_id
from app.jobs.worker import RESTART_ME, work
from app.settings import Settings
from app.storage.engine import connect
from app.warm_up import import_slow_libraries, warm_up

logger = logging.getLogger(__name__)

_ORDERLY_ENDS = (0, RESTART_ME, -signal.SIGTERM)


def keep_workers(settings: Settings, count: int) -> None:
    """Keeps worker processes running, and replaces those that die, until SIGTERM."""
    # The system libraries of other platforms do not survive a fork.
    multiprocessing.set_start_method("fork" if sys.platform == "linux" else "spawn")
    _prepare(settings)
    stopping = threading.Event()
    signal.signal(signal.SIGTERM, lambda *_: stopping.set())
    workers: list[BaseProcess] = []
    frozen_since: dict[BaseProcess, float] = {}
    while not stopping.is_set():
        workers += [_start(settings) for _ in range(count - len(workers))]
        wait([worker.sentinel for worker in workers], timeout=0.1)
        now = time.monotonic()
        frozen_since = {w: frozen_since.get(w, now) for w in workers if _is_frozen(w)}
        # It may hold SQLite's one write lock, which only its end can free.
        overdue = [w for w in frozen_since if now - frozen_since[w] > settings.worker_timeout / 2]
        for worker in overdue:
            logger.warning("Worker %s is stopped by a signal, so it is replaced", worker.name)
            worker.kill()
            worker.join()
        for worker in [worker for worker in workers if not worker.is_alive()]:
            workers.remove(worker)
            is_crash = worker.exitcode not in _ORDERLY_ENDS and worker not in overdue
            _declare_dead(settings, worker.name, is_crash=is_crash)
            if is_crash and not stopping.is_set():
                logger.warning("Worker %s ended with status %s", worker.name, worker.exitcode)
                time.sleep(1)
    for worker in workers:
        worker.terminate()
    deadline = time.monotonic() + STOP_SECONDS
    for worker in workers:
        worker.join(max(deadline - time.monotonic(), 0))
        worker.kill()
        worker.join()
    for worker in workers:
        _declare_dead(settings, worker.name, is_crash=False)


def _is_frozen(worker: BaseProcess) -> bool:
    if not hasattr(os, "waitid") or worker.pid is None:
        return False
    with suppress(ChildProcessError):
        return os.waitid(os.P_PID, worker.pid, os.WSTOPPED | os.WNOHANG | os.WNOWAIT) is not None
    return False


def _prepare(settings: Settings) -> None:
    logs.configure(settings.log_level)
    warm_up()
    import_slow_libraries()
    # A collection would write to every object, and forks would no longer share their memory.
    collector.settle()


def _start(settings: Settings) -> BaseProcess:
    worker = multiprocessing.Process(target=_be_worker, args=[settings], name=new_worker_id())
    worker.start()
    return worker


def _be_worker(settings: Settings) -> None:
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    threading.Thread(target=_end_with_pool, daemon=True).start()
    try:
        _prepare(settings)
        work(settings, multiprocessing.current_process().name)
    except BaseException:
        # DBOS's threads would keep a broken worker alive, and it would never be replaced.
        logger.exception("A worker failed")
        os._exit(1)


def _end_with_pool() -> None:
    pool = multiprocessing.parent_process()
    assert pool is not None
    pool.join()
    os._exit(0)


def _declare_dead(settings: Settings, worker_id: str, *, is_crash: bool) -> None:
    """Lets its task be recovered at once, without waiting for its silence to be noticed."""
    # No connection may stay open, or the next fork would share it.
    engine = connect(settings)
    with suppress(sa.exc.SQLAlchemyError), engine.begin() as connection:
        upkeep.declare_dead(connection, worker_id, is_crash=is_crash)
    engine.dispose()
