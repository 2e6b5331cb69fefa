"""Where the processes of one service keep their counters, so that any of them can report all."""

import hashlib
import multiprocessing
import os
import tempfile
from pathlib import Path

VARIABLE = "PROMETHEUS_MULTIPROC_DIR"


def shared_folder() -> Path:
    """The same for a process and its workers, which inherit its random key, and unguessable."""
    name = hashlib.sha256(bytes(multiprocessing.current_process().authkey)).hexdigest()[:24]
    return Path(tempfile.gettempdir(), f"tailgauge-metrics-{name}")


def share_between_workers() -> None:
    """This must run before prometheus_client is imported."""
    if multiprocessing.parent_process() is not None and VARIABLE not in os.environ:
        shared_folder().mkdir(mode=0o700, exist_ok=True)
        os.environ[VARIABLE] = str(shared_folder())
