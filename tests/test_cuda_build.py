"""The CUDA sources under the real NVRTC, and the launcher's calls against the real CuPy."""

import ast
import collections
import importlib.util
import inspect
import itertools
import os
import re
from operator import attrgetter
from pathlib import Path

import pytest

from linwalk_kernels.cuda import device, null, process
from linwalk_kernels.jobs import Fit, NullJob, Score
from tests.conftest import require
from tests.standin import fake_cupy, host

ARCHITECTURES = [75, 80, 90]


@pytest.fixture(scope="module")
def cupy():
    require(importlib.util.find_spec("cupy"), "CuPy")
    return importlib.import_module("cupy")


def programs():
    """Every variant that the launcher builds, for dimensions 1, 2, 3 and 7."""
    found = {null.NORMALS, null.TALLY, process.EVENTS, process.program(Fit.LEVEL, moments=True)}
    found |= {process.program(fit, moments=False) for fit in Fit}
    scores = [(1, Score.DROP), (2, Score.ANGLE), *((dim, Score.NORM) for dim in (1, 2, 3, 7))]
    windows = [(30,), (3, 30), (700,), (1500,), (5000,)]
    for fit, (dim, score), studentized, sizes in itertools.product(
        Fit, scores, (False, True), windows
    ):
        rings = null.Rings(
            NullJob(fit, dim, 0, studentized and score is not Score.ANGLE, score), sizes
        )
        found.add(rings.program("null_maxima.cu"))
        if score is Score.NORM and not studentized:
            found.add(rings.program("null_paths.cu"))
    return sorted(found, key=repr)


def resources(program, architecture):
    """Each kernel's registers, and bytes of spills and stack, as ptxas reports them."""
    from cupy_backends.cuda.libs import nvrtc

    os.environ["CUDA_CACHE_DISABLE"] = "1"  # a cached build prints no report
    # CuPy adds the last two options to the launcher's.
    options = [
        *program.options,
        f"-arch=sm_{architecture}",
        "--ptxas-options=-v",
        "-ftz=true",
        "--device-as-default-execution-space",
    ]
    handle = nvrtc.createProgram(program.code, program.file, [], [])
    try:
        nvrtc.compileProgram(handle, options)
        assert nvrtc.getCUBIN(handle)
    except nvrtc.NVRTCError:
        pytest.fail(nvrtc.getProgramLog(handle))
    log = nvrtc.getProgramLog(handle)
    nvrtc.destroyProgram(handle)
    pattern = (
        r"properties for (\w+)\s+.*?(\d+) bytes stack frame, (\d+) bytes spill stores, (\d+) "
        r"bytes spill loads\s+.*?Used (\d+) registers"
    )
    return {
        name: (int(used), sum(map(int, local))) for name, *local, used in re.findall(pattern, log)
    }


def test_every_source_is_covered():
    assert {p.file for p in programs()} == {
        path.name for path in Path(device.__file__).parent.glob("*.cu")
    }
    assert all(program.code.isascii() for program in programs())


@pytest.mark.parametrize("architecture", ARCHITECTURES)
@pytest.mark.parametrize("file", sorted({program.file for program in programs()}))
def test_kernels_compile_without_spills(cupy, file, architecture):
    for program in (each for each in programs() if each.file == file):
        report = resources(program, architecture)
        assert sorted(report) == sorted(host.kernel_names(program.code))
        assert not any(local for _, local in report.values()), (program, report)
        assert all(registers * device.BLOCK <= 2**16 for registers, _ in report.values())


USED = [
    *("asarray", "empty", "zeros", "get_default_memory_pool", "ndarray.get"),
    *("RawModule", "RawModule.compile", "RawModule.get_function", "RawKernel.__call__"),
    *("cuda.Device", "cuda.Device.synchronize", "cuda.Device.__enter__", "cuda.Device.__exit__"),
    *(
        "cuda.MemoryPool.free_bytes",
        "cuda.memory.OutOfMemoryError",
        "cuda.runtime.CUDARuntimeError",
    ),
    *(
        f"cuda.runtime.{name}"
        for name in ("driverGetVersion", "getDeviceCount", "getDeviceProperties", "memGetInfo")
    ),
]


def parameters(function):
    """Names in order. Cython keeps a signature in the docstring, the documented one last."""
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
    real, fake = attrgetter(name)(cupy), attrgetter(name)(fake_cupy)
    if name.endswith("Error"):
        assert issubclass(real, fake.__base__)
    elif not name.endswith(("__enter__", "__exit__")):
        theirs, ours = parameters(real), inspect.signature(fake).parameters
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
    assert named - {"cuda", "cuda.runtime", "cuda.memory"} <= set(USED)
    for other in Path(device.__file__).parent.glob("*.py"):
        assert other.name == "device.py" or "cupy" not in other.read_text()


def test_status_codes_and_property_names_are_cupys(cupy):
    runtime = cupy.cuda.runtime
    codes = {
        device._INSUFFICIENT_DRIVER: "InsufficientDriver",
        device._NO_DEVICE: "NoDevice",
        device._STUB_LIBRARY: "StubLibrary",
        device._MEMORY_ALLOCATION: "MemoryAllocation",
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


if __name__ == "__main__":  # the figures in docs/gpu.md
    ranges = collections.defaultdict(list)
    for program, architecture in itertools.product(programs(), ARCHITECTURES):
        for name, (registers, _) in resources(program, architecture).items():
            ranges[name, architecture].append(registers)
    for (name, architecture), counts in sorted(ranges.items()):
        print(f"{name} sm_{architecture}: {min(counts)} to {max(counts)} registers")
