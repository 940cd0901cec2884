import errno
import importlib
import os
import pickle
import re
import signal
import subprocess
import sys
import time
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import linwalk_fast as lw
from linwalk_kernels.cpu.backend import CpuBackend
from linwalk_kernels.null.histogram import Histogram, Tally
from tests.helpers import noise, table_of, turning

LENGTHS = [50, 100, 200, 400]
SETS = [[10], [10, 30]]
FLAGS = ["table", "-T", "50,100,200,400", "-w", "10", "-w", "10,30", "--backend", "cpu"]


def build(n_paths=20_000, **options):
    return lw.quantile_table(LENGTHS, SETS, n_paths=n_paths, backend="cpu", **options)


@pytest.fixture
def simulated(monkeypatch):
    """The number of paths in each chunk that is simulated."""
    counts = []
    original = CpuBackend.null_histogram

    def counting(self, job, cells, first, count):
        counts.append(count)
        return original(self, job, cells, first, count)

    monkeypatch.setattr(CpuBackend, "null_histogram", counting)
    return counts


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"calibration": "limit", "dim": 3},
        {"model": "rw"},
        {"model": "peaks"},
        {"model": "meanvar", "calibration": "exact"},
        {"model": lw.Rate(step=2)},
        {"model": lw.Direction("lw", 0.5)},
        {"calibration": "ar1", "correlation": 0.3},
    ],
    ids=str,
)
def test_cells_are_within_a_thousandth_of_their_thresholds(options):
    table = lw.quantile_table([200, 19, 60, 61], [[4], [30, 10]], n_paths=3000, **options)
    assert table["threshold"].dims == ("window_set", "length", "alpha")
    assert table["window_set"].values.tolist() == ["4", "10,30"]
    for (label, length), cell in table.stack(cell=["window_set", "length"]).groupby("cell"):
        windows = [int(h) for h in label.split(",")]
        values = cell["threshold"].values.ravel()
        if 2 * windows[-1] + (options.get("model") == "rw") > length:
            assert np.isnan(values).all()
        else:
            direct = lw.threshold(length, windows, alpha=[0.1, 0.05, 0.01], n_paths=3000, **options)
            np.testing.assert_allclose(values, direct["threshold"], atol=0.001, rtol=0)
            np.testing.assert_allclose(
                cell["threshold_error"].values.ravel(), direct["threshold_error"], atol=0.001
            )


@given(st.integers(0, 2**32), st.integers(1, 300))
def test_binning_and_adding_keep_every_order_statistic(seed, paths):
    values = (np.random.default_rng(seed).standard_cauchy((3, paths)) + 4).astype(np.float32)
    values[1] = -np.inf
    total = Histogram.empty()
    for part in np.array_split(values, min(paths, 3), axis=1):
        tally = Tally(3)
        tally.add(part)
        total += pickle.loads(pickle.dumps(tally.histogram()))
    for rank in 1, (paths + 1) // 2, paths:
        expected = np.sort(values)[:, -rank] * [1, np.nan, 1]
        np.testing.assert_allclose(total.largest(rank, 3), expected, atol=0.001, rtol=0)


@pytest.mark.parametrize("counts", [[], [1, 255, 256, 2**16, 2**40]])
def test_a_histogram_travels_whole(counts):
    keys = np.array([0, 1, 2, 2**40, 2**41 + 1][: len(counts)], np.int64)
    arrived = pickle.loads(pickle.dumps(Histogram(keys, np.array(counts, np.int64))))
    assert (arrived.keys.tolist(), arrived.counts.tolist()) == (keys.tolist(), counts)


def test_a_level_of_one_in_100_000_and_flat_memory():
    peaks = []
    for n_paths in 10**6, 10**7:
        lw.quantile_table([20], [10], n_paths=10**4, calibration="limit")
        tracemalloc.start()
        # At T = 2h there is one time, so the maximum is the length of a normal pair.
        table = lw.quantile_table(
            [20], [10], alphas=1e-5, n_paths=n_paths, calibration="limit", backend="cpu", threads=2
        )
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert (
        abs(table["threshold"].item() - stats.chi.isf(1e-5, 2))
        < 3.5 * table["threshold_error"].item()
        < 0.1
    )
    assert peaks[1] < peaks[0] + 2e6


def test_threads_chunks_dask_and_shards_give_one_table(client, linwalk):
    table = build()
    assert table.identical(build(threads=1, chunk_paths=777))
    assert table.identical(build(client=client, chunk_paths=3001))
    linwalk(*FLAGS, "-n", 20_000, "--scheduler", client.scheduler.address, "-o", "dask.nc")
    xr.testing.assert_identical(lw.load("dask.nc"), table)
    for numbers in (2, 0, 1), (1, 2, 3):
        for i in numbers:
            linwalk(*FLAGS, "-n", "2e4", "--shard", f"{i}/3", "-o", f"part{i}")
        linwalk("merge", *(f"part{i}" for i in numbers), "-o", "merged.nc")
        xr.testing.assert_identical(lw.load("merged.nc"), table)


def test_a_table_is_saved_beside_a_default_client(client, tmp_path):
    table = build(1000)
    with dask.config.set(scheduler=client):
        lw.save(table.chunk(), tmp_path / "table.nc")
        xr.testing.assert_identical(lw.load(tmp_path / "table.nc"), table)


def test_merge_names_every_bad_shard(linwalk):
    for i in range(4):
        linwalk(*FLAGS, "-n", 400, "--shard", f"{i}/5", "-o", f"part{i}", "--seed", int(i == 3))
    Path("copy").write_bytes(Path("part0").read_bytes())
    Path("part2").write_bytes(Path("part2").read_bytes()[:-40])
    output = linwalk(
        "merge", "part0", "part1", "part2", "part3", "copy", "-o", "out.nc", fails=True
    )
    for complaint in (
        "part2 is cut short",
        "part3 was made with other settings than part0: its seed is 1, not 0",
        "repeated: part0 and copy",
        "missing shards: 2/5, 3/5, 4/5",
    ):
        assert complaint in output
    assert not Path("out.nc").exists()


def test_a_checkpoint_resumes_extends_and_serves_other_levels(tmp_path, simulated):
    build(5000, checkpoint=tmp_path, chunk_paths=1500)
    for n_paths, new, options in (
        (5000, 0, {"alphas": [0.2]}),
        (8000, 3000, {}),
        (4000, 1000, {}),
        (8000, 0, {}),
    ):
        simulated.clear()
        resumed = build(n_paths, checkpoint=tmp_path, **options)
        assert sum(simulated) == new
        assert resumed.identical(build(n_paths, **options))
    with pytest.raises(ValueError, match="other settings: its seed is 0, not 1"):
        build(5000, checkpoint=tmp_path, seed=1)


def test_a_damaged_chunk_is_simulated_again(tmp_path):
    table = build(3000, checkpoint=tmp_path, chunk_paths=1000)
    chunk = tmp_path / "paths-1000-2000.chunk"
    data = bytearray(chunk.read_bytes())
    data[len(data) // 2] ^= 1
    chunk.write_bytes(data)
    with pytest.warns(lw.InputWarning, match="paths-1000-2000.*again"):
        assert build(3000, checkpoint=tmp_path).identical(table)


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.002)


@pytest.mark.slow
def test_sigkill_loses_only_unfinished_chunks(tmp_path, simulated):
    n_paths = 3_000_000
    size = 20_000
    folder = tmp_path / "checkpoint"
    command = [
        sys.executable,
        "-m",
        "linwalk_fast",
        *FLAGS,
        "-n",
        str(n_paths),
        "--chunk-paths",
        str(size),
        "--checkpoint",
        folder,
        "-o",
        tmp_path / "out.nc",
    ]
    for chunks in 1, 12, 30:
        with subprocess.Popen(command, stderr=subprocess.DEVNULL) as run:
            wait_for(lambda: len(list(folder.glob("*.chunk"))) >= chunks)  # noqa: B023
            run.kill()
        assert run.returncode == -signal.SIGKILL
    assert not (tmp_path / "out.nc").exists()
    finished = len(list(folder.glob("*.chunk")))
    (folder / f".paths-{n_paths - size}-{n_paths}.chunk.0a.tmp").write_bytes(b"half")
    resumed = build(n_paths, checkpoint=folder)
    assert sum(simulated) == n_paths - finished * size
    assert not list(folder.glob("*.tmp"))
    assert resumed.identical(build(n_paths))


@pytest.mark.slow
def test_a_killed_worker_loses_nothing(client, tmp_path):
    victim = next(iter(client.run(os.getpid).values()))
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(
            build, 2_000_000, client=client, checkpoint=tmp_path, chunk_paths=20_000
        )
        wait_for(lambda: len(list(tmp_path.glob("*.chunk"))) >= 10)
        assert not running.done()
        os.kill(victim, signal.SIGKILL)
        assert running.result(120).identical(build(2_000_000))
    client.wait_for_workers(2)


def test_a_full_disk_keeps_what_was_finished(tmp_path, monkeypatch, simulated):
    lw.save(build(1000), old := tmp_path / "table.nc")
    room, fsync = iter(range(8)), os.fsync  # each file and its folder

    def fill_up(descriptor):
        if next(room, None) is None:
            raise OSError(errno.ENOSPC, "No space left on device")
        fsync(descriptor)

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fill_up)
        with pytest.raises(OSError, match=r"No space.*\.chunk"):
            build(checkpoint=tmp_path / "chunks", chunk_paths=1000)
        with pytest.raises(OSError, match=r"No space.*table\.nc"):
            lw.save(build(2000), old)
    assert lw.load(old).attrs["n_paths"] == 1000
    assert not list(tmp_path.rglob("*.tmp"))
    simulated.clear()
    resumed = build(checkpoint=tmp_path / "chunks")
    assert sum(simulated) == 17_000
    assert resumed.identical(build())


def test_a_stored_table_holds_all_that_reproduces_it(tmp_path):
    model = lw.Peaks(two_sided=True)
    lw.save(
        build(2000, model=model, seed=2**64 - 1, calibration="ar1", correlation=0.2),
        tmp_path / "t.nc",
    )
    table = lw.load(tmp_path / "t.nc")
    again = lw.quantile_table(
        table["length"],
        [list(map(int, s.split(","))) for s in table["window_set"].values],
        alphas=table["alpha"],
        model=lw.Peaks(bool(table.attrs["two_sided"])),
        **{
            k: table.attrs[k]
            for k in ("dim", "calibration", "correlation", "n_paths", "seed", "backend")
        },
    )
    xr.testing.assert_identical(again, table)
    (path,) = lw.save(table, tmp_path / "t.csv")
    np.testing.assert_allclose(pd.read_csv(path)["threshold"], table["threshold"].values.ravel())


def test_detect_takes_the_next_longer_cell():
    table = build()
    cells = table["threshold"].sel(window_set="10,30", alpha=0.01)
    for length, tabulated in (100, 100), (101, 200), (400, 400):
        result = lw.detect(noise(length, 2), [30, 10], alpha=0.01, threshold=table)
        assert result["threshold"] == cells.sel(length=tabulated)
        assert 0.01 < result["p_value"] <= 1
    batch = lw.detect(
        table_of({k: noise(k, 2) for k in (30, 150, 500)}), [10, 30], alpha=0.01, threshold=table
    )
    np.testing.assert_array_equal(
        batch["threshold"], [*cells.sel(length=[100, 200]).values, np.nan]
    )
    assert batch["status"].values.tolist() == ["ok", "ok", "beyond_table"]
    one = lw.threshold(200, 30)
    assert lw.detect(turning(), threshold=one)["threshold"] == one["threshold"]


def test_a_rate_table_lends_its_grid():
    table = lw.quantile_table([50, 100], [[5, 12.5]], model="rate", n_paths=2000)
    result = lw.detect(lw.simulate_events(80, rates=20, seed=0), model="rate", threshold=table)
    assert (result.attrs["step"], result["threshold"]) == (
        0.25,
        table["threshold"].sel(length=100, alpha=0.05),
    )


@pytest.mark.parametrize(
    ("made", "used", "message"),
    [
        ({}, {"model": "rw"}, "for model 'lw', not 'rw'"),
        ({}, {"data": noise(200, 3)}, "dimension 2"),
        ({}, {"windows": [30]}, "no window set 30; it has 10; 10,30"),
        ({}, {"windows": None}, "several window sets"),
        ({}, {"alpha": 0.02}, "no alpha=0.02"),
        ({}, {"calibration": "limit"}, "calibration 'exact'"),
        (
            {"calibration": "ar1", "correlation": 0.2},
            {"calibration": "ar1", "correlation": 0.5},
            "correlation '0.2'",
        ),
        ({}, {"data": noise(401, 2)}, "no length that reaches"),
        (
            {"model": "peaks"},
            {"data": noise(200), "model": lw.Peaks(two_sided=True)},
            "two_sided=False",
        ),
    ],
)
def test_a_table_for_another_test_is_refused(made, used, message):
    with pytest.raises(ValueError, match=message):
        lw.detect(
            **{"data": noise(200, 2), "windows": [10, 30], "threshold": build(1000, **made)} | used
        )


def test_grids_come_from_toml(linwalk):
    Path("grid.toml").write_text(
        'lengths = "50:60:5"\nwindow_sets = [[10], "10,20"]\nalphas = [0.1]\nmodel = '
        '"peaks"\ntwo_sided = true\nn_paths = 1e3\nseed = 4'
    )
    output = linwalk("table", "grid.toml", "--seed", 5, "-o", "t.nc")
    expected = lw.quantile_table(
        [50, 55, 60], [[10], [10, 20]], alphas=[0.1], model=lw.Peaks(True), n_paths=1000, seed=5
    )
    xr.testing.assert_identical(lw.load("t.nc"), expected)
    assert "1,000 of 1,000 paths (100%), 0:00:00 remaining" in output
    assert "\r" not in output
    Path("grid.toml").write_text("lenghts = [5]")
    assert "unknown keys ['lenghts']" in linwalk("table", "grid.toml", fails=True)


def test_a_terminal_gets_a_bar_with_the_time_remaining(capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    build(progress=True)
    assert re.search(r"\r100%.*20.0k/20.0k \[\d\d:\d\d<00:00", capsys.readouterr().err)


def test_a_log_gets_lines_even_if_a_library_imported_the_notebook_kernel(capsys):
    importlib.import_module("ipykernel.kernelapp")
    build(progress=True)
    log = capsys.readouterr().err
    assert "20,000 of 20,000 paths (100%)" in log
    assert "\r" not in log
