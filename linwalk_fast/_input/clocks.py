"""A column of times, mended: numbers that are dates, midnight, and steps back in time."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from linwalk_fast._core import checks
from linwalk_fast._core.warnings import InputWarning, warn
from linwalk_fast._input.columns import seconds_in, split_unit
from linwalk_fast._input.guesses import codes_of
from linwalk_fast._input.times import DAY, as_numbers
from linwalk_kernels.arrays import Doubles, Ints

EPOCHS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "serial": DAY}
"""The seconds in one count. Spreadsheets count days from the end of 1899, all others from 1970."""

_SERIAL_OF_1970 = 25569
_RECENT = 6.3e8, 2.2e9  # seconds from 1970 to 1990, and to 2039
_NAMES_DATES = re.compile(r"date|epoch|unix|posix|utc|serial")
_FEW_STEPS_BACK = 0.02  # of all steps; a shuffled file has half


class Dated(NamedTuple):
    time: pd.Series
    note: str  # what was done, for `attrs["columns"]`


def as_dates(time: pd.Series, unit: str, epoch: str | None, geographic: bool) -> Dated:
    """`epoch` is the user's word on what numbers count; None leaves it to their size and header."""
    if epoch is not None:
        checks.one_of("epoch", epoch, [*EPOCHS, "none"])
    if time.dtype.kind not in "iuf":
        if epoch in EPOCHS:
            raise ValueError(f"epoch={epoch!r} is for numbers, but {time.name!r} holds dates.")
        return Dated(time, "")
    epoch = epoch or _evident_epoch(time, unit, geographic)
    if epoch == "none":
        return Dated(time, "")
    seconds = _seconds_since_1970(time.to_numpy(np.float64), epoch)
    if np.nanmax(np.abs(seconds)) > 9e9:
        raise ValueError(f"With epoch={epoch!r}, {time.name!r} lies centuries off. Try another.")
    # A float holds such seconds to a microsecond, and a spreadsheet's days to less.
    ticks = np.round(seconds * 1e3) * 1e3 if epoch == "serial" else np.round(seconds * 1e6)
    dates = pd.Series(ticks.astype("M8[us]"), time.index, name=time.name)
    dates.attrs = {} if epoch == "serial" else {"time_zone": "UTC"}
    counted = "a spreadsheet's days" if epoch == "serial" else f"{epoch} since 1970"
    return Dated(dates, f"; times read as {counted}")


def _seconds_since_1970(numbers: Doubles, epoch: str) -> Doubles:
    return (numbers - _SERIAL_OF_1970 * (epoch == "serial")) * EPOCHS[epoch]


def _evident_epoch(time: pd.Series, unit: str, geographic: bool) -> str:
    def could_be(epoch: str, numbers: Doubles) -> bool:
        seconds = _seconds_since_1970(numbers, epoch)
        dated = np.mean((_RECENT[0] < seconds) & (seconds < _RECENT[1])) > 0.99
        return bool(dated) and seconds_in(unit) in (None, EPOCHS[epoch])

    numbers = time.iloc[:: len(time) // 1000 + 1].dropna().to_numpy(np.float64)
    epoch = next((each for each in EPOCHS if len(numbers) and could_be(each, numbers)), "none")
    name = "".join(split_unit(time.name)).casefold()
    if epoch not in ("s", "serial") or _NAMES_DATES.search(name):
        return epoch
    if epoch == "serial":
        # Seconds of the day have this size too, but their steps are not so short, nor whole days.
        steps = np.diff(np.unique(time.head(1000).dropna())) * DAY
        if (
            not len(steps)
            or np.median(steps) > DAY / 48
            or np.median(np.abs(steps - steps.round())) > 0.05
        ):
            return "none"
    if geographic or (epoch == "s" and "stamp" in name):
        return epoch
    first = pd.Timestamp(round(_seconds_since_1970(numbers, epoch).min()), unit="s")
    warn(
        f"Column {time.name!r} was kept as numbers, but could be dates from {first} on. Make it so "
        f'with epoch="{epoch}" in read_tracks (--epoch {epoch}), or say that it is not with '
        'epoch="none".',
        InputWarning,
    )
    return "none"


def in_sequence(time: pd.Series, track: pd.Series | None, frame: pd.Series | None) -> pd.Series:
    """Where rows are in order but for a few, unwrap midnight and point out the other steps back."""
    values = time.to_numpy()
    falls = np.flatnonzero(values[1:] < values[:-1])
    if not len(falls):
        return time
    codes = np.zeros(len(values), np.int8) if track is None else _plain_labels(track)
    changes = codes[1:] != codes[:-1]
    if changes[falls].all() and 4 * np.count_nonzero(changes) < len(values):
        return time
    numbers = as_numbers(values)[0]
    known = np.flatnonzero(~pd.isna(values))
    rank = () if frame is None else (frame.to_numpy(np.float64)[known],)
    order = known[np.lexsort((*rank, codes[known]))]
    same = np.diff(codes[order]) == 0
    steps = np.where(same, np.diff(numbers[order]), np.nan)
    if frame is not None:
        steps[np.diff(frame.to_numpy(np.float64)[order]) == 0] = np.nan
    back = np.flatnonzero(steps < 0)
    if not 0 < len(back) <= max(_FEW_STEPS_BACK * same.sum(), 2 * (same.sum() >= 10)):
        return time

    usual = np.median(steps[steps >= 0])
    if values.dtype.kind in "iuf" and np.nanmin(numbers) >= 0 and np.nanmax(numbers) <= DAY:
        # Plain numbers are times of day only if midnight leaves a usual step.
        reach = DAY / 2 if time.attrs.get("time_of_day") else min(100 * usual, DAY / 2)
        if len(midnights := back[steps[back] + DAY < reach]):
            time = _unwrapped(time, order, same, midnights)
            back = np.setdiff1d(back, midnights)
    return _stepping_back(time, order, steps, back, usual, frame is not None) if len(back) else time


def _plain_labels(track: pd.Series) -> Ints:
    plain = isinstance(track.dtype, np.dtype) and track.dtype.kind in "iu"
    return track.to_numpy() if plain else codes_of(track)


def _unwrapped(time: pd.Series, order: Ints, same: np.ndarray, midnights: Ints) -> pd.Series:
    passed = np.cumsum(np.isin(np.arange(len(order)), midnights + 1))
    days = np.zeros(len(time), np.int64)
    days[order] = passed - np.maximum.accumulate(np.where(np.append(False, same), 0, passed))
    row = time.index[order[midnights + 1].min()]
    warn(
        f"The times in {time.name!r} pass midnight, first at row {row}. A day was added from "
        "there on.",
        InputWarning,
    )
    return time + days * int(DAY)


def _stepping_back(
    time: pd.Series, order: Ints, steps: Doubles, back: Ints, usual: float, framed: bool
) -> pd.Series:
    """A single wrong time leaves a long step beside the one back, which makes up for it."""
    before, after = (np.nan_to_num(np.pad(steps, 1)[back + k]) for k in (0, 2))
    rows = order[np.where(before > np.maximum(after, 1.5 * usual), back, back + 1)]
    more = f", and at {len(back) - 1:,} more" if len(back) > 1 else ""
    said = f"The time in {time.name!r} steps back at row {time.index[rows.min()]}{more}."
    if not framed:
        warn(
            f"{said} The rows were sorted by time. If the clock is wrong, go by the rows instead "
            'with columns={"time": None} (--column time=).',
            InputWarning,
        )
        return time
    if (steps[back] + np.maximum(before, after) < 0).any():
        warn(
            f"{said} The clock contradicts the frames; go by those alone with "
            'columns={"time": None} (--column time=).',
            InputWarning,
        )
        return time
    warn(f"{said} Its place was taken from the frames.", InputWarning)
    mended = time.copy() if time.dtype.kind in "mM" else time.astype(float)
    at = np.argsort(order, kind="stable")
    at = at[np.searchsorted(np.sort(order), rows)]
    early, late = (mended.to_numpy()[order[np.clip(at + k, 0, len(order) - 1)]] for k in (-1, 1))
    inner = np.isfinite(np.pad(steps, 1, constant_values=np.nan)[[at, at + 1]]).all(axis=0)
    mended.iloc[rows[inner]] = (early + (late - early) / 2)[inner]
    return mended
