"""The cores and the memory that this process may use, in a container or a batch job too."""

import functools
import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

OWN_GROUPS = Path("/proc/self/cgroup")
GROUPS = Path("/sys/fs/cgroup")


def _control_groups(controller: str) -> Iterator[Path]:
    """Yield the folders of this process's Linux control group and of all groups above it.

    `controller` is "cpu" or "memory". Version 1 of the layout has a tree for each controller;
    version 2 has one tree, whose line names none. Other systems yield nothing.
    """
    with suppress(OSError):
        for line in OWN_GROUPS.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                own = Path(path.lstrip("/"))
                yield from (GROUPS / controllers / each for each in (own, *own.parents))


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


def _bytes_left_in(group: Path, limit: str, usage: str, cached: str) -> int:
    """Return the memory that a control group can still take, in bytes.

    `limit` and `usage` name its files, and `cached` the entry of memory.stat for cached files.
    Those count as used but give way, so they are added back.
    """
    (left,) = _read_integers(group / limit)
    with suppress(OSError, ValueError):
        left -= _read_integers(group / usage)[0]
        statistics = dict(line.split() for line in (group / "memory.stat").read_text().splitlines())
        left += int(statistics.get(cached, 0))
    return left


def free_memory() -> int:
    """Return the bytes that this process can still allocate, by the tightest of its limits.

    These are the machine's available memory, its control groups, and `ulimit -v`.
    """
    import psutil

    limits = [psutil.virtual_memory().available]
    for group in _control_groups("memory"):
        for names in (
            ("memory.max", "memory.current", "inactive_file"),
            ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"),
        ):
            with suppress(OSError, ValueError):
                limits.append(_bytes_left_in(group, *names))
    with suppress(ImportError):  # Windows has no ulimit
        import resource

        addresses = resource.getrlimit(resource.RLIMIT_AS)[0]
        if addresses != resource.RLIM_INFINITY:
            limits.append(addresses - psutil.Process().memory_info().vms)
    return max(int(min(limits)), 0)
