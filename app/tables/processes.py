"""How the end of a reader's process is told from a fault of the file that it was reading."""

import signal

from app.core.notices.errors import RiskError

# A reader that meets its own memory cap aborts. These signals come only from outside it.
_FROM_OUTSIDE = ("SIGKILL", "SIGTERM", "SIGINT", "SIGHUP")


class ReaderKilledError(RiskError):
    """The system ended the process that was reading a file, which says nothing about the file."""

    code = "overloaded"


def require_not_killed(returncode: int) -> None:
    """Raises if a process was ended from outside, as by a container's limit on memory."""
    if any(getattr(signal, name, None) == -returncode for name in _FROM_OUTSIDE):
        raise ReaderKilledError(
            "The system stopped the service's reader of files, most likely because the service is "
            "short of memory. No fault was found in the file. Try again, and if this repeats, "
            "give the service more memory."
        )
