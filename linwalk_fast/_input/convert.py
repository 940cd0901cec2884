"""The one way in for tracks and series."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from linwalk_fast._input import track_lists
from linwalk_fast._input.about import conditions_in, maps_in
from linwalk_fast._input.arrays import samples_of_array, samples_of_xarray, warn_of_labels
from linwalk_fast._input.gridded import samples_of_rows
from linwalk_fast._input.long_form import LongForm, long_form
from linwalk_fast._input.measured import samples_as_measured
from linwalk_fast._input.reread import as_read, has_degrees_too
from linwalk_fast._input.rows import Rows, rows_of
from linwalk_fast._input.samples import Samples
from linwalk_fast._input.table import FrameTable, as_pandas, as_times
from linwalk_fast._input.values import as_doubles, principal_plane, varying_axes


@dataclass(frozen=True)
class Reading:
    """The arguments that say how data are to be read."""

    columns: Mapping[str, Any] | None = None
    step: object = None
    project: bool = False
    grid: bool = True  # whether each track must lie on an even grid of times


def _has_named_columns(data: object) -> bool:
    if isinstance(data, np.ndarray):
        return data.dtype.names is not None
    return isinstance(data, Mapping) and not isinstance(data, xr.Dataset)


def _samples_of(data: Any, how: Reading) -> Samples:
    data = as_pandas(data)
    if track_lists.is_collection(data):
        members = track_lists.members_of(data)
        if how.columns is not None or any(isinstance(m, pd.DataFrame) for m in members.values()):
            return _samples_of_table(track_lists.joined_tables(members, how.columns, how.grid), how)
        if how.step is None:
            return track_lists.samples_of_arrays(members)
    elif _has_named_columns(data):
        data = pd.DataFrame(data)
    if how.columns is not None and not isinstance(data, pd.DataFrame):
        if isinstance(data, xr.DataArray | xr.Dataset | pd.Series) or np.ndim(data) != 2:
            raise ValueError("columns= needs a table, or an array of rows and columns.")
        data = pd.DataFrame(as_doubles(data)[0])
    if isinstance(data, pd.Series):
        data = _series_as_array(data)
    if isinstance(data, pd.DataFrame):
        return _samples_of_frame(data, how)
    if isinstance(data, xr.DataArray | xr.Dataset):
        return samples_of_xarray(data, how.step, how.grid)
    if how.step is not None:
        raise ValueError("step= needs data with times; a bare array has none.")
    samples = samples_of_array(data)
    warn_of_labels(data)
    return samples


def _samples_of_table(table: LongForm, how: Reading) -> Samples:
    return _samples_of_rows(rows_of(table, how.step, grid=how.grid), how)


def _samples_of_rows(rows: Rows, how: Reading) -> Samples:
    return samples_of_rows(rows) if how.grid else samples_as_measured(rows)


def _samples_of_frame(data: pd.DataFrame, how: Reading) -> Samples:
    table, named = as_read(data, how.columns, how.grid)
    form = long_form(FrameTable(table), named)
    mapped = has_degrees_too(data, how.columns)
    labelled = bool(form.unused) and form.track is not None and not how.grid
    rows = rows_of(form, how.step, grid=how.grid, numbered=mapped or labelled)
    about = maps_in(data, rows) if mapped else rows.about
    about = about | (conditions_in(table, form.unused, rows) if labelled else {})
    attrs = rows.attrs
    if how.columns:  # for `annotate`
        attrs = attrs | {"named_columns": json.dumps(dict(how.columns), default=_plain)}
    return _samples_of_rows(replace(rows, about=about, attrs=attrs, source=None), how)


def _plain(column: object) -> object:
    return int(column) if isinstance(column, np.integer) else str(column)


def to_samples(data: object, how: Reading, least_dim: int = 1) -> Samples:
    """Validate data. Components that never vary would bias σ̂; they go while `least_dim` remain."""
    samples = _samples_of(data, how)
    batch = samples.batch
    axes = varying_axes(batch.values, batch.bounds) or list(range(batch.dim))
    constant = [c for c in range(batch.dim) if c not in axes]
    axes = sorted(axes + constant[: max(least_dim - len(axes), 0)])
    if samples.axes != tuple(axes):
        samples = replace(samples, axes=tuple(axes))
    if len(axes) < batch.dim:
        dropped = ", ".join(map(str, np.delete(samples.components, axes)))
        samples = replace(
            samples,
            batch=replace(batch, values=np.ascontiguousarray(batch.values[:, axes])),
            components=samples.components[axes],
            attrs=samples.attrs | {"dropped_components": dropped},
        )
    if how.project and len(axes) > 2:
        track = np.repeat(np.arange(samples.count), samples.lengths)
        plane = replace(batch, values=principal_plane(samples.batch.values, track))
        samples = replace(samples, batch=plane, components=np.array(["pc1", "pc2"]), axes=(0, 1))
    return samples


def _series_as_array(series: pd.Series) -> Any:
    values = series.to_numpy(na_value=np.nan)
    if series.index.equals(pd.RangeIndex(len(series))):
        return values
    times = as_times(pd.Series(series.index, name="index"))
    return xr.DataArray(values, {"time": times.to_numpy()}, "time", attrs=times.attrs)
