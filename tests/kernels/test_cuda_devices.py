"""Several GPUs, their memory, their errors, and what is copied."""

import gc
import json
import os
import sys
import types
import weakref
from pathlib import Path

import numpy as np
import pytest

import linwalk_fast as lw
from linwalk_kernels import backend as backends
from linwalk_kernels.cuda import device
from linwalk_kernels.cuda.backend import CudaBackend
from linwalk_kernels.jobs import Cells, Estimator, NullJob
from tests.conftest import forget_devices
from tests.helpers import assert_close, noise
from tests.standin import fake_cupy, host

TRACKS = noise(12, 90, 2)
CALLS = {
    "paths": lambda **how: lw.null_paths(80, 10, n_paths=12, **how)["Gamma"],
    "maxima": lambda **how: lw.null_maxima(80, 10, n_paths=25, **how)["maximum"],
    "threshold": lambda **how: lw.threshold(80, 10, n_paths=39, **how)["threshold"],
    "weighted": lambda **how: lw.threshold(80, 10, n_paths=64, sampler="importance", **how)[
        "threshold"
    ],
    "table": lambda **how: lw.quantile_table(
        [50, 80], [[10]], alphas=0.1, n_paths=64, chunk_paths=8, **how
    )["threshold"],
    "process": lambda **how: lw.process(TRACKS, 10, **how)["G"],
    "batch": lambda **how: lw.detect(
        [track[: 60 + k] for k, track in enumerate(TRACKS)], 10, n_paths=39, **how
    )["p_value"],
}


@pytest.fixture
def small_pieces(monkeypatch):
    monkeypatch.setattr(CudaBackend, "grain", 1e3)


@pytest.mark.parametrize("name", CALLS)
def test_named_gpus_share_the_work_and_no_other_is_touched(machine, small_pieces, name):
    alone = CALLS[name](backend="cuda:3")
    assert machine.touched == {3}
    machine.launches.clear()
    np.testing.assert_array_equal(CALLS[name](backend="cuda:3,1"), alone)
    assert machine.touched == {launch.device for launch in machine.launches} == {1, 3}
    assert not any(machine.used.values())
    assert not any(machine.pooled.values())
    assert_close(alone, CALLS[name](backend="cpu"), 2e-3)


def test_all_gpus(machine, small_pieces):
    result = lw.null_maxima(80, 10, n_paths=64, backend="cuda:all", threads=1)
    assert result.attrs["backend"] == "cuda:0,1,2,3"
    assert {launch.device for launch in machine.launches} == {0, 1, 2, 3}
    machine.status = 100
    forget_devices()
    with pytest.raises(lw.NoDeviceError):
        lw.null_maxima(80, 10, backend="cuda:all")


def test_constants_are_uploaded_once_and_two_streams_take_turns(machine, small_pieces):
    lw.null_maxima(80, 10, n_paths=64, backend="cuda", threads=2)
    assert len(machine.launches) > 20
    assert machine.uploads <= 4
    assert len({launch.stream for launch in machine.launches} - {None}) == 2


def test_only_reduced_results_are_copied(machine):
    gpu = backends.choose("cuda", 0)
    job = NullJob(Estimator.SLOPE, 2, 0)
    cells = Cells(tuple(range(20, 220)), ((10,),))
    gpu.record_maxima(job, cells, 0, 20)
    assert machine.downloaded < 4 * 20 * cells.size / 4
    machine.downloaded = 0
    histogram = gpu.null_histogram(job, Cells((50, 80), ((10,),)), 0, 20)
    assert machine.downloaded < 16 * len(histogram.keys) + 100


def test_a_limit_on_the_pool_is_kept(machine):
    whole = CALLS["paths"](backend="cuda")
    machine.peak = 0
    machine.limit = 4000
    np.testing.assert_array_equal(CALLS["paths"](backend="cuda"), whole)
    assert 0 < machine.peak <= 4000 < whole.nbytes


@pytest.mark.parametrize(
    ("call", "error", "remedy"),
    [
        ("launch", fake_cupy.CUDADriverError(719), "Restart Python"),
        ("launch", fake_cupy.CUDADriverError(702), "display"),
        ("launch", fake_cupy.CUDADriverError(2), "out of memory"),
        ("use", fake_cupy.CUDARuntimeError(46), "exclusively"),
        ("get", fake_cupy.CUDARuntimeError(700), "linwalk doctor"),
        ("sort", RuntimeError("thrust"), "linwalk doctor"),
        ("empty", fake_cupy.OutOfMemoryError(), "out of memory"),
        ("compile", fake_cupy.NVRTCError(7), "cuda13"),
        ("compile", fake_cupy.CUDADriverError(2), "out of memory"),
        ("compile", PermissionError(13, "denied"), "CUPY_CACHE_DIR"),
    ],
)
def test_every_failure_has_a_remedy_and_frees_the_memory(machine, call, error, remedy):
    machine.faults[call] = error
    with pytest.raises(lw.BackendError, match=remedy):
        CALLS["threshold"](backend="cuda")
    assert not any(machine.used.values())
    assert not any(machine.pooled.values())


def test_cupy_that_cannot_be_imported(monkeypatch):
    def refuse(name):
        raise OSError("no home")

    monkeypatch.setattr(device.importlib, "import_module", refuse)
    with pytest.raises(lw.BackendError, match="CUPY_CACHE_DIR"):
        device.device_count()


def test_a_v100_is_sent_to_cuda_12_which_works(machine):
    machine.capability = 7, 0
    with pytest.raises(lw.BackendError, match=r"uninstall cupy-cuda13x.*\[cuda12\]"):
        CALLS["maxima"](backend="cuda")
    machine.nvrtc = 12, 9
    assert_close(CALLS["maxima"](backend="cuda"), CALLS["maxima"](backend="cpu"), 1e-5)


def test_auto_counts_the_start(machine):
    assert backends.choose("auto", 2e9).name == "cpu"
    assert not machine.touched
    assert [backends.choose("auto", cost).name for cost in (1e10, 2e9, 5e8)] == [
        "cuda:0",
        "cuda:0",
        "cpu",
    ]


@pytest.mark.parametrize("windows", [(20,), (50,), (100, 450)])
def test_a_card_with_little_shared_memory(machine, windows):
    """An odd number of paths, for each layout of the rings."""
    machine.shared_memory = 64 * 1024
    job = NullJob(Estimator.SLOPE, 2, 1, True)
    cells = Cells((33, 64, 129, 900, 1000), (windows,))
    ours, theirs = (backends.choose(n, 0).null_maxima(job, cells, 7, 37) for n in ("cuda", "cpu"))
    np.testing.assert_allclose(ours, theirs, rtol=1e-5)


def test_the_stand_in_fuses_multiply_and_add(machine):
    code = (
        'extern "C" __global__ void fused(float* x) { if (!threadIdx.x) x[0] = x[0] * x[0] - '
        "x[1]; }"
    )
    values = np.array([1 + 2.0**-13, 1 + 2.0**-12], np.float32)
    host.launch(host.load(code, ()), "fused", 1, 32, [values], 0)
    assert values[0] == 2.0**-26


@pytest.mark.slow
def test_doctor_runs_every_kernel_on_every_gpu(linwalk, machine):
    machine.devices = 2
    report = json.loads(linwalk("doctor", "--json"))
    sources = Path(device.__file__).parent.glob("*.cu")
    names = {name for path in sources for name in host.kernel_names(path.read_text())}
    for index, gpu in enumerate(report["cuda"]["devices"]):
        assert {launch.name for launch in machine.launches if launch.device == index} == names
        assert (gpu["ok"], gpu["capability"]) == (True, "8.0")
    assert (index, report["cuda"]["versions"]["nvrtc"]) == (1, 13000)


def test_pinned_memory_is_given_back_too(machine):
    lw.null_maxima(100, 10, n_paths=64, backend="cuda")
    assert machine.pinned_freed > 0


@pytest.mark.filterwarnings("ignore:.*multi-threaded.*fork")
def test_a_forked_child_leaves_its_parents_streams_alone(machine):
    lw.null_maxima(100, 10, n_paths=64, backend="cuda")
    streams = [weakref.ref(each) for each in device.open_device(0)._streams.values()]
    if (child := os.fork()) == 0:
        gc.collect()
        forgotten = device.open_device.cache_info().currsize == 0
        os._exit(0 if forgotten and streams and all(each() for each in streams) else 1)
    assert os.waitpid(child, 0)[1] == 0


def test_an_old_cupy_is_refused(monkeypatch):
    monkeypatch.setitem(sys.modules, "cupy", types.SimpleNamespace(__version__="14.0.1"))
    with pytest.raises(lw.BackendError, match=r"14\.0\.1 is too old"):
        device.device_count()
