"""From first guesses to a fitted model with a given number of states."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from linwalk_fast._states.em import Drawn, em_round, improve_laws, within_limits
from linwalk_fast._states.model import (
    CONFINED,
    DIFFUSING,
    DIRECTED,
    HIGHEST,
    LOWEST,
    STILL,
    USED,
    StateModel,
)
from linwalk_kernels.arrays import Doubles
from linwalk_kernels.states import passes
from linwalk_kernels.states.records import ERROR, RATE, SPREAD, Steps
from linwalk_kernels.states.tuning import TUNING


class Candidate(NamedTuple):
    model: StateModel
    score: float  # the log likelihood, less a price for the parameters
    changes: float  # how many it expects in the data


def _squared_speeds(steps: Steps, lag: int) -> Doubles:
    """Around each step, on each axis, over `lag` steps or as many as the track has."""
    rows = np.flatnonzero(steps.first == 0)
    starts = np.flatnonzero(steps.first)
    track = np.searchsorted(starts, rows) - 1
    low = np.maximum(rows - 1 - lag // 2, starts[track])
    high = np.minimum(low + lag, np.append(starts[1:], len(steps.first))[track] - 1)
    positions = np.cumsum(steps.moves, axis=0)
    times = np.cumsum(steps.gaps)
    squares = np.mean((positions[high] - positions[low]) ** 2, axis=1)
    return np.maximum(squares / np.maximum(times[high] - times[low], 1) ** 2, LOWEST[ERROR])


def _clusters(values: Doubles, count: int) -> np.ndarray:
    """Lloyd's algorithm, from centres spread over the range of all but the extremes."""
    low, high = np.quantile(values, [TUNING.extremes, 1 - TUNING.extremes])
    centres = np.linspace(low, high, 2 * count + 1)[1::2]
    for _ in range(TUNING.rounds):
        labels = np.searchsorted((centres[1:] + centres[:-1]) / 2, values)
        sizes = np.bincount(labels, minlength=count)
        centres = np.where(
            sizes, np.bincount(labels, values, count) / np.maximum(sizes, 1), centres
        )
    return labels


def first_guess(
    steps: Steps, count: int, straight: bool, contrast: Doubles, ratio: float
) -> StateModel:
    """States sorted by the speed over many steps if they are to be `straight`, or else over one.

    One state that is not straight is held `steady`, as the model that all others must beat.
    """
    even = steps._replace(moves=steps.moves / ratio ** (contrast / 2))
    short = _squared_speeds(even, 1)
    long = _squared_speeds(even, TUNING.long_lag)
    local = np.convolve(np.log(short), np.ones(TUNING.short_lag))[TUNING.short_lag // 2 :]
    labels = _clusters(np.log(long) if straight else local[: len(short)], count)
    guess = TUNING.straight_guess if straight else TUNING.rough_guess
    parameters = np.empty((count, len(LOWEST)))
    for state in range(count):
        own = labels == state if (labels == state).any() else slice(None)
        step = np.median(short[own])
        law = step * guess.error, step * guess.brownian, np.median(long[own]), guess.rate
        parameters[state] = *law, TUNING.first_unevenness, TUNING.first_unevenness
    renewal = np.where(np.eye(count), guess.turns, guess.switches)
    return StateModel(
        np.full(count, DIRECTED),
        np.full(count, DIRECTED),
        np.clip(parameters, LOWEST, HIGHEST),
        np.full(count, 1 / count),
        within_limits(renewal, len(steps.gaps)),
        contrast,
        np.full(2, ratio),
        steady=count == 1 and not straight,
    )


def _as_kind(model: StateModel, kind: int) -> StateModel:
    """A start for fitting this kind: the variance of a step, shared evenly among its parts."""
    parameters = model.parameters.copy()
    step = model.squared_distance(1)
    parts = USED[kind, :RATE].sum()
    parameters[:, :RATE] = np.outer(step / parts, [1 / 2, 1, 1])
    parameters[:, RATE] = TUNING.rough_guess.rate
    parameters = np.where((model.kinds == kind)[:, None], model.parameters, parameters)
    return replace(
        model, kinds=np.full(model.count, kind), parameters=np.clip(parameters, LOWEST, HIGHEST)
    )


def _price(samples: int) -> float:
    """Of one parameter, by Schwarz's criterion."""
    return float(np.log(samples) / 2)


def _choose_kinds(model: StateModel, drawn: Drawn, kinds: list[int]) -> StateModel:
    """Each state becomes the simplest kind that fits its drawn segments as well as any."""
    fits = [improve_laws(_as_kind(model, kind), drawn, TUNING.rounds) for kind in kinds]
    prices = _price(len(drawn.steps.gaps)) * USED[kinds].sum(axis=1)
    best = np.argmax(np.array([likelihoods for _, likelihoods in fits]) - prices[:, None], axis=0)
    parameters = np.array([fits[k][0].parameters[state] for state, k in enumerate(best)])
    return replace(model, kinds=np.array(kinds)[best], parameters=parameters).renamed()


def judged(model: StateModel, steps: Steps) -> Candidate:
    """Each rate that is used has its price, and so has there being any change at all."""
    filtered = passes.filter_all(steps, model.laws(), model.chain)
    renewals = passes.posterior_of(steps, model.chain, filtered.history).renewals
    free = model.used[:, :SPREAD].sum() + np.count_nonzero(renewals > 0.5) + (not model.steady)
    score = filtered.densities.sum() - free * _price(len(steps.gaps))
    return Candidate(model, float(score), float(renewals.sum()))


def fit_from(model: StateModel, steps: Steps, rng: np.random.Generator) -> Candidate:
    """Plain kinds come last, as a state that has lost its wander could not find it again."""
    for kinds in [CONFINED, DIRECTED], [STILL, DIFFUSING, CONFINED, DIRECTED], []:
        for _ in range(TUNING.rounds):
            model, drawn = em_round(model, steps, rng)
        if kinds:
            model = _choose_kinds(model, drawn, kinds)
    return judged(model, steps)
