"""This host's disk: scratch space for uploads, and copies of large datasets.

Nothing here needs to last, or can be trusted. A file that has a name is read and never mapped:
a change to a mapped file would move the figures, and cutting it short would kill the process.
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
from app.storage.space import has_room

_COPY, _UNFINISHED = ".f64", ".part"
_ABANDONED_SECONDS = 600
_ZEROS = bytes(2**20)


def no_room() -> Refusal:
    """Makes the refusal of an upload for which the disk is too full."""
    message = (
        "The service has no room on its disk for this upload. Nothing was stored. "
        "Delete datasets that are no longer needed."
    )
    return Refusal("storage_unavailable", message)


@contextmanager
def needing_disk() -> Iterator[None]:
    """Within this context, a full disk becomes the refusal `storage_unavailable`."""
    try:
        yield
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise
        raise no_room() from error


def mapped(file: IO[bytes], series: int, rows: int) -> Floats:
    """A scratch file's values. Changes go to the file, and so take no memory of their own."""
    file.flush()
    return np.asarray(np.memmap(file, np.float64, "r+", shape=(series, rows)))


def _open_without_waiting(path: str, flags: int) -> int:
    """Opening a pipe that took a file's place would otherwise wait for ever."""
    return os.open(path, flags | getattr(os, "O_NONBLOCK", 0))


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

    def copy_of(
        self, token: str, series: int, rows: int, into: Floats | None = None
    ) -> Floats | None:
        """Reads a copy into memory, if one has that size. The caller must check its values."""
        try:
            with open(self._path / (token + _COPY), "rb", opener=_open_without_waiting) as file:
                if os.fstat(file.fileno()).st_size != 8 * series * rows:
                    return None
                values = np.empty((series, rows), "<f8") if into is None else into
                with suppress(OSError):
                    os.utime(file.fileno())
                return values if file.readinto(values.data) == values.nbytes else None
        except OSError:
            return None

    def keep(self, token: str, size: int, pieces: Iterable[bytes | memoryview]) -> None:
        """Makes a copy in place of any other, if the disk allows it and all of its bytes come."""
        path = self._path / (token + _COPY)
        with suppress(OSError):
            path.unlink(missing_ok=True)
            if size > self._budget:
                return
            with tempfile.NamedTemporaryFile(dir=self._made(), suffix=_UNFINISHED) as file:
                self._make_room(size)
                if has_room(self._path, size) and sum(map(file.write, pieces)) == size:
                    file.flush()
                    os.link(file.name, path)
            # Others may have made copies meanwhile.
            self._make_room(0)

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
