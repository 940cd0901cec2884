"""Fits the motion model or the model of speeds, and chooses between them for `sort_by="auto"`.

Tracks are sorted by speed if they are smooth, and move at several distinct speeds that the runs of
one directed state would not show.
"""

from typing import NamedTuple

import numpy as np

from linwalk_fast._core.geometry import cosine_between, norm
from linwalk_fast._core.statistics import chi_square_point
from linwalk_fast._input.samples import Arrays, Samples
from linwalk_fast._states import meaning, speed_fit
from linwalk_fast._states.doubts import doubts_about_fit
from linwalk_fast._states.either import Model
from linwalk_fast._states.fit import ModelFitter
from linwalk_fast._states.scaling import Scaling, increments_of
from linwalk_fast._states.speed_model import Speeds
from linwalk_kernels.arrays import Doubles, Ints
from linwalk_kernels.states.records import Steps
from linwalk_kernels.states.tuning import TUNING

SORT_BY = ("auto", "motion", "speed")
_TINY = 1e-300  # keeps a divisor above zero
_LEVELS = np.arange(0.05, 1, 0.05)  # at which two distribution functions are compared


class FittedModel(NamedTuple):
    """The model that labels the tracks, whether it was fitted here or taken from `like`."""

    model: Model
    scaling: Scaling
    errors: Arrays  # the standard errors that the states' numbers owe to the fit, by name
    doubts: list[str]  # sentences for the warning


def fit_either(
    fitter: ModelFitter,
    part: Samples,
    steps: Steps,
    sort_by: str,
    n_states: int | None,
    n_in_batch: int,
) -> FittedModel:
    """Fit the model that `sort_by` asks for to `part` of a batch, whose `steps` are given."""
    speeds = Speeds.of(steps)
    by_speed = None
    if sort_by == "speed":
        by_speed = speed_fit.fit_speeds(speeds, n_states)
    elif sort_by == "auto" and _is_smooth(increments_of(part)[1]):
        # The choice is the same for any number of states that is asked for.
        by_speed = _several_speeds(speeds)
        if by_speed and n_states not in (None, by_speed[0].model.n_states):
            by_speed = speed_fit.fit_speeds(speeds, n_states)

    if by_speed:
        fit, doubts = by_speed
        errors = speed_fit.fit_errors(fit.model, speeds)
        return FittedModel(fit.model, fitter.scaling, errors, doubts)
    selected = fitter.fit(part, n_states, n_in_batch)
    errors = meaning.fit_errors(selected.polished)
    return FittedModel(selected.polished.model, fitter.scaling, errors, doubts_about_fit(selected))


def _is_smooth(displacements: Doubles) -> bool:
    """Return whether successive steps mostly point the same way; NaN separates the tracks."""
    lengths = norm(displacements)
    is_pair = (lengths[1:] > 0) & (lengths[:-1] > 0)
    if np.count_nonzero(is_pair) < TUNING.steps_per_state:
        return False
    cosines = cosine_between(displacements[:-1][is_pair], displacements[1:][is_pair])
    return bool(cosines.mean() > TUNING.smooth_cosine)


def _several_speeds(speeds: Speeds) -> tuple[speed_fit.SpeedFit, list[str]] | None:
    """Return the model of speeds and its doubts, if two or more of its states keep a direction."""
    if _is_one_directed_state(speeds):
        return None
    fit, doubts = speed_fit.fit_speeds(speeds, None)
    n_moving = np.count_nonzero(fit.model.cosines > TUNING.moving_cosine)
    return (fit, doubts) if n_moving > 1 else None


def _is_one_directed_state(speeds: Speeds) -> bool:
    """Return whether the runs could be those of one directed state, whose velocity is Gaussian.

    Runs are the steps in line with both their neighbours, so that rests and diffusion play no part.
    On d axes their squared speed should be a multiple of χ²(d). Position error hides the slowest,
    so it is only tested whether too many are slow. If each step counts by its length, those hardly
    matter, and the distribution should be χ²(d + 1) throughout. Both are Kolmogorov's tests.
    """
    dim = speeds.steps.displacements.shape[1]
    rows, cosines = speeds.cosines()
    in_line = rows[cosines > TUNING.straight_cosine]
    runs = np.intersect1d(in_line, in_line - 1)
    if len(runs) < TUNING.steps_per_state:
        runs = np.flatnonzero(speeds.counts)
    if len(runs) < TUNING.steps_per_state:
        return True
    sizes = np.sort(np.exp(speeds.logs[runs]))
    scale = np.sum(sizes**3) / sizes.sum() / (dim + 1)  # the variance of the velocity on an axis

    def ranks(dof: int) -> Ints:
        """Return how many steps are slower than each of the `_LEVELS` of χ²(dof) would have it."""
        squares = [scale * chi_square_point(1 - level, dof) for level in _LEVELS]
        return np.searchsorted(sizes, np.sqrt(squares))

    too_many_slow = np.max(ranks(dim) / len(sizes) - _LEVELS)
    by_length = np.cumsum(np.append(0, sizes)) / sizes.sum()
    distance = max(too_many_slow, np.abs(by_length[ranks(dim + 1)] - _LEVELS).max())
    by_chance = TUNING.speed_misfit_point / np.sqrt(_independent_velocities(speeds, runs))
    return bool(distance < max(by_chance, TUNING.least_speed_misfit))


def _independent_velocities(speeds: Speeds, runs: Ints) -> float:
    """Return about how many independent velocities the steps `runs` hold.

    Each track has one. Each further one shows in L pairs of steps that are L apart: it takes 1 off
    their cosine, and adds twice the variance to the squared difference of their speeds. The higher
    of the two counts is taken.
    """
    earlier, later = speeds.pairs(TUNING.long_lag)
    before = speeds.steps.displacements[earlier]
    after = speeds.steps.displacements[later]
    cosines = cosine_between(before, after)
    ends_in_run = np.isin(later, runs)
    by_direction = np.sum(1 - cosines[ends_in_run])

    both_in_runs = ends_in_run & np.isin(earlier, runs)
    changes = np.exp(speeds.logs[later]) - np.exp(speeds.logs[earlier])
    variance = max(float(np.exp(speeds.logs[runs]).var()), _TINY)
    by_speed = np.sum(changes[both_in_runs] ** 2) / (2 * variance)
    n_tracks = np.count_nonzero(speeds.steps.first)
    return float(n_tracks + max(by_direction, by_speed) / TUNING.long_lag)
