"""The host's own work in a GPU job, beside an estimate of the kernels' time. No GPU is used.

The real launcher runs on the tests' stand-in for CuPy, with kernels that do nothing and copies that
deliver results which the CPU made beforehand. What is timed is therefore Python and those copies.
"""

from contextlib import ExitStack
from functools import cache, partial
from unittest import mock

import numpy as np

import linwalk_fast as lw
from linwalk_kernels import backend
from linwalk_kernels.cuda import device, null
from linwalk_kernels.jobs import Cells, Estimator, NullJob
from linwalk_kernels.null.histogram import Histogram
from perf import gpu_code
from perf.timing import race, table
from tests.standin import fake_cupy, host

JOB = NullJob(Estimator.SLOPE, 2, 0, studentized=True)


@cache
def _ascending(count: int) -> np.ndarray:
    return np.linspace(2, 6, count, dtype=np.float32)


@cache
def _counted(cells: Cells) -> Histogram:
    return backend.CPU.null_histogram(JOB, cells, 0, 200_000)


def _unfilled(shape: object, dtype: object) -> fake_cupy.ndarray:
    return fake_cupy.ndarray(np.empty(shape, dtype), 0)


def _without_kernels(cells: Cells) -> ExitStack:
    def occupied(*_: object) -> Histogram:
        return Histogram(_counted(cells).keys.copy(), _counted(cells).counts.copy())

    stack = ExitStack()
    for owner, name, replacement in (
        (device, "_import_cupy", lambda: fake_cupy),
        (fake_cupy, "machine", fake_cupy.Machine(memory=40 * 2**30)),
        (fake_cupy, "empty", _unfilled),
        (fake_cupy, "zeros", lambda shape, dtype: fake_cupy.ndarray(np.zeros(shape, dtype), 0)),
        (host, "load", lambda *_: None),
        (host, "launch", lambda *_: None),
        (device.Device, "sorted", lambda _, a: fake_cupy.ndarray(_ascending(len(a._data)), 0)),
        (null, "_download_histogram", occupied),
    ):
        stack.enter_context(mock.patch.object(owner, name, replacement))
    stack.callback(backend.forget_gpus)
    backend.forget_gpus()
    return stack


def host_share() -> None:
    one = Cells((530,), ((30, 50, 100),))
    grid = gpu_code.recipe_grid()

    def threshold(paths: int) -> object:
        lw.clear_cache()
        return lw.threshold(530, one.windows, n_paths=paths, backend="cuda", progress=False)

    def tabulate(paths: int) -> object:
        options = {"n_paths": paths, "backend": "cuda", "progress": False, "sampler": "plain"}
        return lw.quantile_table(grid.lengths, grid.window_sets, **options)

    def row(name: str, call: object, cells: Cells, paths: int) -> list[object]:
        kernels = paths * gpu_code.instructions_a_path(JOB, cells) / gpu_code.A100_ISSUE_RATE
        with _without_kernels(cells):
            seconds = race({"": partial(call, paths)}, 3)[""]
        return [name, f"{paths:,}", seconds * 1e3, kernels * 1e3, seconds / kernels]

    cases = [("threshold, T = 530", threshold, one, 10**n) for n in (6, 7, 8)]
    cases += [("grid.toml", tabulate, grid, 10**n) for n in (7, 8, 9)]
    header = "job", "paths", "host, ms", "kernels at an A100's peak, ms (estimate)", "ratio"
    table(header, (row(*case) for case in cases))
