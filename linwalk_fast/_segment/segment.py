"""The public `segment`: checks its arguments, calibrates the test, and searches each track."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from linwalk_fast._batch import pipeline
from linwalk_fast._batch.batch import Prepared, TrackBatch
from linwalk_fast._batch.tasks import Recipe
from linwalk_fast._core import checks
from linwalk_fast._core.cluster import Client
from linwalk_fast._core.files import StrPath
from linwalk_fast._core.runtime import Runtime
from linwalk_fast._core.warnings import ModelWarning, warn
from linwalk_fast._input.convert import Reading
from linwalk_fast._result.assembly import Variables
from linwalk_fast._result.chunks import Findings
from linwalk_fast._result.gaps import MaxGap
from linwalk_fast._result.report import warn_if_nothing_was_tested
from linwalk_fast._segment import shared, suitability
from linwalk_fast._segment.label import STATE_KINDS, Segmentation
from linwalk_fast._segment.method import SIGNALS, WHITE, Method
from linwalk_fast._segment.search import Search
from linwalk_kernels.arrays import Doubles, Ints
from linwalk_kernels.segment.prepare import FEWEST_KEPT

_FEWEST_SAMPLES = 10
_DEFAULT_MIN_LENGTH = 3
_LEAST_MIN_LENGTH = 2
_VERDICTS = ("statistic", "threshold", "p_value", "rejected")
_GOLDEN = 0x9E3779B97F4A7C15  # 2⁶⁴ over the golden ratio; its multiples spread seeds evenly


def segment(
    data: object,
    *,
    signal: str = "velocity",
    noise: str = "auto",
    alpha: float = 0.05,
    min_length: object = None,
    min_speed: float | None = None,
    max_gap: object = None,
    clean: bool = True,
    seed: checks.Seed = 0,
    backend: str = "auto",
    keep_process: bool | None = None,
    keep_samples: bool = True,
    checkpoint: StrPath | None = None,
    columns: Mapping[str, Any] | None = None,
    step: object = None,
    project: bool = False,
    client: Client | None = None,
    threads: int | None = None,
    progress: bool | None = None,
) -> xr.Dataset:
    """Find where tracks change their velocity, or series their mean.

    Each track is cut into pieces, and a cut is kept only if the track's own noise cannot explain
    it. The noise is fitted together with the changes. It may be any mix of position error,
    diffusion and persistent random steps. It may also differ between the axes, change its size
    along the track, and have outliers. Times may be uneven, repeat, and have gaps.

    Parameters
    ----------
    data : table, array, list or files
        A table of tracks, such as `read_tracks` returns; an array with the axes (time,), (time,
        component) or (track, time, component); a list of tracks; or a DataArray. Files from
        `open_tracks` and Dask arrays are read part by part. NaN marks a missing sample. A track
        needs ten samples.
    signal : {"velocity", "mean"}
        What changes. "velocity" fits a continuous path of straight pieces, and "mean" fits a level
        that jumps.
    noise : {"auto", "shared", "white"}
        How to treat the noise. "auto" fits it to each track. "shared" fits one mix of the kinds of
        noise to the whole batch, and leaves each track its own overall size; use it for many short
        tracks that are alike. "white" takes the noise to be independent, Gaussian and of one size.
        The last two find weaker changes if their assumption is right, and false ones if it is not.
    alpha : float
        The probability, at most, that a track without a change gets one.
    min_length : int or str, optional
        The shortest segment allowed: a number of samples (3 by default, and at least 2), or a
        duration such as "60s".
    min_speed : float, optional
        Segments that are slower than this are called paused. By default a segment is paused if its
        velocity does not differ significantly from zero.
    max_gap : float or str, optional
        A bare number counts the track's usual time steps (12 by default), not seconds; for a
        duration, give its unit, as in "6h". This is the longest time between two samples that still
        counts towards a state. A longer one is unobserved time, and ends a bout. Give "inf" to
        count every gap. It does not affect which changes are found.
    clean : bool
        Whether to find faults of the tracking and leave them out: values such as −999 for a lost
        position, positions that were repeated or interpolated, bursts of outliers, and jumps. A
        warning tells of them, and `defect_kind` lists them.
    seed : int, numpy.random.Generator or None
        The seed of the simulations for `noise="shared"`. It also sets the tiny perturbation that is
        added, for the search only, to data without noise or in whole pixels.
    backend : str
        It has no effect on the result, as this method always runs on the CPU.
    keep_process : bool, optional
        Whether to return the data (`observed`), the path of straight pieces (`fitted`) and the best
        estimate of the true positions (`smoothed`) over time. By default they are kept only for a
        single track. False also leaves out `sample_position`.
    keep_samples : bool
        Whether to return the table with a row for each sample, which takes up most of a large
        result.
    checkpoint : path, optional
        A folder in which to keep the findings of each file from `open_tracks`, or each chunk of a
        Dask array. The same call then repeats only those that are unfinished or have changed.
    columns : dict, optional
        For a table, which column holds what, if that is not recognised, such as `{"x": "east"}`.
        The keys are "track", "frame", "time", "x", "y", "z", "longitude", "latitude" and "value".
        Each value is a header, a position from 0, or None if there is no such column. The key
        "error" names a column with each row's own position error. The result's `attrs["columns"]`
        says what was taken for what.
    step : float or str, optional
        Thin the tracks to one sample in this time, such as "15min": the one nearest each point of
        an even grid. A bare number is in the unit of the times, or in seconds for dates.
        A table with frames but no times is not thinned; its times become frame × `step`.
    project : bool
        Whether to project each track onto the plane in which it moves most, which is that of its
        first two principal components.
    client : distributed.Client, optional
        A Dask cluster over which to spread the tracks.
    threads : int, optional
        The number of CPU threads. By default all that are available are used.
    progress : bool, optional
        Whether to show the progress. By default only long jobs in a terminal or notebook do.

    Returns
    -------
    xarray.Dataset
        The main variables are these.

        - Each track has a `p_value` and its noise: `position_error`, `diffusion_coefficient` and
          `persistence`, or for a series `noise_sigma` and `noise_correlation`, each with a 95 %
          interval. `noise_suits` is False if the model cannot describe the noise, and `noise_fault`
          says why.
        - Each change has its `change_time`, with a 95 % interval from `change_time_lower` to
          `change_time_upper`. For tracks it also has `change_kind` and `change_angle`.
        - Each segment has its `segment_speed` and its velocity `segment_drift`, or its
          `segment_mean`, with standard errors. For tracks, `segment_state` is 0 if it is paused and
          1 if it is moving.
        - Each bout, or unbroken stay in one of those states, has its `bout_duration` and
          `bout_centre`. Each unobserved time has its `gap_duration`, and each sample that was set
          aside its `outlier_time`.
        - A batch adds each track's `n_changes`, a `q_value` that allows for the number of tracks,
          and a `status` that says why a track could not be tested.

    See Also
    --------
    states : Find states of motion that all tracks share.
    compare : Compare conditions.
    summary : The findings in words.
    tables : The result as DataFrames.
    linwalk_fast.plot.summary : The result as a figure.
    """
    method = Method(
        checks.one_of("signal", signal, tuple(SIGNALS)),
        checks.one_of("noise", noise, ("auto", "white", "shared")),
    )
    alpha = checks.probability("alpha", alpha)
    seed = checks.seed(seed)
    gap_limit = MaxGap.of(max_gap)
    if min_speed is not None:
        if not method.has_velocity:
            raise ValueError("min_speed is for tracks; a series has no speed.")
        min_speed = checks.positive("min_speed", min_speed)

    keep_samples = checks.flag("keep_samples", keep_samples)
    cleaning = pipeline.Cleaning(
        "segment",
        clean,
        moves=method.has_velocity,
        min_length=_DEFAULT_MIN_LENGTH if min_length is None else min_length,
        least_min_length=_LEAST_MIN_LENGTH,
        fewest_samples=_FEWEST_SAMPLES,
        fewest_times=FEWEST_KEPT // 2,
        max_gap=gap_limit,
        needs_two_segments=True,
    )
    recipe = Recipe(Reading(columns, step, project, grid=False), 1, cleaning)
    runtime = Runtime.of(backend, threads, progress, client)
    batch = pipeline.open_batch("segment", data, recipe, runtime, checkpoint)
    if noise == "shared" and batch.is_shard:
        raise ValueError(
            "A shared noise is fitted to the whole batch, so it cannot be made in shards. Use "
            "--noise auto or white, or one job with --checkpoint."
        )
    batch, layout = pipeline.with_time_axis(batch, keep_process)
    keep_samples &= keep_process is None or bool(keep_process)
    if keep_samples and method.has_velocity:
        batch.check_result_fits(_bytes_per_sample, pipeline.WITHOUT_SAMPLES)

    method = replace(method, dither_phase=(seed * _GOLDEN % 2**64) / 2**64)
    simulated = None
    if noise == "shared" and batch.outline.samples.ok.any():
        method, simulated = _with_shared_noise(method, batch, seed)
    over_time = layout is not None
    analysis = Segmentation(method, over_time, keep_samples or over_time, min_speed)
    findings = batch.map(Search(analysis, alpha, simulated))
    verdicts = {name: findings.tracks[f"_{name}"] for name in _VERDICTS}

    outline = batch.outline
    shortest = outline.min_length
    needed = cleaning.samples_needed(shortest)
    needs = f"a track needs {needed} samples, and the longest has {outline.n_present.max()}"
    if not warn_if_nothing_was_tested(outline.samples, needs):
        _warn_if_unsuited(method, outline, findings)

    options: dict[str, Any] = {
        "signal": signal,
        "noise": noise,
        "alpha": alpha,
        "min_length": shortest,
        "seed": seed,
    }
    if min_speed:
        options["min_speed"] = min_speed
    has_states = method.has_velocity
    on_states: Variables = {
        "state_name": (("state",), STATE_KINDS.copy()),
        "state_kind": (("state",), STATE_KINDS.copy()),
    }
    result = pipeline.result_of(
        "segment",
        outline,
        findings,
        layout=layout,
        keep_samples=keep_samples,
        verdicts=verdicts,
        options=options | gap_limit.options,
        coords={"state": np.arange(len(STATE_KINDS))} if has_states else {},
        on_states=on_states if has_states else None,
        directed=STATE_KINDS == "moving" if has_states else None,
    )
    return batch.finish(result, {"settings": {"clean": clean}})


def _bytes_per_sample(dim: int) -> float:
    """The track, the time and two positions; twice over, while chunks are joined."""
    return 2 * 8 * (2 + 2 * dim)


def _with_shared_noise(
    method: Method, batch: TrackBatch, seed: int
) -> tuple[Method, tuple[Doubles, Ints] | None]:
    """Return the method with the batch's noise; and its simulated null, unless that is white."""
    outline = batch.outline
    method = shared.fit_shared_noise(replace(method, min_length=outline.min_length), batch, seed)
    if method.shape == WHITE:
        return method, None
    dim = outline.samples.batch.dim
    lengths = np.where(outline.samples.ok, outline.n_present, 0)
    return method, shared.simulate_null(method, dim, lengths, seed, batch.runtime.threads)


def _warn_if_unsuited(method: Method, outline: Prepared, findings: Findings) -> None:
    """Warn if the noise is beyond the model, or the tracks are too short to show their noise."""
    tested = outline.samples.ok
    on_noise = next(filter(None, (note["advice"] for note in findings.notes)), None)
    if not on_noise:
        faults = findings.tracks["noise_fault"][tested]
        on_noise = suitability.advice_on_faults(
            method, faults, findings.tracks["_rejected"][tested]
        )
    on_length = suitability.advice_on_short_tracks(method, outline.n_present[tested])
    for advice in on_noise, on_length:
        if advice:
            warn(advice, ModelWarning)
