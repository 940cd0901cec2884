"""Measures states of speed: the length of their path over its time, less the position error.

All is in the units of a `Scaling`.
"""

from typing import NamedTuple

import numpy as np

from linwalk_fast._core.geometry import norm
from linwalk_fast._core.statistics import chi_square_point
from linwalk_fast._states.moments import Moments, Summing, step_probabilities
from linwalk_fast._states.speed_model import Speeds
from linwalk_kernels.arrays import Doubles, Flags
from linwalk_kernels.states.records import Posterior, Steps


class Paths(NamedTuple):
    """Sums (row, state) over the steps, weighted by each state's probability."""

    lengths: Doubles
    times: Doubles


def sum_paths(steps: Steps, posterior: Posterior, sums: Summing) -> Paths:
    """Return how far each state went, and in what time."""
    # A long step cuts corners and may span a change, so it counts no more than a usual one.
    weights = posterior.states.T * Speeds.of(steps).counts / np.maximum(steps.dt, 1)
    return Paths(sums(weights * norm(steps.displacements)), sums(weights * steps.dt))


def squared_path_speeds(paths: Paths, moments: Moments, error_variance: float) -> Doubles:
    """Return each state's squared speed, less the share of its squared steps that is error."""
    speed = paths.lengths / paths.times
    return speed**2 * (1 - error_variance * moments.of_error[0] / moments.products[0])


def sure_error_variance(moments: Moments, occurs: Flags, upper_limit: float) -> float:
    """Return the variance of the position error that row 0 of the `moments` shows.

    It shows where the product with the next step is less than that with the one after. Curves hide
    it, and so it is taken from the slowest state that `occurs`.
    """
    _, products, of_error, _, of_velocity = moments
    velocity = products[2] / of_velocity[2]
    shown = ((products[1] - velocity * of_velocity[1]) / of_error[1])[0, occurs][:1]
    return float(np.fmin(np.fmax(shown, 0).sum(), upper_limit))


def least_scatter(steps: Steps, posterior: Posterior) -> tuple[float, float]:
    """Return the position error's variance, too high on a bent path, and its standard error.

    It is the scatter of a sample about the line between its neighbours, in the state where that
    is least. A median keeps turns out of it.
    """
    dim = steps.displacements.shape[1]
    is_usable = step_probabilities(steps, posterior).sum(axis=0) > 0
    later = np.flatnonzero(is_usable[1:] & is_usable[:-1]) + 1
    # The sample lies the share w of the time along that line, and misses it by a variance of
    # σ²·(1 + w² + (1 − w)²).
    w = steps.dt[later - 1] / (steps.dt[later - 1] + steps.dt[later])
    misses = (1 - w[:, None]) * steps.displacements[later - 1]
    misses -= w[:, None] * steps.displacements[later]
    variances = norm(misses) ** 2 / (1 + w**2 + (1 - w) ** 2) / chi_square_point(0.5, dim)

    labels = posterior.states[later].argmax(axis=1)
    least = error = np.nan
    for state in np.unique(labels):
        own = variances[labels == state]
        # Half of the misses are about independent, and n of those put the median's rank to
        # within 1/(2√n).
        reach = min(np.sqrt(0.5 / len(own)), 0.5)
        low, median, high = np.quantile(own, [0.5 - reach, 0.5, 0.5 + reach])
        if not high >= least + error:
            # Rounded positions tie, so the error is at least that for Gaussian misses.
            least = median
            error = max((high - low) / 2, 2 * reach * median)
    return least, error
