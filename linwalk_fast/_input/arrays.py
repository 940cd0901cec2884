"""Bare arrays as `Samples`: one series, one track, or many tracks, with times 1, 2, 3 and so on."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from linwalk_fast._core.warnings import InputWarning, warn
from linwalk_fast._input.samples import OK, STATUS_DTYPE, Labels, Samples, bounds_of
from linwalk_fast._input.values import MOST_COMPONENTS, as_doubles, checked_values
from linwalk_kernels.jobs import Batch

_AXIS_NAMES = ("x", "y", "z")
_CORNER = 30  # tracks and samples that are looked at to judge the order of the axes
_FAR_SMOOTHER = 5


def component_names(dim: int) -> Labels:
    """x, y and z for up to three components, and numbers from 0 for more."""
    return np.array(_AXIS_NAMES[:dim], "U1") if dim <= 3 else np.arange(dim)


def samples_of_array(data: object) -> Samples:
    """Validate an array of shape (time,), (time, component) or (track, time, component)."""
    values, resolution = as_doubles(data)
    shape = values.shape
    if not 1 <= values.ndim <= 3 or not values.size:
        raise ValueError(
            f"data has shape {shape}; it must be (time,), (time, component) or "
            "(track, time, component), and not empty."
        )
    if values.ndim == 1:
        values = values[:, None]
    length, dim = values.shape[-2:]
    if dim > length or dim > MOST_COMPONENTS:
        raise ValueError(
            f"data has shape {shape}, which means {length} samples of {dim} components (at most "
            f"{MOST_COMPONENTS}, and no more than samples). Time comes before component: transpose "
            "it, or give many series as (track, time, 1)."
        )
    batch = Batch.of_equal_tracks(checked_values(values).reshape(-1, length, dim), resolution)
    names = np.arange(len(values)) if values.ndim == 3 else None
    return _with_counted_times(batch, length, names)


def samples_of_arrays(tracks: Mapping[Any, Any]) -> Samples:
    """Validate named tracks of any lengths, each of shape (time,) or (time, component)."""
    converted = [as_doubles(track) for track in tracks.values()]
    arrays = [values[:, None] if values.ndim == 1 else values for values, _ in converted]
    same_components = len({array.shape[1:] for array in arrays}) == 1
    if not (same_components and arrays[0].ndim == 2 and 0 < arrays[0].shape[1] <= MOST_COMPONENTS):
        raise ValueError(
            "Each track must be (time,) or (time, component), with the same components; got shapes "
            f"{[array.shape for array in arrays[:5]]}."
        )
    lengths = np.array([len(array) for array in arrays])
    coarsest = max(resolution for _, resolution in converted)
    batch = Batch(checked_values(np.concatenate(arrays)), bounds_of(lengths), coarsest)
    return _with_counted_times(batch, lengths.max(), np.array(list(tracks)))


def _with_counted_times(batch: Batch, longest: int, names: Labels | None) -> Samples:
    """Samples whose tracks all begin at time 1, and advance by 1."""
    n_tracks = len(batch.bounds) - 1
    return Samples(
        batch,
        times=np.arange(1, longest + 1),
        time_starts=np.zeros(n_tracks, np.int64),
        time_steps=np.ones(n_tracks),
        status=np.full(n_tracks, OK, STATUS_DTYPE),
        components=component_names(batch.dim),
        track_names=names,
        axes=tuple(range(batch.dim)),
    )


def is_time_first(array: np.ndarray) -> bool:
    """Whether a 3-D array is plainly (time, track, component), not (track, time, component).

    Positions change smoothly in time but not from track to track, so the axis of time has by far
    the smaller second differences.
    """
    if array.dtype.kind not in "iuf" or min(array.shape[:2]) < 3:
        return False
    corner = np.asarray(array[:_CORNER, :_CORNER], np.float64)

    def roughness(axis: int) -> np.ndarray:
        with np.errstate(invalid="ignore", over="ignore"):
            second_differences = np.abs(np.diff(corner, 2, axis))
        return second_differences[np.isfinite(second_differences)]

    along_first = roughness(0)
    along_second = roughness(1)
    if min(len(along_first), len(along_second)) < _CORNER:
        return False
    return bool(0 < _FAR_SMOOTHER * np.median(along_first) < np.median(along_second))


def warn_if_misread(data: object) -> None:
    """Warn where an array, which has no headers, seems to be laid out otherwise than was taken."""
    if not isinstance(data, np.ndarray):
        return
    if data.ndim == 3 and is_time_first(data):
        warn(
            f"The array of shape {data.shape} was taken as (track, time, component), but runs "
            "smoothly along its first axis. If that is time, pass data.swapaxes(0, 1).",
            InputWarning,
        )
    if data.ndim == 2 and data.shape[1] >= 3 and len(data) >= 10:
        _warn_of_label_columns(data)


def _warn_of_label_columns(data: np.ndarray) -> None:
    """Warn if the first columns look like track ids and frames, or like a time."""
    first_two = np.asarray(data[:100_000, :2], np.float64)
    first_steps, second_steps = np.diff(first_two, axis=0).T
    are_whole = not (np.nan_to_num(first_two, posinf=0, neginf=0) % 1).any()
    frame_advances = (first_steps == 0) & (second_steps > 0)

    roles: tuple[str, ...]
    if are_whole and np.mean(frame_advances) > 0.7 and first_steps.min() >= 0:
        suspicion = "Columns 0 and 1 look like track ids and frames"
        roles = ("track", "frame", *_AXIS_NAMES)
    elif first_steps[0] > 0 and np.allclose(first_steps, first_steps[0], rtol=1e-6, atol=0):
        suspicion = "Column 0 looks like a time"
        roles = ("time", *_AXIS_NAMES)
    else:
        return

    # A track without noise advances evenly in all its columns, and is no cause for a warning.
    last_is_noisy = len(np.unique(np.diff(data[:1000, -1]).round(6))) > 4
    if last_is_noisy:
        example = ", ".join(f'"{role}": {k}' for k, role in enumerate(roles[: data.shape[1]]))
        warn(
            f"{suspicion}, but all {data.shape[1]} columns were taken as coordinates. Say which is "
            f"which with columns={{{example}}}.",
            InputWarning,
        )
