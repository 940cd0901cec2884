"""`process` and `detect` on simulated data."""

import tracemalloc
import warnings
from functools import partial

import numpy as np
import pandas as pd

import linwalk_fast as lw
from perf.rivals import array_process
from perf.timing import THREADS, on_threads, race, table

WINDOWS = (30, 50, 100)
warnings.simplefilter("ignore", lw.ModelWarning)


def zigzags(count: int, length: int, every: int) -> np.ndarray:
    points = np.arange(every, length - 30, every)
    directions = np.arange(len(points) + 1) % 2
    return lw.simulate_track(
        length,
        directions=directions,
        speeds=1,
        sigma=1,
        change_points=points,
        n_tracks=count,
        seed=0,
    ).values


def ragged_table(count: int) -> pd.DataFrame:
    """Tracks of 100 to 1,000 samples, each with one turn."""
    rng = np.random.default_rng(0)
    lengths = rng.integers(100, 1001, count)
    track = np.repeat(np.arange(count), lengths)
    frame = np.arange(len(track)) - np.repeat(np.cumsum(lengths) - lengths, lengths)
    x, y = (
        path + rng.normal(size=len(track))
        for path in (frame, np.maximum(frame - lengths[track] // 2, 0))
    )
    return pd.DataFrame({"track": track, "frame": frame, "x": x, "y": y})


def fresh_detect(data: object, **options: object) -> object:
    lw.clear_cache()
    return lw.detect(data, WINDOWS, backend="cpu", progress=False, **options)


def process() -> None:
    tracks = zigzags(10_000, 500, 250)
    ours = partial(lw.process, windows=WINDOWS, backend="cpu", progress=False)
    np.testing.assert_allclose(
        array_process(tracks[:5], WINDOWS)["G"].swapaxes(0, 1), ours(tracks[:5])["G"], atol=1e-5
    )
    size = ours(tracks).nbytes

    def row(threads: int) -> list[object]:
        parts = np.array_split(tracks, threads)
        seconds = race(
            {
                "ours": partial(ours, tracks, threads=threads),
                "lean": partial(ours, tracks, threads=threads, estimates=False),
                "float32": partial(ours, tracks, threads=threads, estimates=False, dtype="float32"),
                "numpy lean": lambda: on_threads(
                    lambda k: array_process(parts[k], WINDOWS, estimates=False), threads
                ),
                "numpy": lambda: on_threads(lambda k: array_process(parts[k], WINDOWS), threads),
                "fill": lambda: on_threads(lambda _: np.ones(size // 8 // threads), threads),
            },
            5,
        )
        own = seconds["ours"]
        return [
            threads,
            own * 1e3,
            seconds["numpy"] / own,
            seconds["lean"] * 1e3,
            seconds["numpy lean"] / seconds["lean"],
            seconds["float32"] * 1e3,
            seconds["numpy"] / seconds["fill"],
        ]

    header = (
        "threads",
        "ms",
        "× NumPy, same threads",
        "ms with estimates=False",
        "× NumPy doing the same",
        "ms in float32 as well",
        f"ceiling: just filling {size / 1e9:.2f} GB",
    )
    table(header, map(row, (1, THREADS)))


def scaling() -> None:
    def process_row(length: int, window: int) -> list[object]:
        track = zigzags(1, length, length // 2)[0]
        seconds = race({"": partial(lw.process, track, window, backend="cpu", threads=1)}, 5)[""]
        return ["process", f"T = {length:,}, h = {window:,}", seconds / length * 1e9]

    def detect_row(length: int) -> list[object]:
        run = partial(
            lw.detect, zigzags(1, length, 200)[0], WINDOWS, threshold=6, backend="cpu", threads=1
        )
        return [
            "detect",
            f"T = {length:,}, {run().sizes['change']:,} changes",
            race({"": run}, 3)[""] / length * 1e9,
        ]

    cases = (10**5, 30), (10**6, 30), (10**7, 30), (10**7, 300), (10**7, 3000), (10**7, 30_000)
    rows = [*(process_row(*case) for case in cases), *map(detect_row, (10**5, 10**6, 10**7))]
    table(["call", "case", "ns a sample, one thread"], rows)


def batch() -> None:
    tracks = ragged_table(10_000)
    shuffled = tracks.sample(frac=1, random_state=0)
    seconds = race(
        {"in order": partial(fresh_detect, tracks), "shuffled": partial(fresh_detect, shuffled)}, 3
    )
    table(["10,000 tracks, with calibration", "s"], seconds.items())

    def row(count: int) -> list[object]:
        data = ragged_table(count)
        seconds = race({"": partial(fresh_detect, data)}, 2)[""]
        tracemalloc.start()
        fresh_detect(data)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return [f"{count:,}", seconds, seconds / count * 1e6, peak / count / 1e3]

    print()
    table(["tracks", "s", "µs a track", "peak kB a track"], map(row, (10_000, 30_000, 100_000)))


def explain() -> None:
    cases = {
        "one track, T = 530": zigzags(1, 530, 150)[0],
        "one track, T = 10⁶, a change every 200": zigzags(1, 10**6, 200)[0],
        "10,000 tracks of 500, one change each": zigzags(10_000, 500, 250),
        "10,000 tracks of 500, a change every 70": zigzags(10_000, 500, 70),
    }

    def row(name: str) -> list[object]:
        run = partial(lw.detect, cases[name], WINDOWS, backend="cpu", progress=False)
        seconds = race({"with": run, "without": partial(run, explain=False)})
        return [name, seconds["without"] * 1e3, seconds["with"] / seconds["without"]]

    table(["threshold already simulated", "ms without", "with / without"], map(row, cases))
