"""Timing and printing."""

import time
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor

from linwalk_kernels.limits import available_threads

THREADS = available_threads()


def race(contestants: Mapping[str, Callable[[], object]], rounds: int = 7) -> dict[str, float]:
    """Each one's best time after a warm-up. They take turns, to share any disturbance."""
    times: dict[str, list[float]] = {name: [] for name in contestants}
    for _ in range(rounds + 1):
        for name, run in contestants.items():
            start = time.perf_counter()
            result = run()
            times[name].append(time.perf_counter() - start)
            del result
    return {name: min(seconds[1:]) for name, seconds in times.items()}


def on_threads(work: Callable[[int], object], threads: int) -> list[object]:
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(work, range(threads)))


def table(header: Iterable[str], rows: Iterable[Iterable[object]]) -> None:
    header = list(header)
    for row in header, ["---"] * len(header):
        print("|", " | ".join(row), "|")
    for row in rows:
        print(
            "|",
            " | ".join(f"{c:.3g}" if isinstance(c, float) else str(c) for c in row),
            "|",
            flush=True,
        )
