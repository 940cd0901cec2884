"""The process G as Dask arrays: a task takes some tracks, or a stretch of them with its halo.

The *halo* is the samples on either side of a stretch that its windows reach.
"""

import operator
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from linwalk_fast._core import checks, lazy
from linwalk_fast._core.runtime import Runtime
from linwalk_fast._detect.contrast import detail_for, process_variables, wanted_arrays
from linwalk_fast._input.lazy_tracks import LazyTracks
from linwalk_fast._input.samples import OK, STATUS_DTYPE, Samples
from linwalk_fast._input.values import as_doubles, checked_values, principal_plane
from linwalk_fast._result.assembly import TimeAxis, Variables
from linwalk_fast.models import Model, Windows, parts_of
from linwalk_kernels.jobs import Batch

Span = tuple[int, int]

_HALOS_PER_CHUNK = 16  # at least, by default, so that halos add little to the work


@dataclass(frozen=True)
class ProcessJob:
    """What every task of one lazy process does."""

    model: Model
    windows: Windows
    estimates: bool
    backend: str
    on_device: bool
    dtype: str

    def variables(self, samples: Samples, layout: TimeAxis) -> Variables:
        """The process of these tracks on one thread, with a leading `track` even for one."""
        samples = replace(samples, track_names=np.arange(samples.n_tracks))
        runtime = Runtime(self.backend, threads=1)
        statistic = parts_of(self.model).statistic
        return process_variables(
            statistic,
            samples,
            self.windows,
            layout,
            runtime,
            self.estimates,
            self.on_device,
            self.dtype,
        )

    def outline(self, like: Samples) -> Variables:
        """The variables for one sample of data like these, for their dimensions. No kernel runs."""
        statistic = parts_of(self.model).statistic
        one = _as_samples(np.zeros((1, 1, like.batch.dim)), like)
        blank = statistic.allocate(
            len(self.windows), one.batch, detail_for(statistic, self.estimates)
        )
        for array in blank.arrays():
            array.fill(0)
        arrays = wanted_arrays(statistic, one, statistic.finish(blank), self.estimates)
        dims = "track", "window", "time", "component"
        return {
            name: (dims[: array.ndim + 1], array[None].astype(self.dtype))
            for name, array in arrays.items()
        }


def of_samples(
    job: ProcessJob, samples: Samples, layout: TimeAxis, asked: Mapping[Hashable, int]
) -> Variables:
    """The lazy process of tracks that are in memory."""
    length = len(layout.axis)
    if layout.places is None and samples.batch.events is None:
        values = samples.batch.values.reshape(samples.n_tracks, length, -1)
        tracks, times = _spans(job, samples, values.shape, asked, length, job.windows[-1] + 1)
        chunks = lazy.lengths(tracks), lazy.lengths(times), -1
        array = lazy.dask_array().from_array(values, chunks)
        like = _as_samples(values[:1, :1].copy(), samples)
        variables = _in_stretches(job, like, array, tracks, times, _Unread())
    else:
        variables = _in_whole_tracks(job, samples, layout, asked)
    return variables if samples.track_names is not None else _without_track(variables)


def of_lazy_tracks(
    job: ProcessJob, data: LazyTracks, like: Samples, asked: Mapping[Hashable, int], project: bool
) -> Variables:
    """The lazy process of a Dask array. `like` has the components after any projection."""
    values = data.values
    unread = _Unread(data.like.axes, project, condition=True)
    halo = unread.halo(job)
    tracks, times = _spans(job, like, values.shape, asked, max(values.chunks[1]), halo)
    if project and len(times) > 1:
        raise ValueError(
            'project=True needs each track in one chunk. Give chunks={"time": -1} if one fits in '
            "memory, or project the data beforehand."
        )
    array = values.rechunk((lazy.lengths(tracks), lazy.lengths(times), -1))
    variables = _in_stretches(job, like, array, tracks, times, unread)
    return variables if data.track_names is not None else _without_track(variables)


@dataclass(frozen=True)
class _Unread:
    """The steps of reading that are left to the tasks."""

    axes: tuple[int, ...] | None = None  # the components to keep, if not all
    project: bool = False
    condition: bool = False  # whether the model has yet to detrend

    def halo(self, job: ProcessJob) -> int:
        return job.windows[-1] + 1 + (parts_of(job.model).data.reach if self.condition else 0)

    def read(self, values: Any, like: Samples, model: Model) -> Samples:
        """Validate a block (track, time, component), and make it ready for the model."""
        values = checked_values(values)
        if self.axes is not None and len(self.axes) < values.shape[2]:
            values = np.ascontiguousarray(values[..., list(self.axes)])
        samples = _as_samples(values, like)
        if self.project:
            plane = principal_plane(samples.batch.values, samples.track_of_each_row())
            samples = replace(samples, batch=replace(samples.batch, values=plane))
        return parts_of(model).data.conditioned(samples) if self.condition else samples


def _spans(
    job: ProcessJob,
    like: Samples,
    shape: tuple[int, ...],
    asked: Mapping[Hashable, int],
    stored_length: int,
    halo: int,
) -> tuple[list[Span], list[Span]]:
    """The tracks and the times of the chunks. By default a track is cut if it is long, or was."""
    time_bytes = sum(array.nbytes for _, array in job.outline(like).values())
    room = max(lazy.chunk_bytes(job.backend) // time_bytes, 1)  # samples in a chunk
    usual_length = max(min(room, stored_length), _HALOS_PER_CHUNK * halo)
    times = lazy.cut(shape[1], asked.get("time", usual_length))
    length = times[0][1]
    tracks = lazy.cut(shape[0], asked.get("track", max(room // length, 1)))
    if not job.on_device:
        size = time_bytes * length * tracks[0][1]
        checks.fits_in_memory(size, "One chunk of the process", "Give smaller chunks=.")
    return tracks, times


def _in_stretches(
    job: ProcessJob,
    like: Samples,
    array: lazy.LazyArray,
    tracks: list[Span],
    times: list[Span],
    unread: _Unread,
) -> Variables:
    """One task for each chunk of `array`, which also takes the chunks that hold its halo."""
    halo = unread.halo(job)
    length = times[-1][1]
    size = times[0][1]
    settings = job, unread, like.time_steps[0].item(), like.batch.resolution
    name = lazy.task_name("process", array.name, repr(settings))
    tasks = {}
    for j, (start, stop) in enumerate(times):
        low = max(start - halo, 0)
        high = min(stop + halo, length)
        blocks = range(low // size, (high - 1) // size + 1)
        work = partial(_stretch, job, unread, like, blocks[0] * size, (low, high), (start, stop))
        for i, (first_track, _) in enumerate(tracks):
            tasks[name, i, j] = work, first_track, *((array.name, i, k, 0) for k in blocks)
    return _variables_of(job, like, name, tasks, [array], tracks, times)


def _stretch(
    job: ProcessJob,
    unread: _Unread,
    like: Samples,
    origin: int,
    needed: Span,
    kept: Span,
    first_track: int,
    *blocks: Any,
) -> dict[str, Any]:
    """The process at the times `kept`, from successive blocks that begin at the time `origin`."""
    low, high = needed
    parts = []
    for block in blocks:
        parts.append(as_doubles(block[:, max(low - origin, 0) : high - origin])[0])
        origin += block.shape[1]
    try:
        samples = unread.read(
            np.concatenate(parts, axis=1) if len(parts) > 1 else parts[0], like, job.model
        )
    except ValueError as error:
        raise ValueError(f"Counting from track {first_track} and sample {low}: {error}") from None
    variables = job.variables(samples, TimeAxis(samples.times, None))
    own = slice(kept[0] - low, kept[1] - low)
    return {name: array[:, :, own] for name, (_, array) in variables.items()}


def _in_whole_tracks(
    job: ProcessJob, samples: Samples, layout: TimeAxis, asked: Mapping[Hashable, int]
) -> Variables:
    """One task for some whole tracks: those with times of their own, or a train of events."""
    shape = samples.n_tracks, len(layout.axis)
    tracks, times = _spans(job, samples, shape, {**asked, "time": -1}, shape[1], 0)
    batch = samples.batch
    events = None if batch.events is None else batch.events.times
    data = batch.values, batch.bounds, batch.resolution, events, samples.time_steps, layout.places
    name = lazy.task_name("process", repr(job), tracks[0], shape, *data)
    tasks = {}
    for i, (first, stop) in enumerate(tracks):
        rows = slice(batch.bounds[first], batch.bounds[stop])
        own = layout._replace(places=None if layout.places is None else layout.places[rows])
        tasks[name, i, 0] = (partial(_whole_tracks, job, samples.select(first, stop), own),)
    return _variables_of(job, samples, name, tasks, [], tracks, times)


def _whole_tracks(job: ProcessJob, samples: Samples, layout: TimeAxis) -> dict[str, Any]:
    return {name: array for name, (_, array) in job.variables(samples, layout).items()}


def _variables_of(
    job: ProcessJob,
    like: Samples,
    name: str,
    tasks: Mapping[Any, tuple[object, ...]],
    inputs: list[lazy.LazyArray],
    tracks: list[Span],
    times: list[Span],
) -> Variables:
    """A Dask array for each variable, from the tasks (name, i, j) that each give a chunk of all."""
    from dask.highlevelgraph import HighLevelGraph, MaterializedLayer

    shared = HighLevelGraph.from_collections(name, dict(tasks), inputs)
    gpu = lazy.one_gpu(job.backend) if job.on_device else None
    variables: Variables = {}
    for variable, (dims, one) in job.outline(like).items():
        own = f"{variable}-{name}"
        pick = operator.itemgetter(variable)
        component = (0,) * (one.ndim - 3)
        picks = {(own, i, 0, j, *component): (pick, (name, i, j)) for _, i, j in tasks}
        graph = HighLevelGraph(
            {**shared.layers, own: MaterializedLayer(picks)}, {**shared.dependencies, own: {name}}
        )
        chunks = lazy.lengths(tracks), one.shape[1:2], lazy.lengths(times), one.shape[3:]
        meta = lazy.empty_like_chunks(one.ndim, one.dtype, gpu)
        variables[variable] = (
            dims,
            lazy.dask_array().Array(graph, own, chunks[: one.ndim], meta=meta),
        )
    return variables


def _as_samples(values: Any, like: Samples) -> Samples:
    """A block (track, time, component) as tracks with the step and resolution of `like`."""
    n_tracks, length, _ = values.shape
    return Samples(
        Batch.of_equal_tracks(values, like.batch.resolution),
        times=np.arange(length),
        time_starts=np.zeros(n_tracks, np.int64),
        time_steps=np.full(n_tracks, like.time_steps[0]),
        status=np.full(n_tracks, OK, STATUS_DTYPE),
        components=like.components,
    )


def _without_track(variables: Variables) -> Variables:
    return {name: (dims[1:], array[0]) for name, (dims, array) in variables.items()}
