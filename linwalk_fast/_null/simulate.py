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
    """Simulate the process Γ of tracks that have no change.

    Γ is what the G of `process` would be on such tracks if the size of their noise were known. G
    approaches it for long windows. A path depends only on the seed and its own number, and a short
    path is the beginning of a longer one.

    Parameters
    ----------
    length : int or float
        The number of samples in a track. For "rate", the duration of the recording.
    windows : int, sequence of int, or None
        The sizes of the windows, in samples. For "rate", they are durations in the unit of
        `length`. None takes the model's default windows, which "rate" lacks here.
    model : str or Model
        The test, as in `detect`: "lw", "rw" or "direction" for tracks, "mean", "meanvar" or "peaks"
        for series, "rate" for event times, or a `Model` with options. For "direction", the result
        is the Γ of the walk that it assumes.
    dim : int, optional
        The number of coordinates of each sample. The default is 2 for tracks and 1 for series.
    n_paths : int
        The number of paths to simulate.
    seed : int, numpy.random.Generator or None
        The seed of the random numbers. The same seed gives the same null paths on every backend.
        None draws a fresh one.
    backend : str
        Where to compute: "cpu", "cuda" for a GPU, "cuda:1" or "cuda:0,2" for certain GPUs,
        "cuda:all" for all of them, or "auto", which takes a GPU for large jobs.
    threads : int, optional
        The number of CPU threads. By default all that are available are used.
    progress : bool, optional
        Whether to show the progress. By default only long jobs in a terminal or notebook do.
    chunks : "auto" or dict, optional
        Return a Dask array, whose paths are simulated only when needed, in chunks such as `{"path":
        1000}`.
    on_device : bool
        Whether to leave the result on the GPU, as CuPy arrays. `backend` must then name one GPU,
        such as "cuda".

    Returns
    -------
    xarray.Dataset
        `Gamma(path, window, time, component)` in float32. It is NaN where a window reaches beyond
        the track.

    See Also
    --------
    null_maxima : Keep only the largest score of each path.
    process : Compute G on data.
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
    """Simulate the largest score of tracks that have no change.

    The largest score over all times and windows is the statistic of `detect`. The paths themselves
    are not stored, so very many can be simulated.

    Parameters
    ----------
    length : int or float
        The number of samples in a track. For "rate", the duration of the recording.
    windows : int, sequence of int, or None
        The sizes of the windows, in samples. For "rate", they are durations in the unit of
        `length`. None takes the model's default windows, which "rate" lacks here.
    model : str or Model
        The test, as in `detect`: "lw", "rw" or "direction" for tracks, "mean", "meanvar" or "peaks"
        for series, "rate" for event times, or a `Model` with options.
    dim : int, optional
        The number of coordinates of each sample. The default is 2 for tracks and 1 for series.
    calibration : str, optional
        What to simulate: "exact" for the process G on Gaussian noise, "limit" for Γ, which is G
        with the noise level known, or "ar1" for G on noise that is correlated in time. The default
        is "exact", but "limit" for "meanvar" and "rate".
    n_paths : int, optional
        The number of tracks without a change to simulate. The default is 100,000, or fewer if they
        are very long.
    seed : int, numpy.random.Generator or None
        The seed of the random numbers. The same seed gives the same null paths on every backend.
        None draws a fresh one.
    backend : str
        Where to compute: "cpu", "cuda" for a GPU, "cuda:1" or "cuda:0,2" for certain GPUs,
        "cuda:all" for all of them, or "auto", which takes a GPU for large jobs.
    correlation : float, optional
        The correlation between the noise of successive samples, which `calibration="ar1"` needs.
    threads : int, optional
        The number of CPU threads. By default all that are available are used.
    progress : bool, optional
        Whether to show the progress. By default only long jobs in a terminal or notebook do.
    chunks : "auto" or dict, optional
        Return a Dask array, whose maxima are simulated only when needed, in chunks such as
        `{"path": 1000}`.

    Returns
    -------
    xarray.Dataset
        `maximum(path)`, the largest score of each path.

    See Also
    --------
    threshold : Quantiles of these maxima.
    null_paths : The whole paths.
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
    """Simulate the score that a track without a change exceeds with the probability alpha.

    The simulated maxima are kept in memory, so a repeated call, or one with another alpha, takes no
    time. `clear_cache` frees them.

    Parameters
    ----------
    length : int or float
        The number of samples in a track. For "rate", the duration of the recording.
    windows : int, sequence of int, or None
        The sizes of the windows, in samples. For "rate", they are durations in the unit of
        `length`. None takes the model's default windows, which "rate" lacks here.
    alpha : float or sequence of float
        The probability of any false alarm on one track, or several such levels.
    model : str or Model
        The test, as in `detect`: "lw", "rw" or "direction" for tracks, "mean", "meanvar" or "peaks"
        for series, "rate" for event times, or a `Model` with options.
    dim : int, optional
        The number of coordinates of each sample. The default is 2 for tracks and 1 for series.
    calibration : str, optional
        What to simulate: "exact" for the process G on Gaussian noise, "limit" for Γ, which is G
        with the noise level known, or "ar1" for G on noise that is correlated in time. The default
        is "exact", but "limit" for "meanvar" and "rate".
    n_paths : int, optional
        The number of tracks without a change to simulate. The default is 100,000, or fewer if they
        are very long or weighted.
    seed : int, numpy.random.Generator or None
        The seed of the random numbers. The same seed gives the same null paths on every backend.
        None draws a fresh one.
    backend : str
        Where to compute: "cpu", "cuda" for a GPU, "cuda:1" or "cuda:0,2" for certain GPUs,
        "cuda:all" for all of them, or "auto", which takes a GPU for large jobs.
    correlation : float, optional
        The correlation between the noise of successive samples, which `calibration="ar1"` needs.
    sampler : {"plain", "importance"}, optional
        "plain" takes a quantile of `null_maxima`. "importance" plants a high score in each path,
        and weights the paths to make up for that. It reaches any alpha down to 10⁻¹², and any
        length, in a fraction of a second for windows of up to about 100 samples. It works with the
        calibrations "limit" and "exact", but not for the model "direction", nor for "meanvar" with
        "exact". The default is "plain", unless alpha is too small or the length too great for it.
    threads : int, optional
        The number of CPU threads. By default all that are available are used.
    progress : bool, optional
        Whether to show the progress. By default only long jobs in a terminal or notebook do.

    Returns
    -------
    xarray.Dataset
        `threshold`, and `threshold_error`, the standard error that comes from simulating a finite
        number of paths. They have the dimension `alpha` if several levels were given.

    See Also
    --------
    quantile_table : Thresholds for many lengths and sets of windows at once.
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
