"""The rate process near one change, after Messer and Schneider (2017).

`means` and `variances` are those of the intervals between events, before and after the change.
"""

import math
from statistics import NormalDist

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from linwalk_fast._core import checks
from linwalk_fast._core.statistics import normal_tail
from linwalk_fast._simulate.arguments import batch_size, per_segment
from linwalk_kernels.arrays import Doubles


class _RateChange:
    """A renewal process whose intervals change their mean μ and variance σ² once."""

    def __init__(self, means: object, variances: object) -> None:
        self.means = per_segment("means", means, 2, least=1e-50)
        self.variances = per_segment("variances", variances, 2, least=1e-100)
        self.jump = 1 / self.means[1] - 1 / self.means[0]  # in the rate, 1/μ
        self.noise = self.variances / self.means**3  # the variance of a count over unit time

    def count_variance(self, offset: Doubles, window: float) -> Doubles:
        """Return the variance of two adjacent windows' difference in counts: s² of equation (7).

        The windows meet at `offset` after the change.
        """
        after = np.clip(offset + window, 0, 2 * window)
        return after * self.noise[1] + (2 * window - after) * self.noise[0]

    def estimated_noise(self, after: Doubles) -> Doubles:
        """Return σ²/μ³ of the intervals in a window whose share `after` follows the change."""
        # The intervals are a mixture, in which the later kind has this share.
        later = after / self.means[1] / (after / self.means[1] + (1 - after) / self.means[0])
        mean = self.means[0] + later * np.diff(self.means)[0]
        within = self.variances[0] + later * np.diff(self.variances)[0]
        return (within + later * (1 - later) * np.diff(self.means)[0] ** 2) / mean**3

    @property
    def height(self) -> float:
        """The fin's height for a window of unit length."""
        return float(abs(self.jump) / math.sqrt(self.noise.sum()))


def _offsets(times: object, change: object, window: object) -> tuple[Doubles, float]:
    """Validate the arguments, and return the times counted from the change, and the window."""
    offsets = checks.finite_array("times", times) - checks.finite("change", change)
    return offsets, checks.positive("window", window)


def shark_fin(
    times: ArrayLike, window: float, *, change: float, means: ArrayLike, variances: ArrayLike
) -> Doubles:
    """Compute the curve that the G of the "rate" test follows near a change.

    This is the curve Λ of Messer and Schneider (2017), named for its shape. It holds if the
    variance of the intervals is known, and `distortion` corrects it for estimating that.

    Parameters
    ----------
    times : array of float
        The times at which to compute it.
    window : float
        The duration of a window, in the unit of `times`.
    change : float
        The time at which the rate changes.
    means, variances : pair of float
        The mean and the variance of the intervals between events, each before and after the change.

    Returns
    -------
    numpy.ndarray
        The expected value of G at each time.

    See Also
    --------
    limit_process : The noise about this curve.
    """
    offset, h = _offsets(times, change, window)
    rate_change = _RateChange(means, variances)
    return (
        rate_change.jump
        * np.maximum(h - np.abs(offset), 0)
        / np.sqrt(rate_change.count_variance(offset, h))
    )


def distortion(
    times: ArrayLike, window: float, *, change: float, means: ArrayLike, variances: ArrayLike
) -> Doubles:
    """Compute how estimating the variance bends the G of the "rate" test near a change.

    G follows the curve of `shark_fin` multiplied by this factor, which Messer and Schneider (2017)
    call Δ.

    Parameters
    ----------
    times : array of float
        The times at which to compute it.
    window : float
        The duration of a window, in the unit of `times`.
    change : float
        The time at which the rate changes.
    means, variances : pair of float
        The mean and the variance of the intervals between events, each before and after the change.

    Returns
    -------
    numpy.ndarray
        The factor at each time.
    """
    offset, h = _offsets(times, change, window)
    rate_change = _RateChange(means, variances)
    estimated = sum(
        rate_change.estimated_noise(np.clip(offset / h + side, 0, 1)) for side in (0, 1)
    )
    return np.sqrt(rate_change.count_variance(offset, h) / (h * estimated))


def limit_process(
    times: ArrayLike,
    window: float,
    *,
    change: float,
    means: ArrayLike,
    variances: ArrayLike,
    n_paths: int = 1000,
    seed: checks.Seed = 0,
) -> xr.DataArray:
    """Simulate the noise of the "rate" test's G about its expected curve near a change.

    Call this noise L. If a window has many events, G resembles `distortion` × (`shark_fin` + L).
    This is equation (8) of Messer and Schneider (2017). The simulation is exact at any times.

    Parameters
    ----------
    times : array of float
        The times at which to compute it.
    window : float
        The duration of a window, in the unit of `times`.
    change : float
        The time at which the rate changes.
    means, variances : pair of float
        The mean and the variance of the intervals between events, each before and after the change.
    n_paths : int
        The number of paths to simulate.
    seed : int, numpy.random.Generator or None
        The seed of the random numbers.

    Returns
    -------
    xarray.DataArray
        L, with the dimensions (path, time).
    """
    offset, h = _offsets(np.ravel(times), change, window)
    rate_change = _RateChange(means, variances)

    # The counts' noise is a Brownian motion on a clock that runs at σ²/μ³. It is needed only at the
    # windows' edges, and L is its second difference there.
    edges, place = np.unique(np.concatenate([offset - h, offset, offset + h]), return_inverse=True)
    clock = edges * np.where(edges > 0, rate_change.noise[1], rate_change.noise[0])
    count = batch_size(checks.whole("n_paths", n_paths, 1), 2 * len(place))
    seed = checks.seed(seed)
    steps = np.random.default_rng(seed).standard_normal((count, len(edges)))
    motion = np.cumsum(steps * np.sqrt(np.diff(clock, prepend=clock[:1])), axis=1)
    before, now, after = np.split(motion[:, place], 3, axis=1)
    paths = (after - 2 * now + before) / np.sqrt(rate_change.count_variance(offset, h))
    return xr.DataArray(
        paths, {"time": np.ravel(times)}, ("path", "time"), "L", {"window": h, "seed": seed}
    )


def power_bound(
    window: ArrayLike, threshold: float, *, means: ArrayLike, variances: ArrayLike
) -> Doubles:
    """Compute a lower bound for the probability that the "rate" test finds a change.

    The bound holds if a window has many events. It is equation (14) of Messer and Schneider (2017).

    Parameters
    ----------
    window : float or array of float
        The duration of a window, in the unit of the event times.
    threshold : float
        The threshold of the test, as from `threshold`.
    means, variances : pair of float
        The mean and the variance of the intervals between events, each before and after the change.

    Returns
    -------
    float or numpy.ndarray
        The bound for each window.

    See Also
    --------
    smallest_window : The window that reaches a given power.
    """
    windows = checks.finite_array("window", window)
    if (windows <= 0).any():
        raise ValueError(f"window must be positive; got {window!r}.")
    threshold = checks.positive("threshold", threshold)
    heights = _RateChange(means, variances).height * np.sqrt(windows)
    return normal_tail(threshold - heights)


def smallest_window(
    power: float, threshold: float, *, means: ArrayLike, variances: ArrayLike
) -> float:
    """Compute the smallest window with which the "rate" test has a given power.

    It is the window at which `power_bound` reaches that power.

    Parameters
    ----------
    power : float
        The probability with which the change is to be found, such as 0.9.
    threshold : float
        The threshold of the test, as from `threshold`.
    means, variances : pair of float
        The mean and the variance of the intervals between events, each before and after the change.

    Returns
    -------
    float
        The duration of the window, in the unit of `means`.
    """
    height = _RateChange(means, variances).height
    if not height:
        raise ValueError("The means are equal, so the rate does not change and no window finds it.")
    threshold = checks.positive("threshold", threshold)
    # Solve power = P(Z > threshold − height·√window) for the window.
    needed = threshold + NormalDist().inv_cdf(checks.probability("power", power))
    return (max(needed, 0) / height) ** 2
