"""Null paths Γ against the least that they could take, and against JAX."""

from functools import partial

import numpy as np

import linwalk_fast as lw
from perf.bench_peers import peer_timings
from perf.timing import THREADS, on_threads, race, table

N_PATHS = 50_000
LENGTH = 530
WINDOWS = [30, 50, 100]


def report() -> None:
    """The floor is the time of the same paths' maxima, plus that of filling a fresh result."""
    options = {"n_paths": N_PATHS, "backend": "cpu", "progress": False}
    paths = partial(lw.null_paths, LENGTH, WINDOWS, **options)
    maxima = partial(lw.null_maxima, LENGTH, WINDOWS, calibration="limit", **options)
    n_values = paths()["Gamma"].size

    def row(threads: int) -> list[object]:
        def fill(_: int) -> np.ndarray:
            return np.ones(n_values // threads, np.float32)

        seconds = race(
            {
                "paths": partial(paths, threads=threads),
                "maxima": partial(maxima, threads=threads),
                "fill": partial(on_threads, fill, threads),
            }
        )
        floor = seconds["maxima"] + seconds["fill"]
        return [threads, *(1e3 * each for each in seconds.values()), seconds["paths"] / floor]

    header = "threads", "null_paths, ms", "null_maxima, ms", "filling, ms", "× their sum"
    table(header, map(row, (1, THREADS)))


def against_jax() -> None:
    """Both have one core. JAX's paths stay in batches, and are not joined into one array."""
    jax = peer_timings("peer_jax.py", ["jax"], length=np.array(LENGTH), windows=np.array(WINDOWS))
    options = {"n_paths": N_PATHS, "backend": "cpu", "progress": False, "threads": 1}
    ours = {
        "paths": partial(lw.null_paths, LENGTH, WINDOWS, **options),
        "maxima": partial(lw.null_maxima, LENGTH, WINDOWS, calibration="limit", **options),
    }
    mean = float(ours["maxima"]()["maximum"].mean())
    for name in "largest", "largest in paths":  # a fast wrong answer would prove nothing
        theirs = np.array(jax[name])
        assert abs(theirs.mean() - mean) < 5 * theirs.std() / len(theirs) ** 0.5

    each = {name: seconds / N_PATHS for name, seconds in race(ours).items()}
    table(
        ["one core", "µs a path", f"JAX {jax['version']}", "ratio"],
        ([name, 1e6 * own, 1e6 * jax[name], jax[name] / own] for name, own in each.items()),
    )
