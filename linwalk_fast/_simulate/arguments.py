"""Arguments and labels that the simulators share."""

from typing import Any

import numpy as np
import xarray as xr

from linwalk_fast._core import checks
from linwalk_fast._input.arrays import component_names
from linwalk_kernels.arrays import Doubles, Ints


def change_samples(change_points: Any, length: int) -> Ints:
    """Validate change points, which must increase within 1 … length − 1, and return them."""
    points = np.array(
        [checks.whole("A change point", c, 1, length - 1) for c in np.ravel(change_points)],
        np.int64,
    )
    if (np.diff(points) <= 0).any():
        raise ValueError(f"change_points must increase; got {points.tolist()}.")
    return points


def segment_of_samples(points: Ints, length: int) -> Ints:
    """Return the segment of each sample 1 … length. A change at c leaves c in the one before."""
    return np.searchsorted(points, np.arange(1, length + 1))


def per_segment(name: str, value: object, segments: int, least: float = -np.inf) -> Doubles:
    """Validate the argument `name`, one value or one for each segment; return one for each."""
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
    """Return how many tracks to simulate, 1 for None, after checking that they fit in memory."""
    count = 1 if n_tracks is None else checks.whole("n_tracks", n_tracks, 1)
    checks.fits_in_memory(
        16 * (count + 1) * values_each, "The simulation", "Ask for fewer or shorter tracks."
    )
    return count


def as_data_array(
    values: Doubles, expected: Doubles, n_tracks: int | None, name: str, **attrs: Any
) -> xr.DataArray:
    """Return (track, time[, component]) values as a DataArray, with their mean as `expected`.

    If `n_tracks` is None, the result has no dimension `track`.
    """
    dims = ("time", "component")[: expected.ndim]
    coords: dict[str, Any] = {"time": np.arange(1, len(expected) + 1), "expected": (dims, expected)}
    if expected.ndim == 2:
        coords["component"] = component_names(expected.shape[1])
    if n_tracks is None:
        return xr.DataArray(values[0], coords, dims, name, attrs)
    return xr.DataArray(
        values, coords | {"track": np.arange(len(values))}, ("track", *dims), name, attrs
    )
