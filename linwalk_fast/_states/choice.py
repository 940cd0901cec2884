"""Fits the motion model or the model of speeds, and chooses between them for `sort_by="auto"`.

Tracks are sorted by speed if they are smooth, and move at several distinct speeds that the runs of
one directed state would not show.
"""

from typing import NamedTuple

import numpy as np

from linwalk_fast._core.geometry import norm
from linwalk_fast._core.statistics import chi_square_point
from linwalk_fast._input.samples import Arrays, Samples
from linwalk_fast._states import meaning, speed_fit
from linwalk_fast._states.doubts import doubts_about_fit
from linwalk_fast._states.either import Model
from linwalk_fast._states.fit import ModelFitter
from linwalk_fast._states.limits import LIMITS
from linwalk_fast._states.scaling import Scaling, increments_of
from linwalk_fast._states.speed_model import Speeds
from linwalk_kernels.arrays import Doubles
from linwalk_kernels.states.records import Steps
from linwalk_kernels.states.tuning import TUNING

SORT_BY = ("auto", "motion", "speed")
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
    products = np.einsum("nc,nc->n", displacements[1:], displacements[:-1])
    cosines = products[is_pair] / (lengths[1:] * lengths[:-1])[is_pair]
    return bool(cosines.mean() > LIMITS.smooth_cosine)


def _several_speeds(speeds: Speeds) -> tuple[speed_fit.SpeedFit, list[str]] | None:
    """Return the model of speeds and its doubts, if two or more of its states keep a direction."""
    if _is_one_directed_state(speeds):
        return None
    fit, doubts = speed_fit.fit_speeds(speeds, None)
    n_moving = np.count_nonzero(fit.model.cosines > LIMITS.moving_cosine)
    return (fit, doubts) if n_moving > 1 else None


def _is_one_directed_state(speeds: Speeds) -> bool:
    """Return whether the speeds could be those of a directed state, whose velocity is Gaussian.

    Each step counts by its length, so that rests play no part. The squared speed on d axes is then
    a multiple of χ² with d + 1 degrees of freedom, and Kolmogorov's distance from that is tested.
    That overlooks a slow state, which covers little ground. So it is also tested whether too many
    of the steps that keep their direction are slow; position error can only make those fewer.
    """
    dim = speeds.steps.displacements.shape[1]
    sizes = np.sort(np.exp(speeds.logs[speeds.counts]))
    if len(sizes) < TUNING.steps_per_state:
        return True
    scale = np.sum(sizes**3) / sizes.sum() / (dim + 1)  # the variance of the velocity on an axis

    def quantiles(dof: int) -> Doubles:
        return np.sqrt([scale * chi_square_point(1 - level, dof) for level in _LEVELS])

    by_length = np.cumsum(np.append(0, sizes)) / sizes.sum()
    distance = np.abs(by_length[np.searchsorted(sizes, quantiles(dim + 1))] - _LEVELS).max()

    rows, cosines = speeds.cosines()
    straight = rows[cosines > LIMITS.straight_cosine]
    straight = np.intersect1d(straight, straight - 1)  # in line with the steps on both sides
    if len(straight) >= TUNING.steps_per_state:
        slower = np.searchsorted(np.sort(np.exp(speeds.logs[straight])), quantiles(dim))
        distance = max(distance, np.max(slower / len(straight) - _LEVELS))

    # A run is one draw of the velocity. Each new direction takes 1 off the cosines, on average, for
    # as many steps as they look back.
    rows, cosines = speeds.cosines(TUNING.long_lag)
    lengths = np.exp(speeds.logs[rows])
    n_moving = lengths.sum() ** 2 / np.sum(lengths**2) if len(rows) else 0.0
    turning = np.average(1 - cosines, weights=lengths) if len(rows) else 0.0
    n_draws = np.count_nonzero(speeds.steps.first) + n_moving * turning / TUNING.long_lag
    by_chance = LIMITS.speed_misfit_point / np.sqrt(n_draws)
    return bool(distance < max(by_chance, LIMITS.least_speed_misfit))
