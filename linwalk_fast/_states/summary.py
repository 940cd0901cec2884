"""The states of a batch: fitted to a part of it or taken from `like`, and measured on that part."""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
import xarray as xr

from linwalk_fast._core.warnings import InputWarning, ModelWarning, warn
from linwalk_fast._input.common_units import CONVERTED, common_units
from linwalk_fast._input.samples import Arrays, Labels, Samples
from linwalk_fast._input.time import Clock
from linwalk_fast._result.assembly import Variables
from linwalk_fast._result.gaps import MaxGap
from linwalk_fast._states import stored
from linwalk_fast._states.camera import Camera
from linwalk_fast._states.choice import FittedModel, fit_either
from linwalk_fast._states.either import Model, sorted_by
from linwalk_fast._states.fit import ModelFitter
from linwalk_fast._states.long_steps import seeing_long_steps
from linwalk_fast._states.measure import Measurement, state_shares
from linwalk_fast._states.model import KINDS
from linwalk_fast._states.scaling import Scaling, fit_scaling, increments_of, quantisation_steps
from linwalk_fast._states.steps import add_error_factors, cut_at_gaps, prepare_steps
from linwalk_fast._states.suits import check_states, fast_tracks_end_sooner
from linwalk_fast._states.words import plain_names
from linwalk_kernels.arrays import Doubles

_SAME_SCALE = 10  # frames for seconds, or nm for µm, differ by more


class Choices(NamedTuple):
    """The arguments of `states` that bear on its model."""

    n_states: int | None
    like: xr.Dataset | None
    sort_by: str
    exposure: object
    focal_depth: object
    max_gap: MaxGap
    seed: int


@dataclass(frozen=True)
class Setting:
    """The choices, once they are checked against the data and are in its units."""

    choices: Choices
    like: xr.Dataset | None  # its states alone
    camera: Camera
    attrs: dict[str, str]  # of the data, with a note of any conversion

    @classmethod
    def of(cls, choices: Choices, samples: Samples) -> Self:
        """Only the attrs and the components of the `samples` are looked at."""
        like = choices.like
        exposure = choices.exposure
        focal_depth = choices.focal_depth
        sort_by = choices.sort_by
        if like is not None:
            like, samples = _in_units_of_data(like, samples)
            sort_by = sorted_by(earlier_model(like, choices.n_states, sort_by).model)
            # The camera is the same, unless the user says otherwise.
            exposure = like.attrs.get("exposure") if exposure is None else exposure
            focal_depth = like.attrs.get("focal_depth") if focal_depth is None else focal_depth
        camera = Camera.of(exposure, focal_depth, samples)
        if camera.corrects and sort_by == "speed":
            raise ValueError(
                "exposure and focal_depth correct for diffusion, which the speed model does not "
                'describe. Leave them out, or use the motion model, sort_by="motion".'
            )
        sort_by = "motion" if camera.corrects else sort_by
        return cls(choices._replace(sort_by=sort_by), like, camera, samples.attrs)

    def reference_error(self, samples: Samples) -> float | None:
        """Return the stated error that the model's refers to: that of `like`, or the median."""
        if self.like is not None and (earlier := stored.reference_error(self.like)) is not None:
            return earlier
        errors = samples.per_sample.get("error")
        return None if errors is None else float(np.median(errors))


@dataclass(frozen=True)
class Summary:
    """A batch's model, and all numbers of its states but their shares."""

    setting: Setting
    fitted: FittedModel
    applied: Model  # the model as it labels tracks
    pixel_sizes: Doubles  # (component,): the quantisation step of the data, or zero
    position_errors: Doubles  # (state,): by which the labelled segments' speeds are corrected
    on_states: Arrays
    digest: str  # of the steps that were measured
    reference_error: float | None

    def variables(self, time_in_states: Doubles) -> Variables:
        """Return the variables on "state", given the times (track, state) of all usable tracks."""
        numbers = self.on_states
        share_errors = self.fitted.errors.get("share", 0.0)
        shares = state_shares(time_in_states, numbers["state_dwell"], share_errors)
        shares = self.setting.camera.shares_out_of_focus(
            shares, numbers["state_diffusion_coefficient"], self.fitted.scaling.step
        )
        leading = {
            "state_kind": numbers["state_kind"],
            "state_share": shares.value,
            "state_share_error": shares.error,
        }
        return _with_state_dims(leading | numbers)

    def options(self, min_length: int) -> dict[str, Any]:
        """Return the result's attributes that say how it was made."""
        choices = self.setting.choices
        model = self.fitted.model
        options: dict[str, Any] = {"n_states": model.n_states, "min_length": min_length}
        options |= {"seed": choices.seed, **choices.max_gap.options}
        if self.reference_error is not None:
            options["reference_error"] = self.reference_error
        options |= {"sort_by": sorted_by(model), "measured_on": self.digest}
        return options | self.setting.camera.options


def summarise(
    part: Samples, setting: Setting, reference_error: float | None, n_samples: int, threads: int
) -> Summary:
    """Fit or restore the model, check it, and measure it on `part` of a batch of `n_samples`."""
    choices = setting.choices
    camera = setting.camera
    like = setting.like
    part = add_error_factors(part, reference_error)
    time_steps, displacements = increments_of(part)
    scaling, axis_ratio = fit_scaling(time_steps, displacements)
    pixel_sizes = quantisation_steps(displacements)
    camera.check_against(scaling.step)
    earlier = None if like is None else earlier_model(like, choices.n_states, choices.sort_by)
    if earlier:
        _warn_of_other_scale(earlier.scaling, scaling)
        scaling = earlier.scaling
    prepared = prepare_steps(part, Clock(part), scaling, pixel_sizes, choices.seed)
    fitter = ModelFitter(scaling, axis_ratio, pixel_sizes, choices.seed, threads)
    fitted = earlier or fit_either(
        fitter, part, prepared.steps, choices.sort_by, choices.n_states, n_samples
    )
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
    applied = model if choices.max_gap == MaxGap() else seeing_long_steps(model)
    if steps is not prepared.steps or applied is not model:
        measured = Measurement(applied, steps, fitted.errors)
    numbers = measured.state_variables(scaling, pixel_sizes, camera.exposure or 0, verdict.suits)
    position_errors = numbers["state_position_error"]
    if like is not None and choices.like is not None:
        # Of its own samples, `like` has the more precise numbers. The memory is always the model's.
        is_same_camera = math.isclose(camera.exposure or 0, like.attrs.get("exposure", 0))
        is_same_data = is_same_camera and stored.was_measured_on(choices.like, steps)
        for name in numbers if is_same_data else ["state_memory_error"]:
            numbers[name] = stored.numbers_in(like, name)
        # A track's segments must not depend on which other tracks are labelled with it.
        position_errors = stored.numbers_in(like, "state_position_error")
    return Summary(
        setting,
        fitted,
        applied,
        pixel_sizes,
        position_errors=np.nan_to_num(position_errors),
        on_states={
            "state_kind": kinds,
            **numbers,
            "state_name": names,
            "state_suits": verdict.suits,
        },
        digest=stored.digest_of(steps, camera.exposure or 0),
        reference_error=reference_error,
    )


def earlier_model(like: xr.Dataset, n_states: int | None, sort_by: str) -> FittedModel:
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
    our_units = {key: value for key, value in samples.attrs.items() if key != "time_zone"}
    if {their_units["time_unit"], our_units.get("time_unit")} == {"frame", None}:
        # A bare array counts frames too, though it does not say so.
        their_units["time_unit"] = "frame"
        our_units = our_units | {"time_unit": "frame"}
    units = common_units({"the data": our_units, "like": their_units})
    if CONVERTED in units.attrs:
        samples = replace(samples, attrs=samples.attrs | {CONVERTED: units.attrs[CONVERTED]})
    return stored.in_other_units(like, units.factors[1]), samples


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
