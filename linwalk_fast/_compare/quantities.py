"""The quantities of each state, from sums over steps that are weighted by its probability.

They are those that `states` reports, but measured without leaning on the model's own values, so
that one formula serves all conditions. Sums add up over tracks, and so a track can be left out.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from linwalk_fast._compare.inference import Ratios, ratio
from linwalk_fast._compare.tuning import TUNING as COMPARE
from linwalk_fast._states import meaning
from linwalk_fast._states.along_path import Paths, squared_path_speeds, sum_paths
from linwalk_fast._states.camera import Camera
from linwalk_fast._states.chain import one_step_matrix, times_at_risk
from linwalk_fast._states.either import Model, decay_rates
from linwalk_fast._states.model import CONFINED, DIRECTED, STILL
from linwalk_fast._states.moments import (
    Moments,
    Summing,
    exit_probabilities,
    sum_moments,
    turn_probabilities,
    velocity_squared,
)
from linwalk_fast._states.scaling import Scaling
from linwalk_fast._states.speed_model import SpeedModel
from linwalk_kernels.arrays import Doubles
from linwalk_kernels.states.records import Posterior, Steps
from linwalk_kernels.states.tuning import TUNING

ONE = 0.5  # the least expected count that rounds to one
_N_LAGS = 3


class Sums(NamedTuple):
    """A view of the array (term, row, state) that `sum_steps` returns. Times are in usual steps."""

    time: Doubles
    time_at_risk: Doubles  # in which an exit could have been seen
    exits: Doubles
    turns: Doubles
    paths: Paths
    moments: Moments

    @classmethod
    def of(cls, terms: Doubles) -> "Sums":
        time, time_at_risk, exits, turns, lengths, path_times, *others = terms
        by_lag = np.reshape(others, (len(Moments._fields), _N_LAGS, *time.shape))
        return cls(time, time_at_risk, exits, turns, Paths(lengths, path_times), Moments(*by_lag))


def sum_steps(model: Model, steps: Steps, posterior: Posterior, sums: Summing) -> Doubles:
    """Return all `Sums` as one array (term, row, state)."""
    states = posterior.states.T
    is_step = steps.first == 0
    rates = decay_rates(model)
    moments = sum_moments(steps, posterior, model.turn_rates, rates, sums, COMPARE.long_step_power)
    exits = exit_probabilities(steps, posterior)
    terms = [
        sums(states * steps.dt * is_step),
        sums(np.roll(states, 1, axis=1) * times_at_risk(model.chain, steps, TUNING.long_lag)),
        sums(exits),
        sums(_lasting_turns(model, posterior, exits)),
        *sum_paths(steps, posterior, sums),
    ]
    return np.concatenate([terms, *moments])


def _lasting_turns(model: Model, posterior: Posterior, exits: Doubles) -> Doubles:
    """Return (state, sample): how likely a turn is that no segment of a single step explains.

    A step with a change in it mixes two velocities, and so passes for a segment of its own. There
    are more of those where samples are sparse or missing.
    """
    turns = turn_probabilities(posterior.states.T, posterior, model.turn_rates)
    began_a_step_before = np.roll(posterior.entered.T + turns, 1, axis=1)
    leaves_a_step_later = np.roll(exits, -1, axis=1)
    return turns * np.maximum(1 - began_a_step_before - leaves_a_step_later, 0)


def _dwell_factors(model: Model, shorter: float) -> Doubles:
    """Return the factor on each state's dwell, had the step been only this `shorter` share of it.

    Slower sampling misses more brief visits to other states, so its bouts seem longer. The chain
    for the shorter step is the root M^shorter, if that is a matrix of probabilities.
    """
    one_step = one_step_matrix(model.chain)
    eigenvalues, vectors = np.linalg.eig(one_step)
    if shorter == 1 or eigenvalues.real.min() <= 0:
        return np.ones(model.n_states)
    root = ((vectors * eigenvalues**shorter) @ np.linalg.pinv(vectors)).real
    return np.nan_to_num(ratio(shorter * (1 - np.diag(one_step)), 1 - np.diag(root)), nan=1)


@dataclass(frozen=True)
class Formulas:
    """Turns the sums of one condition or replicate into quantities in the data's units."""

    scaling: Scaling  # whose step is the usual one of these tracks
    finest_step: float  # the shortest usual step in the comparison, at which dwell is stated
    camera: Camera
    error_variance: float  # for the speed model, in the units of the scaling

    def quantities(self, model: Model, terms: Doubles) -> Doubles:
        """Return (row, state, quantity); NaN for what a row's steps do not show."""
        sums = Sums.of(terms)
        step = self.scaling.step
        with np.errstate(divide="ignore", invalid="ignore"):
            squared_speed, diffusion, _ = self.motion(model, sums)
        occurs = sums.moments.counts[0] >= ONE
        speed = np.where(occurs, np.sqrt(np.maximum(squared_speed, 0)), np.nan)
        speed *= self.scaling.length / step
        diffusion = np.where(occurs, diffusion, np.nan) * self.scaling.length**2 / step

        time = sums.time / self.camera.staying_in_focus(diffusion, step)
        share = ratio(time, time.sum(axis=-1, keepdims=True))
        totals, n_ended = self.per_ending(model, sums, speed)
        dwell, length = np.moveaxis(ratio(totals, n_ended * (n_ended >= ONE)), -1, 0)
        return np.stack([share, dwell, speed, length, diffusion], axis=-1)

    def per_ending(self, model: Model, sums: Sums, speed: Doubles) -> Ratios:
        """Return (row, state, 2): time over the bouts that ended, and way over such segments."""
        time = sums.time_at_risk * self.scaling.step
        exits = sums.exits / _dwell_factors(model, self.finest_step / self.scaling.step)
        return Ratios(np.stack([time, speed * time], -1), np.stack([exits, exits + sums.turns], -1))

    def motion(self, model: Model, sums: Sums) -> tuple[Doubles, Doubles, Doubles]:
        """Return the squared speed, D and the error variance σ², in the units of the scaling.

        The motion model's come from the equations of `moments`, from lag 2 back to lag 0.
        """
        if isinstance(model, SpeedModel):
            squared_speed = squared_path_speeds(sums.paths, sums.moments, self.error_variance)
            return (
                squared_speed,
                squared_speed * np.nan,
                np.full_like(sums.time, self.error_variance),
            )
        counts, products, of_error, of_diffusion, of_velocity = sums.moments
        kinds = model.reported_kinds
        # Steps too few for a lag leave the model's number.
        own = meaning.model_numbers(model)
        shows_velocity = (kinds >= CONFINED) & (counts[2] >= ONE)
        velocity = np.where(shows_velocity, products[2] / of_velocity[2], own["velocity"])
        error = (products[1] - velocity * of_velocity[1]) / of_error[1]
        error = np.where(counts[1] >= ONE, error, own["error"])
        left = products[0] - velocity * of_velocity[0] - error * of_error[0]
        diffusion = left / of_diffusion[0]

        # Without a direction there is only the speed from one sample to the next.
        squared_step = 2 * diffusion + velocity * velocity_squared(decay_rates(model), 1)
        on_one_axis = np.select([kinds == DIRECTED, kinds == STILL], [velocity, 0], squared_step)
        return len(model.contrast) * on_one_axis, diffusion, error
