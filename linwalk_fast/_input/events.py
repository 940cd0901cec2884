"""A train of event times as `Samples`: the counts of its events on an even grid."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from linwalk_fast._core import checks
from linwalk_fast._core.warnings import InputWarning, warn
from linwalk_fast._input.columns.names import find_columns
from linwalk_fast._input.grid import LONGEST_SPAN
from linwalk_fast._input.samples import OK, STATUS_DTYPE, Samples
from linwalk_fast._input.table import as_pandas
from linwalk_fast._input.values import as_doubles, checked_values
from linwalk_kernels.arrays import Doubles
from linwalk_kernels.jobs import Batch, EventBatch

_EPSILON = float(np.finfo(np.float64).eps)
_ON_EDGE = 1e-7  # steps within which an event lies on a grid point, even without rounding
_BYTES_PER_POINT = 40


def event_times(data: object, named: Mapping[str, Any] | None = None) -> tuple[Doubles, float]:
    """The sorted event times in an array or table, and their type's relative rounding error."""
    data = as_pandas(data)
    if isinstance(data, pd.DataFrame):
        data = _time_column(data, named)
    elif named is not None:
        raise ValueError("columns= needs a table.")
    if isinstance(data, xr.DataArray):
        data = data.data
    dtype = getattr(data, "dtype", None)
    if getattr(dtype, "kind", "") in ("m", "M"):
        raise ValueError(
            "Give event times as numbers, such as (times - times.min()) / np.timedelta64(1, 's')."
        )

    times, resolution = as_doubles(data)
    if times.ndim != 1 and times.shape[1:] != (1,):
        raise ValueError(f"Event times must be one-dimensional; got shape {times.shape}.")
    times = np.sort(checked_values(times.reshape(-1, 1))[:, 0])
    if n_missing := np.count_nonzero(np.isnan(times)):
        warn(f"{n_missing:,} event times are missing (NaN) and were left out.", InputWarning)
        times = times[:-n_missing]  # NaN sorts last
    if not len(times):
        raise ValueError("There are no events.")
    return times, max(resolution, _EPSILON)


def _time_column(table: pd.DataFrame, named: Mapping[str, Any] | None) -> pd.Series:
    """The column of a table that holds the times of its one train of events."""
    found = {role: columns[0] for role, columns in find_columns(list(table.columns), named).items()}
    # An id that differs in every row numbers the events, and not trains.
    if "track" in found and table.iloc[:, found["track"]].nunique() not in (1, len(table)):
        raise ValueError("Model 'rate' takes one train of events at a time; select one.")
    if "time" not in found and table.shape[1] != 1:
        raise ValueError(
            f"Which of {list(table.columns)} holds the event times? Say so with "
            'columns={"time": …}.'
        )
    return table.iloc[:, found.get("time", 0)]


def samples_of_events(
    times: Doubles, resolution: float, start: float, stop: float, step: float
) -> Samples:
    """Count the events up to each point of the grid start, start + step, …, stop.

    An event within rounding of a grid point lies on it, and so in the window that ends there. That
    keeps the counts the same in any unit and from any origin.
    """
    largest_time = max(abs(start), abs(stop)) / step  # in steps, as are rounding and slack
    rounding = largest_time * (resolution / 2 + 2 * _EPSILON)
    if not (stop - start) / step < LONGEST_SPAN or largest_time * _EPSILON > 0.01:
        raise ValueError(
            f"step={step:g} is too fine for times from {start:g} to {stop:g}; use larger windows "
            "or a larger step."
        )
    slack = min(_ON_EDGE + rounding, 0.1)
    n_points = int((stop - start) / step + slack) + 1
    checks.fits_in_memory(n_points * _BYTES_PER_POINT, "The grid", "Use a larger step.")

    in_steps = (times - start) / step
    events_so_far = np.searchsorted(in_steps, np.arange(n_points) + slack, side="right")
    events_per_step = np.diff(events_so_far, prepend=events_so_far[0])[:, None].astype(np.float64)
    events = EventBatch(in_steps, events_so_far[None], 2 * rounding)
    return Samples(
        Batch(events_per_step, np.array([0, n_points]), events=events),
        times=start + step * np.arange(n_points),
        time_starts=np.zeros(1, np.int64),
        time_steps=np.array([step]),
        status=np.full(1, OK, STATUS_DTYPE),
        components=np.array(["events"]),
    )
