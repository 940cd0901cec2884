"""`Rows`: a table in long form as plain arrays of track, frame, time and position.

This step numbers the tracks, drops the rows that hold no sample, finds each row's frame, and turns
longitude and latitude into metres.
"""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from linwalk_fast._core.printable import counted
from linwalk_fast._core.warnings import InputWarning, warn
from linwalk_fast._input.geography import off_the_globe
from linwalk_fast._input.grid import Grid, business_days, find_or_impose_grid
from linwalk_fast._input.long_form import LongForm
from linwalk_fast._input.maps import CENTRE, DEGREES, to_metres
from linwalk_fast._input.samples import Arrays, Labels
from linwalk_fast._input.time import numbers_to_times, step_as_number, times_to_numbers
from linwalk_fast._input.values import LARGEST, is_ordinary, missing_rows
from linwalk_kernels.arrays import Doubles, Flags, Ints

_EXACT_INTEGERS = 2**53  # a float holds every whole number below this


@dataclass(frozen=True)
class Rows:
    """The rows of a table that have a position, in no particular order."""

    track: Ints  # (row,) an index into `track_names`
    frame: Ints  # (row,)
    time: Labels | None  # (row,)
    values: Doubles  # (row, component)
    components: list[str]
    track_names: Labels | None  # sorted; None if the table has no track column
    uneven: Flags  # (track,) whether it lies on no grid, so that its frames mean nothing
    resolution: float  # the relative rounding error of the values, if above float64's
    attrs: dict[str, str] = field(default_factory=dict)
    grid: Grid | None = None  # where the frames were found from the times
    frames_are_derived: bool = False  # from the times, rather than read from a column
    complaint: str = ""  # describes the first track whose times fit no grid
    errors: Doubles | None = None  # (row,) the position errors that the table states
    source: Ints | None = None  # (row,) the place in the long form, where that was asked for
    per_track: Arrays = field(default_factory=dict)  # as in `Samples`
    labels: Arrays = field(default_factory=dict)  # (row,) kept columns that change within a track

    @property
    def n_tracks(self) -> int:
        return len(self.uneven)

    def where(self, keep: NDArray[Any]) -> "Rows":
        """The rows that a mask or an array of indices selects. All tracks keep their numbers."""
        return replace(
            self,
            track=self.track[keep],
            frame=self.frame[keep],
            time=None if self.time is None else self.time[keep],
            values=self.values[keep] if keep.dtype == bool else self.values.take(keep, axis=0),
            errors=None if self.errors is None else self.errors[keep],
            source=None if self.source is None else self.source[keep],
            labels={name: labels[keep] for name, labels in self.labels.items()},
        )

    def in_order_of(self, key: NDArray[Any]) -> "Rows":
        """The rows sorted by track, and within each by `key`. Rows in order are not copied."""
        falls = np.flatnonzero(~(key[1:] >= key[:-1]))
        tracks_rise = (self.track[1:] >= self.track[:-1]).all()
        if tracks_rise and (self.track[falls] != self.track[falls + 1]).all():
            return self
        # Rows often go frame by frame, and NumPy sorts short integers in linear time.
        track = self.track.astype(np.min_scalar_type(self.n_tracks))
        return self.where(np.lexsort((key, track) if len(falls) else (track,)))

    def in_time_order(self) -> "Rows":
        """The rows sorted by track and frame, or by time in the tracks that have no frames."""
        if self.time is None or not self.uneven.any():
            return self.in_order_of(self.frame)
        numbers, _ = times_to_numbers(self.time)
        return self.in_order_of(np.where(self.uneven[self.track], numbers, self.frame))

    def tracks_with(self, chosen: NDArray[Any]) -> Flags:
        """Whether each track has any of the chosen rows."""
        track = self.track[chosen]
        return np.bincount(track[track >= 0], minlength=self.n_tracks) > 0


def rows_of(
    table: LongForm, step: object = None, *, grid: bool = True, numbered: bool = False
) -> Rows:
    """Check a table's rows, and give each a frame: its own, one from its time, or its number.

    Without a `grid` or a `step`, times are left as they are and give no frames. With `numbered`,
    each row remembers its place in the table.
    """
    rows = _all_rows(table, numbered)
    keep = _rows_with_a_sample(rows, table)
    if table.errors is not None:
        rows = replace(rows, errors=_position_errors(table.errors, keep))

    # `goes_by_time` marks the tracks whose frames must come from their times.
    imposes_grid = step is not None and rows.time is not None
    frame_column = None if imposes_grid else table.frame
    if frame_column is not None:
        rows, goes_by_time = _with_frame_column(rows, frame_column, keep)
    elif rows.time is None:
        row_numbers = pd.Series(rows.track).groupby(rows.track).cumcount().to_numpy() + 1
        rows = replace(rows, frame=row_numbers)
        goes_by_time = np.zeros(rows.n_tracks, bool)
    else:
        goes_by_time = np.ones(rows.n_tracks, bool)

    if table.time is not None and goes_by_time.any():
        timeless = keep & goes_by_time[rows.track] & pd.isna(rows.time)
        if frame_column is None and timeless.any():
            _report_timeless(table.time, timeless, int(np.count_nonzero(keep)))
            keep = keep & ~timeless
        else:
            goes_by_time = goes_by_time & ~rows.tracks_with(timeless)
    if not keep.all():
        rows = rows.where(keep)

    if rows.time is not None and goes_by_time.any():
        if grid or step is not None:
            rows = _with_frames_from_times(rows, goes_by_time, step)
        else:
            rows = replace(rows, uneven=rows.uneven | goes_by_time)
    elif step is not None:  # without times, it is the time between frames, in an unknown unit
        attrs = {key: value for key, value in rows.attrs.items() if key != "time_unit"}
        rows = replace(rows, time=rows.frame * step_as_number(step, dated=False), attrs=attrs)
    return _in_metres(rows) if rows.components[:2] == DEGREES else rows


def _all_rows(table: LongForm, numbered: bool) -> Rows:
    """Every row of the table, still without frames. A row in no track has the track −1."""
    n_rows = len(table.values)
    if table.track is None:
        track = np.zeros(n_rows, np.int64)
        names = None
    else:
        track, names = _number_tracks(table.track)
        if not len(names):
            raise ValueError("No row has a track.")
    return Rows(
        track=track,
        frame=np.zeros(n_rows, np.int64),
        time=None if table.time is None else _checked_times(table.time),
        values=table.values,
        components=table.components,
        track_names=names,
        uneven=np.zeros(1 if names is None else len(names), bool),
        resolution=table.resolution,
        attrs=dict(table.attrs),
        source=np.arange(n_rows) if numbered else None,
    )


def _rows_with_a_sample(rows: Rows, table: LongForm) -> Flags:
    """Which rows have a position and a track. A warning or `attrs` counts the others."""
    if is_ordinary(rows.values):
        has_position = np.ones(len(rows.values), bool)
    else:
        has_position = ~missing_rows(rows.values)
    # A file has many ways to mark a lost sample, and its reader returns no row for one.
    n_lost = len(has_position) - np.count_nonzero(has_position)
    if table.from_file and n_lost:
        rows.attrs["columns"] += f"; {n_lost:,} rows without a position are gaps"
    if table.excluded is not None:
        has_position &= ~table.excluded

    if rows.components[:2] == DEGREES:
        is_code = off_the_globe(rows.values[has_position])
        if is_code.any():
            warn(
                f"{is_code.sum():,} rows have a code for a lost fix, a position off the globe. "
                "They were treated as gaps.",
                InputWarning,
            )
            has_position[has_position] = ~is_code

    keep = has_position & (rows.track >= 0)
    n_untracked = np.count_nonzero(has_position) - np.count_nonzero(keep)
    if n_untracked:
        warn(f"{n_untracked:,} rows belong to no track and were left out.", InputWarning)
    if not keep.any():
        raise ValueError(f"No row has both a track and a value in each of {rows.components}.")
    return keep


def _position_errors(column: pd.Series, keep: Flags) -> Doubles:
    """Each row's stated position error. A row without one is trusted least: it gets the largest."""
    errors = column.to_numpy(np.float64)
    known = np.isfinite(errors) & (errors > 0)
    if (errors[keep] < 0).any() or not known[keep].any():
        row = column.index[(keep & ~known).argmax()]
        raise ValueError(f"Row {row}, column {column.name!r}: a position error must be positive.")
    if n_unknown := np.count_nonzero(keep & ~known):
        warn(
            f"{n_unknown:,} rows have no usable {column.name!r}, and were given the largest "
            "position error of the other rows.",
            InputWarning,
        )
    return np.where(known, errors, errors[keep & known].max())


def _checked_times(column: pd.Series) -> Labels:
    """The times as integers, dates, durations or float64, refusing any of an absurd size."""
    times = column.to_numpy()
    if times.dtype.kind in "imM":
        return times
    times = times.astype(np.float64, copy=False)
    huge = np.abs(times) > LARGEST
    if huge.any():
        row = column.index[huge.argmax()]
        raise ValueError(f"Row {row}: {column.name!r} is not a usable time.")
    return times


def _report_timeless(time: pd.Series, timeless: Flags, n_rows: int) -> None:
    """Warn of the rows with a position but no time, or refuse the table if they are half of it."""
    n_timeless = int(np.count_nonzero(timeless))
    finding = f"Row {time.index[timeless.argmax()]} has a position but no {time.name!r}"
    if 2 * n_timeless >= n_rows:
        raise ValueError(
            f"{finding}, as {n_timeless:,} of {n_rows:,} rows do. Check that this is the column "
            "of times."
        )
    warn(f"{finding}. {counted(n_timeless, 'such row')} had to be left out.", InputWarning)


def _in_metres(rows: Rows) -> Rows:
    """Project longitude and latitude onto maps, and note the centre of each track's map."""
    metres, centres = to_metres(rows.values[:, :2], rows.track, rows.n_tracks)
    return replace(
        rows,
        values=np.hstack([metres, rows.values[:, 2:]]),
        components=["x", "y", *rows.components[2:]],
        attrs=rows.attrs | {"space_unit": "m"},
        per_track=dict(zip(CENTRE, centres.T, strict=True)),
    )


# Tracks


def _number_tracks(column: pd.Series) -> tuple[Ints, Labels]:
    """Each row's index into the sorted names of the tracks, or −1 if it has none; and the names."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return _number_categories(column)

    run_lengths = None
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "iuf":
        # A track's rows mostly lie together, and then only the first of each run needs hashing.
        ids = column.to_numpy()
        run_starts = np.flatnonzero(np.append(True, ids[1:] != ids[:-1]))
        if 4 * len(run_starts) < len(ids):
            column = column.iloc[run_starts]
            run_lengths = np.diff(run_starts, append=len(ids))

    codes, found = pd.factorize(column)
    names = _as_integers_if_whole(np.asarray(found))
    order = np.argsort(names, kind="stable")
    if (np.diff(order) < 0).any():
        rank = np.append(np.argsort(order), -1)  # the last entry serves the code −1
        codes = rank[codes]
    codes = codes.astype(np.int64, copy=False)
    if run_lengths is not None:
        codes = np.repeat(codes, run_lengths)
    return codes, names[order]


def _number_categories(column: pd.Series) -> tuple[Ints, Labels]:
    """`_number_tracks` for a categorical column, where only the categories in use need sorting."""
    codes = column.array.codes
    categories = column.dtype.categories
    is_used = np.zeros(len(categories) + 1, bool)  # the last entry serves the code −1
    is_used[codes] = True
    used = np.flatnonzero(is_used[:-1])
    names = _as_integers_if_whole(categories.to_numpy()[used])
    order = np.argsort(names, kind="stable")
    rank = np.full(len(is_used), -1, np.int64)
    rank[used[order]] = np.arange(len(used))
    return rank[codes], names[order]


def _as_integers_if_whole(names: Labels) -> Labels:
    """Names such as 1.0 and 2.0 become integers; Python objects become integers or text."""
    if names.dtype.kind == "O":
        are_integers = pd.api.types.infer_dtype(names) == "integer"
        fit_int64 = are_integers and all(abs(name) < 2**63 for name in names)
        return names.astype(np.int64 if fit_int64 else str)
    if names.dtype.kind == "f" and (np.abs(names) < _EXACT_INTEGERS).all():
        return names if (names % 1).any() else names.astype(np.int64)
    return names


# Frames


def _with_frame_column(rows: Rows, column: pd.Series, keep: Flags) -> tuple[Rows, Flags]:
    """The rows with the frames of this column, and which tracks have none at all.

    A track in which any row lacks its frame is marked as uneven.
    """
    frames, frameless = _whole_frames(column, keep)
    rows = replace(rows, frame=frames, uneven=rows.tracks_with(frameless))
    if not len(frameless):
        return rows, rows.uneven
    has_frame = keep.copy()
    has_frame[frameless] = False
    return rows, rows.uneven & ~rows.tracks_with(has_frame)


def _whole_frames(column: pd.Series, keep: Flags) -> tuple[Ints, Ints]:
    """The frame numbers as integers, and the rows among those to `keep` that lack one."""
    if isinstance(column.dtype, np.dtype) and column.dtype.kind == "i":
        frames = column.to_numpy(np.int64)
        if max(-int(frames.min()), int(frames.max())) < _EXACT_INTEGERS:
            return frames, np.empty(0, np.int64)
    numbers = np.where(keep, column.to_numpy(np.float64), 0)
    nearest_whole = np.round(np.clip(numbers, -_EXACT_INTEGERS, _EXACT_INTEGERS))
    no_frame_number = np.abs(numbers - nearest_whole) > 1e-6
    if no_frame_number.any():
        first = no_frame_number.argmax()
        raise ValueError(
            f"Row {column.index[first]}, column {column.name!r}: "
            f"{numbers[first]:g} is not a frame number. If the column holds times, name "
            'it as such with columns={"time": …, "frame": None}.'
        )
    return np.round(np.nan_to_num(numbers)).astype(np.int64), np.flatnonzero(np.isnan(numbers))


def _with_frames_from_times(rows: Rows, goes_by_time: Flags, step: object) -> Rows:
    """Give the tracks that go by time the frames of a grid; the others keep their own."""
    own = goes_by_time[rows.track]
    if own.all():
        return _on_grid(rows, step)
    gridded = _on_grid(rows.where(own), step)
    others = rows.where(~own)
    joined: dict[str, Any] = {
        name: np.concatenate([getattr(others, name), getattr(gridded, name)])
        for name in ("track", "frame", "time", "values", "errors", "source")
        if getattr(rows, name) is not None
    }
    uneven = np.where(goes_by_time, gridded.uneven, rows.uneven)
    return replace(rows, **joined, uneven=uneven, complaint=gridded.complaint)


def _on_grid(rows: Rows, step: object) -> Rows:
    """The rows in order of time, with their frames on a grid. A `step` moves the times onto it."""
    assert rows.time is not None
    rows = rows.in_order_of(rows.time)
    assert rows.time is not None
    working_days = business_days(rows.time) if step is None else None
    if working_days is not None:
        none_uneven = np.zeros(rows.n_tracks, bool)
        return replace(rows, frame=working_days, frames_are_derived=True, uneven=none_uneven)

    numbers, origin = times_to_numbers(rows.time)
    dated = origin is not None
    grid, keep = find_or_impose_grid(numbers, rows.track, rows.n_tracks, step, dated=dated)
    if step is not None:
        time = numbers_to_times(grid.times(rows.track, grid.frames), origin)
        return replace(rows, frame=grid.frames, time=time).where(keep)

    which = (
        "The data"
        if rows.track_names is None
        else f"Track {rows.track_names[grid.uneven.argmax()]}"
    )
    complaint = f"{which} has uneven times: {grid.complaint}" if grid.complaint else ""
    return replace(
        rows,
        frame=grid.frames,
        uneven=grid.uneven,
        grid=grid,
        frames_are_derived=True,
        complaint=complaint,
    )
