"""A table's rows as `Samples`, in the two ways that the methods need.

The window tests need each track on its frames, with NaN in its gaps. `segment` and `states` take
the samples at the times when they were measured. Either way, a track that is unsound gets a status
and no samples, so that it does not end the batch; only a track on its own raises an error.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from linwalk_fast._core import checks
from linwalk_fast._input.grid import (
    FRAMES_PER_ROW,
    JITTER,
    LONGEST_SPAN,
    business_days,
    from_business_days,
    undo_rounding,
    with_measured_times,
)
from linwalk_fast._input.rows import Rows
from linwalk_fast._input.samples import OK, STATUS_DTYPE, Labels, Samples, bounds_of
from linwalk_fast._input.time import DAY, numbers_to_times, times_to_numbers
from linwalk_fast._input.values import LARGEST, checked_values, is_ordinary
from linwalk_kernels.arrays import Doubles, Flags, Ints
from linwalk_kernels.jobs import Batch
from linwalk_kernels.track_spans import survey

_PROBLEMS = {
    "duplicate_frames": (
        "has several rows for one frame. It may split or merge, or the track column was not "
        'recognised: name it with columns={"track": …} (--column track=…)'
    ),
    "infinite_values": "has an infinite or absurdly large position. Mark missing samples with NaN",
    "span_too_long": (
        f"spans over {LONGEST_SPAN:,} frames, or over {FRAMES_PER_ROW:,} for each row. "
        "Look for a stray frame number, or split it at its long gaps"
    ),
    "uneven_times": (
        "has times that fit no even grid or contradict its frames, or rows without a frame. Give "
        "step= (--step), or leave out the time column to go by frames"
    ),
}


def _tracks_with_huge_values(rows: Rows) -> Ints:
    return rows.track[(np.abs(rows.values) > LARGEST).any(axis=1)]


def _times_vary(numbers: Doubles) -> bool:
    """Whether a time column says anything. Trackers that know no interval write zeros or blanks."""
    return bool(np.fmax.reduce(numbers) > np.fmin.reduce(numbers))


# On a grid


class _GridTimes(NamedTuple):
    times: Labels  # (sample,) also for the samples in gaps
    steps: Doubles  # (track,)
    uneven: Flags  # (track,) whether its times contradict its frames


def samples_on_grid(given: Rows, *, is_part: bool = False) -> Samples:
    """Lay each track on its frames, with NaN in its gaps. Rows go to their places unsorted."""
    rows = given
    if rows.complaint and 2 * rows.uneven.sum() > rows.n_tracks and not is_part:
        raise ValueError(rows.complaint)
    first_frames, lengths, n_rows, in_place = survey(rows.track, rows.frame, rows.n_tracks)
    stride = _frame_stride(rows, first_frames, lengths, n_rows)
    if stride > 1:
        time = rows.frame if rows.time is None else rows.time
        rows = replace(rows, frame=(rows.frame - first_frames[rows.track]) // stride, time=time)
        first_frames, lengths, n_rows, in_place = survey(rows.track, rows.frame, rows.n_tracks)

    status = np.full(rows.n_tracks, OK, STATUS_DTYPE)
    status[lengths > np.minimum(LONGEST_SPAN, FRAMES_PER_ROW * n_rows)] = "span_too_long"
    ordinary = is_ordinary(rows.values)
    if not ordinary:
        status[_tracks_with_huge_values(rows)] = "infinite_values"
    status[rows.uneven] = "uneven_times"

    # Laying the tracks out may show that some are unsound. Then the rest are laid out again.
    while True:
        usable = status == OK
        if not usable.all():
            rows = rows.where(usable[rows.track])
            lengths = np.where(usable, lengths, 0)
        bounds = bounds_of(lengths)
        n_samples = int(bounds[-1])
        size = n_samples * 8 * (rows.values.shape[1] + 4)  # the values, times and indices
        checks.fits_in_memory(size, "The tracks with their gaps", "Split them at long gaps.")

        places = None  # of the rows among the samples, unless each is in its place already
        if not in_place:
            places = (bounds[:-1] - first_frames)[rows.track] + rows.frame
            taken_twice = np.bincount(places, minlength=n_samples) > 1
            if taken_twice.any():
                status[rows.track[taken_twice[places]]] = "duplicate_frames"
                continue
        times, steps, uneven = _grid_times(rows, places, bounds, first_frames)
        if not uneven.any():
            break
        status[uneven] = "uneven_times"

    if rows.n_tracks == 1 and status[0] != OK and not is_part:
        raise ValueError(f"The track {_describe_problem(given, status[0])}.")
    values = rows.values if ordinary else checked_values(rows.values)
    if places is not None:
        values = _scatter(values, places, n_samples)
    return Samples(
        Batch(values, bounds, rows.resolution),
        times=times,
        time_starts=bounds[:-1],
        time_steps=steps,
        status=status,
        components=np.array(rows.components),
        track_names=rows.track_names,
        shared_axis=False,
        attrs=rows.attrs,
        per_track=rows.per_track,
    )


def _describe_problem(rows: Rows, status: str) -> str:
    """Why a single track is refused. Frames that came from the times are spoken of as times."""
    if status != "duplicate_frames" or rows.grid is None or rows.time is None:
        return _PROBLEMS[status]
    repeated = np.flatnonzero(np.diff(rows.frame) == 0)
    time = pd.Series(rows.time[repeated[:1]])[0]  # pandas prints dates more plainly
    more = f", and {len(repeated) - 1:,} more repeats" if len(repeated) > 1 else ""
    return (
        f"has the time {time} twice{more}. "
        f"segment takes both as measurements; step={rows.grid.steps[0]:g} (--step) keeps one. If "
        'the rows are of several tracks, name their column with columns={"track": …} (--column '
        "track=…)"
    )


def _frame_stride(rows: Rows, first_frames: Ints, lengths: Ints, n_rows: Ints) -> int:
    """k where the whole table keeps only every k-th frame, which is a coarser grid and not gaps."""
    too_few_to_tell = n_rows.max() < 10
    some_frames_adjoin = (lengths < 2 * n_rows - 1).any()
    if too_few_to_tell or some_frames_adjoin:
        return 1
    return int(np.gcd.reduce(rows.frame - first_frames[rows.track]))


def _scatter(values: Doubles, places: Ints, n_samples: int) -> Doubles:
    """An array of NaN, (n_samples, component), with the rows of `values` at their `places`."""
    out = np.full((n_samples, values.shape[1]), np.nan)
    row = f"V{out.itemsize * out.shape[1]}"  # whole rows move several times faster than their parts
    out.view(row)[:, 0][places] = np.ascontiguousarray(values).view(row)[:, 0]
    return out


def _grid_times(rows: Rows, places: Ints | None, bounds: Ints, first_frames: Ints) -> _GridTimes:
    """The time of every sample on the grid. Where the rows have no times, their frames serve."""
    lengths = np.diff(bounds)
    n_samples = int(bounds[-1])
    unit_steps = np.ones(len(lengths))
    none_uneven = np.zeros(len(lengths), bool)

    def all_frames() -> Ints:
        if places is None:
            return rows.frame
        return np.arange(n_samples) + np.repeat(first_frames - bounds[:-1], lengths)

    if rows.time is None or not n_samples:
        return _GridTimes(all_frames(), unit_steps, none_uneven)
    may_be_frames = places is None and rows.grid is None and rows.time.dtype.kind == "i"
    if may_be_frames and np.array_equal(rows.time, rows.frame):
        return _GridTimes(rows.time, unit_steps, none_uneven)
    working_days = business_days(rows.time)
    if working_days is not None and np.array_equal(working_days, rows.frame):
        times = from_business_days(all_frames(), rows.time)
        return _GridTimes(times, unit_steps * DAY, none_uneven)

    numbers, origin = times_to_numbers(rows.time)
    if places is not None:
        numbers = _scatter(numbers[:, None], places, n_samples)[:, 0]
    if not _times_vary(numbers):
        return _GridTimes(all_frames(), unit_steps, none_uneven)
    steps = _mean_steps(numbers, bounds) if rows.grid is None else rows.grid.steps
    in_gap = np.isnan(numbers)
    if in_gap.any():
        known = np.flatnonzero(~in_gap)
        numbers[in_gap] = np.interp(np.flatnonzero(in_gap), known, numbers[known])
    uneven = _contradict_steps(numbers, bounds, steps)
    if places is None:
        return _GridTimes(rows.time, steps, uneven)

    times = numbers_to_times(numbers, origin)
    if rows.time.dtype.kind == "i" and not (times % 1).any():
        times = times.astype(np.int64)
    return _GridTimes(with_measured_times(times, places, rows.time), steps, uneven)


def _mean_steps(numbers: Doubles, bounds: Ints) -> Doubles:
    """Each track's time from its first sample to its last, for each frame; 1 if it has no two."""
    steps = np.ones(len(bounds) - 1)
    has_two = np.diff(bounds) > 1
    first = bounds[:-1][has_two]
    last = bounds[1:][has_two] - 1
    steps[has_two] = (numbers[last] - numbers[first]) / (last - first)
    return steps


def _contradict_steps(numbers: Doubles, bounds: Ints, steps: Doubles) -> Flags:
    """Whether each track has a time step that differs from its own by more than two jitters."""
    expected = np.repeat(steps, np.diff(bounds))[1:]
    wrong = ~(np.abs(np.diff(numbers) - expected) < 2 * JITTER * expected)  # NaN is wrong too
    between_tracks = bounds[(bounds > 0) & (bounds < len(numbers))] - 1
    wrong[between_tracks] = False
    uneven = np.zeros(len(steps), bool)
    uneven[np.searchsorted(bounds, np.flatnonzero(wrong), side="right") - 1] = True
    return uneven


# As measured


def samples_as_measured(rows: Rows, *, is_part: bool = False) -> Samples:
    """Sort each track's rows by time, and keep their times as they are.

    Two rows at one time are two measurements. Two in one frame are a track that split, which is
    not analysed.
    """
    status = np.full(rows.n_tracks, OK, STATUS_DTYPE)
    ordinary = is_ordinary(rows.values)
    if not ordinary:
        status[_tracks_with_huge_values(rows)] = "infinite_values"

    rows = rows.in_time_order()
    times, timeless = _measured_times(rows)
    later_track = rows.track[1:]
    within_track = later_track == rows.track[:-1]
    if times is not rows.frame:
        status[later_track[within_track & (times[1:] < times[:-1])]] = "uneven_times"
    status[timeless] = "uneven_times"
    has_frames = ~rows.uneven
    repeat_a_frame = later_track[within_track & (rows.frame[1:] == rows.frame[:-1])]
    status[repeat_a_frame[has_frames[repeat_a_frame]]] = "duplicate_frames"

    if rows.n_tracks == 1 and status[0] != OK and not is_part:
        raise ValueError(f"The track {_PROBLEMS[status[0]]}.")
    if (status != OK).any():
        keep = (status == OK)[rows.track]
        rows = rows.where(keep)
        times = times[keep]

    attrs = rows.attrs
    if rows.time is not None and (has_frames.all() or not has_frames.any()):
        even = undo_rounding(times, rows.track, rows.frame if has_frames.all() else None)
        if even is not None:
            times = even
            attrs = attrs | {"columns": f"{attrs['columns']}; rounded times made even"}

    bounds = np.searchsorted(rows.track, np.arange(rows.n_tracks + 1))
    values = rows.values if ordinary else checked_values(rows.values)
    further = {"error": rows.errors, "source": rows.source, **rows.labels}
    return Samples(
        Batch(values, bounds, rows.resolution),
        times=times,
        time_starts=bounds[:-1],
        time_steps=np.ones(rows.n_tracks),
        status=status,
        components=np.array(rows.components),
        track_names=rows.track_names,
        shared_axis=False,
        attrs=attrs,
        on_grid=False,
        per_sample={name: array for name, array in further.items() if array is not None},
        per_track=rows.per_track,
    )


def _measured_times(rows: Rows) -> tuple[Labels, Flags]:
    """Each row's time, and whether each track lacks times that cannot be made up for.

    Frames serve where the times say nothing. A blank time between two known ones is interpolated
    along the frames.
    """
    if rows.time is None:
        return rows.frame, rows.uneven
    timeless = np.zeros(rows.n_tracks, bool)
    all_have_frames = not rows.uneven.any()
    if rows.time.dtype.kind == "i":  # none can be blank
        constant = rows.time.max() == rows.time.min()
        return rows.frame if constant and all_have_frames else rows.time, timeless

    numbers, origin = times_to_numbers(rows.time)
    if all_have_frames and not _times_vary(numbers):
        return rows.frame, timeless
    blank = np.isnan(numbers)
    if not blank.any():
        return rows.time, timeless

    for track in np.unique(rows.track[blank]):
        own = slice(*np.searchsorted(rows.track, [track, track + 1]))
        frames = rows.frame[own]
        known = ~blank[own]
        timeless[track] = rows.uneven[track] or not (known[0] and known[-1])
        if not timeless[track]:
            numbers[own] = np.interp(frames, frames[known], numbers[own][known])
    interpolated = numbers_to_times(np.nan_to_num(numbers), origin)
    return np.where(blank, interpolated, rows.time), timeless
