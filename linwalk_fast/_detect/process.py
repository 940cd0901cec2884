"""The process G of a model on users' data."""

from collections.abc import Hashable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, DTypeLike

from linwalk_fast._core import lazy
from linwalk_fast._core.runtime import Runtime
from linwalk_fast._detect import lazy_process
from linwalk_fast._detect.contrast import backend_for, host_cost, process_variables
from linwalk_fast._input.convert import Reading
from linwalk_fast._input.lazy_tracks import lazy_tracks
from linwalk_fast._input.samples import Labels, Samples
from linwalk_fast._input.time import in_samples
from linwalk_fast._result import assembly
from linwalk_fast._result.units import with_units
from linwalk_fast.models import Model, Windows, parts_of, prepare, resolve

_DIMS = ("track", "window", "time", "component")


def process(
    data: object,
    windows: ArrayLike | None,
    *,
    model: str | Model = "lw",
    estimates: bool = True,
    backend: str = "auto",
    columns: Mapping[str, Any] | None = None,
    step: object = None,
    project: bool = False,
    threads: int | None = None,
    progress: bool | None = None,
    chunks: lazy.Chunks = None,
    on_device: bool = False,
    dtype: DTypeLike = "float64",
) -> xr.Dataset:
    """Compute the process G, which compares the windows before and after each time.

    G is the difference between the two windows' estimates, such as their velocities, in standard
    errors. `detect` reports a change where the size of G exceeds a threshold.

    Parameters
    ----------
    data : table, array or list
        Tracks, series or event times, in any form that `detect` takes, except files from
        `open_tracks`. Data in a Dask array is never loaded whole, and always gives a result of Dask
        arrays.
    windows : int, str, a sequence of them, or None
        The sizes of the windows, in samples or as durations such as "60s". For "rate", they are in
        the unit of the event times. None takes the model's default windows.
    model : str or Model
        The test, as in `detect`: "lw", "rw" or "direction" for tracks, "mean", "meanvar" or "peaks"
        for series, "rate" for event times, or a `Model` with options.
    estimates : bool
        Whether to return each window's own estimates too, such as `drift_left` and `sigma_right`.
        It is faster without them.
    backend : str
        Where to compute: "cpu", "cuda" for a GPU, "cuda:1" or "cuda:0,2" for certain GPUs,
        "cuda:all" for all of them, or "auto", which takes a GPU for large jobs.
    columns : dict, optional
        For a table, which column holds what, if that is not recognised, such as `{"x": "east"}`.
        The keys are "track", "frame", "time", "x", "y", "z", "longitude", "latitude" and "value".
        Each value is a header, a position from 0, or None if there is no such column.
    step : float or str, optional
        Thin the tracks to one sample in this time, such as "15min": the one nearest each point of
        an even grid. A bare number is in the unit of the times, or in seconds for dates.
        A table with frames but no times is not thinned; its times become frame × `step`.
    project : bool
        Whether to project each track onto the plane in which it moves most, which is that of its
        first two principal components.
    threads : int, optional
        The number of CPU threads. By default all that are available are used.
    progress : bool, optional
        Whether to show the progress. By default only long jobs in a terminal or notebook do.
    chunks : "auto" or dict, optional
        Return Dask arrays, which are computed only when needed, in chunks such as `{"track":
        1000}`.
    on_device : bool
        Whether to leave the result on the GPU, as CuPy arrays. `backend` must then name one GPU,
        such as "cuda".
    dtype : {"float64", "float32"}
        The precision of the result. "float32" halves its memory. Each track is still computed in
        float64 and then rounded, so to save memory on one long track, give `chunks`.

    Returns
    -------
    xarray.Dataset
        `G(window, time, component)` and its size `score(window, time)`, with a first dimension
        `track` for a batch. Values are NaN where a window reaches beyond the data, or has under ¾
        of its samples.

    See Also
    --------
    detect : Test the process for changes.
    null_paths : Simulate the process without changes.
    """
    runtime = Runtime.of(backend, threads, progress)
    reading = Reading(columns, step, project)
    resolved = resolve(model)
    precision = _checked_dtype(dtype)
    cuts = {} if chunks is None else lazy.asked_sizes(chunks, _DIMS)
    if on_device:
        lazy.one_gpu(runtime.backend)
    if _is_chunked(data):
        return _of_chunked(
            data, windows, resolved, reading, runtime, estimates, cuts, on_device, precision
        )

    resolved, samples, asked = prepare(resolved, data, windows, reading)
    parts = parts_of(resolved)
    longest = samples.longest
    sizes = parts.windows.for_length(asked, longest, samples.batch.dim, all_fit=not samples.ragged)
    layout = assembly.time_axis(samples)
    if chunks is None:
        if not on_device:
            _check_fits(samples, sizes, layout, estimates, precision)
        used = backend_for(samples, sizes, runtime).name
        variables = process_variables(
            parts.statistic,
            samples,
            sizes,
            layout,
            replace(runtime, backend=used),
            estimates,
            on_device,
            precision,
        )
    else:
        used = lazy.backend_name(runtime, host_cost(samples.batch.values.size, sizes))
        job = lazy_process.ProcessJob(
            resolved, sizes, bool(estimates), used, bool(on_device), precision
        )
        variables = lazy_process.of_samples(job, samples, layout, cuts)
    if samples.ragged:
        variables["status"] = ("track",), samples.status_for(parts.windows.shortest(sizes[0]))
    result = _dataset(variables, resolved, samples, sizes, layout.axis, samples.track_names, used)
    return lazy.cut_as_asked(result, cuts) if cuts else result


def _checked_dtype(dtype: Any) -> str:
    """The name of the result's type of number."""
    with suppress(TypeError):
        if (name := np.dtype(dtype).name) in ("float32", "float64"):
            return str(name)
    raise ValueError(f'dtype must be "float64" or "float32"; got {dtype!r}.')


def _is_chunked(data: Any) -> bool:
    """Whether the positions are Dask's, or any track in a list or dict of them is."""
    if isinstance(data, xr.Dataset):
        return lazy.is_lazy(data.get("position"))
    if isinstance(data, Mapping | list | tuple):
        members = data.values() if isinstance(data, Mapping) else data
        return any(lazy.is_lazy(each) for each in members if type(each) not in (float, int, list))
    return lazy.is_lazy(data)


def _of_chunked(
    data: object,
    windows: object,
    model: Model,
    reading: Reading,
    runtime: Runtime,
    estimates: bool,
    cuts: Mapping[Hashable, int],
    on_device: bool,
    dtype: str,
) -> xr.Dataset:
    """The lazy process of Dask-backed data."""
    parts = parts_of(model)
    rules = parts.data
    if rules.kind == "events":
        raise ValueError(
            f"Model {model.name!r} sorts a whole train of events, so it cannot take them in "
            "chunks. Pass data.compute(), or a part of the train at a time."
        )
    tracks = lazy_tracks(data, reading, rules.default_dim if rules.fixed_dim else 1)
    like = tracks.like
    project = reading.project and like.batch.dim > 2
    if project:
        plane = replace(like.batch, values=like.batch.values[:, :2])
        like = replace(like, batch=plane, components=np.array(["pc1", "pc2"]))
    dim = rules.dim(like.batch.dim)
    sizes = parts.windows.for_length(in_samples("windows", windows, like), len(tracks.times), dim)
    used = lazy.backend_name(runtime, host_cost(tracks.values.size, sizes))
    job = lazy_process.ProcessJob(model, sizes, bool(estimates), used, bool(on_device), dtype)
    variables = lazy_process.of_lazy_tracks(job, tracks, like, cuts, project)
    result = _dataset(variables, model, like, sizes, tracks.times, tracks.track_names, used)
    return lazy.cut_as_asked(result, cuts)


def _check_fits(
    samples: Samples, windows: Windows, layout: assembly.TimeAxis, estimates: bool, dtype: str
) -> None:
    """Refuse a process that the memory cannot hold whole."""
    remedy = (
        'Give chunks="auto" to compute it piece by piece. Use fewer windows or tracks at a time, '
        "or detect, which need not keep it."
    )
    copies: float = 1 if layout.places is None else 2  # placing samples on a time axis copies them
    if not estimates:
        copies *= 0.4  # about the share of G and the score
    if dtype == "float32":  # one track at least is held in float64 meanwhile
        copies *= 0.5 + 1 / samples.n_tracks
    assembly.check_process_fits(samples, len(windows), layout.axis, remedy, copies)


def _dataset(
    variables: assembly.Variables,
    model: Model,
    like: Samples,
    windows: Windows,
    times: Labels,
    track_names: Labels | None,
    backend: str,
) -> xr.Dataset:
    """Label the variables of a process, whose data have the components and attrs of `like`."""
    coords = assembly.coordinates(model, like, windows) | {"time": times}
    if track_names is not None:
        coords["track"] = track_names
    attrs = assembly.attrs_of(model, backend, **like.attrs)
    return with_units(xr.Dataset(variables, coords, attrs))
