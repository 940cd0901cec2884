"""Where a job runs: the backend, the threads, and the pieces that it is cut into."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

from linwalk_fast import _checks
from linwalk_fast._progress import progress_of
from linwalk_kernels import parallel
from linwalk_kernels.backend import Backend, check_name, choose

T = TypeVar("T")
R = TypeVar("R")

_BRIEF = 2e6  # nanoseconds of work that are not worth starting threads for


@dataclass(frozen=True)
class Runtime:
    backend: str
    threads: int
    progress: bool | None = False

    @classmethod
    def of(cls, backend: str, threads: int | None, progress: bool | None) -> "Runtime":
        count = parallel.available_threads() if threads is None else threads
        return cls(check_name(backend), _checks.whole("threads", count, 1, 4096), progress)

    def choose(self, cost: float) -> Backend:
        """The backend for a job of `cost` nanoseconds on one core."""
        return choose(self.backend, cost / self.threads)

    def spread(
        self,
        work: Callable[[int, int], R],
        total: int,
        unit: str,
        backend: Backend,
        cost: float,
        *,
        multiple: int = 1,
    ) -> list[R]:
        """Call `work(start, stop)` over `total` items that cost `cost` nanoseconds each."""
        workers = backend.workers(self.threads)
        count = math.ceil(total / max(backend.grain / cost, 1))
        if total * cost > _BRIEF:
            count = -(-count // workers) * workers
        size = -(-total // (max(count, 1) * multiple)) * multiple
        pieces = list(parallel.spans(0, total, max(size, 1)))
        with progress_of(total, unit, self.progress) as advance:
            return parallel.run(work, pieces, workers, advance, brief=total * cost <= _BRIEF)
