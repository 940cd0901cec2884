"""Estimates from blocks of samples, for the nulls and checks that depend on the data."""

import functools

import numpy as np

from linwalk_fast._input.samples import ranges
from linwalk_kernels.arrays import Doubles, Ints
from linwalk_kernels.cpu.null_paths.normals import normals
from linwalk_kernels.detect.range_fits import RangeFits, fit_ranges, tile_ranges
from linwalk_kernels.jobs import Batch, Estimator

LARGEST_CORRELATION = 0.98
_CORRELATION_STEP = 0.02  # tracks share a simulation when their coefficients round alike
_SHORTEST_BLOCK = 20
_SIMULATED_BLOCKS = 2000  # of up to 30 samples; fewer longer ones give as steady a median


def sliding_blocks(batch: Batch, fit: Estimator, size: int) -> tuple[RangeFits, Ints]:
    """Fit overlapping blocks of `size` observations along each track; return fits and tracks.

    Blocks start every sixth of their size, and a shorter track is one block. Those with under ¾ of
    their samples are left out.
    """
    lengths = np.diff(batch.bounds)
    stride = max(size // 6, 1)
    span = np.minimum(size + fit.lag, lengths)
    counts = np.where(lengths > 0, (lengths - span) // stride + 1, 0)
    track = np.repeat(np.arange(len(lengths)), counts)
    starts = batch.bounds[track] + stride * ranges(np.zeros_like(counts), counts)
    fits = fit_ranges(batch, fit, starts, starts + span[track])
    usable = fits.present >= np.maximum(0.75 * (span[track] - fit.lag), fit.parameters + 1)
    return fits.where(usable), track[usable]


def tiling_blocks(
    batch: Batch, fit: Estimator, starts: Ints, stops: Ints, size: int
) -> tuple[RangeFits, Ints]:
    """Cut each range into blocks of about `size` samples; return their fits and their ranges.

    Blocks with under 60 % of their samples, or under eight, are left out.
    """
    low, high, owner = tile_ranges(starts, stops, max(size, _SHORTEST_BLOCK))
    fits = fit_ranges(batch, fit, low, high)
    usable = fits.present >= np.maximum(0.6 * (high - low), 8)
    return fits.where(usable), owner[usable]


def group_medians(values: Doubles, group: Ints, groups: int) -> Doubles:
    """Return the median of `values` in each of `groups` groups, ignoring NaN; NaN if empty."""
    known = ~np.isnan(values)
    values = values[known]
    group = group[known]

    # Sort by group, and by value within it. Empty groups point to a NaN at the end.
    by_value = np.argsort(values)
    by_group = by_value[np.argsort(group[by_value], kind="stable")]
    ordered = np.append(values[by_group], np.nan)
    counts = np.bincount(group, minlength=groups)
    first = np.where(counts, np.cumsum(counts) - counts, len(values))

    lower_middle = ordered[first + np.maximum(counts - 1, 0) // 2]
    upper_middle = ordered[first + counts // 2]
    return (lower_middle + upper_middle) / 2


def _lag_one_correlation(fits: RangeFits) -> Doubles:
    """Return each block's residual correlation at lag 1, as if it had no gaps; NaN if exact."""
    rss = fits.squares.sum(axis=1)
    noisy = (rss > fits.rounding) & (fits.pairs > 0)
    scale = np.where(noisy, rss * fits.pairs, np.nan)
    return fits.products * (fits.present - 1) / scale


def estimate_ar1(batch: Batch, fit: Estimator, window: int) -> Doubles:
    """Estimate each track's AR(1) coefficient, rounded up to a grid that starts at 0.

    The median over blocks ignores those that hold a change. Fitting a block biases its correlation
    downwards, which the same statistic on simulated noise undoes.
    """
    lengths = np.diff(batch.bounds)
    size = max(window, _SHORTEST_BLOCK)
    fits, track = sliding_blocks(batch, fit, size)
    observed = np.nan_to_num(group_medians(_lag_one_correlation(fits), track, len(lengths)), nan=-1)
    coefficients = np.zeros(len(lengths))
    sizes = np.minimum(lengths, size)
    for block_size in np.unique(sizes[sizes > fit.parameters + 1]):
        curve = _bias_curve(fit, batch.dim, int(block_size))
        coefficients[sizes == block_size] = np.interp(observed[sizes == block_size], *curve)
    return np.round(np.ceil(coefficients / _CORRELATION_STEP - 1e-9) * _CORRELATION_STEP, 2)


@functools.lru_cache(maxsize=256)
def _bias_curve(fit: Estimator, dim: int, size: int) -> tuple[Doubles, Doubles]:
    """Return the median correlation that blocks of AR(1) noise show, and the true coefficients.

    Both ascend, so interpolating in them turns an observed correlation into an unbiased one.
    """
    blocks = max(_SIMULATED_BLOCKS * 30 // max(size, 30), 20)
    coefficients = np.linspace(0, LARGEST_CORRELATION, 15)
    noise = np.repeat(normals(0, 0, blocks, size, dim)[None].astype(np.float64), 15, axis=0)
    phi = coefficients[:, None, None]
    for t in range(1, size):
        noise[:, :, t] = phi * noise[:, :, t - 1] + np.sqrt(1 - phi**2) * noise[:, :, t]
    batch = Batch.of_equal_tracks(noise.reshape(-1, size, dim))
    fits = fit_ranges(batch, fit, batch.bounds[:-1], batch.bounds[1:])
    observed = np.median(_lag_one_correlation(fits).reshape(len(coefficients), -1), axis=1)
    return np.maximum.accumulate(observed), coefficients
