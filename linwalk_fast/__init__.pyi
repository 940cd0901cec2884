from . import plot as plot
from ._base.errors import (
    BackendError,
    BackendWarning,
    DeviceMemoryError,
    NoCuPyError,
    NoDeviceError,
    NoDriverError,
)
from ._base.warnings import InputWarning, ModelWarning
from ._results.selection import select_track
from ._version import __version__
from .detection._detect import detect
from .detection._down_states import down_states
from .detection._process import process
from .io._series import read_events, read_series
from .io._store import load, save
from .io._tables import tables
from .io._tracks import read_tracks
from .models import (
    Direction,
    LinearWalk,
    Mean,
    MeanVariance,
    Model,
    Peaks,
    RandomWalk,
    Rate,
)
from .null._sample import clear_cache
from .null._simulate import null_maxima, null_paths, threshold
from .null._table import quantile_table
from .segmentation._segment import segment
from .simulation._events import simulate_events
from .simulation._fitted import FittedWalk, fit_walk
from .simulation._series import simulate_peaks, simulate_series
from .simulation._switching import simulate_states
from .simulation._tracks import simulate_track
from .study._annotate import annotate
from .study._compare import compare
from .switching._states import states
from .theory import (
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
    "annotate",
    "autocovariance",
    "centring_curves",
    "clear_cache",
    "compare",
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
    "segment",
    "select_track",
    "shark_fin",
    "simulate_events",
    "simulate_peaks",
    "simulate_series",
    "simulate_states",
    "simulate_track",
    "smallest_window",
    "states",
    "tables",
    "threshold",
]
