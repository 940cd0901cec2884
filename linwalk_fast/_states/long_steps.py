"""Lets states of speed see the long steps that a user's own `max_gap` says were observed.

The speed model ignores a step far longer than usual, and leaves its state to the neighbours. For a
logger that sleeps at rest those are both moving, so every rest would be counted as motion.
"""

from dataclasses import dataclass

import numpy as np

from linwalk_fast._core.geometry import norm
from linwalk_fast._states.either import Model
from linwalk_fast._states.speed_model import SpeedModel, Speeds
from linwalk_kernels.arrays import Flags
from linwalk_kernels.kalman.motion import JUMP_VARIANCE
from linwalk_kernels.states.records import Chain, Posterior, Steps
from linwalk_kernels.states.tuning import TUNING


@dataclass(frozen=True)
class _WithLongSteps(SpeedModel):
    """A speed model that labels a long step by its mean speed, as it does any other."""

    def posterior(self, speeds: Speeds, chain: Chain) -> Posterior:
        steps = speeds.steps
        is_long = (steps.dt > TUNING.long_lag) & (steps.jump_variances == 0)
        logs = speeds.logs.copy()
        with np.errstate(divide="ignore"):  # no way at all is clipped to the slowest speed
            logs[is_long] = np.log(norm(steps.displacements[is_long]) / steps.dt[is_long])
        return super().posterior(Speeds(steps, logs, speeds.counts | is_long), chain)


def seeing_long_steps(model: Model) -> Model:
    """Return the model so that it weighs long steps too, as that of motion always does."""
    return _WithLongSteps(**vars(model)) if isinstance(model, SpeedModel) else model


def without_gap_speeds(model: Model, steps: Steps, spans_gap: Flags) -> Steps:
    """Return the steps so that such a model still ignores the long ones that span a gap."""
    if not isinstance(model, _WithLongSteps):
        return steps
    is_ignored = spans_gap & (steps.dt > TUNING.long_lag)
    return steps._replace(jump_variances=np.where(is_ignored, JUMP_VARIANCE, steps.jump_variances))
