"""`detect`: validate, calibrate, analyse in chunks, and label the findings."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from linwalk_fast._batch.batch import Prepared, TrackBatch
from linwalk_fast._batch.opening import parted_batch
from linwalk_fast._batch.tasks import Recipe
from linwalk_fast._batch.whole import WholeBatch
from linwalk_fast._core import checks
from linwalk_fast._core.cluster import Client
from linwalk_fast._core.files import StrPath
from linwalk_fast._core.runtime import Runtime
from linwalk_fast._core.warnings import DamagedAndUnsuitedWarning, InputWarning, ModelWarning, warn
from linwalk_fast._damage.clean import damage_in_words
from linwalk_fast._detect import noise
from linwalk_fast._detect.calibrate import Simulation, Thresholds, simulate_thresholds
from linwalk_fast._detect.merging import kept_for_merge
from linwalk_fast._detect.passes import Detection, Trimming
from linwalk_fast._input.convert import Reading
from linwalk_fast._input.quantities import is_duration
from linwalk_fast._input.samples import Arrays, Samples
from linwalk_fast._input.time import in_samples
from linwalk_fast._null.lookup import Lookup, PValues
from linwalk_fast._null.plan import check_sampler
from linwalk_fast._result import assembly
from linwalk_fast._result.report import report, warn_if_nothing_was_tested
from linwalk_fast.models import Model, Parts, Windows, parts_of, prepare, resolve
from linwalk_kernels.arrays import Doubles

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
    checkpoint: StrPath | None = None,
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
        Files from `open_tracks` and Dask arrays are read part by part.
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
    checkpoint
        A folder that keeps the findings of each file or chunk. The same call then repeats only
        those that are unfinished or have changed.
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
    reading = Reading(columns, step, project)
    resolved, batch, settled = _open_batch(
        resolved, data, asked, reading, runtime, checkpoint, bool(keep_process)
    )
    parts = parts_of(resolved)
    samples, sizes = _settle_windows(parts, batch.outline.samples, settled)
    if samples.batch is not batch.outline.samples.batch:  # it has been trimmed
        batch = WholeBatch(Prepared(samples, samples.lengths), runtime)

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

    simulation = Simulation(chosen_calibration, alpha, n_paths, sampler)
    thresholds = None
    if table:
        table.check_calibration(calibration, chosen_calibration.correlation)
        values, tail = table.thresholds(resolved, samples.batch.dim, sizes, alpha, samples.lengths)
        samples, thresholds = _thresholds_from_table(samples, values, tail, table)
    elif threshold is not None:
        thresholds = _given_threshold(samples, threshold, chosen_calibration.seed)
    elif not parts.nulls.depends_on_samples(chosen_calibration):
        thresholds = simulate_thresholds(
            parts, samples, sizes, simulation, runtime, in_shard=batch.is_shard
        )

    given = {"status": samples.status}
    if thresholds:
        given |= {"threshold": thresholds.values, **thresholds.estimates}
    detection = Detection(resolved, sizes, keep, explain, None if thresholds else simulation)
    findings = batch.map(detection, given)
    tracks = findings.tracks
    usable = samples.ok
    if tracks["_status"] is not samples.status:
        samples = replace(samples, status=tracks["_status"])
    _warn_once(parts, samples, tracks, sizes, findings.tables.pop("defect", None))

    statistic = tracks["_statistic"]
    verdicts = {
        "statistic": statistic,
        "threshold": np.where(samples.ok, tracks["_threshold"], np.nan),
        "p_value": thresholds.p_values(statistic, alpha) if thresholds else tracks["_p_value"],
        "rejected": statistic > tracks["_threshold"],
    }
    backends = ",".join(sorted(findings.backends.union(thresholds.backends if thresholds else ())))
    made = thresholds.attrs if thresholds else min(findings.notes, key=lambda own: own["n_paths"])
    result = report(
        samples,
        verdicts,
        findings,
        assembly.attrs_of(resolved, backends, alpha=alpha, **made, **samples.attrs),
        coords=assembly.coordinates(resolved, samples, sizes),
        layout=layout,
        data_dim=assembly.data_dim(resolved, samples),
    )
    for_merge = None
    if batch.is_shard:
        were_simulated = thresholds is not None and threshold is None
        for_merge = kept_for_merge(simulation, threshold, usable, samples.batch.dim, were_simulated)
    return batch.finish(result, for_merge)


def _open_batch(
    model: Model,
    data: object,
    windows: object,
    reading: Reading,
    runtime: Runtime,
    checkpoint: object,
    in_memory: bool,
) -> tuple[Model, TrackBatch, object]:
    """Return the model, the data as a batch, and the windows, as `prepare` settles them."""
    rules = parts_of(model).data
    recipe = Recipe(reading, rules.default_dim if rules.fixed_dim else 1, Trimming(model))
    batch = parted_batch(data, recipe, runtime, checkpoint)
    if batch is None:
        model, samples, windows = prepare(model, data, windows, reading)
        return model, WholeBatch(Prepared(samples, samples.lengths), runtime), windows
    if rules.kind == "events":
        raise ValueError(f"Model {model.name!r} takes times of events in memory, and no tracks.")
    if windows is not None and not any(map(is_duration, checks.several("windows", windows))):
        parts_of(model).windows.validate(windows, 1)  # before all the files are read
    opened = batch.in_memory() if in_memory else batch
    return model, opened, in_samples("windows", windows, opened.outline.samples)


def _given_threshold(samples: Samples, threshold: object, seed: int) -> Thresholds:
    value = checks.finite("threshold", threshold)
    if value < 0:
        raise ValueError(f"threshold must not be negative; got {value:g}.")
    attrs = {"calibration": "given", "seed": seed, "n_paths": 0}
    return Thresholds(np.where(samples.ok, value, np.nan), attrs)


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


def _warn_once(
    parts: Parts, samples: Samples, tracks: Arrays, windows: Windows, defects: Arrays | None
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
        which = "One track was" if len(shares) == 1 else f"{len(shares):,} tracks were"
        if samples.n_tracks == 1:
            which = "The data was"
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
    category: type[Warning] = ModelWarning
    if defects is not None and (damage := damage_in_words(samples, defects)):
        category = DamagedAndUnsuitedWarning if complaints else InputWarning
        remedy = "detect takes it for real, and may find changes there; segment leaves it out."
        complaints.insert(0, f"{damage} {remedy}")
    if complaints:
        warn(" ".join(complaints), category)
