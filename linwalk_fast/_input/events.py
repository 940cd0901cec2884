"""Event times to Samples on a grid."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from linwalk_fast._core import checks
from linwalk_fast._core.warnings import InputWarning, warn
from linwalk_fast._input.columns import find_columns
from linwalk_fast._input.grid import LONGEST_SPAN
from linwalk_fast._input.samples import OK, STATUS_DTYPE, Samples
from linwalk_fast._input.table import as_pandas
from linwalk_fast._input.values import as_doubles, checked
from linwalk_kernels.arrays import Doubles
from linwalk_kernels.jobs import Batch, EventBatch

_EPSILON = float(np.finfo(np.float64).eps)
_ON_EDGE = 1e-7  # in steps


def event_times(data: object, named: Mapping[str, Any] | None = None) -> tuple[Doubles, float]:
    """Sorted times, and the relative rounding error of their type."""
    data = as_pandas(data)
    if isinstance(data, pd.DataFrame):
        found = {role: k[0] for role, k in find_columns(list(data.columns), named).items()}
        if "track" in found and data.iloc[:, found["track"]].nunique() not in (1, len(data)):
            raise ValueError("Model 'rate' takes one train of events at a time; select one.")
        if "time" not in found and data.shape[1] != 1:
            raise ValueError(
                f"Which of {list(data.columns)} holds the event times? Say so with "
                'columns={"time": …}.'
            )
        data = data.iloc[:, found.get("time", 0)]
    elif named is not None:
        raise ValueError("columns= needs a table.")
    data = data.data if isinstance(data, xr.DataArray) else data
    if getattr(getattr(data, "dtype", None), "kind", "") in ("m", "M"):
        raise ValueError(
            "Give event times as numbers, such as (times - times.min()) / np.timedelta64(1, 's')."
        )
    times, resolution = as_doubles(data)
    if times.ndim != 1 and times.shape[1:] != (1,):
        raise ValueError(f"Event times must be one-dimensional; got shape {times.shape}.")
    times = np.sort(checked(times.reshape(-1, 1))[:, 0])
    if missing := np.count_nonzero(np.isnan(times)):
        warn(f"{missing:,} event times are missing (NaN) and were left out.", InputWarning)
        times = times[:-missing]
    if not len(times):
        raise ValueError("There are no events.")
    return times, max(resolution, _EPSILON)


def samples_of_events(
    times: Doubles, resolution: float, start: float, stop: float, step: float
) -> Samples:
    """Count the events up to each grid point.

    An event within rounding of a grid point lies on it, and so in the window that ends there. That
    keeps the counts the same in any unit and from any origin.
    """
    size = max(abs(start), abs(stop)) / step
    rounding = size * (resolution / 2 + 2 * _EPSILON)
    if not (stop - start) / step < LONGEST_SPAN or size * _EPSILON > 0.01:
        raise ValueError(
            f"step={step:g} is too fine for times from {start:g} to {stop:g}; use larger windows "
            "or a larger step."
        )
    slack = min(_ON_EDGE + rounding, 0.1)
    points = int((stop - start) / step + slack) + 1
    checks.fits_in_memory(points * 40, "The grid", "Use a larger step.")
    in_steps = (times - start) / step
    counts = np.searchsorted(in_steps, np.arange(points) + slack, side="right")
    binned = np.diff(counts, prepend=counts[0])[:, None].astype(np.float64)
    events = EventBatch(in_steps, counts[None], 2 * rounding)
    return Samples(
        Batch(binned, np.array([0, points]), events=events),
        start + step * np.arange(points),
        np.zeros(1, np.int64),
        np.array([step]),
        np.full(1, OK, STATUS_DTYPE),
        np.array(["events"]),
    )
