"""`segment` beside `detect`, and as tracks grow."""

import time
import tracemalloc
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
        },
        3,
    )
    table(
        ["10,000 tracks", "s", "time / detect"],
        ([k, s, s / seconds["detect"]] for k, s in seconds.items()),
    )

    def row(length: int, every: int | None) -> list[object]:
        track = wandering(np.random.default_rng(0), (1, length, 2), 0.1)[0]
        if every:
            track = zigzags(1, length, every)[0]
        tracemalloc.start()
        start = time.perf_counter()
        found = segment(track, keep_process=False).sizes["change"]
        seconds, peak = time.perf_counter() - start, tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        changes = (length - 31) // every if every else 0
        return [f"{length:,}", changes, found, seconds / length * 1e6, peak // length]

    print()
    cases = ((10**power, every) for every in (None, 200) for power in (4, 5, 6, 7))
    table(["T", "changes", "found", "µs a sample", "peak bytes a sample"], (row(*c) for c in cases))
