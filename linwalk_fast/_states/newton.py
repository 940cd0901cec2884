"""Bounded Newton steps for positive parameters, from the scores of single samples.

The information matrix is the sum of the scores' outer products (Berndt et al. 1974), so only first
derivatives are needed. Callers give each parameter in a unit of about its own size.
"""

import numpy as np

from linwalk_kernels.arrays import Doubles

NUDGE = 1e-4
"""The change, in a parameter's own units, whose effect stands for a derivative."""

FURTHEST = 10.0  # the factor by which one step may change a parameter
_DAMPING = 1e-4  # keeps steps and errors finite where the data say nothing


def _damped(information: Doubles) -> Doubles:
    """Return the information matrix with a little added to its diagonal, so it can be inverted."""
    return information + np.diag(_DAMPING + 1e-12 * np.diag(information))


def covariance_from(information: Doubles) -> Doubles:
    """Return the covariance of the parameters' estimates: the inverse of the damped information."""
    return np.asarray(np.linalg.inv(_damped(information)), np.float64)


def newton_step(
    gradient: Doubles, information: Doubles, values: Doubles, least: Doubles, most: Doubles
) -> Doubles:
    """Return the step s that maximises gradient·s − sᵀ·information·s/2, within the limits.

    The `values` are at most one in their units, and stay between `least` and `most`. The method is
    that of active sets: go until a parameter meets a limit, fix it there, and release a fixed one
    when the gradient pulls it inwards.
    """
    lowest_step = np.maximum(least, values / FURTHEST) - values
    highest_step = np.minimum(most, FURTHEST) - values
    matrix = _damped(information)
    step = np.zeros(len(values))
    free = highest_step > lowest_step
    for _ in range(4 * len(values)):
        slope = gradient - matrix @ step
        direction = np.zeros(len(values))
        direction[free] = np.linalg.solve(matrix[free][:, free], slope[free])

        # The share of that direction which each parameter can go before its limit.
        room = np.where(direction > 0, highest_step, lowest_step) - step
        blocked = np.abs(direction) > np.abs(room)
        reach = np.divide(room, direction, out=np.ones_like(direction), where=blocked)
        step += reach.min() * direction
        if reach.min() < 1:
            free[reach.argmin()] = False
            continue

        inwards = np.sign(highest_step + lowest_step - 2 * step)
        pull_on_fixed = np.where(free, 0.0, (gradient - matrix @ step) * inwards)
        if pull_on_fixed.max() <= _DAMPING:
            break
        free[pull_on_fixed.argmax()] = True
    return step
