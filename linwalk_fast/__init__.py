"""Find where a moving thing changes direction or speed, and how sure that is.

The names in `__all__` and in `plot.__all__` are public and stay; all else is internal.
"""

import importlib
from typing import TYPE_CHECKING, Any

from linwalk_fast._results import select_track
from linwalk_fast._version import __version__
from linwalk_fast._warnings import InputWarning, ModelWarning
from linwalk_fast.detection._detect import detect
from linwalk_fast.detection._down_states import down_states
from linwalk_fast.detection._process import process
from linwalk_fast.io._series import read_events, read_series
from linwalk_fast.io._store import load, save, tables
from linwalk_fast.io._tracks import read_tracks
from linwalk_fast.models import (
    Direction,
    LinearWalk,
    Mean,
    MeanVariance,
    Model,
    Peaks,
    RandomWalk,
    Rate,
)
from linwalk_fast.null._sample import clear_cache
from linwalk_fast.null._simulate import null_maxima, null_paths, threshold
from linwalk_fast.null._table import quantile_table
from linwalk_fast.simulation._events import simulate_events
from linwalk_fast.simulation._fitted import FittedWalk, fit_walk
from linwalk_fast.simulation._series import simulate_peaks, simulate_series
from linwalk_fast.simulation._tracks import simulate_track
from linwalk_fast.theory import (
    autocovariance,
    centring_curves,
    dartboard,
    distortion,
    kappa,
    limit_process,
    power,
    power_bound,
    shark_fin,
    smallest_window,
)
from linwalk_kernels.errors import (
    BackendError,
    BackendWarning,
    DeviceMemoryError,
    NoCuPyError,
    NoDeviceError,
    NoDriverError,
)

if TYPE_CHECKING:
    from linwalk_fast import plot as plot

__all__ = [
    "BackendError",
    "BackendWarning",
    "DeviceMemoryError",
    "Direction",
    "FittedWalk",
    "InputWarning",
    "LinearWalk",
    "Mean",
    "MeanVariance",
    "Model",
    "ModelWarning",
    "NoCuPyError",
    "NoDeviceError",
    "NoDriverError",
    "Peaks",
    "RandomWalk",
    "Rate",
    "__version__",
    "autocovariance",
    "centring_curves",
    "clear_cache",
    "dartboard",
    "detect",
    "distortion",
    "down_states",
    "fit_walk",
    "kappa",
    "limit_process",
    "load",
    "null_maxima",
    "null_paths",
    "power",
    "power_bound",
    "process",
    "quantile_table",
    "read_events",
    "read_series",
    "read_tracks",
    "save",
    "select_track",
    "shark_fin",
    "simulate_events",
    "simulate_peaks",
    "simulate_series",
    "simulate_track",
    "smallest_window",
    "tables",
    "threshold",
]


def __getattr__(name: str) -> Any:
    if name == "plot":  # loaded on first use, as matplotlib is slow to import
        return importlib.import_module("linwalk_fast.plot")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
