"""`segment` beside `detect`, and as tracks grow long or wide."""

import _thread
import signal
import threading
import time
import tracemalloc
from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np

import linwalk_fast as lw
from perf.bench_data import fresh_detect, ragged_table, zigzags
from perf.signals import wandering
from perf.timing import race, table


def speed() -> None:
    tracks = ragged_table(10_000)
    segment = partial(lw.segment, progress=False)
    seconds = race(
        {
            "detect": partial(fresh_detect, tracks),
            "segment": partial(segment, tracks),
            'segment, noise="white"': partial(segment, tracks, noise="white"),
            'segment, noise="shared"': partial(segment, tracks, noise="shared"),
        },
        3,
    )
    table(
        ["10,000 tracks", "s", "time / detect"],
        ([k, s, s / seconds["detect"]] for k, s in seconds.items()),
    )


def long_tracks() -> None:
    segment = partial(lw.segment, progress=False)
    segment(zigzags(1, 400, 200))

    def row(length: int, every: int | None) -> list[object]:
        track = wandering(np.random.default_rng(0), (1, length, 2), 0.1)[0]
        if every:
            track = zigzags(1, length, every)[0]
        tracemalloc.start()
        start = time.perf_counter()
        found = segment(track, keep_process=False).sizes["change"]
        seconds = time.perf_counter() - start
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        changes = (length - 31) // every if every else 0
        return [f"{length:,}", changes, found, seconds / length * 1e6, peak // length]

    cases = ((10**power, every) for every in (None, 200) for power in (5, 6, 7))
    table(["T", "changes", "found", "µs a sample", "peak bytes a sample"], (row(*c) for c in cases))


def wide_tracks() -> None:
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job starts deaf to it

    def row(dim: int) -> list[object]:
        tracks = wandering(np.random.default_rng(0), (1, 20_000, dim), 0.1)
        call = partial(lw.segment, tracks, progress=False)
        seconds = race({"whole": call}, 1)["whole"]
        waits = [_wait_after_ctrl_c(call, share * seconds) for share in (0.05, 0.2, 0.4, 0.6)]
        return [dim, seconds, max(waits)]

    table(
        ["components of 20,000 samples", "s", "longest wait after Ctrl-C, s"], map(row, (25, 250))
    )


def _wait_after_ctrl_c(call: Callable[[], object], after: float) -> float:
    start = time.perf_counter()
    threading.Timer(after, _thread.interrupt_main).start()
    with suppress(KeyboardInterrupt):
        call()
    return time.perf_counter() - start - after
