"""The public `segment`: checks its arguments, calibrates the test, and searches each track."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from linwalk_fast._core import checks
from linwalk_fast._core.cluster import Client
from linwalk_fast._core.warnings import ModelWarning, warn
from linwalk_fast._damage.clean import set_aside_damage
from linwalk_fast._input.convert import Reading
from linwalk_fast._result.assembly import Variables
from linwalk_fast._result.gaps import MaxGap
from linwalk_fast._result.pipeline import Pipeline
from linwalk_fast._result.report import warn_if_nothing_was_tested
from linwalk_fast._segment import shared, suitability
from linwalk_fast._segment.calibration import NullTail, penalty_rows
from linwalk_fast._segment.label import STATE_KINDS, Segmentation
from linwalk_fast._segment.method import SIGNALS, WHITE, Method
from linwalk_kernels.arrays import Flags
from linwalk_kernels.segment.prepare import FEWEST_KEPT
from linwalk_kernels.segment.tracks import workspace_bytes

_FEWEST_SAMPLES = 10
_DEFAULT_MIN_LENGTH = 3
_LEAST_MIN_LENGTH = 2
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
        track needs ten samples.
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

    pipeline = Pipeline.start(
        "segment",
        data,
        Reading(columns, step, project, grid=False),
        backend=backend,
        threads=threads,
        progress=progress,
        client=client,
    )
    threads = pipeline.runtime.threads
    shortest = pipeline.min_length_in_samples(
        min_length, default=_DEFAULT_MIN_LENGTH, least=_LEAST_MIN_LENGTH
    )
    pipeline.samples, pipeline.defects = set_aside_damage(
        pipeline.samples, wanted=clean, moves=method.has_velocity, threads=threads
    )
    fewest_samples = max(_FEWEST_SAMPLES, 2 * shortest + 1)
    pipeline.exclude_short_tracks(fewest_samples, fewest_times=FEWEST_KEPT // 2)
    pipeline.find_gaps(gap_limit)
    pipeline.plan_time_axis(keep_process)
    samples = pipeline.samples
    n_present = pipeline.n_present
    dim = samples.batch.dim
    scratch = workspace_bytes(samples.longest, dim) * min(threads, samples.n_tracks)
    checks.fits_in_memory(scratch, "The longest tracks", "Use fewer threads, or split them.")

    dither_phase = (seed * _GOLDEN % 2**64) / 2**64
    method = replace(method, min_length=shortest, dither_phase=dither_phase)
    if noise == "shared" and samples.ok.any():
        method = shared.fit_shared_noise(method, samples, seed, threads)
    tail = _null_tail(method, pipeline, seed)

    analysis = Segmentation(
        method,
        keep_fitted=pipeline.layout is not None,
        keep_samples=keep_process is None or bool(keep_process),
        min_speed=min_speed,
    )
    penalties = penalty_rows(method, tail, dim, n_present, alpha)
    findings = pipeline.analyse(analysis, {"penalties": penalties, "n_present": n_present})
    verdicts = tail.verdicts(findings.tracks["_excess"], alpha)

    needs = f"a track needs {fewest_samples} samples, and the longest has {n_present.max()}"
    if not warn_if_nothing_was_tested(samples, needs):
        _warn_if_unsuited(method, pipeline, findings.tracks["noise_fault"], verdicts["rejected"])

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
    return pipeline.result(
        findings,
        verdicts=verdicts,
        options=options | gap_limit.options,
        coords={"state": np.arange(len(STATE_KINDS))} if has_states else {},
        on_states=on_states if has_states else None,
        directed=STATE_KINDS == "moving" if has_states else None,
    )


def _null_tail(method: Method, pipeline: Pipeline, seed: int) -> NullTail:
    """Return the distribution of each track's statistic if it has no change.

    It comes from the stored tables, unless a shared noise was fitted that is not white. Then it is
    simulated for that noise.
    """
    samples = pipeline.samples
    dim = samples.batch.dim
    if method.shape == WHITE:
        tabulated = Method(method.signal, "auto" if method.noise == "auto" else "white")
        return NullTail.tabulated(tabulated, dim, pipeline.n_present)
    lengths = np.where(samples.ok, pipeline.n_present, 0)
    return shared.simulated_tail(method, dim, lengths, seed, pipeline.runtime.threads)


def _warn_if_unsuited(
    method: Method, pipeline: Pipeline, faults: np.ndarray, rejected: Flags
) -> None:
    """Warn if the noise is beyond the model, and if the tracks are too short to show their noise.

    `faults` and `rejected` have an entry for every track, tested or not.
    """
    tested = pipeline.samples.ok
    on_noise = suitability.advice_on_counts(method, pipeline.samples)
    if not on_noise:
        on_noise = suitability.advice_on_faults(method, faults[tested], rejected[tested])
    on_length = suitability.advice_on_short_tracks(method, pipeline.n_present[tested])
    for advice in on_noise, on_length:
        if advice:
            warn(advice, ModelWarning)
