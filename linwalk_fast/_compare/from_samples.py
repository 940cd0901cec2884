"""The quantities of a comparison from the measured samples in a result of `states`.

Each *group* gets a model of its own, by which its steps are weighted. The groups are the replicates
within each condition, or without replicates the conditions.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from linwalk_fast._compare.design import Design
from linwalk_fast._compare.inference import Estimates, Ratios, sums_by
from linwalk_fast._compare.measured import DWELL, LENGTH, QUANTITIES, SHARE, SPEED, Measured, Paces
from linwalk_fast._compare.quantities import ONE, Formulas, Sums, sum_steps
from linwalk_fast._compare.recorded import RecordedSteps
from linwalk_fast._compare.refit import Refit, in_longer_steps, nudged_posteriors, refit
from linwalk_fast._compare.timeline import Timeline
from linwalk_fast._compare.tuning import TUNING as COMPARE
from linwalk_fast._input.time import median_time_step
from linwalk_fast._result.path_speed import path_speeds_of_steps
from linwalk_fast._states import stored
from linwalk_fast._states.along_path import least_scatter, sure_error_variance
from linwalk_fast._states.camera import Camera
from linwalk_fast._states.either import Model, posterior_of
from linwalk_fast._states.long_steps import seeing_long_steps
from linwalk_fast._states.moments import group_sums
from linwalk_fast._states.newton import NUDGE
from linwalk_fast._states.scaling import Scaling
from linwalk_fast._states.speed_model import SpeedModel
from linwalk_kernels import parallel
from linwalk_kernels.arrays import Doubles, Flags, Ints
from linwalk_kernels.states.records import Steps
from linwalk_kernels.states.tuning import TUNING

_CHUNK_STEPS = 2**17  # that are weighted at a time, which bounds the memory


class _Group(NamedTuple):
    """The steps of one group, with its members numbered from zero."""

    members: Ints  # their numbers in the design
    steps: RecordedSteps
    n_fitted: int  # the most steps to which its model is fitted


class _GroupValues(NamedTuple):
    """What was measured on one group. Quantities are on (…, state, quantity)."""

    value: Doubles
    of_members: Doubles
    without_each: Doubles  # the value without each member in turn; NaN if it is not needed
    times: Doubles  # (member, state)
    per_ending: Ratios  # (state, 2): the sums behind the dwell and the length
    position_errors: Doubles  # (state,): standard deviations, in the data's unit


def measure_samples(timeline: Timeline, design: Design, threads: int) -> Measured:
    """Return all `QUANTITIES` of each state, for each member, unit and condition."""
    result = timeline.result
    model, scaling = stored.restore_model(result, "result")
    if "max_gap" in result.attrs:
        model = seeing_long_steps(model)
    steps = RecordedSteps.of(timeline, design)
    group_of_member = design.unit_of_member if design.has_replicates else design.condition_of_member
    groups = _split(steps, group_of_member, design)
    usual_steps = [median_time_step(group.steps.dt, scaling.step) for group in groups]
    camera = Camera(result.attrs.get("exposure"), result.attrs.get("focal_depth"))
    measure = _Measuring(model, scaling, min(usual_steps), camera, not design.has_replicates)
    found = [each for _, each in parallel.in_order(measure, groups, threads)]

    in_design = np.argsort(np.concatenate([group.members for group in groups]))
    values = np.array([each.value for each in found])
    of_members = np.concatenate([each.of_members for each in found])[in_design]
    errors = np.array([each.position_errors for each in found])[group_of_member]
    paces = _paces(timeline, steps, errors)
    mean_steps = _mean_steps(steps, design, max(usual_steps))
    if design.has_replicates:
        estimates, is_mean = _over_replicates(found, design.condition_of_unit)
        return Measured(of_members, values, estimates, is_mean, paces, mean_steps)

    in_units = in_design[design.first_member_of_unit]
    without_each = np.concatenate([each.without_each for each in found])[in_units]
    times = np.concatenate([each.times for each in found])[in_units]
    weights = np.repeat(times[..., None], len(QUANTITIES), axis=-1)
    weights[..., SHARE] = times.sum(axis=1, keepdims=True)
    estimates = Estimates.by_jackknife(
        values, without_each, weights, design.condition_of_unit, weights > 0
    )
    of_units = of_members[design.first_member_of_unit]
    return Measured(of_members, of_units, estimates, False, paces, mean_steps)


def _over_replicates(found: list[_GroupValues], condition: Ints) -> tuple[Estimates, Flags]:
    """Return the conditions' estimates, and (state, quantity) whether they are plain means.

    Where few bouts end in a replicate, its dwell is biased, or missing just because it is long. The
    times and the ends are then added up first, with each replicate scaled to the same duration.
    """
    values = np.array([each.value for each in found])
    durations = np.array([each.times.sum() for each in found])[:, None, None]
    weights = np.divide(1, durations, out=np.zeros_like(durations), where=durations > 0)
    totals, n_ended = np.nan_to_num(np.stack([each.per_ending for each in found], axis=1))
    occurs = np.isfinite(values[..., SPEED, None]) | (n_ended >= ONE)
    pooled = Estimates.pooled(Ratios(totals * weights, n_ended * weights * occurs), condition)

    too_few = (occurs & (n_ended < ONE)).any(axis=0)
    have_few = sums_by(condition, 1.0 * (occurs & (n_ended < COMPARE.fewest_bouts)))
    too_few |= (2 * have_few > sums_by(condition, 1.0 * occurs)).any(axis=0)
    estimates = Estimates.mean_of(values, condition)
    for means, sums in zip(estimates[:3], pooled[:3], strict=True):
        means[..., [DWELL, LENGTH]] = np.where(too_few, sums, means[..., [DWELL, LENGTH]])
    is_mean = np.ones(values.shape[1:], bool)
    is_mean[:, [DWELL, LENGTH]] = ~too_few
    return estimates, is_mean


def _mean_steps(steps: RecordedSteps, design: Design, longest_usual: float) -> Doubles:
    """Return each condition's mean time step, without those too long for states to be measured."""
    counts = (steps.dt > 0) & (steps.dt <= TUNING.long_lag * longest_usual)
    condition = design.condition_of_member[steps.member[counts]]
    n_conditions = len(design.conditions)
    totals = np.bincount(condition, steps.dt[counts], n_conditions)
    return totals / np.maximum(np.bincount(condition, minlength=n_conditions), 1)


def _split(steps: RecordedSteps, group_of_member: Ints, design: Design) -> list[_Group]:
    """Return each group's steps. The groups of a condition share the steps that a fit may take."""

    def indices_by_group(groups: Ints) -> list[Ints]:
        sizes = np.bincount(groups, minlength=group_of_member.max() + 1)
        return np.split(np.argsort(groups, kind="stable"), np.cumsum(sizes)[:-1])

    groups_per_condition = (group_of_member.max() + 1) / len(design.conditions)
    n_fitted = max(int(TUNING.fit_samples / groups_per_condition), TUNING.search_samples)
    groups = []
    for members, rows in zip(
        indices_by_group(group_of_member),
        indices_by_group(group_of_member[steps.member]),
        strict=True,
    ):
        own = steps.take(rows)
        groups.append(
            _Group(members, own._replace(member=members.searchsorted(own.member)), n_fitted)
        )
    return groups


@dataclass(frozen=True)
class _Measuring:
    """What stays the same while the groups are measured."""

    model: Model
    scaling: Scaling
    finest_step: float
    camera: Camera
    with_jackknife: bool

    def __call__(self, group: _Group) -> _GroupValues:
        """Fit the model to a part of a group's steps, and weight all of them by it."""
        n_members = len(group.members)
        unknown = np.full((n_members, self.model.n_states, len(QUANTITIES)), np.nan)
        if not (group.steps.dt > 0).any():
            no_times = np.zeros(unknown.shape[:2])
            nothing = Ratios(*np.zeros((2, self.model.n_states, 2)))
            return _GroupValues(unknown[0], unknown, unknown, no_times, nothing, no_times[0])
        recorded = group.steps.dithered()
        scaling = replace(self.scaling, step=median_time_step(recorded.dt))
        part, member_in_part = recorded.part(group.n_fitted).for_kernels(scaling)
        start = in_longer_steps(self.model, scaling.step / self.scaling.step, len(part.dt))
        fit = refit(start, part)
        model = fit.model

        of_members = sum(
            _sum_by_member(model, *chunk.for_kernels(scaling), n_members)
            for chunk in recorded.chunks(_CHUNK_STEPS)
        )
        assert isinstance(of_members, np.ndarray)
        total = of_members.sum(axis=1, keepdims=True)
        error_variance = _shared_error_variance(model, part, Sums.of(total))
        formulas = Formulas(scaling, self.finest_step, self.camera, error_variance)
        without_each = unknown
        if self.with_jackknife:
            without_each = formulas.quantities(model, total - of_members)
            without_each -= _effects_on_fit(fit, formulas, part, member_in_part, n_members)
        with np.errstate(divide="ignore", invalid="ignore"):
            error_variances = formulas.motion(model, Sums.of(total))[2][0]
        value = formulas.quantities(model, total)[0]
        totals, n_ended = formulas.per_ending(model, Sums.of(total), value[:, SPEED])
        return _GroupValues(
            value=value,
            per_ending=Ratios(totals[0], n_ended[0]),
            of_members=formulas.quantities(model, of_members),
            without_each=without_each,
            times=Sums.of(of_members).time * scaling.step,
            position_errors=np.sqrt(np.fmax(error_variances, 0)) * scaling.length,
        )


def _sum_by_member(model: Model, steps: Steps, member: Ints, n_members: int) -> Doubles:
    """Return the `Sums` of each member over these steps."""
    posterior = posterior_of(model, steps, model.chain)
    return sum_steps(
        model, steps, posterior, partial(group_sums, groups=member, n_groups=n_members)
    )


def _shared_error_variance(model: Model, steps: Steps, total: Sums) -> float:
    """Return the position error's variance that states of speed share; NaN for the motion model."""
    if not isinstance(model, SpeedModel):
        return np.nan
    upper_limit, _ = least_scatter(steps, posterior_of(model, steps, model.chain))
    with np.errstate(divide="ignore", invalid="ignore"):
        return sure_error_variance(total.moments, total.moments.counts[0, 0] >= ONE, upper_limit)


def _effects_on_fit(
    fit: Refit, formulas: Formulas, steps: Steps, member: Ints, n_members: int
) -> Doubles:
    """Return (member, state, quantity): what each member adds by its pull on the model.

    Without it the jackknife would take the states' probabilities as known, and be too sure where
    states are hard to tell apart. One Newton step stands for the fit without member i: with the
    covariance C, that member's scores sᵢ and its share wᵢ of the steps, it is −C·sᵢ/(1 − wᵢ).
    """

    def all_steps(values: Doubles) -> Doubles:
        return values.sum(axis=1)[None]

    models = [fit.model, *fit.neighbours]
    values = np.array(
        [
            formulas.quantities(model, sum_steps(model, steps, posterior, all_steps))[0]
            for model, posterior in zip(models, nudged_posteriors(fit, steps), strict=True)
        ]
    )
    slopes = np.nan_to_num(values[1:] - values[0]) / NUDGE

    shares = np.bincount(member, minlength=n_members)[:, None] / len(member)
    scores = group_sums(fit.scores, member, n_members).reshape(n_members, len(slopes))
    scores -= shares * scores.sum(axis=0)  # the prior keeps their sum from being zero
    pulls = np.einsum("mp,pq->mq", scores / np.where(shares < 1, 1 - shares, 1), fit.covariance)
    return np.einsum("mp,psq->msq", pulls, slopes)


def _paces(timeline: Timeline, steps: RecordedSteps, position_errors: Doubles) -> Paces:
    """Return the segments' speeds, less their own group's `position_errors` (member, state)."""
    begins_piece = steps.begins_run | (np.diff(steps.segment, prepend=-1) != 0)
    piece = np.cumsum(begins_piece) - 1
    member = steps.member[begins_piece]
    segment = steps.segment[begins_piece]
    errors = position_errors[member, timeline.result["segment_state"].values[segment]]
    drifts = timeline.result["segment_drift"].values[segment]
    speeds = path_speeds_of_steps(steps.displacements, steps.dt, piece, drifts, errors)
    return Paces(member, sums_by(piece, steps.dt), np.nan_to_num(speeds))
