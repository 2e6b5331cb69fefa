"""This host's disk: scratch space for uploads, and copies of large datasets.

Nothing here needs to last. Processes that map one copy share its memory.
"""

import errno
import os
import tempfile
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

import numpy as np

from app.core.numerics.arrays import Floats
from app.schemas.problems import Refusal

_COPY, _UNFINISHED = ".f64", ".part"
_ABANDONED_SECONDS = 600
_ZEROS = bytes(2**20)


@contextmanager
def needing_disk() -> Iterator[None]:
    """Within this context, a full disk becomes the refusal `storage_unavailable`."""
    try:
        yield
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise
        message = "The service has no room on its disk for this upload. Nothing was stored."
        raise Refusal("storage_unavailable", message) from error


def mapped(file: IO[bytes], series: int, rows: int) -> Floats:
    """A scratch file's values. Changes go to the file, and so take no memory of their own."""
    file.flush()
    return np.asarray(np.memmap(file, np.float64, "r+", shape=(series, rows)))


class Folder:
    def __init__(self, path: Path, budget: int) -> None:
        self._path, self._budget = path, budget

    def scratch(self) -> IO[bytes]:
        """A file with no name, which no crash can leave behind."""
        try:
            return tempfile.TemporaryFile(dir=self._made())
        except OSError:
            return tempfile.TemporaryFile()

    def scratch_array(self, series: int, rows: int) -> Floats:
        with self.scratch() as file:
            # Written out, because a full disk would kill the process that fills a sparse map.
            for _ in range(0, 8 * series * rows, len(_ZEROS)):
                file.write(_ZEROS)
            return mapped(file, series, rows)

    def copy_of(self, token: str, series: int, rows: int) -> Floats | None:
        """Writable, as the kernels need, but no write would reach the file."""
        path = self._path / (token + _COPY)
        try:
            values = np.memmap(path, "<f8", "c", shape=(series, rows))
            path.touch()
        except (OSError, ValueError):
            return None
        return np.asarray(values)

    def keep(self, token: str, size: int, pieces: Iterable[bytes]) -> None:
        """Makes a copy, if the disk allows it and all of its bytes come."""
        if size > self._budget:
            return
        with (
            suppress(OSError),
            tempfile.NamedTemporaryFile(dir=self._made(), suffix=_UNFINISHED) as file,
        ):
            self._make_room(size)
            if sum(map(file.write, pieces)) == size:
                file.flush()
                os.fsync(file.fileno())
                os.link(file.name, self._path / (token + _COPY))

    def tokens(self) -> set[str]:
        return {path.stem for _, path in self._files(_COPY)}

    def discard(self, tokens: Iterable[str]) -> None:
        """And the copies that a process died in the middle of."""
        long_ago = time.time() - _ABANDONED_SECONDS
        abandoned = [path for found, path in self._files(_UNFINISHED) if found.st_mtime < long_ago]
        for path in [*abandoned, *(self._path / (token + _COPY) for token in tokens)]:
            with suppress(OSError):
                path.unlink()

    def _make_room(self, size: int) -> None:
        for found, path in sorted(self._files(_COPY), key=lambda file: -file[0].st_mtime):
            if (size := size + found.st_size) > self._budget:
                path.unlink(missing_ok=True)

    def _files(self, suffix: str) -> list[tuple[os.stat_result, Path]]:
        files = []
        with suppress(OSError):
            for path in self._path.glob("*" + suffix):
                with suppress(OSError):
                    files.append((path.stat(), path))
        return files

    def _made(self) -> Path:
        self._path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        self._path.mkdir(mode=0o700, exist_ok=True)
        return self._path
