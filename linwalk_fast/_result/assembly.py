"""Flat arrays become labelled Datasets here."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from linwalk_fast._core import checks
from linwalk_fast._core.dataset import Variables
from linwalk_fast._core.files import FORMAT_VERSION
from linwalk_fast._input.samples import Arrays, Labels, Samples, ranges
from linwalk_fast._version import __version__
from linwalk_fast.models import Model, attrs_of_model, parts_of
from linwalk_kernels.arrays import Ints


class Layout(NamedTuple):
    """One time axis for all tracks, and each sample's place on it; None if each track fills it."""

    axis: Labels
    places: Ints | None


def stamped(backend: str, **attrs: Any) -> dict[str, Any]:
    return {**attrs, "backend": backend, "version": __version__, "format_version": FORMAT_VERSION}


def attrs_of(model: Model, backend: str, **more: Any) -> dict[str, Any]:
    return stamped(backend, **(attrs_of_model(model) | more))


def window_label(windows: Any) -> str:
    return ",".join(f"{window:.12g}" for window in windows)


def data_dim(model: Model, samples: Samples) -> str:
    """The dimension of the data's components, which is G's own for most models."""
    own = parts_of(model).statistic.components(samples.components)
    same = own is samples.components or np.array_equal(own, samples.components)
    return "component" if same else "axis"


def time_axis(samples: Samples) -> Layout:
    one_axis = samples.shared_axis or samples.count == 1
    if one_axis and len(samples.batch.values) == samples.count * len(samples.times):
        return Layout(samples.times, None)
    places = ranges(samples.time_starts, samples.lengths)
    if one_axis:
        return Layout(samples.times, places)
    axis, column = np.unique(samples.times[places], return_inverse=True)
    if not samples.on_grid:
        return _with_repeats(axis, column, samples)
    if axis.dtype.kind == "f" and len(axis):  # a gap's time may differ from a row's by rounding
        new = np.diff(axis, prepend=-np.inf) > 1e-6 * samples.steps[samples.lengths > 0].min()
        axis = axis[new]
        column = (np.cumsum(new) - 1)[column]
    return Layout(axis, column)


def _with_repeats(axis: Labels, column: Ints, samples: Samples) -> Layout:
    """A time stands on the axis as often as any one track has it."""
    rows = np.arange(len(column))
    track = np.repeat(np.arange(samples.count), samples.lengths)
    new = (np.diff(column, prepend=-1) != 0) | (np.diff(track, prepend=-1) != 0)
    occurrence = rows - np.maximum.accumulate(np.where(new, rows, 0))
    counts = np.zeros(len(axis), np.int64)
    np.maximum.at(counts, column, occurrence + 1)
    return Layout(np.repeat(axis, counts), (np.cumsum(counts) - counts)[column] + occurrence)


def check_process_fits(
    samples: Samples, windows: int, axis: Labels, remedy: str, copies: float = 1
) -> None:
    size = 8 * windows * samples.count * len(axis) * (3 * max(samples.batch.dim, 2) + 3)
    checks.fits_in_memory(size * copies, "The process", remedy)


def over_time(arrays: Arrays, samples: Samples, layout: Layout) -> Variables:
    """Arrays of (window, sample[, component]) as ([track,] window, time[, component])."""
    variables: Variables = {}
    axis, places = layout
    for name, array in arrays.items():
        dims = ("window", "time", "component")[: array.ndim]
        if places is None and samples.tracks is None:
            variables[name] = dims, array
            continue
        shape = (len(array), samples.count, len(axis), *array.shape[2:])
        if places is None:
            laid = array.reshape(shape)
        else:
            laid = (
                np.full(shape, np.nan) if array.dtype.kind == "f" else np.zeros(shape, array.dtype)
            )
            laid[:, np.repeat(np.arange(samples.count), samples.lengths), places] = array
        if samples.tracks is None:
            variables[name] = dims, laid[:, 0]
        else:
            variables[name] = ("track", *dims), laid.swapaxes(0, 1)
    return variables


def coordinates(model: Model, samples: Samples, windows: Sequence[int]) -> dict[str, Labels]:
    parts = parts_of(model)
    return {
        "window": parts.windows.in_units(windows),
        "component": parts.statistic.components(samples.components),
    }
