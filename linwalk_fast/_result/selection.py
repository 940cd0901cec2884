"""Some tracks of a batch result, with only their own changes and segments."""

from typing import Any

import numpy as np
import xarray as xr

_ROW_DIMS = ("change", "segment", "outlier", "sample", "defect")


def select_track(result: xr.Dataset, track: Any) -> xr.Dataset:
    """One track of a batch result, shaped like the result for a single track.

    `track` is the track's name. A list of names gives a smaller batch.
    """
    if "track" not in result.dims:
        raise ValueError("This result holds one track already.")
    several = np.ndim(track) > 0
    names = np.asarray(track).tolist() if several else [np.asarray(track).item()]
    for name in track if isinstance(track, list | tuple) else names:
        if name not in result.indexes["track"]:
            raise ValueError(
                f"There is no track {name!r}; the first are {result['track'].values[:5].tolist()}."
            )
    return with_own_rows(result.sel(track=names if several else names[0]))


def with_own_rows(result: xr.Dataset) -> xr.Dataset:
    """Finish what `sel` and `isel` begin: they choose tracks, but leave every track's changes."""
    if not isinstance(result, xr.Dataset):
        return result
    dims = [dim for dim in _ROW_DIMS if f"{dim}_track" in result]
    if not dims:
        return result
    if "track" not in result.coords:
        raise ValueError(
            "The result holds the changes of several tracks, but no longer says which track it is. "
            "Select it without drop=True, or with select_track."
        )
    own = {dim: np.isin(result[f"{dim}_track"].values, result["track"].values) for dim in dims}
    if not all(flags.all() for flags in own.values()):
        result = result.isel(own)
    if "track" in result.dims:
        return result
    single = result.drop_vars([f"{dim}_track" for dim in dims])
    if "observed" not in single:
        return single
    # Off a grid, the axis also holds the other tracks' times.
    fit = next((name for name in ("fitted", "smoothed") if name in single), None)
    present = np.flatnonzero(~np.isnan(single[fit or "observed"].values[:, 0]))
    if fit:
        return single.isel(time=present)
    return single.isel(time=slice(present[0], present[-1] + 1) if len(present) else slice(0))
