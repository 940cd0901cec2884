"""A table in long form as rows of (track, frame, time, position)."""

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
from linwalk_fast._input.maps import CENTRE, to_metres
from linwalk_fast._input.samples import Arrays, Labels
from linwalk_fast._input.time import numbers_to_times, step_as_number, times_to_numbers
from linwalk_fast._input.values import is_ordinary, missing_rows
from linwalk_kernels.arrays import Doubles, Ints

_GEOGRAPHIC = ["longitude", "latitude"]


@dataclass(frozen=True)
class Rows:
    """In no particular order. Only rows that have a position are kept."""

    track: Ints  # an index into `tracks`
    frame: Ints
    time: Labels | None
    values: Doubles
    components: list[str]
    tracks: Labels | None  # None: the table has no track column
    uneven: NDArray[np.bool_]  # for each track: its times fit no grid, so its frames mean nothing
    resolution: float
    attrs: dict[str, str] = field(default_factory=dict)
    grid: Grid | None = None  # where the frames came from the times
    frames_are_derived: bool = False
    complaint: str = ""  # about the first track whose times fit no grid
    errors: Doubles | None = None  # as stated
    source: Ints | None = None  # each row's place in the long form, where that was asked for
    about: Arrays = field(default_factory=dict)  # what is known of each track; see `Samples`

    def where(self, keep: NDArray[Any]) -> "Rows":
        return replace(
            self,
            track=self.track[keep],
            frame=self.frame[keep],
            time=None if self.time is None else self.time[keep],
            values=self.values[keep] if keep.dtype == bool else self.values.take(keep, axis=0),
            errors=None if self.errors is None else self.errors[keep],
            source=None if self.source is None else self.source[keep],
        )

    def in_order_of(self, key: NDArray[Any]) -> "Rows":
        """By track, then by `key`."""
        falls = np.flatnonzero(~(key[1:] >= key[:-1]))
        tracks_rise = (self.track[1:] >= self.track[:-1]).all()
        if tracks_rise and (self.track[falls] != self.track[falls + 1]).all():
            return self
        # Rows often go frame by frame, and NumPy sorts short integers in linear time.
        track = self.track.astype(np.min_scalar_type(len(self.uneven)))
        return self.where(np.lexsort((key, track) if len(falls) else (track,)))

    def in_time_order(self) -> "Rows":
        """By frame, or by time in the tracks that have no frames."""
        if self.time is None or not self.uneven.any():
            return self.in_order_of(self.frame)
        numbers = times_to_numbers(self.time)[0]
        return self.in_order_of(np.where(self.uneven[self.track], numbers, self.frame))


def rows_of(
    table: LongForm, step: object = None, *, grid: bool = True, numbered: bool = False
) -> Rows:
    """Without a `grid` or `step`, times are left as they are and give no frames."""
    values = table.values
    track, tracks = (None, None) if table.track is None else _track_codes(table.track)
    if tracks is not None and not len(tracks):
        raise ValueError("No row has a track.")
    rows = Rows(
        np.zeros(len(values), np.int64) if track is None else track,
        np.zeros(len(values), np.int64),
        None if table.time is None else _times(table.time),
        values,
        table.components,
        tracks,
        np.zeros(1 if tracks is None else len(tracks), bool),
        table.resolution,
        dict(table.attrs),
        source=np.arange(len(values)) if numbered else None,
    )
    keep = _rows_that_count(rows, table)
    if table.errors is not None:
        rows = replace(rows, errors=_errors(table.errors, keep))
    frame = table.frame if step is None or rows.time is None else None
    if frame is not None:
        frames, frameless = _frames(frame, keep)
        rows = replace(rows, frame=frames, uneven=_any_in_track(rows, frameless))
        lacking = np.zeros(len(keep), bool)
        lacking[frameless] = True
        by_time = (
            rows.uneven & ~_any_in_track(rows, keep & ~lacking) if len(frameless) else rows.uneven
        )
    elif rows.time is None:
        numbers = pd.Series(rows.track).groupby(rows.track).cumcount().to_numpy() + 1
        rows, by_time = replace(rows, frame=numbers), rows.uneven
    else:
        by_time = ~rows.uneven
    if table.time is not None and by_time.any():
        timeless = keep & by_time[rows.track] & pd.isna(rows.time)
        if frame is None and timeless.any():
            first = table.time.index[timeless.argmax()]
            count = np.count_nonzero(timeless)
            said = f"Row {first} has a position but no {table.time.name!r}"
            if 2 * count >= np.count_nonzero(keep):
                raise ValueError(f"{said}, as {count:,} of {np.count_nonzero(keep):,} rows do.")
            warn(f"{said}. {counted(int(count), 'such row')} had to be left out.", InputWarning)
            keep = keep & ~timeless
        else:
            by_time = by_time & ~_any_in_track(rows, timeless)
    if not keep.all():
        rows = rows.where(keep)
    if rows.time is not None and by_time.any():
        on_grid = grid or step is not None
        rows = (
            _frames_from_times(rows, by_time, step)
            if on_grid
            else replace(rows, uneven=rows.uneven | by_time)
        )
    elif step is not None:
        attrs = {key: unit for key, unit in rows.attrs.items() if key != "time_unit"}
        rows = replace(rows, time=rows.frame * step_as_number(step, dated=False), attrs=attrs)
    if rows.components[:2] == _GEOGRAPHIC:
        metres, centres = to_metres(rows.values[:, :2], rows.track, len(rows.uneven))
        metres = np.hstack([metres, rows.values[:, 2:]])
        about = dict(zip(CENTRE, centres.T, strict=True))
        components = ["x", "y", *rows.components[2:]]
        attrs = rows.attrs | {"space_unit": "m"}
        rows = replace(rows, values=metres, components=components, attrs=attrs, about=about)
    return rows


def _errors(column: pd.Series, keep: NDArray[np.bool_]) -> Doubles:
    errors = column.to_numpy(np.float64)
    known = np.isfinite(errors) & (errors > 0)
    if (errors[keep] < 0).any() or not known[keep].any():
        row = column.index[(keep & ~known).argmax()]
        raise ValueError(f"Row {row}, column {column.name!r}: a position error must be positive.")
    if unknown := np.count_nonzero(keep & ~known):
        warn(
            f"{unknown:,} rows have no usable {column.name!r}, and were given the largest.",
            InputWarning,
        )
    return np.where(known, errors, errors[keep & known].max())


def _any_in_track(rows: Rows, chosen: NDArray[Any]) -> NDArray[np.bool_]:
    owners = rows.track[chosen]
    return np.bincount(owners[owners >= 0], minlength=len(rows.uneven)) > 0


def _rows_that_count(rows: Rows, table: LongForm) -> NDArray[np.bool_]:
    """Those with a position and a track. The others are counted, in a warning or in `attrs`."""
    placed = (
        np.ones(len(rows.values), bool) if is_ordinary(rows.values) else ~missing_rows(rows.values)
    )
    # A file has many ways to mark a lost sample, and its reader returns no row for one.
    if table.from_file and (gaps := len(placed) - np.count_nonzero(placed)):
        rows.attrs["columns"] += f"; {gaps:,} rows without a position are gaps"
    if table.disowned is not None:
        placed &= ~table.disowned
    if rows.components[:2] == _GEOGRAPHIC and (codes := off_the_globe(rows.values[placed])).any():
        warn(
            f"{codes.sum():,} rows have a code for a lost fix, off the globe; they are gaps.",
            InputWarning,
        )
        placed[placed] = ~codes
    keep = placed & (rows.track >= 0)
    if untracked := np.count_nonzero(placed) - np.count_nonzero(keep):
        warn(f"{untracked:,} rows belong to no track and were left out.", InputWarning)
    if not keep.any():
        raise ValueError(f"No row has both a track and a value in each of {rows.components}.")
    return keep


def _frames(column: pd.Series, keep: NDArray[np.bool_]) -> tuple[Ints, Ints]:
    """Whole frame numbers, and the rows that lack one."""
    if isinstance(column.dtype, np.dtype) and column.dtype.kind == "i":
        frames = column.to_numpy(np.int64)
        if max(-int(frames.min()), int(frames.max())) < 2**53:
            return frames, np.empty(0, np.int64)
    numbers = np.where(keep, column.to_numpy(np.float64), 0)
    if (broken := (np.abs(numbers - np.round(np.clip(numbers, -(2.0**53), 2.0**53))) > 1e-6)).any():
        raise ValueError(
            f"Row {column.index[broken.argmax()]}, column {column.name!r}: "
            f"{numbers[broken.argmax()]:g} is not a frame number. If the column holds times, name "
            'it as such with columns={"time": …, "frame": None}.'
        )
    return np.round(np.nan_to_num(numbers)).astype(np.int64), np.flatnonzero(np.isnan(numbers))


def _times(column: pd.Series) -> Labels:
    times = column.to_numpy()
    if times.dtype.kind in "imM":
        return times
    times = times.astype(np.float64, copy=False)
    if (huge := np.abs(times) > 1e50).any():
        raise ValueError(
            f"Row {column.index[huge.argmax()]}: {column.name!r} is not a usable time."
        )
    return times


def _track_codes(column: pd.Series) -> tuple[Ints, Labels]:
    runs = None
    if isinstance(column.dtype, pd.CategoricalDtype):
        codes, used = _track_codes(pd.Series(column.cat.codes.to_numpy()))
        named, labels = _track_codes(pd.Series(column.cat.categories.to_numpy()[used[used >= 0]]))
        renumbered = np.append(np.full(np.count_nonzero(used < 0), -1), named)
        return codes if (renumbered == np.arange(len(used))).all() else renumbered[codes], labels
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "iuf":
        # A track's rows mostly lie together, and then only the first of each run needs hashing.
        ids = column.to_numpy()
        starts = np.flatnonzero(np.append(True, ids[1:] != ids[:-1]))
        if 4 * len(starts) < len(ids):
            column = column.iloc[starts]
            runs = np.diff(starts, append=len(ids))
    codes, labels = pd.factorize(column)
    labels = np.asarray(labels)
    if labels.dtype.kind == "O":
        whole = pd.api.types.infer_dtype(labels) == "integer" and all(
            abs(v) < 2**63 for v in labels
        )
        labels = labels.astype(np.int64 if whole else str)
    elif labels.dtype.kind == "f" and (np.abs(labels) < 2**53).all() and not (labels % 1).any():
        labels = labels.astype(np.int64)
    order = np.argsort(labels, kind="stable")
    if (np.diff(order) < 0).any():
        codes = np.append(np.argsort(order), -1)[codes]
    codes = codes.astype(np.int64, copy=False)
    return codes if runs is None else np.repeat(codes, runs), labels[order]


def _frames_from_times(rows: Rows, by_time: NDArray[np.bool_], step: object) -> Rows:
    """Give frames to the tracks `by_time`."""
    assert rows.time is not None
    if not (own := by_time[rows.track]).all():
        part = _frames_from_times(rows.where(own), by_time, step)
        rest = rows.where(~own)
        joined: dict[str, Any] = {
            name: np.concatenate([getattr(rest, name), getattr(part, name)])
            for name in ("track", "frame", "time", "values", "errors", "source")
            if getattr(rows, name) is not None
        }
        uneven = np.where(by_time, part.uneven, rows.uneven)
        return replace(rows, **joined, uneven=uneven, complaint=part.complaint)
    rows = rows.in_order_of(rows.time)
    assert rows.time is not None
    if step is None and (days := business_days(rows.time)) is not None:
        return replace(rows, frame=days, frames_are_derived=True, uneven=np.zeros_like(rows.uneven))
    numbers, epoch = times_to_numbers(rows.time)
    grid, keep = find_or_impose_grid(
        numbers, rows.track, len(rows.uneven), step, dated=epoch is not None
    )
    if step is not None:
        time = numbers_to_times(grid.times(rows.track, grid.frames), epoch)
        return replace(rows, frame=grid.frames, time=time).where(keep)
    which = "The data" if rows.tracks is None else f"Track {rows.tracks[grid.uneven.argmax()]}"
    complaint = f"{which} has uneven times: {grid.complaint}" if grid.complaint else ""
    return replace(
        rows,
        frame=grid.frames,
        uneven=grid.uneven,
        grid=grid,
        frames_are_derived=True,
        complaint=complaint,
    )
