"""The process G of a model on users' data."""

from typing import Any

import xarray as xr
from numpy.typing import ArrayLike

from linwalk_fast import _results
from linwalk_fast._input.samples import Samples
from linwalk_fast._runtime import Runtime
from linwalk_fast.models import Model, _resolve
from linwalk_fast.models._base import Arrays, Windows
from linwalk_kernels.backend import Backend
from linwalk_kernels.jobs import Contrast

_NANOSECONDS = 6  # for one component of one sample in one window
_TRANSFER_SHARE = 0.5  # of that time a GPU spends on copying, and so does not save


def sample_cost(samples: Samples, windows: Windows) -> float:
    return _NANOSECONDS * len(windows) * samples.batch.dim


def backend_for(samples: Samples, windows: Windows, runtime: Runtime) -> Backend:
    return runtime.choose(
        len(samples.batch.values) * sample_cost(samples, windows) * _TRANSFER_SHARE
    )


def contrast_of(
    model: Model,
    samples: Samples,
    windows: Windows,
    backend: Backend,
    runtime: Runtime,
    *,
    full: bool,
) -> Contrast:
    out = model._allocate(len(windows), samples.batch, full=full or model._score_needs_estimates)

    def fill(start: int, stop: int) -> None:
        model._fill(backend, samples.batch, windows, start, stop, out)

    # Each piece refits a double window at its start, so pieces span many.
    size = len(samples.batch.values)
    runtime.spread(
        fill, size, "samples", backend, sample_cost(samples, windows), multiple=8 * windows[-1]
    )
    return model._finish(out)


def process_arrays(model: Model, samples: Samples, contrast: Contrast) -> Arrays:
    return {"G": contrast.G, "score": contrast.score, **model._estimates(contrast, samples)}


def process(
    data: Any,
    windows: ArrayLike | None,
    *,
    model: str | Model = "lw",
    backend: str = "auto",
    step: Any = None,
    project: bool = False,
    threads: int | None = None,
    progress: bool | None = None,
) -> xr.Dataset:
    """Compare the window before each time with the one after it.

    Returns `G(window, time, component)`, `score(window, time)` and the left and right estimates,
    with a leading `track` for a batch. They are NaN where a window overhangs the data or has under
    ¾ of its samples. The arguments are as for `detect`.
    """
    runtime = Runtime.of(backend, threads, progress)
    resolved, samples, windows = _resolve(model)._prepare(data, windows, step, project)
    longest = int(samples.lengths.max())
    sizes = resolved._windows_for(windows, longest, samples.batch.dim, all_fit=not samples.ragged)
    axis, places = _results.time_axis(samples)
    remedy = "Use fewer windows or tracks at a time, or detect, which need not keep it."
    _results.check_process_fits(samples, len(sizes), axis, remedy, 1 if places is None else 2)
    chosen = backend_for(samples, sizes, runtime)
    contrast = contrast_of(resolved, samples, sizes, chosen, runtime, full=True)
    variables = _results.over_time(
        process_arrays(resolved, samples, contrast), samples, axis, places
    )
    if samples.ragged:
        variables["status"] = ("track",), samples.status_for(resolved._shortest(sizes[0]))
    return xr.Dataset(
        variables,
        _results.coordinates(resolved, samples, sizes, axis),
        _results.attrs_of(resolved, chosen.name, **samples.attrs),
    )
