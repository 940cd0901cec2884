"""Arrays, DataArrays and `movement` datasets to Samples."""

import itertools
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from linwalk_fast._core.warnings import InputWarning, warn
from linwalk_fast._input.grid import (
    FRAMES_PER_ROW,
    LONGEST_SPAN,
    business_days,
    find_or_impose_grid,
    from_business_days,
)
from linwalk_fast._input.samples import OK, STATUS_DTYPE, Labels, Samples
from linwalk_fast._input.table import as_times
from linwalk_fast._input.time import DAY, numbers_to_times, times_to_numbers
from linwalk_fast._input.values import MOST_COMPONENTS, as_doubles, checked
from linwalk_kernels.jobs import Batch

_TIME_DIMS = ("time", "frame", "t")
_COMPONENT_DIMS = ("component", "space", "coords", "axis", "dim")
_TRACK_DIMS = ("track", "individuals", "individual", "keypoints", "keypoint", "particle")
_CORNER = 30
_SMOOTHER = 5
_NAMES = np.array(["x", "y", "z"])


def component_names(dim: int) -> Labels:
    return _NAMES[:dim].copy() if dim <= 3 else np.arange(dim)


def samples_of_array(data: object) -> Samples:
    values, resolution = as_doubles(data)
    shape = values.shape
    if not 1 <= values.ndim <= 3 or not values.size:
        raise ValueError(
            f"data has shape {shape}; it must be (time,), (time, component) or "
            "(track, time, component), and not empty."
        )
    values = values[:, None] if values.ndim == 1 else values
    length, dim = values.shape[-2:]
    if dim > length or dim > MOST_COMPONENTS:
        raise ValueError(
            f"data has shape {shape}, which means {length} samples of {dim} components (at most "
            f"{MOST_COMPONENTS}, and no more than samples). Time comes before component: transpose "
            "it, or give many series as (track, time, 1)."
        )
    batch = Batch.of_equal_tracks(checked(values).reshape(-1, length, dim), resolution)
    count = len(batch.bounds) - 1
    return Samples(
        batch,
        np.arange(1, length + 1),
        np.zeros(count, np.int64),
        np.ones(count),
        np.full(count, OK, STATUS_DTYPE),
        component_names(dim),
        np.arange(count) if values.ndim == 3 else None,
        axes=tuple(range(dim)),
    )


def is_time_first(array: np.ndarray) -> bool:
    """Whether (time, track, component) is far smoother than the other way round."""
    if array.dtype.kind not in "iuf" or min(array.shape[:2]) < 3:
        return False
    corner = np.asarray(array[:_CORNER, :_CORNER], np.float64)
    with np.errstate(invalid="ignore", over="ignore"):
        bends = [np.abs(np.diff(corner, 2, axis)).ravel() for axis in (0, 1)]
    first, second = (each[np.isfinite(each)] for each in bends)
    return min(len(first), len(second)) >= _CORNER and 0 < _SMOOTHER * np.median(first) < np.median(
        second
    )


def warn_of_labels(data: object) -> None:
    """An array has no headers, so ids and times in its columns would pass for coordinates."""
    if isinstance(data, np.ndarray) and data.ndim == 3 and is_time_first(data):
        warn(
            f"The array of shape {data.shape} was taken as (track, time, component), but runs "
            "smoothly along its first axis. If that is time, pass data.swapaxes(0, 1).",
            InputWarning,
        )
    if not isinstance(data, np.ndarray) or data.ndim != 2 or data.shape[1] < 3 or len(data) < 10:
        return
    head = np.asarray(data[:100_000, :2], np.float64)
    steps = np.diff(head, axis=0)
    whole = not (np.nan_to_num(head, posinf=0, neginf=0) % 1).any()
    scattered = len(np.unique(np.diff(data[:1000, -1]).round(6))) > 4
    advice = "x", "y", "z"
    roles: tuple[str, ...]
    if whole and np.mean((steps[:, 0] == 0) & (steps[:, 1] > 0)) > 0.7 and steps[:, 0].min() >= 0:
        what = "Columns 0 and 1 look like track ids and frames"
        roles = ("track", "frame", *advice)
    elif steps[0, 0] > 0 and np.allclose(steps[:, 0], steps[0, 0], rtol=1e-6, atol=0):
        what = "Column 0 looks like a time"
        roles = ("time", *advice)
    else:
        return
    if scattered:
        example = ", ".join(f'"{role}": {k}' for k, role in enumerate(roles[: data.shape[1]]))
        warn(
            f"{what}, but all {data.shape[1]} columns were taken as coordinates. Say which is "
            "which "
            f"with columns={{{example}}}.",
            InputWarning,
        )


def samples_of_xarray(data: xr.DataArray | xr.Dataset, step: object, grid: bool = True) -> Samples:
    attrs = dict(data.attrs)
    if isinstance(data, xr.Dataset):
        if "position" not in data:
            raise ValueError(
                f"The dataset has no variable 'position', only {list(data.data_vars)}. Pass the "
                "DataArray that holds the positions."
            )
        data = data["position"]
        attrs = {**data.attrs, **attrs}
    time, component, others = _sort_dims(data)
    data = data.transpose(*others, time, *component)
    values, resolution = as_doubles(data.data)
    values = values.reshape(
        *([-1] if others else []), data.sizes[time], *([data.sizes[c] for c in component] or [1])
    )
    axis = None
    zone = {}
    if time in data.coords:
        times = as_times(pd.Series(data.indexes.get(time, data[time].values), name=time))
        axis = times.to_numpy()
        zone = times.attrs
    if axis is not None and values.size:
        values, axis, spacing = _on_grid(values, axis, step, grid)
    elif step is not None:
        raise ValueError("step= needs data with times; this has none.")
    samples = samples_of_array(values)
    samples = replace(samples, batch=replace(samples.batch, resolution=resolution))
    units = {
        "space_unit": attrs.get("space_unit") or data.attrs.get("units"),
        "time_unit": attrs.get("time_unit") or data[time].attrs.get("units"),
        "time_zone": attrs.get("time_zone"),
        "columns": attrs.get("columns"),
    }
    if axis is not None:
        samples = replace(samples, times=axis, steps=samples.steps * spacing, on_grid=grid)
        units |= {"time_unit": "s", **zone} if axis.dtype.kind in "mM" else {}
    if component and component[0] in data.coords:
        samples = replace(samples, components=_plain(data[component[0]].to_numpy()))
    if len(others) == 1:
        samples = replace(samples, tracks=_plain(data[others[0]].to_numpy()))
    elif others:
        names = itertools.product(*(data[dim].to_numpy() for dim in others))
        samples = replace(samples, tracks=np.array(["/".join(map(str, name)) for name in names]))
    return replace(samples, attrs={key: str(unit) for key, unit in units.items() if unit})


def _plain(labels: Labels) -> Labels:
    return np.array([str(label) for label in labels]) if labels.dtype.kind == "O" else labels


def _sort_dims(data: xr.DataArray) -> tuple[Any, list[Any], list[Any]]:
    """The time dimension, the component one if any, and those that tell tracks apart."""
    if not data.ndim:
        raise ValueError("data has no dimensions; it needs at least one, for time.")
    others = [dim for dim in _TRACK_DIMS if dim in data.dims]
    component = [dim for dim in _COMPONENT_DIMS if dim in data.dims][:1]
    rest = [dim for dim in data.dims if dim not in others + component]
    time: Any = next((dim for dim in _TIME_DIMS if dim in rest), None)
    if time is None:  # by position, as for a bare array
        if not rest:
            raise ValueError(f"data has dimensions {data.dims}; name one of them 'time'.")
        time = rest[-1] if component or len(rest) == 1 else rest[-2]
    rest.remove(time)
    if not component and rest and data.dims.index(rest[-1]) > data.dims.index(time):
        return time, [rest[-1]], others + rest[:-1]
    if not component and rest:
        raise ValueError(
            f"It is unclear what dimension {rest[-1]!r} is. Rename it to 'component' or 'track'."
        )
    return time, component, others + rest


def _on_grid(values: Any, axis: Labels, step: Any, wanted: bool) -> tuple[Any, Labels, float]:
    """Order the samples by time, and put NaN where the grid has a point but the axis has none."""
    numbers, epoch = times_to_numbers(axis)
    if not np.isfinite(numbers).all():
        raise ValueError("The time coordinate has missing or infinite values; drop those samples.")
    gaps = np.diff(numbers)
    if step is None and len(gaps) and gaps[0] > 0 and np.ptp(gaps) <= 1e-9 * gaps[0]:
        return values, axis, float((numbers[-1] - numbers[0]) / len(gaps))
    order = np.argsort(numbers, kind="stable")
    if step is None and not wanted:
        return values[..., order, :], axis[order], 1.0
    days = business_days(axis) if step is None else None
    numbers = numbers if days is None else days.astype(np.float64) * DAY
    grid, keep = find_or_impose_grid(
        numbers[order], np.zeros(len(axis), np.int64), 1, step, dated=epoch is not None
    )
    if grid.uneven[0]:
        raise ValueError(f"The data has uneven times: {grid.complaint}")
    frames = grid.frames[keep]
    order = order[keep]
    if (repeated := np.diff(frames) == 0).any():
        raise ValueError(
            f"The time {axis[order][repeated.argmax()]} occurs twice. segment takes both as "
            f"measurements; step={grid.steps[0]:g} (--step) keeps one."
        )
    if frames[-1] >= min(LONGEST_SPAN, FRAMES_PER_ROW * len(frames)):
        raise ValueError(
            f"{len(frames):,} samples span {frames[-1]:,} steps. Split the data at its long gaps."
        )
    spread = np.full((*values.shape[:-2], frames[-1] + 1, values.shape[-1]), np.nan)
    spread[..., frames, :] = values[..., order, :]
    times = numbers_to_times(grid.times(0, np.arange(frames[-1] + 1)), epoch)
    if days is not None:
        times = from_business_days(days.min() + np.arange(len(times)), axis)
    if step is None:
        if axis.dtype.kind in "iu" and np.abs(times - times.round()).max() < 1e-6:
            times = times.round().astype(np.int64)
        times = times.astype(np.result_type(times, axis))
        times[frames] = axis[order]
    return spread, times, float(grid.steps[0])
