"""Fits one model of a given number of states: a start, EM, the choice of kinds, and a score."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from linwalk_fast._states.em import DrawnPath, em_round, improve_parameters, limit_transitions
from linwalk_fast._states.model import (
    CONFINED,
    DIFFUSING,
    DIRECTED,
    HIGHEST,
    LOWEST,
    STILL,
    USED_BY_KIND,
    StateModel,
)
from linwalk_kernels.arrays import Doubles
from linwalk_kernels.states import passes
from linwalk_kernels.states.records import ERROR, RATE, SPREAD, Steps
from linwalk_kernels.states.tuning import TUNING


class Candidate(NamedTuple):
    """A fitted model, with the numbers by which it is compared with others."""

    model: StateModel
    score: float  # the log likelihood, less Schwarz's penalty for the parameters
    n_changes: float  # how many it expects in the data
    has_empty_state: bool  # whether it expects less than one sample in some state


def _squared_speeds(steps: Steps, lag: int) -> Doubles:
    """Return the squared speed on an axis around each step, over `lag` steps or the whole track."""
    rows = np.flatnonzero(steps.first == 0)
    starts = np.flatnonzero(steps.first)
    lasts = np.append(starts[1:], len(steps.first)) - 1
    track = np.searchsorted(starts, rows) - 1
    low = np.maximum(rows - 1 - lag // 2, starts[track])
    high = np.minimum(low + lag, lasts[track])

    positions = np.cumsum(steps.displacements, axis=0)
    times = np.cumsum(steps.dt)
    squares = np.mean((positions[high] - positions[low]) ** 2, axis=1)
    return np.maximum(squares / np.maximum(times[high] - times[low], 1) ** 2, LOWEST[ERROR])


def _k_means(values: Doubles, n_clusters: int) -> np.ndarray:
    """Return a cluster for each value, numbered in ascending order, by Lloyd's algorithm.

    It starts from centres spread over the range of all but the extremes.
    """
    low, high = np.quantile(values, [TUNING.extremes, 1 - TUNING.extremes])
    centres = np.linspace(low, high, 2 * n_clusters + 1)[1::2]
    for _ in range(TUNING.rounds):
        labels = np.searchsorted((centres[1:] + centres[:-1]) / 2, values)
        sizes = np.bincount(labels, minlength=n_clusters)
        means = np.bincount(labels, values, n_clusters) / np.maximum(sizes, 1)
        centres = np.where(sizes, means, centres)
    return labels


def first_guess(
    steps: Steps, n_states: int, straight: bool, contrast: Doubles, axis_ratio: float
) -> StateModel:
    """Return a model of directed states to start EM from, by clustering the steps on their speed.

    That is the speed over many steps if the states are to be `straight`, or else over one. A single
    state that is not straight is held `steady`, as the model that all others must beat.
    """
    whitened = steps._replace(displacements=steps.displacements / axis_ratio ** (contrast / 2))
    over_one_step = _squared_speeds(whitened, 1)
    over_many_steps = _squared_speeds(whitened, TUNING.long_lag)
    if straight:
        guess = TUNING.straight_guess
        labels = _k_means(np.log(over_many_steps), n_states)
    else:
        guess = TUNING.rough_guess
        running_sums = np.convolve(np.log(over_one_step), np.ones(TUNING.short_lag))
        centred = running_sums[TUNING.short_lag // 2 :][: len(over_one_step)]
        labels = _k_means(centred, n_states)

    parameters = np.empty((n_states, len(LOWEST)))
    for state in range(n_states):
        members = labels == state if (labels == state).any() else slice(None)
        step_variance = np.median(over_one_step[members])
        parameters[state] = (
            step_variance * guess.error,
            step_variance * guess.brownian,
            np.median(over_many_steps[members]),
            guess.rate,
            TUNING.first_unevenness,
            TUNING.first_unevenness,
        )
    transition_matrix = np.where(np.eye(n_states), guess.turns, guess.switches)
    return StateModel(
        kinds=np.full(n_states, DIRECTED),
        reported_kinds=np.full(n_states, DIRECTED),
        parameters=np.clip(parameters, LOWEST, HIGHEST),
        initial=np.full(n_states, 1 / n_states),
        transition_matrix=limit_transitions(transition_matrix, len(steps.dt)),
        contrast=contrast,
        axis_ratios=np.full(2, axis_ratio),
        steady=n_states == 1 and not straight,
    )


def split_state(model: StateModel, state: int, n_samples: int) -> StateModel:
    """Return a model to start EM from, in which this state has become a slower and a faster one."""
    split = model.reordered(np.append(np.arange(model.n_states), state))
    halves = [state, model.n_states]
    parameters = split.parameters.copy()
    parameters[halves, :RATE] *= [[1 / TUNING.split_factor], [TUNING.split_factor]]
    parameters[halves, SPREAD:] = TUNING.first_unevenness
    transition_matrix = split.transition_matrix.copy()
    transition_matrix[halves, halves[::-1]] = TUNING.rough_guess.switches
    return replace(
        split,
        parameters=np.clip(parameters, LOWEST, HIGHEST),
        initial=split.initial / split.initial.sum(),
        transition_matrix=limit_transitions(transition_matrix, n_samples),
        steady=False,
    )


def _as_kind(model: StateModel, kind: int) -> StateModel:
    """Return the model with all states made this kind, as a start for fitting it.

    A state of another kind gets the variance of its step shared evenly among this kind's parts.
    """
    parameters = model.parameters.copy()
    n_parts = USED_BY_KIND[kind, :RATE].sum()
    each_part = model.mean_squared_displacement(1) / n_parts
    parameters[:, :RATE] = np.outer(each_part, [1 / 2, 1, 1])  # a step has two position errors
    parameters[:, RATE] = TUNING.rough_guess.rate
    parameters = np.where((model.kinds == kind)[:, None], model.parameters, parameters)
    kinds = np.full(model.n_states, kind)
    return replace(model, kinds=kinds, parameters=np.clip(parameters, LOWEST, HIGHEST))


def _schwarz_penalty(n_samples: int) -> float:
    """Return the log likelihood that one parameter must gain, by Schwarz's criterion."""
    return float(np.log(n_samples) / 2)


def _choose_kinds(model: StateModel, drawn: DrawnPath, kinds: list[int]) -> StateModel:
    """Give each state the one of these `kinds` that fits its drawn segments best, by Schwarz."""
    fits = [improve_parameters(_as_kind(model, kind), drawn, TUNING.rounds) for kind in kinds]
    likelihoods = np.array([of_states for _, of_states in fits])  # (kind, state)
    penalties = _schwarz_penalty(len(drawn.steps.dt)) * USED_BY_KIND[kinds].sum(axis=1)
    best = np.argmax(likelihoods - penalties[:, None], axis=0)
    parameters = np.array([fits[k][0].parameters[state] for state, k in enumerate(best)])
    return replace(
        model, kinds=np.array(kinds)[best], parameters=parameters
    ).update_reported_kinds()


def score_model(model: StateModel, steps: Steps) -> Candidate:
    """Return a model with its log likelihood less Schwarz's penalty, and its expected changes.

    The penalty counts the parameters of the motion, each transition that occurs, and one more for
    there being any change at all. Each state adds a little for each sample.
    """
    forward = passes.forward_pass(steps, model.emissions(), model.chain)
    posterior = passes.backward_pass(steps, model.chain, forward.history)
    n_transitions = posterior.n_transitions
    n_parameters = model.used[:, :SPREAD].sum() + np.count_nonzero(n_transitions > 0.5)
    if not model.steady:
        n_parameters += 1
    score = forward.log_densities.sum() - n_parameters * _schwarz_penalty(len(steps.dt))
    score -= TUNING.penalty_of_a_state * model.n_states * len(steps.dt)
    has_empty_state = bool(posterior.states.sum(axis=0).min() < 1)
    return Candidate(model, float(score), float(n_transitions.sum()), has_empty_state)


def fit_from(model: StateModel, steps: Steps, rng: np.random.Generator) -> Candidate:
    """Fit a model from a start, in three stages of EM with a choice of kinds between them.

    Plain kinds come last, as a state that has lost its OU process could not find it again.
    """
    for kinds in [CONFINED, DIRECTED], [STILL, DIFFUSING, CONFINED, DIRECTED], []:
        for _ in range(TUNING.rounds):
            model, drawn = em_round(model, steps, rng)
        if kinds:
            model = _choose_kinds(model, drawn, kinds)
    return score_model(model, steps)
