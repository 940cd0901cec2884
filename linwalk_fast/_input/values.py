"""Positions as finite float64 numbers of a workable size, and their useful components."""

import functools
from typing import Any

import numpy as np

from linwalk_kernels.arrays import Doubles, Flags, Ints

LARGEST = 1e50
SMALLEST = 1e-50
"""Fourth powers of values, and of their rounding errors, must fit float64."""

MOST_COMPONENTS = 256


def on_host(data: Any) -> Any:
    """A CuPy array as a NumPy one; anything else as it is."""
    is_on_device = hasattr(data, "__cuda_array_interface__") and hasattr(data, "get")
    return data.get() if is_on_device else data


def as_doubles(data: Any) -> tuple[Doubles, float]:
    """Any array of real numbers as float64, and its `resolution_of`. Masked values become NaN."""
    data = on_host(data)
    try:
        if isinstance(data, list | tuple) and len(data) and _holds_masks(data):
            data = [as_doubles(part)[0] for part in data]
        array = np.asarray(data)
    except ValueError as error:
        raise ValueError(
            "data is not a regular array, nor a list of tracks that each are one."
        ) from error
    if array.dtype.kind not in "biuf":
        array = _objects_as_doubles(array, type(data).__name__)
    values = np.asarray(array, np.float64, order="C")
    if np.ma.is_masked(data):
        values = np.where(np.ma.getmaskarray(data), np.nan, values)
    return values, resolution_of(array.dtype)


def _objects_as_doubles(array: np.ndarray, type_name: str) -> Doubles:
    """Convert an array of Python numbers, and refuse all else, even text that spells numbers."""
    if array.dtype.kind == "O" and not any(isinstance(value, str) for value in array.flat):
        try:
            return array.astype(np.float64)
        except (TypeError, ValueError):
            pass
    if array.ndim:
        raise ValueError(f"data must hold real numbers, not {array.dtype}.")
    raise ValueError(
        f"data must hold real numbers, not {type_name}. To analyse a file, read it first, as with "
        "read_tracks."
    )


def _holds_masks(parts: list[Any] | tuple[Any, ...]) -> bool:
    """Whether a nested list holds masked arrays, whose masks `np.asarray` would drop."""
    if any(issubclass(kind, np.ma.MaskedArray) for kind in set(map(type, parts))):
        return True
    first = parts[0]
    holds_lists_of_arrays = isinstance(first, list | tuple) and len(first) and np.ndim(first[0]) > 0
    return bool(holds_lists_of_arrays) and any(_holds_masks(part) for part in parts if len(part))


def resolution_of(dtype: Any) -> float:
    """The relative rounding error of a float type that is coarser than float64; else zero.

    Kernels need it to tell data without noise from data whose only noise is rounding.
    """
    is_coarse = isinstance(dtype, np.dtype) and dtype.kind == "f" and dtype.itemsize < 8
    return float(np.finfo(dtype).eps) if is_coarse else 0.0


def is_ordinary(values: Doubles) -> bool:
    """Whether no value is missing, infinite or extreme, which one fast sum of squares shows."""
    flat = values.reshape(-1)
    sum_of_squares = float(np.einsum("i,i", flat, flat))
    return SMALLEST**2 * flat.size <= sum_of_squares <= LARGEST**2


def missing_rows(values: Doubles) -> Flags:
    """Whether any component of each sample is NaN; faster than `any` along so short an axis."""
    components = np.moveaxis(values, -1, 0)
    return functools.reduce(np.logical_or, map(np.isnan, components))


def checked_values(values: Doubles) -> Doubles:
    """Refuse infinite and extreme values (…, component), and blank samples that lack a part."""
    if is_ordinary(values):
        return values
    largest = max(np.fmax.reduce(values, None, initial=0), -np.fmin.reduce(values, None, initial=0))
    if np.isinf(largest):
        where = tuple(np.argwhere(np.isinf(values))[0].tolist())
        raise ValueError(
            f"data has an infinite value at index {where}. Mark missing samples with NaN."
        )
    if largest > LARGEST or 0 < largest < SMALLEST:
        raise ValueError(
            f"The largest value in data is {largest:.1e}, outside {SMALLEST:.0e} to {LARGEST:.0e}. "
            "Rescale it, or mark it with NaN if it stands for a missing sample."
        )
    missing = missing_rows(values)
    already_blank = np.isnan(values[missing]).all()
    return values if already_blank else np.where(missing[..., None], np.nan, values)


def varying_axes(values: Doubles, bounds: Ints) -> list[int]:
    """The components of values (row, component) that change within at least one track."""

    def varies(column: Doubles) -> bool:
        rows = np.flatnonzero(~np.isnan(column))
        changes = np.flatnonzero(np.diff(column[rows]))
        track_before = np.searchsorted(bounds, rows[changes], side="right")
        track_after = np.searchsorted(bounds, rows[changes + 1], side="right")
        return bool((track_before == track_after).any())

    # Mostly the first two samples settle it, and otherwise the first few.
    if len(bounds) > 1 and bounds[1] > 1:
        first, second = values[:2].tolist()
        if all(a < b or a > b for a, b in zip(first, second, strict=True)):  # False for NaN
            return list(range(len(first)))
    return [axis for axis, column in enumerate(values.T) if varies(column[:64]) or varies(column)]


def principal_plane(values: Doubles, track: Ints) -> Doubles:
    """Each track's positions (row, component) along its own first two principal components."""
    dim = values.shape[1]
    n_tracks = int(track.max(initial=0)) + 1
    present = np.flatnonzero(np.isfinite(values).all(axis=1))

    track_of_present = track[present]

    def track_sums(terms: Doubles) -> Doubles:
        return np.bincount(track_of_present, terms, n_tracks).astype(np.float64)

    n_samples = np.maximum(np.bincount(track_of_present, minlength=n_tracks), 1)
    means = np.stack([track_sums(column) / n_samples for column in values[present].T], axis=1)
    centred = values - means[track]

    # scatter[track, i, j] = Σ xᵢ·xⱼ. Its eigenvectors come in ascending order of their variance.
    columns = centred[present].T
    scatter = np.array([[track_sums(a * b) for a in columns] for b in columns]).transpose(2, 0, 1)
    plane = np.linalg.eigh(scatter).eigenvectors[:, :, :-3:-1]  # (track, component, 2)
    # An eigenvector's sign is arbitrary; make its largest entry positive.
    largest_entry = np.take_along_axis(plane, np.abs(plane).argmax(axis=1)[:, None], axis=1)
    plane *= np.sign(largest_entry)
    with np.errstate(invalid="ignore"):
        return np.sum([centred[:, axis, None] * plane[track, axis] for axis in range(dim)], axis=0)
