"""Which rows of a user's table a result has analysed, and as which of its samples.

Rows are matched by their track and time. Equal times alone prove little, as frames and seconds are
both just numbers. So where the result holds the measured positions, those must agree too. A table
that cannot be matched with certainty is refused.
"""

import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from linwalk_fast._core.warnings import InputWarning, warn
from linwalk_fast._input.from_rows import samples_as_measured
from linwalk_fast._input.long_form import long_form
from linwalk_fast._input.maps import CENTRE, to_degrees
from linwalk_fast._input.reread import prepare_for_method
from linwalk_fast._input.rows import rows_of
from linwalk_fast._input.samples import Labels
from linwalk_fast._input.table import MemoryTable
from linwalk_fast._input.time import Clock, is_temporal, median_time_step
from linwalk_fast._input.units import conversion_factor
from linwalk_fast._result.intervals import track_and_time
from linwalk_kernels.arrays import Doubles, Flags, Ints

# Positions are the same up to the rounding of float32, but never by over this share of a step.
_FLOAT32 = 2e-7
_SHARE_OF_STEP = 0.01
_SAME_TIME = 1e-6  # of the usual step; a trip through a text file changes less
_MOST_AT_ODDS = 0.1  # of rows that are merely near a sample in time, as those that step= left out
_FEWEST_FOR_SCALE = 5  # any row or two would agree at some scale
_SAME_STEP = 1.1  # a usual step that jitter or a few missing rows have moved is within this factor

_ADVICE = "Give the table as it was analysed, such as the one that read_tracks returned."


class TableRows(NamedTuple):
    """The rows of a table that have a position, in the order of the result's tracks and times."""

    place: Ints  # in the table
    track: Ints  # as an index into the result's
    time: Doubles  # as `as_numbers` gives it
    positions: Doubles  # (row, component): in degrees if they are geographic
    components: list[str]
    time_unit: str
    has_clock: bool  # whether the table has times or frames; if not, its rows were counted

    def take(self, rows: Ints | Flags) -> "TableRows":
        return self._replace(
            place=self.place[rows],
            track=self.track[rows],
            time=self.time[rows],
            positions=self.positions[rows],
        )


def as_numbers(times: Labels) -> Doubles:
    """Return times as floats. Dates count whole microseconds, which a float holds exactly."""
    if is_temporal(times):
        times = times.astype(f"{times.dtype.kind}8[us]").view(np.int64)
    return times.astype(np.float64)


class Entries(NamedTuple):
    """The entries of one of a result's tables, in the order of their tracks and times."""

    place: Ints  # in the result
    track: Ints
    time: Doubles

    @classmethod
    def of(cls, result: xr.Dataset, name: str) -> "Entries":
        """Return those whose times are in the variable `name`, such as "segment_start"."""
        (dim,) = result[name].dims
        track = np.zeros(result.sizes[dim], np.int64)
        if f"{dim}_track" in result:
            track = result.indexes["track"].get_indexer(result[f"{dim}_track"].values)
        place = np.argsort(track, kind="stable")
        return cls(place, track[place], as_numbers(result[name].values)[place])

    def search(self, rows: "TableRows | Entries", side: Any = "left") -> Ints:
        """Return where each row would stand among these entries."""
        keys = track_and_time(self.track, self.time)
        return keys.searchsorted(track_and_time(rows.track, rows.time), side)


def analysed_rows(
    table: pd.DataFrame, result: xr.Dataset, columns: Mapping[str, Any] | None, step: object
) -> tuple[TableRows, Ints | None]:
    """Return the rows that were analysed, and each one's sample if the result has samples.

    The rows get the times that their samples have.
    """
    rows = _read(table, result, columns, step)
    sample = None
    if len(rows.place) and "sample_time" in result:
        rows, sample = _match_samples(rows, result)
    elif len(rows.place):
        rows = _within_segments(rows, result)
    if not len(rows.place):
        names = np.atleast_1d(result["track"])[:3].tolist() if "track" in result.coords else None
        tracks = f" Its first tracks are named {names}." if names else ""
        raise ValueError(
            f"No row of the table has a track and a time of the result.{tracks} {_ADVICE}"
        )
    return rows, sample


def _read(
    table: pd.DataFrame, result: xr.Dataset, columns: Mapping[str, Any] | None, step: object
) -> TableRows:
    """Read the table as the analysis did, and keep the rows of the tracks that have segments."""
    with warnings.catch_warnings(action="ignore", category=InputWarning):  # the analysis gave them
        prepared, named = prepare_for_method(table, columns, grid="window" in result.coords)
        form = long_form(MemoryTable(prepared), named)
        if form.bodies > 1:
            raise ValueError(
                "Each row of this table holds several tracks. Annotate the table that read_tracks "
                "makes of it, which has one sample in a row."
            )
        samples = samples_as_measured(rows_of(form, step, grid=False, numbered=True))

    track = np.zeros(samples.n_tracks, np.int64)
    if samples.track_names is not None and "track" in result.coords:
        track = pd.Index(np.atleast_1d(result["track"])).get_indexer(pd.Index(samples.track_names))
    elif samples.n_tracks > 1 or result.sizes.get("track", 1) > 1:
        raise ValueError("The table and the result must both name their tracks, or both hold one.")
    times = Clock(samples).times
    if is_temporal(times) != is_temporal(result["segment_start"]):
        raise ValueError(
            "The table and the result must both have dates for times, or both numbers. Give the "
            "table as it was analysed."
        )

    time_unit = samples.attrs.get("time_unit", "")
    factor = conversion_factor(time_unit, result.attrs.get("time_unit", ""))
    if factor is not None and not is_temporal(times):
        times = times * factor
        time_unit = result.attrs.get("time_unit", "")

    positions = samples.batch.values
    components = samples.components.tolist()
    if CENTRE[0] in samples.per_track:  # a part of the table may have got a map of its own
        centres = np.column_stack([samples.per_track[name] for name in CENTRE])
        positions = to_degrees(positions, centres.repeat(samples.lengths, axis=0))
        components = ["longitude", "latitude"]
    rows = TableRows(
        place=samples.per_sample["source"],
        track=track.repeat(samples.lengths),
        time=as_numbers(times),
        positions=positions,
        components=components,
        time_unit=time_unit,
        has_clock=form.time is not None or form.frame is not None,
    )
    rows = rows.take(np.isin(rows.track, Entries.of(result, "segment_start").track))
    return rows.take(np.argsort(rows.track, kind="stable"))


def _match_samples(rows: TableRows, result: xr.Dataset) -> tuple[TableRows, Ints]:
    """Return the rows that are samples of the result, and the place of each one's sample."""
    samples = Entries.of(result, "sample_time")
    usual_step = median_time_step(np.diff(samples.time)[np.diff(samples.track) == 0])
    sample, distance = _nearest_samples(rows, samples)
    is_exact = distance <= _SAME_TIME * usual_step
    is_near = distance <= usual_step / 2
    is_paired = is_near & _is_closest(sample, distance)
    # Each row is a sample, and each sample of their tracks a row.
    n_samples = np.count_nonzero(np.isin(samples.track, rows.track))
    is_whole = bool((is_exact & is_paired).all()) and len(sample) == n_samples

    ours, theirs = _comparable_positions(rows, result, samples)
    if not ours.shape[1]:
        is_analysed = is_paired
        is_certain = is_whole or (rows.has_clock and _same_time_unit(rows, result))
    else:
        agrees = _agree(ours, theirs, sample, is_paired)
        is_measured = ~np.isnan(theirs[sample, 0])  # a code for a lost position is not kept
        at_odds = is_paired & is_measured & ~agrees
        is_analysed = is_near & (agrees | (is_paired & ~is_measured))
        is_certain = (
            not (at_odds & is_exact).any()
            and at_odds.sum() <= _MOST_AT_ODDS * is_paired.sum()
            and not _occur_elsewhere(ours[~is_analysed], np.delete(theirs, sample[is_analysed], 0))
        )
        # The user may have analysed corrected positions, and now annotate the raw ones.
        if not is_certain and is_whole and rows.has_clock and _same_time_unit(rows, result):
            warn(
                f"{at_odds.sum():,} rows have other positions than the result, and were matched by "
                "their track and time alone. Check that this is the table that was analysed.",
                InputWarning,
            )
            is_analysed = is_paired
            is_certain = True
    if not is_certain and is_near.any():
        raise _uncertain(rows, result)
    matched = rows._replace(time=samples.time[sample]).take(is_analysed)
    return matched, samples.place[sample[is_analysed]]


def _nearest_samples(rows: TableRows, samples: Entries) -> tuple[Ints, Doubles]:
    """Return each row's nearest sample in time within its track, and the time between the two.

    Rows that share a time go to the samples of that time in turn.
    """
    first = samples.track.searchsorted(rows.track, "left")
    last = samples.track.searchsorted(rows.track, "right") - 1
    n_tied_before = np.arange(len(rows.time)) - Entries(*rows[:3]).search(rows)
    start_of_ties = samples.search(rows)
    n_tied_samples = samples.search(rows, "right") - start_of_ties
    after = start_of_ties + np.minimum(n_tied_before, np.maximum(n_tied_samples - 1, 0))
    after = np.minimum(after, last)
    before = np.maximum(after - 1, first)
    to_after = np.abs(samples.time[after] - rows.time)
    to_before = np.abs(samples.time[before] - rows.time)
    return np.where(to_before < to_after, before, after), np.minimum(to_before, to_after)


def _is_closest(sample: Ints, distance: Doubles) -> Flags:
    """Return whether each row is the closest of those that have the same nearest sample."""
    order = np.lexsort((distance, sample))
    is_closest = np.zeros(len(sample), bool)
    is_closest[order[np.diff(sample[order], prepend=-1) != 0]] = True
    return is_closest


def _comparable_positions(
    rows: TableRows, result: xr.Dataset, samples: Entries
) -> tuple[Doubles, Doubles]:
    """Return the rows' and the samples' positions on the axes that both have, if any."""
    if "sample_observed" not in result:
        return rows.positions[:, :0], np.empty((len(samples.place), 0))
    observed = result["sample_observed"].values[samples.place]
    components = result["component"].values.tolist()
    if "longitude" in rows.components and CENTRE[0] in result:
        centres = np.column_stack([np.atleast_1d(result[name]) for name in CENTRE])
        return rows.positions[:, :2], to_degrees(observed, centres[samples.track])[:, :2]
    shared = [name for name in components if name in rows.components]
    return (
        rows.positions[:, [rows.components.index(name) for name in shared]],
        observed[:, [components.index(name) for name in shared]],
    )


def _agree(ours: Doubles, theirs: Doubles, sample: Ints, is_paired: Flags) -> Flags:
    """Return whether each row has its sample's position, as it is or in a unit of the table's own.

    The table may be in pixels, while the result was given a pixel size.
    """
    of_samples = theirs[sample]
    usual_displacement = median_time_step(np.abs(np.diff(theirs, axis=0)).max(axis=1), np.inf)
    tolerance = np.minimum(_FLOAT32 * np.abs(of_samples), _SHARE_OF_STEP * usual_displacement)
    tolerance += _SAME_TIME * min(usual_displacement, np.nanmax(np.abs(theirs)))

    def at_scale(factors: Doubles | float) -> Flags:
        return np.asarray((np.abs(ours * factors - of_samples) <= tolerance).all(axis=1))

    as_they_are = at_scale(1)
    usable = is_paired & (ours != 0).all(axis=1) & ~np.isnan(of_samples[:, 0])
    if np.count_nonzero(usable) < _FEWEST_FOR_SCALE or as_they_are[usable].all():
        return as_they_are
    scaled = at_scale(np.median(of_samples[usable] / ours[usable], axis=0))
    return max(as_they_are, scaled, key=np.count_nonzero)


def _occur_elsewhere(rows_left: Doubles, samples_left: Doubles) -> bool:
    """Whether most rows that found no sample have the very position of one that found no row.

    They were then analysed, but on another clock.
    """
    if not len(rows_left):
        return False

    def keys(positions: Doubles) -> pd.MultiIndex:
        return pd.MultiIndex.from_arrays(list(positions.T)).unique()

    distinct = keys(rows_left)
    return bool(distinct.isin(keys(samples_left)).mean() > 0.5)


def _within_segments(rows: TableRows, result: xr.Dataset) -> TableRows:
    """Return the rows from each track's first analysed time to its last.

    This is for a result without samples, such as that of `detect`. All that can be checked then is
    that the two clocks are alike.
    """
    starts = Entries.of(result, "segment_start")
    ends = Entries.of(result, "segment_end")
    first = starts.time[starts.track.searchsorted(rows.track, "left")]
    last = ends.time[ends.track.searchsorted(rows.track, "right") - 1]
    goes_on = np.diff(rows.track) == 0
    usual_step = median_time_step(np.diff(rows.time)[goes_on])
    is_within = (first - usual_step / 2 < rows.time) & (rows.time < last + usual_step / 2)
    begins = np.append(True, ~goes_on)
    off_at_ends = np.append((rows.time - first)[begins], (rows.time - last)[np.roll(begins, -1)])
    is_whole = bool((np.abs(off_at_ends) < usual_step / 2).all())

    is_alike = rows.has_clock and _same_time_unit(rows, result)
    if is_alike and not is_within.all() and "length" in result:
        n_steps = np.atleast_1d(result["length"])[rows.track] - 1
        their_step = np.median((last - first) / n_steps)
        is_alike = 1 / _SAME_STEP < their_step / usual_step < _SAME_STEP
    if not (is_whole or is_alike) and is_within.any():
        raise _uncertain(rows, result)
    return rows.take(is_within)


def _same_time_unit(rows: TableRows, result: xr.Dataset) -> bool:
    """Whether the units of time agree. Times without a unit are not taken for frames."""
    units = {rows.time_unit, result.attrs.get("time_unit", "")}
    return len(units) == 1 or ("" in units and "frame" not in units)


def _uncertain(rows: TableRows, result: xr.Dataset) -> ValueError:
    """Return the error that says why the rows cannot be matched."""
    if not rows.has_clock:
        cause = (
            "The table has no times or frames, so it must hold all rows of its tracks, in their "
            "first order."
        )
    elif not _same_time_unit(rows, result):
        ours = rows.time_unit or "no stated unit"
        theirs = result.attrs.get("time_unit", "no stated unit")
        cause = f"The table counts time in {ours!r}, and the result in {theirs!r}."
    else:
        cause = "At the same tracks and times, the table has other positions than the result."
    return ValueError(f"The rows cannot be matched with certainty. {cause} {_ADVICE}")
