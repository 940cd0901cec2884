"""Some tracks of a batch result, with only their own changes and segments."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from linwalk_fast._core import lazy
from linwalk_fast._input.samples import Labels
from linwalk_fast._result.kinds import Kind, check_is_result, kind_of
from linwalk_kernels.arrays import Flags

SELECTED = "selected"
"""A key in the `attrs` of some tracks of a result of `states`, whose states are still of all."""

_TABLE_DIMS = ("change", "segment", "outlier", "sample", "defect", "bout", "gap")


def select_track(result: xr.Dataset, track: Any) -> xr.Dataset:
    """Take one track, or several, out of the result for a batch.

    Parameters
    ----------
    result : xarray.Dataset
        A result for a batch of tracks.
    track : str, int or list
        The name of a track, or a list of names.

    Returns
    -------
    xarray.Dataset
        The result with only those tracks' changes, segments and samples. One name gives a result
        that is shaped like that for a single track, and a list gives a smaller batch.
    """
    check_is_result("select_track", result)
    if "track" not in result.dims:
        raise ValueError("This result holds one track already.")
    several = np.ndim(track) > 0
    names = np.asarray(track).tolist() if several else [np.asarray(track).item()]
    # NumPy makes text of all names in a mixed list, so a list is checked as it was given.
    as_given = track if isinstance(track, list | tuple) else names
    for name in as_given:
        if name not in result.indexes["track"]:
            raise ValueError(
                f"There is no track {name!r}; the first are {result['track'].values[:5].tolist()}."
            )
    return own_tracks_only(result.sel(track=names if several else names[0]))


def restrict_to_own_tracks(result: xr.Dataset) -> xr.Dataset:
    """Drop the changes, segments and samples of tracks that are no longer in the result.

    xarray's `sel` and `isel` choose along "track", but leave the tables whole. Every function
    that takes a result calls this first, so that users may select tracks in either way.

    Of a lazy result it also reads the tables, if they fit. A batch's process stays lazy.
    """
    result = own_tracks_only(result)
    if not (isinstance(result, xr.Dataset) and lazy.is_lazy(result)):
        return result
    processes = [
        name
        for name, variable in result.data_vars.items()
        if {"window", "time"} <= set(variable.dims) and {"track", "path"} & set(variable.dims)
    ]
    remedy = "Select a part of it first, as with select_track or isel."
    rest = lazy.loaded(result.drop_vars(processes), "This result", remedy)
    return result.assign(rest.data_vars.variables).assign_coords(rest.coords)


def own_tracks_only(result: xr.Dataset) -> xr.Dataset:
    """A result without the entries of tracks that it no longer has. Lazy arrays stay lazy."""
    if not isinstance(result, xr.Dataset):
        return result
    dims = [dim for dim in _TABLE_DIMS if f"{dim}_track" in result]
    if not dims:
        return result
    if "track" not in result.coords:
        raise ValueError(
            "The result holds the changes of several tracks, but no longer says which track it is. "
            "Select it without drop=True, or with select_track."
        )
    tracks = _index_of(np.atleast_1d(result["track"].values)).unique()
    is_own = {dim: _is_among(result[f"{dim}_track"].values, tracks) for dim in dims}
    if not all(flags.all() for flags in is_own.values()):
        result = result.isel(is_own)
        if "track" in result.dims and kind_of(result) is Kind.STATES:
            result = result.assign_attrs({SELECTED: 1})
    if "track" in result.dims:
        return result
    single = result.drop_vars([f"{dim}_track" for dim in dims])
    return _with_own_times(single) if "observed" in single else single


def _index_of(names: Labels) -> pd.Index:
    """Names as an index. Text stays in Python's strings, which pandas looks up fastest."""
    return pd.Index(names, dtype=object if names.dtype.kind in "UO" else None)


def _is_among(names: Labels, tracks: pd.Index) -> Flags:
    """Whether each entry of a table belongs to one of the `tracks`.

    A track's entries stand together, so its name is looked up once. That is by a hash, as NumPy
    would compare every text with every other.
    """
    begins = np.ones(len(names), bool)
    begins[1:] = names[1:] != names[:-1]
    starts = np.flatnonzero(begins)
    is_own = tracks.get_indexer(_index_of(names[starts])) >= 0
    return is_own.repeat(np.diff(starts, append=len(names)))


def _with_own_times(single: xr.Dataset) -> xr.Dataset:
    """Cut a batch's time axis down to the times of the one track that was selected from it."""
    for fit in "fitted", "smoothed":
        if fit in single:  # off a grid, other tracks' times also lie between its own
            return single.isel(time=np.flatnonzero(~np.isnan(single[fit].values[:, 0])))
    present = np.flatnonzero(~np.isnan(single["observed"].values[:, 0]))
    return single.isel(time=slice(present[0], present[-1] + 1) if len(present) else slice(0))
