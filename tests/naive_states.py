"""The model of docs/methods/states.md from its formulas, with dense matrices and no pruning."""

import itertools
from typing import NamedTuple

import numpy as np
from scipy import linalg, stats
from scipy.special import logsumexp

from linwalk_kernels.states.tuning import TUNING


class State(NamedTuple):
    error: float
    brownian: float
    ou_variance: float
    rate: float
    spread: float
    tail: float
    confined: bool


def step_matrices(state, dt):
    """F and Q for (x, w), by Van Loan's exponential of the differential equation."""
    drift = np.array([[0, -state.rate if state.confined else 1], [0, -state.rate]])
    kick = np.array([state.confined, 1.0])
    noise = np.diag([state.brownian, 0]) + 2 * state.ou_variance * state.rate * np.outer(kick, kick)
    blocks = linalg.expm(np.block([[-drift, noise], [np.zeros((2, 2)), drift.T]]) * dt)
    return blocks[2:, 2:].T, blocks[2:, 2:].T @ blocks[:2, 2:]


def filter_segment(state, shapes, time_steps, samples, means, variances):
    """The log density of the samples; and each axis' last position, its variance, and the scale."""
    dim = samples.shape[1]
    (of_error, of_motion) = shapes
    mean = [np.array([m, 0.0]) for m in means]
    covariance = [
        np.diag([v, state.ou_variance * m]) for v, m in zip(variances, of_motion, strict=True)
    ]
    scale = 1.0
    scale_dof = dim / state.spread
    total = 0.0
    for dt, sample in zip(time_steps, samples, strict=True):
        transition, noise = step_matrices(state, dt)
        mean = [transition @ m for m in mean]
        covariance = [
            transition @ c @ transition.T + noise * m
            for c, m in zip(covariance, of_motion, strict=True)
        ]
        innovation = sample - np.array(mean)[:, 0]
        spread = np.array(covariance)[:, 0, 0] + state.error * of_error
        dof = 1 / (state.tail + 1 / scale_dof)
        total += stats.multivariate_t.logpdf(
            innovation, np.zeros(dim), np.diag(spread * scale), dof
        )
        squares = np.sum(innovation**2 / spread) / scale
        distrust = (1 + state.tail * squares) / (1 + state.tail * dim)
        for a in range(dim):
            gain = covariance[a][:, 0] / (spread[a] * max(distrust, 1))
            mean[a] = mean[a] + gain * innovation[a]
            covariance[a] = covariance[a] - np.outer(gain, covariance[a][0])
        scale *= (scale_dof + squares / distrust) / (scale_dof + dim)
        scale = np.clip(scale, 1 / TUNING.scale_limit, TUNING.scale_limit)
        scale_dof = scale_dof + dim
    return total, np.array(mean)[:, 0], np.array(covariance)[:, 0, 0], scale


def probabilities_over(transition_matrix, time):
    """The probability that each state's segment goes on, and that a new one has begun."""
    whole, part = divmod(time, 1)
    leave = transition_matrix.sum(axis=1)
    one_step = transition_matrix + np.diag(1 - leave)
    moved = np.linalg.matrix_power(one_step, int(whole))
    moved = moved @ ((1 - part) * np.eye(len(leave)) + part * one_step)
    stay = (1 - leave) ** whole * (1 - part * leave)
    return stay, moved - np.diag(stay)


def all_segmentations(states, shapes, initial, transition_matrix, times, track):
    """The log likelihood, and the probability of each segmentation.

    A segmentation is a tuple of (state, first sample after its start).
    """
    time_steps = np.diff(times, prepend=np.nan)
    origins = {}
    segments = {}

    def segment(state, start, stop):
        if (state, start, stop) not in segments:
            own = origins[start] if start > 1 else (track[0], states[state].error * shapes[0])
            part = slice(start, stop)
            segments[state, start, stop] = filter_segment(
                states[state], shapes, time_steps[part], track[part], *own
            )
        return segments[state, start, stop]

    priors = {((state, 1),): np.log(probability) for state, probability in enumerate(initial)}
    for stop in range(2, len(track) + 1):
        logs = {}
        for path, prior in priors.items():
            stops = [start for _, start in path[1:]] + [stop]
            logs[path] = prior + sum(segment(*s, e)[0] for s, e in zip(path, stops, strict=True))
        likelihood = logsumexp(list(logs.values()))
        weights = np.exp(np.array(list(logs.values())) - likelihood)
        if stop == len(track):
            return likelihood, dict(zip(logs, weights, strict=True))
        _, means, variances, scales = map(
            np.array, zip(*(segment(*path[-1], stop) for path in logs), strict=True)
        )
        mean = weights @ means
        origins[stop] = mean, weights @ (variances + (means - mean) ** 2 / scales[:, None])
        stay, begin = probabilities_over(
            transition_matrix, (time_steps[stop - 1] + time_steps[stop]) / 2
        )
        priors = {path: p + np.log(stay[path[-1][0]]) for path, p in priors.items()} | {
            (*path, (state, stop)): p + np.log(begin[path[-1][0], state])
            for (path, p), state in itertools.product(priors.items(), range(len(states)))
            if begin[path[-1][0], state] > 1e-14
        }


def dense_covariance(states, path, times):
    """Of the true positions on one axis, less the initial, for a known segmentation."""
    starts = {start: state for state, start in path}
    # Each variable is a row of weights on independent normals, two for each step and one a start.
    rows = [np.zeros(3 * len(times))]
    now = np.zeros((2, 3 * len(times)))
    state = None
    for t in range(1, len(times)):
        if t in starts:
            state = states[starts[t]]
            now[1] = np.sqrt(state.ou_variance) * np.eye(3 * len(times))[3 * t]
        transition, noise = step_matrices(state, times[t] - times[t - 1])
        values, vectors = np.linalg.eigh(noise)
        now = transition @ now
        now[:, 3 * t + 1 : 3 * t + 3] += vectors * np.sqrt(np.maximum(values, 0))
        rows.append(now[0].copy())
    return np.array(rows) @ np.array(rows).T
