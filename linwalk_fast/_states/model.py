"""The hidden Markov model of `states`: each state's motion, and the chain between them.

A state moves each axis by Brownian motion of variance b a step, and by an Ornstein–Uhlenbeck (OU)
process of stationary variance u and rate λ. Its samples have white position error of variance e.
The kinds of state differ in which parts they have:

    still       e
    diffusing   e, b
    confined    e, b, and an OU position: the offset from a centre
    directed    e, b, and an OU velocity

All is in the units of a `Scaling`. `linwalk_kernels.kalman.motion` has the equations.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from linwalk_kernels.arrays import Doubles, Flags, Ints
from linwalk_kernels.states.records import LANES, RATE, Chain, Emissions
from linwalk_kernels.states.tuning import TUNING

KINDS = np.array(["still", "diffusing", "confined", "directed"])
STILL, DIFFUSING, CONFINED, DIRECTED = range(len(KINDS))

# Columns are the kernels' `PARAMETERS`: e, b, u, λ, 1/n₀ and 1/ν. The limits only keep arithmetic
# safe, but for those from `TUNING`.
LOWEST = np.array([1e-12, 1e-18, 1e-14, 1e-9, 1e-4, 1e-3])
HIGHEST = np.array([1e14, 1e14, 1e14, 2, 1 / TUNING.least_scale_dof, 1 / TUNING.least_tail_dof])
USED_BY_KIND = np.array(
    [
        [1, 0, 0, 0, 1, 1],  # still
        [1, 1, 0, 0, 1, 1],  # diffusing
        [1, 1, 1, 1, 1, 1],  # confined
        [1, 1, 1, 1, 1, 1],  # directed
    ],
    bool,
)

_BALLISTIC = 1e-4  # for λ·t under this, the closed form of an OU velocity's integral cancels


@dataclass(frozen=True)
class StateModel:
    """The parameters of all states, and of the Markov chain by which their segments follow."""

    kinds: Ints  # (state,): indices into `KINDS`, which say what parameters it has
    reported_kinds: Ints  # (state,): the kind that it is called, which may be plainer
    parameters: Doubles  # (state, parameter); those that its kind lacks are ignored
    initial: Doubles  # (state,): its probability at a track's start
    transition_matrix: Doubles  # (state, next state): the probability of a new segment in one step
    contrast: Doubles  # (axis,): that of the `Scaling`
    axis_ratios: Doubles  # the first axis's variance over the last's: of error, of motion
    steady: bool = False  # whether changes are held to be as good as impossible

    @property
    def n_states(self) -> int:
        return len(self.kinds)

    @property
    def used(self) -> Flags:
        """Whether each state's kind has each parameter, as (state, parameter)."""
        return USED_BY_KIND[self.kinds]

    @property
    def variances(self) -> Doubles:
        """The rows e, b and u, with an entry for each state; zero where its kind lacks one."""
        return np.where(self.used, self.parameters, 0.0)[:, :RATE].T

    @property
    def allowed_transitions(self) -> Flags:
        """Which entries of the transition matrix count.

        A state follows itself only with a turn or a hop, so a still or diffusing one cannot.
        """
        return ~np.diag(self.reported_kinds < CONFINED)

    @property
    def chain(self) -> Chain:
        """The Markov chain as the kernels take it, with only the allowed transitions."""
        return Chain(self.initial, np.where(self.allowed_transitions, self.transition_matrix, 0.0))

    @property
    def turn_rates(self) -> Doubles:
        """Each state's probability, in one usual step, of a new segment in the same state."""
        return np.diag(self.chain.transition_matrix).copy()

    def update_reported_kinds(self) -> Self:
        """Return the model with each state called by the plainest kind that describes its motion.

        An OU process names its state only if it outlasts a step and outweighs the Brownian motion.
        Else it stands for details of the noise, such as the blur of an exposure.
        """
        error, brownian, ou_variance = self.variances
        rate = self.parameters[:, RATE]
        end_rate = self.transition_matrix.sum(axis=1)  # at which segments end
        # The variance that the OU process adds in a step: over short times for a position, and
        # for a velocity over the time for which it lasts.
        ou_per_step = ou_variance * np.where(
            self.kinds == CONFINED, 2 * rate, 1 / (rate + end_rate)
        )
        ou_shows = (rate < 1) & (ou_per_step > brownian)

        # A state is still if a whole segment's diffusion is lost in its scatter.
        stays_put = (self.kinds != DIRECTED) & (brownian / end_rate < error + ou_variance)
        plain_kinds = np.where(stays_put, STILL, np.minimum(self.kinds, DIFFUSING))
        return replace(self, reported_kinds=np.where(ou_shows, self.kinds, plain_kinds))

    def emissions(
        self, parameters: Doubles | None = None, axis_ratios: Doubles | None = None
    ) -> Emissions:
        """Return the states' motion as the kernels take it, with its own values in all lanes.

        Trial `parameters` (state, parameter, lane) or `axis_ratios` (2, lane) stand in for those.
        """
        if parameters is None:
            parameters = np.repeat(self.parameters[..., None], LANES, axis=-1)
        if axis_ratios is None:
            axis_ratios = np.repeat(self.axis_ratios[:, None], LANES, axis=-1)
        in_use = self.used.copy()
        in_use[:, RATE] = True  # it divides, even in a state without an OU process
        parameters = np.ascontiguousarray(parameters * in_use[..., None])
        # An axis's factor on a variance is the ratio to the power of its contrast.
        error_shape, motion_shape = axis_ratios[:, None, :] ** self.contrast[:, None]
        confined = (self.kinds == CONFINED).astype(np.uint8)
        return Emissions(parameters, confined, error_shape, motion_shape)

    def mean_squared_displacement(self, lag: float) -> Doubles:
        """Return each state's mean squared displacement on a typical axis, within one segment.

        Between two samples t = `lag` usual steps apart it is 2e + b·t, plus 2u·(1 − exp(−λt)) for
        an OU position, or 2u·(λt − 1 + exp(−λt))/λ² for an OU velocity.
        """
        error, brownian, ou_variance = self.variances
        rate = self.parameters[:, RATE]
        of_position = -np.expm1(-rate * lag)
        closed_form = (rate * lag - of_position) / rate**2
        of_velocity = np.where(rate * lag < _BALLISTIC, lag**2 / 2, closed_form)
        from_ou = 2 * ou_variance * np.where(self.kinds == CONFINED, of_position, of_velocity)
        return 2 * error + brownian * lag + from_ou

    def has_twins(self) -> bool:
        """Return whether two states of one reported kind move alike, at a short and a long lag.

        Still states differ only in their position error. They are alike as far as the segments of
        one state may differ.
        """
        log_sizes = np.log([self.mean_squared_displacement(lag) for lag in (1, TUNING.long_lag)])
        differences = np.abs(log_sizes[:, :, None] - log_sizes[:, None])  # (lag, state, state)
        ratios = np.where(self.reported_kinds == STILL, TUNING.scale_limit, TUNING.distinct_ratio)
        alike = (differences < np.log(ratios)).all(axis=0)
        same_kind = self.reported_kinds[:, None] == self.reported_kinds
        return bool(np.triu(alike & same_kind, 1).any())

    def brief_states(self) -> Flags:
        """Return whether each state is left for another after only about two steps."""
        exit_rates = self.transition_matrix.sum(axis=1) - np.diag(self.transition_matrix)
        return exit_rates > 1 / TUNING.brief_dwell

    def has_artefact(self) -> bool:
        """Return whether it has twins, or a brief state.

        The latter is what outliers look like, or the steps in which tracks switch between two
        states.
        """
        return self.has_twins() or bool(self.brief_states().any())

    def slowest_first(self) -> Self:
        """Return the same model with its states in the order of how far they go in a long lag."""
        return self.reordered(np.argsort(self.mean_squared_displacement(TUNING.long_lag)))

    def reordered(self, order: Ints) -> Self:
        """Return the same model with its states renumbered, so that state k is the old order[k]."""
        return replace(
            self,
            kinds=self.kinds[order],
            reported_kinds=self.reported_kinds[order],
            parameters=self.parameters[order],
            initial=self.initial[order],
            transition_matrix=np.ascontiguousarray(self.transition_matrix[np.ix_(order, order)]),
        )
