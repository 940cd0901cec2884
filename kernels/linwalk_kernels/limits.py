"""The cores and the memory that this process may use, in a container or a batch job too."""

import functools
import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

OWN_GROUPS = Path("/proc/self/cgroup")
GROUPS = Path("/sys/fs/cgroup")

_SPARE_ADDRESSES = 2**28
"""Bytes of `ulimit -v` that no result gets, as threads and libraries take some during the work.

Each thread reserves a stack and an arena of glibc's malloc, 72 MB together. `states` on three
million samples took 90 to 120 MB of addresses beyond its estimate.
"""


def _control_groups(controller: str) -> Iterator[Path]:
    """Yield the folders of this process's Linux control group and of all groups above it.

    `controller` is "cpu" or "memory". Version 1 of the layout has a tree for each controller;
    version 2 has one tree, whose line names none. Other systems yield nothing.

    Controllers may share a tree. Its folder can then name them in another order than the line does,
    as "cpu,cpuacct" for "cpuacct,cpu", or name only one.
    """
    with suppress(OSError):
        for line in OWN_GROUPS.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                own = Path(path.lstrip("/"))
                names = controllers.split(",")
                trees = {controllers, ",".join(reversed(names)), controller if controllers else ""}
                for tree in sorted(trees):
                    yield from (GROUPS / tree / each for each in (own, *own.parents))


def _read_integers(*files: Path) -> list[int]:
    """Return all integers in these files. "max", which means no limit, raises ValueError."""
    return [int(word) for file in files for word in file.read_text().split()]


@functools.cache
def _cpu_quotas() -> list[int]:
    """Return the number of cores, rounded up, that each enclosing control group allows.

    They are read once, as that takes longer than testing a short track. Version 1 gives a negative
    quota for no limit.
    """
    quotas = []
    for group in _control_groups("cpu"):
        for names in ["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]:
            with suppress(OSError, ValueError):
                quota, period = _read_integers(*(group / name for name in names))
                quotas.append(math.ceil(quota / period))
    return quotas


def available_threads() -> int:
    """Return how many cores this process may use: the least of affinity, quotas and Slurm's."""
    if hasattr(os, "sched_getaffinity"):
        cores = len(os.sched_getaffinity(0))
    else:
        cores = os.cpu_count() or 1
    limits = [*_cpu_quotas(), cores]
    with suppress(ValueError):
        limits.append(int(os.environ.get("SLURM_CPUS_PER_TASK", "")))
    return min(limit for limit in limits if limit > 0)


def _bytes_left_in(group: Path, limit: str, usage: str, prefix: str) -> int:
    """Return the memory that a control group can still take, in bytes.

    `limit` and `usage` name its files, and `prefix` begins the entries of memory.stat that include
    the groups below it. Cached files count as used but give way, so they are added back. Shared
    memory and tmpfs do not give way, and are on neither of the two lists of files.
    """
    (left,) = _read_integers(group / limit)
    with suppress(OSError, ValueError):
        left -= _read_integers(group / usage)[0]
        statistics = dict(line.split() for line in (group / "memory.stat").read_text().splitlines())
        for cached in "active_file", "inactive_file":
            left += int(statistics.get(prefix + cached, 0))
    return left


def free_addresses() -> float:
    """Return the bytes that `ulimit -v` leaves for arrays; infinity if there is no such limit."""
    import psutil

    with suppress(ImportError):  # Windows has no ulimit
        import resource

        limit = resource.getrlimit(resource.RLIMIT_AS)[0]
        if limit != resource.RLIM_INFINITY:
            return limit - psutil.Process().memory_info().vms - _SPARE_ADDRESSES
    return math.inf


def free_memory() -> int:
    """Return the bytes that this process can still allocate, by the tightest of its limits.

    These are the machine's available memory, its control groups, and `ulimit -v`.
    """
    import psutil

    limits = [psutil.virtual_memory().available, free_addresses()]
    for group in _control_groups("memory"):
        for names in (
            ("memory.max", "memory.current", ""),
            ("memory.high", "memory.current", ""),  # beyond it, the group is slowed to a crawl
            ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
        ):
            with suppress(OSError, ValueError):
                limits.append(_bytes_left_in(group, *names))
    return max(int(min(limits)), 0)
