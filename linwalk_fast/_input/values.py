"""Positions as finite float64 numbers of a workable size, and their useful components."""

import functools
from typing import Any

import numpy as np
from numpy.typing import NDArray

from linwalk_kernels.arrays import Doubles, Ints

LARGEST = 1e50
SMALLEST = 1e-50
"""Fourth powers of values, and of their rounding errors, must fit float64."""

MOST_COMPONENTS = 256


def on_host(data: object) -> Any:
    """A CuPy array as a NumPy one; anything else as it is."""
    return (
        data.get() if hasattr(data, "__cuda_array_interface__") and hasattr(data, "get") else data
    )


def as_doubles(data: Any) -> tuple[Doubles, float]:
    """The values, and the relative rounding error that their type had, if above float64's."""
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
        try:
            if array.dtype.kind != "O" or any(isinstance(v, str) for v in array.flat):
                raise TypeError
            array = array.astype(np.float64)
        except (TypeError, ValueError):
            hint = "" if array.ndim else " To analyse a file, read it first, as with read_tracks."
            found = type(data).__name__ if array.ndim == 0 else array.dtype
            raise ValueError(f"data must hold real numbers, not {found}.{hint}") from None
    values = np.asarray(array, np.float64, order="C")
    if np.ma.is_masked(data):
        values = np.where(np.ma.getmaskarray(data), np.nan, values)
    return values, resolution_of(array.dtype)


def _holds_masks(parts: list[Any] | tuple[Any, ...]) -> bool:
    """NumPy drops the masks of arrays inside a list."""
    if any(issubclass(kind, np.ma.MaskedArray) for kind in set(map(type, parts))):
        return True
    nested = isinstance(parts[0], list | tuple) and len(parts[0]) and np.ndim(parts[0][0]) > 0
    return bool(nested) and any(_holds_masks(part) for part in parts if len(part))


def resolution_of(dtype: Any) -> float:
    coarse = isinstance(dtype, np.dtype) and dtype.kind == "f" and dtype.itemsize < 8
    return float(np.finfo(dtype).eps) if coarse else 0.0


def is_ordinary(values: Doubles) -> bool:
    """Whether none is missing, infinite or extreme, which one fast sum of squares shows."""
    flat = values.reshape(-1)
    return SMALLEST**2 * flat.size <= float(np.einsum("i,i", flat, flat)) <= LARGEST**2


def missing_rows(values: Doubles) -> NDArray[np.bool_]:
    return functools.reduce(np.logical_or, map(np.isnan, np.moveaxis(values, -1, 0)))


def checked(values: Doubles) -> Doubles:
    """(…, component) values in which a sample is either whole or NaN throughout."""
    if is_ordinary(values):
        return values
    size = max(np.fmax.reduce(values, None, initial=0), -np.fmin.reduce(values, None, initial=0))
    if np.isinf(size):
        where = tuple(np.argwhere(np.isinf(values))[0].tolist())
        raise ValueError(
            f"data has an infinite value at index {where}. Mark missing samples with NaN."
        )
    if size > LARGEST or 0 < size < SMALLEST:
        raise ValueError(
            f"The largest value in data is {size:.1e}, outside {SMALLEST:.0e} to {LARGEST:.0e}. "
            "Rescale it, or mark it with NaN if it stands for a missing sample."
        )
    missing = missing_rows(values)
    whole = np.isnan(values[missing]).all()
    return values if whole else np.where(missing[..., None], np.nan, values)


def varying_axes(values: Doubles, bounds: Ints) -> list[int]:
    """The components that move within some track."""

    def varies(column: Doubles) -> bool:
        rows = np.flatnonzero(~np.isnan(column))
        moves = np.flatnonzero(np.diff(column[rows]))
        before, after = (np.searchsorted(bounds, rows[moves + k], side="right") for k in (0, 1))
        return bool((before == after).any())

    if len(bounds) > 1 and bounds[1] > 1:
        first, second = values[:2].tolist()
        if all(a < b or a > b for a, b in zip(first, second, strict=True)):
            return list(range(len(first)))
    return [c for c, column in enumerate(values.T) if varies(column[:64]) or varies(column)]


def principal_plane(values: Doubles, track: Ints) -> Doubles:
    """Each track's positions along its first two principal components."""
    dim = values.shape[1]
    tracks = int(track.max(initial=0)) + 1
    present = np.flatnonzero(np.isfinite(values).all(axis=1))
    owners = track[present]

    def sums(terms: Doubles) -> Doubles:
        return np.bincount(owners, terms, tracks).astype(np.float64)

    counts = np.maximum(np.bincount(owners, minlength=tracks), 1)
    centred = values - np.stack([sums(c) / counts for c in values[present].T], axis=1)[track]
    kept = centred[present]
    scatter = np.array([[sums(a * b) for a in kept.T] for b in kept.T]).transpose(2, 0, 1)
    plane = np.linalg.eigh(scatter)[1][:, :, :-3:-1]
    # An eigenvector's sign is arbitrary; fix it by its largest entry.
    plane *= np.sign(np.take_along_axis(plane, np.abs(plane).argmax(axis=1)[:, None], axis=1))
    with np.errstate(invalid="ignore"):
        return np.sum([centred[:, c, None] * plane[track, c] for c in range(dim)], axis=0)
