"""The cores and the memory that this process may use, in a container or a batch job too."""

import functools
import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

OWN_GROUPS = Path("/proc/self/cgroup")
GROUPS = Path("/sys/fs/cgroup")


def _groups(controller: str) -> Iterator[Path]:
    """This process's control group and all above it, in both versions of their layout."""
    with suppress(OSError):
        for line in OWN_GROUPS.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                own = Path(path.lstrip("/"))
                yield from (GROUPS / controllers / each for each in (own, *own.parents))


def _numbers(*files: Path) -> list[int]:
    """Raises ValueError for "max", which means that there is no limit."""
    return [int(word) for file in files for word in file.read_text().split()]


@functools.cache
def _quotas() -> list[int]:
    """Read once, as that takes longer than testing a short track."""
    quotas = []
    for group in _groups("cpu"):
        for names in ["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]:
            with suppress(OSError, ValueError):
                quota, period = _numbers(*(group / name for name in names))
                quotas.append(math.ceil(quota / period))
    return quotas


def available_threads() -> int:
    limits = [
        *_quotas(),
        len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1,
    ]
    with suppress(ValueError):
        limits.append(int(os.environ.get("SLURM_CPUS_PER_TASK", "")))
    return min(limit for limit in limits if limit > 0)


def _left_in(group: Path, limit: str, usage: str, cached: str) -> int:
    """Files that are only cached count as used, but give way."""
    (left,) = _numbers(group / limit)
    with suppress(OSError, ValueError):
        left -= _numbers(group / usage)[0]
        statistics = dict(line.split() for line in (group / "memory.stat").read_text().splitlines())
        left += int(statistics.get(cached, 0))
    return left


def free_memory() -> int:
    import psutil

    limits = [psutil.virtual_memory().available]
    for group in _groups("memory"):
        for names in (
            ("memory.max", "memory.current", "inactive_file"),
            ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"),
        ):
            with suppress(OSError, ValueError):
                limits.append(_left_in(group, *names))
    with suppress(ImportError):  # Windows has no ulimit
        import resource

        if (addresses := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
            limits.append(addresses - psutil.Process().memory_info().vms)
    return max(int(min(limits)), 0)
