"""`detect`: validate, calibrate, analyse in chunks, and label the findings."""

from contextlib import closing
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from linwalk_fast import _checks, _results
from linwalk_fast._input.samples import OK, Samples
from linwalk_fast._progress import progress_of
from linwalk_fast._runtime import Runtime, cluster_threads, completed_on_cluster
from linwalk_fast._warnings import InputWarning, ModelWarning, warn
from linwalk_fast.detection import _noise
from linwalk_fast.detection._analysis import Analysis, Chunk, Findings
from linwalk_fast.detection._calibrate import Thresholds, simulate_thresholds
from linwalk_fast.detection._process import backend_for
from linwalk_fast.detection._report import report
from linwalk_fast.models import Model, _resolve
from linwalk_fast.models._base import Windows
from linwalk_fast.null._lookup import Lookup
from linwalk_kernels import parallel
from linwalk_kernels.backend import choose

_CHUNK_SCORES = 2**19  # on a CPU thread: enough to hide Python's share, and within the cache
_CLUSTER_SCALE = 8


def detect(
    data: Any,
    windows: ArrayLike | None = None,
    *,
    model: str | Model = "lw",
    alpha: float = 0.05,
    calibration: str | None = None,
    threshold: float | xr.Dataset | None = None,
    n_paths: int | None = None,
    seed: int | None = 0,
    backend: str = "auto",
    keep_process: bool | None = None,
    block_size: int | None = None,
    correlation: float | None = None,
    explain: bool = True,
    step: Any = None,
    project: bool = False,
    client: Any = None,
    threads: int | None = None,
    progress: bool | None = None,
) -> xr.Dataset:
    """Test for changes, find them, and describe them.

    Parameters
    ----------
    data
        An array (time, component) or (track, time, component), a DataArray, a DataFrame of tracks
        or a `movement` dataset; a 1-D series; for "rate", event times. NaN marks a missing sample,
        and those at either end shorten a track.
    windows
        Window sizes in samples, or for "rate" in the events' unit. None takes the papers' advice.
    model
        "lw", "rw", "direction", "mean", "meanvar", "peaks", "rate", or an object with options.
    alpha
        The chance of any false alarm on one track.
    calibration
        "exact", "limit", "bootstrap" (in blocks of `block_size`) or "ar1" (with `correlation`,
        estimated if not given). None is the model's default.
    threshold
        A number, or a result of `threshold` or `quantile_table`, to use without simulating.
        p-values are then NaN.
    n_paths, seed, backend, threads, progress
        As for `null_maxima`.
    keep_process
        Whether to return `G`, `score` and the data. By default only for a single track.
    explain
        For tracks: refine each change, name its kind, and check the noise.
    step
        The spacing of a grid for uneven times; the sample nearest each point is kept.
    project
        Use each track's first two principal components.
    client
        A Dask `distributed.Client` over which to spread the tracks.

    Returns
    -------
    A Dataset with `statistic`, `threshold`, `p_value` and `rejected`, and variables on `change`
    and `segment`. In a batch, a track that cannot be tested has a `status` that says why.
    docs/results.md lists every variable.
    """
    runtime, alpha = Runtime.of(backend, threads, progress), _checks.probability("alpha", alpha)
    resolved = _resolve(model)
    table = Lookup(threshold) if isinstance(threshold, xr.Dataset) else None
    if table:
        resolved, windows = table.adopt(resolved, windows)
    how = resolved._calibration(calibration, seed, block_size, correlation)
    if client is not None:
        cluster_threads(client)
    resolved, samples, windows = resolved._prepare(data, windows, step, project)
    samples, sizes = _with_windows(resolved, samples, windows)
    keep = samples.tracks is None if keep_process is None else keep_process
    layout = _results.time_axis(samples) if keep else None
    if layout:
        copies = 1 + (samples.count > 1) + (layout[1] is not None)
        _results.check_process_fits(
            samples, len(sizes), layout[0], "Use keep_process=False.", copies
        )

    scores = 8 * len(sizes) * int(samples.lengths.max())
    _checks.fits_in_memory(scores, "The longest track's scores", "Use fewer windows.")

    if table:
        table.check_calibration(calibration, how.correlation)
        values = table.thresholds(resolved, samples.batch.dim, sizes, alpha, samples.lengths)
        samples, thresholds = _from_table(samples, values, table)
    elif threshold is not None:
        value = _checks.finite("threshold", threshold)
        if value < 0:
            raise ValueError(f"threshold must not be negative; got {value:g}.")
        attrs = {"calibration": "given", "seed": how.seed, "n_paths": 0}
        thresholds = Thresholds(np.where(samples.status == OK, value, np.nan), attrs)
    else:
        # With a cluster, the backend that was named is the workers'; this machine may lack it.
        here = runtime if client is None or backend == "cpu" else replace(runtime, backend="auto")
        thresholds = simulate_thresholds(resolved, samples, sizes, how, alpha, n_paths, here)

    analysis = Analysis(resolved, sizes, runtime, keep, explain)
    findings = _analyse(analysis, samples, thresholds, client)
    samples = _mark_sparse(samples, findings)
    _warn_once(resolved, samples, findings.tracks | thresholds.estimates, sizes)
    return report(resolved, samples, sizes, alpha, thresholds, findings, layout)


def _with_windows(model: Model, samples: Samples, windows: Any) -> tuple[Samples, Windows]:
    """Trim the tracks, settle the windows, and mark the tracks that are too short for all."""
    dim, trimmed = samples.batch.dim, samples.trimmed()
    if windows is not None and not samples.ragged:
        model._windows_for(windows, int(samples.lengths.max()), dim)
    longest = int(trimmed.lengths.max())
    if not longest and not samples.ragged:
        raise ValueError("Every sample is missing (NaN).")
    sizes = model._windows_for(windows, longest, dim, all_fit=False)
    if not samples.ragged:
        model._windows_for(model._in_units(np.array(sizes[:1])), longest, dim)
    return replace(trimmed, status=trimmed.status_for(model._shortest(sizes[0]))), sizes


def _from_table(samples: Samples, values: Any, table: Lookup) -> tuple[Samples, Thresholds]:
    usable = samples.status == OK
    beyond = usable & np.isnan(values)
    if beyond.any() and (beyond == usable).all():
        raise ValueError(
            f"The table has no length that reaches the data's {samples.lengths[beyond].min():,} "
            "samples. Make a longer one, or leave it out."
        )
    attrs = {
        k: table.attrs[k]
        for k in ("calibration", "seed", "n_paths", "correlation")
        if k in table.attrs
    }
    estimates = {}
    if "correlation" in attrs:
        estimates["ar1_coefficient"] = np.full(samples.count, attrs["correlation"])
    thresholds = Thresholds(np.where(usable, values, np.nan), attrs, estimates)
    return replace(samples, status=np.where(beyond, "beyond_table", samples.status)), thresholds


def _analyse(analysis: Analysis, samples: Samples, thresholds: Thresholds, client: Any) -> Findings:
    runtime, bounds = analysis.runtime, samples.batch.bounds
    if client is None:
        backend = backend_for(samples, analysis.windows, runtime)
        runtime, scale = replace(runtime, backend=backend.name), backend.buffer_scale
    else:
        scale = _CLUSTER_SCALE
    size = _CHUNK_SCORES * scale // len(analysis.windows)
    edges = np.searchsorted(bounds[:-1], np.arange(size, bounds[-1], size))
    spans = list(pairwise(np.unique([0, *edges, samples.count]).tolist()))
    phi = thresholds.estimates.get("ar1_coefficient")
    chunks = (
        Chunk(a, samples.select(a, b), thresholds.values[a:b], None if phi is None else phi[a:b])
        for a, b in spans
    )
    if len(spans) == 1 and client is None:
        return replace(analysis, runtime=runtime)(next(chunks))
    serial = replace(analysis, runtime=replace(runtime, threads=1, progress=False))
    if client is None:
        finished = parallel.completed(
            serial, chunks, choose(runtime.backend, 0).workers(runtime.threads)
        )
    else:
        finished = completed_on_cluster(client, serial, chunks)
    parts = {}
    with closing(finished), progress_of(samples.count, "tracks", runtime.progress) as advance:
        for chunk, findings in finished:
            parts[chunk.first_track] = findings
            advance(chunk.samples.count)
    return Findings.join([parts[first] for first, _ in spans])


def _mark_sparse(samples: Samples, findings: Findings) -> Samples:
    sparse = (samples.status == OK) & np.isnan(findings.tracks["statistic"])
    if sparse.any() and samples.tracks is None:
        raise ValueError(
            "The data is too sparse: no time has ¾ of its samples (or three events) in both "
            "windows. Use larger windows, or a coarser grid with step=."
        )
    return replace(samples, status=np.where(sparse, "too_sparse", samples.status))


def _warn_once(model: Model, samples: Samples, tracks: Any, windows: Windows) -> None:
    tested = samples.status == OK
    if not tested.any():
        remedy = " Give smaller windows (--windows)." * ("too_short" in samples.status)
        warn(
            f"No track could be tested: they are {', '.join(np.unique(samples.status))}. The "
            f"smallest window needs {model._shortest(windows[0])} samples; the longest track has "
            f"{samples.lengths.max()}.{remedy}",
            InputWarning,
        )
        return
    tracks = {name: values[tested] for name, values in tracks.items()}
    complaints = _noise.complaints(tracks, model._fit) if "noise_suits" in tracks else []
    if complaints := complaints + model._complaints(tracks):
        warn(" ".join(complaints), ModelWarning)
