"""Rows to Samples at the times that they were measured, with no grid."""

import numpy as np

from linwalk_fast._input.grid import undo_rounding
from linwalk_fast._input.gridded import PROBLEMS
from linwalk_fast._input.rows import Rows
from linwalk_fast._input.samples import OK, STATUS_DTYPE, Labels, Samples, bounds_of
from linwalk_fast._input.time import numbers_to_times, times_to_numbers
from linwalk_fast._input.values import LARGEST, checked, is_ordinary
from linwalk_kernels.arrays import Flags
from linwalk_kernels.jobs import Batch


def samples_as_measured(rows: Rows) -> Samples:
    """Two rows at one time are two measurements; two in one frame are a track that split."""
    tracks = len(rows.uneven)
    status = np.full(tracks, OK, STATUS_DTYPE)
    if not (ordinary := is_ordinary(rows.values)):
        status[rows.track[(np.abs(rows.values) > LARGEST).any(axis=1)]] = "infinite_values"
    rows = rows.in_time_order()
    same = rows.track[1:] == rows.track[:-1]
    framed = ~rows.uneven
    times, timeless = _times_of(rows)
    if rows.time is not None and times is not rows.frame:
        backwards = same & (times[1:] < times[:-1])
        status[rows.track[1:][backwards]] = "uneven_times"
    status[timeless] = "uneven_times"
    repeated = rows.track[1:][same & (rows.frame[1:] == rows.frame[:-1])]
    status[repeated[framed[repeated]]] = "duplicate_frames"
    if tracks == 1 and status[0] != OK:
        raise ValueError(f"The track {PROBLEMS[status[0]]}.")
    if (status != OK).any():
        keep = (status == OK)[rows.track]
        rows = rows.where(keep)
        times = times[keep]
    attrs = rows.attrs
    if rows.time is not None and (framed.all() or not framed.any()):
        even = undo_rounding(times, rows.track, rows.frame if framed.all() else None)
        if even is not None:
            times = even
            attrs = attrs | {"columns": f"{attrs['columns']}; rounded times made even"}
    bounds = (
        np.searchsorted(rows.track, np.arange(tracks + 1))
        if len(times)
        else bounds_of(np.zeros(tracks, np.int64))
    )
    return Samples(
        Batch(rows.values if ordinary else checked(rows.values), bounds, rows.resolution),
        times,
        bounds[:-1],
        np.ones(tracks),
        status,
        np.array(rows.components),
        rows.tracks,
        shared_axis=False,
        attrs=attrs,
        on_grid=False,
        along={k: v for k, v in (("error", rows.errors), ("source", rows.source)) if v is not None},
        about=rows.about,
    )


def _times_of(rows: Rows) -> tuple[Labels, Flags]:
    """Each row's time, and the tracks that have none. Frames serve where times say nothing."""
    if rows.time is None:
        return rows.frame, rows.uneven
    timeless = np.zeros(len(rows.uneven), bool)
    if rows.time.dtype.kind == "i":
        return (
            rows.time if rows.time.max() > rows.time.min() or rows.uneven.any() else rows.frame,
            timeless,
        )
    numbers, epoch = times_to_numbers(rows.time)
    if not np.fmax.reduce(numbers) > np.fmin.reduce(numbers) and not rows.uneven.any():
        return rows.frame, timeless
    if not (unknown := np.isnan(numbers)).any():
        return rows.time, timeless
    for track in np.unique(rows.track[unknown]):
        own = slice(*np.searchsorted(rows.track, [track, track + 1]))
        frames = rows.frame[own]
        known = ~unknown[own]
        timeless[track] = rows.uneven[track] or not (known[0] and known[-1])
        if not timeless[track]:
            numbers[own] = np.interp(frames, frames[known], numbers[own][known])
    return np.where(unknown, numbers_to_times(np.nan_to_num(numbers), epoch), rows.time), timeless
