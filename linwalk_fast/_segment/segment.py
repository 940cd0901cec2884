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
    """Find where tracks change velocity, or series change their mean, with nothing to choose.

    The changes and the noise are fitted together, for each track on its own. The noise may be any
    mix of position error, diffusion and persistent steps; it may differ between the axes, change
    its size along the track, and have outliers. Times may be uneven, repeat, and have gaps.

    Parameters
    ----------
    data
        A table of tracks, such as `read_tracks` returns; an array (time,), (time, component) or
        (track, time, component); a list of tracks; or a DataArray. NaN marks a missing sample. A
        track needs ten samples. Files from `open_tracks` and Dask arrays are read part by part.
    signal
        "velocity" fits a continuous path of straight pieces, and "mean" a level that jumps.
    noise
        "auto" fits each track's noise. "shared" fits one shape of noise to the whole batch, and
        leaves each track its own size; use it for many short tracks. "white" takes the noise to be
        independent, Gaussian and of one size. Both find weaker changes if they are right, and
        false ones if they are not.
    alpha
        The chance, at most, that a track without a change gets one.
    min_length
        The fewest samples in a segment, 3 by default and at least 2; or a duration such as "60s".
    min_speed
        Segments below this speed are paused. By default those are, whose velocity could be zero.
    max_gap
        A longer time between two samples is unobserved: it ends a bout, and counts for no state. A
        number of the track's usual steps, 12 by default; a duration such as "6h"; or "inf" to count
        every gap. The changes found do not depend on it.
    clean
        Whether to find damage and leave it out: codes for a lost position, held and interpolated
        positions, bursts of outliers, and jumps. It is listed in `defect_kind`, with a warning.
    seed
        Of the simulations for noise="shared". It also shifts the faint ripple with which data
        without noise, or in whole pixels, are searched.
    backend
        The search runs on the CPU, whichever is named.
    keep_process
        Whether to return `observed`, `fitted` and `smoothed` over time; by default only for one
        track. False also leaves out each sample's `sample_position`.
    keep_samples
        False leaves out the table of samples, which is most of a large result.
    checkpoint
        A folder that keeps the findings of each file or chunk. The same call then repeats only
        those that are unfinished or have changed.
    columns, step, project, client, threads, progress
        As for `detect`. `columns={"error": …}` names each row's own position error.

    Returns
    -------
    A Dataset. Each track has a `p_value` and its noise: `position_error`, `diffusion_coefficient`
    and `persistence`, or for a series `noise_sigma` and `noise_correlation`, each with a 95 %
    interval. `noise_suits` is False where the noise is beyond the model, and `noise_fault` says
    how. Each change has its `change_time`, a 95 % interval from
    `change_time_lower` to `change_time_upper`, and for tracks its `change_kind` and `change_angle`.
    Each segment has its `segment_speed` and `segment_drift`, or `segment_mean`, with their errors;
    and for tracks its `segment_state`, 0 if paused and 1 if moving. Each stay in one of those has
    its `bout_duration` and `bout_centre`, and each unobserved time its `gap_duration`.
    The samples that were set aside are listed in `outlier_time`. A batch adds `status`, `q_value`
    and `n_changes`. `tables` turns all this into DataFrames, and `plot.summary` draws it.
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
