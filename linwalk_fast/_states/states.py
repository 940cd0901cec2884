"""The public `states`: checks its arguments, fits or restores one model, and labels each track."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from linwalk_fast._core import checks
from linwalk_fast._core.cluster import Client
from linwalk_fast._core.warnings import InputWarning, ModelWarning, warn
from linwalk_fast._damage.clean import set_aside_damage
from linwalk_fast._input.common_units import CONVERTED, common_units
from linwalk_fast._input.convert import Reading
from linwalk_fast._input.samples import Arrays, Labels, Samples
from linwalk_fast._input.subsample import typical_part
from linwalk_fast._input.time import Clock
from linwalk_fast._result.assembly import Variables
from linwalk_fast._result.gaps import MaxGap
from linwalk_fast._result.pipeline import Pipeline
from linwalk_fast._result.report import why_untested
from linwalk_fast._result.units import with_units
from linwalk_fast._states import stored
from linwalk_fast._states.camera import Camera
from linwalk_fast._states.choice import SORT_BY, FittedModel, fit_either
from linwalk_fast._states.either import sorted_by
from linwalk_fast._states.fit import MOST_CHOSEN, MOST_STATES, ModelFitter
from linwalk_fast._states.label import Labelling
from linwalk_fast._states.long_steps import seeing_long_steps
from linwalk_fast._states.measure import Measurement, state_shares
from linwalk_fast._states.model import KINDS
from linwalk_fast._states.scaling import Scaling, fit_scaling, increments_of, quantisation_steps
from linwalk_fast._states.steps import add_error_factors, cut_at_gaps, prepare_steps
from linwalk_fast._states.suits import check_states, fast_tracks_end_sooner
from linwalk_fast._states.words import plain_names
from linwalk_kernels.states.tuning import TUNING

_FEWEST_SAMPLES = 3
_FEWEST_TIMES = 2
_SAME_SCALE = 10  # frames for seconds, or nm for µm, differ by more


def states(
    data: object,
    *,
    n_states: int | None = None,
    like: xr.Dataset | None = None,
    sort_by: str = "auto",
    exposure: object = None,
    focal_depth: object = None,
    min_length: object = None,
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
        same coordinates. The states' numbers are measured on the new tracks, in their own units.
        Its `exposure` and `focal_depth` apply too, unless others are given.
    sort_by
        "motion" tells states apart by how they move, which suits rough or noisy tracks. "speed"
        sorts smooth tracks, such as GPS fixes of boats or birds, by their speed alone. "auto" takes
        "speed" if successive steps point the same way and the tracks move at several distinct
        speeds. `attrs["sort_by"]` says which was used.
    exposure
        For how long a camera lit each frame, in the data's unit or as text such as "2ms". The
        position error is then corrected for the blur.
    focal_depth
        The thickness of the slice in which a microscope sees molecules, in the data's unit or as
        text such as "700nm". The shares are then corrected for the fast ones that leave it, and
        tracks of two samples count too.
    min_length
        Bouts of fewer samples, or shorter than a duration such as "60s", join a neighbour. The
        probabilities, and the states' shares and dwell times, do not change.
    max_gap
        A longer time between two samples is unobserved: it ends a bout, and counts for no state. A
        number of the track's usual steps, 12 by default; a duration such as "6h"; or "inf" to count
        every gap, as for a logger that sleeps at rest.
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
    `…_error`. `state_name` may be replaced, and `state_suits` is False where the data depart from
    the model. Each sample has its `sample_state` and `sample_probability`. Each change has its
    `change_time`, an interval from `change_time_lower` to `change_time_upper`, its
    `change_probability`, `change_from` and `change_to`. Each segment has its `segment_state`.
    Each bout has its `bout_state`, `bout_duration`, `bout_centre` and `bout_extent`, and each
    unobserved time its `gap_duration`.
    `tables` turns all this into DataFrames, and `plot.summary` draws it.
    """
    if n_states is not None:
        n_states = checks.whole("n_states", n_states, 1, MOST_STATES)
    checks.one_of("sort_by", sort_by, SORT_BY)
    earlier = None if like is None else _earlier_model(like, n_states, sort_by)
    seed = checks.seed(seed)
    gap_limit = MaxGap.of(max_gap)

    pipeline = Pipeline.start(
        "states",
        data,
        Reading(columns, step, project, grid=False),
        least_dim=len(earlier.scaling.axes) if earlier else 1,
        backend=backend,
        threads=threads,
        progress=progress,
        client=client,
    )
    threads = pipeline.runtime.threads
    like_as_given = like
    if like is not None:
        like, pipeline.samples = _in_units_of_data(like, pipeline.samples)
        earlier = _earlier_model(like, n_states, sort_by)
        # The camera is the same, unless the user says otherwise.
        exposure = like.attrs.get("exposure") if exposure is None else exposure
        focal_depth = like.attrs.get("focal_depth") if focal_depth is None else focal_depth
    camera = Camera.of(exposure, focal_depth, pipeline.samples)
    if camera.corrects:
        if (sorted_by(earlier.model) if earlier else sort_by) == "speed":
            raise ValueError(
                "exposure and focal_depth correct for diffusion, which states of speed lack. "
                "Leave them out, or use the motion model."
            )
        sort_by = "motion"
    samples, pipeline.defects = set_aside_damage(
        pipeline.samples, wanted=clean, moves=True, threads=threads
    )
    reference_error = _reference_error(samples, like)
    pipeline.samples = add_error_factors(samples, reference_error)
    shortest = pipeline.min_length_in_samples(min_length, default=1, least=1)
    # Fast molecules often stay in focus for one step only, and to drop those would bias the shares.
    fewest_samples = _FEWEST_SAMPLES if camera.focal_depth is None else _FEWEST_TIMES
    pipeline.exclude_short_tracks(fewest_samples, _FEWEST_TIMES)
    pipeline.find_gaps(gap_limit)
    samples = pipeline.samples
    if not samples.ok.any():
        needs = f"a track needs {fewest_samples} samples at {_FEWEST_TIMES} times or more"
        raise ValueError(f"No track can be used. {why_untested(samples, needs)}")
    pipeline.plan_time_axis(keep_process)
    n_samples = int(pipeline.n_present[samples.ok].sum())
    expected_states = earlier.model.n_states if earlier else n_states or MOST_CHOSEN
    _check_result_fits(n_samples, samples.batch.dim, expected_states)

    part = typical_part(samples, TUNING.fit_samples, TUNING.piece_length)
    time_steps, displacements = increments_of(part)
    scaling, axis_ratio = fit_scaling(time_steps, displacements)
    pixel_sizes = quantisation_steps(displacements)
    camera.check_against(scaling.step)
    if like is not None and earlier:
        _warn_of_other_scale(earlier.scaling, scaling)
        scaling = earlier.scaling
    prepared = prepare_steps(part, Clock(part), scaling, pixel_sizes, seed)
    fitter = ModelFitter(scaling, axis_ratio, pixel_sizes, seed, threads)
    fitted = earlier or fit_either(fitter, part, prepared.steps, sort_by, n_states, n_samples)
    model = fitted.model
    kinds = KINDS[model.reported_kinds]
    names = _names_of(like, kinds)

    # The model is checked on the steps as it was fitted to them, but is measured without the gaps.
    measured = Measurement(model, prepared.steps, fitted.errors)
    verdict = check_states(measured, scaling, names, displacements, from_like=like is not None)
    doubts = fitted.doubts + verdict.remarks
    if camera.focal_depth is None and (remark := fast_tracks_end_sooner(measured)):
        doubts.append(remark)
    if doubts:
        warn(" ".join(doubts), ModelWarning)

    steps = cut_at_gaps(part, prepared)
    applied = model if gap_limit == MaxGap() else seeing_long_steps(model)
    if steps is not prepared.steps or applied is not model:
        measured = Measurement(applied, steps, fitted.errors)
    numbers = measured.state_variables(scaling, pixel_sizes, camera.exposure or 0, verdict.suits)
    position_errors = numbers["state_position_error"]
    digest = stored.digest_of(steps, camera.exposure or 0)
    if like is not None and like_as_given is not None:
        # Of its own samples, `like` has the more precise numbers. The memory is always the model's.
        is_same_camera = math.isclose(camera.exposure or 0, like.attrs.get("exposure", 0))
        is_same_data = is_same_camera and stored.was_measured_on(like_as_given, steps)
        for name in numbers if is_same_data else ["state_memory_error"]:
            numbers[name] = stored.numbers_in(like, name)
        # A track's segments must not depend on which other tracks are labelled with it.
        position_errors = stored.numbers_in(like, "state_position_error")
    position_errors = np.nan_to_num(position_errors)
    labelling = Labelling(applied, scaling, pixel_sizes, position_errors, shortest, seed)
    findings = pipeline.analyse(labelling, {})

    time_in_states = findings.tracks["_time_in_states"][samples.ok]
    shares = state_shares(time_in_states, numbers["state_dwell"], fitted.errors.get("share", 0.0))
    diffusion = numbers["state_diffusion_coefficient"]
    shares = camera.shares_out_of_focus(shares, diffusion, scaling.step)
    on_states = {
        "state_kind": kinds,
        "state_share": shares.value,
        "state_share_error": shares.error,
        **numbers,
        "state_name": names,
        "state_suits": verdict.suits,
    }
    options: dict[str, Any] = {"n_states": model.n_states, "min_length": shortest, "seed": seed}
    options |= gap_limit.options
    if reference_error is not None:
        options["reference_error"] = reference_error
    state_numbers = np.arange(model.n_states)
    result = pipeline.result(
        findings,
        verdicts={},
        options=options | {"sort_by": sorted_by(model), "measured_on": digest} | camera.options,
        coords={"state": state_numbers, "next_state": state_numbers} | stored.COORDINATES,
        on_states=_with_state_dims(on_states),
        directed=kinds == "directed",
    )
    return with_units(result.assign(stored.model_variables(model, scaling)))


def _earlier_model(like: xr.Dataset, n_states: int | None, sort_by: str) -> FittedModel:
    """Return the model of an earlier result, after checking that the options agree with it."""
    model, scaling = stored.restore_model(like, "like")
    if n_states not in (None, model.n_states):
        raise ValueError(f"like has {model.n_states} states, so leave out n_states={n_states}.")
    if sort_by not in ("auto", sorted_by(model)):
        raise ValueError(
            f"like was sorted by {sorted_by(model)}, so leave out sort_by={sort_by!r}."
        )
    return FittedModel(model, scaling, errors={}, doubts=[])


def _names_of(like: xr.Dataset | None, kinds: Labels) -> Labels:
    """Return the states' names: those in `like`, which the user may have chosen, or plain ones."""
    if like is not None and "state_name" in like and like["state_name"].dims == ("state",):
        return like["state_name"].values.astype(str)
    return plain_names(kinds)


def _check_result_fits(n_samples: int, dim: int, n_states: int) -> None:
    """Raise if the table of samples would not fit in memory, twice over while chunks are joined."""
    values_per_sample = (
        3 + 2 * dim + n_states
    )  # track, time and state; two positions; probabilities
    size = 2 * 8 * values_per_sample * n_samples
    checks.fits_in_memory(size, "The result", "Label part of the tracks, then use like=.")


def _with_state_dims(arrays: Arrays) -> Variables:
    """Label each array with the dimension "state", and a matrix also with "next_state"."""
    return {name: (("state", "next_state")[: each.ndim], each) for name, each in arrays.items()}


def _in_units_of_data(like: xr.Dataset, samples: Samples) -> tuple[xr.Dataset, Samples]:
    """Return the states in `like` in the data's units, and the samples with a note of that.

    Raises if the two differ in their coordinates, or in units that cannot be converted.
    """
    their_components = like["component"].values.tolist()
    if their_components != samples.components.tolist():
        raise ValueError(
            f"The states in like are for the coordinates {their_components}, but the data has "
            f"{samples.components.tolist()}."
        )
    their_units = {key: like.attrs.get(key) for key in ("space_unit", "time_unit")}
    our_units = samples.attrs
    if {their_units["time_unit"], our_units.get("time_unit")} == {"frame", None}:
        # A bare array counts frames too, though it does not say so.
        their_units["time_unit"] = "frame"
        our_units = our_units | {"time_unit": "frame"}
    units = common_units({"the data": our_units, "like": their_units})
    if CONVERTED in units.attrs:
        samples = replace(samples, attrs=samples.attrs | {CONVERTED: units.attrs[CONVERTED]})
    return stored.in_other_units(like, units.factors[1]), samples


def _reference_error(samples: Samples, like: xr.Dataset | None) -> float | None:
    """Return the stated error that the model's refers to: that of `like`, or else the median."""
    if like is not None and (earlier := stored.reference_error(like)) is not None:
        return earlier
    errors = samples.per_sample.get("error")
    return None if errors is None else float(np.median(errors))


def _warn_of_other_scale(theirs: Scaling, ours: Scaling) -> None:
    """Warn if the usual time step or displacement is far off, since units need not be named."""
    # Distances differ far more between experiments than clocks do.
    for what, their_size, our_size, limit in (
        ("time", theirs.step, ours.step, _SAME_SCALE),
        ("distance", theirs.length, ours.length, _SAME_SCALE**2),
    ):
        if not 1 / limit < our_size / their_size < limit:
            warn(
                f"The usual {what} between samples is {our_size:.3g}, but was {their_size:.3g} for "
                "the states in like. Check that the units are the same.",
                InputWarning,
            )
