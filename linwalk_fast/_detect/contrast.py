"""The contrast of left and right windows on tracks in memory, for `process` and `detect`."""

from dataclasses import replace

import numpy as np

from linwalk_fast._core.lazy import one_gpu
from linwalk_fast._core.progress import progress_of
from linwalk_fast._core.runtime import Runtime
from linwalk_fast._input.samples import Arrays, Samples
from linwalk_fast._result import assembly
from linwalk_fast._result.chunks import spans_of
from linwalk_fast.models import Statistic, Windows
from linwalk_kernels import parallel
from linwalk_kernels.jobs import Batch, Contrast, Detail
from linwalk_kernels.protocol import Backend

_NANOSECONDS = 6  # for one component of one sample in one window
_TRANSFER_SHARE = 0.5  # of that time a GPU spends on copying, and so does not save
# Of a backend's usual task, this much is computed before it is rounded. On a CPU its float64 values
# then take a few MB, which stay in cache and are reused by malloc.
_SHARE_OF_TASK = 1 / 16


def sample_cost(samples: Samples, windows: Windows) -> float:
    """Return roughly the nanoseconds that one sample's process takes on one core."""
    return _NANOSECONDS * len(windows) * samples.batch.dim


def host_cost(n_values: int, windows: Windows) -> float:
    """Return the nanoseconds that a GPU would save: only part of the time, as it must copy."""
    return n_values * _NANOSECONDS * len(windows) * _TRANSFER_SHARE


def backend_for(samples: Samples, windows: Windows, runtime: Runtime) -> Backend:
    """Return the backend for this process."""
    return runtime.choose(host_cost(samples.batch.values.size, windows))


def contrast_of(
    statistic: Statistic,
    samples: Samples,
    windows: Windows,
    backend: Backend,
    runtime: Runtime,
    detail: Detail,
) -> Contrast:
    """Compute the statistic's process for all samples, in pieces spread over the threads."""
    out = statistic.allocate(len(windows), samples.batch, max(detail, statistic.score_needs))
    _fill(statistic, samples, windows, backend, runtime, out)
    return statistic.finish(out)


def _fill(
    statistic: Statistic,
    samples: Samples,
    windows: Windows,
    backend: Backend,
    runtime: Runtime,
    out: Contrast,
) -> None:
    """Have the kernels fill `out`, in pieces spread over the threads."""

    def fill(start: int, stop: int) -> None:
        statistic.fill(backend, samples.batch, windows, start, stop, out)

    # Each piece refits a double window at its start, so pieces span many.
    size = len(samples.batch.values)
    runtime.spread(
        fill, size, "samples", backend, sample_cost(samples, windows), multiple=8 * windows[-1]
    )


def process_arrays(statistic: Statistic, samples: Samples, contrast: Contrast) -> Arrays:
    """Return G, the score and both windows' estimates, under their names in a result."""
    return {"G": contrast.G, "score": contrast.score, **statistic.estimates(contrast, samples)}


def process_variables(
    statistic: Statistic,
    samples: Samples,
    windows: Windows,
    layout: assembly.TimeAxis,
    runtime: Runtime,
    estimates: bool,
    on_device: bool,
    dtype: str,
) -> assembly.Variables:
    """Compute the variables of `process` on the backend that the runtime names."""
    if not on_device and dtype != "float64":
        rounded = _rounded_process(statistic, samples, windows, runtime, estimates, dtype)
        return assembly.over_time(rounded, samples, layout)
    detail = detail_for(statistic, estimates)

    def laid_out(contrast: Contrast) -> assembly.Variables:
        arrays = wanted_arrays(statistic, samples, contrast, estimates)
        arrays = {name: array.astype(dtype, copy=False) for name, array in arrays.items()}
        return assembly.over_time(arrays, samples, layout)

    if not on_device:
        backend = backend_for(samples, windows, runtime)
        return laid_out(contrast_of(statistic, samples, windows, backend, runtime, detail))

    gpu = one_gpu(runtime.backend)
    one_sample = Batch.of_equal_tracks(np.empty((1, 1, samples.batch.dim)))
    shapes = [
        array.shape for array in statistic.allocate(len(windows), one_sample, detail).arrays()
    ]
    size = len(samples.batch.values)
    out = Contrast(*(gpu.result_array((w, n * size, *rest), np.float64) for w, n, *rest in shapes))
    _fill(statistic, samples, windows, gpu, runtime, out)
    return gpu.on_results(lambda: laid_out(statistic.finish(out)))


def detail_for(statistic: Statistic, estimates: bool) -> Detail:
    """Return how much the kernels must compute for `process`."""
    return max(Detail.ESTIMATES if estimates else Detail.G, statistic.score_needs)


def wanted_arrays(
    statistic: Statistic, samples: Samples, contrast: Contrast, estimates: bool
) -> Arrays:
    """Return G and the score, with the estimates if they are wanted."""
    if estimates:
        return process_arrays(statistic, samples, contrast)
    return {"G": contrast.G, "score": contrast.score}


def _rounded_process(
    statistic: Statistic,
    samples: Samples,
    windows: Windows,
    runtime: Runtime,
    estimates: bool,
    dtype: str,
) -> Arrays:
    """Return the process as (window, sample[, component]), rounded to `dtype` from float64.

    A few whole tracks are computed at a time, so that the batch never exists in float64.
    """
    backend = backend_for(samples, windows, runtime)
    detail = detail_for(statistic, estimates)
    bounds = samples.batch.bounds

    def arrays_of(first: int, stop: int, threads: int) -> Arrays:
        own = samples.select(first, stop)
        silent = replace(runtime, threads=threads, progress=False)
        contrast = contrast_of(statistic, own, windows, backend, silent, detail)
        return wanted_arrays(statistic, own, contrast, estimates)

    span_size = _SHARE_OF_TASK * backend.grain / sample_cost(samples, windows)
    first_span, *spans = spans_of(samples, max(int(span_size), 1))
    first_arrays = arrays_of(*first_span, runtime.threads)
    rounded = {}
    for name in list(first_arrays):  # one at a time, as a single long track fills them all
        array = first_arrays.pop(name)
        rounded[name] = np.empty((len(array), bounds[-1], *array.shape[2:]), dtype)
        rounded[name][:, : bounds[first_span[1]]] = array
    del array

    def compute(first: int, stop: int) -> None:
        for name, array in arrays_of(first, stop, 1).items():
            rounded[name][:, bounds[first] : bounds[stop]] = array

    with progress_of(samples.n_tracks, "tracks", runtime.progress, first_span[1]) as advance:
        parallel.run(compute, spans, backend.workers(runtime.threads), advance)
    return rounded
