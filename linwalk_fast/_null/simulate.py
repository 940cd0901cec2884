"""Null paths, null maxima and thresholds for one length and window set."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from linwalk_fast._core import checks, lazy
from linwalk_fast._core.runtime import Runtime
from linwalk_fast._null import in_chunks, quantiles
from linwalk_fast._null.maxima import maxima_of, simulate, tail_of
from linwalk_fast._null.plan import check_reached, plan
from linwalk_fast._result.assembly import attrs_of, window_label
from linwalk_fast.models import Model, for_windows, parts_of
from linwalk_kernels.jobs import Cells

_PATH_DIMS = ("path", "window", "time", "component")


@dataclass(frozen=True)
class _Request:
    """The validated model, dimension, length and windows of one simulation."""

    model: Model
    dim: int
    cells: Cells

    @classmethod
    def of(cls, model: str | Model, length: object, windows: object, dim: object) -> "_Request":
        """Validate the user's arguments, and turn the length and the windows into samples."""
        resolved = for_windows(model, checks.several("windows", windows))
        parts = parts_of(resolved)
        dim = parts.data.dim(dim)
        samples = parts.windows.length_in_samples(length)
        sizes = parts.windows.for_length(windows, samples, dim)
        return cls(resolved, dim, Cells((samples,), (sizes,)))

    def attrs(self, backend: str, **more: Any) -> dict[str, Any]:
        """Return a result's attributes, with the length and the windows in the user's unit."""
        length = parts_of(self.model).windows.length_in_units(self.cells.lengths[0]).item()
        windows = window_label(parts_of(self.model).windows.in_units(np.array(self.cells.windows)))
        return attrs_of(self.model, backend, length=length, windows=windows, dim=self.dim, **more)


def null_paths(
    length: float,
    windows: ArrayLike | None,
    *,
    model: str | Model = "lw",
    dim: int | None = None,
    n_paths: int = 1000,
    seed: checks.Seed = 0,
    backend: str = "auto",
    threads: int | None = None,
    progress: bool | None = None,
    chunks: lazy.Chunks = None,
    on_device: bool = False,
) -> xr.Dataset:
    """Simulate Γ: what the G of `process` is on data without changes, if their variance is known.

    Returns `Gamma(path, window, time, component)` in float32, NaN where a window does not fit.
    A path depends only on `seed` and its number, and a short one is the start of a long one.
    For "direction" it is the Γ of the walk beneath.

    With `chunks`, "auto" or a dict such as `{"path": 1000}`, `Gamma` is a Dask array whose paths
    are simulated when needed. `on_device=True` leaves it on the one GPU that `backend` names, as a
    CuPy array.
    """
    request = _Request.of(model, length, windows, dim)
    runtime = Runtime.of(backend, threads, progress)
    n_paths = checks.whole("n_paths", n_paths, 1)
    cells = request.cells
    job = parts_of(request.model).nulls.gamma(request.dim, checks.seed(seed))
    shape = in_chunks.path_shape(job, cells)
    cost = n_paths * in_chunks.path_cost(job, cells)
    cuts = {} if chunks is None else lazy.asked_sizes(chunks, _PATH_DIMS)
    if on_device:
        lazy.one_gpu(runtime.backend)
    elif chunks is None:
        remedy = 'Ask for fewer, use null_maxima, or give chunks="auto" to make them as needed.'
        checks.fits_in_memory(4 * n_paths * math.prod(shape), f"{n_paths:,} paths", remedy)
    if chunks is None:
        used = runtime.choose(cost).name
        runtime = replace(runtime, backend=used)
        gamma = in_chunks.paths_between(request.model, job, cells, runtime, on_device, 0, n_paths)
    else:
        used = lazy.backend_name(runtime, cost)
        gamma = in_chunks.lazy_paths(
            request.model, job, cells, n_paths, cuts.get("path"), used, bool(on_device)
        )
    result = xr.Dataset(
        {"Gamma": (_PATH_DIMS, gamma)},
        {
            "window": parts_of(request.model).windows.in_units(np.array(cells.windows)),
            "time": parts_of(request.model).windows.times(shape[1]),
            "component": parts_of(request.model).nulls.gamma_components(job.dim),
        },
        request.attrs(used, calibration="limit", seed=job.seed, n_paths=n_paths),
    )
    return lazy.cut_as_asked(result, cuts) if cuts else result


def null_maxima(
    length: float,
    windows: ArrayLike | None,
    *,
    model: str | Model = "lw",
    dim: int | None = None,
    calibration: str | None = None,
    n_paths: int | None = None,
    seed: checks.Seed = 0,
    backend: str = "auto",
    correlation: float | None = None,
    threads: int | None = None,
    progress: bool | None = None,
    chunks: lazy.Chunks = None,
) -> xr.Dataset:
    """Simulate the statistic without changes: `maximum(path)`, over all times and windows.

    `length` and `windows` count samples, and `dim` is the number of coordinates. `backend` is
    "cpu", "cuda", "cuda:1", "cuda:0,2", "cuda:all", or "auto", which takes a GPU for large jobs.
    The same `seed`, a whole number or a NumPy Generator, gives the same paths on all of them.
    `threads` defaults to all, and `progress` to showing it for long jobs.

    `calibration` is "limit" (Γ), "exact" (G on Gaussian noise) or "ar1" (G on AR(1) noise with
    coefficient `correlation`); None is the model's default. `n_paths=None` is 100,000, or fewer
    for very long paths. No path is stored. With `chunks`, as for `null_paths`, the maxima are lazy.
    """
    request = _Request.of(model, length, windows, dim)
    runtime = Runtime.of(backend, threads, progress)
    how = parts_of(request.model).nulls.calibration(calibration, seed, correlation=correlation)
    null = parts_of(request.model).nulls.without_data(how, request.dim)
    n_paths = quantiles.paths_for(n_paths, null.cost(request.cells))
    cost = n_paths * null.cost(request.cells)
    if chunks is None:
        chosen = runtime.choose(cost)
        used = chosen.name
        maxima = simulate(null, request.cells, n_paths, chosen, runtime)
    else:
        size = lazy.asked_sizes(chunks, ["path"]).get("path")
        used = lazy.backend_name(runtime, cost)
        maxima = in_chunks.lazy_maxima(null, request.cells, n_paths, size, used)
    attrs = request.attrs(used, **how.attrs, n_paths=n_paths)
    return xr.Dataset({"maximum": ("path", maxima)}, attrs=attrs)


def threshold(
    length: float,
    windows: ArrayLike | None,
    *,
    alpha: ArrayLike = 0.05,
    model: str | Model = "lw",
    dim: int | None = None,
    calibration: str | None = None,
    n_paths: int | None = None,
    seed: checks.Seed = 0,
    backend: str = "auto",
    correlation: float | None = None,
    sampler: str | None = None,
    threads: int | None = None,
    progress: bool | None = None,
) -> xr.Dataset:
    """The score that a track without changes exceeds with probability α.

    `sampler="plain"` takes a quantile of `null_maxima`, which explains the other arguments.
    `"importance"` plants high scores in the paths and weights them, so that any α down to 10⁻¹²,
    and any length, take a fraction of a second. It serves the calibrations "limit" and "exact",
    but not "direction", nor "meanvar" with "exact". None is "plain", unless α is too small for that
    or the length too great.

    Returns `threshold` and its Monte Carlo standard error `threshold_error`, over `alpha` when
    several are given. The maxima are kept, so a repeated call or another α costs nothing.
    """
    request = _Request.of(model, length, windows, dim)
    runtime = Runtime.of(backend, threads, progress)
    how = parts_of(request.model).nulls.calibration(calibration, seed, correlation=correlation)
    null = parts_of(request.model).nulls.without_data(how, request.dim)
    alphas = quantiles.levels(alpha)
    chosen = plan([(null, request.cells)], alphas, n_paths, sampler)
    length = request.cells.lengths[0]
    if chosen.weighted:
        tail, used = tail_of(null, request.cells, alphas, chosen.n_paths, runtime)
        values, errors = tail.thresholds(length, alphas)
        check_reached(values, chosen.n_paths)
    else:
        ranks = [quantiles.rank_of(level, chosen.n_paths) for level in alphas]
        sample, used = maxima_of(null, request.cells, chosen.n_paths, runtime)
        values = np.concatenate([sample.largest(rank) for rank in ranks])
        errors = np.concatenate(
            [quantiles.threshold_error(sample.largest, rank, chosen.n_paths) for rank in ranks]
        )
    result = xr.Dataset(
        {"threshold": ("alpha", values), "threshold_error": ("alpha", errors)},
        {"alpha": alphas},
        request.attrs(used, **how.attrs, **chosen.attrs),
    )
    return result.isel(alpha=0) if np.ndim(alpha) == 0 else result
