"""`detect`: validate, calibrate, analyse in chunks, and label the findings."""

from collections.abc import Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from linwalk_fast._core import checks
from linwalk_fast._core.cluster import Client
from linwalk_fast._core.runtime import Runtime
from linwalk_fast._core.warnings import DamagedAndUnsuitedWarning, InputWarning, ModelWarning, warn
from linwalk_fast._damage.clean import describe_damage
from linwalk_fast._detect import noise
from linwalk_fast._detect.analysis import Analysis
from linwalk_fast._detect.calibrate import Thresholds, simulate_thresholds
from linwalk_fast._detect.contrast import backend_for
from linwalk_fast._input.convert import Reading
from linwalk_fast._input.samples import Arrays, Samples
from linwalk_fast._null.lookup import Lookup, PValues
from linwalk_fast._null.plan import check_sampler
from linwalk_fast._result import assembly
from linwalk_fast._result.chunks import Chunk, Findings, analyse_in_chunks, spans_of
from linwalk_fast._result.report import report, warn_if_nothing_was_tested
from linwalk_fast.models import Model, Parts, Windows, parts_of, prepare, resolve
from linwalk_kernels.arrays import Doubles

_CHUNK_SCORES = 2**19  # on a CPU thread: enough to hide Python's share, and within the cache
_CLUSTER_SCALE = 8  # how many times larger a chunk is on a cluster
_BARELY_TESTED = 0.5  # a share of times with a score below which the user is warned


def detect(
    data: object,
    windows: ArrayLike | None = None,
    *,
    model: str | Model = "lw",
    alpha: float = 0.05,
    calibration: str | None = None,
    threshold: float | xr.Dataset | None = None,
    n_paths: int | None = None,
    seed: checks.Seed = 0,
    backend: str = "auto",
    keep_process: bool | None = None,
    block_size: int | None = None,
    correlation: float | None = None,
    sampler: str | None = None,
    explain: bool = True,
    columns: Mapping[str, Any] | None = None,
    step: object = None,
    project: bool = False,
    client: Client | None = None,
    threads: int | None = None,
    progress: bool | None = None,
) -> xr.Dataset:
    """Test for changes with sliding windows, find them, and describe them.

    This is the published test, which takes the noise to be independent and of one size. For tracks
    that also diffuse, or have uneven times, use `segment`.

    Parameters
    ----------
    data
        A table of tracks (pandas, polars or pyarrow), an array (time, component) or (track, time,
        component), a list of tracks, a DataArray or a `movement` dataset; a 1-D series; for "rate",
        event times. NaN marks a missing sample, and those at either end shorten a track.
    windows
        Window sizes in samples or as durations such as "60s"; for "rate", in the events' unit.
        None takes the model's own, such as 30, 50 and 100 for "lw".
    model
        "lw", "rw", "direction", "mean", "meanvar", "peaks", "rate", or an object with options.
    alpha
        The chance of any false alarm on one track.
    calibration
        "exact", "limit", "bootstrap" (in blocks of `block_size`) or "ar1" (with `correlation`,
        estimated if not given). None is the model's default.
    threshold
        A number, or a result of `threshold` or `quantile_table`, to use without simulating.
        Only a table also gives p-values.
    n_paths, sampler, seed, backend, threads, progress
        As for `threshold`.
    keep_process
        Whether to return `G`, `score` and the data. By default only for a single track.
    explain
        For tracks: refine each change, name its kind, and check the noise.
    columns
        For a table: the header or position of any of "track", "frame", "time", "x", "y", "z",
        "longitude", "latitude" and "value", or None for one that it lacks. `attrs["columns"]` of
        the result says what was taken for what.
    step
        The spacing of a grid for uneven times; the sample nearest each point is kept.
    project
        Use each track's first two principal components.
    client
        A Dask `distributed.Client` over which to spread the null paths and the tracks.

    Returns
    -------
    A Dataset. Each track has its largest score as `statistic`, and `threshold`, `p_value`,
    `rejected` and `share_tested`. Each change has `change_time`, `change_window` and
    `change_score`; for tracks also `change_time_refined` with its interval, `change_kind` and
    `change_angle`. Each segment has `segment_start`, `segment_end` and its speed, mean or rate. A
    batch adds `q_value`, `n_changes`, and a `status` that says why a track could not be tested.
    `tables` turns all this into DataFrames, and `plot.summary` draws it.
    """
    runtime = Runtime.of(backend, threads, progress, client)
    alpha = checks.probability("alpha", alpha)
    resolved = resolve(model)
    asked = windows
    table = Lookup(threshold) if isinstance(threshold, xr.Dataset) else None
    if table:
        resolved, asked = table.adopt(resolved, windows)
    chosen_calibration = parts_of(resolved).nulls.calibration(
        calibration, seed, block_size, correlation
    )
    if check_sampler(sampler) and threshold is not None:
        raise ValueError("With a given threshold nothing is simulated, so give no sampler.")
    resolved, samples, settled = prepare(resolved, data, asked, Reading(columns, step, project))
    parts = parts_of(resolved)
    samples, sizes = _settle_windows(parts, samples, settled)

    # Refuse what would not fit in memory, before any simulation.
    keep = samples.track_names is None if keep_process is None else keep_process
    layout = assembly.time_axis(samples) if keep else None
    if layout:
        # The chunks' processes, those joined, and those placed on a common time axis.
        copies = 1
        if samples.n_tracks > 1:
            copies += 1
        if layout.places is not None:
            copies += 1
        assembly.check_process_fits(
            samples, len(sizes), layout.axis, "Use keep_process=False.", copies
        )
    scores = 8 * len(sizes) * samples.longest
    checks.fits_in_memory(scores, "The longest track's scores", "Use fewer windows.")

    if table:
        table.check_calibration(calibration, chosen_calibration.correlation)
        values, tail = table.thresholds(resolved, samples.batch.dim, sizes, alpha, samples.lengths)
        samples, thresholds = _thresholds_from_table(samples, values, tail, table)
    elif threshold is not None:
        value = checks.finite("threshold", threshold)
        if value < 0:
            raise ValueError(f"threshold must not be negative; got {value:g}.")
        attrs = {"calibration": "given", "seed": chosen_calibration.seed, "n_paths": 0}
        thresholds = Thresholds(np.where(samples.ok, value, np.nan), attrs)
    else:
        thresholds = simulate_thresholds(
            parts, samples, sizes, chosen_calibration, alpha, n_paths, sampler, runtime
        )

    findings = _analyse_all_tracks(
        Analysis(resolved, sizes, runtime, keep, explain), samples, thresholds, client
    )
    statistic = findings.tracks["_statistic"]
    samples = _mark_sparse(samples, statistic)
    tested = samples.ok
    for name, values in thresholds.estimates.items():
        findings.tracks[name] = np.where(tested, values, np.nan)
    _warn_once(parts, samples, findings.tracks, sizes, runtime.threads)
    verdicts = {
        "statistic": statistic,
        "threshold": np.where(tested, thresholds.values, np.nan),
        "p_value": thresholds.p_values(statistic, alpha),
        "rejected": statistic > thresholds.values,
    }
    backends = ",".join(sorted(findings.backends | thresholds.backends))
    return report(
        samples,
        verdicts,
        findings,
        assembly.attrs_of(resolved, backends, alpha=alpha, **thresholds.attrs, **samples.attrs),
        coords=assembly.coordinates(resolved, samples, sizes),
        layout=layout,
        data_dim=assembly.data_dim(resolved, samples),
    )


def _settle_windows(parts: Parts, samples: Samples, windows: object) -> tuple[Samples, Windows]:
    """Trim the tracks, choose the windows, and mark the tracks that are too short for all.

    A ragged batch may hold such tracks. Otherwise, windows that do not fit raise ValueError.
    """
    dim = samples.batch.dim
    trimmed = samples.trimmed()
    rules = parts.windows
    longest = trimmed.longest
    all_fit = windows is not None and not samples.ragged
    sizes = rules.for_length(windows, samples.longest if all_fit else longest, dim, all_fit=all_fit)
    if not longest and not samples.ragged:
        raise ValueError("Every sample is missing (NaN).")
    if not samples.ragged and rules.shortest(sizes[0]) > longest:
        # This raises the error that says which windows would fit.
        rules.for_length(rules.in_units(sizes[:1]), longest, dim)
    status = trimmed.status_for(rules.shortest(sizes[0]))
    if status is not trimmed.status:
        trimmed = replace(trimmed, status=status)
    return trimmed, sizes


def _thresholds_from_table(
    samples: Samples, values: Doubles, tail: PValues | None, table: Lookup
) -> tuple[Samples, Thresholds]:
    """Return the samples, with tracks longer than the table marked, and their thresholds.

    `values` are the thresholds read from it, NaN beyond its last length. If no track is within it,
    raise ValueError.
    """
    usable = samples.ok
    beyond = usable & np.isnan(values)
    if beyond.any() and (beyond == usable).all():
        raise ValueError(
            f"The table has no length that reaches the data's {samples.lengths[beyond].min():,} "
            "samples. Make a longer one, or leave it out."
        )
    attrs = {
        k: table.attrs[k]
        for k in ("calibration", "seed", "n_paths", "correlation", "sampler")
        if k in table.attrs
    }
    estimates = {}
    if "correlation" in attrs:
        estimates["ar1_coefficient"] = np.full(samples.n_tracks, attrs["correlation"])
    thresholds = Thresholds(np.where(usable, values, np.nan), attrs, estimates, tail=tail)
    return replace(samples, status=np.where(beyond, "beyond_table", samples.status)), thresholds


def _analyse_all_tracks(
    analysis: Analysis, samples: Samples, thresholds: Thresholds, client: Client | None
) -> Findings:
    """Run the analysis over all tracks, in chunks on threads or on a Dask cluster."""
    runtime = analysis.runtime
    scale = _CLUSTER_SCALE
    workers = 1
    chosen = runtime.backend
    session: AbstractContextManager[None] = nullcontext()
    if client is None:
        backend = backend_for(samples, analysis.windows, runtime)
        scale = backend.buffer_scale
        workers = backend.workers(runtime.threads)
        session = backend.session()
        chosen = backend.name
    spans = spans_of(samples, _CHUNK_SCORES * scale // len(analysis.windows))
    given = {"threshold": thresholds.values, **thresholds.estimates}
    if len(spans) == 1 and client is None:  # its samples are spread over the threads instead
        return analysis(Chunk(0, samples, given))
    serial = replace(analysis, runtime=Runtime(chosen, threads=1, progress=False))
    with session:
        return analyse_in_chunks(
            serial, samples, given, spans, workers=workers, client=client, progress=runtime.progress
        )


def _mark_sparse(samples: Samples, statistic: Doubles) -> Samples:
    """Mark the tracks whose gaps left no score as "too_sparse"; raise if it is a lone one."""
    sparse = samples.ok & np.isnan(statistic)
    if not sparse.any():
        return samples
    if samples.track_names is None:
        raise ValueError(
            "The data is too sparse: no time has ¾ of its samples (or three events) in both "
            "windows. Use segment, larger windows, or a coarser grid with step=."
        )
    return replace(samples, status=np.where(sparse, "too_sparse", samples.status))


def _warn_once(
    parts: Parts, samples: Samples, tracks: Arrays, windows: Windows, threads: int
) -> None:
    """Warn of tracks that were not or barely tested, of damage, and of broken assumptions.

    Each warning covers the whole batch. `tracks` holds the findings' variables on `track`.
    """
    if not samples.ok.all():
        short = samples.lengths[samples.status == "too_short"].max(initial=0)
        needs = (
            f"the smallest window needs {parts.windows.shortest(windows[0])} samples, and the "
            f"longest has {short}. Use segment, or give smaller windows (--windows)"
        )
        if warn_if_nothing_was_tested(samples, needs):
            return
        tracks = {name: values[samples.ok] for name, values in tracks.items()}

    shares = tracks["share_tested"][tracks["share_tested"] < _BARELY_TESTED]
    if len(shares):
        which = f"{len(shares):,} tracks were" if samples.n_tracks > 1 else "The data was"
        remedy = (
            "Use larger windows" if parts.data.kind == "events" else "segment has no such limit"
        )
        warn(
            f"{which} barely tested: gaps leave only {np.median(shares):.0%} of the times with a "
            f"score (see share_tested), and a change elsewhere would be missed. {remedy}.",
            InputWarning,
        )
    complaints = noise.complaints(tracks, parts.statistic.fit) if "noise_suits" in tracks else []
    complaints += parts.description.complaints(tracks)
    kind = parts.data.kind
    category: type[Warning] = ModelWarning
    damage = None
    if kind != "events":
        damage = describe_damage(samples, moves=kind == "tracks", threads=threads)
    if damage:
        category = DamagedAndUnsuitedWarning if complaints else InputWarning
        remedy = "detect takes it for real, and may find changes there; segment leaves it out."
        complaints.insert(0, f"{damage} {remedy}")
    if complaints:
        warn(" ".join(complaints), category)
