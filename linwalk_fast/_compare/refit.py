"""Fits the model of a whole batch again to the steps of one condition or replicate.

The batch's model has one position error and one set of rates, which may suit no condition. Labels
that lean on it would make the conditions seem alike where they differ, and different where only
their recordings do. So each gets its own parameters, by Newton steps from those of the batch. A
weak normal prior on their logarithms keeps a state in its place where the steps hardly show it.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from linwalk_fast._compare.tuning import TUNING
from linwalk_fast._states import free_parameters
from linwalk_fast._states.either import Model, posterior_of
from linwalk_fast._states.em import limit_transitions
from linwalk_fast._states.model import CONFINED, HIGHEST, LOWEST, StateModel
from linwalk_fast._states.newton import FURTHEST, NUDGE
from linwalk_fast._states.speed_model import SpeedModel, Speeds
from linwalk_kernels.arrays import Doubles, Flags
from linwalk_kernels.states import passes
from linwalk_kernels.states.records import (
    BROWNIAN,
    OU_VARIANCE,
    RATE,
    ForwardHistory,
    Posterior,
    Steps,
)
from linwalk_kernels.states.tuning import TUNING as STATES

_PRIOR_PRECISION = TUNING.prior_deviation**-2
_STEP_FACTOR = 3  # by which a Newton step is lengthened or shortened while that gains
_MOST_TRIALS = 4  # lengths of one Newton step
_MOST_EXITS = 0.99  # a state of speed must be able to go on
_TINY = 1e-300  # keeps a divisor above zero


class Refit(NamedTuple):
    """A model for some steps, with how its free parameters depend on them."""

    model: Model
    neighbours: list[Model]  # the model with the logarithm of each of those raised by `NUDGE`
    scores: Doubles  # (parameter, sample): the slopes of each sample's log density
    covariance: Doubles  # (parameter, parameter), of the logarithms


def in_longer_steps(model: Model, factor: float, n_samples: int) -> Model:
    """Return the same motion for a usual step that is `factor` times as long."""
    if factor == 1:
        return model
    matrix = model.transition_matrix * factor
    if isinstance(model, SpeedModel):
        matrix = _with_exits_limited(matrix)
        return replace(
            model, log_speeds=model.log_speeds + np.log(factor), transition_matrix=matrix
        )
    parameters = model.parameters.copy()
    parameters[:, [BROWNIAN, RATE]] *= factor
    parameters[model.kinds != CONFINED, OU_VARIANCE] *= factor**2  # of a velocity
    return replace(
        model,
        parameters=np.clip(parameters, LOWEST, HIGHEST),
        transition_matrix=limit_transitions(matrix, n_samples),
    )


def refit(batch_model: Model, steps: Steps) -> Refit:
    """Return the best model for these steps whose states are still those of the `batch_model`.

    If a state is hardly there, a free fit may put it to other use, such as half of another state.
    Then the states keep the batch's motion, and only the chain between them is fitted.
    """
    n_parameters = len(_logarithms(batch_model))
    found = _maximise(batch_model, steps, np.ones(n_parameters, bool))
    if _keeps_its_states(found.model, batch_model, steps):
        return found
    return _maximise(batch_model, steps, _is_of_chain(batch_model))


def nudged_posteriors(fit: Refit, steps: Steps) -> list[Posterior]:
    """Return the posteriors of a model and its neighbours, which differ smoothly."""
    like = _log_densities(fit.model, steps)[1]
    posteriors = []
    for model in fit.model, *fit.neighbours:
        history = _log_densities(model, steps, like)[1] if like else None
        if history:
            posteriors.append(passes.backward_pass(steps, model.chain, history))
        else:
            posteriors.append(posterior_of(model, steps, model.chain))
    return posteriors


def _maximise(start: Model, steps: Steps, is_free: Flags) -> Refit:
    """Take Newton steps from `start` on the log likelihood plus the log prior about that start.

    The information is the sum of the outer products of the samples' scores.
    """
    n_samples = len(steps.dt)
    centre = _logarithms(start)
    least, most = _limits(start, n_samples)
    least = np.minimum(least, centre)
    most = np.maximum(most, centre)

    def evaluate(logarithms: Doubles) -> _Point:
        logarithms = np.clip(logarithms, least, most)
        model = _model_at(start, logarithms, n_samples)
        densities, history = _log_densities(model, steps)
        log_prior = -_PRIOR_PRECISION / 2 * np.sum((logarithms - centre) ** 2)
        return _Point(logarithms, model, densities, history, densities.sum() + log_prior)

    here = evaluate(centre)
    free = np.flatnonzero(is_free)
    for _ in range(STATES.newton_steps):
        nudges = NUDGE * np.eye(len(centre))[free]
        neighbours = [_model_at(start, here.logarithms + each, n_samples) for each in nudges]
        nudged = [_log_densities(each, steps, here.history)[0] for each in neighbours]
        scores = (np.reshape(nudged, (len(free), n_samples)) - here.densities) / NUDGE
        information = np.einsum("an,bn->ab", scores, scores)
        curvature = information + _PRIOR_PRECISION * np.eye(len(free))
        fit = Refit(here.model, neighbours, scores, np.linalg.inv(curvature).astype(np.float64))

        gradient = scores.sum(axis=1) - _PRIOR_PRECISION * (here.logarithms - centre)[free]
        at_limit = np.where(gradient > 0, most[free], least[free]) == here.logarithms[free]
        step = np.zeros(len(centre))
        moves = np.flatnonzero(~at_limit)
        step[free[moves]] = np.linalg.solve(curvature[np.ix_(moves, moves)], gradient[moves])
        if gradient @ step[free] / 2 < TUNING.least_gain:
            break
        better = _along(step, here, evaluate)
        if better.objective < here.objective + TUNING.least_gain:
            break
        here = better

        has_no_effect = np.diag(information) < TUNING.idle_information * _PRIOR_PRECISION
        would_not_gain = gradient**2 / (2 * _PRIOR_PRECISION) < TUNING.least_gain
        free = free[~(has_no_effect & would_not_gain)]
    return fit


class _Point(NamedTuple):
    """A model on the way to the optimum."""

    logarithms: Doubles  # of its free parameters
    model: Model
    densities: Doubles  # (sample,): their logarithms
    history: ForwardHistory | None
    objective: float  # the log likelihood plus the log prior


def _along(step: Doubles, here: _Point, evaluate: Callable[[Doubles], _Point]) -> _Point:
    """Return the best point of a few along a Newton step.

    Far from the optimum the scores overstate the curvature, so that longer steps gain more.
    """
    furthest = np.log(FURTHEST)
    best = evaluate(here.logarithms + np.clip(step, -furthest, furthest))
    factor = _STEP_FACTOR if best.objective > here.objective else 1 / _STEP_FACTOR
    for _ in range(_MOST_TRIALS - 1):
        step = step * factor
        trial = evaluate(here.logarithms + np.clip(step, -furthest, furthest))
        if trial.objective <= best.objective:
            break
        best = trial
    return best


def _keeps_its_states(own: Model, batch_model: Model, steps: Steps) -> bool:
    """Return whether each state that occurs is most like its namesake in the batch's model.

    The likeness of two states is the cosine between their probabilities over all steps.
    """
    ours = posterior_of(own, steps, own.chain).states
    theirs = posterior_of(batch_model, steps, batch_model.chain).states
    likeness = np.einsum("na,nb->ab", ours, theirs) / (np.linalg.norm(theirs, axis=0) + _TINY)
    is_namesake = likeness.argmax(axis=1) == np.arange(own.n_states)
    return bool((is_namesake | (ours.sum(axis=0) < STATES.steps_per_state)).all())


def _log_densities(
    model: Model, steps: Steps, like: ForwardHistory | None = None
) -> tuple[Doubles, ForwardHistory | None]:
    """Return each sample's log density, and for the motion model the history of that pass."""
    if isinstance(model, SpeedModel):
        return model.forward_backward(Speeds.of(steps), model.chain)[1], None
    history, densities = passes.forward_pass(steps, model.emissions(), model.chain, like)
    return densities, history


def _logarithms(model: Model) -> Doubles:
    """Return the logarithms of a model's free parameters, as one vector."""
    if isinstance(model, StateModel):
        return np.log(free_parameters.free_values(model))
    switches = model.transition_matrix[~np.eye(model.n_states, dtype=bool)]
    others = np.concatenate([model.deviations, switches, model.initial[1:] / model.initial[0]])
    return np.concatenate([model.log_speeds, np.log(others + _TINY)])


def _model_at(like: Model, logarithms: Doubles, n_samples: int) -> Model:
    """Undo `_logarithms`, for a model of the same kinds."""
    if isinstance(like, StateModel):
        model = free_parameters.with_free_values(like, np.exp(logarithms))
        return replace(
            model, transition_matrix=limit_transitions(model.transition_matrix, n_samples)
        )
    n = like.n_states
    deviations, switches, odds = np.split(np.exp(logarithms[n:]), [n, n * n])
    matrix = np.zeros((n, n))
    matrix[~np.eye(n, dtype=bool)] = switches
    return replace(
        like,
        log_speeds=logarithms[:n],
        deviations=deviations,
        transition_matrix=_with_exits_limited(matrix),
        initial=np.append(1, odds) / (1 + odds.sum()),
    )


def _with_exits_limited(matrix: Doubles) -> Doubles:
    return matrix / np.maximum(matrix.sum(axis=1, keepdims=True) / _MOST_EXITS, 1)


def _limits(model: Model, n_samples: int) -> tuple[Doubles, Doubles]:
    """Return the least and the most of each of the `_logarithms`."""
    if isinstance(model, StateModel):
        least, most = free_parameters.limits_of(model, n_samples)
        return np.log(least), np.log(most)
    most = np.full(len(_logarithms(model)), np.inf)
    least = -most
    least[model.n_states : 2 * model.n_states] = np.log(STATES.least_speed_deviation)
    return least, most


def _is_of_chain(model: Model) -> Flags:
    """Return which of the `_logarithms` are of the transitions and of the first states."""
    if isinstance(model, StateModel):
        return free_parameters.pack(model, np.zeros(1), 1, 1, 0) > 0
    return np.arange(len(_logarithms(model))) >= 2 * model.n_states
