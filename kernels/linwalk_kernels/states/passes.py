"""The passes over any number of tracks, with the memory that they need."""

from typing import NamedTuple

import numpy as np

from linwalk_kernels.arrays import Doubles
from linwalk_kernels.parallel import raise_if_stopped, spans
from linwalk_kernels.states import given_segments
from linwalk_kernels.states.backward import Posterior, backward, draw
from linwalk_kernels.states.bank import WEIGHT, Banks, empty_banks
from linwalk_kernels.states.chain import empty_chances
from linwalk_kernels.states.forward import forward
from linwalk_kernels.states.given_segments import KEPT_FOR_SMOOTHING, Segments
from linwalk_kernels.states.records import LANES, Chain, History, Laws, Steps

_BLOCK_VALUES = 2**22  # samples × states × axes between two looks at Ctrl-C


class Filtered(NamedTuple):
    history: History  # with one more row, for the last weights
    densities: Doubles  # each sample's log density, given those before it


def _banks(laws: Laws) -> Banks:
    return empty_banks(len(laws.tethered), len(laws.error_shape))


def _forward(
    steps: Steps,
    laws: Laws,
    chain: Chain,
    span: tuple[int, int],
    banks: Banks,
    like: History | None = None,
) -> Filtered:
    rows = span[1] - span[0] + 1
    states = len(chain.first)
    dropped, heir = (like.dropped, like.heir) if like else np.zeros((2, rows, states), np.uint8)
    weights = np.empty((rows, states * LANES), np.float32)
    history = History(weights, dropped, heir, np.empty((rows, 2 * steps.moves.shape[1])))
    densities = np.empty(rows - 1)
    scratch = (empty_chances(states), np.empty(states))
    forward(steps, laws, chain, *span, like is not None, banks, *scratch, history, densities)
    weights[-1] = banks.rows[:, WEIGHT * LANES : (WEIGHT + 1) * LANES].ravel()
    raise_if_stopped()
    return Filtered(history, densities)


def filter_all(steps: Steps, laws: Laws, chain: Chain, like: History | None = None) -> Filtered:
    """With `like`, the same starts are dropped as in that pass."""
    return _forward(steps, laws, chain, (0, len(steps.gaps)), _banks(laws), like)


def _empty_posterior(count: int, states: int) -> Posterior:
    return Posterior(
        np.empty((count, states)),
        np.zeros((count, states), np.float32),
        np.zeros(count, np.float32),
        np.zeros(states),
        *np.zeros((2, states, states)),
    )


def _last_weights(history: History) -> Doubles:
    return history.weights[-1].astype(np.float64).reshape(-1, LANES)


def _backward(
    steps: Steps,
    chain: Chain,
    span: tuple[int, int],
    history: History,
    lanes: Doubles,
    out: Posterior,
) -> None:
    chances = empty_chances(len(lanes))
    scratch = np.empty((2, len(lanes)))
    backward(steps, chain, *span, history, chances, lanes, scratch, out)


def posterior_of(steps: Steps, chain: Chain, history: History) -> Posterior:
    out = _empty_posterior(len(steps.gaps), len(chain.first))
    _backward(steps, chain, (0, len(steps.gaps)), history, _last_weights(history), out)
    return out


def posterior(steps: Steps, laws: Laws, chain: Chain) -> Posterior:
    """For any number of samples. Long data is filtered twice, so as to hold only one block."""
    (count, dim) = steps.moves.shape
    states = len(chain.first)
    block = max(_BLOCK_VALUES // (states * max(dim, 4)), 1)
    blocks = list(spans(0, count, block))
    saved = []
    banks = _banks(laws)
    for span in blocks:
        saved.append(Banks(banks.rows.copy(), banks.gaps.copy()))
        history = _forward(steps, laws, chain, span, banks).history
    out = _empty_posterior(count, states)
    lanes = _last_weights(history)
    for span, banks in zip(reversed(blocks), reversed(saved), strict=True):
        if span != blocks[-1]:
            history = _forward(steps, laws, chain, span, banks).history
        _backward(steps, chain, span, history, lanes, out)
    return out


def drawn_segments(
    steps: Steps, chain: Chain, history: History, rng: np.random.Generator
) -> Segments:
    count = len(steps.gaps)
    states = len(chain.first)
    segments = Segments(*np.zeros((2, count), np.uint8))
    uniforms = rng.random(count + 1)
    draw(steps, chain, history, empty_chances(states), uniforms, np.empty(states), *segments)
    return segments


def likelihoods(
    steps: Steps, laws: Laws, held: Laws, segments: Segments, origins: Doubles
) -> tuple[Doubles, Doubles]:
    """(state, lane) log likelihoods, and (state, lane, lane) products of their differences."""
    states = len(laws.tethered)
    totals = np.zeros((states, LANES))
    products = np.zeros((states * LANES, LANES))
    banks = (_banks(laws), _banks(held))
    sums = given_segments.Sums(totals, products)
    given_segments.likelihoods(steps, laws, held, segments, origins, *banks, sums)
    raise_if_stopped()
    return totals, products.reshape(states, LANES, LANES)


def sample_errors(steps: Steps, laws: Laws, segments: Segments) -> Doubles:
    errors = np.empty_like(steps.moves)
    scratch = np.empty((len(steps.gaps), KEPT_FOR_SMOOTHING))
    given_segments.smooth(steps, laws, segments, _banks(laws), scratch, errors)
    return errors
