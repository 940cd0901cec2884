"""Newton steps for positive parameters, from the scores of single samples (Berndt et al. 1974)."""

import numpy as np

from linwalk_kernels.arrays import Doubles

NUDGE = 1e-4
"""The change, in a parameter's own units, whose effect stands for a derivative."""

FURTHEST = 10.0  # the factor by which one step may change a parameter
_DAMPING = 1e-4  # keeps steps and errors finite where the data say nothing


def _damped(information: Doubles) -> Doubles:
    return information + np.diag(_DAMPING + 1e-12 * np.diag(information))


def inverse_of(information: Doubles) -> Doubles:
    return np.asarray(np.linalg.inv(_damped(information)), np.float64)


def newton_step(
    gradient: Doubles, information: Doubles, values: Doubles, least: Doubles, most: Doubles
) -> Doubles:
    """What to add to the values, which are at most one in their units, within their limits."""
    low = np.maximum(least, values / FURTHEST) - values
    high = np.minimum(most, FURTHEST) - values
    # The method of active sets: go until a parameter meets a limit, and release those that pull.
    matrix = _damped(information)
    step = np.zeros(len(values))
    free = high > low
    for _ in range(4 * len(values)):
        pull = gradient - matrix @ step
        way = np.zeros(len(values))
        way[free] = np.linalg.solve(matrix[free][:, free], pull[free])
        room = np.where(way > 0, high, low) - step
        reach = np.divide(room, way, out=np.ones_like(way), where=np.abs(way) > np.abs(room))
        step += reach.min() * way
        if reach.min() < 1:
            free[reach.argmin()] = False
            continue
        inwards = (gradient - matrix @ step) * np.sign(high + low - 2 * step) * ~free
        if inwards.max() <= _DAMPING:
            break
        free[inwards.argmax()] = True
    return step
