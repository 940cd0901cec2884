"""The kernels of `states` against sums over all segmentations, and against dense algebra."""

from itertools import pairwise

import numpy as np
import pytest
from scipy import stats

from linwalk_kernels.damage.spikes import SpikeRule, mark_spikes
from linwalk_kernels.states import decoding, passes
from linwalk_kernels.states.records import LANES, Chain, Emissions, Posterior, StatePath, Steps
from tests import naive_states as naive
from tests.helpers import assert_rate, noise
from tests.naive_states import State

STATES = [
    State(0.3, 0.05, 0.8, 0.4, 0.2, 0.1, True),
    State(0.5, 0.2, 1.5, 0.002, 0.05, 0.3, False),
    State(0.2, 2.0, 0.4, 0.7, 0.3, 0.01, False),
]
INITIAL = np.array([0.5, 0.2, 0.3])
TRANSITION_MATRIX = np.array([[0.02, 0.1, 0.05], [0.08, 0.15, 0.01], [0.2, 0.03, 0]])
CHAIN = Chain(INITIAL, TRANSITION_MATRIX)
TIMES = np.array([0, 1, 2, 2, 2.4, 9.1, 10.1])


def shapes_of(dim):
    return np.linspace(0.5, 2, dim), np.linspace(1.5, 0.8, dim)


def emissions_of(states, shapes):
    def in_lanes(values):
        return np.repeat(np.array(values, float)[..., None], LANES, axis=-1)

    confined = np.array([state.confined for state in states], np.uint8)
    return Emissions(in_lanes([state[:-1] for state in states]), confined, *map(in_lanes, shapes))


def steps_of(times, *tracks):
    first = np.tile(np.arange(len(times)) == 0, len(tracks)).astype(np.uint8)
    displacements = np.vstack([np.diff(track, axis=0, prepend=track[:1]) for track in tracks])
    return Steps(
        first,
        np.tile(np.diff(times, prepend=-1.0), len(tracks)),
        displacements,
        np.ones(len(displacements)),
        np.zeros(len(displacements)),
    )


def labels_of(path, length):
    starts = [start for _, start in path]
    states = np.repeat([state for state, _ in path], np.diff([0, *starts[1:], length]))
    return StatePath(states.astype(np.uint8), np.isin(range(length), starts[1:]).astype(np.uint8))


@pytest.mark.parametrize("dim", [1, 2, 3, 6])
def test_the_passes_sum_over_all_segmentations(dim):
    track = 100 + noise(len(TIMES), dim, seed=dim).cumsum(axis=0)
    shapes = shapes_of(dim)
    likelihood, paths = naive.all_segmentations(
        STATES, shapes, INITIAL, TRANSITION_MATRIX, TIMES, track
    )
    states, entered = np.zeros((2, len(TIMES), 3))
    turned = np.zeros(len(TIMES))
    n_transitions = np.zeros((3, 3))
    for path, probability in paths.items():
        states[range(len(TIMES)), labels_of(path, len(TIMES)).states] += probability
        for (before, _), (after, start) in pairwise(path):
            n_transitions[before, after] += probability
            turned[start] += probability * (before == after)
            entered[start, after] += probability * (before != after)

    # The second of two tracks must know nothing of the first.
    steps = steps_of(TIMES, -3 * track, track)
    emissions = emissions_of(STATES, shapes)
    own = slice(len(TIMES), None)
    log_densities = passes.forward_pass(steps, emissions, CHAIN).log_densities
    assert log_densities[own].sum() == pytest.approx(likelihood, abs=1e-5)
    found = passes.forward_backward(steps, emissions, CHAIN)
    for ours, expected in (found.states, states), (found.entered, entered), (found.turned, turned):
        np.testing.assert_allclose(ours[own], expected, atol=1e-5)
    alone = passes.forward_backward(steps_of(TIMES, track), emissions, CHAIN)
    np.testing.assert_allclose(alone.n_transitions, n_transitions, atol=1e-5)
    np.testing.assert_allclose(alone.n_initial, states[0], atol=1e-5)


def long_track(length=400):
    sizes = np.where(np.arange(length) // 25 % 2, 2.0, 0.2)[:, None]
    return steps_of(np.arange(length), (sizes * noise(length, 2)).cumsum(axis=0))


def test_draws_follow_the_posterior_where_starts_were_dropped():
    steps = long_track(60)
    emissions = emissions_of(STATES, shapes_of(2))
    rng = np.random.default_rng(0)
    history = passes.forward_pass(steps, emissions, CHAIN).history
    found = passes.backward_pass(steps, CHAIN, history)
    draws = [passes.draw_path(steps, CHAIN, history, rng) for _ in range(3000)]
    states, begins = np.array(draws).swapaxes(0, 1)
    np.testing.assert_allclose(found.states.sum(axis=1), 1, atol=1e-5)
    for t in 5, 24, 25, 26, 40, 59:
        likeliest = found.states[t].argmax()
        assert_rate(states[:, t] == likeliest, found.states[t, likeliest])
        assert_rate(begins[:, t], found.entered[t].sum() + found.turned[t])


def test_blocks_and_replays_change_no_bit(monkeypatch):
    steps = long_track()
    emissions = emissions_of(STATES, shapes_of(2))
    whole = passes.forward_backward(steps, emissions, CHAIN)
    filtered = passes.forward_pass(steps, emissions, CHAIN)
    replayed = passes.forward_pass(steps, emissions, CHAIN, filtered.history)
    np.testing.assert_array_equal(replayed.log_densities, filtered.log_densities)
    monkeypatch.setattr(passes, "_BLOCK_VALUES", 12 * 37)
    for ours, expected in zip(passes.forward_backward(steps, emissions, CHAIN), whole, strict=True):
        np.testing.assert_array_equal(ours, expected)


def test_one_gaussian_segment_has_the_dense_likelihood():
    for state in (state._replace(spread=1e-9, tail=1e-9) for state in STATES):
        track = noise(len(TIMES), 1).cumsum(axis=0)
        covariance = naive.dense_covariance([state], [(0, 1)], TIMES)[1:, 1:]
        covariance += state.error * (1 + np.eye(len(TIMES) - 1))
        expected = stats.multivariate_normal.logpdf(track[1:, 0] - track[0, 0], cov=covariance)
        steps = steps_of(TIMES, track)
        emissions = emissions_of([state], np.ones((2, 1)))
        labels = labels_of([(0, 1)], len(TIMES))
        totals, _ = passes.trial_likelihoods(
            steps, emissions, emissions, labels, np.empty((len(TIMES), 2))
        )
        np.testing.assert_allclose(totals[0], expected, atol=1e-5)


def test_the_smoother_is_the_dense_posterior_mean():
    path = [(1, 1), (0, 3), (2, 5), (2, 6)]
    track = noise(len(TIMES), 2).cumsum(axis=0)
    labels = labels_of(path, len(TIMES))
    errors = np.diag([STATES[state].error for state in labels.states])
    # The start is unknown: generalised least squares for a constant.
    inverse = np.linalg.inv(naive.dense_covariance(STATES, path, TIMES) + errors)
    rest = inverse - np.outer(inverse.sum(axis=0), inverse.sum(axis=0)) / inverse.sum()
    twice = StatePath(*(np.tile(each, 2) for each in labels))
    steps = steps_of(TIMES, track, -track)
    emissions = emissions_of(STATES, np.ones((2, 2)))
    expected = errors @ rest @ track
    found = passes.position_errors(steps, emissions, twice)
    np.testing.assert_allclose(found, np.vstack([expected, -expected]), atol=1e-9)


def posterior_from(states, turned=None, entered=None):
    states = np.array(states, float)
    turned = np.zeros(len(states)) if turned is None else turned
    entered = np.zeros_like(states) if entered is None else entered
    sums = np.zeros(states.shape[1]), *np.zeros((2, *states.shape[1:] * 2))
    return Posterior(states, np.array(entered, np.float32), np.array(turned, np.float32), *sums)


def labelled(posterior, min_length=1, turn_rates=(0, 0, 0)):
    segments = StatePath(*np.zeros((2, len(posterior.states)), np.uint8))
    bounds = np.array([0, len(posterior.states)])
    decoding.decode(posterior, bounds, np.array(turn_rates, float), min_length, segments)
    return segments


@pytest.mark.parametrize(
    ("given", "min_length", "expected"),
    [
        ("0001100022", 1, "0001100022"),
        ("0001100022", 3, "0000000000"),
        ("1000112222", 3, "0000222222"),
        ("00011211000", 4, "11111111111"),
        ("0000122000", 3, "0000222000"),
        ("01", 5, "11"),
    ],
)
def test_short_bouts_join_the_likelier_neighbour(given, min_length, expected):
    probabilities = 0.7 * np.eye(3)[list(map(int, given))] + [0.05, 0.1, 0.15]
    assert "".join(map(str, labelled(posterior_from(probabilities), min_length).states)) == expected


def test_turns_are_counted_weighed_and_bounded():
    turned = np.zeros(40)
    turned[9:12] = [0.1, 0.7, 0.1]
    turned[20:22] = 1
    turned[30] = 0.3
    posterior = posterior_from(np.ones((40, 1)), turned)
    rates = np.array([0.01])
    segments = labelled(posterior, turn_rates=rates)
    assert np.flatnonzero(segments.begins).tolist() == [10, 20, 21]
    assert np.flatnonzero(labelled(posterior, 3, rates).begins).tolist() == [10, 20]
    probability = np.empty(1)
    (lower, upper) = np.empty((2, 1), np.int64)
    decoding.weigh_changes(
        posterior, segments, rates, *np.array([[0], [10], [20]]), probability, lower, upper
    )
    assert (probability[0], lower[0], upper[0]) == (pytest.approx(0.9), 9, 11)


def test_spikes_are_told_from_corners_and_jumps():
    times = np.arange(200.0)
    track = np.column_stack([30 * np.abs(times - 50), 40 * (times > 100)]) + noise(200, 2) / 10
    track[[20, 130, 131, 132]] += [[5, 0], [0, 9], [-7, 3], [8, 8]]
    spikes = np.zeros(200, np.uint8)
    rule = SpikeRule(3, 30.0, 4.0)
    mark_spikes(times, track, np.empty(0), np.array([0, 200]), rule, np.empty(200), spikes)
    assert np.flatnonzero(spikes).tolist() == [20, 130, 131, 132]
