"""Run serial kernels on threads that live for one call, so fork and nested use are safe."""

import itertools
import threading
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import closing, contextmanager
from queue import Empty, SimpleQueue
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

T = TypeVar("T")
R = TypeVar("R")

StopFlag = NDArray[np.uint8]

_POLL = 0.25  # seconds between the waiting thread's chances to see Ctrl-C
_PATIENCE = 0.5  # seconds to wait for all workers after Ctrl-C
_worker = threading.local()
_NEVER_STOP = np.zeros(1, np.uint8)


def stop_flag() -> StopFlag:
    """Return a byte that turns non-zero when this thread's work is no longer wanted.

    Kernels poll it, as they cannot be interrupted.
    """
    return getattr(_worker, "stop", _NEVER_STOP)


@contextmanager
def stoppable() -> Iterator[StopFlag]:
    """Give this thread of someone else's pool a flag that another thread can set."""
    _worker.stop = np.zeros(1, np.uint8)
    try:
        yield _worker.stop
    finally:
        del _worker.stop


def on_fresh_thread(work: Callable[[], R]) -> R:
    """Run `work` on a new thread and return its result; for work that sets a thread's state.

    It is stopped when this thread's own work would be.
    """
    inherited = hasattr(_worker, "stop")
    stop = stop_flag() if inherited else np.zeros(1, np.uint8)
    with ThreadPoolExecutor(1, "linwalk", setattr, (_worker, "stop", stop)) as pool:
        try:
            return pool.submit(work).result()
        finally:
            if not inherited:
                stop[0] = 1


def raise_if_stopped() -> None:
    """Raise CancelledError if this thread's work is no longer wanted."""
    if stop_flag()[0]:
        raise CancelledError


def spans(start: int, stop: int, size: int) -> Generator[tuple[int, int], None, None]:
    """Cut [start, stop) into pieces of at most `size`, and end early if the job is stopped."""
    for first in range(start, stop, size):
        raise_if_stopped()
        yield first, min(first + size, stop)


def completed(
    work: Callable[[T], R], tasks: Iterable[T], threads: int
) -> Generator[tuple[T, R], None, None]:
    """Yield results as they finish, with few tasks in flight. Closing it stops running kernels.

    The calling thread only waits, so Ctrl-C reaches it at once.
    """
    # A worker of another pool does the tasks itself, so that threads do not multiply.
    if hasattr(_worker, "stop"):
        yield from ((task, work(task)) for task in tasks)
        return
    # Ctrl-C may strike between any two lines. An executor's `wait` can then be left holding a lock
    # that its worker needs, and the two wait for each other. These queues hold none.
    stop = np.zeros(1, np.uint8)
    waiting = iter(tasks)
    running = 0
    due: SimpleQueue[tuple[T] | None] = SimpleQueue()
    done: SimpleQueue[tuple[T, R] | BaseException] = SimpleQueue()
    workers: list[threading.Thread] = []
    patience = None

    def serve() -> None:
        """Do tasks from `due` until told to stop, and put each result or exception in `done`."""
        _worker.stop = stop
        while (task := due.get()) and not stop[0]:
            try:
                done.put((task[0], work(task[0])))
            except BaseException as error:
                done.put(error)

    def hand_out(count: int) -> int:
        """Queue up to `count` more tasks, starting threads as needed; return how many."""
        given = list(itertools.islice(waiting, count))
        for task in given:
            due.put((task,))
            if len(workers) < threads:
                workers.append(threading.Thread(target=serve, name="linwalk", daemon=True))
                workers[-1].start()
        return len(given)

    try:
        running = hand_out(2 * threads)
        while running:
            try:
                outcome = done.get(timeout=_POLL)
            except Empty:
                continue
            if isinstance(outcome, BaseException):
                raise outcome
            running += hand_out(1) - 1
            yield outcome
    except KeyboardInterrupt:
        patience = _PATIENCE / threads  # a thread that is compiling cannot be stopped, only left
        raise
    finally:
        stop[0] = 1
        for _ in workers:
            due.put(None)
        for worker in filter(threading.Thread.is_alive, workers):
            worker.join(patience)


def in_order(
    work: Callable[[T], R], tasks: Iterable[T], threads: int
) -> Generator[tuple[T, R], None, None]:
    """Yield (task, work(task)) in the order of the tasks, computed on several threads.

    A result that comes early waits for those before it.
    """
    early = {}
    due = 0
    with closing(completed(lambda each: work(each[1]), enumerate(tasks), threads)) as finished:
        for (number, task), result in finished:
            early[number] = task, result
            while due in early:
                yield early.pop(due)
                due += 1


def run(
    work: Callable[[int, int], R],
    pieces: Sequence[tuple[int, int]],
    threads: int,
    advance: Callable[[int], None] | None = None,
    *,
    brief: bool = False,
) -> list[R]:
    """Apply `work(start, stop)` to each piece, and return the results in the pieces' order.

    A single `brief` piece is not worth a thread.
    """
    if brief and len(pieces) == 1:
        return [work(*pieces[0])]
    results = {}
    with closing(completed(lambda piece: work(*piece), pieces, threads)) as finished:
        for piece, result in finished:
            results[piece] = result
            if advance:
                advance(piece[1] - piece[0])
    return [results[piece] for piece in pieces]
