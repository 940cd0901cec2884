"""Checks whether each state's measured steps and bouts are what its model says.

A check fires only if the departure is both beyond chance and large enough to matter. Each gives a
sentence with its likely cause and what to try.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from linwalk_fast._core.printable import printable
from linwalk_fast._input.samples import Labels
from linwalk_fast._states import meaning
from linwalk_fast._states.measure import Measurement
from linwalk_fast._states.model import DIFFUSING, DIRECTED, StateModel
from linwalk_fast._states.moments import standard_error, step_probabilities
from linwalk_fast._states.scaling import Scaling, quantisation_steps
from linwalk_fast._states.speed_model import SpeedModel, Speeds
from linwalk_kernels.arrays import Doubles, Flags
from linwalk_kernels.states.records import SPREAD, TAIL
from linwalk_kernels.states.tuning import TUNING


class Verdict(NamedTuple):
    """The outcome of all checks."""

    suits: Flags  # (state,)
    remarks: list[str]  # sentences for the one warning


def check_states(
    measured: Measurement,
    scaling: Scaling,
    names: Labels,
    raw_displacements: Doubles,
    *,
    from_like: bool,
) -> Verdict:
    """Compare each state with its own steps and bouts, and look for drift and for smoothing.

    `raw_displacements` are those of the data, before any dither, with NaN between tracks.
    """
    model = measured.model
    suits = np.ones(model.n_states, bool)
    has_enough_steps = measured.moments.counts[0, 0] >= TUNING.steps_per_state
    misfits = []
    with np.errstate(divide="ignore", invalid="ignore"):  # a state may not occur
        for state, words in _departures(measured):
            if suits[state] and has_enough_steps[state]:  # one reason for each is enough
                suits[state] = False
                misfits.append(f"in state {state} ({printable(names[state])}) {words}")

    remarks = []
    if isinstance(model, StateModel) and _seems_smoothed(measured, model, raw_displacements):
        suits[:] = False
        remarks.append(
            "The positions seem to have been smoothed, as by a running median or mean, which makes "
            'diffusion look directed. Use the raw positions, or else sort_by="speed" (--sort-by '
            "speed)."
        )
    elif misfits and from_like:
        remarks.append(
            f"The states in like do not suit these tracks: {'; '.join(misfits)}. Check that the "
            "units are the same, or fit these tracks without like= (--like)."
        )
    elif misfits:
        remarks.append(
            f"The model does not suit these tracks: {'; '.join(misfits)}. Its estimates may be "
            'biased. See plot.fit for how the data differ, and try sort_by="speed" (--sort-by '
            "speed)."
        )
    if drift := _common_drift(measured, scaling):
        suits[0] = False
        remarks.append(drift)
    return Verdict(suits, remarks)


def _departs(replicates: Doubles, low: Doubles | float, high: Doubles | float) -> Flags:
    """Return whether a departure, which is zero if all is well, is large and beyond chance."""
    departure = replicates[0]
    is_large = (departure < low) | (departure > high)
    return is_large & (np.abs(departure) > TUNING.misfit_errors * standard_error(replicates))


def _departures(measured: Measurement) -> Iterator[tuple[int, str]]:
    """Yield each state that departs from its model, with the words for how."""
    model = measured.model
    if isinstance(model, StateModel):
        log_squares, tails, correlations = _against_motion(measured, model)
    else:
        log_squares, tails, correlations = _against_speeds(measured, model)

    limit = np.log(TUNING.misfit_square)
    for state in np.flatnonzero(_departs(log_squares, -limit, limit + np.log(tails))):
        factor = np.exp(log_squares[0, state] / 2)
        yield int(state), f"the steps are {factor:.2g} times as long as the model says"

    limit = TUNING.misfit_correlation
    for state in np.flatnonzero(_departs(correlations, -limit, limit)):
        how = "more" if correlations[0, state] > 0 else "less"
        yield int(state), f"the steps keep their direction {how} than the model says"

    matrix = model.chain.transition_matrix
    dwell = measured.switching[1]
    log_ratios = np.log(dwell.value * (matrix.sum(axis=1) - np.diag(matrix)))
    by_chance = TUNING.misfit_errors * dwell.error / dwell.value
    for state in np.flatnonzero(
        np.abs(log_ratios) > np.maximum(by_chance, np.log(TUNING.misfit_dwell))
    ):
        factor = np.exp(log_ratios[state])
        yield int(state), f"the bouts last {factor:.2g} times as long as the model says"


def _against_motion(measured: Measurement, model: StateModel) -> tuple[Doubles, Doubles, Doubles]:
    """Compare the steps with a motion model.

    Returns the replicates of log(mean square / the model's); the factor on that square for which
    the model's heavy tails account; and the replicates of the correlation of successive steps, less
    the model's.
    """
    _, products, of_error, of_diffusion, of_velocity = moments = measured.moments
    own = meaning.model_numbers(model)
    expected = own["error"] * of_error + own["diffusion"] * of_diffusion
    expected += own["velocity"] * of_velocity
    mean_products = products / moments.counts
    mean_expected = expected / moments.counts
    correlations = mean_products[1] / mean_products[0] - mean_expected[1] / mean_expected[0]

    # A factor ν/χ²(ν) has the mean 1/(1 − 2/ν). Segments have one with ν = d·n₀.
    of_samples = 1 - 2 * model.parameters[:, TAIL]
    of_segments = 1 - 2 * model.parameters[:, SPREAD] / len(model.contrast)
    tails = 1 / np.maximum(of_samples * of_segments, 1 / TUNING.misfit_tails)
    return np.log(products[0] / expected[0]), tails, correlations


def _against_speeds(measured: Measurement, model: SpeedModel) -> tuple[Doubles, Doubles, Doubles]:
    """Compare the steps with a model of speeds, in the terms of `_against_motion`."""
    speeds = Speeds.of(measured.steps)
    sums = measured.jackknife.sums
    states = measured.posterior.states.T
    weights = states * speeds.counts
    log_speeds = sums(weights * speeds.logs) / sums(weights)

    rows, of_pairs = speeds.cosines()
    cosines = np.zeros(len(speeds.logs))
    cosines[rows] = of_pairs
    weights = np.zeros_like(weights)
    weights[:, rows] = np.maximum(states - measured.posterior.entered.T, 0)[:, rows]
    correlations = sums(weights * cosines) / sums(weights) - model.cosines
    return 2 * (log_speeds - model.log_speeds), np.ones(model.n_states), correlations


def _seems_smoothed(measured: Measurement, model: StateModel, displacements: Doubles) -> bool:
    """Return whether the positions show the marks of a running median, or of a running mean."""
    # A median often keeps one coordinate exactly, while another moves by many pixels. Rounding
    # does not, and a held position keeps them all.
    sizes = np.abs(displacements[~np.isnan(displacements[:, 0])])
    pixel_sizes = quantisation_steps(displacements)
    moves = np.any(sizes > TUNING.many_pixels * pixel_sizes, axis=1, keepdims=True)
    kept_alone = np.mean((sizes == 0) & moves, axis=0)
    if np.count_nonzero(kept_alone > TUNING.median_repeats) > 1:
        return True

    # A mean leaves no position error even in the slowest state, and runs as long as its window. In
    # a single state that cannot be told from a velocity measured without error.
    own = meaning.model_numbers(model)
    shows_error = own["error"] > TUNING.visible_error**2 * model.mean_squared_displacement(1)
    runs_briefly = (model.reported_kinds == DIRECTED) & (own["memory"] < TUNING.brief_memory)
    can_tell = model.n_states > 1 and len(sizes) >= TUNING.steps_to_see_smoothing
    return bool(can_tell and runs_briefly.any() and not shows_error[0])


def _common_drift(measured: Measurement, scaling: Scaling) -> str:
    """Return a remark if nothing is at rest, and the slowest state runs one way in all tracks."""
    model = measured.model
    steps = measured.steps
    if not isinstance(model, StateModel) or model.reported_kinds[0] != DIRECTED:
        return ""
    weights = step_probabilities(steps, measured.posterior)[0]
    in_tracks = np.add.reduceat(weights, np.flatnonzero(steps.first))
    if np.count_nonzero(in_tracks >= 1) < TUNING.drift_tracks:
        return ""
    mean_velocity = np.einsum("n,na->a", weights, steps.displacements) / np.sum(weights * steps.dt)
    squared_velocity = meaning.model_numbers(model)["velocity"][0]
    if np.mean(mean_velocity**2) < TUNING.drift_share * squared_velocity:
        return ""
    velocity = scaling.to_data(mean_velocity[None])[0] / scaling.step
    return (
        "The slowest state runs the same way in all tracks, at "
        f"({', '.join(f'{each:.3g}' for each in velocity)}) per unit of time. If that is drift of "
        "the stage or a flow, subtract this velocity times the time from the positions."
    )


def fast_tracks_end_sooner(measured: Measurement) -> str:
    """Return a remark if tracks begin and end far more often in a diffusing state than at rest.

    Molecules that diffuse out of focus, and into it, do both. Bleaching alone hits all states
    alike.
    """
    model = measured.model
    steps = measured.steps
    states = measured.posterior.states
    firsts = np.flatnonzero(steps.first)
    lasts = np.append(firsts[1:], len(states)) - 1
    n_ends = np.minimum(states[firsts].sum(axis=0), states[lasts].sum(axis=0))
    n_steps = states.sum(axis=0) - states[firsts].sum(axis=0)
    with np.errstate(divide="ignore", invalid="ignore"):
        log_ratios = np.log(n_ends / n_steps) - np.log(n_ends[0] / n_steps[0])
        by_chance = TUNING.misfit_errors * np.sqrt(1 / n_ends + 1 / n_ends[0])
    ends_sooner = log_ratios > np.maximum(by_chance, np.log(TUNING.loss_ratio))
    ends_sooner &= model.reported_kinds == DIFFUSING
    if not ends_sooner.any() or steps.displacements.shape[1] > 2:
        return ""
    return (
        f"Fast tracks end sooner than slow ones, {np.exp(log_ratios[ends_sooner].max()):.2g} "
        "times as often, so the slow state's share is too high. If they move out of focus, "
        "correct the shares by giving the thickness of the slice in focus as focal_depth= "
        "(--focal-depth)."
    )
