"""The backends' errors, under the package's own name."""

from linwalk_kernels.errors import (
    BackendError,
    BackendWarning,
    DeviceMemoryError,
    NoCuPyError,
    NoDeviceError,
    NoDriverError,
)

__all__ = [
    "BackendError",
    "BackendWarning",
    "DeviceMemoryError",
    "NoCuPyError",
    "NoDeviceError",
    "NoDriverError",
]
