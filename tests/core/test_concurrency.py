import multiprocessing
import signal
import subprocess
import sys
import threading
import time
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import linwalk_fast as lw
from tests.helpers import slow, turning


def simulate(seed=0, threads=None):
    return lw.null_maxima(300, [10, 40], n_paths=30_011, seed=seed, threads=threads, backend="cpu")[
        "maximum"
    ].values


def test_bits_do_not_depend_on_threads():
    for threads in 2, 3, 16:
        np.testing.assert_array_equal(simulate(threads=threads), simulate(threads=1))


def test_calls_from_threads():
    def work(seed):
        return lw.detect(turning(seed=0), 30, n_paths=20_000, seed=seed % 3, backend="cpu")

    lw.clear_cache()
    with ThreadPoolExecutor(8) as pool:
        results = list(pool.map(work, range(24)))
    lw.clear_cache()
    assert all(result.identical(work(seed)) for seed, result in enumerate(results))


@pytest.mark.filterwarnings("ignore:.*multi-threaded.*fork")
def test_fork_while_another_thread_works():
    busy = threading.Thread(
        target=lw.null_maxima,
        args=(300, 10),
        kwargs={"dim": 4, "n_paths": 300_000, "backend": "cpu"},
    )
    expected = simulate(1)
    busy.start()
    with multiprocessing.get_context("fork").Pool(2) as pool:
        for result in pool.map_async(simulate, [1, 1]).get(120):
            np.testing.assert_array_equal(result, expected)
    busy.join()


@pytest.mark.parametrize(
    "call",
    [
        "null_maxima(length, 30, n_paths=16, **options)",
        "threshold(400, 30, n_paths=min(length, 2 * 10**8), **options)",
        "quantile_table([400], [30], n_paths=length, **options)",
    ],
)
@pytest.mark.parametrize("threads", [1, *slow(2)])
def test_ctrl_c_stops_a_long_job(call, threads):
    code = (
        "import signal, linwalk_fast as lw\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        f"options = dict(threads={threads}, backend='cpu')\n"
        "for length in 1000, 10**10:\n"
        f"    lw.{call}\n"
        "    print('warm', flush=True)"
    )
    with subprocess.Popen(
        [sys.executable, "-c", code], stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    ) as run:
        try:
            assert run.stdout.readline() == "warm\n"
            time.sleep(0.7)
            run.send_signal(signal.SIGINT)
            # Left alone it would run for minutes; perf/ measures how soon it stops.
            assert "KeyboardInterrupt" in run.communicate(timeout=15)[1]
        finally:
            run.kill()


@pytest.mark.parametrize(("length", "n_paths"), [(400, 10**6), (10**7, 16)])
def test_maxima_need_little_memory_beyond_the_result(length, n_paths):
    simulate()
    tracemalloc.start()
    lw.null_maxima(length, [30, 150], n_paths=n_paths, threads=2, backend="cpu")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4 * n_paths + 3e6
