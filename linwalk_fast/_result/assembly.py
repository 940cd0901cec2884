"""The parts of a Dataset that all results share: their attrs, coordinates and axis of time."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from linwalk_fast._core import checks
from linwalk_fast._core.files import FORMAT_VERSION
from linwalk_fast._input.samples import Arrays, Labels, Samples, ranges
from linwalk_fast._version import __version__
from linwalk_fast.models import Model, attrs_of_model, parts_of
from linwalk_kernels.arrays import Ints

Variables = dict[str, tuple[tuple[str, ...], Any]]
"""For each name, the dimensions and the values, as `xarray.Dataset` takes them."""

_SAME_TIME = 1e-6  # of a step


class TimeAxis(NamedTuple):
    """One time axis for all tracks of a batch, and where their samples lie on it."""

    axis: Labels  # (time,)
    places: Ints | None  # (row,) an index into `axis`; None if every track fills the whole axis


def with_provenance(backend: str, **attrs: Any) -> dict[str, Any]:
    """A result's attrs, followed by what made it: the backend, the release and the format."""
    return {**attrs, "backend": backend, "version": __version__, "format_version": FORMAT_VERSION}


def attrs_of(model: Model, backend: str, **more: Any) -> dict[str, Any]:
    """The attrs of a window test's result: the model with its options, `more`, and the stamp."""
    return with_provenance(backend, **(attrs_of_model(model) | more))


def window_label(windows: Any) -> str:
    """A window set as text, such as "30,50", by which tables name it."""
    return ",".join(f"{window:.12g}" for window in windows)


def coordinates(model: Model, samples: Samples, windows: Sequence[int]) -> dict[str, Labels]:
    """The labels of a process: its windows in the user's unit, and the components of G."""
    parts = parts_of(model)
    return {
        "window": parts.windows.in_units(windows),
        "component": parts.statistic.components(samples.components),
    }


def data_dim(model: Model, samples: Samples) -> str:
    """The name of the dimension of the data's components: "component" if G has the same ones."""
    of_g = parts_of(model).statistic.components(samples.components)
    same = of_g is samples.components or np.array_equal(of_g, samples.components)
    return "component" if same else "axis"


def time_axis(samples: Samples) -> TimeAxis:
    """The sorted union of all tracks' times, and each sample's place in it."""
    has_one_axis = samples.shared_axis or samples.n_tracks == 1
    if has_one_axis and len(samples.batch.values) == samples.n_tracks * len(samples.times):
        return TimeAxis(samples.times, None)
    time_indices = ranges(samples.time_starts, samples.lengths)
    if has_one_axis:
        return TimeAxis(samples.times, time_indices)

    axis, places = np.unique(samples.times[time_indices], return_inverse=True)
    if not samples.on_grid:
        return _with_repeated_times(axis, places, samples.track_of_each_row())
    if axis.dtype.kind == "f" and len(axis):
        # A time computed for one track's gap may differ by rounding from another track's own.
        shortest_step = samples.time_steps[samples.lengths > 0].min()
        is_distinct = np.diff(axis, prepend=-np.inf) > _SAME_TIME * shortest_step
        axis = axis[is_distinct]
        places = (np.cumsum(is_distinct) - 1)[places]
    return TimeAxis(axis, places)


def _with_repeated_times(axis: Labels, places: Ints, track: Ints) -> TimeAxis:
    """Repeat each time on the axis as often as any one track has it, so that no sample is lost."""
    rows = np.arange(len(places))
    begins_a_time = (np.diff(places, prepend=-1) != 0) | (np.diff(track, prepend=-1) != 0)
    earlier_at_same_time = rows - np.maximum.accumulate(np.where(begins_a_time, rows, 0))
    n_copies = np.zeros(len(axis), np.int64)
    np.maximum.at(n_copies, places, earlier_at_same_time + 1)
    first_copy = np.cumsum(n_copies) - n_copies
    return TimeAxis(np.repeat(axis, n_copies), first_copy[places] + earlier_at_same_time)


def check_process_fits(
    samples: Samples, windows: int, axis: Labels, remedy: str, copies: float = 1
) -> None:
    """Refuse a process with its estimates if so many `copies` of it would exceed the memory."""
    # G and the two centres have components; the score and the two σ have none.
    values_per_time = 3 * max(samples.batch.dim, 2) + 3
    size = 8 * windows * samples.n_tracks * len(axis) * values_per_time
    checks.fits_in_memory(size * copies, "The process", remedy)


def over_time(arrays: Arrays, samples: Samples, layout: TimeAxis) -> Variables:
    """Lay arrays (window, row[, component]) out as ([track,] window, time[, component])."""
    variables: Variables = {}
    for name, array in arrays.items():
        dims = ("window", "time", "component")[: array.ndim]
        by_track = _split_by_track(array, samples, layout)
        if samples.track_names is None:
            variables[name] = dims, by_track[:, 0]
        else:
            variables[name] = ("track", *dims), by_track.swapaxes(0, 1)
    return variables


def _split_by_track(array: Labels, samples: Samples, layout: TimeAxis) -> Labels:
    """An array (window, row, …) as (window, track, time, …), padded with NaN or zero."""
    shape = (len(array), samples.n_tracks, len(layout.axis), *array.shape[2:])
    if layout.places is None:
        return array.reshape(shape)
    padding = np.nan if array.dtype.kind == "f" else 0
    laid_out = np.full_like(array, padding, order="C", shape=shape)  # on the GPU, if the array is
    laid_out[:, samples.track_of_each_row(), layout.places] = array
    return laid_out
