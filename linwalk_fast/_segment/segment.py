"""`segment`: validate, fit in chunks, and label the findings."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from linwalk_fast._core import checks
from linwalk_fast._core.cluster import Client
from linwalk_fast._core.warnings import ModelWarning, warn
from linwalk_fast._damage.clean import cleaned
from linwalk_fast._input.convert import Reading, to_samples
from linwalk_fast._result import assembly, intake
from linwalk_fast._result.bouts import with_bouts
from linwalk_fast._result.chunks import analyse_in_chunks, spans_of
from linwalk_fast._result.places import over_samples
from linwalk_fast._result.report import report, warn_if_nothing_was_tested
from linwalk_fast._segment import shared, suitability
from linwalk_fast._segment.calibration import NullTail, prices_of
from linwalk_fast._segment.fit import Segmentation
from linwalk_fast._segment.method import SIGNALS, WHITE, Method
from linwalk_kernels.segment.prepare import FEWEST_KEPT
from linwalk_kernels.segment.tracks import workspace_bytes

_FEWEST_SAMPLES = 10
_DEFAULT_LENGTH = 3
_SHORTEST_SEGMENT = 2
_CHUNK_VALUES = 2**17
_CLUSTER_SCALE = 8
_KINDS = np.array(["paused", "moving"])
_GOLDEN = 0x9E3779B97F4A7C15


def segment(
    data: object,
    *,
    signal: str = "velocity",
    noise: str = "auto",
    alpha: float = 0.05,
    min_length: object = None,
    min_speed: float | None = None,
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
    and for tracks its `segment_state`, 0 if paused and 1 if moving.
    The samples that were set aside are listed in `outlier_time`. A batch adds `status`, `q_value`
    and `n_changes`. `tables` turns all this into DataFrames, and `plot.summary` draws it.
    """
    method = Method(
        checks.one_of("signal", signal, tuple(SIGNALS)),
        checks.one_of("noise", noise, ("auto", "white", "shared")),
    )
    alpha = checks.probability("alpha", alpha)
    seed = checks.seed(seed)
    if min_speed is not None:
        if not method.has_velocity:
            raise ValueError("min_speed is for tracks; a series has no speed.")
        min_speed = checks.positive("min_speed", min_speed)
    runtime = intake.cpu_runtime("segment", backend, threads, progress, client)
    samples = to_samples(data, Reading(columns, step, project, grid=False)).trimmed()
    margin = intake.shortest_segment(min_length, samples, _DEFAULT_LENGTH, _SHORTEST_SEGMENT)
    samples, defects = cleaned(
        samples, wanted=clean, moves=method.has_velocity, threads=runtime.threads
    )
    dim = samples.batch.dim
    present = intake.present_in(samples)
    fewest = max(_FEWEST_SAMPLES, 2 * margin + 1)
    samples = intake.mark_short("segment", samples, present, fewest, FEWEST_KEPT // 2)

    layout = intake.kept_layout(samples, keep_process)
    scratch = workspace_bytes(samples.longest, dim) * min(runtime.threads, samples.count)
    checks.fits_in_memory(scratch, "The longest tracks", "Use fewer threads, or split them.")

    method = replace(method, margin=margin, phase=(seed * _GOLDEN % 2**64) / 2**64)
    if noise == "shared" and samples.ok.any():
        method = shared.with_shared_noise(method, samples, seed, runtime.threads)
    if method.shape == WHITE:
        tail = NullTail.tabulated(
            Method(signal, "auto" if noise == "auto" else "white"), dim, present
        )
    else:
        tail = shared.simulated_tail(method, dim, present * samples.ok, seed, runtime.threads)
    findings = analyse_in_chunks(
        Segmentation(
            method, layout is not None, keep_process is None or bool(keep_process), min_speed
        ),
        samples,
        {"prices": prices_of(method, tail, dim, present, alpha), "present": present},
        spans_of(samples, _CHUNK_VALUES * (1 if client is None else _CLUSTER_SCALE) // dim),
        workers=runtime.threads,
        client=client,
        progress=runtime.progress,
    )

    tested = samples.ok
    verdicts = tail.verdicts(findings.tracks["_excess"], alpha)
    needs = f"a track needs {fewest} samples, and the longest has {present.max()}"
    if not warn_if_nothing_was_tested(samples, needs):
        faults = findings.tracks["noise_fault"][tested]
        rejected = verdicts["rejected"][tested]
        for advice in (
            suitability.of_counts(method, samples)
            or suitability.complaint(method, faults, rejected),
            suitability.of_short_tracks(method, present[tested]),
        ):
            if advice:
                warn(advice, ModelWarning)
    attrs = {"method": "segment", "signal": signal, "noise": noise, "alpha": alpha}
    attrs |= {"min_length": margin, "seed": seed} | ({"min_speed": min_speed} if min_speed else {})
    tracks = method.has_velocity
    fits = {"fitted": findings.process["fitted"][0]}
    if tracks and layout:
        fits["smoothed"] = over_samples(samples, findings.rows["sample"]["sample_position"])
    return report(
        samples,
        verdicts,
        with_bouts(replace(findings, process={}), tested, _KINDS == "moving" if tracks else None),
        assembly.stamped("cpu", **attrs, **samples.attrs),
        coords={"component": samples.components} | ({"state": np.arange(2)} if tracks else {}),
        layout=layout,
        defects=defects,
        over_samples=fits,
        shared={"state_kind": (("state",), _KINDS.copy())} if tracks else None,
    )
