"""A DataFrame of any accepted layout as rows of (track, frame, time, position)."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from linwalk_fast._input import times as grids
from linwalk_fast._input.columns import coordinate_roles, find_columns, role_of, split_unit
from linwalk_fast._input.geography import to_metres
from linwalk_fast._input.samples import Labels
from linwalk_fast._input.values import is_ordinary, missing_rows, resolution_of
from linwalk_fast._warnings import InputWarning, warn
from linwalk_kernels.jobs import Doubles, Ints

_ROWS_IN_CACHE = 2**14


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
    grid: grids.Grid | None = None  # where the frames came from the times

    def where(self, keep: NDArray[Any]) -> "Rows":
        return replace(
            self,
            track=self.track[keep],
            frame=self.frame[keep],
            time=None if self.time is None else self.time[keep],
            values=self.values[keep],
        )

    def in_order_of(self, key: NDArray[Any]) -> "Rows":
        """By track, then by `key`."""
        later, same = self.track[1:] > self.track[:-1], self.track[1:] == self.track[:-1]
        if (later | (same & (key[1:] >= key[:-1]))).all():
            return self
        return self.where(np.lexsort((key, self.track)))


def rows_of(table: pd.DataFrame, named: Mapping[str, Any] | None = None, step: Any = None) -> Rows:
    table = _with_index_as_columns(table)
    if not len(table):
        raise ValueError("The table has no rows.")
    found = find_columns(table.columns, named)
    if "track" in found and "track" not in (named or {}) and _is_row_number(table[found["track"]]):
        del found["track"]
    headers, components = _position_columns(table, found)
    values = _side_by_side([_numbers(table[header]) for header in headers])
    track, tracks = _track_codes(table[found["track"]]) if "track" in found else (None, None)
    rows = Rows(
        np.zeros(len(table), np.int64) if track is None else track,
        np.zeros(len(table), np.int64),
        _times(table[found["time"]]) if "time" in found else None,
        values,
        components,
        tracks,
        np.zeros(1 if tracks is None else len(tracks), bool),
        max(resolution_of(table[header].dtype) for header in headers),
        _units(table, headers, found.get("time")),
    )
    placed = np.ones(len(values), bool) if is_ordinary(values) else ~missing_rows(values)
    if untracked := np.count_nonzero(placed & (rows.track < 0)):
        warn(f"{untracked:,} rows belong to no track and were left out.", InputWarning)
    keep = placed & (rows.track >= 0)
    if not keep.any():
        raise ValueError(f"No row has both a track and a value in each of {headers}.")

    use_frames = "frame" in found and (step is None or rows.time is None)
    if use_frames:
        frame, untimed = _frames(table[found["frame"]], keep)
        rows = replace(
            rows, frame=frame, uneven=np.bincount(rows.track[untimed], None, len(rows.uneven)) > 0
        )
    elif rows.time is None:
        rows = replace(
            rows, frame=pd.Series(rows.track).groupby(rows.track).cumcount().to_numpy() + 1
        )
    elif (timeless := keep & pd.isna(rows.time)).any():
        raise ValueError(
            f"Row {table.index[timeless.argmax()]} has a position but no {found['time']!r}."
        )
    if not keep.all():
        rows = rows.where(keep)
    if rows.time is not None and not use_frames:
        rows = _frames_from_times(rows, step)
    elif step is not None:
        attrs = {key: unit for key, unit in rows.attrs.items() if key != "time_unit"}
        rows = replace(rows, time=rows.frame * grids.step_as_number(step, dated=False), attrs=attrs)
    if components == ["longitude", "latitude"]:
        metres, attrs = to_metres(rows.values, rows.track), rows.attrs | {"space_unit": "m"}
        rows = replace(rows, values=metres, components=["x", "y"], attrs=attrs)
    return rows


def _with_index_as_columns(table: pd.DataFrame) -> pd.DataFrame:
    if isinstance(table.columns, pd.MultiIndex):
        raise ValueError(
            "The table has several levels of columns; flatten them, or use read_tracks."
        )
    roles = {role_of(header) for header in table.columns}
    for level, name in enumerate(table.index.names):
        index = table.index.get_level_values(level)
        dated = isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex)
        if (role := "time" if dated else role_of(name)) and role not in roles:
            table = table.assign(**{role if dated else name: index})
    return table


def _is_row_number(column: pd.Series) -> bool:
    """A bare "id" that never repeats numbers the rows, not the tracks."""
    return split_unit(column.name)[0] == "id" and len(column) > 1 and bool(column.is_unique)


def _position_columns(table: pd.DataFrame, found: dict[str, Any]) -> tuple[list[Any], list[str]]:
    rest = [header for header in table.columns if header not in found.values()]
    unnamed = all(isinstance(header, int | np.integer) for header in rest)
    if rest and (len(rest) == 1 or unnamed) and found.keys() <= {"track", "frame", "time"}:
        return rest, [str(header) for header in rest]
    roles = coordinate_roles(found, table.columns, one_axis=not rest)
    return [found[role] for role in roles], roles


def _numbers(column: pd.Series) -> Doubles:
    if column.dtype.kind in "mMc":
        raise ValueError(f"Column {column.name!r} must hold real numbers, not {column.dtype}.")
    if not pd.api.types.is_numeric_dtype(column):
        numbers = pd.to_numeric(column, errors="coerce")
        if (text := (numbers.isna() & column.notna()).to_numpy()).any():
            at = text.argmax()
            raise ValueError(
                f"Row {column.index[at]}, column {column.name!r}: {column.iloc[at]!r} is not a "
                "number."
            )
        column = numbers
    return column.to_numpy(np.float64, na_value=np.nan)


def _side_by_side(columns: list[Doubles]) -> Doubles:
    values = np.empty((len(columns[0]), len(columns)))
    for start in range(0, len(values), _ROWS_IN_CACHE):
        for c, column in enumerate(columns):
            values[start : start + _ROWS_IN_CACHE, c] = column[start : start + _ROWS_IN_CACHE]
    return values


def _frames(column: pd.Series, keep: NDArray[np.bool_]) -> tuple[Ints, Ints]:
    """Whole frame numbers, and the rows that lack one."""
    if isinstance(column.dtype, np.dtype) and column.dtype.kind == "i":
        frames = column.to_numpy(np.int64)
        if max(-int(frames.min()), int(frames.max())) < 2**53:
            return frames, np.empty(0, np.int64)
    numbers = np.where(keep, _numbers(column), 0)
    if (broken := (np.abs(numbers - np.round(np.clip(numbers, -(2.0**53), 2.0**53))) > 1e-6)).any():
        raise ValueError(
            f"Row {column.index[broken.argmax()]}, column {column.name!r}: "
            f"{numbers[broken.argmax()]:g} is not a frame number. If the column holds times, name "
            'it as such with columns={"time": …, "frame": None}.'
        )
    return np.round(np.nan_to_num(numbers)).astype(np.int64), np.flatnonzero(np.isnan(numbers))


def _times(column: pd.Series) -> Labels:
    if isinstance(column.dtype, pd.DatetimeTZDtype):
        column = column.dt.tz_convert(None)
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "imM":
        return column.to_numpy()
    numbers = _numbers(column)
    if (huge := np.abs(numbers) > 1e50).any():
        raise ValueError(
            f"Row {column.index[huge.argmax()]}: {column.name!r} is not a usable time."
        )
    return numbers


def _track_codes(column: pd.Series) -> tuple[Ints, Labels]:
    runs = None
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "iuf":
        # A track's rows mostly lie together, and then only the first of each run needs hashing.
        ids = column.to_numpy()
        starts = np.flatnonzero(np.append(True, ids[1:] != ids[:-1]))
        if 4 * len(starts) < len(ids):
            column, runs = column.iloc[starts], np.diff(starts, append=len(ids))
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


def _units(table: pd.DataFrame, positions: list[Any], time: Any) -> dict[str, str]:
    space = {unit for header in positions if (unit := split_unit(header)[1])}
    if len({unit.casefold() for unit in space}) > 1:
        raise ValueError(f"The columns {positions} are in different units; convert them to one.")
    units = {"space_unit": min(space, default=""), "time_unit": split_unit(time)[1]}
    units = {key: str(table.attrs.get(key, unit)) for key, unit in units.items()}
    if time is None:
        units["time_unit"] = "frame"
    elif table[time].dtype.kind in "mM":
        units["time_unit"] = "s"
    return {key: unit for key, unit in units.items() if unit}


def _frames_from_times(rows: Rows, step: Any) -> Rows:
    assert rows.time is not None
    rows = rows.in_order_of(rows.time)
    assert rows.time is not None
    numbers, epoch = grids.as_numbers(rows.time)
    tracks = len(rows.uneven)
    grid, keep = grids.grid_of(numbers, rows.track, tracks, step, dated=epoch is not None)
    if step is not None:
        time = grids.from_numbers(grid.times(rows.track, grid.frames), epoch)
        return replace(rows, frame=grid.frames, time=time).where(keep)
    if 2 * grid.uneven.sum() > tracks:
        which = "The data" if rows.tracks is None else f"Track {rows.tracks[grid.uneven.argmax()]}"
        raise ValueError(f"{which} has uneven times: {grid.complaint}")
    return replace(rows, frame=grid.frames, uneven=grid.uneven, grid=grid)
