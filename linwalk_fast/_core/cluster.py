"""Running tasks on a Dask cluster, so that they stop when they are no longer wanted."""

import secrets
import threading
import time
from collections.abc import Callable, Generator, Iterable
from contextlib import suppress
from itertools import islice
from typing import TYPE_CHECKING, Any, TypeVar

from linwalk_fast._core.warnings import warn
from linwalk_fast._version import __version__
from linwalk_kernels import parallel
from linwalk_kernels.errors import BackendError, BackendWarning

if TYPE_CHECKING:
    from distributed import Client as Client
else:
    Client = Any

T = TypeVar("T")
R = TypeVar("R")

_RETRIES = 2
_POLL_SECONDS = 0.25
_PATIENCE_SECONDS = 15.0


def cluster_threads(client: Client) -> int:
    if not hasattr(client, "nthreads"):
        raise ValueError(f"client must be a distributed.Client; got {type(client).__name__}.")
    return max(sum(client.nthreads().values()), 1)


def _release() -> str:
    return __version__


def _run(release: str, work: Callable[[T], R], task: T) -> R:
    """On a worker. Dask cannot interrupt a thread, so a watcher stops the kernels instead.

    That also serves where the client has died, and so cannot say anything.
    """
    from distributed import get_worker

    _check_release(release, _release(), "A worker")
    worker = get_worker()
    done = threading.Event()
    key = worker.get_current_task()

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
    if theirs != ours:
        raise BackendError(
            f"{who} has linwalk_fast {theirs}, but the client has {ours}, and their results "
            "may not "
            "match. Install the same release on all, and restart the workers."
        )


def _check_workers(client: Client) -> None:
    """Before any work is sent, as another release may not even be able to unpack it."""

    def release() -> str:  # a local function is sent whole, and needs nothing on the other side
        try:
            return str(__import__("linwalk_fast").__version__)
        except ImportError:
            return "not installed"

    for address, theirs in client.run(release, on_error="ignore").items():
        _check_release(__version__, theirs, f"The worker at {address}")


def completed_on_cluster(
    client: Client, work: Callable[[T], R], tasks: Iterable[T], *, scatter: bool = False
) -> Generator[tuple[T, R], None, None]:
    """`parallel.completed` on Dask. With `scatter`, tasks go straight to the workers.

    A task that fails, or whose data was lost with a worker, is tried again.
    """
    from distributed import Future

    _check_workers(client)
    waiting = iter(tasks)
    prefix = f"linwalk-{secrets.token_hex(4)}"
    running: dict[Future[Any], tuple[T, int]] = {}
    woken = threading.Event()

    def submit(task: T, failures: int) -> None:
        # Data that was lost once goes in the graph, where it waits for a worker as long as needed.
        sent: Any = task
        if scatter and not failures:
            with suppress(TimeoutError, OSError):
                sent = client.scatter([task], hash=False, timeout=1)[0]
        key = f"{prefix}-{secrets.token_hex(8)}"
        future = client.submit(_run, __version__, work, sent, key=key)
        running[future] = task, failures
        future.add_done_callback(lambda _: woken.set())

    last_served = time.monotonic()
    warned = False
    finished: list[tuple[T, R]] = []
    try:
        while True:
            # Asked afresh, since workers may join and leave while the job runs.
            threads = sum(client.nthreads().values())
            if threads or not running:
                for task in islice(
                    waiting, max(2 * threads + 2 - len(running), 0) if threads else 1
                ):
                    submit(task, 0)
            yield from finished
            if not running:
                return
            if threads:
                last_served = time.monotonic()
                warned = False
            elif not warned and time.monotonic() - last_served > _PATIENCE_SECONDS:
                warn(
                    "The Dask cluster has no workers, so the job waits. Start some, or press "
                    "Ctrl-C.",
                    BackendWarning,
                )
                warned = True
            woken.wait(1.0)
            woken.clear()
            ended = [future for future in running if future.done()]
            results = client.gather([f for f in ended if f.status == "finished"], errors="skip")
            complete = len(results) == len(ended)
            finished = []
            for k, future in enumerate(ended):
                task, failures = running.pop(future)
                try:
                    finished.append((task, results[k] if complete else future.result()))
                except Exception as error:
                    if (
                        failures == _RETRIES
                        or isinstance(error, ValueError)
                        or client.status != "running"
                    ):
                        raise
                    submit(task, failures + 1)
    finally:
        if running and client.status == "running":
            client.cancel(list(running))
