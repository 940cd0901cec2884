"""Series with changes in mean and variance, and trains of peaks."""

import math

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from linwalk_fast._core import checks
from linwalk_fast._simulate.arguments import (
    as_data_array,
    batch_size,
    change_samples,
    per_segment,
    segment_of_samples,
)


def simulate_series(
    length: int,
    *,
    means: ArrayLike,
    sigmas: ArrayLike,
    change_points: ArrayLike = (),
    distribution: str = "normal",
    period: int = 2,
    n_tracks: int | None = None,
    seed: checks.Seed = None,
) -> xr.DataArray:
    """Simulate independent values whose mean and standard deviation change.

    These are the series of Messer (2022).

    Parameters
    ----------
    length : int
        The number of samples. Their times are 1, 2, … `length`.
    means, sigmas : float or sequence of float
        The mean and the standard deviation: one value, or one for each segment.
    change_points : sequence of int
        The times of the changes, in increasing order. Each is the last sample of the segment before
        it.
    distribution : {"normal", "gamma", "uniform", "periodic"}
        The distribution of the values. "periodic" is a skewed mixture of two uniform distributions,
        which is mirrored every half `period`.
    period : int
        For "periodic", the even number of samples after which the pattern repeats.
    n_tracks : int, optional
        The number of independent copies to simulate. By default there is one, and the result has no
        dimension `track`.
    seed : int or numpy.random.Generator, optional
        The seed of the random numbers. By default a fresh one is drawn, and kept in
        `attrs["seed"]`.

    Returns
    -------
    xarray.DataArray
        The values, with the dimensions (time,) or (track, time). The coordinate `expected` holds
        them without noise.
    """
    length = checks.whole("length", length, 1)
    seed = checks.seed(seed)
    checks.one_of("distribution", distribution, ("normal", "gamma", "uniform", "periodic"))
    points = change_samples(change_points, length)
    shape = (batch_size(n_tracks, 2 * length), length)
    segment = segment_of_samples(points, length)
    mean = per_segment("means", means, len(points) + 1)[segment]
    sigma = per_segment("sigmas", sigmas, len(points) + 1, least=0)[segment]
    rng = np.random.default_rng(seed)
    if distribution == "gamma":
        if (mean <= 0).any() or (sigma == 0).any():
            raise ValueError("A gamma distribution needs positive means and sigmas.")
        values = rng.gamma((mean / sigma) ** 2, sigma**2 / mean, shape)
    elif distribution == "periodic":
        if checks.whole("period", period, 2) % 2:
            raise ValueError(f"period must be even; got {period}.")
        # Uniform on (−1, 0), or a quarter of the time on (1, 2): mean 0 and variance 5/6.
        mixture = rng.uniform(-1, 0, shape) + np.where(rng.random(shape) < 0.25, 2, 0)
        mirror = np.where(np.arange(length) % period < period // 2, 1, -1)
        values = mean + sigma * mirror * mixture / math.sqrt(5 / 6)
    elif distribution == "uniform":
        values = mean + sigma * rng.uniform(-math.sqrt(3), math.sqrt(3), shape)
    else:
        values = mean + sigma * rng.standard_normal(shape)
    return as_data_array(
        values, mean, n_tracks, "value", distribution=distribution, change_points=points, seed=seed
    )


def simulate_peaks(
    length: int,
    *,
    peaks: ArrayLike,
    heights: ArrayLike,
    widths: ArrayLike,
    sigma: float,
    falls: ArrayLike | None = None,
    baseline: float = 0.0,
    n_tracks: int | None = None,
    seed: checks.Seed = None,
) -> xr.DataArray:
    """Simulate a series with triangular peaks and Gaussian noise.

    Parameters
    ----------
    length : int
        The number of samples. Their times are 1, 2, … `length`.
    peaks : sequence of int
        The times of the peaks, in increasing order. Peaks that overlap add up.
    heights : float or sequence of float
        The height above the baseline: one value, or one for each peak.
    widths : float or sequence of float
        The number of samples for which a peak rises: one value, or one for each peak.
    sigma : float
        The standard deviation of the noise.
    falls : float or sequence of float, optional
        The number of samples for which a peak falls. By default it equals `widths`.
    baseline : float
        The level between the peaks.
    n_tracks : int, optional
        The number of independent copies to simulate. By default there is one, and the result has no
        dimension `track`.
    seed : int or numpy.random.Generator, optional
        The seed of the random numbers. By default a fresh one is drawn, and kept in
        `attrs["seed"]`.

    Returns
    -------
    xarray.DataArray
        The values, with the dimensions (time,) or (track, time). The coordinate `expected` holds
        them without noise.
    """
    length = checks.whole("length", length, 1)
    seed = checks.seed(seed)
    points = change_samples(peaks, length)
    count = batch_size(n_tracks, length)
    rises = per_segment("widths", widths, len(points), least=1)
    declines = rises if falls is None else per_segment("falls", falls, len(points), least=1)
    expected = np.full(length, checks.finite("baseline", baseline))
    tops = per_segment("heights", heights, len(points))
    for peak, height, rise, fall in zip(points, tops, rises, declines, strict=True):
        times = np.arange(max(math.ceil(peak - rise), 1), min(math.floor(peak + fall), length) + 1)
        expected[times - 1] += np.interp(times, [peak - rise, peak, peak + fall], [0, height, 0])
    deviation = per_segment("sigma", sigma, 1, least=0)
    noise = deviation * np.random.default_rng(seed).standard_normal((count, length))
    return as_data_array(
        expected + noise, expected, n_tracks, "value", change_points=points, seed=seed
    )
