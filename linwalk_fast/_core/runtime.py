"""Where a job runs: the backend, the threads, and the pieces that it is cut into.

The *cost* of work is a rough estimate of its time on one CPU core, in nanoseconds.
"""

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
from linwalk_kernels.integers import ceil_div, round_up
from linwalk_kernels.limits import available_threads
from linwalk_kernels.protocol import Backend

R = TypeVar("R")

_SHORTEST_TASK = 1e8  # nanoseconds of work that are worth sending to a worker
_BRIEF = 2e6  # nanoseconds of work that are not worth starting threads for
_TASKS_PER_THREAD = 4  # on a cluster, so that slow workers do not hold up the job
_PATHS_PER_VECTOR = 16  # a task of a multiple of this many paths wastes no lane on any CPU
_LONG = 3600.0  # seconds
GPU_SPEED = 100  # cores that one GPU is taken to be worth


def warn_if_long(total: int, unit: str, cost: float, workers: int, backend: str) -> None:
    """Warn if `total` items of this cost will take over an hour; a zero may be too many."""
    on_gpus = backend.startswith("cuda")
    speed = GPU_SPEED if on_gpus else 1
    hours = total * cost * 1e-9 / workers / speed / _LONG
    if hours < 1:
        return
    if hours >= 2 * 24 * 365:
        duration = f"{hours / (24 * 365):,.0f} years"
    elif hours >= 2 * 24:
        duration = f"{hours / 24:,.0f} days"
    else:
        duration = f"{hours:,.0f} hours"
    where = "on GPUs" if on_gpus else f"on {counted(workers, 'thread')}"
    message = f"{total:,} {unit} will take very roughly {duration} {where}."
    if unit == "paths":
        message += ' For a small alpha, sampler="importance" needs far fewer.'
    warn(message, BackendWarning)


@dataclass(frozen=True)
class Runtime:
    """The checked arguments that say where a job is to run, and whether to show its progress."""

    backend: str  # as the user named it, so perhaps "auto"
    threads: int
    progress: bool | None = False
    client: Client | None = field(default=None, compare=False)  # for simulations, if any

    @classmethod
    def of(
        cls, backend: str, threads: int | None, progress: bool | None, client: Client | None = None
    ) -> "Runtime":
        """Check a user's arguments. By default a job gets all threads that the process may use."""
        if client is not None:
            cluster_threads(client)
        n_threads = available_threads() if threads is None else threads
        return cls(
            check_name(backend), checks.whole("threads", n_threads, 1, 4096), progress, client
        )

    def choose(self, cost: float) -> Backend:
        """The backend for a job of this cost. "auto" takes a GPU only where it would pay."""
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
        """Call `work(start, stop)` on local threads, over `total` items of this cost each.

        Returns the results in order. All pieces but the last hold a `multiple` of so many items.
        """
        workers = backend.workers(self.threads)
        warn_if_long(total, unit, cost, workers, backend.name)
        is_brief = total * cost <= _BRIEF
        items_per_task = max(backend.grain / cost, 1)
        n_pieces = math.ceil(total / items_per_task)
        if not is_brief:
            n_pieces = round_up(n_pieces, workers)  # so that all workers end together
        size = round_up(ceil_div(total, max(n_pieces, 1)), multiple)
        pieces = list(parallel.spans(0, total, max(size, 1)))
        with backend.session(), progress_of(total, unit, self.progress) as advance:
            return parallel.run(work, pieces, workers, advance, brief=is_brief)

    def simulate(
        self, work: Callable[[Backend, int, int], R], paths: int, cost: float
    ) -> tuple[list[R], str]:
        """Call `work(backend, first, count)` over all paths, here or on the cluster.

        Returns the results in order, and the names of the backends that gave them.
        """
        if self.client is not None:
            return self._simulate_on_cluster(self.client, work, paths, cost)
        backend = self.choose(paths * cost)

        def piece(start: int, stop: int) -> R:
            return work(backend, start, stop - start)

        results = self.spread(piece, paths, "paths", backend, cost, multiple=backend.path_multiple)
        return results, backend.name

    def _simulate_on_cluster(
        self, client: Client, work: Callable[[Backend, int, int], R], paths: int, cost: float
    ) -> tuple[list[R], str]:
        """`simulate` with a few tasks for each thread of the cluster, if the job has that many."""
        threads = cluster_threads(client)
        warn_if_long(paths, "paths", cost, threads, self.backend)
        n_tasks = min(math.ceil(paths * cost / _SHORTEST_TASK), _TASKS_PER_THREAD * threads)
        size = round_up(ceil_div(paths, n_tasks), _PATHS_PER_VECTOR)
        spans = list(parallel.spans(0, paths, size))
        finished = completed_on_cluster(client, OnWorker(work, self.backend, paths * cost), spans)

        results = {}
        backends = set()
        with closing(finished), progress_of(paths, "paths", self.progress) as advance:
            for (start, stop), (result, backend) in finished:
                results[start] = result
                backends.add(backend)
                advance(stop - start)
        return [results[start] for start, _ in spans], ",".join(sorted(backends))


@dataclass(frozen=True)
class OnWorker(Generic[R]):
    """Runs a range of paths on one thread of whichever worker gets it, on that one's CPU or GPU."""

    work: Callable[[Backend, int, int], R]
    backend: str
    job_cost: float  # of the whole job, by which "auto" chooses

    def __call__(self, span: tuple[int, int]) -> tuple[R, str]:
        start, stop = span
        backend = choose(self.backend, self.job_cost)
        with backend.session():
            return self.work(backend, start, stop - start), backend.name
