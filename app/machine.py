"""The memory and the cores that this process may use, on a host or in a container."""

import math
import os
import resource
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

_CGROUPS, _OWN = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")


def memory_limit(cgroups: Path = _CGROUPS, own: Path = _OWN) -> int:
    """Gives the bytes that this process may use: the least of the host's, its cgroups' and its own.

    `own` lists the process's cgroups, which are folders under `cgroups`.
    """
    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    limits += [resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA)]
    for group in _groups(own):
        for file in (group / "memory.max", "memory" / group / "memory.limit_in_bytes"):
            with suppress(OSError, ValueError):
                limits.append(int((cgroups / file).read_text()))
    return min(limit for limit in limits if limit > 0)


def core_limit(cgroups: Path = _CGROUPS, own: Path = _OWN) -> int:
    """Gives the whole cores that this process may use, within its affinity and its CPU quota.

    Half a core does not count: a process that overruns its quota is paused, /health and all.
    """
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return max(1, math.floor(min([allowed or 1, *_quotas(cgroups, own)])))


def _quotas(cgroups: Path, own: Path) -> Iterator[float]:
    for group in _groups(own):
        old = cgroups / "cpu" / group
        for files in (
            [cgroups / group / "cpu.max"],
            [old / "cpu.cfs_quota_us", old / "cpu.cfs_period_us"],
        ):
            with suppress(OSError, ValueError):
                quota, period = map(int, " ".join(file.read_text() for file in files).split())
                if quota > 0:
                    yield quota / period


def _groups(own: Path) -> set[Path]:
    groups = {Path()}
    with suppress(OSError):
        listed = [Path(line.split(":", 2)[-1].lstrip("/")) for line in own.read_text().splitlines()]
        groups.update(listed, *(group.parents for group in listed))
    return groups
