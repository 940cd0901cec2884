"""The one way in for tracks and series."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from linwalk_fast._input.arrays import samples_of_array, samples_of_xarray
from linwalk_fast._input.rows import rows_of
from linwalk_fast._input.samples import Samples
from linwalk_fast._input.tables import samples_of_rows
from linwalk_fast._input.values import principal_plane, varying_axes


def to_samples(
    data: Any, *, step: Any = None, project: bool = False, least_dim: int = 1
) -> Samples:
    """Validate data. Components that never vary would bias σ̂; they go while `least_dim` remain."""
    if isinstance(data, pd.Series):
        data = _series_as_array(data)
    if isinstance(data, pd.DataFrame):
        samples = samples_of_rows(rows_of(data, step=step))
    elif isinstance(data, xr.DataArray | xr.Dataset):
        samples = samples_of_xarray(data, step)
    elif step is not None:
        raise ValueError("step= needs data with times; a bare array has none.")
    else:
        samples = samples_of_array(data)

    batch = samples.batch
    axes = varying_axes(batch.values, batch.bounds) or list(range(batch.dim))
    constant = [c for c in range(batch.dim) if c not in axes]
    axes = sorted(axes + constant[: max(least_dim - len(axes), 0)])
    samples = replace(samples, axes=tuple(axes))
    if len(axes) < batch.dim:
        dropped = ", ".join(map(str, np.delete(samples.components, axes)))
        samples = replace(
            samples,
            batch=replace(batch, values=np.ascontiguousarray(batch.values[:, axes])),
            components=samples.components[axes],
            attrs=samples.attrs | {"dropped_components": dropped},
        )
    if project and len(axes) > 2:
        track = np.repeat(np.arange(samples.count), samples.lengths)
        plane = replace(batch, values=principal_plane(samples.batch.values, track))
        samples = replace(samples, batch=plane, components=np.array(["pc1", "pc2"]), axes=(0, 1))
    return samples


def _series_as_array(series: pd.Series) -> Any:
    values = series.to_numpy(na_value=np.nan)
    if series.index.equals(pd.RangeIndex(len(series))):
        return values
    index = series.index.tz_convert(None) if getattr(series.index, "tz", None) else series.index
    return xr.DataArray(values, {"time": index.to_numpy()}, "time")
