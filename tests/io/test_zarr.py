"""Zarr stores, and results that are loaded in chunks."""

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib import pyplot

import linwalk_fast as lw


@pytest.fixture(autouse=True)
def _one_thread():
    with dask.config.set(scheduler="synchronous"):
        yield


@pytest.fixture(scope="module")
def found():
    values = np.random.default_rng(0).normal(size=(2, 120, 1))
    values[0, 60:] += 5
    coords = {"track": ["a", "é"], "time": pd.date_range("2020", periods=120, freq="s", unit="ns")}
    data = xr.DataArray(values, coords, ["track", "time", "component"])
    return lw.detect(data, 20, model="mean", threshold=5, keep_process=True)


def paths(n_paths=10, **options):
    return lw.null_paths(40, 5, n_paths=n_paths, chunks={"path": 4}, **options)


@pytest.mark.parametrize("name", ["x.zarr", "x.nc"])
@pytest.mark.parametrize("chunks", [None, "auto", {"track": 2}])
def test_a_result_comes_back_and_serves(tmp_path, found, name, chunks):
    lw.save(found, tmp_path / name)
    back = lw.load(tmp_path / name, chunks)
    assert bool(back["G"].chunks) == (chunks is not None)
    xr.testing.assert_identical(back, found)
    for part, table in lw.tables(found).items():
        if name.endswith("zarr") and part != "tracks":
            pd.testing.assert_frame_equal(lw.tables(back)[part], table)
        assert set(lw.tables(back)[part]) == set(table)
    lw.plot.scores(lw.select_track(back, "a"))
    pyplot.close("all")


def test_no_changes_and_a_quantile_table(tmp_path):
    table = lw.quantile_table([60, 80], [[10]], n_paths=2000, sampler="plain")
    lw.save(table, tmp_path / "t.zarr")
    xr.testing.assert_identical(lw.load(tmp_path / "t.zarr"), table)
    track = np.random.default_rng(1).normal(size=(70, 2))
    result = lw.detect(track, 10, threshold=lw.load(tmp_path / "t.zarr", "auto"))
    assert not result.sizes["change"]
    lw.save(result, tmp_path / "r.zarr")
    xr.testing.assert_identical(lw.load(tmp_path / "r.zarr", "auto"), result)


def test_a_lazy_selection_is_written_by_a_cluster_and_over_itself(tmp_path, client):
    store = tmp_path / "x.zarr"
    with dask.config.set(scheduler=client):
        lw.save(paths().isel(path=slice(1, None)), store)
    lw.save(lw.load(store, {}).isel(path=slice(1, None)), store)
    xr.testing.assert_identical(lw.load(store), paths().isel(path=slice(2, None)))
    assert list(tmp_path.iterdir()) == [store]


def test_a_failed_write_leaves_the_old_store(tmp_path):
    def fail(block):
        if len(block) == 2:
            raise KeyError("the last chunk")
        return block

    store = tmp_path / "x.zarr"
    lw.save(paths(), store)
    broken = paths(seed=1)
    broken["Gamma"].data = broken["Gamma"].data.map_blocks(fail, dtype="f4")
    with pytest.raises(KeyError):
        lw.save(broken, store)
    xr.testing.assert_identical(lw.load(store), paths())
    assert list(tmp_path.iterdir()) == [store]
    (store / "Gamma" / "1.0.0.0").unlink()
    with pytest.raises(ValueError, match="lacks some"):
        lw.load(store)


def test_what_cannot_fit_is_refused_at_once(tmp_path):
    huge = lw.null_paths(4000, 30, n_paths=10**8, chunks={"path": 10**4}, backend="cpu")
    for name in "x.nc", "x.csv":
        with pytest.raises(ValueError, match=r"\.zarr"):
            lw.save(huge, tmp_path / name)
    with pytest.raises(ValueError, match="lacks"):
        lw.plot.scores(huge)


def test_arrays_on_a_gpu_are_saved(tmp_path, machine):
    lw.save(paths(backend="cuda", on_device=True), tmp_path / "x.zarr")
    xr.testing.assert_identical(lw.load(tmp_path / "x.zarr"), paths(backend="cuda"))


def test_the_command_replaces_only_its_own_store(tmp_path, linwalk):
    track = np.random.default_rng(0).normal(size=(90, 2))
    pd.DataFrame(track, columns=["x", "y"]).rename_axis("frame").to_csv("in.csv")
    command = "detect", "in.csv", "-w", 10, "-o"
    for _ in range(2):
        linwalk(*command, "x.zarr")
    assert "change_time" in lw.load("x.zarr")

    lw.save(paths(), "paths.zarr")
    assert "--force" in linwalk(*command, "paths.zarr", fails=True)
    linwalk(*command, "paths.zarr", "--force")

    linwalk(*command, "old")
    (tmp_path / "old").rename("old.zarr")
    assert "would be lost" in linwalk(*command, "old.zarr", "--force", fails=True)
    with pytest.raises(ValueError, match="would be lost"):
        lw.save(paths(), "old.zarr")
    assert (tmp_path / "old.zarr" / "changes.csv").exists()
