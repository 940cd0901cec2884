"""The even grid on which times lie: time = origin + frame × step, for each track.

The window tests need such a grid. It is found from the times, which may jitter and have gaps, or
imposed with a step that the user gives. Working days count as a grid too. The methods that take any
times use a grid only to undo the rounding of an even clock.

Rows come ordered by track and then by time, and `track` holds each row's index of its track.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from linwalk_fast._core.warnings import InputWarning, warn
from linwalk_fast._input.samples import Labels
from linwalk_fast._input.time import numbers_to_times, step_as_number, times_to_numbers
from linwalk_kernels.arrays import Doubles, Flags, Ints

JITTER = 0.3
"""How far a time may lie from its grid point, in steps."""

LONGEST_SPAN = 10**8  # frames
FRAMES_PER_ROW = 1000  # a longer span than this is a stray frame number, not a gap

_SINGLE_SHARE = 2 / 3  # of a track's time steps must be one frame long; the rest span gaps
_FEW_STEPS = 10  # a track with fewer time steps cannot show a step of its own
_STEP_QUANTILE = 0.4  # below the median, since gaps only ever lengthen a time step
_MOST_FRAMES = 2.0**52  # that a float counts exactly


@dataclass(frozen=True)
class Grid:
    """Each row's frame, and each track's origin and step in the unit of its times."""

    frames: Ints  # (row,) counted from the first row of its track
    steps: Doubles  # (track,)
    origins: Doubles  # (track,) the time at frame 0
    uneven: Flags  # (track,) whether its times fit no grid, so that the rest means nothing
    complaint: str  # describes the first uneven track, for an error message

    def times(self, track: Ints | int, frames: Ints) -> Doubles:
        return self.origins[track] + frames * self.steps[track]


def find_or_impose_grid(
    times: Doubles, track: Ints, n_tracks: int, step: object, *, dated: bool
) -> tuple[Grid, Flags]:
    """Each track's grid, and which rows stay on it. All do, unless the user gave a `step`."""
    if step is None:
        return _find_grid(times, track, n_tracks, dated), np.ones(len(times), bool)
    grid, keep = _impose_grid(times, track, n_tracks, step_as_number(step, dated))
    if thinned := np.count_nonzero(~keep):
        message = (
            f"With step={step!r}, {thinned:,} rows lay beside a nearer one and were left out: "
            "only the row nearest each point of the time grid is kept."
        )
        warn(message, InputWarning)
    return grid, keep


def with_measured_times(grid_times: Labels, places: Ints, measured: Labels) -> Labels:
    """Times for all points of a grid: the `measured` ones at their `places`, as they were given.

    The points in gaps keep their `grid_times`, in a type that holds both.
    """
    times = grid_times.astype(np.result_type(grid_times, measured))
    times[places] = measured
    return times


def _first_rows(track: Ints) -> Flags:
    return np.diff(track, prepend=-1) != 0


def _at_first_rows(values: Doubles, track: Ints, is_first: Flags, n_tracks: int) -> Doubles:
    """Each track's value in its first row; zero for a track without rows."""
    result = np.zeros(n_tracks)
    result[track[is_first]] = values[is_first]
    return result


def _track_means(values: np.ndarray, track: Ints, n_tracks: int = 0) -> Doubles:
    n_rows = np.maximum(np.bincount(track, minlength=n_tracks), 1)
    return np.bincount(track, values, n_tracks) / n_rows


# Finding a grid


def _find_grid(times: Doubles, track: Ints, n_tracks: int, dated: bool) -> Grid:
    """Estimate each track's step, round its time steps to frames, and check the line that fits."""
    is_first = _first_rows(track)
    dt = np.where(is_first, 0, np.diff(times, prepend=times[:1]))  # since the row before
    advances = dt > 0
    n_steps = np.bincount(track[advances], minlength=n_tracks)
    steps = _rough_steps(dt[advances], track[advances], n_steps)

    # The mean of the single steps is far more precise than any one, which long gaps need.
    is_single = np.abs(dt / steps[track] - 1) < 0.5
    n_single = np.bincount(track[is_single], minlength=n_tracks)
    sum_of_single = np.bincount(track, np.where(is_single, dt, 0), n_tracks)
    steps = np.where(n_single > 0, sum_of_single / np.maximum(n_single, 1), steps)

    frames_advanced = np.minimum(np.round(dt / steps[track]), _MOST_FRAMES / max(len(times), 1))
    first_row = np.flatnonzero(is_first)[np.cumsum(is_first) - 1]  # of each row's track
    frames = np.cumsum(frames_advanced)
    frames -= frames[first_row]
    elapsed = times - times[first_row]
    steps, intercepts = _fit_lines(frames, elapsed, track, steps)

    residuals = elapsed - intercepts[track] - frames * steps[track]
    off_grid = np.abs(residuals) > JITTER * steps[track]
    shares_a_frame = advances & (frames_advanced == 0)
    uneven = np.bincount(track, off_grid | shares_a_frame, n_tracks) > 0
    uneven |= (n_steps >= _FEW_STEPS) & (n_single < _SINGLE_SHARE * n_steps)

    complaint = ""
    if uneven.any():
        complaint = _describe_uneven(dt[advances & (track == uneven.argmax())], dated)
    origins = _at_first_rows(times, track, is_first, n_tracks) + intercepts
    return Grid(frames.astype(np.int64), steps, origins, uneven, complaint)


def _rough_steps(dt: Doubles, track: Ints, n_steps: Ints) -> Doubles:
    """A first estimate of each track's step, from the positive time steps `dt` and their tracks.

    A track takes the step of the whole table unless it shows another. A long track does so if most
    of its time steps differ from it, and a short one if any is not a multiple of it.
    """
    n_tracks = len(n_steps)
    common = float(np.quantile(dt, _STEP_QUANTILE, method="lower")) if len(dt) else 1.0
    ratios = dt / common
    nearest_multiple = np.maximum(ratios.round(), 1)
    n_different = np.bincount(track, np.abs(ratios - 1) > JITTER, n_tracks)
    n_no_multiple = np.bincount(track, np.abs(ratios - nearest_multiple) > JITTER, n_tracks)
    has_own_step = np.where(n_steps >= _FEW_STEPS, n_different > n_steps / 2, n_no_multiple > 0)

    steps = np.full(n_tracks, common)
    if has_own_step.any():
        rows = has_own_step[track]
        by_track = pd.Series(dt[rows]).groupby(track[rows])
        own = by_track.quantile(_STEP_QUANTILE, interpolation="lower")
        steps[own.index] = own.to_numpy()
    return steps


def _fit_lines(
    frames: Doubles, elapsed: Doubles, track: Ints, steps: Doubles
) -> tuple[Doubles, Doubles]:
    """Fit elapsed = intercept + step × frame to each track; returns the steps and the intercepts.

    The fit is by least squares, and a track of one row keeps the step that it has. Each step is
    rounded as far as its data allow, so that a jittery clock of 0.1 s gets exactly 0.1.
    """
    n_tracks = len(steps)
    mean_frame = _track_means(frames, track, n_tracks)
    mean_elapsed = _track_means(elapsed, track, n_tracks)
    centred = frames - mean_frame[track]

    # step = Σ (f − f̄)·t / Σ (f − f̄)²
    spread = np.bincount(track, centred * centred, n_tracks)
    slopes = np.bincount(track, centred * elapsed, n_tracks) / np.maximum(spread, 1e-300)
    steps = np.where(slopes > 0, slopes, steps)

    residuals = elapsed - mean_elapsed[track] - centred * steps[track]
    jitter = np.sqrt(_track_means(residuals**2, track, n_tracks))
    # The step's standard error is jitter / √spread. Rounding may cost three of those, or as much
    # as makes the grid drift by one jitter over the whole track, which is √(rows / 12) of them.
    n_rows = np.maximum(np.bincount(track, minlength=n_tracks), 1)
    per_jitter = np.maximum(3, np.sqrt(n_rows / 12)) / np.sqrt(np.maximum(spread, 1))
    steps = _fewest_digits(steps, tolerance=np.maximum(jitter * per_jitter, 1e-12 * steps))
    return steps, mean_elapsed - mean_frame * steps


def _fewest_digits(values: Doubles, tolerance: Doubles) -> Doubles:
    """Each positive value with as few significant digits as keep it within its tolerance."""
    rounded = values
    for further_digits in range(8, -1, -1):
        scale = 10.0 ** (further_digits - np.floor(np.log10(values)))
        candidate = np.round(values * scale) / scale
        rounded = np.where(np.abs(candidate - values) <= tolerance, candidate, rounded)
    return rounded


def _describe_uneven(dt: Doubles, dated: bool) -> str:
    """Tell the user which time steps an uneven track has, and how to impose a grid."""

    def show(step: float) -> str:
        if not dated:
            return f"{step:.3g}"
        for seconds, unit in (86400, "D"), (3600, "h"), (60, "min"):
            if step >= seconds:
                return f"{step / seconds:.3g}{unit}"
        return f"{step:.3g}s"

    shown = pd.Series([show(step) for step in dt[:100_000]])
    commonest = shown.value_counts(normalize=True).head(5)
    listed = ", ".join(f"{step} ({share:.0%})" for step, share in commonest.items())
    example = f'"{commonest.index[0]}"' if dated else commonest.index[0]
    return (
        f"the steps between its times run from {show(dt.min())} to {show(dt.max())}; the "
        f"commonest are {listed}. segment takes them as they are. The window tests need an even "
        f"grid: give step= (--step), such as step={example}, to keep the row nearest to each of "
        "its points."
    )


# Imposing a grid


def _impose_grid(times: Doubles, track: Ints, n_tracks: int, step: float) -> tuple[Grid, Flags]:
    """A grid of the given step for each track, and which rows are the nearest to its points."""
    is_first = _first_rows(track)
    origins = _at_first_rows(times, track, is_first, n_tracks)
    in_steps = (times - origins[track]) / step
    if in_steps.max(initial=0) > _MOST_FRAMES:
        raise ValueError(f"step={step:g} is far too small for these times.")

    phase = _common_phase(in_steps, track, is_first, n_tracks)
    shifted = in_steps - phase[track]
    frames = np.floor(shifted + 0.5)

    # Of the rows in one frame of one track, the nearest to its point sorts first and is kept.
    order = np.lexsort((np.abs(shifted - frames), frames, track))
    keep = np.zeros(len(times), bool)
    keep[order] = is_first | (np.diff(frames[order], prepend=np.nan) != 0)

    first_frame = _at_first_rows(frames, track, is_first, n_tracks)
    origins += (phase + first_frame) * step
    frames -= first_frame[track]
    steps = np.full(n_tracks, step)
    return Grid(frames.astype(np.int64), steps, origins, np.zeros(n_tracks, bool), ""), keep


def _common_phase(in_steps: Doubles, track: Ints, is_first: Flags, n_tracks: int) -> Doubles:
    """The fraction of a step at which most of each track's rows lie, which its first may not.

    It is the phase of the row nearest to the circular mean of all phases.
    """
    angles = 2 * np.pi * in_steps
    sum_of_sines = np.bincount(track, np.sin(angles), n_tracks)
    sum_of_cosines = np.bincount(track, np.cos(angles), n_tracks)
    phase = np.arctan2(sum_of_sines, sum_of_cosines) / (2 * np.pi)

    distance = np.abs((in_steps - phase[track] + 0.5) % 1 - 0.5)
    nearest_first = np.lexsort((distance, track))
    phase[track[is_first]] = in_steps[nearest_first][is_first] % 1
    return phase


# An even clock whose times were rounded

_ROWS_JUDGED = 1000
_ROUNDING_MATTERS = 1e-3  # of a step
_OFF_LINE = 0.75  # of the last digit: a half from rounding, and some from the line's own error


class _RoundedClock(NamedTuple):
    step: float  # roughly
    last_digit: float  # the unit to which the times were rounded


def undo_rounding(times: Labels, track: Ints, frames: Ints | None) -> Labels | None:
    """The exact times of an even clock, if rounding explains why these are uneven; else None.

    At 30 frames a second, times may be written as 0.03, 0.07 and 0.10. Taken as they stand, these
    would make a steady speed vary by a third.
    """
    clock = _suspect_rounding(times, track, frames)
    if clock is None:
        return None
    numbers, origin = times_to_numbers(times)
    if frames is None:
        frames_advanced = np.round(np.diff(numbers, prepend=numbers[0]) / clock.step)
        frames = np.cumsum(frames_advanced).astype(np.int64)

    # One slope for all tracks, each about its own means: step = Σ (f − f̄)(t − t̄) / Σ (f − f̄)²
    centred = frames - _track_means(frames, track)[track]
    mean_time = _track_means(numbers, track)[track]
    step = np.sum(centred * (numbers - mean_time)) / np.sum(centred**2)
    even = mean_time + step * centred
    explained = np.abs(even - numbers).max() <= _OFF_LINE * clock.last_digit
    return numbers_to_times(even, origin) if explained else None


def _suspect_rounding(times: Labels, track: Ints, frames: Ints | None) -> _RoundedClock | None:
    """From the first rows: the clock, if its times are uneven and have few enough digits."""
    numbers, _ = times_to_numbers(times[:_ROWS_JUDGED])
    within_track = np.diff(track[:_ROWS_JUDGED]) == 0
    dt = np.diff(numbers)[within_track]
    last_digit = _last_digit(numbers)
    if len(dt) < _FEW_STEPS or not last_digit:
        return None

    if frames is None:
        single = dt[np.abs(dt - np.median(dt)) < 1.5 * last_digit]
        step = float(single.mean()) if len(single) else 0.0
        if step < 2 * last_digit:  # missing samples would pass for rounding
            return None
        frames_advanced = np.round(dt / step)
    else:
        frames_advanced = np.diff(frames[:_ROWS_JUDGED])[within_track]
        step = dt.sum() / max(frames_advanced.sum(), 1)

    if last_digit < _ROUNDING_MATTERS * step:
        return None
    is_even = np.allclose(dt, frames_advanced * step, rtol=0, atol=last_digit / 100)
    return None if is_even else _RoundedClock(step, last_digit)


def _last_digit(numbers: Doubles) -> float:
    """The largest power of ten, up to one, of which all are multiples; zero if none is."""
    for unit in 10.0 ** -np.arange(7):
        if (np.abs(numbers / unit - np.round(numbers / unit)) < 1e-4).all():
            return float(unit)
    return 0.0


# Working days

_A_MONDAY = np.datetime64("1970-01-05")


def business_days(times: Labels) -> Ints | None:
    """Each time's number among working days, if these are daily times that leave weekends out.

    On that count, the weekends of a series such as share prices are no gaps.
    """
    if times.dtype.kind != "M" or len(times) <= _FEW_STEPS:
        return None
    if not np.is_busday(times[:50].astype("M8[D]")).all():  # most data fail this quick look
        return None
    days = times.astype("M8[D]")
    time_of_day = times - days  # summer time moves it by an hour
    if not np.is_busday(days).all() or np.ptp(time_of_day) > np.timedelta64(1, "h"):
        return None
    numbers = np.busday_count(_A_MONDAY, days)
    steps = np.diff(np.unique(numbers))
    is_daily = len(steps) >= _FEW_STEPS and np.mean(steps == 1) >= _SINGLE_SHARE
    return numbers if is_daily else None


def from_business_days(numbers: Ints, known: Labels) -> Labels:
    """The times of these working days: those `known`, or else the first one's time of day."""
    days = np.busday_offset(_A_MONDAY, numbers)
    known = np.unique(known)
    known_days = known.astype("M8[D]")
    match = np.minimum(np.searchsorted(known_days, days), len(known) - 1)
    time_of_day = known[0] - known_days[0]
    return np.where(known_days[match] == days, known[match], days + time_of_day)
