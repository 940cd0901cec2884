"""Stochastic EM for the model of states: draw a segmentation, then improve the model for it.

The chain is updated from the expected transitions of all segmentations. The states' motion is
updated by Newton steps on the likelihood of the one that was drawn.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from linwalk_fast._states.chain import transition_ratios
from linwalk_fast._states.model import HIGHEST, LOWEST, StateModel
from linwalk_fast._states.newton import FURTHEST, NUDGE, newton_step
from linwalk_kernels.arrays import Doubles
from linwalk_kernels.states import passes
from linwalk_kernels.states.records import LANES, Emissions, Posterior, StatePath, Steps
from linwalk_kernels.states.tuning import TUNING

# Multiples of a Newton step, one in each lane.
_STEP_LENGTHS = np.append(0, 4 / 2.0 ** np.arange(LANES - 1))
_MOST_END_PROBABILITY = 0.5  # states that last under two steps are no states
MOST_AXIS_RATIO = 1e10  # keeps the ratio of two axes' variances finite where one has no noise


class DrawnPath(NamedTuple):
    """The data with one segmentation drawn from the posterior, as if that were known."""

    steps: Steps
    path: StatePath
    origins: Doubles  # where segments begin, from the forward pass
    drawn_under: Emissions

    def likelihoods(
        self,
        model: StateModel,
        parameters: Doubles | None = None,
        axis_ratios: Doubles | None = None,
    ) -> tuple[Doubles, Doubles]:
        """Return the `trial_likelihoods` of this path, with trial values in the model's lanes."""
        trials = model.emissions(parameters, axis_ratios)
        return passes.trial_likelihoods(
            self.steps, trials, self.drawn_under, self.path, self.origins
        )


def _nudge_in_lanes(values: Doubles) -> Doubles:
    """Return (…, parameter, lane): lane 0 has the values, and each later one nudges one of them."""
    return values[..., None] * (1 + NUDGE * np.eye(values.shape[-1], LANES, 1))


def _along_newton_step(
    values: Doubles, totals: Doubles, products: Doubles, least: Doubles, most: Doubles
) -> Doubles:
    """Return (parameter, lane): the values after Newton steps of several lengths, within limits.

    `totals` and `products` are the trial likelihoods of `_nudge_in_lanes(values)`. They give the
    gradient and the information, by relative changes of the values.
    """
    nudged = slice(1, len(values) + 1)
    gradient = (totals[nudged] - totals[0]) / NUDGE
    information = products[nudged, nudged] / NUDGE**2
    step = newton_step(gradient, information, np.ones(len(values)), least / values, most / values)
    factors = np.maximum(1 + np.outer(step, _STEP_LENGTHS), 1 / FURTHEST)
    return np.clip(values[:, None] * factors, least[:, None], most[:, None])


def improve_parameters(
    model: StateModel, drawn: DrawnPath, n_steps: int = 1
) -> tuple[StateModel, Doubles]:
    """Take Newton steps on each state's parameters, each at the best of several lengths.

    Returns the model, and each state's log likelihood along the drawn path.
    """
    states = np.arange(model.n_states)
    for _ in range(n_steps):
        values = model.parameters
        least = np.where(model.used, LOWEST, values)
        most = np.where(model.used, HIGHEST, values)
        totals, products = drawn.likelihoods(model, _nudge_in_lanes(values))
        trials = np.array(
            [
                _along_newton_step(values[k], totals[k], products[k], least[k], most[k])
                for k in states
            ]
        )
        totals = drawn.likelihoods(model, trials)[0]
        model = replace(model, parameters=trials[states, :, totals.argmax(axis=1)])
    return model, totals.max(axis=1)


def _improve_axis_ratios(model: StateModel, drawn: DrawnPath) -> StateModel:
    """Take one Newton step on the two axis ratios that all states share, if the axes differ."""
    if not model.contrast.any():
        return model
    totals, products = drawn.likelihoods(model, axis_ratios=_nudge_in_lanes(model.axis_ratios))
    least = np.full(2, 1 / MOST_AXIS_RATIO)
    most = np.full(2, MOST_AXIS_RATIO)
    trials = _along_newton_step(
        model.axis_ratios, totals.sum(axis=0), products.sum(axis=0), least, most
    )
    totals = drawn.likelihoods(model, axis_ratios=trials)[0].sum(axis=0)
    return replace(model, axis_ratios=trials[:, totals.argmax()])


def least_transition_probability(n_samples: int) -> float:
    """Return a probability per step at which all the data would hold as good as no change."""
    return TUNING.least_expected_changes / n_samples


def limit_transitions(transition_matrix: Doubles, n_samples: int) -> Doubles:
    """Return the matrix with its entries raised to the least, and its row sums cut to the most."""
    raised = np.maximum(transition_matrix, least_transition_probability(n_samples))
    return raised * np.minimum(_MOST_END_PROBABILITY / raised.sum(axis=1, keepdims=True), 1)


def _improve_chain(model: StateModel, posterior: Posterior) -> StateModel:
    """Scale each transition probability by the changes found over those that it predicts."""
    ratios = transition_ratios(posterior)
    matrix = np.zeros_like(ratios) if model.steady else model.transition_matrix * ratios
    initial = posterior.n_initial + 1  # Laplace's rule, as one track cannot rule out a first state
    return replace(
        model,
        initial=initial / initial.sum(),
        transition_matrix=limit_transitions(matrix, len(posterior.states)),
    )


def em_round(
    model: StateModel, steps: Steps, rng: np.random.Generator
) -> tuple[StateModel, DrawnPath]:
    """Return the model after one round of stochastic EM, and the path that was drawn for it."""
    emissions = model.emissions()
    chain = model.chain
    history = passes.forward_pass(steps, emissions, chain).history
    path = passes.draw_path(steps, chain, history, rng)
    drawn = DrawnPath(steps, path, history.origins, emissions)

    model = _improve_chain(model, passes.backward_pass(steps, chain, history))
    model = improve_parameters(model, drawn)[0]
    model = _improve_axis_ratios(model, drawn)
    return model.update_reported_kinds(), drawn
