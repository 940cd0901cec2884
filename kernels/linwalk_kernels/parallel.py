"""Run serial kernels on threads that live for one call, so fork and nested use are safe."""

import itertools
import os
import threading
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, CancelledError, ThreadPoolExecutor, wait
from contextlib import closing, contextmanager
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

T = TypeVar("T")
R = TypeVar("R")

StopFlag = NDArray[np.uint8]

_worker = threading.local()
_NEVER_STOP = np.zeros(1, np.uint8)


def available_threads() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def stop_flag() -> StopFlag:
    """A byte that turns non-zero when this thread's work is no longer wanted. Kernels poll it."""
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
    """For work that sets a thread's state. It is stopped when this thread's own work would be."""
    inherited = hasattr(_worker, "stop")
    stop = stop_flag() if inherited else np.zeros(1, np.uint8)
    with ThreadPoolExecutor(1, "linwalk", setattr, (_worker, "stop", stop)) as pool:
        try:
            return pool.submit(work).result()
        finally:
            if not inherited:
                stop[0] = 1


def raise_if_stopped() -> None:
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
    if hasattr(_worker, "stop"):
        yield from ((task, work(task)) for task in tasks)
        return
    stop = np.zeros(1, np.uint8)
    waiting = iter(tasks)
    with ThreadPoolExecutor(threads, "linwalk", setattr, (_worker, "stop", stop)) as pool:
        try:
            running = {pool.submit(work, t): t for t in itertools.islice(waiting, 2 * threads)}
            while running:
                for future in wait(running, timeout=0.25, return_when=FIRST_COMPLETED).done:
                    for task in itertools.islice(waiting, 1):
                        running[pool.submit(work, task)] = task
                    yield running.pop(future), future.result()
        finally:
            stop[0] = 1
            pool.shutdown(cancel_futures=True)


def in_order(
    work: Callable[[T], R], tasks: Iterable[T], threads: int
) -> Generator[tuple[T, R], None, None]:
    """Like `completed`, but a result that comes early waits for those before it."""
    early, due = {}, 0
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
