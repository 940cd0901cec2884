"""The plain hidden Markov model of speeds, which sorts smooth tracks.

Given its state k, a step's log speed is normal with the mean μₖ and the deviation σₖ, whatever the
other steps do. Speeds are in the units of a `Scaling`. The chain is that of the motion model.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from linwalk_fast._core.geometry import cosine_between, norm
from linwalk_fast._states.model import DIRECTED, STILL
from linwalk_kernels.arrays import Doubles, Flags, Ints
from linwalk_kernels.states import plain
from linwalk_kernels.states.records import Chain, Posterior, Steps
from linwalk_kernels.states.tuning import TUNING

_LEAST_LOG_DENSITY = -200  # against the likeliest state's, so that no product underflows


class Speeds(NamedTuple):
    """What the model sees of some steps."""

    steps: Steps
    logs: Doubles  # (sample,): the log speed of the step that leads to it
    counts: Flags  # (sample,): whether that says anything of the state

    @classmethod
    def of(cls, steps: Steps) -> Self:
        """Return the speeds of these steps.

        A jump has none. Nor has a step far longer than usual, over which the track may have gone
        anywhere, or one far shorter, which is mostly position error. A step of no length has no
        logarithm, and is left to its neighbours; where those are common, they have been dithered.
        """
        is_usual = (1 / TUNING.long_lag <= steps.dt) & (steps.dt <= TUNING.long_lag)
        counts = is_usual & (steps.first == 0) & (steps.jump_variances == 0)
        lengths = norm(steps.displacements)
        counts &= lengths > 0
        speeds = np.divide(lengths, steps.dt, out=np.ones_like(lengths), where=counts)
        return cls(steps, np.log(speeds), counts)

    def pairs(self, lag: int) -> tuple[Ints, Ints]:
        """Return the earlier and the later of all steps that count, `lag` apart in one track."""
        rows = np.flatnonzero(self.counts)
        track = np.cumsum(self.steps.first, dtype=np.int64)[rows]
        is_pair = track[lag:] == track[:-lag]
        return rows[:-lag][is_pair], rows[lag:][is_pair]

    def cosines(self) -> tuple[Ints, Doubles]:
        """Return the steps that follow another in their track, and the cosine between the two."""
        earlier, later = self.pairs(1)
        before = self.steps.displacements[earlier]
        after = self.steps.displacements[later]
        return later, cosine_between(before, after)


@dataclass(frozen=True)
class SpeedModel:
    """The parameters of all states, slowest first, and of the Markov chain between them."""

    log_speeds: Doubles  # (state,): μ
    deviations: Doubles  # (state,): σ
    cosines: Doubles  # (state,): the mean between successive steps; it has no part in the labels
    initial: Doubles  # (state,): its probability at a track's start
    transition_matrix: Doubles  # (state, next state): in one usual step, with a diagonal of zeros
    dim: int

    @property
    def n_states(self) -> int:
        return len(self.log_speeds)

    @property
    def chain(self) -> Chain:
        return Chain(self.initial, self.transition_matrix)

    @property
    def turn_rates(self) -> Doubles:
        """Zeros: this model knows no turns, so its segments are whole bouts."""
        return np.zeros(self.n_states)

    @property
    def scatters(self) -> Flags:
        """Whether each state only scatters about one place, which only the slowest can."""
        return (np.arange(self.n_states) == 0) & (self.cosines < TUNING.still_cosine)

    @property
    def reported_kinds(self) -> Ints:
        """Each state's kind: directed, but for a slowest state that goes nowhere."""
        kinds = np.full(self.n_states, DIRECTED)
        to_next = self.log_speeds[1] - self.log_speeds[0] if self.n_states > 1 else 0.0
        if self.scatters[0] or to_next > np.log(TUNING.still_ratio):
            kinds[0] = STILL
        return kinds

    def posterior(self, speeds: Speeds, chain: Chain) -> Posterior:
        """Return the probabilities by which steps are labelled, if the states follow this `chain`.

        Far out, the widest normal is the likeliest, which would put a sprint into a state of rest.
        So a speed counts as no further out than one deviation beyond the outermost states.
        """
        slowest = self.log_speeds[0] - self.deviations[0]
        fastest = self.log_speeds[-1] + self.deviations[-1]
        within_range = speeds._replace(logs=np.clip(speeds.logs, slowest, fastest))
        return self.forward_backward(within_range, chain)[0]

    def forward_backward(self, speeds: Speeds, chain: Chain) -> tuple[Posterior, Doubles]:
        """Return the posterior under this `chain`, and each step's log density up to a constant."""
        # log N(x; μ, σ²) = −(x − μ)²/(2σ²) − log σ, as (state, sample)
        scores = (speeds.logs - self.log_speeds[:, None]) / self.deviations[:, None]
        log_densities = (-0.5 * scores**2 - np.log(self.deviations)[:, None]) * speeds.counts
        highest = log_densities.max(axis=0)
        densities = np.exp(np.maximum(log_densities - highest, _LEAST_LOG_DENSITY))
        posterior, of_steps = plain.forward_backward(speeds.steps, densities.T.copy(), chain)
        return posterior, of_steps + highest

    def mean_squared_displacement(self, lag: float) -> Doubles:
        """Return each state's mean squared displacement on an axis, after n = `lag` usual steps.

        For steps of the length s and the mean cosine c, Kareiva and Shigesada (1983) give

            n·E[s²] + 2·E[s]²·c/(1 − c)·(n − (1 − cⁿ)/(1 − c)).

        A state that only scatters gets no further than in one step.
        """
        mean_square = np.exp(2 * self.log_speeds + 2 * self.deviations**2)
        squared_mean = np.exp(2 * self.log_speeds + self.deviations**2)
        c = np.minimum(self.cosines, 1 - 1e-6)
        power = (c.astype(complex) ** lag).real  # c may be negative, and n need not be whole
        onward = c / (1 - c) * (lag - (1 - power) / (1 - c))
        of_walk = lag * mean_square + 2 * squared_mean * onward
        return np.where(self.scatters, mean_square, of_walk) / self.dim
