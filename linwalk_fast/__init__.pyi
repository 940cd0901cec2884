from . import plot as plot
from ._compare.compare import compare
from ._core.errors import (
    BackendError,
    BackendWarning,
    DeviceMemoryError,
    NoCuPyError,
    NoDeviceError,
    NoDriverError,
)
from ._core.warnings import InputWarning, ModelWarning
from ._detect.detect import detect
from ._detect.down_states import down_states
from ._detect.process import process
from ._io.files import open_tracks
from ._io.series import read_events, read_series
from ._io.store import load, save
from ._io.tracks import read_tracks
from ._null.maxima import clear_cache
from ._null.simulate import null_maxima, null_paths, threshold
from ._null.table import quantile_table
from ._result.annotate import annotate
from ._result.selection import select_track
from ._result.tables import tables
from ._segment.segment import segment
from ._simulate.events import simulate_events
from ._simulate.fitted import FittedWalk, fit_walk
from ._simulate.series import simulate_peaks, simulate_series
from ._simulate.switching import simulate_states
from ._simulate.tracks import simulate_track
from ._states.states import states
from ._summary.summary import summary
from ._version import __version__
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
    "open_tracks",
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
    "summary",
    "tables",
    "threshold",
]
