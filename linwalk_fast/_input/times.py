"""From times to frames: the step, jitter, gaps, and times that are truly uneven."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from linwalk_fast._core import checks
from linwalk_fast._core.warnings import InputWarning, warn
from linwalk_fast._input.samples import Labels
from linwalk_kernels.arrays import Doubles, Ints

JITTER = 0.3
"""How far a time may lie from its grid point, in steps."""

_COMMON_SHARE = 2 / 3  # of a track's steps must be single ones; the rest are gaps
_FEW_STEPS = 10
LONGEST_SPAN = 10**8
FRAMES_PER_ROW = 1000  # a longer span than this is a stray frame number, not a gap
DAY = 86400.0
_MONDAY = np.datetime64("1970-01-05")
_MOST_FRAMES = 2.0**52


@dataclass(frozen=True)
class Grid:
    frames: Ints  # for each row, counted from its track's first
    steps: Doubles  # for each track
    origins: Doubles  # each track's time at frame 0
    uneven: NDArray[np.bool_]
    complaint: str  # about the first uneven track

    def times(self, track: Ints | int, frames: Ints) -> Doubles:
        return self.origins[track] + frames * self.steps[track]


def as_numbers(times: Labels) -> tuple[Doubles, Any]:
    """Times as floats, and the date or duration that counts as zero seconds (else None)."""
    if times.dtype.kind not in "mM":
        return times.astype(np.float64), None
    known = times[~np.isnat(times)]
    epoch = known.min() if len(known) else times.dtype.type(0, "s")
    return (times - epoch) / np.timedelta64(1, "s"), epoch


def from_numbers(numbers: Doubles, epoch: object) -> Labels:
    return numbers if epoch is None else epoch + np.round(numbers * 1e6).astype("timedelta64[us]")


def business_days(times: Labels) -> Ints | None:
    """Each time's number among working days, if these are daily times that leave weekends out."""
    if (
        times.dtype.kind != "M"
        or len(times) < 11
        or not np.is_busday(times[:50].astype("M8[D]")).all()
    ):
        return None
    days = times.astype("M8[D]")
    if not np.is_busday(days).all() or np.ptp(times - days) > np.timedelta64(1, "h"):
        return None
    numbers = np.busday_count(_MONDAY, days)
    steps = np.diff(np.unique(numbers))
    return numbers if len(steps) >= 10 and np.mean(steps == 1) >= _COMMON_SHARE else None


def from_business_days(numbers: Ints, known: Labels) -> Labels:
    """The times of these working days: those `known`, or else the first one's time of day."""
    days = np.busday_offset(_MONDAY, numbers)
    known = np.unique(known)
    nearest = known[np.minimum(np.searchsorted(known.astype("M8[D]"), days), len(known) - 1)]
    return np.where(
        nearest.astype("M8[D]") == days, nearest, days + (known[0] - known[0].astype("M8[D]"))
    )


def step_as_number(step: Any, dated: bool) -> float:
    """A step in the times' own unit; for dates, seconds or a duration such as "2h"."""
    if isinstance(step, str):
        try:
            step = float(step)
        except ValueError:
            step = step.strip()
    if isinstance(step, int | float | np.integer | np.floating) and not isinstance(
        step, np.timedelta64
    ):
        return checks.positive("step", step)
    try:
        if dated:
            return checks.positive("step", pd.Timedelta(step).total_seconds())
    except (TypeError, ValueError):
        pass
    form = 'seconds, or a duration such as "15min"' if dated else "a number in the times' unit"
    raise ValueError(f"step must be positive: {form}; got {step!r}.")


def grid_of(
    times: Doubles, track: Ints, tracks: int, step: object, *, dated: bool
) -> tuple[Grid, NDArray[np.bool_]]:
    """Each track's grid, and the rows that stay on it. Rows must be ordered by track, then time."""
    if step is None:
        return _find_grid(times, track, tracks, dated), np.ones(len(times), bool)
    grid, keep = _impose_grid(times, track, tracks, step_as_number(step, dated))
    if thinned := np.count_nonzero(~keep):
        message = f"With step={step!r}, {thinned:,} rows lay beside a nearer one and were left out."
        warn(message, InputWarning)
    return grid, keep


def _find_grid(times: Doubles, track: Ints, tracks: int, dated: bool) -> Grid:
    first = np.diff(track, prepend=-1) != 0
    gaps = np.where(first, 0, np.diff(times, prepend=times[:1]))
    moving = gaps > 0
    counts = np.bincount(track[moving], minlength=tracks)
    usual = float(np.quantile(gaps[moving], 0.4, method="lower")) if moving.any() else 1.0
    steps = np.full(tracks, usual)
    # A track too short to show its own step borrows the file's, if that fits it.
    odd = np.bincount(track[moving], np.abs(gaps[moving] / usual - 1) > JITTER, tracks)
    ratios = gaps[moving] / usual
    misfit = np.bincount(
        track[moving], np.abs(ratios - np.maximum(ratios.round(), 1)) > JITTER, tracks
    )
    own = np.where(counts >= _FEW_STEPS, odd > counts / 2, misfit > 0)
    if own.any():
        rows = moving & own[track]
        medians = pd.Series(gaps[rows]).groupby(track[rows]).quantile(0.4, interpolation="lower")
        steps[medians.index] = medians.to_numpy()

    # The mean of the single steps is far more precise than any one, which long gaps need.
    single = np.abs(gaps / steps[track] - 1) < 0.5
    singles = np.bincount(track[single], minlength=tracks)
    steps = np.where(
        singles, np.bincount(track, gaps * single, tracks) / np.maximum(singles, 1), steps
    )
    jumps = np.minimum(np.round(gaps / steps[track]), _MOST_FRAMES / max(len(times), 1))
    frames = np.cumsum(jumps)
    starts = np.flatnonzero(first)[np.cumsum(first) - 1]
    frames -= frames[starts]
    elapsed = times - times[starts]

    steps, shifts = _fit_lines(frames, elapsed, track, steps)
    off_grid = np.abs(elapsed - shifts[track] - frames * steps[track]) > JITTER * steps[track]
    uneven = np.bincount(track, off_grid | (moving & (jumps == 0)), tracks) > 0
    uneven |= (counts >= _FEW_STEPS) & (singles < _COMMON_SHARE * counts)
    origins = np.zeros(tracks)
    origins[track[first]] = times[first]
    found = gaps[moving & (track == uneven.argmax())] if uneven.any() else None
    complaint = "" if found is None else _describe(found, dated)
    return Grid(frames.astype(np.int64), steps, origins + shifts, uneven, complaint)


def _fit_lines(
    frames: Doubles, elapsed: Doubles, track: Ints, steps: Doubles
) -> tuple[Doubles, Doubles]:
    """Each track's least-squares step, rounded where the data cannot tell, and offset."""
    tracks = len(steps)
    rows = np.maximum(np.bincount(track, minlength=tracks), 1)
    middle = np.bincount(track, frames, tracks) / rows
    centred = frames - middle[track]
    spread = np.bincount(track, centred * centred, tracks)
    fitted = np.bincount(track, centred * elapsed, tracks) / np.maximum(spread, 1e-300)
    steps = np.where(fitted > 0, fitted, steps)
    mean = np.bincount(track, elapsed, tracks) / rows
    residuals = elapsed - mean[track] - centred * steps[track]
    noise = np.sqrt(np.bincount(track, residuals**2, tracks) / rows)
    # Rounding may cost three standard errors, or one jitter's drift over the whole track.
    reach = np.maximum(3, np.sqrt(rows / 12)) / np.sqrt(np.maximum(spread, 1))
    leeway = np.maximum(noise * reach, 1e-12 * steps)
    rounded = steps
    for digits in range(8, -1, -1):
        unit = 10.0 ** (digits - np.floor(np.log10(steps)))
        candidate = np.round(steps * unit) / unit
        rounded = np.where(np.abs(candidate - steps) <= leeway, candidate, rounded)
    return rounded, mean - middle * rounded


def _describe(gaps: Doubles, dated: bool) -> str:
    def show(step: float) -> str:
        for size, unit in (86400, "D"), (3600, "h"), (60, "min"), (0, "s"):
            if dated and step >= size:
                return f"{step / (size or 1):.3g}{unit}"
        return f"{step:.3g}"

    common = pd.Series([show(gap) for gap in gaps[:100_000]]).value_counts(normalize=True).head(5)
    listed = ", ".join(f"{step} ({share:.0%})" for step, share in common.items())
    example = f'"{common.index[0]}"' if dated else common.index[0]
    return (
        f"the steps between its times run from {show(gaps.min())} to {show(gaps.max())}; the "
        f"commonest are {listed}. segment takes them as they are. The window tests need an even "
        f"grid: give step= (--step), such as step={example}, to keep the row nearest to each "
        "of its "
        "points."
    )


def _impose_grid(
    times: Doubles, track: Ints, tracks: int, step: float
) -> tuple[Grid, NDArray[np.bool_]]:
    """A grid of the given step, and which rows are nearest to its points."""
    first = np.diff(track, prepend=-1) != 0
    origins = np.zeros(tracks)
    origins[track[first]] = times[first]
    position = (times - origins[track]) / step
    if position.max(initial=0) > _MOST_FRAMES:
        raise ValueError(f"step={step:g} is far too small for these times.")
    # The grid takes the phase that most rows have, which the first row may not.
    turn = 2 * np.pi * position
    phase = np.arctan2(*(np.bincount(track, f(turn), tracks) for f in (np.sin, np.cos))) / (
        2 * np.pi
    )
    distance = np.abs((position - phase[track] + 0.5) % 1 - 0.5)
    phase[track[first]] = position[np.lexsort((distance, track))][first] % 1
    frames = np.floor(position - phase[track] + 0.5)
    order = np.lexsort((np.abs(position - phase[track] - frames), frames, track))
    keep = np.zeros(len(times), bool)
    keep[order] = first | (np.diff(frames[order], prepend=np.nan) != 0)
    lowest = np.zeros(tracks)
    lowest[track[first]] = frames[first]
    origins += (phase + lowest) * step
    frames -= lowest[track]
    return Grid(
        frames.astype(np.int64), np.full(tracks, step), origins, np.zeros(tracks, bool), ""
    ), keep
