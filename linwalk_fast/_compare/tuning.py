"""Every number in `compare` that was chosen rather than derived, with its reason.

`python -m perf compare-sampling` shows what a change does.
"""

from typing import NamedTuple


class CompareTuning(NamedTuple):
    # The deviation of the prior on the logarithm of each parameter, about the value of the whole
    # batch. It weighs as much as one bout or two steps do, so it decides only where the data of a
    # replicate say nothing.
    prior_deviation: float = 1.0
    # A refit ends when a Newton step gains less in log likelihood than moving one parameter by half
    # its standard error does.
    least_gain: float = 0.125
    # A parameter is held once its information is under this share of the prior's, and a step in it
    # would gain next to nothing. Such are the variances that a state does not need.
    idle_information: float = 0.05
    # Usual time steps differ if by more than this factor. A diffusing state's speed is then off by
    # 2.5 %, and the jitter of a clock stays far below it.
    different_steps: float = 1.05
    # A step across missing samples may hide a change, and so biases speed and D. Weighted by its
    # duration to this negative power, it counts less than a usual step even for a speed.
    long_step_power: float = 4.0
    # A mean over n bouts is too long by about 1/n, and missing if none ended. Replicates need this
    # many, as a rule, to be given a dwell and a length of their own before these are averaged.
    fewest_bouts: float = 8.0
    # A state hardly occurs in a condition that has under this part of another's share of it. Its
    # few steps there are mostly those that suit no state.
    absent_share: float = 0.04
    # If it fills this much of that other condition, the states may only tell conditions apart.
    large_share: float = 0.25


TUNING = CompareTuning()
