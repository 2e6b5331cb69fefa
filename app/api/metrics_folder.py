"""Where the processes of one service keep their counters, so that any of them can report all."""

import hashlib
import multiprocessing
import os
import tempfile
from pathlib import Path

VARIABLE = "PROMETHEUS_MULTIPROC_DIR"


def shared_folder() -> Path:
    """Gives the folder in which the processes of one service keep their metrics.

    Its name is unguessable, and the same for a process and the workers that inherit its random key.
    """
    name = hashlib.sha256(bytes(multiprocessing.current_process().authkey)).hexdigest()[:24]
    return Path(tempfile.gettempdir(), f"tailgauge-metrics-{name}")


def share_between_workers() -> None:
    """This must run before prometheus_client is imported."""
    if multiprocessing.parent_process() is not None and VARIABLE not in os.environ:
        shared_folder().mkdir(mode=0o700, exist_ok=True)
        os.environ[VARIABLE] = str(shared_folder())


class OwnFiles:
    """This process's files in the folder, which a cleaner of temporary files may delete."""

    def __init__(self) -> None:
        self._renewals = 0

    def name(self) -> str:
        """When this changes, prometheus_client opens new files, and counts from zero."""
        return f"{os.getpid()}-{self._renewals}"

    def renew_if_lost(self) -> None:
        if (folder := os.environ.get(VARIABLE)) is None:
            return
        files = (f"{folder}/{kind}_{self.name()}.db" for kind in ("counter", "histogram"))
        if not all(map(os.path.exists, files)):
            Path(folder).mkdir(mode=0o700, parents=True, exist_ok=True)
            self._renewals += 1
