"""Where a job runs: the backend, the threads, and the pieces that it is cut into."""

import math
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, field
from typing import Generic, TypeVar

from linwalk_fast._core import checks
from linwalk_fast._core.cluster import Client, cluster_threads, completed_on_cluster
from linwalk_fast._core.printable import counted
from linwalk_fast._core.progress import progress_of
from linwalk_fast._core.warnings import warn
from linwalk_kernels import parallel
from linwalk_kernels.backend import check_name, choose
from linwalk_kernels.errors import BackendWarning
from linwalk_kernels.limits import available_threads
from linwalk_kernels.protocol import Backend

R = TypeVar("R")

_SHORTEST_TASK = 1e8  # nanoseconds of work that are worth sending to a worker
_BRIEF = 2e6  # nanoseconds of work that are not worth starting threads for
_LONG = 3600.0  # seconds
GPU_SPEED = 100  # cores that one is taken to be worth


def warn_if_long(total: int, unit: str, cost: float, workers: int, backend: str) -> None:
    """Before a job of `cost` nanoseconds an item starts, in case a zero too many was typed."""
    on_gpus = backend.startswith("cuda")
    if (hours := total * cost * 1e-9 / workers / (GPU_SPEED if on_gpus else 1) / _LONG) < 1:
        return
    spans = ("years", 24 * 365), ("days", 24), ("hours", 0)
    name, length = next(span for span in spans if hours >= 2 * span[1])
    where = "on GPUs" if on_gpus else f"on {counted(workers, 'thread')}"
    warn(
        f"{total:,} {unit} will take very roughly {hours / max(length, 1):,.0f} {name} {where}."
        + ' For a small alpha, sampler="importance" needs far fewer.' * (unit == "paths"),
        BackendWarning,
    )


@dataclass(frozen=True)
class Runtime:
    backend: str
    threads: int
    progress: bool | None = False
    client: Client | None = field(default=None, compare=False)  # for simulations, if any

    @classmethod
    def of(
        cls, backend: str, threads: int | None, progress: bool | None, client: Client | None = None
    ) -> "Runtime":
        if client is not None:
            cluster_threads(client)
        count = available_threads() if threads is None else threads
        return cls(check_name(backend), checks.whole("threads", count, 1, 4096), progress, client)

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
        warn_if_long(total, unit, cost, workers, backend.name)
        count = math.ceil(total / max(backend.grain / cost, 1))
        if total * cost > _BRIEF:
            count = -(-count // workers) * workers
        size = -(-total // (max(count, 1) * multiple)) * multiple
        pieces = list(parallel.spans(0, total, max(size, 1)))
        with backend.session(), progress_of(total, unit, self.progress) as advance:
            return parallel.run(work, pieces, workers, advance, brief=total * cost <= _BRIEF)

    def simulate(
        self, work: Callable[[Backend, int, int], R], paths: int, cost: float
    ) -> tuple[list[R], str]:
        """Call `work(backend, first, count)` over all paths, here or on the cluster.

        Returns the results in order, and the names of the backends that gave them.
        """
        if self.client is None:
            backend = self.choose(paths * cost)
            parts = self.spread(
                lambda a, b: work(backend, a, b - a),
                paths,
                "paths",
                backend,
                cost,
                multiple=backend.path_multiple,
            )
            return parts, backend.name
        warn_if_long(paths, "paths", cost, cluster_threads(self.client), self.backend)
        pieces = min(math.ceil(paths * cost / _SHORTEST_TASK), 4 * cluster_threads(self.client))
        spans = list(parallel.spans(0, paths, -(-paths // (pieces * 16)) * 16))
        finished = completed_on_cluster(
            self.client, OnWorker(work, self.backend, paths * cost), spans
        )
        results = {}
        with closing(finished), progress_of(paths, "paths", self.progress) as advance:
            for span, result in finished:
                results[span] = result
                advance(span[1] - span[0])
        return [results[span][0] for span in spans], ",".join(
            sorted({name for _, name in results.values()})
        )


@dataclass(frozen=True)
class OnWorker(Generic[R]):
    """Runs a range of paths on one thread of whichever worker gets it, on that one's CPU or GPU."""

    work: Callable[[Backend, int, int], R]
    backend: str
    job_cost: float

    def __call__(self, span: tuple[int, int]) -> tuple[R, str]:
        backend = choose(self.backend, self.job_cost)
        with backend.session():
            return self.work(backend, span[0], span[1] - span[0]), backend.name
