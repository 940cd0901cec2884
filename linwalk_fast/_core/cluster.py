"""Running tasks on a Dask cluster, so that they stop when they are no longer wanted."""

import secrets
import threading
import time
from collections.abc import Callable, Generator, Iterable
from contextlib import suppress
from itertools import islice
from typing import TYPE_CHECKING, Any, Generic, TypeVar

from linwalk_fast._core.release import release
from linwalk_fast._core.warnings import warn
from linwalk_kernels import parallel
from linwalk_kernels.errors import BackendError, BackendWarning

if TYPE_CHECKING:
    from distributed import Client as Client
else:
    Client = Any

T = TypeVar("T")
R = TypeVar("R")

_RETRIES = 2  # of a task that failed; its worker may have died, or run out of memory
_POLL_SECONDS = 0.25  # between a worker's looks at whether its task was cancelled
_RECOUNT_SECONDS = 0.5  # between counts of the workers, as each is a round trip to the scheduler
_PATIENCE_SECONDS = 15.0  # without any worker, before the user is told


def cluster_threads(client: Client) -> int:
    """The threads of all workers together, and at least 1. Refuses what is no Dask client."""
    if not hasattr(client, "nthreads"):
        raise ValueError(f"client must be a distributed.Client; got {type(client).__name__}.")
    return max(sum(client.nthreads().values()), 1)


def _run(clients_release: str, work: Callable[[T], R], task: T) -> R:
    """Do one task on a worker, and stop its kernels if the task is cancelled.

    Dask cannot interrupt a thread, so a watcher raises the kernels' stop flag instead. That also
    serves where the client has died, and so cannot say anything.
    """
    from distributed import get_worker

    _check_release(clients_release, release(), "A worker")
    worker = get_worker()
    key = worker.get_current_task()
    done = threading.Event()

    def watch(stop: parallel.StopFlag) -> None:
        while not done.wait(_POLL_SECONDS):
            if getattr(worker.state.tasks.get(key), "state", None) == "cancelled":
                stop[0] = 1

    with parallel.stoppable() as stop:
        threading.Thread(target=watch, args=(stop,), daemon=True).start()
        try:
            return work(task)
        finally:
            done.set()


def _check_release(ours: str, theirs: str, who: str) -> None:
    """Refuse a worker whose release differs from the client's."""
    if theirs != ours:
        raise BackendError(
            f"{who} has linwalk_fast {theirs}, but the client has {ours}, and their results may "
            "not match. Install the same release on all, and restart the workers."
        )


def _check_workers(client: Client) -> None:
    """Check every worker's release before any work is sent, as another may not even unpack it."""

    def workers_release() -> str:  # a local function is sent whole, so it runs on any worker
        from importlib import import_module

        with suppress(ImportError):
            return str(import_module("linwalk_fast._core.release").release())
        with suppress(ImportError):  # version 0.1.0 has no digest
            return str(import_module("linwalk_fast").__version__)
        return "not installed"

    for address, theirs in client.run(workers_release, on_error="ignore").items():
        _check_release(release(), theirs, f"The worker at {address}")


class _Submitted(Generic[T, R]):
    """The tasks of one job that are on the cluster now."""

    def __init__(
        self,
        client: Client,
        work: Callable[[Any], R],
        scatter: bool,
        sent_as: Callable[[T], Any] | None,
    ) -> None:
        self._client = client
        self._work = work
        self._scatter = scatter
        self._sent_as = sent_as
        self._prefix = f"linwalk-{secrets.token_hex(4)}"
        self._running: dict[Any, tuple[T, int]] = {}  # by future: its task, and failures so far
        self._one_ended = threading.Event()

    def __len__(self) -> int:
        return len(self._running)

    def submit(self, task: T, failures: int = 0) -> None:
        """Send a task off. Data that were lost once go in the graph, where they can wait."""
        sent: Any = self._sent_as(task) if self._sent_as else task
        if self._scatter and not failures:
            with suppress(TimeoutError, OSError):
                sent = self._client.scatter([task], hash=False, timeout=1)[0]
        key = f"{self._prefix}-{secrets.token_hex(8)}"
        future = self._client.submit(_run, release(), self._work, sent, key=key)
        self._running[future] = task, failures
        future.add_done_callback(lambda _: self._one_ended.set())

    def collect(self) -> list[tuple[T, R]]:
        """Wait up to a second for tasks to end. Returns their results, and retries failures."""
        self._one_ended.wait(1.0)
        self._one_ended.clear()
        ended = [future for future in self._running if future.done()]
        succeeded = [future for future in ended if future.status == "finished"]
        results = self._client.gather(succeeded, errors="skip")  # one round trip for all
        all_arrived = len(results) == len(ended)

        finished = []
        for k, future in enumerate(ended):
            task, failures = self._running.pop(future)
            try:
                finished.append((task, results[k] if all_arrived else future.result()))
            except Exception as error:
                would_fail_again = isinstance(error, ValueError) or self._client.status != "running"
                if failures == _RETRIES or would_fail_again:
                    if not would_fail_again:  # one of another release may have joined meanwhile
                        _check_workers(self._client)
                    raise
                self.submit(task, failures + 1)
        return finished

    def cancel(self) -> None:
        if self._running and self._client.status == "running":
            self._client.cancel(list(self._running))


def completed_on_cluster(
    client: Client,
    work: Callable[[Any], R],
    tasks: Iterable[T],
    *,
    scatter: bool = False,
    sent_as: Callable[[T], Any] | None = None,
) -> Generator[tuple[T, R], None, None]:
    """Yield each task with its result as it finishes on a Dask cluster, like `parallel.completed`.

    Only about two tasks for each thread are submitted at a time, so memory stays bounded. With
    `scatter`, tasks go straight to the workers and not through the scheduler. A task that fails, or
    whose data were lost with a worker, is tried again. Closing the generator cancels the rest.
    `sent_as` gives what the work gets in place of a task; it may hold futures.
    """
    _check_workers(client)
    waiting = iter(tasks)
    submitted = _Submitted(client, work, scatter, sent_as)
    finished: list[tuple[T, R]] = []
    threads = sum(client.nthreads().values())
    last_counted = last_had_workers = time.monotonic()
    warned = False
    try:
        while True:
            if time.monotonic() - last_counted > _RECOUNT_SECONDS:  # workers may join and leave
                threads = sum(client.nthreads().values())
                last_counted = time.monotonic()
            wanted = 2 * threads + 2 if threads else 1  # one task makes an adaptive cluster grow
            for task in islice(waiting, max(wanted - len(submitted), 0)):
                submitted.submit(task)
            yield from finished  # only now, so that the workers are busy meanwhile
            if not submitted:
                return

            if threads:
                last_had_workers = time.monotonic()
                warned = False
            elif not warned and time.monotonic() - last_had_workers > _PATIENCE_SECONDS:
                warn(
                    "The Dask cluster has no workers, so the job waits. Start some, or press "
                    "Ctrl-C.",
                    BackendWarning,
                )
                warned = True
            finished = submitted.collect()
    finally:
        submitted.cancel()
