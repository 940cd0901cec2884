"""How one coordinate moves, and what a gap in time does to it. Each lane may have its own law.

A sample is the position plus white error. The position has Brownian motion, and a hidden `wander`
that forgets its past exponentially. The wander is either a velocity, which the position adds up,
or the position's offset from a tether. Steps are exact for any gap, so times need no grid.
"""

from typing import NamedTuple

from linwalk_kernels.simd.compile import helper
from linwalk_kernels.simd.lanes import Vector, exp_minus, fma, where_greater

LEAP = 1e6
"""A step's variance at a jump, over a usual one's: the position is free, yet digits are left."""

_FORGOTTEN = 60.0  # decays beyond exp(−60) would only lead to slow denormal numbers
_BRIEF = 0.01  # of the wander's memory; below it the closed forms cancel, and series take over


class Law(NamedTuple):
    error: Vector  # variance
    brownian: Vector  # variance per unit of time
    wander: Vector  # stationary variance
    rate: Vector  # at which wander forgets


class Step(NamedTuple):
    """What one gap does, and the covariance that it adds."""

    keep: Vector  # of the wander
    carry: Vector  # from the wander to the position
    position: Vector
    cross: Vector
    wander: Vector


@helper
def step_over(law: Law, gap: float, tethered: bool) -> Step:
    x = law.rate * gap
    keep = exp_minus(where_greater(x, _FORGOTTEN, _FORGOTTEN, x))
    series = x * (1 - x * (1 / 2 - x * (1 / 6 - x * (1 / 24 - x * (1 / 120)))))
    lost = where_greater(x, _BRIEF, 1.0 - keep, series)
    fresh = law.wander * lost * (1.0 + keep)
    if tethered:
        return Step(keep, 0.0 - lost, fma(law.brownian, gap, fresh), fresh, fresh)
    series = x * x * x * (2 / 3 - x * (1 / 2 - x * (7 / 30 - x * (1 / 12 - x * (31 / 1260)))))
    memory = 1.0 / law.rate
    swept = where_greater(x, _BRIEF, 2.0 * (x - lost) - lost * lost, series) * memory * memory
    carry = lost * memory
    return Step(
        keep, carry, fma(law.brownian, gap, law.wander * swept), law.wander * lost * carry, fresh
    )
