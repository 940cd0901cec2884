"""What either way of measuring hands to `compare`, and the distribution of speeds."""

from typing import NamedTuple

import numpy as np

from linwalk_fast._compare.design import Design
from linwalk_fast._compare.inference import Estimates, Ratios
from linwalk_fast._compare.tuning import TUNING
from linwalk_kernels.arrays import Doubles, Flags, Ints

QUANTITIES = np.array(["share", "dwell", "speed", "length", "diffusion_coefficient"])
SHARE, DWELL, SPEED, LENGTH, DIFFUSION = range(len(QUANTITIES))

_SPEED_LEVELS = 60


class Paces(NamedTuple):
    """The pieces into which gaps and conditions cut the segments, with an entry for each."""

    member: Ints
    durations: Doubles
    speeds: Doubles  # along the path

    def share_below(self, design: Design) -> tuple[Doubles, Estimates]:
        """Return some speeds, and the share of each condition's time in pieces no faster."""
        # The levels lie close together both where the curve is steep and along the axis.
        shares = np.linspace(0, 1, _SPEED_LEVELS)
        quantiles = np.quantile(self.speeds, shares, method="inverted_cdf", weights=self.durations)
        levels = np.union1d(quantiles, shares * quantiles[-2])

        condition = design.condition_of_unit
        time_between_levels = np.zeros((len(condition), len(levels) + 1))
        cells = design.unit_of_member[self.member], np.searchsorted(levels, self.speeds)
        np.add.at(time_between_levels, cells, self.durations)
        cumulative = time_between_levels.cumsum(axis=1)
        time_below = cumulative[:, :-1]
        below = Ratios(time_below, np.broadcast_to(cumulative[:, -1:], time_below.shape))
        if design.has_replicates:
            return levels, Estimates.mean_of(below.values, condition)
        return levels, Estimates.pooled(below, condition)


class Measured(NamedTuple):
    """The quantities, as (…, state, quantity), with NaN where there is no value."""

    of_members: Doubles
    of_units: Doubles
    of_conditions: Estimates
    is_mean: Flags | bool  # (state, quantity): whether that is the plain mean over the units
    paces: Paces
    mean_steps: Doubles | None = None  # (condition,): the time between the samples, if those served

    def blur_between(self, own: int, reference: int) -> Doubles:
        """Return (state, quantity): the relative error that unequal sampling adds to a contrast.

        A bout begins and ends anywhere within a step, and such mixed steps go to one state or the
        other. That is alike in conditions with equal steps. Otherwise each bout is in doubt by the
        difference of the steps, and with it all that is measured on it. Its dwell is twice as much
        so, as bouts also merge where the visit between them is missed.
        """
        values = self.of_conditions.value[[own, reference]]
        errors = np.zeros(values.shape[1:])
        if self.mean_steps is not None:
            shorter, longer = np.sort(self.mean_steps[[own, reference]])
            if longer > TUNING.different_steps * shorter:
                dwell = np.fmin.reduce(values[..., DWELL, None])
                errors[:] = np.nan_to_num((longer - shorter) / dwell)
                errors[:, DWELL] *= 2
        return errors
