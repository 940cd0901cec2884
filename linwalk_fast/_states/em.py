"""Stochastic EM: draw a segmentation, then improve the model for it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from linwalk_fast._states.model import HIGHEST, LOWEST, StateModel
from linwalk_fast._states.newton import FURTHEST, NUDGE, newton_step
from linwalk_kernels.arrays import Doubles
from linwalk_kernels.states import passes
from linwalk_kernels.states.backward import Posterior
from linwalk_kernels.states.given_segments import Segments
from linwalk_kernels.states.records import LANES, Laws, Steps
from linwalk_kernels.states.tuning import TUNING

# Multiples of a Newton step, one in each lane.
_LENGTHS = np.append(0, 4 / 2.0 ** np.arange(LANES - 1))
MOST_RENEWAL = 0.5  # states that last under two steps are no states
MOST_SHAPE = 1e10  # keeps the ratio of two axes' variances finite where one has no noise


class Drawn(NamedTuple):
    """The data with one segmentation, as if that were known."""

    steps: Steps
    segments: Segments
    origins: Doubles
    held: Laws  # under which it was drawn

    def likelihoods(
        self, model: StateModel, trials: Doubles | None = None, shapes: Doubles | None = None
    ) -> tuple[Doubles, Doubles]:
        laws = model.laws(trials, shapes)
        return passes.likelihoods(self.steps, laws, self.held, self.segments, self.origins)


def _nudged(values: Doubles) -> Doubles:
    """(…, parameter, lane): lane 0 has the values, and each later one nudges one of them."""
    return values[..., None] * (1 + NUDGE * np.eye(values.shape[-1], LANES, 1))


def _along_step(
    values: Doubles, totals: Doubles, products: Doubles, least: Doubles, most: Doubles
) -> Doubles:
    """(parameter, lane): the values after Newton steps of several lengths."""
    own = slice(1, len(values) + 1)
    gradient = (totals[own] - totals[0]) / NUDGE
    information = products[own, own] / NUDGE**2
    step = newton_step(gradient, information, np.ones(len(values)), least / values, most / values)
    factors = np.maximum(1 + np.outer(step, _LENGTHS), 1 / FURTHEST)
    return np.clip(values[:, None] * factors, least[:, None], most[:, None])


def improve_laws(model: StateModel, drawn: Drawn, times: int = 1) -> tuple[StateModel, Doubles]:
    """Also returns each state's log likelihood."""
    states = np.arange(model.count)
    for _ in range(times):
        values = model.parameters
        used = model.used
        least = np.where(used, LOWEST, values)
        most = np.where(used, HIGHEST, values)
        totals, products = drawn.likelihoods(model, _nudged(values))
        trials = np.array(list(map(_along_step, values, totals, products, least, most)))
        totals = drawn.likelihoods(model, trials)[0]
        model = replace(model, parameters=trials[states, :, totals.argmax(axis=1)])
    return model, totals.max(axis=1)


def improve_shape(model: StateModel, drawn: Drawn) -> StateModel:
    if not model.contrast.any():
        return model
    totals, products = drawn.likelihoods(model, shapes=_nudged(model.shape))
    limits = np.full(2, 1 / MOST_SHAPE), np.full(2, MOST_SHAPE)
    shapes = _along_step(model.shape, totals.sum(axis=0), products.sum(axis=0), *limits)
    totals = drawn.likelihoods(model, shapes=shapes)[0].sum(axis=0)
    return replace(model, shape=shapes[:, totals.argmax()])


def least_renewal(samples: int) -> float:
    """At this rate the whole data is expected to hold `level` changes: as good as none."""
    return TUNING.level / samples


def within_limits(renewal: Doubles, samples: int) -> Doubles:
    renewal = np.maximum(renewal, least_renewal(samples))
    return renewal * np.minimum(MOST_RENEWAL / renewal.sum(axis=1, keepdims=True), 1)


def improve_chain(model: StateModel, posterior: Posterior) -> StateModel:
    """Each chance grows by the changes found over those that it leads one to expect."""
    found = posterior.renewals
    expected = posterior.expected
    ratio = np.divide(found, expected, out=np.ones_like(found), where=expected > 0)
    first = posterior.firsts + 1  # Laplace's rule, as one track cannot rule out a first state
    renewal = within_limits(model.renewal * ratio * (not model.steady), len(posterior.states))
    return replace(model, first=first / first.sum(), renewal=renewal)


def em_round(model: StateModel, steps: Steps, rng: np.random.Generator) -> tuple[StateModel, Drawn]:
    laws = model.laws()
    chain = model.chain
    history = passes.filter_all(steps, laws, chain).history
    drawn = Drawn(steps, passes.drawn_segments(steps, chain, history, rng), history.origins, laws)
    model = improve_chain(model, passes.posterior_of(steps, chain, history))
    return improve_shape(improve_laws(model, drawn)[0], drawn).renamed(), drawn
