"""Null paths and maxima in chunks, and left on a GPU, are the eager ones."""

import gc

import pytest
import xarray as xr
from numpy.testing import assert_array_equal

import linwalk_fast as lw
from tests.standin import fake_cupy


@pytest.mark.parametrize("model", ["lw", "peaks"])
def test_lazy_paths_are_the_eager_ones(backend, model):
    options = {"model": model, "n_paths": 21, "backend": backend}
    lazy = lw.null_paths(60, [5, 9], chunks={"path": 8, "time": 40}, **options)
    assert lazy["Gamma"].chunks[:3] == ((8, 8, 5), (2,), (40, 20))
    xr.testing.assert_identical(lazy.compute(), lw.null_paths(60, [5, 9], **options))


@pytest.mark.parametrize("model", ["lw", "meanvar"])
def test_lazy_maxima_on_a_cluster_are_the_eager_ones(client, model):
    options = {"model": model, "n_paths": 50, "calibration": "exact"}
    lazy = lw.null_maxima(60, 9, chunks={"path": 7}, **options)
    xr.testing.assert_identical(lazy.compute(scheduler=client), lw.null_maxima(60, 9, **options))


def test_ten_million_paths_are_a_small_graph_with_keys_of_its_own():
    first, again, other = (
        lw.null_paths(530, [30, 50, 100], n_paths=10**7, chunks="auto", backend="cpu", seed=seed)
        for seed in (1, 1, 2)
    )
    assert len(first["Gamma"].data.dask) < 10_000
    assert first["Gamma"].data.name == again["Gamma"].data.name != other["Gamma"].data.name
    assert_array_equal(
        first["Gamma"][:3], lw.null_paths(530, [30, 50, 100], n_paths=3, seed=1)["Gamma"]
    )


@pytest.mark.parametrize("simulate", [lw.null_paths, lw.null_maxima])
def test_what_cannot_fit_names_chunks(simulate):
    with pytest.raises(ValueError, match="chunks="):
        simulate(400, 30, n_paths=10**13, backend="cpu")


def test_paths_on_a_device_are_finished_and_belong_to_the_user(machine):
    options = {"model": "peaks", "n_paths": 5, "backend": "cuda:2"}
    kept = lw.null_paths(60, 9, on_device=True, **options)["Gamma"].data
    assert (machine.downloaded, machine.busy, machine.touched) == (0, set(), {2})
    assert machine.used[2] == kept.nbytes
    assert_array_equal(kept._data, lw.null_paths(60, 9, **options)["Gamma"])
    del kept
    gc.collect()
    ours = {launch.stream for launch in machine.launches}
    assert machine.used[2] == 0
    assert not any(size for (_, stream), size in machine.pooled.items() if stream in ours)


def test_chunks_on_a_device(machine):
    options = {"n_paths": 5, "backend": "cuda"}
    kept = lw.null_paths(60, 9, on_device=True, chunks={"path": 2}, **options).compute()
    assert isinstance(kept["Gamma"].data, fake_cupy.ndarray)
    assert machine.downloaded == 0
    assert_array_equal(kept["Gamma"].data.get(), lw.null_paths(60, 9, **options)["Gamma"])
    with pytest.raises(lw.DeviceMemoryError, match="chunks="):
        lw.null_paths(400, 30, n_paths=10**6, backend="cuda", on_device=True)
    with pytest.raises(ValueError, match="one GPU"):
        lw.null_paths(60, 9, backend="cuda:0,1", on_device=True)
