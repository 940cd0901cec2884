"""Rows to Samples: each track laid on its frames, with NaN in its gaps. Nothing is sorted."""

from dataclasses import replace

import numpy as np
import pandas as pd

from linwalk_fast._core import checks
from linwalk_fast._input.grid import (
    FRAMES_PER_ROW,
    JITTER,
    LONGEST_SPAN,
    business_days,
    from_business_days,
)
from linwalk_fast._input.rows import Rows
from linwalk_fast._input.samples import OK, STATUS_DTYPE, Labels, Samples, bounds_of
from linwalk_fast._input.time import DAY, numbers_to_times, times_to_numbers
from linwalk_fast._input.values import LARGEST, checked, is_ordinary
from linwalk_kernels.arrays import Doubles, Ints
from linwalk_kernels.jobs import Batch
from linwalk_kernels.track_spans import survey

PROBLEMS = {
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


def samples_of_rows(rows: Rows) -> Samples:
    tracks = len(rows.uneven)
    given = rows
    if rows.complaint and 2 * rows.uneven.sum() > tracks:
        raise ValueError(rows.complaint)
    status = np.full(tracks, OK, STATUS_DTYPE)
    first, lengths, counts, in_order = survey(rows.track, rows.frame, tracks)
    if (stride := _frame_stride(rows, first, lengths, counts)) > 1:
        time = rows.frame if rows.time is None else rows.time
        rows = replace(rows, frame=(rows.frame - first[rows.track]) // stride, time=time)
        first, lengths, counts, in_order = survey(rows.track, rows.frame, tracks)
    status[lengths > np.minimum(LONGEST_SPAN, FRAMES_PER_ROW * counts)] = "span_too_long"
    if not (ordinary := is_ordinary(rows.values)):
        status[rows.track[(np.abs(rows.values) > LARGEST).any(axis=1)]] = "infinite_values"
    status[rows.uneven] = "uneven_times"

    while True:  # until the tracks that remain are sound
        usable = status == OK
        if not usable.all():
            rows = rows.where(usable[rows.track])
            lengths = lengths * usable
        bounds = bounds_of(lengths)
        size = int(bounds[-1])
        checks.fits_in_memory(
            size * 8 * (rows.values.shape[1] + 4),
            "The tracks with their gaps",
            "Split them at long gaps.",
        )
        place = None if in_order else (bounds[:-1] - first)[rows.track] + rows.frame
        if place is not None and (repeated := np.bincount(place, minlength=size) > 1).any():
            status[rows.track[repeated[place]]] = "duplicate_frames"
            continue
        times, steps, uneven = _grid_times(rows, place, bounds, first)
        if not uneven.any():
            break
        status[uneven] = "uneven_times"

    if tracks == 1 and status[0] != OK:
        raise ValueError(f"The track {_problem(given, status[0])}.")
    values = rows.values if ordinary else checked(rows.values)
    values = values if place is None else _scatter(values, place, size)
    return Samples(
        Batch(values, bounds, rows.resolution),
        times,
        bounds[:-1],
        steps,
        status,
        np.array(rows.components),
        rows.tracks,
        shared_axis=False,
        attrs=rows.attrs,
        about=rows.about,
    )


def _problem(rows: Rows, status: str) -> str:
    if status != "duplicate_frames" or rows.grid is None or rows.time is None:
        return PROBLEMS[status]
    repeated = np.flatnonzero(np.diff(rows.frame) == 0)
    time = pd.Series(rows.time[repeated[:1]])[0]
    more = len(repeated) - 1
    others = f", and {more:,} more repeats" if more else ""
    return (
        f"has the time {time} twice{others}. "
        f"segment takes both as measurements; step={rows.grid.steps[0]:g} (--step) keeps one. If "
        'the rows are of several tracks, name their column with columns={"track": …} (--column '
        "track=…)"
    )


def _frame_stride(rows: Rows, first: Ints, lengths: Ints, counts: Ints) -> int:
    """k where the whole table keeps only every k-th frame, which is a coarser grid and not gaps."""
    if counts.max() < 10 or (lengths < 2 * counts - 1).any():
        return 1
    return int(np.gcd.reduce(rows.frame - first[rows.track]))


def _scatter(values: Doubles, place: Ints, size: int) -> Doubles:
    out = np.full((size, values.shape[1]), np.nan)
    row = f"V{out.itemsize * out.shape[1]}"  # whole rows move several times faster than their parts
    out.view(row)[:, 0][place] = np.ascontiguousarray(values).view(row)[:, 0]
    return out


def _grid_times(
    rows: Rows, place: Ints | None, bounds: Ints, first: Ints
) -> tuple[Labels, Doubles, Labels]:
    """Every sample's time, each track's step, and which tracks' times contradict their frames."""
    lengths = np.diff(bounds)
    size = int(bounds[-1])
    steps = np.ones(len(lengths))
    uneven = np.zeros(len(lengths), bool)

    def frames() -> Ints:
        return (
            rows.frame
            if place is None
            else np.arange(size) + np.repeat(first - bounds[:-1], lengths)
        )

    if rows.time is None or not size:
        return frames(), steps, uneven
    counted = place is None and rows.grid is None and rows.time.dtype.kind == "i"
    if counted and np.array_equal(rows.time, rows.frame):
        return rows.time, steps, uneven
    numbers, epoch = times_to_numbers(rows.time)
    days = business_days(rows.time)
    if days is not None and np.array_equal(days, rows.frame):
        return from_business_days(frames(), rows.time), steps * DAY, uneven
    if place is not None:
        numbers = _scatter(numbers[:, None], place, size)[:, 0]
    long = lengths > 1
    start = bounds[:-1][long]
    end = bounds[1:][long] - 1
    steps[long] = (numbers[end] - numbers[start]) / (end - start)
    # Trackers write zeros, or nothing, when they know no interval.
    if not np.fmax.reduce(numbers) > np.fmin.reduce(numbers):
        return frames(), np.ones(len(lengths)), uneven
    if rows.grid is not None:
        steps = rows.grid.steps
    if (gaps := np.isnan(numbers)).any():
        numbers[gaps] = np.interp(np.flatnonzero(gaps), np.flatnonzero(~gaps), numbers[~gaps])
    expected = np.repeat(steps, lengths)[1:]
    wrong = ~(np.abs(np.diff(numbers) - expected) < 2 * JITTER * expected)
    wrong[bounds[(bounds > 0) & (bounds < size)] - 1] = False
    uneven[np.searchsorted(bounds, np.flatnonzero(wrong), side="right") - 1] = True
    if place is None:
        return rows.time, steps, uneven
    times = numbers_to_times(numbers, epoch)
    if rows.time.dtype.kind == "i" and not (times % 1).any():
        times = times.astype(np.int64)
    times = times.astype(np.result_type(times, rows.time))
    times[place] = rows.time
    return times, steps, uneven
