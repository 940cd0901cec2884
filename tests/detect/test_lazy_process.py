"""`process` in chunks, and left on a GPU, gives the numbers of the eager call."""

import tracemalloc

import dask
import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import linwalk_fast as lw
from linwalk_fast._detect import contrast
from tests.standin import fake_cupy


@pytest.fixture(autouse=True)
def _one_thread():
    with dask.config.set(scheduler="synchronous"):
        yield


def noise(*shape):
    return np.random.default_rng(0).normal(size=shape)


def ragged():
    rows = [(k, 0.5 * (t + 7 * k)) for k, n in enumerate([60, 5, 45]) for t in range(n)]
    table = pd.DataFrame(rows, columns=["track", "time"])
    return table.assign(x=noise(110, 2)[:, 0], y=noise(110, 2)[:, 1])


def assert_close(lazy, eager):
    assert lazy["G"].chunks
    assert lazy.attrs == eager.attrs
    assert {k: (v.dims, v.shape, v.dtype, v.attrs) for k, v in lazy.variables.items()} == {
        k: (v.dims, v.shape, v.dtype, v.attrs) for k, v in eager.variables.items()
    }
    xr.testing.assert_allclose(lazy.compute(), eager, rtol=1e-8, atol=1e-9)


MODELS = [("lw", 2), ("rw", 2), ("direction", 2), ("mean", 1), ("meanvar", 1), ("peaks", 1)]


@pytest.mark.parametrize(("model", "dim"), [*MODELS, (lw.Peaks(detrend=6), 1)])
@pytest.mark.parametrize("estimates", [True, False])
def test_every_model_by_track_and_in_time(model, dim, estimates):
    data = noise(5, 150, dim)
    data[1, 40:44, 0] = np.nan
    options = {"model": model, "estimates": estimates}
    eager = lw.process(data, [8, 20], **options)
    for source in data, da.from_array(data, (3, 70, 1)):
        by_track = lw.process(source, [8, 20], chunks={"track": 2, "time": -1}, **options)
        assert by_track.chunks["track"] == (2, 2, 1)
        xr.testing.assert_identical(by_track.compute(), eager)
        assert_close(lw.process(source, [8, 20], chunks={"time": 17}, **options), eager)


def test_times_with_gaps_labels_and_units():
    times = pd.date_range("2020", periods=130, freq="2s").delete([20, 21, 90])[::-1]
    array = xr.DataArray(
        noise(127, 2, 2, 3).astype(np.float32),
        {"time": times, "space": ["u", "v"], "individuals": ["a", "b"]},
        ["time", "space", "individuals", "keypoints"],
    )
    data = xr.Dataset({"position": array}, attrs={"space_unit": "um"})
    assert_close(lw.process(data.chunk(time=50), "20s"), lw.process(data, "20s"))


def test_a_component_is_dropped_only_if_it_is_constant_in_every_chunk():
    data = noise(4, 80, 3)
    data[..., 2] = np.arange(4)[:, None]
    flat = lw.process(da.from_array(data, (1, 40, 3)), 10)
    assert flat.attrs["dropped_components"] == "z"
    assert_close(flat, lw.process(data, 10))
    data[3, 40:, 2] += 1  # it changes only from one chunk to the next
    chunked = da.from_array(data, (1, 40, 3))
    assert_close(lw.process(chunked, 10), lw.process(data, 10))
    assert_close(lw.process(chunked, 10, project=True), lw.process(data, 10, project=True))


def test_tables_events_and_one_series():
    assert_close(lw.process(ragged(), 8, chunks={"track": 1, "time": 9}), lw.process(ragged(), 8))
    events = np.cumsum(np.abs(noise(400)))
    eager = lw.process(events, 40, model="rate")
    assert_close(lw.process(events, 40, model="rate", chunks="auto"), eager)
    series = noise(300)
    assert_close(lw.process(da.from_array(series, 100), 5), lw.process(series, 5))


def test_a_part_of_a_huge_input_reads_only_its_chunks():
    huge = da.random.default_rng(0).normal(size=(4 * 10**9, 2), chunks=(10**6, 2))
    part = lw.process(huge, 30, backend="cpu", estimates=False, chunks={"time": 10**6})
    expected = lw.process(huge[:200].compute(), 30)["G"].values[:, 50:100]
    np.testing.assert_allclose(part["G"][:, 50:100].values, expected)


def test_on_a_cluster_with_the_same_keys_each_time(client):
    data = noise(6, 90, 2)
    first, again, other = (lw.process(data, h, chunks={"track": 2, "time": 50}) for h in (9, 9, 8))
    assert first["G"].data.name == again["G"].data.name != other["G"].data.name
    xr.testing.assert_allclose(first.compute(scheduler=client), lw.process(data, 9))


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (da.ones(500), {"model": "rate"}, r"data.compute\(\)"),
        ([da.ones((50, 2))] * 2, {}, "Stack"),
        (da.ones((2, 500)), {}, "transpose"),
        (da.ones((90, 3)), {"project": True, "chunks": {"time": 30}}, "one chunk"),
        (noise(50, 2), {"chunks": {"path": 3}}, "dimensions are"),
        (noise(50, 2), {"chunks": {"time": 0}}, "at least 1"),
        (noise(50, 2), {"chunks": 5}, "auto"),
        (noise(50, 2), {"on_device": True}, "one GPU"),
    ],
)
def test_refusals(data, options, message):
    with pytest.raises(ValueError, match=message):
        lw.process(data, 5, **options)


@pytest.mark.parametrize("model", ["lw", "direction", "peaks", "meanvar", "rate"])
def test_on_device_nothing_is_copied_back(machine, model):
    data = {"lw": ragged(), "direction": noise(2, 50, 2), "rate": np.cumsum(np.abs(noise(90)))}
    call = {"data": data.get(model, noise(60)), "windows": 8, "model": model, "backend": "cuda"}
    kept = lw.process(**call, on_device=True)
    assert not machine.busy
    chunked = lw.process(**call, on_device=True, chunks={"track": 2}).compute()
    assert machine.downloaded == 0
    for name, expected in lw.process(**call).drop_vars("status", errors="ignore").items():
        for result in kept, chunked:
            assert isinstance(result[name].data, fake_cupy.ndarray)
            np.testing.assert_allclose(result[name].data.get(), expected, rtol=1e-9, atol=1e-12)


def test_float32_on_a_device(machine):
    kept = lw.process(ragged(), 8, backend="cuda", on_device=True, dtype="float32")["G"].data
    assert kept.dtype == np.float32
    np.testing.assert_allclose(kept.get(), lw.process(ragged(), 8, backend="cpu")["G"], atol=1e-5)


def assert_rounded(single, double):
    assert {each.dtype.name for each in single.values() if "time" in each.dims} == {"float32"}
    rounded = {name: each.astype("float32") for name, each in double.items() if "time" in each.dims}
    xr.testing.assert_identical(single.compute(), double.assign(rounded))


@pytest.mark.parametrize(("model", "dim"), MODELS)
@pytest.mark.parametrize("estimates", [True, False])
def test_float32_is_the_float64_process_rounded(model, dim, estimates, monkeypatch):
    monkeypatch.setattr(contrast, "_SHARE_OF_TASK", 1e-4)  # a track or two at a time
    data = noise(5, 150, dim) + 1e9  # float32 sums would lose all of the noise
    data[1, 40:44, 0] = np.nan
    options = {"model": model, "estimates": estimates}
    double = lw.process(data, [8, 20], **options)
    for chunks in None, {"track": 2}:
        assert_rounded(lw.process(data, [8, 20], dtype="float32", chunks=chunks, **options), double)


def test_float32_of_ragged_tracks_one_track_and_events(backend, monkeypatch):
    monkeypatch.setattr(contrast, "_SHARE_OF_TASK", 1e-9)
    events = np.random.default_rng(0).exponential(size=400).cumsum()
    for data, window, model in (ragged(), 8, "lw"), (noise(90, 2), 8, "lw"), (events, 50, "rate"):
        options = {"model": model, "backend": backend}
        single = lw.process(data, window, dtype=np.float32, **options)
        assert_rounded(single, lw.process(data, window, **options))


def test_float32_never_holds_the_batch_in_float64():
    data = noise(2000, 500, 2)
    lw.process(data[:2], 30, dtype="float32")
    tracemalloc.start()
    result = lw.process(data, [30, 50, 100], dtype="float32", threads=1, backend="cpu")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.5 * result.nbytes  # it would be three times


@pytest.mark.parametrize("dtype", ["float16", int, "no type"])
def test_other_types_are_refused(dtype):
    with pytest.raises(ValueError, match='dtype must be "float64" or "float32"'):
        lw.process(noise(90, 2), 8, dtype=dtype)
