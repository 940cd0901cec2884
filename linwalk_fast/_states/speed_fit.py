"""Fits the model of speeds by EM (Baum–Welch), and chooses its number of states.

Schwarz's criterion alone always asks for more speeds, as real ones are not log-normal. So the
states of a model must also be distinct, and last.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from linwalk_fast._input.samples import Arrays
from linwalk_fast._states.chain import initial_probabilities, updated_transitions
from linwalk_fast._states.fit import MOST_CHOSEN
from linwalk_fast._states.limits import LIMITS
from linwalk_fast._states.meaning import delta_method
from linwalk_fast._states.newton import NUDGE, covariance_from
from linwalk_fast._states.speed_model import SpeedModel, Speeds
from linwalk_fast._states.steps import observed_times
from linwalk_kernels.arrays import Doubles
from linwalk_kernels.states.records import Posterior
from linwalk_kernels.states.tuning import TUNING

_TINY = 1e-300  # keeps a divisor above zero


class SpeedFit(NamedTuple):
    """A model of speeds, with how well it fits."""

    model: SpeedModel
    posterior: Posterior
    log_likelihood: float
    converged: bool = False


def fit_speeds(speeds: Speeds, n_states: int | None) -> tuple[SpeedFit, list[str]]:
    """Return the best model of `n_states`, or of a number that the data decide, and any doubts."""
    n_steps = int(np.count_nonzero(speeds.counts))
    needed = (n_states or 1) * TUNING.steps_per_state
    if n_steps < needed:
        raise ValueError(
            f"To sort by speed needs at least {needed} steps between samples, but the data has "
            f"{n_steps}. Ask for fewer states, add tracks, or use like=."
        )
    doubts = []
    if n_states is None:
        fit = _fit_of_best_size(speeds, n_steps)
    else:
        fit = _fit_of_size(speeds, n_states)
        if not _has_real_states(fit):
            doubts.append(
                f"The data do not support {n_states} states: some hardly differ in speed, or do "
                "not last. Try fewer."
            )
    if not fit.converged:
        doubts.append(
            "The fit did not settle, so its numbers may be off by more than their errors. Try "
            "fewer states."
        )
    return fit, doubts


def _fit_of_best_size(speeds: Speeds, n_steps: int) -> SpeedFit:
    """Return the model with the most states that are real, and that Schwarz's criterion accepts."""
    most = min(MOST_CHOSEN, n_steps // TUNING.steps_per_state)
    fit = _fit_of_size(speeds, most)
    for size in range(most, 1, -1):
        smaller = _fit_of_size(speeds, size - 1)
        # The last state adds its μ and σ, and a transition to and from each other state.
        penalty = 2 * size * np.log(n_steps) / 2
        if _has_real_states(fit) and fit.log_likelihood - smaller.log_likelihood > penalty:
            break
        fit = smaller
    return fit


def _has_real_states(fit: SpeedFit) -> bool:
    """Return whether a model's states all differ in speed, and each lasts.

    A state of the share p that is left with the probability q in a step has an indicator whose
    correlation from step to step is 1 − q/(1 − p). That is zero if steps fall into it at random.
    """
    model = fit.model
    if model.n_states == 1:
        return True
    shares = fit.posterior.states.mean(axis=0)
    persistence = 1 - model.transition_matrix.sum(axis=1) / (1 - shares + _TINY)
    # A state that only gathers the extremes has a low median speed, but not a low mean.
    log_means = model.log_speeds + model.deviations**2 / 2
    are_distinct = np.diff([model.log_speeds, log_means]).min() > np.log(LIMITS.distinct_speeds)
    return bool(are_distinct and persistence.min() > LIMITS.least_persistence)


def _fit_of_size(speeds: Speeds, n_states: int) -> SpeedFit:
    """Run a few rounds of EM from each start, and then the best of them to convergence."""
    trials = [_run_em(each, speeds, LIMITS.trial_rounds) for each in _starts(speeds, n_states)]
    best = max(trials, key=lambda trial: trial.log_likelihood).model
    fit = _run_em(best, speeds, LIMITS.most_speed_rounds)

    order = np.argsort(fit.model.log_speeds)
    model = replace(
        fit.model,
        log_speeds=fit.model.log_speeds[order],
        deviations=fit.model.deviations[order],
        initial=fit.model.initial[order],
        transition_matrix=np.ascontiguousarray(fit.model.transition_matrix[np.ix_(order, order)]),
    )
    posterior, _ = model.forward_backward(speeds, model.chain)
    model = replace(model, cosines=mean_cosines(speeds, posterior))
    return fit._replace(model=model, posterior=posterior)


def mean_cosines(speeds: Speeds, posterior: Posterior) -> Doubles:
    """Return each state's mean cosine between successive steps that are both in it."""
    rows, cosines = speeds.cosines()
    weights = np.maximum(posterior.states[rows] - posterior.entered[rows], 0)
    means = np.einsum("n,ns->s", cosines, weights) / (weights.sum(axis=0) + _TINY)
    return np.clip(means, -1, 1)  # against rounding


def _starts(speeds: Speeds, n_states: int) -> list[SpeedModel]:
    """Return three fixed starts, with states evenly spread by rank, by log speed and by speed.

    The first suits states of like shares, the second finds a rare slow one, and the third a rare
    fast one.
    """
    logs = speeds.logs[speeds.counts]
    levels = (np.arange(n_states) + 0.5) / n_states
    low, high = np.quantile(logs, [TUNING.extremes, 1 - TUNING.extremes])
    all_means = (
        np.quantile(logs, levels),
        low + levels * (high - low),
        np.log(np.exp(low) + levels * (np.exp(high) - np.exp(low))),
    )
    deviation = max(logs.std() / n_states, LIMITS.least_speed_deviation)
    switches = TUNING.rough_guess.switches * (1 - np.eye(n_states))
    return [
        SpeedModel(
            log_speeds=means,
            deviations=np.full(n_states, deviation),
            cosines=np.zeros(n_states),
            initial=np.full(n_states, 1 / n_states),
            transition_matrix=switches,
            dim=speeds.steps.displacements.shape[1],
        )
        for means in all_means
    ]


def _run_em(model: SpeedModel, speeds: Speeds, most_rounds: int) -> SpeedFit:
    """Improve a model by EM until a round gains next to nothing, or for `most_rounds`."""
    n_samples = len(speeds.logs)
    powers = np.array([np.ones(n_samples), speeds.logs, speeds.logs**2]) * speeds.counts
    previous = -np.inf
    for _ in range(most_rounds):
        posterior, log_densities = model.forward_backward(speeds, model.chain)
        likelihood = float(log_densities.sum())
        converged = likelihood - previous < LIMITS.converged_gain * n_samples
        if converged:
            break
        previous = likelihood

        # μ = Σγx / Σγ and σ² = Σγx² / Σγ − μ², for the log speeds x and their probabilities γ.
        weights, sums, squares = np.einsum("pn,sn->ps", powers, posterior.states.T.copy())
        means = sums / (weights + _TINY)
        variances = squares / (weights + _TINY) - means**2
        model = replace(
            model,
            log_speeds=means,
            deviations=np.sqrt(np.maximum(variances, LIMITS.least_speed_deviation**2)),
            initial=initial_probabilities(posterior),
            transition_matrix=updated_transitions(model.transition_matrix, posterior),
        )
    return SpeedFit(model, posterior, likelihood, converged)


def fit_errors(model: SpeedModel, speeds: Speeds) -> Arrays:
    """Return the standard errors that the states' numbers owe to the fit, in the model's units.

    As for the motion model, the information is the sum of the outer products of the steps' scores.
    """
    n_states = model.n_states
    is_switch = ~np.eye(n_states, dtype=bool)
    times = observed_times(speeds.steps)

    def evaluate(nudges: Doubles) -> Arrays:
        """Return the numbers of the model with its μ, log σ and log transitions so changed."""
        of_means, of_deviations, of_switches = np.split(nudges, [n_states, 2 * n_states])
        matrix = model.transition_matrix.copy()
        matrix[is_switch] *= 1 + of_switches
        nudged = replace(
            model,
            log_speeds=model.log_speeds + of_means,
            deviations=model.deviations * (1 + of_deviations),
            transition_matrix=matrix,
        )
        posterior, log_densities = nudged.forward_backward(speeds, nudged.chain)
        return {
            "log_densities": log_densities,
            "share": np.einsum("n,ns->s", times, posterior.states) / times.sum(),
            "log_speed": nudged.log_speeds,
            "transitions": matrix,
            "exits": matrix.sum(axis=1),
        }

    n_parameters = n_states * (n_states + 1)
    unnudged = evaluate(np.zeros(n_parameters))
    neighbours = [evaluate(nudges) for nudges in NUDGE * np.eye(n_parameters)]
    slopes = {
        name: np.array([each[name] - value for each in neighbours]) / NUDGE
        for name, value in unnudged.items()
    }
    scores = slopes.pop("log_densities")
    covariance = covariance_from(np.einsum("an,bn->ab", scores, scores))
    return {name: delta_method(each, covariance) for name, each in slopes.items()}
