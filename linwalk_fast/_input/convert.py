"""`to_samples`: the one way in for tracks and series, whatever container holds them."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from linwalk_fast._input.arrays import (
    component_names,
    samples_of_array,
    samples_of_arrays,
    warn_if_misread,
)
from linwalk_fast._input.conditions import asked_for, further_columns, with_conditions
from linwalk_fast._input.from_rows import samples_as_measured, samples_on_grid
from linwalk_fast._input.joining import join_tables
from linwalk_fast._input.labelled_arrays import samples_of_xarray, units_of
from linwalk_fast._input.long_form import long_form
from linwalk_fast._input.maps import DEGREES
from linwalk_fast._input.movies import MOVIES
from linwalk_fast._input.reread import has_degrees_too, map_centres_of, prepare_for_method
from linwalk_fast._input.rows import Rows, rows_of
from linwalk_fast._input.samples import Samples
from linwalk_fast._input.table import MemoryTable, as_pandas, as_times
from linwalk_fast._input.values import as_doubles, principal_plane, varying_axes


@dataclass(frozen=True)
class Reading:
    """The arguments that say how data are to be read."""

    columns: Mapping[str, Any] | None = None  # the user's word on which column is what
    step: object = None  # of a grid to impose
    project: bool = False  # whether to reduce each track to its principal plane
    grid: bool = True  # whether each track must lie on an even grid of times
    is_part: bool = False  # of a larger batch, which goes on even if all these tracks are unsound


def to_samples(data: object, how: Reading, least_dim: int = 1) -> Samples:
    """Validate a user's data for a method that needs at least `least_dim` components."""
    if isinstance(data, Samples):  # a part of a batch, which has been through here
        return data
    samples = with_all_components(data, how)
    varying = varying_axes(samples.batch.values, samples.batch.bounds)
    return on_varying_axes(samples, varying, how, least_dim)


def on_varying_axes(samples: Samples, varying: list[int], how: Reading, least_dim: int) -> Samples:
    """The samples with only the `varying` components, or on their principal planes."""
    samples = _drop_constant_components(samples, varying, least_dim)
    if how.project and samples.batch.dim > 2:
        plane = principal_plane(samples.batch.values, samples.track_of_each_row())
        batch = replace(samples.batch, values=plane)
        samples = replace(samples, batch=batch, components=np.array(["pc1", "pc2"]), axes=(0, 1))
    return samples


def _drop_constant_components(samples: Samples, varying: list[int], least_dim: int) -> Samples:
    """Leave out components that never vary, such as the z of a flat movie, down to `least_dim`.

    They have no noise, so they would make its estimate too small.
    """
    batch = samples.batch
    varying = varying or list(range(batch.dim))
    constant = [axis for axis in range(batch.dim) if axis not in varying]
    n_lacking = max(least_dim - len(varying), 0)
    axes = sorted(varying + constant[:n_lacking])
    if samples.axes != tuple(axes):
        samples = replace(samples, axes=tuple(axes))
    if len(axes) == batch.dim:
        return samples
    dropped = ", ".join(map(str, np.delete(samples.components, axes)))
    return replace(
        samples,
        batch=replace(batch, values=np.ascontiguousarray(batch.values[:, axes])),
        components=samples.components[axes],
        attrs=samples.attrs | {"dropped_components": dropped},
    )


def with_all_components(data: Any, how: Reading) -> Samples:
    """Hand the data to the converter for their kind of container."""
    if hasattr(data, "parts_stand_alone"):
        raise ValueError(
            "Files from open_tracks serve detect, segment and states only. For anything else, "
            "read a file with read_tracks."
        )
    data = as_pandas(data)
    if _is_collection(data):
        members = _members_of(data)
        has_tables = any(isinstance(member, pd.DataFrame) for member in members.values())
        if has_tables or how.columns is not None:
            return _samples_of_tables(members, how)
        if how.step is None:
            return samples_of_arrays(members)
    elif _has_named_columns(data):
        data = pd.DataFrame(data)

    if how.columns is not None and not isinstance(data, pd.DataFrame):
        if isinstance(data, xr.DataArray | xr.Dataset | pd.Series) or np.ndim(data) != 2:
            raise ValueError("columns= needs a table, or an array of rows and columns.")
        data = pd.DataFrame(as_doubles(data)[0])
    if isinstance(data, pd.Series):
        data = _series_as_array(data)

    if isinstance(data, pd.DataFrame):
        return _samples_of_table(data, how)
    if isinstance(data, xr.DataArray | xr.Dataset):
        return samples_of_xarray(data, how.step, how.grid)
    if how.step is not None:
        raise ValueError("step= needs data with times; a bare array has none.")
    samples = samples_of_array(data)
    warn_if_misread(data)
    return samples


def _samples_of_table(data: pd.DataFrame, how: Reading) -> Samples:
    """The tracks in one table, with the maps that they lie on and their conditions."""
    table, named = prepare_for_method(data, how.columns, how.grid)
    form = long_form(MemoryTable(table), named)
    is_on_maps = has_degrees_too(data, how.columns)
    # Only the methods without a grid can be followed by `compare`, which needs the conditions.
    may_have_conditions = bool(form.unused) and form.track is not None and not how.grid
    rows = rows_of(form, how.step, grid=how.grid, numbered=is_on_maps or may_have_conditions)

    if is_on_maps:
        rows = replace(rows, per_track=map_centres_of(data, rows))
    if may_have_conditions:
        columns = (table.iloc[:, k] for k in further_columns(table, form.unused))
        rows = with_conditions(rows, columns, asked_for(table.attrs))
    attrs = rows.attrs
    if how.columns:  # so that `annotate` can read the table in the same way
        attrs = attrs | {"named_columns": json.dumps(dict(how.columns), default=_for_json)}
    return _samples_of_rows(replace(rows, attrs=attrs, source=None), how)


def _samples_of_tables(tables: Mapping[Any, Any], how: Reading) -> Samples:
    """The tracks in several tables, with their conditions."""
    form, further = join_tables(tables, how.columns, how.grid)
    is_on_maps = all(
        isinstance(each, pd.DataFrame) and has_degrees_too(each, how.columns)
        for each in tables.values()
    )
    rows = rows_of(form, how.step, grid=how.grid, numbered=is_on_maps or further is not None)
    if is_on_maps:
        degrees = pd.concat([each[DEGREES] for each in tables.values()])
        rows = replace(rows, per_track=map_centres_of(degrees, rows))
    if further is not None:
        named = {name for each in tables.values() for name in asked_for(getattr(each, "attrs", {}))}
        rows = with_conditions(rows, (column for _, column in further.items()), named)
    return _samples_of_rows(replace(rows, source=None), how)


def _samples_of_rows(rows: Rows, how: Reading) -> Samples:
    attrs = dict(rows.attrs)
    movies = attrs.pop(MOVIES, "")
    rows = replace(rows, attrs=attrs)
    convert = samples_on_grid if how.grid else samples_as_measured
    return replace(convert(rows, is_part=how.is_part), movies=movies)


def _for_json(column: object) -> object:
    """A column's position or header in a type that JSON knows."""
    return int(column) if isinstance(column, np.integer) else str(column)


def _series_as_array(series: pd.Series) -> Any:
    """A pandas Series as an array, labelled with its index unless that merely counts its rows."""
    values = series.to_numpy(na_value=np.nan)
    if series.index.equals(pd.RangeIndex(len(series))):
        return values
    times = as_times(pd.Series(series.index, name="index"))
    return xr.DataArray(values, {"time": times.to_numpy()}, "time", attrs=times.attrs)


def _has_named_columns(data: object) -> bool:
    """Whether this is a table in all but type: a structured array, or a dict of columns."""
    if isinstance(data, np.ndarray):
        return data.dtype.names is not None
    return isinstance(data, Mapping) and not isinstance(data, xr.Dataset)


def _is_collection(data: object) -> bool:
    """Whether this is a dict of tracks, or a list of tables or of tracks with unequal lengths."""
    if isinstance(data, xr.Dataset):
        return False
    if isinstance(data, Mapping):
        return len(data) > 0 and all(np.ndim(member) > 1 for member in data.values())
    if not isinstance(data, list | tuple) or not data or isinstance(data[0], str):
        return False
    if not all(hasattr(member, "__len__") for member in data):
        return False
    return isinstance(as_pandas(data[0]), pd.DataFrame) or len(set(map(len, data))) > 1


def _members_of(collection: Any) -> dict[Any, Any]:
    """The tracks or tables of a collection, by their keys or by their places in the list."""
    pairs = collection.items() if isinstance(collection, Mapping) else enumerate(collection)
    return {name: _table_if_labelled(as_pandas(member)) for name, member in pairs}


def _table_if_labelled(track: object) -> Any:
    """A Series or a DataArray with times as a table, so that it keeps them; all else as it is."""
    if isinstance(track, pd.Series):
        return track.to_frame("value")
    if isinstance(track, xr.DataArray) and "time" in track.coords and track.ndim <= 2:
        values = track.transpose("time", ...).to_numpy().reshape(track.sizes["time"], -1)
        names = ["value"] if values.shape[1] == 1 else component_names(values.shape[1]).tolist()
        table = pd.DataFrame(values, columns=names).assign(time=track["time"].to_numpy())
        notes = units_of(track, "time", track.attrs)
        table.attrs = {key: notes[key] for key in ("space_unit", "time_unit") if notes[key]}
        return table
    return track
