"""States each track's fitted noise in the data's units, with 95 % profile-likelihood intervals.

An interval holds all values whose shape and size of noise come within a cut of the best, in twice
the restricted log likelihood. The shapes are the lanes of the kernels' last grids.
"""

from typing import NamedTuple, Self

import numpy as np

from linwalk_fast._input.samples import Arrays
from linwalk_fast._segment.method import KernelRun, Method
from linwalk_kernels.arrays import Doubles, Ints
from linwalk_kernels.segment import noise_grid, output
from linwalk_kernels.segment.tuning import TUNING

_CUT = TUNING.interval_cut


class NoiseGrid(NamedTuple):
    """The shapes of noise that were tried last on each track: the coarse lanes, then the fine."""

    share: Doubles  # (track, lane)
    persistence: Doubles  # (track, lane)
    variance: Doubles  # (track, lane): the best size for that shape, on the whitened axes
    likelihood: Doubles  # (track, lane): twice the restricted log likelihood
    dof: Doubles  # (track, 1): the residual degrees of freedom
    chosen: Ints  # (track, 1): the lane that is reported

    @classmethod
    def from_run(cls, method: Method, run: KernelRun, n_kept: Ints) -> Self:
        """Unpack the grids of a run, in which each track kept `n_kept` samples."""
        grids = run.out.grids.reshape(len(n_kept), noise_grid.N_ROWS, -1)
        n_axes = run.axes.n_noisy
        first_parameters = 2.0 if method.has_velocity else 1.0  # a start and a velocity, or a mean
        dof_per_axis = n_kept - first_parameters - run.out.n_changes
        dof = np.maximum(n_axes * dof_per_axis, 1)[:, None]
        rss = grids[:, noise_grid.RSS]
        return cls(
            share=grids[:, noise_grid.SHARE],
            persistence=grids[:, noise_grid.PERSISTENCE],
            variance=np.where(n_axes[:, None] > 0, rss / dof, 0.0),
            likelihood=-dof * np.log(rss) - grids[:, noise_grid.LOG_DET],
            dof=dof,
            chosen=run.out.tracks[:, output.LANE].astype(np.int64)[:, None],
        )

    def estimate(self, values: Doubles) -> Doubles:
        """Return each track's value in its chosen lane, from `values` (track, lane)."""
        return np.take_along_axis(values, self.chosen, 1)[:, 0]

    def interval(
        self, values: Doubles, *, shape_was_fitted: bool, is_variance: bool
    ) -> tuple[Doubles, Doubles]:
        """Return each track's range of `values` (track, lane) over all noise within the cut.

        A variance also has the uncertainty of the noise's size. If the shape was not fitted, only
        the fine lanes count, which then all hold the given one.
        """
        is_fine = np.arange(2 * noise_grid.LANES) >= noise_grid.FINE
        likelihood = np.where(is_fine | shape_was_fitted, self.likelihood, -np.inf)
        best = likelihood.argmax(axis=1)[:, None]
        deficit = np.take_along_axis(likelihood, best, 1) - likelihood
        centre = np.take_along_axis(values, best, 1)

        # A fine lane shows where a parabola would cross the cut, if that is near it.
        reach = np.where(is_fine, np.sqrt(_CUT / np.maximum(deficit, _CUT / 2)), 0.0)
        crossings = np.maximum(centre + reach * (values - centre), 0)
        lower = upper = np.where(deficit < _CUT, values, centre)
        if is_variance:
            # A variance falls by factors, and reaches zero only in a lane that has none.
            ratios = np.minimum(values, centre) / np.where(centre > 0, centre, 1)
            crossings = np.maximum(crossings, centre * ratios**reach)
            # What a lane leaves of the cut goes to the size. That has a χ² distribution, whose
            # cube root is nearly normal (Wilson and Hilferty).
            spread = np.sqrt(2 * np.maximum(_CUT - deficit, 0) / (9 * self.dof))
            middle = 1 - 2 / (9 * self.dof)
            lower = lower / np.maximum(middle + spread, 0.1) ** 3
            upper = upper / np.maximum(middle - spread, 0.1) ** 3
        return np.minimum(lower, crossings).min(axis=1), np.maximum(upper, crossings).max(axis=1)


class _NoiseQuantity(NamedTuple):
    """One reported number of the noise, before its estimate and interval are taken."""

    values: Doubles  # (track, lane): a variance, or else a correlation
    is_variance: bool
    power: float = 1  # ½ to report a variance as a standard deviation


def _quantities(method: Method, run: KernelRun, grid: NoiseGrid) -> dict[str, _NoiseQuantity]:
    """Return each reported number of the noise in every lane, as a mean over the noisy axes."""
    axes = run.axes
    axis_variances = axes.deviations**2
    n_axes = np.maximum(axes.n_noisy, 1)[:, None]
    has_noise = (axes.n_noisy > 0)[:, None]
    variance = grid.variance * axis_variances.sum(axis=1, keepdims=True) / n_axes
    if not method.has_velocity:
        correlation = np.where(has_noise, grid.persistence * grid.share, 0.0)
        return {
            "noise_sigma": _NoiseQuantity(variance, is_variance=True, power=0.5),
            "noise_correlation": _NoiseQuantity(correlation, is_variance=False),
        }

    # The diffusion follows the position error's axes, or is the same in all directions.
    isotropic_sum = np.sum(axis_variances * axes.isotropic_diffusion, axis=1, keepdims=True)
    if_isotropic = grid.variance * isotropic_sum / n_axes
    is_isotropic = run.out.tracks[:, [output.ISOTROPIC]] > 0
    step_variance = np.where(is_isotropic, if_isotropic, variance) * grid.share
    usual_step = run.out.tracks[:, [output.USUAL_STEP]]  # zero for a track that was not tested
    steps_per_time = 1 / np.where(usual_step > 0, usual_step, 1)
    persistence = np.where(has_noise, grid.persistence, 0.0)
    return {
        "position_error": _NoiseQuantity(variance * (1 - grid.share), is_variance=True, power=0.5),
        # A step over the time t has the variance 2·D·t.
        "diffusion_coefficient": _NoiseQuantity(
            step_variance * steps_per_time / 2, is_variance=True
        ),
        "persistence": _NoiseQuantity(persistence, is_variance=False),
    }


def describe_noise(method: Method, run: KernelRun, grid: NoiseGrid) -> Arrays:
    """Return each track's noise variables with their intervals, and its `noise_axis_ratio`."""
    variables = {}
    for name, (values, is_variance, power) in _quantities(method, run, grid).items():
        estimate = grid.estimate(values)
        lower, upper = grid.interval(
            values, shape_was_fitted=method.noise == "auto", is_variance=is_variance
        )
        if not is_variance:  # the lanes do not tell so small a part of the interval from zero
            lower = np.where(lower < upper / 10, 0, lower)
        highest_possible = np.inf if is_variance else 1
        variables[name] = estimate**power
        variables[f"{name}_lower"] = np.minimum(lower, estimate) ** power
        variables[f"{name}_upper"] = np.clip(upper, estimate, highest_possible) ** power

    deviations = run.axes.deviations
    quietest = np.where(deviations > 0, deviations, np.inf).min(axis=1)
    variables["noise_axis_ratio"] = np.maximum(deviations.max(axis=1) / quietest, 1)
    return variables
