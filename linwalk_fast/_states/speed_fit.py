"""Fits the model of speeds by EM (Baum–Welch), and chooses its number of states.

Schwarz's criterion alone always asks for more speeds, as real ones are not log-normal. So the
states of a model must also be distinct, last, and be more than one position error cut in two.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from linwalk_fast._core.geometry import norm
from linwalk_fast._input.samples import Arrays
from linwalk_fast._states.chain import initial_probabilities, updated_transitions
from linwalk_fast._states.fit import MOST_CHOSEN
from linwalk_fast._states.meaning import delta_method
from linwalk_fast._states.newton import NUDGE, covariance_from
from linwalk_fast._states.speed_model import SpeedModel, Speeds
from linwalk_fast._states.steps import observed_times
from linwalk_kernels.arrays import Doubles
from linwalk_kernels.states.records import Posterior
from linwalk_kernels.states.tuning import TUNING

_TINY = 1e-300  # keeps a divisor above zero
# White error gives successive steps this mean cosine on a line, and a lower one in more dimensions
# or among its longer steps.
_ERROR_COSINE = -1 / 3


class SpeedFit(NamedTuple):
    """A model of speeds, slowest state first, with how well it fits."""

    model: SpeedModel
    log_likelihood: float
    converged: bool
    has_real_states: bool


def fit_speeds(speeds: Speeds, n_states: int | None) -> tuple[SpeedFit, list[str]]:
    """Return the best model of `n_states`, or of a number that the data decide, and any doubts."""
    n_steps = int(np.count_nonzero(speeds.counts))
    needed = (n_states or 1) * TUNING.steps_per_state
    if n_steps < needed:
        raise ValueError(
            f"To sort by speed needs at least {needed} steps that move, but the data has "
            f"{n_steps}. Ask for fewer states, add tracks, or apply the states of an earlier "
            "result with like= (--like)."
        )
    best = fit = _best_of(_spread_starts(speeds, 1)[:1], speeds)
    for size in range(2, (n_states or min(MOST_CHOSEN, n_steps // TUNING.steps_per_state)) + 1):
        fit = _best_of(_spread_starts(speeds, size) + _split_starts(fit.model), speeds)
        # A model of K states has K·(K + 1) parameters: their μ and σ, and the transitions.
        n_added = size * (size + 1) - best.model.n_states * (best.model.n_states + 1)
        gains_enough = fit.log_likelihood - best.log_likelihood > n_added * np.log(n_steps) / 2
        is_better = gains_enough and fit.has_real_states
        if size == n_states or (is_better and not _splits_position_error(fit.model, speeds)):
            best = fit

    doubts = []
    if not best.has_real_states:
        doubts.append(
            f"The data do not support {n_states} states: some hardly differ in speed, or last "
            "only a moment. Try fewer states."
        )
    if not best.converged:
        doubts.append(
            "The fit did not settle, so its numbers may be off by more than their standard "
            "errors. Try fewer states."
        )
    return best, doubts


def _best_of(starts: list[SpeedModel], speeds: Speeds) -> SpeedFit:
    """Run a few rounds of EM from each start, and then the best of them to convergence.

    Real states come before likelihood, which gains by splitting a state whose speeds are skewed.
    """
    trials = [_run_em(start, speeds, TUNING.trial_rounds) for start in starts]
    best = max(trials, key=lambda trial: (trial.has_real_states, trial.log_likelihood))
    fit = _run_em(best.model, speeds, TUNING.most_speed_rounds)
    posterior = fit.model.posterior(speeds, fit.model.chain)
    return fit._replace(model=replace(fit.model, cosines=_mean_cosines(speeds, posterior)))


def _has_real_states(model: SpeedModel, speeds: Speeds, posterior: Posterior) -> bool:
    """Return whether a model's states all differ in speed, and each lasts.

    A state of the share p that is left with the probability q in a step has an indicator whose
    correlation from step to step is 1 − q/(1 − p). That is zero if steps fall into it at random.
    """
    if model.n_states == 1:
        return True
    weights = posterior.states.T * speeds.counts
    shares = weights.sum(axis=1) / weights.sum()
    persistence = 1 - model.transition_matrix.sum(axis=1) / (1 - shares + _TINY)
    # A state that only gathers the extremes has a low median speed, but not a low mean.
    totals = np.einsum("sn,n->s", weights, np.exp(speeds.logs))
    log_means = np.log(totals / (weights.sum(axis=1) + _TINY) + _TINY)
    least_ratio = np.diff(
        [np.sort(model.log_speeds), log_means[np.argsort(model.log_speeds)]]
    ).min()
    are_distinct = least_ratio > np.log(TUNING.distinct_speeds)
    return bool(are_distinct and persistence.min() > TUNING.least_persistence)


def _splits_position_error(model: SpeedModel, speeds: Speeds) -> bool:
    """Return whether two states are only the short and the long steps of one white position error.

    Successive steps share a sample, and so its error. Their lengths are therefore alike, which
    passes for states that last. But the long steps then undo one another, and the lengths of steps
    that share no sample are unrelated.
    """
    labels = model.posterior(speeds, model.chain).states.argmax(axis=1)
    lengths = norm(speeds.steps.displacements)
    earlier, later = speeds.pairs(2)
    for faster in np.flatnonzero(model.cosines[1:] < _ERROR_COSINE) + 1:
        in_either = np.isin(labels, [faster - 1, faster])
        in_both = in_either[earlier] & in_either[later]
        if not _are_alike(lengths[earlier[in_both]], lengths[later[in_both]]):
            return True
    return False


def _are_alike(first: Doubles, second: Doubles) -> bool:
    """Return whether paired values are correlated enough to pay for a state's μ and σ.

    A correlation r in n pairs gains about n·r²/2 in log likelihood, and Schwarz's criterion asks
    log n for two parameters.
    """
    n = len(first)
    if n < 2:
        return False
    covariance = np.mean((first - first.mean()) * (second - second.mean()))
    correlation = covariance / (first.std() * second.std() + _TINY)
    return bool(correlation > np.sqrt(2 * np.log(n) / n))


def _mean_cosines(speeds: Speeds, posterior: Posterior) -> Doubles:
    """Return each state's mean cosine between successive steps that are both in it."""
    rows, cosines = speeds.cosines()
    weights = np.maximum(posterior.states[rows] - posterior.entered[rows], 0)
    means = np.einsum("n,ns->s", cosines, weights) / (weights.sum(axis=0) + _TINY)
    return np.clip(means, -1, 1)  # against rounding


def _spread_starts(speeds: Speeds, n_states: int) -> list[SpeedModel]:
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
    deviation = max(logs.std() / n_states, TUNING.least_speed_deviation)
    dim = speeds.steps.displacements.shape[1]
    return [_start(means, np.full(n_states, deviation), dim) for means in all_means]


def _split_starts(smaller: SpeedModel) -> list[SpeedModel]:
    """Return a start with one more state for each state of a model, by splitting it in two."""
    starts = []
    for state, (mean, deviation) in enumerate(
        zip(smaller.log_speeds, smaller.deviations, strict=True)
    ):
        means = np.insert(smaller.log_speeds, state, mean - deviation)
        means[state + 1] = mean + deviation
        deviations = np.insert(smaller.deviations, state, deviation)
        deviations[state : state + 2] /= 2
        starts.append(_start(means, deviations, smaller.dim))
    return starts


def _start(log_speeds: Doubles, deviations: Doubles, dim: int) -> SpeedModel:
    """Return a model with these speeds, whose states are equally likely and all last."""
    n_states = len(log_speeds)
    return SpeedModel(
        log_speeds=log_speeds,
        deviations=deviations,
        cosines=np.zeros(n_states),
        initial=np.full(n_states, 1 / n_states),
        transition_matrix=TUNING.rough_guess.switches * (1 - np.eye(n_states)),
        dim=dim,
    )


def _run_em(model: SpeedModel, speeds: Speeds, most_rounds: int) -> SpeedFit:
    """Improve a model by EM until a round gains next to nothing, or for `most_rounds`."""
    n_samples = len(speeds.logs)
    powers = np.array([np.ones(n_samples), speeds.logs, speeds.logs**2]) * speeds.counts
    previous = -np.inf
    for _ in range(most_rounds):
        posterior, log_densities = model.forward_backward(speeds, model.chain)
        likelihood = float(log_densities.sum())
        converged = likelihood - previous < TUNING.converged_gain * n_samples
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
            deviations=np.sqrt(np.maximum(variances, TUNING.least_speed_deviation**2)),
            initial=initial_probabilities(posterior),
            transition_matrix=updated_transitions(model.transition_matrix, posterior),
        )
    is_real = _has_real_states(model, speeds, posterior)
    return SpeedFit(_slowest_first(model), likelihood, converged, is_real)


def _slowest_first(model: SpeedModel) -> SpeedModel:
    """Return the model with its states in the order of their median speeds."""
    order = np.argsort(model.log_speeds)
    return replace(
        model,
        log_speeds=model.log_speeds[order],
        deviations=model.deviations[order],
        initial=model.initial[order],
        transition_matrix=np.ascontiguousarray(model.transition_matrix[np.ix_(order, order)]),
    )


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
    errors = {name: delta_method(each, covariance) for name, each in slopes.items()}
    # Where all steps are equal the scores vanish, but a mean is never less sure than one step.
    return errors | {"log_speed": np.minimum(errors["log_speed"], model.deviations)}
