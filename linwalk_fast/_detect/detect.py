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
    """Find changes in tracks, series or event times with sliding windows.

    This is the published multiple-filter test. At each time, it compares the window of samples
    before with the window after. Their difference in standard errors is called G, and the size of G
    is the score. A change is reported where the score exceeds a simulated threshold.

    The test needs evenly spaced times, and takes the noise to be independent from sample to sample
    and of one size. For tracks that also diffuse, or have uneven times, use `segment`.

    Parameters
    ----------
    data : table, array, list or files
        A table of tracks (pandas, polars or pyarrow); an array with the axes (time,), (time,
        component) or (track, time, component); a list of tracks; a DataArray; or a dataset of the
        package `movement`. For "rate", give event times. Files from `open_tracks` and Dask arrays
        are read part by part. NaN marks a missing sample, and NaN at either end shortens a track.
    windows : int, str, or a sequence of them, optional
        The sizes of the windows, in samples or as durations such as "60s". For "rate", they are in
        the unit of the event times. A window should be no longer than the time between changes. The
        default is the model's own, such as 30, 50 and 100 for "lw".
    model : str or Model
        What to test. To set a model's options, give an object such as `Peaks(two_sided=True)`.

        - "lw": the velocity of positions that scatter about straight pieces.
        - "rw": the velocity of positions whose random steps add up.
        - "direction": the direction of a track in the plane with a constant speed.
        - "mean": the mean of a series.
        - "meanvar": the mean and the variance of a series.
        - "peaks": a rise of a series that is followed by a fall.
        - "rate": the rate of events.
    alpha : float
        The probability that a track without a change gets any false alarm.
    calibration : str, optional
        What is simulated to find the threshold. The default is "exact", but "limit" for "meanvar"
        and "rate". Not every model has every calibration.

        - "exact": G on Gaussian noise, which is right for windows of any size.
        - "limit": G with the noise level known, as published, which suits long windows.
        - "ar1": G on noise in which each value keeps a share of the one before.
        - "bootstrap": G on your own data, resampled in blocks.
    threshold : float or xarray.Dataset, optional
        A threshold to use instead of simulating one: a number, or a result of `threshold` or
        `quantile_table`. Only a quantile table also gives p-values.
    n_paths : int, optional
        The number of tracks without a change to simulate. The default is 100,000, or fewer if they
        are very long or weighted.
    seed : int, numpy.random.Generator or None
        The seed of the random numbers. The same seed gives the same null paths on every backend.
        None draws a fresh one.
    backend : str
        Where to compute: "cpu", "cuda" for a GPU, "cuda:1" or "cuda:0,2" for certain GPUs,
        "cuda:all" for all of them, or "auto", which takes a GPU for large jobs.
    keep_process : bool, optional
        Whether to return `G`, `score` and the data over time, which most plots need. By default
        they are kept only for a single track.
    block_size : int, optional
        For "bootstrap", the number of successive samples, or of intervals between events, that are
        resampled together. The default is 1.
    correlation : float, optional
        For "ar1", the correlation between the noise of successive samples. By default it is
        estimated from each track.
    sampler : {"plain", "importance"}, optional
        Whether to simulate plain paths, or weighted ones, which quickly reach a very small alpha or
        a very long track. By default they are plain unless they need to be weighted. See
        `threshold`.
    explain : bool
        For tracks, whether to refine the time of each change, tell a turn from a change of speed,
        and check that the noise suits the test.
    checkpoint : path, optional
        A folder in which to keep the findings of each file from `open_tracks`, or each chunk of a
        Dask array. The same call then repeats only those that are unfinished or have changed.
    columns : dict, optional
        For a table, which column holds what, if that is not recognised, such as `{"x": "east"}`.
        The keys are "track", "frame", "time", "x", "y", "z", "longitude", "latitude" and "value".
        Each value is a header, a position from 0, or None if there is no such column. The result's
        `attrs["columns"]` says what was taken for what.
    step : float or str, optional
        Thin the tracks to one sample in this time, such as "15min": the one nearest each point of
        an even grid. A bare number is in the unit of the times, or in seconds for dates.
        A table with frames but no times is not thinned; its times become frame × `step`.
    project : bool
        Whether to project each track onto the plane in which it moves most, which is that of its
        first two principal components.
    client : distributed.Client, optional
        A Dask cluster over which to spread the null paths and the tracks.
    threads : int, optional
        The number of CPU threads. By default all that are available are used.
    progress : bool, optional
        Whether to show the progress. By default only long jobs in a terminal or notebook do.

    Returns
    -------
    xarray.Dataset
        The main variables are these.

        - Each track has its largest score as `statistic`, its `threshold` and its `p_value`.
          `rejected` says whether it has a change, and `share_tested` at what share of its times
          gaps allowed a test.
        - Each change has its `change_time`, the `change_window` that found it, and its
          `change_score`. For tracks it also has `change_time_refined` with a 95 % interval,
          `change_kind` and `change_angle`.
        - Each segment between changes has its `segment_start`, `segment_end`, and its speed, mean
          or rate.
        - A batch adds each track's `n_changes`, a `q_value` that allows for the number of tracks,
          and a `status` that says why a track could not be tested.

    See Also
    --------
    segment : Find changes in tracks that also diffuse.
    summary : The findings in words.
    tables : The result as DataFrames.
    linwalk_fast.plot.summary : The result as a figure.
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
        raise ValueError(
            f"Model {model.name!r} takes times of events in memory, such as read_events returns, "
            "and not files or chunks of tracks."
        )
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
            "samples. Make a table for longer tracks, or leave the table out so that a threshold "
            "is simulated."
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
            "Use larger windows"
            if parts.data.kind == "events"
            else "Use segment, which can test across gaps"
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
        remedy = (
            "detect takes it for real motion, and may find false changes there. Use segment, "
            "which leaves it out."
        )
        complaints.insert(0, f"{damage} {remedy}")
    if complaints:
        warn(" ".join(complaints), category)
