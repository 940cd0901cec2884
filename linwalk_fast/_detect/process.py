"""The process G of a model on users' data."""

from collections.abc import Mapping
from typing import Any

import xarray as xr
from numpy.typing import ArrayLike

from linwalk_fast._core.runtime import Runtime
from linwalk_fast._input.convert import Reading
from linwalk_fast._input.samples import Arrays, Samples
from linwalk_fast._result import assembly
from linwalk_fast._result.units import with_units
from linwalk_fast.models import Model, Statistic, Windows, parts_of, prepare, resolve
from linwalk_kernels.jobs import Contrast, Detail
from linwalk_kernels.protocol import Backend

_NANOSECONDS = 6  # for one component of one sample in one window
_TRANSFER_SHARE = 0.5  # of that time a GPU spends on copying, and so does not save


def sample_cost(samples: Samples, windows: Windows) -> float:
    """Return roughly the nanoseconds that one sample's process takes on one core."""
    return _NANOSECONDS * len(windows) * samples.batch.dim


def backend_for(samples: Samples, windows: Windows, runtime: Runtime) -> Backend:
    """Return the backend for this process. A GPU saves only part of the time, as it must copy."""
    return runtime.choose(
        len(samples.batch.values) * sample_cost(samples, windows) * _TRANSFER_SHARE
    )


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

    def fill(start: int, stop: int) -> None:
        statistic.fill(backend, samples.batch, windows, start, stop, out)

    # Each piece refits a double window at its start, so pieces span many.
    size = len(samples.batch.values)
    runtime.spread(
        fill, size, "samples", backend, sample_cost(samples, windows), multiple=8 * windows[-1]
    )
    return statistic.finish(out)


def process_arrays(statistic: Statistic, samples: Samples, contrast: Contrast) -> Arrays:
    """Return G, the score and both windows' estimates, under their names in a result."""
    return {"G": contrast.G, "score": contrast.score, **statistic.estimates(contrast, samples)}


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
) -> xr.Dataset:
    """Compare the window before each time with the one after it.

    Returns `G(window, time, component)`, the difference between the two in standard errors, and its
    size `score(window, time)`, with a leading `track` for a batch. Each window's own estimates,
    such as `drift_left` and `sigma_right`, come too, unless `estimates=False`, which is faster. All
    are NaN where a window overhangs the data or has under ¾ of its samples. The other arguments are
    as for `detect`.
    """
    runtime = Runtime.of(backend, threads, progress)
    reading = Reading(columns, step, project)
    resolved, samples, asked = prepare(resolve(model), data, windows, reading)
    parts = parts_of(resolved)
    longest = samples.longest
    sizes = parts.windows.for_length(asked, longest, samples.batch.dim, all_fit=not samples.ragged)
    layout = assembly.time_axis(samples)
    remedy = "Use fewer windows or tracks at a time, or detect, which need not keep it."
    copies: float = 1 if layout.places is None else 2  # placing samples on a time axis copies them
    if not estimates:
        copies *= 0.4  # about the share of G and the score
    assembly.check_process_fits(samples, len(sizes), layout.axis, remedy, copies)
    chosen = backend_for(samples, sizes, runtime)
    detail = Detail.ESTIMATES if estimates else Detail.G
    contrast = contrast_of(parts.statistic, samples, sizes, chosen, runtime, detail)
    arrays = {"G": contrast.G, "score": contrast.score}
    if estimates:
        arrays = process_arrays(parts.statistic, samples, contrast)
    variables = assembly.over_time(arrays, samples, layout)
    if samples.ragged:
        variables["status"] = ("track",), samples.status_for(parts.windows.shortest(sizes[0]))
    coords = assembly.coordinates(resolved, samples, sizes) | {"time": layout.axis}
    if samples.track_names is not None:
        coords["track"] = samples.track_names
    attrs = assembly.attrs_of(resolved, chosen.name, **samples.attrs)
    return with_units(xr.Dataset(variables, coords, attrs))
