"""A Dask-backed array of tracks, read as `to_samples` would read it, but without its values.

What concerns the whole batch is settled here, by giving small stand-ins to the eager reader.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from linwalk_fast._core.lazy import LazyArray, dask_array
from linwalk_fast._input.convert import Reading, to_samples
from linwalk_fast._input.labelled_arrays import identify_dims, samples_of_xarray, track_names_of
from linwalk_fast._input.samples import Labels, Samples
from linwalk_fast._input.values import MOST_COMPONENTS, as_doubles, on_host, resolution_of
from linwalk_kernels.arrays import Doubles, Flags

_FIRST_LOOK = 64  # samples that nearly always show that every component varies


@dataclass(frozen=True)
class LazyTracks:
    """Tracks on one even grid of times, whose values are yet to be read and checked."""

    values: LazyArray  # (track, time, component), with the components that `like` drops
    times: Labels | pd.RangeIndex
    track_names: Labels | None
    like: Samples  # a short track with the batch's step, resolution, components and attrs


def lazy_tracks(data: Any, how: Reading, least_dim: int) -> LazyTracks:
    """Find the dimensions, the grid of times and the varying components of a Dask-backed array."""
    if how.columns is not None:
        raise ValueError("columns= needs a table in memory, and not a chunked array.")
    array = _labelled(data)
    dims = identify_dims(array)
    array = array.transpose(*dims.tracks, dims.time, *dims.component)
    length = array.sizes[dims.time]
    dim = array.sizes[dims.component[0]] if dims.component else 1
    as_doubles(np.empty(1, array.dtype))  # refuses what is not real numbers
    if not array.size or dim > min(length, MOST_COMPONENTS):
        raise ValueError(
            f"data has shape {array.shape}, which means {length} samples of {dim} components (at "
            f"most {MOST_COMPONENTS}, and no more than samples). Time comes before component: "
            "transpose it, or give many series as (track, time, 1)."
        )
    values = array.data.reshape(-1, length, dim)

    # A series of the samples' own numbers shows where on the grid each one goes.
    has_times = dims.time in array.coords
    numbered = xr.DataArray(
        np.arange(length if has_times else 1, dtype=np.float64),
        {dims.time: array[dims.time].variable} if has_times else {},
        [dims.time],
        attrs=array.attrs,
    )
    clock = samples_of_xarray(numbered, how.step)
    if has_times:
        values = _on_grid(values, clock.batch.values[:, 0])

    # A short track whose components vary as the batch's do shows which of them are dropped.
    varies = _varying(values) if dim > least_dim else np.ones(dim, bool)
    named = [name for name in dims.component if name in array.coords]
    short = xr.DataArray(
        np.outer(np.arange(dim + 1), varies),
        {"component": array[named[0]].to_numpy()} if named else {},
        ["time", "component"],
    )
    like = to_samples(short, Reading(), least_dim)
    like = replace(
        like,
        batch=replace(like.batch, resolution=resolution_of(array.dtype)),
        times=clock.times[: dim + 1],
        time_steps=clock.time_steps,
        attrs=clock.attrs | like.attrs,
    )
    times = clock.times if has_times else pd.RangeIndex(1, length + 1)
    return LazyTracks(values, times, track_names_of(array, dims.tracks), like)


def _labelled(data: Any) -> xr.DataArray:
    """The positions in a Dataset, a DataArray or a bare Dask array, with named dimensions."""
    if isinstance(data, xr.Dataset):
        return data["position"].assign_attrs(data.attrs)
    if isinstance(data, xr.DataArray):
        return data
    if not isinstance(data, dask_array().Array):
        raise ValueError(
            "Chunked data must be one Dask array, bare or in xarray. Stack tracks of one length as "
            "(track, time, component), or compute a part of them at a time."
        )
    if np.isnan(data.shape).any():
        raise ValueError("The array's shape is unknown; call its compute_chunk_sizes() first.")
    dims = {1: ["time"], 2: ["time", "component"], 3: ["track", "time", "component"]}
    if data.ndim not in dims:
        raise ValueError(
            f"data has shape {data.shape}; it must be (time,), (time, component) or "
            "(track, time, component)."
        )
    return xr.DataArray(data, dims=dims[data.ndim])


def _on_grid(values: LazyArray, sources: Doubles) -> LazyArray:
    """Put sample `sources[k]` on frame k, and NaN where that is NaN."""
    if np.array_equal(sources, np.arange(values.shape[1])):
        return values
    present = pd.Series(sources).ffill().bfill().to_numpy(np.int64)  # a gap reads its neighbour
    return dask_array().where(np.isnan(sources)[:, None], np.nan, values[:, present])


def _varying(values: LazyArray) -> Flags:
    """Whether each component changes within any track. Only a constant one needs a whole pass."""
    varies = _varying_in(values[:1, :_FIRST_LOOK])
    return varies if varies.all() else _varying_in(values)


def _varying_in(values: LazyArray) -> Flags:
    """Whether each component's highest value in some track is above its lowest."""
    values = values.rechunk({2: -1})
    n_tracks, in_time, (dim,) = values.chunks
    chunks = n_tracks, (1,) * len(in_time), (2 * dim,)
    extremes = values.map_blocks(_extremes, chunks=chunks, meta=np.empty((0, 0, 0))).max(axis=1)
    return (extremes[:, :dim] > -extremes[:, dim:]).any(axis=0).compute()


def _extremes(block: Any) -> Doubles:
    """The maxima over time of x and of −x, side by side, among the samples that lack no part."""
    values = np.asarray(on_host(block), np.float64)
    whole = ~np.isnan(values).any(axis=2, keepdims=True)
    highest = values.max(axis=1, keepdims=True, where=whole, initial=-np.inf)
    lowest = values.min(axis=1, keepdims=True, where=whole, initial=np.inf)
    return np.concatenate([highest, -lowest], axis=2)
