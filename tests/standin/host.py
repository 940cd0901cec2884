"""Compile a CUDA source for the host, and launch its kernels with every argument checked."""

import atexit
import ctypes
import functools
import re
import shutil
import subprocess
import tempfile
import threading
from pathlib import Path

import numpy as np

HERE = Path(__file__).parent
_FLAGS = ["-std=c++17", "-O1", "-fPIC", "-shared", "-U_FORTIFY_SOURCE", "-fno-strict-aliasing"]
_CHECKED = [
    "-march=native",
    "-ffp-contract=fast",  # as NVRTC does; at -O1, GCC fuses only with the next flag
    "-fexpensive-optimizations",
    "-fsanitize=kernel-address",
    "--param=asan-instrumentation-with-call-threshold=0",
    "--param=asan-stack=0",
    "--param=asan-globals=0",
    "-Wno-unknown-pragmas",
]
_running = threading.Lock()


class KernelFault(AssertionError):
    pass


@functools.cache
def _folder():
    folder = Path(tempfile.mkdtemp(prefix="linwalk-standin-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder


def _build(code, options):
    with tempfile.NamedTemporaryFile(suffix=".so", dir=_folder(), delete=False) as library:
        command = ["g++", *_FLAGS, *options, "-x", "c++", "-", "-o", library.name]
        done = subprocess.run(command, input=code, text=True, capture_output=True)
    if done.returncode:
        raise KernelFault(done.stderr)
    return library.name


@functools.cache
def _grid():
    library = ctypes.CDLL(_build((HERE / "grid.cpp").read_text(), ["-O2"]), ctypes.RTLD_GLOBAL)
    library.standin_run.restype = ctypes.c_char_p
    pointer = ctypes.c_void_p
    unsigned = ctypes.c_uint
    library.standin_run.argtypes = [*[pointer] * 3, *[unsigned] * 4, ctypes.c_uint64]
    return library


def kernel_names(code):
    return re.findall(r"__global__ void (?:__launch_bounds__\(.*\) )?(\w+)", code)


@functools.cache
def load(code, options):
    _grid()
    exports = "".join(f"STANDIN_EXPORT({name})\n" for name in kernel_names(code))
    source = (HERE / "runtime.hpp").read_text() + code + exports
    return ctypes.CDLL(_build(source, [*_CHECKED, *options]))


def _describe(argument):
    if isinstance(argument, np.ndarray):
        if not argument.flags.c_contiguous:
            raise KernelFault("a kernel would ignore this array's strides")
        return "*" + argument.dtype.str[1:]
    return argument.dtype.str[1:] if isinstance(argument, np.generic) else type(argument).__name__


def launch(library, name, blocks, threads, arguments, shared_bytes, first_block=0):
    describe = library[f"describe_{name}"]
    describe.restype = ctypes.c_char_p
    wanted = describe().decode().split()
    given = [_describe(a) for a in arguments]
    if wanted != given:
        raise KernelFault(f"{name} takes {wanted} but was given {given}")
    if not (0 < blocks < 2**31 and 0 < threads <= 1024 and threads % 32 == 0):
        raise KernelFault(f"invalid launch of {blocks} blocks of {threads}")
    if shared_bytes > 48 * 1024:
        raise KernelFault(f"{shared_bytes} bytes of shared memory")
    slots = b"".join(
        (np.uint64(a.ctypes.data) if isinstance(a, np.ndarray) else a).tobytes().ljust(8, b"\0")
        for a in arguments
    )
    arrays = [(a.ctypes.data, a.nbytes) for a in arguments if isinstance(a, np.ndarray)]
    regions = np.array(arrays, np.uint64)
    with _running:
        failure = _grid().standin_run(
            library[f"call_{name}"],
            slots,
            regions.ctypes.data,
            len(arrays),
            first_block,
            blocks,
            threads,
            shared_bytes,
        )
    if failure:
        raise KernelFault(f"{name}: {failure.decode()}")
