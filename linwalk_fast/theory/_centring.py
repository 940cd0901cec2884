"""What (E, V) follows near changes: equations (16) to (18) of Messer (2022)."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from linwalk_fast._core import checks
from linwalk_fast._simulate.arguments import change_samples, per_segment
from linwalk_fast.models import MeanVariance, parts_of


def centring_curves(
    length: int,
    window: int,
    *,
    means: ArrayLike,
    sigmas: ArrayLike,
    change_points: ArrayLike,
    skewness: ArrayLike = 0.0,
    kurtosis: ArrayLike = 3.0,
) -> xr.DataArray:
    """Compute the curves about which the G of the "meanvar" test fluctuates.

    Parameters
    ----------
    length : int
        The number of samples in the series.
    window : int
        The number of samples in a window.
    means, sigmas : float or sequence of float
        The mean and the standard deviation of the series: one value, or one for each segment.
    change_points : sequence of int
        The times of the changes, in increasing order. Each is the last sample of the segment before
        it.
    skewness, kurtosis : float or sequence of float
        Those of the noise: one value, or one for each segment. The defaults are those of Gaussian
        noise.

    Returns
    -------
    xarray.DataArray
        The curves, with the dimensions (time, component). The component "E" is the change in mean
        and "V" the change in variance, both in standard errors. They are NaN where a window reaches
        beyond the series.
    """
    length = checks.whole("length", length, 1)
    (h,) = parts_of(MeanVariance()).windows.for_length(checks.whole("window", window, 1), length, 1)
    edges = np.array([0, *change_samples(change_points, length), length])
    segments = len(edges) - 1
    mean = per_segment("means", means, segments)
    sigma = per_segment("sigmas", sigmas, segments, 1e-50)
    third = per_segment("skewness", skewness, segments) * sigma**3
    fourth = per_segment("kurtosis", kurtosis, segments, least=1) * sigma**4

    # A window is a mixture of the segments that it overlaps.
    starts = np.arange(length - h + 1)[:, None]
    shares = np.diff(np.clip(edges, starts, starts + h), axis=1) / h
    centre = shares @ (mean - mean[0])
    offset = mean - mean[0] - centre[:, None]
    variance = np.sum(shares * (sigma**2 + offset**2), axis=1)
    fourth_about_centre = fourth + 4 * third * offset + 6 * (sigma * offset) ** 2 + offset**4
    fourth_moment = np.sum(shares * fourth_about_centre, axis=1)

    # E compares means, whose terms have the variance σ². V compares variances, whose have μ₄ − σ⁴.
    curves = np.full((length, 2), np.nan)
    for c, (estimate, noise) in enumerate(
        [(centre, variance), (variance, fourth_moment - variance**2)]
    ):
        scale = np.sqrt(np.maximum(noise[h:] + noise[:-h], 1e-300) / h)
        curves[h - 1 : length - h, c] = (estimate[h:] - estimate[:-h]) / scale
    coords = {"time": np.arange(1, length + 1), "component": ["E", "V"]}
    return xr.DataArray(curves, coords, ("time", "component"), "centring", {"window": h})
