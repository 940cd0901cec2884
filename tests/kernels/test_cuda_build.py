"""The CUDA sources under the real NVRTC, and the launcher's calls against the real CuPy."""

import ast
import dataclasses
import importlib.util
import inspect
import itertools
import re
from operator import attrgetter
from pathlib import Path

import pytest

from linwalk_kernels.cuda import device, failures, null, process
from linwalk_kernels.cuda.rings import Rings
from linwalk_kernels.jobs import Cells, Estimator, NullJob, Score
from perf import gpu_code
from tests.conftest import require
from tests.standin import fake_cupy, host

ARCHITECTURES = [75, 80, 90]


@pytest.fixture(scope="module")
def cupy():
    require(importlib.util.find_spec("cupy"), "CuPy")
    return importlib.import_module("cupy")


def programs():
    """The launcher's variants, for dimensions 1, 2, 3 and 7 and each kind of ring."""
    found = {null.NORMALS, null.TALLY, null.RECORDS, process.EVENTS}
    found |= {
        *map(null.finish_program, null.Finish),
        process.program(Estimator.LEVEL, moments=True),
    }
    found |= {process.program(fit, moments=False) for fit in Estimator}
    scores = [(1, Score.DROP), (2, Score.ANGLE), *((dim, Score.NORM) for dim in (1, 2, 3, 7))]
    windows = [(30,), (3, 30), (100,), (700,), (5000,)]
    lengths = itertools.cycle([(20_000,), (100, 20_000), (20_000,)])
    for fit, (dim, score), studentized, sizes in itertools.product(
        (Estimator.LEVEL, Estimator.SLOPE), scores, (False, True), windows
    ):
        job = NullJob(fit, dim, 0, studentized and score is not Score.ANGLE, score)
        rings = Rings(job, sizes, 164 * 1024)
        cells = Cells(next(lengths), (sizes,))
        found.add(null.maxima_program(rings, cells))
        if score is Score.NORM and not studentized:
            found.add(rings.program("null_paths.cu"))
        if score is not Score.ANGLE and len(sizes) + sizes[0] % 100 > 1:
            found.add(null.weighted_program(Rings(job, sizes, 164 * 1024, whole_warps=True)))
        if job.studentized and sizes == (30,):
            correlated = Rings(dataclasses.replace(job, correlation=0.5), sizes, 164 * 1024)
            found.add(null.maxima_program(correlated, cells))
    return sorted(found, key=repr)


def test_every_source_is_covered():
    assert {p.file for p in programs()} == {
        path.name for path in Path(device.__file__).parent.glob("*.cu")
    }
    assert all(program.code.isascii() for program in programs())


def assert_builds_without_spills(program, architecture):
    report = gpu_code.build(program, architecture)[1]
    assert sorted(report) == sorted(host.kernel_names(program.code))
    assert not any(each.local_bytes for each in report.values()), (program, report)


@pytest.mark.parametrize("file", sorted({program.file for program in programs()}))
def test_each_source_compiles(cupy, file):
    assert_builds_without_spills(next(each for each in programs() if each.file == file), 80)


@pytest.mark.slow
@pytest.mark.parametrize("architecture", ARCHITECTURES)
def test_every_variant_compiles_without_spills(cupy, architecture):
    for program in programs():
        assert_builds_without_spills(program, architecture)


@pytest.mark.parametrize(("studentized", "most"), [(False, 90), (True, 110)])
def test_the_compiled_code_stays_lean(cupy, studentized, most):
    require(gpu_code.disassembler(), "nvdisasm")
    job = NullJob(Estimator.SLOPE, 2, 0, studentized)
    cells = Cells((400,), ((30,),))
    assert gpu_code.occupancy(job, cells, gpu_code.CARDS["A100"])[0] <= 64
    assert 40 < gpu_code.instructions_a_path(job, cells) / 800 <= most
    for h in 100, 450:
        assert gpu_code.occupancy(job, Cells((4000,), ((h,),)), gpu_code.CARDS["T4"])[1] >= 8


USED = [
    *("asarray", "empty", "zeros", "get_default_memory_pool", "ndarray.get", "ndarray.sort"),
    *("RawModule", "RawModule.compile", "RawModule.get_function", "RawKernel.__call__"),
    *("cuda.Device", "cuda.Device.use", "cuda.get_current_stream", "cuda.nvrtc.getVersion"),
    *("cuda.Stream", "cuda.Stream.use", "cuda.Stream.synchronize"),
    *(f"cuda.MemoryPool.{name}" for name in vars(fake_cupy.MemoryPool) if name[0] != "_"),
    *(f"cuda.runtime.{name}" for name in vars(fake_cupy.cuda.runtime)),
    *("cuda.memory.OutOfMemoryError", "cuda.driver.CUDADriverError", "cuda.nvrtc.NVRTCError"),
    *("cuda.compiler.CompileException", "get_default_pinned_memory_pool"),
]


def parameters(function):
    """Names in order. Cython keeps a signature in the docstring, the documented one last."""
    if function.__name__ == "Stream" and function is not fake_cupy.Stream:
        return re.findall(r"(?m)^\s+(\w+) \(\w+\):", function.__doc__)
    if inspect.isfunction(function) or getattr(function, "__module__", "") == fake_cupy.__name__:
        names = list(inspect.signature(function).parameters)
    else:
        listed = re.findall(
            rf"(?m)^\s*(?:\w+\.)?{function.__name__}\((.*)\)(?: ->.*)?$", function.__doc__
        )[-1]
        names = [part.split("=")[0].split()[-1] for part in listed.split(",") if part.strip()]
    return [name for name in names if name not in ("self", "*", "\\*")]


@pytest.mark.parametrize("name", USED)
def test_the_stand_in_offers_only_what_cupy_has(cupy, name):
    """The launcher runs on the stand-in, so each of its calls is one of these."""
    real = attrgetter(name)(cupy)
    fake = attrgetter(name)(fake_cupy)
    if name.endswith(("Error", "Exception")):
        assert real.__bases__ == fake.__bases__
    else:
        theirs = parameters(real)
        ours = inspect.signature(fake).parameters
        positional = [n for n in parameters(fake) if ours[n].kind is ours[n].POSITIONAL_OR_KEYWORD]
        assert theirs[: len(positional)] == positional
        assert set(parameters(fake)) <= set(theirs)


def test_the_launcher_names_nothing_else_of_cupy(cupy):
    tree = ast.parse(Path(device.__file__).read_text())
    roots = {"self._cupy": "", "_import_cupy()": "", "runtime": "cuda.runtime.", "cuda": "cuda."}
    named = {
        roots[root] + text.removeprefix(f"{root}.")
        for text in (
            ast.unparse(node) for node in ast.walk(tree) if isinstance(node, ast.Attribute)
        )
        for root in roots
        if text.startswith(f"{root}.") and "(" not in text.removeprefix(root)
    }
    assert len(named) > 10
    assert named - {"cuda", "cuda.runtime", "cuda.nvrtc"} <= set(USED)
    for other in Path(device.__file__).parent.glob("*.py"):
        assert other.name == "device.py" or not re.search(r"import.*cupy|cupy\.", other.read_text())


def test_status_codes_and_property_names_are_cupys(cupy):
    runtime = cupy.cuda.runtime
    codes = {
        failures.INSUFFICIENT_DRIVER: "InsufficientDriver",
        failures.NO_DEVICE: "NoDevice",
        failures.STUB_LIBRARY: "StubLibrary",
        failures.MEMORY_ALLOCATION: "MemoryAllocation",
        failures.DEVICE_UNAVAILABLE: "DevicesUnavailable",
        failures.LAUNCH_TIMEOUT: "LaunchTimeout",
    }
    for status, name in codes.items():
        error = runtime.CUDARuntimeError(status)
        assert (error.status, str(error).split(":")[0]) == (status, f"cudaError{name}")
    declarations = "".join(
        path.read_text()
        for path in Path(cupy.__file__).parents[1].glob("cupy_backends/cuda/api/*.px[di]")
    )
    binary = Path(importlib.import_module("cupy_backends.cuda.api.runtime").__file__).read_bytes()
    for key in fake_cupy.getDeviceProperties(0):
        assert key in declarations or key.encode() in binary
