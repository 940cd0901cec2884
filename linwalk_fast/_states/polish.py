"""Newton steps on the likelihood of all segmentations, whose curvature gives the errors."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from linwalk_fast._states.em import MOST_SHAPE, least_renewal, within_limits
from linwalk_fast._states.model import HIGHEST, LOWEST, StateModel
from linwalk_fast._states.newton import FURTHEST, NUDGE, inverse_of, newton_step
from linwalk_fast._states.steps import observed_times
from linwalk_kernels import parallel
from linwalk_kernels.arrays import Doubles
from linwalk_kernels.states import passes
from linwalk_kernels.states.records import SPREAD, WANDER, History, Steps

_LENGTHS = 3, 1, 1 / 3  # multiples of a Newton step


class Polished(NamedTuple):
    model: StateModel
    neighbours: list[StateModel]  # the model, then with each parameter nudged in turn
    covariance: Doubles  # of the parameters, in those units
    share_slopes: Doubles  # (parameter, state)
    settled: bool


def _vector(model: StateModel, laws: Doubles, renewal: object, shape: object) -> Doubles:
    """One value for each free parameter, from values for all."""
    return np.concatenate(
        [
            np.broadcast_to(laws, model.parameters.shape)[model.used],
            np.broadcast_to(np.asarray(renewal), model.renewal.shape)[model.possible],
            np.broadcast_to(np.asarray(shape), 2)[: 2 * model.contrast.any()],
        ]
    )


def _with_vector(model: StateModel, vector: Doubles) -> StateModel:
    parameters = model.parameters.copy()
    renewal = model.renewal.copy()
    cuts = np.cumsum([model.used.sum(), model.possible.sum()])
    parameters[model.used], renewal[model.possible], shape = np.split(vector, cuts)
    return replace(
        model, parameters=parameters, renewal=renewal, shape=shape if len(shape) else model.shape
    )


def _units(model: StateModel, samples: int) -> Doubles:
    """A parameter's own size; or more near zero, where a relative change would show nothing."""
    laws = model.parameters.copy()
    laws[:, :WANDER] += model.squared_distance(1)[:, None] / samples**0.5 / 10
    laws[:, SPREAD:] += 1 / samples**0.5
    return _vector(model, laws, model.renewal + 1 / samples, model.shape)


def _measure(
    model: StateModel, steps: Steps, like: History, times: Doubles
) -> tuple[Doubles, Doubles]:
    filtered = passes.filter_all(steps, model.laws(), model.chain, like)
    chances = passes.posterior_of(steps, model.chain, filtered.history).states
    return filtered.densities, np.einsum("n,ns->s", times, chances) / times.sum()


def _measure_all(
    models: list[StateModel], steps: Steps, like: History, threads: int
) -> tuple[Doubles, Doubles]:
    """(model, sample) log densities, and (model, state) shares of the time."""
    measure = partial(_measure, steps=steps, like=like, times=observed_times(steps))
    done = [result for _, result in parallel.in_order(measure, models, threads)]
    return np.array([each[0] for each in done]), np.array([each[1] for each in done])


def polish(model: StateModel, steps: Steps, threads: int, most_steps: int) -> Polished:
    samples = len(steps.gaps)
    least = _vector(model, LOWEST, least_renewal(samples), 1 / MOST_SHAPE)
    most = _vector(model, HIGHEST, least_renewal(samples) if model.steady else 1.0, MOST_SHAPE)
    for _ in range(most_steps):
        base = model
        history = passes.filter_all(steps, model.laws(), model.chain).history
        values = _vector(base, base.parameters, base.renewal, base.shape)
        units = _units(base, samples)
        neighbours = [_with_vector(base, values + nudge) for nudge in np.diag(NUDGE * units)]
        densities, shares = _measure_all([base, *neighbours], steps, history, threads)
        scores = (densities[1:] - densities[0]) / NUDGE
        gradient = scores.sum(axis=1)
        information = np.einsum("an,bn->ab", scores, scores)
        step = newton_step(gradient, information, values / units, least / units, most / units)
        moved = np.maximum(values + np.outer(_LENGTHS, step * units), values / FURTHEST)
        tried = [_with_vector(base, each) for each in np.clip(moved, least, most)]
        tried = [replace(each, renewal=within_limits(each.renewal, samples)) for each in tried]
        gains = _measure_all(tried, steps, history, threads)[0].sum(axis=1) - densities[0].sum()
        if gains.max() > 0:
            model = tried[gains.argmax()]
        # Half a unit is what moving one parameter by its standard error gains.
        if settled := bool(gains.max() < len(values) / 2):
            break
    values = _vector(model, model.parameters, model.renewal, model.shape)
    neighbours = [_with_vector(model, values + nudge) for nudge in np.diag(NUDGE * units)]
    slopes = (shares[1:] - shares[0]) / NUDGE
    return Polished(model, [model, *neighbours], inverse_of(information), slopes, settled)
