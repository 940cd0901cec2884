"""Null maxima against other ways to get them, and against just drawing the noise."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numba
import numpy as np

import linwalk_fast as lw
from linwalk_kernels.cpu.null_paths.normals import TILE, fill_normals
from linwalk_kernels.cpu.null_paths.ring import aligned
from linwalk_kernels.simd.compile import OutFloats, kernel
from linwalk_kernels.simd.lanes import WIDTH
from perf.rivals import array_maxima, prange_maxima
from perf.timing import THREADS, on_threads, race, table

CASES = {
    "400; 30": (400, (30,)),
    "530; 30, 50, 100": (530, (30, 50, 100)),
    "1000; 50, 60 … 150": (1000, tuple(range(50, 151, 10))),
}


@kernel
def _draw(paths: int, length: int, tile: OutFloats) -> None:
    for first in range(0, paths, WIDTH):
        for start in range(0, length, TILE):
            for component in range(2):
                fill_normals(tile, 0, 0, first, component, start, min(TILE, length - start))


def _ours(
    length: int,
    windows: Sequence[int],
    model: str,
    calibration: str,
    paths: int,
    threads: int,
    backend: str = "cpu",
) -> np.ndarray:
    options = {"model": model, "calibration": calibration, "threads": threads, "backend": backend}
    return lw.null_maxima(length, windows, n_paths=paths, progress=False, **options)[
        "maximum"
    ].values


def _compare(name: str, model: str, calibration: str) -> Iterator[list[object]]:
    (length, windows) = CASES[name]
    exact = calibration == "exact"
    few, many = 4096, 65_536  # about equal times, or a busy machine would favour the shorter
    rival = partial(array_maxima, length, windows, model, exact)
    batches = race(
        {str(b): partial(rival, few // 2, b) for b in (64, 128, 256, 512, 1024, 2048)}, 1
    )
    batch = int(min(batches, key=batches.__getitem__))

    def loop(threads: int) -> np.ndarray:
        numba.set_num_threads(threads)
        return prange_maxima(length, np.array(windows), model == "lw", exact, few)

    ours = partial(_ours, length, windows, model, calibration, many)
    for other in rival(few, batch), loop(1):  # a fast wrong answer would prove nothing
        assert abs(other.mean() - ours(THREADS).mean()) < 5 * other.std() / few**0.5

    def contestants(threads: int) -> dict[str, Callable[[], object]]:
        def draw(_: int) -> None:
            _draw(many // threads, length, aligned(TILE * WIDTH, np.float32))

        return {
            f"ours {threads}": partial(ours, threads),
            f"numpy {threads}": lambda: on_threads(
                lambda k: rival(few // threads, batch, k), threads
            ),
            f"prange {threads}": partial(loop, threads),
            f"draw {threads}": lambda: on_threads(draw, threads),
        }

    seconds = race(contestants(1) | contestants(THREADS), 11)
    each = {k: s / (many if k.startswith(("ours", "draw")) else few) for k, s in seconds.items()}
    row: list[object] = [name, f"{model} {calibration}"]
    for threads in 1, THREADS:
        own = each[f"ours {threads}"]
        row += [own * 1e6, *(each[f"{k} {threads}"] / own for k in ("numpy", "prange", "draw"))]
    yield [*row, each["numpy 1"] / own]


def against_peers() -> None:
    cases = itertools.product(CASES, ("lw", "rw"), ("limit", "exact"))
    columns = "µs a path", "× NumPy", "× prange", "generator's share"
    header = ["T; windows", "null", *(f"{c} ({n} thr.)" for n in (1, THREADS) for c in columns)]
    table(
        [*header, f"× NumPy ({THREADS} thr. against 1)"],
        (row for case in cases for row in _compare(*case)),
    )


def gpu() -> None:
    try:
        _ours(400, (30,), "lw", "limit", 1, 1, "cuda")
    except lw.BackendError as error:
        print(f"Not run: {error}")
        return
    import cupy

    def row(name: str, calibration: str) -> list[object]:
        (length, windows) = CASES[name]
        counts = {"cuda": 10**7, "cpu": 10**5, "cupy": 2**19}
        ours = partial(_ours, length, windows, "lw", calibration)
        arrays = partial(array_maxima, length, windows, "lw", calibration == "exact", xp=cupy)
        seconds = race(
            {
                "cuda": partial(ours, counts["cuda"], 2, "cuda"),
                "cpu": partial(ours, counts["cpu"], 2),
                "cupy": lambda: arrays(counts["cupy"], 2**15).get(),
            },
            3,
        )
        each = {k: seconds[k] / counts[k] for k in counts}
        return [
            name,
            calibration,
            each["cuda"] * 1e9,
            each["cpu"] / each["cuda"],
            each["cupy"] / each["cuda"],
        ]

    cases = itertools.product(CASES, ("limit", "exact"))
    table(
        ["T; windows", "lw", "ns a path", "× two CPU threads", "× CuPy arrays"],
        (row(*c) for c in cases),
    )
