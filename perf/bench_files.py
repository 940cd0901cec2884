"""Many files on Dask workers: beside local threads, the client's share, and its memory."""

import multiprocessing
import shutil
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from contextlib import nullcontext
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from distributed import Client, LocalCluster

import linwalk_fast as lw
from perf.timing import table

METHODS = {
    "segment": partial(lw.segment, keep_samples=False, progress=False),
    "detect": partial(lw.detect, windows=[30, 50], backend="cpu", progress=False),
}
REST = {"position_error": 0.3, "dwell": 200}
RUN = {"position_error": 0.3, "speed": 1.5, "dwell": 150}
TRACK_LENGTH = 500
N_DISTINCT = 4  # files, of which all others are copies; as many serve to warm up
MODELLED_WORKERS = 100
SCALE = MODELLED_WORKERS // 2  # each modelled worker gets as many files as a measured one


class Cost(NamedTuple):
    """What one analysis took. All times but the first are seconds of CPU."""

    seconds: float
    client: float
    scheduler: float
    workers: float
    peak_mb: float  # of the client
    warm_mb: float  # its peak before, with libraries and kernels loaded


def write_files(folder: Path, n_files: int, n_rows: int) -> list[Path]:
    folder.mkdir()
    paths = [folder / f"{k:04}.csv" for k in range(n_files)]
    for k, path in enumerate(paths):
        if k >= N_DISTINCT:
            shutil.copy(paths[k % N_DISTINCT], path)
            continue
        tracks = lw.simulate_states(
            [REST, RUN], TRACK_LENGTH, n_tracks=n_rows // TRACK_LENGTH, seed=k
        )
        x, y = tracks.values.reshape(-1, 2).T
        track, frame = np.divmod(np.arange(len(x)), TRACK_LENGTH)
        rows = pd.DataFrame({"track": track, "frame": frame, "x": x, "y": y})
        rows.to_csv(path, index=False, float_format="%.3f")
    return paths


def _peak_mb() -> float:
    """Unlike getrusage, VmHWM does not inherit the parent's peak."""
    return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 1e3


def _cpu_seconds(client: Client | None) -> np.ndarray:
    """Return the CPU time so far of this process, the scheduler, and all workers together."""
    if client is None:
        return np.array([time.process_time(), 0, 0])
    workers = sum(client.run(time.process_time).values())
    return np.array([time.process_time(), client.run_on_scheduler(time.process_time), workers])


def _analyse(method: str, paths: list[Path], address: str | None) -> Cost:
    warnings.simplefilter("ignore", lw.ModelWarning)
    with Client(address) if address else nullcontext() as client:
        analyse = partial(METHODS[method], client=client, threads=None if client else 2)
        analyse(lw.open_tracks(paths[:N_DISTINCT]))
        warm_mb = _peak_mb()
        before = _cpu_seconds(client)
        start = time.perf_counter()
        analyse(lw.open_tracks(paths))
        seconds = time.perf_counter() - start
        return Cost(seconds, *(_cpu_seconds(client) - before), _peak_mb(), warm_mb)


def cost_of(method: str, paths: list[Path], address: str | None = None) -> Cost:
    """Analyse the files from a new process, whose time and memory are the client's alone."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return process.submit(_analyse, method, paths, address).result()


def report(n_files: int = 1000, n_rows: int = 5000, n_large_files: int = 200) -> None:
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "processes": True}
    with (
        tempfile.TemporaryDirectory() as folder,
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
    ):
        address = cluster.scheduler_address
        paths = write_files(Path(folder, "many"), n_files, n_rows)
        local = {method: cost_of(method, paths).seconds for method in METHODS}
        spread = {method: cost_of(method, paths, address) for method in METHODS}
        large_paths = write_files(Path(folder, "large"), n_large_files, 50_000)
        large = cost_of("segment", large_paths, address)

    print(f"{n_files:,} files of {n_rows:,} rows:\n")
    table(
        ["method", "two threads, s", "two workers, s", "rate"],
        ([k, local[k], cost.seconds, local[k] / cost.seconds] for k, cost in spread.items()),
    )
    print()
    table(
        ["CPU seconds", "client", "scheduler", "workers", "the client's share"],
        (
            [k, c.client, c.scheduler, c.workers, c.client / (c.client + c.scheduler + c.workers)]
            for k, c in spread.items()
        ),
    )
    print(f"\nModelled from these for {MODELLED_WORKERS} workers:\n")
    table(
        ["method", "files", "s at best", "s at worst", "efficiency", "workers kept busy"],
        ([method, f"{SCALE * n_files:,}", *_model(cost)] for method, cost in spread.items()),
    )
    print(
        f"\nsegment on {n_large_files} files of 50,000 rows without samples: the client peaks at "
        f"{large.peak_mb:.0f} MB, and at {large.warm_mb:.0f} MB for {N_DISTINCT} files."
    )


def _model(cost: Cost) -> list[object]:
    """The workers share their work evenly, while the client and the scheduler are serial.

    At best the three overlap, and the slowest decides. At worst they take turns.
    """
    parallel = SCALE * cost.workers / MODELLED_WORKERS
    serial = SCALE * cost.client, SCALE * cost.scheduler
    best = max(parallel, *serial)
    worst = parallel + sum(serial)
    efficiency = f"{parallel / worst:.2f} to {parallel / best:.2f}"
    return [best, worst, efficiency, round(SCALE * cost.workers / max(serial))]
