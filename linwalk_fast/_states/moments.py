"""Sums over each state's steps, weighted by its probability, from which its numbers are measured.

On one axis, let a state have the position error σ², the diffusion coefficient D, and a velocity
whose covariance over a time t is V·exp(−λt). Steps of the durations a and b within one segment,
with the time s between them, then have the mean products

    with itself       2σ² + 2D·a + V·2(λa − 1 + exp(−λa))/λ²
    with the next     −σ² + V·(1 − exp(−λa))(1 − exp(−λb))/λ²
    with a later one        V·(1 − exp(−λa))(1 − exp(−λb))·exp(−λs)/λ².

This holds for confinement too, which is a negative V. The products at the lags 0, 1 and 2 say what
the mean squared displacement does at 1, 2 and 3. All is in the units of a `Scaling`.
"""

from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np

from linwalk_kernels.arrays import Doubles, Ints
from linwalk_kernels.states.records import Posterior, Steps
from linwalk_kernels.states.tuning import TUNING

_BALLISTIC = 1e-4  # for λ·a under this, the closed form of the velocity's integral cancels
_TINY = 1e-300  # keeps a divisor above zero

Summing = Callable[[Doubles], Doubles]
"""Turns values (state, sample) into sums (row, state), such as a jackknife's replicates."""


def group_sums(values: Doubles, groups: Ints, n_groups: int) -> Doubles:
    """Return the (group, state) sums of `values` (state, sample)."""
    return np.array([np.bincount(groups, row, n_groups) for row in values], np.float64).T


class Jackknife(NamedTuple):
    """Groups of steps that are nearly independent, which are left out in turn for standard errors.

    An estimate is an array of *replicates*: entry 0 is from all steps, and entry g + 1 from all but
    those of group g.
    """

    groups: Ints  # (sample,)
    n_groups: int

    @classmethod
    def of(cls, steps: Steps) -> Self:
        """Group whole tracks if there are enough, and else stretches of time."""
        track = np.cumsum(steps.first, dtype=np.int64) - 1
        n_tracks = int(track[-1]) + 1
        if n_tracks >= TUNING.jackknife_tracks:
            n_groups = min(n_tracks, TUNING.jackknife_groups)
            # The tracks come sorted by their size, so to deal them out in turn would make the
            # groups more alike than chance does.
            shuffled = np.random.default_rng(0).permutation(n_tracks)
            return cls(shuffled[track] % n_groups, n_groups)
        n_samples = len(track)
        n_groups = max(min(n_samples // TUNING.long_lag, TUNING.jackknife_tracks), 2)
        return cls(np.arange(n_samples) * n_groups // n_samples, n_groups)

    def sums(self, values: Doubles) -> Doubles:
        """Return the (replicate, state) sums of `values` (state, sample)."""
        of_groups = group_sums(values, self.groups, self.n_groups)
        total = of_groups.sum(axis=0)
        return np.vstack([total, total - of_groups])


def standard_error(replicates: Doubles) -> Doubles:
    """Return the jackknife's standard error, √((G − 1)·variance), of an estimate's replicates."""
    left_out = replicates[1:]
    return np.sqrt((len(left_out) - 1) * left_out.var(axis=0))


def velocity_squared(rate: Doubles, a: Doubles | float) -> Doubles:
    """Return what a unit of V adds to the mean square of a step of the duration `a`."""
    x = rate * a
    return a**2 * np.where(x < _BALLISTIC, 1, 2 * (x + np.expm1(-x)) / np.maximum(x**2, _TINY))


def velocity_reach(rate: Doubles, a: Doubles | float) -> Doubles:
    """Return (1 − exp(−λa))/λ: how far a unit of velocity carries in the time `a`."""
    return -np.expm1(-rate * a) / rate


class Moments(NamedTuple):
    """The weighted sums at the lags 0, 1 and 2. Each array is (lag, replicate, state).

    The mean of `products` is σ²·`of_error` + D·`of_diffusion` + V·`of_velocity`.
    """

    counts: Doubles  # the expected number of steps, or of pairs of steps
    products: Doubles
    of_error: Doubles
    of_diffusion: Doubles
    of_velocity: Doubles


def step_probabilities(steps: Steps, posterior: Posterior) -> Doubles:
    """Return each state's probability as (state, sample), with zero where a step measures nothing.

    Those are jumps, and gaps so long that the state has probably changed within them.
    """
    is_usable = (steps.first == 0) & (steps.jump_variances == 0)
    is_usable &= (steps.dt > 0) & (steps.dt <= TUNING.long_lag)
    return np.ascontiguousarray(posterior.states.T) * is_usable


def _before(values: Doubles, lag: int = 1) -> Doubles:
    """Return for each step the value of the one `lag` earlier.

    It wraps around at the start, where a track begins and all weights are zero.
    """
    return np.roll(values, lag, axis=-1)


def turn_probabilities(in_state: Doubles, posterior: Posterior, turn_rates: Doubles) -> Doubles:
    """Return (state, sample): how likely a step that is `in_state` follows a turn within it.

    The posterior does not say whose a turn is, so the states share it as they are apt to turn.
    """
    apt_to_turn = in_state * turn_rates[:, None]
    return posterior.turned * apt_to_turn / (apt_to_turn.sum(axis=0) + _TINY)


def exit_probabilities(steps: Steps, posterior: Posterior) -> Doubles:
    """Return (state, sample): how likely the step before was the last of a bout in that state."""
    # Those in a state before a step, and those who enter it, either are in it or have left.
    states = posterior.states.T
    return (_before(states) + posterior.entered.T - states) * (steps.first == 0)


def _segment_probabilities(
    steps: Steps, posterior: Posterior, turn_rates: Doubles
) -> list[Doubles]:
    """Return how likely the last one, two and three steps lie in one segment of each state."""
    one = step_probabilities(steps, posterior)
    turned = turn_probabilities(one, posterior, turn_rates)
    two = np.clip(one - posterior.entered.T - turned, 0, _before(one))
    three = two * _before(two) / (_before(one) + _TINY)
    return [one, two, three]


def sum_moments(
    steps: Steps,
    posterior: Posterior,
    turn_rates: Doubles,
    rates: Doubles,
    sums: Summing,
    power: float = 1,
) -> Moments:
    """Return the moments of these steps, for states whose velocities decay at these `rates` λ.

    The square of a step that is longer than usual is weighted by its duration to the −`power`.
    """
    probabilities = _segment_probabilities(steps, posterior, turn_rates)
    dt = steps.dt
    factors = steps.error_factors
    displacements = np.ascontiguousarray(steps.displacements.T)
    # Long steps and imprecise samples have larger products, which must not outweigh the others.
    step_weights = 1 / np.sqrt(
        np.maximum(dt, 1) ** power * np.maximum((factors + _before(factors)) / 2, 1)
    )

    rate = rates[:, None]
    reach = velocity_reach(rate, dt)
    of_error = factors + _before(factors), -_before(factors), 0.0
    of_diffusion = 2 * dt, 0.0, 0.0
    of_velocity = (
        velocity_squared(rate, dt),
        reach * _before(reach),
        reach * _before(reach, 2) * np.exp(-rate * _before(dt)),
    )

    by_lag = []
    for lag, probability in enumerate(probabilities):
        weights = probability * (step_weights * _before(step_weights, lag))
        products = np.mean(displacements * _before(displacements, lag), axis=0)
        terms = products, of_error[lag], of_diffusion[lag], of_velocity[lag]
        by_lag.append([sums(probability), *(sums(weights * x) for x in terms)])
    return Moments(*np.swapaxes(np.array(by_lag), 0, 1))
