"""What this machine has, whether each backend gives right results, and how fast."""

import math
import os
import platform
import time
from importlib import metadata
from typing import Any

from linwalk_fast._null.simulate import null_maxima
from linwalk_fast._version import __version__
from linwalk_kernels import probes
from linwalk_kernels.backend import CPU, choose
from linwalk_kernels.cuda import device as cuda
from linwalk_kernels.errors import BackendError, NoCuPyError, NoDriverError
from linwalk_kernels.limits import available_threads
from linwalk_kernels.simd.lanes import describe_vectors

Report = dict[str, Any]

_PACKAGES = (
    "numpy numba llvmlite scipy pandas pyarrow xarray distributed cupy cupy-cuda12x cupy-cuda13x"
)
_VARIABLES = "CUDA_VISIBLE_DEVICES CUPY_CACHE_DIR CUPY_GPU_MEMORY_LIMIT NUMBA_CACHE_DIR"
_TIMED_SECONDS = 0.2
TIMED_JOB = "lw, exact, T = 400, h = 30"


def diagnose() -> Report:
    """Check and time all backends. The report holds only what JSON can; `ok` sums it up."""
    check = _check("exact maxima against G on the same noise", probes.cpu_difference(CPU), 2e-4)
    cpu = {
        "threads": available_threads(),
        "vectors": describe_vectors(),
        "checks": [check],
        "paths_per_second": _paths_per_second("cpu"),
    }
    gpus = _cuda()
    return {
        "format_version": 1,
        "linwalk_fast": __version__,
        "python": platform.python_version(),
        "platform": platform.platform(),
        "packages": _versions(),
        "environment": {name: os.environ.get(name) for name in _VARIABLES.split()},
        "timed_job": TIMED_JOB,
        "cpu": cpu,
        "cuda": gpus,
        "ok": check["ok"] and gpus["ok"],
    }


def _versions() -> dict[str, str]:
    """The version of each relevant package that is installed."""
    found = {}
    for package in _PACKAGES.split():
        try:
            found[package] = metadata.version(package)
        except metadata.PackageNotFoundError:
            continue
    return found


def _cuda() -> Report:
    """The report on all GPUs. To have no CuPy or no driver is no failure."""
    try:
        devices = [_gpu(index) for index in range(cuda.device_count())]
    except BackendError as error:
        absent = isinstance(error, NoCuPyError | NoDriverError)
        return {"error": str(error), "devices": [], "ok": absent}
    report = {"versions": cuda.versions(), "devices": devices, "ok": all(d["ok"] for d in devices)}
    if len(devices) > 1 and report["ok"]:
        report["paths_per_second"] = _paths_per_second("cuda:all")
    return report


def _gpu(index: int) -> Report:
    """The report on one GPU: what it is, whether it agrees with the CPU, and its speed."""
    name = f"cuda:{index}"
    report: Report = {"backend": name, "checks": []}
    try:
        device = cuda.open_device(index)
        backend = choose(name, 0)
        report |= {
            "title": device.title,
            "capability": "{}.{}".format(*device.capability),
            "multiprocessors": device.multiprocessors,
            "shared_bytes": device.shared_bytes,
            "total_bytes": device.total_bytes,
            "free_bytes": device.run(cuda.Device.free_bytes),
        }
        for probe in probes.ALL:
            start = time.perf_counter()
            check = _check(probe.name, probe.difference(backend, CPU), probe.tolerance)
            report["checks"].append(check | {"seconds_with_compiling": time.perf_counter() - start})
        report["paths_per_second"] = _paths_per_second(name)
    except BackendError as error:
        return report | {"error": str(error), "ok": False}
    return report | {"ok": all(check["ok"] for check in report["checks"])}


def _check(name: str, difference: float, tolerance: float) -> Report:
    """The report of one comparison. JSON has no NaN, so such a difference is None."""
    shown = difference if math.isfinite(difference) else None
    return {
        "name": name,
        "difference": shown,
        "tolerance": tolerance,
        "ok": difference <= tolerance,
    }


def _paths_per_second(backend: str) -> float:
    """Time `TIMED_JOB` after compiling it, with ever more paths until the time is long enough."""
    paths = 16
    null_maxima(400, 30, n_paths=paths, backend=backend)
    while True:
        start = time.perf_counter()
        null_maxima(400, 30, n_paths=paths, backend=backend, progress=False)
        if (seconds := time.perf_counter() - start) > _TIMED_SECONDS:
            return paths / seconds
        paths *= 4
