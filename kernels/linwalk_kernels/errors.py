"""Why a backend cannot serve. Each message says what to do."""


class BackendError(RuntimeError):
    """The backend that was asked for cannot run."""


class NoCuPyError(BackendError):
    """CuPy is not installed."""


class NoDriverError(BackendError):
    """There is no NVIDIA driver."""


class NoDeviceError(BackendError):
    """The driver shows no GPU, or not the one asked for."""


class DeviceMemoryError(BackendError):
    """Even the smallest piece of the job does not fit on the GPU."""


class BackendWarning(UserWarning):
    """A job does not run where it might: a GPU was passed over, or a cluster has no workers."""
