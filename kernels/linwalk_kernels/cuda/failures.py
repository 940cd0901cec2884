"""What CuPy and the driver raise, as errors that say what to do."""

import re

from linwalk_kernels.errors import BackendError, DeviceMemoryError, NoCuPyError, NoDriverError

INSUFFICIENT_DRIVER = 35
NO_DEVICE = 100
STUB_LIBRARY = 34
MEMORY_ALLOCATION = 2
DEVICE_UNAVAILABLE = 46
LAUNCH_TIMEOUT = 702
"""The runtime and the driver share these codes."""

_INSTALL = (
    "Install linwalk_fast[cuda13] if `nvidia-smi` shows CUDA 13 and the card is a T4 or newer, and "
    "linwalk_fast[cuda12] otherwise; uninstall any other CuPy first."
)
_CACHE = "Set CUPY_CACHE_DIR to a folder of your own that can be written to."
_OLDEST_CUPY = 14, 1
_OLDEST_FOR_13 = (7, 5)  # the lowest compute capability that CUDA 13 compiles for
_OLDEST_FOR_12 = (5, 0)


def check_version(version: str) -> None:
    """Raise BackendError if this version of CuPy is too old to be trusted."""
    major_minor = tuple(map(int, re.findall(r"\d+", version)[:2]))
    if major_minor < _OLDEST_CUPY:
        raise BackendError(
            f"CuPy {version} is too old: before 14.1, a sort that runs out of memory gives wrong "
            f"values in silence. {_INSTALL}"
        )


def on_import(error: Exception) -> BackendError:
    """Return the error to raise when importing CuPy failed: it is missing, or does not load."""
    if isinstance(error, ImportError) and error.name == "cupy":
        return NoCuPyError(f"CuPy is not installed. {_INSTALL}")
    remedy = f"{_CACHE} HOME must be usable too." if isinstance(error, OSError) else _INSTALL
    return BackendError(f"CuPy is installed but does not load: {error}. {remedy}")


def on_start(error: Exception, driver_version: int) -> BackendError:
    """Return the error to raise when CUDA does not start. `driver_version` is 0 with no driver."""
    if getattr(error, "status", None) not in (INSUFFICIENT_DRIVER, STUB_LIBRARY):
        return BackendError(
            f"CUDA does not start: {error}. Check `nvidia-smi`. A process forked after its parent "
            'used the GPU cannot use it; start workers with "spawn".'
        )
    if driver_version:
        return BackendError(
            "The NVIDIA driver supports CUDA "
            f"{driver_version // 1000}.{driver_version % 1000 // 10}"
            f", too old for this CuPy. Update the driver. Or: {_INSTALL}"
        )
    return NoDriverError(
        "No NVIDIA driver was found. Install one (in a container, pass the GPU in), or use "
        'backend="cpu".'
    )


def on_compile(
    error: Exception, file: str, title: str, capability: tuple[int, int]
) -> BackendError:
    """Return the error to raise when NVRTC cannot build `file` for the card named `title`."""
    if isinstance(error, OSError) and error.errno:
        remedy = _CACHE
    elif capability < _OLDEST_FOR_12:
        remedy = f'No current CUDA compiles for the {title}; use backend="cpu".'
    elif capability < _OLDEST_FOR_13:
        remedy = (
            f"CUDA 13 does not compile for the {title}, whatever `nvidia-smi` shows. Run `pip "
            "uninstall cupy-cuda13x`, and install linwalk_fast[cuda12]."
        )
    else:
        remedy = _INSTALL
    return BackendError(f"NVRTC cannot build {file}: {error}. {remedy}")


def out_of_memory(index: int, detail: str) -> DeviceMemoryError:
    """Return the error to raise when GPU number `index` has too little memory."""
    return DeviceMemoryError(
        f"cuda:{index} is out of memory ({detail}). Free some (see `nvidia-smi`), raise any "
        'limit on CuPy\'s memory pool, pick another device, or use backend="cpu".'
    )


def on_use(error: Exception, index: int) -> BackendError:
    """Return the error to raise when a call on GPU number `index` failed, with its remedy."""
    status = getattr(error, "status", None)
    if isinstance(error, MemoryError) or status == MEMORY_ALLOCATION:
        return out_of_memory(index, str(error))
    remedy = (
        "Restart Python, as such errors outlast the call, and run `linwalk doctor`; or use "
        'backend="cpu".'
    )
    if status == DEVICE_UNAVAILABLE:
        remedy = "Another process holds it exclusively (see `nvidia-smi`); pick another device."
    elif status == LAUNCH_TIMEOUT:
        remedy = (
            "It also drives a display, which limits a kernel's time; restart, and pick another "
            "device."
        )
    return BackendError(f"cuda:{index} failed: {error}. {remedy}")
