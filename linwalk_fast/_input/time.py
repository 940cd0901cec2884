"""Time in every form that users give it, as the plain numbers that kernels take, and back.

A time may be a plain number in the user's unit, a date or a duration. Dates and durations become
seconds since an origin, and that origin turns results back into dates. All conversions between the
forms are made here; `grid.py` finds the even grid on which times lie.
"""

import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from linwalk_fast._core import checks
from linwalk_fast._core.warnings import InputWarning, warn
from linwalk_fast._input.columns.names import split_unit
from linwalk_fast._input.quantities import duration_in_seconds, is_duration
from linwalk_fast._input.samples import Labels, Samples, ranges
from linwalk_fast._input.units import seconds_in
from linwalk_kernels.arrays import Doubles, Ints

DAY = 86400.0  # seconds

# Dates and durations as numbers


def is_temporal(times: Any) -> bool:
    """Whether an array or column holds dates or durations, rather than plain numbers."""
    return times.dtype.kind in "mM"


def in_seconds(differences: Any) -> Any:
    """Differences of times as numbers: durations become seconds, and numbers stay as they are."""
    return differences / np.timedelta64(1, "s") if is_temporal(differences) else differences


def times_to_numbers(times: Labels) -> tuple[Doubles, Any]:
    """Times as floats, and the origin from which they count.

    Dates and durations become seconds since the earliest one, which is the origin. Plain numbers
    keep their values, and their origin is None.
    """
    if not is_temporal(times):
        return times.astype(np.float64), None
    known = times[~np.isnat(times)]
    origin = known.min() if len(known) else times.dtype.type(0, "s")
    return in_seconds(times - origin), origin


def numbers_to_times(numbers: Doubles, origin: object) -> Labels:
    """Undo `times_to_numbers`, to the nearest microsecond."""
    if origin is None:
        return numbers
    return origin + np.round(numbers * 1e6).astype("timedelta64[us]")


def median_time_step(time_steps: Doubles, default: float = 1.0) -> float:
    """The usual step: the median of the positive time steps, or `default` if there are none.

    Repeated times give steps of zero, and the border between two tracks may give a negative one.
    """
    positive = time_steps[time_steps > 0]
    return float(np.median(positive)) if len(positive) else default


class Clock:
    """The time of each sample in a batch, both as it was given and as a number.

    Dates count seconds from the start of their own track, which keeps their digits however far
    apart the tracks are. Plain numbers stay as they are.
    """

    times: Labels  # (sample,) as given
    numbers: Doubles  # (sample,)

    def __init__(self, samples: Samples) -> None:
        track_starts = samples.batch.bounds[:-1]
        n_samples = samples.batch.bounds[-1]
        one_time_for_each_sample = len(samples.times) == n_samples and np.array_equal(
            samples.time_starts, track_starts
        )
        if one_time_for_each_sample:
            self.times = samples.times
        else:
            self.times = samples.times[ranges(samples.time_starts, samples.lengths)]

        self._origins = None
        if is_temporal(self.times):
            # An empty track at the end starts beyond the last sample, so one time is appended.
            padded = np.append(self.times, np.zeros(1, self.times.dtype))
            self._origins = padded[track_starts]
            self.numbers = in_seconds(self.times - np.repeat(self._origins, samples.lengths))
        else:
            self.numbers = np.ascontiguousarray(self.times, np.float64)

    def number_of(self, track: Ints, times: Labels) -> Doubles:
        """The numbers for any `times`, each within the track of that index."""
        if self._origins is None:
            return times.astype(np.float64)
        return in_seconds(times - self._origins[track])

    def at(self, track: Ints, numbers: Doubles) -> Labels:
        """The times for any `numbers`, each within the track of that index; undoes `number_of`."""
        if self._origins is None:
            return numbers
        # A float holds nanoseconds for about 10⁶ seconds, and beyond that only microseconds.
        has_nanoseconds = np.datetime_data(self.times.dtype)[0] == "ns"
        if has_nanoseconds and self.numbers.max(initial=0) < 1e6:
            elapsed = np.round(numbers * 1e9).astype("m8[ns]")
        else:
            elapsed = np.round(numbers * 1e6).astype("m8[us]")
        times = self._origins[track] + elapsed
        return times.astype(np.result_type(times, self.times))


# Arguments that are durations

_STEPS_ALIKE = 0.01  # tracks whose time steps differ by less than this share have the same step


def step_as_number(step: Any, dated: bool) -> float:
    """The argument `step=` in the times' own unit. With dates it may be a duration such as "2h"."""
    if isinstance(step, str):
        try:
            step = float(step)
        except ValueError:
            step = step.strip()
    is_number = isinstance(step, int | float | np.integer | np.floating)
    if is_number and not isinstance(step, np.timedelta64):  # NumPy counts those as integers
        return checks.positive("step", step)
    if dated:
        try:
            return _duration_in_seconds("step", step)
        except (TypeError, ValueError):
            pass
    form = 'seconds, or a duration such as "15min"' if dated else "a number in the times' unit"
    raise ValueError(f"step must be positive: {form}; got {step!r}.")


def in_samples(name: str, given: object, samples: Samples) -> Any:
    """Turn the durations in the argument `name`, such as windows of "60s", into numbers of samples.

    An argument without a duration is returned as it is, and any other as a list.
    """
    if given is None:
        return given
    values = checks.several(name, given)
    if not any(map(is_duration, values)):
        return given
    seconds_per_sample = _seconds_per_sample(name, samples)

    def converted(duration: object) -> int:
        try:
            seconds = _duration_in_seconds(name, duration)
        except ValueError:
            raise ValueError(
                f'{name} takes numbers of samples, or positive durations such as "60s"; got '
                f"{duration!r}."
            ) from None
        return round(seconds / seconds_per_sample)

    return [converted(value) if is_duration(value) else value for value in values]


def _duration_in_seconds(name: str, duration: object) -> float:
    return checks.positive(name, duration_in_seconds(duration))


def _seconds_per_sample(name: str, samples: Samples) -> float:
    """The batch's usual step in seconds. `name` is the argument that needs it, for errors."""
    seconds_per_unit = seconds_in(samples.attrs.get("time_unit", ""))
    if seconds_per_unit is None:
        raise ValueError(
            f"{name} can be a duration only if the times are dates or have a unit of time. Give it "
            'in samples, or set the data\'s attrs["time_unit"], such as to "s".'
        )
    if not samples.on_grid:
        numbers, _ = times_to_numbers(samples.times)
        return seconds_per_unit * median_time_step(np.diff(numbers))
    steps = samples.time_steps[samples.ok & (samples.lengths > 1)]
    if len(steps) and np.ptp(steps) > _STEPS_ALIKE * steps.min():
        raise ValueError(
            f"The tracks' steps run from {steps.min():g} to {steps.max():g}, so no duration is "
            f"one number of samples in all of them. Give {name} in samples, or put all tracks on "
            "one grid with step= (--step)."
        )
    return seconds_per_unit * median_time_step(steps)


# Columns of numbers that stand for dates

EPOCHS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "serial": DAY}
"""The seconds in one count. Spreadsheets count days from the end of 1899, all others from 1970."""

_SERIAL_OF_1970 = 25569
_START_OF_1990 = 6.3e8  # seconds since 1970; recordings are taken to lie between these two
_END_OF_2039 = 2.2e9
_FURTHEST_DATE = 9e9  # seconds from 1970; dates in nanoseconds end there
_HEADER_NAMES_DATES = re.compile(r"date|epoch|unix|posix|utc|serial")
_ROWS_JUDGED = 1000


class TimeColumn(NamedTuple):
    """A table's times, and what was done to them, in words for `attrs["columns"]`."""

    time: pd.Series
    note: str


def numbers_to_dates(time: pd.Series, unit: str, epoch: str | None, geographic: bool) -> TimeColumn:
    """Turn a column of Unix times or spreadsheet days into dates; leave any other as it is.

    `epoch` is the user's word on what the numbers count, a key of `EPOCHS` or "none". Without it,
    their size, their `unit` and their header decide.
    """
    if epoch is not None:
        checks.one_of("epoch", epoch, [*EPOCHS, "none"])
    if time.dtype.kind not in "iuf":
        if epoch in EPOCHS:
            raise ValueError(f"epoch={epoch!r} is for numbers, but {time.name!r} holds dates.")
        return TimeColumn(time, "")
    epoch = epoch or _guess_epoch(time, unit, geographic)
    if epoch == "none":
        return TimeColumn(time, "")

    seconds = _seconds_since_1970(time.to_numpy(np.float64), epoch)
    if np.nanmax(np.abs(seconds)) > _FURTHEST_DATE:
        raise ValueError(
            f"With epoch={epoch!r}, {time.name!r} lies centuries off. Try another unit for epoch."
        )
    # A float holds such seconds to a microsecond, and a spreadsheet's days to less.
    if epoch == "serial":
        microseconds = np.round(seconds * 1e3) * 1e3
        attrs = {}
        meaning = "a spreadsheet's days"
    else:
        microseconds = np.round(seconds * 1e6)
        attrs = {"time_zone": "UTC"}
        meaning = f"{epoch} since 1970"
    dates = pd.Series(microseconds.astype("M8[us]"), time.index, name=time.name)
    dates.attrs = attrs
    return TimeColumn(dates, f"; times read as {meaning}")


def _seconds_since_1970(numbers: Doubles, epoch: str) -> Doubles:
    count_at_1970 = _SERIAL_OF_1970 if epoch == "serial" else 0
    return (numbers - count_at_1970) * EPOCHS[epoch]


def _guess_epoch(time: pd.Series, unit: str, geographic: bool) -> str:
    """The key of `EPOCHS` under which a column plainly holds dates, or else "none".

    Numbers as large as milliseconds since 1970 can be nothing else. Seconds and spreadsheet days
    could also be ordinary times, so they need a further sign; lacking that, a warning asks. Numbers
    that do not even step as spreadsheet days do are ordinary times, and get no warning, unless they
    stand beside longitude and latitude: fixes may be hours or days apart.
    """
    numbers = time.iloc[:: len(time) // _ROWS_JUDGED + 1].dropna().to_numpy(np.float64)
    if not len(numbers):
        return "none"
    epoch = next((each for each in EPOCHS if _gives_recent_dates(numbers, unit, each)), "none")
    header = "".join(split_unit(time.name)).casefold()
    if epoch not in ("s", "serial") or _HEADER_NAMES_DATES.search(header):
        return epoch
    steps_fit = epoch == "s" or _steps_like_serial_dates(time)
    if not (steps_fit or geographic):
        return "none"
    if (geographic and steps_fit) or (epoch == "s" and "stamp" in header):
        return epoch
    first = pd.Timestamp(round(_seconds_since_1970(numbers, epoch).min()), unit="s")
    warn(
        f"Column {time.name!r} was kept as numbers, but could be dates from {first} on. To read "
        f'it as dates, give epoch="{epoch}" in read_tracks (--epoch {epoch}), or to keep the '
        'numbers without this warning, epoch="none".',
        InputWarning,
    )
    return "none"


def _gives_recent_dates(numbers: Doubles, unit: str, epoch: str) -> bool:
    """Whether this epoch agrees with the stated unit, and puts nearly all dates in 1990 to 2039."""
    seconds = _seconds_since_1970(numbers, epoch)
    is_recent = (seconds > _START_OF_1990) & (seconds < _END_OF_2039)
    return bool(np.mean(is_recent) > 0.99) and seconds_in(unit) in (None, EPOCHS[epoch])


def _steps_like_serial_dates(time: pd.Series) -> bool:
    """Whether the times, read as days, advance by whole seconds and by at most half an hour.

    That tells spreadsheet dates from seconds since midnight, which are numbers of the same size.
    """
    seconds = np.diff(np.unique(time.head(_ROWS_JUDGED).dropna())) * DAY
    if not len(seconds):
        return False
    too_long = np.median(seconds) > DAY / 48
    fractional = np.median(np.abs(seconds - seconds.round())) > 0.05
    return not (too_long or fractional)
