"""Arguments and labels that the simulators share."""

from typing import Any

import numpy as np
import xarray as xr

from linwalk_fast._core import checks
from linwalk_fast._input.arrays import component_names
from linwalk_kernels.arrays import Doubles, Ints


def change_samples(change_points: Any, length: int) -> Ints:
    points = np.array(
        [checks.whole("A change point", c, 1, length - 1) for c in np.ravel(change_points)],
        np.int64,
    )
    if (np.diff(points) <= 0).any():
        raise ValueError(f"change_points must increase; got {points.tolist()}.")
    return points


def segment_of_samples(points: Ints, length: int) -> Ints:
    """A change at c leaves samples 1 … c in the segment before."""
    return np.searchsorted(points, np.arange(1, length + 1))


def per_segment(name: str, value: object, segments: int, least: float = -np.inf) -> Doubles:
    values = checks.finite_array(name, value)
    if values.ndim > 1 or values.size not in (1, segments):
        raise ValueError(
            f"{name} needs one value, or one for each of the {segments} segments; got "
            f"{values.size}."
        )
    if (values < least).any():
        raise ValueError(f"{name} must be at least {least:g}; got {value!r}.")
    return np.broadcast_to(values, segments)


def batch_size(n_tracks: object, values_each: int) -> int:
    count = 1 if n_tracks is None else checks.whole("n_tracks", n_tracks, 1)
    checks.fits_in_memory(
        16 * (count + 1) * values_each, "The simulation", "Ask for fewer or shorter tracks."
    )
    return count


def labelled(
    values: Doubles, expected: Doubles, n_tracks: int | None, name: str, **attrs: Any
) -> xr.DataArray:
    """(track, time[, component]) values, with their mean as the coordinate `expected`."""
    dims = ("time", "component")[: expected.ndim]
    coords: dict[str, Any] = {"time": np.arange(1, len(expected) + 1), "expected": (dims, expected)}
    if expected.ndim == 2:
        coords["component"] = component_names(expected.shape[1])
    if n_tracks is None:
        return xr.DataArray(values[0], coords, dims, name, attrs)
    return xr.DataArray(
        values, coords | {"track": np.arange(len(values))}, ("track", *dims), name, attrs
    )
