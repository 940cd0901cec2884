"""`states`: validate, fit one model, label the tracks in chunks, and report."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from linwalk_fast._core import checks
from linwalk_fast._core.cluster import Client
from linwalk_fast._core.dataset import Variables
from linwalk_fast._core.warnings import InputWarning, ModelWarning, warn
from linwalk_fast._damage.clean import cleaned
from linwalk_fast._input.convert import Reading, to_samples
from linwalk_fast._input.samples import Arrays, Samples
from linwalk_fast._input.subsample import part_of
from linwalk_fast._result import assembly, intake
from linwalk_fast._result.bouts import with_bouts
from linwalk_fast._result.chunks import analyse_in_chunks, spans_of
from linwalk_fast._result.places import over_samples
from linwalk_fast._result.report import report, why_untested
from linwalk_fast._states import meaning, stored
from linwalk_fast._states.fit import MOST_STATES, Fit, Fitting
from linwalk_fast._states.frame import Frame, frame_of, grain_of, moves_of
from linwalk_fast._states.label import Labelling
from linwalk_fast._states.steps import with_error_factors
from linwalk_kernels.states.tuning import TUNING

_FEWEST_SAMPLES = 3
_FEWEST_TIMES = 2
_CHUNK_VALUES = 2**17
_CLUSTER_SCALE = 8
_SAME_SCALE = 10  # frames for seconds, or nm for µm, differ by more


def states(
    data: object,
    *,
    n_states: int | None = None,
    like: xr.Dataset | None = None,
    min_length: object = None,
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
    """Find what tracks are doing, and when: still, confined, diffusing or directed.

    One model is fitted to all tracks together, so short ones help one another. A directed state may
    turn, and a confined one may hop to another trap. Times may be uneven, repeat, and have gaps.

    Parameters
    ----------
    data
        As for `segment`. A track needs three samples.
    n_states
        From 1 to 8. By default the data decide, up to three. A warning says if one more would fit
        much better.
    like
        An earlier result, whose states are applied instead of fitting new ones. Both must have the
        same coordinates and units.
    min_length
        Bouts of fewer samples, or shorter than a duration such as "60s", join a neighbour. The
        probabilities, and the states' shares and dwell times, stay those of the model.
    clean
        As for `segment`.
    seed
        Of the random numbers in the fit. It gives one result on any number of threads or workers.
    backend
        It runs on the CPU, whichever is named.
    keep_process
        Whether to return `observed` and `smoothed` over time. By default only for a single track.
    columns, step, project, client, threads, progress
        As for `segment`. The fit runs here, and a cluster labels the tracks.

    Returns
    -------
    A Dataset. Each state, from 0 for the slowest, has its `state_kind`, `state_share` and
    `state_dwell`; its `state_position_error`, `state_diffusion_coefficient`, `state_speed` and
    `state_radius`; and a `transition_rate` to each next one. Each of these numbers has an
    `…_error`. Each sample has its `sample_state` and `sample_probability`. Each change has its
    `change_time`, an interval from `change_time_lower` to `change_time_upper`, its
    `change_probability`, `change_from` and `change_to`. Each segment has its `segment_state`.
    `tables` turns all this into DataFrames, and `plot.summary` draws it.
    """
    if n_states is not None:
        n_states = checks.whole("n_states", n_states, 1, MOST_STATES)
    given = None if like is None else stored.restored(like, "like")
    if given and n_states not in (None, given[0].count):
        raise ValueError(f"like has {given[0].count} states, so leave out n_states={n_states}.")
    seed = checks.seed(seed)
    runtime = intake.cpu_runtime("states", backend, threads, progress, client)
    reading = Reading(columns, step, project, grid=False)
    samples = to_samples(data, reading, len(given[1].axes) if given else 1).trimmed()
    samples, defects = cleaned(samples, wanted=clean, moves=True, threads=runtime.threads)
    samples = with_error_factors(samples)
    shortest = intake.shortest_segment(min_length, samples, 1, 1)
    present = intake.present_in(samples)
    samples = intake.mark_short("states", samples, present, _FEWEST_SAMPLES, _FEWEST_TIMES)
    if not samples.ok.any():
        needs = f"a track needs {_FEWEST_SAMPLES} samples at {_FEWEST_TIMES} times or more"
        raise ValueError(f"No track can be used. {why_untested(samples, needs)}")
    layout = intake.kept_layout(samples, keep_process)
    total = int(present[samples.ok].sum())
    each = 16 * (3 + samples.batch.dim + (given[0].count if given else n_states or 3))
    checks.fits_in_memory(each * total, "The result", "Label part of the tracks, then use like=.")

    part = part_of(samples, TUNING.fit_samples, TUNING.piece, np.random.default_rng(seed))
    gaps, moves = moves_of(part)
    (frame, axis_ratio) = frame_of(gaps, moves)
    grain = grain_of(moves)
    if like is not None and given:
        _check_alike(like, given[1], samples, frame)
        (model, frame) = given
        described = stored.description_in(like)
        from_model = np.zeros(model.count)
    else:
        fit = Fitting(frame, axis_ratio, grain, seed, runtime.threads)(part, n_states, total)
        model = fit.polished.model
        from_model = meaning.share_errors(fit.polished)
        described = meaning.describe_states(fit.polished, frame, grain, fit.samples)
        _warn_of(fit)

    scale = 1 if client is None else _CLUSTER_SCALE
    findings = analyse_in_chunks(
        Labelling(model, frame, grain, described["state_position_error"], shortest, seed),
        samples,
        {},
        spans_of(samples, _CHUNK_VALUES * scale // samples.batch.dim),
        workers=runtime.threads,
        client=client,
        progress=runtime.progress,
    )
    times = findings.tracks["_times"][samples.ok]
    shares = meaning.shares_of(times, described["state_dwell"], from_model)
    numbers = np.arange(model.count)
    positions = findings.rows["sample"]["sample_position"]
    attrs = {"method": "states", "n_states": model.count, "min_length": shortest, "seed": seed}
    return report(
        samples,
        {},
        with_bouts(findings, samples.ok, described["state_kind"] == "directed"),
        assembly.stamped("cpu", **attrs, **samples.attrs),
        coords={"component": samples.components, "state": numbers, "next_state": numbers}
        | stored.COORDINATES,
        layout=layout,
        defects=defects,
        over_samples={"smoothed": over_samples(samples, positions)} if layout else None,
        shared=_on_states({"state_kind": described["state_kind"]} | shares | described),
    ).assign(stored.stored(model, frame))


def _on_states(arrays: Arrays) -> Variables:
    return {name: (("state", "next_state")[: each.ndim], each) for name, each in arrays.items()}


def _check_alike(like: xr.Dataset, theirs: Frame, samples: Samples, ours: Frame) -> None:
    if (wanted := like["component"].values.tolist()) != samples.components.tolist():
        raise ValueError(
            f"The states in like are for the coordinates {wanted}, but the data has "
            f"{samples.components.tolist()}."
        )
    for name in "space_unit", "time_unit":
        before = like.attrs.get(name)
        now = samples.attrs.get(name)
        if before and now and before != now:
            raise ValueError(
                f"The states in like have the {name.replace('_', ' ')} {before!r}, but the data "
                f"has {now!r}. Convert the data first."
            )
    # Distances differ far more between experiments than clocks do.
    for what, then, usual, limit in (
        ("time", theirs.step, ours.step, _SAME_SCALE),
        ("distance", theirs.length, ours.length, _SAME_SCALE**2),
    ):
        if not 1 / limit < usual / then < limit:
            warn(
                f"The usual {what} between samples is {usual:.3g}, but was {then:.3g} for the "
                "states in like. Check that the units are the same.",
                InputWarning,
            )


def _warn_of(fit: Fit) -> None:
    count = fit.polished.model.count
    said = []
    if fit.samples <= TUNING.steps_a_state:
        said.append(
            f"{fit.samples} samples are too few to tell states apart. Add tracks, or use like=."
        )
    if fit.suggested > count:
        said.append(
            f"A further state would fit much better than these {count}. To see it, use "
            f"n_states={fit.suggested} (--states {fit.suggested})."
        )
    if fit.suggested < count:
        said.append(
            f"The data do not support {count} states: {fit.suggested} would fit as well, so some "
            "of these cannot be told apart."
        )
    if not fit.polished.settled:
        said.append(
            "The fit did not settle, so its numbers may be off by more than their errors. Try "
            "fewer states, or compare another seed."
        )
    if said:
        warn(" ".join(said), ModelWarning)
