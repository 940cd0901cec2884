"""A model for a batch: how many states, of which kinds, and with what parameters."""

import functools
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from linwalk_fast._input.samples import Samples
from linwalk_fast._input.subsample import part_of
from linwalk_fast._input.time import Clock
from linwalk_fast._states.em import em_round, least_renewal
from linwalk_fast._states.frame import Frame
from linwalk_fast._states.polish import Polished, polish
from linwalk_fast._states.search import Candidate, first_guess, fit_from, judged
from linwalk_fast._states.steps import prepare
from linwalk_kernels import parallel
from linwalk_kernels.arrays import Doubles
from linwalk_kernels.states.records import Steps
from linwalk_kernels.states.tuning import TUNING

MOST_CHOSEN = 3
MOST_STATES = 8


class Fit(NamedTuple):
    polished: Polished
    samples: int  # that it rests on
    suggested: int  # the number of states; one more, or fewer, if the data clearly say so


@dataclass(frozen=True)
class Fitting:
    frame: Frame
    axis_ratio: float  # a first guess at the model's shape
    grain: Doubles
    seed: int
    threads: int

    def __call__(self, part: Samples, n_states: int | None, total: int) -> Fit:
        """`part` stands for a batch of `total` samples."""
        rng = np.random.default_rng([self.seed, 0])
        steps = self._steps(part)
        count = int(np.count_nonzero(steps.first == 0))
        most = min(max(count // TUNING.steps_a_state, 1), MOST_STATES)
        if n_states and n_states > most:
            raise ValueError(
                f"{n_states} states need at least {n_states * TUNING.steps_a_state} steps between "
                f"samples, but the data has {count}. Ask for fewer, add tracks, or use like=."
            )
        few = self._steps(part_of(part, TUNING.search_samples, TUNING.piece, rng))
        best, suggested = self._choose(few, n_states, most)
        model = best.model
        for _ in range(TUNING.rounds if len(few.gaps) < len(steps.gaps) else 0):
            model = em_round(model, steps, rng)[0]
        model = model.in_order(np.argsort(model.squared_distance(TUNING.long_lag)))
        polished = polish(model, steps, self.threads, TUNING.newton_steps)
        if model.steady:
            renewal = np.full((1, 1), least_renewal(total))
            polished = polished._replace(model=replace(polished.model, renewal=renewal))
        return Fit(polished, len(steps.gaps), suggested)

    def _steps(self, samples: Samples) -> Steps:
        return prepare(samples, Clock(samples), self.frame, self.grain, self.seed).steps

    def _finished(self, candidate: Candidate, steps: Steps) -> Candidate:
        polished = polish(candidate.model, steps, self.threads, TUNING.newton_steps)
        return judged(polished.model, steps)

    def _choose(self, steps: Steps, n_states: int | None, most: int) -> tuple[Candidate, int]:
        @functools.cache
        def fits(count: int) -> list[Candidate]:
            def fit(straight: bool) -> Candidate:
                guess = first_guess(steps, count, straight, self.frame.contrast, self.axis_ratio)
                return fit_from(guess, steps, np.random.default_rng([self.seed, count, straight]))

            return [each for _, each in parallel.in_order(fit, (False, True), self.threads)]

        def earns_its_changes(candidate: Candidate) -> bool:
            price = TUNING.price_of_changes * np.sqrt(candidate.changes * len(steps.gaps))
            return bool(candidate.score - fits(1)[0].score > price)

        def best_of(count: int, *others: Candidate) -> Candidate:
            worthy = [c for c in fits(count) if earns_its_changes(c) and not c.model.has_twins()]
            return max([*others, *worthy], key=_score)

        close = TUNING.close_call * len(steps.gaps)
        if n_states in (None, 1):
            best = best_of(1, fits(1)[0])
            for count in range(2, min(n_states or MOST_CHOSEN, most) + 1):
                if max(map(_score, fits(count))) <= max(map(_score, fits(count - 1))):
                    break
                further = best_of(count, best)
                # EM stops short of the optimum, and a further state must not win by that alone.
                if best.model.count > 1 and 0 < further.score - best.score < close:
                    best, further = (self._finished(each, steps) for each in (best, further))
                best = max(best, further, key=_score)
        else:
            assert n_states is not None
            best = max(fits(n_states), key=_score)
            fewer = {*range(1, min(n_states, MOST_CHOSEN + 1)), n_states - 1}
            rival = max((each for count in sorted(fewer) for each in fits(count)), key=_score)
            if best.score <= rival.score or best.model.has_twins():
                return best, rival.model.count
        count = best.model.count
        if count < (n_states or MOST_CHOSEN) or count == most:
            return best, count
        gain = best_of(count + 1, best).score - best.score
        return best, count + (gain > TUNING.much_better * len(steps.gaps))


def _score(candidate: Candidate) -> float:
    return candidate.score
