"""xarray objects as `Samples`: DataArrays, and the Datasets of the `movement` package.

Dimensions are known by their names where possible. All tracks share one time coordinate.
"""

import itertools
from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from linwalk_fast._input.arrays import samples_of_array
from linwalk_fast._input.common_units import CONVERTED
from linwalk_fast._input.grid import (
    FRAMES_PER_ROW,
    LONGEST_SPAN,
    business_days,
    find_or_impose_grid,
    from_business_days,
    with_measured_times,
)
from linwalk_fast._input.samples import Labels, Samples
from linwalk_fast._input.table import as_times
from linwalk_fast._input.time import DAY, is_temporal, numbers_to_times, times_to_numbers
from linwalk_fast._input.values import as_doubles
from linwalk_kernels.arrays import Doubles

_TIME_DIMS = ("time", "frame", "t")
_COMPONENT_DIMS = ("component", "space", "coords", "axis", "dim")
_TRACK_DIMS = ("track", "individuals", "individual", "keypoints", "keypoint", "particle")


class _Dims(NamedTuple):
    """What each dimension of a DataArray stands for."""

    tracks: list[Hashable]  # several, such as individuals and keypoints, name a track together
    time: Hashable
    component: list[Hashable]  # one, or none for a series


class _InTimeOrder(NamedTuple):
    values: Doubles  # ([track,] time, component)
    times: Labels  # (time,)
    step: float


def positions_in(data: xr.DataArray | xr.Dataset) -> xr.DataArray:
    """The array of positions, with the attrs of any Dataset that holds it."""
    if isinstance(data, xr.DataArray):
        return data
    if "position" not in data:
        raise ValueError(
            f"The dataset has no variable 'position', only {list(data.data_vars)}. Pass the "
            "DataArray that holds the positions."
        )
    others = {key: own for key, own in data.attrs.items() if key != "units"}
    return data["position"].assign_attrs(others)


def samples_of_xarray(data: xr.DataArray | xr.Dataset, step: object, grid: bool = True) -> Samples:
    """Validate labelled positions. With `grid`, gaps in the time coordinate become NaN samples."""
    data = positions_in(data)
    attrs = data.attrs
    dims = identify_dims(data)
    data = data.transpose(*dims.tracks, dims.time, *dims.component)

    values, resolution = as_doubles(data.data)
    dim = data.sizes[dims.component[0]] if dims.component else 1
    one_track = data.sizes[dims.time], dim
    values = values.reshape((-1, *one_track) if dims.tracks else one_track)

    notes = units_of(data, dims.time, attrs)
    time_coordinate = _time_coordinate(data, dims.time)
    if time_coordinate is not None and values.size:
        ordered = _in_time_order(values, time_coordinate.to_numpy(), step, grid)
        samples = samples_of_array(ordered.values)
        steps = samples.time_steps * ordered.step
        samples = replace(samples, times=ordered.times, time_steps=steps, on_grid=grid)
        if is_temporal(ordered.times):
            notes |= {"time_unit": "s", **time_coordinate.attrs}
    elif step is not None:
        raise ValueError("step= needs data with times; this has none.")
    else:
        samples = samples_of_array(values)

    if dims.component and dims.component[0] in data.coords:
        samples = replace(samples, components=_storable(data[dims.component[0]].to_numpy()))
    return replace(
        samples,
        batch=replace(samples.batch, resolution=resolution),
        track_names=track_names_of(data, dims.tracks),
        attrs={key: str(note) for key, note in notes.items() if note},
    )


def units_of(data: xr.DataArray, time: Hashable, attrs: Mapping[Hashable, Any]) -> dict[str, Any]:
    """The units and notes that a result carries on, from this package's attrs or CF's `units`."""
    return {
        "space_unit": attrs.get("space_unit") or data.attrs.get("units"),
        "time_unit": attrs.get("time_unit") or data[time].attrs.get("units"),
        "time_zone": attrs.get("time_zone"),
        "columns": attrs.get("columns"),
        CONVERTED: attrs.get(CONVERTED),
    }


def _time_coordinate(data: xr.DataArray, time: Hashable) -> pd.Series | None:
    """The times, if the data have any, with a time zone in their `attrs`."""
    if time not in data.coords:
        return None
    return as_times(pd.Series(data.indexes.get(time, data[time].values), name=time))


def track_names_of(data: xr.DataArray, dims: list[Hashable]) -> Labels | None:
    """The labels of the one dimension of tracks, or those of several joined as "mouse/nose"."""
    if not dims:
        return None
    if len(dims) == 1:
        return _storable(data[dims[0]].to_numpy())
    combinations = itertools.product(*(data[dim].to_numpy() for dim in dims))
    return np.array(["/".join(map(str, labels)) for labels in combinations])


def _storable(labels: Labels) -> Labels:
    """Labels that are Python objects become text, which netCDF can hold."""
    return np.array([str(label) for label in labels]) if labels.dtype.kind == "O" else labels


def identify_dims(data: xr.DataArray) -> _Dims:
    """Tell the dimensions by their names, and those of other names by their order."""
    if not data.ndim:
        raise ValueError("data has no dimensions; it needs at least one, for time.")
    tracks: list[Hashable] = [dim for dim in _TRACK_DIMS if dim in data.dims]
    component: list[Hashable] = [dim for dim in _COMPONENT_DIMS if dim in data.dims]
    component = component[:1]
    unknown = [dim for dim in data.dims if dim not in tracks + component]

    time: Hashable = next((dim for dim in _TIME_DIMS if dim in unknown), None)
    if time is None:  # by position, as for a bare array
        if not unknown:
            raise ValueError(f"data has dimensions {data.dims}; name one of them 'time'.")
        time = unknown[-1] if component or len(unknown) == 1 else unknown[-2]
    unknown.remove(time)

    if unknown and not component:
        if data.dims.index(unknown[-1]) < data.dims.index(time):
            raise ValueError(
                f"It is unclear what dimension {unknown[-1]!r} is. Rename it to 'component' or "
                "'track'."
            )
        component = [unknown.pop()]
    return _Dims(tracks + unknown, time, component)


def _in_time_order(values: Doubles, times: Labels, step: object, grid: bool) -> _InTimeOrder:
    """Sort the samples by time, and lay them on a grid if one is wanted or a `step` is given."""
    numbers, _ = times_to_numbers(times)
    if not np.isfinite(numbers).all():
        raise ValueError("The time coordinate has missing or infinite values; drop those samples.")
    dt = np.diff(numbers)
    rises_evenly = len(dt) and dt[0] > 0 and np.ptp(dt) <= 1e-9 * dt[0]
    if step is None and rises_evenly:
        return _InTimeOrder(values, times, float((numbers[-1] - numbers[0]) / len(dt)))
    order = np.argsort(numbers, kind="stable")
    if step is None and not grid:
        return _InTimeOrder(values[..., order, :], times[order], 1.0)
    return _on_grid(values, times, order, step)


def _on_grid(values: Doubles, times: Labels, order: np.ndarray, step: object) -> _InTimeOrder:
    """Put each sample on its frame, and NaN on the frames that have none. `order` sorts `times`."""
    numbers, origin = times_to_numbers(times)
    working_days = business_days(times) if step is None else None
    if working_days is not None:
        numbers = working_days.astype(np.float64) * DAY
    one_track = np.zeros(len(times), np.int64)
    grid, keep = find_or_impose_grid(numbers[order], one_track, 1, step, dated=origin is not None)
    if grid.uneven[0]:
        raise ValueError(f"The data has uneven times: {grid.complaint}")

    frames = grid.frames[keep]
    order = order[keep]
    repeated = np.diff(frames) == 0
    if repeated.any():
        raise ValueError(
            f"The time {times[order][repeated.argmax()]} occurs twice. segment takes both as "
            f"measurements; step={grid.steps[0]:g} (--step) keeps one."
        )
    if frames[-1] >= min(LONGEST_SPAN, FRAMES_PER_ROW * len(frames)):
        raise ValueError(
            f"{len(frames):,} samples span {frames[-1]:,} steps. Split the data at its long gaps."
        )

    all_frames = np.arange(frames[-1] + 1)
    with_gaps = np.full((*values.shape[:-2], len(all_frames), values.shape[-1]), np.nan)
    with_gaps[..., frames, :] = values[..., order, :]

    if working_days is None:
        grid_times = numbers_to_times(grid.times(0, all_frames), origin)
    else:
        grid_times = from_business_days(working_days.min() + all_frames, times)
    if step is None:
        if times.dtype.kind in "iu" and np.abs(grid_times - grid_times.round()).max() < 1e-6:
            grid_times = grid_times.round().astype(np.int64)
        grid_times = with_measured_times(grid_times, frames, times[order])
    return _InTimeOrder(with_gaps, grid_times, float(grid.steps[0]))
