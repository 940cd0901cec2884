"""Fits a model to a batch: selects the number of states, and then refines their parameters.

Models are fitted from several starts to a small part of the data, and compared by Schwarz's
criterion once they have converged. The best gets further Newton steps on a larger part.
"""

from dataclasses import dataclass, replace
from itertools import chain
from typing import NamedTuple

import numpy as np

from linwalk_fast._input.samples import Samples
from linwalk_fast._input.subsample import typical_part
from linwalk_fast._input.time import Clock
from linwalk_fast._states.em import least_transition_probability
from linwalk_fast._states.model import StateModel
from linwalk_fast._states.polish import PolishedModel, converge, polish
from linwalk_fast._states.scaling import Scaling
from linwalk_fast._states.search import Candidate, first_guess, fit_from, score_model, split_state
from linwalk_fast._states.steps import prepare_steps
from linwalk_kernels import parallel
from linwalk_kernels.arrays import Doubles, Ints
from linwalk_kernels.states import passes
from linwalk_kernels.states.records import SPREAD, Steps
from linwalk_kernels.states.tuning import TUNING

MOST_CHOSEN = 3  # states, where the data decide
MOST_STATES = 8  # that can be asked for


class SelectedModel(NamedTuple):
    """The model that the fit settled on, and what the data say about its number of states."""

    polished: PolishedModel
    n_samples: int  # that it rests on
    suggested_states: int  # its own number; or one more, or fewer, if the data clearly say so
    rival: StateModel | None = None  # a different model that fits about as well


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
        steps = self._steps_of(typical_part(part, len(part.batch.values), TUNING.piece_length))
        n_steps = int(np.count_nonzero(steps.first == 0))
        most_supported = min(max(n_steps // TUNING.steps_per_state, 1), MOST_STATES)
        if n_states and n_states > most_supported:
            raise ValueError(
                f"{n_states} states need at least {n_states * TUNING.steps_per_state} steps "
                f"between samples, but the data has {n_steps}. Ask for fewer states, add tracks, "
                "or apply the states of an earlier result with like= (--like)."
            )

        few_steps = self._steps_of(typical_part(part, TUNING.search_samples, TUNING.piece_length))
        search = _Search(self, few_steps, n_states)
        best = max(search.contenders(most_supported), key=_score)
        rival = search.rival_of(best)
        suggested = search.suggested_states(best, most_supported)

        model = best.model.slowest_first()
        polished = polish(model, steps, self.threads, TUNING.newton_steps)
        if model.steady:  # changes must be as good as impossible in the whole batch, too
            least = np.full((1, 1), least_transition_probability(n_in_batch))
            polished = polished._replace(model=replace(polished.model, transition_matrix=least))
        return SelectedModel(polished, len(steps.dt), suggested, rival)

    def _steps_of(self, samples: Samples) -> Steps:
        """Return these samples as the kernels take them."""
        clock = Clock(samples)
        return prepare_steps(samples, clock, self.scaling, self.pixel_sizes, self.seed).steps


class _Search:
    """The models of each number of states for some steps, each fitted when it is first needed."""

    def __init__(self, fitter: ModelFitter, steps: Steps, n_states: int | None) -> None:
        self._fitter = fitter
        self._steps = steps
        self._n_samples = len(steps.dt)
        self._n_states = n_states  # that were asked for
        self._fitted: dict[int, list[Candidate]] = {}

        # The model that all others must beat has one state, and no changes.
        steady = fit_from(self._first_guess(1, straight=False), steps, self._rng(0, 0))
        self._steady = self._converged(steady, to_beat=-np.inf)

    def contenders(self, most_supported: int) -> list[Candidate]:
        """Return the models that may be chosen: of the number asked for, or all worthy ones."""
        if self._n_states and self._n_states > 1:
            return self._candidates(self._n_states)
        contenders = [self._steady, *self._worthy(1)]
        for size in range(2, min(self._n_states or MOST_CHOSEN, most_supported) + 1):
            contenders += self._worthy(size)
            top = self._top(size)
            if top.score <= max(self._top(size - 1).score, self._least_worthy_score(top)):
                break
        return contenders

    def suggested_states(self, best: Candidate, most_supported: int) -> int:
        """Return the number of states that the data speak for, given the `best` contender."""
        size = best.model.n_states
        if self._n_states and size > 1:
            smaller_sizes = sorted({*range(1, min(size, MOST_CHOSEN + 1)), size - 1})
            smaller = max(map(self._top, smaller_sizes), key=_score)
            if best.score <= smaller.score or best.model.has_twins():
                return smaller.model.n_states

        if size == 1 < most_supported and self._hides_two_states(best):
            return 2

        # If the search stopped at its limit, one more state may fit much better. So large a gain
        # shows without Newton steps.
        if (self._n_states or MOST_CHOSEN) == size < most_supported:
            much_better = best.score + TUNING.gain_to_suggest_a_state * self._n_samples
            larger = self._by_em(self._first_guesses(size + 1))
            if any(each.score > much_better and self._is_worthy(each) for each in larger):
                return size + 1
        return size

    def rival_of(self, best: Candidate) -> StateModel | None:
        """Return a sound model that scores about as well as the `best`, but labels differently."""
        if self._n_states:
            others = self._candidates(self._n_states)
        else:
            others = [*filter(self._is_worthy, chain(*self._fitted.values())), self._steady]
        for other in sorted(others, key=_score, reverse=True):
            if other is not best and other.score > best.score - TUNING.close_call:
                differ = self._labels(other.model) != self._labels(best.model)
                if differ.mean() > TUNING.different_labels:
                    return other.model.slowest_first()
        return None

    def _labels(self, model: StateModel) -> Ints:
        """Return each step's likeliest state, with the states numbered from the slowest."""
        model = model.slowest_first()
        posterior = passes.forward_backward(self._steps, model.emissions(), model.chain)
        return posterior.states.argmax(axis=1)

    def _hides_two_states(self, single: Candidate) -> bool:
        """Return whether a single state's tracks differ in scale, and two states explain it better.

        On short tracks the factor on each segment's variances takes up most of the difference
        between two states, and leaves too little to pay for their changes.
        """
        return single.model.parameters[0, SPREAD] > TUNING.uneven_spread and any(
            each.score > single.score + TUNING.close_call
            and not (each.model.has_twins() or each.model.brief_states().any())
            for each in self._candidates(2)
        )

    def _least_worthy_score(self, candidate: Candidate) -> float:
        """Return the score that pays for a candidate's changes, over one steady state."""
        penalty = TUNING.penalty_of_changes * np.sqrt(candidate.n_changes * self._n_samples)
        return float(self._steady.score + penalty)

    def _is_worthy(self, candidate: Candidate) -> bool:
        """Return whether it pays for its changes, and no state of it is empty or an artefact."""
        pays = candidate.score > self._least_worthy_score(candidate)
        return pays and not candidate.has_empty_state and not self._is_artefact(candidate)

    def _is_artefact(self, candidate: Candidate) -> bool:
        """Return whether a state of it looks like an artefact, and gains no more than those do."""
        if not candidate.model.has_artefact():
            return False
        gain = candidate.score - self._top(candidate.model.n_states - 1).score
        return gain < TUNING.gain_of_a_real_state * self._n_samples

    def _worthy(self, size: int) -> list[Candidate]:
        """Return the worthy models of `size` states; none if the best of them has an artefact.

        The others would then be that same model, but for stopping short of it.
        """
        if self._is_artefact(self._top(size)):
            return []
        return list(filter(self._is_worthy, self._candidates(size)))

    def _top(self, size: int) -> Candidate:
        """Return the model of `size` states with the highest score, worthy or not."""
        return max(self._candidates(size) + [self._steady] * (size == 1), key=_score)

    def _candidates(self, size: int) -> list[Candidate]:
        """Return the models of `size` states that several starts lead to.

        The starts are the first guesses, and the best smaller model with each state split in turn.
        """
        if size not in self._fitted:
            starts = self._first_guesses(size)
            if 1 < size <= MOST_CHOSEN + 1:
                smaller = self._top(size - 1).model
                starts += [split_state(smaller, k, self._n_samples) for k in range(size - 1)]
            to_beat = -np.inf
            if size != self._n_states:
                so_far = [each for fitted in self._fitted for each in self._worthy(fitted)]
                to_beat = max(map(_score, [self._steady, *so_far]))
            self._fitted[size] = self._fit(starts, to_beat)
        return self._fitted[size]

    def _by_em(self, starts: list[StateModel]) -> list[Candidate]:
        """Return the models that EM reaches from these starts, the best first.

        Those that score all but the same as a better one are the same model, and are left out.
        """

        def fit(number: int) -> Candidate:
            start = starts[number]
            return fit_from(start, self._steps, self._rng(start.n_states, number))

        done = parallel.in_order(fit, range(len(starts)), self._fitter.threads)
        ranked = sorted((each for _, each in done), key=_score, reverse=True)
        gaps = -np.diff([np.inf, *map(_score, ranked)])
        return [each for each, gap in zip(ranked, gaps, strict=True) if gap > TUNING.least_gain]

    def _fit(self, starts: list[StateModel], to_beat: float) -> list[Candidate]:
        """Return models from these starts: by EM, and then by Newton steps while they may win."""
        candidates = []
        for rough in self._by_em(starts):
            candidates.append(self._converged(rough, to_beat))
            to_beat = max(to_beat, candidates[-1].score)
        return candidates

    def _converged(self, candidate: Candidate, to_beat: float) -> Candidate:
        """Return a candidate after Newton steps, which end early if it cannot near `to_beat`."""
        needed = to_beat - TUNING.close_call - candidate.score
        threads = self._fitter.threads
        model = converge(candidate.model, self._steps, threads, TUNING.newton_steps, needed).model
        return score_model(model.update_reported_kinds(), self._steps)

    def _first_guesses(self, size: int) -> list[StateModel]:
        """Return the rough and the straight guess. One rough state is the steady model."""
        manners = (True,) if size == 1 else (False, True)
        return [self._first_guess(size, straight) for straight in manners]

    def _first_guess(self, size: int, straight: bool) -> StateModel:
        contrast = self._fitter.scaling.contrast
        return first_guess(self._steps, size, straight, contrast, self._fitter.axis_ratio)

    def _rng(self, size: int, start: int) -> np.random.Generator:
        return np.random.default_rng([self._fitter.seed, size, start])


def _score(candidate: Candidate) -> float:
    return candidate.score
