"""A supervisor's child. Its first line of input is its settings, and its input's end is its own."""

import json
import os
import signal
import sys
import threading
import traceback


def _end_with_parent() -> None:
    sys.stdin.read()
    os._exit(0)


def main() -> None:
    orders = json.loads(sys.stdin.readline())
    threading.Thread(target=_end_with_parent, daemon=True).start()
    # Ctrl-C reaches the whole process group; the supervisor decides when its children stop.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if hasattr(os, "nice"):
        # Direct calls come first.
        os.nice(10)

    from app.jobs.worker import work
    from app.settings import Settings

    try:
        work(Settings(**orders["settings"]), orders["id"])
    except BaseException:
        # DBOS's threads would keep a broken worker alive, and it would never be replaced.
        traceback.print_exc()
        os._exit(1)


main()
