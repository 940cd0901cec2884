"""Choosing a device, cutting jobs to fit it, and the stand-in's power to catch mistakes."""

import subprocess
import sys

import numpy as np
import pytest

import linwalk_fast as lw
from linwalk_kernels import backend as backends
from linwalk_kernels import probes
from linwalk_kernels.cuda import device, null, program, rings
from linwalk_kernels.jobs import Cells, Estimator, NullJob
from tests import naive
from tests.conftest import forget_devices
from tests.helpers import assert_close, noise, turning
from tests.standin import fake_cupy
from tests.standin.host import KernelFault


def maxima(backend="cuda", length=300, windows=30, **options):
    return lw.null_maxima(length, windows, backend=backend, **{"n_paths": 4} | options)


def sabotage(monkeypatch, old, new):
    read = program._read
    monkeypatch.setattr(program, "_read", lambda name: read(name).replace(old, new))
    forget_devices()


def test_import_leaves_cupy_alone():
    code = (
        "import sys, linwalk_fast, linwalk_fast.cli; sys.exit(any(m in sys.modules for m in "
        "('cupy', 'matplotlib', 'distributed')))"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_no_cupy(monkeypatch):
    monkeypatch.setitem(sys.modules, "cupy", None)
    forget_devices()
    with pytest.raises(lw.NoCuPyError, match=r"cuda13.*cuda12"):
        maxima()
    assert backends.choose("auto", 1e12).name == "cpu"
    forget_devices()


@pytest.mark.parametrize(
    ("state", "error", "remedy"),
    [
        ({"status": 35, "driver": 0}, lw.NoDriverError, "Install one"),
        ({"status": 35, "driver": 11040}, lw.BackendError, "CUDA 11.4, too old"),
        ({"status": 100}, lw.NoDeviceError, "CUDA_VISIBLE_DEVICES"),
        ({"status": 3}, lw.BackendError, "spawn"),
        ({"memory": 50}, lw.DeviceMemoryError, "out of memory.*nvidia-smi"),
    ],
)
def test_an_explicit_cuda_names_the_cause(machine, state, error, remedy):
    vars(machine).update(state)
    with pytest.raises(error, match=remedy) as caught:
        maxima()
    assert caught.type is error


def test_a_device_can_be_picked(machine):
    assert maxima("cuda:1").attrs["backend"] == "cuda:1"
    assert {launch.device for launch in machine.launches} == {1}
    with pytest.raises(lw.NoDeviceError, match="shows 4"):
        maxima("cuda:0,4")


def test_auto_takes_a_sound_gpu_for_large_jobs_only(machine, monkeypatch):
    assert maxima("auto").attrs["backend"] == "cpu"
    assert not machine.launches
    monkeypatch.setattr(backends, "GPU_PAYS_FROM", 1)
    assert maxima("auto").attrs["backend"] == "cuda:0"


def test_auto_warns_once_about_a_wrong_gpu_and_uses_the_cpu(machine, monkeypatch, recwarn):
    monkeypatch.setattr(backends, "GPU_PAYS_FROM", 1)
    sabotage(monkeypatch, "0xD2511F53u", "0xD2511F55u")
    assert [maxima("auto").attrs["backend"] for _ in range(2)] == ["cpu", "cpu"]
    (warning,) = [each for each in recwarn if each.category is lw.BackendWarning]
    assert "differ from the CPU" in str(warning.message)


def test_cupy_arrays_are_accepted(machine):
    assert lw.detect(fake_cupy.asarray(turning()), 30).identical(lw.detect(turning(), 30))


def test_jobs_are_cut_to_fit_memory_and_time(machine, monkeypatch):
    events = lw.simulate_events(40, rates=4, seed=0)
    calls = {
        600: lambda: maxima(n_paths=30)["maximum"],
        20_000: lambda: lw.null_paths(200, [10, 30], n_paths=9, backend="cuda")["Gamma"],
        50_000: lambda: lw.process(noise(3, 300, 2), [10, 30], backend="cuda")["G"],
        10_000: lambda: lw.detect(
            events, 8, model=lw.Rate(step=2), calibration="bootstrap", n_paths=19, backend="cuda"
        )["threshold"],
    }
    for memory, call in calls.items():
        results = []
        for machine.memory in 2**30, memory:
            machine.launches.clear()
            lw.clear_cache()
            results.append((call(), len(machine.launches)))
        np.testing.assert_array_equal(results[0][0], results[1][0])
        assert results[1][1] > results[0][1]

    # Fewer rings in global memory, which each warp then reuses.
    whole = maxima("cpu", 2000, n_paths=3, windows=800)["maximum"]
    machine.memory = 360_000
    machine.launches.clear()
    assert_close(maxima(length=2000, n_paths=3, windows=800)["maximum"], whole, 1e-5)
    assert machine.launches[0].threads == device.WARP

    machine.memory = 2**30
    whole = maxima("cpu", n_paths=8)["maximum"]
    monkeypatch.setattr(rings, "LAUNCH_WORK", 2000)
    machine.launches.clear()
    assert_close(maxima(n_paths=8)["maximum"], whole, 1e-5)
    assert sum(launch.name == "null_maxima" for launch in machine.launches) == 2


def test_one_long_path_fills_the_device_without_being_stored(machine):
    machine.memory = 1000
    assert_close(
        maxima(length=70_000, n_paths=1)["maximum"],
        maxima("cpu", 70_000, n_paths=1)["maximum"],
        1e-5,
    )
    assert machine.launches[0].threads >= 100 * device.WARP


def test_indices_hold_past_two_to_the_31(machine):
    """Only each launch's last block runs, in memory that is never backed elsewhere."""
    machine.memory = 2**40
    machine.last_block_only = True
    gpu = device.open_device(0)
    length = 2**31 + 1000
    job = NullJob(Estimator.SLOPE, 2, 5)

    def simulate(gpu):
        out = gpu.empty((1, 1, length, 2), np.float32)
        layout = rings.Rings(job, (30,), 2**17)
        sizes = gpu.upload(np.array([30]), np.int32)
        scales = gpu.upload(np.array([1 / np.sqrt(2 / 3 * (30**3 - 30)) / 2**14]), np.float32)
        arguments = np.int32(0), sizes, scales, np.int32(1), out
        layout.launch_tiles(gpu, layout.program("null_paths.cu"), 0, 1, length, *arguments)
        return out._data

    z = [[naive.normal(5, 0, t, c) for c in range(2)] for t in range(length - 100, length)]
    expected = naive.gamma(np.array(z), 30, "lw")[29:-30]
    assert_close(gpu.run(simulate)[0, 0, -71:-30], expected, 1e-4)

    def draw(gpu):
        out = gpu.empty((3, length, 1), np.float32)
        counters = np.uint64(5), np.uint64(0), np.int64(length), np.int32(1)
        gpu.launch(null.NORMALS, "normals", 3 * length // 4, *counters, out)
        return out._data

    assert gpu.run(draw)[2, -1, 0] == pytest.approx(naive.normal(5, 2, length - 1, 0), abs=1e-5)


@pytest.mark.parametrize(
    ("old", "new", "fault"),
    [
        ("(offset + at[0])", "(offset + at[0] + 1)", "out-of-bounds"),
        (
            "        __syncwarp();\n    }\n\n    __device__ Sums sums_at",
            "    }\n __device__ Sums sums_at",
            "race",
        ),
        ("if (t < tile.low) continue;", "if (lane_index() == 3) continue;", "diverged"),
        (
            "float phi, const real* windows",
            "const real* windows, float phi",
            "takes.*but was given",
        ),
    ],
)
def test_the_stand_in_catches_a_broken_kernel(machine, monkeypatch, old, new, fault):
    sabotage(monkeypatch, old, new)
    with pytest.raises(KernelFault, match=fault):
        maxima()


@pytest.mark.parametrize(("swapped", "fault"), [((2, 4), "takes.*but was given"), ((2, 3), None)])
def test_swapped_arguments_are_caught(machine, monkeypatch, swapped, fault):
    call = fake_cupy.RawKernel.__call__

    def swap(kernel, grid, block, args, shared_mem=0):
        args = list(args)
        if kernel._name == "null_maxima":
            args[swapped[0]], args[swapped[1]] = args[swapped[1]], args[swapped[0]]
        call(kernel, grid, block, args, shared_mem=shared_mem)

    monkeypatch.setattr(fake_cupy.RawKernel, "__call__", swap)
    job = NullJob(Estimator.SLOPE, 2, 7)
    cells = Cells((200,), ((30,),))
    # Two arguments of one type pass the signature, and then fail the comparison with the CPU.
    with pytest.raises(AssertionError, match=fault):
        assert_close(
            backends.choose("cuda", 0).null_maxima(job, cells, 0, 4),
            backends.CPU.null_maxima(job, cells, 0, 4),
            1e-4,
        )


def test_doctor_without_a_gpu(linwalk, machine):
    machine.status = 35
    machine.driver = 0
    output = linwalk("doctor")
    assert all(
        word in output
        for word in ("numba", "threads", "vector width", "paths/s", "No NVIDIA driver")
    )


@pytest.mark.slow
def test_doctor_compares_backends_and_fails_on_a_mismatch(linwalk, machine, monkeypatch):
    machine.devices = 1
    assert linwalk("doctor").count(": ok") == 1 + len(probes.ALL)
    sabotage(monkeypatch, "-1.38629436f", "-1.39f")
    assert "exact maxima: MISMATCH" in linwalk("doctor", fails=True)
