"""The fitted noise in the data's units, with 95 % intervals."""

from typing import NamedTuple, Self

import numpy as np

from linwalk_fast._input.samples import Arrays
from linwalk_fast._segment.method import Method, Run
from linwalk_kernels.arrays import Doubles, Ints
from linwalk_kernels.segment import noise, report
from linwalk_kernels.segment.tuning import TUNING

_CUT = TUNING.interval_cut


class Shapes(NamedTuple):
    """The shapes of noise that were tried last, as (track, lane)."""

    share: Doubles
    persistence: Doubles
    size: Doubles  # on the track's own axes
    likelihood: Doubles
    freedom: Doubles
    chosen: Ints

    @classmethod
    def of(cls, method: Method, run: Run, kept: Ints) -> Self:
        grids = run.out.grids.reshape(len(kept), noise.ROWS, -1)
        left = kept - 1.0 - method.has_velocity - run.out.changes
        freedom = np.maximum(run.axes.used * left, 1)[:, None]
        squares = grids[:, noise.SQUARES]
        return cls(
            grids[:, noise.SHARE],
            grids[:, noise.PERSISTENCE],
            squares / freedom * (run.axes.used > 0)[:, None],
            -freedom * np.log(squares) - grids[:, noise.VOLUME],
            freedom,
            run.out.tracks[:, report.LANE].astype(np.int64)[:, None],
        )

    def estimate(self, values: Doubles) -> Doubles:
        return np.take_along_axis(values, self.chosen, 1)[:, 0]

    def bounds(self, values: Doubles, *, fitted: bool, sized: bool) -> tuple[Doubles, Doubles]:
        """The range over all shapes and sizes whose likelihood is within the cut of the best."""
        fine = np.arange(2 * noise.LANES) >= noise.FINE
        likelihood = np.where(fine | fitted, self.likelihood, -np.inf)
        best = likelihood.argmax(axis=1)[:, None]
        deficit = np.take_along_axis(likelihood, best, 1) - likelihood
        centre = np.take_along_axis(values, best, 1)
        # A fine lane shows where a parabola would cross the cut, if that is near it.
        reach = np.sqrt(_CUT / np.maximum(deficit, _CUT / 2))
        crossings = np.maximum(centre + fine * reach * (values - centre), 0)
        if sized:  # a variance falls by factors, and reaches zero only in a lane that has none
            ratios = np.minimum(values, centre) / np.where(centre > 0, centre, 1)
            crossings = np.maximum(crossings, centre * ratios ** (fine * reach))
        values = np.where(deficit < _CUT, values, centre)
        # The size has a χ² distribution, whose cube root is nearly normal (Wilson and Hilferty).
        spread = np.sqrt(2 * np.maximum(_CUT - deficit, 0) / (9 * self.freedom)) * sized
        middle = 1 - 2 / (9 * self.freedom) * sized
        lower, upper = (values / np.maximum(middle + sign * spread, 0.1) ** 3 for sign in (1, -1))
        return np.minimum(lower, crossings).min(axis=1), np.maximum(upper, crossings).max(axis=1)


def describe_noise(method: Method, run: Run, shapes: Shapes) -> Arrays:
    fits = run.out.tracks
    axes = run.axes
    variances = axes.deviations**2
    used = np.maximum(axes.used, 1)[:, None]
    error = shapes.size * variances.sum(axis=1, keepdims=True) / used
    even = shapes.size * np.sum(variances * axes.evenness, axis=1, keepdims=True) / used
    noisy = (axes.used > 0)[:, None]
    # Each is a variance or a ratio, with what is to be made of it.
    if method.has_velocity:
        steps = np.where(fits[:, [report.EVEN]] > 0, even, error) * shapes.share
        per_time = 1 / np.where(fits[:, [report.UNIT]] > 0, fits[:, [report.UNIT]], 1)
        quantities = {
            "position_error": (error * (1 - shapes.share), True, 0.5),
            "diffusion_coefficient": (steps * per_time / 2, True, 1),
            "persistence": (shapes.persistence * noisy, False, 1),
        }
    else:
        quantities = {
            "noise_sigma": (error, True, 0.5),
            "noise_correlation": (shapes.persistence * shapes.share * noisy, False, 1),
        }
    described = {}
    for name, (values, sized, power) in quantities.items():
        estimate = shapes.estimate(values)
        lower, upper = shapes.bounds(values, fitted=method.noise == "auto", sized=sized)
        if not sized:  # the lanes do not tell so small a part of the interval from zero
            lower = np.where(lower < upper / 10, 0, lower)
        described[name] = estimate**power
        described[f"{name}_lower"] = np.minimum(lower, estimate) ** power
        described[f"{name}_upper"] = np.clip(upper, estimate, np.inf if sized else 1) ** power
    quietest = np.where(axes.deviations > 0, axes.deviations, np.inf).min(axis=1)
    return described | {"noise_axis_ratio": np.maximum(axes.deviations.max(axis=1) / quietest, 1)}
