"""A model of states, in the units of its frame."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from linwalk_kernels.arrays import Doubles, Flags, Ints
from linwalk_kernels.states.records import LANES, RATE, Chain, Laws
from linwalk_kernels.states.tuning import TUNING

KINDS = np.array(["still", "diffusing", "confined", "directed"])
STILL, DIFFUSING, CONFINED, DIRECTED = range(len(KINDS))

# Columns are the `PARAMETERS`. The limits only keep arithmetic safe, but for those from `TUNING`.
LOWEST = np.array([1e-12, 1e-18, 1e-14, 1e-9, 1e-4, 1e-3])
HIGHEST = np.array([1e14, 1e14, 1e14, 2, 1 / TUNING.fewest_weight, 1 / TUNING.fewest_freedom])
USED = np.array(
    [[1, 0, 0, 0, 1, 1], [1, 1, 0, 0, 1, 1], [1, 1, 1, 1, 1, 1], [1, 1, 1, 1, 1, 1]], bool
)


@dataclass(frozen=True)
class StateModel:
    kinds: Ints
    names: Ints  # the kinds that they are called, which may be plainer
    parameters: Doubles  # (state, parameter)
    first: Doubles  # the chance of each state at a track's start
    renewal: Doubles  # (state, next state): the chance of a new segment in one usual step
    contrast: Doubles  # the frame's
    shape: Doubles  # the variance on the first axis over the last: of the error, of the motion
    steady: bool = False  # whether changes are held to be as good as impossible

    @property
    def count(self) -> int:
        return len(self.kinds)

    @property
    def used(self) -> Flags:
        return USED[self.kinds]

    @property
    def possible(self) -> Flags:
        """Which renewals can be. A state follows itself only with a turn, or a hop."""
        return ~np.diag(self.names < CONFINED)

    @property
    def turn_rates(self) -> Doubles:
        return np.diag(self.chain.renewal).copy()

    def renamed(self) -> Self:
        """A wander names its state only if it outlasts a step and outweighs the Brownian motion.

        Else it stands for details of the noise, such as the blur of an exposure.
        """
        error, brownian, wander = (self.parameters * self.used)[:, :RATE].T
        rate = self.parameters[:, RATE]
        tethered = self.kinds == CONFINED
        ends = self.renewal.sum(axis=1)
        shows = (rate < 1) & (wander * np.where(tethered, 2 * rate, 1 / (rate + ends)) > brownian)
        rests = (self.kinds != DIRECTED) & (brownian / ends < error + wander)
        plain = np.where(rests, STILL, np.minimum(self.kinds, DIFFUSING))
        return replace(self, names=np.where(shows, self.kinds, plain))

    @property
    def chain(self) -> Chain:
        return Chain(self.first, np.where(self.possible, self.renewal, 0.0))

    def laws(self, trials: Doubles | None = None, shapes: Doubles | None = None) -> Laws:
        """`trials` (state, parameter, lane) and `shapes` (2, lane) stand in for the model's own."""
        if trials is None:
            trials = np.repeat(self.parameters[..., None], LANES, axis=-1)
        if shapes is None:
            shapes = np.repeat(self.shape[:, None], LANES, axis=-1)
        in_use = self.used.copy()
        in_use[:, RATE] = True  # it divides, even where nothing wanders
        error, motion = shapes[:, None, :] ** self.contrast[:, None]
        tethered = (self.kinds == CONFINED).astype(np.uint8)
        return Laws(np.ascontiguousarray(trials * in_use[..., None]), tethered, error, motion)

    def squared_distance(self, time: float) -> Doubles:
        """The mean square of the way between two samples of one segment, on the typical axis."""
        error, brownian, wander = (self.parameters * self.used)[:, :RATE].T
        rate = self.parameters[:, RATE]
        lost = -np.expm1(-rate * time)
        swept = np.where(rate * time < 1e-4, time**2 / 2, (rate * time - lost) / rate**2)
        wandered = 2 * wander * np.where(self.kinds == CONFINED, lost, swept)
        return 2 * error + brownian * time + wandered

    def has_twins(self) -> bool:
        sizes = np.log([self.squared_distance(lag) for lag in (1, TUNING.long_lag)])
        near = (np.abs(sizes[:, :, None] - sizes[:, None]) < np.log(TUNING.distinct)).all(axis=0)
        return bool(np.triu(near & (self.names[:, None] == self.names), 1).any())

    def in_order(self, order: Ints) -> Self:
        return replace(
            self,
            kinds=self.kinds[order],
            names=self.names[order],
            parameters=self.parameters[order],
            first=self.first[order],
            renewal=np.ascontiguousarray(self.renewal[np.ix_(order, order)]),
        )
