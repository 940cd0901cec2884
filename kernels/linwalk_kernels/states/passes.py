"""The way into the kernels of `states`: each function allocates the memory for a pass, and runs it.

All take any number of tracks, end to end.
"""

from typing import NamedTuple

import numpy as np

from linwalk_kernels.arrays import Doubles
from linwalk_kernels.parallel import raise_if_stopped, spans
from linwalk_kernels.states.backward import backward, sample_backward
from linwalk_kernels.states.bank import WEIGHT, Banks, empty_banks
from linwalk_kernels.states.chain import ChainStep
from linwalk_kernels.states.forward import forward
from linwalk_kernels.states.given_segments import (
    SAVED_COLUMNS,
    TrialSums,
    smooth_errors,
    sum_likelihoods,
)
from linwalk_kernels.states.records import (
    LANES,
    Chain,
    Emissions,
    ForwardHistory,
    Posterior,
    StatePath,
    Steps,
)

_BLOCK_VALUES = 2**22  # samples × states × axes between two looks at Ctrl-C


class ForwardPass(NamedTuple):
    """The outcome of the forward pass."""

    history: ForwardHistory  # with one more row than samples, for the last weights
    log_densities: Doubles  # (sample,): given the samples before; their sum is the log likelihood


def _banks_for(emissions: Emissions) -> Banks:
    """Allocate the Kalman filters for these states and axes."""
    return empty_banks(len(emissions.confined), len(emissions.error_shape))


def _forward_over(
    steps: Steps,
    emissions: Emissions,
    chain: Chain,
    span: tuple[int, int],
    banks: Banks,
    like: ForwardHistory | None = None,
) -> ForwardPass:
    """Run the forward pass over the samples (start, stop) of `span`, and advance the `banks`.

    With `like`, the same filters are dropped as in that pass.
    """
    start, stop = span
    n_rows = stop - start + 1
    n_states = len(chain.initial)
    dim = steps.displacements.shape[1]
    if like is None:
        dropped, heir = np.zeros((2, n_rows, n_states), np.uint8)
    else:
        dropped = like.dropped
        heir = like.heir
    weights = np.empty((n_rows, n_states * LANES), np.float32)
    history = ForwardHistory(weights, dropped, heir, origins=np.empty((n_rows, 2 * dim)))
    log_densities = np.empty(stop - start)

    replay = like is not None
    chain_step = ChainStep.empty(n_states)
    scratch = np.empty(n_states)
    forward(
        steps,
        emissions,
        chain,
        start,
        stop,
        replay,
        banks,
        chain_step,
        scratch,
        history,
        log_densities,
    )
    weights[-1] = banks.rows[:, WEIGHT * LANES : (WEIGHT + 1) * LANES].ravel()
    raise_if_stopped()
    return ForwardPass(history, log_densities)


def forward_pass(
    steps: Steps, emissions: Emissions, chain: Chain, like: ForwardHistory | None = None
) -> ForwardPass:
    """Run the forward pass over all samples at once.

    With `like`, the same filters are dropped as in that pass. The likelihoods of two nearby models
    then differ smoothly, as numerical derivatives need.
    """
    return _forward_over(steps, emissions, chain, (0, len(steps.dt)), _banks_for(emissions), like)


def empty_posterior(n_samples: int, n_states: int) -> Posterior:
    """Allocate a posterior whose sums are zero, for the backward pass to fill."""
    return Posterior(
        states=np.empty((n_samples, n_states)),
        entered=np.zeros((n_samples, n_states), np.float32),
        turned=np.zeros(n_samples, np.float32),
        n_initial=np.zeros(n_states),
        n_transitions=np.zeros((n_states, n_states)),
        n_predicted=np.zeros((n_states, n_states)),
    )


def _last_weights(history: ForwardHistory) -> Doubles:
    """Return the filters' (state, lane) weights after the last sample, to start the way back."""
    return history.weights[-1].astype(np.float64).reshape(-1, LANES)


def _backward_over(
    steps: Steps,
    chain: Chain,
    span: tuple[int, int],
    history: ForwardHistory,
    smoothed: Doubles,
    out: Posterior,
) -> None:
    """Run the backward pass over the samples (start, stop) of `span`, and fill that part of `out`.

    `smoothed` (state, lane) carries the filters' probabilities from one span to the one before.
    """
    start, stop = span
    n_states = len(smoothed)
    scratch = np.empty((3, n_states))
    backward(steps, chain, start, stop, history, ChainStep.empty(n_states), smoothed, scratch, out)


def backward_pass(steps: Steps, chain: Chain, history: ForwardHistory) -> Posterior:
    """Return the posterior of all samples, from the history of their `forward_pass`."""
    n_samples = len(steps.dt)
    out = empty_posterior(n_samples, len(chain.initial))
    _backward_over(steps, chain, (0, n_samples), history, _last_weights(history), out)
    return out


def forward_backward(steps: Steps, emissions: Emissions, chain: Chain) -> Posterior:
    """Return the posterior of any number of samples, while holding the history of only one block.

    The filters are saved at the start of each block, so that on the way back the block can be
    filtered again.
    """
    n_samples, dim = steps.displacements.shape
    n_states = len(chain.initial)
    block_length = max(_BLOCK_VALUES // (n_states * max(dim, 4)), 1)
    blocks = list(spans(0, n_samples, block_length))

    checkpoints = []
    banks = _banks_for(emissions)
    for span in blocks:
        checkpoints.append(Banks(banks.rows.copy(), banks.dt.copy()))
        history = _forward_over(steps, emissions, chain, span, banks).history

    out = empty_posterior(n_samples, n_states)
    smoothed = _last_weights(history)
    for span, banks in zip(reversed(blocks), reversed(checkpoints), strict=True):
        if span != blocks[-1]:  # the last block's history is still at hand
            history = _forward_over(steps, emissions, chain, span, banks).history
        _backward_over(steps, chain, span, history, smoothed, out)
    return out


def draw_path(
    steps: Steps, chain: Chain, history: ForwardHistory, rng: np.random.Generator
) -> StatePath:
    """Draw one segmentation from the posterior, given the history of a `forward_pass`."""
    n_samples = len(steps.dt)
    n_states = len(chain.initial)
    path = StatePath.empty(n_samples)
    uniforms = rng.random(n_samples + 1)
    scratch = np.empty(n_states)
    sample_backward(steps, chain, history, ChainStep.empty(n_states), uniforms, scratch, path)
    return path


def trial_likelihoods(
    steps: Steps, trials: Emissions, current: Emissions, path: StatePath, origins: Doubles
) -> tuple[Doubles, Doubles]:
    """Return each state's log likelihood along a `path`, for the parameters on trial in each lane.

    The first array is (state, lane). The second is (state, lane, lane), and sums the products of
    each sample's differences from lane 0. The path was drawn under the `current` parameters, in a
    forward pass that left these `origins`.
    """
    n_states = len(trials.confined)
    sums = TrialSums(np.zeros((n_states, LANES)), np.zeros((n_states * LANES, LANES)))
    banks = _banks_for(trials)
    probes = _banks_for(current)
    sum_likelihoods(steps, trials, current, path, origins, banks, probes, sums)
    raise_if_stopped()
    return sums.totals, sums.products.reshape(n_states, LANES, LANES)


def position_errors(steps: Steps, emissions: Emissions, path: StatePath) -> Doubles:
    """Return how far each sample lies from its smoothed position, as (sample, axis)."""
    errors = np.empty_like(steps.displacements)
    scratch = np.empty((len(steps.dt), SAVED_COLUMNS))
    smooth_errors(steps, emissions, path, _banks_for(emissions), scratch, errors)
    return errors
