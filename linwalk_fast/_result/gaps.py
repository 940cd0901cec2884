"""The one rule for gaps: time between two samples that is longer than `max_gap` is unobserved.

The gaps are found once for the whole batch, after damage was set aside, and are marked in the
samples. Each chunk, and any part that a model is measured on, then reads the same marks.
"""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from linwalk_fast._core.geometry import norm
from linwalk_fast._input.quantities import duration_in_seconds, is_duration
from linwalk_fast._input.samples import Arrays, Samples
from linwalk_fast._input.time import Clock
from linwalk_fast._input.units import seconds_in
from linwalk_fast._result.intervals import Intervals
from linwalk_kernels.arrays import Doubles, Flags, Ints


@dataclass(frozen=True)
class GapTuning:
    """The chosen numbers of the rule for gaps."""

    # The default of `max_gap`, in usual steps. The states are measured on no longer step either.
    usual_steps: float = 12
    # A step that exceeds the limit by less than this share does so only by rounding.
    rounding: float = 1e-6
    # Less unobserved time than this share cannot move a state's share by more than a tenth,
    # whatever happened in it, and gets no warning.
    notable_share: float = 0.1
    # A track stood still across a gap if it got no further than this factor times this quantile of
    # its batch's steps. That allows for the position error, and for a logger that wakes one step
    # late. Diffusion for twelve steps already goes further two times in three.
    still_quantile: float = 0.9
    still_factor: float = 1.5
    # That quantile is taken of at most this many steps, which give it to about a percent.
    steps_judged: int = 20_000
    # To count all gaps is advised only if the tracks stood still for this share of their time.
    still_share: float = 0.8


GAP_TUNING = GapTuning()


class MaxGap(NamedTuple):
    """The longest time between two samples that still counts as observed."""

    size: float = GAP_TUNING.usual_steps
    is_duration: bool = False  # if so, `size` is in seconds, and otherwise in usual steps

    @classmethod
    def of(cls, given: Any) -> Self:
        """Check the argument `max_gap`."""
        if given is None:
            return cls()
        try:
            if is_duration(given):
                limit = cls(duration_in_seconds(given), is_duration=True)
                if limit.size > 0:
                    return limit
            elif not isinstance(given, bool | np.bool_) and float(given) >= 1:
                return cls(float(given))
        except (TypeError, ValueError, OverflowError):
            pass
        raise ValueError(
            "max_gap must be a number of usual steps (the track's median time step) from 1 up, a "
            f'positive duration such as "6h", or "inf" to count every gap; got {given!r}.'
        )

    @property
    def options(self) -> dict[str, str]:
        """The limit for a result's attributes, as text that `max_gap` takes; none by default."""
        if self == MaxGap():
            return {}
        size = np.format_float_positional(self.size, trim="-")
        return {"max_gap": f"{size}s" if self.is_duration else size}

    def exceeded_by(self, dt: Doubles, bounds: Ints, time_unit: str) -> Ints:
        """Return the indices of the time steps `dt` that are too long.

        Track j has the steps bounds[j] … bounds[j + 1] − 1.
        """
        size = self.size * (1 + GAP_TUNING.rounding)
        if self.is_duration:
            seconds_per_unit = seconds_in(time_unit)
            if seconds_per_unit is None:
                raise ValueError(
                    "max_gap can be a duration only if the times are dates or have a unit of time. "
                    'Give it in usual steps, or set the data\'s attrs["time_unit"], such as to "s".'
                )
            return np.flatnonzero(dt > size / seconds_per_unit)

        # No usual step is under the shortest one, so most tracks need no median.
        is_positive = dt > 0
        suspects = np.flatnonzero(dt > size * dt.min(where=is_positive, initial=math.inf))
        if not len(suspects):
            return suspects
        lengths = np.diff(bounds)
        track = np.repeat(np.arange(len(lengths)), lengths)
        is_suspect = np.bincount(track[suspects], minlength=len(lengths)) > 0
        needed = is_suspect[track] & is_positive
        usual = group_medians(dt[needed, None], track[needed], len(lengths))[:, 0]
        return suspects[dt[suspects] > size * usual[track[suspects]]]


def group_medians(values: Doubles, group: Ints, n_groups: int) -> Doubles:
    """Return the median of each group's `values` (entry, column); NaN for an empty group."""
    groups = pd.Categorical.from_codes(group, pd.RangeIndex(n_groups), validate=False)
    medians = pd.DataFrame(values, copy=False).groupby(groups, observed=False).median()
    return medians.to_numpy(copy=True)


def mark_gaps(samples: Samples, max_gap: MaxGap) -> Samples:
    """Return the samples with the gaps of their usable tracks marked in `per_sample`.

    "gap_rows" is, at the row that ends a gap, the number of rows back to its start, and elsewhere
    zero. It is there only if there is a gap.
    """
    bounds = samples.batch.bounds
    is_known = ~np.isnan(samples.batch.values[:, 0])
    # A track's time reaches to its ends, even if the samples there were set aside.
    is_known[bounds[:-1][samples.ok]] = True
    is_known[bounds[1:][samples.ok] - 1] = True
    if not samples.ok.all():
        is_known &= np.repeat(samples.ok, samples.lengths)
    rows = np.flatnonzero(is_known)
    if not len(rows):
        return samples
    times = Clock(samples).numbers
    if len(rows) < len(times):
        times = times[rows]

    step_bounds = np.searchsorted(rows, bounds)
    dt = np.empty(len(rows))  # of the step that leads to each of the rows
    np.subtract(times[1:], times[:-1], out=dt[1:])
    dt[step_bounds[:-1][samples.ok]] = 0
    time_unit = samples.attrs.get("time_unit", "")
    too_long = max_gap.exceeded_by(dt, step_bounds, time_unit)
    if not len(too_long):
        return samples
    if len(too_long) == np.count_nonzero(dt):
        raise ValueError(
            "max_gap is shorter than every step between two samples, so no time would count. The "
            f"shortest step is {dt[too_long].min():g} {time_unit}."
        )
    rows_back = np.zeros(len(is_known), np.int64)
    rows_back[rows[too_long]] = rows[too_long] - rows[too_long - 1]
    return replace(samples, per_sample=samples.per_sample | {"gap_rows": rows_back})


def _rows_around_gaps(samples: Samples) -> tuple[Ints, Ints]:
    """Return the row before and the row after each marked gap."""
    rows_back = samples.per_sample.get("gap_rows", np.empty(0, np.int64))
    after = np.flatnonzero(rows_back)
    return after - rows_back[after], after


def gap_intervals(samples: Samples, clock: Clock) -> Intervals:
    """Return the marked gaps of some whole tracks, in the clock's numbers."""
    before, after = _rows_around_gaps(samples)
    return Intervals(samples.track_of(after), clock.numbers[before], clock.numbers[after])


def steps_across_gaps(samples: Samples, rows: Ints) -> Flags:
    """Return whether the step to each of these ascending rows spans a gap.

    No step leads to a track's first among the `rows`.
    """
    spans_gap = np.zeros(len(rows) + 1, bool)  # with room for what follows the last row
    spans_gap[np.searchsorted(rows, _rows_around_gaps(samples)[1])] = True
    spans_gap[np.searchsorted(rows, samples.batch.bounds)] = False
    return spans_gap[:-1]


def observed_steps(samples: Samples, clock: Clock, rows: Ints) -> Doubles:
    """Return the time of the step to each of these ascending rows, less that of any gaps in it.

    It is zero for a track's first among the `rows`.
    """
    before, after = _rows_around_gaps(samples)
    gap_times = clock.numbers[after] - clock.numbers[before]
    # One more entry takes what follows the last row.
    times = np.diff(clock.numbers[rows], prepend=0, append=0)
    times -= np.bincount(np.searchsorted(rows, after), gap_times, len(times))
    times[np.searchsorted(rows, samples.batch.bounds)] = 0
    return np.maximum(times[:-1], 0)


def gap_table(samples: Samples, clock: Clock) -> Arrays:
    """Return the variables on "gap". A distance is NaN if the track's end was set aside."""
    before, after = _rows_around_gaps(samples)
    displacements = samples.batch.values[after] - samples.batch.values[before]
    if "offset" in samples.per_sample:  # a jump is part of the way
        displacements += samples.per_sample["offset"][after] - samples.per_sample["offset"][before]
    return {
        "gap_track": samples.track_of(after),
        "gap_start": clock.times[before],
        "gap_end": clock.times[after],
        "gap_duration": clock.numbers[after] - clock.numbers[before],
        "gap_distance": norm(displacements),
    }


def evidence_on_gaps(samples: Samples, gaps: Arrays) -> Arrays:
    """Return what `advice_on_gaps` needs to know of each gap, which is not reported."""
    if not len(gaps["gap_duration"]):
        return {"_silence": np.empty(0), "_stood_still": np.empty(0, bool)}
    has_damage = "set_aside" in samples.per_sample
    return {
        "_silence": _longest_silences(samples) if has_damage else gaps["gap_duration"],
        "_stood_still": gaps["gap_distance"] <= _reach_of_one_step(samples),
    }


def advice_on_gaps(gaps: Arrays, duration: float) -> str:
    """Return a warning's text if much of the tracks' whole `duration` is in `gaps`, or else "".

    Damage has a warning of its own, which says that it was made gaps, so it sets off no second one.
    """
    durations = gaps["gap_duration"]
    unobserved = durations.sum()
    notable = GAP_TUNING.notable_share * duration
    if gaps["_silence"].sum() <= notable:
        return ""
    percent = min(round(100 * unobserved / duration), 99)
    counted = "one gap" if len(durations) == 1 else f"{len(durations):,} gaps"
    finding = f"{percent} % of the time is unobserved, in {counted}, and counts for no state."

    if durations[gaps["_stood_still"]].sum() < GAP_TUNING.still_share * unobserved:
        return (
            f"{finding} Shares and bouts describe only the observed time; see the table of gaps. "
            "To count longer gaps towards the states, raise max_gap= (--max-gap)."
        )
    return (
        f"{finding} The tracks stood still across their gaps, or came back to the same place. If "
        'the logger sleeps at rest, count that time with max_gap="inf" (--max-gap inf).'
    )


def _longest_silences(samples: Samples) -> Doubles:
    """Return for each gap the longest time in it without even a damaged sample."""
    rows = np.flatnonzero(~np.isnan(samples.batch.values[:, 0]) | samples.per_sample["set_aside"])
    dt = np.diff(Clock(samples).numbers[rows], append=0)
    # Each gap's first step and the one after its last, in turn.
    edges = np.searchsorted(rows, np.column_stack(_rows_around_gaps(samples)).ravel())
    return np.maximum.reduceat(dt, edges)[::2]


def _reach_of_one_step(samples: Samples) -> float:
    """Return how far a track may get across a gap, and yet be said to have stood still."""
    rows = samples.present_rows()
    # Some evenly spread steps are enough. Each leads to one of the `later` rows.
    judged = np.arange(1, len(rows), len(rows) // GAP_TUNING.steps_judged + 1)
    earlier = rows[judged - 1]
    later = rows[judged]
    track = samples.track_of(later)
    is_step = (samples.track_of(earlier) == track) & samples.ok[track]
    is_step &= samples.per_sample["gap_rows"][later] == 0
    lengths = norm(samples.batch.values[later] - samples.batch.values[earlier])[is_step]
    if not len(lengths):
        return 0.0
    return GAP_TUNING.still_factor * float(np.quantile(lengths, GAP_TUNING.still_quantile))
