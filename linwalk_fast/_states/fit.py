"""Fits a model to a batch: selects the number of states, and then refines their parameters.

Models are compared on a small part of the data, by Schwarz's criterion. The best gets further
rounds of EM and then Newton steps on a larger part.
"""

import functools
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from linwalk_fast._input.samples import Samples
from linwalk_fast._input.subsample import random_part
from linwalk_fast._input.time import Clock
from linwalk_fast._states.em import em_round, least_transition_probability
from linwalk_fast._states.polish import PolishedModel, polish
from linwalk_fast._states.scaling import Scaling
from linwalk_fast._states.search import Candidate, first_guess, fit_from, score_model
from linwalk_fast._states.steps import prepare_steps
from linwalk_kernels import parallel
from linwalk_kernels.arrays import Doubles
from linwalk_kernels.states.records import Steps
from linwalk_kernels.states.tuning import TUNING

MOST_CHOSEN = 3  # states, where the data decide
MOST_STATES = 8  # that can be asked for


class SelectedModel(NamedTuple):
    """The model that the fit settled on, and what the data say about its number of states."""

    polished: PolishedModel
    n_samples: int  # that it rests on
    suggested_states: int  # its own number; or one more, or fewer, if the data clearly say so


@dataclass(frozen=True)
class ModelFitter:
    """What stays the same while models are fitted to one batch."""

    scaling: Scaling
    axis_ratio: float  # a first guess at both of the model's `axis_ratios`
    pixel_sizes: Doubles  # (component,): the quantisation step of the data, or zero
    seed: int
    threads: int

    def fit(self, part: Samples, n_states: int | None, n_in_batch: int) -> SelectedModel:
        """Return the best model for `part` of a batch, with its states from slowest to fastest.

        The whole batch has `n_in_batch` samples. Without `n_states`, the data decide their number.
        """
        rng = np.random.default_rng([self.seed, 0])
        steps = self._steps_of(part)
        n_steps = int(np.count_nonzero(steps.first == 0))
        most_supported = min(max(n_steps // TUNING.steps_per_state, 1), MOST_STATES)
        if n_states and n_states > most_supported:
            raise ValueError(
                f"{n_states} states need at least {n_states * TUNING.steps_per_state} steps "
                f"between samples, but the data has {n_steps}. Ask for fewer, add tracks, or use "
                "like=."
            )

        few_steps = self._steps_of(
            random_part(part, TUNING.search_samples, TUNING.piece_length, rng)
        )
        best, suggested = self._select(few_steps, n_states, most_supported)
        model = best.model
        if len(few_steps.dt) < len(steps.dt):
            for _ in range(TUNING.rounds):
                model = em_round(model, steps, rng)[0]
        model = model.reordered(np.argsort(model.mean_squared_displacement(TUNING.long_lag)))

        polished = polish(model, steps, self.threads, TUNING.newton_steps)
        if model.steady:  # changes must be as good as impossible in the whole batch, too
            least = np.full((1, 1), least_transition_probability(n_in_batch))
            polished = polished._replace(model=replace(polished.model, transition_matrix=least))
        return SelectedModel(polished, len(steps.dt), suggested)

    def _steps_of(self, samples: Samples) -> Steps:
        """Return these samples as the kernels take them."""
        clock = Clock(samples)
        return prepare_steps(samples, clock, self.scaling, self.pixel_sizes, self.seed).steps

    def _polish_and_score(self, candidate: Candidate, steps: Steps) -> Candidate:
        """Return a candidate after Newton steps, with its new score."""
        polished = polish(candidate.model, steps, self.threads, TUNING.newton_steps)
        return score_model(polished.model, steps)

    def _select(
        self, steps: Steps, n_states: int | None, most_supported: int
    ) -> tuple[Candidate, int]:
        """Return the best model of `n_states`, or of any number, and the number to suggest."""
        n_samples = len(steps.dt)

        @functools.cache
        def candidates(size: int) -> list[Candidate]:
            """Fit models of `size` states, from the rough first guess and from the straight one."""

            def fit(straight: bool) -> Candidate:
                guess = first_guess(steps, size, straight, self.scaling.contrast, self.axis_ratio)
                return fit_from(guess, steps, np.random.default_rng([self.seed, size, straight]))

            return [each for _, each in parallel.in_order(fit, (False, True), self.threads)]

        def is_worthy(candidate: Candidate) -> bool:
            """Return whether its changes gain enough over one steady state, and it has no twins."""
            steady = candidates(1)[0]
            penalty = TUNING.penalty_of_changes * np.sqrt(candidate.n_changes * n_samples)
            return (
                bool(candidate.score - steady.score > penalty) and not candidate.model.has_twins()
            )

        def best_of(size: int, incumbent: Candidate) -> Candidate:
            """Return the best of the `incumbent` and the worthy models of `size` states."""
            return max([incumbent, *filter(is_worthy, candidates(size))], key=_score)

        limit = n_states or MOST_CHOSEN
        if n_states is None or n_states == 1:
            best = best_of(1, candidates(1)[0])
            for size in range(2, min(limit, most_supported) + 1):
                if max(map(_score, candidates(size))) <= max(map(_score, candidates(size - 1))):
                    break
                larger = best_of(size, best)
                # EM stops short of the optimum, and a further state must not win by that alone.
                is_close = 0 < larger.score - best.score < TUNING.close_call * n_samples
                if best.model.n_states > 1 and is_close:
                    best = self._polish_and_score(best, steps)
                    larger = self._polish_and_score(larger, steps)
                best = max(best, larger, key=_score)
        else:
            best = max(candidates(n_states), key=_score)
            smaller_sizes = sorted({*range(1, min(n_states, MOST_CHOSEN + 1)), n_states - 1})
            rival = max((each for size in smaller_sizes for each in candidates(size)), key=_score)
            if best.score <= rival.score or best.model.has_twins():
                return best, rival.model.n_states

        # If the search stopped at its limit, one more state may fit much better. Suggest it, but
        # do not use it.
        size = best.model.n_states
        if size >= limit and size != most_supported:
            gain = best_of(size + 1, best).score - best.score
            if gain > TUNING.gain_to_suggest_a_state * n_samples:
                return best, size + 1
        return best, size


def _score(candidate: Candidate) -> float:
    return candidate.score
