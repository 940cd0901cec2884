"""Measures each state on the samples that were given, for either model and with `like=`.

A model only says how probable each state is at each step. The numbers come from the steps, weighted
by those probabilities. A standard error is the larger of the jackknife's, which sees tracks that
differ, and the fit's, which sees states that are hard to tell apart.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from linwalk_fast._input.samples import Arrays
from linwalk_fast._states import meaning
from linwalk_fast._states.along_path import (
    least_scatter,
    squared_path_speeds,
    sum_paths,
    sure_error_variance,
)
from linwalk_fast._states.chain import initial_probabilities, times_at_risk, updated_transitions
from linwalk_fast._states.either import Model, decay_rates, posterior_of
from linwalk_fast._states.model import StateModel
from linwalk_fast._states.moments import (
    Jackknife,
    Moments,
    exit_probabilities,
    standard_error,
    sum_moments,
)
from linwalk_fast._states.scaling import Scaling
from linwalk_fast._states.steps import observed_times
from linwalk_kernels.arrays import Doubles, Flags
from linwalk_kernels.states.records import Chain, Posterior, Steps
from linwalk_kernels.states.tuning import TUNING

_Z = 1.96
_ONE_STEP = 0.5  # the least expected count that rounds to one
_MOST_CHAIN_ROUNDS = 20
_SETTLED = 0.1  # standard errors by which a round of EM may still move a count of transitions


class Estimate(NamedTuple):
    """A number for each state, with its standard error."""

    value: Doubles
    error: Doubles

    def times(self, factor: float) -> "Estimate":
        return Estimate(self.value * factor, self.error * factor)

    def square_root(self) -> "Estimate":
        """Return the root of an estimated square.

        Near zero a root has no finite slope, so its error is from the 95 % interval's longer side.
        """
        square = np.maximum(self.value, 0)
        root = np.sqrt(square)
        lower = np.sqrt(np.maximum(square - _Z * self.error, 0))
        upper = np.sqrt(square + _Z * self.error)
        return Estimate(root, np.maximum(root - lower, upper - root) / _Z)


class _Motion(NamedTuple):
    """How each state moves, in the units of a `Scaling`."""

    error_variance: Estimate
    diffusion: Estimate
    speed: Estimate
    radius: Estimate
    memory: Estimate


@dataclass(frozen=True)
class Measurement:
    """Some steps and the model that labels them, with the sums that measure its states."""

    model: Model
    steps: Steps
    fit_errors: Arrays  # the standard errors of the fit, by name; none if it was to other data

    @cached_property
    def posterior(self) -> Posterior:
        return posterior_of(self.model, self.steps, self.model.chain)

    @cached_property
    def jackknife(self) -> Jackknife:
        return Jackknife.of(self.steps)

    @cached_property
    def moments(self) -> Moments:
        rates = decay_rates(self.model)
        return sum_moments(
            self.steps, self.posterior, self.model.turn_rates, rates, self.jackknife.sums
        )

    @property
    def occurs(self) -> Flags:
        """Whether each state probably has a step to be measured on."""
        return self.moments.counts[0, 0] >= _ONE_STEP

    def state_variables(
        self, scaling: Scaling, pixel_sizes: Doubles, exposure: float, suits: Flags
    ) -> Arrays:
        """Return the `state_…` and `transition_…` numbers in the data's units, but no shares.

        `exposure` is the time for which each sample was lit, or zero. `suits` says of each state
        whether its model passed the checks.
        """
        with np.errstate(divide="ignore", invalid="ignore"):  # a state may not occur
            if isinstance(self.model, StateModel):
                motion = self._motion_by_moments(self.model, exposure / scaling.step, suits)
            else:
                motion = self._motion_by_path()
        error_variance = motion.error_variance.times(scaling.length**2)
        dither_variance = np.mean(pixel_sizes**2) / 12
        error_variance = error_variance._replace(value=error_variance.value - dither_variance)
        transitions, dwell = self.switching

        estimates = {
            "state_dwell": dwell.times(scaling.step),
            "state_position_error": error_variance.square_root(),
            "state_diffusion_coefficient": motion.diffusion.times(scaling.length**2 / scaling.step),
            "state_speed": motion.speed.times(scaling.length / scaling.step),
            "state_radius": motion.radius.times(scaling.length),
            "state_memory": motion.memory.times(scaling.step),
            "transition_rate": transitions.times(1 / scaling.step),
        }
        # Steps too long to show a state's motion still show how long it lasts.
        has_time = self.posterior.states[self.steps.first == 0].sum(axis=0) >= _ONE_STEP
        shown = {"state_dwell": has_time, "transition_rate": has_time[:, None]}
        variables = {}
        for name, (value, error) in estimates.items():
            occurs = shown.get(name, self.occurs)
            variables[name] = np.where(occurs, value, np.nan)
            variables[f"{name}_error"] = np.where(occurs, error, np.nan)
        return variables

    def _estimate(self, name: str, replicates: Doubles) -> Estimate:
        """Return a number from its replicates, with the larger of its two standard errors."""
        error = np.fmax(standard_error(replicates), self.fit_errors.get(name, np.nan))
        return Estimate(replicates[0], error)

    def _motion_by_moments(self, model: StateModel, exposure: float, suits: Flags) -> _Motion:
        """Solve the equations of `moments` for V, σ² and D in turn, from lag 2 back to lag 0."""
        counts, products, of_error, of_diffusion, of_velocity = self.moments
        own = meaning.model_numbers(model)
        is_sound = suits & bool(self.fit_errors)
        rough_error = np.fmax(products[1, 0] / of_error[1, 0], 0)

        def solved(name: str, left: Doubles, coefficient: Doubles, lag: int) -> Doubles:
            """Return the replicates of a number, from what is `left` of the products at its lag."""
            replicates = np.where(counts[lag] >= _ONE_STEP, left / coefficient, own[name])
            # Tracks too short for this lag leave the model's number, with no error of their own.
            replicates[1:, (counts[lag, 0] < _ONE_STEP) & (own[name] != 0)] = np.nan
            return replicates

        def combined(name: str, measured: Doubles, is_trusted: Flags) -> Doubles:
            """Move the model's number, if trusted, only as far as the measured one clearly differs.

            This is Breiman's (1995) garrote.
            """
            difference = measured - own[name]
            leeway = np.hypot(standard_error(difference), TUNING.moment_accuracy * rough_error)
            kept = _garrote(difference[0], leeway)
            return own[name] + np.where(is_trusted, kept, 1) * difference

        # A velocity that the model lacks, and the steps do not show, would only add noise.
        velocity = solved("velocity", products[2], of_velocity[2], lag=2)
        velocity = combined("velocity", velocity, own["velocity"] == 0)
        error = solved("error", products[1] - velocity * of_velocity[1], of_error[1], lag=1)
        left = products[0] - velocity * of_velocity[0] - error * of_error[0]
        diffusion = solved("diffusion", left, of_diffusion[0], lag=0)

        # A model that was fitted to these steps, and suits them, is more precise than their
        # moments.
        # It comes in only now, or what it leaves of one number would be taken for the next.
        velocity = combined("velocity", velocity, is_sound & (own["velocity"] != 0))
        error = combined("error", error, is_sound)
        diffusion = combined("diffusion", diffusion, is_sound | (own["diffusion"] == 0))
        diffusion = np.maximum(diffusion, 0)

        # Blur takes D·exposure/3 from the variance of the position error (Berglund 2010).
        blur = diffusion * exposure / 3
        error_variance = self._estimate("error", error + blur)
        if exposure:
            with_blur = np.hypot(error_variance.error, TUNING.blur_accuracy * blur[0])
            error_variance = _towards_best_known(Estimate(error_variance.value, with_blur))
        # A trap keeps the model's memory, so its squared radius goes with D.
        squared_radius = own["squared_radius"] * diffusion / own["diffusion"]
        squared_speed = self._estimate("velocity", velocity).times(len(model.contrast))
        return _Motion(
            error_variance=error_variance,
            diffusion=self._estimate("diffusion", diffusion),
            speed=squared_speed.square_root(),
            radius=self._estimate("squared_radius", squared_radius).square_root(),
            memory=Estimate(own["memory"], self.fit_errors.get("memory", own["memory"] * np.nan)),
        )

    def _motion_by_path(self) -> _Motion:
        """Measure states of speed: the length of their path over its time, less position error."""
        path = sum_paths(self.steps, self.posterior, self.jackknife.sums)
        least = least_scatter(self.steps, self.posterior)
        error = Estimate(*(np.full(self.model.n_states, each) for each in least))
        sure_error = sure_error_variance(self.moments, self.occurs, least[0])
        corrected_square = squared_path_speeds(path, self.moments, sure_error)
        from_fit = 2 * corrected_square[0] * self.fit_errors.get("log_speed", 0.0)
        square_error = np.fmax(standard_error(corrected_square), from_fit)

        unknown = Estimate(*np.full((2, self.model.n_states), np.nan))
        measured_speed = Estimate(corrected_square[0], square_error).square_root()
        return _Motion(error, unknown, measured_speed, unknown, unknown)

    @cached_property
    def switching(self) -> tuple[Estimate, Estimate]:
        """The probabilities of all transitions in a usual step, and the dwell times in such steps.

        They come from the expected transitions, and not from the labels, which miss brief bouts. As
        the expectation leans on the model's own chain, that is updated until the two agree.
        """
        matrix = self.model.chain.transition_matrix
        posterior = self.posterior
        for _ in range(_MOST_CHAIN_ROUNDS):
            matrix = updated_transitions(matrix, posterior)
            surplus = np.abs(posterior.n_transitions - posterior.n_predicted)
            if (surplus <= _SETTLED * np.sqrt(posterior.n_transitions + 1))[matrix > 0].all():
                break
            chain = Chain(initial_probabilities(posterior), matrix)
            posterior = posterior_of(self.model, self.steps, chain)

        matrix = matrix * self._for_long_steps(matrix, posterior)[:, None]
        left = exit_probabilities(self.steps, posterior)
        times = self.jackknife.sums(posterior.states.T * observed_times(self.steps))
        is_switch = ~np.eye(len(matrix), dtype=bool)
        n_exits = np.sum(posterior.n_transitions, axis=1, where=is_switch)
        exits = np.sum(matrix, axis=1, where=is_switch)
        with np.errstate(divide="ignore", invalid="ignore"):
            # No count is known better than Poisson's error allows.
            errors = np.where(matrix > 0, np.sqrt(matrix / times[0][:, None]), 0)
            errors = np.fmax(errors, self.fit_errors.get("transitions", np.nan))
            exit_errors = self._estimate("exits", self.jackknife.sums(left) / times).error
            exit_errors = np.fmax(exit_errors, exits / np.sqrt(n_exits))
            # A state that was not left once has no dwell time that the data could show.
            was_left = n_exits > 0.5
            dwell = np.where(was_left, 1 / exits, np.inf)
            dwell_errors = np.where(was_left, exit_errors / exits**2, np.nan)
        return Estimate(matrix, errors), Estimate(dwell, dwell_errors)

    def _for_long_steps(self, matrix: Doubles, posterior: Posterior) -> Doubles:
        """Return the factor on each state's rates if the steps that are far too long count in full.

        The chain forgets its state across such a step, and so takes a long rest for a brief one.
        """
        if self.steps.dt.max() <= TUNING.long_lag:
            return np.ones(len(matrix))
        chain = Chain(initial_probabilities(posterior), matrix)
        before = np.roll(posterior.states.T, 1, axis=1)
        by_chain = np.sum(before * times_at_risk(chain, self.steps, np.inf), axis=1)
        in_full = np.sum(before * times_at_risk(chain, self.steps, TUNING.long_lag), axis=1)
        return np.divide(by_chain, in_full, out=np.ones(len(matrix)), where=in_full > 0)


def _garrote(difference: Doubles, error: Doubles) -> Doubles:
    """Return the share of a difference that is kept: none within chance, and nearly all far out."""
    return np.fmax(1 - (TUNING.agreement * error / difference) ** 2, 0)


def _towards_best_known(variance: Estimate) -> Estimate:
    """Give each state the best known position error, but for what its own steps clearly differ.

    In a fast state the blur dwarfs that error, which one camera makes much alike in all states.
    """
    best = variance.value[np.argmin(np.nan_to_num(variance.error, nan=np.inf))]
    difference = variance.value - best
    return variance._replace(value=best + _garrote(difference, variance.error) * difference)


def state_shares(time_in_states: Doubles, dwell: Doubles, fit_errors: Doubles | float) -> Estimate:
    """Return each state's share of all the time, from `time_in_states` (track, state).

    Its standard error joins `fit_errors` with the chance in the bouts. A state of share p and all
    the others together are a chain of two, whose correlation decays in the time τ = (1 − p)·dwell.
    In a track of duration T, the time in that state has the variance

        2·p·(1 − p)·τ²·(T/τ − 1 + exp(−T/τ)).
    """
    share = time_in_states.sum(axis=0) / time_in_states.sum()
    durations = time_in_states.sum(axis=1)
    longest = durations.max()
    # The limits keep the formula finite for a state that is never left, or that is the only one.
    decay_times = np.maximum((1 - share) * np.fmin(dwell, 1e4 * longest), 1e-9 * longest)
    integrals = np.array(
        [np.sum(durations / tau + np.expm1(-durations / tau)) * tau**2 for tau in decay_times]
    )
    variance = 2 * share * (1 - share) * integrals / durations.sum() ** 2
    return Estimate(share, np.sqrt(np.maximum(variance, 0) + fit_errors**2))
