"""Flat arrays become labelled Datasets here."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from linwalk_fast import _checks
from linwalk_fast._files import FORMAT_VERSION
from linwalk_fast._input.samples import Labels, Samples, ranges
from linwalk_fast._version import __version__
from linwalk_fast.models._base import Arrays, Model
from linwalk_kernels.jobs import Ints

Variables = dict[str, tuple[tuple[str, ...], Any]]


def attrs_of(model: Model, backend: str, **more: Any) -> dict[str, Any]:
    return {
        **model._attrs,
        **more,
        "backend": backend,
        "version": __version__,
        "format_version": FORMAT_VERSION,
    }


def window_label(windows: Any) -> str:
    return ",".join(f"{window:.12g}" for window in windows)


def printable(text: object) -> str:
    """A user's text with its control characters spelled out, so that it cannot steer a terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(text))


def data_dim(model: Model, samples: Samples) -> str:
    """The dimension of the data's components, which is G's own for most models."""
    same = np.array_equal(model._components(samples.components), samples.components)
    return "component" if same else "axis"


def time_axis(samples: Samples) -> tuple[Labels, Ints | None]:
    """One time axis for all tracks, and each sample's place on it; None if each track fills it."""
    one_axis = samples.shared_axis or samples.count == 1
    if one_axis and (samples.lengths == len(samples.times)).all():
        return samples.times, None
    places = ranges(samples.time_starts, samples.lengths)
    if one_axis:
        return samples.times, places
    axis, column = np.unique(samples.times[places], return_inverse=True)
    if axis.dtype.kind == "f" and len(axis):  # a gap's time may differ from a row's by rounding
        new = np.diff(axis, prepend=-np.inf) > 1e-6 * samples.steps[samples.lengths > 0].min()
        axis, column = axis[new], (np.cumsum(new) - 1)[column]
    return axis, column


def check_process_fits(
    samples: Samples, windows: int, axis: Labels, remedy: str, copies: int = 1
) -> None:
    size = 8 * windows * samples.count * len(axis) * (3 * max(samples.batch.dim, 2) + 3)
    _checks.fits_in_memory(size * copies, "The process", remedy)


def over_time(arrays: Arrays, samples: Samples, axis: Labels, places: Ints | None) -> Variables:
    """Arrays of (window, sample[, component]) as ([track,] window, time[, component])."""
    variables: Variables = {}
    for name, array in arrays.items():
        shape = (len(array), samples.count, len(axis), *array.shape[2:])
        if places is None:
            laid = array.reshape(shape)
        else:
            laid = (
                np.full(shape, np.nan) if array.dtype.kind == "f" else np.zeros(shape, array.dtype)
            )
            laid[:, np.repeat(np.arange(samples.count), samples.lengths), places] = array
        dims = ("window", "time", "component")[: array.ndim]
        if samples.tracks is None:
            variables[name] = dims, laid[:, 0]
        else:
            variables[name] = ("track", *dims), laid.swapaxes(0, 1)
    return variables


def coordinates(
    model: Model, samples: Samples, windows: Any, axis: Labels | None
) -> dict[str, Any]:
    coords = {
        "window": model._in_units(np.array(windows)),
        "component": model._components(samples.components),
    }
    if axis is not None:
        coords["time"] = axis
    if samples.tracks is not None:
        coords["track"] = samples.tracks
    return coords


def select_track(result: xr.Dataset, track: Any) -> xr.Dataset:
    """One track of a batch result of `detect`, shaped like the result for a single track."""
    if "track" not in result.dims:
        raise ValueError("This result holds one track already.")
    if track not in result.indexes["track"]:
        raise ValueError(
            f"There is no track {track!r}; the first are {result['track'].values[:5].tolist()}."
        )
    own: Mapping[str, Any] = {
        dim: (result[f"{dim}_track"] == track).values
        for dim in ("change", "segment")
        if dim in result.dims
    }
    single = result.isel(own).sel(track=track).drop_vars([f"{dim}_track" for dim in own])
    if "observed" in single:
        times = np.flatnonzero(
            single["observed"].notnull().values.reshape(single.sizes["time"], -1)[:, 0]
        )
        single = single.isel(time=slice(times[0], times[-1] + 1) if len(times) else slice(0))
    return single
