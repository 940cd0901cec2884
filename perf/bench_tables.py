"""Quantile tables: many lengths, memory, and Dask."""

import pickle
import subprocess
import sys
import time
from functools import partial

import linwalk_fast as lw
from linwalk_fast._null.grid import TableGrid
from linwalk_fast._null.table import TableJob
from linwalk_kernels.backend import CPU
from perf.timing import race, table

LENGTHS = range(10, 2001, 10)
SETS = [[30, 50, 100]]
build = partial(lw.quantile_table, backend="cpu", progress=False)


def many_lengths() -> None:
    def row(windows: list[int], calibration: str) -> list[object]:
        options = {"calibration": calibration, "n_paths": 100_000}
        seconds = race(
            {
                "table": partial(build, LENGTHS, [windows], **options),
                "cell": partial(
                    lw.null_maxima, 2000, windows, backend="cpu", progress=False, **options
                ),
            },
            5,
        )
        return [f"{windows} {calibration}", seconds["cell"], seconds["table"] / seconds["cell"]]

    table(
        ["windows", "s for T = 2000 alone", "200 lengths / that"],
        [row([30], "limit"), row(SETS[0], "exact")],
    )


def memory() -> None:
    def peak(call: str) -> float:
        # Unlike getrusage, VmHWM does not inherit the parent's peak.
        status = "print(*[s.split()[1] for s in open('/proc/self/status') if 'VmHWM' in s])"
        code = f"import linwalk_fast as lw; lw.{call}; {status}"
        return int(subprocess.check_output([sys.executable, "-c", code])) / 1e3

    calls = {
        "quantile_table, 20 lengths": (
            "quantile_table(range(210, 401, 10), [30], backend='cpu', n_paths={})"
        ),
        "null_maxima (4 and 40 MB of result)": "null_maxima(400, 30, backend='cpu', n_paths={})",
    }
    for call in calls.values():
        peak(call.format(10**5))  # compiles
    table(
        ["peak MB of the process", "10⁶ paths", "10⁷ paths"],
        ([k, *(peak(c.format(n)) for n in (10**6, 10**7))] for k, c in calls.items()),
    )


def dask() -> None:
    from distributed import Client, LocalCluster

    trial = race({"": partial(build, LENGTHS, SETS, n_paths=500_000, threads=2)}, 1)[""]
    paths = int(500_000 * 60 / trial)
    with (
        LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
        ) as cluster,
        Client(cluster) as client,
    ):
        build(LENGTHS, SETS, n_paths=100_000, client=client)
        start = time.perf_counter()
        local = build(LENGTHS, SETS, n_paths=paths, threads=2)
        middle = time.perf_counter()
        spread = build(LENGTHS, SETS, n_paths=paths, client=client)
        end = time.perf_counter()
        assert local.identical(spread)
        table(
            ["paths", "two threads, s", "two workers, s", "rate"],
            [[f"{paths:,}", middle - start, end - middle, (middle - start) / (end - middle)]],
        )

        job = TableJob.of(
            TableGrid.of(LENGTHS, SETS, "lw", None, None, 0, None), [0.05], 10**10, None
        )
        piece = job.null.histogram(CPU, job.grid.cells, 0, 10**6)
        sent = client.scatter(piece)
        costs = race(
            {
                "scheduling": lambda: client.gather(client.map(int, range(500), pure=False)),
                "receiving": sent.result,
                "adding": lambda: piece + piece,
            }
        )
    _model(
        job,
        2 * (middle - start) / paths,
        costs["scheduling"] / 500 + costs["receiving"] + costs["adding"],
        len(pickle.dumps(piece)),
    )


def _model(job: TableJob, path_seconds: float, client_seconds: float, result_bytes: int) -> None:
    """Workers run in parallel and the client takes one result at a time; the slower decides."""
    print(
        f"\nMeasured: {path_seconds * 1e6:.2f} µs a path on a worker; a result is "
        f"{result_bytes / 1e6:.1f} MB "
        f"and costs the client {client_seconds * 1e3:.0f} ms. Modelled from these, with a 10 "
        "Gbit/s link:\n"
    )
    client_seconds += result_bytes / 1.25e9

    def row(paths: int, workers: int) -> list[object]:
        size = job._chunk_size(paths, workers, "cpu")
        chunks = -(-paths // size)
        each = size * path_seconds
        wall = max(
            -(-chunks // workers) * each + workers * client_seconds, each + chunks * client_seconds
        )
        return [
            f"{paths:.0e}",
            f"{workers:,}",
            each,
            round(wall),
            paths * path_seconds / workers / wall,
        ]

    table(
        ["paths", "workers", "s a chunk", "s in all", "efficiency"],
        (row(n, w) for n in (10**9, 10**11) for w in (10, 100, 1000)),
    )
