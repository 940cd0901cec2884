"""Rows that are in order but for a few: times that pass midnight, and single wrong times.

A shuffled table is simply sorted later. A table in order with a few steps back in time has a fault
in its clock instead, which sorting would hide. Such faults are mended here, or pointed out.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from linwalk_fast._core.warnings import InputWarning, warn
from linwalk_fast._input.columns.content import codes_of
from linwalk_fast._input.time import DAY, is_temporal, times_to_numbers
from linwalk_kernels.arrays import Doubles, Flags, Ints

_FEW_STEPS_BACK = 0.02  # of all steps; a shuffled file has half


class _Sequence(NamedTuple):
    """The rows that have a time, by track and then by frame or as they stand in the table."""

    rows: Ints  # (n,) positions in the table
    within_track: Flags  # (n − 1,) whether each row and the next are of one track
    dt: Doubles  # (n − 1,) the time step to the next row; NaN across tracks or within one frame


def mend_steps_back(time: pd.Series, track: pd.Series | None, frame: pd.Series | None) -> pd.Series:
    """The times with midnight unwrapped and single wrong ones replaced, each with a warning."""
    values = time.to_numpy()
    falls = np.flatnonzero(values[1:] < values[:-1])
    if not len(falls):
        return time
    codes = np.zeros(len(values), np.int64) if track is None else _track_codes(track)
    track_changes = codes[1:] != codes[:-1]
    tracks_lie_together = 4 * np.count_nonzero(track_changes) < len(values)
    if tracks_lie_together and track_changes[falls].all():  # the usual case, and quick to see
        return time

    numbers, _ = times_to_numbers(values)
    sequence = _sequence(numbers, ~pd.isna(values), codes, frame)
    back = np.flatnonzero(sequence.dt < 0)
    n_steps = sequence.within_track.sum()
    few = max(_FEW_STEPS_BACK * n_steps, 2 if n_steps >= 10 else 0)
    if not 0 < len(back) <= few:
        return time

    usual_step = np.median(sequence.dt[sequence.dt >= 0])
    if values.dtype.kind in "iuf" and np.nanmin(numbers) >= 0 and np.nanmax(numbers) <= DAY:
        # Plain numbers are times of day only if midnight leaves a usual step.
        longest = DAY / 2 if time.attrs.get("time_of_day") else min(100 * usual_step, DAY / 2)
        midnights = back[sequence.dt[back] + DAY < longest]
        if len(midnights):
            time = _unwrap_midnights(time, sequence, midnights)
            back = np.setdiff1d(back, midnights)
    if not len(back):
        return time
    return _mend_wrong_times(time, sequence, back, usual_step, has_frames=frame is not None)


def _track_codes(track: pd.Series) -> Ints:
    """A whole number for each row's track. Integer ids serve as they are, which saves a pass."""
    are_integers = isinstance(track.dtype, np.dtype) and track.dtype.kind in "iu"
    return track.to_numpy() if are_integers else codes_of(track)


def _sequence(numbers: Doubles, has_time: Flags, track: Ints, frame: pd.Series | None) -> _Sequence:
    """Put the rows in the order in which their times should rise, and take their time steps."""
    rows = np.flatnonzero(has_time)
    frames = None if frame is None else frame.to_numpy(np.float64)
    keys = [track[rows]] if frames is None else [frames[rows], track[rows]]
    rows = rows[np.lexsort(keys)]
    within_track = np.diff(track[rows]) == 0
    dt = np.where(within_track, np.diff(numbers[rows]), np.nan)
    if frames is not None:
        dt[np.diff(frames[rows]) == 0] = np.nan
    return _Sequence(rows, within_track, dt)


def _unwrap_midnights(time: pd.Series, sequence: _Sequence, midnights: Ints) -> pd.Series:
    """Add a day to a track's times after each of the steps `midnights`."""
    follows_midnight = np.isin(np.arange(len(sequence.rows)), midnights + 1)
    passed_in_table = np.cumsum(follows_midnight)
    continues_track = np.append(False, sequence.within_track)
    passed_before_track = np.maximum.accumulate(np.where(continues_track, 0, passed_in_table))
    days = np.zeros(len(time), np.int64)
    days[sequence.rows] = passed_in_table - passed_before_track

    row = time.index[sequence.rows[midnights + 1].min()]
    warn(
        f"The times in {time.name!r} pass midnight, first at row {row}. A day was added from "
        "there on.",
        InputWarning,
    )
    return time + days * int(DAY)


def _mend_wrong_times(
    time: pd.Series, sequence: _Sequence, back: Ints, usual_step: float, *, has_frames: bool
) -> pd.Series:
    """Warn of the steps `back` in time, and mend those that one wrong time explains.

    A time that is too late leaves a long step before the step back, and one that is too early
    leaves a long step after it. Only frames can confirm the order, so only with them is it mended.
    """
    padded = np.pad(sequence.dt, 1)
    step_before = np.nan_to_num(padded[back])
    step_after = np.nan_to_num(padded[back + 2])
    too_late = step_before > np.maximum(step_after, 1.5 * usual_step)
    wrong = np.where(too_late, back, back + 1)  # places in the sequence

    more = f", and at {len(back) - 1:,} more" if len(back) > 1 else ""
    first_row = time.index[sequence.rows[wrong].min()]
    finding = f"The time in {time.name!r} steps back at row {first_row}{more}."
    if not has_frames:
        warn(
            f"{finding} The rows were sorted by time. If the clock is wrong, use the order of the "
            'rows instead, with columns={"time": None} (--column time=).',
            InputWarning,
        )
        return time
    never_made_up = sequence.dt[back] + np.maximum(step_before, step_after) < 0
    if never_made_up.any():
        warn(
            f"{finding} The clock contradicts the frames. To use the frame numbers and ignore the "
            'times, give columns={"time": None} (--column time=).',
            InputWarning,
        )
        return time
    warn(
        f"{finding} Its place was taken from the frames, and its time was set between those of "
        "its neighbours.",
        InputWarning,
    )
    return _midway_between_neighbours(time, sequence, wrong)


def _midway_between_neighbours(time: pd.Series, sequence: _Sequence, places: Ints) -> pd.Series:
    """Replace the times at these places of the sequence, unless they begin or end a track."""
    padded = np.pad(sequence.dt, 1, constant_values=np.nan)
    has_neighbours = np.isfinite(padded[places]) & np.isfinite(padded[places + 1])
    places = places[has_neighbours]

    mended = time.copy() if is_temporal(time) else time.astype(float)
    earlier = mended.to_numpy()[sequence.rows[places - 1]]
    later = mended.to_numpy()[sequence.rows[places + 1]]
    mended.iloc[sequence.rows[places]] = earlier + (later - earlier) / 2
    return mended
